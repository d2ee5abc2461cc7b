"""Whether one of a station's tracks continues another after a pause.

An object that moves steadily along a straight line stays on one great circle. For any two of its
directions, the sine of the angle over the time between is a constant over both ranges. So of four
directions a, b, c and d, the rates obey ab · cd = ac · bd, whatever the ranges are.
"""

from typing import NamedTuple

import numpy as np

from echotetra.comparison.identification.sightings import Tracks, components
from echotetra.support.arrays import Floats, Ints, cross, norm, ranges, unit

LONGEST_PAUSE_S = 1800.0
_END_POINTS = 8
_FRAYED_RAD = np.radians(0.3)
# A distant satellite that nearly hovers can gain this much rate in a second, in any direction.
_HOVERING_RAD_S2 = 5e-9


class _Limits(NamedTuple):
    """The least and the most tolerance: of the heading in radians, and of the rate as a share."""

    heading: tuple[float, float]
    rate: tuple[float, float]


_SURELY = _Limits((0.01, 0.25), (0.01, 0.05))
_POSSIBLY = _Limits((0.5, 1.0), (0.4, 0.7))


def turn_rate(rate_rad_s: Floats) -> Floats:
    """The most that gravity turns a satellite's heading on the sky in a second."""
    return np.minimum(4 * rate_rad_s, 0.004) + 2e-4


def joined_across_gaps(tracks: Tracks) -> Ints:
    """A label for each track, the same for those that plainly continue each other."""
    moving = _moving(tracks)
    line_s = (tracks.station * (np.ptp(tracks.points.tai_s) + 2 * LONGEST_PAUSE_S))[moving]
    start_s, end_s = line_s + tracks.start_s[moving], line_s + tracks.end_s[moving]
    low, high = np.searchsorted(start_s, [end_s + 1e-4, end_s + LONGEST_PAUSE_S])
    later, earlier = (moving[k] for k in ranges(low, high - low))
    misfit = _misfit(tracks, earlier, later, _SURELY)
    earlier, later, misfit = earlier[misfit < 1], later[misfit < 1], misfit[misfit < 1]
    successor: dict[int, int] = {}
    taken = set()
    for k in np.lexsort((misfit, tracks.start_s[later] - tracks.end_s[earlier])):
        if earlier[k] not in successor and later[k] not in taken:
            successor[earlier[k]] = later[k]
            taken.add(later[k])
    return components(len(tracks), *np.array(list(successor.items()), dtype=int).reshape(-1, 2).T)


def joined_where_woven(tracks: Tracks) -> Ints:
    """A label for each track, the same for those that take turns along one path.

    Noise with long tails frays a track so. Two objects would be seen in the same frames.
    """
    points, moving, pairs = tracks.points, _moving(tracks), []
    station, start_s, end_s = tracks.station[moving], tracks.start_s[moving], tracks.end_s[moving]
    for k, track in enumerate(moving):
        own = points[tracks.first[track] : tracks.last[track] + 1]
        during = (station == station[k]) & (start_s > start_s[k]) & (start_s < end_s[k])
        for other in moving[during]:
            inner = points[tracks.first[other] : tracks.last[other] + 1]
            inner = inner[inner.tai_s <= end_s[k]]
            expected = unit(np.array([np.interp(inner.tai_s, own.tai_s, x) for x in own.ray]))
            near = np.median(norm(inner.ray - expected)) < _FRAYED_RAD
            if near and not np.isin(inner.tai_s, own.tai_s).any():
                pairs.append((track, other))
    return components(len(tracks), *np.array(pairs, dtype=int).reshape(-1, 2).T)


def shows_several_objects(tracks: Tracks) -> bool:
    """Whether a station saw, with no long pause between, what cannot be one satellite."""
    moving = _moving(tracks)
    earlier, later = moving[:-1], moving[1:]
    pause_s = tracks.start_s[later] - tracks.end_s[earlier]
    close = (tracks.station[earlier] == tracks.station[later]) & (pause_s < LONGEST_PAUSE_S)
    return bool(
        np.any(pause_s[close] <= 0)
        or np.any(_misfit(tracks, earlier[close], later[close], _POSSIBLY) > 1)
    )


def _moving(tracks: Tracks) -> Ints:
    """The tracks of more than one direction, by station and time."""
    moving = np.flatnonzero(tracks.last > tracks.first)
    return moving[np.argsort(tracks.station[moving], kind="stable")]


def _misfit(tracks: Tracks, earlier: Ints, later: Ints, limits: _Limits) -> Floats:
    """The mismatch of heading or rate, over its tolerance."""
    points, b, c = tracks.points, tracks.last[earlier], tracks.first[later]
    a = np.maximum(b - _END_POINTS, tracks.first[earlier])
    d = np.minimum(c + _END_POINTS, tracks.last[later])

    def spin(start: Ints, end: Ints) -> Floats:
        step_s = points.tai_s[end] - points.tai_s[start]
        return cross(points.ray[:, start], points.ray[:, end]) / step_s

    before, after, between = spin(a, b), spin(c, d), (spin(a, c), spin(b, d))
    rate, span_s = np.sqrt(norm(before) * norm(after)), points.tai_s[d] - points.tai_s[a]
    shorter_s = np.minimum(points.tai_s[b] - points.tai_s[a], points.tai_s[d] - points.tai_s[c])
    noise_rad = points.noise_rad[b] + rate * points.time_sigma_s[b]
    slack = 6 * noise_rad / shorter_s + _HOVERING_RAD_S2 * span_s
    turn = turn_rate(rate) * span_s / 2
    pole = unit(between[0] + between[1])
    heading = [
        norm(own - norm(own) * pole) / (norm(own) * np.clip(turn, *limits.heading) + slack)
        for own in (before, after)
    ]
    mismatch = np.abs(np.sqrt(norm(between[0]) * norm(between[1])) - rate)
    return np.max([*heading, mismatch / (rate * np.clip(turn**2, *limits.rate) + slack)], axis=0)
