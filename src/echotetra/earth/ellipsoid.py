"""Reference ellipsoids, and the local axes at a station."""

from dataclasses import dataclass
from typing import NamedTuple

import astropy.units as u
import erfa
import numpy as np
from astropy.coordinates import EarthLocation, Latitude, Longitude

from echotetra.support.arrays import Floats
from echotetra.support.checks import (
    angle_in,
    common_shape,
    location_at,
    location_xyz,
    one_size_in,
    value_in,
)
from echotetra.support.errors import InputError
from echotetra.support.vectors import from_spherical


class Geodetic(NamedTuple):
    """Longitude, latitude and height on an ellipsoid."""

    lon: Longitude
    lat: Latitude
    height: u.Quantity


class Geodesic(NamedTuple):
    """The shortest path between two places, along an ellipsoid."""

    length: u.Quantity
    azimuth: Longitude
    back_azimuth: Longitude


@dataclass(frozen=True)
class Ellipsoid:
    """Convert between geodetic coordinates and plain `~astropy.coordinates.EarthLocation`.

    An ellipsoid is not a datum. It is taken as centred on the ITRS origin; a datum's shift of
    origin cancels in a baseline, but not in a position.

    Parameters
    ----------
    name : str
        What reports and files call it.
    equatorial_radius : `~astropy.units.Quantity`
        In any unit of length.
    flattening : float
        Such as ``1 / 297``.

    Examples
    --------
    >>> import astropy.units as u
    >>> from echotetra import HAYFORD
    >>> riga = HAYFORD.location(lon=24.0607 * u.deg, lat=56.9487 * u.deg, height=30 * u.m)
    >>> print(f"{HAYFORD.geodetic(riga).height:.1f} on Hayford, {riga.height:.1f} on WGS84")
    30.0 m on Hayford, 216.9 m on WGS84
    """

    name: str
    equatorial_radius: u.Quantity
    flattening: float

    def __post_init__(self) -> None:
        radius_m = one_size_in(self.equatorial_radius, u.m, "equatorial_radius")
        if not 6.3e6 < radius_m < 6.5e6:
            raise InputError(f"an equatorial radius of {self.equatorial_radius} is not the Earth's")
        if not 0 <= self.flattening < 0.01:
            raise InputError(f"the flattening is near 1/298, not {self.flattening}")

    def __hash__(self) -> int:
        return hash((self.name, self.flattening))

    def location(
        self, lon: u.Quantity | str, lat: u.Quantity | str, height: u.Quantity = 0 * u.m
    ) -> EarthLocation:
        """The place with these coordinates. Its own ``lat`` and ``height`` are on WGS84.

        Parameters
        ----------
        lon, lat : `~astropy.units.Quantity` or str
            The geodetic longitude, positive to the east, and latitude, in any unit of angle. Text
            such as ``"52d24m36s"`` or ``"52:24:36"`` is in degrees unless it says otherwise.
        height : `~astropy.units.Quantity`, optional
            Above this ellipsoid, in any unit of length.
        """
        lon_rad, lat_rad = angle_in(lon, u.rad, "lon"), angle_in(lat, u.rad, "lat")
        height_m = value_in(height, u.m, "height")
        common_shape(lon=lon_rad.shape, lat=lat_rad.shape, height=height_m.shape)
        if np.any(np.abs(lat_rad) > np.pi / 2 + 1e-12):
            raise InputError("lat lies beyond a pole: are lon and lat swapped?")
        radius_m = self.equatorial_radius.to_value(u.m)
        xyz_m = erfa.gd2gce(radius_m, self.flattening, lon_rad, lat_rad, height_m)
        return location_at(np.moveaxis(xyz_m, -1, 0))

    def geodetic(self, location: EarthLocation) -> Geodetic:
        """The longitude and latitude of a place on this ellipsoid, and its height in metres.

        Parameters
        ----------
        location : `~astropy.coordinates.EarthLocation`
            One place, or an array of them.
        """
        lon, lat, height = geodetic_of(location_xyz(location, "location"), self)
        return Geodetic(
            Longitude(np.degrees(lon), u.deg, wrap_angle=180 * u.deg),
            Latitude(np.degrees(lat), u.deg),
            height * u.m,
        )

    def geodesic(self, start: EarthLocation, end: EarthLocation) -> Geodesic:
        """The shortest path along this ellipsoid between the points under two places.

        It has a ``length`` in metres, the ``azimuth`` in which it leaves the first place, and the
        ``back_azimuth`` in which it leaves the second, from north through east. The method is
        Karney's (2013, Journal of Geodesy 87, 43), through geographiclib.

        Parameters
        ----------
        start, end : `~astropy.coordinates.EarthLocation`
            The two places. Arrays broadcast.
        """
        from geographiclib.geodesic import Geodesic as Solver

        solver = Solver(self.equatorial_radius.to_value(u.m), self.flattening)

        def solve(*places_deg: float) -> tuple[float, float, float]:
            path = solver.Inverse(*places_deg)
            return path["s12"], path["azi1"], path["azi2"] + 180

        first, second = self.geodetic(start), self.geodetic(end)
        common_shape(start=start.shape, end=end.shape)
        length_m, *azimuths_deg = np.vectorize(solve, otypes=[float] * 3)(
            first.lat.deg, first.lon.deg, second.lat.deg, second.lon.deg
        )
        return Geodesic(length_m * u.m, *(Longitude(angle, u.deg) for angle in azimuths_deg))


