"""The station's name and position."""

import re
from typing import NamedTuple

import numpy as np
from astropy.io.fits import Header

from echotetra.frames import require_on_ground
from echotetra.imaging.headers.cards import degrees_of, number_of, present, text_of
from echotetra.io.heights import ELLIPSOID, SEA_LEVEL, heights_in, place_xyz_m
from echotetra.support.arrays import Floats
from echotetra.support.errors import InputError

_NAMES = ("OBSERVAT", "SITENAME")
_GEOCENTRIC = ("OBSGEO-X", "OBSGEO-Y", "OBSGEO-Z")
# Latitude, longitude and height, and what that is measured from. ALTITUDE and ELEVATIO are not
# here, because they often mean where the telescope points.
GEODETIC = (
    ("OBSGEO-B", "OBSGEO-L", "OBSGEO-H", ELLIPSOID),
    ("GPS_LAT", "GPS_LONG", "GPS_ALT", SEA_LEVEL),
    ("GPS_LAT", "GPS_LON", "GPS_ALT", SEA_LEVEL),
    ("SITELAT", "SITELONG", "SITEELEV", SEA_LEVEL),
    ("SITELAT", "SITELON", "SITEELEV", SEA_LEVEL),
    ("OBSLAT", "OBSLONG", "OBSALT", SEA_LEVEL),
    ("LAT-OBS", "LONG-OBS", "ALT-OBS", SEA_LEVEL),
    ("LAT-OBS", "LONG-OBS", "ELEV-OBS", SEA_LEVEL),
    ("LATITUDE", "LONGITUD", "HEIGHT", SEA_LEVEL),
)
_SIDE, _SIGN = r"\b(east|west|e\b|w\b)\w*", r"(positive|negative|\+(?:ve)?|-ve|-(?= ?[ew]\b))"
_SIGN_OF_A_SIDE = re.compile(rf"{_SIDE}[ =:]*(?:is )?{_SIGN}|{_SIGN}[ =:]*(?:\w+ ){{0,2}}?{_SIDE}")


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
    for place, (north, east, _, _) in enumerate(GEODETIC):
        if len(present(header, north, east)) < 2:
            continue
        lat, lon = degrees_of(header, north, "NS"), degrees_of(header, east, "EW")
        if not (abs(lat) <= 90 and abs(lon) <= 360):
            raise InputError(f"{north} and {east} are {lat:g}° and {lon:g}°, which is no place")
        if lat or lon:
            if _counts_westward(header, east):
                lon, east = -lon, f"{east} counted westward"
            up, height_m, reference = _height(header, place, heights)
            above = "sea level" if reference == SEA_LEVEL else "the ellipsoid"
            height = f"and {up} above {above}" if up else "at sea level"
            xyz_m = place_xyz_m(lon, lat, height_m, reference)
            require_on_ground(xyz_m, up)
            return Site(xyz_m, f"{north}, {east} {height}")
    return None


def _counts_westward(header: Header, keyword: str) -> bool:
    """By the keyword's comment, as in "degrees west", "+W" or "east is negative"."""
    if re.search("[EW]", text_of(header, keyword).upper()):
        return False
    comment = header.comments[keyword].lower()
    if rule := _SIGN_OF_A_SIDE.search(comment):
        side, sign = rule[1] or rule[4], rule[2] or rule[3]
        return side.startswith("w") == sign.startswith(("p", "+"))
    return {side[0] for side in re.findall(_SIDE, comment)} == {"w"}


def _height(header: Header, place: int, heights: str | None) -> tuple[str, float, str]:
    """The keyword, its metres, and what they are above. A zero gives way to another keyword."""
    rows = [row for row in (GEODETIC[place], *GEODETIC) if present(header, row[2])]
    # Without its latitude, a keyword such as HEIGHT may mean something else.
    rows = [row for row in rows if present(header, row[0]) or row[2] == "SITEELEV"]
    if not rows:
        return "", 0.0, SEA_LEVEL
    _, _, up, usual = next((row for row in rows if number_of(header, row[2])), rows[0])
    return up, number_of(header, up), heights or heights_in(header.comments[up]) or usual
