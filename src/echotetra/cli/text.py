"""Pieces of the reports, which fit 80 columns."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from echotetra.baseline import Difference
from echotetra.cli.output import iso_times, plain, records

WIDTH = 80
MOST_ROWS = 40
_MOST_LEFT_OUT = 4


def number(value: Any, decimals: int, sign: str = "") -> str:
    value = float(getattr(value, "value", value))
    return f"{value:{sign}z.{decimals}f}" if np.isfinite(value) else "-"


def columns(headings: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> Iterator[str]:
    """A table whose first columns are text, and give way if the whole is too wide."""
    cells = [list(headings), *(list(row) + [""] * (len(headings) - len(row)) for row in rows)]
    widths = [max(len(row[k]) for row in cells) for k in range(len(headings))]
    gap = 2 if sum(widths) + 2 * len(widths) <= WIDTH else 1
    while sum(widths) + gap * len(widths) > WIDTH and max(widths[:left], default=0) > 6:
        widths[int(np.argmax([w if w not in (19, 23) else 7 for w in widths[:left]]))] -= 1
    for row in cells:
        fitted = (
            (cell if len(cell) <= width else cell[: width - 1] + "~").ljust(width)
            if k < left
            else cell.rjust(width)
            for k, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        yield "".join(" " * gap + cell for cell in fitted)


def paragraph(text: str, indent: str = "", later: str | None = None) -> list[str]:
    return textwrap.wrap(
        text, WIDTH, initial_indent=indent, subsequent_indent=indent if later is None else later
    )


def and_more(count: int, option: str, shown: int = MOST_ROWS) -> Iterator[str]:
    if count > shown:
        yield f"  ... and {count - shown} more, which {option} and --json give"


def assumed(assumptions: Mapping[str, str]) -> Iterator[str]:
    yield "Assumed"
    for key, value in assumptions.items():
        title = key.replace("_", " ").replace("timescale", "time scale")
        yield from paragraph(value, f"  {title:<17}", " " * 19)


def corrections(table: QTable) -> Iterator[str]:
    if len(table):
        yield from ("", "Corrections applied")
        rows = (
            (name.replace("_", " "), number(rms, 3), number(largest, 3), number(shift, 2))
            for name, rms, largest, shift in table.iterrows()
        )
        yield from columns(("", "rms [arcsec]", "largest [arcsec]", "rms at satellite [m]"), rows)


def left_out(table: QTable, verbose: bool = True) -> Iterator[str]:
    """What a result does without, and why. Things that share a reason share a paragraph."""
    groups: dict[tuple[str, str], list[str]] = {}
    for kind, name, reason in table.iterrows():
        groups.setdefault((kind, reason), []).append(name)
    most = None if verbose else _MOST_LEFT_OUT
    if groups:
        yield from ("", "Left out")
    for (kind, reason), names in list(groups.items())[:most]:
        plural = "es" if kind == "pass" else "s"
        which = f"{kind.capitalize()}{plural * (len(names) > 1)} {', '.join(names[:most])}"
        if more := len(names) - len(names[:most]):
            which += f" and {more} more"
        yield from paragraph(f"{which}: {reason}.", "  ", "    ")
    if most and len(groups) > most:
        yield "  ... and more, which --verbose and --json give"


def rejected(table: QTable, chords: QTable | None = None) -> Iterator[str]:
    """Every direction and chord that was left out, however many."""
    if len(table):
        yield from ("", f"Directions left out: {len(table)}")
        residuals = (number(value, 1) for value in table["residual"].to_value(u.arcsec))
        cells = (
            iso_times(table["time"], 3),
            table["station"],
            table["satellite"],
            table["status"],
            residuals,
        )
        yield from columns(
            ("time", "station", "satellite", "as", "off [arcsec]"), zip(*cells, strict=True), 4
        )
    if chords is not None and len(chords):
        yield from ("", f"Chords left out: {len(chords)}")
        lengths = (number(value, 3) for value in chords["length"].to_value(u.km))
        rows = zip(iso_times(chords["start"]), iso_times(chords["end"]), lengths, strict=True)
        yield from columns(("start", "end", "length [km]"), rows, 2)


def rejected_data(table: QTable) -> list[dict[str, Any]]:
    return records(table["time", "station", "satellite", "residual", "status"])


def difference_data(difference: Difference | None) -> dict[str, Any] | None:
    if difference is None:
        return None
    return {
        "vector": plain(difference.vector.xyz),
        "distance": plain(difference.length),
        "length": plain(difference.length_difference),
        "sigmas": plain(difference.sigmas),
        "significance": plain(difference.significance),
    }
