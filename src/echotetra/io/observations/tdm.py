"""Reading angles from the CCSDS Tracking Data Message, in KVN or XML."""

import re
from typing import Any
from urllib.parse import unquote

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.time import Time

from echotetra.earth.timescales import from_tai_s, to_tai_s
from echotetra.frames import FRAME_CODES, WEATHER_UNITS, require_on_ground
from echotetra.io.ccsds import TIME_SYSTEMS, Row, Segment, is_message, known_name, read_segments
from echotetra.io.lines import numbers
from echotetra.io.observations.frame_names import frame_named, held_as, to_held_frame
from echotetra.io.observations.provenance import traced
from echotetra.io.output.tdm import FORMAT_VERSION, NOTE, WEATHER_KEYWORDS
from echotetra.io.source import InputFile
from echotetra.io.tables.times import parse_times, timescale_named
from echotetra.observations import Observations, with_inner
from echotetra.support.arrays import Floats, Ints
from echotetra.support.checks import location_at, size_in
from echotetra.support.errors import InputError, ReductionWarning, warn

# Plate solutions are made on ICRS stars whatever the label, so EME2000 gets no frame bias.
_CATALOGUE_AXES = re.compile("(ICRF|GCRF)[0-9]?|ICRS|EME2000|J2000")
_DATE_AXES = ("TOD", "TOD_EARTH")
_INTEGRATED = ("DOPPLER", "RECEIVE_FREQ", "RECEIVE_PHASE")
_TO_MID_EXPOSURE = {"START": 0.5, "MIDDLE": 0.0, "END": -0.5}


def is_tdm(file: InputFile) -> bool:
    return is_message(file, "TDM")


def read_tdm(
    file: InputFile, frame: str | None = None, timescale: str | None = None
) -> Observations:
    """The RADEC and AZEL angles of every segment. ``frame`` and ``timescale`` override the file."""
    frame = None if frame is None else frame_named(frame)
    parts, places, skipped = [], [], []
    for segment in read_segments(file, "TDM"):
        if not any(row.keyword in ("ANGLE_1", "ANGLE_2") for row in segment.rows):
            continue
        if segment.text("ANGLE_TYPE").upper() not in ("RADEC", "AZEL"):
            skipped.append(segment)
            continue
        notes = _notes(segment)
        parts.append(_read_segment(segment, notes, frame, timescale))
        places.append(_noted(segment, notes, "row", len(parts[-1])))
    for segment in skipped:
        cause = f"angles of type {segment.text('ANGLE_TYPE')[:20]} cannot be read"
        fault = segment.fault("ANGLE_TYPE", f"{cause}, only RADEC and AZEL")
        if not parts:
            raise fault
        warn(f"{fault}, so that segment is left out")
    if not parts:
        raise file.fault("the TDM holds no angles")
    place = np.concatenate(places)
    observations = Observations.concatenate(parts)
    return observations if np.isnan(place).any() else observations[np.argsort(place, kind="stable")]


