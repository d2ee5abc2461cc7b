"""A model of the satellite under some priors and errors, and its Gauss–Newton iteration.

A model makes the equations of its directions and eliminates its own unknowns from them. That leaves
one small system for the cameras, as in Helmert blocking (Wolf 1978). All that follows from the
solution is computed when it is first asked for.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from echotetra.solvers.estimation.cameras import (
    CAMERA_UNKNOWNS,
    POINTING,
    POSITION,
    TIMING,
    CameraPriors,
    CameraStep,
    CameraSystem,
)
from echotetra.solvers.estimation.equations import MEDIAN_SIZE, DirectionEquations
from echotetra.solvers.estimation.error_model import (
    TRACK_KINDS,
    ErrorSizes,
    Kind,
    random_variance,
)
from echotetra.solvers.estimation.track_terms import MEAN_TERMS
from echotetra.solvers.estimation.weighting import WeightedResiduals, Weights
from echotetra.support.arrays import Bools, Floats, mean_by, median_by, sum_by
from echotetra.support.caches import forget, inheriting
from echotetra.support.progress import progress
from echotetra.support.vectors import apply

# Under Cauchy's loss, a residual of this many errors has half its weight. That keeps 95 % of the
# efficiency of least squares (Holland and Welsch 1977).
_CAUCHY_SCALE = 2.385
# What an estimate remembers, by what it depends on beside the model.
_FROM_THE_WEIGHTS = "weights", "elimination", "camera_unknowns", "track_shift_sigma_rad"
_FROM_THE_PRIORS_TOO = "solution", "residuals", "_has_converged"


class Elimination(Protocol):
    """A model's equations, with its own unknowns and the tracks' terms eliminated."""

    @property
    def system(self) -> CameraSystem: ...

    @property
    def log_determinant(self) -> float:
        """Of all that was eliminated, apart from what does not depend on the weights."""

    def residuals(self, solution: CameraStep) -> WeightedResiduals: ...

    def matrix_of_lengths(self) -> Floats:
        """The part of the system's matrix that the errors of chords and distances account for."""


class Model(Protocol):
    """Unknowns that describe the satellite, and the values about which they are linearised."""

    @property
    def cameras(self) -> Floats:
        """Of shape (CAMERA_UNKNOWNS, stations)."""

    @property
    def equations(self) -> DirectionEquations: ...

    @property
    def affordable_points(self) -> float:
        """With more points than this, the tracks' terms cost too much to carry for a mere test."""

    def eliminate(self, weights: Weights) -> Elimination: ...

    def without(self, points: Bools, chords: Bools | None = None) -> Self: ...

    def converged(self, estimate: "Estimate[Self]") -> "Estimate[Self]":
        """The estimate, once the rest of the way is short enough for the linear equations."""


M = TypeVar("M", bound=Model)


