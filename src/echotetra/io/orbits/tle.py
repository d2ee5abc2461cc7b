"""Two-line element sets, with or without names, and with any text around them."""

import re
from datetime import date

from echotetra.earth.constants import DAY_S
from echotetra.io.source import InputFile
from echotetra.orbits.sgp4 import Sgp4Orbit, Sgp4Set, sgp4_orbits
from echotetra.support.names import satellite_key

_NUMBER = "[ 0-9A-Z][ 0-9]{3}[0-9]"
_ANGLE = r"([ 0-9]{3}\.[0-9]{4})"
_FIRST = re.compile(
    rf"1 ({_NUMBER})[A-Z ] (.{{8}}) ([ 0-9][0-9])([ 0-9]{{3}}\.[0-9]{{8}}) .{{10}} .{{8}} "
    r"(?:([ +-])([ 0-9]{5})([ +0-][0-9]|-[0-9]{2}(?= ))| {8})"
    r"(?: ([ 0-9])(?: [ 0-9]{0,5})?)?(?:\s.*)?"
)
_SECOND = re.compile(
    rf"2 ({_NUMBER}) {_ANGLE} {_ANGLE} ([ 0-9]{{7}}) {_ANGLE} {_ANGLE} "
    r"([ 0-9][0-9]\.[0-9 ]{8})[ 0-9]{0,6}(?:\s.*)?"
)
# Looser than the above, so that a damaged line is reported rather than passed over as text.
_ELEMENT_LINE = re.compile(
    rf"[12] {_NUMBER}[A-Z ] |1\s.{{0,30}}[0-9]\.[0-9]{{8}}\s"
    r"|2\s+\w{1,6}(\s+[0-9]+\.[0-9]{4}){2}"
)
_CHECKSUM_VALUES = bytes(int(c) if c in "0123456789" else c == "-" for c in map(chr, range(256)))
# Numbers that are given to any object which has none yet.
_PLACEHOLDERS = ("0", "99999")
_LONGEST_NAME = 40


def is_tle(file: InputFile) -> bool:
    return any(_ELEMENT_LINE.match(line.lstrip()) for line in _lines(file))


def read_tle(file: InputFile) -> list[Sgp4Orbit]:
    """An orbit for each element set."""
    lines = ((n, text) for n, line in enumerate(_lines(file), 1) if (text := line.strip()))
    entries, title, line = [], "", 0
    for line, text in lines:
        if not _ELEMENT_LINE.match(text):
            title = text
            continue
        first = _fields(file, line, text, 1)
        line, text = next(lines, (line, ""))
        second = _fields(file, line, text, 2)
        number, name = satellite_key(first[0]), _name(title)
        if second[0] != first[0] and satellite_key(second[0]) != number:
            raise file.fault(
                f"the TLE's lines are of two satellites, {number} and {second[0]}", line
            )
        elements = _elements(file, line, first, second)
        entries.append(((name, number, _designator(first[1])), identity(number, name), elements))
        title = ""
    if re.fullmatch(r"1( [ 0-9A-Z]{1,6})?", title):
        raise file.fault("the file ends within a TLE: it is truncated", line)
    return sgp4_orbits(entries)


def identity(number: str, name: str) -> str:
    """What tells one catalogued object from another."""
    return f"{number} {satellite_key(name)}" if number in _PLACEHOLDERS else number


def _lines(file: InputFile) -> list[str]:
    # Web pages keep the columns with no-break spaces.
    return file.text.replace("\N{NO-BREAK SPACE}", " ").replace("\N{MINUS SIGN}", "-").split("\n")


def _fields(file: InputFile, line: int, text: str, which: int) -> tuple[str, ...]:
    match = (_FIRST if which == 1 else _SECOND).fullmatch(text)
    if not match:
        if text.startswith(str(which)):
            cause = "is truncated, or its fields are not in their columns"
        else:
            cause = "is missing here"
        raise file.fault(f"line {which} of a TLE {cause}", line)
    if stated := text[68:69].strip():
        computed = sum(text[:68].encode("ascii", "replace").translate(_CHECKSUM_VALUES)) % 10
        if stated != str(computed):
            raise file.fault(
                f"the TLE's checksum is {stated}, but its digits give {computed}: the line is "
                "damaged. If you edited it, remove the last digit",
                line,
            )
    return match.groups("")


def _elements(
    file: InputFile, line: int, first: tuple[str, ...], second: tuple[str, ...]
) -> Sgp4Set:
    _, _, year, day, sign, mantissa, exponent, theory = first
    if theory == "4":
        raise file.fault("these elements are for SGP4-XP (ephemeris type 4), not SGP4", line - 1)
    try:
        inc, raan, argp, mean_anomaly, rev_per_day = map(float, second[1:3] + second[4:])
        whole_day, fraction = int(day[:3]), float(day[3:])
    except ValueError:
        raise file.fault("a number of this TLE has a space within it", line) from None
    if not 0 <= whole_day <= 366:
        raise file.fault(f"the TLE's epoch is on day {whole_day} of its year", line - 1)
    days = (date(full_year(year), 1, 1) - date(2000, 1, 1)).days + whole_day - 1.5
    elements = Sgp4Set(
        days * DAY_S + fraction * DAY_S,
        float(f"{sign}0.{mantissa.replace(' ', '0')}e{exponent.strip() or 0}"),
        float("0." + second[3].replace(" ", "0")),
        argp,
        inc,
        mean_anomaly,
        rev_per_day,
        raan,
    )
    if flaw := elements.flaw():
        raise file.fault(flaw, line)
    return elements


def full_year(two_digits: str) -> int:
    """The year, counted from the first launch in 1957."""
    return 1957 + (int(two_digits) - 57) % 100


def _designator(field: str) -> str:
    match = re.fullmatch("([0-9]{2})([ 0-9]{2}[0-9]) *([A-Z]+) *", field)
    return f"{full_year(match[1])}-{match[2].replace(' ', '0')}{match[3]}" if match else ""


def _name(title: str) -> str:
    """The name in the line above a TLE; none if that line is a comment or a sentence."""
    # Observers' catalogues follow the name with the object's size and magnitude.
    name = re.split(r" +[0-9]+\.[0-9] +[0-9]+\.[0-9] ", title[:80].removeprefix("0 "))[0].strip()
    prose = len(name) > _LONGEST_NAME or name.startswith(("#", "<")) or name.endswith((":", "."))
    return "" if prose else name
