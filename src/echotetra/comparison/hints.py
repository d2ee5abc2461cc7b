"""Trying the usual mistakes of convention, to see whether one explains a camera's residuals.

A mistake is named only if the orbit's own error could hardly have done the same. The ``points``
of all stations are tried together, and ``group`` says which are judged as one.
"""

from dataclasses import dataclass

import numpy as np

from echotetra.comparison.against_orbit import ClockFit, against_state, covered
from echotetra.comparison.orbit_errors import ages_of, typical_late_s, typical_sideways_m
from echotetra.earth.orientation import orientation_at
from echotetra.earth.timescales import TAI_MINUS_GPS_S, TT_MINUS_TAI_S, tai_minus_utc_s
from echotetra.frames import FRAME_CODES, means
from echotetra.reduction.campaign import Campaign, SortedDirections
from echotetra.reduction.events.trend import Path
from echotetra.reduction.rays import earth_fixed, on_sky
from echotetra.support.arrays import (
    Floats,
    Ints,
    apply,
    changes,
    gram,
    invert_3x3,
    join,
    mean_by,
    norm,
    run_bounds,
    run_numbers,
    sum_by,
)
from echotetra.support.checks import ARCSEC

_SAMPLE_TRACKS = 5
_SAMPLE_POINTS = 100
_FEWEST_POINTS = 3
# A second's worth of motion or less is no matter of time scales, nor of equinoxes.
SMALL_RAD = 30 * ARCSEC
# No plate solution is surely better than this, however many directions are averaged.
_PLATE_RAD = 0.3 * ARCSEC
_BY_CHANCE = 0.015
_OTHER_EQUINOX = {
    "tete": "look like apparent places of date (JNow): try --frame tete",
    "icrs": "look like catalogue places (J2000): try --frame icrs",
}
_ZONES_H = np.setdiff1d(np.r_[-12:15, -9.5, -3.5, -2.5, 3.5, 4.5, 5.5, 5.75, 6.5, 9.5, 10.5], 0)
_TIMES_TRIED = 24


def convention_hints(campaign: Campaign, points: SortedDirections) -> list[str]:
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


def time_hint(campaign: Campaign, points: SortedDirections) -> tuple[float, str]:
    shift_s, hints = _time_hints(campaign, points, np.zeros(len(points), dtype=int))
    return float(shift_s[0]), hints[0]


def equinox_hint(campaign: Campaign, points: SortedDirections, shift_s: float) -> str:
    group = np.zeros(len(points), dtype=int)
    return _equinox_hints(campaign, points, group, group + shift_s)[0]


def typical_rad(residual: Floats) -> float:
    return float(np.median(norm(residual)))


def less_shifts(residual: Floats, path: Path, group: Ints) -> Floats:
    """What is left of residuals once the path is shifted in space to fit each group best."""
    count, slope = int(group.max()) + 1, path.axes / path.distance
    normal = sum_by(group, gram(slope, slope), count)
    normal += (1e-9 * np.trace(normal) + 1e-30) * np.eye(3)[..., None]
    shift_m = apply(invert_3x3(normal), sum_by(group, gram(slope, residual[:, None])[:, 0], count))
    return residual - apply(slope, shift_m[:, group])


