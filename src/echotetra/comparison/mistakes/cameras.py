"""A campaign's tracks by camera, where a camera is one station's part of one file.

A mistake of convention holds for a whole file, and a station may have several.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from echotetra.comparison.mistakes.causes import in_utc
from echotetra.reduction.campaign import Campaign
from echotetra.reduction.rays import on_sky
from echotetra.support.arrays import Bools, Floats, Ints, changes, ranges, run_bounds, stable_order
from echotetra.support.names import is_provisional
from echotetra.support.vectors import unit

# With more, as from a file for each frame, a station's files count as one.
MOST_CAMERAS = 40
UNNAMED = -1
ALL_FILES = -1


@dataclass(frozen=True, eq=False)
class Camera:
    station: int
    source: int  # or ALL_FILES
    points: Ints  # among the campaign's, by track and time
    ray: Floats
    tai_s: Floats
    on_sky: Bools
    first: Ints  # of each track
    last: Ints
    satellite: Ints  # of each track; UNNAMED where its name is provisional

    def in_utc(self, hours: float) -> Self:
        """With a time zone taken off the tags."""
        ray = np.where(self.on_sky, in_utc(self.ray, hours), self.ray)
        return replace(self, ray=ray, tai_s=self.tai_s - 3600 * hours)

    @cached_property
    def spans_s(self) -> Floats:
        """The first and the last instant of each track."""
        return self.tai_s[[self.first, self.last]]

    def tracks_within(self, start_s: Floats, end_s: Floats) -> tuple[Ints, Ints]:
        """Each track that shares some time with one of these spans, and the place of that span."""
        first_s, last_s = self.spans_s
        order = np.argsort(first_s)
        low = np.searchsorted(np.maximum.accumulate(last_s[order]), start_s)
        high = np.searchsorted(first_s[order], end_s, "right")
        rank, place = ranges(low, np.maximum(high - low, 0))
        shares_time = last_s[order[rank]] >= start_s[place]
        return order[rank[shares_time]], place[shares_time]

    def rows_from(self, track: Ints, tai_s: Floats, side: Literal["left", "right"]) -> Ints:
        """Where instants belong among the rows of these tracks, as `np.searchsorted` has it."""
        line_s, offset_s = self._on_one_line
        return np.searchsorted(line_s, tai_s + offset_s[track], side)

    def ray_at(self, track: Ints, tai_s: Floats) -> tuple[Floats, Floats]:
        """Rays by Lagrange's parabola through three rows; and the ray of the nearest row.

        A track of under three rows repeats a node, so its weights are not finite, and it gives the
        ray of its nearest row.
        """
        first, last = self.first[track], self.last[track]
        after = self.rows_from(track, tai_s, "left").clip(first, last)
        before = np.maximum(after - 1, first)
        nearest = np.where(tai_s - self.tai_s[before] < self.tai_s[after] - tai_s, before, after)
        middle = nearest.clip(first + 1, last - 1)
        rows = np.array([middle - 1, middle, middle + 1]).clip(first, last)
        node_s = self.tai_s[rows] - tai_s
        one_s, other_s = node_s[[1, 2, 0]], node_s[[2, 0, 1]]
        with np.errstate(divide="ignore", invalid="ignore"):
            weight = one_s * other_s / (node_s - one_s) / (node_s - other_s)
            ray = (weight * self.ray.take(rows, axis=1)).sum(axis=1)
        nearest_ray = self.ray[:, nearest]
        return unit(np.where(np.isfinite(ray), ray, nearest_ray)), nearest_ray

    @cached_property
    def _on_one_line(self) -> tuple[Floats, Floats]:
        """The times with the tracks laid end to end, and what was added to each track's."""
        start_s, end_s = self.spans_s
        room_s = np.ceil(end_s - start_s) + 1
        offset_s = np.cumsum(room_s) - room_s - np.floor(start_s)
        return self.tai_s + np.repeat(offset_s, self.last - self.first + 1), offset_s


def cameras_of(campaign: Campaign) -> list[Camera]:
    """One for each station in each file, or for each station if that would make too many."""
    points, inner = campaign.points, campaign.observations.inner
    has_several_files = len(inner.sources) > 1
    source = inner.rows.source[points.row] if has_several_files else np.zeros_like(points.station)
    station_and_file = points.station * len(inner.sources) + source
    by_file = np.count_nonzero(np.bincount(station_and_file)) <= MOST_CAMERAS
    label = station_and_file if by_file else points.station
    is_named = np.array([not is_provisional(name) for name in campaign.satellites])
    order, cameras = stable_order(label), []
    for start, stop in zip(*run_bounds(changes(label[order])), strict=True):
        rows = order[start:stop]
        rays, pass_index = points.rays[rows], points.pass_index[rows]
        first, end = run_bounds(changes(pass_index))
        satellite = campaign.satellite_of(pass_index[first])
        cameras.append(
            Camera(
                station=int(points.station[rows[0]]),
                source=int(source[rows[0]]) if by_file else ALL_FILES,
                points=rows,
                ray=rays.ray,
                tai_s=rays.tai_s,
                on_sky=on_sky(rays.frame),
                first=first,
                last=end - 1,
                satellite=np.where(is_named[satellite], satellite, UNNAMED),
            )
        )
    return cameras
