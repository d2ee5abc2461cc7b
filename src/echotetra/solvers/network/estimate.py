"""Iterating the network to convergence, and leaving out blunders until none is left."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from echotetra.reduction.events.chords import NO_CHORDS, ChordSource, EventChords
from echotetra.reduction.events.events import Events, Motion
from echotetra.reduction.motion import acceleration
from echotetra.solvers.blunders import UNCHECKED
from echotetra.solvers.equations import Clocks, linearise
from echotetra.solvers.network.blunders import outlying_chords, without_outliers, worst_blunders
from echotetra.solvers.network.determinacy import (
    invert_normals,
    require_connected,
    require_rays_to_meet,
)
from echotetra.solvers.network.normal_equations import (
    NO_DISTANCES,
    Distances,
    NormalEquations,
    Step,
)
from echotetra.solvers.network.start import thinned
from echotetra.support.arrays import Bools, Floats, Index, Ints, join, largest_by, norm
from echotetra.support.errors import GeometryError, GeometryWarning, warn
from echotetra.support.names import Names
from echotetra.support.progress import progress
from echotetra.support.statistics import MAX_REJECTION_ROUNDS, chi_square_tail, variance_factor

_MAX_ITERATIONS = 30
# After a step of this share of the range, the next would be well under a millimetre.
_CONVERGED = 5e-6


@dataclass(frozen=True, eq=False)
class Problem:
    names: Names
    scale: ChordSource
    fixed: Bools
    origin_m: Floats  # zero, or NaN where positions only count from the first station
    clocks: bool = False
    distances: Distances = NO_DISTANCES

    @property
    def free(self) -> Bools:
        """Which unknowns are estimated, of shape (stations, 3 or 4)."""
        columns = [~self.fixed] * 3 + [np.arange(len(self.fixed)) > 0] * self.clocks
        return np.column_stack(columns)


@dataclass(frozen=True, eq=False)
class State:
    station_m: Floats
    clock_s: Floats
    satellite_m: Floats

    def of(self, events: Index) -> Self:
        return replace(self, satellite_m=self.satellite_m[:, events])


@dataclass(frozen=True, eq=False)
class Fit:
    events: Events
    links: EventChords
    state: State
    sigma_rad: Floats  # (2, sightings): along and across the track, timing errors included
    moving: Bools  # whether each event's velocity is known
    step: Step
    normal_matrix: Floats
    prior_covariance: Floats  # from the stated errors alone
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
    def covariance(self) -> Floats:
        """Enlarged by σ₀² where the residuals show the stated errors to be too small."""
        return self.prior_covariance * variance_factor(self.step.chi_square, self.freedom)

    @property
    def position_error_m(self) -> float:
        """That of the worst station, by the stated errors."""
        variance = self.prior_covariance.diagonal().reshape(self.state.station_m.shape[1], -1)
        return float(np.sqrt(variance[:, :3].sum(axis=1).max()))


@dataclass(frozen=True, eq=False)
class Outcome:
    fit: Fit
    rejected: Ints  # the numbers of the sightings that were left out
    rejected_links: EventChords  # between the events' lasting numbers


def estimate(problem: Problem, events: Events, start_m: Floats) -> Outcome:
    start_m, clock_s = _head_start(problem, events, start_m)
    meeting, satellite_m = without_outliers(events, start_m)
    require_rays_to_meet(events, meeting, problem.names)
    fit, bad_links = _fit(problem, meeting, State(start_m, clock_s, satellite_m), NO_CHORDS)

    for _ in progress(iter(range(MAX_REJECTION_ROUNDS)), "Finding blunders"):
        sighting, link = worst_blunders(
            fit.events, fit.links, fit.step.residual, fit.residual_covariance, fit.chord_deviate
        )
        if not (sighting.any() or link.any()):
            break
        rest = fit.events.select(~sighting)
        kept = np.searchsorted(fit.events.instants.number, rest.instants.number)
        state = fit.state.of(kept)
        try:
            fit, bad_links = _fit(
                problem,
                rest,
                state,
                join([bad_links, _by_event_number(fit.links[link], fit.events)]),
            )
        except GeometryError as error:
            warn(f"blunders remain, because without them {error}", GeometryWarning)
            break
    else:
        warn(
            f"blunders may remain after {MAX_REJECTION_ROUNDS} rounds of leaving them out",
            GeometryWarning,
        )
    numbers = events.sightings.number
    return Outcome(fit, numbers[~np.isin(numbers, fit.events.sightings.number)], bad_links)


def _head_start(problem: Problem, events: Events, start_m: Floats) -> tuple[Floats, Floats]:
    """Stations and clocks from a thin sample of many events, so that all need fewer iterations."""
    clock_s = np.zeros(len(problem.names))
    if (sample := thinned(events, problem.scale)) is not events:
        sample, satellite_m = without_outliers(sample, start_m)
        # A sample may lack the geometry that the whole has.
        with suppress(GeometryError):
            state = _fit(problem, sample, State(start_m, clock_s, satellite_m), NO_CHORDS)[0].state
            return state.station_m, state.clock_s
    return start_m, clock_s


def _fit(
    problem: Problem, events: Events, state: State, bad: EventChords
) -> tuple[Fit, EventChords]:
    """The fit without the bad chords, and those with any that are far out."""
    require_connected(events, problem.names, problem.fixed)
    links = problem.scale.links(events)
    links = links[~np.isin(_by_event_number(links, events).keys, bad.keys)]
    outlying = outlying_chords(links, state.satellite_m)
    fit = _converge(problem, events, links[~outlying], state)
    return fit, join([bad, _by_event_number(links[outlying], events)])


def _by_event_number(links: EventChords, events: Events) -> EventChords:
    lasting = events.instants.number
    return links.replace(start=lasting[links.start], end=lasting[links.end])


def clock_terms(problem: Problem, motion: Motion, state: State) -> Clocks:
    seen, velocity = motion.events.sightings, motion.sighting_velocity
    satellite_m = (state.satellite_m + problem.origin_m[:, None]).take(seen.event, axis=1)
    turning = acceleration(satellite_m, velocity)
    return Clocks(state.clock_s[seen.station], velocity, turning, seen.rays.frame)


def _with_lone_events_loosened(motion: Motion, clock_s: Floats) -> Motion:
    """With no velocity the clocks' offsets cannot be allowed for, so they count as errors."""
    events, lone = motion.events, np.isnan(motion.velocity[0])
    if not (clock_s.any() and lone.any()):
        return motion
    seen = events.sightings
    own_s = clock_s[seen.station]
    span_s = largest_by(seen.event, own_s, len(events)) + largest_by(
        seen.event, -own_s, len(events)
    )
    seen = seen.replace(time_sigma_s=np.hypot(seen.time_sigma_s, (span_s * lone)[seen.event]))
    return replace(motion, events=Events(events.instants, seen))


