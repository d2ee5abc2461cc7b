"""When an exposure began and how long it lasted, by the best clock in its header."""

import re
from typing import NamedTuple

import numpy as np
from astropy.io.fits import Header

from echotetra.imaging.headers import programs
from echotetra.imaging.headers.cards import number_of, present, text_of
from echotetra.imaging.headers.programs import EXIF_TIME, EXIF_ZONE, Convention, Stamp
from echotetra.imaging.headers.stamps import read_stamp
from echotetra.io.observations.exposures import LONGEST_EXPOSURE_S, PHASES
from echotetra.io.tables.times import timescale_named
from echotetra.support.errors import InputError

# The least timing error, of a frame and of a track. The solvers never take less than is stated, and
# find from the data how much more there is. A GPS camera's shutter lags its stamp by microseconds.
_LEAST_SIGMA_S, GPS_SIGMA_S = 0.002, 1e-5
# How far a clock usually is off for a whole night: a computer's that takes its time from the
# network, and one that is set by hand.
COMPUTER_SIGMA_S, BY_HAND_SIGMA_S = 0.02, 2.0
_JITTER_SHARE = 0.1  # of a GPS's error or of the user's figure, which changes from frame to frame

NO_TIME = "it has no time of day in DATE-OBS, MJD-OBS, its EXIF data or the like"
_GPS, _COMPUTER, _BY_HAND = "GPS", "a computer", "set by hand"
_LENGTHS = ("EXPTIME", "EXPOSURE", "XPOSURE")
_COUNTS = ("STACKCNT", "NCOMBINE")
_IN_A_COMMENT = {"start": r"\b(start|begin)", "middle": r"\b(mid|cent)", "end": r"\bend\b"}
# Programs read the clock afresh for each keyword, and for some only once the image has arrived.
_AGREEMENT_S = 0.003
_LONGEST_READOUT_S = 60.0


class NoTimeError(InputError):
    """The header has no time at all."""


class Exposure(NamedTuple):
    start_s: float  # TAI
    length_s: float
    keywords: str  # in words
    timescale: str
    step_s: float  # of the time's last digit
    clock: str = _COMPUTER
    whole_second: bool = False  # whether a computer's time has no fraction
    warnings: tuple[str, ...] = ()
    tag_phase: float = np.nan  # the share of it before the time tag, if its length is only nominal
    offset_sigma_s: float = 0.0

    @property
    def by_gps(self) -> bool:
        return self.clock == _GPS

    @property
    def middle_s(self) -> float:
        return self.start_s + self.length_s / 2


class ClockErrors(NamedTuple):
    shared_s: float = 0.0  # by a whole track
    jitter_s: float = 0.0  # from frame to frame
    offset_s: float = 0.0  # by a whole night


class _Tag(NamedTuple):
    keyword: str
    tai_s: float
    step_s: float
    instant: str  # a key of PHASES; empty if nothing says
    explicit: bool  # whether its name or its comment says which instant it is
    convention: Convention


def exposure_of(
    header: Header, tag: str | None, timescale: str | None, utc_offset_s: float | None = None
) -> Exposure:
    """A GPS camera's stamps while it has a lock, and otherwise the computer's time."""
    for keyword in present(header, *_COUNTS):
        if (count := number_of(header, keyword)) > 1:
            raise InputError(
                f"it is the sum of {count:g} exposures ({keyword}), so its streaks have no times: "
                "measure the single exposures"
            )
    if present(header, EXIF_TIME):
        return _by_exif(header, tag or "start", utc_offset_s)
    gps = next((row for row in programs.GPS_CONVENTIONS if _is_written(header, row)), None)
    no_lock = _sign_of_no_lock(header, gps)
    if gps and not no_lock and (exposure := _by_gps(header, gps)):
        return exposure
    scale = timescale_named(timescale or text_of(header, "TIMESYS") or "utc")
    if not (tags := _tags(header, scale)):
        if no_lock:
            raise InputError(f"the GPS had no lock ({no_lock}), and the header has no other time")
        raise NoTimeError(NO_TIME)
    length_s, length_from = _length_s(header, tags)
    chosen, warnings = _best(tags, length_s) if tag is None else (_as_told(tags, tag), [])
    if no_lock:
        warnings.append(f"the GPS had no lock ({no_lock}), so the time is only the computer's")
    # Julian dates that were made from whole seconds are whole only to their last digit.
    fraction_s = abs((chosen.tai_s + 0.5) % 1 - 0.5)
    is_whole = chosen.step_s > 0.5 or fraction_s < 1e-5 + chosen.step_s * ("JD" in chosen.keyword)
    return Exposure(
        chosen.tai_s - PHASES[chosen.instant] * length_s,
        length_s,
        f"{chosen.keyword} as the {chosen.instant} of the exposure, and {length_from}",
        scale,
        chosen.step_s,
        whole_second=is_whole,
        warnings=tuple(warnings),
        tag_phase=PHASES[chosen.instant],
        offset_sigma_s=max(chosen.convention.offset_sigma_s, COMPUTER_SIGMA_S),
    )


