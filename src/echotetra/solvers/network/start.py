"""Starting positions for the adjustment: as given, or from the tetrahedra.

Given positions serve if the rays nearly meet from them. Otherwise each pair's baseline is the
median of its stronger tetrahedra, and the stations are fitted to those vectors by iteratively
reweighted least squares, with Cauchy's weights (Holland and Welsch 1977).
"""

from dataclasses import dataclass

import numpy as np

from echotetra.reduction.events.chords import ChordSource, EventChords, halves
from echotetra.reduction.events.events import Events
from echotetra.reduction.left_out import UndeterminedError
from echotetra.solvers.limits import LINEAR_SHARE, TELLING_PARALLAX_SIGMAS
from echotetra.solvers.network.intersection import miss_angles
from echotetra.solvers.network.model import Distances
from echotetra.solvers.tetrahedron_geometry import require_distant, solve_rays
from echotetra.support.arrays import Bools, Columns, Floats, Ints, median_by, stable_order, sum_by
from echotetra.support.names import Names
from echotetra.support.vectors import apply, norm, unit

# These are rules of thumb. They only choose the start, from which the adjustment then iterates.
# A sample of so many events a station starts a solution, if it is this many times smaller.
_SAMPLE_PER_STATION = 100
_SMALLEST_STRIDE = 10
# The median of so many tetrahedra gives a baseline's direction well enough.
_MOST_TETRAHEDRA = 64
# Positions whose scale is off by this share of the chords still serve.
_SCALE_TOLERANCE = 0.1
# The tetrahedra displace given positions whose misfit is so many times theirs, or is hopeless.
_DISPLACING_FACTOR = 2
_HOPELESS_MISFIT = 0.5
# Each round of weights shrinks the influence of a wrong baseline severalfold.
_ROBUST_ROUNDS = 8
# A baseline with no chord or survey takes its rough length, or else this one, with little weight.
_GUESSED_LENGTH_M = 1e6
_GUESSED_LENGTH_WEIGHT = 1e-4

# These are numerical guards. A sound baseline has a weight of up to 1, and a wrong one keeps
# enough to tie its stations. A rough position weighs less than even that one's guessed length.
_LEAST_BASELINE_WEIGHT = 1e-4
_ROUGH_POSITION_WEIGHT = 1e-9
_SINGULAR_EIGENVALUE = 1e-12  # far below all those weights, and above the rounding
_LEAST_CAUCHY_SCALE_M = 1.0  # for baselines that agree exactly


def station_pairs(events: Events, stations: int) -> list[tuple[int, int, Ints]]:
    """Each pair of stations with two or more shared events, and their sightings of those."""
    seen = events.sightings
    ends = np.cumsum(np.bincount(seen.station, minlength=stations))
    of_station = np.split(stable_order(seen.station), ends)
    pairs: list[tuple[int, int, Ints]] = []
    for a, b in np.argwhere(np.triu(events.shared_counts, 1) >= 2):
        _, i, j = np.intersect1d(seen.event[of_station[a]], seen.event[of_station[b]], True, True)
        alternating = np.column_stack([of_station[a][i], of_station[b][j]]).ravel()
        pairs.append((int(a), int(b), alternating.astype(np.int32)))
    return pairs


def corners(values: Floats, start: Ints, end: Ints) -> Floats:
    """A pair's sightings as tetrahedra: shape (..., 2 stations, 2 instants, n)."""
    return values[..., 2 * np.array([start, end]) + np.arange(2)[:, None, None]]


def rough_baseline(pair: Events, chords: EventChords) -> tuple[Floats, float] | None:
    """The direction and length of a pair's baseline from its stronger tetrahedra.

    Without chords, early events are paired with late ones: that gives the direction, and a length
    of NaN. The result is None if no tetrahedron can be solved.
    """
    if len(chords):
        start, end, chord_m = chords.start, chords.end, chords.length_m
    else:
        start, end = halves(np.zeros(len(pair), int), _MOST_TETRAHEDRA)
        chord_m = np.ones(len(start))
    tetrahedra = solve_rays(corners(pair.sightings.rays.ray, start, end), chord_m)
    tetrahedra = tetrahedra[tetrahedra.fault == 0]
    if not len(tetrahedra):
        return None
    # Only given chords, which are numbered from 0, can be in the wrong unit. An orbit's cannot.
    if len(chords) and chords.number[0] >= 0:
        require_distant(tetrahedra)
    strong = tetrahedra.plane_angle_rad >= np.median(tetrahedra.plane_angle_rad)
    strong_m = tetrahedra.baseline_m[:, strong]
    length_m = float(np.median(norm(strong_m))) if len(chords) else np.nan
    return unit(np.median(unit(strong_m), axis=1)), length_m


