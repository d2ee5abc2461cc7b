"""Weights for a solution that is still far off, and whose errors are not yet known.

Each error is taken to be as large as what the residuals show of it. This is iteratively reweighted
least squares with Cauchy's loss (Holland and Welsch 1977), so a blunder loses its weight, and a
wrong clock is free to move its tracks.
"""

import numpy as np

from echotetra.solvers.estimation import kinds
from echotetra.solvers.estimation.equations import DirectionEquations, Equations
from echotetra.solvers.limits import LARGEST_CLOCK_S
from echotetra.support.arrays import Bools, Floats, Ints, largest_by, median_by
from echotetra.support.vectors import norm

# A residual of this many errors has half its weight, which keeps 95 % of the efficiency.
_CAUCHY_SCALE = 2.385
# The median size of a pair of standard normal deviates.
_MEDIAN_SIZE = float(np.sqrt(2 * np.log(2)))
# A clock is suspected if a track misses by this many times more along its path than across it.
_MOSTLY_ALONG = 3
# Among fewer directions than this, a blunder would pass for a wrong clock or a noisy camera.
_FEWEST_TO_SHOW_ERRORS = 4


def misfits(seen: DirectionEquations, owner: Ints) -> Floats:
    """For each point, the typical residual of its track or other owner, in stated errors."""
    of_point = norm(seen.residual_rad / seen.sigma_rad)
    return median_by(owner, of_point, owner.max() + 1)[owner] / _MEDIAN_SIZE


def robustly_weighted(
    equations: Equations, late_s: Floats, sizes: Floats
) -> tuple[DirectionEquations, Floats]:
    """The directions with errors that cover their misfit, and sizes that cover the clocks'.

    A clock whose size is zero is known to be good, and stays held.
    """
    seen, count = equations.directions, sizes.shape[1]
    typical = np.maximum(misfits(seen, seen.track), misfits(seen, equations.group_of_point))
    of_point = norm(seen.residual_rad / seen.sigma_rad) / _CAUCHY_SCALE
    sigma_rad = seen.sigma_rad * np.hypot(np.maximum(typical, 1), of_point)

    may_be_wrong = (sizes[kinds.LASTING_CLOCK] > 0) & can_show_errors(seen, count)
    of_camera_s, of_track_s = split_lateness_s(seen, late_s + _behind_s(seen, len(late_s)), count)

    of_clocks = np.zeros_like(sizes)
    of_clocks[kinds.LASTING_CLOCK] = sizes[kinds.LASTING_CLOCK] + of_camera_s**2 * may_be_wrong
    # A track that would have to move by more than its length is of another object.
    tracks = len(late_s)
    span_s = largest_by(seen.track, seen.tai_s, tracks) + largest_by(
        seen.track, -seen.tai_s, tracks
    )
    of_track_s *= may_be_wrong[seen.station] & (np.abs(of_track_s) < span_s[seen.track])
    of_clocks[kinds.WANDER] = np.nan_to_num(median_by(seen.station, of_track_s**2, count))
    clock_sigma_s = np.hypot(seen.clock_sigma_s, of_track_s)
    return seen.replace(sigma_rad=sigma_rad, clock_sigma_s=clock_sigma_s), of_clocks


def can_show_errors(seen: DirectionEquations, stations: int) -> Bools:
    return np.bincount(seen.station, minlength=stations) >= _FEWEST_TO_SHOW_ERRORS


def split_lateness_s(
    seen: DirectionEquations, late_s: Floats, stations: int
) -> tuple[Floats, Floats]:
    """Each camera's median, and for each point how much later than that its track is."""
    of_camera_s = np.nan_to_num(median_by(seen.station, late_s[seen.track], stations))
    return of_camera_s, late_s[seen.track] - of_camera_s[seen.station]


def _behind_s(seen: DirectionEquations, tracks: int) -> Floats:
    """How much later each track's tags would have to be, where a clock could explain its misfit."""
    along_rad, across_rad, by_clock = (
        np.nan_to_num(median_by(seen.track, values, tracks))
        for values in (seen.residual_rad[0], np.abs(seen.residual_rad[1]), seen.by_clock[0])
    )
    is_plausible = np.abs(along_rad) > _MOSTLY_ALONG * across_rad
    is_plausible &= np.abs(along_rad) < LARGEST_CLOCK_S * np.abs(by_clock)
    return is_plausible * along_rad / np.where(is_plausible, by_clock, 1)