def _read_segment(
    segment: Segment, notes: dict[str, Row], frame: str | None, timescale: str | None
) -> Observations:
    scale = timescale_named(timescale or segment.choice("TIME_SYSTEM", TIME_SYSTEMS))
    time, lines, lon_deg, lat_deg = _angles(segment, scale)
    index, station, satellite = _participants(segment)
    if notes:
        station, satellite = unquote(station), unquote(satellite)
    weather = _weather(segment, scale, to_tai_s(time))
    if shift_s := _to_arrival_s(segment, index):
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
    _warn_of_clock(segment)
    sigma, time_sigma, obswl = (
        _noted(segment, notes, name, len(lines))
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
        if "clock_sigma_s" in notes:
            shared = _noted(segment, notes, "clock_sigma_s", len(lines)) * u.s
            shared_s = size_in(shared, u.s, "clock_sigma_s", zero=True)
            rows = observations.inner.rows.replace(clock_sigma_s=shared_s)
            observations = with_inner(observations, rows=rows)
        if "station_xyz_m" in notes:
            xyz_m = _noted(segment, notes, "station_xyz_m", 3)
            require_on_ground(np.clip(xyz_m, -1e20, 1e20), "the station")
            observations = with_inner(observations, locations={station: location_at(xyz_m)})
    except InputError as error:
        raise segment.file.fault(error.cause, segment.line) from None
    return traced(observations, segment.file.name, lines, frame, scale)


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


def _series(segment: Segment, keyword: str, scale: str) -> tuple[Time, Ints, Floats]:
    """One keyword's times, lines and values, in order of time and without exact repeats."""
    file, rows = segment.file, [row for row in segment.rows if row.keyword == keyword]
    for row in rows:
        if len(row.fields) != 2 and row.fields[2:] != ["[deg]"]:
            raise file.fault(f"{keyword} needs a time and one number", row.line)
    lines = np.array([row.line for row in rows])
    values = np.array([numbers(file, row.line, row.fields[1:2], keyword)[0] for row in rows])
    time = parse_times([row.fields[0] for row in rows], scale, file, lines)
    _, first, slot = np.unique(to_tai_s(time), return_index=True, return_inverse=True)
    for line in lines[values != values[first][slot]][:1]:
        raise file.fault(f"{keyword} has two different values for one time", line)
    return time[first], lines[first], values[first]


def _angles(segment: Segment, scale: str) -> tuple[Time, Ints, Floats, Floats]:
    """Times, lines, and both angles in degrees with any corrections that are still to be added."""
    file, keywords = segment.file, {row.keyword for row in segment.rows}
    if not keywords >= {"ANGLE_1", "ANGLE_2"}:
        raise file.fault("this segment needs both ANGLE_1 and ANGLE_2", segment.line)
    time, lines, lon_deg = _series(segment, "ANGLE_1", scale)
    other_time, other_lines, lat_deg = _series(segment, "ANGLE_2", scale)
    first_s, second_s = to_tai_s(time), to_tai_s(other_time)
    for line in [*lines[~np.isin(first_s, second_s)], *other_lines[~np.isin(second_s, first_s)]]:
        raise file.fault("ANGLE_1 and ANGLE_2 must come in pairs, but this one is alone", line)
    lon_deg += _correction(segment, "CORRECTION_ANGLE_1", "NO")
    lat_deg += _correction(segment, "CORRECTION_ANGLE_2", "NO")
    for line in lines[np.abs(lon_deg) > 361][:1]:
        raise file.fault("ANGLE_1 must lie between −180° and 360°", line)
    for line in other_lines[np.abs(lat_deg) > 90][:1]:
        raise file.fault("ANGLE_2 must lie between −90° and 90°", line)
    return time, lines, lon_deg, lat_deg


def _correction(segment: Segment, keyword: str, applied: str) -> float:
    """A correction's value if CORRECTIONS_APPLIED is as given, or else zero."""
    value = segment.number(keyword, "0")
    if abs(value) > 1e12:
        raise segment.fault(keyword, f"{keyword} is too large")
    return value if value and segment.choice("CORRECTIONS_APPLIED", ("YES", "NO")) == applied else 0


def _participants(segment: Segment) -> tuple[str, str, str]:
    """The station's number and name, and the satellite: the last two on the signal's path."""
    path = [index.strip() for index in segment.text("PATH").split(",")]
    if len(path) < 2 or path[-1] == path[-2] or not all(map(str.isdigit, path)):
        raise segment.fault("PATH", "PATH must end with the satellite and the station, as in 2,1")
    satellite, station = (segment.text(f"PARTICIPANT_{index}") for index in path[-2:])
    return path[-1], station, known_name(satellite)


def _to_arrival_s(segment: Segment, station_index: str) -> float:
    """From a time tag to when the light reached the station."""
    if segment.choice("TIMETAG_REF", ("RECEIVE", "TRANSMIT"), "RECEIVE") == "TRANSMIT":
        cause = (
            "the angles are tagged with the time of transmission, but that of reception is needed"
        )
        raise segment.fault("TIMETAG_REF", cause)
    shift_s = -segment.number(f"RECEIVE_DELAY_{station_index}", "0")
    # Beside Doppler data, the interval is theirs. Otherwise it can only be the exposure.
    if not any(row.keyword.startswith(_INTEGRATED) for row in segment.rows):
        share = _TO_MID_EXPOSURE[segment.choice("INTEGRATION_REF", _TO_MID_EXPOSURE, "MIDDLE")]
        shift_s += share * segment.number("INTEGRATION_INTERVAL", "0")
    if abs(shift_s) > 3600:
        raise segment.file.fault("the delay or integration interval is over an hour", segment.line)
    return shift_s


def _warn_of_clock(segment: Segment) -> None:
    """Producers differ on what these mean for optical data, so the user must judge."""
    unused = [row.keyword for row in segment.rows if row.keyword.startswith("CLOCK_")]
    if _correction(segment, "CORRECTION_RECEIVE", "NO"):
        unused.append("CORRECTION_RECEIVE")
    if unused:
        fault = segment.fault(unused[0], f"{unused[0][:20]} is not applied to the angles' times")
        warn(str(fault), ReductionWarning)


def _frame(segment: Segment) -> str:
    annual, diurnal = (
        _correction(segment, f"CORRECTION_ABERRATION_{kind}", "YES")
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


def _weather(segment: Segment, scale: str, tai_s: Floats) -> dict[str, Any]:
    """The segment's weather records, interpolated to the angles' times."""
    weather, present = {}, {row.keyword for row in segment.rows}
    for name, (keyword, unit, least, most) in WEATHER_KEYWORDS.items():
        if keyword in present:
            time, lines, values = _series(segment, keyword, scale)
            for line in lines[(values < least) | (values > most)][:1]:
                raise segment.file.fault(f"{keyword} must be {least} to {most} {unit}", line)
            at_angles = np.interp(tai_s, to_tai_s(time), values) * unit
            weather[name] = at_angles.to(WEATHER_UNITS[name], u.temperature())
    return weather


def _notes(segment: Segment) -> dict[str, Row]:
    """What `format_tdm` put in comments, by name."""
    notes: dict[str, Row] = {}
    for text, line in segment.comments:
        if found := re.fullmatch(rf"{NOTE} (\w+) =(.*)", text):
            notes.setdefault(found[1], Row(line, found[1], [])).fields.extend(found[2].split())
    if "format" in notes and notes["format"].fields != [FORMAT_VERSION]:
        raise segment.file.fault("a newer echotetra wrote this: upgrade", notes["format"].line)
    return notes


def _noted(segment: Segment, notes: dict[str, Row], name: str, count: int) -> Floats:
    """A note's value for each of ``count`` rows; NaN if there is no such note."""
    if name not in notes:
        return np.full(count, np.nan)
    line, _, fields = notes[name]
    if len(fields) not in (1, count):
        raise segment.file.fault(f"{name} has {len(fields)} values, but needs 1 or {count}", line)
    return np.broadcast_to(numbers(segment.file, line, fields, name), count)
