"""Which directions are in use, and the few averages of each track that stand for them."""

from dataclasses import dataclass

import numpy as np

from echotetra.reduction.campaign import SortedDirections
from echotetra.solvers.fates import STRAY, USED
from echotetra.solvers.orbital.least_squares.equations import Predicted, Tracks
from echotetra.solvers.weights import typical_variances
from echotetra.support.arrays import (
    Bools,
    Floats,
    Ints,
    changes,
    median_by,
    run_bounds,
    run_numbers,
    sum_by,
    unit,
)
from echotetra.support.statistics import blunder_limit

# So many to a track follow its errors' drift. Among many tracks, half as many do nearly as well.
_MOST_PER_TRACK = 32
_MANY_TRACKS = 200
# A stray is told by the median of at least this many neighbours.
_NEIGHBOURS = 8
_MOST_PIECES = 16


@dataclass(frozen=True, eq=False)
class Scatter:
    """For each station, the χ² of directions about their normal points, by the stated errors."""

    chi_square: Floats
    freedom: Floats


def _pieces(tracks: Tracks, count: Ints) -> Bools:
    """Where each piece starts, when each track is cut evenly into so many."""
    return changes(tracks.track, tracks.slot * count[tracks.track] // tracks.sizes[tracks.track])


def sample(points: SortedDirections, most: int) -> SortedDirections:
    """So many directions from each track, evenly spread."""
    tracks = Tracks.of(points)
    first, end = run_bounds(_pieces(tracks, np.minimum(tracks.sizes, most)))
    return points[(first + end - 1) // 2]


def strays(points: SortedDirections, residual_rad: Floats, sigma_rad: Floats) -> Bools:
    """The directions that are far from their neighbours in a track, whatever the orbit does."""
    tracks = Tracks.of(points)
    piece = run_numbers(_pieces(tracks, np.clip(tracks.sizes // _NEIGHBOURS, 1, _MOST_PIECES)))
    sizes = np.bincount(piece)[piece]
    typical_rad = np.array([median_by(piece, own, piece[-1] + 1) for own in residual_rad])
    chi_square = np.sum(((residual_rad - typical_rad[:, piece]) / sigma_rad) ** 2, axis=0)
    rank = np.where(sizes >= _NEIGHBOURS, 2.0, 0.0)
    of_camera = typical_variances(points.station, chi_square, rank)[1][points.station]
    of_track = typical_variances(tracks.track, chi_square / of_camera, rank)[1][tracks.track]
    # The last factor is for the median's own error.
    limit = blunder_limit(len(points)) * of_camera * of_track * (1 + 3 / sizes)
    return (rank > 0) & (chi_square > limit)


class Directions:
    """The fate of each of a campaign's directions, while the fit goes on.

    The points that it hands out have, for their ``row``, their place among all the directions.
    """

    def __init__(self, points: SortedDirections) -> None:
        self.points = points.replace(row=np.arange(len(points)))
        self.status = np.full(len(points), USED, dtype=np.int8)
        self.stands_for = self.points.row.copy()  # the row of each direction's normal point
        none = np.zeros(points.station.max() + 1)
        self.scatter = Scatter(none, none)

    @property
    def in_use(self) -> SortedDirections:
        return self.points[self.status == USED]

    def leave_out(self, rows: Ints | Bools, status: int) -> None:
        self.status[rows] = np.where(self.status[rows] == USED, status, self.status[rows])

    def readmit_strays(self) -> None:
        self.status[self.status == STRAY] = USED

    def normal_points(self, points: SortedDirections, predicted: Predicted) -> SortedDirections:
        """Averages of the residuals from an orbit, each put back on its middle direction."""
        residual_rad, sigma_rad = predicted.residual_rad, predicted.sigma_rad
        stray = strays(points, residual_rad, sigma_rad)
        self.status[points.row[stray]] = STRAY
        good = np.flatnonzero(~stray)
        points, residual_rad, weight = points[good], residual_rad[:, good], sigma_rad[:, good] ** -2

        tracks = Tracks.of(points)
        most = _MOST_PER_TRACK // (1 + (len(tracks) > _MANY_TRACKS))
        starts = _pieces(tracks, np.minimum(tracks.sizes, most))
        (first, end), group = run_bounds(starts), run_numbers(starts)
        middle, total = (first + end - 1) // 2, sum_by(group, weight, len(first))
        mean_rad = sum_by(group, weight * residual_rad, len(first)) / total
        self.stands_for[points.row] = points.row[middle][group]

        chi_square = np.sum(weight * (residual_rad - mean_rad[:, group]) ** 2, axis=0)
        count = len(self.scatter.freedom)
        self.scatter = Scatter(
            sum_by(points.station, chi_square, count),
            sum_by(points.station, np.where(starts, 0.0, 2.0), count),
        )

        own, seen = points[middle], predicted[good[middle]]
        shift = np.einsum("kn,kin->in", mean_rad - seen.residual_rad, seen.axes)
        slip_rad = np.sqrt(np.maximum(1 / total[0] - 1 / total[1], 0))
        return own.replace(
            rays=own.rays.replace(ray=unit(own.rays.ray + shift)),
            sigma_rad=total[1] ** -0.5,
            time_sigma_s=slip_rad / np.maximum(np.abs(seen.rate), 1e-12),
        )
