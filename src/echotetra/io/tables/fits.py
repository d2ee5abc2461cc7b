"""FITS binary tables. FITS holds only ASCII, so other letters are written as in a URL."""

import io
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote_to_bytes

import astropy.units as u
import numpy as np
from astropy.table import Table

from echotetra.io.output.writable import Writable
from echotetra.io.source import MAX_ROWS, InputFile, parsing
from echotetra.io.tables.cells import Cells, as_cells
from echotetra.io.tables.headings import Layout
from echotetra.io.tables.metadata import FORMAT_KEY, plain_meta
from echotetra.io.tables.sheet import Sheet

_UNESCAPED = bytes(range(32, 127)).replace(b"%", b"")
_SIZE_CARD = re.compile(rb"(NAXIS |TFIELDS|NAXIS2) *= *\+?(\d{1,20})")


def is_fits(file: InputFile) -> bool:
    return file.content.startswith(b"SIMPLE  =")


def read_fits(file: InputFile, layout: Layout) -> Sheet:
    # astropy loops over these counts before it looks whether the file is that large.
    for keyword, size in _SIZE_CARD.findall(file.content):
        if int(size) > (limit := MAX_ROWS if keyword == b"NAXIS2" else 999):
            raise file.fault(f"{keyword.decode().strip()} is beyond the limit of {limit}")
    with parsing(file, "a FITS table"):
        options = {"astropy_native": True, "unit_parse_strict": "silent"}
        table = Table.read(io.BytesIO(file.content), format="fits", **options)
        if FORMAT_KEY in plain_meta(table.meta):
            for name in table.colnames:
                if getattr(table[name], "dtype", np.dtype(float)).kind == "S":
                    table[name] = _recoded(as_cells(table[name]), unquote_to_bytes)
            table.meta = {key: _unescaped(value) for key, value in table.meta.items()}
        return Sheet.of_table(table, layout, file.name)


def write_fits(table: Writable, path: Path) -> None:
    from astropy.io import fits

    columns = {
        _escaped(field.name): _recoded(field.values, lambda text: _escaped(text).encode())
        if field.values.dtype.kind == "S" and not field.is_time
        else field.values
        for field in table.fields
    }
    hdu = fits.table_to_hdu(Table(columns, copy=False), character_as_bytes=True)
    for number, field in enumerate(table.fields, 1):
        if field.unit is not None:
            hdu.header[f"TUNIT{number}"] = unit_text(field.unit, "fits")
    for key, value in table.meta.items():
        keyword = "HIERARCH " + re.sub(r"\W", "_", key, flags=re.ASCII)[:40]
        hdu.header[keyword] = _escaped(value) if isinstance(value, str) else value
    hdu.writeto(path, overwrite=True)


def unit_text(unit: Any, standard: str) -> str:
    """A unit as a standard spells it, or as astropy does where that would lose digits."""
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        if u.Unit(text := unit.to_string(standard), format=standard) == unit:
            return str(text)
    return str(unit)


def _escaped(text: str | bytes) -> str:
    return quote(text, _UNESCAPED)


def _unescaped(value: Any) -> Any:
    return unquote_to_bytes(value).decode(errors="replace") if isinstance(value, str) else value


def _recoded(cells: Cells, recode: Any) -> Cells:
    chars = np.ascontiguousarray(cells).view(np.uint8)
    if np.isin(chars, [0, *_UNESCAPED]).all():
        return cells
    distinct, place = np.unique(cells, return_inverse=True)
    return np.array([recode(text) for text in distinct.tolist()], np.bytes_)[place]
