"""Equinoctial elements, which stay regular for circular and for equatorial orbits.

They are, in this order (Broucke and Cefola 1972, Celestial Mechanics 5, 303):

    1/a,   k + ih = e exp i(ω + Ω),   q + ip = tan(i/2) exp iΩ,   λ = M + ω + Ω.

They fail only at an inclination of 180°, and for an orbit that is no ellipse.
"""

import numpy as np

from echotetra.dynamics import kepler
from echotetra.earth.gravity import FIELD_GM
from echotetra.support.arrays import Floats
from echotetra.support.vectors import cos_sin, dot


def from_state(state: Floats) -> Floats:
    """The elements, of shape (6, n), of positions and velocities in m and m/s."""
    pole = kepler.orbit_pole(state)
    q, p = -pole[1] / (1 + pole[2]), pole[0] / (1 + pole[2])
    f_axis, g_axis = _plane_axes(q, p)
    eccentricity = kepler.eccentricity_vector(state)
    k, h = dot(eccentricity, f_axis), dot(eccentricity, g_axis)
    inverse_axis = kepler.inverse_axis(state)

    # The eccentric longitude F, from the position in the plane; then Kepler's equation.
    x, y = dot(state[:3], f_axis) * inverse_axis, dot(state[:3], g_axis) * inverse_axis
    root = np.sqrt(1 - k * k - h * h)
    beta = 1 / (1 + root)
    cos = k + ((1 - k * k * beta) * x - h * k * beta * y) / root
    sin = h + ((1 - h * h * beta) * y - h * k * beta * x) / root
    return np.array([inverse_axis, k, h, q, p, np.arctan2(sin, cos) + h * cos - k * sin])


def to_state(elements: Floats) -> Floats:
    """The positions and velocities in m and m/s, of shape (6, n), that have these ``elements``."""
    inverse_axis, k, h, q, p, longitude = elements
    perigee_rad = np.arctan2(h, k)
    anomaly = kepler.eccentric_anomaly(longitude - perigee_rad, np.hypot(h, k))
    cos, sin = cos_sin(anomaly + perigee_rad)
    beta = 1 / (1 + np.sqrt(1 - k * k - h * h))
    along_f, along_g, mixed = 1 - h * h * beta, 1 - k * k * beta, h * k * beta
    x, y = along_f * cos + mixed * sin - k, along_g * sin + mixed * cos - h
    x_rate, y_rate = mixed * cos - along_f * sin, along_g * cos - mixed * sin
    # a dF/dt, where F is the eccentric longitude.
    speed = np.sqrt(FIELD_GM * inverse_axis) / (1 - k * cos - h * sin)
    f_axis, g_axis = _plane_axes(q, p)
    return np.concatenate(
        [(x * f_axis + y * g_axis) / inverse_axis, (x_rate * f_axis + y_rate * g_axis) * speed]
    )


def _plane_axes(q: Floats, p: Floats) -> tuple[Floats, Floats]:
    """Unit vectors in the orbit's plane, at longitudes of 0° and 90°."""
    scale = 1 / (1 + p * p + q * q)
    return (
        np.array([1 - p * p + q * q, 2 * p * q, -2 * p]) * scale,
        np.array([2 * p * q, 1 + p * p - q * q, 2 * q]) * scale,
    )
