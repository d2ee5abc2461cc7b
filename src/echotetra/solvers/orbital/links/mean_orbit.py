"""An analytic orbit about a flattened Earth, which costs the same for a month as for a minute.

It is the first-order J₂ theory (Brouwer 1959). The rates of Ω and ω are those of
`dynamics.field.secular_rates`. With η = √(1 − e²), that of the mean anomaly follows from them:

    dM/dt = n + η (dω/dt + cos i dΩ/dt).

The short-periodic terms are those of SGP4 (Hoots and Roehrich 1980), which leave out the
eccentricity. A constant acceleration f along the track, from drag or thrust, changes the mean
motion by dn/dt = −3f/a.

The elements are equinoctial, so that circular and equatorial orbits need no special case. Their
array has shape (ELEMENTS, ...). States are on inertial axes whose z is the Earth's pole.
"""

from typing import NamedTuple

import numpy as np

from echotetra.dynamics import equinoctial, kepler
from echotetra.dynamics.field import energy, secular_rates
from echotetra.earth.constants import EARTH_J2
from echotetra.earth.gravity import FIELD_GM, FIELD_RADIUS
from echotetra.support.arrays import Floats
from echotetra.support.vectors import dot, norm, wrapped

RATE = 0  # of the mean longitude, in rad/s
ECCENTRICITY = slice(1, 3)  # e cos ϖ and e sin ϖ, where ϖ = Ω + ω
TILT = slice(3, 5)  # tan(i/2) cos Ω and tan(i/2) sin Ω
LONGITUDE = 5  # the mean longitude ϖ + M at the epoch
ACCELERATION = 6  # along the track, in m/s²
ELEMENTS = 7

_J2_M2 = EARTH_J2 * FIELD_RADIUS**2
_LARGEST_ECCENTRICITY = 0.95  # the highest orbits that observers follow have about 0.9
_SLOWEST_RAD_S = 1e-6  # beyond the Moon
# Numerical guards, for trial orbits that dive into the Earth.
_LEAST_SEMI_LATUS_M = FIELD_RADIUS / 2
_LEAST_SPEED_FACTOR = 0.5


class Ellipse(NamedTuple):
    """The mean orbit at one instant."""

    axis_m: Floats
    eccentricity: Floats
    inclination: Floats
    node: Floats
    perigee_longitude: Floats
    longitude: Floats  # the mean one, which counts whole revolutions too

    @property
    def perigee_m(self) -> Floats:
        """The least distance from the Earth's centre."""
        return self.axis_m * (1 - self.eccentricity)


