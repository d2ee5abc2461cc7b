"""Which tracks of different stations are one object: their rays meet at each shared instant.

Tracks that overlap in time are interpolated to five common instants by Lagrange's cubic, and tested
by the coplanarity condition of ``coplanarity.py``. The assignment is greedy: the pairs that fit
best are joined first, and a pair is left open if a rival fits nearly as well.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from echotetra.comparison.identification.coplanarity import Overlaps, misfits, rough_misfits
from echotetra.comparison.identification.sightings import instants_within
from echotetra.comparison.identification.tracks import SkyTracks
from echotetra.support.arrays import Floats, Ints

_INSTANTS = 5
# A track is extended at each end by half of its duration, and by at most this.
_LONGEST_EXTENSION_S = 1.5
# A pair is left open unless its rivals fit this many times worse.
_CLEAR_LEAD = 3.0
_PLAINLY_DIFFERENT = 10.0
_STATION_PAIRS_TO_CHECK = 6


def pair_tracks(tracks: SkyTracks, orbit: Ints, given_m: Floats) -> Ints:
    """A label for each track, which those of one object share.

    ``orbit`` is each track's, or -1. Named tracks help to orient the stations, and as rivals.
    """
    if np.all(orbit >= 0):
        return np.arange(len(tracks))
    overlaps = _overlaps(tracks, np.arange(len(tracks)))
    first_orbit, second_orbit = orbit[overlaps.first], orbit[overlaps.second]
    both_named = (first_orbit >= 0) & (second_orbit >= 0)
    possible = ~both_named | (first_orbit == second_orbit)
    overlaps, both_named = overlaps[possible], both_named[possible]

    misfit = np.empty(len(overlaps))
    for pairs, baseline_m in _by_stations(tracks, overlaps, given_m):
        misfit[pairs] = misfits(overlaps[pairs], baseline_m)
    misfit[both_named] = 0
    return _grouped(tracks, overlaps[misfit < 1], misfit[misfit < 1])


def stations_saw_different_objects(tracks: SkyTracks, given_m: Floats) -> bool:
    """Whether two stations saw one object at one time, and plainly two at another."""
    overlaps = _overlaps(tracks, np.flatnonzero(tracks.count > 1))
    busiest = islice(_by_stations(tracks, overlaps, given_m), _STATION_PAIRS_TO_CHECK)
    for pairs, baseline_m in busiest:
        misfit = rough_misfits(overlaps[pairs], baseline_m)[1]
        if misfit.min() < 1 and misfit.max() > _PLAINLY_DIFFERENT:
            return True
    return False


def _by_stations(
    tracks: SkyTracks, overlaps: Overlaps, given_m: Floats
) -> Iterator[tuple[Ints, Floats]]:
    """Each pair of stations' overlaps and its baseline, those that have most first."""
    ends = tracks.station[overlaps.first], tracks.station[overlaps.second]
    stations, counts = np.unique(ends, axis=1, return_counts=True)
    for first, second in stations[:, np.argsort(-counts, kind="stable")].T:
        pairs = np.flatnonzero((ends[0] == first) & (ends[1] == second))
        yield pairs, given_m[:, second] - given_m[:, first]


def _overlaps(tracks: SkyTracks, chosen: Ints) -> Overlaps:
    """All pairs of the chosen tracks that different stations saw at the same time."""
    duration_s = np.maximum(tracks.end_s - tracks.start_s, 2e-3)
    extension_s = np.minimum(duration_s / 2, _LONGEST_EXTENSION_S)
    start_s, end_s = tracks.start_s - extension_s, tracks.end_s + extension_s
    one_group = np.zeros(len(chosen), dtype=int)
    later, earlier = (
        chosen[place]
        for place in instants_within(
            one_group, start_s[chosen], one_group, start_s[chosen], end_s[chosen]
        )
    )
    # Tracks that start together have been found in both orders.
    once = (start_s[earlier] < start_s[later]) | (earlier < later)
    kept = once & (tracks.station[earlier] != tracks.station[later])
    in_order = tracks.station[earlier] < tracks.station[later]
    first, second = np.where(in_order, [earlier, later], [later, earlier])[:, kept]

    from_s = np.maximum(start_s[first], start_s[second])
    until_s = np.minimum(end_s[first], end_s[second])
    share_of_overlap = (np.arange(_INSTANTS)[:, None] + 0.5) / _INSTANTS
    return Overlaps.of(tracks, first, second, from_s + (until_s - from_s) * share_of_overlap)


def _grouped(tracks: SkyTracks, pairs: Overlaps, misfit: Floats) -> Ints:
    """Join the best pairs first. No object is in two places, and a close contest is left open."""
    station, start_s, end_s = tracks.station, tracks.start_s, tracks.end_s

    def are_two_objects(a: int, b: int) -> bool:
        at_one_time = start_s[a] <= end_s[b] and start_s[b] <= end_s[a]
        return bool(a != b and station[a] == station[b] and at_one_time)

    ends = list(zip(pairs.first.tolist(), pairs.second.tolist(), strict=True))
    partners = defaultdict(list)
    for pair, (first, second) in enumerate(ends):
        partners[first].append((second, pair))
        partners[second].append((first, pair))

    label, members = np.arange(len(tracks)), [[track] for track in range(len(tracks))]
    beaten = np.zeros(len(pairs), dtype=bool)
    for pair in np.argsort(misfit):
        first, second = ends[pair]
        rivals = [
            rival
            for track, partner in ((first, second), (second, first))
            for other, rival in partners[track]
            if not beaten[rival] and are_two_objects(partner, other)
        ]
        if beaten[pair] or np.any(misfit[rivals] < _CLEAR_LEAD * misfit[pair]):
            continue
        group, joining = members[label[first]], members[label[second]]
        if any(are_two_objects(a, b) for a, b in product(group, joining)):
            continue
        beaten[rivals] = True
        if group is not joining:
            group += joining
            label[joining] = label[first]
    return label
