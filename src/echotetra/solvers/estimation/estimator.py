"""The one loop: Gauss–Newton steps, with the sizes of the errors and the blunders found on the way.

`converged` only steps. With robust weights it brings a rough start near the solution. `refined`
also judges the residuals in each round, which needs no new equations unless the step is long.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic

import numpy as np

from echotetra.solvers.estimation import kinds
from echotetra.solvers.estimation.blunders import Blunders, lost_tracks, worst_blunders
from echotetra.solvers.estimation.estimate import Estimate, M, random_variances
from echotetra.solvers.estimation.sizes import SizeSearch
from echotetra.solvers.estimation.steps import Damping
from echotetra.solvers.limits import (
    MOST_STEPS,
    SETTLED_CHI_SQUARE,
)
from echotetra.support.arrays import Floats, Ints
from echotetra.support.progress import progress
from echotetra.support.statistics import chi_square_tail

# Of sizes, blunders and steps together. Ten are usual.
MOST_ROUNDS = 100
# While the sizes still change, a step of up to ten errors can wait, as it is linear.
_LINEAR_GAIN = 100.0


@dataclass(frozen=True, eq=False)
class Refined(Generic[M]):
    """A solution without blunders, weighted by the errors that its residuals show."""

    estimate: Estimate[M]
    has_ended: bool = True  # within the bound on the rounds
    sizes_at_rejection: Floats | float = np.inf  # the least under which heavy blunders went

    @cached_property
    def unit_weight(self) -> tuple[float, int]:
        """χ² and its degrees of freedom, by the stated noise. All other errors are allowed for."""
        estimate = self.estimate
        seen, residuals, variance = estimate.seen, estimate.residuals, estimate.random_variance
        stated = variance - random_variances(seen, estimate.sizes)[kinds.NOISE]
        chi_square = np.sum((residuals.misfit.T * variance) ** 2 / stated)
        chi_square += np.sum(seen.scatter.chi_square * seen.sigma_rad**2 / stated)
        freedom = np.einsum("naa,an->", residuals.misfit_covariance, variance)
        freedom += 2 * np.sum(seen.scatter.count - 1)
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
    """Under the same sizes and with the same points, once the rest of the way is linear."""
    return _iterated(estimate, find_blunders=False, find_sizes=False).estimate


def refined(start: Estimate[M], find_sizes: bool = True) -> Refined[M]:
    """From an estimate that is near enough to the solution for its residuals to be tested.

    Heavy blunders go before the sizes are known. If the errors prove larger, all are tried again.
    """
    first = _iterated(start, True, find_sizes)
    if np.any(first.estimate.sizes > 2 * first.sizes_at_rejection):
        return _iterated(replace(first.estimate, model=start.model), True, find_sizes)
    return first


def _iterated(estimate: Estimate[M], find_blunders: bool, find_sizes: bool) -> Refined[M]:
    search, damping = SizeSearch(), Damping(len(estimate.model.late_s))
    offered_track, steps, least_sizes = estimate.seen.track, 0, np.full_like(estimate.sizes, np.inf)
    for _ in progress(iter(range(MOST_ROUNDS)), "Solving"):
        blunders = worst_blunders(estimate) if find_blunders else None
        is_urgent = blunders is not None and blunders.are_heavy
        sizes = search.next_sizes(estimate) if find_sizes and not is_urgent else None
        gain = damping.gain(estimate) if steps < MOST_STEPS else 0.0

        model = estimate.model
        if blunders and (is_urgent or (sizes is None and gain < _LINEAR_GAIN)):
            model = _without(model, blunders, offered_track)
            least_sizes = np.minimum(least_sizes, estimate.sizes) if is_urgent else least_sizes
        elif gain > (SETTLED_CHI_SQUARE if sizes is None else _LINEAR_GAIN):
            model, steps = damping.step(estimate), steps + 1
        elif sizes is None:
            return Refined(estimate, True, least_sizes)
        estimate = replace(estimate, model=model, sizes=estimate.sizes if sizes is None else sizes)
    return Refined(estimate, False, least_sizes)


def _without(model: M, blunders: Blunders, offered_track: Ints) -> M:
    """What survives of a wrong track is only where it crosses the right one, so that goes too."""
    track = model.equations.directions.track
    remains = np.isin(track, lost_tracks(offered_track, track[~blunders.points]))
    return model.without(blunders.points | remains, blunders.chords)
