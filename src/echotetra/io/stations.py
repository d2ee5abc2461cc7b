"""Stations from tables, from the satellite observers' ``sites.txt``, and by MPC code."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.coordinates import EarthLocation
from astropy.table import Table

from echotetra.earth.ellipsoid import WGS84, Ellipsoid, ellipsoid_named, geodetic_of
from echotetra.io.heights import SEA_LEVEL, heights_named, place_xyz_m
from echotetra.io.observations.mpc import mpc_stations
from echotetra.io.omissions import listing_omissions
from echotetra.io.output.stations import COVARIANCE_AXES, LOCAL_AXES, stations_table
from echotetra.io.records import Record, records
from echotetra.io.source import MAX_STATIONS, InputFile, Readable
from echotetra.io.tables.formats import is_plain_text, listed, open_sheet, opened
from echotetra.io.tables.headings import Layout
from echotetra.io.tables.sheet import Sheet
from echotetra.reduction.station_list import Origin, StationList, is_covariance
from echotetra.support.arrays import Floats
from echotetra.support.checks import location_at, location_xyz
from echotetra.support.errors import InputError, warn
from echotetra.support.names import clean_name
from echotetra.support.vectors import norm

__all__ = ["mpc_stations", "read_stations", "stations_table"]

STATIONS = Layout(
    "stations need name, and lon, lat and height or x, y and z",
    {
        "name": "station stationname name site sitename stationid siteid stn observatory obscode "
        "camera cameraid code id",
        "lon": "lon longitude long lng eastlongitude λ",
        "lat": "lat latitude φ",
        "height": "height ellipsoidalheight h hgt elevation elev altitude alt",
        "sigma": "sigma σ positionsigma",
        **{f"{axis}_sigma": f"{axis}sigma sigma{axis} {axis}error" for axis in LOCAL_AXES},
        **{f"cov_{axes}": f"cov{axes} c{axes}" for axes in COVARIANCE_AXES},
        **{axis: f"{axis} ecef{axis} {axis}ecef itrs{axis} itrf{axis}" for axis in "xyz"},
    },
)
# From the shore of the Dead Sea to the top of Everest, with room for a rough position.
_LOWEST_M, _HIGHEST_M = -2000, 9000
_NUMBER = r"[+-]?\d+\.?\d*"
_SITE = re.compile(
    rf"(\w{{4}}) +(?:[^\W\d]\S{{0,2}} +)({_NUMBER}) +({_NUMBER}) +({_NUMBER})(?: |$)"
)
_SITES_HEADER = re.compile(r"(?i)\s*No\.?\s+ID\s+Lat\w*\s+Lon")


class _ListedStation(NamedTuple):
    name: str
    location: EarthLocation | None
    origin: Origin
    clash: InputError  # the error if the station has another position already
    is_site: bool = False  # of a sites.txt


def read_stations(
    *sources: Readable | Table | list[Readable | Table],
    ellipsoid: Ellipsoid | str | None = None,
    heights: str | None = None,
    skip_bad: bool = False,
) -> dict[str, EarthLocation | None]:
    """Read stations' positions; see :ref:`formats`.

    Parameters
    ----------
    *sources : path, stream, text or `~astropy.table.Table`
        Tables, a ``sites.txt``, or observatory codes as in ``"mpc:047,061"``.
    ellipsoid : `Ellipsoid` or str, optional
        Of longitudes, latitudes and heights. By default the one that the file names, or WGS84.
    heights : {"ellipsoid", "sea-level"}, optional
        What heights are measured from. By default what the file says; else sea level in a
        ``sites.txt``, and the ellipsoid in a table.
    skip_bad : bool
        Whether to leave out rows that cannot be read. A warning lists them.

    Returns
    -------
    dict
        Each station's `~astropy.coordinates.EarthLocation`, in the order of the files. It is
        None where a row has a name and no coordinates, and where a ``sites.txt`` gives it two
        positions, which is an error once that station is used. A position's error, which
        `fit_orbits` uses, is kept in the location's ``info.meta["sigma"]``: one length, three for
        east, north and up, or an ITRS covariance.

    Examples
    --------
    >>> from echotetra import read_stations
    >>> text = "name,lon,lat,height\\nAlder,17.0,52.5,90"
    >>> print(f"{read_stations(text, heights='sea-level')['Alder'].height:.0f} above WGS84")
    124 m above WGS84
    """
    chosen = None if ellipsoid is None else ellipsoid_named(ellipsoid)
    stations = StationList()
    heights = None if heights is None else heights_named(heights)
    with listing_omissions(skip_bad):
        entries = [_entries(source, chosen, heights) for source in listed(sources, "stations")]
        for name, location, origin, clash, is_site in chain(*entries):
            if (earlier := stations.get(name)) is None:
                stations[name], stations.origins[name] = location, origin
            elif location is not None and norm(_xyz_m(location) - _xyz_m(earlier)) > 1e-3:
                # A sites.txt lists everyone's stations, and a fault in another's does no harm.
                if not is_site or origin != stations.origins[name]:
                    raise clash
                stations.clashes[name] = clash
    stations.update(dict.fromkeys(stations.clashes))
    if len(stations) > MAX_STATIONS:
        raise InputError(f"there are more than the limit of {MAX_STATIONS} stations")
    return stations


def _xyz_m(location: EarthLocation) -> Floats:
    return location_xyz(location, "a station's position")


def _entries(
    source: Readable | Table, ellipsoid: Ellipsoid | None, heights: str | None
) -> Iterator[_ListedStation]:
    def twice(name: str) -> str:
        return f"the station {name} is given twice, with different positions: keep one"

    if isinstance(source, str) and source.lower().startswith("mpc:"):
        for name, location in mpc_stations(source[4:]).items():
            yield _ListedStation(name, location, Origin(source), InputError(twice(name), source))
        return
    is_sites = False
    if is_plain_text(source := opened(source)) and (is_sites := _is_sites(source)):
        # These positions come from GPS receivers and maps, whatever the other files are on.
        sheet, ellipsoid = Sheet.of_records(records(source, _site), STATIONS, source.name), WGS84
        heights = heights or SEA_LEVEL
    else:
        sheet = open_sheet(source, STATIONS)
    if len(sheet) > 10 * MAX_STATIONS:
        raise sheet.fault(f"the table has more than the limit of {MAX_STATIONS} stations")
    sheet, names, (places_m, heights), errors = sheet.read(
        lambda rows: (rows, _names(rows), _positions(rows, ellipsoid, heights), _errors(rows))
    )
    for row, (name, xyz_m, error) in enumerate(zip(names, places_m.T, errors, strict=True)):
        location = None if np.isnan(xyz_m[0]) else location_at(xyz_m)
        if location is not None and error is not None:
            location.info.meta = {"sigma": error}
        origin = Origin(sheet.file, heights)
        yield _ListedStation(name, location, origin, sheet.fault(twice(name), row), is_sites)


def _errors(sheet: Sheet) -> list[u.Quantity | None]:
    """Each row's fullest: a covariance, or errors east, north and up, or one for every axis."""

    def all_or_none(names: list[str], unit: u.UnitBase) -> Floats:
        if not any(name in sheet for name in names):
            return np.full((len(sheet), len(names)), np.nan)
        values = np.array([sheet.quantity(k, unit, blanks=True).to_value(unit) for k in names])
        is_blank = np.isnan(values)
        cause = f"one of {', '.join(names)} is blank: give all, or none"
        sheet.refuse(is_blank.any(axis=0) & ~is_blank.all(axis=0), cause)
        return values.T

    local_m = all_or_none([f"{axis}_sigma" for axis in LOCAL_AXES], u.m)
    sheet.refuse(local_m.min(axis=1) < 0, "an error must not be negative")
    # A solver's errors count from its fixed stations, and its data may be about to count again.
    if "fixed" in sheet.meta:
        local_m[:] = np.nan
    upper_m2 = all_or_none([f"cov_{axes}" for axes in COVARIANCE_AXES], u.m**2)
    covariance_m2 = upper_m2[:, [[0, 1, 2], [1, 3, 4], [2, 4, 5]]]
    is_possible = np.array([is_covariance(each) for each in np.nan_to_num(covariance_m2)])
    sheet.refuse(~is_possible, "cov_xx to cov_zz are no covariance: a variance would be negative")
    forms = zip(covariance_m2 * u.m**2, local_m * u.m, _sigma_m(sheet) * u.m, strict=True)
    return [next((error for error in row if np.isfinite(error).all()), None) for row in forms]


