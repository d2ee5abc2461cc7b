"""Scoring causes by the orbits: how far a camera's tracks are from them, once each is undone.

The misfit is in units of what the errors of the orbits and of the directions would leave. It is
taken at three levels, each of which includes those before it:

1. The tracks' places, if the station is rough and its clock poor. This shows the gross mistakes.
2. Their shapes, once each orbit is shifted in space and time to fit best, by least squares. That
   takes up most of an orbit's or a station's error, but not a turn of the sky.
3. Their distances to the side, which no clock changes, if the station and the orbit are exact.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from echotetra.comparison.against_orbit import against_state, covered
from echotetra.comparison.mistakes.cameras import Camera
from echotetra.comparison.mistakes.causes import AS_GIVEN, EXPLAINED_SHARE, Cause, best_explanation
from echotetra.comparison.orbit_errors import ages_of, typical_late_s, typical_sideways_m
from echotetra.comparison.positions import DOUBTFUL_MISFIT_DEG, with_traced_positions
from echotetra.reduction.campaign import Campaign, SortedDirections
from echotetra.reduction.events.trend import Path
from echotetra.reduction.motion import orbit_state
from echotetra.support.arrays import (
    Bools,
    Floats,
    Ints,
    changes,
    join,
    mean_by,
    median_by,
    run_numbers,
    sum_by,
)
from echotetra.support.checks import ARCSEC
from echotetra.support.vectors import apply, gram, norm

_MOST_TRACKS, _MOST_POINTS, _FEWEST_POINTS = 5, 100, 3
# Each track is averaged over this many stretches, so that its noise hides less.
_STRETCHES = 5
_ROUGH_STATION_M, _POOR_CLOCK_S = 1.5e3, 1.0
# No plate solution is surely better than this, however many directions are averaged.
_PLATE_RAD = 0.3 * ARCSEC


def causes_by_orbit(
    cameras: list[Camera], causes: Sequence[Cause]
) -> tuple[dict[Camera, Cause], set[Camera]]:
    """Each camera's mistake, where the orbits show one; and the cameras that are near them."""
    samples = {camera: sample for camera in cameras if len(sample := _sample(camera))}
    if not samples:
        return {}, set()
    misfits, is_near = _misfits([(camera, AS_GIVEN, points) for camera, points in samples.items()])
    mistakes = {}
    for (camera, points), given in zip(samples.items(), misfits.T, strict=True):
        # Only a large enough misfit could be explained, which spares good data the trials.
        is_displaced, _, is_off = EXPLAINED_SHARE * given > 1
        tried = [
            cause
            for cause in causes
            if (is_displaced if cause.is_fatal or cause.ahead_s else is_off)
            and cause.could_be_in(camera.directions)
        ]
        if not tried:
            continue
        mended, agrees = _misfits([(camera, cause, points) for cause in tried])
        levels = map(best_explanation, given, np.where(agrees, mended, np.inf))
        best = next((k for k in levels if k is not None), None)
        if best is not None and tried[best].hint:
            mistakes[camera] = tried[best]
    return mistakes, {camera for camera, near in zip(samples, is_near, strict=True) if near}


