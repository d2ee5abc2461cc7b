"""One Gauss–Newton step for the whole network, with the satellite positions eliminated.

An event's directions give its position as a linear function of the stations'. The chords then
tie the events of each pass together. What is left is one small, dense system for the stations,
so the cost is linear in the number of events.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from echotetra.arrays import (
    NO_FLOATS,
    NO_INTS,
    Columns,
    Floats,
    Ints,
    apply,
    chunks,
    invert_3x3,
    norm,
    product,
    sum_by,
)
from echotetra.reduction.events import Events
from echotetra.reduction.links import Links
from echotetra.solvers.chord_block import ChordBlock
from echotetra.solvers.design import Design, gram

_DENSE_ELEMENTS = 1 << 19


@dataclass(frozen=True, eq=False)
class Distances(Columns):
    """Surveyed distances between stations."""

    start: Ints
    end: Ints
    length_m: Floats
    sigma_m: Floats


NO_DISTANCES = Distances(NO_INTS, NO_INTS, NO_FLOATS, NO_FLOATS)


@dataclass(frozen=True, eq=False)
class Step:
    station: Floats  # (3 or 4, stations)
    satellite_m: Floats
    residual: Floats  # (2, sightings): observed minus adjusted, in units of their errors
    chord_pull: Floats  # the Lagrange multiplier of each chord
    chord_residual_m: Floats
    chi_square: float


class NormalEquations:
    def __init__(
        self,
        events: Events,
        design: Design,
        station_m: Floats,
        satellite_m: Floats,
        links: Links,
        correlation: float,
        distances: Distances,
    ) -> None:
        self._events, self._design = events, design
        station, event = events.sightings.station, events.sightings.event
        self._width, self._stations = design.by_station.shape[1], station_m.shape[1]
        by_satellite, by_station = design.by_satellite, design.by_station
        misfit = design.misfit[:, None]

        self._event_covariance = invert_3x3(events.sum(gram(by_satellite, by_satellite)))
        self._free_step = -apply(
            self._event_covariance, events.sum(gram(by_satellite, misfit)[:, 0])
        )
        coupling = gram(by_satellite, by_station)
        self._follow = self._blocks(-product(self._event_covariance.take(event, axis=-1), coupling))

        left_over = misfit + apply(by_satellite, self._free_step.take(event, axis=1))[:, None]
        self.rhs = -sum_by(station, gram(by_station, left_over)[:, 0], self._stations).T.ravel()
        own = sum_by(station, gram(by_station, by_station), self._stations)
        self.matrix = (self._blocks(coupling).T @ self._follow).toarray()
        diagonal = np.arange(self._stations)
        self._as_blocks(self.matrix)[diagonal, :, diagonal] += own.transpose(2, 0, 1)
        # The size that the matrix had before elimination, against which it is judged singular.
        self.magnitude = np.einsum("iin->ni", own).ravel()

        self._chords = None
        if len(links):
            self._chords = chords = ChordBlock(
                links, events.instants.passage, satellite_m, self._event_covariance, correlation
            )
            self._chord_design = (chords.by_satellite @ self._follow).tocsr()
            self._chord_misclosure = (
                chords.misclosure_m - chords.by_satellite @ self._free_step.T.ravel()
            )
            self._weighted_design = chords.weight @ self._chord_design
            self.matrix += (self._chord_design.T @ self._weighted_design).toarray()
            self.rhs += self._weighted_design.T @ self._chord_misclosure

        line_m = station_m[:, distances.end] - station_m[:, distances.start]
        rows = np.zeros((len(distances), self._stations, self._width))
        slope = (line_m / norm(line_m) / distances.sigma_m).T
        rows[np.arange(len(rows)), distances.end, :3] = slope
        rows[np.arange(len(rows)), distances.start, :3] = -slope
        self._distance_design = rows.reshape(len(rows), len(self.rhs))
        self._distance_misclosure = (distances.length_m - norm(line_m)) / distances.sigma_m
        self.matrix += self._distance_design.T @ self._distance_design
        self.rhs += self._distance_design.T @ self._distance_misclosure

    def _blocks(self, blocks: Floats) -> Any:
        """A sparse matrix of events by stations, from one block for each sighting."""
        events = self._events
        parts = (
            np.ascontiguousarray(blocks.transpose(2, 0, 1)),
            events.sightings.station,
            events.bounds,
        )
        return sparse.bsr_array(parts, shape=(3 * len(events), self._width * self._stations))

    def _as_blocks(self, matrix: Floats) -> Floats:
        return matrix.reshape(self._stations, self._width, self._stations, self._width)

    def step(self, covariance: Floats) -> Step:
        """The solution, given the inverse of the matrix with zeros for what is held fixed."""
        seen, design = self._events.sightings, self._design
        change = covariance @ self.rhs
        moved, pull, chord_residual = self._follow @ change, np.zeros(0), np.zeros(0)
        if self._chords is not None:
            pull = self._chords.weight @ (self._chord_misclosure - self._chord_design @ change)
            moved += self._chords.satellite_gain @ pull
            chord_residual = self._chords.own_covariance @ pull
        satellite_m = self._free_step + moved.reshape(-1, 3).T
        station = change.reshape(-1, self._width).T
        residual = -design.misfit - apply(design.by_satellite, satellite_m.take(seen.event, axis=1))
        residual -= apply(design.by_station, station.take(seen.station, axis=1))
        distance_residual = self._distance_misclosure - self._distance_design @ change
        chi_square = np.sum(residual**2) + pull @ chord_residual + np.sum(distance_residual**2)
        return Step(station, satellite_m, residual, pull, chord_residual, float(chi_square))

    def residual_covariances(self, covariance: Floats) -> tuple[Floats, Floats]:
        """The covariance of each sighting's two residuals, and of each chord's pull."""
        seen, design = self._events.sightings, self._design
        follow, own, pull_variance = self._follow, self._event_covariance, np.zeros(0)
        if self._chords is not None:
            weighted = self._weighted_design
            follow = follow - self._chords.satellite_gain @ weighted.tobsr((1, self._width))
            own = own - self._chords.covariance_gained(len(self._events))
            explained = [
                weighted[rows].multiply(weighted[rows] @ covariance).sum(axis=1)
                for rows in chunks(weighted.shape[0], _DENSE_ELEMENTS // len(covariance))
            ]
            pull_variance = self._chords.weight.diagonal() - np.concatenate(explained)
        from_stations, with_station = self._propagate(follow.tobsr((3, self._width)), covariance)

        station = np.arange(self._stations)
        station_covariance = self._as_blocks(covariance)[station, :, station].transpose(1, 2, 0)
        by_satellite, by_station = design.by_satellite, design.by_station
        left = product(by_satellite, (own + from_stations).take(seen.event, axis=-1))
        right = product(by_station, station_covariance.take(seen.station, axis=-1))
        right += 2 * product(by_satellite, with_station)
        fitted = product(left, by_satellite.swapaxes(0, 1)) + product(
            right, by_station.swapaxes(0, 1)
        )
        return np.eye(2)[..., None] - (fitted + fitted.swapaxes(0, 1)) / 2, pull_variance

    def _propagate(self, follow: Any, covariance: Floats) -> tuple[Floats, Floats]:
        """What the stations' errors add to each event's, and share with each of its stations."""
        events, seen = self._events, self._events.sightings
        added, shared = np.empty((3, 3, len(events))), np.empty((len(seen), 3, self._width))
        for rows in chunks(len(events), max(_DENSE_ELEMENTS // (3 * len(covariance)), 1)):
            low, high, _ = rows.indices(len(events))
            pointer = follow.indptr[low : high + 1]
            blocks = follow.data[pointer[0] : pointer[-1]]
            columns = follow.indices[pointer[0] : pointer[-1]]
            part = sparse.bsr_array(
                (blocks, columns, pointer - pointer[0]), shape=(3 * (high - low), len(covariance))
            )
            spread = (part @ covariance).reshape(high - low, 3, self._stations, self._width)
            owner = np.repeat(np.arange(high - low), np.diff(pointer))
            outer = np.einsum("nik,njk->ijn", spread[owner, :, columns], blocks)
            added[..., rows] = sum_by(owner, outer, high - low)
            own = slice(events.bounds[low], events.bounds[high])
            shared[own] = spread[seen.event[own] - low, :, seen.station[own]]
        return added, np.ascontiguousarray(shared.transpose(1, 2, 0))
