"""Two-line element sets, with or without names, and with any text around them."""

import math
import re
from datetime import date

from echotetra.earth.constants import DAY_S
from echotetra.io.ascii_names import from_ascii
from echotetra.io.omissions import one_record, reject
from echotetra.io.source import InputFile
from echotetra.orbits.sgp4 import Sgp4Orbit, Sgp4Set, sgp4_orbits
from echotetra.support.errors import InputError, OrbitWarning, warn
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
FIRST_LINE = re.compile(rf"(?m)^ *1 {_NUMBER}[A-Z ] .{{8}} [ 0-9]{{5}}\.[0-9]{{8}} ")
_CHECKSUM_VALUES = bytes(int(c) if c in "0123456789" else c == "-" for c in map(chr, range(256)))
_THEORIES = {"1": "SGP", "4": "SGP4-XP", "5": "SDP8", "6": "numerical integration"}
_LONGEST_NAME = 40
_LONGEST_TITLE = 12 * _LONGEST_NAME + 2  # if each letter is four percent-encoded bytes
# Observers follow a name with the object's size and magnitude, or its perigee and apogee.
_AFTER_NAME = re.compile(r" +\d+\.\d +\d+\.\d |\s{2,}-?\d+\.\d| +\d+ +[xX] +\d+ +km")

Entry = tuple[tuple[str, ...], str | None, Sgp4Set]  # identifiers, identity and elements


def is_tle(file: InputFile) -> bool:
    return any(_ELEMENT_LINE.match(line.lstrip()) for line in _lines(file))


def read_tle(file: InputFile) -> list[Sgp4Orbit]:
    """An orbit for each element set."""
    lines = [(n, text) for n, line in enumerate(_lines(file), 1) if (text := line.strip())]
    entries, title, paired = [], "", 0
    for (line, text), following in zip(lines, [*lines[1:], (lines[-1][0], "")], strict=True):
        if line == paired:
            continue
        if not _ELEMENT_LINE.match(text):
            title = text
            continue
        paired = following[0] if following[1].startswith("2") else 0
        with one_record():
            entries.append(_entry(file, _name(title), (line, text), following))
        title = ""
    if re.fullmatch(r"1( [ 0-9A-Z]{1,6})?", title):
        reject(file.fault("the file ends within a TLE: it is truncated", lines[-1][0]))
    return sgp4_orbits(entries)


def for_sgp4(elements: Sgp4Set, ephemeris_type: str, name: str) -> Sgp4Set:
    """The elements as SGP4 takes them, given the theory that they were made for."""
    if flaw := elements.flaw():
        raise InputError(flaw)
    if ephemeris_type in ("", "0", "3"):
        return elements
    if ephemeris_type == "2":
        return elements._replace(rev_per_day=_kozai_rev_per_day(elements))
    theory = _THEORIES.get(ephemeris_type, "an unknown theory")
    cause = f"are for {theory} (ephemeris type {ephemeris_type[:10]}), not SGP4"
    if ephemeris_type not in ("1", "5"):
        raise InputError(f"these elements {cause}")
    warn(f"the elements of {name} {cause}, so they may be kilometres off", OrbitWarning)
    return elements


def _kozai_rev_per_day(elements: Sgp4Set) -> float:
    """Type 2 holds Brouwer's mean motion. SGP4 takes Kozai's, and derives Brouwer's from it."""
    from sgp4.earth_gravity import wgs72

    tilt = 3 * math.cos(math.radians(elements.inc_deg)) ** 2 - 1
    oblateness = 0.75 * wgs72.j2 * tilt / (1 - elements.ecc**2) ** 1.5
    if abs(oblateness) > 0.2:
        raise InputError(f"no satellite has an eccentricity of {elements.ecc:g}")
    kozai = elements.rev_per_day
    for _ in range(8):  # each round gains over two digits
        radii = (wgs72.xke * 1440 / (2 * math.pi * kozai)) ** (2 / 3)
        share = oblateness / radii**2
        radii *= 1 - share / 3 - share**2 - 134 / 81 * share**3
        kozai = elements.rev_per_day * (1 + oblateness / radii**2)
    return kozai


def _entry(file: InputFile, name: str, top: tuple[int, str], bottom: tuple[int, str]) -> Entry:
    first, second = _fields(file, *top, 1), _fields(file, *bottom, 2)
    number, designator = satellite_key(first[0]), full_designator(first[1])
    if second[0] != first[0] and satellite_key(second[0]) != number:
        cause = f"the TLE's lines are of two satellites, {number} and {second[0]}"
        raise file.fault(cause, bottom[0])
    elements = _elements(file, bottom[0], first, second)
    try:
        elements = for_sgp4(elements, first[-1].strip(), name or number)
    except InputError as error:
        raise file.fault(error.cause, top[0]) from None
    return (name, number, designator), number, elements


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
    _, _, year, day, sign, mantissa, exponent, _ = first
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


def full_designator(field: str) -> str:
    match = re.fullmatch("([0-9]{2})([ 0-9]{2}[0-9]) *([A-Z]+) *", field)
    return f"{full_year(match[1])}-{match[2].replace(' ', '0')}{match[3]}" if match else ""


def _name(title: str) -> str:
    """The name in the line above a TLE; none if that line is a comment or a sentence."""
    name = _AFTER_NAME.split(from_ascii(title[:_LONGEST_TITLE])[:80].removeprefix("0 "))[0].strip()
    prose = len(name) > _LONGEST_NAME or name.startswith(("#", "<")) or name.endswith((":", "."))
    return "" if prose else name
