"""The network as a model for the estimator: a free position of the satellite at each event.

This is geometric satellite triangulation (Seeber 2003). Directions give the figure's
shape. Its size comes from chords between events, from surveyed distances, or from fixed stations.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from typing import ClassVar, Self, cast

import numpy as np

from echotetra.reduction.campaign import Campaign
from echotetra.reduction.events.chords import NO_CHORDS, ChordSource, EventChords
from echotetra.reduction.events.events import Events, Motion
from echotetra.reduction.events.synchronise import Synchronised
from echotetra.reduction.left_out import UndeterminedError
from echotetra.reduction.rays import Sites
from echotetra.solvers.estimation.cameras import CLOCK, POSITION, TIMING
from echotetra.solvers.estimation.equations import (
    DirectionEquations,
    Scatter,
    camera_middles_s,
    lateness_s,
)
from echotetra.solvers.estimation.error_model import StatedErrors
from echotetra.solvers.estimation.estimate import Estimate, iterate
from echotetra.solvers.estimation.weighting import Weights
from echotetra.solvers.limits import (
    FINAL_CHI_SQUARE,
    LONGEST_STEP_SHARE,
    MOST_STEPS,
    ROUGH_CHI_SQUARE,
)
from echotetra.solvers.network.algebra.elimination import (
    NO_DISTANCES,
    Distances,
    Lengths,
    NetworkElimination,
)
from echotetra.solvers.network.determinacy import require_connected, require_regular
from echotetra.solvers.network.equations import SightingEquations, sighting_equations
from echotetra.solvers.network.usable import linear_chords, outlying_chords, usable_chords
from echotetra.support.arrays import (
    NO_INTS,
    Bools,
    Floats,
    Ints,
    changes,
    join,
    joined_as_made,
    largest_by,
    median_by,
    run_numbers,
)
from echotetra.support.errors import GeometryError
from echotetra.support.names import Names
from echotetra.support.vectors import apply, dot, norm

# A step leaves about its square. After one of this share of the range, or of this much time, the
# next would be well under a millimetre for a low satellite.
_SETTLED_SHARE = 5e-6
_SETTLED_CLOCK_S = 1e-3

# The rest are rules of thumb, for an iteration that is in trouble.
# Events that still move after so many steps are left out, and the iteration starts again.
_MOST_ITERATIONS = 15
_MOST_RESTARTS = 8
# A bad event drags others along. So only those go that move by this share of the largest move,
_NEAR_THE_LARGEST_MOVE = 0.5
# or, where the equations overflow, whose range is nearly the oddest by its logarithm.
_NEAR_THE_ODDEST_RANGE = 0.9
# To be blamed, a fixed station must lose this much larger a share of its events than a free one.
_FIXED_STATION_ALLOWANCE = 0.25
# Weak geometry converges slowly. After so many steps, one that hardly changes χ² ends it.
_PATIENCE = 5
# An event whose range has changed by this factor has run to a station, or far away.
_RUNAWAY = 10
# Its errors are then enlarged by this factor, so that it moves no station.
_RUNAWAY_WEAKENING = 1e4


@dataclass(frozen=True, eq=False)
class Network:
    """Some or all of a campaign's stations, and what is asked of them."""

    names: Names
    synchronised: Synchronised
    scale: ChordSource
    fixed: Bools
    origin_m: Floats  # zero, or NaN where positions only count from the first station
    distances: Distances = NO_DISTANCES
    stated: StatedErrors = field(default_factory=StatedErrors)

    @property
    def campaign(self) -> Campaign:
        return self.scale.campaign

    @cached_property
    def middle_s(self) -> Floats:
        """Of each camera's observations."""
        campaign = self.campaign
        return camera_middles_s(campaign)[[campaign.stations.index(name) for name in self.names]]


class WanderingError(GeometryError):
    """The iteration does not converge, and these events move most."""

    def __init__(self, events: Bools) -> None:
        super().__init__("the adjustment did not converge")
        self.events = events


