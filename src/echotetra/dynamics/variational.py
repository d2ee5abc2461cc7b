"""The variational equations: how a path depends on its initial state and empirical accelerations.

The derivative Y(t) of the position by those unknowns obeys

    Ÿ = G(t) Y + B(t),

where G is the gradient of the main field along the path, and B is the derivative of the empirical
acceleration (Montenbruck and Gill 2000, Satellite Orbits, chapter 7). This is linear, so
collocation solves it on each segment with one linear system. The state transition matrices of the
segments are then multiplied along each leg.

G leaves out the known forces. After two weeks that costs under 1 % for a low orbit, and after a
month about 1 % for a geosynchronous one. Halfway to the Moon, it is too rough after a revolution.
"""

from typing import NamedTuple

import numpy as np

from echotetra.dynamics import empirical
from echotetra.dynamics.collocation import gauss_rule, interpolation, smoothing
from echotetra.dynamics.field import main_field, main_gradient
from echotetra.dynamics.integrator import InitialStates, Paths
from echotetra.dynamics.segments import BATCH_SIZE, NODE_COUNT
from echotetra.support.arrays import Floats, Ints, chunks
from echotetra.support.vectors import dot, norm

ARC_UNKNOWNS = 6 + empirical.EMPIRICAL_TERMS

# So many nodes give the derivatives within a segment, and at its end, as well as G allows.
PARTIAL_NODES = 8
_TRANSITION_NODES = 4
_CHUNK = 256
# A path that moves by this much changes G by a few parts in 10⁴, about as the known forces do.
# The derivative by the drag at perigee can change more, on an arc too short to tell that drag.
_REUSED_WITHIN_M = 700.0
# Over an angle θ under a radian, only about θ² / 2 of the derivatives depends on the path at all.
# The axes of the empirical accelerations always do, which sets this floor.
_LEAST_DEPENDENCE = 0.05


class KnownPartials(NamedTuple):
    """The derivatives that have been computed, and the path along which they hold."""

    at_start: Floats  # (segments, 6, ARC_UNKNOWNS): of each segment's starting state
    end_m: Floats  # (3, segments)
    series: dict[int, Floats]  # for the segments that were asked for; `Trajectories` fills it


def renewed_partials(
    arcs: InitialStates, paths: Paths, earlier: KnownPartials | None
) -> KnownPartials:
    """The derivatives at the start of every segment, and the series that still hold.

    The ``earlier`` ones are kept for each arc that has hardly moved since.
    """
    end_m, arc = paths.end[:3], paths.segments.arc
    if earlier is None:
        earlier = KnownPartials(np.empty((len(arc), 6, ARC_UNKNOWNS)), end_m + np.nan, {})
    dependence = (arcs.reach_rad**2 / 2).clip(_LEAST_DEPENDENCE, 1)
    has_moved = ~(norm(end_m - earlier.end_m) * dependence[arc] < _REUSED_WITHIN_M)
    if not has_moved.any():
        return earlier
    is_stale, at_start = np.bincount(arc, has_moved)[arc] > 0, earlier.at_start.copy()
    for rows in paths.segments.batches(BATCH_SIZE):
        at_start[rows][is_stale[rows]] = _chained_partials(arcs, paths[rows][is_stale[rows]])
    series = {row: values for row, values in earlier.series.items() if not is_stale[row]}
    return KnownPartials(at_start, np.where(is_stale, end_m, earlier.end_m), series)


def _chained_partials(arcs: InitialStates, paths: Paths) -> Floats:
    place = paths.segments.place
    # Each segment's start follows from the one before it, or is the initial state itself.
    by_previous = np.zeros((len(place), 6, 6))
    direct = np.zeros((len(place), 6, ARC_UNKNOWNS))
    direct[place == 0, :, :6] = np.eye(6)
    if not len(following := np.flatnonzero(place > 0)):
        return direct
    for chunk in chunks(len(following), _CHUNK):
        rows = following[chunk]
        transition = _transitions(arcs, paths, rows - 1)
        by_previous[rows], direct[rows, :, 6:] = transition[..., :6], transition[..., 6:]
    return _solve_recurrence(by_previous, direct)


def node_partials(arcs: InitialStates, paths: Paths, rows: Ints, at_start: Floats) -> Floats:
    """The derivative of the GCRS position, of shape (rows, PARTIAL_NODES, 3, ARC_UNKNOWNS)."""
    length_s = paths.segments.length_s[rows, None, None]
    states, forcing = _states_and_forcing(arcs, paths, rows, PARTIAL_NODES)
    coasting, acceleration = _collocate(states, forcing, length_s, at_start)
    fallen = length_s**2 * (gauss_rule(PARTIAL_NODES).double_integral @ acceleration)
    return coasting + fallen.reshape(coasting.shape)


