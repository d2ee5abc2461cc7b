"""Writing ECSV: astropy's header, and rows as fast as any CSV's."""

import io
from pathlib import Path

import numpy as np
from astropy.table import Column, QTable
from astropy.time import Time

from echotetra.io.output.csv import quoted
from echotetra.io.output.writable import Writable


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
