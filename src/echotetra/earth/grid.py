"""Slowly changing functions of time, evaluated on a coarse grid and interpolated."""

from collections.abc import Callable

import numpy as np

from echotetra.support.arrays import Floats, Ints, chunks

# Power-series coefficients of the cubic through four nodes at −1, 0, 1 and 2.
_CUBIC = np.linalg.inv(np.vander([-1.0, 0.0, 1.0, 2.0], increasing=True))


def occupied_cells(cell: Ints) -> tuple[Ints, Ints]:
    """`numpy.unique` with its inverse, in linear time where the cells lie close together."""
    if cell.size == 0 or np.ptp(cell) > 4 * cell.size:
        return np.unique(cell, return_inverse=True)
    offset = cell - cell.min()
    used = np.bincount(offset) > 0
    return np.flatnonzero(used) + cell.min(), (np.cumsum(used) - 1)[offset]


def interpolate_slow(function: Callable[[Floats], Floats], time_s: Floats, step_s: float) -> Floats:
    """``function(time_s)``, of shape (k, n), by cubics through nodes ``step_s`` apart.

    Only the nodes around the times are evaluated, so data that are sparse over decades cost
    little. The nodes are fixed, so a value does not depend on which other times are asked for.
    """
    steps = time_s / step_s
    cell = np.floor(steps)
    cells, slot = occupied_cells(cell.astype(np.int64))
    nodes, around = np.unique(cells + np.arange(-1, 3)[:, None], return_inverse=True)
    coefficients = _CUBIC @ function(nodes * step_s)[:, around.reshape(4, -1)]

    values = np.empty((len(coefficients), len(time_s)))
    for rows in chunks(len(time_s)):
        fraction, here = steps[rows] - cell[rows], slot[rows]
        # Dense data stay in one cell for a whole chunk, which then broadcasts.
        here = here if (here != here[:1]).any() else here[:1]
        for value, powers in zip(values[:, rows], coefficients, strict=True):
            value[:] = powers[3].take(here)
            for power in powers[2::-1]:
                value *= fraction
                value += power.take(here)
    return values
