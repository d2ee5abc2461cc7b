"""What a station's height is measured from: the ellipsoid, or sea level."""

import re

import astropy.units as u
import numpy as np

from echotetra.earth.ellipsoid import WGS84, Ellipsoid, geodetic_of
from echotetra.earth.geoid import geoid_height_m
from echotetra.support.arrays import Floats
from echotetra.support.checks import location_xyz
from echotetra.support.errors import InputError

ELLIPSOID, SEA_LEVEL = "ellipsoid", "sea-level"

# As words of a heading or of a table's metadata, where "m a.s.l." is four words.
HEIGHT_WORDS = {
    SEA_LEVEL: re.compile(
        r"\b(above )?(the )?((mean )?sea ?level|a?msl|asl|(a )?m s l|a s l|orthometric|"
        r"geoid|egm ?(96|2008))\b"
    ),
    ELLIPSOID: re.compile(r"\b(above )?(the )?(ellipsoid(al)?|hae)\b"),
}


def heights_in(text: str) -> str | None:
    """What some words say that heights are measured from, if they say it."""
    words = re.sub(r"[\W_]+", " ", text.lower())
    return next((name for name, pattern in HEIGHT_WORDS.items() if pattern.search(words)), None)


def heights_named(name: object) -> str:
    if (heights := heights_in(str(name))) is None:
        raise InputError(f"heights must be {ELLIPSOID} or {SEA_LEVEL}, not {str(name)[:40]!r}")
    return heights


def place_xyz_m(
    lon_deg: Floats | float,
    lat_deg: Floats | float,
    height_m: Floats | float,
    heights: str,
    ellipsoid: Ellipsoid = WGS84,
) -> Floats:
    def at(height_m: Floats | float) -> Floats:
        place = ellipsoid.location(lon_deg * u.deg, lat_deg * u.deg, height_m * u.m)
        return location_xyz(place, "a station's position")

    if heights != SEA_LEVEL or not np.size(height_m):
        return at(height_m)
    # Sea level is known above WGS84, and another ellipsoid lies some way from that.
    lon, lat, ellipsoid_m = geodetic_of(at(0.0))
    return at(height_m + geoid_height_m(lon, lat) - ellipsoid_m)
