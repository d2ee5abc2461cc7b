"""The chords' part of the normal equations, which ties events together within each pass."""

from typing import Any

import numpy as np
from scipy import sparse

from echotetra.reduction.events.chords import EventChords
from echotetra.support.arrays import (
    Floats,
    Ints,
    changes,
    dot,
    norm,
    ranges,
    run_bounds,
    run_numbers,
    sum_by,
)

# Keeps a chord that is given twice, or as exact, from making the equations singular.
_FLOOR_M2 = 1e-6


class ChordBlock:
    """The chords as observations of the stations, once the directions have placed the satellite.

    Given the stations, each event's position has a covariance of its own. A chord's misclosure then
    has its own error plus that of its two ends, and correlates only with chords of its pass.
    """

    def __init__(
        self,
        links: EventChords,
        pass_index: Ints,
        satellite_m: Floats,
        event_covariance: Floats,
        correlation: float,
    ) -> None:
        count, events = len(links), satellite_m.shape[1]
        chord_m = satellite_m[:, links.end] - satellite_m[:, links.start]
        length_m = norm(chord_m)
        self.misclosure_m = links.length_m - length_m

        # Two entries a chord: its start and its end.
        self._event = np.column_stack([links.start, links.end]).ravel()
        slope = np.stack([-chord_m / length_m, chord_m / length_m], axis=-1).reshape(3, -1)
        self._give = np.einsum("ijn,jn->in", event_covariance[..., self._event], slope)

        def matrix(entries: Floats) -> Any:
            parts = (entries.T[:, None].copy(), self._event, 2 * np.arange(count + 1))
            return sparse.bsr_array(parts, shape=(count, 3 * events))

        self.by_satellite = matrix(slope)
        self.satellite_gain = matrix(self._give).T

        # A chord that reaches into the next pass joins the two.
        reach = np.maximum.accumulate(pass_index[links.end])
        starts = changes(pass_index[links.start])
        starts[1:] &= pass_index[links.start[1:]] > reach[:-1]
        self._first, end = run_bounds(starts)
        self._size, block = end - self._first, run_numbers(starts)
        column, row = ranges(self._first[block], self._size[block])
        self._row_start = np.append(0, np.cumsum(self._size[block]))
        self._row_offset = self._row_start[:-1] - self._first[block]

        own = links.sigma_m[row] * links.sigma_m[column]
        own = np.where(row == column, own + _FLOOR_M2, correlation * own)
        self._left, self._right = _pairs_within(self._event)
        self._shared = self._row_offset[self._left // 2] + self._right // 2
        from_ends = dot(slope[:, self._left], self._give[:, self._right])
        self._weights = self._invert(own + np.bincount(self._shared, from_ends, len(own)))

        layout = (column, self._row_start)
        self.own_covariance = sparse.csr_array((own, *layout), shape=(count, count))
        self.weight = sparse.csr_array((self._weights, *layout), shape=(count, count))

    def _invert(self, blocks: Floats) -> Floats:
        """Invert the passes' matrices, all those of one size at once."""
        inverse = np.empty_like(blocks)
        for size in np.unique(self._size):
            index = self._row_start[self._first[self._size == size], None] + np.arange(size**2)
            inverse[index] = np.linalg.inv(blocks[index].reshape(-1, size, size)).reshape(
                -1, size**2
            )
        return inverse

    def covariance_gained(self, events: int) -> Floats:
        """What the chords take off each event's covariance, for given stations."""
        outer = self._give[:, None, self._left] * self._give[:, self._right]
        return sum_by(self._event[self._left], outer * self._weights[self._shared], events)


def _pairs_within(group: Ints) -> tuple[Ints, Ints]:
    """Every ordered pair of entries that are in the same group."""
    order = np.argsort(group, kind="stable")
    starts = changes(group[order])
    (first, end), run = run_bounds(starts), run_numbers(starts)
    right, left = ranges(first[run], (end - first)[run])
    return order[left], order[right]
