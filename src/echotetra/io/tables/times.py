"""Times as people write them, and as the package writes them.

Dates become Julian dates here rather than in astropy, which warns of years that it finds dubious,
and prints times up to 0.1 s wrong on the days before 1972 that ended in a step of UTC.
"""

import re
from decimal import Decimal
from typing import Any

import erfa
import numpy as np
from astropy.time import Time
from numpy.typing import ArrayLike

from echotetra.earth.constants import DAY_S
from echotetra.earth.grid import occupied_cells
from echotetra.earth.iers import load_leap_seconds
from echotetra.earth.timescales import TAI_MINUS_GPS_S, from_tai_s, to_tai_s
from echotetra.io.omissions import NothingLeftError, reject
from echotetra.io.source import InputFile
from echotetra.io.tables.cells import CellError, Cells, as_cells, each, plain, shown
from echotetra.support.arrays import Bools, Floats, Ints, chunks
from echotetra.support.errors import InputError, ReductionWarning, warn

TIMESCALES = ("utc", "ut1", "tai", "tt", "tdb", "tcg", "tcb", "gps")
_TIMESCALE_SYNONYMS = {"ut": "utc", "gmt": "utc", "gpst": "gps", "tdt": "tt"}

_FIRST_MJD, _LAST_MJD = 15020, 124593  # the years 1900 to 2199
# Spreadsheets count days from 1900, and will not reach this number until 2041.
_LAST_SERIAL_DATE = 51544
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ISO = np.frombuffer(b"0000-00-00T00:00:00", np.uint8)
_CLOCK = r"""(?:(?:T|,?\s+|_)(?P<hour>\d\d?)(?P<colon>[: ]?)(?P<minute>\d\d)
    (?:(?P=colon)(?P<second>\d\d(?:[.,]\d*)?))?\s*(?P<half>[AP]M)?
    \s*(?:Z|UTC?|GMT)?\s*(?:(?P<east>[+-])(?P<zone_h>[01]\d):?(?P<zone_m>[0-5]\d)?)?)?"""
_DATES = [
    re.compile(date + _CLOCK, re.VERBOSE | re.IGNORECASE | re.ASCII)
    for date in (
        r"(?P<year>\d{4})(?P<by>[-/. ])(?P<month>\d\d?|[a-z]{3,9})(?P=by)(?P<day>\d\d?)",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<year>\d{4})[-:](?P<day_of_year>\d{3})",
        r"(?P<year>\d{4})[- ](?P<month>\d\d)[- ](?P<day>\d\d)(?P<part_of_day>\.\d+)$",
        r"(?P<day>\d\d?)\.\s?(?P<month>\d\d?)\.\s?(?P<year>\d{4})",
        r"(?P<day>\d\d?)[- ](?P<month>[a-z]{3,9})[- ](?P<year>\d{4})",
        r"(?P<month>[a-z]{3,9})\.?\s(?P<day>\d\d?),?\s(?P<year>\d{4})",
        r"(?P<either>\d\d?)[-/](?P<other>\d\d?)[-/](?P<year>\d{4})",
    )
]
_JULIAN = re.compile(r"(M?JD)?\s*(\d{5}|2\d{6})([.,]\d*)?", re.IGNORECASE | re.ASCII)


def timescale_named(name: object) -> str:
    """One of `TIMESCALES`, however it is spelled."""
    key = str(name).strip().lower()
    if (key := _TIMESCALE_SYNONYMS.get(key, key)) not in TIMESCALES:
        raise InputError(f"unknown time scale {shown(str(name))}: use {', '.join(TIMESCALES)}")
    return key


def parse_times(
    values: ArrayLike, timescale: str, file: InputFile | None = None, lines: Any = None
) -> Time:
    """Times from text or from Julian dates, as a one-dimensional `~astropy.time.Time`.

    The scale ``gps`` is converted to UTC. The file and each value's line are for messages.
    """
    try:
        return times_in(as_cells(values), timescale_named(timescale), surely_julian=file is None)
    except CellError as error:
        row = int(error.rows[0])
        line = None if lines is None else np.broadcast_to(lines, np.size(values))[row]
        raise InputError(error.cause(row), file.name if file else None, line or None) from None


def readable_times(
    texts: list[str], timescale: str, file: InputFile, lines: ArrayLike
) -> tuple[Time, Ints]:
    """The times of records that may be left out, and the places of those that are kept."""
    cells, kept = as_cells(texts), np.arange(len(texts))
    while len(kept):
        try:
            return times_in(cells[kept], timescale_named(timescale)), kept
        except CellError as error:
            for row in error.rows.tolist():
                reject(file.fault(error.cause(row), np.take(lines, kept[row])))
            kept = np.delete(kept, error.rows)
    raise NothingLeftError("no record has a time", file.name)


