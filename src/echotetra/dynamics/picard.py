"""Picard iteration: the path over many segments at once, each from its own starting state.

The equation of motion in integral form,

    r(t) = r₀ + v₀ t + ∬ [g(r) + p(t)] dt²,

is iterated at the collocation nodes, as Bai and Junkins do at Chebyshev nodes (2011, Journal of
the Astronautical Sciences 58). Only the main field g is evaluated again in each iteration.
The perturbing acceleration p is 10⁴ times smaller, hardly changes with the path, and is given.
Over an angle θ of the orbit, k iterations shrink the error by about (2θ²)ᵏ / (2k)!.
"""

import numpy as np

from echotetra.dynamics.collocation import gauss_rule
from echotetra.dynamics.field import main_field
from echotetra.dynamics.segments import NODE_COUNT
from echotetra.earth.gravity import FIELD_GM, FIELD_RADIUS
from echotetra.support.arrays import Floats, chunks
from echotetra.support.vectors import cos_sin, norm

# By so small a change the error shrinks about fiftyfold each time, so this serves any path.
_FINEST_TOLERANCE_M = 1e-4
# Twice what the formula above needs to get there from a guess that is an Earth radius off.
_MOST_ITERATIONS = 18
# So many segments stay in the processor's cache.
_CHUNK = 1024


def circular_path(start: Floats, length_s: Floats) -> Floats:
    """A first guess at the states at the nodes, of shape (6, nodes, segments).

    It is r₀ cos ωt + (v₀ / ω) sin ωt with ω² = GM / r₀³, which is exact for a circular orbit.
    """
    rate = np.sqrt(FIELD_GM / np.maximum(norm(start[:3]), FIELD_RADIUS) ** 3)
    cos, sin = cos_sin(gauss_rule(NODE_COUNT).fraction[:, None] * (rate * length_s))
    quarter_turn_on = np.concatenate([start[3:] / rate, -start[:3] * rate])
    return start[:, None] * cos + quarter_turn_on[:, None] * sin


def integrate_segments(
    start: Floats, length_s: Floats, perturbation: Floats, guess_m: Floats, tolerance_m: float
) -> tuple[Floats, Floats]:
    """The states at the nodes, of shape (6, nodes, segments), and at the segments' ends.

    The ``perturbation`` is the acceleration beyond the main field. The iteration ends once no last
    node moves by more than the tolerance, or by 0.1 mm, and twice that error may be left. A path
    that never settles is a wild trial, and is returned as it stands.
    """
    tolerance_m = max(_FINEST_TOLERANCE_M, tolerance_m)
    path, end = np.empty((6, *guess_m.shape[1:])), np.empty_like(start)
    for rows in chunks(len(length_s), _CHUNK):
        path[..., rows], end[:, rows] = _iterate(
            start[:, rows], length_s[rows], perturbation[..., rows], guess_m[..., rows], tolerance_m
        )
    return path, end


def _iterate(
    start: Floats, length_s: Floats, perturbation: Floats, xyz_m: Floats, tolerance_m: float
) -> tuple[Floats, Floats]:
    rule, length_squared = gauss_rule(NODE_COUNT), length_s**2
    start_m, start_velocity = start[:3], start[3:]
    without_gravity_m = (
        start_m[:, None]
        + (start_velocity * length_s)[:, None] * rule.fraction[:, None]
        + length_squared * (rule.double_integral @ perturbation)
    )
    for _ in range(_MOST_ITERATIONS):
        gravity, last_node_m = main_field(xyz_m), xyz_m[:, -1]
        xyz_m = rule.double_integral @ gravity
        xyz_m *= length_squared
        xyz_m += without_gravity_m
        if not np.abs(xyz_m[:, -1] - last_node_m).max(initial=0) > tolerance_m:
            break
    acceleration = gravity + perturbation
    velocity = start_velocity[:, None] + length_s * (rule.integral @ acceleration)
    fallen_m = length_squared * (rule.double_weights @ acceleration)
    end_m = start_m + start_velocity * length_s + fallen_m
    end_velocity = start_velocity + length_s * (rule.weights @ acceleration)
    return np.concatenate([xyz_m, velocity]), np.concatenate([end_m, end_velocity])
