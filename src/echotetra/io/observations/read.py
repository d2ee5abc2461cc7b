"""Observations from files in any of the formats, told apart by their content."""

import unicodedata
from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Table

from echotetra.frames import WEATHER_UNITS
from echotetra.io.heights import ELLIPSOID, SEA_LEVEL, heights_named
from echotetra.io.observations import ades, gfe, iod, mpc, score, tdm
from echotetra.io.observations.exposures import TO_MID_EXPOSURE
from echotetra.io.observations.frame_names import frame_named
from echotetra.io.observations.provenance import with_source_notes
from echotetra.io.observations.table import (
    OBSERVATIONS,
    ReadOptions,
    impossible_weather,
    observations_in,
)
from echotetra.io.omissions import leave_out, listing_omissions
from echotetra.io.source import MAX_ROWS, MAX_STATIONS, InputFile, Readable
from echotetra.io.tables.cells import shown
from echotetra.io.tables.formats import is_plain_text, listed, open_sheet, opened
from echotetra.io.tables.times import timescale_named
from echotetra.io.unread import refuse_by_name
from echotetra.observations import Observations, with_inner
from echotetra.reduction.station_list import UNMARKED
from echotetra.support.arrays import Bools, Ints, changes, run_bounds, run_numbers
from echotetra.support.checks import require_choice
from echotetra.support.errors import InputError
from echotetra.support.names import is_provisional
from echotetra.support.vectors import from_spherical, norm

# A stray direction also makes a track jump away and back, but hardly more often than this.
_BLUNDER_SHARE = 0.05
_RA_UNITS = {"deg": u.deg, "hour": u.hourangle, "hourangle": u.hourangle, "h": u.hourangle}


def read_observations(
    *sources: Readable | Table | list[Readable | Table],
    frame: str | None = None,
    timescale: str | None = None,
    ra_unit: str | u.UnitBase | None = None,
    station: str | None = None,
    pressure: u.Quantity | None = None,
    temperature: u.Quantity | None = None,
    tag: str | None = None,
    heights: str | None = None,
    skip_bad: bool = False,
) -> Observations:
    """Read observations from tables, IOD, MPC, ADES, SCORE, fireball or TDM files.

    The formats can be mixed; see :ref:`formats`. Rows that repeat exactly are kept once. A blank
    direction, and two directions for one instant, are left out with a warning.

    Parameters
    ----------
    *sources : path, stream, text or `~astropy.table.Table`
        One or more, or lists of them. Angles are in degrees unless a file says otherwise.
    frame, timescale : str, optional
        These override what the files say. Where nothing is said, they are ICRS and UTC.
    ra_unit : {"deg", "hour"}, optional
        Of right ascensions whose column states no unit.
    station : str, optional
        For tables with no such column. By default the file's name without its extension.
    pressure, temperature : `~astropy.units.Quantity`, optional
        In place of any in the files. With a pressure, azimuth and altitude count as refracted.
    tag : {"start", "middle", "end"}, optional
        Which instant of the exposure a table's times mean. By default the start for ``DATE-OBS``
        or ``MJD-OBS`` beside an exposure time, and otherwise the middle.
    heights : {"ellipsoid", "sea-level"}, optional
        What the heights of stations in the files are measured from, in place of each format's
        own convention.
    skip_bad : bool
        Whether to leave out records that cannot be read. A warning lists them.

    Returns
    -------
    `Observations`

    Raises
    ------
    InputError
        With the file, the line and the cause, for what cannot be read or is ambiguous.

    Examples
    --------
    >>> from echotetra import read_observations
    >>> report = '''Last night from the roof:
    ... 87001 23 901A   9871 G 20240310154600000 17 15 0555401+055350 18 S
    ... 87001 23 901A   9871 G 20240310154610000 17 15 0603216+073403 18 S'''
    >>> read_observations(report)
    <Observations: 2 directions, 1 station, 1 satellite; j2000, utc>
    """
    if ra_unit is not None and str(ra_unit).lower() not in _RA_UNITS:
        raise InputError(f"--ra-unit must be deg or hour, not {shown(str(ra_unit))}")
    if tag is not None:
        require_choice(tag, tuple(TO_MID_EXPOSURE), "tag")
    heights = None if heights is None else heights_named(heights)
    settings = ReadOptions(
        None if frame is None else frame_named(frame),
        None if timescale is None else timescale_named(timescale),
        _RA_UNITS.get(str(ra_unit).lower()),
        None if station is None else str(station),
        tag,
        heights,
    )
    weather = _checked_weather(pressure=pressure, temperature=temperature)
    with listing_omissions(skip_bad):
        parts = [_read(opened(source), settings) for source in listed(sources, "observations")]
        observations = parts[0] if len(parts) == 1 else Observations.concatenate(parts)
        if len(observations) > MAX_ROWS or len(observations.inner.stations) > MAX_STATIONS:
            raise InputError(f"the limits are {MAX_ROWS} observations and {MAX_STATIONS} stations")
        _require_one_spelling(observations)
        return _without_repeats(_with_weather(observations, weather) if weather else observations)


