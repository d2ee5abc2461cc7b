"""Frames of a simulated campaign, to try the way from frames to a baseline without a camera.

They show the catalogue's stars through a lens that distorts. Each frame is drawn only when it is
asked for, so that a night of them need not fit in memory.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from astropy.coordinates import EarthLocation
from astropy.io import fits
from astropy.wcs import WCS
from scipy import ndimage
from scipy.interpolate import CubicSpline

from echotetra.earth.constants import EARTH_SPIN
from echotetra.earth.timescales import from_tai_s
from echotetra.imaging.calibration.catalogue import Catalogue, read_catalogue
from echotetra.imaging.calibration.sky import StarSky, skies_at
from echotetra.imaging.streaks.background import Pixels
from echotetra.io.tables.times import format_times
from echotetra.planning.fixed_cameras import FixedFields
from echotetra.planning.observing import astrometric
from echotetra.planning.simulate import Simulation
from echotetra.reduction.rays import Sites
from echotetra.support.arrays import Floats
from echotetra.support.checks import ARCSEC, location_xyz
from echotetra.support.vectors import (
    angle_between,
    tangent_axes,
    to_spherical,
    turn_about_z,
    unit,
)

Drawing = Callable[[], fits.PrimaryHDU]

_SKY = 400.0
_STREAK_OVER_NOISE = 15
_LONGEST_EXPOSURE_S = 10.0
# A telescope's streak is a cubic through the satellite's places at these shares of the exposure.
_NODES = np.linspace(0, 1, 4)
_SHARES = (np.arange(600) + 0.5) / 600  # of the exposure, at which a streak is drawn
_MOST_STARS = 5000
_MARGIN_PX = 8
_READOUT_S = 0.025

_TRIPOD_SHAPE, _TRIPOD_EXPOSURE_S = (640, 960), 3.0
_JITTER_S = 0.002
_CREEP_RAD_S = 40 * ARCSEC / 3600
_FADING_S = 1.5  # a satellite's light dies away so long after its last simulated direction
_LONGEST_GAP_S = 10.0  # within a track


@dataclass(frozen=True)
class _Lens:
    shape: tuple[int, int]
    pixel_rad: float
    distortion: float  # as a share of the radius at the corners; negative for a barrel
    blur_px: float
    faintest: float  # the magnitude of a star that peaks at three times the noise
    off_centre_px: tuple[float, float] = (0.0, 0.0)

    def pixels(self, ray: Floats) -> Floats:
        """For rays on the camera's axes."""
        xy = ray[:2] / np.maximum(ray[2], 1e-9) / self.pixel_rad
        # Far outside the field, the distortion must not bring a ray back into it.
        squared = np.minimum(4 * np.sum(xy**2, axis=0) / np.hypot(*self.shape) ** 2, 2)
        centre = (np.array(self.shape[::-1]) - 1) / 2 + self.off_centre_px
        return centre[:, None] + xy * (1 + self.distortion * squared)

    def stars(self, catalogue: Catalogue, sky: StarSky, centre: Floats) -> tuple[Floats, Floats]:
        """The apparent rays of those about an ICRS direction, and their peaks over the noise."""
        numbers = catalogue.near(centre, 0.6 * np.hypot(*self.shape) * self.pixel_rad, _MOST_STARS)
        peaks = 3 * 10 ** (0.4 * (self.faintest - catalogue.magnitude[numbers]))
        return sky.apparent(catalogue.rays(numbers, sky.year)), peaks

    def streak(self, xy: Floats) -> Floats:
        """Spots along a path: rows of x, y, and the peak over the noise."""
        step_px = np.hypot(*np.diff(xy)).mean()
        peak = _STREAK_OVER_NOISE * step_px / (np.sqrt(2 * np.pi) * self.blur_px)
        return np.vstack([xy, np.full(xy.shape[1], peak)])

    def image(self, spots: list[Floats], rng: np.random.Generator) -> Pixels:
        """Each spot is shared among four pixels and blurred. The noise is that of counting."""
        x, y, peak = np.hstack(spots) + np.array([[_MARGIN_PX], [_MARGIN_PX], [0]])
        light: Pixels = np.zeros(np.add(self.shape, 2 * _MARGIN_PX), np.float32)
        on = (x > 0) & (y > 0) & (x < light.shape[1] - 1) & (y < light.shape[0] - 1)
        x, y, flux = x[on], y[on], peak[on] * 2 * np.pi * self.blur_px**2 * np.sqrt(_SKY)
        for row in (y.astype(int), y.astype(int) + 1):
            for column in (x.astype(int), x.astype(int) + 1):
                np.add.at(light, (row, column), flux * (1 - abs(y - row)) * (1 - abs(x - column)))
        inside = slice(_MARGIN_PX, -_MARGIN_PX)
        light = _SKY + ndimage.gaussian_filter(light, self.blur_px)[inside, inside]
        light += np.sqrt(light) * rng.standard_normal(self.shape, np.float32)
        return light.clip(0, 65535).round().astype(np.uint16)


