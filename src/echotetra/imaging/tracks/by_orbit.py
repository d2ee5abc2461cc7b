"""Which end of a streak came first, from the satellites of a catalogue that could have left it."""

from collections.abc import Sequence

import numpy as np

from echotetra.comparison.orbit_errors import typical_late_s, typical_sideways_m
from echotetra.earth.orientation import orientation_at, spin_velocity
from echotetra.imaging.tracks.marks import SkyStreaks
from echotetra.orbits.base import Orbit
from echotetra.orbits.bulk import BulkOrbits
from echotetra.support.arrays import Bools, Floats, Ints
from echotetra.support.vectors import across, angle_between, cross, norm, unit

# In typical errors of an orbit.
_REACH = 8
_STATION_ERROR_M = 3e3
_CLOCK_ERROR_S = 1.5
_SAME_ELEMENTS_S = 6 * 3600.0


def senses_by_orbit(
    streaks: SkyStreaks, station_m: Floats, fixed: Bools, orbits: Sequence[Orbit]
) -> Ints:
    """+1 or −1 where all the orbits that fit agree, and otherwise 0. ``fixed`` is of the mount."""
    sense, middle_s = np.zeros(len(streaks), int), streaks.opened_s[0] + streaks.length_s / 2
    period = middle_s // _SAME_ELEMENTS_S
    for rows in (np.flatnonzero(period == each) for each in np.unique(period)):
        bulk = BulkOrbits(orbits, float(middle_s[rows].mean()))
        for k in rows:
            sense[k] = _sense(
                streaks[k : k + 1], middle_s[k : k + 1], station_m[:, [k]], fixed[k], bulk
            )
    return sense


def _sense(
    streak: SkyStreaks, tai_s: Floats, station_m: Floats, fixed: bool, bulk: BulkOrbits
) -> int:
    orientation = orientation_at(tai_s)
    first, last = (orientation.gcrs_to_itrs(streak.ray[:, end]) for end in (0, 1))
    middle, length = unit(first + last), float(angle_between(first, last)[0])
    forward = unit(last - first)[:, 0]
    sideways = cross(middle[:, 0], forward)

    xyz_m, velocity = bulk.states(tai_s)[:, :, 0]
    ray, range_m = unit(xyz_m - station_m), norm(xyz_m - station_m)
    # A fixed camera turns with the Earth, and so sees the motion over the ground.
    motion = across(velocity - spin_velocity(xyz_m if fixed else station_m), ray) / range_m
    rate, radius_m = np.maximum(norm(motion), 1e-12), norm(xyz_m)
    late_s = _REACH * typical_late_s(bulk.age_days, radius_m) + _CLOCK_ERROR_S + streak.length_s
    aside = (_REACH * typical_sideways_m(bulk.age_days, radius_m) + _STATION_ERROR_M) / range_m
    off = np.abs(forward @ ray)
    slack = 0.05 + 2 * off + 6 * np.nanmax([0, *streak.along_rad.flat]) / max(length, 1e-12)
    ratio = np.log(max(length, 1e-12) / (rate * streak.length_s))
    fits = (
        (middle[:, 0] @ ray > 0.9)
        & (off < rate * late_s + aside)
        & (np.abs(sideways @ ray) < aside + 0.05 * off)
        & (np.abs(sideways @ motion) < slack * rate)
        & ((np.abs(ratio) if np.all(streak.fault == "") else ratio) < slack)
    )
    senses = np.unique(np.sign(forward @ motion[:, fits]))
    return int(senses[0]) if len(senses) == 1 else 0
