"""Tracks: which directions form one, and how widely they scatter about it.

A track is what one camera saw of one pass, in one frame of coordinates and with no long pause. Its
directions share the errors of the plate solution, the air and the clock. Tracks are numbered here,
once, and every direction and normal point carries that number from then on.
"""

import numpy as np

from echotetra.reduction.rays import ObservedRays
from echotetra.support.arrays import Floats, Ints, changes, median_by, ranges, run_numbers
from echotetra.support.statistics import SIGMA_PER_MEDIAN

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


def with_jitter(sigma_rad: Floats, residual_rad: Floats, rate: Floats, station: Ints) -> Floats:
    """Errors along and across the track, enlarged by the jitter that each camera's tags show.

    A jitter j adds (j × rate)² to the variance along the track. Each residual is matched by one j²,
    and the median of those matches half of the residuals, so that strays do not count.
    """
    excess_rad2 = (SIGMA_PER_MEDIAN * residual_rad[0]) ** 2 - sigma_rad[0] ** 2
    matching_s2 = excess_rad2 / np.maximum(rate**2, 1e-20)
    jitter_s2 = np.fmax(median_by(station, matching_s2, int(station.max(initial=0)) + 1), 0)
    return np.array([np.sqrt(sigma_rad[0] ** 2 + jitter_s2[station] * rate**2), sigma_rad[1]])
