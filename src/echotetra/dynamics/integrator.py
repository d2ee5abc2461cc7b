"""The iteration that finds the paths of many arcs, with all their segments at once.

Each round has three steps:

1. `parareal` predicts the state at which every segment starts.
2. The known forces are evaluated along the predicted path, unless they were evaluated near it
   before. They are the costly part.
3. `picard` integrates every segment from its start.

An arc is done when its segments join up and its forces belong to its path. A solution for nearby
initial states is a good place to start, and saves most of the rounds.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from echotetra.dynamics import empirical, kepler, parareal, picard, truncation
from echotetra.dynamics.collocation import gauss_rule
from echotetra.dynamics.forces import Environment, known_acceleration
from echotetra.dynamics.segments import BATCH_SIZE, NODE_COUNT, Segments
from echotetra.dynamics.tolerances import Tolerances
from echotetra.earth.constants import DAY_S
from echotetra.earth.gravity import FIELD_GM, FIELD_RADIUS
from echotetra.support.arrays import Bools, Columns, Floats, Ints, join
from echotetra.support.vectors import dot, norm

# By default, the iteration's error is this share of what the omitted harmonics cause anyway.
_SHARE_OF_OMISSION = 0.1
# Most of the tolerance is left to the known forces, which cost the most to renew.
_SHARE_FOR_A_SEGMENT = 0.05
# Parareal needs half as many rounds for a real satellite. Then the segments go one after another.
_PARAREAL_ROUNDS = 16
_MOST_ROUNDS = 24
# After a shift of this size, the next round's is still too large for forces to be reused.
_LEAP_M = 100e3
# See `is_astray`. An electric thruster gives about half of this speed in a month.
_LARGEST_DELTA_V_M_S = 1500.0
_SEGMENTS_OF_LONG_ARC = 32
_ROUNDS_IF_ASTRAY = 4


@dataclass(frozen=True, eq=False)
class InitialStates(Columns):
    """All that sets the path of each arc. Times are TAI seconds from J2000."""

    epoch_s: Floats
    first_s: Floats  # before the epoch
    last_s: Floats  # after it
    state: Floats  # (6, n): GCRS position and velocity at the epoch, in m and m/s
    empirical_acceleration: Floats  # (EMPIRICAL_TERMS, n), in m/s²
    degree: Ints = None  # type: ignore[assignment]  # of the gravity field; 0 leaves it open

    def __post_init__(self) -> None:
        if self.degree is None:
            object.__setattr__(self, "degree", np.zeros(len(self.epoch_s), dtype=int))

    def with_accuracy(self, accuracy_m: Floats | float) -> "InitialStates":
        """The same arcs, each with the lowest degree of the field that it needs.

        A fitted state belongs to the degree that it was fitted with. With another one, a long arc
        drifts along its track until it is fitted again.
        """
        return self.with_degree(truncation.degree_for(accuracy_m, self.perigee_m, self.span_s))

    def with_degree(self, degree: Ints) -> "InitialStates":
        """The same arcs in a field of this ``degree``."""
        return self.replace(degree=degree)

    @cached_property
    def span_s(self) -> Floats:
        return self.last_s - self.first_s

    @cached_property
    def reach_s(self) -> Floats:
        """From each epoch to the further end of its arc."""
        return np.maximum(self.last_s - self.epoch_s, self.epoch_s - self.first_s)

    @cached_property
    def reach_rad(self) -> Floats:
        """The angle that a circular orbit at the perigee covers in that time."""
        return np.sqrt(FIELD_GM / np.maximum(self.perigee_m, FIELD_RADIUS) ** 3) * self.reach_s

    @cached_property
    def axis_m(self) -> Floats:
        """The semi-major axis of each arc at its epoch."""
        return kepler.semi_major_axis(self.state)

    @cached_property
    def mean_motion(self) -> Floats:
        """In radians a second."""
        return kepler.mean_motion(self.state)

    @cached_property
    def usual_empirical_sigma(self) -> Floats:
        """How large the empirical accelerations of an ordinary satellite are, in m/s²."""
        return empirical.empirical_sigma(self.perigee_m, self.axis_m, self.span_s)

    @cached_property
    def perigee_m(self) -> Floats:
        """The radius of each arc's perigee at its epoch."""
        return kepler.perigee_radius(self.state)

    @cached_property
    def field_degree(self) -> Ints:
        """Each arc's `degree`, or where that was left open, the highest that is of use."""
        if self.degree.all():
            return self.degree
        default = truncation.degree_for(0.0, self.perigee_m, DAY_S)
        return np.where(self.degree, self.degree, default)

    @property
    def omission_error_m(self) -> Floats:
        """How far each path is off for want of the higher harmonics, in metres rms."""
        return truncation.omission_error_m(self.field_degree, self.perigee_m, self.span_s)

    def fraction_at(self, elapsed_s: Floats, arc: Ints) -> Floats:
        """How far through each ``arc``, from 0 to 1, it is ``elapsed_s`` after the epoch."""
        return ((self.epoch_s - self.first_s)[arc] + elapsed_s) / self.span_s[arc]


