"""The station's name and position."""

from typing import NamedTuple

import numpy as np
from astropy.io.fits import Header

from echotetra.frames import require_on_ground
from echotetra.imaging.headers.cards import degrees_of, number_of, present, text_of
from echotetra.io.heights import ELLIPSOID, SEA_LEVEL, place_xyz_m
from echotetra.support.arrays import Floats
from echotetra.support.errors import InputError

_NAMES = ("OBSERVAT", "SITENAME")
_GEOCENTRIC = ("OBSGEO-X", "OBSGEO-Y", "OBSGEO-Z")
# Latitude, longitude and height, and what that is measured from. ALTITUDE and ELEVATIO are not
# here, because they often mean where the telescope points.
_GEODETIC = (
    ("OBSGEO-B", "OBSGEO-L", "OBSGEO-H", ELLIPSOID),
    ("GPS_LAT", "GPS_LONG", "GPS_ALT", SEA_LEVEL),
    ("SITELAT", "SITELONG", "SITEELEV", SEA_LEVEL),
    ("LAT-OBS", "LONG-OBS", "ALT-OBS", SEA_LEVEL),
    ("LATITUDE", "LONGITUD", "HEIGHT", SEA_LEVEL),
)


class Site(NamedTuple):
    xyz_m: Floats
    keywords: str  # in words


def name_of(header: Header) -> str:
    return next((text_of(header, keyword) for keyword in present(header, *_NAMES)), "")


def site_of(header: Header, heights: str | None) -> Site | None:
    """Zeros are what programs write until someone fills a position in."""
    if len(present(header, *_GEOCENTRIC)) == 3:
        xyz_m = np.array([number_of(header, keyword) for keyword in _GEOCENTRIC])
        if xyz_m.any():
            require_on_ground(xyz_m, "OBSGEO-X, Y and Z")
            return Site(xyz_m, "OBSGEO-X, Y and Z")
    for north, east, up, usual in _GEODETIC:
        if len(present(header, north, east)) < 2:
            continue
        lat, lon = degrees_of(header, north, "NS"), degrees_of(header, east, "EW")
        if not (abs(lat) <= 90 and abs(lon) <= 360):
            raise InputError(f"{north} and {east} are {lat:g}° and {lon:g}°, which is no place")
        if lat or lon:
            reference = (heights or usual) if present(header, up) else SEA_LEVEL
            above = "sea level" if reference == SEA_LEVEL else "the ellipsoid"
            height_m = number_of(header, up) if present(header, up) else 0.0
            height = f"and {up} above {above}" if present(header, up) else "at sea level"
            xyz_m = place_xyz_m(lon, lat, height_m, reference)
            require_on_ground(xyz_m, up)
            return Site(xyz_m, f"{north}, {east} {height}")
    return None
