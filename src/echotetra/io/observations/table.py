"""Observations from a table. The readers of line formats end here too."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.coordinates import (
    EarthLocation,
    SkyCoord,
    UnitSphericalRepresentation,
)
from astropy.time import Time

from echotetra import frames
from echotetra.frames import ANGLE_COLUMNS, FRAME_CODES, WEATHER_UNITS, Directions
from echotetra.io.observations.exposures import at_mid_exposure
from echotetra.io.observations.frame_names import frame_named, held_as, to_held_frame, with_equinox
from echotetra.io.observations.provenance import traced
from echotetra.io.source import MAX_STATIONS, UNNAMED
from echotetra.io.tables.cells import as_cells, plain_numbers
from echotetra.io.tables.headings import SATELLITE, Layout
from echotetra.io.tables.sheet import Sheet
from echotetra.io.tables.times import format_times, times_in
from echotetra.observations import Observations, with_inner
from echotetra.support.arrays import Floats, Ints
from echotetra.support.checks import location_at
from echotetra.support.names import encode_names

OBSERVATIONS = Layout(
    "observations need time, and ra and dec or az and alt",
    {
        "time": "time datetime obstime timestamp utc utctime ut ut1 tai dateavg mjdavg timeobs "
        "mjd mjdobs jd epoch observationtime",
        "time_date": "date dateobs obsdate utcdate",
        "station": "station stationname stationid site sitename siteid stn observatory obscode "
        "camera cameraid sensor observer",
        "satellite": SATELLITE,
        "ra": "ra rightascension alpha α raj2000 satelliterightascension ra0",
        "dec": "dec declination decl de delta δ decj2000 dej2000 satellitedeclination dec0",
        "az": "az azimuth azim azi",
        "alt": "alt=altitude=el=elev=elevation",
        "ha": "ha hourangle",
        "lon": "lon",
        "lat": "lat",
        "frame": "frame",
        "sigma": "sigma σ error err uncertainty",
        "ra_sigma": "rasigma sigmara raerr errra raerror rmsra",
        "dec_sigma": "decsigma sigmadec decerr errdec decerror rmsdec",
        "exposure": "exptime exposure exposuretime",
        "time_sigma": "timesigma sigmatime sigmat timeerror timeerr timeuncertainty "
        "observationtimeuncertainty",
        "clock_sigma": "clocksigma unctime",
        "clock_offset_sigma": "clockoffsetsigma",
        "pattern_sigma": "patternsigma",
        "pressure": "pressure",
        "temperature": "temperature",
        "relative_humidity": "relativehumidity humidity",
        "obswl": "obswl wavelength",
        **{f"station_{axis}": f"station{axis}" for axis in "xyz"},
    },
)
# What the weather can be at a telescope, in WEATHER_UNITS. A pressure of 0 means no refraction.
_WEATHER_RANGES = {
    "pressure": (300, 1100),
    "temperature": (-90, 60),
    "relative_humidity": (0, 1),
    "obswl": (0.1, 1e6),
}
_USUAL_EQUINOX = {"icrs": "j2000", "fk5": "j2000", "fk4": "b1950"}
_EQUATORIAL = ("ra", "dec")
_BLANK = "the direction is blank"


@dataclass(frozen=True)
class ReadOptions:
    """What the caller says of the observations, checked already."""

    frame: str | None = None
    timescale: str | None = None
    ra_unit: u.UnitBase | None = None
    station: str | None = None
    tag: str | None = None
    heights: str | None = None


def observations_in(sheet: Sheet, settings: ReadOptions) -> Observations:
    return sheet.read(partial(_observations, settings=settings))


def _observations(sheet: Sheet, settings: ReadOptions) -> Observations:
    sky = next((column for column in sheet.objects if isinstance(column, SkyCoord)), None)
    if sky is not None:
        sheet.refuse(frames.is_blank(sky), _BLANK, harmless=True)
    # Before all else, as a row without a direction may lack more.
    stated = _stated_angles(sheet, settings, sky) if sky is None or settings.frame else None
    timed = "time" in sheet or "time_date" in sheet
    if sky is not None and not timed and (time := frames.stated(sky, "obstime")) is not None:
        sheet = sheet.with_column("time", np.broadcast_to(time, len(sheet)), time.scale)
    timescale = sheet.timescale("time", settings.timescale)
    time = sheet.times("time", timescale, dates_alone=False)
    station = _stations(sheet, settings.station)
    satellite = sheet.names("satellite") if "satellite" in sheet else ""

    with sheet.blame():
        carrier = SkyCoord(0, 0, unit="deg") if sky is None else _retimed(sky, settings.timescale)
        observations = Observations(carrier, time, station=station, satellite=satellite)
    label, directions = carrier.frame.name, observations.inner.rows.directions
    if stated:
        label, directions = " and ".join(stated.frames), _held(stated, time, directions.weather)
    if len(observations.inner.stations) > MAX_STATIONS:
        raise sheet.fault(f"the table has more than the limit of {MAX_STATIONS} stations")

    rows = observations.inner.rows.replace(
        directions=directions.replace(weather=_weather(sheet, directions.weather)),
        sigma_arcsec=_sigma_arcsec(sheet),
        time_sigma_s=_timing_error_s(sheet, "time_sigma"),
        clock_sigma_s=_timing_error_s(sheet, "clock_sigma"),
        clock_offset_sigma_s=_timing_error_s(sheet, "clock_offset_sigma"),
        pattern_sigma_arcsec=_optional(sheet, "pattern_sigma", u.arcsec),
    )
    sheet.refuse(rows.pattern_sigma_arcsec < 0, "pattern_sigma must not be negative")
    locations = observations.inner.locations | _locations(sheet, observations)
    observations = with_inner(observations, rows=rows, locations=locations)
    observations = at_mid_exposure(observations, sheet, settings.tag, timescale)
    return traced(observations, sheet.file, sheet.lines, label, timescale)


def impossible_weather(name: str, values: Floats) -> tuple[Any, str]:
    """Which values cannot be right, and what to say of them."""
    low, high = _WEATHER_RANGES[name]
    wrong = ((values < low) | (values > high)) & ((values != 0) | (name != "pressure"))
    span = f"{low:g} to {high:g} {WEATHER_UNITS[name]}".strip()
    return wrong, f"{name} must be from {span}: check its unit"


def _retimed(sky: SkyCoord, timescale: str | None) -> SkyCoord:
    """The coordinate with its own times read in another scale, as the table's are."""
    obstime = frames.stated(sky, "obstime")
    if timescale is None or obstime is None or obstime.scale == timescale:
        return sky
    retold = times_in(format_times(obstime), timescale).reshape(obstime.shape)
    return frames.with_data(sky, sky.data, obstime=retold)


