"""A satellite's Earth-fixed velocity: from its orbit, or from where it was seen."""

import numpy as np

from echotetra.earth.constants import EARTH_GM, EARTH_RADIUS
from echotetra.earth.orientation import spin_velocity
from echotetra.orbits.base import Orbit
from echotetra.support.arrays import Floats, Ints, changes, dot, run_numbers, sum_by

_HALF_STEP_S = 0.05


def orbit_state(orbit: Orbit, tai_s: Floats, anchor_s: Floats) -> tuple[Floats, Floats]:
    """Position and velocity. Video frames share one piece of arc, which is good to 0.1 mm."""
    starts = changes(np.floor(tai_s / (2 * _HALF_STEP_S)), anchor_s)
    middle_s, anchor_s, piece = tai_s[starts], anchor_s[starts], run_numbers(starts)
    before_s, after_s = middle_s - _HALF_STEP_S, middle_s + _HALF_STEP_S
    before, after = orbit.inner.xyz_m(before_s, anchor_s), orbit.inner.xyz_m(after_s, anchor_s)
    middle, velocity = (before + after) / 2, (after - before) / (after_s - before_s)
    arc = np.array([middle, velocity, acceleration(middle, velocity)])
    (middle, velocity, turning), since_s = arc.take(piece, axis=-1), tai_s - middle_s[piece]
    bend_m = turning * ((since_s**2 - _HALF_STEP_S**2) / 2)
    return middle + velocity * since_s + bend_m, velocity + turning * since_s


def acceleration(xyz_m: Floats, velocity: Floats) -> Floats:
    """Gravity, and the Coriolis and centrifugal terms. Zero where the position is NaN."""
    radius_squared = np.maximum(dot(xyz_m, xyz_m), EARTH_RADIUS**2)
    gravity = xyz_m * (-EARTH_GM / (radius_squared * np.sqrt(radius_squared)))
    total = gravity - spin_velocity(2 * velocity + spin_velocity(xyz_m))
    return np.where(np.isnan(radius_squared), 0.0, total)


def end_velocities(start_m: Floats, chord_m: Floats, duration_s: Floats) -> tuple[Floats, Floats]:
    """The velocities at both ends of a chord, to 1 m/s over two minutes of a low orbit.

    Where the start is NaN, gravity's direction is unknown and both are the mean velocity.
    """
    mean = chord_m / duration_s
    first, last = acceleration(start_m, mean), acceleration(start_m + chord_m, mean)
    sixth = duration_s / 6
    return mean - sixth * (2 * first + last), mean + sixth * (first + 2 * last)


def velocities_along_passes(
    xyz_m: Floats, origin_m: Floats, tai_s: Floats, pass_index: Ints
) -> Floats:
    """Velocities from positions in time order, each from partners in its pass; NaN with none.

    Positions count from ``origin_m``, which may be NaN.
    """
    count = len(tai_s)
    # Partners some seconds away keep the positions' noise out of the velocity.
    clock_s = np.cumsum(
        np.where(np.diff(pass_index, prepend=-1) == 0, np.diff(tai_s, prepend=0), 1e3)
    )
    row = np.arange(count)
    later = np.minimum(
        np.searchsorted(clock_s, clock_s + 10), np.searchsorted(pass_index, pass_index, "right") - 1
    )
    start, end = row[later > row], later[later > row]
    duration_s = tai_s[end] - tai_s[start]
    chord_m = xyz_m[:, end] - xyz_m[:, start]
    ends = end_velocities(origin_m[:, None] + xyz_m[:, start], chord_m, duration_s)
    both, weight = np.concatenate([start, end]), np.tile(duration_s / (100 + duration_s**2), 2)
    with np.errstate(invalid="ignore"):
        return sum_by(both, np.hstack(ends) * weight, count) / sum_by(both, weight, count)
