"""The odds of each candidate, given that other tracks claim the same orbits.

This matters in a train, whose members share one path and differ in lateness alone.

A satellite is in one place at a time. So a candidate's odds are divided by what the rival tracks
would lose without its orbit, by their best assignment with it and without it (the linear
assignment problem; Crouse 2016, IEEE Transactions on Aerospace and Electronic Systems 52, 1679).
"""

import numpy as np

from echotetra.comparison.identification.catalogue.candidates import OrbitCandidates
from echotetra.comparison.identification.catalogue.lateness import Lateness
from echotetra.comparison.identification.catalogue.strangers import log_odds_of_stranger
from echotetra.comparison.identification.continuation import PAUSE_ENDING_PASS_S
from echotetra.comparison.identification.sightings import (
    instants_within,
)
from echotetra.comparison.identification.tracks import SkyTracks
from echotetra.support.arrays import Floats, Ints, changes, ranges, run_bounds

# Within one pass, a satellite keeps its lateness to within this, and this share of the time.
_SAME_LATENESS_S = 1.0
_LATENESS_DRIFT = 0.01
# Only a track's likeliest orbits are assigned, which bounds the work in a long train.
_MOST_ORBITS = 6


def rival_claims(candidates: OrbitCandidates, tracks: SkyTracks) -> tuple[Ints, Ints]:
    """Each candidate, in order, beside each rival that would put its satellite elsewhere."""
    station = tracks.station[candidates.track]
    claimed = candidates.orbit * (tracks.station.max() + 1) + station
    start_s, end_s = tracks.start_s[candidates.track], tracks.end_s[candidates.track]
    until_s = end_s + PAUSE_ENDING_PASS_S
    later, earlier = instants_within(claimed, start_s, claimed, start_s, until_s)
    pause_s = start_s[later] - end_s[earlier]
    apart_s = np.abs(candidates.late_s[later] - candidates.late_s[earlier])
    clash = (pause_s <= 0) | (apart_s > _SAME_LATENESS_S + _LATENESS_DRIFT * pause_s)
    clash &= candidates.track[earlier] < candidates.track[later]
    claim, rival = np.append(earlier[clash], later[clash]), np.append(later[clash], earlier[clash])
    # A single direction beside a track is likelier a blunder than a second satellite.
    single = tracks.count[candidates.track] == 1
    counts = np.flatnonzero(single[claim] | ~single[rival])
    order = counts[np.argsort(claim[counts], kind="stable")]
    return claim[order], rival[order]


def log_odds_among_rivals(
    candidates: OrbitCandidates, lateness: Lateness, claim: Ints, rival: Ints, by_chance: Floats
) -> Floats:
    """The logarithm of each candidate's odds against its track being an unlisted object.

    The candidates are in the order of their tracks.
    """
    log_odds = candidates.log_path_odds + lateness.log_density
    log_odds -= log_odds_of_stranger(candidates, lateness, claim, rival, by_chance)

    by_odds = np.lexsort((-log_odds, candidates.track))
    rank = np.arange(len(by_odds)) - np.searchsorted(candidates.track, candidates.track)
    log_odds[by_odds[rank >= _MOST_ORBITS]] = -np.inf
    contested = np.isfinite(log_odds[claim]) & (log_odds[rival] > 0)
    claim, rival = claim[contested], rival[contested]

    options, option_log_odds = candidates[log_odds > 0], log_odds[log_odds > 0]
    for first, end in zip(*run_bounds(changes(claim)), strict=True):
        rival_tracks = candidates.track[rival[first:end]]
        orbit = candidates.orbit[claim[first]]
        log_odds[claim[first]] -= _loss_without(orbit, rival_tracks, options, option_log_odds)
    return log_odds


def _loss_without(orbit: int, tracks: Ints, options: OrbitCandidates, log_odds: Floats) -> float:
    """By how much these tracks' best sum of log odds falls if none of them may have an orbit."""
    from scipy.optimize import linear_sum_assignment

    first = np.searchsorted(options.track, tracks)
    option, row = ranges(first, np.searchsorted(options.track, tracks, "right") - first)
    orbits, column = np.unique(options.orbit[option], return_inverse=True)
    # An entry of zero stands for a track that stays unnamed.
    gain = np.zeros((len(tracks), len(orbits)))
    gain[row, column] = log_odds[option]
    with_orbit, without_orbit = (
        float(matrix[linear_sum_assignment(matrix, maximize=True)].sum())
        for matrix in (gain, gain[:, orbits != orbit])
    )
    return with_orbit - without_orbit