@dataclass(frozen=True, eq=False)
class NetworkModel:
    affordable_points: ClassVar[float] = 3000  # a rule of thumb, to bound the cost

    network: Network
    events: Events
    satellite_m: Floats
    cameras: Floats
    chords: EventChords = NO_CHORDS
    rejected_chords: EventChords = NO_CHORDS  # between the events' lasting numbers
    weak: Ints = field(default_factory=NO_INTS.copy)  # numbers of sightings that gave no range
    runaway: Bools | None = None  # events that say nothing of the stations, in a robust iteration

    @property
    def station_m(self) -> Floats:
        return self.cameras[POSITION]

    @property
    def offset_m(self) -> Floats:
        """From the station to the satellite, for each sighting."""
        return self.events.offsets(self.satellite_m, self.station_m)

    def motion(self, events: Events, satellite_m: Floats) -> Motion:
        return events.motion(self.station_m, satellite_m, self.network.origin_m)

    def since_middle_s(self, events: Events) -> Floats:
        return events.sightings.rays.tai_s - self.network.middle_s[events.sightings.station]

    def late_s(self, events: Events) -> Floats:
        """Each sighting's tag minus the true time."""
        if not self.cameras[TIMING].any():
            return np.broadcast_to(0.0, len(events.sightings))
        return lateness_s(
            self.cameras[TIMING], events.sightings.station, self.since_middle_s(events)
        )

    def _equations_in_batches(self) -> Iterator[SightingEquations]:
        settings = self.network.campaign.settings
        for rows, batch in self.events.batches():
            satellite_m = self.satellite_m[:, rows]
            motion = self.motion(batch, satellite_m)
            offset_m = batch.offsets(satellite_m, self.station_m)
            yield sighting_equations(motion, offset_m, self.late_s(batch), settings)

    @cached_property
    def equations(self) -> DirectionEquations:
        network, seen = self.network, self.events.sightings
        linear = joined_as_made(self._equations_in_batches(), len(seen))
        scatter = Scatter.of_single_directions(len(seen))
        if network.synchronised.scatter is not None:
            members, *squares = network.synchronised.scatter.take(seen.number, axis=1)
            scatter = Scatter(members, np.array(squares), members - 1)
        return DirectionEquations(
            station=seen.station,
            track=seen.track,
            group=self._group_of_event[seen.event],
            target=seen.event,
            since_middle_s=self.since_middle_s(self.events),
            residual_rad=linear.residual_rad,
            by_position=linear.by_position,
            by_clock=linear.by_clock,
            sigma_rad=linear.sigma_rad,
            clock_sigma_s=seen.clock_sigma_s,
            scatter=scatter,
            up=Sites.at(self.station_m + network.origin_m[:, None]).up,
        )

    @property
    def _group_of_event(self) -> Ints:
        """Passes, of which those that a chord joins are one."""
        starts = changes(self.events.instants.pass_index)
        first = np.flatnonzero(starts)
        begun, ended = (
            np.searchsorted(np.sort(end), first) for end in (self.chords.start, self.chords.end)
        )
        # A pass starts a group if every chord that began before it has also ended.
        starts[first] = begun == ended
        return run_numbers(starts)

    def eliminate(self, weights: Weights) -> NetworkElimination:
        network = self.network
        if self.runaway is not None:
            weakened = np.where(self.runaway[self.events.sightings.event], _RUNAWAY_WEAKENING, 1)
            weights = replace(weights, sigma_rad=weights.sigma_rad * weakened)
        lengths = Lengths(
            self.chords,
            network.scale.correlation,
            self.satellite_m,
            network.distances,
            self.station_m,
        )
        with np.errstate(invalid="ignore", over="ignore"):
            elimination = NetworkElimination(self.equations, weights, lengths)
        if not np.isfinite(elimination.system.matrix).all():
            raise WanderingError(self._with_oddest_range())
        return elimination

    def _with_oddest_range(self) -> Bools:
        """The events whose range is furthest from the median by ratio, and NaN first."""
        range_m = self.events.sum(norm(self.offset_m))
        log_ratio = np.abs(np.log(range_m / np.nanmedian(range_m)))
        log_ratio = np.nan_to_num(log_ratio, nan=1e3)  # no finite number has so large a logarithm
        return log_ratio >= _NEAR_THE_ODDEST_RANGE * log_ratio.max()

    def with_chords(self) -> Self:
        """With all chords of its events that linear equations hold for, less those rejected."""
        events, chords = self.events, self.network.scale.chords_of(self.events)
        was_rejected = np.isin(_by_event_number(chords, events).keys, self.rejected_chords.keys)
        chords = linear_chords(events, chords[~was_rejected], self.station_m, self.satellite_m)
        outlying = outlying_chords(chords, self.satellite_m)
        rejected = join([self.rejected_chords, _by_event_number(chords[outlying], events)])
        return replace(self, chords=chords[~outlying], rejected_chords=rejected)

    def without(self, points: Bools, chords: Bools | None = None) -> Self:
        events, rejected = self.events.select(~points), self.rejected_chords
        if chords is not None:
            rejected = join([rejected, _by_event_number(self.chords[chords], self.events)])
        kept = np.searchsorted(self.events.instants.number, events.instants.number)
        model = replace(
            self, events=events, satellite_m=self.satellite_m[:, kept], rejected_chords=rejected
        )
        return model.with_chords()

    def converged(self, estimate: "Estimate[NetworkModel]") -> "Estimate[NetworkModel]":
        """Events that will not settle are left out as weak, unless they are most of a station's."""
        network = self.network
        for _ in range(_MOST_RESTARTS):
            model, seen = estimate.model, estimate.model.events.sightings
            require_connected(model.events, network.names, network.fixed)
            try:
                return _iterated(estimate)
            except WanderingError as error:
                restless = error.events[seen.event]
            restless_count = np.bincount(seen.station, restless, len(network.names))
            share = restless_count / np.bincount(seen.station)
            if share.max() > 0.5:  # most of a station's
                break
            model = replace(model, weak=np.append(model.weak, seen.number[restless]))
            estimate = replace(estimate, model=model.without(restless))
        blame = share - _FIXED_STATION_ALLOWANCE * network.fixed
        last_wins_a_tie = 1e-6 * np.arange(len(share))
        name = network.names[np.argmax(blame + last_wins_a_tie)]
        raise UndeterminedError(
            f"the adjustment did not converge: the rays of {name} fit the others worst. Check its "
            "clock, its position and which satellite it saw, unless its tetrahedra are all flat, "
            "as for a geostationary satellite"
        ).blaming(name)


