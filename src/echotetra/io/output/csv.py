"""CSV that a spreadsheet opens safely, with units in the header and metadata in comments."""

import re
from pathlib import Path

from echotetra.io.output.writable import Writable
from echotetra.io.tables.delimited import GUARDED_STARTS


def write_csv(table: Writable, path: Path) -> None:
    headings = (f.name if f.unit is None else f"{f.name} [{f.unit}]" for f in table.fields)
    with path.open("w", encoding="utf-8", newline="") as file:
        for key, value in table.meta.items():
            file.write(_comment(f"{key}: {value}"))
        file.write(",".join(map(_guarded, headings)) + "\n")
        file.writelines(table.text_rows(_guarded, ",", "{}\n"))


def quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if re.search('[,;\t"\r\n]|^#', text) else text


def _guarded(text: str) -> str:
    return quoted("'" + text if text.encode().startswith(GUARDED_STARTS) else text)


def _comment(text: str) -> str:
    """A spreadsheet splits comments into cells too."""
    return "# " + re.sub(r'([,;][\s"]*)(?=[=+@-])', r"\1'", text) + "\n"
