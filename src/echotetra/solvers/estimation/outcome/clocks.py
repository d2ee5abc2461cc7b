"""What a solution says of the clocks: each night's offset and drift, against one of the cameras.

Differences between clocks show far better than any one clock does. So they count from a reference,
which is only a matter of wording: the solution takes no clock as right unless the user says so.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Generic, NamedTuple

import numpy as np

from echotetra.earth.timescales import describe_instant
from echotetra.solvers.estimation import kinds
from echotetra.solvers.estimation.estimate import Estimate, M
from echotetra.solvers.estimation.outcome.budget import variance_m2
from echotetra.support.arrays import Bools, Floats, Ints
from echotetra.support.names import Names
from echotetra.support.statistics import SURE_SIGMAS

_OFFSET, _DRIFT = kinds.kinds_of("clock"), kinds.kinds_of("drift")
# The first camera is the reference, unless another's has this much less variance.
_CLEARLY_BETTER = 10
# No clock that is left alone wanders by this much.
_STEPS_S = 0.2


class Measured(NamedTuple):
    value: Floats
    sigma: Floats

    @property
    def is_sure(self) -> Bools:
        return np.abs(self.value) > SURE_SIGMAS * self.sigma

    def in_words(self, row: int, unit: float) -> str:
        """Its size with its error, in this unit."""
        value, sigma = abs(self.value[row]) / unit, self.sigma[row] / unit
        decimals = int(np.clip(1 - np.floor(np.log10(sigma)), 0, 3))
        return f"{value:.{decimals}f} ± {sigma:.{decimals}f}"


@dataclass(frozen=True, eq=False)
class Clocks(Generic[M]):
    estimate: Estimate[M]
    names: Names
    kept: Ints  # the stations of the result

    @cached_property
    def reference(self) -> int:
        """The first camera whose clock seems good, and is well tied to the others'."""
        if self.estimate.cameras.stated_errors.free_clocks:
            return int(self.kept[0])
        size = self.estimate.sizes[_OFFSET].sum(axis=0)[self.kept]
        seems_good = size <= _CLEARLY_BETTER * size.min()
        covariance = self._covariance(_OFFSET, self._mean_of_nights)
        of_differences = covariance.diagonal() + covariance.diagonal()[:, None] - 2 * covariance
        looseness = np.where(seems_good, np.median(np.abs(of_differences), axis=1), np.inf)
        return int(self.kept[np.argmax(looseness <= _CLEARLY_BETTER * looseness.min())])

    @cached_property
    def _nights(self) -> Ints:
        """Those of the result's stations that have points."""
        cameras = self.estimate.cameras
        nights = np.unique(cameras.night_of_track[self.estimate.seen.track])
        return nights[np.isin(cameras.station_of_night[nights], self.kept)]

    @property
    def _station(self) -> Ints:
        return self.estimate.cameras.station_of_night[self._nights]

    @cached_property
    def _less_reference(self) -> Floats:
        """The matrix that takes the reference's value on the same day off each other night's."""
        day, is_reference = (
            self.estimate.cameras.day_of_night[self._nights],
            self._station == self.reference,
        )
        return np.eye(len(day)) - ((day[:, None] == day) & is_reference & ~is_reference[:, None])

    @property
    def _mean_of_nights(self) -> Floats:
        is_its = self._station == self.kept[:, None]
        return is_its / np.maximum(is_its.sum(axis=1, keepdims=True), 1)

    def _covariance(self, of_kinds: list[int], combination: Floats) -> Floats:
        unknowns = self.estimate.cameras.columns(of_kinds)[self._nights]
        weights = np.repeat(combination, unknowns.shape[1], axis=1)
        return weights @ self.estimate.solution.covariance_of(unknowns.ravel()) @ weights.T

    def _measured(self, of_kinds: list[int], combination: Floats) -> Measured:
        """Linear combinations of the nights' sums of some kinds."""
        of_nights = self.estimate.values[self.estimate.cameras.columns(of_kinds)[self._nights]]
        variance = self._covariance(of_kinds, combination).diagonal()
        return Measured(combination @ of_nights.sum(axis=1), np.sqrt(np.abs(variance)))

    def of_cameras(self) -> tuple[Measured, Measured]:
        """The mean offset and drift of each station of the result. The reference has zero."""
        mean = self._mean_of_nights * (self._station != self.reference) @ self._less_reference
        return self._measured(_OFFSET, mean), self._measured(_DRIFT, mean)

    @cached_property
    def wrong(self) -> list[str]:
        """Each night's offset or drift that is surely not zero, in words, the largest first."""
        offset, drift = (self._measured(each, self._less_reference) for each in (_OFFSET, _DRIFT))
        is_compared = self._less_reference.min(axis=1) < 0
        wrong = np.flatnonzero(offset.is_sure | drift.is_sure)
        said = []
        for row in wrong[np.argsort(-np.abs(offset.value[wrong]))]:
            text = (
                f"the clock of {self.names[self._station[row]]} is {offset.in_words(row, 1e-3)} ms "
            )
            text += "late" if offset.value[row] > 0 else "early"
            if is_compared[row]:
                text += f" against {self.names[self.reference]}"
            if np.count_nonzero(self._station == self._station[row]) > 1:
                middle_s = self.estimate.cameras.middle_of_night_s[self._nights[row]]
                text += f" around {describe_instant(middle_s, 'utc')[:13]}h"
            if drift.is_sure[row]:
                sense = "later" if drift.value[row] > 0 else "earlier"
                text += f", and drifts {sense} by {drift.in_words(row, 1e-6)} ppm"
            said.append(text)
        wander_s = np.sqrt(self.estimate.sizes[kinds.WANDER])
        is_found = np.isnan(self.estimate.cameras.stated[kinds.WANDER])
        if names := [self.names[k] for k in self.kept if is_found[k] and wander_s[k] > _STEPS_S]:
            said.append(
                f"the clock of {' or '.join(names)} differs from pass to pass by about "
                f"{wander_s[self.kept].max():.1f} s, as if it had been set in between"
            )
        return said

    @property
    def is_undecided(self) -> bool:
        """Whether clocks differ, and nothing tells which is the wrong one."""
        alone = self._measured(_OFFSET, np.eye(len(self._nights)))
        against = self._measured(_OFFSET, self._less_reference)
        return bool(np.any(against.is_sure) and len(self.kept) == 2 and not alone.is_sure.any())

    @property
    def are_reported(self) -> bool:
        return self.estimate.cameras.stated_errors.free_clocks or bool(self.wrong)

    def errors_with_a_good_clock_m(self) -> Floats:
        """That of a baseline as it is, and if the reference's clock were known to be right."""
        estimate, sizes = self.estimate, self.estimate.sizes.copy()
        sizes[_OFFSET] += sizes[_OFFSET, self.reference][:, None]
        sizes[_OFFSET + _DRIFT, self.reference] = 0
        solution = estimate.elimination.solve(estimate.priors, estimate.model.station_m, sizes)
        return np.sqrt([variance_m2(each, self.kept) for each in (estimate.solution, solution)])
