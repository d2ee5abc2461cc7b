"""FITS binary tables. FITS holds only ASCII, so other letters are written as in a URL."""

import io
import re
from typing import Any
from urllib.parse import unquote_to_bytes

import numpy as np
from astropy.table import Table

from echotetra.io.source import MAX_ROWS, InputFile, parsing
from echotetra.io.tables.cells import Cells, as_cells
from echotetra.io.tables.headings import Layout
from echotetra.io.tables.metadata import FORMAT_KEY, plain_meta
from echotetra.io.tables.sheet import Sheet

UNESCAPED = bytes(range(32, 127)).replace(b"%", b"")
_SIZE_CARD = re.compile(rb"(NAXIS |TFIELDS|NAXIS2) *= *\+?(\d{1,20})")
_IMAGE = re.compile(rb"NAXIS   = +[23] ")


def is_fits(file: InputFile) -> bool:
    return file.content.startswith(b"SIMPLE  =")


def read_fits(file: InputFile, layout: Layout) -> Sheet:
    # astropy loops over these counts before it looks whether the file is that large.
    for keyword, size in _SIZE_CARD.findall(file.content):
        if int(size) > (limit := MAX_ROWS if keyword == b"NAXIS2" else 999):
            raise file.fault(f"{keyword.decode().strip()} is beyond the limit of {limit}")
    if not re.search(rb"XTENSION= '(BIN)?TABLE", file.content) and _IMAGE.search(file.content):
        raise file.fault("this is an image, not a table: echotetra measure finds its directions")
    with parsing(file, "a FITS table"):
        options = {"astropy_native": True, "unit_parse_strict": "silent"}
        table = Table.read(io.BytesIO(file.content), format="fits", **options)
        if FORMAT_KEY in plain_meta(table.meta):
            for name in table.colnames:
                if getattr(table[name], "dtype", np.dtype(float)).kind == "S":
                    table[name] = recoded(as_cells(table[name]), unquote_to_bytes)
            table.meta = {key: _unescaped(value) for key, value in table.meta.items()}
        return Sheet.of_table(table, layout, file.name)


def _unescaped(value: Any) -> Any:
    return unquote_to_bytes(value).decode(errors="replace") if isinstance(value, str) else value


def recoded(cells: Cells, recode: Any) -> Cells:
    chars = np.ascontiguousarray(cells).view(np.uint8)
    if np.isin(chars, [0, *UNESCAPED]).all():
        return cells
    distinct, place = np.unique(cells, return_inverse=True)
    return np.array([recode(text) for text in distinct.tolist()], np.bytes_)[place]
