"""Normal points: the few averages that stand for a track's directions, and the strays among those.

As in satellite laser ranging (Sinclair 1997), a normal point is a smooth path plus the mean
residual from that path over a short stretch. The path is a fitted orbit, or a track's own trend.
No direction enters two means, so their errors are independent.
"""

from dataclasses import dataclass

import numpy as np

from echotetra.support.arrays import Bools, Columns, Floats, Ints, median_by, sum_by
from echotetra.support.statistics import SIGMA_PER_MEDIAN, typical_variances

# More than this to a track add little, because the geometry changes slowly.
MOST_IN_A_TRACK = 16


@dataclass(frozen=True, eq=False)
class Scatter(Columns):
    """How the directions within each normal point scatter, which no orbit or station affects."""

    count: Floats  # of directions
    chi_square: Floats  # (2, n): by the stated errors

    @staticmethod
    def of_single_directions(points: int) -> "Scatter":
        return Scatter(np.broadcast_to(1.0, points), np.broadcast_to(0.0, (2, points)))


@dataclass(frozen=True, eq=False)
class Members(Columns):
    """How each direction entered a normal point."""

    point: Ints  # among the campaign's
    normal_point: Ints
    residual_rad: Floats  # (2, n): from the normal point
    sigma_rad: Floats  # (2, n)
    share: Floats  # (2, n): of the normal point's weight

    def of(self, normal_points: Ints) -> "Members":
        """Those of some normal points, which are numbered afresh by their place in that list."""
        place = np.full(self.normal_point.max() + 1, -1)
        place[normal_points] = np.arange(len(normal_points))
        members = self[place[self.normal_point] >= 0]
        return members.replace(normal_point=place[members.normal_point])


@dataclass(frozen=True, eq=False)
class Averages(Columns):
    residual_rad: Floats  # (2, n)
    variance_rad2: Floats  # (2, n)
    scatter: Scatter


def average(
    point: Ints, stretch: Ints, residual_rad: Floats, sigma_rad: Floats
) -> tuple[Averages, Members]:
    """The mean residual in each stretch. Those are numbered from zero, and none is empty."""
    count, weight = int(stretch.max(initial=-1)) + 1, sigma_rad**-2
    total = sum_by(stretch, weight, count)
    mean_rad = sum_by(stretch, weight * residual_rad, count) / total
    apart_rad = residual_rad - mean_rad.take(stretch, axis=1)
    scatter = Scatter(
        np.bincount(stretch).astype(float), sum_by(stretch, weight * apart_rad**2, count)
    )
    members = Members(point, stretch, apart_rad, sigma_rad, weight / total.take(stretch, axis=1))
    return Averages(mean_rad, 1 / total, scatter), members


def find_strays(
    residual_rad: Floats, sigma_rad: Floats, rate: Floats, track: Ints, station: Ints, limit: float
) -> Bools:
    """The directions whose χ² from a smooth path exceeds a ``limit``, by the errors that they show.

    Across the track there is only noise. Along it a jitter j adds (j × rate)² to the variance. Both
    are found for each camera by medians, so that strays do not count, and a track may be noisier.
    """
    across = (residual_rad[1] / sigma_rad[1]) ** 2
    noise_factor = typical_variances(station, across, np.ones(len(track)))[1]
    variance = sigma_rad**2 * noise_factor[station]
    matching_s2 = ((SIGMA_PER_MEDIAN * residual_rad[0]) ** 2 - variance[0]) / (rate**2 + 1e-20)
    variance[0] += np.fmax(median_by(station, matching_s2, len(noise_factor)), 0)[station] * rate**2
    chi_square = np.sum(residual_rad**2 / variance, axis=0)
    return (
        chi_square > limit * typical_variances(track, chi_square, np.full(len(track), 2))[1][track]
    )
