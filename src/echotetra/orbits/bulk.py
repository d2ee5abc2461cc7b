"""Positions and velocities of thousands of orbits at once, for searching a catalogue."""

from collections.abc import Sequence

import erfa
import numpy as np

from echotetra.earth.constants import DAY_S
from echotetra.earth.orientation import spin_velocity, teme_to_itrs
from echotetra.earth.timescales import tai_minus_utc_s
from echotetra.orbits.base import Orbit
from echotetra.orbits.sgp4 import Sgp4Orbit, life_span_s, satellite_record
from echotetra.support.arrays import Floats, Ints, changes, run_bounds
from echotetra.support.errors import OrbitError

_HALF_STEP_S = 0.05
_STEPS_S = (-_HALF_STEP_S, _HALF_STEP_S)


class BulkOrbits:
    """The orbits as they stand around one instant, which chooses among their element sets.

    ``age_days`` is how far each orbit's elements are from that instant; NaN for an ephemeris.
    """

    def __init__(self, orbits: Sequence[Orbit], anchor_s: float) -> None:
        from sgp4.api import SatrecArray

        records = {
            index: orbit.record_at(anchor_s)
            for index, orbit in enumerate(orbits)
            if isinstance(orbit, Sgp4Orbit)
        }
        self._orbits = orbits
        self._records = SatrecArray(list(records.values()))
        self._by_sgp4 = np.array(list(records), dtype=int)
        self._others = [index for index in range(len(orbits)) if index not in records]
        at_s = np.array([anchor_s])
        self.age_days = np.abs([orbit.inner.age_s(at_s)[0] for orbit in orbits]) / DAY_S

    def states(self, tai_s: Floats) -> Floats:
        """Positions and inertial velocities on ITRS axes, of shape (2, 3, times, orbits).

        They are in metres and seconds, and NaN where an orbit does not reach.
        """
        state = np.full((2, 3, len(tai_s), len(self._orbits)), np.nan)
        if len(self._by_sgp4):
            state[..., self._by_sgp4] = self._sgp4_states(tai_s)
        for index in self._others:
            state[..., index] = _by_differences(self._orbits[index], tai_s)
        return state

    def _sgp4_states(self, tai_s: Floats) -> Floats:
        days, seconds = np.divmod(tai_s - tai_minus_utc_s(tai_s), DAY_S)
        failed, *teme_km = self._records.sgp4(erfa.DJ00 + days, seconds / DAY_S)
        teme_axes = [teme_to_itrs(np.outer(axis, np.ones(len(tai_s))), tai_s) for axis in np.eye(3)]
        # k: position or velocity; n: orbit; t: time; j and i: the TEME and the ITRS axis.
        itrs_km = np.einsum("jit,kntj->kitn", teme_axes, teme_km, optimize=True)
        return np.where(failed.T, np.nan, 1e3 * itrs_km)


class ManyOrbits:
    """Orbits that are each asked for their own instants, within one span of TAI seconds.

    Those of a single element set, as in a catalogue, share all the work but SGP4 itself. That
    saves ten seconds in a plan among 3,000.
    """

    def __init__(self, orbits: Sequence[Orbit], first_s: float, last_s: float) -> None:
        self.orbits, self._records = orbits, {}
        self._life_s = np.tile([[-np.inf], [np.inf]], len(orbits))
        for k, orbit in enumerate(orbits):
            if isinstance(orbit, Sgp4Orbit) and len(orbit.sets) == 1:
                self._records[k] = record = satellite_record(orbit.sets[0])
                epoch_s = orbit.inner.typical_instant_s()
                self._life_s[:, k] = life_span_s(record, first_s - epoch_s, last_s - epoch_s)
                self._life_s[:, k] += epoch_s

    def xyz_m(self, which: Ints, tai_s: Floats, anchor_s: Floats) -> Floats:
        """ITRS positions of shape (3, n), for orbits in increasing order; NaN where unknown."""
        days, seconds = np.divmod(tai_s - tai_minus_utc_s(anchor_s), DAY_S)
        whole, fraction = erfa.DJ00 + days, seconds / DAY_S
        failed, teme_km, others = np.ones(len(which), dtype=bool), np.zeros((len(which), 3)), []
        first, end = run_bounds(changes(which))
        for k, rows in zip(which[first].tolist(), map(slice, first, end), strict=True):
            if record := self._records.get(k):
                failed[rows], teme_km[rows], _ = record.sgp4_array(whole[rows], fraction[rows])
            else:
                others.append((self.orbits[k], rows))
        failed |= (tai_s <= self._life_s[0, which]) | (tai_s >= self._life_s[1, which])
        xyz_m = np.where(failed, np.nan, teme_to_itrs(1e3 * teme_km.T, tai_s))
        for orbit, rows in others:
            xyz_m[:, rows] = positions_where_known(orbit, tai_s[rows], anchor_s[rows])
        return xyz_m

    def state(self, which: Ints, tai_s: Floats, anchor_s: Floats) -> tuple[Floats, Floats]:
        """As `xyz_m`, with the Earth-fixed velocities."""
        before, after = (self.xyz_m(which, tai_s + step_s, anchor_s) for step_s in _STEPS_S)
        return (before + after) / 2, (after - before) / (2 * _HALF_STEP_S)


def positions_where_known(orbit: Orbit, tai_s: Floats, anchor_s: Floats | None = None) -> Floats:
    """NaN outside an ephemeris and after decay."""
    xyz_m, anchor_s = np.full((3, len(tai_s)), np.nan), tai_s if anchor_s is None else anchor_s
    if not len(tai_s):
        return xyz_m
    try:
        return orbit.inner.xyz_m(tai_s, anchor_s)
    except OrbitError:
        if (known := orbit.inner.covers(tai_s)).any():
            xyz_m[:, known] = orbit.inner.xyz_m(tai_s[known], anchor_s[known])
        return xyz_m


def _by_differences(orbit: Orbit, tai_s: Floats) -> Floats:
    """One orbit's states, from its positions just before and just after each instant."""
    before, after = (positions_where_known(orbit, tai_s + step_s, tai_s) for step_s in _STEPS_S)
    xyz_m, velocity = (before + after) / 2, (after - before) / (2 * _HALF_STEP_S)
    return np.array([xyz_m, velocity + spin_velocity(xyz_m)])
