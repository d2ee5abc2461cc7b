"""How exactly each arc's path is found, and how long its known forces can be reused.

Forces that were evaluated a distance δ from the path are wrong by their gradient times δ. Let γ be
the ratio of that gradient to the main field's, and θ the angle that the satellite covers from the
epoch. Within a radian the path is then off by about γ θ² δ. Beyond that it is off by

    γ θ δ             for a shift sideways or at the epoch, which changes the energy for good, and
    γ (1 + θ / 30) δ  for a later shift along the track, whose effects mostly cancel.

The factor 30 is measured, on low, eccentric and 12-hour orbits over one to fourteen days.
"""

from typing import NamedTuple

import numpy as np

from echotetra.dynamics.segments import Segments
from echotetra.support.arrays import Bools, Floats
from echotetra.support.vectors import across, norm, unit

# No path is more exact than the rounding of its forces, which adds up along it.
_ROUNDING_M = 2e-3
_ROUNDING_M_PER_RAD = 2e-4
# γ of the Earth's harmonics, and that of the Moon and the Sun at the Moon's distance.
_HARMONIC_GRADIENT = 1e-4
_TIDAL_GRADIENT = 0.1
_MOON_DISTANCE_M = 384e6
_CANCELLATION = 30
# Beyond this shift, the forces no longer change in proportion to it.
_LARGEST_STALE_SHIFT_M = 100e3


class Tolerances(NamedTuple):
    """Distances in metres, one of each for every arc."""

    path_m: Floats  # the error that the path may have
    sideways_m: Floats  # how far it may shift sideways or at the epoch, with the same forces
    along_track_m: Floats  # and how far along its track

    @staticmethod
    def of(axis_m: Floats, angle_rad: Floats, wanted_m: Floats | float) -> "Tolerances":
        """The tolerances of arcs.

        ``angle_rad`` is θ, from each epoch to the further end.
        """
        rounding_m = _ROUNDING_M + _ROUNDING_M_PER_RAD * angle_rad
        path_m = np.maximum(wanted_m, rounding_m)
        tidal = _TIDAL_GRADIENT * (axis_m / _MOON_DISTANCE_M) ** 3
        within_a_radian = (_HARMONIC_GRADIENT + tidal) * np.minimum(angle_rad, 1) ** 2
        growth = np.array([np.maximum(angle_rad, 1), 1 + angle_rad / _CANCELLATION])
        sensitivity = np.maximum(within_a_radian * growth, path_m / _LARGEST_STALE_SHIFT_M)
        return Tolerances(path_m, *(path_m / sensitivity))

    def is_too_far(self, segments: Segments, shift_m: Floats, velocity: Floats) -> Bools:
        """Whether each segment has shifted so far that its forces are stale."""
        distance_m, arc = norm(shift_m), segments.arc
        # Most shifts are within both limits, whichever way they point.
        if not (too_far := distance_m > np.minimum(self.sideways_m, self.along_track_m)[arc]).any():
            return too_far
        sideways_m = np.where(segments.place, norm(across(shift_m, unit(velocity))), distance_m)
        return (sideways_m > self.sideways_m[arc]) | (distance_m > self.along_track_m[arc])
