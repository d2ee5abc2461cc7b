"""Writing FITS binary tables, with letters outside ASCII as in a URL."""

import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

import astropy.units as u
from astropy.table import Table

from echotetra.io.output.writable import Writable
from echotetra.io.tables.fits import UNESCAPED, recoded


def write_fits(table: Writable, path: Path) -> None:
    from astropy.io import fits

    columns = {
        _escaped(field.name): recoded(field.values, lambda text: _escaped(text).encode())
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
    return quote(text, UNESCAPED)