def _states_and_forcing(
    arcs: InitialStates, paths: Paths, rows: Ints, count: int
) -> tuple[Floats, Floats]:
    """The states, and B of shape (3, EMPIRICAL_TERMS, count, rows), at ``count`` nodes."""
    segments = paths.segments[rows]
    states = paths.states[..., rows]
    fraction = arcs.fraction_at(segments.node_elapsed_s(), segments.arc)
    forcing = empirical.unit_terms(states, arcs.perigee_m[segments.arc], fraction)
    # Drag peaks so sharply at perigee that fewer nodes could miss it.
    return interpolation(NODE_COUNT, count) @ states, smoothing(NODE_COUNT, count) @ forcing


def _collocate(
    states: Floats, forcing: Floats, length_s: Floats, at_start: Floats
) -> tuple[Floats, Floats]:
    """Solve (I − G ∬) Ÿ = G (Y₀ + Ẏ₀ t) + B at the nodes.

    Gives Y₀ + Ẏ₀ t, of shape (segments, nodes, 3, unknowns), and Ÿ with its last two axes as one.
    """
    _, nodes, count = states.shape
    rule = gauss_rule(nodes)
    elapsed_s = (length_s * rule.fraction[:, None])[..., None]
    coasting = at_start[:, None, :3] + elapsed_s * at_start[:, None, 3:]
    # Segments and nodes go first, for the matrix products.
    gradient = np.ascontiguousarray(main_gradient(states[:3]).transpose(3, 2, 0, 1))
    right_hand_side = gradient @ coasting
    right_hand_side[..., 6:] += forcing.transpose(3, 2, 0, 1)  # the state's six have no B

    feedback = gradient[:, :, :, None] * rule.double_integral[:, None, :, None]
    system = np.eye(3 * nodes) - length_s**2 * feedback.reshape(count, 3 * nodes, 3 * nodes)
    acceleration = np.linalg.solve(system, right_hand_side.reshape(count, 3 * nodes, -1))
    return coasting, np.asarray(acceleration, float).reshape(count, nodes, -1)


def _transitions(arcs: InitialStates, paths: Paths, rows: Ints) -> Floats:
    """The derivative of each segment's end by its start and by the empirical accelerations."""
    rule, length_s = gauss_rule(_TRANSITION_NODES), paths.segments.length_s[rows, None, None]
    states, forcing = _states_and_forcing(arcs, paths, rows, _TRANSITION_NODES)
    at_start = np.eye(6, ARC_UNKNOWNS)[None]
    _, acceleration = _collocate(states, forcing, length_s, at_start)
    shape = len(rows), 3, ARC_UNKNOWNS
    velocity = at_start[:, 3:] + length_s * (rule.weights @ acceleration).reshape(shape)
    fallen = length_s**2 * (rule.double_weights @ acceleration).reshape(shape)
    position = at_start[:, :3] + length_s * at_start[:, 3:] + fallen

    # The path feels forces that G leaves out. That would let a shift along the track change the
    # energy, and so feed on itself until the derivatives were useless after a week. So the speed
    # is corrected to the change of energy that is due: that of the start, plus the work.
    start, end = paths.start[:, rows], paths.end[:, rows]
    work = length_s[:, 0, 0] * (rule.weights @ dot(states[3:, None], forcing))
    due = np.concatenate([-main_field(start[:3]), start[3:], work]).T[:, None]
    actual = end[3:].T[:, None] @ velocity - main_field(end[:3]).T[:, None] @ position
    velocity += (end[3:] / dot(end[3:], end[3:])).T[..., None] * (due - actual)
    return np.concatenate([position, velocity], axis=1)


def _solve_recurrence(factor: Floats, term: Floats) -> Floats:
    """All Xₖ = factorₖ Xₖ₋₁ + termₖ, with X₀ = term₀, by cyclic reduction.

    Two steps in a row are one step of the same form, which gives every second X from a
    recurrence of half the length.
    """
    if len(term) == 1:
        return term
    odd_factor, pairs = factor[1::2], len(term) // 2
    solution = term.copy()
    solution[1::2] = _solve_recurrence(
        odd_factor @ factor[::2][:pairs], odd_factor @ term[::2][:pairs] + term[1::2]
    )
    solution[2::2] += factor[2::2] @ solution[1:-1:2]
    return solution
