"""The CCSDS Orbit Ephemeris Message, in KVN or XML."""

import re

import numpy as np

from echotetra.earth.timescales import describe_instant, to_tai_s
from echotetra.io.ccsds import (
    TIME_SYSTEMS,
    Segment,
    is_message,
    is_xml,
    object_names,
    read_segments,
)
from echotetra.io.lines import checked_points, numbers
from echotetra.io.source import InputFile
from echotetra.io.tables.times import parse_times
from echotetra.orbits.arcs import CELESTIAL_AXES, EARTH_FIXED, Arc
from echotetra.orbits.tabulated import Ephemeris
from echotetra.support.arrays import Floats
from echotetra.support.names import satellite_key

# About the Earth's centre, the ICRF's axes are the GCRF.
_SYNONYMS = {"J2000": "EME2000", "TOD_EARTH": "TOD", "TEMEOFDATE": "TEME", "ICRF": "GCRF"}
# Realisations differ by centimetres.
_REALISATION = re.compile(r"(ITRF|ICRF|GCRF)[-_ ]?[0-9]*")


def is_oem(file: InputFile) -> bool:
    return is_message(file, "OEM")


def read_oem(file: InputFile) -> list[Ephemeris]:
    """An ephemeris for each segment. The standard forbids interpolation across segments."""
    segments = read_segments(file, "OEM")
    orbits = []
    for segment in segments:
        arc = _arc(segment)
        name, object_id = object_names(segment)
        orbits.append(Ephemeris("OEM", (name, object_id), satellite_key(object_id or name), [arc]))
    if not is_xml(file):
        _require_whole(segments[-1], arc)
    return orbits


def _arc(segment: Segment) -> Arc:
    file, rows = segment.file, segment.rows
    segment.choice("CENTER_NAME", ["EARTH"])
    axes = _axes(segment)
    if not rows:
        raise file.fault("this segment of the OEM holds no states: is it truncated?", segment.line)
    for row in rows:
        if len(row.fields) not in (7, 10):
            cause = f"an OEM state is a time and 6 or 9 numbers, not {len(row.fields) - 1}"
            raise file.fault(cause, row.line)
    lines = [row.line for row in rows]
    states_km = np.array([numbers(file, row.line, row.fields[1:7], "the state") for row in rows])
    tai_s = _tai_s(segment, [row.fields[0] for row in rows], lines)
    states = 1e3 * np.clip(states_km.T, -1e20, 1e20)
    points = checked_points(file, lines, tai_s, states, np.zeros(len(rows), dtype=bool))
    first_s = _stated_s(segment, "USEABLE_START_TIME", -np.inf)
    return Arc(points, axes, usable_s=(first_s, _stated_s(segment, "USEABLE_STOP_TIME", np.inf)))


def _axes(segment: Segment) -> str:
    name = segment.text("REF_FRAME").upper()
    name = match[1] if (match := _REALISATION.fullmatch(name)) else name
    name = _SYNONYMS.get(name, name)
    if name != EARTH_FIXED and name not in CELESTIAL_AXES:
        known = ", ".join([EARTH_FIXED, "ICRF", *CELESTIAL_AXES])
        raise segment.fault("REF_FRAME", f"REF_FRAME is {name[:40]!r}; only {known} can be used")
    if name in ("TOD", "TEME") and segment.text("REF_FRAME_EPOCH", ""):
        raise segment.fault("REF_FRAME_EPOCH", f"{name} can be used of date, but not of an epoch")
    return name


def _tai_s(segment: Segment, texts: list[str], lines: list[int]) -> Floats:
    system = segment.choice("TIME_SYSTEM", TIME_SYSTEMS)
    return to_tai_s(parse_times(texts, system, segment.file, lines))


def _stated_s(segment: Segment, keyword: str, default: float) -> float:
    text = segment.text(keyword, "")
    return float(_tai_s(segment, [text], [segment.line_of(keyword)])[0]) if text else default


def _require_whole(segment: Segment, arc: Arc) -> None:
    """KVN has no mark for the end of an OEM, so a cut shows only in what is missing."""
    decimals = [
        len(field.partition(".")[2]) for row in segment.rows[-2:] for field in row.fields[4:]
    ]
    if segment.rows[-1].line > segment.file.text.count("\n") and decimals[-1] < min(decimals[:-1]):
        cause = "the last number seems truncated: if it is whole, end its line with a newline"
        raise segment.file.fault(cause, segment.rows[-1].line)
    tai_s, stop_s = arc.points.tai_s, _stated_s(segment, "STOP_TIME", -np.inf)
    step_s = np.diff(tai_s[-2:]).max(initial=1.0)
    if min(stop_s, arc.usable_s[1]) - tai_s[-1] > 0.999 * step_s:
        raise segment.file.fault(
            f"the states end at {describe_instant(tai_s[-1])}, before STOP_TIME: the OEM is "
            "truncated. If you shortened it, change STOP_TIME",
            segment.rows[-1].line,
        )
