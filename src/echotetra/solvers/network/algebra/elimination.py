"""The normal equations of a whole network, with the satellite's positions eliminated.

This is Helmert blocking (Wolf 1978). Each block adds N_cc − N_cs N_ss⁻¹ N_sc to the normal matrix
of the cameras c, and its own unknowns s follow by back-substitution. Events that chords or a
track's terms tie together form a block for each pass. The others are a block each. Both kinds go in
batches that fit the processor's cache.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from echotetra.reduction.events.chords import EventChords
from echotetra.solvers.estimation.cameras import CameraStep, CameraSystem
from echotetra.solvers.estimation.equations import DirectionEquations
from echotetra.solvers.estimation.weighting import LengthResiduals, WeightedResiduals, Weights
from echotetra.solvers.network.algebra.chords import ChordEquations
from echotetra.solvers.network.algebra.events import EventElimination
from echotetra.solvers.network.algebra.passes import PassElimination, PassEquations
from echotetra.support.arrays import (
    CHUNK_ROWS,
    NO_FLOATS,
    NO_INTS,
    Columns,
    Floats,
    Ints,
    changes,
    ranges,
    run_bounds,
    take,
)
from echotetra.support.vectors import norm

# A sighting in a pass has tens of columns or hundreds, so far fewer of them fit the cache.
_SIGHTINGS_IN_A_BATCH = 256
# To pad a pass to so many sightings costs less than another batch would.
_CHEAP_SIGHTINGS = 32


@dataclass(frozen=True, eq=False)
class Distances(Columns):
    """Surveyed distances between stations."""

    start: Ints
    end: Ints
    length_m: Floats
    sigma_m: Floats


NO_DISTANCES = Distances(NO_INTS, NO_INTS, NO_FLOATS, NO_FLOATS)


@dataclass(frozen=True, eq=False)
class Lengths:
    """What gives a network its scale, and the positions that those lengths lie between."""

    chords: EventChords
    correlation: float  # of the chords of one pass
    satellite_m: Floats
    distances: Distances
    station_m: Floats

    def chord_equations(self, rows: Ints, variance_factor: float) -> ChordEquations:
        chords = self.chords[rows]
        line_m = self.satellite_m[:, chords.end] - self.satellite_m[:, chords.start]
        computed_m = norm(line_m)
        return ChordEquations(
            np.column_stack([chords.start, chords.end]),
            (line_m / computed_m).T,
            chords.length_m,
            chords.length_m - computed_m,
            chords.sigma_m,
            self.correlation,
            variance_factor,
        )

    def distance_equations(self, width: int, variance_factor: float) -> tuple[Floats, Floats]:
        """The design by the cameras' unknowns, and the residuals, both of unit error."""
        distances, count = self.distances, self.station_m.shape[1]
        sigma_m = distances.sigma_m * np.sqrt(variance_factor)
        line_m = self.station_m[:, distances.end] - self.station_m[:, distances.start]
        design, each = np.zeros((len(distances), count, width)), np.arange(len(distances))
        design[each, distances.end, :3] = (line_m / norm(line_m) / sigma_m).T
        design[each, distances.start] = -design[each, distances.end]
        return design.reshape(-1, count * width), (distances.length_m - norm(line_m)) / sigma_m