def _sample(camera: Camera) -> SortedDirections:
    """Points of the tracks that tell most: long enough, with the newest elements, the longest."""
    count, age_days = camera.end - camera.first, ages_of(camera.campaign, camera.pass_index)
    order = np.lexsort((-count, np.round(np.nan_to_num(age_days)), count < _FEWEST_POINTS))
    tracks = order[camera.campaign.has_orbit(camera.pass_index[order])][:_MOST_TRACKS]
    return camera.sample(tracks, _MOST_POINTS // max(len(tracks), 1))


def _misfits(trials: list[tuple[Camera, Cause, SortedDirections]]) -> tuple[Floats, Bools]:
    """The three misfits of each trial, and whether its tracks are near the orbits at all."""
    campaign, count = trials[0][0].campaign, len(trials)
    points = join([camera.undo(cause, sample) for camera, cause, sample in trials])
    sizes = np.array([len(sample) for *_, sample in trials])
    # All trials go to the orbits in one call, each as a station of its own.
    points = points.replace(station=np.repeat(np.arange(count), sizes))
    points = points[covered(campaign, points, np.zeros(len(points)))]
    if not len(points):
        return np.full((3, count), np.inf), np.zeros(count, dtype=bool)
    state = np.empty((2, 3, len(points)))
    for orbit, rows in campaign.by_orbit(points.pass_index):
        state[..., rows] = orbit_state(orbit, points.rays.tai_s[rows], points.rays.tai_s[rows])

    station_m = np.transpose([cause.position_m(camera.given_m) for camera, cause, _ in trials])
    trial, is_free = points.station, np.isnan(station_m[0])
    placed = replace(campaign, given_m=with_traced_positions(station_m, points, *state))
    residual, path = against_state(placed, points, np.zeros(len(points)), state)
    misfits = _three_levels(campaign, points, residual, path, norm(state[0]), count)

    # A free position takes up most of any misfit, so then the orbit must be met more closely.
    limit_rad = np.radians(DOUBTFUL_MISFIT_DEG) / np.where(is_free, 5, 1)
    reached = np.bincount(trial, minlength=count)
    is_near = median_by(trial, norm(residual), count) < limit_rad
    is_near &= reached >= np.maximum(sizes / 2, _FEWEST_POINTS * np.where(is_free, 2, 1))
    return np.nan_to_num(misfits, nan=np.inf), is_near


def _three_levels(
    campaign: Campaign,
    points: SortedDirections,
    residual: Floats,
    path: Path,
    radius_m: Floats,
    count: int,
) -> Floats:
    trial, age_days = points.station, ages_of(campaign, points.pass_index)
    sideways_m = np.hypot(typical_sideways_m(age_days, radius_m), _ROUGH_STATION_M)
    aside_rad = np.hypot(sideways_m / path.distance, points.sigma_rad)
    late_s = typical_late_s(age_days, radius_m) + _POOR_CLOCK_S + points.clock_sigma_s
    place = norm(residual / [np.hypot(late_s * path.rate, aside_rad), aside_rad])

    track = run_numbers(changes(trial, points.track))
    rank = np.arange(len(track)) - np.searchsorted(track, track)
    stretch = run_numbers(changes(track, rank * _STRETCHES // np.bincount(track)[track]))

    def averaged(values: Floats) -> Floats:
        return mean_by(stretch, values, stretch[-1] + 1)[..., stretch]

    noise_rad = np.hypot(points.sigma_rad / np.sqrt(np.bincount(stretch)[stretch]), _PLATE_RAD)
    shape = norm(averaged(_less_shifts(residual, path, track))) / noise_rad
    side = np.abs(averaged(residual[1])) / noise_rad
    levels = [median_by(trial, sigmas, count) for sigmas in (place, shape, side)]
    return np.hypot(np.maximum.accumulate(levels), 1)


def _less_shifts(residual: Floats, path: Path, track: Ints) -> Floats:
    """A shift s changes the two angles by axes · s / distance, and a delay by the rate."""
    by_delay = np.array([[path.rate], [np.zeros(len(track))]])
    slope, count = np.hstack([path.axes / path.distance, by_delay]), int(track[-1]) + 1
    slope /= np.sqrt(sum_by(track, np.sum(slope**2, axis=0), count)[:, track]) + 1e-30
    # Parallel rays cannot show a shift along themselves, so a slight ridge keeps this regular.
    normal = sum_by(track, gram(slope, slope), count).T + 1e-9 * np.eye(4)
    right_hand_side = sum_by(track, gram(residual[:, None], slope), count).T
    return residual - apply(slope, np.linalg.solve(normal, right_hand_side).T[0][:, track])
