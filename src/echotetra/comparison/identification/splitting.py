"""Splitting a station's directions into tracks, by their motion on the sky.

Each direction looks for an earlier and a later one with which it lies on a smooth path, and two
that choose each other are linked. So satellites that share a frame come apart, and a blunder does
not break its track.
"""

from itertools import product

import numpy as np

from echotetra.comparison.identification.continuation import (
    joined_across_gaps,
    joined_where_woven,
    turn_rate,
)
from echotetra.comparison.identification.sightings import Sightings, Tracks, components
from echotetra.support.arrays import (
    NO_INTS,
    Bools,
    Floats,
    Ints,
    changes,
    cross,
    dot,
    in_chunks,
    median_by,
    norm,
    run_bounds,
    run_numbers,
    unit,
)
from echotetra.support.statistics import SIGMA_PER_MEDIAN

# Over a wider arc or a longer time, three directions in a row prove nothing.
_WIDEST_ARC_RAD = np.radians(20)
_LONGEST_SPAN_S = 1800.0
_LARGEST_NOISE_RAD = np.radians(0.1)
_MOST_NEIGHBOURS = 24
_GAP_STEPS = 4.5
_LONGEST_STREAK_S = 60.0
_FASTEST_RAD_S = np.radians(3)


def split_into_tracks(sightings: Sightings) -> Tracks:
    points = sightings.replace(noise_rad=_noise_rad(sightings))
    label = components(len(points), *_links(points))
    label, stray = _with_strays(points, label)
    start, end = _lone_streaks(points, np.flatnonzero(np.bincount(label)[label] == 1))
    label[end] = label[start]
    tracks = Tracks.of(points, label, stray)
    for joined in (joined_where_woven, joined_across_gaps, joined_where_woven):
        if (label := joined(tracks)).max() + 1 < len(tracks):
            tracks = Tracks.of(points, label[tracks.of_sighting], stray)
    return tracks


def _bend(points: Sightings, before: Ints, middle: Ints, after: Ints) -> Floats:
    """How the middle ray misses the steady motion between two others.

    The rows are the miss along and across, the arc of about the shorter step, and the miss over
    the most that a satellite's could be: infinite where the three cannot be compared.
    """
    (a, b, c), time_s = (points.ray[:, k] for k in (before, middle, after)), points.tai_s
    first_s, second_s = time_s[middle] - time_s[before], time_s[after] - time_s[middle]
    span_s, chord = np.maximum(first_s + second_s, 1e-9), c - a
    miss, arc = b - unit(a + chord * (first_s / span_s)), norm(chord)
    along, sideways = dot(miss, unit(chord)), dot(miss, unit(cross(a, c)))
    rate = arc / span_s
    step = np.abs(rate * first_s * second_s / span_s)
    noise, jitter = 6 * points.noise_rad[middle], 6 * points.time_sigma_s[middle] * rate
    # The rate changes as the range does, which is at most some times faster than the direction.
    along_limit = step * (0.1 + 4 * arc + 1e-4 * span_s) + noise + jitter
    cross_limit = step * (0.01 + turn_rate(rate) * span_s / 2) + noise
    rest = np.sqrt(np.maximum(dot(miss, miss) - along**2, 0))
    usable = (first_s > 0) & (second_s > 0) & (span_s < _LONGEST_SPAN_S) & (arc < _WIDEST_ARC_RAD)
    usable &= points.series[before] == points.series[after]
    misfit = np.where(usable, np.hypot(along / along_limit, rest / cross_limit), np.inf)
    return np.array([along, sideways, step, misfit])


def _bend_in_a_row(points: Sightings) -> Floats:
    def bend(row: Ints) -> Floats:
        return _bend(points, np.maximum(row - 1, 0), row, np.minimum(row + 1, len(points) - 1))

    return in_chunks(bend, np.arange(len(points)))


def _noise_rad(points: Sightings) -> Floats:
    """The stated error, or the station's scatter across its tracks if that is larger."""
    along, sideways, step, misfit = _bend_in_a_row(points)
    smooth = np.isfinite(misfit) & (np.hypot(along, sideways) < step / 2 + _LARGEST_NOISE_RAD)
    both = np.flatnonzero(smooth[1:] & smooth[:-1])
    station, count = points.station[both], int(points.station.max()) + 1
    # The difference of two bends is free of the path's own curvature, and has five variances.
    scatter = median_by(station, np.abs(np.diff(sideways)[both]), count) * SIGMA_PER_MEDIAN / 5**0.5
    scatter = np.where(np.bincount(station, minlength=count) >= 5, scatter, 0)
    return np.maximum(points.noise_rad, np.minimum(scatter, _LARGEST_NOISE_RAD)[points.station])


