"""A fitted arc carried on beyond its end, a day at a time, with errors that grow.

Each day is an arc of its own, which starts from the last one's final state. It keeps the mean of
the fitted empirical accelerations, and drops their slow changes, which say little of tomorrow.
With J the derivative of its unknowns by the last arc's, its covariance is J P Jᵀ + Q: the time
update of a Kalman filter. Q lets drag, sunlight and the orbit's plane change from day to day.
"""

from functools import cached_property

import numpy as np

from echotetra.dynamics import empirical, kepler
from echotetra.dynamics.forces import to_itrs_matrix
from echotetra.dynamics.integrator import InitialStates
from echotetra.dynamics.propagation import ARC_UNKNOWNS, Trajectories, propagate
from echotetra.earth.constants import DAY_S, EARTH_RADIUS
from echotetra.orbits.covariances import to_earth_fixed
from echotetra.support.arrays import Floats, Ints
from echotetra.support.vectors import norm

MOST_DAYS = 7
# Beyond this, the orbit's curve takes the satellite a kilometre out of its linear errors.
LARGEST_ERROR_M = 100e3
# A day reaches back into the one before, so that a chord across their join lies on one arc.
_OVERLAP_S = 3600.0
_LOWEST_RADIUS_M = EARTH_RADIUS + 120e3  # where a satellite re-enters
# The ocean's tides and the omitted harmonics turn the orbit's plane by about this much a day, as
# measured on Jason-2 and Jason-3.
_DAILY_TILT_M = 3.0
_CHECKS = 49  # of a day's errors: every half hour


class ArcsWithErrors:
    """Arcs in the order of time, with the covariance of each one's unknowns."""

    def __init__(self, arcs: InitialStates, covariance: Floats) -> None:
        self.arcs, self.covariance = arcs, covariance

    @cached_property
    def paths(self) -> Trajectories:
        return propagate(self.arcs)

    def next_day(self) -> "ArcsWithErrors":
        """The day after the last arc."""
        arc, last = self.arcs[-1:], np.array([len(self.arcs) - 1])
        to_itrs = to_earth_fixed(to_itrs_matrix(arc.last_s).transpose(2, 0, 1))
        carried = np.eye(ARC_UNKNOWNS)
        carried[:6] = np.linalg.solve(to_itrs, self.paths.state_partials(arc.last_s, last))[0]
        carried[6:][empirical.SLOW_TERMS] = 0
        day = arc.replace(
            epoch_s=arc.last_s,
            first_s=arc.last_s - _OVERLAP_S,
            last_s=arc.last_s + DAY_S,
            state=self.paths.final_state,
            empirical_acceleration=carried[6:, 6:] @ arc.empirical_acceleration,
        )
        covariance = carried @ self.covariance[-1] @ carried.T
        change = empirical.daily_change_sigma(day.empirical_acceleration[:, 0])
        covariance[6:, 6:] += np.diag(change**2)
        across_m = _DAILY_TILT_M * kepler.orbit_pole(day.state)[:, 0]
        covariance[:6, :6] += np.kron(
            np.diag([1, day.mean_motion[0] ** 2]), np.outer(across_m, across_m)
        )
        return ArcsWithErrors(day, covariance[None])

    def state_covariance(self, tai_s: Floats, arc: Ints) -> Floats:
        """Of ITRS positions and velocities, of shape (n, 6, 6)."""
        partials = self.paths.state_partials(tai_s, arc)
        return partials @ self.covariance[arc] @ partials.mT

    @cached_property
    def usable_until_s(self) -> float:
        """For a predicted day: until its error is too large, or the satellite too low."""
        start_s = self.arcs.epoch_s[0]
        if not (self.arcs.perigee_m[0] > _LOWEST_RADIUS_M and self.arcs.axis_m[0] > 0):
            return start_s
        tai_s, arc = np.linspace(start_s, self.arcs.last_s[0], _CHECKS), np.zeros(_CHECKS, int)
        variance_m2 = np.einsum("nii->n", self.state_covariance(tai_s, arc)[:, :3, :3])
        is_aloft = norm(self.paths.earth_fixed(tai_s, arc)[0]) > _LOWEST_RADIUS_M
        is_usable = np.logical_and.accumulate(is_aloft & (variance_m2 < LARGEST_ERROR_M**2))
        return float(tai_s[is_usable].max(initial=start_s))