def _by_exif(header: Header, instant: str, utc_offset_s: float | None) -> Exposure:
    """A photo camera writes its local time."""
    if utc_offset_s is None:
        if not (zone := re.fullmatch(r"([+-])(\d\d):?(\d\d)", text_of(header, EXIF_ZONE))):
            raise InputError(
                "its EXIF time has no time zone: say with --utc-offset how many hours the camera's "
                "clock was ahead of UTC, summer time included"
            )
        utc_offset_s = int(f"{zone[1]}60") * (60 * int(zone[2]) + int(zone[3]))
    if (reading := read_stamp(header, Stamp(EXIF_TIME, instant), "utc")) is None:
        raise NoTimeError(NO_TIME)
    length_s, _ = _length_s(header, [])
    return Exposure(
        reading.tai_s - utc_offset_s - PHASES[instant] * length_s,
        length_s,
        f"the EXIF time, {utc_offset_s / 3600:+g} h from UTC, as the {instant} of the exposure",
        "utc",
        reading.step_s,
        _BY_HAND,
        whole_second=abs((reading.tai_s + 0.5) % 1 - 0.5) < 1e-5,
        tag_phase=PHASES[instant],
        offset_sigma_s=BY_HAND_SIGMA_S,
    )


def clock_errors(exposure: Exposure, rounded: bool, stated_s: float | None) -> ClockErrors:
    """``rounded`` says that the camera writes whole seconds. ``stated_s`` is the user's figure."""
    if stated_s is not None:
        return ClockErrors(stated_s, _JITTER_SHARE * stated_s)
    shared_s, jitter_s = _LEAST_SIGMA_S, _LEAST_SIGMA_S
    if exposure.by_gps:
        shared_s, jitter_s = GPS_SIGMA_S, _JITTER_SHARE * GPS_SIGMA_S
    step_s = 1.0 if rounded else exposure.step_s
    # Digits that are cut off leave a time early by half a step, with an even scatter about that.
    return ClockErrors(
        max(shared_s, step_s / 2), max(jitter_s, step_s / 12**0.5), exposure.offset_sigma_s
    )


def _is_written(header: Header, row: Convention) -> bool:
    keywords = row.stamp.keywords + ([row.needs] if row.needs else [])
    written_by = " ".join(text_of(header, keyword) for keyword in programs.PROGRAM_KEYWORDS)
    if present(header, *keywords) != keywords or row.program not in written_by.lower():
        return False
    return bool(re.search(row.sign, header.comments[row.stamp.keyword].lower()))


def _sign_of_no_lock(header: Header, gps: Convention | None) -> str:
    """The first keyword that denies a lock, with its value. Empty if none does."""
    for keyword in present(header, *programs.GPS_STATUSES):
        status = text_of(header, keyword)
        if satellites := re.fullmatch(r"(\d+) sats", status):
            is_locked = int(satellites[1]) >= programs.FEWEST_SATELLITES
        else:
            is_locked = status.lower().startswith("locked")
        if not is_locked:
            return f"{keyword} is '{status}'"
    if gps is not None:
        for keyword in present(header, *programs.GPS_FLAGS):
            flag = int(number_of(header, keyword))
            if (flag >> gps.flag_shift) & 3 != programs.LOCKED_STATE:
                return f"{keyword} is {flag}"
    return ""


def _by_gps(header: Header, row: Convention) -> Exposure | None:
    first = read_stamp(header, row.stamp, "utc")
    if first is None or first.step_s > COMPUTER_SIGMA_S:
        return None
    keywords = row.stamp.keywords
    if row.end and (last := read_stamp(header, row.end, "utc")):
        length_s, keywords = last.tai_s - first.tai_s, keywords + row.end.keywords
        measured = f"{row.stamp.keyword} and {row.end.keyword} are {length_s:.3f} s apart"
    else:
        keyword = (present(header, row.length) or [_length_s(header, [])[1]])[0]
        length_s, keywords = number_of(header, keyword), [*keywords, keyword]
        measured = f"{keyword} is {length_s:g} s"
    stated_s = _length_s(header, [])[0] if present(header, *_LENGTHS) else length_s
    if not 0 < length_s <= LONGEST_EXPOSURE_S or abs(length_s - stated_s) > 0.05 + 0.01 * stated_s:
        raise InputError(f"{measured}, but the exposure took {stated_s:g} s")
    start_s = first.tai_s - PHASES[row.stamp.instant] * length_s
    in_words = f"{', '.join(keywords[:-1])} and {keywords[-1]}"
    return Exposure(start_s, length_s, in_words, "utc", first.step_s, _GPS)


