"""Whether a result could be true, judged with no positions and no orbits to compare it with.

As a rule a station is near the ground, its sky was dark, and the satellite was sunlit. The first
is certain, so it draws a warning. The others have exceptions, such as a meteor or a satellite seen
by day, so they draw one only where the input is in doubt for another reason too.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from echotetra.comparison.mistakes.by_place import cause_by_place
from echotetra.comparison.mistakes.causes import USUAL_SUSPECTS, suspects
from echotetra.earth.constants import EARTH_RADIUS
from echotetra.earth.ellipsoid import geodetic_of
from echotetra.earth.orientation import sun_itrs
from echotetra.reduction.campaign import Campaign
from echotetra.support.arrays import Floats, mean_by
from echotetra.support.errors import GeometryError, GeometryWarning, warn
from echotetra.support.names import first_few
from echotetra.support.statistics import SURE_SIGMAS, SUSPICIOUS_SIGMA0
from echotetra.support.vectors import across, dot, norm, unit
from echotetra.support.wording import worded

# From the shore of the Dead Sea to the top of Everest.
_LOWEST_M, _HIGHEST_M = -500.0, 9000.0
# A position to start from may be half this far off.
_FAR_FROM_GIVEN_M = 200e3
# Half an hour moves a station by 400 km or more up to latitude 60°, so this tells zones apart.
_EXPLAINED_M = 50e3
# The air bends some sunlight into the edge of the Earth's shadow.
_SHADOW_RADIUS_M = EARTH_RADIUS - 50e3
# A few tracks may run into dawn or into the shadow, but not nearly all.
_MOSTLY = 0.9
_SAMPLED_DIRECTIONS = 2000


def warn_of_misplaced_stations(campaign: Campaign, solved_m: Floats, error_m: Floats) -> None:
    """Warn of places on Earth that are off the ground, or far from those that were given.

    ``solved_m`` is what the tracks alone give, and NaN for a station that is left out.
    """
    for k in np.flatnonzero(np.isfinite(solved_m[0])).tolist():
        name, margin_m = campaign.stations[k], SURE_SIGMAS * error_m[k]
        height_m = float(geodetic_of(solved_m[:, k])[2])
        away_m = float(norm(solved_m[:, k] - campaign.given_m[:, k]))
        if not _LOWEST_M - margin_m < height_m < _HIGHEST_M + margin_m:
            side = "above" if height_m > 0 else "below"
            said = f"the tracks put {name} {abs(height_m) / 1e3:.1f} km {side} the ground"
            warn(f"{said}, which cannot be right: {likely_cause(campaign, k)}", GeometryWarning)
        elif away_m > _FAR_FROM_GIVEN_M + margin_m:
            cause = _why_elsewhere(name, campaign.given_m[:, k], solved_m[:, k], margin_m)
            said = f"the tracks put {name} {away_m / 1e3:.0f} km from its given position"
            warn(f"{said}: {cause}", GeometryWarning)


def likely_cause(campaign: Campaign, station: int | None = None) -> str:
    """What to check first in the directions of one station, or of all."""
    points = campaign.points
    rows = points.row if station is None else points.row[points.station == station]
    return suspects(campaign.observations.inner.rows.directions[rows])


@contextmanager
def naming_hours(campaign: Campaign) -> Iterator[None]:
    """Around a solver. If it fails, and right ascensions may be in hours, that is said first.

    One camera with no orbit has nothing to be checked against, so no trial could show it earlier.
    """
    try:
        yield
    except GeometryError as error:
        if (cause := likely_cause(campaign)) == USUAL_SUSPECTS:
            raise
        # Where tracks were left out, that is the effect of this cause, and needs no words.
        effect = re.split(r"[:.] ", str(error))[0] if len(campaign.left_out) else error
        raise GeometryError(f"{cause}. As they were read, {effect}") from None


def _why_elsewhere(name: str, given_m: Floats, solved_m: Floats, margin_m: float) -> str:
    limit_m = _EXPLAINED_M + margin_m
    if found := cause_by_place(
        given_m[:, None], lambda m: float(norm(m[:, 0] - solved_m)) / limit_m
    ):
        return found.said_of([name])
    return "check that position, and the times: each hour moves a station by 15° of longitude"


def lighting_notes(
    campaign: Campaign,
    station_m: Floats,
    satellite_m: Floats,
    satellite_tai_s: Floats,
    sigma0: float,
) -> dict[str, str]:
    """An entry for a result's assumptions, if the satellites could hardly have been seen.

    Unknown positions are NaN. If ``sigma0`` is large, or something was left out, it warns too.
    """
    points = campaign.points[:: len(campaign.points) // _SAMPLED_DIRECTIONS + 1]
    sample = np.flatnonzero(np.isfinite(satellite_m[0]))
    sample = sample[:: len(sample) // _SAMPLED_DIRECTIONS + 1]
    sunward = unit(sun_itrs(np.append(points.rays.tai_s, satellite_tai_s[sample])))
    from_stations, from_satellites = sunward[:, : len(points)], sunward[:, len(points) :]
    is_day = dot(from_stations, station_m.take(points.station, axis=1)) > 0
    day_share = mean_by(points.station, is_day.astype(np.float64), len(campaign.stations))
    if by_day := np.array(campaign.stations)[day_share > _MOSTLY].tolist():
        said = f"the Sun was up at {first_few(by_day)} for nearly every direction"
    elif len(sample) and _in_shadow(satellite_m[:, sample], from_satellites):
        said = "the satellites were in the Earth's shadow for nearly every direction"
    else:
        return {}
    note = f"{said}. If that cannot be, is the date right? Also, {likely_cause(campaign)}"
    if sigma0 > SUSPICIOUS_SIGMA0 or len(campaign.left_out):
        warn(note, GeometryWarning)
    return {"plausibility": worded(note)}


def _in_shadow(xyz_m: Floats, sunward: Floats) -> bool:
    """Whether nearly all of these positions lie in the cylinder of the Earth's shadow."""
    is_dark = (dot(xyz_m, sunward) < 0) & (norm(across(xyz_m, sunward)) < _SHADOW_RADIUS_M)
    return bool(np.count_nonzero(is_dark) > _MOSTLY * len(is_dark))
