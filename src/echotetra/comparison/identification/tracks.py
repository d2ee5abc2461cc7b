"""Tracks: the directions of one object, as one station saw it in one go."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from echotetra.comparison.identification.sightings import UnnamedSightings, search_keys
from echotetra.support.arrays import (
    Bools,
    Floats,
    Ints,
    changes,
    median_by,
    run_bounds,
    stable_order,
)
from echotetra.support.vectors import norm, unit

# A rolling shutter spreads the times of one frame over at most this.
LONGEST_READOUT_S = 0.1


@dataclass(frozen=True, eq=False)
class SkyTracks:
    """Tracks, numbered in the order of time."""

    points: UnnamedSightings  # by track and time, without strays
    first: Ints  # each track's first point
    last: Ints
    of_sighting: Ints  # the track of each sighting, strays included

    @classmethod
    def of(cls, sightings: UnnamedSightings, label: Ints, stray: Bools) -> "SkyTracks":
        """Sightings of one label are one track. Strays count with it, but do not show its path."""
        by_time = np.flatnonzero(~stray)
        by_time = by_time[np.lexsort((sightings.station[by_time], sightings.tai_s[by_time]))]
        labels, earliest = np.unique(label[by_time], return_index=True)
        rank_in_time = np.argsort(np.argsort(earliest))
        track = rank_in_time[np.searchsorted(labels, label)]
        order = by_time[stable_order(track[by_time])]
        first, end = run_bounds(changes(track[order]))
        return cls(sightings[order], first, end - 1, track)

    def __len__(self) -> int:
        return len(self.first)

    @cached_property
    def count(self) -> Ints:
        """The number of points in each track."""
        return self.last - self.first + 1

    @cached_property
    def station(self) -> Ints:
        return self.points.station[self.first]

    @cached_property
    def start_s(self) -> Floats:
        return self.points.tai_s[self.first]

    @cached_property
    def end_s(self) -> Floats:
        return self.points.tai_s[self.last]

    @cached_property
    def arc_rad(self) -> Floats:
        """The chord from each track's first direction to its last."""
        return norm(self.points.ray[:, self.last] - self.points.ray[:, self.first])

    @cached_property
    def cadence_s(self) -> Floats:
        """The median step between a track's points; 0 for a single point."""
        within = np.diff(self._track_of_point) == 0
        track, step_s = self._track_of_point[1:][within], np.diff(self.points.tai_s)[within]
        return np.nan_to_num(median_by(track, step_s, len(self)))

    @cached_property
    def _track_of_point(self) -> Ints:
        return np.repeat(np.arange(len(self)), self.count)

    def sample(self, count: int) -> UnnamedSightings:
        """Points spread over each track, of shape (count, tracks). A short track repeats some."""
        share = (np.arange(count)[:, None] + 0.5) / count
        return self.points[self.first + (share * self.count).astype(int)]

    def point_after(self, track: Ints, time_s: Floats) -> Ints:
        """A track's first point that is later than an instant, or else its last point plus one."""
        keys = search_keys(self._track_of_point, self.points.tai_s)
        return np.searchsorted(keys, search_keys(track, time_s), "right")

    def has_frame_at(self, track: Ints, time_s: Floats) -> Bools:
        """Whether a track has a point in the frame that was exposed at an instant."""
        after = self.point_after(track, time_s)
        beside = np.clip([after - 1, after], self.first[track], self.last[track])
        apart_s = np.abs(self.points.tai_s[beside] - time_s).min(axis=0)
        return apart_s <= np.minimum(self.cadence_s[track] / 4, LONGEST_READOUT_S)

    def rays_at(
        self, track: Ints, time_s: Floats, degree: int = 1, spacing_s: float = 0.0
    ) -> Floats:
        """Unit vectors by Lagrange's polynomial through points around each instant.

        The points are up to ``spacing_s`` apart, if the track has closer ones. That keeps a video's
        noise from growing beyond the track's ends.
        """
        first, last = self.first[track], self.last[track]
        wanted_stride = spacing_s / np.maximum(self.cadence_s[track], 1e-6)
        stride = np.maximum(np.minimum(wanted_stride, (last - first) / degree), 1).astype(int)
        centred = self.point_after(track, time_s) - (degree * stride + 1) // 2
        lowest = np.clip(centred, first, np.maximum(last - degree * stride, first))
        nodes = np.array([lowest + k * stride for k in range(degree + 1)])
        exists, nodes = nodes <= last, np.minimum(nodes, last)
        node_s = self.points.tai_s[nodes]
        apart_s = node_s[:, None] - node_s
        counts = exists & (apart_s != 0)
        factor = np.divide(time_s - node_s, apart_s, out=np.ones(apart_s.shape), where=counts)
        return unit(np.sum(exists * factor.prod(axis=1) * self.points.ray[:, nodes], axis=1))
