"""When an exposure began and how long it lasted, from keywords that must agree."""

import re
from typing import NamedTuple

import numpy as np
from astropy.io.fits import Header

from echotetra.earth.constants import DAY_S
from echotetra.earth.timescales import to_tai_s
from echotetra.imaging.headers.cards import number_of, present, text_of
from echotetra.io.observations.exposures import LONGEST_EXPOSURE_S, PHASES
from echotetra.io.tables.times import parse_times, timescale_named
from echotetra.support.errors import InputError

_LENGTHS = ("EXPTIME", "EXPOSURE", "XPOSURE")
# Those that programs use for any instant come first, since --tag speaks of them.
_KEYWORDS = {
    "DATE-OBS": "start",
    "MJD-OBS": "start",
    "JD": "",
    "DATE-BEG": "start",
    "MJD-BEG": "start",
    "DATE-AVG": "middle",
    "MJD-AVG": "middle",
    "DATE-END": "end",
    "MJD-END": "end",
}
_LOOSELY_USED = ("DATE-OBS", "MJD-OBS", "JD")
_TIMES_OF_DAY = ("TIME-OBS", "UT-START", "UT", "UTC")
_IN_A_COMMENT = {"start": r"\b(start|begin)", "middle": r"\b(mid|cent)", "end": r"\bend\b"}
_OLD_DATE = re.compile(r"(\d\d)/(\d\d)/(\d{2,4})")
# Programs read the clock afresh for each keyword.
_AGREEMENT_S = 0.003


class Exposure(NamedTuple):
    start_s: float  # TAI
    length_s: float
    keywords: str  # in words
    timescale: str
    whole_second: bool  # whether the tag has no fraction
    doubt: str = ""


class _Tag(NamedTuple):
    keyword: str
    tai_s: float
    step_s: float  # of its last digit
    instant: str  # a key of PHASES; empty if nothing says
    explicit: bool  # whether its name or its comment says which instant it is


def exposure_of(header: Header, tag: str | None, timescale: str | None) -> Exposure:
    if (by_gps := _by_gps(header)) is not None:
        return by_gps
    scale = timescale_named(timescale or text_of(header, "TIMESYS") or "utc")
    tags = [found for key in present(header, *_KEYWORDS) if (found := _tag(header, key, scale))]
    if not tags:
        raise InputError("the header has no time of day in DATE-OBS, MJD-OBS or the like")
    length_s, length_from = _length_s(header, tags)
    chosen, doubt = _agreed(tags, length_s) if tag is None else (_as_told(tags, tag), "")
    # Julian dates that were made from whole seconds are whole only to their last digit.
    fraction_s = abs((chosen.tai_s + 0.5) % 1 - 0.5)
    return Exposure(
        chosen.tai_s - PHASES[chosen.instant] * length_s,
        length_s,
        f"{chosen.keyword} as the {chosen.instant} of the exposure, and {length_from}",
        scale,
        chosen.step_s > 0.5 or fraction_s < 1e-5 + chosen.step_s * ("JD" in chosen.keyword),
        doubt,
    )


def _by_gps(header: Header) -> Exposure | None:
    """A GPS camera's own stamps, which outrank the computer's clock while it has a fix."""
    status = text_of(header, "GPS_STAT").lower()
    if len(present(header, "GPS_ST", "GPS_SU")) < 2 or status not in ("", "locked"):
        return None

    def stamp_s(seconds: str, microseconds: str) -> float:
        whole = re.sub(r"\.\d*", "", text_of(header, seconds))
        return _instant_s(seconds, whole, "utc") + 1e-6 * number_of(header, microseconds)

    start_s = stamp_s("GPS_ST", "GPS_SU")
    if len(present(header, "GPS_ET", "GPS_EU")) < 2:
        length_s, keyword = _length_s(header, [])
        return Exposure(start_s, length_s, f"GPS_ST and GPS_SU, and {keyword}", "utc", False)
    length_s = stamp_s("GPS_ET", "GPS_EU") - start_s
    stated_s = _length_s(header, [])[0] if present(header, *_LENGTHS) else length_s
    if not 0 < length_s <= LONGEST_EXPOSURE_S or abs(length_s - stated_s) > 0.05 + 0.01 * stated_s:
        raise InputError(
            f"GPS_ST and GPS_ET are {length_s:.3f} s apart, but the exposure took {stated_s:g} s"
        )
    return Exposure(start_s, length_s, "GPS_ST, GPS_SU, GPS_ET and GPS_EU", "utc", False)


def _instant_s(keyword: str, text: str, scale: str) -> float:
    try:
        return float(to_tai_s(parse_times([text], scale))[0])
    except InputError as error:
        raise InputError(f"{keyword}: {error.cause}") from None