@dataclass(frozen=True, eq=False)
class KnownForces(Columns):
    """The known forces on each segment, as they were last evaluated."""

    acceleration: Floats  # (3, nodes, segments)
    work: Floats  # along the path of that time, in m²/s²
    evaluated_at_m: Floats  # (3, segments): the position of the last node then
    degree: Ints  # 0 before the first evaluation


@dataclass(frozen=True, eq=False)
class Paths(Columns):
    """The integrated segments of whole arcs, in the GCRS."""

    segments: Segments
    start: Floats  # (6, segments)
    end: Floats
    states: Floats  # (6, nodes, segments)
    correction: Floats  # (6, segments), for `parareal`
    known: KnownForces


def integrate(
    arcs: InitialStates,
    segments: Segments,
    environment: Environment,
    nearby: Paths | None = None,
    tolerance_m: Floats | None = None,
) -> Paths:
    """The paths of the arcs.

    ``nearby`` are the paths of other initial states over the same segments.
    """
    tolerances, astray = _tolerances(arcs, tolerance_m), is_astray(arcs, segments)
    batches = []
    for rows in segments.batches(BATCH_SIZE):
        paths = _blank_paths(arcs, segments[rows]) if nearby is None else nearby[rows]
        batches.append(_iterate(arcs, paths, environment[rows], tolerances, astray))
    all_paths: Paths = join(batches)
    return all_paths


def _iterate(
    arcs: InitialStates,
    paths: Paths,
    environment: Environment,
    tolerances: Tolerances,
    astray: Bools,
) -> Paths:
    """The rounds for one batch of arcs. An arc drops out as soon as it is done."""
    is_from_scratch = not paths.known.degree.any()
    in_sequence = np.zeros(len(arcs), dtype=bool)
    if paths.segments.are_chained:
        in_sequence = ~parareal.is_applicable(arcs.state) & ~astray
    finished: list[Paths] = []
    for rounds_done in range(_MOST_ROUNDS):
        start = arcs.state.take(paths.segments.arc, axis=1)
        if paths.segments.are_chained:
            start, has_failed = _predicted_starts(start, paths, in_sequence)
            in_sequence |= (has_failed | (rounds_done >= _PARAREAL_ROUNDS)) & ~astray
        if rounds_done:
            going_on = _is_unfinished(arcs, paths, start, tolerances)
            if rounds_done >= _ROUNDS_IF_ASTRAY:
                going_on &= ~astray[paths.segments.arc]
            if not going_on.any():
                break
            if not going_on.all():
                finished.append(paths[~going_on])
                paths, environment = paths[going_on], environment[going_on]
                start = start[:, going_on]

        guess, arc = _moved_to(paths, start), paths.segments.arc
        # A guess that has just leapt, or the first one beyond a leg's first segment, is too rough
        # to be worth the known forces.
        is_rough = norm(start[:3] - paths.start[:3]) > _LEAP_M
        if is_from_scratch and rounds_done == 0:
            is_rough |= paths.segments.place > 0
        if (renewed := _is_stale(arcs, paths, guess, tolerances)).any():
            renewed = _whole_arcs(renewed, arc) & ~_whole_arcs(is_rough, arc)
            paths = paths.replace(known=_renewed_forces(arcs, paths, guess, environment, renewed))
        paths = _integrated(arcs, paths, start, guess, in_sequence, renewed, tolerances)
    if not finished:
        return paths
    paths = join([*finished, paths])
    return paths[np.argsort(paths.segments.arc, kind="stable")]


