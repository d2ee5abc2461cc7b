"""Numerically propagated arcs behind the `Orbit` interface, with their errors and span.

Errors follow by linear propagation. With Y the derivative of a position by its arc's unknowns,
and P their covariance, the position's covariance is Y P Yᵀ.
"""

from collections.abc import Iterable
from functools import cached_property

import astropy.units as u
import numpy as np
from astropy.time import Time

from echotetra.dynamics.integrator import InitialStates
from echotetra.dynamics.propagation import Trajectories, propagate
from echotetra.earth.timescales import describe_instant, from_tai_s, to_tai_s
from echotetra.orbits.base import Orbit
from echotetra.support.arrays import Bools, Floats, Ints
from echotetra.support.errors import OrbitError
from echotetra.support.vectors import unit


class PropagatedOrbit(Orbit):
    """One or more arcs. Where two overlap, the one that starts last is used.

    Parameters
    ----------
    identifiers
        The satellite's names and numbers.
    arcs
        The arcs' initial states. They are propagated when a position is first asked for.
    """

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

    def _arc_for(self, tai_s: Floats, anchor_s: Floats) -> Ints:
        """The arc for each instant: that of its anchor if it can, so that a chord has one path."""
        arcs, arc, anchor_arc = self._arcs, self._arc_at(tai_s), self._arc_at(anchor_s)
        if (arc < 0).any():
            outside_s = tai_s[arc < 0][0]
            nearest = np.argmin(np.maximum(arcs.first_s - outside_s, outside_s - arcs.last_s))
            raise OrbitError(
                f"{describe_instant(outside_s)} lies outside the {self.kind} of {self._label}, "
                f"whose nearest arc runs from {describe_instant(arcs.first_s[nearest])} to "
                f"{describe_instant(arcs.last_s[nearest])}. To predict beyond that, write it as "
                "a TLE"
            )
        in_anchor_arc = (tai_s >= arcs.first_s[anchor_arc]) & (tai_s <= arcs.last_s[anchor_arc])
        return np.where((anchor_arc >= 0) & in_anchor_arc, anchor_arc, arc)

    def _xyz_m(self, tai_s: Floats, anchor_s: Floats) -> Floats:
        return self._trajectories.earth_fixed(tai_s, self._arc_for(tai_s, anchor_s))[0]

    def _chord_sigma_m(self, start_s: Floats, end_s: Floats) -> Floats:
        return np.zeros(len(start_s))


class FittedOrbit(PropagatedOrbit):
    """An orbit from `fit_orbits`, with the errors that the fit found for it.

    It is valid from a minute before each arc's first direction to a minute after its last, and any
    other time is an `OrbitError`. To predict further, write it as a TLE with `write_orbits`.
    """

    kind = "fitted orbit"

    def __init__(self, identifiers: Iterable[str], arcs: InitialStates, covariance: Floats) -> None:
        order = np.argsort(arcs.first_s)
        super().__init__(identifiers, arcs[order])
        self._covariance = covariance[order]

    @property
    def span(self) -> Time:
        """The start and the end of each arc, of shape (arcs, 2)."""
        return from_tai_s(np.column_stack([self._arcs.first_s, self._arcs.last_s]), "utc")

    def position_covariance(self, time: Time) -> u.Quantity:
        """The covariance of the position on ITRS axes, of shape (..., 3, 3).

        Parameters
        ----------
        time : `~astropy.time.Time`
            Instants within the orbit's `span`, of any shape.
        """
        tai_s = to_tai_s(time).ravel()
        arc = self._arc_for(tai_s, tai_s)
        covariance = position_covariance_m2(self._trajectories, self._covariance, tai_s, arc)
        return covariance.reshape(*time.shape, 3, 3) * u.m**2

    def position_sigma(self, time: Time) -> u.Quantity:
        """The root-mean-square length of the position's error.

        Parameters
        ----------
        time : `~astropy.time.Time`
            Instants within the orbit's `span`, of any shape.
        """
        return np.sqrt(np.trace(self.position_covariance(time), axis1=-2, axis2=-1))

    def _chord_sigma_m(self, start_s: Floats, end_s: Floats) -> Floats:
        middle_s = (start_s + end_s) / 2
        start_arc, end_arc = self._arc_for(start_s, middle_s), self._arc_for(end_s, middle_s)
        paths = self._trajectories
        chord_m = paths.earth_fixed(end_s, end_arc)[0] - paths.earth_fixed(start_s, start_arc)[0]
        # How each end moves along the chord with its arc's unknowns.
        by_start = np.einsum("in,ikn->nk", unit(chord_m), paths.partials(start_s, start_arc))
        by_end = np.einsum("in,ikn->nk", unit(chord_m), paths.partials(end_s, end_arc))

        def variance(slope: Floats, arc: Ints) -> Floats:
            return np.abs(np.einsum("ni,nij,nj->n", slope, self._covariance[arc], slope))

        on_one_arc = variance(by_end - by_start, start_arc)
        on_two_arcs = variance(by_start, start_arc) + variance(by_end, end_arc)
        return np.sqrt(np.where(start_arc == end_arc, on_one_arc, on_two_arcs))


def position_covariance_m2(
    trajectories: Trajectories, covariance: Floats, tai_s: Floats, arc: Ints
) -> Floats:
    """The covariance of ITRS positions in m², of shape (n, 3, 3).

    Parameters
    ----------
    trajectories
        The arcs' paths.
    covariance
        That of each arc's unknowns in SI units, of shape (arcs, ARC_UNKNOWNS, ARC_UNKNOWNS).
    tai_s, arc
        The n instants in TAI seconds from J2000, and the arc of each.
    """
    partials = trajectories.partials(tai_s, arc).transpose(2, 0, 1)
    return partials @ covariance[arc] @ partials.mT


def arcs_of(orbit: PropagatedOrbit) -> InitialStates:
    """The initial states behind an ``orbit``, for the rest of the package."""
    return orbit._arcs  # noqa: SLF001
