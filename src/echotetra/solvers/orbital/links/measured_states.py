"""Each arc as one measurement of a position and a velocity, for the cheap model to fit.

A short track gives a direction u and its rate: an attributable (Milani et al. 2004). The state is
r = station + ρu and v = ρ′u + ρu′, which is linear in the unknown range ρ and its rate. So a
Cartesian state with its covariance stands for the track well, even where the range is hardly known.
"""

from dataclasses import dataclass

import numpy as np

from echotetra.dynamics.propagation import to_itrs_matrix
from echotetra.solvers.orbital.least_squares.arcs import Arcs
from echotetra.support.arrays import Bools, Columns, Floats
from echotetra.support.vectors import norm

# Velocities times this are about as large as positions, which keeps matrices well conditioned.
STATE_SCALE = np.array([1.0] * 3 + [1e3] * 3)
# Directions of the state that the data do not touch get a thousand times the prior's error.
_LEAST_SHARE_OF_DATA = 1e-6


@dataclass(frozen=True, eq=False)
class MeasuredStates(Columns):
    """One row for each arc, on the axes of `polar_axes`."""

    epoch_s: Floats
    first_s: Floats
    last_s: Floats
    fitted: Floats  # (6, n): by the directions and the arc's prior together
    weakest: Floats  # (6, 2, n): the two largest principal errors of that
    state: Floats  # (6, n): by the directions alone
    covariance: Floats  # (6, 6, n): of `state`
    prior_state: Floats
    prior_sigma: Floats
    relative_error: Floats  # of the fitted position, over its distance from the Earth's centre
    thrusting: Bools
    thrust: Floats  # expected of a thrusting arc, in m/s²
    thrust_sigma: Floats


def polar_axes(arcs: Arcs) -> Floats:
    """The 6 × 6 rotation of GCRS states to inertial axes whose z is the Earth's pole of date."""
    middle_s = np.median(arcs.initial.epoch_s, keepdims=True)
    rotation = np.zeros((6, 6))
    rotation[:3, :3] = rotation[3:, 3:] = to_itrs_matrix(middle_s)[..., 0]
    return rotation


def measured_states(arcs: Arcs, step: Floats, covariance: Floats) -> MeasuredStates:
    """The arcs' states with their priors taken out, since a joined arc counts only one prior.

    If the prior's equations are D δ = r, the directions alone have the weight matrix
    P = C⁻¹ − DᵀD, and put the state at x − P⁻¹Dᵀr.

    ``step`` leads from the arcs' states to x, and the ``covariance`` C has the stations' share.
    """
    initial = arcs.initial
    design, residual = arcs.state_prior_equations()
    residual = residual - np.einsum("nij,jn->ni", design, step)

    variances, modes = np.linalg.eigh(covariance * np.outer(STATE_SCALE, STATE_SCALE))
    root = modes * np.sqrt(np.abs(variances))[:, None] / STATE_SCALE[:, None]
    of_prior = design @ root
    prior_share, modes = np.linalg.eigh(of_prior.mT @ of_prior)
    data_root = root @ modes / np.sqrt(np.maximum(1 - prior_share, _LEAST_SHARE_OF_DATA))[:, None]
    data_covariance = data_root @ data_root.mT
    fitted = initial.state + step
    shift = np.einsum("nij,nkj,nk->in", data_covariance, design, residual)

    rotation = polar_axes(arcs)
    return MeasuredStates(
        initial.epoch_s,
        initial.first_s,
        initial.last_s,
        rotation @ fitted,
        (rotation @ root[..., -2:]).transpose(1, 2, 0),
        rotation @ (fitted - shift),
        (rotation @ data_covariance @ rotation.T).transpose(1, 2, 0),
        rotation @ arcs.prior_state,
        arcs.prior_sigma,
        np.sqrt(np.einsum("nii", covariance[:, :3, :3])) / norm(fitted[:3]),
        arcs.thrusting,
        arcs.given_thrust,
        arcs.thrust_sigma,
    )
