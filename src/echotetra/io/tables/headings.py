"""Which column is which, and what its heading says of its unit, frame and time scale."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import astropy.units as u

from echotetra.io.heights import HEIGHT_WORDS, heights_in
from echotetra.io.tables.cells import shown
from echotetra.io.tables.times import TIMESCALES

SATELLITE = (
    "satellite sat object obj target norad noradid noradcatid satno satid satname satellitename"
)

_UNIT_SPELLINGS = {
    spelling: unit
    for unit, spellings in {
        "deg": "deg degs degree degrees ° dd dms ddmmss dddmmss decimaldegrees",
        "arcmin": "arcmin ' ′",
        "arcsec": "arcsec arcsecs arcsecond arcseconds asec as \" ″ ''",
        "mas": "mas",
        "rad": "rad radian radians",
        "cycle": "rev revs revolution revolutions cycle",
        "h": "h hr hrs hour hours hourangle hms hhmmss",
        "min": "min",
        "s": "s sec second seconds",
        "ms": "ms",
        "d": "d day days",
        "d2": "d2 day2",
        "mm": "mm",
        "cm": "cm",
        "m": "m metre metres meter meters",
        "km": "km kilometres kilometers",
        "0.3048 m": "ft feet",
        "hPa": "hpa mb mbar",
        "kPa": "kpa",
        "Pa": "pa",
        "deg_C": "c °c degc celsius",
        "K": "k kelvin",
        "um": "um µm μm micron",
        "nm": "nm",
        "%": "% percent",
        "1e-6": "ppm",
    }.items()
    for spelling in spellings.split()
}
_AS_ANGLE = {"h": u.hourangle, "d": u.deg}
_FRAME = re.compile(r"icrs|fk[45]|gcrs|cirs|tete|jnow|apparent|[bj](1[89]|20)\d\d")
_NEUTRAL = (
    "e",
    "n",
    "east",
    "north",
    "iso",
    "isot",
    "8601",
    "iso8601",
    "decimal",
    "jd",
    "mjd",
    "ut",
)
_DATE_PATTERN = re.compile(r"yyyy.?mm.?dd.*|hh:mm:ss.*", re.IGNORECASE)
_BRACKETS = re.compile(r"[\[(]([^\[\]()]*)[\])]")


@dataclass(frozen=True)
class Layout:
    """The columns that one kind of table can have."""

    needs: str  # for messages
    # Each column's names without punctuation, the best first. Names joined by = are equally good.
    spellings: Mapping[str, str]

    def extended(self, spellings: Mapping[str, str]) -> "Layout":
        """With the further columns that one format has."""
        return Layout(self.needs, {**self.spellings, **spellings})

    @cached_property
    def ranks(self) -> dict[str, tuple[str, int]]:
        return {
            spelling: (column, rank)
            for column, spellings in self.spellings.items()
            for rank, equals in enumerate(spellings.split())
            for spelling in equals.split("=")
        }


@dataclass(frozen=True)
class Heading:
    """A heading that a layout knows, such as ``RA_deg (J2000)``."""

    text: str
    column: str
    rank: int
    words: tuple[str, ...]
    unit: str  # as it is written

    @property
    def timescale(self) -> str | None:
        return next((word for word in self.words if word in TIMESCALES), None)

    @property
    def frame(self) -> str | None:
        return next((word for word in self.words if _FRAME.fullmatch(word)), None)

    @property
    def heights(self) -> str | None:
        return heights_in(self.text)

    @property
    def is_sexagesimal(self) -> bool:
        return _key(self.unit) in ("hms", "dms", "hhmmss", "ddmmss")

    def unit_like(self, *defaults: u.UnitBase) -> u.UnitBase:
        """The stated unit, which must convert to one of these; or else the first of these."""
        if not self.unit:
            return defaults[0]
        for unit in _readings(self.unit):
            if any(unit.is_equivalent(default, u.temperature()) for default in defaults):
                return unit
        raise ValueError(
            f"the column {shown(self.text)} has the unit {shown(self.unit)}, but needs one like "
            f"{str(defaults[0]) or 'none'}"
        )


def recognise(text: str, layout: Layout, declared_unit: str = "") -> Heading | None:
    """The heading, if it is one of the layout's names followed only by units and the like."""
    if len(text) > 100:
        return None
    bare = _without_height_words(text)
    notes = [note.strip() for note in _BRACKETS.findall(bare)]
    words = _words(_BRACKETS.sub(" ", bare))
    for count in range(len(words), 0, -1):
        known = layout.ranks.get("".join(words[:count]))
        if known and (suffix := _unit_among(words[count:])) is not None:
            stated = [*map(_unit_in_note, (declared_unit, *notes)), suffix]
            unit = next(filter(None, stated), "")
            return Heading(text, *known, tuple(_words(f"{declared_unit} {text}")), unit)
    return None


def _without_height_words(text: str) -> str:
    """Such as "above sea level", which say what a height is measured from."""
    if heights := heights_in(text):
        return HEIGHT_WORDS[heights].sub(" ", re.sub(r"[\s_.,-]+", " ", text.lower()))
    return text


def is_unit(text: str) -> bool:
    """Whether a cell could stand in a row of units under the headings."""
    return _unit_among(_words(text)) is not None


def _words(text: str) -> list[str]:
    text = re.sub(r"(?<=\d{4})\.0\b", "", re.sub(r"^n['′]", "nprime", text.lower()))
    return re.findall(r"[^\W_]+|[°%″′]", text)


def _key(text: str) -> str:
    return re.sub(r"[\s:_]|\.s*$", "", text.lower())


def _unit_among(words: list[str]) -> str | None:
    """The unit in words such as "deg per day" or "j2000 deg"; None if one of them is unknown."""
    units = [
        word
        for word in words
        if word not in (*_NEUTRAL, *TIMESCALES, "per") and not _FRAME.fullmatch(word)
    ]
    return "/".join(units) if all(word in _UNIT_SPELLINGS for word in units) else None


def _unit_in_note(note: str) -> str:
    """What is left of a note such as "J2000, deg" without its frame or time scale."""
    words = _words(note)
    unit = _unit_among(words)
    is_all_unit = unit is None or (bool(words) and unit == "/".join(words))
    return note if is_all_unit or _key(note) in _UNIT_SPELLINGS else unit or ""


def is_time_form(unit: str) -> bool:
    """Whether a time column's unit only describes how its times are written."""
    return bool(_DATE_PATTERN.fullmatch(unit)) or _key(unit) in ("", "d", "day", "days", "hms")


def _readings(text: str) -> Iterator[u.UnitBase]:
    """What a unit could mean: h is an hour of time or of angle, and KM is not astropy's km."""

    def respelled(word: re.Match[str]) -> str:
        return _UNIT_SPELLINGS.get(word[0].lower(), word[0])

    # Long texts and large powers are no units, and would keep astropy's parser busy.
    if len(text) > 30 or re.search(r"(\^|\*\*)\W*\d{3}", text):
        return
    usual = _UNIT_SPELLINGS.get(_key(text))
    for spelling in (text, usual or re.sub(r"[A-Za-z°]+", respelled, text).replace("²", "2")):
        with suppress(ValueError, TypeError, ArithmeticError):
            unit = u.Unit(spelling) if spelling.count("/") < 2 else None
            if isinstance(unit, u.UnitBase) and 1e-30 < unit.decompose().scale < 1e30:
                yield unit
    if usual in _AS_ANGLE:
        yield _AS_ANGLE[usual]
