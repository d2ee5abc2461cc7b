"""The one loop: Gauss–Newton steps in turn with the sizes of the errors and the blunders.

`converged` only steps. With robust weights it brings a rough start near the solution. `refined`
judges the residuals, which needs no new equations, and steps only once that has settled.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic

import numpy as np

from echotetra.reduction.left_out import UndeterminedError
from echotetra.solvers.estimation import kinds
from echotetra.solvers.estimation.blunders import Blunders, lost_tracks, worst_blunders
from echotetra.solvers.estimation.estimate import Estimate, M, random_variances
from echotetra.solvers.estimation.sizes import SizeSearch, with_either_clock_wrong
from echotetra.solvers.estimation.steps import Damping
from echotetra.solvers.limits import (
    MOST_STEPS,
    SETTLED_CHI_SQUARE,
)
from echotetra.support.arrays import Floats, Ints, largest_by
from echotetra.support.errors import GeometryWarning, warn
from echotetra.support.progress import progress
from echotetra.support.statistics import chi_square_tail

# Of sizes and blunders under the same equations. Ten are usual.
_MOST_ROUNDS = 100
# From stepping to judging. One is usual.
_MOST_RETURNS = 4
# More points than these, in all and of each camera, tell little more of the sizes of the errors.
_POINTS_FOR_SIZES, _CAMERA_POINTS_FOR_SIZES = 10_000, 300


@dataclass(frozen=True, eq=False)
class Refined(Generic[M]):
    """A solution without blunders, weighted by the errors that its residuals show."""

    estimate: Estimate[M]
    offered: M  # the model as it came, with the blunders

    @cached_property
    def unit_weight(self) -> tuple[float, int]:
        """χ² and its degrees of freedom, by the stated noise. All other errors are allowed for."""
        estimate = self.estimate
        seen, residuals, variance = estimate.seen, estimate.residuals, estimate.random_variance
        stated = variance - random_variances(seen, estimate.sizes)[kinds.NOISE]
        chi_square = np.sum((residuals.misfit.T * variance) ** 2 / stated)
        chi_square += np.sum(seen.scatter.chi_square * seen.sigma_rad**2 / stated)
        freedom = estimate.freedom + 2 * np.sum(seen.scatter.count - 1)
        if estimate.model.equations.priors_are_chords:
            of_chords, chord_freedom = residuals.prior_chi_square.sum(axis=1)
            chi_square += of_chords * (1 + estimate.sizes[kinds.CHORDS, 0])
            freedom += chord_freedom

        count = 3 * estimate.cameras.stations
        distances = estimate.model.equations.of_distances(estimate.cameras.stations)
        design, covariance = distances.by_positions, estimate.covariance_m2.reshape(count, count)
        chi_square += np.sum((distances.residual - design @ estimate.values[:count]) ** 2)
        freedom += len(design) - np.sum(design @ covariance * design)
        return float(chi_square), max(round(freedom), 0)

    @property
    def sigma0(self) -> float:
        chi_square, freedom = self.unit_weight
        return float(np.sqrt(chi_square / freedom)) if freedom else np.nan

    @property
    def p_value(self) -> float:
        return chi_square_tail(*self.unit_weight)


def converged(estimate: Estimate[M]) -> Estimate[M]:
    """Under the same sizes and with the same points, once the rest of the way is linear.

    If the steps run out, the solvers refuse a result whose stations are still on the move.
    """
    damping = Damping(len(estimate.model.late_s))
    for _ in range(MOST_STEPS):
        if damping.gain(estimate) <= SETTLED_CHI_SQUARE:
            break
        estimate = replace(estimate, model=damping.step(estimate))
    return estimate


def refined(start: Estimate[M], find_sizes: bool = True) -> Refined[M]:
    """From an estimate that is near enough to the solution for its residuals to be tested."""
    offered_track = start.seen.track
    search = SizeSearch() if find_sizes else None
    if search and (sample := _sample(start)):
        start = replace(start, sizes=refined(sample).estimate.sizes)
        search.stop()
    estimate, sizes_at_rejection = _judged(start, offered_track, search)
    if np.any(estimate.sizes > 2 * sizes_at_rejection):
        # Heavy blunders went before the errors were known to be so large, so all are tried again.
        estimate, _ = _judged(replace(estimate, model=start.model), offered_track, None)
        estimate, _ = _judged(estimate, offered_track, search)
    for _ in range(_MOST_RETURNS):
        moved = converged(estimate)
        estimate = moved if moved is estimate else _judged(moved, offered_track, search)[0]
        if estimate is moved:
            break
    if search and (doubted := with_either_clock_wrong(estimate)) is not estimate:
        estimate = converged(doubted)
    return Refined(estimate, start.model)


def _sample(estimate: Estimate[M]) -> Estimate[M] | None:
    """Enough groups of each camera to show its errors, if that is under half of them."""
    seen, group = estimate.seen, estimate.model.equations.group_of_point
    of_camera = np.bincount(seen.station)
    wanted = max(_POINTS_FOR_SIZES / np.count_nonzero(of_camera), _CAMERA_POINTS_FOR_SIZES)
    share = largest_by(group, wanted / of_camera[seen.station], group.max() + 1)
    is_chosen = (np.random.default_rng(0).random(len(share)) < share)[group]
    # Stations that only the other groups tie together would come apart.
    with suppress(UndeterminedError):
        if is_chosen.mean() < 0.5:
            return replace(estimate, model=estimate.model.without(~is_chosen))
    return None


def _judged(
    estimate: Estimate[M], offered_track: Ints, search: SizeSearch | None
) -> tuple[Estimate[M], Floats]:
    """Without blunders and with settled sizes; and the least sizes under which heavy blunders went.

    Heavy blunders would inflate the sizes, so they go first. The others wait for the sizes.
    Without a ``search`` the clocks are not known, and no track goes for being early or late.
    """
    least_sizes = np.full_like(estimate.sizes, np.inf)
    for _ in progress(iter(range(_MOST_ROUNDS)), "Finding errors and blunders"):
        blunders = worst_blunders(estimate)
        if blunders.are_heavy:
            least_sizes = np.minimum(least_sizes, estimate.sizes)
        elif search and (sizes := search.next_sizes(estimate)) is not None:
            estimate = replace(estimate, sizes=sizes)
            continue
        elif search and not blunders:
            blunders = worst_blunders(estimate, clocks_are_known=True)
        if not blunders:
            break
        estimate = replace(estimate, model=_without(estimate.model, blunders, offered_track))
        if blunders.chords.any():
            # Chords have no robust weights, so a wrong one has bent the start.
            estimate = converged(estimate)
    else:
        warn(
            f"blunders may remain after {_MOST_ROUNDS} rounds of leaving them out", GeometryWarning
        )
    return estimate, least_sizes


def _without(model: M, blunders: Blunders, offered_track: Ints) -> M:
    """What survives of a wrong track is only where it crosses the right one, so that goes too."""
    track = model.equations.directions.track
    remains = np.isin(track, lost_tracks(offered_track, track[~blunders.points]))
    return model.without(blunders.points | remains, blunders.chords)
