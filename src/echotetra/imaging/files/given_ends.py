"""Streaks whose ends were measured elsewhere, from a table of file names and pixels."""

from functools import partial
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Table

from echotetra.imaging.files.sources import is_path
from echotetra.imaging.one_frame import Job
from echotetra.imaging.streaks.ends import BEYOND_EDGE, End
from echotetra.imaging.streaks.find import Streak
from echotetra.io.omissions import listing_omissions
from echotetra.io.tables.cells import plain
from echotetra.io.tables.formats import open_sheet
from echotetra.io.tables.headings import SATELLITE, Layout
from echotetra.io.tables.sheet import Sheet

_SUFFIXES = (".csv", ".ecsv", ".tsv", ".txt", ".vot")
_IN_ORDER = ("x_start", "y_start", "x_end", "y_end")
_IN_ANY_ORDER = ("x1", "y1", "x2", "y2")
_USUAL_SIGMA_PX = 0.5

ENDS = Layout(
    "ends need file, and x1, y1, x2 and y2 or x_start, y_start, x_end and y_end",
    {
        "file": "file filename frame path image",
        **{name: name for name in _IN_ANY_ORDER},
        **{name: f"{name.replace('_', '')} {name[2:]}{name[0]}" for name in _IN_ORDER},
        "sigma": "sigma error",
        "satellite": SATELLITE,
    },
)


def is_table(source: Any) -> bool:
    return isinstance(source, Table) or (
        is_path(source) and Path(source).suffix.lower() in _SUFFIXES
    )


def jobs_in(source: Any, origin: int, skip_bad: bool) -> list[Job]:
    """One for each frame. Its name counts from the table's folder, if it is found there."""
    with listing_omissions(skip_bad):
        rows = open_sheet(source, ENDS).read(partial(_rows, origin=origin))
    streaks: dict[str, list[Streak]] = {}
    for name, streak in rows:
        streaks.setdefault(name, []).append(streak)
    folder = Path(source).parent if is_path(source) else Path()
    paths = [folder / name if (folder / name).exists() else Path(name) for name in streaks]
    return [Job(path, str(path), ends) for path, ends in zip(paths, streaks.values(), strict=True)]


def _rows(sheet: Sheet, origin: int) -> list[tuple[str, Streak]]:
    in_order = "x_start" in sheet
    names = _IN_ORDER if in_order else _IN_ANY_ORDER
    pixels = np.array([sheet.quantity(name, u.pix, blanks=True).to_value(u.pix) for name in names])
    pixels = pixels.reshape(2, 2, -1) - origin
    blank = np.isnan(pixels)
    sheet.refuse(
        np.any(blank[:, 0] != blank[:, 1], axis=0), "an end needs both x and y, or neither"
    )
    sheet.refuse(blank.all(axis=(0, 1)), "both ends are blank")
    if not in_order:
        sheet.refuse(blank.any(axis=(0, 1)), "an end is blank: name the columns x_start and x_end")
    sheet.refuse(np.all(pixels[0] == pixels[1], axis=0), "the two ends are one point")
    sigma_px = np.full(len(sheet), np.nan)
    if "sigma" in sheet:
        sigma_px = sheet.quantity("sigma", u.pix, blanks=True).to_value(u.pix)
        sheet.refuse(sigma_px <= 0, "sigma must be positive")
    files = sheet.names("file")
    sheet.refuse(files == b"", "file is blank")
    satellites = sheet.names("satellite") if "satellite" in sheet else np.full(len(sheet), b"")

    # A missing end takes the other's place, which keeps every number finite.
    pixels = np.where(blank, pixels[::-1], pixels)
    rows = []
    for k, sigma in enumerate(np.nan_to_num(sigma_px, nan=_USUAL_SIGMA_PX).tolist()):
        first, last = (
            End(x, y, sigma, sigma, BEYOND_EDGE if missing else "")
            for (x, y), missing in zip(pixels[..., k], blank[:, 0, k], strict=True)
        )
        rows.append((plain(files[k]), Streak((first, last), in_order, plain(satellites[k]))))
    return rows
