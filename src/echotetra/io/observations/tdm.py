"""Reading angles from the CCSDS Tracking Data Message, in KVN or XML."""

import re
from typing import Any
from urllib.parse import unquote

import astropy.units as u
import numpy as np
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.time import Time

from echotetra.earth.timescales import from_tai_s, to_tai_s
from echotetra.frames import FRAME_CODES, require_on_ground
from echotetra.io.ccsds import Row, Segment, is_message, known_name, read_segments
from echotetra.io.lines import numbers
from echotetra.io.observations.exposures import TO_MID_EXPOSURE
from echotetra.io.observations.frame_names import frame_named, held_as, to_held_frame
from echotetra.io.observations.provenance import traced, with_source_notes
from echotetra.io.observations.table import ReadOptions
from echotetra.io.observations.tdm_series import (
    angles,
    correction,
    participants,
    timescale_of,
    warn_of_unused,
    weather_at,
)
from echotetra.io.omissions import NothingLeftError
from echotetra.io.output.tdm import FORMAT_VERSION, NOTE
from echotetra.io.source import InputFile
from echotetra.observations import Observations, with_inner
from echotetra.support.arrays import Floats, Ints
from echotetra.support.checks import location_at, size_in
from echotetra.support.errors import InputError, ReductionWarning, warn

# Plate solutions are made on ICRS stars whatever the label, so EME2000 gets no frame bias.
_CATALOGUE_AXES = re.compile("(ICRF|GCRF)[0-9]?|ICRS|EME2000|J2000")
_DATE_AXES = ("TOD", "TOD_EARTH")
_INTEGRATED = ("DOPPLER", "RECEIVE_FREQ", "RECEIVE_PHASE")
# A catalogue number or a designator. Stations' numbers have at most four digits.
_DESIGNATOR = re.compile(r"(\d\d|\d{4}-)\d{3}[A-Z]{1,3}")
_SATELLITE = re.compile(rf"\d{{5,9}}|{_DESIGNATOR.pattern}")


def is_tdm(file: InputFile) -> bool:
    return is_message(file, "TDM")


def read_tdm(
    file: InputFile,
    frame: str | None = None,
    timescale: str | None = None,
    station: str | None = None,
    tag: str | None = None,
) -> Observations:
    """The RADEC and AZEL angles of every segment. The arguments override the file."""
    settings = ReadOptions(frame and frame_named(frame), timescale, station=station, tag=tag)
    parts, places, skipped = [], [], []
    segments = read_segments(file, "TDM")
    others = [segment for segment in segments if not _has_angles(segment)]
    for segment in filter(_has_angles, segments):
        if segment.text("ANGLE_TYPE").upper() not in ("RADEC", "AZEL"):
            skipped.append(segment)
            continue
        notes = _notes(segment)
        parts.append(_read_segment(segment, others, notes, settings))
        places.append(_noted(segment, notes, "row", parts[-1].inner.rows.line))
    for segment in segments:
        warn_of_unused(segment)
    for segment in skipped:
        cause = f"angles of type {segment.text('ANGLE_TYPE')[:20]} cannot be read"
        fault = segment.fault("ANGLE_TYPE", f"{cause}, only RADEC and AZEL")
        if not parts:
            raise fault
        warn(f"{fault}, so that segment is left out")
    if not any(map(len, parts)):
        raise NothingLeftError("the TDM holds no angles", file.name)
    place = np.concatenate(places)
    observations = Observations.concatenate(parts)
    return observations if np.isnan(place).any() else observations[np.argsort(place, kind="stable")]


def _has_angles(segment: Segment) -> bool:
    return any(row.keyword in ("ANGLE_1", "ANGLE_2") for row in segment.rows)


