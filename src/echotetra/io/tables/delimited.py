"""Tables in text: CSV as programs and spreadsheets save it, and columns aligned with spaces."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from echotetra.io.omissions import reject
from echotetra.io.source import MAX_CELL_BYTES, MAX_CELLS, MAX_COLUMNS, InputFile
from echotetra.io.tables.cells import Cells, shown
from echotetra.io.tables.headings import Layout, is_unit, recognise
from echotetra.io.tables.metadata import FORMAT_KEY, meta_key
from echotetra.io.tables.sheet import Column, Sheet
from echotetra.support.arrays import Ints

Row = tuple[int, list[str]]

# A spreadsheet would run a cell that starts so, or a reader skip it. An apostrophe guards it.
GUARDED_STARTS = (b"=", b"+", b"-", b"@", b"#", b"'")

_WIDE, _NARROW = "  ", " "
_DELIMITERS = (",", ";", "\t", "|", _WIDE, _NARROW)
_HEADER_WITHIN_LINES = 1000
_SEPARATOR = "\x1f"
_META_KEYS = (FORMAT_KEY, "frame", "equinox", "timescale", "timezone", "ellipsoid", "heights")
_META_LINE = re.compile(r'[\s"#]*(\w[\w -]{0,20})[:=](.*)')
_IGNORED_LINE = re.compile(r'\s*#|"#\s|[\s,;|"`=+-]*$')
# A quoted text, a date with its time, or a word with any unit in brackets.
_TOKEN = re.compile(
    r'"([^"]*)"(?!\S)|([\d./-]{8,10} \d\d?:\d\d\S*|\S+(?: [\[(][^\])]{1,30}[\])])?)'
)


class Header(NamedTuple):
    line: int
    text: str
    delimiter: str
    headings: list[str]
    known: frozenset[str]  # the layout's columns that it names


def find_header(file: InputFile, layout: Layout) -> Header | None:
    """The line, and the way to split it, that name most of a layout's columns."""
    candidates: list[tuple[tuple[bool, int, bool], Header]] = []
    for number, line in enumerate(file.head.split("\n")[:_HEADER_WITHIN_LINES], 1):
        # Many programs write the header as a comment.
        text = re.sub(r"^\s*#+", lambda marks: " " * len(marks[0]), line)
        if candidates and text == line and re.search(r"\d[.,]\d.*\d[.,]\d", line):
            break
        for delimiter in (known for known in _DELIMITERS if known in line):
            headings = _split(text, delimiter)
            matches = (recognise(heading, layout) for heading in headings[:MAX_COLUMNS])
            known = frozenset(match.column for match in matches if match)
            if len(known) > 1:
                merit = (text == line and len(known) > 2, len(known), text == line)
                candidates.append((merit, Header(number, text, delimiter, headings, known)))
    return max(candidates, key=lambda candidate: candidate[0])[1] if candidates else None


def read_delimited(
    file: InputFile, layout: Layout, delimiter: str | None = None, guarded: bool = True
) -> Sheet:
    """A table under its header. ``delimiter`` is for formats that declare theirs."""
    if (header := find_header(file, layout)) is None:
        raise file.fault(f"no line names the table's columns: {layout.needs}")
    if len(header.headings) > MAX_COLUMNS:
        raise file.fault(f"the table has more than the limit of {MAX_COLUMNS} columns", header.line)
    stream, meta = io.BytesIO(file.utf8), dict[str, str]()
    for number, line in enumerate(islice(stream, header.line), 1):
        if number < header.line:
            _note_meta(file, meta, number, line.decode(errors="replace"))

    count, start, first_line = len(header.headings), stream.tell(), header.line + 1
    units = [unit.strip("[]() ") for unit in _split(_text(stream.readline()), header.delimiter)]
    if len(units) == count and any(units) and all(map(is_unit, units)):
        start, first_line = stream.tell(), first_line + 1
    else:
        units = [""] * count
    stream.seek(start)

    if count * file.utf8.count(b"\n") > MAX_CELLS:
        raise file.fault(f"the table has more than the limit of {MAX_CELLS} cells")
    aligned = header.delimiter in (_WIDE, _NARROW) and delimiter != _NARROW
    separator = header.delimiter[0]
    if aligned or not (grid := _Grid.of_clean(file.utf8, start, separator, count, first_line)):
        lines = _data_lines(file, meta, header, enumerate(map(_text, stream), first_line))
        rows = _aligned_rows(header, list(lines)) if aligned else _csv_rows(file, lines, separator)
        grid = _Grid.of_rows(file, rows, header)
    columns = [
        Column(heading, partial(grid.column, place, guarded), unit)
        for place, (heading, unit) in enumerate(zip(header.headings, units, strict=True))
    ]
    return Sheet(layout, columns, grid.lines, file.name, meta, header.line, separator == ";")


