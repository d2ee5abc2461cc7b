"""Which sightings and chords linear equations can judge at all.

This screening comes before the adjustment's own tests. A ray is dropped if it misses its event's
intersection by far more than the median of its station and its track, and an event if its rays
give no range. A chord is dropped if it is short against the errors of its ends, or far out of
scale with the rest.
"""

import numpy as np

from echotetra.reduction.events.chords import EventChords
from echotetra.reduction.events.events import Events
from echotetra.solvers.estimation.blunders import FEWEST_IN_A_TRACK, worst_of
from echotetra.solvers.limits import LARGEST_ERROR_RAD, NEGLIGIBLE_VARIANCE_SHARE
from echotetra.solvers.network.intersection import miss_angles, without_range
from echotetra.support.arrays import (
    NO_INTS,
    Bools,
    Floats,
    Ints,
    largest_by,
    median_by,
    ranges,
    sum_by,
)
from echotetra.support.vectors import norm, unit

# These are rules of thumb. What passes them still meets the adjustment's blunder tests.
# A chord is an outlier if it is out of scale with the others by this share of its length.
_OUTLIER_CHORD_SHARE = 0.1
# An outlier is also this many times the median, so that a poor start does not condemn everything.
_OUTLIER_MEDIANS = 10
# But no start excuses a ray that misses by this much.
_HOPELESS_MISS_RAD = np.radians(45)
# The error e of a chord's ends along their rays may be this share of its length L. What linear
# equations miss, e² / 2L, is then at most an eighth of e.
_LARGEST_RANGE_ERROR_SHARE = 0.25

_LEAST_RANGE_WEIGHT = 1e-30  # a numerical guard, for rays that are exactly parallel


def without_outliers(events: Events, station_m: Floats) -> tuple[Events, Floats, Ints]:
    """The events whose rays meet tolerably in front of the stations, and where they do.

    Last come the numbers of the sightings that went because they give no range.
    """
    parallel = [NO_INTS]
    while len(events):
        satellite_m, miss, parallax = miss_angles(events, station_m)
        seen = events.sightings
        outlying = miss > LARGEST_ERROR_RAD
        if outlying.any():
            # A whole track may miss because its clock is wrong, so it is judged by itself.
            of_track = median_by(seen.track, miss, seen.track.max() + 1)[seen.track]
            of_station = median_by(seen.station, miss, station_m.shape[1])[seen.station]
            is_long = np.bincount(seen.track)[seen.track] >= FEWEST_IN_A_TRACK
            median_miss = np.maximum(of_station, of_track * is_long)
            outlying &= miss > _OUTLIER_MEDIANS * median_miss
            outlying = (outlying | (miss > _HOPELESS_MISS_RAD)) & worst_of(seen.event, miss)
        weak = without_range(events, station_m, satellite_m, parallax)
        narrow = largest_by(seen.event, parallax, len(events)) < LARGEST_ERROR_RAD
        # An event is judged again once its worst ray is gone.
        judged_again = events.any(outlying) & ~narrow
        weak = (weak & ~judged_again)[seen.event]
        if not (outlying.any() or weak.any()):
            return events, satellite_m, np.concatenate(parallel)
        parallel.append(seen.number[weak])
        events = events.select(~(outlying | weak))
    return events, np.zeros((3, 0)), np.concatenate(parallel)


def long_enough(
    events: Events, chords: EventChords, station_m: Floats, satellite_m: Floats
) -> Bools:
    """The chords whose length is nearly linear in their ends' errors."""
    return _is_long(chords, _range_variance(events, chords, station_m, satellite_m)[1])


def _is_long(chords: EventChords, range_m2: Floats) -> Bools:
    return range_m2 < (_LARGEST_RANGE_ERROR_SHARE * chords.length_m) ** 2


def linear_chords(
    events: Events, chords: EventChords, station_m: Floats, satellite_m: Floats
) -> EventChords:
    """Those that are long enough, with errors that cover what linear equations miss.

    The range of a distant satellite is uncertain by kilometres. An error e across a chord of
    length L adds e² / 2L to it, which would bias the scale.
    """
    variance = _range_variance(events, chords, station_m, satellite_m)
    long = _is_long(chords, variance[1])
    chords, (across_m2, range_m2) = chords[long], variance[:, long]
    bias_m = range_m2 / (2 * chords.length_m)
    matters = bias_m**2 > NEGLIGIBLE_VARIANCE_SHARE * (across_m2 + chords.sigma_m**2)
    return chords.replace(sigma_m=np.hypot(chords.sigma_m, bias_m * matters))


def _range_variance(
    events: Events, chords: EventChords, station_m: Floats, satellite_m: Floats
) -> Floats:
    """Of both ends of each chord together: across the rays, and along them.

    With each ray's weight w = 1 / (σ range)² and parallax p, an end has 1 / Σ w and 1 / Σ w p².
    """
    variance = np.zeros((2, len(chords)))
    for end in (chords.start, chords.end) if len(chords) else ():
        rows, chord = ranges(events.bounds[end], np.diff(events.bounds)[end])
        offset_m = satellite_m[:, end[chord]]
        offset_m = offset_m - station_m[:, events.sightings.station[rows]]
        ray = unit(offset_m)
        weight = (events.sightings.sigma_rad[1, rows] * norm(offset_m)) ** -2
        total = sum_by(chord, weight, len(chords))
        mean_ray = unit(sum_by(chord, ray * weight, len(chords)))
        parallax = norm(ray - mean_ray[:, chord])
        range_weight = sum_by(chord, weight * parallax**2, len(chords)) + _LEAST_RANGE_WEIGHT
        variance += 1 / np.array([total, range_weight])
    return variance


def outlying_chords(chords: EventChords, satellite_m: Floats) -> Bools:
    """The chords that are far out of proportion to the others, by where the rays put their ends."""
    if len(chords) < 3:  # of two that disagree, either may be wrong
        return np.zeros(len(chords), dtype=bool)
    ratio = chords.length_m / norm(satellite_m[:, chords.end] - satellite_m[:, chords.start])
    apart = np.abs(ratio / np.median(ratio) - 1)
    return apart > max(_OUTLIER_CHORD_SHARE, _OUTLIER_MEDIANS * np.median(apart))