@dataclass(frozen=True)
class Telescope:
    """It is pointed at the satellite's predicted place, and follows the stars."""

    lens: _Lens
    streak_px: int
    pointing_error_px: float  # the largest, on each axis
    faint_stars: int  # invented, for those that are too faint for the catalogue
    missed_share: float = 0.0  # of frames with no streak
    has_gps: bool = False
    readout_s: float = 0.0  # of a rolling shutter, which no header states
    # Whether each frame is off by the error of its simulated direction.
    has_errors: bool = False


# A close view of one streak, with no error but the noise of its pixels.
CLOSE_UP = Telescope(_Lens((160, 160), 3 * ARCSEC, 0, 1.3, 12), 90, 15, faint_stars=15)
# A short refractor with binned pixels, on a mount that points to a quarter of its field of 1°.
SMALL_TELESCOPE = Telescope(
    _Lens((360, 360), 10 * ARCSEC, 0.001, 1.3, 12), 180, 90, 45, 0.1, has_gps=True, has_errors=True
)
WITHOUT_GPS = replace(SMALL_TELESCOPE, has_gps=False, readout_s=_READOUT_S)


def telescope_frames(
    night: Simulation, refraction: bool, seed: int, camera: Telescope = CLOSE_UP
) -> Iterator[tuple[str, Drawing]]:
    """A station's name and a frame for each direction, whose time tag becomes the start.

    Its header has a plate solution with no distortion, as a solver might leave it.
    """
    seen, catalogue, lens = night.observations, read_catalogue(), camera.lens

    def draw(name: str, satellite: str, tag_s: float, direction: Floats, rng: Any) -> Any:
        orbit, start_s = night.true_orbits[satellite], tag_s - night.clocks[name].value
        station_m = location_xyz(night.survey[name], name)
        sites = Sites.at(station_m[:, None])[np.zeros(len(_NODES), dtype=int)]
        anchor_s = np.full(len(_NODES), start_s)
        ray = astrometric(orbit, start_s + 0.1 * _NODES, anchor_s, sites, refraction)
        rate = float(angle_between(ray[:, 0], ray[:, -1])) / 0.1
        length_s = round(min(camera.streak_px * lens.pixel_rad / rate, _LONGEST_EXPOSURE_S), 3)
        ray = astrometric(orbit, start_s + length_s * _NODES, anchor_s, sites, refraction)
        if camera.has_errors:
            ray = unit(ray + (direction - ray[:, 0])[:, None])

        (sky,), middle = skies_at(anchor_s[:1], station_m), unit(ray.mean(axis=1))
        error_rad = camera.pointing_error_px * lens.pixel_rad * rng.uniform(-1, 1, 2)
        centre = unit(middle + error_rad @ tangent_axes(middle, rng.normal(size=3)))
        ahead = sky.apparent(centre[:, None])[:, 0]
        axes = np.array([*tangent_axes(ahead, rng.normal(size=3)), ahead])
        stars, peaks = lens.stars(catalogue, sky, centre)
        faint = rng.uniform([0, 0, 0.15], [*lens.shape[::-1], 1], (camera.faint_stars, 3)).T
        spots = [
            np.vstack([lens.pixels(axes @ stars), peaks]),
            np.vstack([faint[:2], 3 / faint[2]]),
        ]
        if rng.uniform() >= camera.missed_share:
            path = CubicSpline(_NODES, lens.pixels(axes @ sky.apparent(ray)), axis=1)
            later = camera.readout_s / length_s * path(_SHARES)[1] / lens.shape[0]
            spots.append(lens.streak(path(_SHARES + later)))
        header = _linear_solution(lens, axes, sky).to_header()
        header.update(_cards(name, night.stations[name], tag_s, length_s, camera.has_gps))
        return fits.PrimaryHDU(lens.image(spots, rng), header)

    directions = seen.direction.cartesian.xyz.value.T
    rngs = np.random.default_rng(seed).spawn(len(seen))
    for row in zip(
        seen.station, seen.satellite, seen.inner.rows.tai_s, directions, rngs, strict=True
    ):
        yield str(row[0]), partial(draw, *row)


