"""A table reduced to what every format can hold: text, numbers, units and simple metadata."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import Table
from astropy.time import Time
from numpy.typing import NDArray

from echotetra.earth.timescales import from_tai_s, to_tai_s
from echotetra.io.tables.cells import as_cells
from echotetra.io.tables.metadata import FORMAT_KEY, FORMAT_VERSION
from echotetra.io.tables.times import format_times
from echotetra.io.versions import VERSION_KEYS
from echotetra.support.arrays import chunks
from echotetra.support.errors import InputError
from echotetra.support.progress import progress


class Field(NamedTuple):
    name: str
    values: NDArray[Any]  # text is UTF-8
    unit: Any = None
    is_time: bool = False


class Writable(NamedTuple):
    fields: list[Field]
    meta: dict[str, Any]
    arrays: dict[str, Any]  # metadata that only GeoJSON uses

    @classmethod
    def of_table(cls, table: Table) -> "Writable":
        """All times take the scale of the first, which the metadata name."""
        arrays = {}
        if np.shape(covariance := table.meta.get("covariance")) == (len(table), 3) * 2:
            arrays["covariance"] = u.Quantity(covariance, u.m**2).value
        meta = {FORMAT_KEY: FORMAT_VERSION, **VERSION_KEYS} | {
            str(key): _simple(value)
            for key, value in table.meta.items()
            if value is not None and key not in arrays
        }
        fields, scale = [], None
        for name, column in table.columns.items():
            if np.ndim(column) != 1 or not isinstance(column, Time | np.ndarray):
                raise InputError(f"the column {name} must hold one number, text or time in a row")
            if isinstance(column, Time):
                meta["timescale"] = scale = scale or column.scale
                time = column if column.scale == scale else from_tai_s(to_tai_s(column), scale)
                fields.append(Field(name, format_times(time), is_time=True))
                continue
            values = np.asarray(column)
            if values.dtype.kind not in "fiub":
                values = as_cells(column)
            elif np.any(mask := getattr(column, "mask", False)):
                values = np.where(mask, np.nan, values)
            unit = getattr(column, "unit", None)
            fields.append(Field(name, values, unit if unit is not None and str(unit) else None))
        if not fields:
            raise InputError("the table has no columns")
        return cls(fields, meta, arrays)

    def text_rows(self, escape: Callable[[str], str], between: str, row: str) -> Iterator[str]:
        """The rows in blocks. Floats keep every digit, and a missing one is left blank."""
        before, after = row.split("{}")
        for rows in progress(list(chunks(len(self.fields[0].values))), "Writing"):
            columns = [_texts(field, rows, escape) for field in self.fields]
            if columns[0]:
                lines = map(between.join, zip(*columns, strict=True))
                yield before + (after + before).join(lines) + after


def _simple(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int) or (isinstance(value, float) and np.isfinite(value)):
        return value
    return " ".join(str(value).split())


def _texts(field: Field, rows: slice, escape: Callable[[str], str]) -> list[str]:
    values = field.values[rows]
    listed = values.tolist()
    if field.is_time:
        return list(map(bytes.decode, listed))
    if values.dtype.kind == "S":
        escaped = {text: escape(text.decode(errors="replace")) for text in set(listed)}
        return list(map(escaped.__getitem__, listed))
    texts = list(map(repr, listed))
    for row in np.flatnonzero(np.isnan(values)):
        texts[row] = ""
    return texts