def _stations(sheet: Sheet, default: str | None) -> Any:
    if "station" in sheet:
        names = sheet.names("station")
        sheet.refuse(names == b"", "station is blank")
        return names
    if default is None and sheet.file in (None, UNNAMED):
        raise sheet.fault("the table has no column for the station: add one, or give station")
    return default or Path(str(sheet.file).removesuffix(".gz")).stem


class _SkyAngles(NamedTuple):
    lon_deg: Floats
    lat_deg: Floats
    frames: list[str]
    which: Ints  # each row's place among the frames


def _stated_angles(sheet: Sheet, settings: ReadOptions, sky: SkyCoord | None) -> _SkyAngles:
    names, which = _row_frames(sheet, settings.frame)
    if sky is None:
        return _SkyAngles(*_angles(sheet, names, settings.ra_unit), names, which)
    angles = sky.data.represent_as(UnitSphericalRepresentation)
    return _SkyAngles(np.array(angles.lon.deg), np.array(angles.lat.deg), names, which)


def _held(stated: _SkyAngles, time: Time, weather: Floats) -> Directions:
    lon_deg, lat_deg, names, which = stated
    for place, name in enumerate(names):
        rows = which == place if len(names) > 1 else slice(None)
        if held_as(name) != name:
            lon_deg[rows], lat_deg[rows] = to_held_frame(
                name, lon_deg[rows], lat_deg[rows], time[rows]
            )
    codes = np.array([FRAME_CODES[held_as(name)] for name in names], dtype=np.int8)
    return Directions(lon_deg, lat_deg, codes[which], weather)


def _row_frames(sheet: Sheet, override: str | None) -> tuple[list[str], Ints]:
    """The frames in use, and each row's place among them."""
    # Cameras number their video frames in a column of this name.
    if "frame" in sheet and plain_numbers(cells := as_cells(sheet.values("frame"))) is None:
        stated, which = encode_names(cells)
        names = []
        for place, name in enumerate(stated):
            with sheet.blame(row=int(np.argmax(which == place))):
                # An override cannot turn an azimuth into a right ascension.
                alike = ANGLE_COLUMNS.get(name.lower()) == ANGLE_COLUMNS.get(override or "")
                names.append(override if override and alike else frame_named(name))
        return list(dict.fromkeys(names)), encode_names(names)[1][which]
    with sheet.blame():
        name = override or _stated_frame(sheet)
        return [frame_named(name)], np.broadcast_to(0, len(sheet))


