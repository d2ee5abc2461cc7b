"""Sea level: the geoid's height above the WGS84 ellipsoid, from the gravity field."""

import astropy.units as u
import erfa
import numpy as np
from astropy.coordinates import EarthLocation

from echotetra.earth.constants import EARTH_SPIN
from echotetra.earth.ellipsoid import geodetic_of
from echotetra.earth.gravity import FIELD_GM, FIELD_RADIUS, HIGHEST_DEGREE, coefficients
from echotetra.support.arrays import Floats
from echotetra.support.checks import location_xyz
from echotetra.support.vectors import norm

_SEA_LEVEL_POTENTIAL = 62_636_856.0  # m²/s², IERS Conventions (2010), table 1.1


def height_above_sea_level(location: EarthLocation) -> u.Quantity:
    """The height that a map gives. ``location.height`` is above the WGS84 ellipsoid instead.

    The two differ by up to 106 m. Sea level is computed from the gravity field EGM2008 to degree
    120, which is good to about 1 m, and to 6 m in high mountains.

    Parameters
    ----------
    location : `~astropy.coordinates.EarthLocation`
        One place, or an array of them.

    Returns
    -------
    `~astropy.units.Quantity`
        In metres.

    Examples
    --------
    >>> from astropy.coordinates import EarthLocation
    >>> from echotetra import height_above_sea_level
    >>> greenwich = EarthLocation(lon=0, lat=51.5, height=93)
    >>> print(f"{height_above_sea_level(greenwich):.0f}")
    47 m
    """
    lon, lat, height_m = geodetic_of(location_xyz(location, "location"))
    return (height_m - geoid_height_m(lon, lat)) * u.m


def geoid_height_m(lon_rad: Floats | float, lat_rad: Floats | float) -> Floats:
    """Sea level above the WGS84 ellipsoid: the potential's excess there, over gravity (Bruns)."""
    lon, lat = np.broadcast_arrays(lon_rad, lat_rad)
    xyz_m = erfa.gd2gc(erfa.WGS84, lon.ravel(), lat.ravel(), 0.0).T
    potential = _attraction(xyz_m) + EARTH_SPIN**2 * (xyz_m[0] ** 2 + xyz_m[1] ** 2) / 2
    gravity = 9.780327 * (1 + 0.0053024 * np.sin(lat) ** 2)  # m/s², GRS80
    return (potential.reshape(lat.shape) - _SEA_LEVEL_POTENTIAL) / gravity


def _attraction(xyz_m: Floats) -> Floats:
    """The gravitational potential, summed a degree at a time with all orders at once."""
    radius_m = norm(xyz_m)
    sin, cos = xyz_m[2] / radius_m, np.hypot(*xyz_m[:2]) / radius_m
    order = np.arange(HIGHEST_DEGREE + 1)[:, None]
    waves = np.exp(1j * order * np.arctan2(xyz_m[1], xyz_m[0]))
    cosine_terms, sine_terms = coefficients()
    earlier, legendre = np.zeros((2, *waves.shape))  # fully normalised, for each order
    legendre[0], total = 1.0, np.ones_like(radius_m)
    for n in range(1, HIGHEST_DEGREE + 1):
        m = order[:n]
        rising = np.sqrt((4 * n**2 - 1) / (n**2 - m**2))
        falling = np.sqrt(((n - 1) ** 2 - m**2) / (4 * (n - 1) ** 2 - 1))
        earlier[:n] = rising * (sin * legendre[:n] - falling * earlier[:n])
        earlier[n] = np.sqrt(3 if n == 1 else 1 + 1 / (2 * n)) * cos * legendre[n - 1]
        earlier, legendre = legendre, earlier
        terms = (cosine_terms[n] - 1j * sine_terms[n]) @ (legendre * waves)
        total += (FIELD_RADIUS / radius_m) ** n * terms.real
    return FIELD_GM / radius_m * total