def is_astray(arcs: InitialStates, segments: Segments) -> Bools:
    """Which arcs are long, and yet no satellite's. Their paths are left rough.

    A fit tries such arcs on its way. They pass through the Earth, or their empirical accelerations
    are enough to make another orbit of them, and to follow them exactly would take seconds.
    """
    is_long = np.bincount(segments.arc) > _SEGMENTS_OF_LONG_ARC
    if not is_long.any():
        return is_long
    # The drag at perigee is left out, as it may act for only a small part of each revolution.
    steady = np.delete(arcs.empirical_acceleration, empirical.PERIGEE_DRAG, axis=0)
    change_of_speed = np.abs(steady).max(axis=0) * arcs.span_s
    return is_long & ((arcs.perigee_m < FIELD_RADIUS) | (change_of_speed > _LARGEST_DELTA_V_M_S))


def _blank_paths(arcs: InitialStates, segments: Segments) -> Paths:
    count, start = len(segments), arcs.state[:, segments.arc]
    no_force = np.zeros((3, NODE_COUNT, count))
    known = KnownForces(no_force, np.zeros(count), start[:3], np.zeros(count, dtype=int))
    circle = picard.circular_path(start, segments.length_s)
    return Paths(segments, start, start, circle, np.zeros((6, count)), known)


def _tolerances(arcs: InitialStates, tolerance_m: Floats | None) -> Tolerances:
    if tolerance_m is None:
        tolerance_m = _SHARE_OF_OMISSION * arcs.omission_error_m
    return Tolerances.of(arcs.axis_m, arcs.reach_rad, tolerance_m)


def _is_unfinished(
    arcs: InitialStates, paths: Paths, new_start: Floats, tolerances: Tolerances
) -> Bools:
    """The segments of each arc that does not yet join up, or whose forces are stale."""
    arc = paths.segments.arc
    has_moved = norm(new_start[:3] - paths.start[:3]) > tolerances.path_m[arc]
    return _whole_arcs(has_moved | _is_stale(arcs, paths, paths.states, tolerances), arc)


def _whole_arcs(chosen: Bools, arc: Ints) -> Bools:
    """All the segments of each arc that has a chosen one."""
    return np.bincount(arc, chosen)[arc] > 0


def _parareal_rows(segments: Segments, in_sequence: Bools) -> Bools:
    return (segments.leg_size > 1) & ~in_sequence[segments.arc]


def _predicted_starts(initial: Floats, paths: Paths, in_sequence: Bools) -> tuple[Floats, Bools]:
    """Each segment's start, and the arcs on which parareal fails, as they leave their ellipse.

    ``initial`` is the initial state of each segment's arc.
    """
    segments, has_failed = paths.segments, np.zeros(len(in_sequence), dtype=bool)
    start = np.where(segments.place == 0, initial, paths.start)
    has_failed[segments.arc[np.isnan(paths.correction).any(axis=0)]] = True
    if (rows := _parareal_rows(segments, in_sequence)).any():
        correction = np.nan_to_num(paths.correction[:, rows])
        predicted = parareal.starting_states(segments[rows], initial[:, rows], correction)
        is_lost = np.isnan(predicted).any(axis=0)
        has_failed[segments.arc[rows][is_lost]] = True
        start[:, rows] = np.where(is_lost, start[:, rows], predicted)
    return start, has_failed


def _moved_to(paths: Paths, start: Floats) -> Floats:
    """A guess at the states from new starts: the old ones, changed as a circular orbit's are."""
    if (start == paths.start).all():
        return paths.states
    length_s = paths.segments.length_s
    beyond_circle = paths.states - picard.circular_path(paths.start, length_s)
    return picard.circular_path(start, length_s) + beyond_circle


def _is_stale(arcs: InitialStates, paths: Paths, states: Floats, tolerances: Tolerances) -> Bools:
    """Whether each segment's known forces are of another degree, or from too far off."""
    arc, known = paths.segments.arc, paths.known
    shift_m = states[:3, -1] - known.evaluated_at_m
    has_shifted = tolerances.is_too_far(paths.segments, shift_m, states[3:, -1])
    return has_shifted | (known.degree != arcs.field_degree[arc])


