"""The test of proposed chains with the full force model.

Each joined arc is fitted with the cameras held. Its χ², as a function of the stations' positions,
then replaces that of its parts, and the rise is tested with six degrees of freedom for each link.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from echotetra.dynamics.propagation import Trajectories
from echotetra.solvers.estimation.steps import step_gain, stepped
from echotetra.solvers.limits import NEGLIGIBLE_VARIANCE_SHARE, SETTLED_CHI_SQUARE
from echotetra.solvers.orbital.field_degree import with_visible_field
from echotetra.solvers.orbital.least_squares.arcs import Arcs
from echotetra.solvers.orbital.least_squares.model import (
    OrbitalModel,
    OrbitEstimate,
)
from echotetra.solvers.orbital.links.proposals import Proposal, proposal_of_arc
from echotetra.solvers.orbital.links.revolutions import link_limit
from echotetra.support.arrays import Bools, Floats, join, largest_by, mean_by
from echotetra.support.vectors import inverse_root, norm

# Among so many sound links, the stations lose next to nothing by doing without a doubtful one.
_AMPLE_LINKS = 1 / NEGLIGIBLE_VARIANCE_SHARE

# The rest are rules of thumb.
# A true link settles in a few steps, and each costs a propagation of the whole arc.
_MOST_ITERATIONS = 12
# A trial is given up once a step leaves it this far off, and worse than it had been.
_ASTRAY_RAD = np.radians(5)
# Within this distance of its directions, an arc's equations are linear enough for full weights.
_LINEAR_MISS_M = 1000.0
# A false link inflates the χ² of true ones, so a round refuses only those near the worst.
_NEAR_THE_WORST_LINK = 0.5


class Verdicts(NamedTuple):
    """A row for each proposal."""

    joined: Arcs
    accepted: Bools
    doubtful: Bools  # accepted only because its name vouches for it
    trajectories: Trajectories  # of the first trial, which need not be propagated again


def judge(
    solution: OrbitEstimate, proposals: list[Proposal], start: Arcs, named: Bools, for_orbits: bool
) -> Verdicts:
    """Fit the joined arcs from their ``start``, and decide which to keep.

    ``named`` tells where a name says that a proposal's arcs are one satellite's. With all stations
    fixed the fit is ``for_orbits``, and a doubtful link can do no harm to the others.
    """
    model = solution.model
    links = np.array([len(each.revolutions) for each in proposals])
    strict, lenient = (
        np.array([link_limit(n, named=flag) for n in links]) for flag in (False, True)
    )
    fitted, changes = _fitted(solution, proposals, start)
    joined, added = fitted.arcs, _added(changes)

    # A thrust that the cheap model could not see may still explain a misfit.
    again = np.flatnonzero((added > lenient) & named & (links == 1) & ~start.thrusting)
    if len(again):
        with_thrust = start[again].replace(thrusting=np.ones(len(again), dtype=bool))
        refitted, new_changes = _fitted(solution, [proposals[k] for k in again], with_thrust)
        added[again], row = _added(new_changes), np.arange(len(joined))
        row[again] = len(joined) + np.arange(len(again))
        joined = join([joined, refitted.arcs])[row]
        changes = np.concatenate([changes, new_changes])[row]

    # A thrust explains much, so a link that needs one gets no lenience.
    was_thrusting = np.array([model.arcs.thrusting[each.members].any() for each in proposals])
    vouched_for = named & (was_thrusting | ~joined.thrusting)
    links_made = np.count_nonzero(model.arc_of_pass >= 0) - len(model.arcs)
    if not for_orbits and links_made + links[added < strict].sum() >= _AMPLE_LINKS:
        vouched_for[:] = False
    limit = np.where(vouched_for, lenient, strict)

    # While the scale is weak, a false link fits on its own and only contradicts the other links.
    accepted = added < limit
    while accepted.any():
        kept = np.flatnonzero(accepted)
        added[kept] = _added_last(changes[kept])
        excess = np.where(accepted, added / limit, 0.0)
        if excess.max() < 1:
            break
        accepted &= excess < max(_NEAR_THE_WORST_LINK * excess.max(), 1)
    return Verdicts(joined, accepted, accepted & (added > strict), fitted.trajectories)


def _fitted(
    solution: OrbitEstimate, proposals: list[Proposal], start: Arcs
) -> tuple[OrbitalModel, Floats]:
    """The joined arcs, and the matrix of what each adds to χ²; infinite if it found no orbit."""
    model, count = solution.model, len(proposals)
    place = proposal_of_arc(proposals, len(model.arcs))
    start = with_visible_field(start, place[model.arc_of_pass], solution)
    joined = replace(model.with_arcs(start, place[model.arc_of_pass]), from_afar=True)
    trial = _iterated(solution.holding_cameras(joined))

    modes = _modes_of_stations(solution)
    changes = trial.elimination.chi_square_of_groups(modes, solution.values)
    apart, is_member = (
        solution.elimination.chi_square_of_groups(modes, solution.values),
        place[:-1] >= 0,
    )
    np.subtract.at(changes, place[:-1][is_member], apart[is_member])
    behind = np.bincount(trial.model.arc, trial.model.predicted.range_m < 0, count) > 0
    changes[behind | ~(_gain_of_arcs(trial) < link_limit(1, named=False)), -1, -1] = np.inf
    return trial.model, changes


def _modes_of_stations(solution: OrbitEstimate) -> Floats:
    """Independent errors of the positions, each with what it takes along of the other unknowns."""
    covariance = solution.solution.covariance_of(np.arange(len(solution.values)))
    count = solution.model.station_m.size
    variances, axes = np.linalg.eigh(covariance[:count, :count])
    return covariance[:, :count] @ axes / np.sqrt(np.maximum(variances, 1e-6))


def _iterated(trial: OrbitEstimate) -> OrbitEstimate:
    """Step until each arc has settled or gone astray.

    A start is kilometres off, and at full weight the equations' curvature would pass for signal.
    So the first steps take the errors to be as large as the residuals, while these keep falling.
    """
    count = len(trial.model.arcs)
    least_m, astray = np.full(count, np.inf), np.zeros(count, dtype=bool)
    approaching = True
    for _ in range(_MOST_ITERATIONS):
        miss_rad = mean_by(trial.model.arc, norm(trial.model.predicted.residual_rad), count)
        miss_m = miss_rad * trial.model.range_m
        astray |= ~((miss_rad < _ASTRAY_RAD) | (miss_m < least_m))
        far_off, miss_halved = miss_m > _LINEAR_MISS_M, miss_m < least_m / 2
        approaching &= bool(np.any(~astray & far_off & miss_halved))
        least_m = np.minimum(least_m, miss_m)
        if np.all(astray | (_gain_of_arcs(trial) < SETTLED_CHI_SQUARE)):
            break
        weighted = replace(trial, robust=True) if approaching else trial
        trial = replace(trial, model=stepped(weighted))
    return trial


def _gain_of_arcs(trial: OrbitEstimate) -> Floats:
    return largest_by(trial.model.arc, step_gain(trial), len(trial.model.arcs))


def _added(changes: Floats) -> Floats:
    """The least χ² of each change, where a mode of the stations costs its square."""
    root = inverse_root(changes[..., :-1, :-1] + np.eye(changes.shape[-1] - 1))
    return changes[..., -1, -1] - np.sum((root @ changes[..., :-1, -1:]) ** 2, axis=(-2, -1))


def _added_last(changes: Floats) -> Floats:
    """What each change adds to χ², once all the others are made."""
    with_all = changes.sum(axis=0)
    return _added(with_all) - _added(with_all - changes)
