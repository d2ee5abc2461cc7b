"""From what each frame gave to tracks of timed directions."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import QTable

from echotetra.earth.orientation import orientation_at
from echotetra.earth.timescales import from_tai_s
from echotetra.imaging.by_orbit import senses_by_orbit
from echotetra.imaging.headers.clock import ClockErrors
from echotetra.imaging.measurement import NO_LOCK, UNORDERED, USED
from echotetra.imaging.mount import FIXED, Mount, with_the_skys_turn
from echotetra.imaging.neighbours import link_streaks
from echotetra.imaging.one_frame import FrameResult, SkyStreaks
from echotetra.observations import Observations, with_inner
from echotetra.orbits.base import Orbit
from echotetra.support.arrays import Bools, Floats, Ints, join
from echotetra.support.checks import ARCSEC, location_at
from echotetra.support.errors import InputError, OrbitWarning, warn
from echotetra.support.names import Names, encode_names
from echotetra.support.vectors import angle_between, norm, to_spherical, unit

_SAME_SITE_M = 1e3
_BELOW_HORIZON = np.sin(np.radians(-5))
_NONE = SkyStreaks(
    np.zeros((2, 2, 0)),
    np.zeros((3, 2, 0)),
    np.zeros((2, 0)),
    np.zeros((2, 0)),
    np.zeros((2, 0)),
    np.zeros((2, 0), dtype=object),
    np.zeros(0),
    np.zeros(0, dtype=bool),
    np.zeros(0, dtype=object),
    np.zeros(0, dtype=int),
)


def assemble(
    results: Sequence[FrameResult],
    mounts: Sequence[Mount | None],
    clocks: Sequence[ClockErrors],
    given_m: dict[str, Floats],
    orbits: Sequence[Orbit],
) -> tuple[QTable, Observations]:
    """The table of ends, and the usable ones as observations. Mounts and clocks go by frame."""
    streaks = join([_NONE, *(part for result in results for part in result.streaks)])
    counts = [sum(map(len, result.streaks)) for result in results]
    frame = np.repeat(np.arange(len(results)), counts)
    names, station = encode_names([result.station for result in results])
    station = station[frame]
    station_m = np.transpose([given_m.get(name, _site_m(results, name)) for name in names])
    station_m[:, _see_through_the_earth(streaks, station, station_m, names)] = np.nan

    fixed = np.array([mount is not None and mount.kind == FIXED for mount in mounts])[frame]
    # One camera's frames may be of both kinds, and their axes differ.
    sense, track = link_streaks(_on_the_cameras_axes(streaks, fixed), 2 * station + fixed)
    open_ = (sense == 0) & np.any(streaks.fault == "", axis=0) & bool(orbits)
    if (unplaced := open_ & np.isnan(station_m[0, station])).any():
        name = names[station[unplaced][0]]
        warn(f"the orbits can order the ends only with the position of {name}", OrbitWarning)
    if (open_ := open_ & ~unplaced).any():
        from_m = station_m[:, station[open_]]
        sense[open_] = senses_by_orbit(streaks[open_], from_m, fixed[open_], orbits)

    rate = _rate(streaks)
    by_gps = np.array([bool(each.exposure and each.exposure.by_gps) for each in results])[frame]
    streaks = _with_one_clock_a_track(_on_the_turning_sky(streaks, sense, fixed), track, by_gps)
    ends = _table(streaks, sense, frame, np.array(names)[station], track)
    ends["file"] = np.array([result.name for result in results])[ends["frame"]]
    ends = ends["file", *ends.colnames[:-1]]
    places = {
        name: location_at(xyz_m)
        for name, xyz_m in zip(names, station_m.T, strict=True)
        if np.isfinite(xyz_m[0])
    }
    seen = _observations(ends, np.repeat(rate, 2), np.array(clocks))
    return ends, with_inner(
        seen, locations={k: places[k] for k in seen.inner.stations if k in places}
    )


def _on_the_cameras_axes(streaks: SkyStreaks, fixed: Bools) -> SkyStreaks:
    """A fixed camera's streaks show the motion over the ground, so they are linked on its axes."""
    ray = streaks.ray.copy()
    if fixed.any():
        ray[..., fixed] = orientation_at(streaks.middle_s[fixed]).gcrs_to_itrs(ray[..., fixed])
    return streaks.replace(ray=ray)


