"""The one loop: Gauss–Newton steps, with the sizes of the errors and the blunders found on the way.

`converged` only steps. With robust weights it brings a rough start near the solution. `refined`
also judges the residuals in each round, which needs no new equations unless the step is long.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic

import numpy as np

from echotetra.solvers.estimation import kinds
from echotetra.solvers.estimation.blunders import lost_tracks, worst_blunders
from echotetra.solvers.estimation.estimate import Estimate, M, random_variances
from echotetra.solvers.estimation.sizes import SizeSearch
from echotetra.solvers.limits import (
    LARGEST_CLOCK_S,
    LONGEST_STEP_SHARE,
    MOST_STEPS,
    ROUGH_CHI_SQUARE,
    SETTLED_CHI_SQUARE,
)
from echotetra.support.arrays import Floats, largest_by, mean_by, median_by
from echotetra.support.progress import progress
from echotetra.support.statistics import chi_square_tail
from echotetra.support.vectors import apply, norm

# Of sizes, blunders and steps together. Ten are usual.
MOST_ROUNDS = 100
# While the sizes still change, a step of up to ten errors can wait, as it is linear.
_LINEAR_GAIN = 100.0


@dataclass(frozen=True, eq=False)
class Refined(Generic[M]):
    """A solution without blunders, weighted by the errors that its residuals show."""

    estimate: Estimate[M]
    has_ended: bool  # within the bound on the rounds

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
    return _iterated(estimate, None)[0]


def refined(start: Estimate[M], find_sizes: bool = True) -> Refined[M]:
    """From an estimate that is near enough to the solution for its residuals to be tested.

    Heavy blunders go before the sizes are known. So if the errors prove larger, all are tried again.
    """
    estimate, has_ended, least_sizes = _iterated(start, find_sizes)
    if least_sizes is not None and np.any(estimate.sizes > 2 * least_sizes):
        estimate, has_ended, _ = _iterated(replace(estimate, model=start.model), find_sizes)
    return Refined(estimate, has_ended)


def _iterated(
    estimate: Estimate[M], find_sizes: bool | None
) -> tuple[Estimate[M], bool, Floats | None]:
    """The last estimate, whether it is final, and the least sizes under which any point went.

    With ``find_sizes`` None, blunders are not sought either.
    """
    search, offered_track = SizeSearch(), estimate.seen.track
    least_sizes, steps = None, 0
    # The caller's estimate is not solved, or it would hold its large tables to the end.
    estimate = estimate if "elimination" in vars(estimate) else replace(estimate)
    for _ in progress(iter(range(MOST_ROUNDS)), "Solving"):
        blunders = None if find_sizes is None else worst_blunders(estimate)
        sizes = None
        if blunders and blunders.are_heavy:
            least_sizes = np.minimum(estimate.sizes, np.inf if least_sizes is None else least_sizes)
        elif find_sizes:
            sizes = search.next_sizes(estimate)
        gain = step_gain(estimate).max() * (steps < MOST_STEPS)

        if blunders and (blunders.are_heavy or (sizes is None and gain < _LINEAR_GAIN)):
            model = estimate.model.without(blunders.points, blunders.chords)
            # What survives of a wrong track is only where it crosses the right one.
            track = model.equations.directions.track
            if (remains := np.isin(track, lost_tracks(offered_track, track))).any():
                model = model.without(remains)
        elif gain > (SETTLED_CHI_SQUARE if sizes is None else _LINEAR_GAIN):
            model, steps = stepped(estimate), steps + 1
        elif sizes is None:
            return estimate, True, least_sizes
        else:
            model = estimate.model
        estimate = replace(estimate, model=model, sizes=estimate.sizes if sizes is None else sizes)
    return estimate, False, least_sizes


def step_gain(estimate: Estimate[M]) -> Floats:
    """For each group, the square of how far its step goes, in errors.

    That is the most by which it moves a track, a prior's equation or a station.
    """
    equations, seen, step = estimate.model.equations, estimate.seen, estimate.residuals.block_step
    station_step_m = estimate.station_m - estimate.model.station_m
    move_rad = apply(seen.by_block, step[seen.block].T)
    move_rad += apply(seen.by_position, station_step_m[:, seen.station])
    move_rad += seen.by_clock * (_bounded(estimate.late_s) - estimate.model.late_s)[seen.track]
    squares = np.sum(move_rad**2 / estimate.random_variance, axis=0) / 2
    of_point = mean_by(seen.track, squares, seen.track.max() + 1)[seen.track]
    if estimate.held is None:
        # All groups together place a station, so its step must be smaller than theirs.
        error_m = np.maximum(estimate.position_error_m, 1e-3)
        of_station = (norm(station_step_m) / error_m) ** 2 / ROUGH_CHI_SQUARE
        of_point = np.maximum(of_point, of_station[seen.station])

    priors, count = equations.priors, equations.group_of_block.max() + 1
    of_prior = (np.einsum("bun,bnu->n", priors.by_block, step[priors.block]) / priors.sigma) ** 2
    gain = largest_by(equations.group_of_point, of_point, count)
    of_priors = largest_by(equations.group_of_prior, of_prior, count)
    return np.where(np.isfinite(gain), np.maximum(gain, of_priors), 0)


def stepped(estimate: Estimate[M]) -> M:
    """The model after one step, which is cut short where it outruns the linear equations."""
    model, seen = estimate.model, estimate.seen
    station_step_m, late_step_s = (
        estimate.station_m - model.station_m,
        estimate.late_s - model.late_s,
    )
    nearness = np.nan_to_num(
        median_by(seen.station, norm(seen.by_position[1]), len(model.station_m.T))
    )
    share = LONGEST_STEP_SHARE / max(np.max(norm(station_step_m) * nearness), LONGEST_STEP_SHARE)
    return model.moved(
        model.station_m + share * station_step_m,
        _bounded(model.late_s + share * late_step_s),
        share * estimate.residuals.block_step.T,
    )


def _bounded(late_s: Floats) -> Floats:
    return np.clip(late_s, -LARGEST_CLOCK_S, LARGEST_CLOCK_S)
