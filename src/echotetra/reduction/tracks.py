"""Tracks: which directions form one.

A track is what one camera saw of one pass, in one frame of coordinates and with no long pause. Its
directions share the errors of the plate solution, the air and the clock. Tracks are numbered here,
once, and every direction and normal point carries that number from then on.
"""

import numpy as np

from echotetra.reduction.rays import ObservedRays
from echotetra.support.arrays import Ints, changes, ranges, run_numbers

# After this long a pause, the telescope has moved on and the air has changed.
LONGEST_PAUSE_S = 600.0


def number_tracks(rays: ObservedRays, station: Ints, pass_index: Ints) -> Ints:
    """The track of each row. Rows are in the order of satellite, station and time."""
    starts = changes(station, pass_index, rays.frame)
    starts[1:] |= np.diff(rays.tai_s) > LONGEST_PAUSE_S
    return run_numbers(starts).astype(np.int32)


def spread_rows(first: Ints, end: Ints, most: int) -> Ints:
    """At most so many rows of each track, spread evenly from its first to its last."""
    count = np.minimum(end - first, most)
    rank, track = ranges(np.zeros_like(count), count)
    return first[track] + rank * (end - first - 1)[track] // np.maximum(count - 1, 1)[track]
