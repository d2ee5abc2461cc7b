"""The SGP4 elements that follow a propagated arc best.

This is a differential correction (Vallado and Crawford 2008, AIAA 2008-6770). The elements x
minimise Σ |r_SGP4(tᵢ; x) − r(tᵢ)|² over positions r along the arc, in the TEME frame. They are
held in equinoctial form, as the revolutions a day, k, h, q, p and λ, and then comes the drag
term B*.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from echotetra.dynamics import equinoctial, kepler
from echotetra.dynamics.empirical import SLOW_TERMS
from echotetra.dynamics.integrator import InitialStates
from echotetra.dynamics.propagation import Trajectories, propagate
from echotetra.earth.constants import DAY_S
from echotetra.earth.orientation import teme_to_itrs
from echotetra.earth.timescales import tai_minus_utc_s
from echotetra.orbits.sgp4 import Sgp4Set, satellite_record
from echotetra.support.arrays import Floats
from echotetra.support.vectors import apply

_SAMPLES = 300
# Drag shows after this many revolutions, on an orbit that comes this low; thrust shows at once.
_REVOLUTIONS_FOR_DRAG = 4
_HIGHEST_DRAG_M = 8400e3
_THRUST_M_S2 = 2e-5
# Over less than this, B* would take up the daily swings that SGP4 lacks, and spoil predictions.
_SPAN_FOR_DRAG_S = 3 * DAY_S
# The steps of the numerical derivatives. Each moves a low satellite by a few metres.
_STEPS = np.array([1e-7, 1e-6, 1e-6, 1e-6, 1e-6, 1e-6, 1e-6])
# Elements from one span keep the count of revolutions over a span this many times as long.
_WIDENING = 8
# A TLE holds its epoch to this.
_EPOCH_STEP_S = 1e-8 * DAY_S
_GOLDEN_RATIO = (1 + np.sqrt(5)) / 2


class Sgp4Fit(NamedTuple):
    """Elements, and how far they are from the arc that they were fitted to."""

    elements: Sgp4Set
    rms_m: float


def fit_sgp4(arc: InitialStates, epoch_s: float) -> Sgp4Fit:
    """Fit elements to one arc.

    A short one is extended by a revolution each way, or it would fix no orbit.
    """
    period_s = float(2 * np.pi / kepler.mean_motion(arc.state)[0])
    if arc.last_s[0] - arc.first_s[0] < 2 * period_s:
        arc = _extended(arc, period_s)
    first_s, last_s = arc.first_s[0], arc.last_s[0]
    target = _Target.of(arc, epoch_s)
    bstar = _bstar_to_hold(arc, period_s)
    values = np.append(target.osculating_values(), bstar or 0.0)

    reach_s = 2 * period_s
    while True:
        start_s, end_s = max(first_s, epoch_s - reach_s), min(last_s, epoch_s + reach_s)
        # Multiples of the golden ratio spread evenly, and cannot fall in with the period.
        tai_s = start_s + (end_s - start_s) * np.sort(np.arange(_SAMPLES) * _GOLDEN_RATIO % 1)
        values, rms_m = target.corrected(values, tai_s, with_bstar=bstar is None)
        if (start_s, end_s) == (first_s, last_s):
            return Sgp4Fit(_element_set(values, target.epoch_utc_s), rms_m)
        reach_s *= _WIDENING


@dataclass(frozen=True)
class _Target:
    """The path that the elements are to follow, and their epoch."""

    trajectories: Trajectories
    epoch_utc_s: float
    epoch_tai_s: float

    @staticmethod
    def of(arc: InitialStates, epoch_s: float) -> "_Target":
        leap_s = float(tai_minus_utc_s(np.array([epoch_s]))[0])
        utc_s = round((epoch_s - leap_s) / _EPOCH_STEP_S) * _EPOCH_STEP_S
        return _Target(propagate(arc), utc_s, utc_s + leap_s)

    def teme_m(self, tai_s: Floats) -> Floats:
        itrs_m = self.trajectories.earth_fixed(tai_s, np.zeros(len(tai_s), dtype=int))[0]
        axes = np.broadcast_to(np.eye(3)[..., None], (3, 3, len(tai_s)))
        return apply(np.array([teme_to_itrs(axis, tai_s) for axis in axes]), itrs_m)

    def osculating_values(self) -> Floats:
        """The first six unknowns, of the ellipse that touches the path at the epoch."""
        before_m, at_m, after_m = self.teme_m(self.epoch_tai_s + np.array([-0.5, 0, 0.5])).T
        state = np.concatenate([at_m, after_m - before_m])[:, None]
        rev_per_day = kepler.mean_motion(state) * DAY_S / (2 * np.pi)
        return np.append(rev_per_day, equinoctial.from_state(state)[1:])

    def corrected(self, start: Floats, tai_s: Floats, with_bstar: bool) -> tuple[Floats, float]:
        """The unknowns that fit the path at these instants, and their rms miss in metres."""
        from scipy.optimize import approx_fprime, least_squares

        wanted_m, elapsed_s = self.teme_m(tai_s), tai_s - self.epoch_tai_s
        step_of_each = np.diag(_STEPS)[:, : 7 if with_bstar else 6]

        def miss_m(steps: Floats) -> Floats:
            elements = _element_set(start + step_of_each @ steps, self.epoch_utc_s)
            return (_sgp4_positions_m(elements, elapsed_s) - wanted_m).ravel()

        solution = least_squares(
            miss_m,
            np.zeros(step_of_each.shape[1]),
            jac=lambda steps: approx_fprime(steps, miss_m, 1.0),
            x_scale="jac",
            method="lm",
        )
        return start + step_of_each @ solution.x, float(np.sqrt(3 * np.mean(solution.fun**2)))


def _bstar_to_hold(arc: InitialStates, period_s: float) -> float | None:
    """The B* that the elements should have, or None if this arc can tell it."""
    span_s = arc.last_s[0] - arc.first_s[0]
    if abs(arc.empirical_acceleration[0, 0]) > _THRUST_M_S2:
        return None
    if span_s <= _REVOLUTIONS_FOR_DRAG * period_s or arc.perigee_m[0] >= _HIGHEST_DRAG_M:
        return 0.0
    if span_s >= _SPAN_FOR_DRAG_S:
        return None
    # A little to spare, so that the longer arc passes the test above.
    longer = _extended(arc, 0.51 * _SPAN_FOR_DRAG_S)
    return fit_sgp4(longer, longer.last_s[0] - 1).elements.bstar


def _extended(arc: InitialStates, reach_s: float) -> InitialStates:
    """The arc to this far on both sides of its middle, with only the steady accelerations."""
    middle_s, steady = (arc.first_s + arc.last_s) / 2, arc.empirical_acceleration.copy()
    steady[SLOW_TERMS] = 0
    return arc.replace(
        first_s=middle_s - reach_s, last_s=middle_s + reach_s, empirical_acceleration=steady
    )


def _sgp4_positions_m(elements: Sgp4Set, elapsed_s: Floats) -> Floats:
    """TEME positions. Where trial elements fail, the Earth's centre turns the search back."""
    record = satellite_record(elements)
    whole_days = np.full(len(elapsed_s), record.jdsatepoch)
    _, position_km, _ = record.sgp4_array(whole_days, record.jdsatepochF + elapsed_s / DAY_S)
    return np.nan_to_num(position_km.T * 1e3)


def _element_set(values: Floats, epoch_utc_s: float) -> Sgp4Set:
    rev_per_day, k, h, q, p, longitude, bstar = values.tolist()
    perigee, node = np.arctan2(h, k), np.arctan2(p, q)
    angles = np.degrees([perigee - node, 2 * np.arctan(np.hypot(p, q)), longitude - perigee, node])
    argp, inc, mean_anomaly, raan = (angles % 360).tolist()
    eccentricity = float(np.hypot(h, k))
    return Sgp4Set(epoch_utc_s, bstar, eccentricity, argp, inc, mean_anomaly, rev_per_day, raan)
