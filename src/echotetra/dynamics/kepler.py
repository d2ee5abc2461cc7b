"""The ellipse that a position and velocity would follow. States have shape (6, n)."""

import numpy as np

from echotetra.earth.gravity import FIELD_GM
from echotetra.support.arrays import Floats, cross, dot, norm, unit


def inverse_axis(state: Floats) -> Floats:
    """One over the semi-major axis; negative for an escape."""
    return 2 / norm(state[:3]) - dot(state[3:], state[3:]) / FIELD_GM


def inverse_axis_gradient(state: Floats) -> Floats:
    return -2 * np.concatenate([state[:3] / norm(state[:3]) ** 3, state[3:] / FIELD_GM])


def with_inverse_axis(state: Floats, wanted: Floats) -> Floats:
    """The state with its speed changed, by a fifth at most, to give another semi-major axis."""
    speed_squared = FIELD_GM * (2 / norm(state[:3]) - wanted)
    factor = np.sqrt(np.clip(speed_squared / dot(state[3:], state[3:]), 0.64, 1.44))
    return np.concatenate([state[:3], state[3:] * factor])


def semi_major_axis(state: Floats) -> Floats:
    """An escape counts as a very wide ellipse."""
    return 1 / np.maximum(inverse_axis(state), 1e-9)


def mean_motion(state: Floats) -> Floats:
    return np.sqrt(FIELD_GM / semi_major_axis(state) ** 3)


def orbit_pole(state: Floats) -> Floats:
    return unit(cross(state[:3], state[3:]))


def eccentricity_vector(state: Floats) -> Floats:
    return cross(state[3:], cross(state[:3], state[3:])) / FIELD_GM - unit(state[:3])


def perigee_radius(state: Floats) -> Floats:
    momentum = cross(state[:3], state[3:])
    return dot(momentum, momentum) / FIELD_GM / (1 + norm(eccentricity_vector(state)))


def phase_to(state: Floats, target_m: Floats) -> Floats:
    """The mean anomaly, from −π to π, that a satellite must gain to draw level with a point."""
    vector = eccentricity_vector(state)
    ecc = np.minimum(norm(vector), 0.99)
    perigee = unit(vector + 1e-9 * unit(state[:3]))
    sideways = cross(orbit_pole(state), perigee)

    def mean_anomaly(xyz_m: Floats) -> Floats:
        x, y = dot(unit(xyz_m), perigee), dot(unit(xyz_m), sideways)
        eccentric = np.arctan2(np.sqrt(1 - ecc**2) * y, ecc * np.hypot(x, y) + x)
        return eccentric - ecc * np.sin(eccentric)

    return (mean_anomaly(target_m) - mean_anomaly(state[:3]) + np.pi) % (2 * np.pi) - np.pi