def _sample(campaign: Campaign, points: SortedDirections) -> SortedDirections:
    """For each station, points spread over the few tracks that can tell most."""
    first, end = run_bounds(changes(points.station, points.pass_index))
    age_days = np.nan_to_num(ages_of(campaign, points.pass_index[first]), nan=-1)
    order = np.lexsort((first - end, np.round(age_days), end - first < _FEWEST_POINTS))
    rows = []
    for station in np.unique(points.station):
        own = order[points.station[first[order]] == station][:_SAMPLE_TRACKS]
        rows.append(np.linspace(first[own], end[own] - 1, _SAMPLE_POINTS // len(own)).ravel())
    return points[np.unique(np.concatenate(rows).round().astype(int))]


def _read_otherwise(
    campaign: Campaign, points: SortedDirections, shift_s: Floats, frame: str = ""
) -> SortedDirections:
    """With earlier tags; and in another ``frame``, or with the other ``"aberration"``."""
    given = campaign.observations.inner.rows.directions[points.row]
    if frame in _OTHER_EQUINOX:
        given = given.replace(frame=np.where(on_sky(given.frame), FRAME_CODES[frame], given.frame))
    tai_s = points.rays.tai_s - shift_s
    orientation, station_m = orientation_at(tai_s), campaign.given_m[:, points.station]
    ray = earth_fixed(given, orientation, station_m, campaign.settings)
    if frame == "aberration":
        sign = means(given.frame, "apparent", "topocentric") * 1.0 - (
            given.frame == FRAME_CODES["icrs"]
        )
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


def _time_guesses(tai_s: Floats) -> dict[float, str]:
    """By how much the tags may be ahead, and what that would mean."""
    leap_s = float(tai_minus_utc_s(tai_s[:1])[0])
    scales = {"GPS time": leap_s - TAI_MINUS_GPS_S, "TAI": leap_s, "TT": leap_s + TT_MINUS_TAI_S}
    guesses = {
        3600 * hours: f"the tags look like local time, {abs(hours):g} h "
        f"{'ahead of' if hours > 0 else 'behind'} UTC: give them in UTC, or with their offset"
        for hours in _ZONES_H
    }
    for scale, ahead_s in scales.items():
        option = scale.split()[0].lower()
        guesses[ahead_s] = f"the tags look like {scale} taken for UTC: try --timescale {option}"
        guesses[-ahead_s] = f"the tags look like UTC taken for {scale}: try --timescale utc"
    return guesses


def _time_hints(
    campaign: Campaign, points: SortedDirections, group: Ints
) -> tuple[Floats, list[str]]:
    count = int(group.max()) + 1
    shift_s, hints, as_given = np.zeros(count), [""] * count, _Misfit.of(campaign, points, group)
    trials = []
    for k in range(count):
        own = np.flatnonzero(group == k)
        own = own[:: len(own) // _TIMES_TRIED + 1]
        angle_rad, sigmas, _ = as_given.typical(own)
        beyond_doubt = sigmas * np.sqrt(_satellites(campaign, points, own)) > 5
        if len(own) >= _FEWEST_POINTS and angle_rad > SMALL_RAD and beyond_doubt:
            guesses = _time_guesses(points.rays.tai_s[own]).items()
            trials += [(k, own, angle_rad, *guess) for guess in guesses]
    if not trials:
        return shift_s, hints

    trial = np.repeat(np.arange(len(trials)), [len(each[1]) for each in trials])
    tried = points[np.concatenate([each[1] for each in trials])]
    tried = _read_otherwise(campaign, tried, np.array([each[3] for each in trials])[trial])
    otherwise, least_rad = _Misfit.of(campaign, tried, trial), np.full(count, np.radians(2))
    for (k, _, given_rad, ahead_s, hint), *bounds in zip(
        trials, *run_bounds(changes(trial)), strict=True
    ):
        angle_rad = float(np.median(otherwise.angle_rad[slice(*bounds)]))
        if angle_rad < min(given_rad / 10, least_rad[k]):
            least_rad[k], shift_s[k], hints[k] = angle_rad, ahead_s, hint
    return shift_s, hints


def _equinox_hints(
    campaign: Campaign, points: SortedDirections, group: Ints, shift_s: Floats
) -> list[str]:
    frames = ("", *_OTHER_EQUINOX)
    tried = join([_read_otherwise(campaign, points, shift_s, frame) for frame in frames])
    misfit = _Misfit.of(campaign, tried, np.repeat(np.arange(len(frames)), len(points)))

    def hint(own: Ints) -> str:
        as_given = misfit.typical(own)
        beyond_doubt = as_given[1] * np.sqrt(_satellites(campaign, points, own)) > 3
        for k, likely in enumerate(_OTHER_EQUINOX.values(), 1):
            other = misfit.typical(own + k * len(points))
            falls = (as_given > SMALL_RAD) & (other < as_given / 10) & [beyond_doubt, False, True]
            for way in np.flatnonzero(falls)[:1] if len(own) >= _FEWEST_POINTS else ():
                return (
                    f"on the other equinox the residuals from the orbit fall from "
                    f"{as_given[way] / ARCSEC:.0f} to {other[way] / ARCSEC:.1f} arcsec, so the "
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
        own = group == k
        before_rad, after_rad = typical_rad(as_given[:, own]), typical_rad(flipped[:, own])
        # What is left must be no more than noise, and the fall must stand out from that noise.
        scatter_rad = typical_rad(np.diff(flipped[:, own])) / np.sqrt(2)
        noise_rad = max(scatter_rad, float(np.median(points.sigma_rad[own])))
        falls = after_rad < min(before_rad / 2, 3 * noise_rad)
        if not falls or before_rad < 4 * scatter_rad / np.sqrt(own.sum()):
            continue
        if _chance(flipped[1, own], noise_rad, sideways_rad[own], track[own]) < _BY_CHANCE:
            astrometric = means(points.rays.frame[own], "astrometric").mean() > 0.5
            likely = (
                "apparent: try --frame gcrs" if astrometric else "astrometric: try --frame icrs"
            )
            hints[k] = (
                f"under the other aberration convention the residuals fall from "
                f"{before_rad / ARCSEC:.1f} to {after_rad / ARCSEC:.1f} arcsec, so if the orbit is "
                f"right, the directions look {likely}"
            )
    return hints


def _chance(cross_rad: Floats, noise_rad: float, sideways_rad: Floats, track: Ints) -> float:
    """That the orbits' own errors would leave each track as close to its orbit as this."""
    track = run_numbers(changes(track))
    mean_rad, orbit_rad = mean_by(track, np.array([cross_rad, sideways_rad]), track[-1] + 1)
    close_rad = np.hypot(mean_rad, np.maximum(noise_rad / np.sqrt(np.bincount(track)), _PLATE_RAD))
    if not orbit_rad.all():
        return 0.0
    return float(np.prod(np.minimum(np.sqrt(2 / np.pi) * close_rad / orbit_rad, 1)))
