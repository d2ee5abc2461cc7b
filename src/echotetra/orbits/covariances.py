"""Covariances of position and velocity, as an ephemeris tabulates them.

Most of an orbit's error lies along its track, and so turns with the satellite. A covariance is
therefore interpolated on the orbit's own axes (upward, along and across), where it changes slowly.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from echotetra.earth.orientation import spin_velocity
from echotetra.orbits.arcs import CELESTIAL_AXES
from echotetra.support.arrays import Floats
from echotetra.support.vectors import cross, unit

ORBIT_AXES = "RTN"
# An epoch is printed to a millisecond or better.
_ROUNDING_S = 1e-3


class StateCovariance(NamedTuple):
    tai_s: float
    axes: str  # Earth-fixed, celestial, or ORBIT_AXES with inertial velocities
    matrix: Floats  # (6, 6), in metres and seconds


def interpolated(
    given: Sequence[StateCovariance], state_at: Callable[[Floats], Floats], tai_s: Floats
) -> Floats:
    """ITRS covariances of shape (n, 6, 6); NaN before the first that is given and after the last.

    ``state_at`` gives ITRS positions and velocities, of shape (2, 3, n).
    """
    given = sorted(given, key=lambda each: each.tai_s)
    epoch_s, axes, matrix = (np.array(column) for column in zip(*given, strict=True))
    place = np.interp(tai_s, epoch_s, np.arange(len(given)))
    used, slot = np.unique([np.floor(place), np.ceil(place)], return_inverse=True)
    used, slot = used.astype(int), slot.reshape(2, -1)

    from_orbit = to_earth_fixed(_orbit_axes(state_at(epoch_s[used])))
    to_orbit = np.linalg.inv(from_orbit)
    to_orbit[axes[used] == ORBIT_AXES] = np.eye(6)
    for name in CELESTIAL_AXES.keys() & set(axes[used]):
        at_s = epoch_s[used][rows := axes[used] == name]
        turned = [CELESTIAL_AXES[name](np.outer(k, np.ones(len(at_s))), at_s) for k in np.eye(3)]
        to_orbit[rows] = to_orbit[rows] @ to_earth_fixed(np.transpose(turned))
    before, after = (to_orbit @ matrix[used] @ to_orbit.mT)[slot]

    from_orbit = to_earth_fixed(_orbit_axes(state_at(tai_s)))
    covariance = (
        from_orbit @ (before + (place % 1)[:, None, None] * (after - before)) @ from_orbit.mT
    )
    covariance[np.abs(tai_s - np.clip(tai_s, epoch_s[0], epoch_s[-1])) > _ROUNDING_S] = np.nan
    return covariance


def to_earth_fixed(rotation: Floats) -> Floats:
    """The matrices, (n, 6, 6), that take a small change of an inertial state to the ITRS.

    ``rotation``, of shape (n, 3, 3), turns its axes into those of the ITRS.
    """
    matrix = np.zeros((len(rotation), 6, 6))
    matrix[:, :3, :3] = matrix[:, 3:, 3:] = rotation
    matrix[:, 3:, :3] = -spin_velocity(np.eye(3)) @ rotation
    return matrix


def _orbit_axes(state: Floats) -> Floats:
    """Upward, along and across, as the columns of matrices of shape (n, 3, 3)."""
    upward, pole = unit(state[0]), unit(cross(state[0], state[1] + spin_velocity(state[0])))
    return np.transpose([upward, cross(pole, upward), pole])
