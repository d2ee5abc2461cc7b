"""Which directions and chords are at odds with the rest."""

import numpy as np

from echotetra.reduction.events.chords import EventChords
from echotetra.reduction.events.events import Events
from echotetra.solvers.blunders import standardise, worst_of
from echotetra.solvers.intersection import miss_angles
from echotetra.solvers.weights import typical_variances
from echotetra.support.arrays import Bools, Floats, largest_by, median_by, norm
from echotetra.support.statistics import (
    NEAR_THE_WORST,
    SIGMA_PER_MEDIAN,
    blunder_limit,
)

# Beyond these, an observation is too far off for linearised equations to judge it.
_OUTLIER_RAD = np.radians(1)
_OUTLIER_CHORD_SHARE = 0.1


def without_outliers(events: Events, station_m: Floats) -> tuple[Events, Floats]:
    """The events whose rays meet tolerably in front of the stations, and where they do."""
    while True:
        satellite_m, miss, parallax = miss_angles(events, station_m)
        seen = events.sightings
        outlying = miss > _OUTLIER_RAD
        if outlying.any():
            outlying &= miss > 10 * median_by(seen.station, miss, station_m.shape[1])[seen.station]
            outlying = (outlying | (miss > np.pi / 4)) & worst_of(seen.event, miss)
        # Rays that are parallel within their errors give no range at all.
        outlying |= (events.sum(parallax / seen.sigma_rad[1]) < 5)[seen.event]
        if not outlying.any():
            return events, satellite_m
        events = events.select(~outlying)


def outlying_chords(links: EventChords, satellite_m: Floats) -> Bools:
    """The chords that are far out of proportion to the others, by where the rays put their ends."""
    if len(links) < 3:
        return np.zeros(len(links), dtype=bool)
    ratio = links.length_m / norm(satellite_m[:, links.end] - satellite_m[:, links.start])
    apart = np.abs(ratio / np.median(ratio) - 1)
    return apart > max(_OUTLIER_CHORD_SHARE, 10 * np.median(apart))


def worst_blunders(
    events: Events, links: EventChords, residual: Floats, covariance: Floats, chord_deviate: Floats
) -> tuple[Bools, Bools]:
    """Baarda's test against a robust scale: the sightings, or the chords, that fail it worst."""
    seen, chord_square = events.sightings, chord_deviate**2
    chi_square, rank = standardise(residual, covariance)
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
