"""The circular orbit through two rays.

At a trial radius r, two rays give two points. A circle of that radius turns by √(GM/r³) Δt between
their instants, and the lowest radius at which that is the angle between the points is taken.
"""

import numpy as np

from echotetra.earth.constants import EARTH_GM, EARTH_SPIN
from echotetra.reduction.campaign import SortedDirections
from echotetra.support.arrays import Floats
from echotetra.support.vectors import angle_between, dot, norm, tangent_axes, turn_about_z, unit

# The heights that are tried, from the top of the air to the Moon.
_HEIGHTS_M = np.geomspace(100e3, 400e6, 80)


def at_radius(origin_m: Floats, ray: Floats, radius_m: Floats) -> Floats:
    """Where rays reach a distance from the Earth's centre."""
    along_m = dot(origin_m, ray)
    beyond_m2 = np.maximum(radius_m**2 - dot(origin_m, origin_m), 1e10)
    return origin_m + ray * (np.sqrt(along_m**2 + beyond_m2) - along_m)


def circle_ends(
    early: SortedDirections, late: SortedDirections, station_m: Floats
) -> tuple[Floats, Floats]:
    """Where the lowest circular orbit that gets from one ray to the other in time meets them.

    Both points are on the Earth-fixed axes of the earlier instant.
    """
    duration_s, origin_m = late.rays.tai_s - early.rays.tai_s, station_m[:, None, early.station]

    def ends(radius_m: Floats) -> tuple[Floats, Floats]:
        start_m, end_m = (
            at_radius(origin_m, end.rays.ray[:, None], radius_m) for end in (early, late)
        )
        return start_m, turn_about_z(end_m, -EARTH_SPIN * duration_s)

    radii_m = norm(origin_m) + _HEIGHTS_M[:, None]
    excess = angle_between(*ends(radii_m)) - np.sqrt(EARTH_GM / radii_m**3) * duration_s
    above, each = np.maximum(np.argmax(excess >= 0, axis=0), 1), np.arange(len(early))
    low, high = excess[above - 1, each], excess[above, each]
    share = np.clip(low / np.minimum(low - high, -1e-300), 0, 1)
    radius_m = radii_m[above - 1, each] * (1 - share) + radii_m[above, each] * share
    # One ray alone gives no height. Its arc only waits to be joined to another.
    radius_m = np.where(duration_s > 0, radius_m, norm(origin_m[:, 0]) + 1000e3)
    start_m, end_m = ends(radius_m[None])
    return start_m[:, 0], end_m[:, 0]


def circle_states(early: SortedDirections, late: SortedDirections, station_m: Floats) -> Floats:
    """The inertial state on that circle at the earlier instant and on its axes, as (6, n)."""
    start_m, end_m = circle_ends(early, late, station_m)
    velocity = tangent_axes(unit(start_m), end_m - start_m)[0] * np.sqrt(EARTH_GM / norm(start_m))
    return np.concatenate([start_m, velocity])
