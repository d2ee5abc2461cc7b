"""The syntax that CCSDS messages share, KVN and XML alike, with the line of every value."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from echotetra.io.ascii_names import from_ascii
from echotetra.io.lines import numbered_lines, numbers
from echotetra.io.omissions import reject
from echotetra.io.source import InputFile
from echotetra.io.xml import holds_element, is_xml, walk_xml
from echotetra.support.errors import InputError
from echotetra.support.names import is_designator, is_made_up, satellite_key

TIME_SYSTEMS = ("UTC", "TAI", "GPS", "TT", "UT1", "TDB", "TCG", "TCB")

# The standards fix every unit. A file that states another cannot be trusted either way.
_UNITS = {
    **dict.fromkeys(("X", "Y", "Z"), "km"),
    **dict.fromkeys(("X_DOT", "Y_DOT", "Z_DOT"), "km/s"),
    **dict.fromkeys(("INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY"), "deg"),
    **dict.fromkeys(("ANGLE_1", "ANGLE_2", "CORRECTION_ANGLE_1", "CORRECTION_ANGLE_2"), "deg"),
    "MEAN_MOTION": "rev/day",
}
_NO_NAME = ("UNKNOWN", "N/A", "NONE", "TBA", "TBD")
_STATE = ("EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_COVARIANCE = [f"C{row}_{column}" for k, row in enumerate(_STATE[1:], 2) for column in _STATE[1:k]]
_MARKERS = {f"{part}_{end}" for part in ("META", "DATA", "COVARIANCE") for end in ("START", "STOP")}


class Row(NamedTuple):
    """A line of data: an OEM's state, or a TDM's keyword with its time and value."""

    line: int
    keyword: str
    fields: list[str]


@dataclass
class Segment:
    """Values by keyword, and the rows of data that they describe."""

    file: InputFile
    line: int
    values: dict[str, tuple[str, int]] = field(default_factory=dict)
    comments: list[tuple[str, int]] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    covariances: list["Segment"] = field(default_factory=list)  # of an OEM

    def add(self, keyword: str, value: str, line: int) -> None:
        if keyword in self.values and not keyword.startswith("USER_DEFINED"):
            raise self.file.fault(f"{keyword[:40]} is given twice", line)
        if value:
            self.values[keyword] = value, line

    def text(self, keyword: str, default: str | None = None) -> str:
        """A value. Without a default, it must be there."""
        if keyword in self.values:
            return self.values[keyword][0]
        if default is None:
            raise self.fault(keyword, f"{keyword} is missing")
        return default

    def number(self, keyword: str, default: str | None = None) -> float:
        value, _, unit = self.text(keyword, default).partition("[")
        line = self.line_of(keyword)
        _require_unit(self.file, line, keyword, unit.rstrip("]"))
        return numbers(self.file, line, [value], keyword)[0]

    def choice(self, keyword: str, choices: Collection[str], default: str | None = None) -> str:
        value = self.text(keyword, default).upper()
        if value not in choices:
            listed = ", ".join(choices)
            raise self.fault(keyword, f"{keyword} is {value[:40]!r}; only {listed} can be used")
        return value

    def line_of(self, keyword: str) -> int:
        return self.values.get(keyword, ("", self.line))[1]

    def fault(self, keyword: str, cause: str) -> InputError:
        return self.file.fault(cause, self.line_of(keyword) or None)


def is_message(file: InputFile, kind: str) -> bool:
    """Whether a file is, or in XML holds, a message of a kind such as ``"TDM"``."""
    if is_xml(file):
        return holds_element(file, kind.lower())
    return bool(re.search(rf"^[ \t]*CCSDS_{kind}_VERS[ \t]*=", file.head, re.MULTILINE))


def read_segments(file: InputFile, kind: str) -> list[Segment]:
    segments = _read_xml(file, kind) if is_xml(file) else _read_kvn(file, kind)
    if not segments:
        raise file.fault(f"the {kind} holds no data: is it truncated?", _last_line(file))
    return segments


def known_name(name: str) -> str:
    """Empty for the words that stand in for a name."""
    return "" if name.upper() in _NO_NAME else name


def object_names(segment: Segment) -> tuple[str, str]:
    """OBJECT_NAME and OBJECT_ID, where they are known."""
    name = from_ascii(known_name(segment.text("OBJECT_NAME", "")))
    return name, known_name(segment.text("OBJECT_ID", ""))


def object_identity(object_id: str, name: str) -> str:
    """What tells one object from another. Programs fill OBJECT_ID with words such as SatId."""
    key = satellite_key(object_id)
    if key.isdigit() or is_designator(key):
        return key
    return name if is_made_up(name) else f"{key} {satellite_key(name)}"


def _last_line(file: InputFile) -> int:
    return file.text.rstrip().count("\n") + 1


def _require_unit(file: InputFile, line: int, keyword: str, unit: str) -> None:
    if unit and keyword in _UNITS and unit.strip().lower() != _UNITS[keyword]:
        raise file.fault(f"{keyword} must be in {_UNITS[keyword]}, not {unit[:20]!r}", line)


def _read_kvn(file: InputFile, kind: str) -> list[Segment]:
    segments: list[Segment] = []
    marker = ""  # the last one passed; none in a header
    for line, text in numbered_lines(file):
        text = text.strip()
        keyword, equals, value = text.partition("=")
        keyword = keyword.rstrip()
        if text.startswith("COMMENT"):
            if marker:
                segments[-1].comments.append((text.removeprefix("COMMENT").strip(), line))
        elif text in _MARKERS or keyword == f"CCSDS_{kind}_VERS":
            marker = _next_marker(file, line, kind, marker, "" if equals else text)
            if marker == "META_START":
                segments.append(Segment(file, line))
        elif not marker and (equals or not segments):
            continue
        elif marker == "COVARIANCE_START":
            blocks = segments[-1].covariances
            if keyword == "EPOCH" or not blocks:
                blocks.append(Segment(file, line))
            if equals:
                blocks[-1].add(keyword, value.strip(), line)
            else:
                blocks[-1].rows.append(Row(line, "", text.split()))
        elif equals and marker == "META_START":
            segments[-1].add(keyword, value.strip(), line)
        elif equals and marker == "DATA_START":
            segments[-1].rows.append(Row(line, keyword, value.split()))
        elif not equals and marker == "META_STOP" and kind == "OEM":
            segments[-1].rows.append(Row(line, "", text.split()))
        else:
            fault = file.fault(f"this is no line of a CCSDS {kind}, or not in its place", line)
            if marker != "DATA_START":  # it may have changed the meaning of what follows
                raise fault
            reject(fault)
    if kind != "OMM" and "" not in _FOLLOWERS[kind][marker] and segments:
        raise file.fault(f"the {kind} ends within a segment: it is truncated", _last_line(file))
    return segments


# What may follow each marker. The empty one is a header, or the end of the file.
_FOLLOWERS = {
    "OEM": {
        "": ("", "META_START"),
        "META_START": ("META_STOP",),
        "META_STOP": ("META_START", "COVARIANCE_START", ""),
        "COVARIANCE_START": ("COVARIANCE_STOP",),
        "COVARIANCE_STOP": ("META_START", ""),
    },
    "TDM": {
        "": ("", "META_START"),
        "META_START": ("META_STOP",),
        "META_STOP": ("DATA_START",),
        "DATA_START": ("DATA_STOP",),
        "DATA_STOP": ("META_START", ""),
    },
}


def _next_marker(file: InputFile, line: int, kind: str, last: str, marker: str) -> str:
    if kind == "OMM" and not marker:
        return "META_START"  # an OMM has no markers, and is all keywords
    allowed = _FOLLOWERS.get(kind, {}).get(last, ())
    if marker not in allowed:
        expected = " or ".join(filter(None, allowed)) or "a keyword"
        raise file.fault(f"{expected} should come before this line", line)
    return marker


def _read_xml(file: InputFile, kind: str) -> list[Segment]:
    walk_xml(file, collector := _XmlCollector(file, kind))
    return collector.segments


class _XmlCollector:
    """Turns XML elements into the segments that the same message in KVN gives."""

    def __init__(self, file: InputFile, kind: str) -> None:
        self.file, self.root = file, kind.lower()
        self.segments: list[Segment] = []
        self._open: list[str] = []
        self._targets: list[Segment | None] = []  # where values go, within each open element

    def open(self, tag: str, unit: str, line: int) -> None:
        target = self._targets[-1] if self._targets else None
        if tag == "segment" and self.root in self._open:
            self.segments.append(target := Segment(self.file, line))
        elif tag in ("observation", "stateVector") and target:
            target = Segment(self.file, line)
        elif tag == "covarianceMatrix" and target:
            target.covariances.append(target := Segment(self.file, line))
        elif tag == "userDefinedParameters":
            target = None
        elif target:
            _require_unit(self.file, line, tag, unit)
        self._open.append(tag)
        self._targets.append(target)

    def close(self, tag: str, text: str, line: int) -> None:
        self._open.pop()
        if (target := self._targets.pop()) is None:
            return
        if tag == "COMMENT":
            target.comments.append((text, line))
        elif tag == "stateVector":
            self.segments[-1].rows.append(Row(line, "", [target.text(key) for key in _STATE]))
        elif tag == "covarianceMatrix":
            target.rows.append(Row(line, "", [target.text(key, "") for key in _COVARIANCE]))
        elif tag == "observation":
            epoch = target.text("EPOCH")
            measured = ((key, value) for key, (value, _) in target.values.items() if key != "EPOCH")
            self.segments[-1].rows += [Row(line, key, [epoch, value]) for key, value in measured]
        else:
            target.add(tag, text, line)