NetworkEstimate = Estimate[NetworkModel]


def _by_event_number(chords: EventChords, events: Events) -> EventChords:
    lasting = events.instants.number
    return chords.replace(start=lasting[chords.start], end=lasting[chords.end])


def satellite_steps_m(estimate: NetworkEstimate) -> Floats:
    return cast(NetworkElimination, estimate.elimination).satellite_steps_m(estimate.solution)


def stepped(estimate: NetworkEstimate) -> tuple[NetworkModel, Floats]:
    """The model after a step of safe length, and each sighting's move over its range."""
    model, camera_steps = estimate.model, estimate.camera_steps
    steps_m = satellite_steps_m(estimate)
    events, seen = model.events, model.events.sightings
    if model.runaway is not None:
        steps_m[:, model.runaway] = 0

    def relative_move(rows: slice, batch: Events) -> Floats:
        move_m = norm(batch.offsets(steps_m[:, rows], camera_steps[POSITION]))
        range_m = norm(batch.offsets(model.satellite_m[:, rows], model.station_m))
        return move_m / range_m

    move = join([relative_move(rows, batch) for rows, batch in events.batches()])
    if move.max() > LONGEST_STEP_SHARE:
        # A few weak events are held back alone, so that they do not stall the rest.
        typical = median_by(seen.station, move, len(model.network.names))
        share = LONGEST_STEP_SHARE / max(np.nanmax(typical), LONGEST_STEP_SHARE)
        longest = largest_by(seen.event, move, len(events))
        camera_steps = share * camera_steps
        steps_m *= np.minimum(share, LONGEST_STEP_SHARE / np.maximum(longest, LONGEST_STEP_SHARE))
    satellite_m, cameras = model.satellite_m + steps_m, model.cameras + camera_steps
    return replace(model, satellite_m=satellite_m, cameras=cameras), move


def _iterated(estimate: NetworkEstimate) -> NetworkEstimate:
    network, steps_taken = estimate.model.network, count()
    moves: list[Floats] = []
    require_regular(estimate, network.fixed, network.names)

    def next_model(estimate: NetworkEstimate) -> NetworkModel | None:
        model, move = stepped(estimate)
        moves[:] = [move]
        clock_step_s = np.abs(estimate.camera_steps[CLOCK]).max()
        if move.max() < _SETTLED_SHARE and clock_step_s < _SETTLED_CLOCK_S:
            return None
        if next(steps_taken) >= _PATIENCE and _hardly_changes(estimate, model):
            return None
        return model

    estimate, settled = iterate(estimate, next_model, _MOST_ITERATIONS)
    if not settled:
        events = estimate.model.events
        of_event = largest_by(events.sightings.event, moves[0], len(events))
        # Negated, so that NaN counts as moving.
        raise WanderingError(~(of_event < _NEAR_THE_LARGEST_MOVE * of_event.max()))
    return estimate


def _hardly_changes(estimate: NetworkEstimate, moved: NetworkModel) -> bool:
    """Whether a step changes the computed directions by far less than their errors."""
    equations = estimate.equations
    change_rad = apply(equations.by_position, estimate.model.offset_m - moved.offset_m)
    late_s = lateness_s(estimate.camera_steps[TIMING], equations.station, equations.since_middle_s)
    change_rad += equations.by_clock * late_s
    # A rough σ₀²: each sighting brings about one degree of freedom.
    variance_factor = max(estimate.solution.chi_square / len(equations), 1)
    change = np.sum(change_rad**2 / (estimate.weights.sigma_rad**2 + estimate.track_variance))
    return bool(change < FINAL_CHI_SQUARE * variance_factor)


def settled_robustly(estimate: NetworkEstimate) -> NetworkEstimate:
    """Steps under robust weights, which neither wrong tracks nor weak events can lead astray."""
    start_range_m = norm(estimate.model.offset_m)

    def with_what_is_usable(model: NetworkModel) -> NetworkModel:
        events = model.events
        ratio = dot(model.offset_m, events.sightings.rays.ray) / start_range_m
        runaway = events.any(~((ratio > 1 / _RUNAWAY) & (ratio < _RUNAWAY)))
        chords = model.network.scale.chords_of(events)
        usable = usable_chords(events, chords, model.station_m, model.satellite_m)
        usable &= ~runaway[chords.start] & ~runaway[chords.end]
        return replace(model, chords=chords[usable], runaway=runaway)

    def next_model(estimate: NetworkEstimate) -> NetworkModel | None:
        if estimate.camera_gain > ROUGH_CHI_SQUARE:
            return with_what_is_usable(stepped(estimate)[0])
        return None

    estimate = replace(estimate, model=with_what_is_usable(estimate.model), robust=True)
    return iterate(estimate, next_model, MOST_STEPS)[0]
