"""The Earth's gravity beyond the main field, as a sum of spherical harmonics.

With the fully normalised coefficients C and S of EGM2008, the potential is

    U = (GM / r) Σₙ Σₘ (R / r)ⁿ Pₙₘ(sin φ) (Cₙₘ cos mλ + Sₙₘ sin mλ).

The gradient of each solid harmonic is a sum of those of the next degree, and they follow from a
recursion in x, y and z that is regular at the poles (Cunningham 1970, Celestial Mechanics 2, 207).
These terms are under 10⁻⁴ of the whole force, so single precision serves, at twice the speed.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from echotetra.earth.gravity import FIELD_GM, FIELD_RADIUS, coefficients
from echotetra.support.arrays import Floats, chunks
from echotetra.support.vectors import dot

Singles = NDArray[np.float32]

# So many values of the harmonics stay in the processor's cache.
_TABLE_SIZE = 2_000_000


class _Recursion(NamedTuple):
    """The constants of the recursion Qₙₘ = 2z Qₙ₋₁,ₘ − βₙₘ ρ² Qₙ₋₂,ₘ, which starts at Qₘₘ = ρ.

    Here ρ = R / r, and x, y and z are in units of r² / R. A solid harmonic is Qₙₘ (x + iy)ᵐ,
    times a constant that is part of its weight.
    """

    beta: Singles  # (degree, order, 1)
    weights: Singles  # (order, 6, degree): of Q in the gradient; real parts, then imaginary ones


def harmonics(itrs_m: Floats, degree: int) -> Floats:
    """What the field adds to `main_field`, in m/s² on ITRS axes, of shape (3, n)."""
    beta, weights = _recursion(degree)
    size, acceleration = degree + 2, np.empty(itrs_m.shape)
    chunk = max(min(_TABLE_SIZE // size**2, itrs_m.shape[1]), 1)
    whole_table = np.empty((size, size, chunk), dtype=np.float32)
    for rows in chunks(itrs_m.shape[1], chunk):
        xyz_m = itrs_m[:, rows]
        inverse_square = 1 / np.maximum(dot(xyz_m, xyz_m), FIELD_RADIUS**2)
        x, y, z = (xyz_m * (FIELD_RADIUS * inverse_square)).astype(np.float32)
        rho_squared, twice_z = (FIELD_RADIUS**2 * inverse_square).astype(np.float32), 2 * z

        table = whole_table[..., : len(z)]  # Q by degree, order ≤ degree, and position
        table[np.arange(size), np.arange(size)] = np.sqrt(rho_squared)
        table[1, 0] = table[0, 0] * twice_z
        for n in range(2, size):
            np.multiply(table[n - 1, :n], twice_z, out=table[n, :n])
            second_term = table[n - 2, : n - 1] * rho_squared
            second_term *= beta[n, : n - 1]
            table[n, : n - 1] -= second_term
        sums = np.empty((size, 6, len(z)), dtype=np.float32)
        for m in range(size):
            np.matmul(weights[m, :, m:], table[m:, m], out=sums[m])

        # Horner's scheme in x + iy sums over the orders.
        by_order = np.empty((size, 3, len(z)), dtype=np.complex64)
        by_order.real, by_order.imag = sums[:, :3], sums[:, 3:]
        total, x_plus_iy = by_order[-1], x + 1j * y
        for term in by_order[-2::-1]:
            total *= x_plus_iy
            total += term
        acceleration[:, rows] = total.real
    return acceleration * (FIELD_GM / FIELD_RADIUS**2)


@cache
def _recursion(degree: int) -> _Recursion:
    n, m = np.indices((degree + 2, degree + 2))
    beta = 4 * (n + m - 1) * (n - m - 1) / ((2 * n - 1) * (2 * n - 3))

    # A normalised harmonic over Q: the sectorial one's factor, and one more for each degree.
    order = np.arange(1, degree + 2)
    sectorial = np.cumprod(np.r_[1, np.sqrt((2 * order + 1) / (2 * order) * (1 + (order == 1)))])
    step = np.sqrt(np.abs(4 * n * n - 1) / np.maximum((n - m) * (n + m), 1)) / 2
    normalisation = sectorial * np.cumprod(np.where(m < n, step, 1), axis=0)

    gradient = np.conj(_gradient_coefficients(degree)) * normalisation
    weights = np.concatenate([gradient.real, gradient.imag]).transpose(2, 0, 1)
    return _Recursion(beta[..., None].astype(np.float32), weights.astype(np.float32, order="C"))


def _gradient_coefficients(degree: int) -> NDArray[np.complex128]:
    """C + iS of each component of the gradient, of shape (3, degree + 2, degree + 2)."""
    cosine, sine = coefficients()[:, : degree + 1, : degree + 1]
    field = cosine + 1j * sine
    field[2, 0] = 0  # J₂ is in the main field
    n, m = np.indices(field.shape)
    common = (2 * n + 1) / (2 * n + 3) * (m <= n)
    to_higher_order = field * np.sqrt(common * (n + m + 1) * (n + m + 2) * (1 + (m == 0))) / 2
    to_lower_order = field * np.sqrt(common * (n - m + 1) * (n - m + 2) * (1 + (m == 1))) / 2
    to_same_order = field * np.sqrt(common * (n + m + 1) * (n - m + 1))
    gradient = np.zeros((3, degree + 2, degree + 2), dtype=complex)
    gradient[0, 1:, 1:] -= to_higher_order
    gradient[0, 1:, :-2] += to_lower_order[:, 1:]
    gradient[1, 1:, 1:] -= 1j * to_higher_order
    gradient[1, 1:, :-2] -= 1j * to_lower_order[:, 1:]
    gradient[2, 1:, :-1] -= to_same_order
    return gradient
