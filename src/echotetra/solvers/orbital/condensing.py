"""A track's normal points, with a fitted orbit as the smooth path.

The mean residual over each stretch is put back on the direction in the middle of that stretch.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from echotetra.reduction.campaign import SortedDirections
from echotetra.reduction.normal_points import (
    MOST_IN_A_TRACK,
    Members,
    Scatter,
    average,
    find_strays,
)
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
)
from echotetra.support.statistics import FALSE_ALARM_RATE, blunder_limit, chi_square_limit
from echotetra.support.vectors import unit

# A short track gets a normal point this often, but has enough to show a curve and a blunder.
_SPACING_S = 4.0
_FEWEST_IN_A_TRACK = 6
# A stray is told by the median of at least this many neighbours.
_NEIGHBOURS = 8
_MOST_PIECES = 16


@dataclass(frozen=True, eq=False)
class NormalPoints(SortedDirections):
    """Here ``row`` is the place of the middle direction among the campaign's points."""

    scatter: Scatter


class Condensed(NamedTuple):
    points: NormalPoints
    members: Members  # whose ``normal_point`` is the ``row`` of their normal point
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


def _strays(points: SortedDirections, predicted: Predicted) -> Bools:
    """Single ones show beside a running median, and a run of them beside the orbit itself."""
    layout = TrackLayout.of(points)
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
    checked, stray = sizes >= _NEIGHBOURS, np.zeros(len(points), dtype=bool)
    for residual_rad in (predicted.residual_rad - typical_rad, predicted.residual_rad):
        stray[checked] |= find_strays(
            residual_rad[:, checked],
            (predicted.sigma_rad * np.sqrt(1 + 3 / sizes))[:, checked],  # with the median's error
            predicted.rate[checked],
            layout.track[checked],
            points.station[checked],
            blunder_limit(len(points)),
        )
    return stray


def condense(points: SortedDirections, rows: Ints, predicted: Predicted) -> Condensed:
    """``rows`` are the places of the points in the campaign, and their orbit must be near."""
    stray = _strays(points, predicted)
    points, predicted = points.replace(row=rows)[~stray], predicted[~stray]
    layout, time_s = TrackLayout.of(points), points.rays.tai_s
    span_s = time_s[layout.first + layout.sizes - 1] - time_s[layout.first]
    wanted = np.clip(span_s // _SPACING_S, _FEWEST_IN_A_TRACK, MOST_IN_A_TRACK).astype(int)
    starts = _pieces(layout, np.minimum(layout.sizes, wanted))
    (first, end), stretch = run_bounds(starts), run_numbers(starts)
    middle = (first + end - 1) // 2

    # An error that the track shares changes within a stretch too, at the rate between stretches.
    plain, _ = average(points.row, stretch, predicted.residual_rad, predicted.sigma_rad)
    since_middle_s = time_s - time_s[middle][stretch]
    centre_s = time_s[middle] + mean_by(stretch, since_middle_s, len(first))
    slope = _slopes(plain.residual_rad, plain.variance_rad2, centre_s, layout.track[middle])
    level_rad = predicted.residual_rad - slope.take(stretch, axis=1) * since_middle_s
    means, members = average(points.row, stretch, level_rad, predicted.sigma_rad)

    directions, seen, (along_rad2, across_rad2) = (
        points[middle],
        predicted[middle],
        means.variance_rad2,
    )
    shift = np.einsum("kn,kin->in", means.residual_rad - seen.residual_rad, seen.axes)
    timing_rad = np.sqrt(np.maximum(along_rad2 - across_rad2, 0))
    directions = directions.replace(
        rays=directions.rays.replace(ray=unit(directions.rays.ray + shift)),
        sigma_rad=np.sqrt(across_rad2),
        time_sigma_s=timing_rad / np.maximum(np.abs(seen.rate), 1e-12),
    )
    normal_points = NormalPoints(*directions.columns(), means.scatter)  # type: ignore[call-arg]
    return Condensed(
        normal_points, members.replace(normal_point=directions.row[stretch]), rows[stray]
    )


def _slopes(values: Floats, variance: Floats, time_s: Floats, track: Ints) -> Floats:
    """From each point's two neighbours in its track; zero where that could be mere noise."""
    each, starts = np.arange(len(track)), changes(track)
    before, after = each - ~starts, each + ~np.append(starts[1:], True)
    change = values[:, after] - values[:, before]
    limit = chi_square_limit(FALSE_ALARM_RATE, 1) * (variance[:, after] + variance[:, before])
    return change * (change**2 > limit) / np.maximum(time_s[after] - time_s[before], 1e-9)