def ellipse_at(elements: Floats, elapsed_s: Floats | float) -> Ellipse:
    """The mean orbit so many seconds after the epoch of the elements."""
    rate = np.maximum(elements[RATE], _SLOWEST_RAD_S)
    (e_cos, e_sin), (tilt_cos, tilt_sin) = elements[ECCENTRICITY], elements[TILT]
    eccentricity = np.minimum(np.hypot(e_cos, e_sin), _LARGEST_ECCENTRICITY)
    inclination = 2 * np.arctan(np.hypot(tilt_cos, tilt_sin))
    cos_i, eta = np.cos(inclination), np.sqrt(1 - eccentricity**2)

    rate_change = -3 * elements[ACCELERATION] / _axis_m(rate) * elapsed_s
    final_rate = np.maximum(rate + rate_change, _SLOWEST_RAD_S)
    average_rate = (rate + final_rate) / 2

    def drifts(rate: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean motion n, and the rates of Ω and ϖ, at a rate of the mean longitude."""
        motion = rate
        for _ in range(2):  # each round shrinks the error of n by about the factor J₂
            # Each rate is in units of n.
            of_argp, of_node = secular_rates(np.ones(()), _axis_m(motion) * eta**2, cos_i)
            of_anomaly = 1 + eta * (of_argp + of_node * cos_i)
            motion = rate / (of_node + of_argp + of_anomaly)
        return motion, motion * of_node, motion * (of_node + of_argp)

    _, node_rate, perigee_rate = drifts(average_rate)
    return Ellipse(
        _axis_m(drifts(final_rate)[0]),
        eccentricity,
        inclination,
        np.arctan2(tilt_sin, tilt_cos) + node_rate * elapsed_s,
        np.arctan2(e_sin, e_cos) + perigee_rate * elapsed_s,
        elements[LONGITUDE] + average_rate * elapsed_s,
    )


def state_at(elements: Floats, elapsed_s: Floats | float) -> Floats:
    """Position and velocity, of shape (6, ...), so many seconds after the epoch."""
    ellipse = ellipse_at(elements, elapsed_s)
    axis_m, e, inclination, node, perigee_longitude, longitude = ellipse
    eta, cos_i, sin_i = np.sqrt(1 - e**2), np.cos(inclination), np.sin(inclination)
    motion = np.sqrt(FIELD_GM / axis_m**3)

    anomaly = kepler.eccentric_anomaly(longitude - perigee_longitude, e)
    radius_m = axis_m * (1 - e * np.cos(anomaly))
    radial_speed = motion * axis_m**2 * e * np.sin(anomaly) / radius_m
    forward_speed = motion * axis_m**2 * eta / radius_m
    true_anomaly = np.arctan2(eta * np.sin(anomaly), np.cos(anomaly) - e)
    from_node = true_anomaly + perigee_longitude - node

    semi_latus_m = np.maximum(axis_m * eta**2, _LEAST_SEMI_LATUS_M)
    ripple_m = _J2_M2 / (2 * semi_latus_m)
    ripple_rad, polar = ripple_m / semi_latus_m, 3 * cos_i**2 - 1
    cos_2u, sin_2u = np.cos(2 * from_node), np.sin(2 * from_node)
    radius_m = radius_m * (1 - 1.5 * ripple_rad * eta * polar) + ripple_m / 2 * sin_i**2 * cos_2u
    from_node = from_node - ripple_rad / 4 * (7 * cos_i**2 - 1) * sin_2u
    node = node + 1.5 * ripple_rad * cos_i * sin_2u
    inclination = inclination + 1.5 * ripple_rad * cos_i * sin_i * cos_2u
    radial_speed = radial_speed - motion * ripple_m * sin_i**2 * sin_2u
    forward_speed = forward_speed + motion * ripple_m * (sin_i**2 * cos_2u + 1.5 * polar)

    up, forward = _up_and_forward(node, inclination, from_node)
    state = np.concatenate([up * radius_m, up * radial_speed + forward * forward_speed])
    # The energy sets the period, so it is made exact to first order in J₂ at any eccentricity.
    mean_energy = -FIELD_GM / (2 * axis_m) * (1 + ripple_rad * eta * polar)
    squared_factor = 1 + 2 * (mean_energy - energy(state)) / dot(state[3:], state[3:])
    state[3:] *= np.sqrt(np.maximum(squared_factor, _LEAST_SPEED_FACTOR**2))
    return state


def elements_of(state: Floats) -> Floats:
    """The elements that give states of shape (6, n) at their epoch, with no acceleration."""
    wanted = elements = _osculating_elements(state)
    for _ in range(2):  # each round shrinks the error by about the factor J₂
        error = wanted - _osculating_elements(state_at(elements, 0.0))
        error[LONGITUDE] = wrapped(error[LONGITUDE])
        elements = elements + error
    return elements


def short_periodic_error_m(ellipse: Ellipse) -> Floats:
    """The size of the terms in the eccentricity that `state_at` leaves out."""
    semi_latus_m = np.maximum(ellipse.perigee_m * (1 + ellipse.eccentricity), FIELD_RADIUS)
    return 1.5 * _J2_M2 / semi_latus_m**2 * ellipse.axis_m * ellipse.eccentricity


def _axis_m(motion: Floats) -> Floats:
    return np.cbrt(FIELD_GM / motion**2)


def _up_and_forward(node: Floats, inclination: Floats, from_node: Floats) -> tuple[Floats, Floats]:
    cos_node, sin_node, cos_i = np.cos(node), np.sin(node), np.cos(inclination)
    to_node = np.array([cos_node, sin_node, np.zeros_like(node)])
    to_summit = np.array([-sin_node * cos_i, cos_node * cos_i, np.sin(inclination)])
    cos_u, sin_u = np.cos(from_node), np.sin(from_node)
    return to_node * cos_u + to_summit * sin_u, to_summit * cos_u - to_node * sin_u


def _osculating_elements(state: Floats) -> Floats:
    # A weak arc may seem to escape. It is slowed to an ellipse, as a start for the fit.
    fastest = np.sqrt((1 + _LARGEST_ECCENTRICITY) * FIELD_GM / norm(state[:3]))
    slowing = np.minimum(fastest / norm(state[3:]), 1)
    bound = np.concatenate([state[:3], state[3:] * slowing])
    shape_and_place = equinoctial.from_state(bound)[1:]
    return np.array([kepler.mean_motion(bound), *shape_and_place, np.zeros_like(fastest)])
