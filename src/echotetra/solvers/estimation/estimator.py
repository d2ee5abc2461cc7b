"""The estimator: blunders, the sizes of the errors and the clocks, each found in turn.

Blunders would inflate the errors, and errors that are not allowed for would pass for blunders. So
the blunders go first, by robust limits, and the errors and clocks are found from the rest. If that
changes the weights, every point is tested again under the new ones.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic

import numpy as np

from echotetra.solvers.estimation.blunders import without_blunders
from echotetra.solvers.estimation.cameras import CLOCK
from echotetra.solvers.estimation.clocks import with_doubted_reference, with_wrong_clocks_free
from echotetra.solvers.estimation.error_model import TRACK_KINDS, ErrorSizes, Kind
from echotetra.solvers.estimation.estimate import Estimate, M
from echotetra.solvers.estimation.sizes import evidence
from echotetra.solvers.estimation.sizes.margins import with_margins
from echotetra.solvers.estimation.sizes.variance_components import (
    find_sizes,
    rough_sizes,
    shows_more_error,
)
from echotetra.solvers.limits import MOST_ROUNDS
from echotetra.support.arrays import Bools, mean_by
from echotetra.support.statistics import chi_square_tail

# With no more passes than this, a station may absorb an error that then shows in no quick look.
FEW_PASSES = 3
# So many passes tell the size of what they share to about a sixth.
_FEWEST_GROUPS_IN_A_SAMPLE = 20


@dataclass(frozen=True, eq=False)
class Refined(Generic[M]):
    """A solution without blunders, weighted by the errors that its residuals show."""

    estimate: Estimate[M]  # its errors have a margin where their sizes are uncertain
    sizes: ErrorSizes  # the likeliest
    asked: Bools  # the stations whose clock offset is estimated in any case
    blunders_may_remain: bool

    @cached_property
    def unit_weight(self) -> tuple[float, int]:
        """χ² and its degrees of freedom."""
        return evidence.unit_weight(self.estimate)

    @property
    def sigma0(self) -> float:
        chi_square, freedom = self.unit_weight
        return float(np.sqrt(chi_square / freedom)) if freedom else np.nan

    @property
    def p_value(self) -> float:
        return chi_square_tail(*self.unit_weight)


def refine(start: Estimate[M], asked: Bools) -> Refined[M]:
    """From an estimate that is near enough to the solution for its residuals to be tested."""
    if len(start.equations) <= start.model.affordable_points and not start.testing:
        start = replace(start, testing=True)
    cleaned, finished = without_blunders(start)
    estimate, sizes = _with_errors_and_clocks(cleaned, asked)
    if not _has_same_weights(estimate, start):
        some_went = len(cleaned.equations) < len(start.equations) or (
            len(cleaned.residuals.lengths.deviate) < len(start.residuals.lengths.deviate)
        )
        estimate = replace(estimate, model=start.model) if some_went else estimate
        estimate, finished = without_blunders(estimate)
        if not _has_same_points(estimate, cleaned):
            estimate, sizes = _with_errors_and_clocks(estimate, asked, sizes)
    return Refined(_with_wandering_offsets(estimate, sizes).converged(), sizes, asked, not finished)


def thinned(estimate: Estimate[M]) -> Estimate[M]:
    """Of many points, those of an even sample of whole groups; else the same estimate."""
    equations = estimate.equations
    stride = int(len(equations) // estimate.model.affordable_points)
    if stride < 2:
        return estimate
    place = (np.cumsum(np.bincount(equations.group) > 0) - 1)[equations.group]
    stride = min(stride, (int(place.max()) + 1) // _FEWEST_GROUPS_IN_A_SAMPLE)
    if stride < 2:
        return estimate
    return replace(estimate, model=estimate.model.without(place % stride > 0))


def _with_errors_and_clocks(
    estimate: Estimate[M], asked: Bools, earlier: ErrorSizes | None = None
) -> tuple[Estimate[M], ErrorSizes]:
    """The estimate with the errors that the residuals show, and those errors' likeliest sizes.

    ``earlier`` are the sizes that nearly the same points gave, which then serve as a start.
    """
    sizes = estimate.errors
    found_before = bool(sizes.is_raised.any())
    if not (estimate.testing or _needs_a_full_test(estimate)):
        if not (found_before or shows_more_error(estimate)):
            return estimate, sizes
        likeliest = find_sizes(estimate)
        return estimate.with_errors(with_margins(likeliest)), likeliest.sizes

    wanted = np.array([asked, np.zeros_like(asked)])
    sample = estimate if estimate.testing else replace(thinned(estimate), testing=True)
    is_whole = sample is estimate
    estimate = with_wrong_clocks_free(estimate, wanted)
    sample = estimate if is_whole else sample.with_priors(estimate.priors)
    has_wrong_clock = (estimate.priors.free_timing != wanted).any()
    if not (found_before or has_wrong_clock or shows_more_error(sample)):
        return estimate, sizes

    if earlier is not None and earlier.is_raised.any():
        sizes = earlier
    elif found_before or has_wrong_clock:
        # A wrong clock looks like errors of all its tracks, so the first sizes trust one clock.
        all_but_one = np.array([np.arange(len(asked)) > 0] * 2)
        sizes = rough_sizes(sample.with_priors(sample.priors.with_free_timing(all_but_one)))
        estimate = with_wrong_clocks_free(estimate.with_errors(sizes), wanted)
    for _ in range(MOST_ROUNDS):
        free = estimate.priors.free_timing
        priors = with_doubted_reference(estimate, asked).priors
        likeliest = find_sizes(sample.with_priors(priors).with_errors(sizes))
        sizes = likeliest.sizes
        estimate = with_wrong_clocks_free(estimate.with_errors(with_margins(likeliest)), wanted)
        if (estimate.priors.free_timing == free).all():
            break
    return with_doubted_reference(estimate, asked), sizes


def _needs_a_full_test(estimate: Estimate[M]) -> bool:
    """Whether many points may share errors, as far as a quick look tells."""
    equations = estimate.equations
    tracks = np.bincount(equations.station_of_track)
    return bool(
        estimate.errors.variance[TRACK_KINDS].any()
        or estimate.priors.free_timing.any()
        or tracks.min() <= FEW_PASSES
        or evidence.may_share_errors(estimate)
    )


def _with_wandering_offsets(estimate: Estimate[M], sizes: ErrorSizes) -> Estimate[M]:
    """A clock that wanders has no reason to be right on average, so its offset is as uncertain."""
    equations, priors = estimate.equations, estimate.priors
    if not (sizes.variance[Kind.WANDER].any() or equations.clock_sigma_s.any()):
        return estimate
    stated_s2 = mean_by(equations.station, equations.clock_sigma_s**2, equations.station_count)
    wander_s = np.sqrt(sizes.variance[Kind.WANDER] + stated_s2)
    return estimate.with_priors(priors.with_sigma(CLOCK, np.maximum(priors.sigma[CLOCK], wander_s)))


def _has_same_weights(one: Estimate[M], other: Estimate[M]) -> bool:
    same_errors = np.array_equal(one.errors.variance, other.errors.variance)
    return same_errors and np.array_equal(one.priors.sigma, other.priors.sigma)


def _has_same_points(one: Estimate[M], other: Estimate[M]) -> bool:
    same_times = np.array_equal(one.equations.since_middle_s, other.equations.since_middle_s)
    return same_times and len(one.residuals.lengths.deviate) == len(other.residuals.lengths.deviate)