def _sigma_m(sheet: Sheet) -> Floats:
    """Tables have always been free to hold something else under this name."""
    if "sigma" in sheet:
        try:
            sigma_m = sheet.quantity("sigma", u.m, blanks=True).to_value(u.m)
            sheet.refuse(sigma_m < 0, "sigma must not be negative")
        except InputError as error:
            warn(f"{error}. The column is not taken as the positions' errors")
        else:
            return sigma_m
    return np.full(len(sheet), np.nan)


def _names(sheet: Sheet) -> list[str]:
    names = [clean_name(name) for name in sheet.names("name").tolist()]
    sheet.refuse(np.array(names) == "", "the station's name is blank")
    return names


def _is_sites(file: InputFile) -> bool:
    lines = [line for line in file.head.split("\n") if line.strip()]
    rows = (line for line in lines if not (line.lstrip()[0] == "#" or _SITES_HEADER.match(line)))
    first = next(rows, "")
    # A table with the same look is told by its own header, which may order the columns otherwise.
    headed = any(re.search(r"(?i)\blon\w*\W.*\blat", line) for line in lines if "#" in line)
    return bool(_SITE.match(first.expandtabs())) and not headed


def _site(line: str) -> Record | None:
    if _SITES_HEADER.match(line):
        return None
    if not (fields := _SITE.match(line.expandtabs())):
        raise ValueError("a site needs its number, initials, latitude, longitude and height")
    return dict(zip(("name", "lat", "lon", "height"), fields.groups(), strict=True))


