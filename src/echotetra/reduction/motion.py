"""A satellite's Earth-fixed velocity: from its orbit, or from where it was seen.

An orbit gives it by central differences. Observed positions give it by the mean velocity along a
chord, corrected to the chord's ends for gravity and for the Coriolis and centrifugal accelerations.
"""

import numpy as np

from echotetra.earth.constants import EARTH_GM, EARTH_RADIUS
from echotetra.earth.orientation import spin_velocity
from echotetra.orbits.base import Orbit
from echotetra.support.arrays import Floats, Ints, changes, run_bounds, run_numbers, sum_by
from echotetra.support.vectors import dot

_HALF_STEP_S = 0.05
# Over a chord this long, the positions' noise and the path's curvature spoil a velocity alike.
_BEST_CHORD_S = 10.0


def orbit_state(orbit: Orbit, tai_s: Floats, anchor_s: Floats) -> tuple[Floats, Floats]:
    """ITRS positions in metres and velocities in metres a second, by central differences.

    The video frames of a tenth of a second share one parabola, which is good to 0.1 mm.

    For each time, ``anchor_s`` is the instant that chooses among the orbit's pieces.
    """
    starts = changes(np.floor(tai_s / (2 * _HALF_STEP_S)), anchor_s)
    middle_s, anchor_s = tai_s[starts], anchor_s[starts]
    before_s, after_s = middle_s - _HALF_STEP_S, middle_s + _HALF_STEP_S
    before, after = orbit.inner.xyz_m(before_s, anchor_s), orbit.inner.xyz_m(after_s, anchor_s)
    midpoint_m, velocity = (before + after) / 2, (after - before) / (after_s - before_s)
    parabolas = np.array([midpoint_m, velocity, acceleration(midpoint_m, velocity)])

    parabola = run_numbers(starts)
    midpoint_m, velocity, acceleration_m_s2 = parabolas.take(parabola, axis=-1)
    since_s = tai_s - middle_s[parabola]
    off_the_chord_m = acceleration_m_s2 * ((since_s**2 - _HALF_STEP_S**2) / 2)
    return midpoint_m + velocity * since_s + off_the_chord_m, velocity + acceleration_m_s2 * since_s


def acceleration(xyz_m: Floats, velocity: Floats) -> Floats:
    """A point mass's gravity in the turning frame: −GM r / r³ − 2 ω × v − ω × (ω × r), in m/s².

    It is zero where the position is NaN.
    """
    radius_squared = np.maximum(dot(xyz_m, xyz_m), EARTH_RADIUS**2)
    gravity = xyz_m * (-EARTH_GM / (radius_squared * np.sqrt(radius_squared)))
    total = gravity - spin_velocity(2 * velocity + spin_velocity(xyz_m))
    return np.where(np.isnan(radius_squared), 0.0, total)


def end_velocities(start_m: Floats, chord_m: Floats, duration_s: Floats) -> tuple[Floats, Floats]:
    """The velocities at both ends of a chord, to 1 m/s over two minutes of a low orbit.

    The acceleration is taken to change steadily from a₁ to a₂. Over a time T, the velocities are
    then the mean velocity − T (2 a₁ + a₂) / 6, and the mean velocity + T (a₁ + 2 a₂) / 6.

    Where the start is NaN, gravity's direction is unknown and both are the mean.
    """
    mean = chord_m / duration_s
    first, last = acceleration(start_m, mean), acceleration(start_m + chord_m, mean)
    sixth_s = duration_s / 6
    return mean - sixth_s * (2 * first + last), mean + sixth_s * (first + 2 * last)


def velocities_along_passes(
    xyz_m: Floats, origin_m: Floats, tai_s: Floats, pass_index: Ints
) -> Floats:
    """Velocities in metres a second, from chords within each pass; NaN for a pass of one position.

    The positions count from ``origin_m``, which may be NaN, and are in the order of pass and time.
    """
    count, row = len(tai_s), np.arange(len(tai_s))
    same_pass = np.diff(pass_index, prepend=-1) == 0
    running_s = np.cumsum(np.where(same_pass, np.diff(tai_s, prepend=0), 0))
    last_of_pass = run_bounds(~same_pass)[1][run_numbers(~same_pass)] - 1
    partner = np.minimum(np.searchsorted(running_s, running_s + _BEST_CHORD_S), last_of_pass)
    start, end = row[partner > row], partner[partner > row]

    start_m = xyz_m.take(start, axis=1)
    duration_s, chord_m = tai_s[end] - tai_s[start], xyz_m.take(end, axis=1) - start_m
    velocities = np.hstack(end_velocities(origin_m[:, None] + start_m, chord_m, duration_s))
    # A position may end several chords. Their weight is largest at the best length.
    weight = np.tile(duration_s / (_BEST_CHORD_S**2 + duration_s**2), 2)
    position = np.concatenate([start, end])
    with np.errstate(invalid="ignore"):
        return sum_by(position, velocities * weight, count) / sum_by(position, weight, count)
