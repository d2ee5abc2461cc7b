"""Starting positions for the adjustment: as given, or from the tetrahedra."""

import numpy as np

from echotetra.reduction.events.chords import ChordSource, EventChords, halves
from echotetra.reduction.events.events import Events
from echotetra.solvers.intersection import miss_angles
from echotetra.solvers.network.determinacy import shared_counts
from echotetra.solvers.network.normal_equations import Distances
from echotetra.solvers.tetrahedron_geometry import require_distant, solve_rays
from echotetra.support.arrays import (
    Bools,
    Floats,
    Ints,
    median_by,
    norm,
    stable_order,
    unit,
)
from echotetra.support.errors import GeometryError

_SAMPLE_PER_STATION = 100
_SMALLEST_STRIDE = 10


def station_pairs(events: Events, stations: int) -> list[tuple[int, int, Ints]]:
    """Each pair of stations with two or more shared events, and their sightings of those."""
    seen = events.sightings
    ends = np.cumsum(np.bincount(seen.station, minlength=stations))
    own = np.split(stable_order(seen.station), ends)
    pairs: list[tuple[int, int, Ints]] = []
    for a, b in np.argwhere(np.triu(shared_counts(events, stations), 1) >= 2):
        _, i, j = np.intersect1d(seen.event[own[a]], seen.event[own[b]], True, True)
        pairs.append(
            (int(a), int(b), np.column_stack([own[a][i], own[b][j]]).ravel().astype(np.int32))
        )
    return pairs


def corners(values: Floats, start: Ints, end: Ints) -> Floats:
    """A pair's sightings as tetrahedra: shape (..., 2 stations, 2 instants, n)."""
    return values[..., 2 * np.array([start, end]) + np.arange(2)[:, None, None]]


def rough_baseline(pair: Events, links: EventChords) -> tuple[Floats, float] | None:
    """The direction and length of a pair's baseline from its stronger tetrahedra; NaN unscaled."""
    start, end = (links.start, links.end) if len(links) else halves(np.zeros(len(pair), int), 64)
    chord_m = links.length_m if len(links) else np.ones(len(start))
    shape = solve_rays(corners(pair.sightings.rays.ray, start, end), chord_m)
    shape = shape[shape.fault == 0]
    if not len(shape):
        return None
    if len(links):
        require_distant(shape)
    strong_m = shape.baseline_m[:, shape.plane_angle_rad >= np.median(shape.plane_angle_rad)]
    length_m = float(np.median(norm(strong_m))) if len(links) else np.nan
    return unit(np.median(unit(strong_m), axis=1)), length_m


def thinned(events: Events, scale: ChordSource) -> Events:
    """Of many events, a sample that keeps every station and given chord; else the same events."""
    seen = events.sightings
    stride = np.bincount(seen.station).min() // _SAMPLE_PER_STATION
    if stride < _SMALLEST_STRIDE:
        return events
    kept = np.arange(len(events)) % stride == 0
    if scale.chords is not None:
        links = scale.links(events)
        kept[links.start] = kept[links.end] = True
    return events.select(kept[seen.event])


def is_good_start(events: Events, scale: ChordSource, rough_m: Floats) -> bool:
    """Whether the rays meet well enough from these positions, and fit the chords, to start from."""
    if not np.isfinite(rough_m).all():
        return False
    events = thinned(events, scale)
    satellite_m, miss, parallax = miss_angles(events, rough_m)
    links = scale.links(events)
    seen, parallax = events.sightings, np.maximum(parallax, 1e-12)
    if np.any(median_by(seen.station, miss / parallax, rough_m.shape[1]) > 0.05):
        return False
    if not len(links):
        return True
    seen_m = norm(satellite_m[:, links.end] - satellite_m[:, links.start])
    # A geostationary satellite's chords can be shorter than the error of its range.
    first = events.bounds[links.start]
    range_m = norm(satellite_m[:, links.start] - rough_m[:, seen.station[first]])
    blur_m = range_m * seen.sigma_rad[1, first] / parallax[first]
    return bool(np.median(np.abs(seen_m - links.length_m) / (0.1 * links.length_m + blur_m)) < 1)


def starting_positions(
    events: Events, scale: ChordSource, distances: Distances, rough_m: Floats, fixed: Bools
) -> Floats:
    """The rough positions if they suit the observations, or else those of the tetrahedra."""
    count = rough_m.shape[1]
    if is_good_start(events, scale, rough_m):
        return rough_m

    # Each baseline asks the stations to lie along its direction and, if it has one, at its length.
    normal, rhs = np.zeros((count, 3, count, 3)), np.zeros((count, 3))
    surveyed = {
        frozenset(ends): length for *ends, length in zip(*distances.columns()[:3], strict=True)
    }
    for a, b, index in station_pairs(events, count):
        pair = events.select(index)
        if (found := rough_baseline(pair, scale.links(pair))) is None:
            continue
        direction, length_m = found[0], surveyed.get(frozenset((a, b)), found[1])
        firmness = 1.0
        if np.isnan(length_m):
            firmness, length_m = 1e-4, np.nan_to_num(norm(rough_m[:, b] - rough_m[:, a])) or 1e6
        weight = np.eye(3) - (1 - firmness) * np.outer(direction, direction)
        normal[[a, b], :, [a, b]] += weight
        normal[[a, b], :, [b, a]] -= weight
        rhs[[b, a]] += np.outer([1, -1], firmness * length_m * direction)

    free, placed_m = np.repeat(~fixed, 3), np.nan_to_num(rough_m).T.ravel()
    matrix = normal.reshape(3 * count, -1)
    # A station with no tetrahedron stays at its rough position, if it has one.
    inertia = 1e-9 * np.repeat(np.isfinite(rough_m[0]), 3)[free]
    block = matrix[np.ix_(free, free)] + np.diag(inertia)
    strengths, modes = np.linalg.eigh(block)
    if strengths.min(initial=1) < 1e-12:
        lost = np.flatnonzero(free)[np.argmax(np.abs(modes[:, 0]))] // 3
        raise GeometryError(
            f"no tetrahedron ties {scale.campaign.stations[lost]} to the network, so it has no "
            "starting position: give a rough one"
        )
    pull = (
        rhs.ravel()[free] - matrix[np.ix_(free, ~free)] @ placed_m[~free] + inertia * placed_m[free]
    )
    placed_m[free] = np.linalg.solve(block, pull)
    return placed_m.reshape(-1, 3).T
