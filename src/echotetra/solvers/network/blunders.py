"""Which directions and chords are at odds with the rest."""

import numpy as np

from echotetra.reduction.events.chords import EventChords
from echotetra.reduction.events.events import Events
from echotetra.solvers.blunders import standardise, worst_of
from echotetra.solvers.intersection import miss_angles, without_range
from echotetra.solvers.network.problem import Fit, State
from echotetra.solvers.weights import typical_variances
from echotetra.support.arrays import (
    NO_INTS,
    Bools,
    Floats,
    Ints,
    largest_by,
    median_by,
    norm,
    ranges,
    sum_by,
    unit,
)
from echotetra.support.statistics import (
    NEAR_THE_WORST,
    SIGMA_PER_MEDIAN,
    blunder_limit,
)

# Beyond these, an observation is too far off for linearised equations to judge it.
_OUTLIER_RAD = np.radians(1)
_OUTLIER_CHORD_SHARE = 0.1
# The error of a chord's ends along their rays may be this share of its length.
_SHORTEST_CHORD = 0.25
# A track that is this many times further off than its camera's others is of something else.
_GROSS = 10
_FEWEST_IN_A_TRACK = 4


def without_outliers(events: Events, station_m: Floats) -> tuple[Events, Floats, Ints]:
    """The events whose rays meet tolerably in front of the stations, and where they do.

    Last come the numbers of the sightings that went because they give no range.
    """
    parallel = [NO_INTS]
    while len(events):
        satellite_m, miss, parallax = miss_angles(events, station_m)
        seen = events.sightings
        outlying = miss > _OUTLIER_RAD
        if outlying.any():
            outlying &= miss > 10 * median_by(seen.station, miss, station_m.shape[1])[seen.station]
            outlying = (outlying | (miss > np.pi / 4)) & worst_of(seen.event, miss)
        # An event is judged again once its worst ray is gone.
        weak = without_range(events, station_m, satellite_m, parallax)
        narrow = largest_by(seen.event, parallax, len(events)) < _OUTLIER_RAD
        weak = (weak & ((events.sum(outlying * 1.0) == 0) | narrow))[seen.event]
        if not (outlying.any() or weak.any()):
            return events, satellite_m, np.concatenate(parallel)
        parallel.append(seen.number[weak])
        events = events.select(~(outlying | weak))
    return events, np.zeros((3, 0)), np.concatenate(parallel)


def wrong_tracks(events: Events, size: Floats) -> Bools:
    """The sightings of tracks that are mostly far off, given misfits over the typical one."""
    track = _track_numbers(events, events)
    count = np.bincount(track)
    return ((np.bincount(track, size > _GROSS) > count / 2) & (count >= _FEWEST_IN_A_TRACK))[track]


def mostly_rejected(offered: Events, kept: Events) -> tuple[Bools, Ints]:
    """The kept sightings whose track has lost most of its own, and each such track's first one."""
    track, own = _track_numbers(offered, offered), _track_numbers(kept, offered)
    count = np.bincount(track)
    spoilt = (3 * np.bincount(own, minlength=len(count)) < count) & (count >= _FEWEST_IN_A_TRACK)
    return spoilt[own], np.unique(track, return_index=True)[1][spoilt[count > 0]]


def _track_numbers(events: Events, among: Events) -> Ints:
    """One for each station and pass."""
    seen, stations = events.sightings, int(among.sightings.station.max()) + 1
    return events.instants.pass_index[seen.event].astype(np.int64) * stations + seen.station


def usable_chords(events: Events, links: EventChords, state: State) -> Bools:
    usable = long_enough(events, links, state)
    usable[usable] = ~outlying_chords(links[usable], state.satellite_m)
    return usable


def long_enough(events: Events, links: EventChords, state: State) -> Bools:
    """The chords whose length is nearly linear in their ends' errors."""
    return _is_long(links, _range_variance(events, links, state)[1])


def _is_long(links: EventChords, range_m2: Floats) -> Bools:
    return range_m2 < (_SHORTEST_CHORD * links.length_m) ** 2


def linear_chords(events: Events, links: EventChords, state: State) -> EventChords:
    """Those that are long enough, with errors that cover what linear equations miss.

    The range of a distant satellite is uncertain by kilometres. An error e across a chord of
    length L adds e² / 2L to it, which would bias the scale.
    """
    variance = _range_variance(events, links, state)
    long = _is_long(links, variance[1])
    links, (across_m2, range_m2) = links[long], variance[:, long]
    bias_m = range_m2 / (2 * links.length_m)
    matters = bias_m**2 > 0.1 * (across_m2 + links.sigma_m**2)
    return links.replace(sigma_m=np.hypot(links.sigma_m, bias_m * matters))


def _range_variance(events: Events, links: EventChords, state: State) -> Floats:
    """Of both ends of each chord together: across the rays, and along them."""
    variance = np.zeros((2, len(links)))
    for end in (links.start, links.end) if len(links) else ():
        rows, chord = ranges(events.bounds[end], np.diff(events.bounds)[end])
        offset_m = state.satellite_m[:, end[chord]]
        offset_m = offset_m - state.station_m[:, events.sightings.station[rows]]
        ray = unit(offset_m)
        weight = (events.sightings.sigma_rad[1, rows] * norm(offset_m)) ** -2
        total = sum_by(chord, weight, len(links))
        parallax = norm(ray - unit(sum_by(chord, ray * weight, len(links)))[:, chord])
        variance += 1 / np.array([total, sum_by(chord, weight * parallax**2, len(links)) + 1e-30])
    return variance


def outlying_chords(links: EventChords, satellite_m: Floats) -> Bools:
    """The chords that are far out of proportion to the others, by where the rays put their ends."""
    if len(links) < 3:
        return np.zeros(len(links), dtype=bool)
    ratio = links.length_m / norm(satellite_m[:, links.end] - satellite_m[:, links.start])
    apart = np.abs(ratio / np.median(ratio) - 1)
    return apart > max(_OUTLIER_CHORD_SHARE, 10 * np.median(apart))


def worst_blunders(fit: Fit) -> tuple[Bools, Bools]:
    """Baarda's test against a robust scale: the sightings, or the chords, that fail it worst."""
    events, links = fit.events, fit.links
    seen, chord_square = events.sightings, fit.chord_deviate**2
    chi_square, rank = standardise(fit.step.residual, fit.residual_covariance)
    limit = blunder_limit(len(seen) + len(links))
    sighting, link = chi_square > limit, chord_square > limit
    if not (sighting.any() or link.any()):
        return sighting, link

    overall, by_station = typical_variances(seen.station, chi_square, rank)
    sighting &= chi_square > limit * by_station[seen.station]
    if len(links):
        link &= chord_square > limit * max(overall, SIGMA_PER_MEDIAN**2 * np.median(chord_square))
        # A wrong chord strains the directions at its ends, but shows more strongly than they do.
        ends = np.concatenate([links.start, links.end])
        sighting &= chi_square > largest_by(ends, np.tile(chord_square, 2), len(events))[seen.event]

    worst_sighting = chi_square[sighting].max(initial=0)
    worst_link = chord_square[link].max(initial=0)
    if worst_link > worst_sighting:
        link &= worst_of(events.instants.pass_index[links.start], chord_square)
        return np.zeros_like(sighting), link & (chord_square >= NEAR_THE_WORST * worst_link)
    sighting &= worst_of(seen.event, chi_square) & (chi_square >= NEAR_THE_WORST * worst_sighting)
    return sighting, np.zeros_like(link)
