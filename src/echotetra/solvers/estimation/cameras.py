"""Each camera's unknowns, what is known of them beforehand, and their normal equations.

With a normal matrix N, a right-hand side b and prior weights Π, the step of the unknowns is
(N + Π)⁻¹ (b + Π (prior − present)), and its covariance is (N + Π)⁻¹ (Koch 1999).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from echotetra.support.arrays import Bools, Floats

# The rows of an array of shape (CAMERA_UNKNOWNS, stations). A clock's offset is the tag minus the
# true time, and its drift is that offset's rate. The last two are the camera's offset on the sky.
POSITION = slice(0, 3)
CLOCK, DRIFT, AZIMUTH, ALTITUDE = 3, 4, 5, 6
TIMING = slice(CLOCK, DRIFT + 1)
POINTING = slice(AZIMUTH, ALTITUDE + 1)
CAMERA_UNKNOWNS = 7

# These priors are wide enough to carry no weight, yet keep what is undetermined from running away.
FREE_POSITION_M = 500e3
FREE_TIMING = np.array([[10.0], [1e-3]])  # s, and s/s


def cameras_at(station_m: Floats) -> Floats:
    """The unknowns of cameras at these positions, with no errors of their own."""
    cameras = np.zeros((CAMERA_UNKNOWNS, station_m.shape[1]))
    cameras[POSITION] = station_m
    return cameras


@dataclass(frozen=True, eq=False)
class CameraPriors:
    """Arrays of shape (CAMERA_UNKNOWNS, stations). An error of zero holds an unknown fixed."""

    mean: Floats
    sigma: Floats

    @classmethod
    def of_positions(cls, station_m: Floats, sigma_m: Floats) -> Self:
        """With clocks that are right. A position whose error is NaN is only a start."""
        sigma_m = np.where(np.isnan(sigma_m), FREE_POSITION_M, sigma_m)
        return cls(cameras_at(station_m), cameras_at(np.array([sigma_m] * 3)))

    @classmethod
    def holding(cls, cameras: Floats) -> Self:
        return cls(cameras, np.zeros_like(cameras))

    @property
    def free_timing(self) -> Bools:
        """Whose clock offset, and whose drift, is left to the data: of shape (2, stations)."""
        return self.sigma[TIMING] >= FREE_TIMING

    def with_sigma(self, rows: int | slice, sigma: Floats | float) -> Self:
        changed = self.sigma.copy()
        changed[rows] = sigma
        return type(self)(self.mean, changed)

    def with_pointing_sigma(self, sigma_rad: Floats) -> Self:
        return self.with_sigma(POINTING, sigma_rad)

    def with_free_timing(self, free: Bools) -> Self:
        """With these clock offsets and drifts left to the data, and the others held."""
        return self.with_sigma(TIMING, FREE_TIMING * free)


@dataclass(frozen=True, eq=False)
class CameraStep:
    """The solution of the cameras' normal equations. Arrays run through each camera in turn."""

    step: Floats
    covariance: Floats
    chi_square: float  # after the step
    log_determinant: float  # of the normal matrix over that of the priors


@dataclass(frozen=True, eq=False)
class CameraSystem:
    """What directions say of the cameras' steps x, as χ²(x) = chi_square − 2 xᵀ rhs + xᵀ matrix x.

    It may hold only the first few unknowns of each camera, where the others have no step to take.
    """

    matrix: Floats
    rhs: Floats
    chi_square: float

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.matrix + other.matrix, self.rhs + other.rhs, self.chi_square + other.chi_square
        )

    def __sub__(self, other: Self) -> Self:
        return self + type(self)(-other.matrix, -other.rhs, -other.chi_square)

    def solved(self, priors: CameraPriors, cameras: Floats) -> CameraStep:
        """The step from ``cameras``, which are the values at which the equations were made."""
        rows = slice(len(self.rhs) // cameras.shape[1])
        sigma, to_prior = priors.sigma[rows].T.ravel(), (priors.mean - cameras)[rows].T.ravel()
        (free,) = sigma.nonzero()
        prior_weight, free_to_prior = sigma[free] ** -2, to_prior[free]

        # What is held goes to its prior value first.
        step = np.where(sigma, 0, to_prior)
        rhs = self.rhs - self.matrix @ step
        rhs_of_priors = prior_weight * free_to_prior
        chi_square = self.chi_square - step @ (self.rhs + rhs) + rhs_of_priors @ free_to_prior
        rhs = rhs[free] + rhs_of_priors

        normal = self.matrix.take(free, axis=0).take(free, axis=1)
        normal.flat[:: len(free) + 1] += prior_weight
        inverse, log_determinant = _inverse(normal)
        covariance = np.zeros(self.matrix.shape)
        covariance[free[:, None], free] = inverse
        step[free] = free_step = inverse @ rhs
        chi_square -= free_step @ rhs
        log_determinant -= np.log(prior_weight).sum()
        return CameraStep(step, covariance, float(chi_square), float(log_determinant))

    def misclosures(self, solution: CameraStep) -> tuple[Floats, Floats]:
        """The weighted residuals, summed for each unknown, and the covariance of those sums.

        They are what a test of an unknown that was held, or of the width of a prior, rests on.
        """
        explained = self.matrix @ solution.covariance @ self.matrix
        return self.rhs - self.matrix @ solution.step, self.matrix - explained


def _inverse(matrix: Floats) -> tuple[Floats, float]:
    """The inverse and the logarithm of the determinant, for unknowns of very different sizes."""
    diagonal = np.abs(matrix.diagonal())
    scale = np.sqrt(diagonal * diagonal[:, None])
    strengths, modes = np.linalg.eigh(matrix / scale)
    # Rounding can leave a direction that the data do not touch slightly negative.
    strengths = np.maximum(strengths, 1e-15)
    return (modes / strengths) @ modes.T / scale, np.log(strengths * diagonal).sum()