def _tag(header: Header, keyword: str, scale: str) -> _Tag | None:
    text, comment = text_of(header, keyword), header.comments[keyword]
    if julian := "JD" in keyword:
        text = repr(number_of(header, keyword))
    elif old := _OLD_DATE.fullmatch(text):
        # FITS once had DD/MM/YY, and some programs went on counting from 1900.
        year = int(old[3])
        text = f"{year + 1900 * (year < 1900) + 100 * (year < 57)}-{old[2]}-{old[1]}"
    if not julian and ":" not in text:
        if keyword != "DATE-OBS" or not (clocks := present(header, *_TIMES_OF_DAY)):
            return None
        text, comment = f"{text}T{text_of(header, clocks[0])}", header.comments[clocks[0]]
        if ":" not in text:
            return None
    decimals = len(found[1]) if (found := re.search(r"\.(\d+)", text)) else 0
    # astropy's WCS writes the midnight of a bare DATE-OBS here.
    if julian and text.endswith(".0") and ":" not in text_of(header, "DATE-OBS"):
        return None
    said = [name for name, words in _IN_A_COMMENT.items() if re.search(words, comment.lower())]
    loose = keyword in _LOOSELY_USED
    instant = said[0] if loose and len(said) == 1 else _KEYWORDS[keyword]
    step_s = max(10.0**-decimals * DAY_S, 1e-4) if julian else 10.0**-decimals
    return _Tag(keyword, _instant_s(keyword, text, scale), step_s, instant, not loose or bool(said))


def _length_s(header: Header, tags: list[_Tag]) -> tuple[float, str]:
    lengths_s = {keyword: number_of(header, keyword) for keyword in present(header, *_LENGTHS)}
    ends = {own.instant: own for own in tags}
    if not lengths_s and ends.keys() >= {"start", "end"}:
        lengths_s[ends["end"].keyword] = ends["end"].tai_s - ends["start"].tai_s
    if not lengths_s:
        raise InputError("the header has no EXPTIME or EXPOSURE")
    (keyword, length_s), *others = lengths_s.items()
    if not 0 < length_s <= LONGEST_EXPOSURE_S:
        raise InputError(f"by {keyword} the exposure took {length_s:g} s, which cannot be right")
    for other, other_s in others:
        if not abs(other_s - length_s) <= _AGREEMENT_S:
            raise InputError(f"{keyword} is {length_s:g} s, but {other} is {other_s:g} s")
    return length_s, keyword


def _as_told(tags: list[_Tag], tag: str) -> _Tag:
    """The keyword whose meaning is open, or else one that has this meaning anyway."""
    first = next(
        (own for own in tags if own.keyword in _LOOSELY_USED or own.instant == tag), tags[0]
    )
    same = [own for own in tags if own.keyword in _LOOSELY_USED and _coincide(own, first)]
    return min([first, *same], key=_coarseness)._replace(instant=tag)


def _coarseness(tag: _Tag) -> float:
    """To a millisecond any tag will do, and the first stands."""
    return max(tag.step_s, 1e-3) * (1 + 0.2 * ("JD" in tag.keyword))


def _coincide(one: _Tag, other: _Tag, apart_s: float = 0.0) -> bool:
    allowed_s = max(one.step_s, other.step_s) + _AGREEMENT_S
    return bool(abs(other.tai_s - one.tai_s - apart_s) <= allowed_s)


def _agreed(tags: list[_Tag], length_s: float) -> tuple[_Tag, str]:
    """The finest of tags that all tell the same story, and any doubt about it."""
    first, doubt = tags[0], ""
    told = next((own for own in tags if own.keyword == "JD" and own.explicit), first)
    if not first.explicit and told.instant != first.instant and _coincide(first, told):
        doubt = (
            f"{first.keyword} should be the start of the exposure, but equals JD, which the header "
            f"calls its {told.instant}. It is taken as that; --tag says otherwise"
        )
        tags = [own if own.explicit else own._replace(instant=told.instant) for own in tags]
    if not (known := [own for own in tags if own.instant]):
        raise InputError(
            "nothing says whether JD is the start, middle or end of the exposure: give --tag"
        )
    first = known[0]
    for other in tags:
        phases = np.array([PHASES[other.instant]] if other.instant else [*PHASES.values()])
        wanted_s = (phases - PHASES[first.instant]) * length_s
        if not any(_coincide(first, other, apart_s) for apart_s in wanted_s):
            raise InputError(
                f"{first.keyword} and {other.keyword} contradict each other: the second is "
                f"{other.tai_s - first.tai_s:+.3f} s from the first, in an exposure of "
                f"{length_s:g} s. Say with --tag whether {first.keyword} is the start, the middle "
                "or the end"
            )
    return min(known, key=_coarseness), doubt
