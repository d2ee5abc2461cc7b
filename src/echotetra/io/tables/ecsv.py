"""ECSV. astropy handles the header; the rows take the faster way of any CSV."""

import re
from dataclasses import replace
from typing import Any

from astropy.table import QTable

from echotetra.io.source import InputFile, parsing
from echotetra.io.tables.delimited import read_delimited
from echotetra.io.tables.headings import Layout
from echotetra.io.tables.metadata import plain_meta, stated_location
from echotetra.io.tables.sheet import Sheet


def is_ecsv(file: InputFile) -> bool:
    return file.head.lstrip().startswith("# %ECSV")


def read_ecsv(file: InputFile, layout: Layout) -> Sheet:
    from astropy.table.meta import get_header_from_yaml

    comments = re.findall(r"(?m)^#(?!#) ?(.*)", re.split(r"\n(?=[^#\n])", file.head.lstrip())[0])
    with parsing(file, "ECSV"):
        header = get_header_from_yaml(comments[1:])
        meta = dict(header.get("meta", {}))
        units = {column["name"]: column.get("unit", "") for column in header["datatype"]}
        for name, mixin in meta.get("__serialized_columns__", {}).items():
            if _is_iso_time(mixin):
                units[name] = mixin["scale"]
            elif not (name in units and "unit" in mixin):
                table = QTable.read(file.text.split("\n"), format="ascii.ecsv")
                return Sheet.of_table(table, layout, file.name)
        units = {name: unit for name, unit in units.items() if isinstance(unit, str)}
    sheet = read_delimited(file, layout, header.get("delimiter", " "), guarded=False)
    columns = [column._replace(unit=units.get(column.heading, "")) for column in sheet.columns]
    return replace(sheet, columns=columns, meta=plain_meta(meta), location=stated_location(meta))


def _is_iso_time(mixin: Any) -> bool:
    return mixin.get("format") in ("iso", "isot") and "value" in mixin and "location" not in mixin
