"""A table from any source, whose columns are asked for by meaning and come back checked."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar

import astropy.units as u
import numpy as np
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.table import Table
from astropy.time import Time, TimeDelta

from echotetra.io.heights import ELLIPSOID, SEA_LEVEL, heights_in, heights_named
from echotetra.io.omissions import NothingLeftError, leave_out, reject
from echotetra.io.source import MAX_CELL_BYTES, MAX_ROWS
from echotetra.io.tables import cells
from echotetra.io.tables.cells import CellError, Cells, as_cells, plain, shown
from echotetra.io.tables.headings import Heading, Layout, is_time_form, recognise
from echotetra.io.tables.metadata import (
    FORMAT_KEY,
    FORMAT_VERSION,
    meta_key,
    plain_meta,
    stated_location,
)
from echotetra.io.tables.times import format_times, is_date_alone, times_in, timescale_named
from echotetra.reduction.station_list import UNMARKED
from echotetra.support.arrays import Bools, Floats, Ints
from echotetra.support.errors import InputError, warn

T = TypeVar("T")
Cause = str | Callable[[int], str]


class Column(NamedTuple):
    heading: str
    load: Callable[[], Any]  # only the columns that are wanted are ever parsed
    unit: str = ""  # or, for times, the scale


class RowError(InputError):
    """The first of the rows that fail one check."""

    rows: Ints
    fault: Callable[[int], InputError]
    harmless: bool  # such rows are left out even without skip_bad


@dataclass(frozen=True)
class Sheet:
    """Rows of observations, stations, chords or elements, not yet understood."""

    layout: Layout
    columns: list[Column]
    lines: Ints  # 0 where the source has no lines
    file: str | None = None
    meta: dict[str, str] = field(default_factory=dict)
    header_line: int | None = None
    decimal_comma: bool = False
    # Columns of coordinates, which an astropy table can hold.
    objects: tuple[SkyCoord | EarthLocation, ...] = ()
    location: EarthLocation | None = None  # of the observer, as a table or its times may say
    places: Ints | None = None  # each row's in the source, once some are left out

    def __post_init__(self) -> None:
        version = self.meta.get(FORMAT_KEY, "1")
        if version not in map(str, range(1, FORMAT_VERSION + 1)):
            raise self.fault(
                f"the file has format version {shown(version)}, and this release reads up to "
                f"{FORMAT_VERSION}: upgrade echotetra"
            )
        if not len(self):
            raise NothingLeftError("the table has no rows", self.file, self.header_line)
        if len(self) > MAX_ROWS:
            raise self.fault(f"the table has more than the limit of {MAX_ROWS} rows")

    @classmethod
    def of_table(cls, table: Table, layout: Layout, file: str | None = None) -> Self:
        columns, objects = [], []
        # Times that have been through pandas, which drops the metadata, all claim to be in UTC.
        has_lost_scale = "timescale" in table.columns and "timescale" not in table.meta
        for name, values in table.columns.items():
            if isinstance(values, SkyCoord | EarthLocation):
                objects.append(values)
            else:
                values = values.to(u.s) if isinstance(values, TimeDelta) else values
                unit = values.scale if isinstance(values, Time) else getattr(values, "unit", None)
                unit = None if has_lost_scale and str(unit) == "utc" else unit
                columns.append(_held(str(name), values, "" if unit is None else str(unit)))
        lines = np.broadcast_to(0, len(table))
        sheet = cls(layout, columns, lines, file, plain_meta(table.meta), objects=tuple(objects))
        return replace(sheet, location=stated_location({**table.meta, **table.columns}))

    @classmethod
    def of_records(
        cls, records: Iterable[tuple[int, Mapping[str, Any]]], layout: Layout, file: str
    ) -> Self:
        """From each line's number and values, which all lines give under the same names."""
        lines: list[int] = []
        values: dict[str, list[Any]] = {}
        for line, record in records:
            lines.append(line)
            for name, value in record.items():
                values.setdefault(name, []).append(value)
        if not lines:
            raise NothingLeftError("no line holds a position", file)
        columns = [_held(name, np.array(column)) for name, column in values.items()]
        return cls(layout, columns, np.array(lines), file)

    def with_column(self, heading: str, values: Any, unit: str = "") -> Self:
        return replace(self, columns=[*self.columns, _held(heading, values, unit)])

    def read(self, understand: Callable[[Self], T]) -> T:
        """``understand(sheet)``, tried again without any rows that it may leave out."""
        sheet = self
        while True:
            try:
                return understand(sheet)
            except RowError as error:
                if len(error.rows) == len(sheet):
                    raise InputError(error.cause, error.file, error.line) from None
                for row in error.rows.tolist():
                    leave_out([error.fault(row)]) if error.harmless else reject(error.fault(row))
                sheet = sheet.only(np.delete(np.arange(len(sheet)), error.rows))

    def only(self, rows: Ints) -> Self:
        def taken(column: Column) -> Column:
            return column._replace(load=lambda: column.load()[rows])

        return replace(
            self,
            columns=[taken(column) for column in self.columns],
            lines=self.lines[rows],
            objects=tuple(column[rows] for column in self.objects),
            location=place if (place := self.location) is None or place.isscalar else place[rows],
            places=rows if self.places is None else self.places[rows],
        )

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self._candidates

    def fault(self, cause: str, row: int | np.integer[Any] | None = None) -> InputError:
        """An error about a row, or about the header."""
        if row is not None and not self.lines[row]:
            place = row if self.places is None else self.places[row]
            return InputError(f"row {place + 1}: {cause}", self.file)
        return InputError(cause, self.file, self.header_line if row is None else self.lines[row])

    def refuse(self, wrong: Bools, cause: Cause, harmless: bool = False) -> None:
        if np.any(wrong):
            raise self._row_error(np.flatnonzero(wrong), cause, harmless)

    def _row_error(self, rows: Ints, cause: Cause, harmless: bool = False) -> RowError:
        def fault(row: int) -> InputError:
            return self.fault(cause if isinstance(cause, str) else cause(row), row)

        first = fault(int(rows[0]))
        error = RowError(first.cause, first.file, first.line)
        error.rows, error.fault, error.harmless = rows, fault, harmless
        return error

    @contextmanager
    def blame(self, column: str = "", row: int | None = None) -> Iterator[None]:
        """Add the file and the line to errors that come without them."""
        try:
            yield
        except CellError as error:
            cause = error.cause
            raise self._row_error(error.rows, lambda k: f"{column} {cause(k)}".strip()) from None
        except InputError as error:
            raise error if error.file else self.fault(error.cause, row) from None

    def complete(self, coordinates: Floats, names: str) -> Bools:
        """Which rows give a position. The others must leave all of it blank."""
        blanks = np.isnan(coordinates).sum(axis=0)
        self.refuse(blanks % 3 > 0, f"one of {names} is blank: give all three, or none")
        return blanks == 0

    def stated(self, key: str) -> str:
        """What holds for the whole table, from a column that repeats it or from the metadata."""
        for column in self.columns:
            # A column named epoch may hold the equinox.
            if meta_key(column.heading, "J2000") != key:
                continue
            with self.blame(key):
                texts = [b""] if isinstance(values := column.load(), Time) else as_cells(values)
            if meta_key(column.heading, first := plain(texts[0])) == key:
                self.refuse(np.not_equal(texts, texts[0]), f"{key} changes: split the table here")
                return first
        return self.meta.get(key, "")

    def require_frame(self, kind: str, *frames: str) -> None:
        if (stated := self.stated("frame") or frames[0]).lower() not in frames:
            raise self.fault(f"{kind} must be in the frame {frames[0]}, not {shown(stated)}")

    def heading(self, name: str) -> Heading:
        return self._choice(name)[0]

    def values(self, name: str) -> Any:
        """A column as its source holds it."""
        with self.blame(name):
            values = self._choice(name)[1].load()
        if np.shape(values) != (len(self),):
            raise self.fault(f"the column {name} must hold one value in each row")
        dtype = getattr(values, "dtype", np.dtype(float))
        if dtype.kind == "O" or (dtype.kind == "S" and dtype.itemsize > MAX_CELL_BYTES):
            texts = np.asarray(values).tolist()
            lengths = np.array([len(v if isinstance(v, bytes) else str(v)) for v in texts])
            self.refuse(
                lengths > MAX_CELL_BYTES,
                f"{name} is longer than the limit of {MAX_CELL_BYTES} bytes",
            )
        return values

    def names(self, name: str) -> Cells:
        """Text, in which a whole number has lost any decimal point that a table gave it."""
        values = self.values(name)
        if getattr(values, "dtype", np.dtype(object)).kind == "f":
            return np.array(
                [b"" if np.isnan(v) else b"%.15g" % v for v in _floats(values).tolist()], np.bytes_
            )
        names = as_cells(values)
        # Printed in a report, an escape character would command the terminal.
        self.refuse(np.strings.find(names, b"\x1b") >= 0, f"{name} holds a control character")
        return names

    def quantity(self, name: str, *units: u.UnitBase, blanks: bool = False) -> u.Quantity:
        """Numbers in the heading's unit, or else the first of ``units``. Blanks become NaN."""
        unit = self._unit(name, *units)
        if units[0].is_equivalent(u.deg):
            return self.angle(name, units[0], blanks=blanks)
        values = self.values(name)
        with self.blame(name):
            if _is_numeric(values):
                numbers = _floats(values)
            else:
                numbers = cells.numbers(as_cells(values), self.decimal_comma, str(unit))
        return u.Quantity(self._finite(name, numbers, blanks), unit, copy=False)

    def angle(
        self,
        name: str,
        default: u.UnitBase | None = u.deg,
        hemispheres: str = "",
        blanks: bool = False,
    ) -> u.Quantity:
        """Decimal or sexagesimal angles. With no ``default``, the latter could be hours."""
        values = self.values(name)
        with self.blame(name):
            if _is_numeric(values):
                angles = cells.decimal_angles(_floats(values))
            else:
                angles = cells.angles(as_cells(values), hemispheres)
        unit, stated = self._unit(name, default or u.deg), bool(self.heading(name).unit)
        numbers = self._finite(name, angles.values, blanks)
        marked = ~np.isnan(angles.marked_deg)
        unmarked = angles.sexagesimal & ~marked
        if default is None and not stated and not np.any(np.abs(numbers[~marked]) > 24):
            self.refuse(
                unmarked,
                lambda row: (
                    f"{name} {self._cell(name, row)} could be hours or degrees: give "
                    f"--ra-unit hour or --ra-unit deg, or head the column '{name} [hour]'"
                ),
            )
        if unit not in (u.deg, u.hourangle):
            self.refuse(unmarked, f"{name} is sexagesimal, but its unit is {unit}")
        if not marked.any():
            return u.Quantity(numbers, unit, copy=False)
        unit_deg = unit.to(u.deg)
        if stated:
            self.refuse(
                marked & ~np.isclose(angles.marked_deg, unit_deg),
                lambda row: f"{name} {self._cell(name, row)} contradicts its column's unit, {unit}",
            )
        elif np.any(angles.marked_deg == 15):
            self.refuse(~marked & ~np.isnan(numbers), f"{name} has no h, unlike other rows")
        return numbers * np.where(marked, angles.marked_deg, unit_deg) * u.deg

    def timescale(self, name: str, override: str | None, default: str = "utc") -> str:
        """The scale that the caller, the column or the table gives a column of times."""
        heading = self.heading(name if name in self else f"{name}_date")
        with self.blame():
            stated = override or heading.timescale or self.stated("timescale")
            return timescale_named(stated or default)

    def heights(self, name: str, override: str | None) -> str:
        """What the caller, the column or the table says that heights are measured from."""
        with self.blame():
            stated = self.heading(name).heights or self.stated("heights")
            heights = heights_named(override or stated or ELLIPSOID)
        if stated and heights_in(stated) != heights:
            warn(str(self.fault(f"--heights {heights} overrides the table's own {stated}")))
        return heights if override or stated else UNMARKED

    def times(self, name: str, timescale: str, dates_alone: bool = True) -> Time:
        """A column of times, joined to a column of dates if it holds only times of day."""
        date = f"{name}_date"
        name = name if name in self else date
        heading, values = self.heading(name), self.values(name)
        if not is_time_form(heading.unit):
            raise self.fault(
                f"the column {shown(heading.text)} is in {shown(heading.unit)}: give dates and "
                "times in UTC or with their offset, or JD or MJD"
            )
        if (zone := self.stated("timezone")).upper().strip("+-:0") not in ("", "UTC", "GMT", "Z"):
            raise self.fault(f"the time zone {shown(zone)} is not applied: give times their offset")
        if _is_numeric(values) and values.dtype.itemsize < 8 and values.dtype.kind == "f":
            raise self.fault(f"{name} is in single precision, which loses minutes")
        if isinstance(values, Time):
            if values.scale == timescale and not values.masked:
                return values
            values = format_times(values)
        texts = as_cells(values)
        self.refuse(texts == b"", f"{name} is blank")
        if self.joins_date(name):
            texts = as_cells(self.values(date)) + b"T" + texts
        if not dates_alone and is_date_alone(texts[0]):
            raise self.fault(f"{shown(plain(texts[0]))} is a date without a time of day", 0)
        with self.blame():
            return times_in(texts, timescale, surely_julian="mjd" in heading.words)

    def joins_date(self, name: str) -> bool:
        """Whether a column holds times of day, whose dates are in another."""
        if f"{name}_date" not in self or isinstance(values := self.values(name), Time):
            return False
        return bool(re.match(rb"\d\d?[: ]\d\d\b", as_cells(values[:1])[0]))

    @cached_property
    def _candidates(self) -> dict[str, list[tuple[Heading, Column]]]:
        by_meaning: dict[str, list[tuple[Heading, Column]]] = {}
        for column in self.columns:
            if heading := recognise(column.heading, self.layout, column.unit):
                by_meaning.setdefault(heading.column, []).append((heading, column))
        return by_meaning

    def _choice(self, name: str) -> tuple[Heading, Column]:
        if name not in self:
            missing = name.removesuffix("_date")
            raise self.fault(f"there is no column for {missing}: {self.layout.needs}")

        def merit(candidate: tuple[Heading, Column]) -> tuple[int, int, bool]:
            heading = candidate[0]
            heights = (ELLIPSOID, None, SEA_LEVEL).index(heading.heights)
            return heights, heading.rank, heading.is_sexagesimal

        best, *others = sorted(self._candidates[name], key=merit)
        if others and merit(others[0]) == merit(best):
            raise self.fault(
                f"both {shown(best[0].text)} and {shown(others[0][0].text)} could be the column "
                f"{name}: keep one, with the whole value in it"
            )
        return best

    def _unit(self, name: str, *units: u.UnitBase) -> u.UnitBase:
        heading = self.heading(name)
        try:
            return heading.unit_like(*units)
        except ValueError as error:
            raise self.fault(str(error)) from None

    def _cell(self, name: str, row: int) -> str:
        return shown(plain(as_cells(self.values(name))[row]))

    def _finite(self, name: str, numbers: Floats, blanks: bool) -> Floats:
        self.refuse(np.abs(numbers) > 1e30, f"{name} is not finite")
        if not blanks:
            self.refuse(np.isnan(numbers), f"{name} is blank")
        return numbers


def _held(heading: str, values: Any, unit: str = "") -> Column:
    return Column(heading, lambda: values, unit)


def _is_numeric(values: Any) -> bool:
    return isinstance(values, np.ndarray) and values.dtype.kind in "fiu"


def _floats(values: Any) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.where(getattr(values, "mask", False), np.nan, np.asarray(values, dtype=float))
