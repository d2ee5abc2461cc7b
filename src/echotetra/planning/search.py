"""Searching the sky for the passes that pairs of stations share."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import astropy.units as u
import numpy as np
from astropy.time import Time

from echotetra.earth.constants import DAY_S
from echotetra.earth.timescales import to_tai_s
from echotetra.orbits.base import Orbit
from echotetra.orbits.catalog import OrbitCatalog
from echotetra.planning.expected import (
    Errors,
    ExpectedErrors,
    expected_errors,
    rms_m,
)
from echotetra.planning.visibility import Sky, Windows
from echotetra.reduction.matching import Stations, as_catalog, positions_of
from echotetra.support.arrays import Floats, Ints, join, norm
from echotetra.support.checks import broadcast, one_size_in, value_in
from echotetra.support.errors import InputError, OrbitError, OrbitWarning, warn
from echotetra.support.names import Names
from echotetra.support.progress import progress

MIN_ELEVATION = 20 * u.deg
SUN_ALTITUDE = -12 * u.deg
_LONGEST_SPAN_DAYS = 366


@dataclass(frozen=True, eq=False)
class Search:
    """What a search of the sky found, in arrays, the best first."""

    names: Names
    sky: Sky
    labels: list[str]
    orbits: list[Orbit]
    orbit: Ints
    found: ExpectedErrors


def search_sky(
    stations: Stations,
    orbit: Orbit | OrbitCatalog,
    start: Time,
    end: Time,
    min_elevation: u.Quantity,
    sun_altitude: u.Quantity,
    errors: Errors,
) -> Search:
    names, station_m = _known_positions(stations)
    start_s, end_s = (
        float(broadcast(to_tai_s(t, n), (), n)) for t, n in ((start, "start"), (end, "end"))
    )
    if not 0 < end_s - start_s <= _LONGEST_SPAN_DAYS * DAY_S:
        raise InputError(f"the end must follow the start, by at most {_LONGEST_SPAN_DAYS} days")
    lowest_rad = one_size_in(min_elevation, u.rad, "min_elevation", zero=True)
    dusk_rad = float(broadcast(value_in(sun_altitude, u.rad, "sun_altitude"), (), "sun_altitude"))
    if max(lowest_rad, abs(dusk_rad)) > np.pi / 2:
        raise InputError("min_elevation and sun_altitude cannot be beyond 90°")
    sky, catalog = Sky(station_m, start_s, end_s, lowest_rad, dusk_rad), as_catalog(orbit)

    labels, orbits, absent = list(catalog), catalog.inner.orbits, []
    none = Windows(np.zeros(0), np.zeros(0), np.zeros((2, 0), dtype=int))
    parts = [
        ExpectedErrors(
            none,
            np.zeros((2, 0)),
            np.zeros((3, 2, 2, 0)),
            np.zeros(0),
            np.zeros((3, 3, 0)),
            np.zeros(0),
        )
    ]
    owners = []
    for k, own in enumerate(progress(orbits, "Searching")):
        if len(windows := sky.windows(own)):
            parts.append(expected_errors(own, windows, station_m, errors))
            owners += [k] * len(windows)
        elif not sky.reaches(own):
            absent.append(labels[k] or "the satellite")
    message = f"these dates are outside the orbit of {', '.join(absent[:5])}, or it has decayed"
    if len(absent) == len(orbits):
        raise OrbitError(message)
    if absent:
        warn(message + f" (and {len(absent) - 5} more)" * (len(absent) > 5), OrbitWarning)
    found = join(parts)
    rank = np.argsort(rms_m(found.covariance), kind="stable")
    return Search(names, sky, labels, orbits, np.array(owners, dtype=int)[rank], found[rank])


def _known_positions(stations: Stations) -> tuple[Names, Floats]:
    positions = positions_of(stations)
    for name in (name for name, xyz_m in positions.items() if np.isnan(xyz_m[0])):
        raise InputError(f"planning needs the position of {name}")
    if len(positions) < 2:
        raise InputError("a baseline needs two stations")
    for a, b in combinations(positions, 2):
        if norm(positions[a] - positions[b]) < 1:
            raise InputError(f"{a} and {b} are at the same place")
    return tuple(positions), np.array(list(positions.values())).T


def passes_in(search: Search) -> Iterator[tuple[int, float, float]]:
    """Each pass's orbit, start and end: every pair's best, then every pair's second best."""
    windows = search.found.windows
    turn = np.zeros(len(windows), dtype=int)
    for pair in np.unique(windows.stations, axis=1).T:
        own = np.all(windows.stations == pair[:, None], axis=0)
        turn[own] = np.arange(own.sum())
    taken = np.zeros(len(windows), dtype=bool)
    for seed in np.argsort(turn, kind="stable"):
        if taken[seed]:
            continue
        same, span = search.orbit == search.orbit[seed], None
        wider = windows.start_s[seed], windows.end_s[seed]
        while wider != span:
            span = wider
            touching = same & (windows.start_s <= span[1]) & (windows.end_s >= span[0])
            wider = windows.start_s[touching].min(), windows.end_s[touching].max()
        taken |= touching
        yield int(search.orbit[seed]), *wider
