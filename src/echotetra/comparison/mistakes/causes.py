"""The table of the usual mistakes, and the one rule by which a mistake is named.

A cause says how it is undone: in the time tags, in the directions, or in the station's position.
A new kind of mistake is a row of `usual_causes`, and needs no change anywhere else.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import erfa
import numpy as np

from echotetra.earth.ellipsoid import geodetic_of
from echotetra.earth.timescales import TAI_MINUS_GPS_S, TT_MINUS_TAI_S, tai_minus_utc_s
from echotetra.frames import FRAME_CODES, Directions
from echotetra.reduction.rays import on_sky
from echotetra.support.arrays import Bools, Floats

# A cause explains a misfit if undoing it leaves less than this share.
EXPLAINED_SHARE = 0.2
# The offsets from UTC that civil time has somewhere, in hours, and a date that is a day off.
_PART_HOURS = (-9.5, -3.5, -2.5, 3.5, 4.5, 5.5, 5.75, 6.5, 9.5, 10.5)
_OFFSETS_H = sorted({*range(-12, 15), *_PART_HOURS, -24, 24} - {0}, key=abs)
# A time scale must fit better than a clock that is this much further off, either way.
_DECOY_S = 4

_GIVE_UTC = "give the times in UTC, or each with its offset, as in 22:30+01:00"
USUAL_SUSPECTS = "check the time zone, the unit of RA, and the station's longitude and latitude"


@dataclass(frozen=True)
class Cause:
    hint: str  # with {} for the stations, if it names them; blank for a decoy, which is never named
    ahead_s: float = 0.0  # by how much it puts the tags ahead
    reread: Callable[[Directions], Directions] | None = None
    moved: Callable[[Floats], Floats] | None = None  # from the given position to the true one
    is_possible: Callable[[Directions], Bools] | None = None
    is_fatal: bool = True  # whether a solver can make no use of such data
    fewest_passes: int = 1  # that two cameras must share, or their baseline could take it up

    def said_of(self, stations: str) -> str:
        return self.hint.format(stations) if "{}" in self.hint else f"at {stations}, {self.hint}"

    def could_be_in(self, given: Directions) -> bool:
        return self.is_possible is None or bool(self.is_possible(given).all())

    def position_m(self, given_m: Floats) -> Floats:
        return given_m if self.moved is None else self.moved(given_m)


AS_GIVEN = Cause("")


def best_explanation(given_misfit: float, misfits: Floats | Sequence[float]) -> int | None:
    """Which of several causes to name, from the misfits that are left once each is undone.

    Every score keeps to two rules. A misfit is infinite where the data still disagree, and it is
    never less than the data's errors, since to fit better than those is luck.
    """
    if not len(misfits):
        return None
    best = int(np.argmin(misfits))
    return best if misfits[best] < EXPLAINED_SHARE * given_misfit else None


def time_zone(hours: float) -> Cause:
    if abs(hours) == 24:
        hint = f"the tags seem to have the wrong date, a day too {'late' if hours > 0 else 'early'}"
    else:
        zone = f"{abs(hours):g} h {'ahead of' if hours > 0 else 'behind'} UTC"
        hint = f"the tags look like local time, in a time zone {zone}: {_GIVE_UTC}"
    return Cause(hint, ahead_s=3600 * hours)


def reappearance_hint(first: str, second: str, hours: float) -> str:
    """For two cameras whose tags differ by so much, where nothing says which is right."""
    fault = f"keep local time, in another time zone: {_GIVE_UTC}"
    return (
        f"that {first} saw reappears {abs(hours):g} h {'later' if hours > 0 else 'earlier'} at "
        f"{second}, so one of them seems to {'have the wrong date' if abs(hours) == 24 else fault}"
    )


def _time_scales(tai_s: float) -> list[Cause]:
    leap_s = float(tai_minus_utc_s(np.array([tai_s]))[0])
    scales = {"GPS time": leap_s - TAI_MINUS_GPS_S, "TAI": leap_s, "TT": leap_s + TT_MINUS_TAI_S}
    hints = {}
    for scale, ahead_s in scales.items():
        option = scale.split()[0].lower()
        hints[ahead_s] = (
            f"the tags are {ahead_s:.0f} s ahead, and look like {scale} taken for UTC: try "
            f"--timescale {option}, or for one file the first line '# timescale: {option}'"
        )
        hints[-ahead_s] = f"the tags look like UTC taken for {scale}: try --timescale utc"
    decoys = {ahead_s + side * _DECOY_S: "" for ahead_s in hints for side in (1, -1)}
    return [
        Cause(hint, ahead_s, is_fatal=False, fewest_passes=2)
        for ahead_s, hint in (decoys | hints).items()
    ]


def _other_frame(meant: str, stated: tuple[str, ...], hint: str) -> Cause:
    code, stated_codes = FRAME_CODES[meant], [FRAME_CODES[name] for name in stated]
    return Cause(
        f"{hint}: try --frame {meant}",
        reread=lambda given: given.replace(frame=np.full_like(given.frame, code)),
        is_possible=lambda given: np.isin(given.frame, stated_codes),
        is_fatal=False,
        fewest_passes=3,
    )


def _swapped(xyz_m: Floats) -> Floats:
    lon, lat, height_m = geodetic_of(np.nan_to_num(xyz_m))
    return np.where(np.isnan(xyz_m), np.nan, erfa.gd2gc(erfa.WGS84, lat, lon, height_m).T)


def _mirrored(axis: int, xyz_m: Floats) -> Floats:
    return np.array([-values if k == axis else values for k, values in enumerate(xyz_m)])


TIME_ZONES = tuple(map(time_zone, _OFFSETS_H))
# One camera's tags may be ahead of another's by a zone, or behind them by one.
ZONE_DIFFERENCES = (*TIME_ZONES, *(time_zone(-h) for h in _OFFSETS_H if -h not in _OFFSETS_H))
_IN_HOURS = Cause(
    "the right ascensions look like hours, not degrees: give --ra-unit hour, or head the column "
    "'ra [hour]'",
    reread=lambda given: given.replace(lon_deg=15 * given.lon_deg),
    is_possible=lambda given: on_sky(given.frame) & (np.abs(given.lon_deg) <= 24),
)
_ANGLES_SWAPPED = Cause(
    "the columns of the two angles look swapped: exchange their headings",
    reread=lambda given: given.replace(
        lon_deg=given.lat_deg, lat_deg=(given.lon_deg + 90) % 360 - 90
    ),
    is_possible=lambda given: (given.lon_deg + 90) % 360 <= 180,
)
MISREADINGS = (_IN_HOURS, _ANGLES_SWAPPED)
EQUINOXES = (
    _other_frame(
        "tete", ("icrs", "gcrs"), "the directions look like apparent places of date (JNow)"
    ),
    _other_frame("icrs", ("tete", "cirs"), "the directions look like catalogue places (J2000)"),
)
# These move a direction by 20″ at most, and so does a position that is a little off.
_ABERRATION = "under the other aberration convention the tracks fit the orbit, so if that is right"
ABERRATIONS = (
    _other_frame("gcrs", ("icrs",), f"{_ABERRATION}, the directions look apparent"),
    _other_frame("icrs", ("gcrs",), f"{_ABERRATION}, the directions look astrometric"),
)
_WRONG_SIGN = "seems to have the wrong sign"
MISPLACEMENTS = (
    Cause("the longitude and latitude of {} look swapped", moved=_swapped),
    Cause(f"the longitude of {{}} {_WRONG_SIGN}: east is positive", moved=partial(_mirrored, 1)),
    Cause(f"the latitude of {{}} {_WRONG_SIGN}: north is positive", moved=partial(_mirrored, 2)),
)
# This one is of two stations together.
EXCHANGED = Cause("the positions of {} look exchanged: check their names", moved=np.fliplr)


def usual_causes(tai_s: float) -> list[Cause]:
    """All that one camera can have by itself, with the leap seconds of that date."""
    return [*TIME_ZONES, *_time_scales(tai_s), *MISREADINGS, *EQUINOXES, *MISPLACEMENTS]


def suspects(given: Directions) -> str:
    """What to check when these directions cannot be right, and no trial could tell why."""
    if _IN_HOURS.could_be_in(given):
        return "no right ascension exceeds 24, so if they are in hours, give --ra-unit hour"
    return USUAL_SUSPECTS