def times_in(cells: Cells, timescale: str, surely_julian: bool = False) -> Time:
    """Like `parse_times`. Unless ``surely_julian``, a number may be a spreadsheet's date."""
    scale = "tai" if timescale == "gps" else timescale
    time = Time(*_julian_dates(cells, timescale, surely_julian), format="jd", scale=scale)
    time.format = "isot"
    return from_tai_s(to_tai_s(time) + TAI_MINUS_GPS_S) if timescale == "gps" else time


def format_times(time: Time) -> Cells:
    """ISO text in the time's own scale, to the nanosecond but without needless zeros."""
    time = time.ravel()
    missing = np.asarray(time.mask) if time.masked else False
    whole, fraction = np.asarray(time.unmasked.jd1) - erfa.DJM0, np.asarray(time.unmasked.jd2)
    mjd = np.floor(whole + fraction).astype(np.int64)
    # A sum that rounds up to midnight belongs to the day before.
    mjd -= (whole - mjd) + fraction < 0
    length_ns = np.rint(_day_length_s(mjd, time.scale) * 1e9)
    ns = np.rint(((whole - mjd) + fraction) * length_ns).astype(np.int64)
    mjd, ns = np.where(ns >= length_ns, [mjd + 1, 0 * ns], [mjd, ns])
    minute = np.minimum(ns // 60_000_000_000, 1439)
    second, ns = np.divmod(ns - minute * 60_000_000_000, 1_000_000_000)
    decimals = next(n for n in (0, 3, 6, 9) if not np.any(ns % 10 ** (9 - n)))

    template = _ISO.tobytes() + (b"." + b"0" * decimals if decimals else b"")
    chars = np.tile(np.frombuffer(template, np.uint8)[:, None], len(time))
    fields = (*erfa.ufunc.jd2cal(erfa.DJM0, mjd)[:3], *np.divmod(minute, 60), second)
    values = (*fields, ns // 10 ** (9 - decimals))
    for value, digits in zip(values, re.finditer(b"0+", template), strict=False):
        for place in reversed(range(*digits.span())):
            value, digit = np.divmod(value, 10)
            chars[place] += digit.astype(np.uint8)
    return np.where(missing, b"", chars.T.copy().view(f"S{len(template)}").ravel())


def is_date_alone(cell: bytes) -> bool:
    """Whether this is a date with no time of day."""
    parts = _date_parts(plain(cell))
    return bool(parts) and not parts.keys() & {"hour", "part_of_day"}


def _julian_dates(cells: Cells, timescale: str, surely_julian: bool) -> tuple[Floats, Floats]:
    fields, usual = np.empty((6, len(cells))), np.empty(len(cells), dtype=bool)
    for rows in chunks(len(cells)):
        fields[:, rows], usual[rows] = _usual_iso(cells[rows])
    if len(others := np.flatnonzero(~usual)):
        day_first = _day_first(cells[others])
        parsed = each(lambda text: _any_form(text, day_first, surely_julian), cells, others)
        fields[:, others] = np.transpose(parsed)
    year, month, day, minute, second, part_of_day = fields

    _, mjd, status = erfa.ufunc.cal2jd(*(part.astype(np.int32) for part in (year, month, day)))
    days, minute = np.divmod(minute, 1440)
    mjd = np.where(status == 0, mjd + days, 0).astype(np.int64)
    _refuse(cells, status != 0, "is not a date of the calendar")
    _refuse(cells, (mjd < _FIRST_MJD) | (mjd > _LAST_MJD), "lies outside the years 1900 to 2199")
    length_s = _day_length_s(mjd, timescale)
    late = second >= np.where(minute == 1439, length_s - (DAY_S - 60), 60)
    _refuse(cells, late, f"has 60 seconds or more, and {timescale.upper()} has no leap second then")
    for row in np.flatnonzero((part_of_day != 0) & (length_s != DAY_S))[:1]:
        warn(
            f"{shown(plain(cells[row]))} is a fraction of a day that ends in a step of UTC, and is "
            f"taken as one of {length_s[row]:g} s, as in astropy. If it is one of 86400 s, the "
            "time is up to a second off: write ISO times",
            ReductionWarning,
        )
    return mjd + erfa.DJM0, (minute * 60 + second) / length_s + part_of_day


def _refuse(cells: Cells, wrong: Bools, cause: str) -> None:
    if wrong.any():
        raise CellError(np.flatnonzero(wrong), lambda row: f"{shown(plain(cells[row]))} {cause}")


def _day_length_s(mjd: Ints, timescale: str) -> Floats:
    """The seconds that the clock counts in a day, as ERFA's ``dtf2d`` reckons them."""
    if timescale != "utc":
        return np.broadcast_to(DAY_S, mjd.shape)
    load_leap_seconds()
    days, slot = occupied_cells(mjd)
    start, noon, end = (
        erfa.ufunc.dat(*erfa.ufunc.jd2cal(erfa.DJM0, days + part)[:4])[0] for part in (0, 0.5, 1)
    )
    return (DAY_S + np.round(end - (2 * noon - start), 9))[slot]


def _usual_iso(cells: Cells) -> tuple[Floats, Bools]:
    """The fields of cells like 2024-03-09T00:12:30.388Z, and which cells are like that."""
    width = max(cells.itemsize, len(_ISO) + 1)
    chars = cells.astype(f"S{width}").view(np.uint8).reshape(len(cells), width).T.copy()
    length = np.strings.str_len(cells) - np.strings.endswith(cells, b"Z")
    chars[10, chars[10] == ord(" ")] = ord("T")
    digits = chars - np.uint8(ord("0"))
    decimal = np.arange(20, width)[:, None] < length
    usual = (
        np.where(_ISO[:, None] == ord("0"), digits[:19] < 10, chars[:19] == _ISO[:, None]).all(0)
        & ((length == 19) | (chars[19] == ord(".")))
        & ((digits[20:] < 10) | ~decimal).all(0)
    )

    def number(start: int, stop: int) -> Floats:
        return np.einsum("i,ij->j", 10.0 ** np.arange(stop - start)[::-1], digits[start:stop])

    digits[20:] *= decimal
    decimals = min(width - 20, 15)
    hour, minute = number(11, 13), number(14, 16)
    second = number(17, 19) + number(20, 20 + decimals) / 10.0**decimals
    fields = [number(0, 4), number(5, 7), number(8, 10), hour * 60 + minute, second, 0 * second]
    return np.array(fields), usual & (hour < 24) & (minute < 60)


def _date_parts(text: str) -> dict[str, str]:
    for pattern in _DATES:
        if matched := pattern.fullmatch(text):
            return {name: part for name, part in matched.groupdict().items() if part}
    return {}


def _day_first(cells: Cells) -> bool | None:
    """Whether dates like 13/04/2024 start with the day, if the column leaves no doubt."""
    pairs = re.findall(rb"(?m)^(\d\d?)[-/](\d\d?)[-/]\d{4}", b"\n".join(cells.tolist()))
    first, second = (any(int(pair[place]) > 12 for pair in pairs) for place in (0, 1))
    return first if first != second else None


def _any_form(text: str, day_first: bool | None, surely_julian: bool) -> tuple[float, ...]:
    """Year, month, day, minute of the day, second, and any further fraction of the day."""
    if julian := _JULIAN.fullmatch(text):
        return _julian(julian, surely_julian)
    if not (parts := _date_parts(text)):
        raise ValueError("is not a time: write it like 2024-03-09T21:30:05.25, or as a JD or MJD")
    if "either" in parts:
        if day_first is None and int(parts["either"]) != int(parts["other"]):
            raise ValueError("could start with the day or the month: write it like 2024-03-09")
        parts["day"], parts["month"] = (parts["either"], parts["other"])[:: 1 if day_first else -1]
    if "hour" in parts and "second" not in parts and not text.startswith(parts["year"]):
        raise ValueError("has no seconds, which a spreadsheet may have dropped: save it with them")

    year, month = int(parts["year"]), parts.get("month", "1").lower()
    if month[:3] in _MONTHS:
        month = str(_MONTHS.index(month[:3]) + 1)
    days_on = int(parts.get("day_of_year", 1)) - 1
    if not month.isdigit() or not 0 <= days_on < 365 + (year % 4 == 0):
        raise ValueError("is not a date of the calendar")
    hour, minute = int(parts.get("hour", 0)), int(parts.get("minute", 0))
    if hour > (12 if "half" in parts else 23) or minute > 59:
        raise ValueError("is not a time of day")
    if "half" in parts:
        hour = hour % 12 + 12 * (parts["half"].upper() == "PM")
    zone = int(parts.get("zone_h", 0)) * 60 + int(parts.get("zone_m", 0))
    minute += days_on * 1440 + hour * 60 - (-zone if parts.get("east") == "-" else zone)
    second = float(parts.get("second", "0").replace(",", "."))
    if "part_of_day" in parts:
        minute, nanoseconds = divmod(round(float(parts["part_of_day"]) * DAY_S * 1e9), 60 * 10**9)
        second = nanoseconds / 1e9
    return year, int(month), int(parts.get("day", 1)), minute, second, 0


def _julian(matched: re.Match[str], surely_julian: bool) -> tuple[float, ...]:
    label, whole, decimals = matched.groups("")
    if label and (label.upper() == "MJD") != (len(whole) == 5):
        raise ValueError(f"has the wrong size for a {label.upper()}")
    mjd = Decimal(whole + decimals.replace(",", "."))
    if len(whole) > 5:
        mjd -= Decimal("2400000.5")
    elif mjd < _LAST_SERIAL_DATE and not (label or surely_julian):
        raise ValueError("could be an MJD or a spreadsheet's date: name the column mjd, if it is")
    # Day 0 is 17 November 1858.
    return 1858, 11, 17, int(mjd) * 1440, 0, float(mjd % 1)