def _read_segment(
    segment: Segment, others: list[Segment], notes: dict[str, Row], settings: ReadOptions
) -> Observations:
    frame, scale = settings.frame, timescale_of(segment, settings.timescale)
    time, lines, lon_deg, lat_deg = angles(segment, scale)
    index, station, satellite = _participants(segment, settings.station, is_ours=bool(notes))
    at_station = [other for other in others if station in participants(other).values()]
    weather = weather_at(segment, at_station, settings.timescale, to_tai_s(time))
    if notes:
        station, satellite = unquote(station), unquote(satellite)
    if shift_s := _to_arrival_s(segment, index, settings.tag):
        time = from_tai_s(to_tai_s(time) + shift_s, time.scale)
    is_azel = segment.text("ANGLE_TYPE").upper() == "AZEL"
    if frame is not None and is_azel != (frame == "altaz"):
        raise segment.fault("ANGLE_TYPE", f"these angles are not of the kind that {frame} has")
    if frame is None:
        frame = "altaz" if is_azel else _frame(segment)
        if is_azel and "pressure" not in weather and not notes:
            cause = (
                "AZEL without PRESSURE counts as free of refraction unless a pressure is given. "
                "Say --frame altaz to confirm"
            )
            warn(str(segment.fault("ANGLE_TYPE", cause)), ReductionWarning)
    sigma, time_sigma, obswl = (
        _noted(segment, notes, name, lines)
        for name in ("sigma_arcsec", "time_sigma_s", "wavelength_micron")
    )
    if "wavelength_micron" in notes:
        weather["obswl"] = obswl * u.micron
    try:
        observations = _observations(lon_deg, lat_deg, frame, time, station, satellite, weather)
        observations = observations.with_errors(
            sigma * u.arcsec if "sigma_arcsec" in notes else None,
            time_sigma * u.s if "time_sigma_s" in notes else None,
        )
        for name in notes.keys() & {
            "clock_sigma_s",
            "clock_offset_sigma_s",
            "pattern_sigma_arcsec",
        }:
            sizes = size_in(_noted(segment, notes, name, lines) * u.one, u.one, name, zero=True)
            rows = observations.inner.rows.replace(**{name: sizes})
            observations = with_inner(observations, rows=rows)
        if "station_xyz_m" in notes:
            place = _noted_place(segment, notes["station_xyz_m"])
            observations = with_inner(observations, locations={station: place})
    except InputError as error:
        raise segment.file.fault(error.cause, segment.line) from None
    observations = traced(observations, segment.file.name, lines, frame, scale)
    is_plain = notes or station == settings.station or _DESIGNATOR.fullmatch(satellite)
    return with_source_notes(observations, roles_are_open=not is_plain)


def _observations(
    lon_deg: Floats,
    lat_deg: Floats,
    frame: str,
    time: Time,
    station: str,
    satellite: str,
    weather: dict[str, Any],
) -> Observations:
    lon_deg, lat_deg = to_held_frame(frame, lon_deg, lat_deg, time)
    # The frame is set afterwards, as a SkyCoord cannot be topocentric without a location.
    sky = SkyCoord(lon_deg * u.deg, lat_deg * u.deg, **weather)
    observations = Observations(sky, time, station=station, satellite=satellite)
    rows, code = observations.inner.rows, np.full(len(time), FRAME_CODES[held_as(frame)], np.int8)
    return with_inner(
        observations, rows=rows.replace(directions=rows.directions.replace(frame=code))
    )


def _participants(segment: Segment, station: str | None, is_ours: bool) -> tuple[str, str, str]:
    """The station's number and name, and the satellite: the last two on the signal's path."""
    stated = segment.text("PATH", "") or _plain_path(segment, station)
    path = [index.strip() for index in stated.split(",")]
    if len(path) < 2 or path[-1] == path[-2] or not all(map(str.isdigit, path)):
        raise segment.fault("PATH", "PATH must end with the satellite and the station, as in 2,1")
    sender, receiver = (segment.text(f"PARTICIPANT_{index}") for index in path[-2:])
    if len(path) == 2 and not is_ours and _is_tracker_first(segment, sender, receiver, station):
        return path[0], sender, known_name(receiver)
    return path[-1], receiver, known_name(sender)


def _is_tracker_first(segment: Segment, first: str, last: str, station: str | None) -> bool:
    """The standard's path follows the light, but some programs write it from the station."""
    if station in (first, last):
        return station == first
    if _may_be_station(last) or not _may_be_station(first):
        return False
    if last.isdigit():
        cause = (
            f"PATH makes {last} the station, but that looks like a catalogue number, so {first} is "
            f"taken as the station. If that is wrong, name {last} with --station"
        )
        warn(str(segment.file.fault(cause)))
    return True


def _may_be_station(name: str) -> bool:
    return bool(known_name(name)) and not _SATELLITE.fullmatch(name)


