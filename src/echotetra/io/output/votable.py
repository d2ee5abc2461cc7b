"""Writing VOTable."""

import re
from html import escape
from pathlib import Path

from echotetra.io.output.fits import unit_text
from echotetra.io.output.writable import Field, Writable

_DATATYPES = {"f": "double", "i": "long", "u": "long", "b": "boolean", "S": "unicodeChar"}


def write_votable(table: Writable, path: Path) -> None:
    """astropy's writer takes a minute for a million rows."""
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(
            '<?xml version="1.0" encoding="utf-8"?>\n'
            '<VOTABLE version="1.4" xmlns="http://www.ivoa.net/xml/VOTable/v1.3">\n<RESOURCE>\n'
        )
        for key, value in table.meta.items():
            file.write(f'<INFO name="{_escaped(key)}" value="{_escaped(str(value))}"/>\n')
        file.write("<TABLE>\n" + "".join(map(_declaration, table.fields)) + "<DATA><TABLEDATA>\n")
        file.writelines(table.text_rows(_escaped, "</TD><TD>", "<TR><TD>{}</TD></TR>\n"))
        file.write("</TABLEDATA></DATA>\n</TABLE>\n</RESOURCE>\n</VOTABLE>\n")


def _escaped(text: str) -> str:
    return escape(re.sub(r"[\x00-\x1f\ufffe\uffff]", " ", text))


def _declaration(field: Field) -> str:
    attributes = {"name": field.name, "datatype": _DATATYPES[field.values.dtype.kind]}
    if field.values.dtype.kind == "S":
        attributes["arraysize"] = "*"
    if field.is_time:
        attributes |= {"datatype": "char", "xtype": "timestamp"}
    if field.unit is not None:
        attributes["unit"] = unit_text(field.unit, "vounit")
    listed = " ".join(f'{name}="{_escaped(value)}"' for name, value in attributes.items())
    return f"<FIELD {listed}/>\n"
