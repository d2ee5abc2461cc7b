"""The odds that a track which fits an orbit is nonetheless an object that the catalogue lacks.

They count against an object that could be anywhere and move in any way. But a track in a train may
be a stranger: a member that the catalogue lacks or has misplaced, and that fits the path as well as
a listed one. The same holds, more weakly, for all satellites of a constellation, which share a
height and a heading. If such objects have a density p in lateness, the odds are

    1 + p · the odds of the path.
"""

import numpy as np

from echotetra.comparison.identification.catalogue.candidates import OrbitCandidates
from echotetra.comparison.identification.catalogue.lateness import Lateness
from echotetra.comparison.identification.sightings import (
    components,
    least_of_each,
    search_keys,
)
from echotetra.comparison.identification.tracks import SkyTracks
from echotetra.support.arrays import Bools, Floats, Ints, largest_by

# What is guessed of a train before it is seen: half a stranger, and one in ten of its listed
# members missed, which weighs as much as two members.
_GUESSED_STRANGERS = 0.5
_GUESS_WEIGHT = 2
_GUESSED_MISSED = 0.1 * _GUESS_WEIGHT
_ROUNDS = 20
# The rate of chance fits is learnt from tracks that show a motion, if a night has this many.
_FEWEST_TRACKS = 20


def chance_density(
    candidates: OrbitCandidates, claim: Ints, tracks: SkyTracks, session: Ints, named: Bools
) -> Floats:
    """For each candidate, the odds that a track fits an orbit by chance, per second of lateness.

    Chance fits are as common at one lateness as at another, so those that are too late to be
    believed give their rate. It counts by the odds that a track's object is not listed. So a
    catalogue of the wrong date, or a wrong time zone, gives no names at all.

    A session is a station's night. Trains, which ``claim`` marks, do not count.
    """
    moving, session_of_candidate = tracks.count > 2, session[candidates.track]
    count, named_count = np.bincount(session, moving), np.bincount(session, moving & named)
    by_chance = candidates.too_late & moving[candidates.track]
    by_chance[claim] = False
    fits_per_s = np.bincount(
        session_of_candidate, by_chance / (2 * candidates.latest_s), len(count)
    )
    unlisted_odds = (count - named_count + 1) / (named_count + 1)
    density = fits_per_s / np.maximum(count, 1) * unlisted_odds
    return np.where(count >= _FEWEST_TRACKS, density, 0)[session_of_candidate]


def log_odds_of_stranger(
    candidates: OrbitCandidates, lateness: Lateness, claim: Ints, rival: Ints, by_chance: Floats
) -> Floats:
    """The logarithm of the odds that each candidate's track is an unlisted object of any kind.

    A track's train is the rivals for its likeliest orbit. A stranger can pass for a listed member
    only if that one was missed or misplaced, as a share q of them are. So it has the density

        p = strangers / the train's length in seconds · q / (1 − q).

    The strangers and q follow from the odds, and the odds from them (expectation-maximisation).
    That starts from a train of strangers, since a misplaced train has some chance fits.
    """
    count, track = len(candidates), candidates.track
    log_odds = candidates.log_path_odds + lateness.log_density
    ahead_s = candidates.late_s[claim] - candidates.late_s[rival]
    length_s = np.maximum(largest_by(claim, ahead_s, count), 0)
    length_s += np.maximum(largest_by(claim, -ahead_s, count), 0) + 2 * candidates.allowed_late_s
    in_a_train = np.bincount(claim, minlength=count) > 0
    other_orbits = np.bincount(track)[track] - 1
    off_time = np.bincount(track, lateness.on_time)[track] == 0
    off_time |= _in_a_shifted_train(track, lateness, claim, rival)
    likeliest = least_of_each(track, -log_odds)
    likeliest = likeliest[np.searchsorted(track[likeliest], track)]

    odds, path_odds = np.exp(log_odds), np.exp(candidates.log_path_odds)
    probability = np.zeros(count)
    for _ in range(_ROUNDS):
        # Expected counts: strangers among the rivals, and the track's other orbits that none took.
        is_stranger = 1 - np.bincount(track, probability)[track]
        strangers = np.bincount(claim, is_stranger[rival], count) + _GUESSED_STRANGERS
        was_missed = np.maximum(1 - probability - np.bincount(claim, probability[rival], count), 0)
        missed = np.bincount(track, was_missed)[track] - was_missed + _GUESSED_MISSED
        seen = other_orbits + _GUESS_WEIGHT - missed
        # A track or a train that is not on time gets no credit from the members that fit.
        missed_odds = np.where(off_time, np.maximum(missed / seen, 1), missed / seen)
        density = by_chance + np.where(in_a_train, strangers / length_s * missed_odds, 0)
        stranger_odds = (1 + density * path_odds)[likeliest]
        probability = odds / (stranger_odds + np.bincount(track, odds)[track])
    return np.log(stranger_odds)


def _in_a_shifted_train(track: Ints, lateness: Lateness, claim: Ints, rival: Ints) -> Bools:
    """Whether plainly more of a train's candidates share some other lateness than are on time.

    Members manoeuvre alike, so all their elements may be late by about one member's place.
    """
    train = components(track.max(initial=0) + 1, track[claim], track[rival])[track]
    keys, half_width_s = np.sort(search_keys(train, lateness.offset_s)), 2 * lateness.learnt_scale_s

    def count_near(offset_s: Floats) -> Ints:
        low, high = (search_keys(train, offset_s + side * half_width_s) for side in (-1, 1))
        return np.searchsorted(keys, high) - np.searchsorted(keys, low)

    most = largest_by(train, count_near(lateness.offset_s).astype(float), train.max(initial=0) + 1)
    # A count scatters by its square root.
    return count_near(np.zeros(len(track))) < most[train] - np.sqrt(most[train])
