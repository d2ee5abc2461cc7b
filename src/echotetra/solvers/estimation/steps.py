"""Gauss–Newton steps: how far each goes, and how it is damped.

Each group takes a share of its step. That share falls when a step makes the group's misfit far
worse, or when its steps stop shrinking, so one weak group can neither wreck nor stall the rest.
"""

import numpy as np

from echotetra.solvers.estimation.estimate import Estimate, M
from echotetra.solvers.limits import (
    LARGEST_CLOCK_S,
    LINEAR_MISS_RAD,
    LONGEST_STEP_SHARE,
    ROUGH_CHI_SQUARE,
)
from echotetra.support.arrays import Floats, largest_by, mean_by, median_by
from echotetra.support.vectors import apply, norm

# While weights are robust, steps go on until they are a tenth of the misfit.
_SHARE_OF_MISFIT = 0.1
# Each retreat takes a quarter of the step, and so leaves a sixteenth of what is not linear.
_MOST_RETREATS = 3


def step_gain(estimate: Estimate[M]) -> Floats:
    """For each point, the square of how far its group's step goes, in errors.

    That is the most by which it moves a track or a prior's equation.
    """
    equations, seen, step = estimate.model.equations, estimate.seen, estimate.residuals.block_step
    move_rad = apply(seen.by_block, step[seen.block].T)
    move_rad += apply(seen.by_position, estimate.station_step_m[:, seen.station])
    move_rad += seen.by_clock * (_bounded(estimate.late_s) - estimate.model.late_s)[seen.track]
    variance = estimate.random_variance
    if estimate.robust:
        variance = seen.sigma_rad**2 + _SHARE_OF_MISFIT**2 * variance
    squares = np.sum(move_rad**2 / variance, axis=0) / 2
    of_track = mean_by(seen.track, squares, seen.track.max() + 1)[seen.track]

    priors, count = equations.priors, equations.group_of_block.max() + 1
    of_prior = (np.einsum("bun,bnu->n", priors.by_block, step[priors.block]) / priors.sigma) ** 2
    of_tracks = largest_by(equations.group_of_point, of_track, count)
    of_priors = largest_by(equations.group_of_prior, of_prior, count)
    return np.maximum(of_tracks, of_priors)[equations.group_of_point]


def station_gain(estimate: Estimate[M]) -> Floats:
    """The square of each station's step, in its errors."""
    return (norm(estimate.station_step_m) / np.maximum(estimate.position_error_m, 1e-3)) ** 2


def stepped(estimate: Estimate[M], share_of_point: Floats | float = 1.0) -> M:
    """The model after one step, which is cut short where it outruns the linear equations.

    The stations take the share that most groups do. A group that takes less still follows them.
    """
    model, seen, stations = estimate.model, estimate.seen, estimate.cameras.stations
    nearness = np.nan_to_num(median_by(seen.station, norm(seen.by_position[1]), stations))
    of_range = np.max(norm(estimate.station_step_m) * nearness)
    share = LONGEST_STEP_SHARE / max(of_range, LONGEST_STEP_SHARE)
    share = min(share, float(np.median(share_of_point)))
    of_block = np.full(len(estimate.residuals.block_step), share)
    of_track = np.ones(len(model.late_s))
    of_block[seen.block] = of_track[seen.track] = np.minimum(share, share_of_point)
    block_step = share * estimate.residuals.block_step.T
    if np.any(share_of_point < share):
        block_step -= (share - of_block) * estimate.own_block_step.T
    return model.moved(
        model.station_m + share * estimate.station_step_m,
        _bounded(model.late_s + of_track * (estimate.late_s - model.late_s)),
        block_step,
    )


class Damping:
    """The shares of one iteration. They are kept by track, as groups change when points go."""

    def __init__(self, tracks: int) -> None:
        self._share, self._last_length_rad2 = np.ones(tracks), np.full(tracks, np.inf)

    def gain(self, estimate: Estimate[M]) -> float:
        """The largest, of the step that would be taken. So a group that is stuck ends its steps."""
        of_groups = step_gain(estimate) * self._share[estimate.seen.track] ** 2
        # All groups together place a station, so its step must be smaller than theirs.
        return float(max(of_groups.max(), station_gain(estimate).max() / ROUGH_CHI_SQUARE))

    def step(self, estimate: Estimate[M]) -> M:
        track, gain = estimate.seen.track, step_gain(estimate)
        # As an angle, for robust weights grow on the way and the gain with them.
        group, variance = estimate.model.equations.group_of_point, estimate.random_variance[1]
        length_rad2 = gain * median_by(group, variance, group.max() + 1)[group]
        is_stuck = (gain > 1) & (length_rad2 > self._last_length_rad2[track])
        share = np.minimum(self._share[track] * np.where(is_stuck, 0.5, 2), 1)
        allowed_rad = np.maximum(2 * _misfit_rad(estimate.model), LINEAR_MISS_RAD)
        model = stepped(estimate, share)
        for _ in range(_MOST_RETREATS):
            if not (is_worse := ~(_misfit_rad(model) < allowed_rad)).any():
                break
            share = np.where(is_worse, share / 4, share)
            model = stepped(estimate, share)
        self._share[track], self._last_length_rad2[track] = share, length_rad2
        return model


def _misfit_rad(model: M) -> Floats:
    """For each point, the median residual of its group."""
    seen, group = model.equations.directions, model.equations.group_of_point
    return median_by(group, norm(seen.residual_rad), group.max() + 1)[group]


def _bounded(late_s: Floats) -> Floats:
    return np.clip(late_s, -LARGEST_CLOCK_S, LARGEST_CLOCK_S)
