"""Positions and velocities of thousands of orbits at once, for searching a catalogue."""

from collections.abc import Sequence

import erfa
import numpy as np

from echotetra.earth.constants import DAY_S
from echotetra.earth.orientation import spin_velocity, teme_to_itrs
from echotetra.earth.timescales import tai_minus_utc_s
from echotetra.orbits.base import Orbit
from echotetra.orbits.sgp4 import Sgp4Orbit
from echotetra.support.arrays import Floats

_HALF_STEP_S = 0.05


class BulkOrbits:
    """The orbits as they stand around one instant, which chooses among their element sets."""

    def __init__(self, orbits: Sequence[Orbit], anchor_s: float) -> None:
        from sgp4.api import SatrecArray

        self._orbits, records = orbits, {}
        for k, orbit in enumerate(orbits):
            if isinstance(orbit, Sgp4Orbit):
                records[k] = orbit.record_at(anchor_s)
        self._array, self._sgp4 = SatrecArray(list(records.values())), np.array(list(records), int)
        self._others = [k for k in range(len(orbits)) if k not in records]
        at_s = np.array([anchor_s])
        self.age_days = np.abs([orbit.inner.age_s(at_s)[0] for orbit in orbits]) / DAY_S

    def states(self, tai_s: Floats) -> Floats:
        """Positions and inertial velocities on ITRS axes, of shape (2, 3, times, orbits).

        They are NaN where an orbit does not reach.
        """
        state = np.full((2, 3, len(tai_s), len(self._orbits)), np.nan)
        if len(self._sgp4):
            days, seconds = np.divmod(tai_s - tai_minus_utc_s(tai_s), DAY_S)
            failed, *teme_km = self._array.sgp4(erfa.DJ00 + days, seconds / DAY_S)
            axes = [teme_to_itrs(np.outer(axis, np.ones(len(tai_s))), tai_s) for axis in np.eye(3)]
            turned = np.einsum("jit,kntj->kitn", axes, teme_km, optimize=True)
            state[..., self._sgp4] = np.where(failed.T, np.nan, 1e3 * turned)
        for k in self._others:
            inner, before_s, after_s = (
                self._orbits[k].inner,
                tai_s - _HALF_STEP_S,
                tai_s + _HALF_STEP_S,
            )
            if (own := inner.covers(before_s) & inner.covers(after_s)).any():
                before, after = (inner.xyz_m(t[own], tai_s[own]) for t in (before_s, after_s))
                xyz_m, velocity = (before + after) / 2, (after - before) / (2 * _HALF_STEP_S)
                state[..., k][..., own] = xyz_m, velocity + spin_velocity(xyz_m)
        return state
