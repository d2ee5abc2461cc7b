"""ECSV. astropy handles the header; the rows take the faster way of any CSV."""

import io
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Column, QTable
from astropy.time import Time

from echotetra.io.output.csv import quoted
from echotetra.io.output.writable import Writable
from echotetra.io.source import InputFile, parsing
from echotetra.io.tables.delimited import read_delimited
from echotetra.io.tables.headings import Layout
from echotetra.io.tables.metadata import plain_meta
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
    return replace(sheet, columns=columns, meta=plain_meta(meta))


def write_ecsv(table: Writable, path: Path) -> None:
    # With no row at all, astropy would declare the times as numbers.
    sample = QTable(meta=table.meta)
    for field in table.fields:
        if field.is_time:
            sample[field.name] = Time(["2000-01-01"], format="isot", scale=table.meta["timescale"])
        else:
            dtype = str if field.values.dtype.kind == "S" else field.values.dtype
            sample[field.name] = Column(np.ones(1, dtype), unit=field.unit)
    text = io.StringIO()
    sample.write(text, format="ascii.ecsv", delimiter=",")
    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(line + "\n" for line in text.getvalue().splitlines()[:-1])
        file.writelines(table.text_rows(quoted, ",", "{}\n"))


def _is_iso_time(mixin: Any) -> bool:
    return mixin.get("format") in ("iso", "isot") and "value" in mixin
