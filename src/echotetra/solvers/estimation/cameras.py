"""The cameras' unknowns: each station's position, and the errors that its tracks share.

A track belongs to one night of its camera, and that night to one aim. So all tracks of a night have
the same unknowns, and a table with a row for each night gives their numbers among all.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from echotetra.earth.constants import DAY_S
from echotetra.frames import means
from echotetra.reduction.campaign import Campaign
from echotetra.solvers.estimation import kinds
from echotetra.solvers.estimation.equations import DirectionEquations
from echotetra.solvers.estimation.fields import PATTERN_TERMS, Fields, FieldView, whole_degrees
from echotetra.solvers.estimation.kinds import KINDS, SHARED_BY_TRACKS, Scope, Unit
from echotetra.solvers.estimation.stated import StatedErrors
from echotetra.support.arrays import Bools, Floats, Ints, changes, mean_by, run_numbers, sum_by
from echotetra.support.checks import ARCSEC
from echotetra.support.vectors import angle_between, norm, unit

POSITION = -1  # in place of a kind, for the unknowns that are a station's coordinates
# The work grows as the square of the unknowns, which these limits bound. Beyond the first, a
# camera's nights are taken several at a time. Beyond the others, patterns get a lower degree.
_MOST_NIGHTS = 300
_MOST_TERMS_IN_A_PASS = 240
_MOST_LENS_TERMS = 1100
_MOST_OTHER_TERMS = 300
# No ordinary lens covers more than this, so such a camera roams the sky.
_WIDEST_LENS_RAD = np.radians(55)
_SAMPLED_RAYS = 100_000
# A free position's prior carries no weight, yet keeps an undetermined one from running away.
FREE_POSITION_M = 500e3


@dataclass(frozen=True, eq=False)
class StationPriors:
    mean_m: Floats  # (3, stations)
    root_m: Floats  # (stations, 3, 3): R, where R Rᵀ is the covariance. Zero holds a station

    @staticmethod
    def of(mean_m: Floats, sigma_m: Floats) -> "StationPriors":
        """With the same error on each axis. A position whose error is NaN is only a start."""
        sigma_m = np.where(np.isnan(sigma_m), FREE_POSITION_M, sigma_m)
        return StationPriors(mean_m, sigma_m[:, None, None] * np.eye(3))


class Cameras:
    """The nights, aims and unknowns of a campaign's cameras, which stand at about ``station_m``.

    The first unknowns are x, y and z of each station in turn. One more than `count` stands for
    none, where a night has fewer terms of a kind than others do.
    """

    def __init__(self, campaign: Campaign, station_m: Floats, stated: StatedErrors) -> None:
        self.stations, self.stated_errors = len(campaign.stations), stated
        self.stated = stated.variances(campaign)
        points = campaign.points
        first = points[changes(points.track)]
        sample = points[:: len(points) // _SAMPLED_RAYS + 1]
        # On average a camera looks at its zenith, which serves where its place is unknown.
        mean_ray = sum_by(first.station, first.rays.ray, self.stations)
        self._up = unit(np.where(norm(station_m) > 0, station_m, mean_ray))

        self.night_of_track = np.zeros(points.track.max() + 1, dtype=int)
        self.night_of_track[first.track], self.station_of_night, self.day_of_night = _nights(
            first.rays.tai_s, first.station, self._up
        )
        nights = len(self.station_of_night)
        self._on_horizon = np.zeros(len(self.night_of_track), dtype=bool)
        self._on_horizon[first.track] = means(first.rays.frame, "observed")
        # Each track's first ray is added, so that every night has one.
        night = self.night_of_track[np.append(first.track, sample.track)]
        ray = np.hstack([first.rays.ray, sample.rays.ray])
        self.middle_of_night_s = mean_by(
            night, np.append(first.rays.tai_s, sample.rays.tai_s), nights
        )
        self.aim_of_night = _aims(Fields.covering(ray, night), self.station_of_night)
        self.fields = Fields.covering(ray, self.aim_of_night[night])

        self.pauses_s = _main_pauses(first.rays.tai_s, first.station, self.stations)

        self._tracks_in_a_pass = int(
            np.ceil(np.mean(np.bincount(first.pass_index)[first.pass_index]))
        )
        self._number_unknowns(self.night_of_track[first.track], self._on_horizon[first.track])
        rows = campaign.observations.inner.rows[first.row]
        self._stated_usual = {
            kinds.PATTERN: mean_by(first.station, rows.pattern_sigma_arcsec**2, self.stations)
            * ARCSEC**2,
            kinds.NIGHT_CLOCK: mean_by(
                first.station, rows.clock_offset_sigma_s**2 + rows.clock_sigma_s**2, self.stations
            ),
        }

    def owner_of_night(self, scope: Scope) -> Ints:
        by_scope = {Scope.AIM: self.aim_of_night, Scope.CAMERA: self.station_of_night}
        return by_scope.get(scope, np.arange(len(self.station_of_night)))

    def _number_unknowns(self, night_of_tracks: Ints, on_horizon: Bools) -> None:
        kind_of = [np.full(3 * self.stations, POSITION)]
        station_of = [np.repeat(np.arange(self.stations), 3)]
        tables = {POSITION: 3 * self.station_of_night[:, None] + np.arange(3)}
        for k in SHARED_BY_TRACKS:
            owner = self.owner_of_night(KINDS[k].scope)
            terms = self._terms_of(k, np.bincount(owner[night_of_tracks]))
            if KINDS[k].family == "horizon":
                terms *= np.bincount(owner[night_of_tracks], on_horizon) > 0
            station = np.zeros(len(terms), dtype=int)
            station[owner] = self.station_of_night
            terms *= self.stated[k, station] != 0
            start, slot = sum(map(len, kind_of)) + np.cumsum(terms) - terms, np.arange(terms.max())
            tables[k] = np.where(slot < terms[:, None], start[:, None] + slot, -1)[owner]
            kind_of.append(np.full(terms.sum(), k))
            station_of.append(np.repeat(station, terms))
        self.kind_of_unknown, self.station_of_unknown = map(np.concatenate, (kind_of, station_of))
        self.count = len(self.kind_of_unknown)
        # For each kind, the numbers of each night's unknowns, of shape (nights, terms).
        self.unknowns = {k: table % (self.count + 1) for k, table in tables.items() if table.size}

    def _terms_of(self, k: int, tracks: Ints) -> Ints:
        """For each owner of a kind. A pattern gets no more polynomials than it has tracks."""
        if KINDS[k].terms != PATTERN_TERMS:
            return np.full(len(tracks), KINDS[k].terms)
        if KINDS[k].scope is Scope.NIGHT:
            is_wanted = np.bincount(self.aim_of_night)[self.aim_of_night] > 1
            affordable = is_wanted * (_MOST_OTHER_TERMS // max(int(is_wanted.sum()), 1))
        else:
            affordable = np.where(
                self.has_lens,
                _MOST_LENS_TERMS // max(int(self.has_lens.sum()), 1),
                _MOST_OTHER_TERMS // max(int(np.sum(~self.has_lens)), 1),
            )
        affordable = np.minimum(affordable, _MOST_TERMS_IN_A_PASS // self._tracks_in_a_pass)
        return whole_degrees(np.minimum(2 * tracks, affordable))

    @cached_property
    def has_lens(self) -> Bools:
        """Which aims are narrow enough to be one field of a fixed camera."""
        return self.fields.radius_rad < _WIDEST_LENS_RAD

    def view(self, track: Ints, tai_s: Floats, ray: Floats) -> FieldView:
        night = self.night_of_track[track]
        up = self._up[:, self.station_of_night[night]]
        place, axes = self.fields[self.aim_of_night[night]].locate(ray, up)
        has_paused = tai_s >= self.pauses_s.T[:, self.station_of_night[night]]
        since_s = tai_s - self.middle_of_night_s[night]
        return FieldView(place, axes, up, since_s, has_paused, self._on_horizon[track])

    def design(self, seen: DirectionEquations, wanted: list[int]) -> Floats:
        """The derivatives by the `columns` of some kinds, of shape (2, columns, ...)."""
        view = self.view(seen.track, seen.tai_s, seen.ray)
        parts = [
            seen.by_position
            if k == POSITION
            else KINDS[k].shape(seen, view, self.unknowns[k].shape[1])
            for k in wanted
            if k in self.unknowns
        ]
        return np.concatenate([seen.by_position[:, :0], *parts], axis=1)

    def columns(self, wanted: list[int]) -> Ints:
        """The numbers of each night's unknowns of some kinds, of shape (nights, columns)."""
        tables = [self.unknowns[k] for k in wanted if k in self.unknowns]
        return np.hstack([self.unknowns[POSITION][:, :0], *tables])

    def effect_rad(self, seen: DirectionEquations, wanted: list[int], values: Floats) -> Floats:
        """What the unknowns of some kinds add to each point, of shape (2, n)."""
        of_points = values[self.columns(wanted)].T[:, self.night_of_track[seen.track]]
        return np.einsum("akn,kn->an", self.design(seen, wanted), of_points)

    def usual_variances(self, noise_rad2: Floats) -> Floats:
        """Of each kind, as (kinds, stations), for cameras whose directions have this variance."""
        usual = np.array(
            [
                kind.usual**2 * (noise_rad2 if kind.unit is Unit.NOISE else np.ones(self.stations))
                for kind in KINDS
            ]
        )
        # A calibration on the stars knows what pattern it leaves, and a file how good its clock is.
        calibrated, of_clock = (self._stated_usual[k] for k in (kinds.PATTERN, kinds.NIGHT_CLOCK))
        for k in kinds.kinds_of("pattern"):
            share = (KINDS[k].usual / KINDS[kinds.PATTERN].usual) ** 2
            usual[k] = np.where(calibrated > 0, share * calibrated, usual[k])
        of_clock = np.fmax(of_clock, self.stated[kinds.WANDER])
        usual[kinds.NIGHT_CLOCK] = np.maximum(usual[kinds.NIGHT_CLOCK], of_clock)
        return usual


