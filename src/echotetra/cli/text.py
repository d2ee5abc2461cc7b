"""Numbers, tables and paragraphs that fit 80 columns, with nothing cut."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from echotetra.support.notebook import decimals_for as decimals_for

WIDTH = 80
FEW_ROWS = 10


def number(value: Any, decimals: int, sign: str = "") -> str:
    value = float(getattr(value, "value", value))
    return f"{value:{sign}z.{decimals}f}" if np.isfinite(value) else "-"


def error(sigma: Any) -> str:
    return number(sigma, decimals_for(sigma))


def with_error(value: Any, sigma: Any) -> str:
    """Such as ``570123.45 +/- 0.42``. An error of zero is one that is not known."""
    if not float(getattr(sigma, "value", sigma)) > 0:
        return f"{number(value, 3)} +/- unknown"
    return f"{number(value, decimals_for(sigma))} +/- {error(sigma)}"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count} {noun if count == 1 else plural or noun + 's'}"


def paragraph(text: str, indent: str = "", later: str | None = None) -> list[str]:
    later = indent if later is None else later
    return textwrap.wrap(
        text, WIDTH, initial_indent=indent, subsequent_indent=later, break_on_hyphens=False
    )


def few(verbose: bool, most: int = FEW_ROWS) -> slice:
    """The rows of a list that are shown."""
    return slice(None if verbose else most)


def and_more(count: int, shown: slice, option: str = "--verbose") -> Iterator[str]:
    if shown.stop is not None and count > shown.stop:
        yield f"  ... and {count - shown.stop} more, which {option} gives"


def columns(
    headings: Sequence[str],
    rows: Iterable[Sequence[str]],
    left: int = 1,
    sections: Sequence[str] | None = None,
) -> Iterator[str]:
    """A table whose first ``left`` columns are text. A heading may have its unit on a second line.

    If the table is too wide, the longest texts get a line to themselves. ``sections`` gives each
    row a title, which is printed where it changes.
    """
    titles, units = zip(*(heading.partition("\n")[::2] for heading in headings), strict=True)
    head = [titles, units] if any(units) else [titles]
    cells = [*head, *([*row] + [""] * (len(headings) - len(row)) for row in rows)]
    lengths = [sorted({len(row[k]) for row in cells}) for k in range(len(headings))]
    gap = 2 if sum(widths[-1] + 2 for widths in lengths) <= WIDTH else 1
    while sum(widths[-1] + gap for widths in lengths) > WIDTH:
        spare = [widths for k, widths in enumerate(lengths[:left]) if widths[-1] > len(titles[k])]
        if not spare:
            break
        max(spare, key=lambda widths: widths[-1] - widths[min(1, len(widths) - 1)]).pop()
    labels = [""] * len(head) + list(sections or [""] * (len(cells) - len(head)))
    for row, label, before in zip(cells, labels, ["", *labels], strict=False):
        if label != before:
            yield from paragraph(label)
        line, end = "", 0
        for k, (cell, widths) in enumerate(zip(row, lengths, strict=True)):
            if cell and len(line) > end:
                yield line
                line = ""
            if cell:
                line = line.ljust(end + gap) + (cell if k < left else cell.rjust(widths[-1]))
            end += gap + widths[-1]
        yield line
