"""SP3 precise orbits, versions a to d."""

import math
import re
from datetime import date

import numpy as np

from echotetra.earth.constants import DAY_S
from echotetra.earth.iers import J2000_MJD, midnight_tai_s
from echotetra.earth.timescales import TAI_MINUS_GPS_S
from echotetra.io.lines import checked_points, numbered_lines, numbers
from echotetra.io.omissions import reject
from echotetra.io.source import InputFile
from echotetra.orbits.arcs import EARTH_FIXED, Arc
from echotetra.orbits.tabulated import Ephemeris
from echotetra.support.errors import InputError, OrbitWarning, warn

# TAI minus each uniform time system. GLO is left out: some mean UTC by it, others UTC + 3 h.
_BEHIND_TAI_S = dict.fromkeys(("GPS", "GAL", "QZS", "IRN"), TAI_MINUS_GPS_S) | {"BDT": 33, "TAI": 0}
_CELESTIAL = re.compile("J2|EME|[GI]CR|ECI|INER|TEME|TOD|MOD")
_MJD_ORIGIN = date(1858, 11, 17)
_FIRST_LINE = re.compile(r"\s*#[a-d][PV][0-9]{4} ")
_HEADER_STARTS = ("#", "+", "%", "/*")


def is_sp3(file: InputFile) -> bool:
    return bool(_FIRST_LINE.match(file.head))


def read_sp3(file: InputFile) -> list[Ephemeris]:
    """An ephemeris for each satellite, of each of the files that may stand end to end."""
    parts: list[list[tuple[int, str]]] = []
    ended = True
    for line, text in numbered_lines(file):
        if ended or _FIRST_LINE.match(text):
            parts.append([])
        parts[-1].append((line, text))
        ended = text.startswith("EOF")
    return [orbit for lines in parts for orbit in _read_part(file, lines)]


def _require_whole(file: InputFile, lines: list[tuple[int, str]]) -> None:
    """Without EOF, the header's count of epochs must be met, and the last be as full as any."""
    kinds = "".join(text[0] for _, text in lines if text[0] in "*PV").split("*")[1:]
    counted = lines[0][1][32:39].strip() == str(len(kinds))
    if not (counted and kinds and len(kinds[-1]) >= min(map(len, kinds[:-1]), default=1)):
        cause = "the SP3 file has no EOF, and less than its header counts: it is truncated"
        reject(file.fault(cause, lines[-1][0]))


def _read_part(file: InputFile, lines: list[tuple[int, str]]) -> list[Ephemeris]:
    if lines[-1][1].startswith("EOF"):
        lines = lines[:-1] or lines
    else:
        _require_whole(file, lines)
    step_s, system = _header(file, lines)
    rows: dict[str, list[list[float]]] = {}  # line, time, manoeuvre, position, velocity
    tai_s: float | None = None
    latest = None
    for line, text in lines:
        try:
            if text.startswith("*"):
                # The records under an epoch that cannot be read are left out with it.
                before_s, tai_s = tai_s, math.nan
                tai_s = _epoch_s(file, line, text, system, before_s, lines[0][1])
            elif text.startswith("P") and tai_s is not None:
                latest = None
                if (xyz_km := _vector(file, line, text)) and not math.isnan(tai_s):
                    latest = text[1:4]
                    row = [line, tai_s, text[78:79] == "M", *(1e3 * x for x in xyz_km)]
                    rows.setdefault(_satellite(latest), []).append(row + [np.nan] * 3)
            elif text.startswith("V") and tai_s is not None:
                if (dm_s := _vector(file, line, text)) and text[1:4] == latest:
                    rows[_satellite(text[1:4])][-1][6:] = [v / 10 for v in dm_s]
            elif not text.startswith(_HEADER_STARTS if tai_s is None else ("EP", "EV", "/*")):
                tai_s = tai_s and math.nan  # the line may have been an epoch
                raise file.fault("this is no SP3 record, or not in its place", line)
        except InputError as fault:
            reject(fault)

    orbits = []
    for name, listed in rows.items():
        table = np.array(listed).T
        points = checked_points(file, table[0], table[1], table[3:], table[2] > 0)
        orbits.append(Ephemeris("SP3", [name], name, [Arc(points, EARTH_FIXED, step_s)]))
    return orbits


def _header(file: InputFile, lines: list[tuple[int, str]]) -> tuple[float, str]:
    """The spacing of the epochs, and their time system."""
    line, first = lines[0]
    if len(lines) < 2 or not lines[1][1].startswith("##"):
        raise file.fault("the SP3 header lacks its second line, which starts with ##", line)
    if _CELESTIAL.match(axes := first[46:51].strip().upper()):
        raise file.fault(f"the positions are in {axes}, but SP3 must be Earth-fixed", line)
    (step_s,) = numbers(file, lines[1][0], [lines[1][1][24:38]], "the epoch interval")
    line, system = next(((n, text[9:12]) for n, text in lines if text[:2] == "%c"), (line, ""))
    if system.strip() in ("", "ccc"):
        # Before version c there was only GPS time.
        if first[1:2] not in ("a", "b"):
            cause = "the time system is not stated, and is taken as GPS; UTC would be 18 s from it"
            warn(str(file.fault(cause, line)), OrbitWarning)
        system = "GPS"
    if system != "UTC" and system not in _BEHIND_TAI_S:
        known = ", ".join([*_BEHIND_TAI_S, "UTC"])
        raise file.fault(f"the time system is {system!r}, not one of {known}", line)
    return max(step_s, 0), system


def _epoch_s(
    file: InputFile, line: int, text: str, system: str, before_s: float | None, header: str
) -> float:
    try:
        *whole, seconds = text[1:].split()
        year, month, day, hour, minute = map(int, whole)
        mjd, second = (date(year, month, day) - _MJD_ORIGIN).days, float(seconds)
        if not (year > 1956 and 0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= second < 61):
            raise ValueError
    except (ValueError, OverflowError):
        raise file.fault("the epoch is not a date and a time", line) from None
    time_s = 3600 * (hour % 24) + 60 * minute + second
    if hour < 24:
        return _midnight_s(mjd, system) + time_s
    # Some programs write hour 24 with the day that ends, and others with the day that begins.
    begins_s, ends_s = (_midnight_s(day, system) + time_s for day in (mjd, mjd + 1))
    if before_s is None:
        at_start = header[3:16].split() == [str(year), str(month), str(day), "0"]
        return begins_s if at_start else ends_s
    return begins_s if begins_s > before_s else ends_s if ends_s > before_s else math.nan


def _midnight_s(mjd: int, system: str) -> float:
    if system == "UTC":
        return float(midnight_tai_s(np.array(mjd)))
    return (mjd - J2000_MJD) * DAY_S + _BEHIND_TAI_S[system]


def _vector(file: InputFile, line: int, text: str) -> list[float] | None:
    """None where it is marked as missing: by zeros, or as clocks are, by nines."""
    # A shifted record would lose digits or a sign, and still read as numbers.
    if len(text.rstrip()) < 46 or " " in text[17:46:14] or text[46:47] not in ("", " ", "-"):
        raise file.fault("the SP3 record is truncated, or not in its columns", line)
    values = numbers(file, line, (text[4:18], text[18:32], text[32:46]), "the SP3 record")
    return values if any(values) and "999999.99" not in text[:46] else None


def _satellite(field: str) -> str:
    """Early files leave out the G of GPS, and leading zeros."""
    return (field[0].strip() or "G") + field[1:].replace(" ", "0")
