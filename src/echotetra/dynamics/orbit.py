"""Numerically propagated arcs behind the `Orbit` interface, with their errors and span.

Errors follow by linear propagation. With Y the derivative of a position by its arc's unknowns,
and P their covariance, the position's covariance is Y P Yᵀ.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from astropy.time import Time

from echotetra.dynamics.integrator import InitialStates
from echotetra.dynamics.prediction import LARGEST_ERROR_M, MOST_DAYS, ArcsWithErrors
from echotetra.dynamics.propagation import ARC_UNKNOWNS, Trajectories, propagate
from echotetra.earth.constants import DAY_S
from echotetra.earth.timescales import describe_instant, from_tai_s
from echotetra.orbits.base import Orbit
from echotetra.support.arrays import Bools, Floats, Ints
from echotetra.support.errors import OrbitError
from echotetra.support.vectors import unit


class PropagatedOrbit(Orbit):
    """Arcs, propagated when first needed. Where two overlap, the one that starts last is used."""

    kind = "flown orbit"

    def __init__(self, identifiers: Iterable[str], arcs: InitialStates) -> None:
        super().__init__(identifiers)
        self._arcs = arcs

    @cached_property
    def _trajectories(self) -> Trajectories:
        return propagate(self._arcs)

    def _arc_at(self, tai_s: Floats) -> Ints:
        """The arc that holds each instant, or −1."""
        chosen = np.full(len(tai_s), -1)
        for k in np.argsort(self._arcs.first_s):
            chosen[(tai_s >= self._arcs.first_s[k]) & (tai_s <= self._arcs.last_s[k])] = k
        return chosen

    def _covers(self, tai_s: Floats) -> Bools:
        return self._arc_at(tai_s) >= 0

    def _spans_s(self) -> Floats:
        """The first and the last instant of each arc that `_arc_at` has given."""
        return np.array([self._arcs.first_s, self._arcs.last_s])

    def _arc_for(self, tai_s: Floats, anchor_s: Floats) -> Ints:
        """The arc for each instant: that of its anchor if it can, so that a chord has one path."""
        arc, anchor_arc = self._arc_at(tai_s), self._arc_at(anchor_s)
        if (arc < 0).any():
            raise OrbitError(self._why_outside(tai_s[arc < 0][0]))
        first_s, last_s = self._spans_s()[:, anchor_arc]
        return np.where((anchor_arc >= 0) & (tai_s >= first_s) & (tai_s <= last_s), anchor_arc, arc)

    def _why_outside(self, tai_s: float) -> str:
        arcs = self._arcs
        nearest = np.argmin(np.maximum(arcs.first_s - tai_s, tai_s - arcs.last_s))
        return (
            f"{describe_instant(tai_s)} lies outside the {self.kind} of {self._label}, whose "
            f"nearest arc runs from {describe_instant(arcs.first_s[nearest])} to "
            f"{describe_instant(arcs.last_s[nearest])}"
        )

    def _xyz_m(self, tai_s: Floats, anchor_s: Floats) -> Floats:
        return self._trajectories.earth_fixed(tai_s, self._arc_for(tai_s, anchor_s))[0]

    def _chord_sigma_m(self, start_s: Floats, end_s: Floats) -> Floats:
        return np.zeros(len(start_s))


class FittedOrbit(PropagatedOrbit):
    """An orbit from `fit_orbits`, with the errors that the fit found for it.

    It holds over its `span`, and predicts for seven days after that, or until its error reaches
    100 km. Any other time is an `OrbitError`. See :ref:`prediction`.
    """

    kind = "fitted orbit"

    def __init__(self, identifiers: Iterable[str], arcs: InitialStates, covariance: Floats) -> None:
        order = np.argsort(arcs.first_s)
        super().__init__(identifiers, arcs[order])
        # The fitted arcs, and then the days that have been predicted so far, which count as arcs.
        self._parts = [ArcsWithErrors(self._arcs, covariance[order])]

    @property
    def span(self) -> Time:
        """The start and the end of each arc, of shape (arcs, 2).

        An arc reaches a minute beyond its first and its last direction.
        """
        return from_tai_s(np.column_stack([self._arcs.first_s, self._arcs.last_s]), "utc")

    def _arc_at(self, tai_s: Floats) -> Ints:
        chosen, parts = super()._arc_at(tai_s), self._parts
        day = np.ceil((tai_s - self._arcs.last_s[-1]) / DAY_S) * (chosen < 0)
        for k in range(1, int(day[day <= MOST_DAYS].max(initial=0)) + 1):
            if k == len(parts):
                parts.append(parts[-1].next_day())
            chosen[(day == k) & (tai_s <= parts[k].usable_until_s)] = len(self._arcs) + k - 1
            if parts[k].usable_until_s < parts[k].arcs.last_s[0]:
                break
        return chosen

    def _spans_s(self) -> Floats:
        return np.hstack([[part.arcs.first_s, part.arcs.last_s] for part in self._parts])

    def _why_outside(self, tai_s: float) -> str:
        return (
            f"{super()._why_outside(tai_s)}. It predicts for {MOST_DAYS} days after its last arc, "
            f"or until its error reaches {LARGEST_ERROR_M / 1e3:.0f} km"
        )

    def _by_part(self, arc: Ints) -> Iterator[tuple[ArcsWithErrors, Bools, Ints]]:
        """Each part that is needed, with its rows and their arcs within it."""
        day = np.maximum(arc - len(self._arcs) + 1, 0)
        for k in np.unique(day):
            yield self._parts[k], day == k, arc[day == k] * (k == 0)

    def _state(self, tai_s: Floats, anchor_s: Floats | None = None) -> Floats:
        state = np.empty((2, 3, len(tai_s)))
        arc = self._arc_for(tai_s, tai_s if anchor_s is None else anchor_s)
        for part, rows, own in self._by_part(arc):
            state[..., rows] = part.paths.earth_fixed(tai_s[rows], own)
        return state

    def _xyz_m(self, tai_s: Floats, anchor_s: Floats) -> Floats:
        return self._state(tai_s, anchor_s)[0]

    def _state_covariance(self, tai_s: Floats) -> Floats:
        covariance = np.empty((len(tai_s), 6, 6))
        for part, rows, own in self._by_part(self._arc_for(tai_s, tai_s)):
            covariance[rows] = part.state_covariance(tai_s[rows], own)
        return covariance

    def _position_sigma_m(self, tai_s: Floats) -> Floats:
        sigma_m, covered = np.full(len(tai_s), LARGEST_ERROR_M), self._covers(tai_s)
        sigma_m[covered] = super()._position_sigma_m(tai_s[covered])
        return sigma_m

    def _chord_sigma_m(self, start_s: Floats, end_s: Floats) -> Floats:
        later_s = np.maximum(start_s, end_s)
        anchor_s = np.where(later_s > self._arcs.last_s[-1], later_s, (start_s + end_s) / 2)
        along = unit(self._xyz_m(end_s, anchor_s) - self._xyz_m(start_s, anchor_s))
        # How each end moves along the chord with its arc's unknowns.
        arcs = [self._arc_for(tai_s, anchor_s) for tai_s in (start_s, end_s)]
        by_start, by_end = slopes = np.empty((2, len(start_s), ARC_UNKNOWNS))
        for slope, tai_s, arc in zip(slopes, (start_s, end_s), arcs, strict=True):
            for part, rows, own in self._by_part(arc):
                partials = part.paths.partials(tai_s[rows], own)
                slope[rows] = np.einsum("in,ikn->nk", along[:, rows], partials)
        covariance = np.concatenate([part.covariance for part in self._parts])

        def variance(slope: Floats, arc: Ints) -> Floats:
            return np.abs(np.einsum("ni,nij,nj->n", slope, covariance[arc], slope))

        on_one_arc = variance(by_end - by_start, arcs[0])
        on_two_arcs = variance(by_start, arcs[0]) + variance(by_end, arcs[1])
        return np.sqrt(np.where(arcs[0] == arcs[1], on_one_arc, on_two_arcs))


def position_covariance_m2(
    trajectories: Trajectories, covariance: Floats, tai_s: Floats, arc: Ints
) -> Floats:
    """Of ITRS positions, of shape (n, 3, 3), from the ``covariance`` of each arc's unknowns."""
    partials = trajectories.partials(tai_s, arc).transpose(2, 0, 1)
    return partials @ covariance[arc] @ partials.mT


def arcs_of(orbit: PropagatedOrbit) -> InitialStates:
    """The initial states behind an ``orbit``, for the rest of the package."""
    return orbit._arcs  # noqa: SLF001


def one_arc(orbit: PropagatedOrbit, k: int) -> PropagatedOrbit:
    """An orbit of one of its arcs alone, which no other then overlaps."""
    arc = arcs_of(orbit)[k : k + 1]
    if isinstance(orbit, FittedOrbit):
        return FittedOrbit(orbit.identifiers, arc, orbit._parts[0].covariance[k : k + 1])  # noqa: SLF001
    return PropagatedOrbit(orbit.identifiers, arc)