class NetworkElimination:
    def __init__(self, equations: DirectionEquations, weights: Weights, lengths: Lengths) -> None:
        self._equations, self._weights, self._lengths = equations, weights, lengths
        event, chords = equations.target, lengths.chords
        self._first_sighting = np.flatnonzero(changes(event))
        self._chord_group = equations.group[self._first_sighting[chords.start]]
        tied = np.full(len(self._first_sighting), weights.terms is not None)
        tied[chords.start] = tied[chords.end] = True

        by_camera = equations.by_camera(weights.camera_unknowns)
        self._distances = design, residual = lengths.distance_equations(
            weights.camera_unknowns, weights.chord_factor
        )
        size = design.shape[1]
        bordered = np.column_stack([design, residual]).T @ np.column_stack([design, residual])
        rows: Ints | slice
        self._passes: list[tuple[Ints, PassElimination]] = []
        self._chords_of_passes: list[Ints] = []
        for rows in _batches_of_passes(np.flatnonzero(tied[event]), equations.group):
            chord_rows = _rows_of(np.unique(equations.group[rows]), self._chord_group)
            part = self._eliminate_passes(rows, chord_rows, by_camera)
            self._passes.append((rows, part))
            self._chords_of_passes.append(chord_rows)
            border = np.full((len(part.unknowns), 1), size)
            _add_blocks(bordered, np.hstack([part.unknowns, border]), part.gram)
        self.system = CameraSystem(bordered[:-1, :-1], bordered[:-1, -1], bordered[-1, -1])

        self._batches = []
        for rows in _runs(np.flatnonzero(~tied[event]), self._first_sighting[event] // CHUNK_ROWS):
            sigma_rad = take(weights.sigma_rad, rows)
            batch = EventElimination(
                event[rows],
                equations.station[rows],
                take(by_camera, rows) / sigma_rad[:, None],
                take(weights.residual_rad, rows) / sigma_rad,
                equations.station_count,
            )
            self.system += batch.system
            del batch.system  # or each of many batches would keep a matrix of all the stations
            self._batches.append((rows, batch))

    def _eliminate_passes(self, rows: Ints, chord_rows: Ints, by_camera: Floats) -> PassElimination:
        equations, weights = self._equations, self._weights
        sigma_rad, event = weights.sigma_rad[:, None, rows], equations.target[rows]
        if weights.terms is None or weights.term_sigma is None:
            by_terms, track, term_sigma = sigma_rad[:, :0], 0 * event, np.zeros((0, 1))
        else:
            by_terms, track = weights.terms.basis[..., rows], equations.track_index[rows]
            term_sigma = weights.term_sigma
        seen = PassEquations(
            equations.group[rows],
            event,
            equations.station[rows],
            track,
            (by_terms / sigma_rad).transpose(2, 0, 1),
            (by_camera[..., rows] / sigma_rad).transpose(2, 0, 1),
            (weights.residual_rad[:, rows] / sigma_rad[:, 0]).T,
        )
        chords = self._lengths.chord_equations(chord_rows, weights.chord_factor)
        return PassElimination(seen, chords, term_sigma)

    @property
    def _parts(self) -> list[tuple[Ints | slice, PassElimination | EventElimination]]:
        return [*self._passes, *self._batches]

    @cached_property
    def log_determinant(self) -> float:
        of_distances = len(self._lengths.distances) * np.log(self._weights.chord_factor)
        return of_distances + sum(part.log_determinant() for _, part in self._parts)

    def matrix_of_lengths(self) -> Floats:
        design, _ = self._distances
        matrix = design.T @ design
        for _, part in self._passes:
            _add_blocks(matrix, part.unknowns, part.matrix_of_chords())
        return matrix

    def satellite_steps_m(self, solution: CameraStep) -> Floats:
        steps_m = np.empty((3, len(self._first_sighting)))
        for rows, part in self._parts:
            event = self._equations.target[rows]
            steps_m[:, event[changes(event)]] = part.satellite_steps_m(solution.step)
        return steps_m

    def residuals(self, solution: CameraStep) -> WeightedResiduals:
        count, step = len(self._equations), solution.step
        deviate, covariance = np.empty((2, count)), np.empty((2, 2, count))
        for rows, batch in self._batches:
            deviate[:, rows], covariance[..., rows] = batch.residuals(step, solution.covariance)

        term_covariance = None
        if (term_sigma := self._weights.term_sigma) is not None:
            terms, tracks = term_sigma.shape
            term_covariance = np.empty((tracks, terms, terms))
        of_chords = np.empty((3, len(self._chord_group)))
        for (rows, part), chord_rows in zip(self._passes, self._chords_of_passes, strict=True):
            deviate[:, rows], covariance[..., rows], of_chords[:, chord_rows] = part.residuals(
                step, solution.covariance
            )
            if term_covariance is not None:
                term_covariance[part.tracks] = part.term_covariance(solution.covariance)

        chord_deviate, chord_redundancy, chord_chi_square = of_chords
        design, residual = self._distances
        distance_redundancy = 1 - np.sum(design @ solution.covariance * design, axis=1)
        lengths = LengthResiduals(
            np.append(residual - design @ step, chord_deviate),
            np.append(distance_redundancy, chord_redundancy),
            chord_chi_square,
            self._chord_group,
        )
        return WeightedResiduals(deviate, covariance, term_covariance, lengths)


def _runs(rows: Ints, key: Ints) -> list[Ints | slice]:
    """The rows of each run of one key: as a slice, which copies nothing, if they have no gap."""
    runs = np.split(rows, np.flatnonzero(changes(key[rows]))[1:]) if len(rows) else []
    return [slice(run[0], run[-1] + 1) if run[-1] - run[0] < len(run) else run for run in runs]


def _batches_of_passes(rows: Ints, group: Ints) -> list[Ints]:
    """These ``rows``, in batches of whole passes whose sizes are within a factor of two."""
    first, end = run_bounds(changes(group[rows]))
    by_size = np.argsort(end - first, kind="stable")
    sizes = (end - first)[by_size]
    octave = np.ceil(np.log2(np.maximum(sizes, _CHEAP_SIGHTINGS)))
    starts = changes(octave, np.cumsum(sizes) // _SIGHTINGS_IN_A_BATCH)
    batches = [
        np.sort(by_size[start:stop]) for start, stop in zip(*run_bounds(starts), strict=True)
    ]
    return [rows[ranges(first[passes], end[passes] - first[passes])[0]] for passes in batches]


def _rows_of(keys: Ints, sorted_keys: Ints) -> Ints:
    """Where ``sorted_keys`` holds any of these ``keys``."""
    first, end = (np.searchsorted(sorted_keys, keys, side) for side in ("left", "right"))
    return ranges(first, end - first)[0]


def _add_blocks(matrix: Floats, places: Ints, blocks: Floats) -> None:
    """Add each of the square ``blocks`` to the rows and columns that its ``places`` name."""
    # NumPy does this far faster with one index than with two.
    cells = places[..., None] * len(matrix) + places[:, None]
    np.add.at(matrix.reshape(-1), cells.ravel(), blocks.ravel())
