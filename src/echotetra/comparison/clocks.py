"""Each track's clock offset against an orbit, and each station's from all its tracks.

A track's offset is the time bias of satellite tracking: the least-squares fit of one delay to its
residuals along the track. Strays are rejected by the median absolute deviation. A station's offset
is the weighted mean of its tracks', iteratively reweighted against satellites that have manoeuvred.
A track's variance in that mean is σ²(track) + m σ²(orbit), if m of the station's tracks are of that
satellite and so share the error of its orbit.
"""

from dataclasses import dataclass

import numpy as np

from echotetra.comparison.against_orbit import against_state, covered
from echotetra.comparison.orbit_errors import ages_of, typical_late_s, typical_sideways_m
from echotetra.comparison.positions import DOUBTFUL_MISFIT_DEG
from echotetra.reduction.campaign import Campaign, SortedDirections
from echotetra.reduction.motion import acceleration
from echotetra.support.arrays import (
    Bools,
    Columns,
    Floats,
    Ints,
    changes,
    largest_by,
    mean_by,
    median_by,
    run_numbers,
    sum_by,
)
from echotetra.support.statistics import SIGMA_PER_MEDIAN, blunder_limit
from echotetra.support.vectors import norm

_FAR_RAD = np.radians(DOUBTFUL_MISFIT_DEG)
_MOST_STRAY_ROUNDS, _REWEIGHTING_ROUNDS = 3, 10
_MANOEUVRE_SIGMAS = 3
# Across the track, even an operator's predicted ephemeris is about this good.
_EPHEMERIS_SIDEWAYS_M = 30.0
# Beyond this an offset is no clock error but another time scale, or another satellite.
_LARGEST_CLOCK_S = 120.0
# For this long, free fall follows any orbit to some millimetres.
_COASTING_S = 0.5
_MOST_STEPS, _SMALLEST_STEP_S = 10, 1e-5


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
    aside_rad: Floats  # the mean residual across the track, once the clock is put right
    aside_sigma_rad: Floats  # what the orbit and the noise could give of that


def track_clocks(campaign: Campaign, points: SortedDirections) -> tuple[TrackClocks, Floats, Bools]:
    """The tracks; and each point's residual with the tags as they are, and whether it is used.

    An offset's random error is 1 / √Σ (rate / σ)², by least squares along the track.
    """
    starts = changes(points.track)
    track, count, first = run_numbers(starts), int(starts.sum()), np.flatnonzero(starts)
    fit, good = _ClockFit(campaign, points, track), np.ones(len(points), dtype=bool)
    clock_s, left_rad, rate = fit.solve(good)
    for _ in range(_MOST_STRAY_ROUNDS):
        good, before = _without_strays(points, left_rad, rate, track), good
        if (good == before).all():
            break
        clock_s, left_rad, rate = fit.solve(good)

    def mean(values: Floats) -> Floats:
        return mean_by(track[good], values[..., good], count)

    # An error that is stated both as random and as shared is one error, and counts as shared.
    jitter_s = np.where(points.time_sigma_s == points.clock_sigma_s, 0.0, points.time_sigma_s)
    sigma_rad = _along_sigma_rad(points.replace(time_sigma_s=jitter_s), rate)
    # The stated error, or the scatter if that is larger.
    variance_factor = np.maximum(mean((left_rad[0] / sigma_rad) ** 2), 1)
    with np.errstate(divide="ignore"):
        random_s = np.sqrt(variance_factor / sum_by(track, good * (rate / sigma_rad) ** 2, count))
    stated_s, rms_rad = mean(points.clock_sigma_s), np.sqrt(mean(norm(left_rad) ** 2))
    far, age_days = rms_rad > _FAR_RAD, ages_of(campaign, points.pass_index[first])
    clock_s[far] = np.nan
    radius_m = norm(fit.state[0][:, first])
    sideways_m = np.maximum(typical_sideways_m(age_days, radius_m), _EPHEMERIS_SIDEWAYS_M)
    tracks = TrackClocks(
        first=first,
        count=np.bincount(track),
        strays=np.bincount(track[~good], minlength=count),
        mean_rad=mean(fit.raw_rad),
        clock_s=clock_s,
        clock_sigma_s=np.where(np.isnan(clock_s), np.nan, np.hypot(random_s, stated_s)),
        stated_s=stated_s,
        orbit_s=typical_late_s(age_days, radius_m),
        age_days=age_days,
        rms_rad=rms_rad,
        far=far,
        aside_rad=mean(left_rad[1]),
        aside_sigma_rad=np.hypot(sideways_m / mean(fit.raw_path.distance), mean(points.sigma_rad)),
    )
    return tracks, fit.raw_rad, good


def _without_strays(points: SortedDirections, left_rad: Floats, rate: Floats, track: Ints) -> Bools:
    """Strays stand out from their own track's median, however far the whole track is off."""
    count, size = int(track[-1]) + 1, np.bincount(track)[track]
    sigma_rad = np.array([_along_sigma_rad(points, rate), points.sigma_rad])
    centred = np.array(
        [axis - median_by(track, axis, count)[track] for axis in left_rad / sigma_rad]
    )
    spread = np.array([median_by(track, np.abs(axis), count)[track] for axis in centred])
    chi_square = norm(centred / np.maximum(SIGMA_PER_MEDIAN * spread, 1)) ** 2
    # Three or four directions show only a gross one.
    is_gross = norm(centred * sigma_rad) > _FAR_RAD
    can_be_judged = (size >= 5) | ((size >= 3) & is_gross)
    good = (chi_square <= blunder_limit(len(track))) | ~can_be_judged
    has_no_majority = 2 * np.bincount(track, good)[track] <= size
    return good | has_no_majority


