"""The shared campaigns, as real lenses, shutters and clocks would have recorded them."""

import json
from functools import cache

import astropy.units as u
import numpy as np
from astropy.coordinates import EarthLocation, SkyCoord

from echotetra import Observations, read_observations, read_orbits, read_stations

from tests import sky
from tests.shared import shared
from tests.solvers import cameras
from tests.solvers.orbital import flown

FIELD_RADIUS = np.radians(12)


@cache
def fixed_cameras():
    """Its directions, rough stations, true stations and catalogue."""
    folder = shared("campaigns/fixed-cameras")
    true = json.loads((folder / "truth.json").read_text())["stations"]
    return (
        read_observations(folder / "named.csv.gz"),
        read_stations(folder / "stations.csv"),
        {name: EarthLocation(*xyz, unit=u.m) for name, xyz in true.items()},
        read_orbits(folder / "catalogue.tle.gz"),
    )


class Field:
    """Where each direction of fixed cameras lies in its field, whose edge is at 1."""

    def __init__(self, seen, radius=FIELD_RADIUS):
        self.seen = seen
        self._sidereal = seen.time.earth_rotation_angle(0 * u.deg)
        self._ray = SkyCoord(seen.direction.ra - self._sidereal, seen.direction.dec)
        self._ray = self._ray.cartesian.xyz.value
        self._axes = np.zeros((2, *self._ray.shape))
        for name in np.unique(seen.station):
            centre = self._ray[:, seen.station == name].mean(axis=1)
            right = np.cross([0, 0, 1], centre)
            axes = np.array([right, np.cross(centre, right)])
            axes /= np.linalg.norm(axes, axis=1, keepdims=True)
            self._axes[..., seen.station == name] = axes[..., None]
        self.place = np.einsum("ain,in->an", self._axes, self._ray) / radius

    def displaced(self, offset):
        """The directions, each moved by an angle on the field's two axes."""
        x, y, z = self._ray + np.einsum("an,ain->in", offset.to_value(u.rad), self._axes)
        ra, dec = np.arctan2(y, x) * u.rad + self._sidereal, np.arctan2(z, np.hypot(x, y)) * u.rad
        seen = self.seen
        names = {"station": seen.station, "satellite": seen.satellite}
        return Observations(SkyCoord(ra, dec), seen.time, sigma=seen.sigma, **names)

    def ripples(self, rms, rng):
        """A smooth pattern for each camera, of waves and not of polynomials."""
        offset = np.zeros_like(self.place)
        for name in np.unique(self.seen.station):
            place = self.place[:, self.seen.station == name]
            wave, phase = rng.normal(0, 2, (2, 12, 2)), rng.uniform(0, 2 * np.pi, (2, 12, 1))
            offset[:, self.seen.station == name] = np.cos(wave @ place + phase).sum(axis=1) / 6**0.5
        return offset * rms


def with_radial_distortion():
    """Oak's directions move outward, by 8 arcsec at the edge."""
    field = Field(fixed_cameras()[0])
    outward = field.place * np.sum(field.place**2, axis=0) * 8 * u.arcsec
    return field.displaced(outward * (field.seen.station == "Oak"))


def with_ripples(seed=0):
    field = Field(fixed_cameras()[0])
    return field.displaced(field.ripples(10 * u.arcsec, np.random.default_rng(seed)))


def with_rolling_shutters():
    """The tags are late by -15 to +15 ms across each field."""
    field = Field(fixed_cameras()[0])
    return cameras.retagged(field.seen, 0.015 * field.place[1])


def flown_late(late_s):
    """``late_s`` is a function of the seconds since the first midnight, and of who is Cedar."""
    seen = flown.seen()
    return cameras.retagged(seen, late_s(flown.seconds_of(seen), seen.station == "Cedar"))


def with_cedar_moved(east_m, after_s):
    """Cedar's directions from that second on are those of a place further east."""
    seen, site = flown.seen(), flown.SITES["Cedar"]
    is_moved = (seen.station == "Cedar") & (flown.seconds_of(seen) > after_s)
    east_deg = east_m / (111.4e3 * np.cos(site.latitude.radians))
    moved = sky.site(site.longitude.degrees + east_deg, site.latitude.degrees, site.elevation.m)
    parts, rng = [seen[~is_moved]], np.random.default_rng(0)
    for satellite in np.unique(seen.satellite[is_moved]):
        tags = flown.seconds_of(seen[is_moved & (seen.satellite == satellite)])
        target = sky.Mover.on(flown.true_orbits()[satellite])
        exact = sky.observe("Cedar", moved, target, flown.EPOCH, tags, label=satellite)
        parts.append(sky.with_noise(exact, 1 * u.arcsec, rng))
    return Observations.concatenate(parts)
