"""Writing observations as a CCSDS Tracking Data Message (503.0-B-2), in KVN."""

import textwrap
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from echotetra.frames import FRAMES, WEATHER_UNITS
from echotetra.io.ascii_names import as_ascii
from echotetra.io.ccsds import known_name
from echotetra.io.tables.times import format_times
from echotetra.io.versions import MADE_BY
from echotetra.observations import Observations
from echotetra.support.arrays import Ints, changes, run_bounds
from echotetra.support.checks import location_xyz, require
from echotetra.support.errors import InputError

# What TDM has no keyword for goes into lines like "COMMENT ECHOTETRA sigma_arcsec = 0.5".
NOTE = "ECHOTETRA"
FORMAT_VERSION = "1"
# Keyword, unit, and the least and most that can be right.
WEATHER_KEYWORDS = {
    "pressure": ("PRESSURE", u.hPa, 0, 1200),
    "temperature": ("TEMPERATURE", u.K, 170, 350),
    "relative_humidity": ("RHUMIDITY", u.percent, 0, 100),
}

_REFERENCE_FRAMES = {"icrs": "ICRF", "gcrs": "ICRF", "tete": "TOD_EARTH", "altaz": None}
# TDM holds one number for each aberration, so the constant stands for it: 20.5″ and 0.32″.
_ANNUAL, _DIURNAL = (
    "CORRECTION_ABERRATION_YEARLY = 0.0056932",
    "CORRECTION_ABERRATION_DIURNAL = 0.0000889",
)
_ABERRATIONS = {"apparent": [_ANNUAL], "topocentric": [_ANNUAL, _DIURNAL]}
_LONGEST_NAME = 238  # a line holds 254 characters


def format_tdm(observations: Observations) -> str:
    """The text of a TDM with a segment for each station, satellite and frame."""
    require(observations, Observations, "observations")
    if len(observations) == 0:
        raise InputError("a TDM needs at least one observation")
    rows, order = observations.inner.rows, observations.inner.track_order
    # A keyword or a note applies to all of a segment, so rows that lack one go into another.
    keys = [
        *np.isnan(rows.directions.weather),
        np.isnan(rows.sigma_arcsec),
        rows.directions.frame,
        np.isnan(rows.pattern_sigma_arcsec),
        rows.satellite,
        rows.station,
    ]
    order = order[np.lexsort([key[order] for key in keys])]
    lines = [
        "CCSDS_TDM_VERS = 2.0",
        f"COMMENT {MADE_BY}. Names are percent-encoded UTF-8.",
        f"CREATION_DATE = {datetime.now(UTC):%Y-%m-%dT%H:%M:%S}",
        "ORIGINATOR = ECHOTETRA",
    ]
    in_order = bool(np.all(np.diff(order) > 0))
    for first, last in zip(*run_bounds(changes(*(key[order] for key in keys))), strict=True):
        lines += _segment(observations[order[first:last]], None if in_order else order[first:last])
    return "\n".join(lines) + "\n"


def _segment(track: Observations, places: Ints | None) -> Iterator[str]:
    times = format_times(track.time).astype(str).tolist()
    given = track.inner.rows.directions
    yield from ("META_START", *_notes(track, places), *_metadata(track, times), "META_STOP")
    columns = {"ANGLE_1": given.lon_deg, "ANGLE_2": given.lat_deg}
    for name, values in track.inner.weather().items():
        if name in WEATHER_KEYWORDS:
            keyword, unit, _, _ = WEATHER_KEYWORDS[name]
            columns[keyword] = values.to_value(unit, u.temperature())
    yield "DATA_START"
    for time, values in zip(times, np.transpose(list(columns.values())).tolist(), strict=True):
        for keyword, value in zip(columns, values, strict=True):
            yield f"{keyword} = {time} {_number(value)}"
    yield "DATA_STOP"


def _metadata(track: Observations, times: list[str]) -> Iterator[str]:
    frame = FRAMES[track.inner.rows.directions.frame[0]]
    if frame.axes not in _REFERENCE_FRAMES:
        raise InputError(
            f"a TDM cannot hold directions in {frame.name}, only in "
            f"{', '.join(_REFERENCE_FRAMES)}: write ECSV instead"
        )
    yield f"TIME_SYSTEM = {track.time.scale.upper()}"
    yield f"START_TIME = {times[0]}"
    yield f"STOP_TIME = {times[-1]}"
    yield f"PARTICIPANT_1 = {_participant(track.station[0])}"
    yield f"PARTICIPANT_2 = {_participant(track.satellite[0]) or 'UNKNOWN'}"
    yield from ("MODE = SEQUENTIAL", "PATH = 2,1", "TIMETAG_REF = RECEIVE")
    if reference := _REFERENCE_FRAMES[frame.axes]:
        yield from ("ANGLE_TYPE = RADEC", f"REFERENCE_FRAME = {reference}")
    else:
        yield "ANGLE_TYPE = AZEL"
    if frame.meaning in _ABERRATIONS:
        yield from (*_ABERRATIONS[frame.meaning], "CORRECTIONS_APPLIED = YES")


def _notes(track: Observations, places: Ints | None) -> Iterator[str]:
    rows, location = track.inner.rows, track.inner.locations.get(track.station[0])
    columns: dict[str, NDArray[Any] | None] = {
        "sigma_arcsec": rows.sigma_arcsec,
        "time_sigma_s": rows.time_sigma_s if rows.time_sigma_s.any() else None,
        "clock_sigma_s": rows.clock_sigma_s if rows.clock_sigma_s.any() else None,
        "clock_offset_sigma_s": offset_s if (offset_s := rows.clock_offset_sigma_s).any() else None,
        "pattern_sigma_arcsec": rows.pattern_sigma_arcsec,
        "wavelength_micron": rows.directions.weather[list(WEATHER_UNITS).index("obswl")],
        "station_xyz_m": None if location is None else location_xyz(location, "location"),
        "row": places,
    }
    yield f"COMMENT {NOTE} format = {FORMAT_VERSION}"
    for name, values in columns.items():
        if values is not None and not np.isnan(values[0]):
            listed = values[:1] if np.all(values == values[0]) else values
            text = " ".join(map(repr, listed.tolist()))
            for line in textwrap.wrap(text, 200, break_on_hyphens=False):
                yield f"COMMENT {NOTE} {name} = {line}"


def _participant(name: str) -> str:
    """KVN is ASCII, and brackets would read as a unit."""
    encoded = as_ascii(name)
    if name and not known_name(name):
        encoded = f"%{ord(name[0]):02X}{encoded[1:]}"
    if len(encoded) > _LONGEST_NAME:
        raise InputError(f"the name {name[:20]!r}... is too long for a TDM")
    return encoded


def _number(value: float) -> str:
    """At most the 16 digits that the standard allows."""
    text = f"{value:.13f}".rstrip("0")
    return text + "0" if text.endswith(".") else text