def _linear_solution(lens: _Lens, axes: Floats, sky: StarSky) -> WCS:
    steps = unit(axes[2][:, None] + lens.pixel_rad * axes[:2].T)
    centre, *stepped = sky.astrometric(np.column_stack([axes[2], steps])).T
    north, west = tangent_axes(centre, np.array([0.0, 0.0, 1.0]))
    plate = WCS(naxis=2)
    plate.wcs.ctype = ["RA---TAN", "DEC--TAN"]
    plate.wcs.crval = np.degrees(to_spherical(centre))
    plate.wcs.crpix = (np.array(lens.shape[::-1]) + 1) / 2
    plate.wcs.cd = np.degrees(np.array([-west, north]) @ np.transpose(stepped))
    return plate


def tripod_frames(
    night: Simulation, fields: FixedFields, cadence_s: float, seed: int
) -> Iterator[tuple[str, Drawing]]:
    """Those frames of fixed cameras that show a satellite. They have no plate solution.

    Each lens has about 1.5 % of barrel distortion, each shutter rolls, and each aim creeps, none of
    which a header states. Satellites follow their simulated directions, and so have their errors.
    """
    catalogue, rngs = read_catalogue(), np.random.default_rng(seed).spawn(len(night.survey))
    pixel_rad, length_s = (
        1.9 * fields.half_width / _TRIPOD_SHAPE[1],
        min(_TRIPOD_EXPOSURE_S, cadence_s),
    )
    for k, (name, rng) in enumerate(zip(night.survey, rngs, strict=True)):
        if not (tracks := _tracks(night, name)):
            continue
        off_centre_px = tuple(rng.normal(0, 6, 2))
        lens = _Lens(_TRIPOD_SHAPE, pixel_rad, rng.uniform(-0.02, -0.01), 1.0, 8.5, off_centre_px)
        first_s, last_s = min(t.x[0] for t in tracks), max(t.x[-1] for t in tracks)
        starts_s = np.round(np.arange(first_s - rng.uniform(0, length_s), last_s, cadence_s), 3)
        skies = skies_at(starts_s, fields.station_m[:, k])
        creep = _CREEP_RAD_S * unit(rng.normal(size=3))
        for start_s, sky, own in zip(starts_s, skies, rng.spawn(len(skies)), strict=True):
            axes = fields.axes[::-1, :, k]
            axes = axes + np.cross(creep * (start_s - first_s), axes)
            frame = _TripodFrame(lens, axes, sky, start_s, length_s)
            near = (t for t in tracks if t.x[0] - length_s < start_s < t.x[-1])
            if streaks := [spots for spots in map(frame.streak, near) if frame.shows(spots)]:
                tag_s = round(start_s + own.normal(0, _JITTER_S), 3)
                cards = _cards(name, night.stations[name], tag_s, length_s, has_gps=False)
                yield name, partial(frame.draw, catalogue, streaks, cards, own)