def _positions(
    sheet: Sheet, ellipsoid: Ellipsoid | None, heights: str | None
) -> tuple[Floats, str | None]:
    """In metres, with NaN where none is given; and what any heights count from. x, y and z win."""
    xyz_m = np.full((3, len(sheet)), np.nan)
    located = [column for column in sheet.objects if isinstance(column, EarthLocation)]
    if located:
        with sheet.blame():
            xyz_m = _xyz_m(located[0])
    elif "x" in sheet:
        xyz_m = np.array([sheet.quantity(axis, u.m, blanks=True).to_value(u.m) for axis in "xyz"])
    given = sheet.complete(xyz_m, "x, y and z")
    height_m = geodetic_of(np.where(given, xyz_m, 1.0))[2]
    sheet.refuse(
        given & ((height_m < 10 * _LOWEST_M) | (height_m > 2 * _HIGHEST_M)),
        lambda row: (
            f"x, y and z are {norm(xyz_m)[row] / 1e3:.6g} km from the Earth's centre, so "
            "not on the ground: check their unit"
        ),
    )
    if given.all() or ("x" in sheet and "lon" not in sheet):
        return xyz_m, None

    lon = sheet.angle("lon", hemispheres="EW", blanks=True).to_value(u.deg)
    lat = sheet.angle("lat", hemispheres="NS", blanks=True).to_value(u.deg)
    height_m = sheet.quantity("height", u.m, blanks=True).to_value(u.m)
    geodetic = np.where(given, np.nan, [lon, lat, height_m])
    rows, (lon, lat, height_m) = sheet.complete(geodetic, "lon, lat and height"), geodetic
    sheet.refuse(np.abs(lat) > 90, "lat lies beyond ±90°: are lon and lat swapped?")
    sheet.refuse(np.abs(lon) > 360, "lon lies beyond ±360°: check its unit")
    sheet.refuse(
        (height_m < _LOWEST_M) | (height_m > _HIGHEST_M),
        lambda row: f"a height of {height_m[row]:.6g} m is not on the ground: check its unit",
    )
    with sheet.blame():
        ellipsoid = ellipsoid or ellipsoid_named(sheet.stated("ellipsoid") or WGS84)
    heights = sheet.heights("height", heights)
    xyz_m[:, rows] = place_xyz_m(lon[rows], lat[rows], height_m[rows], heights, ellipsoid)
    return xyz_m, heights
