"""What is asked of a network, and what an iteration makes of it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from echotetra.reduction.campaign import Campaign
from echotetra.reduction.events.chords import ChordSource, EventChords
from echotetra.reduction.events.events import Events
from echotetra.reduction.events.synchronise import Synchronised
from echotetra.solvers.network.algebra.normal_equations import NO_DISTANCES, Distances, Step
from echotetra.support.arrays import Bools, Floats, Index
from echotetra.support.names import Names
from echotetra.support.statistics import chi_square_tail


@dataclass(frozen=True, eq=False)
class Problem:
    names: Names
    synchronised: Synchronised
    scale: ChordSource
    fixed: Bools
    origin_m: Floats  # zero, or NaN where positions only count from the first station
    timed: Bools  # whose clock is estimated
    distances: Distances = NO_DISTANCES
    track_sigma_rad: float | None = None  # None to find it from the data

    @property
    def campaign(self) -> Campaign:
        return self.scale.campaign

    @property
    def clocks(self) -> bool:
        return bool(self.timed.any())

    @property
    def free(self) -> Bools:
        """Which unknowns are estimated, of shape (stations, 3 or 4)."""
        return np.column_stack([~self.fixed] * 3 + [self.timed] * self.clocks)


@dataclass(frozen=True, eq=False)
class State:
    station_m: Floats
    clock_s: Floats
    satellite_m: Floats

    def of(self, events: Index) -> Self:
        return replace(self, satellite_m=self.satellite_m[:, events])

    def among(self, events: Events, some: Events) -> Self:
        """For some of the events that it is of."""
        return self.of(np.searchsorted(events.instants.number, some.instants.number))


@dataclass(frozen=True, eq=False)
class Fit:
    """A least-squares solution that takes the sightings' errors as independent."""

    events: Events
    links: EventChords
    state: State
    sigma_rad: Floats  # (2, sightings): along and across the track, timing errors included
    moving: Bools  # whether each event's velocity is known
    step: Step
    normal_matrix: Floats
    prior_covariance: Floats  # from the sightings' errors alone
    residual_covariance: Floats
    chord_deviate: Floats  # each chord's residual over its error
    freedom: int

    @property
    def sigma0(self) -> float:
        return float(np.sqrt(self.step.chi_square / self.freedom)) if self.freedom > 0 else np.nan

    @property
    def tail(self) -> float:
        return chi_square_tail(self.step.chi_square, self.freedom)

    @property
    def redundancy(self) -> Floats:
        return self.residual_covariance[0, 0] + self.residual_covariance[1, 1]
