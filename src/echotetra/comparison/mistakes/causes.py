"""The usual mistakes: how each is undone, and what to tell the user."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from echotetra.earth.constants import EARTH_SPIN
from echotetra.earth.ellipsoid import geodetic_of
from echotetra.earth.timescales import TAI_MINUS_GPS_S, TT_MINUS_TAI_S, tai_minus_utc_s
from echotetra.frames import Directions
from echotetra.reduction.rays import on_sky
from echotetra.support.arrays import Bools, Floats
from echotetra.support.vectors import from_spherical, norm, turn_about_z

# The offsets from UTC that civil time has somewhere, in hours, and a date that is a day off.
_PART_HOURS = (-9.5, -3.5, -2.5, 3.5, 4.5, 5.5, 5.75, 6.5, 9.5, 10.5)
OFFSETS_H = tuple(sorted({*range(-12, 15), *_PART_HOURS, -24, 24} - {0}, key=abs))

_GIVE_UTC = "give the times in UTC, or each with its offset, as in 22:30+01:00"
USUAL_SUSPECTS = "check the time zone, the unit of RA, and the station's longitude and latitude"


def offset_hint(hours: float) -> str:
    """For tags that are ahead of UTC by one of `OFFSETS_H`."""
    if abs(hours) == 24:
        return f"the tags seem to have the wrong date, a day too {'late' if hours > 0 else 'early'}"
    side = "ahead of" if hours > 0 else "behind"
    return f"the tags look like local time, in a time zone {abs(hours):g} h {side} UTC: {_GIVE_UTC}"


def relative_offset_hint(hours: float) -> str:
    """For two cameras whose tags differ by so much, where nothing says which is right."""
    if abs(hours) == 24:
        return "one of them seems to have the wrong date"
    return f"one of them seems to keep local time, in another time zone: {_GIVE_UTC}"


def time_scale_hints(tai_s: float) -> dict[float, str]:
    """By how many seconds another time scale puts tags ahead, and what to say of it."""
    leap_s = float(tai_minus_utc_s(np.array([tai_s]))[0])
    scales = {"GPS time": leap_s - TAI_MINUS_GPS_S, "TAI": leap_s, "TT": leap_s + TT_MINUS_TAI_S}
    hints = {}
    for scale, ahead_s in scales.items():
        option = scale.split()[0].lower()
        hints[ahead_s] = f"the tags look like {scale} taken for UTC: try --timescale {option}"
        hints[-ahead_s] = f"the tags look like UTC taken for {scale}: try --timescale utc"
    return hints


OTHER_EQUINOX = {
    "tete": "look like apparent places of date (JNow): try --frame tete",
    "icrs": "look like catalogue places (J2000): try --frame icrs",
}


def in_utc(vector: Floats, hours: float) -> Floats:
    """An Earth-fixed vector that was found from the stars, once a zone is taken off its time."""
    return turn_about_z(vector, -EARTH_SPIN * 3600 * hours)


class Misreading(NamedTuple):
    """A way to misread the two angles of a direction."""

    is_possible: Callable[[Directions], Bools]
    undone: Callable[[Directions], Directions]
    hint: str
    mimics_agreement: bool = False  # whether two cameras can seem to agree in spite of it


MISREADINGS = (
    Misreading(
        lambda given: on_sky(given.frame) & (np.abs(given.lon_deg) <= 24),
        lambda given: given.replace(lon_deg=15 * given.lon_deg),
        "the right ascensions look like hours, not degrees: give --ra-unit hour, or head the "
        "column 'ra [hour]'",
        # All rays then lie close to one meridian, so they fit a baseline along the Earth's axis.
        mimics_agreement=True,
    ),
    Misreading(
        lambda given: (given.lon_deg + 90) % 360 <= 180,
        lambda given: given.replace(lon_deg=given.lat_deg, lat_deg=(given.lon_deg + 90) % 360 - 90),
        "the columns of the two angles look swapped: exchange their headings",
    ),
)


def suspects(given: Directions) -> str:
    """What to check when these directions cannot be right, and no trial could tell why."""
    in_hours = MISREADINGS[0]
    if in_hours.is_possible(given).all():
        return "no right ascension exceeds 24, so if they are in hours, give --ra-unit hour"
    return USUAL_SUSPECTS


def swapped(xyz_m: Floats) -> Floats:
    """Where a station would be with its longitude and latitude exchanged."""
    lon, lat, _ = geodetic_of(np.nan_to_num(xyz_m))
    return from_spherical(lat, lon) * norm(xyz_m)


def swap_hint(name: str) -> str:
    return f"the longitude and latitude of {name} look swapped"


class Misplacement(NamedTuple):
    """A way to misstate a station's position."""

    undone: Callable[[Floats], Floats]
    hint: Callable[[str], str]


MISPLACEMENTS = (
    Misplacement(swapped, swap_hint),
    Misplacement(
        lambda xyz_m: np.array([xyz_m[0], -xyz_m[1], xyz_m[2]]),
        lambda name: f"the longitude of {name} seems to have the wrong sign: east is positive",
    ),
    Misplacement(
        lambda xyz_m: np.array([xyz_m[0], xyz_m[1], -xyz_m[2]]),
        lambda name: f"the latitude of {name} seems to have the wrong sign: north is positive",
    ),
)
