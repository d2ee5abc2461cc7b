"""The plain arrays behind `Observations`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import EarthLocation
from astropy.time import Time

from echotetra.earth.timescales import describe_instant
from echotetra.frames import WEATHER_UNITS, Directions
from echotetra.support.arrays import Columns, Floats, Ints, changes, stable_order
from echotetra.support.errors import InputError
from echotetra.support.names import Names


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
    source: Ints
    line: Ints  # 0 where there is none


@dataclass(frozen=True)
class Source:
    """Where rows came from, and the frame and time scale that they were in."""

    file: str | None
    frame: str
    timescale: str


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

    @cached_property
    def track_order(self) -> Ints:
        """Rows by satellite, station and time, without exact repeats."""
        rows = self.rows
        track = rows.satellite.astype(np.int64) * len(self.stations) + rows.station
        order = np.argsort(rows.tai_s, kind="stable")
        order = order[stable_order(track[order])]
        fresh = changes(track[order], rows.tai_s[order])
        repeat, original = order[~fresh], order[np.flatnonzero(~fresh) - 1]
        again, before = rows.directions[repeat], rows.directions[original]
        apart_deg = np.hypot(again.lon_deg - before.lon_deg, again.lat_deg - before.lat_deg)
        for k in np.flatnonzero((apart_deg > 1e-9) | (again.frame != before.frame))[:1]:
            other, row = self.error_at(original[k], ""), repeat[k]
            where = f" (the other is in {other.file}, line {other.line})" if other.line else ""
            when = describe_instant(rows.tai_s[row], self.time.scale)
            raise self.error_at(
                row,
                f"{self.stations[rows.station[row]]} has two different directions for "
                f"{when}{where}: remove one, or name their satellites",
            )
        return order[fresh]