def _nights(tai_s: Floats, station: Ints, up: Floats) -> tuple[Ints, Ints, Ints]:
    """Each track's night, from local noon to noon, and each night's station and day."""
    # Times count from J2000, which is a noon at Greenwich.
    local_days = tai_s / DAY_S + np.arctan2(up[1], up[0])[station] / (2 * np.pi)
    day = np.floor(local_days).astype(int)
    keys = np.unique([station, day], axis=1)
    days_at_a_time = (
        1 if keys.shape[1] <= _MOST_NIGHTS else 1 + np.ptp(day) * up.shape[1] // _MOST_NIGHTS
    )
    day -= (day - day.min()) % days_at_a_time
    keys, night = np.unique([station, day], axis=1, return_inverse=True)
    return night.ravel(), keys[0], keys[1]


def _main_pauses(start_s: Floats, station: Ints, count: int) -> Floats:
    """The ends of each camera's longest pause in each share of its tracks, padded with infinity.

    At least two tracks lie on either side of each. The result has shape (stations, pauses).
    """
    ends_s = np.full((count, kinds.MOST_MOVES), np.inf)
    for camera in np.unique(station):
        inner_s = np.sort(start_s[station == camera])[1:-1]
        for k, rows in enumerate(np.array_split(np.arange(len(inner_s) - 1), kinds.MOST_MOVES)):
            if len(rows):
                ends_s[camera, k] = inner_s[1 + rows[np.argmax(np.diff(inner_s)[rows])]]
    return ends_s


def _aims(of_nights: Fields, station: Ints) -> Ints:
    """A camera has kept its aim if one night's field holds the middle of the next one's."""
    centre, radius_rad, starts = of_nights.centre, of_nights.radius_rad, changes(station)
    apart_rad = angle_between(centre[:, 1:], centre[:, :-1])
    starts[1:] |= apart_rad > np.maximum(radius_rad[1:], radius_rad[:-1])
    return run_numbers(starts)
