"""UT1 and polar motion from the IERS tables that are installed with astropy.

The files are read directly. astropy's own default table starts in 1973, is slow to load, and
goes to the network when it is old.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import astropy_iers_data
import erfa
import numpy as np
from astropy.utils.iers import LeapSeconds

from echotetra.earth.constants import DAY_S
from echotetra.support.arrays import Floats, Ints
from echotetra.support.checks import ARCSEC
from echotetra.support.errors import EarthOrientationWarning, warn

J2000_MJD = 51544.5
_UTC_BEGINS_MJD = 36934  # 1960-01-01


# How far off Bulletin A's predictions were, in 20 issues of 2023 to 2026: for the pole, the root
# mean square. UT1 errs most when the Earth's spin changes its trend, and so far from normally that
# half of the largest error is taken. The IERS's 0.25 ms × days^0.75 is a fifth of that at 180 days.
_DAYS_AHEAD = (0, 10, 20, 30, 60, 90, 180, 270, 360)
_UT1_ERROR_MS = (0, 0.5, 2.2, 4.0, 13, 24, 64, 74, 104)
_POLE_ERROR_MAS = (0, 3.4, 5.7, 8.1, 14, 18, 31, 37, 39)
# Where the tables end, UT1 stands still. A day's length differs from 86,400 s by about this much,
# and the pole wanders over a circle of about this radius.
_UT1_DRIFT_S_A_DAY = 1e-3
_POLE_WANDER_RAD = 0.15 * ARCSEC
_POLE_SPEED_RAD_A_DAY = 0.002 * ARCSEC

UPDATE_COMMAND = "pip install -U astropy-iers-data"


class _Table(NamedTuple):
    tai_s: Floats
    ut1_minus_tai_s: Floats  # unlike UT1 − UTC, smooth across a leap second
    pole_x_rad: Floats
    pole_y_rad: Floats
    last_measured_s: float  # predictions follow


@cache
def load_leap_seconds() -> None:
    """Give ERFA the installed leap seconds, as astropy does, but never by downloading them."""
    installed = LeapSeconds.from_iers_leap_seconds(astropy_iers_data.IERS_LEAP_SECOND_FILE)
    if installed["tai_utc"][-1] > erfa.leap_seconds.get()["tai_utc"][-1]:
        erfa.leap_seconds.update(installed)


def midnight_tai_s(utc_mjd: Floats | Ints) -> Floats:
    """TAI, in seconds from J2000, at the start of UTC days."""
    load_leap_seconds()
    year, month, day, _, _ = erfa.ufunc.jd2cal(erfa.DJM0, utc_mjd)
    tai_minus_utc, _ = erfa.ufunc.dat(year, month, day, 0.0)
    return (utc_mjd - J2000_MJD) * DAY_S + tai_minus_utc


@cache
def _table() -> _Table:
    """The final values (series C04), then Bulletin A's rapid values and predictions."""
    final = np.loadtxt(astropy_iers_data.IERS_B_FILE, usecols=(4, 5, 6, 7))
    rapid, predicted_days = [], 0
    for line in reversed(Path(astropy_iers_data.IERS_A_FILE).read_bytes().splitlines()):
        if line[58:68].strip():
            if float(line[7:15]) <= final[-1, 0]:
                break
            rapid.append([float(f) for f in (line[7:15], line[18:27], line[37:46], line[58:68])])
            predicted_days += line[57:58] == b"P"
    mjd, x, y, ut1_minus_utc = np.vstack([final, *rapid[::-1]]).T
    tai_s = midnight_tai_s(mjd)
    ut1_minus_tai = ut1_minus_utc - (tai_s - (mjd - J2000_MJD) * DAY_S)
    return _Table(tai_s, ut1_minus_tai, x * ARCSEC, y * ARCSEC, tai_s[-1 - predicted_days])


@cache
def _ut1_nodes() -> tuple[Floats, Floats]:
    """The table, led by UT1 = UTC from the last day on which ERFA equates UTC and TAI."""
    table = _table()
    mjd = np.arange(_UTC_BEGINS_MJD - 1, table.tai_s[0] // DAY_S + J2000_MJD - 1)
    tai_s = midnight_tai_s(mjd)
    return np.r_[tai_s, table.tai_s], np.r_[
        (mjd - J2000_MJD) * DAY_S - tai_s, table.ut1_minus_tai_s
    ]


def ut1_minus_tai_s(tai_s: Floats) -> Floats:
    """After the tables, the last value stands. Before them, time signals were kept to UT."""
    tai_nodes_s, values_s = _ut1_nodes()
    return np.interp(tai_s, tai_nodes_s, values_s)


def pole_rad(tai_s: Floats) -> tuple[Floats, Floats]:
    table = _table()
    return np.interp(tai_s, table.tai_s, table.pole_x_rad), np.interp(
        tai_s, table.tai_s, table.pole_y_rad
    )


def days_predicted(tai_s: Floats) -> Floats:
    """How long after the tables' last measured value each instant is; zero before it."""
    return np.maximum(tai_s - _table().last_measured_s, 0) / DAY_S


def prediction_sigmas(tai_s: Floats) -> tuple[Floats, Floats]:
    """The standard errors of UT1 in seconds, and of each coordinate of the pole in radians.

    Measured values count as exact: they turn a 1000 km baseline by a few millimetres.
    """
    days, days_beyond = days_predicted(tai_s), np.maximum(tai_s - _table().tai_s[-1], 0) / DAY_S
    ut1_s = np.interp(days, _DAYS_AHEAD, _UT1_ERROR_MS) / 1e3 + _UT1_DRIFT_S_A_DAY * days_beyond
    pole_rad = np.interp(days, _DAYS_AHEAD, _POLE_ERROR_MAS) / 1e3 * ARCSEC
    wander_rad = np.minimum(_POLE_SPEED_RAD_A_DAY * days_beyond, _POLE_WANDER_RAD)
    return ut1_s, np.hypot(pole_rad, wander_rad)


def warn_outside_tables(tai_s: Floats) -> None:
    first, last = _table().tai_s[0], _table().tai_s[-1]
    if tai_s.size and (tai_s.min() < first or tai_s.max() > last):
        years, months, days, _ = erfa.jd2cal(erfa.DJ00, np.array([first, last]) / DAY_S)
        start, end = (f"{y}-{m:02}-{d:02}" for y, m, d in zip(years, months, days, strict=True))
        remedy = "" if tai_s.min() < first else f" Update them: {UPDATE_COMMAND}"
        warn(
            f"a date lies outside the Earth orientation tables ({start} to {end}), so the nearest "
            f"values stand in. Each second of UT1 turns a 1000 km baseline by 73 m.{remedy}",
            EarthOrientationWarning,
        )
