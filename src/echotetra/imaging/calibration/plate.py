"""A plate: where each pixel of one frame looks, and its least-squares fit to stars.

A pixel is a complex number z, which is 0 in the middle of the image and 1 in size at its corners.
The lens takes it to

    w = scale × (z + Σ c z^p conj(z)^q),

and w is the stereographic projection of the ray about the camera's axis. That projection lies
between a rectilinear lens and a fisheye, so one series serves both. The terms with p = q + 1 are
radial distortion, conj(z) is aspect and skew, and the second degree holds tilt and decentring.

Each term has a Gaussian prior, whose size is found from the stars as in automatic relevance
determination (MacKay 1992). So a term that the stars show counts in full, and one that they cannot
show stays small and remains in the errors.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from echotetra.support.arrays import Floats

Complex = NDArray[np.complexfloating[Any, Any]]
Shape = tuple[int, ...]

# All terms to the fifth degree. Beyond it, only radial ones and their decentring.
_POWERS = np.array(
    [(p, degree - p) for degree in range(1, 6) for p in range(degree + 1) if (p, degree) != (1, 1)]
    + [(4, 2), (3, 3), (4, 3), (5, 4)]
)
NO_DISTORTION = np.zeros(len(_POWERS), dtype=complex)
_LIKELY_TERM_PX = 0.5  # what any term may move the corners by
_UNSHOWN_SHARE = 0.2  # of its likely size, which is kept for a term that the stars do not show
# A lens may distort by this share a radian from its axis, and be off centre by this of its field.
_LARGE_DISTORTION, _DECENTRING = 0.2, 0.03
_PRIOR_ROUNDS = 8
_GRID_SIDE = 9
_EXACT_PX = 1e-3


def radius_px(shape: Shape) -> float:
    return math.hypot(*shape) / 2


def field_place(xy: Floats, shape: Shape) -> Complex:
    """z, for pixels (2, n) that count from 0."""
    return (xy[0] - (shape[1] - 1) / 2 + 1j * (xy[1] - (shape[0] - 1) / 2)) / radius_px(shape)


def grid_of(shape: Shape) -> Floats:
    """Pixels (2, n) that cover an image evenly, row by row. The middle one is its centre."""
    shares = (np.arange(_GRID_SIDE) + 0.5) / _GRID_SIDE
    return np.reshape(np.meshgrid(shares * shape[1] - 0.5, shares * shape[0] - 0.5), (2, -1))


def terms_at(z: Complex) -> Complex:
    powers = np.vander(z, _POWERS.max() + 1, increasing=True)
    return powers[:, _POWERS[:, 0]] * powers.conj()[:, _POWERS[:, 1]]


@dataclass(frozen=True, eq=False)
class Plate:
    shape: Shape
    axes: Floats  # from the camera's to the sky's; a reflection if the image is mirrored
    scale: float
    distortion: Complex

    @classmethod
    def through(cls, shape: Shape, grid_rays: Floats) -> "Plate":
        """The plate that gives these rays on `grid_of` its shape."""
        z = field_place(grid_of(shape), shape)
        scale = np.sqrt(grid_rays.var(axis=1).sum() / z.var()) / 2
        # The orthogonal Procrustes problem.
        left, _, right = np.linalg.svd(grid_rays @ _ray_of(scale * z).T)
        plate = Plate(shape, left @ right, scale, NO_DISTORTION)
        for _ in range(3):
            plate, _ = plate.refitted(z, grid_rays, np.full(len(z), _EXACT_PX), NO_DISTORTION)
        return plate

    @property
    def pixel_rad(self) -> float:
        return 2 * self.scale / radius_px(self.shape)

    def undistorted(self, z: Complex) -> Complex:
        return z + terms_at(z) @ self.distortion

    def rays(self, xy: Floats) -> Floats:
        return self.axes @ _ray_of(self.scale * self.undistorted(field_place(xy, self.shape)))

    def projected(self, rays: Floats) -> Complex:
        """Where rays lie in the plane of `undistorted`."""
        x, y, ahead = self.axes.T @ rays
        return (x + 1j * y) / ((1 + ahead) * self.scale)

    @property
    def likely_variances(self) -> Floats:
        """Of each term, before any star is seen. The wider the field, the larger they are."""
        p, q = _POWERS.T
        # Decentring adds to each radial term two others of one degree less.
        share = np.select([p == q + 1, (p == q) | (p == q + 2)], [1, _DECENTRING * 2 * self.scale])
        size = _LARGE_DISTORTION * share * min(2 * self.scale, 1) ** (p + q - 1)
        return size**2 + (_LIKELY_TERM_PX / radius_px(self.shape)) ** 2

    def refitted(
        self, z: Complex, rays: Floats, sigma_px: Floats, expected: Complex
    ) -> tuple["Plate", Complex]:
        """One step towards these stars, with loose priors; and the covariance of its lens."""
        equations = equations_of(
            self, z, rays, (radius_px(self.shape) / sigma_px) ** 2 / 2, expected
        )
        change, covariance = _solve(equations.normal, self.likely_variances)
        return equations.plate_with(change), covariance

    def moved(self, shift: complex, stretch: complex, distortion: Complex) -> Self:
        """With every place in the plane moved to shift + (1 + stretch) × place."""
        tilt = 2 * self.scale * shift
        turn = Rotation.from_rotvec([-tilt.imag, tilt.real, np.angle(1 + stretch)]).as_matrix()
        scale = self.scale * abs(1 + stretch)
        return replace(self, axes=self.axes @ turn, scale=scale, distortion=distortion)


def _ray_of(w: Complex) -> Floats:
    squared = np.abs(w) ** 2
    return np.array([2 * w.real, 2 * w.imag, 1 - squared]) / (1 + squared)


class StarEquations(NamedTuple):
    """One frame's normal equations for a lens, from which its own aim and scale are eliminated."""

    plate: Plate
    expected: Complex  # the distortion that the unknowns are added to
    normal: Complex  # with the right-hand side as its last column
    aim: Complex  # the shift and stretch that would stand in for each column
    aim_covariance: Complex

    def plate_with(self, change: Complex) -> Plate:
        shift, stretch = self.aim[:, -1] - self.aim[:, :-1] @ change
        return self.plate.moved(shift, stretch, self.expected + change)


