"""Matching the names in observations with stations' positions and satellites' orbits."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches

import numpy as np

from echotetra.frames import require_on_ground
from echotetra.observations import Observations, with_inner
from echotetra.orbits.base import Orbit
from echotetra.orbits.catalog import OrbitCatalog
from echotetra.reduction.station_list import (
    Origin,
    Stations,
    carried_origin,
    listed_origin,
    require_one_position,
)
from echotetra.support.arrays import Floats, Ints
from echotetra.support.checks import broadcast, location_xyz
from echotetra.support.errors import GeometryWarning, InputError, OrbitError, OrbitWarning, warn
from echotetra.support.names import (
    Names,
    clean_name,
    encode_names,
    first_few,
    satellite_key,
    whole_number,
)

__all__ = [
    "Stations",
    "as_catalog",
    "describe_inputs",
    "find_name",
    "match_orbits",
    "match_stations",
    "positions_of",
    "warn_of_unmatched_files",
    "with_stations_in_place",
]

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
    """The known name that is meant: the same one, or the only one in another case or notation."""
    name = clean_name(name)
    if name in known:
        return name
    key = whole_number(name) or name.casefold()
    similar = [other for other in known if (whole_number(other) or other.casefold()) == key]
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
        require_one_position(stations, meant[code])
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
    warn_of_unmatched_files(names, stations)
    return names, np.array([positions[name] for name in names]).T, place, tuple(unlisted)


def warn_of_unmatched_files(observing: Names, stations: Stations | None) -> None:
    """Warn of each file of stations in which no row is of a station that observed."""
    names_by_file: dict[str | None, list[str]] = {}
    for name in stations or ():
        names_by_file.setdefault(listed_origin(stations, name).file, []).append(clean_name(name))
    for file, listed in names_by_file.items():
        if not any(find_name(name, tuple(listed)) for name in observing):
            verb = "matches" if len(listed) == 1 else "match"
            cause = (
                f"{first_few(listed)} {verb} no station of the observations, which are from "
                f"{first_few(observing)}. A position is used only if the names are the same"
            )
            warn(str(InputError(cause, file)), GeometryWarning)


def describe_inputs(
    observations: Observations,
    stations: Stations | None,
    catalog: Orbit | OrbitCatalog | None = None,
    used_orbits: Iterable[Orbit | None] = (),
) -> dict[str, str]:
    """For a result's assumptions: where each position came from, and what found no use."""
    inner, listed = observations.inner, {clean_name(name): name for name in stations or ()}
    names_by_origin: dict[Origin, list[str]] = {}
    unused_rows = dict(listed)
    for code in np.flatnonzero(np.bincount(inner.rows.station)):
        name = inner.stations[code]
        row = find_name(name, listed)
        unused_rows.pop(row or "", None)
        if stations and row and stations[listed[row]] is not None:
            names_by_origin.setdefault(listed_origin(stations, row), []).append(row)
        elif name in inner.locations:
            names_by_origin.setdefault(carried_origin(observations, int(code)), []).append(name)

    unused = []
    if unused_rows:
        unused.append(f"the position of {first_few(list(unused_rows))}, with no observations")
    rows_by_source = np.bincount(inner.rows.source, minlength=len(inner.sources))
    used_files = {inner.sources[k].file for k in np.flatnonzero(rows_by_source)}
    if files := list(dict.fromkeys(s.file for s in inner.sources if s.file not in used_files)):
        unused.append(f"{first_few(list(map(str, files)))}, with no directions of its own")
    if isinstance(catalog, OrbitCatalog) and (idle := catalog.inner.files_without(used_orbits)):
        unused.append(f"{first_few(idle)}, with no orbit of an observed satellite")
    origins = [f"{first_few(names)} from {origin}" for origin, names in names_by_origin.items()]
    notes = {"positions": first_few(origins, separator="; "), "not_used": "; ".join(unused)}
    return {key: note for key, note in notes.items() if note}


def with_stations_in_place(observations: Observations, stations: Stations | None) -> Observations:
    """Exchange station and satellite, where a file leaves it open and the stations can tell."""
    inner = observations.inner
    is_open = np.array([source.roles_are_open for source in inner.sources])
    if not (isinstance(stations, Mapping) and is_open.any()):
        return observations
    listed = tuple(map(clean_name, stations))
    station_is_listed, satellite_is_listed = (
        np.array([find_name(name, listed) is not None for name in names])
        for names in (inner.stations, inner.satellites)
    )
    rows = inner.rows
    exchanged = (
        is_open[rows.source]
        & ~station_is_listed[rows.station]
        & satellite_is_listed[rows.satellite]
    )
    if not exchanged.any():
        return observations
    station, satellite = observations.station, observations.satellite
    station_names, station_code = encode_names(np.where(exchanged, satellite, station))
    satellites, code = encode_names(np.where(exchanged, station, satellite), satellite_key)
    rows = rows.replace(station=station_code, satellite=code)
    return with_inner(observations, rows=rows, stations=station_names, satellites=satellites)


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
    matched = _orbits_for(names, orbit, satellite)
    distinct: dict[object, tuple[int, str, Orbit | None]] = {}
    place = np.zeros(len(observations.inner.satellites), dtype=np.int32)
    for code, name, match in zip(seen, names, matched, strict=True):
        entry = (len(distinct), name or (match.name if match else ""), match)
        place[code] = distinct.setdefault(match or name, entry)[0]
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
    matched = [
        catalog.get(name, chosen) if name else chosen or catalog.inner.only() for name in names
    ]
    if chosen and all(name and catalog.get(name) for name in names):
        warn(
            f"the choice of satellite {satellite} has no effect, because every name has an orbit "
            "of its own. It selects no observations",
            OrbitWarning,
        )
    missing = first_few(
        [repr(name) for name, match in zip(names, matched, strict=True) if not match]
    )
    if not any(matched):
        raise OrbitError(
            f"no orbit for {missing} in {catalog!r}: where the names differ, say which to use "
            "with --satellite"
        )
    if missing:
        warn(f"no orbit for {missing}, which therefore gives no chords", OrbitWarning)
    return matched


def as_catalog(orbit: Orbit | OrbitCatalog) -> OrbitCatalog:
    if isinstance(orbit, OrbitCatalog):
        return orbit
    if not isinstance(orbit, Orbit):
        raise InputError("orbit must come from read_orbit, read_orbits or MeanElements")
    return OrbitCatalog([orbit])
