"""Positions from SAO mean elements, with the short-period terms of J2 (Gaposchkin 1964)."""

from collections.abc import Mapping

import numpy as np

from echotetra.earth.constants import DAY_S
from echotetra.support.arrays import Floats
from echotetra.support.vectors import wrapped

# The theory's own constants: k = 75371.72 rev² Mm³/d², and J = 1.5 J₂ aₑ² = 0.0660546 Mm².
SAO_GM = 75371.72 * (2 * np.pi / DAY_S) ** 2 * 1e18
SAO_J = 0.0660546e12


def teme_position_m(elements: Mapping[str, Floats], elapsed_s: Floats) -> Floats:
    """Positions of shape (3, n), from elements in radians and seconds.

    The element ``semi_major_axis`` is added to the value that the mean motion implies.
    """
    argp, raan, inc, e = (
        elements[name] + elements[f"{name}_rate"] * elapsed_s
        for name in ("argp", "raan", "inc", "ecc")
    )
    n_0, n_prime = elements["mean_motion"], elements["n_prime"]
    mean_anomaly = wrapped(elements["mean_anomaly"] + (n_0 + n_prime * elapsed_s) * elapsed_s)
    kepler_axis = np.cbrt(SAO_GM / (n_0 + 2 * n_prime * elapsed_s) ** 2)

    eccentric = _solve_kepler(mean_anomaly, e)
    beta = np.sqrt(1 - e * e)
    r_over_a = 1 - e * np.cos(eccentric)
    sin_v, cos_v = beta * np.sin(eccentric) / r_over_a, (np.cos(eccentric) - e) / r_over_a
    v = np.arctan2(sin_v, cos_v)
    p = kepler_axis * beta**2
    j = SAO_J / p**2
    s = np.sin(inc) ** 2
    h = 1.5 * s - 1
    c = wrapped(v - mean_anomaly) + e * sin_v
    sin_1, sin_2, sin_3 = (np.sin(2 * argp + k * v) for k in (1, 2, 3))
    cos_1, cos_2, cos_3 = (np.cos(2 * argp + k * v) for k in (1, 2, 3))

    # The paper misprints this term; the docs' page on the method lists the corrections.
    delta_u = j * (
        ((7 * s / 6 - 1) * sin_2 + e * ((5 * s / 3 - 1) * sin_1 + (s - 1) * sin_3 / 3)) / 2
        - h / 3 * ((1 - beta) * sin_v * cos_v + e**3 * sin_v / (1 + beta) ** 2)
        + c * (2 - 2.5 * s)
    )
    delta_r = j * p / 3 * (h * (1 - r_over_a / beta + e * cos_v / (1 + beta)) + s * cos_2 / 2)
    delta_raan = j * np.cos(inc) * ((sin_2 + e * (sin_1 + sin_3 / 3)) / 2 - c)
    delta_inc = j / 2 * np.sin(inc) * np.cos(inc) * (cos_2 + e * (cos_1 + cos_3 / 3))

    axis = kepler_axis * (1 + j * beta * h / 3) + elements["semi_major_axis"]
    from_node, raan, inc = argp + v + delta_u, raan + delta_raan, inc + delta_inc
    cos_u, sin_u = np.cos(from_node), np.sin(from_node)
    return (axis * r_over_a + delta_r) * np.array(
        [
            cos_u * np.cos(raan) - sin_u * np.sin(raan) * np.cos(inc),
            cos_u * np.sin(raan) + sin_u * np.cos(raan) * np.cos(inc),
            sin_u * np.sin(inc),
        ]
    )


def secular_rates(mean_motion: float, ecc: float, inc: float) -> tuple[float, float]:
    """The rates of the perigee and the node that J2 causes, to first order."""
    p = np.cbrt(SAO_GM / mean_motion**2) * (1 - ecc**2)
    rate = mean_motion * SAO_J / p**2
    return rate * (2 - 2.5 * np.sin(inc) ** 2), -rate * np.cos(inc)


def _solve_kepler(mean_anomaly: Floats, e: Floats) -> Floats:
    # From Danby's starting value, Newton's method converges for every ellipse.
    eccentric = mean_anomaly + 0.85 * e * np.sign(mean_anomaly)
    for _ in range(30):
        step = (eccentric - e * np.sin(eccentric) - mean_anomaly) / (1 - e * np.cos(eccentric))
        eccentric = eccentric - step
        if not np.any(np.abs(step) > 1e-9):
            break
    return eccentric