def equations_of(
    plate: Plate, z: Complex, rays: Floats, weight: Floats, expected: Complex
) -> StarEquations:
    """``weight`` is one over the variance of each star's z, on both axes together."""
    terms, root = terms_at(z), np.sqrt(weight)[:, None]
    by_aim = root * np.column_stack([np.ones(len(z)), z + terms @ plate.distortion])
    columns = root * np.column_stack([terms, plate.projected(rays) - z - terms @ expected])
    covariance = np.linalg.inv(by_aim.conj().T @ by_aim)
    aim = covariance @ (by_aim.conj().T @ columns)
    columns -= by_aim @ aim
    return StarEquations(plate, expected, columns.conj().T @ columns, aim, covariance)


def solve_lens(normal: Complex, plate: Plate) -> tuple[Complex, Complex]:
    """The change of the lens that these normal equations ask for, and its covariance."""
    prior = plate.likely_variances
    usual = _UNSHOWN_SHARE**2 * prior
    for _ in range(_PRIOR_ROUNDS):
        change, covariance = _solve(normal, prior)
        determined = np.clip(1 - covariance.diagonal().real / prior, 0, 1)
        prior = (np.abs(change) ** 2 + usual) / (determined + 1)
    return change, covariance


def _solve(normal: Complex, prior: Floats) -> tuple[Complex, Complex]:
    covariance = np.linalg.inv(normal[:-1, :-1] + np.diag(1 / prior))
    return covariance @ normal[:-1, -1], covariance


def lens_variance(covariance: Complex, z: Complex, known: Complex) -> Floats:
    """At the places z, once a frame's aim and scale are fitted at the places that are known."""
    powers = np.vander(known, 2), np.vander(z, 2)
    terms = terms_at(z) - powers[1] @ np.linalg.lstsq(powers[0], terms_at(known))[0]
    return np.sum((terms @ covariance) * terms.conj(), axis=1).real
