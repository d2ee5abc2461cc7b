"""Positions and velocities of thousands of orbits at once, for searching a catalogue."""

from collections.abc import Sequence

import erfa
import numpy as np

from echotetra.earth.constants import DAY_S
from echotetra.earth.orientation import spin_velocity, teme_to_itrs
from echotetra.earth.timescales import tai_minus_utc_s
from echotetra.orbits.base import ElementSets, Orbit
from echotetra.orbits.sgp4 import Sgp4Orbit, _satrec
from echotetra.support.arrays import Floats

_HALF_STEP_S = 0.05


class BulkOrbits:
    """The orbits as they stand around one instant, which chooses among their element sets."""

    def __init__(self, orbits: Sequence[Orbit], anchor_s: float) -> None:
        from sgp4.api import SatrecArray

        self._orbits, records = orbits, {}
        for k, orbit in enumerate(orbits):
            if isinstance(orbit, Sgp4Orbit):
                records[k] = _satrec(orbit._sets[np.abs(orbit._epochs_s - anchor_s).argmin()])
        self._array, self._sgp4 = SatrecArray(list(records.values())), np.array(list(records), int)
        self._others = [k for k in range(len(orbits)) if k not in records]
        self.age_days = np.concatenate([ages_days(orbit, np.array([anchor_s])) for orbit in orbits])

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


def ages_days(orbit: Orbit, tai_s: Floats) -> Floats:
    """How far the nearest element set's epoch is; NaN for an ephemeris."""
    if not isinstance(orbit, ElementSets):
        return np.full(len(tai_s), np.nan)
    return np.abs(tai_s[:, None] - orbit._epochs_s).min(axis=1) / DAY_S
