"""An orbit from a table of positions: SP3, CPF, OEM and the like."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import compress, pairwise
from typing import Self

import numpy as np

from echotetra.earth.timescales import describe_instant
from echotetra.orbits.arcs import Arc, unbroken
from echotetra.orbits.base import Orbit, all_identifiers
from echotetra.orbits.covariances import StateCovariance, interpolated
from echotetra.support.arrays import Bools, Floats, Ints
from echotetra.support.errors import OrbitError, OrbitWarning, warn
from echotetra.support.vectors import norm, unit

# As shares of the chord; the docs' page on orbits gives the reasons.
CHORD_ERRORS = {"SP3": 1e-7, "CPF": 1e-6, "OEM": 1e-5, "Starlink": 1e-5, "given": 1e-5}

# Light time and numerical velocities reach a little beyond an observation.
_MARGIN_S = 0.501
# Errors of interpolation that draw a warning, and that are refused.
_DOUBTFUL_M = 1.0
_USELESS_M = 100.0
_OTHER_SATELLITE_M = 100e3


class Ephemeris(Orbit):
    """Interpolated positions. Where arcs overlap, the one that starts last is used."""

    def __init__(
        self,
        form: str,
        identifiers: Iterable[str],
        identity: str | None,
        arcs: Sequence[Arc],
        chord_error: float | None = None,
        covariances: Sequence[Sequence[StateCovariance]] = (),
    ) -> None:
        super().__init__(identifiers, identity)
        self.kind = f"{form} ephemeris"
        self._form = form
        self._given = arcs
        self._chord_error = CHORD_ERRORS[form] if chord_error is None else chord_error
        self._covariances = covariances  # of each segment that has any

    @classmethod
    def _merged(cls, pieces: Sequence[Self]) -> Self:
        arcs = [arc for piece in pieces for arc in piece._given]
        error = max(piece._chord_error for piece in pieces)
        covariances = [of_segment for piece in pieces for of_segment in piece._covariances]
        first = pieces[0]
        return cls(first._form, all_identifiers(pieces), first._identity, arcs, error, covariances)

    def _typical_instant_s(self) -> float:
        tai_s = self._given[-1].points.tai_s
        return float(tai_s[(len(tai_s) - 1) // 2])

    def _covers(self, tai_s: Floats) -> Bools:
        chosen = self._arc_at(tai_s)
        covered = chosen >= 0
        for k in np.unique(chosen[covered]):
            rows = chosen == k
            covered[rows] = self._arcs[k].samples.interpolate(tai_s[rows])[1] <= _USELESS_M
        return covered

    def _xyz_m(self, tai_s: Floats, anchor_s: Floats) -> Floats:
        return self._interpolate(tai_s, anchor_s)[0]

    def _chord_m(self, start_s: Floats, end_s: Floats, anchor_s: Floats | None = None) -> Floats:
        chord_m = super()._chord_m(start_s, end_s, anchor_s)
        first_s, last_s = self._spans_s
        gaps_s = first_s[1:][first_s[1:] > np.maximum.accumulate(last_s)[:-1]]
        across = np.searchsorted(gaps_s, start_s) != np.searchsorted(gaps_s, end_s)
        if across.any():
            raise OrbitError(
                f"the chord from {describe_instant(start_s[across][0])} crosses a gap or a "
                f"manoeuvre in {self._title}"
            )
        return chord_m

    def _chord_sigma_m(self, start_s: Floats, end_s: Floats) -> Floats:
        ends_m = (self._interpolate(t, (start_s + end_s) / 2)[1] for t in (start_s, end_s))
        orbit_m = self._chord_error * self._travel_m(start_s, end_s)
        if self._covariances:
            # As a prediction ages, its speed's error outgrows the share that the file states.
            middle_s = (start_s + end_s) / 2
            along = unit(self._xyz_m(end_s, middle_s) - self._xyz_m(start_s, middle_s))
            of_velocity = self._state_covariance(middle_s)[:, 3:, 3:]
            of_speed = np.sqrt(np.abs(np.einsum("in,nij,jn->n", along, of_velocity, along)))
            orbit_m = np.fmax(orbit_m, of_speed * np.abs(end_s - start_s))
        return np.hypot(orbit_m, np.hypot(*ends_m))

    def _state_covariance(self, tai_s: Floats) -> Floats:
        covariance, arc = super()._state_covariance(tai_s), self._arc_at(tai_s)
        for given in sorted(self._covariances, key=lambda given: given[0].tai_s):
            # Those of a segment do not hold where a later one takes its place.
            epochs_s = np.array([each.tai_s for each in given])
            given = list(compress(given, self._covers(epochs_s)))
            rows = (arc >= 0) & (arc == self._arc_at(epochs_s[:1]))
            if given and rows.any():
                covariance[rows] = interpolated(given, self._state, tai_s[rows])
        return covariance

    @property
    def _title(self) -> str:
        return f"the {self.kind} of {self._label}"

    @cached_property
    def _arcs(self) -> list[Arc]:
        arcs = unbroken(self._given)
        for earlier, later in pairwise(arcs):
            if (last_s := earlier.span_s[1]) > later.span_s[0]:
                self._compare(earlier, later, min(last_s, later.span_s[1]))
        return arcs

    def _compare(self, earlier: Arc, later: Arc, tai_s: float) -> None:
        """Files of two satellites may bear one made-up identifier."""
        (one_m, one_error_m), (other_m, other_error_m) = (
            arc.interpolate(np.array([tai_s])) for arc in (earlier, later)
        )
        if (apart_m := norm(one_m - other_m)[0]) > _OTHER_SATELLITE_M + one_error_m + other_error_m:
            warn(
                f"two parts of {self._title} are {apart_m / 1e3:.0f} km apart at "
                f"{describe_instant(tai_s)}, and the later is used: are they of one satellite?",
                OrbitWarning,
            )

    @cached_property
    def _spans_s(self) -> Floats:
        """The first and last instant that each arc answers for, of shape (2, arcs)."""
        spans_s = np.array([arc.span_s for arc in self._arcs]).reshape(-1, 2)
        return (spans_s + np.array([-_MARGIN_S, _MARGIN_S])).T

    def _arc_at(self, tai_s: Floats) -> Ints:
        """The arc that holds each instant, or −1."""
        chosen = np.full(len(tai_s), -1)
        first_s, last_s = self._spans_s
        near = (first_s <= tai_s.max(initial=-np.inf)) & (last_s >= tai_s.min(initial=np.inf))
        # An arc's margin yields to its neighbour's own points: there may be a manoeuvre between.
        for inset_s in (0, _MARGIN_S - 1e-6):
            for k in np.flatnonzero(near):
                chosen[(tai_s >= first_s[k] + inset_s) & (tai_s <= last_s[k] - inset_s)] = k
        return chosen

    def _interpolate(self, tai_s: Floats, anchor_s: Floats) -> tuple[Floats, Floats]:
        chosen = self._arc_at(tai_s)
        if np.any(chosen < 0):
            raise self._outside(tai_s[np.argmin(chosen)])
        anchored = self._arc_at(anchor_s)
        first_s, last_s = self._spans_s[:, anchored]
        chosen = np.where(
            (anchored >= 0) & (tai_s >= first_s) & (tai_s <= last_s), anchored, chosen
        )

        xyz_m, error_m = np.empty((3, len(tai_s))), np.empty(len(tai_s))
        for k in np.flatnonzero(np.bincount(chosen)):
            rows = chosen == k
            xyz_m[:, rows], error_m[rows] = self._arcs[k].interpolate(tai_s[rows])
        if (useless := ~(error_m <= _USELESS_M)).any():
            raise OrbitError(
                f"the points of {self._title} are too far apart, too few or too rough to "
                f"interpolate at {describe_instant(tai_s[useless][0])}: use a denser ephemeris"
            )
        if np.any(error_m > _DOUBTFUL_M):
            warn(
                f"{self._title} is coarse: interpolation may be over {_DOUBTFUL_M:g} m off, "
                "which the default chord error allows for",
                OrbitWarning,
            )
        return xyz_m, error_m

    def _outside(self, tai_s: float) -> OrbitError:
        if not self._arcs:
            return OrbitError(f"{self._title} has no two neighbouring points to interpolate")
        first_s, last_s = self._arcs[0].span_s[0], max(arc.span_s[1] for arc in self._arcs)
        instant = describe_instant(tai_s)
        if first_s < tai_s < last_s:
            return OrbitError(f"{instant} lies in a gap or a manoeuvre of {self._title}")
        return OrbitError(
            f"{instant} lies outside {self._title}, which runs from {describe_instant(first_s)} "
            f"to {describe_instant(last_s)}"
        )