def _text(line: bytes) -> str:
    return line.decode(errors="replace").removesuffix("\n")


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == _WIDE:
        return [cell.strip('"') for cell in re.split(r"\s{2,}|\t", line.strip())]
    if delimiter == _NARROW:
        return [quoted or word for quoted, word in _TOKEN.findall(line)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _note_meta(file: InputFile, meta: dict[str, str], number: int, line: str) -> None:
    if not (matched := _META_LINE.match(line)):
        return
    value = matched[2].strip(' \t\n",;')
    key = meta_key(matched[1], value)
    if key == "fixed":  # which marks a solver's stations
        meta[key] = value
    elif key in _META_KEYS and meta.setdefault(key, value).lower() != value.lower():
        raise file.fault(f"{key} is stated again, differently: split the file here", number)


def _data_lines(
    file: InputFile, meta: dict[str, str], header: Header, lines: Iterable[tuple[int, str]]
) -> Iterator[tuple[int, str]]:
    """Without comments, rules, empty rows, and the headers of files that were joined."""
    started = False
    for number, line in lines:
        if _IGNORED_LINE.match(line):
            stated = len(meta)
            _note_meta(file, meta, number, line)
            if started and len(meta) > stated and list(meta)[-1] != FORMAT_KEY:
                raise file.fault(f"state the {list(meta)[-1]} above the table's rows", number)
        elif line != header.text:
            started = True
            yield number, line


def _csv_rows(file: InputFile, lines: Iterable[tuple[int, str]], delimiter: str) -> Iterator[Row]:
    taken: list[int] = []  # the lines of the row that is being read

    def texts() -> Iterator[str]:
        for number, line in lines:
            taken.append(number)
            yield (line.strip() if delimiter == _NARROW else line) + "\n"
        if taken:
            raise csv.Error

    try:
        for cells in csv.reader(texts(), delimiter=delimiter, skipinitialspace=True):
            yield taken[0], cells
            taken.clear()
    except csv.Error:
        raise file.fault(
            "a quotation mark is not closed, or a cell is too long", taken[0]
        ) from None


def _aligned_rows(header: Header, lines: list[tuple[int, str]]) -> Iterator[Row]:
    """Cells may hold single spaces, or be empty, where the columns line up."""
    inked = 0  # a bit for each place in the line where any row has a character
    for shape in {re.sub(r"\S", "1", line) for _, line in [(0, header.text), *lines]}:
        inked |= int(re.sub(r"\s", "0", shape)[::-1], 2)
    spans = [slice(*run.span()) for run in re.finditer("1+(?:01+)*", f"{inked:b}"[::-1])]
    lined_up = [header.text[span].strip(' "') for span in spans] == header.headings
    for number, line in lines:
        if lined_up:
            yield number, [line[span].strip(' "') for span in spans]
        elif len(cells := _split(line, _WIDE)) == len(header.headings):
            yield number, cells
        else:
            yield number, _split(line, _NARROW)


class _Grid(NamedTuple):
    """Text in which every row has the same number of cells, and where each cell ends."""

    chars: NDArray[np.uint8]
    cuts: Ints  # a separator before the first cell, and after each
    cells_in_row: int
    lines: Ints

    @classmethod
    def of_clean(
        cls, text: bytes, start: int, delimiter: str, count: int, first_line: int
    ) -> "_Grid | None":
        """Found without a loop over rows, if there are no quotes, comments or faults."""
        stop = len(text)
        while stop > start and text[stop - 1] == ord("\n"):
            stop -= 1
        if text.find(b'"', start) >= 0:
            return None
        chars, cuts = _cut(memoryview(text)[start:stop], delimiter)
        ends_line = chars[cuts] == ord("\n")
        rows = np.count_nonzero(ends_line) - 1
        if len(cuts) != rows * count + 1 or not ends_line[::count].all():
            return None
        first_chars = chars[cuts[:-1:count] + 1]
        headers = text.count(text[text.rfind(b"\n", 0, start - 1) + 1 : start], start, stop)
        if headers or np.isin(first_chars, list(b"# \t,;|=-")).any():
            return None
        return cls(chars, cuts, count, np.arange(first_line, first_line + rows))

    @classmethod
    def of_rows(cls, file: InputFile, rows: Iterable[Row], header: Header) -> "_Grid":
        count = len(header.headings)
        named = max(place for place, heading in enumerate(header.headings, 1) if heading)
        text, lines = bytearray(), []
        for number, cells in rows:
            if len(cells) < named or any(cell.strip() for cell in cells[count:]):
                reject(file.fault(_miscount(cells, header), number))
                continue
            row = _SEPARATOR.join((cells + [""] * (count - len(cells)))[:count]).replace("\n", " ")
            if row.count(_SEPARATOR) != count - 1:
                reject(file.fault("the row holds a control character", number))
                continue
            text += row.encode() + b"\n"
            lines.append(number)
        return cls(*_cut(memoryview(text)[:-1], _SEPARATOR), count, np.array(lines, dtype=int))

    def column(self, place: int, guarded: bool) -> Cells:
        start = self.cuts[place : -1 : self.cells_in_row] + 1
        length = self.cuts[place + 1 :: self.cells_in_row] - start
        length = np.minimum(length, MAX_CELL_BYTES + 1)  # enough for the sheet to refuse it
        width = max(int(length.max()), 2)
        chars = sliding_window_view(self.chars, width)[start]
        chars *= np.arange(width, dtype=np.uint8) < length.astype(np.uint8)[:, None]
        rows = np.flatnonzero((chars[:, 0] == ord("'")) & guarded)
        rows = rows[np.isin(chars[rows, 1], list(b"".join(GUARDED_STARTS)))]
        chars[rows, :-1], chars[rows, -1] = chars[rows, 1:], 0
        return chars.view(f"S{width}").ravel()


def _cut(text: memoryview, delimiter: str) -> tuple[NDArray[np.uint8], Ints]:
    """The text between newlines, padded so that any cell can be gathered, and its separators."""
    chars = np.frombuffer(b"".join([b"\n", text, b"\n", bytes(MAX_CELL_BYTES + 1)]), np.uint8)
    is_cut = chars == ord("\n")
    is_cut |= chars == ord(delimiter)
    return chars, np.flatnonzero(is_cut).astype(np.min_scalar_type(-len(chars) - 1))


def _miscount(cells: list[str], header: Header) -> str:
    if len(cells) < len(header.headings):
        remedy = "is it cut short? Start a comment with #"
    elif header.delimiter == ",":
        remedy = "put quotes round a cell with a comma, or separate the cells with semicolons"
    else:
        remedy = "put quotes round a cell that holds the separator"
    return (
        f"the row that starts with {shown(cells[0] if cells else '')} has {len(cells)} cells, "
        f"and the header {len(header.headings)}: {remedy}"
    )
