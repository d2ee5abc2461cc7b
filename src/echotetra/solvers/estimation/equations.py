"""The linearised equations that a model hands to the estimator.

A point is one direction, or a normal point that stands for several. It gives two equations, along
and across its track. Each residual is observed minus computed, and each derivative is that of the
computed value.

A model's unknowns come in blocks: the position of an event, or the state and accelerations of an
arc. Blocks that a track or a prior ties together form a group, and only the cameras tie groups.
"""

from dataclasses import dataclass

import numpy as np

from echotetra.reduction.normal_points import Scatter
from echotetra.support.arrays import NO_FLOATS, Columns, Floats, Ints


@dataclass(frozen=True, eq=False)
class DirectionEquations(Columns):
    """Every array has the points along its last axis."""

    station: Ints
    track: Ints  # as the campaign numbers them
    block: Ints
    target: Ints  # an event or a track: one blunder spoils the other residuals of its target
    tai_s: Floats
    ray: Floats  # (3, n)
    axes: Floats  # (2, 3, n): unit vectors along and across the track
    residual_rad: Floats  # (2, n): with the tags put right by the model's `late_s`
    by_position: Floats  # (2, 3, n): of the station
    by_block: Floats  # (2, unknowns of a block, n)
    by_clock: Floats  # (2, n): by the tag's lateness. It is about minus the rate, along the track
    sigma_rad: Floats  # (2, n): as stated, with random timing errors
    clock_sigma_s: Floats  # the timing error that the track is stated to share
    scatter: Scatter


@dataclass(frozen=True, eq=False)
class PriorEquations(Columns):
    """What is known of the blocks beforehand: a chord's length, or one component of an orbit."""

    block: Ints  # (blocks that an equation joins, n)
    by_block: Floats  # (those blocks, unknowns of a block, n)
    residual: Floats
    sigma: Floats  # the part of the error that is this equation's alone
    shared_sigma: Floats  # and the part that all of its group's equations share


@dataclass(frozen=True, eq=False)
class DistanceEquations:
    """Surveyed distances between stations, divided by their errors."""

    by_positions: Floats  # (n, stations × 3)
    residual: Floats


@dataclass(frozen=True, eq=False)
class Equations:
    directions: DirectionEquations
    priors: PriorEquations
    group_of_block: Ints
    # (unknowns of a block, blocks): a weight against each step, as in Levenberg's (1944) method.
    damping: Floats
    priors_are_chords: bool = False  # which may be blunders, or be worse than stated
    distances: DistanceEquations | None = None

    @property
    def group_of_point(self) -> Ints:
        return self.group_of_block[self.directions.block]

    @property
    def group_of_prior(self) -> Ints:
        return self.group_of_block[self.priors.block[0]]

    def of_distances(self, stations: int) -> DistanceEquations:
        return self.distances or DistanceEquations(np.zeros((0, 3 * stations)), NO_FLOATS)
