"""Stations as a table."""

from collections.abc import Iterable, Mapping

import astropy.units as u
import numpy as np
from astropy.coordinates import EarthLocation
from astropy.table import QTable

from echotetra.earth.ellipsoid import WGS84, Ellipsoid, ellipsoid_named, geodetic_of
from echotetra.reduction.station_list import stated_error
from echotetra.support.checks import location_xyz, size_in
from echotetra.support.errors import InputError

LOCAL_AXES = ("east", "north", "up")
COVARIANCE_AXES = ("xx", "xy", "xz", "yy", "yz", "zz")


def stations_table(
    stations: Mapping[str, EarthLocation | None], ellipsoid: Ellipsoid | str = WGS84
) -> QTable:
    """Stations as a table that `read_stations` reads back.

    Parameters
    ----------
    stations : dict of `~astropy.coordinates.EarthLocation` or None
        By name, as `read_stations` gives them. Lengths are written in metres, angles in degrees.
    ellipsoid : `Ellipsoid` or str
        For the columns ``lon``, ``lat`` and ``height``, which stand beside ``x``, ``y`` and ``z``.

    Returns
    -------
    `~astropy.table.QTable`

    Examples
    --------
    >>> from echotetra import read_stations, stations_table
    >>> stations_table(read_stations("mpc:047,061")).colnames
    ['name', 'x', 'y', 'z', 'lon', 'lat', 'height']
    """
    ellipsoid = ellipsoid_named(ellipsoid)
    xyz_m, geodetic = np.full((2, 3, len(stations)), np.nan)
    for row, location in enumerate(stations.values()):
        if location is not None:
            xyz_m[:, row] = location_xyz(location, "a station's position")
            geodetic[:, row] = geodetic_of(xyz_m[:, row], ellipsoid)
    lon, lat = np.degrees(geodetic[:2]) * u.deg
    table = QTable(
        [np.array(list(stations), dtype=str), *(xyz_m * u.m), lon, lat, geodetic[2] * u.m],
        names=("name", "x", "y", "z", "lon", "lat", "height"),
        meta={"frame": "itrs", "ellipsoid": _readable_name(ellipsoid)},
    )
    for row, error in enumerate(map(stated_error, stations.values())):
        for name, value in () if error is None else _error_columns(error):
            if name not in table.columns:
                table[name] = np.full(len(table), np.nan) * value.unit
            table[name][row] = value
    return table


def _error_columns(error: u.Quantity) -> Iterable[tuple[str, u.Quantity]]:
    if np.ndim(error) == 2:
        upper = error.to(u.m**2)[np.triu_indices(3)]
        return zip((f"cov_{axes}" for axes in COVARIANCE_AXES), upper, strict=True)
    names = [f"{axis}_sigma" for axis in LOCAL_AXES] if np.ndim(error) else ["sigma"]
    return zip(names, np.ravel(size_in(error, u.m, "sigma", zero=True)) * u.m, strict=True)


def _readable_name(ellipsoid: Ellipsoid) -> str:
    """A name from which `ellipsoid_named` gives the same figure again."""
    radius_m, flattening = ellipsoid.equatorial_radius.to_value(u.m), ellipsoid.flattening
    try:
        if ellipsoid_named(ellipsoid.name) == ellipsoid:
            return ellipsoid.name
    except InputError:
        pass
    return f"{radius_m},{1 / flattening if flattening else 'inf'}"
