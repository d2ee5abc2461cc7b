"""Iterating a network: robustly from a rough start, and then by least squares to convergence."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from echotetra.reduction.events.chords import EventChords
from echotetra.reduction.events.events import Events, Motion
from echotetra.reduction.motion import acceleration
from echotetra.solvers.blunders import UNCHECKED
from echotetra.solvers.equations import Clocks, Design, linearise
from echotetra.solvers.network.algebra.normal_equations import NormalEquations, Step
from echotetra.solvers.network.blunders import usable_chords
from echotetra.solvers.network.determinacy import invert_normals
from echotetra.solvers.network.problem import Fit, Problem, State
from echotetra.support.arrays import Bools, Floats, dot, join, largest_by, median_by, norm
from echotetra.support.errors import GeometryError
from echotetra.support.progress import progress

_MAX_ITERATIONS = 15
# After a step of this share of the range, the next would be well under a millimetre.
_CONVERGED = 5e-6
# Weak geometry converges slowly. From this iteration on, a step far inside the errors ends it.
_PATIENCE = 6
# A longer step, as a share of the range, could carry the satellite behind a station.
_LONGEST_STEP = 0.5
# In the robust loss, a misfit of this many times the typical one has half its weight.
_HALF_WEIGHT = 2.5
_DAMPING = 1e-7


class WanderingError(GeometryError):
    """The iteration does not converge, and these events move most."""

    def __init__(self, events: Bools) -> None:
        super().__init__("the adjustment did not converge")
        self.events = events


class Linearised(NamedTuple):
    design: Design
    sigma_rad: Floats
    moving: Bools


def clock_terms(origin_m: Floats, motion: Motion, state: State) -> Clocks:
    seen, velocity = motion.events.sightings, motion.sighting_velocity
    satellite_m = (state.satellite_m + origin_m[:, None]).take(seen.event, axis=1)
    turning = acceleration(satellite_m, velocity)
    return Clocks(state.clock_s[seen.station], velocity, turning, seen.rays.frame)


def linearised(problem: Problem, events: Events, state: State, clocks: bool) -> Linearised:
    """The equations of one batch of events."""
    motion = events.motion(state.station_m, state.satellite_m, problem.origin_m)
    reduced = _with_lone_events_loosened(motion, state.clock_s).reduce(problem.campaign.settings)
    terms = clock_terms(problem.origin_m, motion, state) if clocks else None
    design = linearise(reduced, events.offsets(state.satellite_m, state.station_m), terms)
    return Linearised(design, reduced.sigma_rad, np.isfinite(motion.velocity[0]))


def _with_lone_events_loosened(motion: Motion, clock_s: Floats) -> Motion:
    """With no velocity the clocks' offsets cannot be allowed for, so they count as errors."""
    events, lone = motion.events, np.isnan(motion.velocity[0])
    if not (clock_s.any() and lone.any()):
        return motion
    seen, count = events.sightings, len(events)
    own_s = clock_s[seen.station]
    span_s = largest_by(seen.event, own_s, count) + largest_by(seen.event, -own_s, count)
    seen = seen.replace(time_sigma_s=np.hypot(seen.time_sigma_s, (span_s * lone)[seen.event]))
    return replace(motion, events=Events(events.instants, seen))


def equations_at(
    problem: Problem,
    events: Events,
    links: EventChords,
    state: State,
    offset_rad: Floats | None = None,
) -> tuple[NormalEquations, Floats, Floats, Bools]:
    """With each sighting's misfit and errors, and the events whose velocity is known.

    ``offset_rad`` is taken off the sightings, along and across.
    """
    width = problem.free.shape[1]
    equations, kept = NormalEquations(events, links, state.station_m, width, problem.distances), []
    for rows, batch in progress(list(events.batches()), "Adjusting"):
        design, sigma_rad, moving = linearised(problem, batch, state.of(rows), problem.clocks)
        if offset_rad is not None:
            own_rad = offset_rad[:, events.bounds[rows.start] : events.bounds[rows.stop]]
            design = design.replace(misfit=design.misfit + own_rad / sigma_rad)
        equations.add(rows, batch, design)
        kept.append((design.misfit, sigma_rad, moving))
    equations.add_chords(state.satellite_m, problem.scale.correlation)
    misfit, sigma_rad, moving = join(kept)
    return equations, misfit, sigma_rad, moving


