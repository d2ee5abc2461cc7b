"""`~astropy.time.Time` to and from the package's own clock: TAI seconds from J2000.

One float resolves a quarter of a microsecond from 1932 to 2068, in which a satellite moves 2 mm.
astropy is never asked to convert to or from UTC or UT1, because it may then go to the network,
and its UT1 is wrong before 1973.
"""

import erfa
import numpy as np
from astropy.table import QTable
from astropy.time import Time

from echotetra.earth import iers
from echotetra.earth.constants import DAY_S
from echotetra.earth.grid import occupied_cells
from echotetra.support.arrays import Floats
from echotetra.support.checks import require
from echotetra.support.errors import InputError

TAI_MINUS_GPS_S = 19.0
TT_MINUS_TAI_S = erfa.TTMTAI


def to_tai_s(time: Time, name: str = "time") -> Floats:
    require(time, Time, name)
    if time.masked and np.any(time.mask):
        raise InputError(f"{name} holds a masked value")
    if time.scale == "local":
        raise InputError(f"{name} is in the scale 'local', which cannot be related to UTC")
    if time.scale not in ("utc", "ut1"):
        time = time.tai
    whole, fraction = np.asarray(time.jd1), np.asarray(time.jd2)
    if time.scale == "utc":
        return _utc_to_tai_s(whole.ravel(), fraction.ravel()).reshape(time.shape)
    seconds = (whole - erfa.DJ00) * DAY_S + fraction * DAY_S
    if time.scale == "ut1":
        seconds = seconds - iers.ut1_minus_tai_s(seconds - iers.ut1_minus_tai_s(seconds))
    return np.asarray(seconds)


def _utc_to_tai_s(whole: Floats, fraction: Floats) -> Floats:
    # A UTC Julian date spreads each day evenly between its midnights, however long the day is.
    mjd = whole - erfa.DJM0
    day = np.floor(mjd + fraction)
    days, slot = occupied_cells(day.astype(np.int64))
    start = iers.midnight_tai_s(days)
    length = iers.midnight_tai_s(days + 1) - start
    return start[slot] + ((mjd - day) + fraction) * length[slot]


def from_tai_s(tai_s: Floats | float, scale: str = "utc") -> Time:
    seconds = np.asarray(tai_s, dtype=float)
    if scale == "ut1":
        seconds = seconds + iers.ut1_minus_tai_s(seconds)
    days, rest = np.divmod(seconds, DAY_S)
    # So that 0.103 s does not come back as 0.103000045 s, which the clock cannot tell from it.
    rounded = np.round(rest, 6)
    rest = np.where(np.abs(rounded - rest) <= np.spacing(np.abs(seconds)), rounded, rest)
    whole, fraction = erfa.DJ00 + days, rest / DAY_S
    if scale == "utc":
        iers.load_leap_seconds()
        whole, fraction, _ = erfa.ufunc.taiutc(whole, fraction)
    direct = scale in ("utc", "ut1")
    time = Time(whole, fraction, format="jd", scale=scale if direct else "tai")
    time = time if direct else getattr(time, scale)
    time.format = "isot"
    return time


def tai_minus_utc_s(tai_s: Floats) -> Floats:
    """TAI − UTC at the start of the UTC day that holds each instant."""

    def at_start_of_day(seconds: Floats) -> Floats:
        day = np.floor(np.ravel(seconds) / DAY_S + iers.J2000_MJD)
        days, slot = occupied_cells(day.astype(np.int64))
        offset = iers.midnight_tai_s(days) - (days - iers.J2000_MJD) * DAY_S
        return offset[slot].reshape(np.shape(seconds))

    # The second round makes a leap second count with the day that it ends.
    return at_start_of_day(tai_s - at_start_of_day(tai_s))


def describe_instant(tai_s: Floats | float, scale: str = "utc") -> str:
    """An instant for a message.

    astropy's own text is up to 0.1 s wrong on the days before 1972 that ended in a step of UTC.
    """
    rounded_s = tai_s + 0.0005
    time = from_tai_s(rounded_s, scale)
    *date, part, _ = erfa.ufunc.jd2cal(time.jd1, time.jd2)
    clock_s = part * DAY_S
    if scale == "utc":
        drift_s = erfa.ufunc.dat(*date, part)[0] - erfa.ufunc.dat(*date, 0.0)[0]
        clock_s = rounded_s - iers.midnight_tai_s(erfa.ufunc.cal2jd(*date)[1]) - drift_s
    minute = min(int(clock_s // 60), 1439)
    second = np.floor((clock_s - 60 * minute) * 1e3) / 1e3
    day = "{:04}-{:02}-{:02}".format(*date)
    return f"{day}T{minute // 60:02}:{minute % 60:02}:{second:06.3f} {scale.upper()}"


def with_timescale_column(table: QTable, time: Time) -> QTable:
    """Any scale but UTC also stands in a column, as pandas and plain CSV drop all metadata."""
    table.meta["timescale"] = time.scale
    if time.scale != "utc":
        table["timescale"] = np.full(len(table), time.scale)
    return table
