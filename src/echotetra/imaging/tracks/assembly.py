"""From the marks on placed images to tracks of timed directions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import QTable

from echotetra.earth.orientation import orientation_at
from echotetra.earth.timescales import from_tai_s
from echotetra.imaging.headers.clock import ClockErrors
from echotetra.imaging.measurement import NO_LOCK, UNORDERED, USED
from echotetra.imaging.one_frame import FrameResult
from echotetra.imaging.placing import Placed
from echotetra.imaging.tracks.by_orbit import senses_by_orbit
from echotetra.imaging.tracks.marks import Marks, SkyStreaks
from echotetra.imaging.tracks.mount import FIXED, with_the_skys_turn
from echotetra.imaging.tracks.neighbours import link_streaks, true_lengths_s
from echotetra.observations import Observations, with_inner
from echotetra.orbits.base import Orbit
from echotetra.support.arrays import (
    Bools,
    Columns,
    Floats,
    Ints,
    changes,
    join,
    run_bounds,
    run_numbers,
)
from echotetra.support.checks import ARCSEC, location_at
from echotetra.support.errors import OrbitWarning, warn
from echotetra.support.names import Names, encode_names
from echotetra.support.vectors import angle_between, to_spherical, unit

# No header says how good its plate solution is. A good one has this error, in pixels.
_UNCHECKED_ERROR_PX = 0.1
_BELOW_HORIZON = np.sin(np.radians(-5))
# Overhead at a height of 180 km. What a stack shows to be faster is a meteor, or a bird.
_FASTEST_RAD_S = np.radians(2.5)


@dataclass(frozen=True, eq=False)
class _SkyMarks(Columns):
    """Marks, each with what its image says of it."""

    marks: Marks
    frame: Ints
    image: Ints
    ray: Floats  # in the ICRS, at mid-exposure
    sigma_rad: Floats
    pattern_rad: Floats
    start_s: Floats
    length_s: Floats
    row_delay_s: Floats
    tag_phase: Floats  # NaN where the exposure's length was measured by the camera
    clock_s: Floats  # (3, n), as in ClockErrors
    by_gps: Bools
    fixed: Bools

    @property
    def streak(self) -> Ints:
        return run_numbers(changes(self.frame, self.image, self.marks.streak))

    @property
    def ends(self) -> Ints:
        """The first and the last mark of each streak."""
        return np.array(run_bounds(changes(self.streak))) - [[0], [1]]

    @property
    def middle_s(self) -> Floats:
        return self.start_s + self.length_s / 2


def assemble(
    results: Sequence[FrameResult],
    placed: Sequence[Placed],
    clocks: Sequence[ClockErrors],
    places_m: dict[str, Floats],
    orbits: Sequence[Orbit],
) -> tuple[QTable, Observations]:
    """The table of marks, and the usable ones as observations. Each placed image has a clock."""
    seen: _SkyMarks = join([_on_the_sky(*pair) for pair in zip(placed, clocks, strict=True)])
    is_meteor = (_rate(_streaks(seen)) > _FASTEST_RAD_S) & (seen.marks.phase[seen.ends[0]] > 0)
    seen = seen[~is_meteor[seen.streak]]
    names, station = encode_names([result.station for result in results])
    station, fixed = station[seen.frame[seen.ends[0]]], seen.fixed[seen.ends[0]]
    station_m = np.transpose([places_m.get(name, np.full(3, np.nan)) for name in names])
    station_m[:, _see_through_the_earth(_streaks(seen), station, station_m, names)] = np.nan

    # One station's frames may be of both kinds, and their axes differ.
    camera = 2 * station + fixed
    seen = _with_true_exposures(seen, camera, np.array(names)[station])
    sense, track = link_streaks(_streaks(seen, on_cameras_axes=True), camera)
    streaks = _streaks(seen)
    open_ = (sense == 0) & np.any(streaks.fault == "", axis=0) & bool(orbits)
    if (unplaced := open_ & np.isnan(station_m[0, station])).any():
        name = names[station[unplaced][0]]
        warn(f"the orbits can order the ends only with the position of {name}", OrbitWarning)
    if (open_ := open_ & ~unplaced).any():
        from_m = station_m[:, station[open_]]
        sense[open_] = senses_by_orbit(streaks[open_], from_m, fixed[open_], orbits)

    at = np.array(names)[station]
    satellite = _track_names(streaks, sense, track, at)
    seen = _in_order(_with_one_clock_a_track(seen, track[seen.streak]), sense[seen.streak])
    files = np.array([result.name for result in results])
    ends = _table(seen, sense[seen.streak], files, at[seen.streak], satellite[seen.streak])
    used = ends["status"] == USED
    observations = _observations(ends[used], seen[used], _rate(streaks)[seen.streak][used])
    locations = {
        name: location_at(xyz_m)
        for name, xyz_m in zip(names, station_m.T, strict=True)
        if np.isfinite(xyz_m[0]) and name in observations.inner.stations
    }
    return ends, with_inner(observations, locations=locations)


def _on_the_sky(placed: Placed, clock: ClockErrors) -> _SkyMarks:
    image, marks, exposure = placed.image, placed.image.marks, placed.image.exposure
    ray, *stepped = np.split(placed.probe_rays, 3, axis=1)
    plate_px, pattern_rad = np.full(len(marks), _UNCHECKED_ERROR_PX), np.nan
    if placed.calibration:
        fitted = placed.calibration.fitted
        plate_px = fitted.aim_sigma_px(marks.xy)
        pattern_rad = fitted.pattern_px * fitted.plate.pixel_rad

    def each(value: Any) -> Any:
        return np.repeat(np.asarray(value)[..., None], len(marks), axis=-1)

    # An image with no time has no marks.
    times = (exposure.start_s, exposure.length_s, exposure.tag_phase) if exposure else (0, 0, 0)
    return _SkyMarks(
        marks,
        each(placed.frame),
        each(placed.number),
        ray,
        np.hypot(marks.sigma_px, plate_px) * [angle_between(ray, step) for step in stepped],
        each(pattern_rad),
        each(times[0]),
        each(times[1]),
        image.shutter.delay_s(marks.xy[1], image.field.shape[0]),
        each(times[2]),
        each(clock),
        each(bool(exposure and exposure.by_gps)),
        each(bool(placed.mount and placed.mount.kind == FIXED)),
    )


def _streaks(seen: _SkyMarks, on_cameras_axes: bool = False) -> SkyStreaks:
    """A fixed camera's streaks show the motion over the ground, so they are linked on its axes."""
    ray, ends, first = seen.ray.copy(), seen.ends, seen[seen.ends[0]]
    if on_cameras_axes and (fixed := seen.fixed).any():
        ray[:, fixed] = orientation_at(seen.middle_s[fixed]).gcrs_to_itrs(ray[:, fixed])
    return SkyStreaks(
        ray[:, ends],
        seen.sigma_rad[0, ends],
        seen.sigma_rad[1, ends],
        first.start_s + first.marks.phase * first.length_s + seen.row_delay_s[ends],
        seen.marks.fault[ends],
        np.diff(seen.marks.phase[ends], axis=0)[0] * first.length_s,
        first.clock_s[1],
        first.marks.in_order,
        first.marks.satellite,
        first.middle_s,
    )


