"""Trying the usual mistakes of convention, to see whether one explains a camera's residuals.

A mistake is named only if the orbit's own error could hardly have done the same. The ``points``
of all stations are tried together, and ``group`` says which are judged as one.

Each trial reduces the directions again on another time scale, equinox or convention of aberration,
and compares the median residual from the orbit before and after.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from echotetra.comparison.against_orbit import ClockFit, against_state, covered
from echotetra.comparison.mistakes.causes import (
    OFFSETS_H,
    OTHER_EQUINOX,
    offset_hint,
    time_scale_hints,
)
from echotetra.comparison.orbit_errors import ages_of, typical_late_s, typical_sideways_m
from echotetra.earth.orientation import orientation_at
from echotetra.frames import FRAME_CODES, means
from echotetra.reduction.campaign import Campaign, SortedDirections
from echotetra.reduction.events.trend import Path
from echotetra.reduction.rays import earth_fixed, on_sky
from echotetra.support.arrays import (
    Floats,
    Ints,
    changes,
    join,
    mean_by,
    run_bounds,
    run_numbers,
    sum_by,
)
from echotetra.support.checks import ARCSEC
from echotetra.support.vectors import apply, gram, invert_3x3, norm

_SAMPLE_TRACKS = 5
_SAMPLE_POINTS = 100
_FEWEST_POINTS = 3
# A second's worth of motion or less is no matter of time scales, nor of equinoxes.
SMALL_RAD = 30 * ARCSEC
# No plate solution is surely better than this, however many directions are averaged.
_PLATE_RAD = 0.3 * ARCSEC
_BY_CHANCE = 0.015
_TIMES_TRIED = 24
# A cause explains a misfit if undoing it leaves less than this share, and an angle under this.
_EXPLAINED_SHARE = 0.1
_EXPLAINED_RAD = np.radians(2)
# The orbits' typical errors are round figures, so a misfit must be well beyond them.
_SURE_SIGMAS_OF_TIME, _SURE_SIGMAS_OF_EQUINOX = 5, 3


def convention_hints(campaign: Campaign, points: SortedDirections) -> list[str]:
    """Each is a station's name, a colon, and a mistake that would explain its residuals."""
    sample = _sample(campaign, points)
    stations, group = np.unique(sample.station, return_inverse=True)
    shift_s, of_time = _time_hints(campaign, sample, group)
    of_equinox = _equinox_hints(campaign, sample, group, shift_s[group])
    of_aberration = _aberration_hints(campaign, sample, group, shift_s[group])
    return [
        f"{campaign.stations[station]}: {hint}"
        for k, station in enumerate(stations)
        for hint in (of_time[k], of_equinox[k] or of_aberration[k])
        if hint
    ]


def equinox_hint(campaign: Campaign, points: SortedDirections) -> str:
    """Like `convention_hints`, for the equinox alone and all stations as one. It may be empty."""
    return _equinox_hints(
        campaign, points, np.zeros(len(points), dtype=int), np.zeros(len(points))
    )[0]


def typical_rad(residual: Floats) -> float:
    return float(np.median(norm(residual)))


def less_shifts(residual: Floats, path: Path, group: Ints) -> Floats:
    """What is left of residuals once the path is shifted in space to fit each group best.

    This is linear least squares: a shift s changes the two angles by axes · s / distance.
    """
    count, slope = int(group.max()) + 1, path.axes / path.distance
    normal = sum_by(group, gram(slope, slope), count)
    # Parallel rays cannot show a shift along themselves, so a slight ridge keeps this regular.
    normal += (1e-9 * np.trace(normal) + 1e-30) * np.eye(3)[..., None]
    shift_m = apply(invert_3x3(normal), sum_by(group, gram(slope, residual[:, None])[:, 0], count))
    return residual - apply(slope, shift_m[:, group])