def _stepped(events: Events, state: State, step: Step) -> tuple[State, Floats]:
    """The state after a step of safe length, and each sighting's move over its range."""
    change = join(
        [
            norm(batch.offsets(step.satellite_m[:, rows], step.station[:3]))
            / norm(batch.offsets(state.satellite_m[:, rows], state.station_m))
            for rows, batch in events.batches()
        ]
    )
    share, own_share = 1.0, np.ones(1)
    if change.max() > _LONGEST_STEP:
        # A few weak events are held back alone, so that they do not stall the rest.
        typical = median_by(events.sightings.station, change, state.station_m.shape[1])
        share = _LONGEST_STEP / max(np.nanmax(typical), _LONGEST_STEP)
        longest = largest_by(events.sightings.event, change, len(events))
        own_share = np.minimum(share, _LONGEST_STEP / np.maximum(longest, _LONGEST_STEP))
    return State(
        state.station_m + share * step.station[:3],
        state.clock_s + share * step.station[3:].sum(axis=0),
        state.satellite_m + own_share * step.satellite_m,
    ), change


def converge(
    problem: Problem,
    events: Events,
    links: EventChords,
    state: State,
    offset_rad: Floats | None = None,
) -> Fit:
    observed = 2 * len(events.sightings) + len(links) + len(problem.distances)
    freedom = int(observed - 3 * len(events) - problem.free.sum())
    for iteration in range(1, _MAX_ITERATIONS + 1):
        equations, misfit, sigma_rad, moving = equations_at(
            problem, events, links, state, offset_rad
        )
        matrix, _, magnitude = equations.normals
        if not np.isfinite(matrix).all():
            range_m = events.sum(norm(events.offsets(state.satellite_m, state.station_m)))
            apart = np.nan_to_num(np.abs(np.log(range_m / np.nanmedian(range_m))), nan=1e3)
            raise WanderingError(apart >= 0.9 * apart.max())
        covariance = invert_normals(matrix, magnitude, problem.free, problem.names)
        step = equations.step(covariance)
        state, change = _stepped(events, state, step)
        still = change.max() < _CONVERGED and np.abs(step.station[3:]).max(initial=0) < 1e-3
        noise = max(step.chi_square / max(freedom, 1), 1)
        if still or (
            iteration >= _PATIENCE and np.sum((misfit + step.residual) ** 2) < 1e-3 * noise
        ):
            residual_covariance, pull_variance = equations.residual_covariances(covariance)
            checked = pull_variance * links.sigma_m**2 > UNCHECKED**2
            deviate = step.chord_pull * checked / np.sqrt(np.where(checked, pull_variance, 1))
            errors = matrix, covariance, residual_covariance, deviate
            return Fit(events, links, state, sigma_rad, moving, step, *errors, freedom)
        del equations, misfit, sigma_rad, step  # or two sets would be held at once
    moves = largest_by(events.sightings.event, change, len(events))
    raise WanderingError(moves >= 0.5 * moves.max())


def settle(problem: Problem, events: Events, state: State, steps: int) -> tuple[State, Floats]:
    """Damped steps under Cauchy's loss, which neither wrong tracks nor weak events can lead astray.

    Also gives each sighting's misfit over what is typical of its station.
    """
    station, width = events.sightings.station, problem.free.shape[1]
    batches, index = list(events.batches()), np.flatnonzero(problem.free)
    start_m = norm(events.offsets(state.satellite_m, state.station_m))
    for _ in range(steps):
        designs = [linearised(problem, b, state.of(r), problem.clocks).design for r, b in batches]
        size = norm(join([design.misfit for design in designs]))
        typical = np.fmax(median_by(station, size, len(problem.names)), max(np.median(size), 1))
        size /= typical[station]
        weight = 1 / (typical[station] * np.hypot(1, size / _HALF_WEIGHT))
        # An event that has run to a station, or far away, says nothing about either.
        range_m = dot(events.offsets(state.satellite_m, state.station_m), events.sightings.rays.ray)
        lost = events.sum(np.where((range_m < start_m / 10) | (range_m > 10 * start_m), 1.0, 0)) > 0
        weight[lost[events.sightings.event]] *= 1e-4

        links = problem.scale.links(events)
        links = links[usable_chords(events, links, state) & ~lost[links.start] & ~lost[links.end]]
        equations = NormalEquations(events, links, state.station_m, width, problem.distances)
        for (rows, batch), design in zip(batches, designs, strict=True):
            own = weight[events.bounds[rows.start] : events.bounds[rows.stop]]
            equations.add(rows, batch, Design(design.misfit * own, design.by_station * own))
        equations.add_chords(state.satellite_m, problem.scale.correlation)
        matrix, _, magnitude = equations.normals
        if not np.isfinite(matrix).all():
            break
        damped, inverse = matrix + np.diag(_DAMPING * magnitude + 1e-30), np.zeros_like(matrix)
        inverse[np.ix_(index, index)] = np.linalg.inv(damped[np.ix_(index, index)])
        step = equations.step(inverse)
        step.satellite_m[:, lost] = 0
        state, _ = _stepped(events, state, step)
        if (change := step.station.T.ravel()) @ matrix @ change < 0.1:
            break
    return state, size
