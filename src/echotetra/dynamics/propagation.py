"""Numerical propagation: the paths of many arcs, and their partial derivatives.

This is the door to the folder. The equation of motion, in the GCRS, is

    r̈ = main field (`field`) + known forces (`forces`) + empirical accelerations (`empirical`).

`integrator` solves it, and `variational` gives its derivatives. Times are TAI seconds from J2000.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from echotetra.dynamics import variational
from echotetra.dynamics.collocation import gauss_rule, interpolation
from echotetra.dynamics.forces import Environment, to_itrs_matrix
from echotetra.dynamics.integrator import InitialStates, Paths, integrate, is_astray
from echotetra.dynamics.segments import (
    BATCH_SIZE,
    NODE_COUNT,
    Segments,
    evaluate_series,
    longest_segment_s,
)
from echotetra.dynamics.variational import ARC_UNKNOWNS, PARTIAL_NODES, KnownPartials
from echotetra.earth.grid import occupied_cells
from echotetra.earth.orientation import spin_velocity
from echotetra.support.arrays import Floats, Ints, changes, chunks, join, run_bounds
from echotetra.support.vectors import apply, norm

__all__ = [
    "ARC_UNKNOWNS",
    "Trajectories",
    "inertial_state",
    "propagate",
    "propagate_reusing",
    "rough_state_at",
    "to_itrs_matrix",
]

# A path may sink until its segments are this much too long for it, at a cost of centimetres.
_LONGEST_OVERRUN = 1.25


class Trajectories:
    """The paths of arcs. Get them from `propagate`, and those of nearby arcs from `repropagate`."""

    def __init__(
        self,
        arcs: InitialStates,
        environment: Environment,
        paths: Paths,
        earlier_partials: KnownPartials | None = None,
    ) -> None:
        self.arcs = arcs
        self._environment = environment
        self._paths = paths
        self._latest_partials = earlier_partials

    def repropagate(self, arcs: InitialStates, tolerance_m: Floats | None = None) -> "Trajectories":
        """The paths of the same arcs after a step of a fit, found faster than by `propagate`.

        The epochs and spans must be the same.
        """
        segments = self._paths.segments
        if _are_too_long(arcs, segments, arcs.perigee_m[segments.arc]):
            return propagate(arcs, tolerance_m)
        paths = integrate(arcs, segments, self._environment, self._paths, tolerance_m)
        return _checked(arcs, self._environment, paths, self._latest_partials)

    def find(self, arcs: InitialStates) -> Ints:
        """The place of each of these ``arcs`` here, or −1 if it differs from all in any way."""
        place_here = {key: place for place, key in enumerate(_keys(self.arcs))}
        return np.array([place_here.get(key, -1) for key in _keys(arcs)])

    def segments_of(self, first: int, count: int, new_first: int) -> tuple[Environment, Paths]:
        """The segments of ``count`` arcs from ``first`` on, numbered from ``new_first`` on."""
        rows = slice(*np.searchsorted(self._paths.segments.arc, [first, first + count]))
        paths = self._paths[rows]
        renumbered = paths.segments.replace(arc=paths.segments.arc - first + new_first)
        return self._environment[rows], paths.replace(segments=renumbered)

    def earth_fixed(self, tai_s: Floats, arc: Ints) -> Floats:
        """ITRS positions and velocities in m and m/s, of shape (2, 3, n), each on its ``arc``."""
        wanted, slot, x = self._segments_at(tai_s, arc)
        return evaluate_series(self._state_series(wanted), slot, x).reshape(2, 3, -1)

    def partials(self, tai_s: Floats, arc: Ints) -> Floats:
        """The derivatives of the ITRS position, of shape (3, ARC_UNKNOWNS, n).

        The unknowns are the arc's initial state and empirical accelerations, in SI units.
        """
        wanted, slot, x = self._segments_at(tai_s, arc)
        return evaluate_series(self._known_series(wanted), slot, x).reshape(3, ARC_UNKNOWNS, -1)

    def state_partials(self, tai_s: Floats, arc: Ints) -> Floats:
        """Those of the position and the velocity, of shape (n, 6, ARC_UNKNOWNS)."""
        wanted, slot, x = self._segments_at(tai_s, arc)
        series = self._with_rates(self._known_series(wanted), wanted)
        return evaluate_series(series, slot, x).T.reshape(-1, 6, ARC_UNKNOWNS)

    @property
    def final_state(self) -> Floats:
        """The GCRS state at the end of the last arc, of shape (6, 1)."""
        return self._paths.end[:, -1:]

    def _segments_at(self, tai_s: Floats, arc: Ints) -> tuple[Ints, Ints, Floats]:
        """The segments that hold any instant, and each instant's place among and within them."""
        segment, x = self._paths.segments.locate(tai_s - self.arcs.epoch_s[arc], arc)
        return *occupied_cells(segment), x

    def _known_series(self, wanted: Ints) -> Floats:
        # Most segments of a long arc hold no observation.
        known = self._partials.series
        missing = np.array([row for row in wanted.tolist() if row not in known], dtype=int)
        for part in chunks(len(missing), 256) if len(missing) else ():
            rows = missing[part]
            known.update(zip(rows.tolist(), self._partial_series(rows), strict=True))
        series = np.array([known[row] for row in wanted.tolist()])
        return series.reshape(len(wanted), 3 * ARC_UNKNOWNS, PARTIAL_NODES)

    def _with_rates(self, series: Floats, rows: Ints) -> Floats:
        """Power series of shape (segments, values, terms), followed by those of their rates."""
        per_second = 2 / self._paths.segments.length_s[rows, None, None]
        rates = np.zeros(series.shape)
        rates[..., :-1] = series[..., 1:] * np.arange(1, series.shape[-1]) * per_second
        return np.concatenate([series, rates], axis=1)

    def _state_series(self, rows: Ints) -> Floats:
        itrs_m = apply(
            self._environment.to_itrs.take(rows, -1), self._paths.states[:3].take(rows, -1)
        )
        position = (gauss_rule(NODE_COUNT).to_powers @ itrs_m).transpose(2, 0, 1)
        return self._with_rates(position, rows)

    @cached_property
    def _partials(self) -> KnownPartials:
        self._latest_partials = variational.renewed_partials(
            self.arcs, self._paths, self._latest_partials
        )
        return self._latest_partials

    def _partial_series(self, rows: Ints) -> Floats:
        inertial = variational.node_partials(
            self.arcs, self._paths, rows, self._partials.at_start[rows]
        )
        to_itrs = interpolation(NODE_COUNT, PARTIAL_NODES) @ self._environment.to_itrs[..., rows]
        earth_fixed = np.ascontiguousarray(to_itrs.transpose(3, 2, 0, 1)) @ inertial
        at_nodes = earth_fixed.reshape(len(rows), PARTIAL_NODES, -1)
        return (gauss_rule(PARTIAL_NODES).to_powers @ at_nodes).mT


