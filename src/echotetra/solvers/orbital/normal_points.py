"""The few averages of each track that stand for its directions, and the strays among those.

A normal point is the mean residual from an orbit over a short stretch, put back on the direction in
the middle of that stretch, as in satellite laser ranging (Sinclair 1997).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from echotetra.reduction.campaign import SortedDirections
from echotetra.reduction.events.normal_points import Members
from echotetra.reduction.tracks import with_jitter
from echotetra.solvers.estimation.blunders import typical_variances
from echotetra.solvers.estimation.equations import Scatter
from echotetra.solvers.orbital.least_squares.equations import Predicted, TrackLayout
from echotetra.support.arrays import (
    Bools,
    Floats,
    Ints,
    changes,
    mean_by,
    median_by,
    run_bounds,
    run_numbers,
    sum_by,
)
from echotetra.support.statistics import FALSE_ALARM_RATE, blunder_limit, chi_square_limit
from echotetra.support.vectors import unit

# So many to a track follow its errors' drift. Among many tracks, half as many do nearly as well.
_MOST_PER_TRACK = 32
_MANY_TRACKS = 200
# A stray is told by the median of at least this many neighbours.
_NEIGHBOURS = 8
_MOST_PIECES = 16


@dataclass(frozen=True, eq=False)
class NormalPoints(SortedDirections):
    """Here ``row`` is the place of the middle direction among the campaign's points."""

    scatter: Scatter


class Condensed(NamedTuple):
    points: NormalPoints
    members: Members  # whose ``sighting`` is the ``row`` of their normal point
    strays: Ints  # among the campaign's points


