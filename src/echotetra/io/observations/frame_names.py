"""Frames by the names that files and options give them."""

import re

import astropy.units as u
from astropy.coordinates import FK4, FK5, SkyCoord
from astropy.time import Time

from echotetra.frames import FRAME_CODES
from echotetra.io.tables.cells import shown
from echotetra.support.arrays import Floats
from echotetra.support.errors import InputError

MEAN_OF_DATE = "mean-of-date"

_SYNONYMS = {"icrf": "icrs", "azel": "altaz", "itrf": "itrs", "gcrf": "gcrs"}
_EQUINOX = re.compile(r"[bj](1[89]|20)\d\d(\.\d+)?")


def frame_named(name: object) -> str:
    """A name in `FRAME_CODES`, or that of a star catalogue's frame, however it is spelled."""
    key = re.sub(r"[\s_]+", "-", str(name).strip().lower()).removesuffix(".0")
    key = _SYNONYMS.get(key, key)
    if key in (*FRAME_CODES, "fk5", "fk4", MEAN_OF_DATE) or _EQUINOX.fullmatch(key):
        return key
    if key in ("jnow", "apparent"):
        raise InputError(
            f"{shown(str(name))} can mean two frames, some 20 arcsec apart: give --frame tete if "
            f"nutation and aberration are in, as is usual, or {MEAN_OF_DATE} if only precession is"
        )
    raise InputError(
        f"unknown frame {shown(str(name))}: give --frame icrs, j2000, fk5, fk4, b1950, "
        f"{MEAN_OF_DATE}, gcrs, cirs, tete, altaz, hadec or itrs"
    )


def with_equinox(frame: str, equinox: str) -> str:
    """The frame that a header means by a system and an equinox, either of which may be blank."""
    year = equinox.strip().lower().lstrip("bj").removesuffix(".0")
    if not year or (frame and frame_named(frame) not in ("fk4", "fk5")):
        return frame
    # As in FITS, equinoxes before 1984 are Besselian unless the system says otherwise.
    system = frame_named(frame) if frame else "fk4" if year < "1984" else "fk5"
    return ("b" if system == "fk4" else "j") + year


def held_as(frame: str) -> str:
    """The frame in which `Observations` keeps such directions."""
    return frame if frame in FRAME_CODES else "icrs"


def to_held_frame(
    frame: str, lon_deg: Floats, lat_deg: Floats, time: Time
) -> tuple[Floats, Floats]:
    # Today's catalogues are on ICRS, which plate solvers still call J2000.
    if frame in FRAME_CODES or frame == "j2000":
        return lon_deg, lat_deg
    # Precession is too slow for the time scale to matter, and TT needs no tables.
    date = Time(time.jd1, time.jd2, format="jd", scale="tt")
    frame = {"fk4": "b1950", "fk5": "j2000"}.get(frame, frame)
    equinox = date if frame == MEAN_OF_DATE else Time(frame.upper(), scale="tt")
    axes = FK4(equinox=equinox, obstime=date) if frame[0] == "b" else FK5(equinox=equinox)
    icrs = SkyCoord(lon_deg * u.deg, lat_deg * u.deg, frame=axes).icrs
    return icrs.ra.deg, icrs.dec.deg