def _with_true_exposures(seen: _SkyMarks, camera: Ints, station: Any) -> _SkyMarks:
    """A camera's nominal 15 s last 16 s, which the streaks' lengths and their spacing show."""
    streaks, first = _streaks(seen, on_cameras_axes=True), seen[seen.ends[0]]
    nominal = np.flatnonzero(np.isfinite(first.tag_phase))
    length_s = first.length_s.copy()
    length_s[nominal] = true_lengths_s(streaks[nominal], camera[nominal])
    changed = zip(
        *(each[length_s != first.length_s] for each in (station, first.length_s, length_s)),
        strict=True,
    )
    for name, stated_s, true_s in dict.fromkeys(changed):
        warn(
            f"{name}: by the streaks' lengths and spacing, the exposures of {stated_s:g} s lasted "
            f"{true_s:.3f} s, and are taken as that"
        )
    length_s = length_s[seen.streak]
    earlier_s = np.nan_to_num(seen.tag_phase) * (length_s - seen.length_s)
    return seen.replace(start_s=seen.start_s - earlier_s, length_s=length_s)


def _with_one_clock_a_track(seen: _SkyMarks, track: Ints) -> _SkyMarks:
    """Where the GPS timed some of a track, the frames that the computer timed are left out."""
    lesser = ~seen.by_gps & np.isin(track, track[seen.by_gps]) & (seen.marks.fault == "")
    return seen.replace(marks=seen.marks.replace(fault=np.where(lesser, NO_LOCK, seen.marks.fault)))


