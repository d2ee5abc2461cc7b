"""VOTable, read without expanding an entity or fetching anything."""

import io
import re
from dataclasses import replace
from typing import Any

from echotetra.io.source import MAX_BYTES, MAX_COLUMNS, MAX_ROWS, InputFile, parsing
from echotetra.io.tables.headings import Layout
from echotetra.io.tables.metadata import plain_meta
from echotetra.io.tables.sheet import Sheet

_SYSTEMS = {"eq_fk4": "fk4", "eq_fk5": "fk5"}


def is_votable(file: InputFile) -> bool:
    return file.head.lstrip().startswith("<") and bool(re.search(r"<(\w+:)?VOTABLE\b", file.head))


def read_votable(file: InputFile, layout: Layout) -> Sheet:
    from astropy.io.votable import parse_single_table

    with parsing(file, "a VOTable"):
        meta = _survey(file)
        table = parse_single_table(io.BytesIO(file.content), verify="ignore")
        sheet = Sheet.of_table(table.to_table(use_names_over_ids=True), layout, file.name)
    return replace(sheet, meta=plain_meta(meta))


def _survey(file: InputFile) -> dict[str, str]:
    """The metadata, from a first pass that refuses what astropy's parser would act on."""
    from xml.sax import ContentHandler

    from defusedxml import DefusedXmlException, sax

    meta: dict[str, str] = {}
    sizes = {"rows": 0, "declared rows": 0, "columns": 0, "row bytes": 0}

    class Surveyor(ContentHandler):
        def startElement(self, name: str, attrs: Any) -> None:
            if (tag := name.rpartition(":")[2]) == "TD":
                return
            if tag != "LINK" and any(key.endswith("href") for key in attrs.getNames()):
                raise file.fault("the table's data lie at another address, which is not fetched")
            if tag in ("INFO", "PARAM"):
                meta[attrs.get("name", "")] = attrs.get("value", "")
            elif tag == "COOSYS" and (system := attrs.get("system", "").lower()):
                meta.setdefault("frame", _SYSTEMS.get(system, system))
                meta.setdefault("equinox", attrs.get("equinox", ""))
            elif tag == "TIMESYS":
                meta.setdefault("timescale", attrs.get("timescale", ""))
            if tag in ("FIELD", "PARAM"):
                size = 8
                for length in re.findall(r"\d+", attrs.get("arraysize", "")):
                    size *= int(length)
                sizes["row bytes"] += size
                sizes["columns"] += 1
            sizes["rows"] += tag == "TR"
            sizes["declared rows"] += abs(int(attrs.get("nrows", 0)))

    try:
        sax.parseString(file.content, Surveyor())
    except DefusedXmlException:
        raise file.fault("the XML defines or refers to entities, which are not expanded") from None
    rows = max(sizes["rows"], sizes["declared rows"], 1)
    if (
        rows > MAX_ROWS
        or sizes["columns"] > MAX_COLUMNS
        or rows * sizes["row bytes"] > 4 * MAX_BYTES
    ):
        raise file.fault(
            f"the table is beyond the limits of {MAX_ROWS} rows and {MAX_COLUMNS} columns, or its "
            "cells are too large"
        )
    return meta
