"""A table's format, told by its content."""

from collections.abc import Sequence
from typing import Any, TypeAlias

from astropy.table import Table

from echotetra.io.source import InputFile, Readable, open_input
from echotetra.io.tables.delimited import find_header, read_delimited
from echotetra.io.tables.ecsv import is_ecsv, read_ecsv
from echotetra.io.tables.fits import is_fits, read_fits
from echotetra.io.tables.headings import Layout
from echotetra.io.tables.sheet import Sheet
from echotetra.io.tables.votable import is_votable, read_votable
from echotetra.io.unread import refuse_by_name
from echotetra.io.xml import is_xml
from echotetra.support.errors import InputError

TableSource: TypeAlias = Readable | InputFile | Table


def opened(source: TableSource) -> InputFile | Table:
    if is_data_frame(source):
        frame: Any = source
        return Table.from_pandas(frame, index=frame.index.name not in (None, *frame.columns))
    return source if isinstance(source, InputFile | Table) else open_input(source)


def is_data_frame(source: object) -> bool:
    """Known by its attributes, so that pandas need not be installed."""
    return hasattr(source, "to_records") and hasattr(source, "columns")


def is_plain_text(source: InputFile | Table) -> bool:
    """Whether this is a file that does not announce one of astropy's table formats."""
    return isinstance(source, InputFile) and not (
        is_fits(source) or is_ecsv(source) or is_votable(source)
    )


def open_sheet(source: TableSource, layout: Layout) -> Sheet:
    if isinstance(source := opened(source), Table):
        return Sheet.of_table(source, layout)
    if is_fits(source):
        return read_fits(source, layout)
    if is_ecsv(source):
        return read_ecsv(source, layout)
    if is_votable(source):
        return read_votable(source, layout)
    # A format may be known by its first line, although its columns look like a table's.
    refuse_by_name(source, first_line_only=True)
    if (header := find_header(source, layout)) is None or len(header.known) < 3:
        refuse_by_name(source)
    if is_xml(source):
        raise source.fault("the file is XML or HTML, but no format that is read here")
    return read_delimited(source, layout)


def listed(sources: Sequence[Any], kind: str) -> list[Any]:
    """Sources that were given one by one, or in lists."""
    sources = [
        source
        for each in sources
        for source in (each if isinstance(each, list | tuple) else [each])
    ]
    if not sources:
        raise InputError(f"give at least one file or table of {kind}")
    return list(sources)