def _in_order(seen: _SkyMarks, sense: Ints) -> _SkyMarks:
    """Each streak's earlier end first, and each mark at its place among the stars of its time."""
    phase = np.where(sense == 0, 0.5, seen.marks.phase)
    seen = seen[np.lexsort((np.where(sense < 0, -phase, phase), seen.streak))]
    ray, from_middle_s = seen.ray.copy(), (phase - 0.5) * seen.length_s
    if (fixed := seen.fixed).any():
        ray[:, fixed] = with_the_skys_turn(
            ray[:, fixed], seen.middle_s[fixed], from_middle_s[fixed]
        )
    return seen.replace(ray=ray, marks=seen.marks.replace(phase=phase))


def _see_through_the_earth(
    streaks: SkyStreaks, station: Ints, station_m: Floats, names: Names
) -> list[int]:
    """Some programs count longitude westward, and nothing in the header says so."""
    if not len(streaks):
        return []
    ray = orientation_at(streaks.opened_s[0]).gcrs_to_itrs(streaks.ray[:, 0])
    below = np.sum(ray * unit(station_m)[:, station], axis=0) < _BELOW_HORIZON
    wrong = [k for k in np.unique(station) if below[station == k].mean() > 0.5]
    for k in wrong:
        warn(
            f"from the position of {names[k]}, its frames point below the horizon, so the position "
            "is not used. Check that longitude counts eastward, and that the times are UTC"
        )
    return wrong


def _rate(streaks: SkyStreaks) -> Floats:
    """Of a streak that is cut off it is too low, which only overstates the end's timing error."""
    return angle_between(streaks.ray[:, 0], streaks.ray[:, 1]) / streaks.length_s


def _track_names(streaks: SkyStreaks, sense: Ints, track: Ints, station: Any) -> Any:
    numbers: dict[str, dict[int, int]] = {}
    satellite = np.where(sense == 0, "", streaks.satellite).astype(object)
    for k in np.argsort(streaks.opened_s[0], kind="stable"):
        if sense[k] and not satellite[k]:
            numbered = numbers.setdefault(station[k], {})
            satellite[k] = f"track {station[k]} {numbered.setdefault(track[k], len(numbered) + 1)}"
    return satellite.astype(str)


def _table(seen: _SkyMarks, sense: Ints, files: Any, station: Any, satellite: Any) -> QTable:
    marks, (ra, dec) = seen.marks, np.degrees(to_spherical(seen.ray))
    status = np.where(marks.fault == "", np.where(sense == 0, UNORDERED, USED), marks.fault)
    columns = {
        "file": files[seen.frame],
        "frame": seen.frame,
        "image": seen.image,
        "streak": seen.streak,
        "station": station,
        "satellite": satellite,
        "time": from_tai_s(seen.start_s + seen.row_delay_s + marks.phase * seen.length_s),
        "x": marks.xy[0] * u.pix,
        "y": marks.xy[1] * u.pix,
        "ra": ra * u.deg,
        "dec": dec * u.deg,
        "sigma_along": seen.sigma_rad[0] / ARCSEC * u.arcsec,
        "sigma_across": seen.sigma_rad[1] / ARCSEC * u.arcsec,
        "status": status.astype(str),
    }
    return QTable(columns, meta={"frame": "icrs", "timescale": "utc"})


def _observations(ends: QTable, seen: _SkyMarks, rate: Floats) -> Observations:
    """What an end's error along the streak exceeds that across it by acts as a timing error."""
    (along, across), (shared_s, jitter_s, offset_s) = seen.sigma_rad, seen.clock_s
    excess_rad = np.sqrt(np.maximum(along**2 - across**2, 0))
    made = Observations(
        SkyCoord(ends["ra"], ends["dec"]),
        ends["time"],
        station=ends["station"],
        satellite=ends["satellite"],
        sigma=ends["sigma_across"],
        # A frame's two ends share its jitter, which must not average down between them.
        time_sigma=np.hypot(excess_rad / np.maximum(rate, 1e-9), np.sqrt(2) * jitter_s) * u.s,
    )
    rows = made.inner.rows.replace(
        clock_sigma_s=shared_s,
        clock_offset_sigma_s=offset_s,
        pattern_sigma_arcsec=seen.pattern_rad / ARCSEC,
    )
    return with_inner(made, rows=rows)[np.argsort(rows.tai_s, kind="stable")]
