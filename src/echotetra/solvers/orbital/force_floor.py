"""The error that the force model itself leaves in the stations, however good the directions are.

It moves the figure of the stations as a whole: by a shift, and by a turn and a scale about its
middle. A solution takes up such a bias b as C N b, where N is the normal matrix of the directions
alone and C the covariance. So a station that is held, or has a prior, holds the rest too.
"""

import numpy as np

from echotetra.solvers.estimation.elimination import CameraSolution
from echotetra.solvers.orbital.least_squares.model import OrbitEstimate
from echotetra.support.arrays import Floats
from echotetra.support.vectors import cross

# On each axis. Exact directions to real orbits, and to those of an independent integrator, leave a
# station's place up to 2.4 m off, and a baseline of 570 km about 0.15 m (see docs/accuracy.rst).
_SHIFT_M = 2.4 / np.sqrt(3)
_TURN_AND_SCALE = 0.15 / 570e3 / np.sqrt(3)


def floor_covariance_m2(estimate: OrbitEstimate, solution: CameraSolution) -> Floats:
    """What the floor adds to a solution of these equations, as (stations, 3, stations, 3)."""
    station_m, axes = estimate.model.station_m, np.eye(3)[..., None]
    from_middle_m = (station_m - station_m.mean(axis=1, keepdims=True))[:, None]
    # Three shifts, three turns and the scale, of shape (3, biases, stations).
    biases_m = np.empty((3, 7, station_m.shape[1]))
    biases_m[:, :3] = _SHIFT_M * axes
    biases_m[:, 3:6] = _TURN_AND_SCALE * cross(axes, from_middle_m)
    biases_m[:, 6:] = _TURN_AND_SCALE * from_middle_m
    response = estimate.elimination.response(solution, np.arange(station_m.size))
    moves_m = np.einsum("aibj,jkb->kai", response.reshape(2 * station_m.T.shape), biases_m)
    return np.einsum("kai,kbj->aibj", moves_m, moves_m)