HAYFORD = Ellipsoid("hayford", 6378388 * u.m, 1 / 297)
KRASOVSKY = Ellipsoid("krasovsky", 6378245 * u.m, 1 / 298.3)
GRS80 = Ellipsoid("grs80", 6378137 * u.m, 1 / 298.257222101)
WGS84 = Ellipsoid("wgs84", 6378137 * u.m, 1 / 298.257223563)

_BY_NAME = {known.name: known for known in (WGS84, GRS80, HAYFORD, KRASOVSKY)}
_SYNONYMS = {"intl": HAYFORD, "international": HAYFORD, "krassovsky": KRASOVSKY}


def ellipsoid_named(name: str | Ellipsoid) -> Ellipsoid:
    """A known ellipsoid, or one's own as ``"radius in metres,inverse flattening"``."""
    if isinstance(name, Ellipsoid):
        return name
    if known := (_BY_NAME | _SYNONYMS).get(str(name).lower().replace("-", "").replace(" ", "")):
        return known
    try:
        radius_m, inverse_flattening = map(float, str(name).split(","))
        flattening = 1 / inverse_flattening
    except (ValueError, ZeroDivisionError):
        raise InputError(
            f"unknown ellipsoid {name!r}: use {', '.join(_BY_NAME)}, or the radius in metres "
            "and the inverse flattening, as in 6377397.155,299.1528128"
        ) from None
    return Ellipsoid(name, radius_m * u.m, flattening)


def geodetic_of(xyz_m: Floats, ellipsoid: Ellipsoid | str = WGS84) -> tuple[Floats, Floats, Floats]:
    """Longitude and latitude in radians, and height in metres."""
    ellipsoid = ellipsoid_named(ellipsoid)
    radius_m = ellipsoid.equatorial_radius.to_value(u.m)
    lon, lat, height_m, _ = erfa.ufunc.gc2gde(radius_m, ellipsoid.flattening, xyz_m.T)
    return lon.T, lat.T, height_m.T


def local_axes(xyz_m: Floats, ellipsoid: Ellipsoid | str = WGS84) -> Floats:
    """East, north and up at a place, of shape (3 axes, 3 components, ...)."""
    lon, lat, _ = geodetic_of(xyz_m, ellipsoid)
    return np.array(
        [
            from_spherical(lon + np.pi / 2, np.zeros_like(lat)),
            from_spherical(lon, lat + np.pi / 2),
            from_spherical(lon, lat),
        ]
    )