def _pieces(layout: TrackLayout, count: Ints) -> Bools:
    """Where each piece starts, when each track is cut evenly into so many."""
    track = layout.track
    return changes(track, layout.slot * count.take(track) // layout.sizes.take(track))


def sample(points: SortedDirections, most: int) -> NormalPoints:
    """At ``most`` so many ``points`` of each track, evenly spread, each standing for itself."""
    layout = TrackLayout.of(points)
    first, end = run_bounds(_pieces(layout, np.minimum(layout.sizes, most)))
    chosen = points[rows := (first + end - 1) // 2].replace(row=rows)
    return NormalPoints(*chosen.columns(), Scatter.of_single_directions(len(rows)))  # type: ignore[call-arg]


def find_strays(points: SortedDirections, predicted: Predicted) -> Bools:
    """The directions that are far from their neighbours in a track, whatever the orbit does.

    Parameters
    ----------
    points, predicted
        The directions, and their residuals from a nearby orbit.
    """
    layout, station = TrackLayout.of(points), points.station
    pieces_in_track = (layout.sizes // _NEIGHBOURS).clip(1, _MOST_PIECES)
    piece = run_numbers(_pieces(layout, pieces_in_track))
    sizes = np.bincount(piece)[piece]
    medians_rad = [median_by(piece, axis, piece[-1] + 1) for axis in predicted.residual_rad]
    # Between the middles of a track's pieces, so that an offset which changes makes no strays.
    row, last = np.arange(len(piece)), layout.first + layout.sizes - 1
    middle = mean_by(piece, row.astype(float), piece[-1] + 1)
    within = np.clip(
        row, middle[piece[layout.first]][layout.track], middle[piece[last]][layout.track]
    )
    typical_rad = np.array([np.interp(within, middle, medians) for medians in medians_rad])
    apart_rad, checked = predicted.residual_rad - typical_rad, sizes >= _NEIGHBOURS
    # The last factor is for the median's own error.
    limit = np.where(checked, blunder_limit(len(points)) * (1 + 3 / sizes), np.inf)
    squares = (apart_rad / predicted.sigma_rad) ** 2
    if not (squares.sum(axis=0) > limit).any():
        return np.zeros(len(points), dtype=bool)

    # Across the track there is only noise. Along it there may be jitter too.
    sigma_rad = predicted.sigma_rad * np.sqrt(
        typical_variances(station, squares[1], np.where(checked, 1.0, 0.0))[1][station]
    )
    sigma_rad[:, checked] = with_jitter(
        sigma_rad[:, checked], apart_rad[:, checked], predicted.rate[checked], station[checked]
    )
    chi_square = np.sum((apart_rad / sigma_rad) ** 2, axis=0)
    return (
        chi_square
        > limit
        * typical_variances(layout.track, chi_square, np.where(checked, 2.0, 0.0))[1][layout.track]
    )


def condense(
    points: SortedDirections, rows: Ints, predicted: Predicted
) -> tuple[Condensed, Predicted]:
    """The normal points of directions, and their residuals from the same orbit.

    Parameters
    ----------
    points, predicted
        The directions, and their residuals from a nearby orbit.
    rows
        The places of these points among the campaign's.
    """
    stray = find_strays(points, predicted)
    points, predicted = points.replace(row=rows)[~stray], predicted[~stray]
    residual_rad = predicted.residual_rad
    weight = predicted.sigma_rad**-2
    time_s = points.rays.tai_s

    layout = TrackLayout.of(points)
    most = _MOST_PER_TRACK // 2 if len(layout) > _MANY_TRACKS else _MOST_PER_TRACK
    starts = _pieces(layout, np.minimum(layout.sizes, most))
    (first, end), group = run_bounds(starts), run_numbers(starts)
    middle, count = (first + end - 1) // 2, len(first)
    total = sum_by(group, weight, count)
    mean_rad = sum_by(group, weight * residual_rad, count) / total

    # An error that the track shares changes within a stretch too, at the rate between stretches.
    since_middle_s = time_s - time_s[middle][group]
    centre_s = mean_by(group, since_middle_s, count)
    slope = _slopes(mean_rad, 1 / total, time_s[middle] + centre_s, layout.track[middle])
    value_rad = mean_rad - slope * centre_s
    apart_rad = residual_rad - value_rad.take(group, axis=1)
    chi_square = sum_by(
        group, weight * (apart_rad - slope.take(group, axis=1) * since_middle_s) ** 2, count
    )

    directions, seen = points[middle], predicted[middle]
    shift = np.einsum("kn,kin->in", value_rad - seen.residual_rad, seen.axes)
    timing_rad = np.sqrt(np.maximum(1 / total[0] - 1 / total[1], 0))
    directions = directions.replace(
        rays=directions.rays.replace(ray=unit(directions.rays.ray + shift)),
        sigma_rad=total[1] ** -0.5,
        time_sigma_s=timing_rad / np.maximum(np.abs(seen.rate), 1e-12),
    )
    scatter = Scatter(1.0 * (end - first), chi_square, end - first - 1.0)
    members = Members(
        points.row,
        directions.row[group],
        apart_rad,
        predicted.sigma_rad,
        weight / total.take(group, axis=1),
    )
    normal_points = NormalPoints(*directions.columns(), scatter)  # type: ignore[call-arg]
    # The shift is within the noise, and so leaves the axes, the range and the rate as they were.
    seen = seen.replace(ray=unit(seen.ray + shift), residual_rad=value_rad, sigma_rad=total**-0.5)
    return Condensed(normal_points, members, rows[stray]), seen


def _slopes(values: Floats, variance: Floats, time_s: Floats, track: Ints) -> Floats:
    """From each point's two neighbours in its track; zero where that could be mere noise."""
    each, starts = np.arange(len(track)), changes(track)
    before, after = each - ~starts, each + ~np.append(starts[1:], True)
    change = values[:, after] - values[:, before]
    limit = chi_square_limit(FALSE_ALARM_RATE, 1) * (variance[:, after] + variance[:, before])
    return change * (change**2 > limit) / np.maximum(time_s[after] - time_s[before], 1e-9)