def _stated_frame(sheet: Sheet) -> str:
    headed = [sheet.heading(name).frame for name in _EQUATORIAL if name in sheet]
    noted = with_equinox(sheet.meta.get("frame", ""), sheet.stated("equinox"))
    if stated := [frame_named(name) for name in (*headed, noted) if name]:
        if len({_USUAL_EQUINOX.get(name, name) for name in stated}) > 1:
            raise sheet.fault(f"the table says {' and '.join(stated)}: choose with --frame")
        return stated[0]
    present = (name for name in ("altaz", "hadec") if ANGLE_COLUMNS[name][0] in sheet)
    return "icrs" if "ra" in sheet else next(present, "icrs")


def _angles(sheet: Sheet, names: list[str], ra_unit: u.UnitBase | None) -> tuple[Floats, Floats]:
    pairs = {ANGLE_COLUMNS.get(name, _EQUATORIAL) for name in names}
    lon, lat = pairs.pop() if len(pairs) == 1 else ("lon", "lat")
    if lon not in sheet and "frame" in sheet and "lon" in sheet:
        lon, lat = "lon", "lat"
    if lon not in sheet and ("ra" in sheet or "az" in sheet):
        raise sheet.fault(f"the frame {' and '.join(names)} needs the columns {lon} and {lat}")
    lon_unit = ra_unit if lon in ("ra", "ha") else u.deg
    lon_deg = sheet.angle(lon, lon_unit, blanks=True).to_value(u.deg)
    lat_deg = sheet.angle(lat, hemispheres="NS" if lat == "dec" else "", blanks=True).to_value(
        u.deg
    )
    sheet.refuse(np.isnan(lon_deg + lat_deg), _BLANK, harmless=True)
    sheet.refuse(
        np.abs(lat_deg) > 90,
        lambda row: f"{lat} is {lat_deg[row]:.6g}°, beyond ±90°: are {lon} and {lat} swapped?",
    )
    sheet.refuse(
        np.abs(lon_deg) > 360,
        lambda row: f"{lon} is {lon_deg[row]:.6g}°, more than a full turn: check its unit",
    )
    return lon_deg.copy(), lat_deg.copy()


def _sigma_arcsec(sheet: Sheet) -> Floats:
    """One error for both axes: as stated, or else the root mean square of theirs."""
    per_axis = [name for name in ("ra_sigma", "dec_sigma") if name in sheet]
    names = per_axis if per_axis and "sigma" not in sheet else ["sigma"]
    errors = [_optional(sheet, name, u.arcsec) for name in names]
    for name, values in zip(names, errors, strict=True):
        sheet.refuse(values <= 0, f"{name} must be positive: leave it blank where it is unknown")
    if len(errors) == 1:
        return errors[0]
    return np.where(np.isnan(errors).any(axis=0), np.fmax(*errors), np.hypot(*errors) / np.sqrt(2))


def _timing_error_s(sheet: Sheet, name: str) -> Floats:
    errors_s = _optional(sheet, name, u.s, 0.0)
    sheet.refuse(errors_s < 0, f"{name} must not be negative")
    return errors_s


def _optional(sheet: Sheet, name: str, unit: u.UnitBase, blank: float = np.nan) -> Floats:
    if name not in sheet:
        return np.broadcast_to(blank, len(sheet))
    values = sheet.quantity(name, unit, blanks=True).to_value(unit, u.temperature())
    return np.where(np.isnan(values), blank, values)


def _weather(sheet: Sheet, carried: Floats) -> Floats:
    """The table's columns, in place of what a coordinate carries."""
    weather = carried.copy() if any(name in sheet for name in WEATHER_UNITS) else carried
    for place, (name, unit) in enumerate(WEATHER_UNITS.items()):
        if name in sheet:
            weather[place] = _optional(sheet, name, unit)
            sheet.refuse(*impossible_weather(name, weather[place]))
    return weather


def _locations(sheet: Sheet, observations: Observations) -> dict[str, EarthLocation]:
    if "station_x" not in sheet:
        # A coordinate's own location is where its angles were measured.
        if sheet.location is None or observations.inner.locations:
            return {}
        with sheet.blame():
            return observations.inner.places_of(sheet.location, (len(sheet),))
    axes = [sheet.quantity(f"station_{axis}", u.m, blanks=True).to_value(u.m) for axis in "xyz"]
    xyz_m, station = np.array(axes), observations.inner.rows.station
    placed = np.flatnonzero(sheet.complete(xyz_m, "station_x, station_y and station_z"))
    _, first, place = np.unique(station[placed], return_index=True, return_inverse=True)
    moved = np.zeros(len(sheet), dtype=bool)
    moved[placed] = np.any(np.abs(xyz_m[:, placed] - xyz_m[:, placed[first][place]]) > 1e-3, axis=0)
    sheet.refuse(moved, "the station has another position in an earlier row: give each its name")
    locations = {}
    for row in placed[first]:
        with sheet.blame(row=row):
            frames.require_on_ground(xyz_m[:, row], "the station")
        locations[observations.inner.stations[station[row]]] = location_at(xyz_m[:, row])
    return locations