def thinned_events(events: Events, scale: ChordSource) -> Events:
    """Of many events, a sample that keeps every station and given chord; else the same events."""
    seen = events.sightings
    stride = np.bincount(seen.station).min() // _SAMPLE_PER_STATION
    if stride < _SMALLEST_STRIDE:
        return events
    kept = np.arange(len(events)) % stride == 0
    if scale.chords is not None:
        chords = scale.chords_of(events)
        kept[chords.start] = kept[chords.end] = True
    return events.select(kept[seen.event])


def _misfit(events: Events, station_m: Floats) -> tuple[float, Floats, Floats]:
    """How far the worst station's rays miss, over their parallax; the satellite; the parallax."""
    satellite_m, miss, parallax = miss_angles(events, station_m)
    seen = events.sightings
    # Rays that are parallel within some times their errors cannot judge a position.
    gives_range = parallax > TELLING_PARALLAX_SIGMAS * seen.sigma_rad[1]
    share = np.where(gives_range, miss / parallax, 0)
    worst = np.nanmax(median_by(seen.station, share, station_m.shape[1]))
    return float(worst), satellite_m, parallax


def is_good_start(
    events: Events, scale: ChordSource, rough_m: Floats, worst_misfit: float = LINEAR_SHARE
) -> bool:
    """Whether the rays meet well enough from these positions, and fit the chords, to start from."""
    if not np.isfinite(rough_m).all():
        return False
    events = thinned_events(events, scale)
    misfit, satellite_m, parallax = _misfit(events, rough_m)
    chords, seen = scale.chords_of(events), events.sightings
    if misfit > worst_misfit or not len(chords):
        return misfit <= worst_misfit
    intersected_m = norm(satellite_m[:, chords.end] - satellite_m[:, chords.start])
    # A geostationary satellite's chords can be shorter than the error of its range.
    first = events.bounds[chords.start]
    range_m = norm(satellite_m[:, chords.start] - rough_m[:, seen.station[first]])
    range_error_m = range_m * seen.sigma_rad[1, first] / parallax[first]
    tolerance_m = _SCALE_TOLERANCE * chords.length_m + range_error_m
    return bool(np.nanmedian(np.abs(intersected_m - chords.length_m) / tolerance_m) < 1)


def starting_positions(
    events: Events, scale: ChordSource, distances: Distances, rough_m: Floats, fixed: Bools
) -> Floats:
    """The rough positions if they suit the observations, or else those of the tetrahedra."""
    if is_good_start(events, scale, rough_m):
        return rough_m
    baselines = _rough_baselines(events, scale, distances, rough_m)
    placed_m = _fitted_to_baselines(baselines, rough_m, fixed, scale.campaign.stations)
    return better_start(events, scale, rough_m, placed_m)


def better_start(events: Events, scale: ChordSource, rough_m: Floats, placed_m: Floats) -> Floats:
    """The rough positions, unless the rays meet much better from the tetrahedra's ``placed_m``.

    Wrong clocks make rays miss from any position, and spoil tetrahedra most.
    """
    placed_misfit = _misfit(thinned_events(events, scale), placed_m)[0]
    worst_misfit = min(_DISPLACING_FACTOR * placed_misfit, _HOPELESS_MISFIT)
    return rough_m if is_good_start(events, scale, rough_m, worst_misfit) else placed_m


