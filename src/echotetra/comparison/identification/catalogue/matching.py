"""Deciding which orbit of a catalogue each track belongs to, if any.

``candidates.py`` finds the orbits that fit a track's path, ``lateness.py`` says how likely their
offsets in time are, ``strangers.py`` how likely an unlisted object is to fit as well, and
``rivals.py`` weighs the tracks that claim the same orbits. The decision is taken twice, since the
first names show how good the catalogue and the clocks are.

This is Bayesian data association: a track takes an orbit's name only if the posterior odds of that
orbit exceed 20 to 1 against the runner-up and an unlisted object together.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from echotetra.comparison.identification.catalogue.candidates import (
    OrbitCandidates,
    find_candidates,
)
from echotetra.comparison.identification.catalogue.lateness import Lateness
from echotetra.comparison.identification.catalogue.locating import locate
from echotetra.comparison.identification.catalogue.rivals import (
    log_odds_among_rivals,
    rival_claims,
)
from echotetra.comparison.identification.catalogue.sky import TrackSamples
from echotetra.comparison.identification.catalogue.strangers import chance_density
from echotetra.comparison.identification.sightings import night_numbers
from echotetra.comparison.identification.tracks import SkyTracks
from echotetra.orbits.base import Orbit
from echotetra.support.arrays import Bools, Columns, Floats, Ints, join
from echotetra.support.vectors import norm

# A name must be twenty times likelier than the runner-up and an unlisted object together.
_SURE_LOG_ODDS = np.log(20)
_STATION_ERROR_M = 1.5e3
# If more of a station's tracks than this fit an orbit, its position is not questioned.
_CONVINCING_SHARE = 0.75


@dataclass(frozen=True, eq=False)
class Matches(Columns):
    """For each track, the likeliest orbit and the runner-up along the first axis; -1 for none."""

    orbit: Ints
    late_s: Floats
    cross_rad: Floats
    sure: Bools

    @classmethod
    def none(cls, count: int) -> "Matches":
        """For tracks that match nothing."""
        late_s, cross_rad = np.full((2, 2, count), np.nan)
        return cls(np.full((2, count), -1), late_s, cross_rad, np.zeros(count, dtype=bool))


def match_tracks(
    tracks: SkyTracks, orbits: Sequence[Orbit], given_m: Floats
) -> tuple[Matches, dict[int, Floats]]:
    """Find each track's orbit.

    It also gives the positions of the stations that the catalogue had to locate, by their index.
    """
    candidates, located_m = _candidates_and_places(tracks, orbits, given_m)
    candidates = candidates[np.argsort(candidates.track, kind="stable")]
    claim, rival = rival_claims(candidates, tracks)

    def decide(lateness: Lateness, by_chance: Floats) -> tuple[Ints, Bools]:
        log_odds = log_odds_among_rivals(candidates, lateness, claim, rival, by_chance)
        return _choices(candidates, log_odds, _plausible(candidates, lateness), len(tracks))

    choice, sure = decide(Lateness.assumed(candidates), np.zeros(len(candidates)))
    session = night_numbers(tracks.start_s) * given_m.shape[1] + tracks.station
    choice, sure = decide(
        Lateness.learnt(candidates, session[candidates.track], choice[0, sure]),
        chance_density(candidates, claim, tracks, session, sure),
    )

    for station in list(located_m):
        seen = tracks.station == station
        # A place from which no track can be named is no reason to distrust a given one.
        if np.isfinite(given_m[0, station]) and not sure[seen].any():
            choice[:, seen] = -1
            del located_m[station]

    matches, chosen = Matches.none(len(tracks)), candidates[choice[choice >= 0]]
    matches.orbit[choice >= 0] = chosen.orbit
    matches.late_s[choice >= 0] = chosen.late_s
    matches.cross_rad[choice >= 0] = chosen.cross_rad
    return matches.replace(sure=sure), located_m


def _plausible(candidates: OrbitCandidates, lateness: Lateness) -> Bools:
    """Whether each orbit is likelier than an object from anywhere, whatever other tracks claim."""
    return (candidates.log_path_odds + lateness.log_density > 0) & ~candidates.too_late


def _choices(
    candidates: OrbitCandidates, log_odds: Floats, plausible: Bools, count: int
) -> tuple[Ints, Bools]:
    """Each track's two likeliest candidates, or -1, and whether the first is sure."""
    by_odds = np.lexsort((-log_odds, candidates.track))
    rank = np.arange(len(by_odds)) - np.searchsorted(candidates.track, candidates.track)
    choice, choice_log_odds = np.full((2, count), -1), np.full((2, count), -np.inf)
    place = rank[rank < 2], candidates.track[rank < 2]
    choice[place], choice_log_odds[place] = by_odds[rank < 2], log_odds[by_odds[rank < 2]]

    best, runner_up = choice_log_odds
    possible = best > -_SURE_LOG_ODDS
    possible[possible] = plausible[choice[0, possible]]
    sure = possible & (best - np.logaddexp(0, runner_up) > _SURE_LOG_ODDS)
    return np.where(possible, choice, -1), sure


def _candidates_and_places(
    tracks: SkyTracks, orbits: Sequence[Orbit], given_m: Floats
) -> tuple[OrbitCandidates, dict[int, Floats]]:
    """From the given positions, or from places that the catalogue shows to be better."""
    samples, has_position = TrackSamples.of(tracks), np.isfinite(given_m[0])
    station_m, error_m = given_m.copy(), np.full(len(has_position), _STATION_ERROR_M)
    candidates = find_candidates(samples[has_position[tracks.station]], orbits, station_m, error_m)

    located_m = {}
    for station in np.unique(tracks.station):
        seen, from_here = tracks.station == station, tracks.station[candidates.track] == station
        fitting = _fitting_tracks(candidates[from_here])
        if fitting > _CONVINCING_SHARE * seen.sum():
            continue
        if (place := locate(samples[seen & (tracks.arc_rad > 0)], orbits)) is None:
            continue
        station_m[:, station], error_m[station] = place
        if norm(station_m[:, station] - given_m[:, station]) < 2 * error_m[station]:
            continue
        from_there = find_candidates(samples[seen], orbits, station_m, error_m)
        # A given position yields only to one that fits at least two tracks more.
        if _fitting_tracks(from_there) - fitting >= (2 if has_position[station] else 1):
            located_m[int(station)] = station_m[:, station]
            candidates = join([candidates[~from_here], from_there])
    return candidates, located_m


def _fitting_tracks(candidates: OrbitCandidates) -> int:
    plausible = _plausible(candidates, Lateness.assumed(candidates))
    return len(np.unique(candidates.track[plausible]))