def _tracks(night: Simulation, station: str) -> list[CubicSpline]:
    """ICRS rays by the camera's time tags."""
    seen = night.observations[(night.observations.station == station) & ~night.blunders]
    rows, rays = seen.inner.rows, seen.direction.cartesian.xyz.value
    order = np.lexsort((rows.tai_s, rows.satellite))
    breaks = (np.diff(rows.satellite[order]) != 0) | (np.diff(rows.tai_s[order]) > _LONGEST_GAP_S)
    tracks = np.split(order, np.flatnonzero(breaks) + 1)
    return [CubicSpline(rows.tai_s[own], rays[:, own], axis=1) for own in tracks if len(own) > 3]


@dataclass(frozen=True, eq=False)
class _TripodFrame:
    lens: _Lens
    axes: Floats  # the camera's, from Earth-fixed ones
    sky: StarSky  # at the start
    start_s: float
    length_s: float

    def pixels(self, apparent: Floats, after_s: Floats | float) -> Floats:
        return self.lens.pixels(
            self.axes @ turn_about_z(self.sky.to_ground @ apparent, EARTH_SPIN * after_s)
        )

    def streak(self, track: CubicSpline) -> Floats:
        after_s = self.length_s * _SHARES
        for _ in range(3):
            xy = self.pixels(self.sky.apparent(unit(track(self.start_s + after_s))), after_s)
            row_share = np.clip(xy[1] / self.lens.shape[0], 0, 1)
            after_s = self.length_s * _SHARES + _READOUT_S * row_share
        tag_s, spots = self.start_s + after_s, self.lens.streak(xy)
        beyond_s = np.maximum(track.x[0] - tag_s, tag_s - track.x[-1])
        spots[2] *= np.clip(1 - beyond_s / _FADING_S, 0, 1)
        return spots

    def shows(self, spots: Floats) -> bool:
        size = np.array(self.lens.shape[::-1])[:, None]
        return bool(np.all((spots[:2] > 0) & (spots[:2] < size), axis=0).any())

    def draw(
        self, catalogue: Catalogue, streaks: list[Floats], cards: dict[str, object], rng: Any
    ) -> fits.PrimaryHDU:
        stars, peaks = self.lens.stars(catalogue, self.sky, self.axes[2] @ self.sky.to_ground)
        shares = (np.arange(5) + 0.5) / 5
        trails = [
            np.vstack([self.pixels(stars, after_s), peaks / len(shares)])
            for after_s in self.length_s * shares + _READOUT_S / 2
        ]
        return fits.PrimaryHDU(self.lens.image(trails + streaks, rng), fits.Header(cards))


def _cards(
    station: str, place: EarthLocation, tag_s: float, length_s: float, has_gps: bool
) -> dict[str, object]:
    """The times, and a rough position."""
    start, end = format_times(from_tai_s(tag_s + np.array([0, length_s]))).astype(str)
    cards: dict[str, object] = {"DATE-OBS": start, "EXPTIME": length_s, "OBSERVAT": station}
    lon, lat, height = place.geodetic
    cards["OBSGEO-B"], cards["OBSGEO-L"] = round(lat.deg, 2), round(lon.deg, 2)
    cards["OBSGEO-H"] = round(height.value, -1)
    if has_gps:
        # As SharpCap writes them: whole seconds, and then microseconds.
        for prefix, stamp in (("GPS_S", start), ("GPS_E", end)):
            whole, _, fraction = stamp.partition(".")
            cards[f"{prefix}T"], cards[f"{prefix}U"] = whole, int(fraction.ljust(6, "0")[:6])
        cards["GPS_STAT"] = "Locked"
    return cards
