"""The plain arrays behind `Observations`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import EarthLocation
from astropy.time import Time

from echotetra.earth.timescales import describe_instant
from echotetra.frames import WEATHER_UNITS, Directions, require_on_ground
from echotetra.support.arrays import (
    Bools,
    Columns,
    Floats,
    Ints,
    changes,
    run_numbers,
    stable_order,
)
from echotetra.support.checks import broadcast, location_at, location_xyz
from echotetra.support.errors import InputError, warn
from echotetra.support.names import Names
from echotetra.support.vectors import norm

# A camera's own GNSS receiver may wander this far from one night to the next.
_SAME_PLACE_M = 100.0
# File formats round a direction by up to this much.
SAME_DIRECTION_DEG = 2 / 3600


@dataclass(frozen=True, eq=False)
class Rows(Columns):
    tai_s: Floats
    directions: Directions
    station: Ints
    satellite: Ints
    sigma_arcsec: Floats  # NaN where none is stated
    time_sigma_s: Floats
    # The timing error that a whole track shares. IOD states one error without saying of which
    # kind it is, so it stands in both columns: a clock's error is the larger, not their sum.
    clock_sigma_s: Floats
    # How far the clock may be off for a whole night, as one that is set by hand is. Otherwise 0.
    clock_offset_sigma_s: Floats
    # The smooth pattern over the field that a calibration leaves, rms on one axis. NaN if unknown.
    pattern_sigma_arcsec: Floats
    source: Ints
    line: Ints  # 0 where there is none


@dataclass(frozen=True)
class Source:
    """Where rows came from, and the frame and time scale that they were in."""

    file: str | None
    frame: str
    timescale: str
    heights: str | None = None  # what its stations' heights were taken to be measured from
    took_ra_unit: bool = False  # whether the caller's unit of right ascension applied to it
    roles_are_open: bool = False  # whether it may call the station the satellite


@dataclass(frozen=True, eq=False)
class ObservationArrays:
    """``Observations.inner``: what the rest of the package works on, in plain arrays."""

    rows: Rows
    time: Time
    stations: Names  # which ``rows.station`` counts in
    satellites: Names
    sources: tuple[Source, ...]
    locations: dict[str, EarthLocation]

    def weather(self) -> dict[str, u.Quantity]:
        """The weather columns that any row states."""
        columns = zip(WEATHER_UNITS.items(), self.rows.directions.weather, strict=True)
        return {name: u.Quantity(v, unit) for (name, unit), v in columns if not np.isnan(v).all()}

    def error_at(self, row: int | np.integer[Any], cause: str) -> InputError:
        """An error that names the file and line of a row."""
        file, line = self.sources[self.rows.source[row]].file, self.rows.line[row]
        return InputError(cause, file, int(line) or None)

    def places_at(self, xyz_m: Floats) -> dict[str, EarthLocation]:
        """Each station's position, from one for each row."""
        codes, first, slot = np.unique(self.rows.station, return_index=True, return_inverse=True)
        apart_m = norm(xyz_m - xyz_m[:, first].take(slot, axis=1))
        for row in np.flatnonzero(apart_m > _SAME_PLACE_M)[:1]:
            raise _two_places(self.stations[self.rows.station[row]], apart_m[row])
        places = zip(codes, xyz_m.T[first], strict=True)
        return {self.stations[code]: location_at(place_m) for code, place_m in places}

    def places_of(
        self, location: EarthLocation, shape: tuple[int, ...]
    ) -> dict[str, EarthLocation]:
        """The same from a time's or a table's location, which need not be meant as a station's."""
        axes = location_xyz(location, "location")
        xyz_m = np.array([broadcast(axis, shape, "location").ravel() for axis in axes])
        is_shared = len(self.stations) > 1 and np.all(xyz_m == xyz_m[:, :1])
        if is_shared or not xyz_m.any():
            return {}
        require_on_ground(xyz_m, "the location")
        return self.places_at(xyz_m)

    def clash_at(self, row: int | np.integer[Any]) -> str:
        """Why a row cannot be used, if its station has another direction for its instant."""
        rows, name = self.rows, self.stations[self.rows.station[row]]
        when = describe_instant(rows.tai_s[row], self.time.scale)
        remedy = "remove one, or name their satellites"
        files = list(self._clashing_files.get((rows.station[row], rows.tai_s[row]), ()))
        if len(files) > 1:
            remedy = f"{shared_name_hint(files, name)}. If not, {remedy}"
        return f"{name} has two different directions for {when}: {remedy}"

    @cached_property
    def _clashing_files(self) -> dict[tuple[int, float], dict[str, None]]:
        """By station and instant, the files that give it different directions."""
        order, clash = self.distinct_rows
        rows, files = self.rows[order[clash]], dict[tuple[int, float], dict[str, None]]()
        for station, tai_s, source in zip(rows.station, rows.tai_s, rows.source, strict=True):
            files.setdefault((station, tai_s), {})[str(self.sources[source].file)] = None
        return files

    @cached_property
    def distinct_rows(self) -> tuple[Ints, Bools]:
        """Rows by satellite, station and time, without exact repeats; and which share all three."""
        rows = self.rows
        track = rows.satellite.astype(np.int64) * len(self.stations) + rows.station
        order = np.argsort(rows.tai_s, kind="stable")
        order = order[stable_order(track[order])]
        fresh = changes(track[order], rows.tai_s[order])
        if fresh.all():
            return order, ~fresh
        instant, given = run_numbers(fresh), rows.directions[order]
        order = order[by_place := np.lexsort((given.lat_deg, given.lon_deg, instant))]
        given = given[by_place]
        apart_deg = np.hypot(np.diff(given.lon_deg), np.diff(given.lat_deg))
        distinct = fresh | changes(given.frame) | np.r_[True, apart_deg > SAME_DIRECTION_DEG]
        return order[distinct], np.bincount(instant[distinct])[instant[distinct]] > 1

    @cached_property
    def track_order(self) -> Ints:
        """Rows by satellite, station and time, with one direction for each instant."""
        order, clash = self.distinct_rows
        if not clash.any():
            return order
        first = self.error_at(order[clash][0], self.clash_at(order[clash][0]))
        if clash.all():
            raise first
        warn(f"{first}. {np.count_nonzero(clash)} such directions are left out")
        return order[~clash]


def shared_name_hint(files: list[str], station: str) -> str:
    return (
        f"{' and '.join(files[:2])} both name their station {station}. If they are from two "
        "cameras, give each its own name, in a column headed station"
    )


def merged_locations(parts: list[ObservationArrays]) -> dict[str, EarthLocation]:
    merged: dict[str, EarthLocation] = {}
    for part in parts:
        for name, location in part.locations.items():
            earlier = merged.setdefault(name, location)
            apart_m = float(norm(location_xyz(location, name) - location_xyz(earlier, name)))
            if apart_m > _SAME_PLACE_M:
                raise _two_places(name, apart_m, part.sources[0].file)
    return merged


def _two_places(station: str, apart_m: float, file: str | None = None) -> InputError:
    cause = f"{station} is in two places, {apart_m / 1e3:.3f} km apart: give each its own name"
    return InputError(cause, file)
