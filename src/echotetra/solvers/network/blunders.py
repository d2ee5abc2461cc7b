"""Which directions and chords are at odds with the rest."""

import numpy as np

from echotetra.reduction.events.chords import Links
from echotetra.reduction.events.events import Events
from echotetra.solvers.network.start import miss_angles
from echotetra.support.arrays import Bools, Floats, Ints, largest_by, median_by, norm
from echotetra.support.statistics import (
    NEAR_THE_WORST,
    SIGMA_PER_MEDIAN,
    blunder_limit,
    chi_square_median,
)

# Beyond these, an observation is too far off for linearised equations to judge it.
_WILD_RAD = np.radians(1)
_WILD_CHORD_SHARE = 0.1
# A residual with less redundancy than this says nothing about its direction.
UNCHECKED = 1e-3
# With fewer sightings, one blunder moves its station enough to spoil all their residuals.
_FEWEST_FOR_OWN_SCALE = 10


def without_wild(events: Events, station_m: Floats) -> tuple[Events, Floats]:
    """The events whose rays meet tolerably in front of the stations, and where they do."""
    while True:
        satellite_m, miss, parallax = miss_angles(events, station_m)
        seen = events.sightings
        wild = miss > _WILD_RAD
        if wild.any():
            wild &= miss > 10 * median_by(seen.station, miss, station_m.shape[1])[seen.station]
            wild = (wild | (miss > np.pi / 4)) & _worst_of(seen.event, miss)
        # Rays that are parallel within their errors give no range at all.
        wild |= (events.sum(parallax / seen.sigma_rad[1]) < 5)[seen.event]
        if not wild.any():
            return events, satellite_m
        events = events.select(~wild)


def wild_chords(links: Links, satellite_m: Floats) -> Bools:
    """The chords that are far out of proportion to the others, by where the rays put their ends."""
    if len(links) < 3:
        return np.zeros(len(links), dtype=bool)
    ratio = links.length_m / norm(satellite_m[:, links.end] - satellite_m[:, links.start])
    apart = np.abs(ratio / np.median(ratio) - 1)
    return apart > max(_WILD_CHORD_SHARE, 10 * np.median(apart))


def standardise(residual: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The χ² of pairs of residuals, and how many of each pair the other observations check."""
    a, b, d = covariance[0, 0] + UNCHECKED, covariance[0, 1], covariance[1, 1] + UNCHECKED
    determinant, (along, cross) = a * d - b * b, residual
    chi_square = (d * along**2 - 2 * b * along * cross + a * cross**2) / determinant
    return chi_square, 2 - UNCHECKED * (a + d) / determinant


def worst_blunders(
    events: Events, links: Links, residual: Floats, covariance: Floats, chord_deviate: Floats
) -> tuple[Bools, Bools]:
    """Baarda's test against a robust scale: the sightings, or the chords, that fail it worst."""
    seen, chord_square = events.sightings, chord_deviate**2
    chi_square, rank = standardise(residual, covariance)
    limit = blunder_limit(len(seen) + len(links))
    sighting, link = chi_square > limit, chord_square > limit
    if not (sighting.any() or link.any()):
        return sighting, link

    overall, by_station = _typical_variances(seen.station, chi_square, rank)
    sighting &= chi_square > limit * by_station[seen.station]
    if len(links):
        link &= chord_square > limit * max(overall, SIGMA_PER_MEDIAN**2 * np.median(chord_square))
        # A wrong chord strains the directions at its ends, but shows more strongly than they do.
        ends = np.concatenate([links.start, links.end])
        sighting &= chi_square > largest_by(ends, np.tile(chord_square, 2), len(events))[seen.event]

    worst_sighting = chi_square[sighting].max(initial=0)
    worst_link = chord_square[link].max(initial=0)
    if worst_link > worst_sighting:
        link &= _worst_of(events.instants.passage[links.start], chord_square)
        return np.zeros_like(sighting), link & (chord_square >= NEAR_THE_WORST * worst_link)
    sighting &= _worst_of(seen.event, chi_square) & (chi_square >= NEAR_THE_WORST * worst_sighting)
    return sighting, np.zeros_like(link)


def _typical_variances(station: Ints, chi_square: Floats, rank: Floats) -> tuple[float, Floats]:
    """How far the stated variances fall short, for all stations and for each; at least 1.

    Medians stand firm against blunders, and spare a camera whose errors were understated.
    """
    checked, count = rank > 0.5, int(station.max()) + 1
    station, typical = station[checked], chi_square[checked] / chi_square_median(rank[checked])
    overall = max(float(np.median(typical)), 1) if len(typical) else 1
    # A station's own median counts only as far as it exceeds what chance allows.
    sizes = np.bincount(station, minlength=count)
    own = median_by(station, typical, count) / (1 + 3 / np.sqrt(np.maximum(sizes, 1)))
    return overall, np.where(sizes >= _FEWEST_FOR_OWN_SCALE, np.maximum(own, overall), overall)


def _worst_of(group: Ints, size: Floats) -> Bools:
    return size >= largest_by(group, size, int(group.max(initial=0)) + 1)[group]
