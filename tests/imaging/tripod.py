"""A camera that stands still, whose view of the turning sky comes from Skyfield."""

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS
from scipy.interpolate import CubicSpline
from skyfield.framelib import itrs

from tests import sky
from tests.imaging.camera import NOISE, SKY_LEVEL, draw, star, streak_points


def _to_ground(epoch, seconds):
    return itrs.rotation_at(sky.instants(epoch, seconds)[0])


class Tripod:
    """``centre`` is its line of sight on Earth-fixed axes. ``night`` has the satellite in view."""

    def __init__(self, rng, centre, night, scale_arcsec, shape, stars):
        self.night, self.shape, self.scale_arcsec = night, shape, scale_arcsec
        centre = centre / np.linalg.norm(centre)
        right = np.cross(centre, rng.normal(size=3))
        right /= np.linalg.norm(right)
        self.axes = np.array([right, np.cross(centre, right), centre])
        self.star_count = stars

    @classmethod
    def aimed(cls, rng, night, seconds, scale_arcsec, shape=(160, 200), stars=25):
        """At the night's satellite, as it is at that instant."""
        ray = night.directions(seconds).cartesian.xyz.value
        return cls(rng, _to_ground(night.epoch, seconds) @ ray, night, scale_arcsec, shape, stars)

    def pixels(self, rays, seconds):
        """Of ICRS rays (3, ...) at instants (...)."""
        x, y, z = np.einsum(
            "ij,jk...,k...->i...", self.axes, _to_ground(self.night.epoch, seconds), rays
        )
        per_rad = np.degrees(3600 / self.scale_arcsec)
        return np.array([x / z * per_rad + self.shape[1] / 2, y / z * per_rad + self.shape[0] / 2])

    def plate(self, seconds):
        """What a solver would find from the stars at that instant."""
        right, up, centre = self.axes @ _to_ground(self.night.epoch, seconds)
        east = np.cross([0, 0, 1], centre) / np.hypot(*centre[:2])
        wcs = WCS(naxis=2)
        wcs.wcs.ctype = ["RA---TAN", "DEC--TAN"]
        wcs.wcs.crval = np.degrees([np.arctan2(centre[1], centre[0]), np.arcsin(centre[2])])
        wcs.wcs.crpix = [self.shape[1] / 2 + 1, self.shape[0] / 2 + 1]
        on_sky = np.array([east, np.cross(centre, east)]) @ np.transpose([right, up])
        wcs.wcs.cd = on_sky * self.scale_arcsec / 3600
        return wcs

    def path(self, start, exposure):
        nodes = np.linspace(start, start + exposure, 5)
        pixels = self.pixels(self.night.directions(nodes).cartesian.xyz.value, nodes)
        return CubicSpline(nodes, pixels, 1)(np.linspace(start, start + exposure, 900))

    def frame(self, rng, start, exposure, snr=15):
        """With trailed stars, and the plate solution of mid-exposure."""
        wcs = self.plate(start + exposure / 2)
        image = np.full(self.shape, SKY_LEVEL)
        draw(image, *streak_points(*self.path(start, exposure), snr))
        places = rng.uniform(0, self.shape[::-1], (self.star_count, 2))
        rays = wcs.pixel_to_world(*places.T).cartesian.xyz.value
        first, last = (self.pixels(rays, at) for at in (start, start + exposure))
        for k, peak in enumerate(rng.uniform(10, 60, self.star_count)):
            x, y = np.linspace(first[:, k], last[:, k], 60).T
            longer = 1 + np.hypot(*(last - first)[:, k]) / 4
            draw(image, x, y, star(0, 0, peak * longer)[2] / 60)
        noise = NOISE * np.sqrt(image / SKY_LEVEL) * rng.standard_normal(self.shape, np.float32)
        header = wcs.to_header()
        header.update(self.night.header(start, exposure))
        return fits.PrimaryHDU((image + noise).astype(np.uint16), header)
