"""Functions of time held at Chebyshev nodes, segment by segment."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from echotetra.support.arrays import Floats, Ints, chunks


class Nodes(NamedTuple):
    """Nodes from 0 to 1, ends included, and matrices that act on values there from the right."""

    share: Floats
    to_series: Floats
    integral: Floats  # from 0
    double_integral: Floats


@cache
def nodes(count: int) -> Nodes:
    x = chebyshev.chebpts2(count)
    to_series = np.linalg.inv(chebyshev.chebvander(x, count - 1))
    once, twice = (
        chebyshev.chebval(x, chebyshev.chebint(to_series, times, lbnd=-1, scl=0.5))
        for times in (1, 2)
    )
    return Nodes((x + 1) / 2, *(np.asarray(m, float) for m in (to_series.T, once, twice)))


@cache
def resampling(count: int, other: int) -> Floats:
    """The matrix from values at one number of nodes to those at another."""
    return nodes(count).to_series @ chebyshev.chebvander(chebyshev.chebpts2(other), count - 1).T


@dataclass(frozen=True, eq=False)
class Timeline:
    """Segments of many arcs. One that runs backward has a negative length."""

    arc: Ints
    start_s: Floats
    length_s: Floats

    @cached_property
    def _sorted(self) -> tuple[Ints, Floats]:
        """Complex numbers sort by their real part first, which gives arc and then time."""
        key = self.arc + 1j * (self.start_s + np.minimum(self.length_s, 0))
        order = np.argsort(key)
        return order, key[order]

    def segment_at(self, tai_s: Floats, arc: Ints) -> Ints:
        """Beyond an arc's ends, the nearest of its segments."""
        order, key = self._sorted
        place = np.searchsorted(key, arc + 1j * tai_s, "right") - 1
        return order[np.maximum(place, np.searchsorted(key.real, arc))]

    def evaluate(self, series: Floats, tai_s: Floats, arc: Ints) -> Floats:
        """Series of shape (segments, values, terms) at these times, of shape (values, n)."""
        segment = self.segment_at(tai_s, arc)
        x = np.clip(2 * (tai_s - self.start_s[segment]) / self.length_s[segment] - 1, -1.1, 1.1)
        values = np.empty((len(x), series.shape[1]))
        for rows in chunks(len(x), 2048):
            basis = chebyshev.chebvander(x[rows], series.shape[-1] - 1)
            values[rows] = (series[segment[rows]] @ basis[..., None].copy())[..., 0]
        return np.ascontiguousarray(values.T)