def _tags(header: Header, scale: str) -> list[_Tag]:
    """Every time from the computer's clock, the most trusted first."""
    tags: dict[str, _Tag] = {}
    for row in programs.COMPUTER_CONVENTIONS:
        keyword = row.stamp.keyword
        if keyword in tags or not _is_written(header, row):
            continue
        if reading := read_stamp(header, row.stamp, scale):
            said = [k for k, words in _IN_A_COMMENT.items() if re.search(words, reading.comment)]
            instant = said[0] if row.loose and len(said) == 1 else row.stamp.instant
            explicit = not row.loose or bool(said)
            tags[keyword] = _Tag(keyword, reading.tai_s, reading.step_s, instant, explicit, row)
    return list(tags.values())


def _length_s(header: Header, tags: list[_Tag]) -> tuple[float, str]:
    keywords = present(header, *_LENGTHS) or present(header, "EXP")  # as a Dwarf II writes it
    lengths_s = {keyword: number_of(header, keyword) for keyword in keywords}
    ends = {tag.instant: tag for tag in reversed(tags)}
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


def _as_told(tags: list[_Tag], instant: str) -> _Tag:
    """The keyword whose meaning is open, or else one that has this meaning anyway."""
    loose = [tag for tag in tags if tag.convention.loose]
    named = [tag for tag in loose if tag.instant] + [tag for tag in tags if tag.instant == instant]
    first = (named or loose or tags)[0]
    same = [tag for tag in loose if _coincide(tag, first)]
    finest = min([first, *same], key=_coarseness)
    return finest._replace(instant=instant, convention=first.convention)


def _coarseness(tag: _Tag) -> float:
    """To a millisecond any tag will do, and the first stands."""
    return max(tag.step_s, 1e-3) * (1 + 0.2 * ("JD" in tag.keyword))


def _coincide(one: _Tag, other: _Tag, apart_s: float = 0.0) -> bool:
    allowed_s = max(one.step_s, other.step_s) + _AGREEMENT_S
    return bool(abs(other.tai_s - one.tai_s - apart_s) <= allowed_s)


def _best(tags: list[_Tag], length_s: float) -> tuple[_Tag, list[str]]:
    """The most trusted tag, or one that agrees with it and has more digits; and any warnings."""
    first, warnings = tags[0], []
    told = next((tag for tag in tags if tag.keyword == "JD" and tag.explicit), first)
    if not first.explicit and told.instant != first.instant and _coincide(first, told):
        warnings.append(
            f"{first.keyword} should be the start of the exposure, but equals JD, which the header "
            f"calls its {told.instant}. It is taken as that; --tag says otherwise"
        )
        tags = [tag if tag.explicit else tag._replace(instant=told.instant) for tag in tags]
    elif first.convention.doubt and not first.explicit:
        warnings.append(
            f"{first.keyword} is taken as the {first.instant} of the exposure, "
            f"{first.convention.doubt}. Check it with echotetra residuals on a known satellite, "
            "and say which instant it is with --tag"
        )
    if not (known := [tag for tag in tags if tag.instant]):
        raise InputError(
            "nothing says whether JD is the start, middle or end of the exposure: give --tag"
        )
    first, agreeing = known[0], []
    for other in tags:
        apart_s = (PHASES[other.instant or "start"] - PHASES[first.instant]) * length_s
        if other.instant and _coincide(first, other, apart_s):
            agreeing.append(other)
        # A lesser keyword may come late, but not early.
        lag_s = other.tai_s - first.tai_s - apart_s
        slack_s = max(first.step_s, other.step_s) + COMPUTER_SIGMA_S
        latest_s = _LONGEST_READOUT_S + (0 if other.instant else length_s)
        if not -slack_s <= lag_s <= latest_s + slack_s:
            raise _contradiction(first, other, length_s, tags)
    return min(agreeing, key=_coarseness)._replace(convention=first.convention), warnings


def _contradiction(first: _Tag, other: _Tag, length_s: float, tags: list[_Tag]) -> InputError:
    return InputError(
        f"{first.keyword} and {other.keyword} contradict each other: the second is "
        f"{other.tai_s - first.tai_s:+.3f} s from the first, in an exposure of {length_s:g} s. "
        f"Say with --tag whether {_as_told(tags, 'start').keyword} is the start, the middle or "
        "the end"
    )