def _renewed_forces(
    arcs: InitialStates, paths: Paths, states: Floats, environment: Environment, stale: Bools
) -> KnownForces:
    """The known forces, evaluated again for the stale segments. Their work is not yet known."""
    if not stale.any():
        return paths.known
    segments, states = paths.segments[stale], states if stale.all() else states[..., stale]
    degree = arcs.field_degree[segments.arc]
    acceleration = known_acceleration(states[:3], environment[stale], degree)
    fresh = KnownForces(acceleration, np.zeros(len(degree)), states[:3, -1].copy(), degree)
    if stale.all():
        return fresh
    merged = [column.copy() for column in paths.known.columns()]
    for column, fresh_column in zip(merged, fresh.columns(), strict=True):
        column[..., stale] = fresh_column
    return KnownForces(*merged)


def _work(acceleration: Floats, guess: Floats, states: Floats, length_s: Floats) -> Floats:
    """∫ a · v dt over each segment's ``states``, for forces that were evaluated along a ``guess``.

    A force must go with the velocity of the place where it was evaluated, or part of the steady
    radial force would seem to act forward. So the work is taken along the guess, and then across
    from its end to the true one. For the same reason, stale forces keep their old work.
    """
    along_guess = length_s * (gauss_rule(NODE_COUNT).weights @ dot(acceleration, guess[3:]))
    return along_guess + dot(acceleration[:, -1], states[:3, -1] - guess[:3, -1])


def _integrated(
    arcs: InitialStates,
    paths: Paths,
    start: Floats,
    guess: Floats,
    in_sequence: Bools,
    renewed: Bools,
    tolerances: Tolerances,
) -> Paths:
    """The paths from new starts, with their corrections for the next round."""
    segments, known = paths.segments, paths.known
    arc, length_s = segments.arc, segments.length_s
    # Over n segments in a row, the error of each grows about n² times.
    of_segments_m = _SHARE_FOR_A_SEGMENT * tolerances.path_m[arc] / segments.leg_size**2
    tolerance_m = of_segments_m.min(initial=np.inf)
    estimated = _empirical_acceleration(arcs, segments, guess, tolerance_m)
    perturbation = known.acceleration + estimated
    states, end = picard.integrate_segments(start, length_s, perturbation, guess[:3], tolerance_m)
    correction = np.zeros(start.shape)
    if not segments.are_chained:
        return Paths(segments, start, end, states, correction, known)

    # Without parareal, each segment must wait for the end of the one before it.
    waiting = np.flatnonzero((segments.place == 1) & in_sequence[arc])
    while len(waiting):
        start[:, waiting] = end[:, waiting - 1]
        circle = picard.circular_path(start[:, waiting], length_s[waiting])
        states[..., waiting], end[:, waiting] = picard.integrate_segments(
            start[:, waiting],
            length_s[waiting],
            perturbation[..., waiting],
            circle[:3],
            tolerance_m,
        )
        waiting = waiting[segments.place[waiting] + 1 < segments.leg_size[waiting]] + 1

    work = np.where(renewed, _work(known.acceleration, guess, states, length_s), known.work)
    known = known.replace(work=work)
    if (rows := _parareal_rows(segments, in_sequence)).any():
        work = work + _work(estimated, guess, states, length_s)
        correction[:, rows] = parareal.corrections(
            segments[rows], arcs.state[:, arc[rows]], start[:, rows], end[:, rows], work[rows]
        )
    return Paths(segments, start, end, states, correction, known)


def _empirical_acceleration(
    arcs: InitialStates, segments: Segments, states: Floats, tolerance_m: float
) -> Floats:
    """Zero if it could move no path by as much as the tolerance, as over one pass."""
    largest_shift_m = np.abs(arcs.empirical_acceleration).sum(axis=0) * arcs.reach_s**2
    if largest_shift_m.max(initial=0) <= tolerance_m:
        return np.zeros((3, *states.shape[1:]))
    arc = segments.arc
    fraction = arcs.fraction_at(segments.node_elapsed_s(), arc)
    sizes = arcs.empirical_acceleration[:, None, arc]
    return empirical.acceleration(sizes, states, arcs.perigee_m[arc], fraction)