def _plain_path(segment: Segment, station: str | None) -> str:
    """The path that a segment leaves out, if just one of two participants can be the station."""
    names = participants(segment)
    stations = [index for index, name in names.items() if name == station] or [
        index for index, name in names.items() if _may_be_station(name)
    ]
    if len(names) != 2 or len(stations) != 1:
        cause = (
            "PATH is missing, so it is not clear which participant is the station: give --station"
        )
        raise segment.fault("PATH", cause)
    return f"{(names.keys() - stations).pop()},{stations[0]}"


def _to_arrival_s(segment: Segment, station_index: str, tag: str | None) -> float:
    """From a time tag to when the light reached the station."""
    if segment.choice("TIMETAG_REF", ("RECEIVE", "TRANSMIT"), "RECEIVE") == "TRANSMIT":
        cause = (
            "the angles are tagged with the time of transmission, but that of reception is needed"
        )
        raise segment.fault("TIMETAG_REF", cause)
    shift_s = -segment.number(f"RECEIVE_DELAY_{station_index}", "0")
    # Beside Doppler data, the interval is theirs. Otherwise it can only be the exposure.
    if not any(row.keyword.startswith(_INTEGRATED) for row in segment.rows):
        stated = segment.choice("INTEGRATION_REF", ("START", "MIDDLE", "END"), "MIDDLE").lower()
        needed = None if tag in ("start", "end") else "0"
        shift_s += TO_MID_EXPOSURE[tag or stated] * segment.number("INTEGRATION_INTERVAL", needed)
    if abs(shift_s) > 3600:
        raise segment.file.fault("the delay or integration interval is over an hour", segment.line)
    return shift_s


def _frame(segment: Segment) -> str:
    annual, diurnal = (
        correction(segment, f"CORRECTION_ABERRATION_{kind}", "YES")
        for kind in ("YEARLY", "DIURNAL")
    )
    axes = segment.text("REFERENCE_FRAME", "ICRF").upper()
    catalogue = _CATALOGUE_AXES.fullmatch(axes)
    if annual and (catalogue or axes in _DATE_AXES):
        return ("gcrs" if catalogue else "tete") + ("-topocentric" if diurnal else "")
    if catalogue and not diurnal:
        return "icrs"
    if catalogue:
        cause = "diurnal aberration is applied, but not annual: name the frame with --frame"
    elif axes in _DATE_AXES:
        cause = f"{axes} does not say whether aberration is in: if it is, say --frame tete"
    else:
        cause = f"REFERENCE_FRAME is {axes[:40]!r}, not ICRF, EME2000 or TOD: name it with --frame"
    raise segment.fault("REFERENCE_FRAME", cause)


def _notes(segment: Segment) -> dict[str, Row]:
    """What `format_tdm` put in comments, by name."""
    notes: dict[str, Row] = {}
    for text, line in segment.comments:
        if matched := re.fullmatch(rf"{NOTE} (\w+) =(.*)", text):
            notes.setdefault(matched[1], Row(line, matched[1], [])).fields.extend(
                matched[2].split()
            )
    if "format" in notes and notes["format"].fields != [FORMAT_VERSION]:
        raise segment.file.fault("a newer echotetra wrote this: upgrade", notes["format"].line)
    return notes


def _noted(segment: Segment, notes: dict[str, Row], name: str, lines: Ints) -> Floats:
    """A note's value for the angles on these lines; NaN if there is no such note."""
    if name not in notes:
        return np.full(len(lines), np.nan)
    line, _, fields = notes[name]
    written = [row.line for row in segment.rows if row.keyword == "ANGLE_1"]
    if len(fields) not in (1, len(written)):
        cause = f"{name} has {len(fields)} values, but needs 1 or {len(written)}"
        raise segment.file.fault(cause, line)
    values = np.broadcast_to(numbers(segment.file, line, fields, name), len(written))
    return values[np.searchsorted(written, lines)]


def _noted_place(segment: Segment, note: Row) -> EarthLocation:
    if len(note.fields) != 3:
        raise segment.file.fault(f"{note.keyword} needs 3 values", note.line)
    xyz_m = np.array(numbers(segment.file, note.line, note.fields, note.keyword))
    require_on_ground(np.clip(xyz_m, -1e20, 1e20), "the station")
    return location_at(xyz_m)
