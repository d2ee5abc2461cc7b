"""Matching the names in observations with stations' positions and satellites' orbits."""

from collections.abc import Mapping
from difflib import get_close_matches

import numpy as np
from astropy.coordinates import EarthLocation

from echotetra.frames import require_on_ground
from echotetra.observations import Observations
from echotetra.orbits.base import Orbit
from echotetra.orbits.catalog import OrbitCatalog
from echotetra.support.arrays import Floats, Ints
from echotetra.support.checks import broadcast, location_xyz
from echotetra.support.errors import GeometryWarning, InputError, OrbitError, OrbitWarning, warn
from echotetra.support.names import Names, clean_name

Stations = Mapping[str, EarthLocation | None]

# The share of letters that two spellings have in common. One wrong letter in four gives 0.75.
_SIMILAR = 0.75


def positions_of(stations: Stations) -> dict[str, Floats]:
    """ITRS positions by name; NaN for a station that is listed without one."""
    if not isinstance(stations, Mapping):
        raise InputError("stations must map each name to an EarthLocation")
    positions = {}
    for name, location in stations.items():
        label = f"station {name}"
        xyz_m = np.full(3, np.nan) if location is None else location_xyz(location, label)
        require_on_ground(xyz_m, label)
        positions[clean_name(name)] = broadcast(xyz_m, (3,), label)
    return positions


def find_name(name: str, known: Mapping[str, object] | Names) -> str | None:
    """The known name that is meant: the same one, or the only one that differs just in case."""
    name = clean_name(name)
    if name in known:
        return name
    similar = [other for other in known if other.casefold() == name.casefold()]
    return similar[0] if len(similar) == 1 else None


def match_stations(
    observations: Observations, stations: Stations | None
) -> tuple[Names, Floats, Ints, Names]:
    """The observing stations in report order, their positions, and the place of each code.

    Last come those that the given stations do not list, whose positions are NaN.
    """
    listed = {} if stations is None else positions_of(stations)
    carried = positions_of(observations.locations)
    codes = observations.inner.rows.station
    first_row = np.full(len(observations.inner.stations), len(codes))
    np.minimum.at(first_row, codes, np.arange(len(codes)))

    meant, positions, unlisted = {}, dict(listed), {}
    for code in np.argsort(first_row)[: np.count_nonzero(first_row < len(codes))]:
        name = observations.inner.stations[code]
        meant[code] = find_name(name, listed) or name
        if stations is not None and meant[code] not in listed and name not in carried:
            unlisted[name] = first_row[code]
        if meant[code] not in positions or np.isnan(positions[meant[code]][0]):
            positions[meant[code]] = carried.get(name, np.full(3, np.nan))

    names = tuple(name for name in positions if name in meant.values())
    place = np.zeros(len(first_row), dtype=np.int32)
    place[list(meant)] = [names.index(name) for name in meant.values()]
    for name, row in unlisted.items():
        if (known := _misspelt(name, names, listed)) is not None:
            cause = (
                f"station {name!r} is not among the stations, and counts as a new one. Is it a "
                f"misspelling of {known!r}?"
            )
            warn(str(observations.inner.error_at(row, cause)), GeometryWarning)
    return names, np.array([positions[name] for name in names]).T, place, tuple(unlisted)


def _misspelt(name: str, observing: Names, listed: Mapping[str, Floats]) -> str | None:
    """The listed station that was probably meant. CAM01 is no misspelling of CAM02."""

    def number(text: str) -> str:
        return "".join(filter(str.isdigit, text)).lstrip("0")

    rivals = {
        known.casefold(): known
        for known in listed
        if number(known) == number(name) or (known not in observing and not number(known))
    }
    close = get_close_matches(name.casefold(), rivals, 1, _SIMILAR)
    return rivals[close[0]] if close else None


def match_orbits(
    observations: Observations, orbit: Orbit | OrbitCatalog | None, satellite: str | int | None
) -> tuple[Names, list[Orbit | None], Ints]:
    """The satellites, their orbits, and the place of each code. Names for one orbit merge."""
    seen = np.flatnonzero(np.bincount(observations.inner.rows.satellite))
    names = [observations.inner.satellites[code] for code in seen]
    found = _orbits_for(names, orbit, satellite)
    distinct: dict[object, tuple[int, str, Orbit | None]] = {}
    place = np.zeros(len(observations.inner.satellites), dtype=np.int32)
    for code, name, own in zip(seen, names, found, strict=True):
        entry = (len(distinct), name or (own.name if own else ""), own)
        place[code] = distinct.setdefault(own or name, entry)[0]
    _, kept, orbits = zip(*distinct.values(), strict=True)
    return kept, list(orbits), place


def _orbits_for(
    names: list[str], orbit: Orbit | OrbitCatalog | None, satellite: str | int | None
) -> list[Orbit | None]:
    if orbit is None:
        return [None] * len(names)
    catalog = as_catalog(orbit)
    chosen = None if satellite is None else catalog[satellite]
    if len(names) == 1 and (chosen or isinstance(orbit, Orbit) or list(catalog) == [""]):
        return [chosen or catalog.inner.only()]
    found = [
        catalog.get(name, chosen) if name else chosen or catalog.inner.only() for name in names
    ]
    if chosen and all(name and catalog.get(name) for name in names):
        warn(
            f"the choice of satellite {satellite} has no effect, because every name has an orbit "
            "of its own. It selects no observations",
            OrbitWarning,
        )
    missing = ", ".join(repr(name) for name, own in zip(names, found, strict=True) if own is None)
    if not any(found):
        raise OrbitError(
            f"no orbit for {missing} in {catalog!r}: where the names differ, say which to use "
            "with --satellite or satellite="
        )
    if missing:
        warn(f"no orbit for {missing}, which therefore gives no chords", OrbitWarning)
    return found


def as_catalog(orbit: Orbit | OrbitCatalog) -> OrbitCatalog:
    if isinstance(orbit, OrbitCatalog):
        return orbit
    if not isinstance(orbit, Orbit):
        raise InputError("orbit must come from read_orbit, read_orbits or MeanElements")
    return OrbitCatalog([orbit])
