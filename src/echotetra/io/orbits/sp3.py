"""SP3 precise orbits, versions a to d."""

import re
from datetime import date

import numpy as np

from echotetra.earth.constants import DAY_S
from echotetra.earth.iers import J2000_MJD, midnight_tai_s
from echotetra.earth.timescales import TAI_MINUS_GPS_S
from echotetra.io.lines import checked_points, numbered_lines, numbers
from echotetra.io.source import InputFile
from echotetra.orbits.arcs import EARTH_FIXED, Arc
from echotetra.orbits.tabulated import Ephemeris

# TAI minus each uniform time system. GLO is left out: some mean UTC by it, others UTC + 3 h.
_BEHIND_TAI_S = dict.fromkeys(("GPS", "GAL", "QZS", "IRN"), TAI_MINUS_GPS_S) | {"BDT": 33, "TAI": 0}
_CELESTIAL = re.compile("J2|EME|[GI]CR|ECI|INER|TEME|TOD|MOD")
_MJD_ORIGIN = date(1858, 11, 17)


def is_sp3(file: InputFile) -> bool:
    return bool(re.match(r"\s*#[a-d][PV][0-9]{4} ", file.head))


def read_sp3(file: InputFile) -> list[Ephemeris]:
    """An ephemeris for each satellite, of each of the files that may stand end to end."""
    orbits, lines = [], []
    for line, text in numbered_lines(file):
        lines.append((line, text))
        if text.startswith("EOF"):
            orbits += _read_part(file, lines)
            lines = []
    if lines:
        raise file.fault("the SP3 file does not end with EOF: it is truncated", lines[-1][0])
    return orbits


def _read_part(file: InputFile, lines: list[tuple[int, str]]) -> list[Ephemeris]:
    step_s, system = _header(file, lines)
    rows: dict[str, list[list[float]]] = {}  # line, time, manoeuvre, position, velocity
    tai_s, latest = None, None
    for line, text in lines[:-1]:
        if text.startswith("*"):
            tai_s = _epoch_s(file, line, text, system)
        elif text.startswith("P") and tai_s is not None:
            latest = None
            if any(xyz_km := _vector(file, line, text)):  # zeros mark a missing position
                latest = text[1:4]
                row = [line, tai_s, text[78:79] == "M", *(1e3 * x for x in xyz_km), *[np.nan] * 3]
                rows.setdefault(_satellite(latest), []).append(row)
        elif text.startswith("V") and tai_s is not None:
            if any(dm_s := _vector(file, line, text)) and text[1:4] == latest:
                rows[_satellite(text[1:4])][-1][6:] = [v / 10 for v in dm_s]
        elif not text.startswith(("#", "+", "%", "/*") if tai_s is None else ("EP", "EV", "/*")):
            raise file.fault("this is no SP3 record, or not in its place", line)

    orbits = []
    for name, listed in rows.items():
        table = np.array(listed).T
        points = checked_points(file, table[0], table[1], table[3:], table[2] > 0)
        orbits.append(Ephemeris("SP3", [name], name, [Arc(points, EARTH_FIXED, step_s)]))
    return orbits


def _header(file: InputFile, lines: list[tuple[int, str]]) -> tuple[float, str]:
    """The spacing of the epochs, and their time system."""
    line, first = lines[0]
    if len(lines) < 3 or not lines[1][1].startswith("##"):
        raise file.fault("the SP3 header lacks its second line, which starts with ##", line)
    if _CELESTIAL.match(axes := first[46:51].strip().upper()):
        raise file.fault(f"the positions are in {axes}, but SP3 must be Earth-fixed", line)
    (step_s,) = numbers(file, lines[1][0], [lines[1][1][24:38]], "the epoch interval")
    if first[1:2] in ("a", "b"):
        return max(step_s, 0), "GPS"
    line, system = next(((n, text[9:12]) for n, text in lines if text[:2] == "%c"), (line, ""))
    if system != "UTC" and system not in _BEHIND_TAI_S:
        known = ", ".join([*_BEHIND_TAI_S, "UTC"])
        raise file.fault(f"the time system is {system!r}, not one of {known}", line)
    return max(step_s, 0), system


def _epoch_s(file: InputFile, line: int, text: str, system: str) -> float:
    try:
        *whole, seconds = text[1:].split()
        year, month, day, hour, minute = map(int, whole)
        mjd, second = (date(year, month, day) - _MJD_ORIGIN).days, float(seconds)
        if not (year > 1956 and 0 <= hour < 24 and 0 <= minute <= 60 and 0 <= second < 61):
            raise ValueError
    except (ValueError, OverflowError):
        raise file.fault("the epoch is not a date and a time", line) from None
    time_s = 3600 * hour + 60 * minute + second
    if system == "UTC":
        return float(midnight_tai_s(np.array(mjd))) + time_s
    return (mjd - J2000_MJD) * DAY_S + _BEHIND_TAI_S[system] + time_s


def _vector(file: InputFile, line: int, text: str) -> list[float]:
    # A shifted record would lose digits or a sign, and still read as numbers.
    if len(text.rstrip()) < 46 or " " in text[17:46:14] or text[46:47] not in ("", " ", "-"):
        raise file.fault("the SP3 record is truncated, or not in its columns", line)
    return numbers(file, line, (text[4:18], text[18:32], text[32:46]), "the SP3 record")


def _satellite(field: str) -> str:
    """Early files leave out the G of GPS, and leading zeros."""
    return (field[0].strip() or "G") + field[1:].replace(" ", "0")
