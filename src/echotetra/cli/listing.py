"""Lists of tracks for the reports, in which nothing is cut."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from echotetra.cli import text


def whole_columns(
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
    cells = [*head, *rows]
    lengths = [sorted({len(row[k]) for row in cells}) for k in range(len(headings))]
    gap = 2 if sum(own[-1] + 2 for own in lengths) <= text.WIDTH else 1
    while sum(own[-1] + gap for own in lengths) > text.WIDTH:
        spare = [own for k, own in enumerate(lengths[:left]) if own[-1] > len(titles[k])]
        if not spare:
            break
        max(spare, key=lambda own: own[-1] - own[min(1, len(own) - 1)]).pop()
    labels = [""] * len(head) + list(sections or [""] * (len(cells) - len(head)))
    for row, label, before in zip(cells, labels, ["", *labels], strict=False):
        if label != before:
            yield from text.paragraph(label)
        line, end = "", 0
        for k, (cell, own) in enumerate(zip(row, lengths, strict=True)):
            if cell and len(line) > end:
                yield line
                line = ""
            if cell:
                line = line.ljust(end + gap) + (cell if k < left else cell.rjust(own[-1]))
            end += gap + own[-1]
        yield line


def assumed(assumptions: Mapping[str, str], verbose: bool) -> Iterable[str]:
    """In a sentence, or with ``verbose`` as a list."""
    if verbose:
        return text.assumed(assumptions)
    titles = {key: key.replace("_", " ").replace("timescale", "time scale") for key in assumptions}
    said = "; ".join(f"{titles[key]} {value}" for key, value in assumptions.items())
    return text.paragraph(f"Assumed: {said}.")