def _on_the_turning_sky(streaks: SkyStreaks, sense: Ints, fixed: Bools) -> SkyStreaks:
    """Each end of a fixed camera's streaks, at its place among the stars when it was exposed."""
    ray, half_s = streaks.ray.copy(), (sense * streaks.length_s / 2)[fixed]
    for end, from_middle_s in enumerate((-half_s, half_s) if fixed.any() else ()):
        middle_s = streaks.middle_s[fixed]
        ray[:, end, fixed] = with_the_skys_turn(ray[:, end, fixed], middle_s, from_middle_s)
    return streaks.replace(ray=ray)


def _with_one_clock_a_track(streaks: SkyStreaks, track: Ints, by_gps: Bools) -> SkyStreaks:
    """Where the GPS timed some of a track, the frames that the computer timed are left out."""
    lesser = ~by_gps & np.isin(track, track[by_gps])
    return streaks.replace(fault=np.where(lesser & (streaks.fault == ""), NO_LOCK, streaks.fault))


def _site_m(results: Sequence[FrameResult], station: str) -> Floats:
    placed = {
        each.name: each.site.xyz_m for each in results if each.site and each.station == station
    }
    if not placed:
        return np.full(3, np.nan)
    sites_m = np.transpose(list(placed.values()))
    if (apart_m := norm(sites_m - sites_m[:, :1])).max() > _SAME_SITE_M:
        first, far = next(iter(placed)), list(placed)[int(np.argmax(apart_m))]
        raise InputError(
            f"its header puts {station} {apart_m.max() / 1e3:.0f} km from where that of {first} "
            "does: measure each camera's frames by themselves, and name it with --station",
            far,
        )
    return np.median(sites_m, axis=1)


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


def _table(streaks: SkyStreaks, sense: Ints, frame: Ints, station: Any, track: Ints) -> QTable:
    def in_order(values: Floats) -> Floats:
        ordered = np.where(sense < 0, values[..., ::-1, :], values)
        return ordered.swapaxes(-1, -2).reshape(*values.shape[:-2], -1)

    phase = np.where(sense == 0, 0.5, [sense < 0, sense > 0])
    status = np.where(streaks.fault == "", np.where(sense == 0, UNORDERED, USED), streaks.fault)
    numbers: dict[str, dict[int, int]] = {}
    satellite = np.where(sense == 0, "", streaks.satellite).astype(object)
    for k in np.argsort(streaks.opened_s[0], kind="stable"):
        if sense[k] and not satellite[k]:
            numbered = numbers.setdefault(station[k], {})
            satellite[k] = f"track {station[k]} {numbered.setdefault(track[k], len(numbered) + 1)}"
    (x, y), (ra, dec) = in_order(streaks.xy), np.degrees(to_spherical(in_order(streaks.ray)))
    columns = {
        "frame": np.repeat(frame, 2),
        "image": np.repeat(streaks.image, 2),
        "station": np.repeat(station, 2),
        "satellite": np.repeat(satellite.astype(str), 2),
        "time": from_tai_s(in_order(streaks.opened_s + phase * streaks.length_s)),
        "x": x * u.pix,
        "y": y * u.pix,
        "ra": ra * u.deg,
        "dec": dec * u.deg,
        "sigma_along": in_order(streaks.along_rad) / ARCSEC * u.arcsec,
        "sigma_across": in_order(streaks.across_rad) / ARCSEC * u.arcsec,
        "status": in_order(status).astype(str),
    }
    return QTable(columns, meta={"frame": "icrs", "timescale": "utc"})


def _observations(ends: QTable, rate: Floats, clocks_s: Floats) -> Observations:
    """What an end's error along the streak exceeds that across it by acts as a timing error."""
    rate, ends = rate[ends["status"] == USED], ends[ends["status"] == USED]
    along, across = (ends[f"sigma_{axis}"].to_value(u.rad) for axis in ("along", "across"))
    excess_rad = np.sqrt(np.maximum(along**2 - across**2, 0))
    shared_s, jitter_s = clocks_s[ends["frame"]].T
    seen = Observations(
        SkyCoord(ends["ra"], ends["dec"]),
        ends["time"],
        station=ends["station"],
        satellite=ends["satellite"],
        sigma=ends["sigma_across"],
        # A frame's two ends share its jitter, which must not average down between them.
        time_sigma=np.hypot(excess_rad / np.maximum(rate, 1e-9), np.sqrt(2) * jitter_s) * u.s,
    )
    seen = with_inner(seen, rows=seen.inner.rows.replace(clock_sigma_s=shared_s))
    return seen[np.argsort(seen.inner.rows.tai_s, kind="stable")]
