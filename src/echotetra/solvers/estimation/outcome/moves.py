"""Whether a camera was moved between two of its tracks.

No size of a random error describes that, so it has a test of its own: Rao's score test for a step
in the station's position, at each of a few pauses in its work.
"""

from dataclasses import replace

import numpy as np

from echotetra.earth.timescales import describe_instant
from echotetra.solvers.estimation import kinds
from echotetra.solvers.estimation.blunders import lost_tracks
from echotetra.solvers.estimation.estimate import M
from echotetra.solvers.estimation.estimator import Refined
from echotetra.solvers.estimation.sizes import usual_sizes
from echotetra.support.names import Names
from echotetra.support.statistics import blunder_limit

# A move leaves whole tracks off, with at least this many times their usual variance.
_SUSPICIOUS = 2.0
# Of the misfit beyond the usual errors. Errors of single tracks leave more than the rest.
_EXPLAINED_SHARE = 0.8
# So small that the steps leave the solution as it is.
_TRIAL_SIZE_M2 = 1e-4


def moved_camera(refined: Refined[M], names: Names) -> str | None:
    """The likeliest move in words, if one explains the misfit."""
    found, of_tracks = refined.estimate, kinds.kinds_of("track_sigma")
    usual = usual_sizes(found)
    has_lost_tracks = len(lost_tracks(refined.offered.equations.directions.track, found.seen.track))
    if not has_lost_tracks and np.all(found.sizes[of_tracks] <= _SUSPICIOUS * usual[of_tracks]):
        return None

    sizes, blamed = found.sizes.copy(), kinds.kinds_of("track_sigma", "pattern", "camera_sigma")
    sizes[blamed], sizes[kinds.MOVES] = np.minimum(sizes, usual)[blamed], _TRIAL_SIZE_M2
    trial = replace(found, model=refined.offered, sizes=sizes)
    cameras, solution = trial.cameras, trial.solution
    steps = np.flatnonzero(cameras.kind_of_unknown == kinds.MOVES).reshape(-1, 3)
    score = solution.values[steps] / _TRIAL_SIZE_M2
    information = (np.eye(3) - solution.covariance_of(steps) / _TRIAL_SIZE_M2) / _TRIAL_SIZE_M2
    move_m = np.linalg.solve(information + np.eye(3) * 1e-8, score[..., None])[..., 0]
    explained = np.sum(score * move_m, axis=1) * np.isfinite(cameras.pauses_s.ravel())

    excess = trial.residuals.chi_square - trial.freedom
    if explained.max() < max(_EXPLAINED_SHARE * excess, 2 * blunder_limit(len(steps))):
        return None
    # Two cameras show only that one moved against the other. The first is the one that is held.
    best = np.flatnonzero(explained > 0.99 * explained.max())[-1]
    return (
        f"{names[best // kinds.MOST_MOVES]} seems to have moved by about "
        f"{float(f'{np.linalg.norm(move_m[best]):.2g}'):.0f} m against the other cameras, before "
        f"{describe_instant(cameras.pauses_s.ravel()[best])}"
    )
