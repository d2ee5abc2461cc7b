"""Frames of a simulated campaign, to try the way from frames to a baseline without a telescope."""

from collections.abc import Iterator
from dataclasses import dataclass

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
from echotetra.support.arrays import Floats
from echotetra.support.checks import ARCSEC, location_xyz
from echotetra.support.vectors import angle_between, to_spherical

_BLUR_PX = 1.3
_SKY = 400.0
_STREAK_OVER_NOISE = 15
_LONGEST_EXPOSURE_S = 10.0
# The streak is a cubic through the satellite's places at these shares of the exposure.
_NODES = np.linspace(0, 1, 4)
_POINTS_IN_STREAK = 300


@dataclass(frozen=True)
class RenderedCamera:
    """A square sensor that is pointed at the satellite's predicted place, and follows the stars."""

    side_px: int
    pixel_rad: float
    streak_px: int
    pointing_error_px: float  # the largest, on each axis
    stars: int
    missed_share: float = 0.0  # of frames with no streak
    has_gps: bool = False
    # Whether each frame is off by the error of its simulated direction.
    has_errors: bool = False


# A close view of one streak, with no error but the noise of its pixels.
CLOSE_UP = RenderedCamera(160, 3 * ARCSEC, 90, 15, stars=15)
# A short refractor with binned pixels, on a mount that points to a quarter of its field of 1°.
SMALL_TELESCOPE = RenderedCamera(
    360, 10 * ARCSEC, 180, 90, stars=60, missed_share=0.1, has_gps=True, has_errors=True
)


def render_frames(
    night: Simulation, refraction: bool, seed: int, camera: RenderedCamera = CLOSE_UP
) -> Iterator[tuple[str, fits.PrimaryHDU]]:
    """A station's name and a frame for each direction, whose time tag becomes the start."""
    seen, rng = night.observations, np.random.default_rng(seed)
    directions = seen.direction.cartesian.xyz.value.T
    for name, satellite, tag_s, direction in zip(
        seen.station, seen.satellite, seen.inner.rows.tai_s, directions, strict=True
    ):
        orbit, start_s = night.true_orbits[satellite], tag_s - night.clocks[name].value
        sites = Sites.at(location_xyz(night.survey[name], name)[:, None])[np.zeros(4, dtype=int)]
        anchor_s = np.full(len(_NODES), start_s)
        ray = astrometric(orbit, start_s + 0.1 * _NODES, anchor_s, sites, refraction)
        rate = float(angle_between(ray[:, 0], ray[:, -1])) / 0.1
        length_s = round(min(camera.streak_px * camera.pixel_rad / rate, _LONGEST_EXPOSURE_S), 3)
        ray = astrometric(orbit, start_s + length_s * _NODES, anchor_s, sites, refraction)
        if camera.has_errors:
            ray += (direction - ray[:, 0])[:, None]

        plate = _plate(ray.mean(axis=1), camera, rng)
        pixels = plate.world_to_pixel_values(*np.degrees(to_spherical(ray)))
        shares = (np.arange(_POINTS_IN_STREAK) + 0.5) / _POINTS_IN_STREAK
        path = CubicSpline(_NODES, pixels, axis=1)(shares)
        header, (lon, lat, height) = plate.to_header(), night.stations[name].geodetic
        header.update(_time_cards(tag_s, length_s, camera.has_gps))
        header["OBSERVAT"] = name
        header["OBSGEO-B"], header["OBSGEO-L"] = round(lat.deg, 2), round(lon.deg, 2)
        header["OBSGEO-H"] = round(height.value, -1)
        yield str(name), fits.PrimaryHDU(_image(path, camera, rng), header)


def _time_cards(tag_s: float, length_s: float, has_gps: bool) -> dict[str, object]:
    start, end = format_times(from_tai_s(tag_s + np.array([0, length_s]))).astype(str)
    cards: dict[str, object] = {"DATE-OBS": start, "EXPTIME": length_s}
    if has_gps:
        # As SharpCap writes them: whole seconds, and then microseconds.
        for prefix, stamp in (("GPS_S", start), ("GPS_E", end)):
            whole, _, fraction = stamp.partition(".")
            cards[f"{prefix}T"], cards[f"{prefix}U"] = whole, int(fraction.ljust(6, "0")[:6])
        cards["GPS_STAT"] = "Locked"
    return cards


def _plate(centre: Floats, camera: RenderedCamera, rng: np.random.Generator) -> WCS:
    plate, turn = WCS(naxis=2), rng.uniform(0, 2 * np.pi)
    plate.wcs.ctype = ["RA---TAN", "DEC--TAN"]
    plate.wcs.crval = np.degrees(to_spherical(centre))
    reach_px = camera.pointing_error_px
    plate.wcs.crpix = camera.side_px / 2 + rng.uniform(-reach_px, reach_px, 2)
    plate.wcs.cdelt = np.degrees([-camera.pixel_rad, camera.pixel_rad])
    plate.wcs.pc = [[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]]
    return plate


def _image(path: Floats, camera: RenderedCamera, rng: np.random.Generator) -> Pixels:
    """The streak and the stars as a sum of Gaussian spots, with the noise of counting."""
    step_px = np.hypot(*np.diff(path)).mean()
    along = np.full(path.shape[1], _STREAK_OVER_NOISE * step_px / (np.sqrt(2 * np.pi) * _BLUR_PX))
    if camera.missed_share and rng.uniform() < camera.missed_share:
        along[:] = 0
    peaks = np.append(along, 3 / rng.uniform(0.01, 1, camera.stars)) * np.sqrt(_SKY)
    places = np.hstack([path, rng.uniform(0, camera.side_px, (2, camera.stars))])
    offset_px = places[..., None] - np.arange(camera.side_px)
    # Clipped, because underflow is slow.
    columns, rows = np.exp(-np.minimum((offset_px / _BLUR_PX) ** 2 / 2, 50))
    return rng.poisson(_SKY + (rows.T * peaks) @ columns).astype(np.uint16)
