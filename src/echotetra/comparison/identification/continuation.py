"""Whether two of a station's tracks are pieces of one.

An object that moves steadily along a straight line stays on one great circle. For any two of its
directions, the sine of the angle over the time between is a constant over both ranges. So of four
directions a, b, c and d, the rates obey ab · cd = ac · bd, whatever the ranges are. That tests
whether a track that starts with c and d continues one that ended with a and b.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from echotetra.comparison.identification.sightings import components, instants_within
from echotetra.comparison.identification.tracks import SkyTracks
from echotetra.support.arrays import Floats, Ints, in_chunks
from echotetra.support.vectors import cross, norm, unit

# After a longer pause, it counts as another pass.
PAUSE_ENDING_PASS_S = 1800.0
# Even a poor measurement of an object lies this near its path.
SAME_PATH_RAD = np.radians(0.3)
# The points over which the motion at a track's end is taken.
_END_POINTS = 8
_NOISE_SIGMAS = 6
# A distant satellite that nearly hovers can gain this much rate in a second, in any direction.
_HOVERING_RAD_S2 = 5e-9


class _PauseLimits(NamedTuple):
    """Each for the shortest pause and for the longest."""

    heading_rad: tuple[float, float]
    share_of_rate: tuple[float, float]


_SURELY_ONE_OBJECT = _PauseLimits(heading_rad=(0.01, 0.25), share_of_rate=(0.01, 0.05))
_POSSIBLY_ONE_OBJECT = _PauseLimits(heading_rad=(0.5, 1.0), share_of_rate=(0.4, 0.7))


def turn_rate(rate_rad_s: Floats) -> Floats:
    """The most that gravity turns a satellite's heading on the sky, in radians a second."""
    return np.minimum(4 * rate_rad_s, 0.004) + 2e-4


def joined_across_gaps(tracks: SkyTracks) -> Ints:
    """A label for each track, the same for those that plainly continue each other."""
    just_after_s = np.nextafter(tracks.end_s, np.inf)
    earlier, later = _starting_within(tracks, just_after_s, tracks.end_s + PAUSE_ENDING_PASS_S)
    misfit = in_chunks(partial(_misfit, tracks, tolerances=_SURELY_ONE_OBJECT), earlier, later)
    earlier, later, misfit = earlier[misfit < 1], later[misfit < 1], misfit[misfit < 1]

    # The shortest pauses are bridged first, and each end of a track only once.
    has_successor, has_predecessor = np.zeros((2, len(tracks)), dtype=bool)
    bridged = []
    for k in np.lexsort((misfit, tracks.start_s[later] - tracks.end_s[earlier])):
        if not (has_successor[earlier[k]] or has_predecessor[later[k]]):
            has_successor[earlier[k]] = has_predecessor[later[k]] = True
            bridged.append(k)
    return components(len(tracks), earlier[bridged], later[bridged])


def joined_where_interleaved(tracks: SkyTracks) -> Ints:
    """A label for each track, the same for those that take turns along one path.

    Noise with long tails frays a track so. Two objects would be seen in the same frames.
    """
    outer, inner = _starting_within(tracks, np.nextafter(tracks.start_s, np.inf), tracks.end_s)
    shared_count = tracks.point_after(inner, tracks.end_s[outer]) - tracks.first[inner]
    share = (np.arange(_END_POINTS)[:, None] + 0.5) / _END_POINTS
    sampled = tracks.points[tracks.first[inner] + (share * shared_count).astype(int)]
    miss_rad = norm(sampled.ray - tracks.rays_at(outer, sampled.tai_s))
    in_same_frames = tracks.has_frame_at(outer, sampled.tai_s).any(axis=0)
    one_object = (np.median(miss_rad, axis=0) < SAME_PATH_RAD) & ~in_same_frames
    return components(len(tracks), outer[one_object], inner[one_object])


def shows_several_objects(tracks: SkyTracks) -> bool:
    """Whether a station saw, with no long pause between, what cannot be one satellite."""
    moving = np.flatnonzero(tracks.count > 1)
    moving = moving[np.argsort(tracks.station[moving], kind="stable")]
    earlier, later = moving[:-1], moving[1:]
    pause_s = tracks.start_s[later] - tracks.end_s[earlier]
    close = (tracks.station[earlier] == tracks.station[later]) & (pause_s < PAUSE_ENDING_PASS_S)
    if np.any(pause_s[close] <= 0):
        return True
    return bool(np.any(_misfit(tracks, earlier[close], later[close], _POSSIBLY_ONE_OBJECT) > 1))


def _starting_within(tracks: SkyTracks, from_s: Floats, until_s: Floats) -> tuple[Ints, Ints]:
    """Pairs of a track and another of its station that starts within its span, if both move."""
    moving = np.flatnonzero(tracks.count > 1)
    station = tracks.station[moving]
    other, track = instants_within(
        station, tracks.start_s[moving], station, from_s[moving], until_s[moving]
    )
    return moving[track], moving[other]


def _misfit(tracks: SkyTracks, earlier: Ints, later: Ints, tolerances: _PauseLimits) -> Floats:
    """The mismatch of heading or of rate, over its tolerance."""
    points, time_s = tracks.points, tracks.points.tai_s
    b, c = tracks.last[earlier], tracks.first[later]
    a = np.maximum(b - _END_POINTS, tracks.first[earlier])
    d = np.minimum(c + _END_POINTS, tracks.last[later])

    def angular_velocity(start: Ints, end: Ints) -> Floats:
        step_s = np.maximum(time_s[end] - time_s[start], 1e-9)
        return cross(points.ray[:, start], points.ray[:, end]) / step_s

    ab, cd, ac, bd = (angular_velocity(*ends) for ends in ((a, b), (c, d), (a, c), (b, d)))
    rate, span_s = np.sqrt(norm(ab) * norm(cd)), time_s[d] - time_s[a]
    shorter_s = np.maximum(np.minimum(time_s[b] - time_s[a], time_s[d] - time_s[c]), 1e-9)
    noise_rad = points.noise_rad[b] + rate * points.time_sigma_s[b]
    rate_slack = _NOISE_SIGMAS * noise_rad / shorter_s + _HOVERING_RAD_S2 * span_s
    turn_rad = turn_rate(rate) * span_s / 2

    rate_tolerance = rate * np.clip(turn_rad**2, *tolerances.share_of_rate) + rate_slack
    # The test of rate is √(ab · cd) = √(ac · bd). That of heading is that both ends share a pole.
    misfit = np.abs(np.sqrt(norm(ac) * norm(bd)) - rate) / rate_tolerance
    pole = unit(ac + bd)
    for at_end in (ab, cd):
        heading_tolerance = norm(at_end) * np.clip(turn_rad, *tolerances.heading_rad) + rate_slack
        off_heading = norm(at_end - norm(at_end) * pole)
        misfit = np.maximum(misfit, off_heading / heading_tolerance)
    return misfit
