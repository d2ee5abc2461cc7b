"""Some events' part of the normal equations, with the satellite positions eliminated.

An event's directions give its position as a linear function of the stations'. The chords then
tie the events of each pass together. What is left concerns the stations alone.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from echotetra.reduction.events.chords import EventChords
from echotetra.solvers.equations import Design
from echotetra.solvers.network.algebra.chord_block import ChordBlock
from echotetra.support.arrays import (
    NO_FLOATS,
    Floats,
    Ints,
    apply,
    changes,
    chunks,
    gram,
    invert_3x3,
    product,
    run_numbers,
    sum_by,
)

_DENSE_ELEMENTS = 1 << 19


class Normals(NamedTuple):
    """The stations' equations, to which every part adds."""

    matrix: Floats
    rhs: Floats
    magnitude: Floats  # the diagonal before elimination, against which the matrix is singular


class Ties(NamedTuple):
    """The chords among some events, and what is needed of each event to weigh them."""

    links: EventChords
    pass_index: Ints
    satellite_m: Floats
    correlation: float


class Elimination:
    def __init__(
        self, event: Ints, station: Ints, design: Design, normals: Normals, ties: Ties | None = None
    ) -> None:
        """Eliminate these sightings' events, and add what is left to ``normals``."""
        matrix, rhs, magnitude = normals
        starts = changes(event)
        event, bounds = run_numbers(starts), np.flatnonzero(np.append(starts, True))
        self._event, self._station, self._design = event, station, design
        self._event_count = count = len(bounds) - 1
        self._width = design.by_station.shape[1]
        self._stations = len(rhs) // self._width

        # The satellite's columns are the station's first three negated, so one product serves all.
        own = gram(design.by_station, design.by_station)
        pull = gram(design.by_station, design.misfit[:, None])[:, 0]
        self._event_covariance = invert_3x3(sum_by(event, own[:3, :3], count))
        self._free_step = apply(self._event_covariance, sum_by(event, pull[:3], count))
        follow = product(self._event_covariance.take(event, axis=-1), own[:3])
        parts = (np.ascontiguousarray(follow.transpose(2, 0, 1)), station, bounds)
        self._follow = sparse.bsr_array(parts, shape=(3 * count, len(rhs)))

        left_over = pull - apply(own[:, :3], self._free_step.take(event, axis=1))
        rhs -= sum_by(station, left_over, self._stations).T.ravel()
        magnitude += sum_by(station, np.einsum("iin->in", own), self._stations).T.ravel()
        kept = sum_by(station, own - gram(own[:3], follow), self._stations)
        diagonal = np.arange(self._stations)
        self._as_blocks(matrix)[diagonal, :, diagonal] += kept.transpose(2, 0, 1)
        between = self._between_stations(own[:3], follow, np.diff(bounds).max())
        matrix -= between + between.T

        self._chords = None
        if ties is not None:
            self._chords = chords = ChordBlock(
                ties.links,
                ties.pass_index,
                ties.satellite_m,
                self._event_covariance,
                ties.correlation,
            )
            self._chord_design = (chords.by_satellite @ self._follow).tocsr()
            self._chord_misclosure = (
                chords.misclosure_m - chords.by_satellite @ self._free_step.T.ravel()
            )
            self._weighted_design = chords.weight @ self._chord_design
            matrix += (self._chord_design.T @ self._weighted_design).toarray()
            rhs += self._weighted_design.T @ self._chord_misclosure

    def _between_stations(self, coupling: Floats, follow: Floats, most: int) -> Floats:
        """The matrix's part from each two sightings of one event, in one of their two orders."""
        count = self._stations
        total = np.zeros((self._width, self._width, count**2))
        for apart in range(1, most):
            one = np.flatnonzero(self._event[apart:] == self._event[:-apart])
            blocks = gram(coupling.take(one, axis=-1), follow.take(one + apart, axis=-1))
            total += sum_by(
                self._station[one] * count + self._station[one + apart], blocks, count**2
            )
        total = total.reshape(self._width, self._width, count, count).transpose(2, 0, 3, 1)
        return total.reshape(count * self._width, -1)

    def _as_blocks(self, matrix: Floats) -> Floats:
        return matrix.reshape(self._stations, self._width, self._stations, self._width)

    def follow(self, change: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """For a change of the stations: the satellite's, the residuals, and the chords' too.

        The last two are each chord's pull (its Lagrange multiplier) and its residual.
        """
        design = self._design
        moved, pull, chord_residual = self._follow @ change, NO_FLOATS, NO_FLOATS
        if self._chords is not None:
            pull = self._chords.weight @ (self._chord_misclosure - self._chord_design @ change)
            moved += self._chords.satellite_gain @ pull
            chord_residual = self._chords.own_covariance @ pull
        satellite_m = self._free_step + moved.reshape(-1, 3).T
        relative = change.reshape(-1, self._width).T.take(self._station, axis=1)
        relative[:3] -= satellite_m.take(self._event, axis=1)
        residual = -design.misfit - apply(design.by_station, relative)
        return satellite_m, residual, pull, chord_residual

    def with_unknowns(self, basis: Any) -> tuple[Any, Any]:
        """The normal matrix of further unknowns, and the part that they share with the stations.

        ``basis`` is their sparse design, with each sighting's two equations in turn as its rows.
        """
        design, count = self._design, self._event_count

        def blocks(values: Floats, column: Ints, columns: int) -> Any:
            height, width, rows = values.shape
            parts = (np.ascontiguousarray(values.transpose(2, 0, 1)), column, np.arange(rows + 1))
            return sparse.bsr_array(parts, shape=(height * rows, width * columns)).tocsr()

        with_satellite = basis.T @ blocks(design.by_satellite, self._event, count)
        covariance = blocks(self._event_covariance, np.arange(count), count)
        own = basis.T @ basis - with_satellite @ covariance @ with_satellite.T
        shared = basis.T @ blocks(design.by_station, self._station, self._stations)
        shared += with_satellite @ self._follow.tocsr()
        if self._chords is not None:
            gain = with_satellite @ self._chords.satellite_gain.tocsr()
            own += gain @ self._chords.weight @ gain.T
            shared -= gain @ self._weighted_design
        return own.tocsr(), shared.tocsr()

    def residual_covariances(self, covariance: Floats) -> tuple[Floats, Floats]:
        """The covariance of each sighting's two residuals, and of each chord's pull."""
        design = self._design
        follow, own, pull_variance = self._follow, self._event_covariance, NO_FLOATS
        if self._chords is not None:
            weighted = self._weighted_design
            follow = follow - self._chords.satellite_gain @ weighted.tobsr((1, self._width))
            own = own - self._chords.covariance_gained(self._event_count)
            explained = [
                weighted[rows].multiply(weighted[rows] @ covariance).sum(axis=1)
                for rows in chunks(weighted.shape[0], _DENSE_ELEMENTS // len(covariance))
            ]
            pull_variance = self._chords.weight.diagonal() - np.concatenate(explained)
        from_stations, with_station = self._propagate(follow.tobsr((3, self._width)), covariance)

        station = np.arange(self._stations)
        station_covariance = self._as_blocks(covariance)[station, :, station].transpose(1, 2, 0)
        # The symmetric part of this is the covariance of the station less the satellite.
        relative = station_covariance.take(self._station, axis=-1)
        relative[:3] -= 2 * with_station
        relative[:3, :3] += (own + from_stations).take(self._event, axis=-1)
        fitted = product(product(design.by_station, relative), design.by_station.swapaxes(0, 1))
        return np.eye(2)[..., None] - (fitted + fitted.swapaxes(0, 1)) / 2, pull_variance

    def _propagate(self, follow: Any, covariance: Floats) -> tuple[Floats, Floats]:
        """What the stations' errors add to each event's, and share with each of its stations."""
        count = self._event_count
        follow = follow.sorted_indices()
        first, size, station = follow.indptr[:-1], np.diff(follow.indptr), follow.indices
        owner = np.repeat(np.arange(count), size)
        blocks = np.ascontiguousarray(follow.data.transpose(1, 2, 0))
        by_pair = self._as_blocks(covariance).transpose(1, 3, 0, 2)
        by_pair = by_pair.reshape(self._width, self._width, -1)

        # The product of follow and the covariance, only where follow itself has a block.
        spread = np.zeros_like(blocks)
        for rank in range(size.max()):
            rows = slice(None) if rank < size.min() else np.flatnonzero(size[owner] > rank)
            other = first[owner[rows]] + rank
            pair = station[other] * self._stations + station[rows]
            spread[..., rows] += product(blocks.take(other, axis=-1), by_pair.take(pair, axis=-1))
        added = sum_by(owner, product(spread, blocks.swapaxes(0, 1)), count)
        own = np.searchsorted(
            owner * self._stations + station, self._event * self._stations + self._station
        )
        return added, spread.take(own, axis=-1)
