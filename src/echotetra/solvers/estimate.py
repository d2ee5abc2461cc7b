"""Iterating the network to convergence, and leaving out blunders until none is left."""

from dataclasses import dataclass

import numpy as np

from echotetra.arrays import Bools, Floats, Ints, in_chunks, join, largest_by, median_by, norm
from echotetra.errors import GeometryError, GeometryWarning, warn
from echotetra.names import Names
from echotetra.progress import progress
from echotetra.reduction.events import Events, Motion, Reduced
from echotetra.reduction.links import Links, Scale
from echotetra.reduction.motion import acceleration
from echotetra.solvers.design import Clocks, linearise
from echotetra.solvers.determinacy import invert_normals, require_connected
from echotetra.solvers.normal_equations import NO_DISTANCES, Distances, NormalEquations, Step
from echotetra.solvers.start import miss_angles
from echotetra.statistics import (
    MAX_REJECTION_ROUNDS,
    NEAR_THE_WORST,
    SIGMA_PER_MEDIAN,
    blunder_limit,
    chi_square_median,
    chi_square_tail,
)

_MAX_ITERATIONS = 30
# After a step of this share of the range, the next would be well under a millimetre.
_CONVERGED = 5e-6
# Beyond this, a direction is too far off for linearised equations to judge it.
_WILD_RAD = np.radians(1)
# A residual with less redundancy than this says nothing about its direction.
_UNCHECKED = 1e-3
CHI_SQUARE_LEVEL = 0.025  # on each side


@dataclass(frozen=True, eq=False)
class Problem:
    names: Names
    scale: Scale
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


@dataclass(frozen=True, eq=False)
class Fit:
    events: Events
    links: Links
    state: State
    motion: Motion
    reduced: Reduced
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
        return self.prior_covariance * (self.sigma0**2 if self.tail < CHI_SQUARE_LEVEL else 1)


@dataclass(frozen=True, eq=False)
class Outcome:
    fit: Fit
    rejected: Ints  # the numbers of the sightings that were left out
    rejected_links: Links  # between the events' lasting numbers


def estimate(problem: Problem, events: Events, start_m: Floats) -> Outcome:
    numbers = events.sightings.number
    events, satellite_m = _without_wild(events, start_m)
    state = State(start_m, np.zeros(len(problem.names)), satellite_m)
    require_connected(events, problem.names, problem.fixed)
    fit = _converge(problem, events, problem.scale.links(events), state)

    bad_links = fit.links[:0]
    for _ in progress(range(MAX_REJECTION_ROUNDS), "Finding blunders"):
        sighting, link = _blunders(fit)
        if not (sighting.any() or link.any()):
            break
        events, lasting = fit.events.select(~sighting), fit.events.instants.number
        newly = fit.links[link]
        newly = newly.replace(start=lasting[newly.start], end=lasting[newly.end])
        satellite_m = fit.state.satellite_m[:, np.searchsorted(lasting, events.instants.number)]
        try:
            require_connected(events, problem.names, problem.fixed)
            links = _without(problem.scale.links(events), events, join([bad_links, newly]))
            fit = _converge(
                problem, events, links, State(fit.state.station_m, fit.state.clock_s, satellite_m)
            )
        except GeometryError as error:
            warn(f"blunders remain, because without them {error}", GeometryWarning)
            break
        bad_links = join([bad_links, newly])
    return Outcome(fit, numbers[~np.isin(numbers, fit.events.sightings.number)], bad_links)


def _without(links: Links, events: Events, bad: Links) -> Links:
    lasting = events.instants.number
    return links[
        ~np.isin((lasting[links.start] << 32) + lasting[links.end], (bad.start << 32) + bad.end)
    ]


def _worst_of_event(events: Events, size: Floats) -> Bools:
    event = events.sightings.event
    return size >= largest_by(event, size, len(events))[event]


def _without_wild(events: Events, station_m: Floats) -> tuple[Events, Floats]:
    """The events whose rays meet tolerably in front of the stations, and where they do."""
    while True:
        satellite_m, miss, parallax = miss_angles(events, station_m)
        seen = events.sightings
        wild = miss > _WILD_RAD
        if wild.any():
            wild &= miss > 10 * median_by(seen.station, miss, station_m.shape[1])[seen.station]
            wild = (wild | (miss > np.pi / 4)) & _worst_of_event(events, miss)
        # Rays that are parallel within their errors give no range at all.
        wild |= (events.sum(parallax / seen.sigma_rad[1]) < 5)[seen.event]
        if not wild.any():
            return events, satellite_m
        events = events.select(~wild)


