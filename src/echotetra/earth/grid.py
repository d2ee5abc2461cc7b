"""Slowly changing functions of time, evaluated on a coarse grid and interpolated."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from echotetra.support.arrays import Floats, Ints, chunks

# Power-series coefficients of the cubic through four nodes at −1, 0, 1 and 2.
_CUBIC = np.linalg.inv(np.vander([-1.0, 0.0, 1.0, 2.0], increasing=True))
# The values at so many times stay in the processor's cache.
_CHUNK = 8192
# To count so many empty cells takes less time than the shortest sort.
_MOST_EMPTY = 1000


def occupied_cells(cell: Ints) -> tuple[Ints, Ints]:
    """`numpy.unique` with its inverse, in linear time where the cells lie close together."""
    lowest, highest = (int(cell.min()), int(cell.max())) if cell.size else (0, 0)
    if lowest == highest:
        return cell[:1], np.zeros(len(cell), dtype=int)
    if highest - lowest > _MOST_EMPTY + 4 * cell.size:
        return np.unique(cell, return_inverse=True)
    offset = cell - lowest
    used = np.bincount(offset) > 0
    return used.nonzero()[0] + lowest, (used.cumsum() - 1)[offset]


class SlowFunction:
    """A function of n times with values of shape (k, n), by cubics through nodes ``step_s`` apart.

    Only the nodes around the times are evaluated, so data that are sparse over decades cost
    little. The nodes are fixed, so a value does not depend on which other times are asked for.
    """

    def __init__(self, function: Callable[[Floats], Floats], step_s: float) -> None:
        self._function, self._step_s = function, step_s
        # One solution asks for the same few nodes dozens of times.
        self._coefficients = lru_cache(maxsize=4)(self._coefficients_of)

    def _coefficients_of(self, cells: tuple[int, ...]) -> Floats:
        """Of the cubic in each of these cells, of shape (k, 4, cells)."""
        around = np.array(cells, dtype=np.int64) + np.arange(-1, 3)[:, None]
        nodes, place = np.unique(around, return_inverse=True)
        return _CUBIC @ self._function(nodes * self._step_s)[:, place.reshape(4, -1)]

    def __call__(self, time_s: Floats) -> Floats:
        steps = time_s / self._step_s
        cell = np.floor(steps)
        cells, slot = occupied_cells(cell.astype(np.int64))
        coefficients = self._coefficients(tuple(cells.tolist()))

        values = np.empty((len(coefficients), len(time_s)))
        for rows in chunks(len(time_s), _CHUNK):
            fraction, here = steps[rows] - cell[rows], slot[rows]
            # Dense data stay in one cell for a whole chunk, which then broadcasts.
            here = here if (here != here[:1]).any() else here[:1]
            of_rows = coefficients.take(here, axis=-1)
            value = values[:, rows]
            value[:] = of_rows[:, 3]
            for power in (2, 1, 0):
                value *= fraction
                value += of_rows[:, power]
        return values
