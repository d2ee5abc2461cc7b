"""The two-body problem: the ellipse that a position and velocity would follow.

Everything here follows from three constants of that motion,

    1/a = 2/r − v²/GM,    h = r × v,    e = v × h / GM − r / |r|,

and from Kepler's equation, M = E − e sin E (Montenbruck and Gill 2000, Satellite Orbits,
chapter 2). A ``state`` has shape (6, n): an inertial position in metres, then the velocity in m/s.
"""

import numpy as np

from echotetra.earth.gravity import FIELD_GM
from echotetra.support.arrays import Floats
from echotetra.support.vectors import cross, dot, norm, unit, wrapped

# An escape counts as an ellipse of this size, which is about the limit of the Earth's hold.
_WIDEST_AXIS_M = 1e9
_LARGEST_ECCENTRICITY = 0.99
_LARGEST_CHANGE_OF_SPEED = 0.2
# Newton's method doubles the digits, so a step this small leaves only the rounding.
_SETTLED_RAD = 1e-8
_MOST_ITERATIONS = 20


def inverse_axis(state: Floats) -> Floats:
    """One over the semi-major axis of a ``state``, in 1/m. It is negative for an escape."""
    return 2 / norm(state[:3]) - dot(state[3:], state[3:]) / FIELD_GM


def inverse_axis_gradient(state: Floats) -> Floats:
    """The derivative of `inverse_axis` by the ``state``, of shape (6, n)."""
    return -2 * np.concatenate([state[:3] / norm(state[:3]) ** 3, state[3:] / FIELD_GM])


def with_inverse_axis(state: Floats, wanted: Floats) -> Floats:
    """The ``state`` with its speed changed, by a fifth at most, to the ``wanted`` 1/a in 1/m."""
    speed_squared = np.maximum(FIELD_GM * (2 / norm(state[:3]) - wanted), 0)
    factor = np.sqrt(speed_squared / dot(state[3:], state[3:]))
    factor = np.clip(factor, 1 - _LARGEST_CHANGE_OF_SPEED, 1 + _LARGEST_CHANGE_OF_SPEED)
    return np.concatenate([state[:3], state[3:] * factor])


def semi_major_axis(state: Floats) -> Floats:
    """The semi-major axis of a ``state`` in metres. An escape counts as a very wide ellipse."""
    return 1 / np.maximum(inverse_axis(state), 1 / _WIDEST_AXIS_M)


def mean_motion(state: Floats) -> Floats:
    """The mean motion √(GM / a³) of a ``state``, in radians a second."""
    return np.sqrt(FIELD_GM / semi_major_axis(state) ** 3)


def orbit_pole(state: Floats) -> Floats:
    """The unit vector along the angular momentum of a ``state``."""
    return unit(cross(state[:3], state[3:]))


def eccentricity_vector(state: Floats) -> Floats:
    """The vector towards the perigee of a ``state``, whose length is the eccentricity."""
    xyz_m, velocity = state[:3], state[3:]
    outward = dot(velocity, velocity) / FIELD_GM - 1 / norm(xyz_m)
    return xyz_m * outward - velocity * (dot(xyz_m, velocity) / FIELD_GM)


def semi_latus_rectum(state: Floats) -> Floats:
    """The semi-latus rectum p = h² / GM of a ``state``, in metres."""
    momentum = cross(state[:3], state[3:])
    return dot(momentum, momentum) / FIELD_GM


def perigee_radius(state: Floats) -> Floats:
    """The least distance p / (1 + e) from the Earth's centre of a ``state``'s orbit, in metres."""
    return semi_latus_rectum(state) / (1 + norm(eccentricity_vector(state)))


def eccentric_anomaly(mean_anomaly_rad: Floats, eccentricity: Floats) -> Floats:
    """E from −π to π, by Newton's method, for a ``mean_anomaly_rad`` and an ``eccentricity``."""
    mean_rad = wrapped(mean_anomaly_rad)
    anomaly_rad = mean_rad + 0.85 * eccentricity * np.sign(mean_rad)
    for _ in range(_MOST_ITERATIONS):
        excess_rad = anomaly_rad - eccentricity * np.sin(anomaly_rad) - mean_rad
        step_rad = excess_rad / (1 - eccentricity * np.cos(anomaly_rad))
        anomaly_rad = anomaly_rad - step_rad
        if not np.any(np.abs(step_rad) > _SETTLED_RAD):
            break
    return anomaly_rad


def phase_to(state: Floats, target_m: Floats) -> Floats:
    """The mean anomaly, from −π to π, that a satellite must gain to draw level with a point."""
    vector = eccentricity_vector(state)
    eccentricity = np.minimum(norm(vector), _LARGEST_ECCENTRICITY)
    # A circular orbit has no perigee, and any point of it serves.
    perigee = unit(vector + 1e-9 * unit(state[:3]))
    sideways = cross(orbit_pole(state), perigee)

    def mean_anomaly(xyz_m: Floats) -> Floats:
        x, y = dot(unit(xyz_m), perigee), dot(unit(xyz_m), sideways)
        eccentric = np.arctan2(np.sqrt(1 - eccentricity**2) * y, eccentricity * np.hypot(x, y) + x)
        return eccentric - eccentricity * np.sin(eccentric)

    return wrapped(mean_anomaly(target_m) - mean_anomaly(state[:3]))
