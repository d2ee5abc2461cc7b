"""The Earth's pull: a main part that is cheap to iterate, and the harmonics beyond it."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from echotetra.dynamics import kepler
from echotetra.earth.gravity import FIELD_GM, FIELD_RADIUS, coefficients
from echotetra.support.arrays import Floats, Ints, chunks, dot, norm

# Keeps a trial path that dives into the Earth from meeting an infinite force.
DEEPEST_M = 0.9 * FIELD_RADIUS

_DEGREES = np.array([4, 8, 16, 24, 36, 50, 70])
_NEGLIGIBLE_M_S2 = 1e-7


@cache
def _flattening_m2() -> float:
    """1.5 J₂ R²."""
    return float(-1.5 * np.sqrt(5) * coefficients()[0, 2, 0] * FIELD_RADIUS**2)


def main_field(xyz_m: Floats) -> Floats:
    """The pull of the centre, and of the flattening about the z axis."""
    inverse_square = 1 / np.maximum(dot(xyz_m, xyz_m), DEEPEST_M**2)
    central = -FIELD_GM * inverse_square * np.sqrt(inverse_square)
    oblate = central * inverse_square * _flattening_m2()
    acceleration = xyz_m * (central + oblate * (1 - 5 * inverse_square * xyz_m[2] ** 2))
    acceleration[2] += 2 * oblate * xyz_m[2]
    return acceleration


def main_gradient(xyz_m: Floats) -> Floats:
    """The derivative of `main_field` by the position, of shape (3, 3, ...)."""
    radius_m = np.sqrt(np.maximum(dot(xyz_m, xyz_m), DEEPEST_M**2))
    up = xyz_m / radius_m
    central = FIELD_GM / radius_m**3
    oblate, sine = central * _flattening_m2() / radius_m**2, up[2]
    gradient = up[:, None] * (up * (3 * central + oblate * (5 - 35 * sine**2)))
    gradient[[0, 1, 2], [0, 1, 2]] -= central + oblate * (1 - 5 * sine**2)
    gradient[2] += 10 * oblate * sine * up
    gradient[:, 2] += 10 * oblate * sine * up
    gradient[2, 2] -= 2 * oblate
    return gradient


def energy(state: Floats) -> Floats:
    """Per unit of mass. It stays the same in the main field."""
    radius_m = norm(state[:3])
    oblate = _flattening_m2() / radius_m**2 * (1 / 3 - (state[2] / radius_m) ** 2)
    return dot(state[3:], state[3:]) / 2 - FIELD_GM / radius_m * (1 + oblate)


def node_rate(state: Floats) -> Floats:
    """How fast the flattening turns an orbit's plane eastward, in radians a second."""
    parameter_m = kepler.perigee_radius(state) * (1 + norm(kepler.eccentricity_vector(state)))
    strength = _flattening_m2() / np.maximum(parameter_m, DEEPEST_M) ** 2
    return -strength * kepler.mean_motion(state) * kepler.orbit_pole(state)[2]


def degree_needed(radius_m: Floats) -> Ints:
    """The degree beyond which, by Kaula's rule, the field is negligible at this distance."""
    ratio = FIELD_RADIUS / np.maximum(radius_m, FIELD_RADIUS)[..., None]
    size = FIELD_GM / FIELD_RADIUS**2 * ratio ** (_DEGREES + 2) * 2e-5 / np.sqrt(_DEGREES)
    return _DEGREES[np.sum(size[..., :-1] > _NEGLIGIBLE_M_S2, axis=-1)]


def harmonics(itrs_m: Floats, degree: int) -> Floats:
    """What the field to a degree adds to `main_field`, on ITRS axes, of shape (3, n).

    The gradient of a solid harmonic is a sum of those of the next degree (Cunningham 1970). These
    terms are under 1e-4 of the whole, so single precision serves, at twice the speed.
    """
    weights, rise, fall, diagonal = _recursion(degree)
    size, total = degree + 2, np.empty(itrs_m.shape)
    for rows in chunks(itrs_m.shape[1], max(2_000_000 // size**2, 256)):
        xyz_m = itrs_m[:, rows]
        inverse_square = 1 / np.maximum(dot(xyz_m, xyz_m), FIELD_RADIUS**2)
        x, y, z = (xyz_m * (FIELD_RADIUS * inverse_square)).astype(np.float32)
        ratio_squared = (FIELD_RADIUS**2 * inverse_square).astype(np.float32)

        # Each harmonic, less its factor (x + iy) to the power of the order: (degree, order, n).
        legendre = np.zeros((size, size, len(z)), dtype=np.float32)
        legendre[np.arange(size), np.arange(size)] = diagonal * np.sqrt(ratio_squared)
        for n in range(1, size):
            own = legendre[n, :n]
            np.multiply(legendre[n - 1, :n], z, out=own)
            own *= rise[n, :n]
            if n > 1:
                own -= legendre[n - 2, :n] * ratio_squared * fall[n, :n]
        sums = weights @ legendre.swapaxes(0, 1)

        # Horner's scheme over the orders.
        by_order, turn = sums[:, :3] - 1j * sums[:, 3:], x + 1j * y
        result = by_order[-1]
        for term in by_order[-2::-1]:
            result *= turn
            result += term
        total[:, rows] = result.real
    return total * (FIELD_GM / FIELD_RADIUS**2)


@cache
def _recursion(degree: int) -> tuple[NDArray[np.float32], ...]:
    """The weights of the harmonics in the gradient, and the factors that generate them."""
    cosine, sine = coefficients()[:, : degree + 1, : degree + 1]
    field = cosine + 1j * sine
    field[2, 0] = 0
    n, m = np.indices(field.shape)
    common = (2 * n + 1) / (2 * n + 3) * (m <= n)
    higher = field * np.sqrt(common * (n + m + 1) * (n + m + 2) * (1 + (m == 0))) / 2
    lower = field * np.sqrt(common * (n - m + 1) * (n - m + 2) * (1 + (m == 1))) / 2
    gradient = np.zeros((3, degree + 2, degree + 2), dtype=complex)
    gradient[0, 1:, 1:] -= higher
    gradient[0, 1:, :-2] += lower[:, 1:]
    gradient[1, 1:, 1:] -= 1j * higher
    gradient[1, 1:, :-2] -= 1j * lower[:, 1:]
    gradient[2, 1:, :-1] -= field * np.sqrt(common * (n + m + 1) * (n - m + 1))
    weights = np.concatenate([gradient.real, gradient.imag]).transpose(2, 0, 1)

    n, m = np.indices((degree + 2, degree + 2))
    below = np.where(m < n, (n - m) * (n + m), np.inf)
    rise = np.sqrt(np.abs(4 * n * n - 1) / below)
    fall = np.sqrt(np.abs((2 * n + 1) * (n + m - 1) * (n - m - 1) / (2 * n - 3)) / below)
    order = np.arange(1, degree + 2)
    diagonal = np.cumprod(np.r_[1, np.sqrt((2 * order + 1) / (2 * order) * (1 + (order == 1)))])
    factors = weights, rise[..., None], fall[..., None], diagonal[:, None]
    return tuple(np.ascontiguousarray(factor, dtype=np.float32) for factor in factors)
