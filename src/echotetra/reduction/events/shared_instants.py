"""Instants that free-running tracks share, and each track's normal points at those instants.

The smooth path of such a normal point is the track's trend. Its variance is that of the mean
residual, plus that of the trend's change from the directions' times to the instant.
"""

from dataclasses import dataclass

import numpy as np

from echotetra.reduction.campaign import SortedDirections
from echotetra.reduction.events.events import Sightings
from echotetra.reduction.events.trend import Trends
from echotetra.reduction.normal_points import MOST_IN_A_TRACK, Members, average, find_strays
from echotetra.reduction.rays import ObservedRays
from echotetra.support.arrays import (
    Bools,
    Columns,
    Floats,
    Ints,
    changes,
    in_chunks,
    largest_by,
    mean_by,
    nearest,
    ranges,
    run_bounds,
    run_numbers,
)
from echotetra.support.vectors import unit


@dataclass(frozen=True, eq=False)
class TrackPoints(Columns):
    point: Ints  # in the campaign's points
    track: Ints
    line_s: Floats
    residual_rad: Floats  # (2, n): from the trend, along and across
    sigma_rad: Floats  # (2, n)


def compare_with_trends(
    points: SortedDirections, trends: Trends, point: Ints, track: Ints, line_s: Floats, limit: float
) -> tuple[TrackPoints, Bools]:
    """The tracks' points with their residuals, and which of them are strays."""

    def compare(point: Ints, track: Ints) -> tuple[Floats, Floats, Floats]:
        directions = points[point]
        path = trends.at(directions.rays.tai_s, track, directions.rays.frame)
        return path.angles(directions.rays.ray), path.sigma(directions), path.rate

    residual_rad, sigma_rad, rate = in_chunks(compare, point, track)
    scatter = trends.scatter.take(track, axis=1)
    stray = find_strays(
        residual_rad, sigma_rad * scatter, rate, track, points.station[point], limit
    )
    return TrackPoints(point, track, line_s[point], residual_rad, sigma_rad), stray


@dataclass(frozen=True, eq=False)
class Spans(Columns):
    """The stretch of the line that each track's good points cover."""

    first_s: Floats
    last_s: Floats
    cadence_s: Floats
    pass_index: Ints

    @property
    def spacing_s(self) -> Floats:
        """How far apart the instants of each track's pass should be."""
        count = self.pass_index.max(initial=0) + 1
        longest = largest_by(self.pass_index, self.last_s - self.first_s, count)
        slowest = largest_by(self.pass_index, self.cadence_s, count)
        return np.maximum(longest / MOST_IN_A_TRACK, slowest)[self.pass_index]


def shared_instants(spans: Spans, required_s: Floats) -> Floats:
    """Instants spread evenly wherever tracks overlap, clear of those that are required anyway."""
    edges = np.concatenate([spans.first_s, spans.last_s])
    order = np.argsort(edges, kind="stable")
    open_tracks = np.cumsum(np.repeat([1, -1], len(spans))[order])
    # An overlap starts at each even one of these edges, and ends at the next.
    turns = np.flatnonzero(np.diff(open_tracks >= 2, prepend=False))
    start_s, end_s = edges[order[turns[::2]]], edges[order[turns[1::2]]]
    spacing_s = spans.spacing_s[order[turns[::2]]]

    count = np.maximum(np.round((end_s - start_s) / spacing_s), 1).astype(int)
    place_in_overlap, overlap = ranges(np.zeros_like(count), count)
    fraction = (place_in_overlap + 0.5) / count[overlap]
    instants_s = start_s[overlap] + fraction * (end_s - start_s)[overlap]

    # A short track between two of those instants gets one at its middle.
    held = np.searchsorted(instants_s, spans.last_s) - np.searchsorted(instants_s, spans.first_s)
    instants_s = np.concatenate([instants_s, (spans.first_s + spans.last_s)[held == 0] / 2])
    clearance_s = np.concatenate([spacing_s[overlap], np.zeros(np.count_nonzero(held == 0))]) / 2
    if len(required_s):
        apart_s = np.abs(required_s[nearest(required_s, instants_s)] - instants_s)
        instants_s = instants_s[apart_s > clearance_s]
    return instants_s


def normal_points(
    points: SortedDirections,
    trends: Trends,
    good: TrackPoints,
    spans: Spans,
    instants_s: Floats,
    instant_tai_s: Floats,
) -> tuple[Sightings, Members]:
    """Each track's normal points, at those of the instants that lie inside it."""
    # The margin is for rounding alone: a track is never extrapolated.
    low = np.searchsorted(instants_s, spans.first_s - 1e-6)[good.track]
    high = np.searchsorted(instants_s, spans.last_s + 1e-6)[good.track] - 1
    event = np.maximum(np.minimum(np.maximum(nearest(instants_s, good.line_s), low), high), 0)
    after_s = good.line_s - instants_s[event]
    used = (low <= high) & (np.abs(after_s) <= spans.spacing_s[good.track])
    good, event, after_s = good[used], event[used], after_s[used]

    starts = changes(good.track, event)
    sighting, (first, _) = run_numbers(starts), run_bounds(starts)
    means, members = average(good.point, sighting, good.residual_rad, good.sigma_rad)
    centre_s = mean_by(sighting, after_s, len(first))
    spread_s = np.sqrt(mean_by(sighting, (after_s - centre_s[sighting]) ** 2, len(first)))

    def ray_at_instant(
        tai_s: Floats,
        track: Ints,
        frame: Ints,
        centre_s: Floats,
        spread_s: Floats,
        residual_rad: Floats,
    ) -> tuple[Floats, Floats]:
        """The trend plus the mean residual, and the variance that comes of the trend's shape."""

        def by_coefficients(after_s: Floats | float) -> Floats:
            return trends.gradient(tai_s + after_s, track, frame)

        # Two instants with the directions' mean time and spread stand in for all of them.
        at_directions = (
            by_coefficients(centre_s - spread_s) + by_coefficients(centre_s + spread_s)
        ) / 2
        of_change = by_coefficients(0.0) - at_directions
        covariance = trends.covariance.take(track, axis=-1)
        variance = np.einsum("kin,ijn,kjn->kn", of_change, covariance, of_change)
        path = trends.at(tai_s, track, frame)
        return unit(path.ray + np.einsum("kn,kin->in", residual_rad, path.axes)), variance

    first_members, tai_s = points[good.point[first]], instant_tai_s[event[first]]
    ray, trend_variance = in_chunks(
        ray_at_instant,
        tai_s,
        good.track[first],
        first_members.rays.frame,
        centre_s,
        spread_s,
        means.residual_rad,
    )
    sightings = Sightings(
        ObservedRays(ray, tai_s, first_members.rays.frame, first_members.rays.pressure_hpa),
        event[first],
        first_members.station,
        first_members.track,
        np.sqrt(means.variance_rad2 + trend_variance),
        np.zeros(len(first)),
        first_members.clock_sigma_s,
        means.scatter,
        np.arange(len(first)),
    )
    return sightings, members