def _read(source: InputFile | Table, settings: ReadOptions) -> Observations:
    # Only a plain table leaves the unit of right ascension open.
    in_degrees, heights = replace(settings, ra_unit=u.deg), settings.heights or ELLIPSOID
    if is_plain_text(source):
        # stvid's JSON holds IOD lines.
        if source.head.lstrip().startswith("{"):
            refuse_by_name(source)
        if tdm.is_tdm(source):
            return tdm.read_tdm(
                source, settings.frame, settings.timescale, settings.station, settings.tag
            )
        if ades.is_ades(source):
            sheet = ades.read_ades(source, settings.heights)
            return with_source_notes(observations_in(sheet, in_degrees), heights=heights)
        if iod.is_iod(source):
            return observations_in(iod.read_iod(source), in_degrees)
        if mpc.is_mpc(source):
            return observations_in(mpc.read_mpc(source, settings.heights), in_degrees)
    sheet = open_sheet(source, OBSERVATIONS)
    if gfe.is_gfe(sheet):
        observations = observations_in(gfe.completed(sheet, settings), in_degrees)
        return with_source_notes(observations, heights=settings.heights or SEA_LEVEL)
    if score.is_score(sheet):
        observations = observations_in(score.completed(sheet, settings), in_degrees)
        return with_source_notes(observations, heights=settings.heights or UNMARKED)
    is_open = any(name in sheet and not sheet.heading(name).unit for name in ("ra", "ha"))
    return with_source_notes(observations_in(sheet, settings), took_ra_unit=is_open)


def _without_repeats(observations: Observations) -> Observations:
    """Exact repeats are kept once. Of two directions for one instant, neither can be trusted."""
    inner = observations.inner
    order, clash = inner.distinct_rows
    if len(order) == len(observations) and not clash.any():
        return observations
    lost = order[clash & ~_may_be_several_satellites(observations, order, clash)]
    if len(lost) == len(order):
        raise inner.error_at(lost[-1], inner.clash_at(lost[-1]))
    leave_out(inner.error_at(row, inner.clash_at(row)) for row in lost)
    return observations[np.setdiff1d(order, lost)]


def _may_be_several_satellites(observations: Observations, order: Ints, clash: Bools) -> Bools:
    """Which of the sorted rows are unnamed, and of a camera that sees several objects at once."""
    inner = observations.inner
    if not clash.any():
        return clash
    rows = inner.rows[order]
    is_unnamed = np.array([is_provisional(name) for name in inner.satellites])[rows.satellite]
    series = run_numbers(changes(rows.station, rows.satellite))
    # They then clash in frame after frame,
    instant = run_numbers(changes(series, rows.tai_s))
    stretch = run_numbers(changes(series, clash))
    first, end = run_bounds(changes(stretch))
    is_lasting = (instant[end - 1] > instant[first])[stretch]
    # or, where a rolling shutter gives each its own time, take turns from row to row.
    ray = from_spherical(*np.radians([rows.directions.lon_deg, rows.directions.lat_deg]))
    jumps_back = norm(ray[:, 2:] - ray[:, :-2]) < norm(ray[:, 1:-1] - ray[:, :-2]) / 2
    jumps_back &= ~(clash[2:] | clash[1:-1] | clash[:-2])
    jumps = np.bincount(series[2:][jumps_back], minlength=series[-1] + 1)
    is_crowded = jumps > np.maximum(_BLUNDER_SHARE * np.bincount(series), 2)
    return is_unnamed & (is_lasting | is_crowded[series])


def _require_one_spelling(observations: Observations) -> None:
    """Riga and RIGA would be solved as two stations."""
    spellings: dict[str, str] = {}
    for code, name in enumerate(observations.inner.stations):
        key = " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        if (earlier := spellings.setdefault(key, name)) != name:
            raise observations.inner.error_at(
                np.argmax(observations.inner.rows.station == code),
                f"the stations {shown(earlier)} and {shown(name)} look like one: spell them alike",
            )


def _checked_weather(**given: Any) -> dict[str, float]:
    checked = {}
    for name, value in given.items():
        if value is None:
            continue
        unit = WEATHER_UNITS[name]
        try:
            checked[name] = float(value.to_value(unit, u.temperature()))
        except (AttributeError, TypeError, u.UnitsError):
            raise InputError(f"{name} must be one value with a unit such as {unit}") from None
        wrong, cause = impossible_weather(name, np.array(checked[name]))
        if wrong or np.isnan(checked[name]):
            raise InputError(f"--{cause}")
    return checked


def _with_weather(observations: Observations, given: dict[str, float]) -> Observations:
    directions = observations.inner.rows.directions
    weather = directions.weather.copy()
    for name, value in given.items():
        weather[list(WEATHER_UNITS).index(name)] = value
    rows = observations.inner.rows.replace(directions=directions.replace(weather=weather))
    return with_inner(observations, rows=rows)
