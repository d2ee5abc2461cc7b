"""Each track's clock offset against an orbit, and each station's from all its tracks."""

from dataclasses import dataclass

import numpy as np

from echotetra.comparison.against_orbit import ClockFit, along_sigma_rad
from echotetra.comparison.orbit_errors import ages_of, typical_late_s
from echotetra.comparison.positions import DOUBTFUL_MISFIT_DEG
from echotetra.reduction.campaign import Campaign, SortedDirections
from echotetra.support.arrays import (
    Bools,
    Columns,
    Floats,
    Ints,
    changes,
    largest_by,
    mean_by,
    median_by,
    norm,
    run_numbers,
    sum_by,
)
from echotetra.support.statistics import SIGMA_PER_MEDIAN, blunder_limit

_FAR_RAD = np.radians(DOUBTFUL_MISFIT_DEG)


@dataclass(frozen=True, eq=False)
class TrackClocks(Columns):
    first: Ints  # among the points
    count: Ints
    strays: Ints
    mean_rad: Floats  # along and across, with the tags as they are
    clock_s: Floats
    clock_sigma_s: Floats
    stated_s: Floats  # the timing error that the track shares
    orbit_s: Floats  # the orbit's typical error along the track
    age_days: Floats
    rms_rad: Floats
    far: Bools  # from the orbit, whatever the clock


def track_clocks(campaign: Campaign, points: SortedDirections) -> tuple[TrackClocks, Floats, Bools]:
    """The tracks; and each point's residual with the tags as they are, and whether it is used."""
    starts = changes(points.station, points.pass_index)
    track, count, first = run_numbers(starts), int(starts.sum()), np.flatnonzero(starts)
    fit, good = ClockFit(campaign, points, track), np.ones(len(points), dtype=bool)
    clock_s, left_rad, rate = fit.solve(good)
    for _ in range(3):
        good, before = _without_strays(points, left_rad, rate, track), good
        if (good == before).all():
            break
        clock_s, left_rad, rate = fit.solve(good)

    def mean(values: Floats) -> Floats:
        return mean_by(track[good], values[..., good], count)

    # An error that is stated both as random and as shared is one error, and counts as shared.
    once = np.where(points.time_sigma_s == points.clock_sigma_s, 0.0, points.time_sigma_s)
    sigma_rad = along_sigma_rad(points.replace(time_sigma_s=once), rate)
    # The stated error, or the scatter if that is larger.
    scale = np.maximum(mean((left_rad[0] / sigma_rad) ** 2), 1)
    with np.errstate(divide="ignore"):
        random_s = np.sqrt(scale / sum_by(track, good * (rate / sigma_rad) ** 2, count))
    stated_s, rms_rad = mean(points.clock_sigma_s), np.sqrt(mean(norm(left_rad) ** 2))
    far, age_days = rms_rad > _FAR_RAD, ages_of(campaign, points.pass_index[first])
    clock_s[far] = np.nan
    tracks = TrackClocks(
        first,
        np.bincount(track),
        np.bincount(track[~good], minlength=count),
        mean(fit.raw_rad),
        clock_s,
        np.where(np.isnan(clock_s), np.nan, np.hypot(random_s, stated_s)),
        stated_s,
        typical_late_s(age_days, norm(fit.state[0][:, first])),
        age_days,
        rms_rad,
        far,
    )
    return tracks, fit.raw_rad, good


def _without_strays(points: SortedDirections, left_rad: Floats, rate: Floats, track: Ints) -> Bools:
    """Strays stand out from their own track, however far the whole track is off."""
    count, size = int(track[-1]) + 1, np.bincount(track)[track]
    sigma_rad = np.array([along_sigma_rad(points, rate), points.sigma_rad])
    centred = np.array(
        [axis - median_by(track, axis, count)[track] for axis in left_rad / sigma_rad]
    )
    spread = np.array([median_by(track, np.abs(axis), count)[track] for axis in centred])
    chi_square = norm(centred / np.maximum(SIGMA_PER_MEDIAN * spread, 1)) ** 2
    # Three or four directions show only a gross one.
    doubtful = (size >= 5) | (size >= 3) & (norm(centred * sigma_rad) > _FAR_RAD)
    good = (chi_square <= blunder_limit(len(track))) | ~doubtful
    return good | (2 * sum_by(track, good * 1.0, count)[track] <= size)


def station_clocks(
    tracks: TrackClocks, station: Ints, satellite: Ints, count: int
) -> tuple[Floats, Floats]:
    """Each station's offset, and its error with the orbits' own. NaN where no track gives one."""
    usable = np.isfinite(tracks.clock_sigma_s)
    tracks, station, satellite = tracks[usable], station[usable], satellite[usable]
    # One satellite's tracks share its orbit's error, which therefore does not average down.
    _, pair, repeats = np.unique(
        [station, satellite], axis=1, return_inverse=True, return_counts=True
    )
    variance = tracks.clock_sigma_s**2 + tracks.orbit_s**2
    shared = variance + tracks.orbit_s**2 * (repeats[pair.ravel()] - 1)
    clock_s = median_by(station, tracks.clock_s, count)
    with np.errstate(invalid="ignore", divide="ignore"):
        # A satellite that has manoeuvred must not pull the mean.
        for _ in range(10):
            off_s = tracks.clock_s - clock_s[station]
            weight = 1 / (shared + np.maximum(off_s**2 - 9 * variance, 0) * (tracks.orbit_s > 0))
            total = sum_by(station, weight, count)
            clock_s = sum_by(station, weight * tracks.clock_s, count) / total
        freedom = np.maximum(np.bincount(station, minlength=count) - 1, 1)
        scatter = np.maximum(sum_by(station, weight * off_s**2, count) / freedom, 1)
        least_stated_s = -largest_by(station, -tracks.stated_s, count)
        return clock_s, np.maximum(np.sqrt(scatter / total), least_stated_s) + 0 * clock_s
