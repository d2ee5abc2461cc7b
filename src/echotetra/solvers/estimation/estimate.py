"""A model of the satellite, solved once under some priors and some sizes of the errors.

All that follows from the solution is computed when it is first asked for.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from echotetra.solvers.estimation import kinds
from echotetra.solvers.estimation.batches import LinearResiduals
from echotetra.solvers.estimation.cameras import Cameras, StationPriors
from echotetra.solvers.estimation.elimination import CameraSolution, Elimination
from echotetra.solvers.estimation.equations import DirectionEquations, Equations
from echotetra.solvers.estimation.robust import robustly_weighted
from echotetra.support.arrays import Bools, Floats, in_chunks, mean_by, sum_by
from echotetra.support.vectors import dot


class Model(Protocol):
    """Unknowns that describe the satellite, and the values about which they are linearised."""

    @property
    def station_m(self) -> Floats:
        """Of shape (3, stations)."""

    @property
    def late_s(self) -> Floats:
        """For each of the campaign's tracks, its tags minus the true time.

        A second is a degree on the sky, so this one error is too large to stay a linear term.
        """

    @property
    def equations(self) -> Equations: ...

    def moved(self, station_m: Floats, late_s: Floats, block_step: Floats) -> Self:
        """After a step of shape (unknowns of a block, blocks), cut to a safe length."""

    def without(self, points: Bools, priors: Bools | None = None) -> Self: ...


M = TypeVar("M", bound=Model)


@dataclass(frozen=True, eq=False)
class Estimate(Generic[M]):
    model: M
    cameras: Cameras
    priors: StationPriors
    sizes: Floats  # the variance of each kind of error, of shape (kinds, stations)
    robust: bool = False  # weigh by the residuals instead, while the solution is still far off
    held: CameraSolution | None = None  # of other equations: only the model's unknowns are solved

    @property
    def seen(self) -> DirectionEquations:
        return self.model.equations.directions

    @cached_property
    def weighted(self) -> tuple[Equations, Floats]:
        """The equations and the sizes that are solved."""
        equations = self.model.equations
        if not self.robust:
            return equations, self.sizes
        seen, sizes = robustly_weighted(equations, self.model.late_s, self.sizes)
        return replace(equations, directions=seen), sizes

    @cached_property
    def elimination(self) -> Elimination:
        equations, sizes = self.weighted
        return Elimination(equations, self.model.late_s, self.cameras, sizes)

    @cached_property
    def solution(self) -> CameraSolution:
        return self.held or self.elimination.solve(
            self.priors, self.model.station_m, self.weighted[1]
        )

    @property
    def values(self) -> Floats:
        """Of the cameras' unknowns."""
        return self.solution.values

    def holding_cameras(self, model: M) -> Self:
        """For another model of the same stations, with the cameras' errors as found here."""
        return replace(self, model=model, held=self._without_station_step)

    @property
    def _without_station_step(self) -> CameraSolution:
        values = self.values.copy()
        values[: 3 * self.cameras.stations] = 0
        return replace(self.solution, values=values)

    @cached_property
    def own_block_step(self) -> Floats:
        """What the blocks' step would be if the stations stayed where they are."""
        return self.elimination.residuals(self._without_station_step).block_step

    @cached_property
    def residuals(self) -> LinearResiduals:
        return self.elimination.residuals(self.solution)

    @property
    def station_step_m(self) -> Floats:
        return self.values[: 3 * self.cameras.stations].reshape(-1, 3).T

    @property
    def station_m(self) -> Floats:
        """After the step."""
        return self.model.station_m + self.station_step_m

    @cached_property
    def late_s(self) -> Floats:
        """After the step: the mean over each track of all its errors of time."""
        if self.held is not None:
            return self.model.late_s
        (equations, sizes), count = self.weighted, len(self.model.late_s)
        seen, of_time = equations.directions, kinds.kinds_of("clock", "drift", "shutter")
        shared_rad = in_chunks(
            lambda some: self.cameras.effect_rad(some, of_time, self.values), seen
        )
        squared_rate = sum_by(seen.track, dot(seen.by_clock, seen.by_clock), count)
        shared_s = sum_by(seen.track, dot(seen.by_clock, shared_rad), count)
        wander_s2 = sizes[kinds.WANDER, seen.station] + seen.clock_sigma_s**2
        wander_s = sum_by(
            seen.track, wander_s2 * dot(seen.by_clock, self.residuals.misfit.T), count
        )
        is_seen = squared_rate > 0
        late_s = shared_s / np.where(is_seen, squared_rate, 1) + wander_s
        return np.where(is_seen, late_s, self.model.late_s)

    @cached_property
    def covariance_m2(self) -> Floats:
        """Of the positions, of shape (stations, 3, stations, 3)."""
        count = self.cameras.stations
        return self.solution.covariance_of(np.arange(3 * count)).reshape(count, 3, count, 3)

    @property
    def position_error_m(self) -> Floats:
        """Of each station, on its three axes together."""
        return np.sqrt(np.einsum("nini->n", self.covariance_m2))

    @cached_property
    def random_variance(self) -> Floats:
        """Of each point, from the errors that no two directions share, of shape (2, n)."""
        equations, sizes = self.weighted
        added = random_variances(equations.directions, sizes)
        return equations.directions.sigma_rad**2 + added.sum(axis=0)

    @property
    def freedom(self) -> float:
        """The expectation of the points' χ², as far as their own errors cause it."""
        return float(np.einsum("naa,an->", self.residuals.misfit_covariance, self.random_variance))

    @property
    def noise_rad2(self) -> Floats:
        """For each camera, the variance of one direction on one axis."""
        stated_rad2 = self.seen.sigma_rad[1] ** 2 * self.seen.scatter.count
        mean_rad2 = mean_by(self.seen.station, stated_rad2, self.cameras.stations)
        return mean_rad2 * (1 + self.sizes[kinds.NOISE])


def random_variances(seen: DirectionEquations, sizes: Floats) -> Floats:
    """What NOISE and JITTER add to each point's variance, of shape (2 kinds, 2 axes, n)."""
    of_noise = sizes[kinds.NOISE, seen.station] * seen.sigma_rad[[1, 1]] ** 2
    of_jitter = sizes[kinds.JITTER, seen.station] * seen.by_clock**2 / seen.scatter.count
    return np.array([of_noise, of_jitter])