def _add_events(
    equations: NormalEquations, problem: Problem, events: Events, state: State
) -> tuple[Floats, Bools]:
    """Fill the equations. Gives each sighting's errors, and the events with a known velocity."""
    kept = []
    for rows, batch in progress(list(events.batches()), "Adjusting"):
        own = state.of(rows)
        motion = batch.motion(own.station_m, own.satellite_m, problem.origin_m)
        loosened = _with_lone_events_loosened(motion, own.clock_s)
        reduced = loosened.reduce(problem.scale.campaign.settings)
        clocks = clock_terms(problem, motion, own) if problem.clocks else None
        design = linearise(reduced, batch.offsets(own.satellite_m, own.station_m), clocks)
        equations.add(rows, batch, design)
        kept.append((reduced.sigma_rad, np.isfinite(motion.velocity[0])))
    equations.add_chords(state.satellite_m, problem.scale.correlation)
    return join(kept)


def _share_of_range(events: Events, state: State, step: Step) -> Floats:
    """How far a step moves the satellite from the station of each sighting, over its range."""
    return join(
        [
            norm(batch.offsets(step.satellite_m[:, rows], step.station[:3]))
            / norm(batch.offsets(state.satellite_m[:, rows], state.station_m))
            for rows, batch in events.batches()
        ]
    )


def _converge(problem: Problem, events: Events, links: EventChords, state: State) -> Fit:
    for _ in range(_MAX_ITERATIONS):
        equations = NormalEquations(
            events, links, state.station_m, problem.free.shape[1], problem.distances
        )
        sigma_rad, moving = _add_events(equations, problem, events, state)
        matrix, _, magnitude = equations.normals
        covariance = invert_normals(matrix, magnitude, problem.free, problem.names)
        step = equations.step(covariance)
        change = _share_of_range(events, state, step)
        # A long step could carry the satellite behind a station.
        share = min(1, 0.5 / max(change.max(), 0.5))
        state = State(
            state.station_m + share * step.station[:3],
            state.clock_s + share * step.station[3:].sum(axis=0),
            state.satellite_m + share * step.satellite_m,
        )
        if change.max() < _CONVERGED and np.abs(step.station[3:]).max(initial=0) < 1e-3:
            break
    else:
        name = problem.names[events.sightings.station[np.argmax(change)]]
        raise GeometryError(
            f"the adjustment did not converge in {_MAX_ITERATIONS} iterations: the rays of {name} "
            "fit the others worst. Check its clock, its position and which satellite it saw, "
            "unless the tetrahedra are all flat, as for a geostationary satellite"
        )

    residual_covariance, pull_variance = equations.residual_covariances(covariance)
    checked = pull_variance * links.sigma_m**2 > UNCHECKED**2
    deviate = step.chord_pull * checked / np.sqrt(np.where(checked, pull_variance, 1))
    observed = 2 * len(events.sightings) + len(links) + len(problem.distances)
    freedom = int(observed - 3 * len(events) - problem.free.sum())
    return Fit(
        events,
        links,
        state,
        sigma_rad,
        moving,
        step,
        matrix,
        covariance,
        residual_covariance,
        deviate,
        freedom,
    )