def _sample(campaign: Campaign, points: SortedDirections) -> SortedDirections:
    """For each station, points spread over the few tracks that can tell most."""
    first, end = run_bounds(changes(points.station, points.pass_index))
    age_days = np.nan_to_num(ages_of(campaign, points.pass_index[first]), nan=-1)
    # Tracks with enough points come first, then those with the newest elements, then the longest.
    order = np.lexsort((first - end, np.round(age_days), end - first < _FEWEST_POINTS))
    rows = []
    for station in np.unique(points.station):
        tracks = order[points.station[first[order]] == station][:_SAMPLE_TRACKS]
        rows.append(
            np.linspace(first[tracks], end[tracks] - 1, _SAMPLE_POINTS // len(tracks)).ravel()
        )
    return points[np.unique(np.concatenate(rows).round().astype(int))]


def _read_otherwise(
    campaign: Campaign, points: SortedDirections, shift_s: Floats, frame: str = ""
) -> SortedDirections:
    """With earlier tags; and in another ``frame``, or with the other ``"aberration"``."""
    given = campaign.observations.inner.rows.directions[points.row]
    if frame in OTHER_EQUINOX:
        given = given.replace(frame=np.where(on_sky(given.frame), FRAME_CODES[frame], given.frame))
    tai_s = points.rays.tai_s - shift_s
    orientation, station_m = orientation_at(tai_s), campaign.given_m[:, points.station]
    ray = earth_fixed(given, orientation, station_m, campaign.settings)
    if frame == "aberration":
        # Put it in where it was taken as in already, and take it out where it was added.
        is_apparent = means(given.frame, "apparent", "topocentric")
        sign = np.select([is_apparent, given.frame == FRAME_CODES["icrs"]], [1, -1])
        ray = ray + sign * orientation.gcrs_to_itrs(orientation.velocity_over_c)
    return points.replace(rays=points.rays.replace(ray=ray / norm(ray), tai_s=tai_s))


@dataclass(frozen=True)
class _Misfit:
    """How far points are from their orbits. It is infinite where an orbit does not reach."""

    angle_rad: Floats
    sigmas: Floats  # in typical errors of the orbit and the direction
    shape_rad: Floats  # once each track is shifted in space to fit best; NaN for a short track

    @classmethod
    def of(cls, campaign: Campaign, points: SortedDirections, trial: Ints) -> "_Misfit":
        misfit = np.full((3, len(points)), np.inf)
        inside = covered(campaign, points, np.zeros(len(points)))
        if not inside.any():
            return cls(*misfit)
        points = points[inside]
        state = campaign.orbit_state(points.rays.tai_s, points.pass_index)
        residual, path = against_state(campaign, points, np.zeros(len(points)), state)
        age_days, radius_m = ages_of(campaign, points.pass_index), norm(state[0])
        cross_rad = np.hypot(
            typical_sideways_m(age_days, radius_m) / path.distance, points.sigma_rad
        )
        late_s = typical_late_s(age_days, radius_m) + points.clock_sigma_s + points.time_sigma_s
        sigma_rad = np.array([np.hypot(late_s * path.rate, cross_rad), cross_rad])
        # The shift takes up most of an orbit's or a station's error, but not a turn of the sky.
        track = run_numbers(changes(trial[inside], points.station, points.pass_index))
        shape_rad = norm(less_shifts(residual, path, track))
        # It has three unknowns, so it leaves a very short track no shape to judge.
        shape_rad[np.bincount(track)[track] <= 3] = np.nan
        misfit[:, inside] = norm(residual), norm(residual / sigma_rad), shape_rad
        return cls(*misfit)

    def typical(self, rows: Ints) -> Floats:
        """The medians of the three."""
        shape_rad = self.shape_rad[rows][~np.isnan(self.shape_rad[rows])]
        columns = self.angle_rad[rows], self.sigmas[rows], shape_rad
        return np.array([np.median(values) if len(values) else 0.0 for values in columns])


def _satellites(campaign: Campaign, points: SortedDirections, rows: Ints) -> int:
    """Each has an orbit with errors of its own."""
    return len(np.unique(campaign.satellite_of(points.pass_index[rows])))


class _TimeTrial(NamedTuple):
    group: int
    rows: Ints
    given_rad: float  # the misfit with the tags as they are
    ahead_s: float
    hint: str


def _time_hints(
    campaign: Campaign, points: SortedDirections, group: Ints
) -> tuple[Floats, list[str]]:
    """For each group, the offset of a time zone or scale that explains it, and the hint."""
    count = int(group.max()) + 1
    shift_s, hints, as_given = np.zeros(count), [""] * count, _Misfit.of(campaign, points, group)
    guesses = {3600 * hours: offset_hint(hours) for hours in OFFSETS_H}
    guesses |= time_scale_hints(points.rays.tai_s[0])
    trials = []
    for k in range(count):
        rows = np.flatnonzero(group == k)
        rows = rows[:: len(rows) // _TIMES_TRIED + 1]
        angle_rad, sigmas, _ = as_given.typical(rows)
        is_sure = sigmas * np.sqrt(_satellites(campaign, points, rows)) > _SURE_SIGMAS_OF_TIME
        if len(rows) >= _FEWEST_POINTS and angle_rad > SMALL_RAD and is_sure:
            trials += [_TimeTrial(k, rows, angle_rad, *guess) for guess in guesses.items()]
    if not trials:
        return shift_s, hints

    # All trials go to the orbits in one call.
    trial_of_row = np.repeat(np.arange(len(trials)), [len(trial.rows) for trial in trials])
    ahead_s = np.array([trial.ahead_s for trial in trials])[trial_of_row]
    tried = points[np.concatenate([trial.rows for trial in trials])]
    misfit = _Misfit.of(campaign, _read_otherwise(campaign, tried, ahead_s), trial_of_row)
    least_rad = np.full(count, _EXPLAINED_RAD)
    for trial, first, end in zip(trials, *run_bounds(changes(trial_of_row)), strict=True):
        k, angle_rad = trial.group, float(np.median(misfit.angle_rad[first:end]))
        if angle_rad < min(_EXPLAINED_SHARE * trial.given_rad, least_rad[k]):
            least_rad[k], shift_s[k], hints[k] = angle_rad, trial.ahead_s, trial.hint
    return shift_s, hints


def _equinox_hints(
    campaign: Campaign, points: SortedDirections, group: Ints, shift_s: Floats
) -> list[str]:
    frames = ("", *OTHER_EQUINOX)
    tried = join([_read_otherwise(campaign, points, shift_s, frame) for frame in frames])
    misfit = _Misfit.of(campaign, tried, np.repeat(np.arange(len(frames)), len(points)))

    def hint(rows: Ints) -> str:
        if len(rows) < _FEWEST_POINTS:
            return ""
        angle_rad, sigmas, shape_rad = misfit.typical(rows)
        is_sure = sigmas * np.sqrt(_satellites(campaign, points, rows)) > _SURE_SIGMAS_OF_EQUINOX
        for k, likely in enumerate(OTHER_EQUINOX.values(), 1):
            other_angle_rad, _, other_shape_rad = misfit.typical(rows + k * len(points))
            # The orbit's own error can imitate an offset, but hardly a change of a track's shape.
            falls = [(angle_rad, other_angle_rad)] if is_sure else []
            for before_rad, after_rad in (*falls, (shape_rad, other_shape_rad)):
                if before_rad > SMALL_RAD and after_rad < _EXPLAINED_SHARE * before_rad:
                    return (
                        f"on the other equinox the residuals from the orbit fall from "
                        f"{before_rad / ARCSEC:.0f} to {after_rad / ARCSEC:.1f} arcsec, so the "
                        f"directions {likely}"
                    )
        return ""

    return [hint(np.flatnonzero(group == k)) for k in range(group.max() + 1)]


def _aberration_hints(
    campaign: Campaign, points: SortedDirections, group: Ints, shift_s: Floats
) -> list[str]:
    """Judged with the clock offset removed, which would hide the part along the track."""
    hints, inside = [""] * (int(group.max()) + 1), covered(campaign, points, shift_s)
    if not inside.any():
        return hints
    points, group, shift_s = points[inside], group[inside], shift_s[inside]
    track = run_numbers(changes(points.station, points.pass_index))
    both = join([_read_otherwise(campaign, points, shift_s, way) for way in ("", "aberration")])
    fit = ClockFit(campaign, both, np.r_[track, track + track[-1] + 1])
    as_given, flipped = np.split(fit.solve(np.ones(len(both), dtype=bool))[1], 2, axis=1)
    sideways_m = typical_sideways_m(ages_of(campaign, both.pass_index), norm(fit.state[0]))
    sideways_rad = (sideways_m / fit.raw_path.distance)[: len(points)]
    for k in np.flatnonzero(np.bincount(group) >= _FEWEST_POINTS):
        rows = group == k
        before_rad, after_rad = typical_rad(as_given[:, rows]), typical_rad(flipped[:, rows])
        # What is left must be no more than noise, and the fall must stand out from that noise.
        # Successive differences are free of slow errors, and have twice a residual's variance.
        scatter_rad = typical_rad(np.diff(flipped[:, rows])) / np.sqrt(2)
        noise_rad = max(scatter_rad, float(np.median(points.sigma_rad[rows])))
        falls = after_rad < min(before_rad / 2, 3 * noise_rad)
        if not falls or before_rad < 4 * scatter_rad / np.sqrt(rows.sum()):
            continue
        chance = _chance_of_so_close(flipped[1, rows], noise_rad, sideways_rad[rows], track[rows])
        if chance < _BY_CHANCE:
            astrometric = means(points.rays.frame[rows], "astrometric").mean() > 0.5
            likely = (
                "apparent: try --frame gcrs" if astrometric else "astrometric: try --frame icrs"
            )
            hints[k] = (
                f"under the other aberration convention the residuals fall from "
                f"{before_rad / ARCSEC:.1f} to {after_rad / ARCSEC:.1f} arcsec, so if the orbit is "
                f"right, the directions look {likely}"
            )
    return hints


def _chance_of_so_close(
    cross_rad: Floats, noise_rad: float, orbit_sigma_rad: Floats, track: Ints
) -> float:
    """That the orbits' sideways errors would leave each track as close to its orbit as this.

    A normal error σ lies within ±d with a chance of about √(2/π) d/σ. An orbit that is taken as
    exact leaves nothing to chance.
    """
    track = run_numbers(changes(track))
    mean_rad, orbit_rad = mean_by(track, np.array([cross_rad, orbit_sigma_rad]), track[-1] + 1)
    close_rad = np.hypot(mean_rad, np.maximum(noise_rad / np.sqrt(np.bincount(track)), _PLATE_RAD))
    if not orbit_rad.all():
        return 0.0
    return float(np.prod(np.minimum(np.sqrt(2 / np.pi) * close_rad / orbit_rad, 1)))
