"""The CCSDS Orbit Ephemeris Message, in KVN or XML."""

import re

import numpy as np

from echotetra.earth.timescales import describe_instant, to_tai_s
from echotetra.io.ccsds import (
    TIME_SYSTEMS,
    Segment,
    is_message,
    object_identity,
    object_names,
    read_segments,
)
from echotetra.io.lines import checked_points, numbers
from echotetra.io.omissions import one_record, reject
from echotetra.io.source import InputFile
from echotetra.io.tables.times import parse_times, readable_times
from echotetra.io.xml import is_xml
from echotetra.orbits.arcs import CELESTIAL_AXES, EARTH_FIXED, TRUE_POLE, TURNING_AXES, Arc
from echotetra.orbits.covariances import ORBIT_AXES, StateCovariance
from echotetra.orbits.tabulated import Ephemeris
from echotetra.support.errors import InputError, OrbitWarning, warn

# About the Earth's centre, the ICRF's axes are the GCRF.
_SYNONYMS = {"J2000": "EME2000", "TOD_EARTH": "TOD", "TEMEOFDATE": "TEME", "ICRF": "GCRF"}
_SYNONYMS |= dict.fromkeys(("GRC", "EFG", "GTOD", "PEF"), TRUE_POLE)
_SYNONYMS |= dict.fromkeys(("RSW", "RIC", "QSW"), ORBIT_AXES)
# Realisations differ by centimetres.
_REALISATION = re.compile(r"(ITRF|ICRF|GCRF)[-_ ]?[0-9]*")
_TERRESTRIAL = re.compile(r"ITRS|ECE?F|WGS[-_ ]?84|IG[SB][0-9]+")
_CHORD_ERROR = re.compile(r"Relative error of chords = (\d\.\de[+-]\d\d)$")


def is_oem(file: InputFile) -> bool:
    return is_message(file, "OEM")


def read_oem(file: InputFile) -> list[Ephemeris]:
    """An ephemeris for each segment. The standard forbids interpolation across segments."""
    segments = read_segments(file, "OEM")
    orbits = []
    for segment in segments:
        arc = _arc(segment)
        name, object_id = object_names(segment)
        identity = object_identity(object_id, name)
        errors = _chord_error(segment), _covariances(segment, arc.axes)
        orbits.append(Ephemeris("OEM", (name, object_id), identity, [arc], *errors))
    if not is_xml(file):
        _require_whole(segments[-1], arc)
    return orbits


def _chord_error(segment: Segment) -> float | None:
    """As `write_orbits` states it."""
    stated = (_CHORD_ERROR.search(text) for text, _ in segment.comments)
    return next((float(matched[1]) for matched in stated if matched), None)


def _covariances(segment: Segment, axes: str) -> list[list[StateCovariance]]:
    """A list of the segment's, or an empty one. The positions serve even if these cannot."""
    file, blocks, read = segment.file, segment.covariances, []
    if not blocks:
        return []
    try:
        system, lines = segment.choice("TIME_SYSTEM", TIME_SYSTEMS), [each.line for each in blocks]
        time = parse_times([block.text("EPOCH") for block in blocks], system, file, lines)
        for block, tai_s in zip(blocks, to_tai_s(time).tolist(), strict=True):
            fields = [field for row in block.rows for field in row.fields]
            if len(fields) != 21:
                raise file.fault(f"a covariance is 21 numbers, not {len(fields)}", block.line)
            lower = np.zeros((6, 6))
            lower[np.tril_indices(6)] = numbers(file, block.line, fields, "the covariance")
            if (lower.diagonal() < 0).any() or np.abs(lower).max() > 1e20:
                raise file.fault("a variance is negative or impossibly large", block.line)
            own = (
                _axes(block, "COV_REF_FRAME", ORBIT_AXES)
                if "COV_REF_FRAME" in block.values
                else axes
            )
            read.append(StateCovariance(tai_s, own, 1e6 * (lower + np.tril(lower, -1).T)))
    except InputError as error:
        warn(f"{error}. This segment's covariances are not used", OrbitWarning)
        return []
    return [read]


def _arc(segment: Segment) -> Arc:
    file, rows = segment.file, segment.rows
    segment.choice("CENTER_NAME", ["EARTH"])
    axes = _axes(segment, "REF_FRAME")
    if not rows:
        raise file.fault("this segment of the OEM holds no states: is it truncated?", segment.line)
    readable, states_km = [], []
    for row in rows:
        with one_record():
            if len(row.fields) not in (7, 10):
                cause = f"an OEM state is a time and 6 or 9 numbers, not {len(row.fields) - 1}"
                raise file.fault(cause, row.line)
            states_km.append(numbers(file, row.line, row.fields[1:7], "the state"))
            readable.append(row)
    lines, system = (
        np.array([row.line for row in readable]),
        segment.choice("TIME_SYSTEM", TIME_SYSTEMS),
    )
    time, kept = readable_times([row.fields[0] for row in readable], system, file, lines)
    states = 1e3 * np.clip(np.array(states_km)[kept].T, -1e20, 1e20)
    points = checked_points(file, lines[kept], to_tai_s(time), states, np.zeros(len(kept), bool))
    first_s = _stated_s(segment, "USEABLE_START_TIME", -np.inf)
    return Arc(points, axes, usable_s=(first_s, _stated_s(segment, "USEABLE_STOP_TIME", np.inf)))


def _axes(segment: Segment, keyword: str, *further: str) -> str:
    name = segment.text(keyword).upper()
    name = match[1] if (match := _REALISATION.fullmatch(name)) else name
    name = EARTH_FIXED if _TERRESTRIAL.fullmatch(name) else _SYNONYMS.get(name, name)
    if name not in (*TURNING_AXES, *CELESTIAL_AXES, *further):
        known = ", ".join([*TURNING_AXES, "ICRF", *CELESTIAL_AXES, *further])
        raise segment.fault(keyword, f"{keyword} is {name[:40]!r}; only {known} can be used")
    if name in ("TOD", "TEME") and segment.text("REF_FRAME_EPOCH", ""):
        raise segment.fault("REF_FRAME_EPOCH", f"{name} can be used of date, but not of an epoch")
    return name


def _stated_s(segment: Segment, keyword: str, default: float) -> float:
    if not (text := segment.text(keyword, "")):
        return default
    system = segment.choice("TIME_SYSTEM", TIME_SYSTEMS)
    return float(to_tai_s(parse_times([text], system, segment.file, segment.line_of(keyword)))[0])


def _require_whole(segment: Segment, arc: Arc) -> None:
    """KVN has no mark for the end of an OEM, so a cut shows only in what is missing."""
    decimals = [
        len(field.partition(".")[2]) for row in segment.rows[-2:] for field in row.fields[4:]
    ]
    if (
        segment.rows[-1].line > segment.file.text.count("\n")
        and decimals[-1:] < sorted(decimals[:-1])[:1]
    ):
        cause = "the last number seems truncated: if it is whole, end its line with a newline"
        raise segment.file.fault(cause, segment.rows[-1].line)
    tai_s, stop_s = arc.points.tai_s, _stated_s(segment, "STOP_TIME", -np.inf)
    step_s = np.diff(tai_s[-2:]).max(initial=1.0)
    if min(stop_s, arc.usable_s[1]) - tai_s[-1] > 0.999 * step_s:
        reject(
            segment.file.fault(
                f"the states end at {describe_instant(tai_s[-1])}, before STOP_TIME: the OEM is "
                "truncated. If you shortened it, change STOP_TIME",
                segment.rows[-1].line,
            )
        )