def propagate(arcs: InitialStates, tolerance_m: Floats | None = None) -> Trajectories:
    """The paths of arcs under all the forces.

    By default, the tolerance is a tenth of what the omitted harmonics of the field cause.
    """
    return _checked(arcs, *_cut_and_integrate(arcs, arcs.perigee_m, tolerance_m))


def propagate_reusing(
    arcs: InitialStates, earlier: Sequence[Trajectories], tolerance_m: Floats | None = None
) -> Trajectories:
    """As `propagate`, but an arc that has been propagated before keeps its path."""
    sources = list(earlier)
    is_new = np.all([source.find(arcs) < 0 for source in sources], axis=0)
    if is_new.all():
        return propagate(arcs, tolerance_m)
    if is_new.any():
        of_new_m = None if tolerance_m is None else tolerance_m[is_new]
        sources.append(propagate(arcs[is_new], of_new_m))
    places = np.array([source.find(arcs) for source in sources])
    source, number = np.argmax(places >= 0, axis=0), np.arange(len(arcs))
    place = places[source, number]
    # Neighbours that were neighbours before are taken in one piece.
    parts = [
        sources[source[first]].segments_of(place[first], end - first, first)
        for first, end in zip(*run_bounds(changes(source, place - number)), strict=True)
    ]
    return Trajectories(arcs, *join(parts))


def rough_state_at(arcs: InitialStates, tai_s: Floats) -> Floats:
    """Each arc's GCRS state at another instant, of shape (6, n), in the field's lowest degrees."""
    is_later = tai_s > arcs.epoch_s
    reaching = arcs.replace(
        first_s=np.where(is_later, arcs.epoch_s - 1, tai_s),
        last_s=np.where(is_later, tai_s, arcs.epoch_s + 1),
    )
    _, paths = _cut_and_integrate(reaching.with_accuracy(np.inf), arcs.perigee_m)
    leg_ends = paths.end[:, paths.segments.place == paths.segments.leg_size - 1]
    return leg_ends[:, 2 * np.arange(len(arcs)) + is_later]


def inertial_state(itrs_m: Floats, velocity: Floats, tai_s: Floats) -> Floats:
    """The GCRS state, of shape (6, n), of an Earth-fixed one."""
    to_gcrs = to_itrs_matrix(tai_s).swapaxes(0, 1)
    inertial_velocity = velocity + spin_velocity(itrs_m)
    return np.concatenate([apply(to_gcrs, itrs_m), apply(to_gcrs, inertial_velocity)])


def _cut_and_integrate(
    arcs: InitialStates, lowest_radius_m: Floats, tolerance_m: Floats | None = None
) -> tuple[Environment, Paths]:
    before_s, after_s = arcs.epoch_s - arcs.first_s, arcs.last_s - arcs.epoch_s
    segments = Segments.covering(before_s, after_s, longest_segment_s(lowest_radius_m))
    node_s = arcs.epoch_s[segments.arc] + segments.node_elapsed_s()
    environment = join([Environment.at(node_s[:, rows]) for rows in segments.batches(BATCH_SIZE)])
    return environment, integrate(arcs, segments, environment, tolerance_m=tolerance_m)


def _checked(
    arcs: InitialStates,
    environment: Environment,
    paths: Paths,
    earlier_partials: KnownPartials | None = None,
) -> Trajectories:
    """These paths, or new ones if drag, thrust or the Moon has lowered a perigee too far."""
    radius_m = norm(paths.states[:3]).min(axis=0)
    if _are_too_long(arcs, paths.segments, radius_m):
        lowest_m = arcs.perigee_m.copy()
        np.minimum.at(lowest_m, paths.segments.arc, radius_m)
        return Trajectories(arcs, *_cut_and_integrate(arcs, lowest_m))
    return Trajectories(arcs, environment, paths, earlier_partials)


def _are_too_long(arcs: InitialStates, segments: Segments, radius_m: Floats) -> bool:
    too_long = np.abs(segments.length_s) > _LONGEST_OVERRUN * longest_segment_s(radius_m)
    return bool(too_long.any() and not is_astray(arcs, segments)[segments.arc[too_long]].all())


def _keys(arcs: InitialStates) -> list[bytes]:
    """Equal for two arcs only if all that sets their paths is equal."""
    return [column.tobytes() for column in np.vstack(arcs.columns()).T]
