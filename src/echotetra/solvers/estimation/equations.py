"""The linearised equations of directions, as a model hands them to the estimator.

A point is one direction, or a normal point that stands for several. It gives two equations, along
and across the track. Each residual is observed minus computed, and each derivative is that of the
computed direction.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from echotetra.reduction.campaign import Campaign
from echotetra.solvers.estimation.cameras import AZIMUTH, CLOCK, DRIFT
from echotetra.solvers.estimation.track_terms import TrackTerms
from echotetra.support.arrays import Columns, Floats, Ints, largest_by, mean_by, median_by
from echotetra.support.vectors import apply, norm, unit

# The median size of a pair of standard normal deviates.
MEDIAN_SIZE = float(np.sqrt(2 * np.log(2)))


@dataclass(frozen=True, eq=False)
class Scatter(Columns):
    """How the directions within each normal point scatter, which no orbit or station affects."""

    count: Floats  # of directions
    chi_square: Floats  # (2, n): by the stated errors
    freedom: Floats  # on each axis

    @staticmethod
    def of_single_directions(points: int) -> "Scatter":
        zeros = np.broadcast_to(0.0, (2, points))
        return Scatter(np.broadcast_to(1.0, points), zeros, zeros[0])


@dataclass(frozen=True, eq=False)
class DirectionEquations:
    """Every array but the last has the points along its last axis."""

    station: Ints
    track: Ints  # as the campaign numbers them
    group: Ints  # a pass or an arc: the model's unknowns tie no two groups together
    target: Ints  # an event or an arc: one blunder spoils the other residuals of its target
    since_middle_s: Floats  # from the middle of all the observations of the point's camera
    residual_rad: Floats  # (2, n)
    by_position: Floats  # (2, 3, n): of the station. That of the satellite is its negative
    by_clock: Floats  # (2, n): nearly the angular rate, negated, along the track and zero across
    sigma_rad: Floats  # (2, n): as stated, with random timing errors
    clock_sigma_s: Floats  # the timing error that the track is stated to share
    scatter: Scatter
    up: Floats  # (3, stations): zero where a station's place is unknown

    def __len__(self) -> int:
        return len(self.station)

    @property
    def station_count(self) -> int:
        return int(self.up.shape[1])

    @cached_property
    def track_index(self) -> Ints:
        """Each point's place among the tracks that are present, counted from zero."""
        return ((np.bincount(self.track) > 0).cumsum() - 1)[self.track]

    @cached_property
    def track_size(self) -> Ints:
        return np.bincount(self.track_index)

    @cached_property
    def point_of_track(self) -> Ints:
        """One point of each track, which gives the track's station and group."""
        point = np.empty(len(self.track_size), dtype=int)
        point[self.track_index] = np.arange(len(self))
        return point

    @cached_property
    def station_of_track(self) -> Ints:
        return self.station[self.point_of_track]

    @cached_property
    def track_span_s(self) -> Floats:
        """The first and last time of each track, of shape (2, tracks)."""
        track, count = self.track_index, len(self.track_size)
        first_s = -largest_by(track, -self.since_middle_s, count)
        return np.array([first_s, largest_by(track, self.since_middle_s, count)])

    @cached_property
    def misfits(self) -> tuple[Floats, Floats]:
        """Each point's residual, and each track's typical one, in units of the stated errors."""
        of_point = norm(self.residual_rad / self.sigma_rad)
        return of_point, median_by(self.track_index, of_point, len(self.track_size)) / MEDIAN_SIZE

    @cached_property
    def axes(self) -> Floats:
        """Unit vectors along and across the track, of shape (2, 3, n)."""
        return np.ascontiguousarray(unit(-self.by_position.swapaxes(0, 1)).swapaxes(0, 1))

    @cached_property
    def terms(self) -> TrackTerms:
        return TrackTerms.of(self)

    @cached_property
    def by_pointing(self) -> Floats:
        """The derivatives by the camera's offsets in azimuth and altitude, of shape (2, 2, n)."""
        return self.by_sky_offsets(self.up.take(self.station, axis=1))[:, ::-1]

    def by_sky_offsets(self, pole: Floats) -> Floats:
        """The derivatives by offsets towards a ``pole`` and round it, of shape (2, 2, n).

        They are a rotation by the angle from the track to the pole, or zero if there is no pole.
        """
        cos, sin = unit(apply(self.axes, pole))
        return np.array([[cos, -sin], [sin, cos]])

    def by_camera(self, unknowns: int) -> Floats:
        """The derivatives by the first few of the camera's unknowns, of shape (2, unknowns, n)."""
        columns = [self.by_position]
        if unknowns > CLOCK:
            columns.append(self.by_clock[:, None])
        if unknowns > DRIFT:
            columns.append(self.by_clock[:, None] * self.since_middle_s)
        if unknowns > AZIMUTH:
            columns.append(self.by_pointing[:, : unknowns - AZIMUTH])
        return np.concatenate(columns, axis=1) if len(columns) > 1 else self.by_position


def camera_middles_s(campaign: Campaign) -> Floats:
    """The instant from which each clock's drift counts, and at which its offset is given."""
    tai_s, station = campaign.points.rays.tai_s, campaign.points.station
    return tai_s[0] + mean_by(station, tai_s - tai_s[0], len(campaign.stations))


def lateness_s(timing: Floats, station: Ints, since_middle_s: Floats) -> Floats:
    """Each tag minus the true time. ``timing`` holds each clock's offset and drift."""
    offset_s, drift = timing.take(station, axis=1)
    return offset_s + drift * since_middle_s