@dataclass(frozen=True, eq=False)
class Estimate(Generic[M]):
    """One linear solution."""

    model: M
    priors: CameraPriors
    errors: ErrorSizes
    robust: bool = False  # weigh by the residuals instead, while the solution is still far off
    testing: bool = False  # carry every term and unknown, so that those held at zero can be tested
    testing_clocks: bool = False  # or just the clocks' unknowns, which costs far less

    @property
    def equations(self) -> DirectionEquations:
        return self.model.equations

    def converged(self) -> "Estimate[M]":
        if "_has_converged" in vars(self):
            return self
        result = self.model.converged(self)
        vars(result)["_has_converged"] = True
        return result

    def with_errors(self, errors: ErrorSizes) -> Self:
        priors = self.priors.with_pointing_sigma(np.sqrt(errors.variance[Kind.CAMERA]))
        changed = replace(self, errors=errors)
        # A camera's offset acts through its prior alone, and leaves the weights as they are.
        differs = errors.variance != self.errors.variance
        differs[Kind.CAMERA] = False
        if not differs.any():
            changed = inheriting(changed, self, *_FROM_THE_WEIGHTS, *_FROM_THE_PRIORS_TOO)
        return changed.with_priors(priors)

    def with_priors(self, priors: CameraPriors) -> Self:
        """The same equations, which are not eliminated again if they hold all that is needed."""
        if priors.mean is self.priors.mean and (priors.sigma == self.priors.sigma).all():
            return self
        changed = replace(self, priors=priors)
        if "elimination" in vars(self) and (
            self.camera_unknowns == CAMERA_UNKNOWNS
            or changed.unknowns_in_play <= self.camera_unknowns
        ):
            return inheriting(changed, self, *_FROM_THE_WEIGHTS)
        return changed

    def with_clock_unknowns(self) -> Self:
        """The same, with a system that holds each clock's offset and drift."""
        return self if self.camera_unknowns >= TIMING.stop else replace(self, testing_clocks=True)

    @property
    def unknowns_in_play(self) -> int:
        in_play = (self.priors.sigma > 0) | (self.priors.mean != self.model.cameras)
        in_play[TIMING] |= self.testing_clocks
        in_play[POSITION] = True
        return int(np.flatnonzero(in_play.any(axis=1))[-1]) + 1

    @cached_property
    def weights(self) -> Weights:
        equations, sizes = self.equations, self.errors
        residual_rad, pointing_rad = equations.residual_rad, self.model.cameras[POINTING]
        if pointing_rad.any():
            offset_rad = apply(equations.by_pointing, pointing_rad[:, equations.station])
            residual_rad = residual_rad - offset_rad
        unknowns = CAMERA_UNKNOWNS if self.testing else self.unknowns_in_play
        if self.robust:
            return Weights(residual_rad, _robust_sigma_rad(equations), unknowns)

        chord_factor = 1 + sizes.variance[Kind.CHORDS, 0]
        if not (self.testing or sizes.variance[TRACK_KINDS].any() or equations.clock_sigma_s.any()):
            # Where nothing is added, a million points need no second array of errors.
            sigma_rad = equations.sigma_rad
            if sizes.has_random_errors:
                sigma_rad = np.sqrt(random_variance(equations, sizes))
            return Weights(residual_rad, sigma_rad, unknowns, chord_factor=chord_factor)
        terms = equations.terms
        term_sigma = np.sqrt(terms.variance(equations, sizes))
        if not self.testing:
            kept = term_sigma.max(axis=1) > 0
            kept[MEAN_TERMS] = True
            terms, term_sigma = terms.only(kept), term_sigma[kept]
        too_fast = terms.unresolved[equations.track_index]
        variance = random_variance(equations, sizes)
        variance += too_fast * sizes.variance[Kind.DRIFTING, equations.station]
        return Weights(residual_rad, np.sqrt(variance), unknowns, terms, term_sigma, chord_factor)

    @cached_property
    def elimination(self) -> Elimination:
        return self.model.eliminate(self.weights)

    @cached_property
    def camera_unknowns(self) -> int:
        """How many of each camera's unknowns the system holds."""
        return len(self.elimination.system.rhs) // self.equations.station_count

    @cached_property
    def solution(self) -> CameraStep:
        return self.elimination.system.solved(self.priors, self.model.cameras)

    @cached_property
    def residuals(self) -> WeightedResiduals:
        return self.elimination.residuals(self.solution)

    @cached_property
    def camera_steps(self) -> Floats:
        """Of shape (CAMERA_UNKNOWNS, stations)."""
        steps = np.zeros((CAMERA_UNKNOWNS, self.equations.station_count))
        steps[: self.camera_unknowns] = self.solution.step.reshape(steps.shape[1], -1).T
        return steps

    @cached_property
    def camera_gain(self) -> float:
        """How far the cameras' step goes, as a χ². That of an unknown which is held counts too."""
        step, sigma = self.solution.step, self.priors.sigma[: self.camera_unknowns].T.ravel()
        in_sigmas = step / np.where(sigma, sigma, np.inf)
        return float(step @ self.elimination.system.matrix @ step + in_sigmas @ in_sigmas)

    @property
    def cameras(self) -> Floats:
        """After the step."""
        return self.model.cameras + self.camera_steps

    def covariance_of(self, rows: slice) -> Floats:
        """Of some of the cameras' unknowns, of shape (stations, rows, stations, rows)."""
        count, held = self.equations.station_count, CAMERA_UNKNOWNS - self.camera_unknowns
        covariance = self.solution.covariance.reshape(count, self.camera_unknowns, count, -1)
        if rows.stop > self.camera_unknowns:
            covariance = np.pad(covariance, [(0, 0), (0, held)] * 2)
        return covariance[:, rows, :, rows]

    @cached_property
    def position_error_m(self) -> Floats:
        """Of each station, on its three axes together."""
        return np.sqrt(np.einsum("nini->n", self.covariance_of(POSITION)))

    def response_to(self, rows: slice) -> Floats:
        """How far each station moves for a unit of bias in the data that looks like these unknowns.

        The shape is (stations, 3, stations, rows). The system must hold those unknowns.
        """
        count = self.equations.station_count
        response = self.solution.covariance @ self.elimination.system.matrix
        return response.reshape(count, self.camera_unknowns, count, -1)[:, POSITION, :, rows]

    @cached_property
    def term_sums(self) -> Floats:
        """The weighted residuals, summed for each term of each track: ZᵀPy, as (terms, tracks)."""
        weights, equations = self.weights, self.equations
        assert weights.terms is not None
        weighted = self.residuals.deviate / weights.sigma_rad
        of_points = np.einsum("akn,an->kn", weights.terms.basis, weighted)
        return sum_by(equations.track_index, of_points, len(equations.track_size))

    @property
    def track_offset_rad(self) -> Floats:
        """What the terms of its track add to each point, of shape (2, n)."""
        terms, term_sigma = self.weights.terms, self.weights.term_sigma
        if terms is None or term_sigma is None:
            return np.zeros_like(self.weights.sigma_rad)
        amplitude = term_sigma**2 * self.term_sums
        return apply(terms.basis, amplitude[:, self.equations.track_index])

    @property
    def track_variance(self) -> Floats:
        """The prior variance of that, of shape (2, n)."""
        terms, term_sigma = self.weights.terms, self.weights.term_sigma
        if terms is None or term_sigma is None:
            return np.zeros_like(self.weights.sigma_rad)
        return apply(terms.basis**2, term_sigma[:, self.equations.track_index] ** 2)

    @cached_property
    def track_shift_sigma_rad(self) -> Floats:
        """How well each track's mean would be known if all else were, of shape (2, tracks)."""
        track, count = self.equations.track_index, len(self.equations.track_size)
        of_mean = 1 / sum_by(track, self.weights.sigma_rad**-2, count)
        return np.sqrt(of_mean + mean_by(track, self.track_variance, count))


def iterate(
    estimate: Estimate[M], next_model: Callable[[Estimate[M]], M | None], most_steps: int
) -> tuple[Estimate[M], bool]:
    """Gauss–Newton steps until ``next_model`` has none to give, and whether it came to that."""
    for _ in progress(iter(range(most_steps)), "Solving"):
        if (model := next_model(estimate)) is None:
            return estimate, True
        # The callers still hold the first estimate, whose equations can fill half of the memory.
        forget(estimate)
        forget(estimate.model)
        estimate = replace(estimate, model=model)
    return estimate, False


def _robust_sigma_rad(equations: DirectionEquations) -> Floats:
    """Errors that grow with the misfit of the point's track and group, and by Cauchy's rule."""
    of_point, of_track = equations.misfits
    of_group = median_by(equations.group, of_point, equations.group.max() + 1) / MEDIAN_SIZE
    typical = np.maximum(of_track[equations.track_index], of_group[equations.group])
    return equations.sigma_rad * np.hypot(np.maximum(typical, 1), of_point / _CAUCHY_SCALE)
