"""The main part of the Earth's gravity: its centre, and its flattening about the z axis.

The potential energy per unit of mass, at radius r and latitude φ, is

    V = −(GM / r) [1 − J₂ (R / r)² (3 sin² φ − 1) / 2].

That is the start of the series in Montenbruck and Gill (2000, Satellite Orbits, §3.2). It gives
all but 10⁻⁴ of the force on a satellite, and it is cheap. `harmonics` has the rest.
Positions are in metres and velocities in m/s, with their components along the first axis.
"""

from functools import cache

import numpy as np

from echotetra.dynamics import kepler
from echotetra.earth.gravity import FIELD_GM, FIELD_RADIUS, coefficients
from echotetra.support.arrays import Floats
from echotetra.support.vectors import dot, norm

# Keeps a trial path that dives into the Earth from meeting an infinite force.
_DEEPEST_M = 0.5 * FIELD_RADIUS


@cache
def _flattening_m2() -> float:
    """1.5 J₂ R²."""
    return float(-1.5 * np.sqrt(5) * coefficients()[0, 2, 0] * FIELD_RADIUS**2)


def main_field(xyz_m: Floats) -> Floats:
    """The acceleration −∇V in m/s², at positions ``xyz_m``."""
    inverse_square = 1 / np.maximum(dot(xyz_m, xyz_m), _DEEPEST_M**2)
    central = -FIELD_GM * inverse_square * np.sqrt(inverse_square)
    oblate = central * inverse_square * _flattening_m2()
    acceleration = xyz_m * (central + oblate * (1 - 5 * inverse_square * xyz_m[2] ** 2))
    acceleration[2] += 2 * oblate * xyz_m[2]
    return acceleration


def main_gradient(xyz_m: Floats) -> Floats:
    """The derivative of `main_field` by the position ``xyz_m``, in 1/s², of shape (3, 3, ...)."""
    radius_m = np.sqrt(np.maximum(dot(xyz_m, xyz_m), _DEEPEST_M**2))
    up = xyz_m / radius_m
    central = FIELD_GM / radius_m**3
    oblate, sine = central * _flattening_m2() / radius_m**2, up[2]
    gradient = up[:, None] * (up * (3 * central + oblate * (5 - 35 * sine**2)))
    gradient -= np.multiply.outer(np.eye(3), central + oblate * (1 - 5 * sine**2))
    with_the_pole = 10 * oblate * sine * up
    gradient[2] += with_the_pole
    gradient[:, 2] += with_the_pole
    gradient[2, 2] -= 2 * oblate
    return gradient


def oblateness_energy(xyz_m: Floats) -> Floats:
    """The part of V that J₂ makes at positions ``xyz_m``, in m²/s²."""
    radius_m = norm(xyz_m)
    return FIELD_GM * _flattening_m2() / radius_m**3 * ((xyz_m[2] / radius_m) ** 2 - 1 / 3)


def energy(state: Floats) -> Floats:
    """The energy v²/2 + V of a ``state`` in m²/s², which the main field does not change."""
    xyz_m, velocity = state[:3], state[3:]
    return dot(velocity, velocity) / 2 - FIELD_GM / norm(xyz_m) + oblateness_energy(xyz_m)


def secular_rates(
    mean_motion: Floats, semi_latus_m: Floats, cos_inclination: Floats
) -> tuple[Floats, Floats]:
    """How fast J₂ turns the argument of perigee and the node, in radians a second.

    They are ¾ n J₂ (R/p)² (5 cos² i − 1) and −1.5 n J₂ (R/p)² cos i. Here p = a (1 − e²) is the
    semi-latus rectum.
    """
    strength = mean_motion * _flattening_m2() / np.maximum(semi_latus_m, _DEEPEST_M) ** 2
    return strength * (5 * cos_inclination**2 - 1) / 2, -strength * cos_inclination


def node_rate(state: Floats) -> Floats:
    """How fast the plane of a ``state``'s orbit turns eastward, in radians a second."""
    cos_inclination = kepler.orbit_pole(state)[2]
    semi_latus_m = kepler.semi_latus_rectum(state)
    return secular_rates(kepler.mean_motion(state), semi_latus_m, cos_inclination)[1]