def clock_terms(problem: Problem, motion: Motion, state: State) -> Clocks:
    seen, velocity = motion.events.sightings, motion.sighting_velocity
    satellite_m = (state.satellite_m + problem.origin_m[:, None]).take(seen.event, axis=1)
    turning = acceleration(satellite_m, velocity)
    return Clocks(state.clock_s[seen.station], velocity, turning, seen.light.frame)


def _converge(problem: Problem, events: Events, links: Links, state: State) -> Fit:
    settings, free = problem.scale.campaign.settings, problem.free
    # With an orbit the corrections do not depend on the solution, unless the start was far off.
    guided = np.isfinite(events.instants.orbit_state[0, 0]).all()
    corrected_at_m: Floats = np.full(1, np.inf)
    for _ in progress(range(_MAX_ITERATIONS), "Adjusting"):
        if not guided or np.abs(state.station_m - corrected_at_m).max() > 100:
            motion = events.motion(state.station_m, state.satellite_m, problem.origin_m)
            reduced, corrected_at_m = motion.reduce(settings), state.station_m
        offset_m = events.offsets(state.satellite_m, state.station_m)
        clocks = [clock_terms(problem, motion, state)] if problem.clocks else []
        equations = NormalEquations(
            events,
            in_chunks(linearise, reduced, offset_m, *clocks),
            state.station_m,
            state.satellite_m,
            links,
            problem.scale.correlation,
            problem.distances,
        )
        covariance = invert_normals(equations.matrix, equations.magnitude, free, problem.names)
        step = equations.step(covariance)
        change = norm(events.offsets(step.satellite_m, step.station[:3])) / norm(offset_m)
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
            "fit the others worst. Check its clock, its position and which satellite it saw"
        )

    residual_covariance, pull_variance = equations.residual_covariances(covariance)
    checked = pull_variance * links.sigma_m**2 > _UNCHECKED * _UNCHECKED
    deviate = step.chord_pull * checked / np.sqrt(np.where(checked, pull_variance, 1))
    observed = 2 * len(events.sightings) + len(links) + len(problem.distances)
    freedom = int(observed - 3 * len(events) - free.sum())
    return Fit(
        events,
        links,
        state,
        motion,
        reduced,
        step,
        equations.matrix,
        covariance,
        residual_covariance,
        deviate,
        freedom,
    )


def standardise(residual: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The χ² of pairs of residuals, and how many of each pair the other observations check."""
    a, b, d = covariance[0, 0] + _UNCHECKED, covariance[0, 1], covariance[1, 1] + _UNCHECKED
    determinant, (along, cross) = a * d - b * b, residual
    chi_square = (d * along**2 - 2 * b * along * cross + a * cross**2) / determinant
    return chi_square, 2 - _UNCHECKED * (a + d) / determinant


def _blunders(fit: Fit) -> tuple[Bools, Bools]:
    """Baarda's test against a robust scale: the sightings and the chords that fail it worst."""
    chi_square, rank = standardise(fit.step.residual, fit.residual_covariance)
    checked = rank > 0.5
    typical = chi_square[checked] / chi_square_median(rank[checked])
    # The median stands firm against blunders, and spares data whose errors were understated.
    variance = max(np.median(typical), 1) if len(typical) else 1
    chord_square = fit.chord_deviate**2
    chord_variance = SIGMA_PER_MEDIAN**2 * np.median(chord_square) if len(chord_square) else 0

    limit = blunder_limit(len(chi_square) + len(chord_square))
    sighting = chi_square > limit * variance
    link = chord_square > limit * max(variance, chord_variance)
    worst_sighting, worst_link = (
        chi_square[sighting].max(initial=0),
        chord_square[link].max(initial=0),
    )
    if worst_link > worst_sighting:
        return np.zeros_like(sighting), link & (chord_square == worst_link)
    if sighting.any():
        sighting &= (chi_square >= NEAR_THE_WORST * worst_sighting) & _worst_of_event(
            fit.events, chi_square
        )
    return sighting, np.zeros_like(link)
