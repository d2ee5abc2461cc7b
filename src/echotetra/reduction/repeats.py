"""Directions that are given twice, under two names of their satellite.

Two files of one night may call a satellite by its number and by its name. Counted twice, the same
directions would shrink the errors. Two objects that a camera cannot separate count once as well.
"""

import numpy as np

from echotetra.observation_arrays import SAME_DIRECTION_DEG
from echotetra.reduction.rays import ObservedRays
from echotetra.support.arrays import Bools, Ints, changes, largest_by, run_numbers
from echotetra.support.vectors import norm

# File formats round a time by up to this much.
_SAME_TIME_S = 1e-3


def repeated(rays: ObservedRays, station: Ints, rank: Ints) -> Bools:
    """The rows that a name of a higher rank has too. Each name has a rank of its own."""
    order = np.lexsort((rays.tai_s, station))
    is_new_instant = changes(station[order])
    is_new_instant[1:] |= np.diff(rays.tai_s[order]) > _SAME_TIME_S
    instant = run_numbers(is_new_instant)
    is_shared = np.bincount(instant)[instant] > 1
    order, instant = order[is_shared], instant[is_shared]

    order = order[np.lexsort((rays.ray[0, order], instant))]
    is_new_direction = changes(instant)
    is_new_direction[1:] |= norm(np.diff(rays.ray[:, order])) > np.radians(SAME_DIRECTION_DEG)
    direction = run_numbers(is_new_direction)
    highest = largest_by(direction, rank[order].astype(float), len(order))
    is_repeat = np.zeros(len(station), dtype=bool)
    is_repeat[order] = rank[order] < highest[direction]
    return is_repeat