@dataclass(frozen=True, eq=False)
class _RoughBaselines(Columns):
    start: Ints
    end: Ints
    vector_m: Floats
    length_weight: Floats  # against that of the direction
    shared_events: Floats

    @property
    def weight_matrix(self) -> Floats:
        """It is 1 across each baseline, and the length's weight along it."""
        direction = unit(self.vector_m)
        return np.eye(3)[..., None] - (1 - self.length_weight) * direction * direction[:, None]

    def normal_equations(self, weight: Floats, stations: int) -> tuple[Floats, Floats]:
        """Of end − start = vector, for x, y and z of each station in turn."""
        a, b = self.start, self.end
        blocks, weighted = np.zeros((stations, stations, 3, 3)), (self.weight_matrix * weight).T
        for row, column, sign in ((a, a, 1), (b, b, 1), (a, b, -1), (b, a, -1)):
            np.add.at(blocks, (row, column), sign * weighted)
        weighted_m = self.vector_m * self.length_weight * weight
        right_hand_side = sum_by(b, weighted_m, stations) - sum_by(a, weighted_m, stations)
        return blocks.swapaxes(1, 2).reshape(3 * stations, -1), right_hand_side.T.ravel()

    def robust_weights(self, station_m: Floats) -> Floats:
        """Cauchy's, on the scale of the median miss. Baselines of more events count for more."""
        residual_m = station_m[:, self.end] - station_m[:, self.start] - self.vector_m
        miss_m = norm(apply(self.weight_matrix, residual_m))
        cauchy = 1 / (1 + (miss_m / (np.median(miss_m) + _LEAST_CAUCHY_SCALE_M)) ** 2)
        by_events = np.sqrt(self.shared_events / self.shared_events.max())
        return np.maximum(cauchy * by_events, _LEAST_BASELINE_WEIGHT)


def _rough_baselines(
    events: Events, scale: ChordSource, distances: Distances, rough_m: Floats
) -> _RoughBaselines:
    surveyed = {
        frozenset(ends): length for *ends, length in zip(*distances.columns()[:3], strict=True)
    }
    rows = []
    for a, b, index in station_pairs(events, rough_m.shape[1]):
        pair = events.select(index)
        if (baseline := rough_baseline(pair, scale.chords_of(pair))) is None:
            continue
        direction, length_m = baseline
        length_m, length_weight = surveyed.get(frozenset((a, b)), length_m), 1.0
        if np.isnan(length_m):
            rough_length_m = norm(rough_m[:, b] - rough_m[:, a])
            length_m = float(np.nan_to_num(rough_length_m)) or _GUESSED_LENGTH_M
            length_weight = _GUESSED_LENGTH_WEIGHT
        rows.append((a, b, *direction * length_m, length_weight, len(pair)))
    start, end, *vector_m, length_weights, shared_events = np.reshape(rows, (-1, 7)).T
    return _RoughBaselines(
        start.astype(int), end.astype(int), np.array(vector_m), length_weights, shared_events
    )


def _fitted_to_baselines(
    baselines: _RoughBaselines, rough_m: Floats, fixed: Bools, names: Names
) -> Floats:
    """The stations' positions. Baselines that disagree with the rest lose their weight."""
    free, given_m = np.repeat(~fixed, 3), np.nan_to_num(rough_m).T.ravel()
    # A station with no tetrahedron stays at its rough position, if it has one.
    prior_weight = _ROUGH_POSITION_WEIGHT * np.repeat(np.isfinite(rough_m[0]), 3)[free]
    weight = np.ones(len(baselines))
    for _ in range(_ROBUST_ROUNDS):
        matrix, right_hand_side = baselines.normal_equations(weight, len(fixed))
        free_matrix = matrix[np.ix_(free, free)] + np.diag(prior_weight)
        eigenvalues, modes = np.linalg.eigh(free_matrix)
        if eigenvalues.min(initial=1) < _SINGULAR_EIGENVALUE:
            loosest_coordinate = np.flatnonzero(free)[np.argmax(abs(modes[:, 0]))]
            name = names[loosest_coordinate // 3]
            raise UndeterminedError(
                f"no tetrahedron ties {name} to the network, so it has no starting position: give "
                "a rough one"
            ).blaming(name)
        of_fixed = matrix[np.ix_(free, ~free)] @ given_m[~free]
        free_side = right_hand_side[free] - of_fixed + prior_weight * given_m[free]
        coordinates_m = given_m.copy()
        coordinates_m[free] = np.linalg.solve(free_matrix, free_side)
        placed_m = coordinates_m.reshape(-1, 3).T
        if not len(baselines):
            break
        weight = baselines.robust_weights(placed_m)
    return placed_m
