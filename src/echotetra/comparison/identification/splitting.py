"""Splitting each station's directions into tracks, by their motion on the sky.

The directions are first strung into chains. A direction that is left over goes to a track that
lacks it, or with another makes the two ends of a streak. Last, the pieces of one track are joined.
"""

import numpy as np

from echotetra.comparison.identification.bends import WIDEST_ARC_RAD
from echotetra.comparison.identification.chains import (
    FASTEST_RAD_S,
    PAUSE_CADENCES,
    chain_labels,
    scatter,
)
from echotetra.comparison.identification.continuation import (
    SAME_PATH_RAD,
    joined_across_gaps,
    joined_where_interleaved,
)
from echotetra.comparison.identification.sightings import (
    UnnamedSightings,
    instants_within,
    least_of_each,
)
from echotetra.comparison.identification.tracks import LONGEST_READOUT_S, SkyTracks
from echotetra.support.arrays import NO_INTS, Bools, Ints, changes, run_bounds, run_numbers
from echotetra.support.vectors import norm

_LONGEST_EXPOSURE_S = 60.0
_CLEAR_LEAD = 10.0


def split_into_tracks(sightings: UnnamedSightings) -> SkyTracks:
    """The tracks. A direction that belongs with no other is a track by itself.

    The sightings are in the order of series and time.
    """
    scatter_rad, jitter_s = scatter(sightings)
    noise_rad = np.maximum(sightings.noise_rad, scatter_rad[sightings.station])
    points = sightings.replace(noise_rad=noise_rad)
    label: Ints = np.arange(len(points))
    stray: Bools = np.zeros(len(points), dtype=bool)
    # An object that flashes now and then is found in the second round, once the crowd is gone.
    # But so are chance alignments of strays, and it takes more directions to rule those out.
    for fewest in (3, 5):
        if len(lone := _lone(label)):
            label[lone] = label.max() + 1 + chain_labels(points[lone], jitter_s, fewest)
            label, stray = _with_strays(points, label, stray)
    start, end = _lone_streaks(points, _lone(label))
    label[end] = label[start]

    tracks = SkyTracks.of(points, label, stray)
    for joined in (joined_where_interleaved, joined_across_gaps, joined_where_interleaved):
        label = joined(tracks)
        if label.max() + 1 < len(tracks):
            tracks = SkyTracks.of(points, label[tracks.of_sighting], stray)
    # A blunder that broke its track has had two pieces to choose from until now.
    if len(_lone(tracks.of_sighting)):
        tracks = SkyTracks.of(points, *_with_strays(points, tracks.of_sighting, stray))
    return tracks


def _lone(label: Ints) -> Ints:
    return np.flatnonzero(np.bincount(label)[label] == 1)


def _with_strays(points: UnnamedSightings, label: Ints, stray: Bools) -> tuple[Ints, Bools]:
    """Give a lone direction to a track that has none in that frame.

    It must lie near that track's path, and far nearer than to any other. Only in the midst of the
    one track in view may it lie anywhere, as a mistyped direction does.
    """
    if not len(lone := _lone(label)):
        return label, stray
    tracks = SkyTracks.of(points, label, stray)
    hosts = np.flatnonzero(tracks.count >= 3)
    reach_s = PAUSE_CADENCES * tracks.cadence_s[hosts]
    guest, host = instants_within(
        points.series[lone],
        points.tai_s[lone],
        tracks.points.series[tracks.first[hosts]],
        tracks.start_s[hosts] - reach_s,
        tracks.end_s[hosts] + reach_s,
    )
    row, track = lone[guest], hosts[host]
    time_s = points.tai_s[row]
    miss_rad = norm(points.ray[:, row] - tracks.rays_at(track, time_s))
    in_the_midst = (tracks.start_s[track] < time_s) & (time_s < tracks.end_s[track])
    only_track = np.bincount(guest)[guest] == 1
    fits = (miss_rad < SAME_PATH_RAD) | (in_the_midst & only_track)
    fits &= ~tracks.has_frame_at(track, time_s)
    nearest = least_of_each(guest, miss_rad)
    least_miss_rad = miss_rad[nearest][np.searchsorted(guest[nearest], guest)]
    contenders = np.bincount(guest, miss_rad <= _CLEAR_LEAD * least_miss_rad)[guest]
    nearest = nearest[fits[nearest] & (contenders[nearest] == 1)]

    label, stray = tracks.of_sighting.copy(), stray.copy()
    label[row[nearest]], stray[row[nearest]] = track[nearest], True
    return label, stray


def _lone_streaks(points: UnnamedSightings, lone: Ints) -> tuple[Ints, Ints]:
    """Both ends of streaks that have no others in line with them.

    They are in two successive frames, which are far closer in time than any others of their kind.
    Starts and ends are matched for the least sum of squared arcs, by linear assignment.
    """
    from scipy.optimize import linear_sum_assignment

    if len(lone) < 2:
        return NO_INTS, NO_INTS
    frame = run_numbers(_frame_starts(points))[lone]
    first, end = run_bounds(changes(frame))
    frames = points[lone[first]]
    step_s = np.where(np.diff(frames.series), np.inf, np.diff(frames.tai_s))
    padded_s = np.pad(step_s, 1, constant_values=np.inf)
    isolated = 2 * step_s < np.minimum(padded_s[:-2], padded_s[2:])
    successive = np.diff(frame[first]) == 1
    starts, ends = [NO_INTS], [NO_INTS]
    for k in np.flatnonzero(successive & isolated & (step_s <= _LONGEST_EXPOSURE_S)):
        early, late = lone[first[k] : end[k]], lone[first[k + 1] : end[k + 1]]
        arc_rad = norm(points.ray[:, early, None] - points.ray[:, None, late])
        i, j = linear_sum_assignment(arc_rad**2)
        possible = arc_rad[i, j] < min(FASTEST_RAD_S * step_s[k], WIDEST_ARC_RAD)
        starts.append(early[i[possible]])
        ends.append(late[j[possible]])
    return np.concatenate(starts), np.concatenate(ends)


def _frame_starts(points: UnnamedSightings) -> Bools:
    """Within a frame, directions are read out too soon after each other to be one satellite's."""
    step_s, arc_rad = np.diff(points.tai_s), norm(np.diff(points.ray))
    starts = changes(points.series)
    starts[1:] |= (step_s > LONGEST_READOUT_S) | (arc_rad < FASTEST_RAD_S * step_s)
    return starts
