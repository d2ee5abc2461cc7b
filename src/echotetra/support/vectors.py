"""Stacks of vectors and matrices. Components lie along the first axes, rows along the last."""

from contextlib import suppress

import numpy as np

from echotetra.support.arrays import Floats


def dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("i...,i...->...", a, b)


def cross(a: Floats, b: Floats) -> Floats:
    return np.array(
        [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
    )


def norm(a: Floats) -> Floats:
    return np.sqrt(dot(a, a))


def unit(a: Floats) -> Floats:
    """The unit vector, or zero for a zero vector."""
    return a * (1 / np.maximum(norm(a), 1e-300))


def across(vector: Floats, direction: Floats) -> Floats:
    """The part of a vector at right angles to a unit direction."""
    return vector - dot(vector, direction) * direction


def angle_between(a: Floats, b: Floats) -> Floats:
    return np.arctan2(norm(cross(a, b)), dot(a, b))


def tangent_axes(direction: Floats, motion: Floats) -> Floats:
    """Unit vectors along and across a motion as seen in a direction, of shape (2, 3, ...).

    Across is direction × along. Where there is no motion, any two axes serve.
    """
    along = across(motion, direction)
    still = dot(along, along) < 1e-20
    if still.any():
        least = np.moveaxis(np.eye(3)[np.argmin(np.abs(direction), axis=0)], -1, 0)
        along = np.where(still, across(least, direction), along)
    along = unit(along)
    return np.array([along, cross(direction, along)])


def wrapped(angle_rad: Floats) -> Floats:
    """The same angle from −π to π."""
    return (angle_rad + np.pi) % (2 * np.pi) - np.pi


def cos_sin(angle_rad: Floats | float) -> tuple[Floats, Floats]:
    return np.cos(angle_rad), np.sin(angle_rad)


def turn_about_z(vector: Floats, angle_rad: Floats | float) -> Floats:
    """The vector's components on axes that are turned east by an angle."""
    return turn_by(vector, *cos_sin(angle_rad))


def turn_by(vector: Floats, cos: Floats, sin: Floats) -> Floats:
    x, y = cos * vector[0] + sin * vector[1], cos * vector[1] - sin * vector[0]
    return np.array([x, y, vector[2] + np.zeros(x.shape)])


def from_spherical(lon_rad: Floats, lat_rad: Floats) -> Floats:
    (cos_lon, sin_lon), (cos_lat, sin_lat) = cos_sin(lon_rad), cos_sin(lat_rad)
    return np.array([cos_lat * cos_lon, cos_lat * sin_lon, sin_lat])


def to_spherical(vector: Floats) -> tuple[Floats, Floats]:
    """Longitude from 0 to 2π, and latitude."""
    # For strided rows, NumPy 2.0 picks its arctan2 by their addresses, so the last bit would vary.
    x, y, z = np.ascontiguousarray(vector)
    return np.arctan2(y, x) % (2 * np.pi), np.arctan2(z, np.hypot(x, y))


def product(a: Floats, b: Floats) -> Floats:
    """Matrix products of stacks of shape (i, j, ...) and (j, k, ...)."""
    return np.einsum("ij...,jk...->ik...", a, b)


def apply(matrix: Floats, vector: Floats) -> Floats:
    return np.einsum("ij...,j...->i...", matrix, vector)


def gram(a: Floats, b: Floats) -> Floats:
    """Aᵀ B for stacks of shape (k, i, n) and (k, j, n)."""
    return np.einsum("kin,kjn->ijn", a, b)


def invert_3x3(matrix: Floats) -> Floats:
    """Inverses of a stack of shape (3, 3, ...); not finite where one is singular."""
    a, b, c = matrix
    adjugate = np.array([cross(b, c), cross(c, a), cross(a, b)]).swapaxes(0, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return adjugate * (1 / dot(a, adjugate[:, 0]))


def inverse_root(matrix: Floats) -> Floats:
    """R with RᵀR = M⁻¹, by Cholesky's method, for symmetric matrices of shape (..., n, n).

    Rounding can leave a nearly singular M indefinite. It then gets the least ridge that cures that.
    """
    scale = np.maximum(np.einsum("...ii->...i", matrix), 1e-300)[..., None, :] ** -0.5
    scaled, identity = matrix * scale * scale.mT, np.eye(matrix.shape[-1])
    for ridge in np.geomspace(1e-15, 1e3, 10):
        with suppress(np.linalg.LinAlgError):
            return np.linalg.inv(np.linalg.cholesky(scaled + ridge * identity)) * scale
    return identity * scale
