"""Frames of a simulated campaign, to try the way from frames to a baseline without a telescope."""

from collections.abc import Iterator

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS
from scipy.interpolate import CubicSpline

from echotetra.earth.timescales import from_tai_s
from echotetra.imaging.streaks.background import Pixels
from echotetra.io.tables.times import format_times
from echotetra.planning.observing import astrometric
from echotetra.planning.simulate import Simulation
from echotetra.reduction.rays import Sites
from echotetra.support.arrays import Floats, angle_between, to_spherical
from echotetra.support.checks import ARCSEC, location_xyz

_SIDE_PX = 160
_PIXEL_RAD = 3 * ARCSEC
_STREAK_PX = 90
_BLUR_PX = 1.3
_SKY = 400.0
_STREAK_OVER_NOISE = 15
_STARS = 15


def render_frames(
    night: Simulation, refraction: bool, seed: int
) -> Iterator[tuple[str, fits.PrimaryHDU]]:
    """A station's name and a frame for each direction, whose time tag becomes the start."""
    seen, rng = night.observations, np.random.default_rng(seed)
    for name, satellite, tag_s in zip(
        seen.station, seen.satellite, seen.inner.rows.tai_s, strict=True
    ):
        orbit, start_s = night.true_orbits[satellite], tag_s - night.clocks[name].value
        sites = Sites.at(location_xyz(night.survey[name], name)[:, None])[np.zeros(4, dtype=int)]
        nodes = np.linspace(0, 1, 4)
        ray = astrometric(orbit, start_s + 0.1 * nodes, start_s + 0 * nodes, sites, refraction)
        rate = float(angle_between(ray[:, 0], ray[:, -1])) / 0.1
        length_s = round(min(_STREAK_PX * _PIXEL_RAD / rate, 10), 3)
        ray = astrometric(orbit, start_s + length_s * nodes, start_s + 0 * nodes, sites, refraction)

        plate = _plate(ray.mean(axis=1), rng)
        pixels = plate.world_to_pixel_values(*np.degrees(to_spherical(ray)))
        path = CubicSpline(nodes, pixels, axis=1)((np.arange(300) + 0.5) / 300)
        header, (lon, lat, height) = plate.to_header(), night.stations[name].geodetic
        header["DATE-OBS"] = format_times(from_tai_s(np.array([tag_s]))).astype(str)[0]
        header["EXPTIME"], header["OBSERVAT"] = length_s, name
        header["OBSGEO-B"], header["OBSGEO-L"] = round(lat.deg, 2), round(lon.deg, 2)
        header["OBSGEO-H"] = round(height.value, -1)
        yield str(name), fits.PrimaryHDU(_image(path, rng), header)


def _plate(centre: Floats, rng: np.random.Generator) -> WCS:
    plate, turn = WCS(naxis=2), rng.uniform(0, 2 * np.pi)
    plate.wcs.ctype = ["RA---TAN", "DEC--TAN"]
    plate.wcs.crval = np.degrees(to_spherical(centre))
    plate.wcs.crpix = _SIDE_PX / 2 + rng.uniform(-15, 15, 2)
    plate.wcs.cdelt = np.degrees([-_PIXEL_RAD, _PIXEL_RAD])
    plate.wcs.pc = [[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]]
    return plate


def _image(path: Floats, rng: np.random.Generator) -> Pixels:
    step_px = np.hypot(*np.diff(path)).mean()
    along = np.full(path.shape[1], _STREAK_OVER_NOISE * step_px / (np.sqrt(2 * np.pi) * _BLUR_PX))
    peaks = np.append(along, 3 / rng.uniform(0.01, 1, _STARS)) * np.sqrt(_SKY)
    places = np.hstack([path, rng.uniform(0, _SIDE_PX, (2, _STARS))])
    columns, rows = np.exp(-(((places[..., None] - np.arange(_SIDE_PX)) / _BLUR_PX) ** 2) / 2)
    return rng.poisson(_SKY + (rows.T * peaks) @ columns).astype(np.uint16)