def station_clocks(
    tracks: TrackClocks, station: Ints, satellite: Ints, count: int
) -> tuple[Floats, Floats]:
    """Each station's offset, and its error with the orbits' own. NaN where no track gives one.

    It is the weighted mean of the tracks' offsets. Its variance is 1 / Σ weight, times their χ² per
    degree of freedom if that is over 1.
    """
    usable = np.isfinite(tracks.clock_sigma_s)
    tracks, station, satellite = tracks[usable], station[usable], satellite[usable]
    # One satellite's tracks share its orbit's error, which therefore does not average down.
    _, pair, repeats = np.unique(
        [station, satellite], axis=1, return_inverse=True, return_counts=True
    )
    variance = tracks.clock_sigma_s**2 + tracks.orbit_s**2
    variance_in_mean = variance + tracks.orbit_s**2 * (repeats[pair.ravel()] - 1)
    clock_s = median_by(station, tracks.clock_s, count)
    with np.errstate(invalid="ignore", divide="ignore"):
        # A satellite that has manoeuvred must not sway the mean, so outliers lose weight.
        for _ in range(_REWEIGHTING_ROUNDS):
            off_s = tracks.clock_s - clock_s[station]
            excess = np.maximum(off_s**2 - _MANOEUVRE_SIGMAS**2 * variance, 0)
            weight = 1 / (variance_in_mean + np.where(tracks.orbit_s > 0, excess, 0))
            total_weight = sum_by(station, weight, count)
            clock_s = sum_by(station, weight * tracks.clock_s, count) / total_weight
        freedom = np.maximum(np.bincount(station, minlength=count) - 1, 1)
        variance_factor = np.maximum(sum_by(station, weight * off_s**2, count) / freedom, 1)
        # The error is never less than the smallest timing error that was stated for a track.
        least_stated_s = -largest_by(station, -tracks.stated_s, count)
        sigma_s = np.maximum(np.sqrt(variance_factor / total_weight), least_stated_s)
    return clock_s, np.where(np.isnan(clock_s), np.nan, sigma_s)


class _ClockFit:
    """The clock offset of each track, by Gauss-Newton iteration on the residuals along it.

    A step is −Σ (w · rate · residual) / Σ (w · rate²), with weights w = 1 / σ². For small steps the
    satellite coasts in free fall, so that the orbits are asked again only for large ones.
    """

    def __init__(self, campaign: Campaign, points: SortedDirections, track: Ints) -> None:
        self._campaign, self._points, self._track = campaign, points, track
        self._clock_s, self._asked_s = np.zeros((2, int(track.max()) + 1))
        self.state = campaign.orbit_state(points.rays.tai_s, points.pass_index)  # at the tags
        self._asked = self.state.copy()
        self.raw_rad, self.raw_path = against_state(
            campaign, points, np.zeros(len(track)), self.state
        )

    def solve(self, good: Bools) -> tuple[Floats, Floats, Floats]:
        """The offsets, NaN where none fits; and the residuals and rates with them."""
        track, count = self._track, len(self._clock_s)
        fits = np.ones(count, dtype=bool)
        for _ in range(_MOST_STEPS):
            residual, rate = self._residuals()
            weight = good / _along_sigma_rad(self._points, rate) ** 2
            right_hand_side = sum_by(track, weight * rate * residual[0], count)
            with np.errstate(invalid="ignore", divide="ignore"):
                step_s = -right_hand_side / sum_by(track, weight * rate**2, count)
            if not np.any(np.abs(step_s[fits]) > _SMALLEST_STEP_S):
                break
            fits &= np.abs(self._clock_s + step_s) < _LARGEST_CLOCK_S
            self._clock_s = np.where(fits, self._clock_s + step_s, 0.0)
            fits &= self._follow()
        else:
            residual, rate = self._residuals()
        return np.where(fits & np.isfinite(step_s), self._clock_s, np.nan), residual, rate

    def _follow(self) -> Bools:
        """Move the states to the new offsets. A track that leaves its orbit's span goes back."""
        track, reached = self._track, np.ones(len(self._clock_s), dtype=bool)
        moved = np.abs(self._clock_s - self._asked_s) > _COASTING_S
        rows = np.flatnonzero(moved[track])
        inside = covered(self._campaign, self._points[rows], self._clock_s[track[rows]])
        reached[track[rows[~inside]]] = False
        self._clock_s[~reached] = 0
        self._asked_s[moved] = self._clock_s[moved]
        tai_s = self._points.rays.tai_s[rows] - self._clock_s[track[rows]]
        self._asked[..., rows] = self._campaign.orbit_state(tai_s, self._points.pass_index[rows])
        return reached

    def _residuals(self) -> tuple[Floats, Floats]:
        (xyz_m, velocity), since_s = self._asked, (self._asked_s - self._clock_s)[self._track]
        gained_velocity = acceleration(xyz_m, velocity) * since_s
        state = np.array(
            [xyz_m + (velocity + gained_velocity / 2) * since_s, velocity + gained_velocity]
        )
        clock_s = self._clock_s[self._track]
        residual, path = against_state(self._campaign, self._points, clock_s, state)
        return residual, path.rate


def _along_sigma_rad(points: SortedDirections, rate: Floats) -> Floats:
    """A direction's error along its track, where the tag's random error adds to it."""
    return np.hypot(points.sigma_rad, rate * points.time_sigma_s)
