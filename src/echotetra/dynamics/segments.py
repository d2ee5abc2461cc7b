"""How arcs are cut into segments, over each of which a path is one polynomial.

An arc has two legs, which run backward and forward from its epoch. Each leg is cut into equal
segments. They are listed leg after leg, and within a leg outward from the epoch.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from echotetra.dynamics.collocation import gauss_rule
from echotetra.earth.gravity import FIELD_GM, FIELD_RADIUS
from echotetra.support.arrays import Columns, Floats, Ints, chunks, ranges

# Twelve nodes over a seventh of a revolution follow any orbit to a few millimetres.
NODE_COUNT = 12
SEGMENT_RAD = 2 * np.pi / 7
# Earth-fixed positions are polynomials too, so the Earth may not turn much further than that.
_LONGEST_SEGMENT_S = 4 * 3600.0
_SHORTEST_LEG_S = 1e-3  # so that every leg has a segment
# About so many segments are worked on at a time, which bounds the memory in use.
BATCH_SIZE = 2048
# A polynomial is followed this far from its segment's middle, in half-lengths, and then held.
_FURTHEST_EXTRAPOLATION = 1.1


def longest_segment_s(lowest_radius_m: Floats) -> Floats:
    """The longest segment for a path that comes within ``lowest_radius_m`` of the geocentre."""
    radius_m = np.maximum(lowest_radius_m, FIELD_RADIUS)
    return np.minimum(SEGMENT_RAD * np.sqrt(radius_m**3 / FIELD_GM), _LONGEST_SEGMENT_S)


@dataclass(frozen=True, eq=False)
class Segments(Columns):
    """The segments of whole arcs."""

    arc: Ints
    place: Ints  # in its leg, from 0
    leg_size: Ints  # how many segments its leg has
    length_s: Floats  # negative in a backward leg

    @staticmethod
    def covering(before_s: Floats, after_s: Floats, longest_s: Floats) -> "Segments":
        """Cut arcs into segments."""
        reach_s = np.maximum(np.array([before_s, after_s]).T, _SHORTEST_LEG_S)
        sizes = np.ceil(reach_s / longest_s[:, None]).astype(int)
        length_s = (reach_s / sizes * [-1, 1]).ravel()
        # Each segment's place in its leg, and the number of that leg.
        place, leg = ranges(np.zeros(sizes.size, dtype=int), sizes.ravel())
        return Segments(leg // 2, place, sizes.ravel()[leg], length_s[leg])

    @cached_property
    def are_chained(self) -> bool:
        """Whether any segment starts where another ends, and not at its arc's epoch."""
        return bool(self.place.any())

    def node_elapsed_s(self, count: int = NODE_COUNT) -> Floats:
        """Seconds from the arc's epoch to each of ``count`` nodes, of shape (count, segments)."""
        return (self.place + gauss_rule(count).fraction[:, None]) * self.length_s

    def sum_before(self, values: Floats) -> Floats:
        """For each segment, the sum of ``values`` over the earlier segments of its leg."""
        total = np.cumsum(values, axis=-1) - values
        return total - total[..., np.arange(len(self.place)) - self.place]

    def batches(self, size: int) -> list[slice]:
        """Slices of about ``size`` segments, each of which holds whole arcs."""
        if len(self) <= size:
            return [slice(None)]
        starts = np.searchsorted(self.arc, self.arc[::size]).tolist()
        return [slice(*ends) for ends in pairwise(sorted({*starts, len(self.arc)}))]

    def locate(self, elapsed_s: Floats, arc: Ints) -> tuple[Ints, Floats]:
        """The segment that holds each instant, and the place in it from −1 to 1.

        Beyond an arc's ends, its last segment is taken.
        """
        first = self._first_of_leg[2 * arc + (elapsed_s > 0)]
        steps = elapsed_s / self.length_s[first]
        place = np.minimum(steps.astype(int), self.leg_size[first] - 1)
        return first + place, np.minimum(2 * (steps - place) - 1, _FURTHEST_EXTRAPOLATION)

    @cached_property
    def _first_of_leg(self) -> Ints:
        return np.flatnonzero(self.place == 0)


def evaluate_series(series: Floats, segment: Ints, x: Floats) -> Floats:
    """Values of power series, of shape (values, n).

    ``series`` has shape (segments, values, terms), and the rest come from `Segments.locate`.
    """
    values = np.empty((len(x), series.shape[1]))
    for rows in chunks(len(x), 1024):
        powers = np.vander(x[rows], series.shape[-1], increasing=True)
        values[rows] = (series.take(segment[rows], axis=0) @ powers[..., None])[..., 0]
    return np.ascontiguousarray(values.T)