def _neighbours(points: Sightings) -> tuple[Ints, Ints]:
    """The rows before and after each on its path; -1 where it has no such pair."""
    row, smooth = np.arange(len(points)), _bend_in_a_row(points)[3] < 1
    before, after = np.where(smooth, row - 1, -1), np.where(smooth, row + 1, -1)
    frame = run_numbers(changes(points.series, points.tai_s))
    reach = min(2 * int(np.bincount(frame).max()) + 2, _MOST_NEIGHBOURS)
    rest = row[~smooth]
    least = np.full(len(rest), np.inf)
    for back, on in product(range(1, reach + 1), repeat=2):
        early, late = np.maximum(rest - back, 0), np.minimum(rest + on, len(points) - 1)
        along, sideways, step, misfit = _bend(points, early, rest, late)
        miss = np.hypot(along, 3 * sideways)
        # The nearest frames win, and among them the straightest path.
        cost = frame[late] - frame[early] + miss / (miss + step + points.noise_rad[rest])
        better = (misfit < 1) & (cost < least)
        least[better] = cost[better]
        before[rest[better]], after[rest[better]] = early[better], late[better]
    return before, after


def _links(points: Sightings) -> tuple[Ints, Ints]:
    """Pairs of successive directions of one object."""
    before, after = _neighbours(points)
    inner = np.flatnonzero(after >= 0)
    mutual = inner[before[after[inner]] == inner]
    starts, ends = [mutual], [after[mutual]]
    # A track's end has no pair of its own. It goes with the nearest direction that claims it.
    claimed = NO_INTS
    for chosen, claimants in ((after, inner[::-1]), (before, inner)):
        claimants = claimants[(after[chosen[claimants]] < 0) & ~np.isin(chosen[claimants], claimed)]
        claimed, first = np.unique(chosen[claimants], return_index=True)
        starts.append(np.minimum(claimed, claimants[first]))
        ends.append(np.maximum(claimed, claimants[first]))
    start, end = np.concatenate(starts), np.concatenate(ends)

    # Four directions judge a pause better than three, so pauses are left to `joined_across_gaps`.
    step_s = points.tai_s[end] - points.tai_s[start]
    into_s, onward_s = np.zeros((2, len(points)))
    into_s[end], onward_s[start] = step_s, step_s
    beside_s = np.minimum(into_s[start], onward_s[end])
    pause = (beside_s > 0) & (step_s > _GAP_STEPS * np.maximum(into_s[start], onward_s[end]))
    return start[~pause], end[~pause]


def _with_strays(points: Sightings, label: Ints) -> tuple[Ints, Bools]:
    """A lone direction that stands in for a missing one of a track is that track's blunder."""
    size, label = np.bincount(label), label.copy()
    lone, nearest_rad = np.flatnonzero(size[label] == 1), np.full(len(points), np.inf)
    order = np.argsort(label, kind="stable")
    first, end = run_bounds(changes(label[order]))
    for track in np.flatnonzero(size >= 3) if len(lone) else ():
        own = order[first[track] : end[track]]
        time_s, near = points.tai_s[own], lone[points.series[lone] == points.series[own[0]]]
        reach_s = 2.5 * np.median(np.diff(time_s))
        near = near[
            abs(points.tai_s[near] - points.tai_s[own[[0, -1]]].mean())
            < np.ptp(time_s) / 2 + reach_s
        ]
        beside = own[np.minimum(np.searchsorted(time_s, points.tai_s[near]), len(own) - 1)]
        apart_rad = norm(points.ray[:, near] - points.ray[:, beside])
        better = (points.tai_s[beside] != points.tai_s[near]) & (apart_rad < nearest_rad[near])
        nearest_rad[near[better]], label[near[better]] = apart_rad[better], track
    return label, np.isfinite(nearest_rad)


def _lone_streaks(points: Sightings, lone: Ints) -> tuple[Ints, Ints]:
    """Both ends of streaks that have no others in line with them."""
    from scipy.optimize import linear_sum_assignment

    if len(lone) < 2:
        return NO_INTS, NO_INTS
    first, end = run_bounds(changes(points.series[lone], points.tai_s[lone]))
    instant = lone[first]
    step_s = np.where(np.diff(points.series[instant]), np.inf, np.diff(points.tai_s[instant]))
    padded_s = np.r_[np.inf, step_s, np.inf]
    apart = (step_s <= _LONGEST_STREAK_S) & (2 * step_s < np.minimum(padded_s[:-2], padded_s[2:]))
    starts, ends = [NO_INTS], [NO_INTS]
    for k in np.flatnonzero(apart):
        early, late = lone[first[k] : end[k]], lone[first[k + 1] : end[k + 1]]
        arc = norm(points.ray[:, early, None] - points.ray[:, None, late])
        i, j = linear_sum_assignment(arc**2)
        possible = arc[i, j] < min(_FASTEST_RAD_S * step_s[k], _WIDEST_ARC_RAD)
        starts.append(early[i[possible]])
        ends.append(late[j[possible]])
    return np.concatenate(starts), np.concatenate(ends)
