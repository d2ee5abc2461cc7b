"""Whether two stations' rays meet: the coplanarity condition of photogrammetry.

Two rays a and b to one object lie in one plane with the baseline B, so B · (a × b) = 0 (Horn 1989,
Relative Orientation, MIT A.I. Memo 994-A). They miss that by the twist, which is the angle between
the planes (B, a) and (B, b) as it appears on the sky.

The test is first made with tolerances for rough stations and poor clocks. If many pairs pass it in
one night, they give the baseline's direction, the clocks' difference and their own scatter. The
test is then some ten times sharper, which tells the members of a train apart.
"""

from dataclasses import dataclass

import numpy as np

from echotetra.comparison.identification.sightings import least_of_each, night_numbers
from echotetra.comparison.identification.tracks import SkyTracks
from echotetra.support.arrays import Columns, Floats, Ints
from echotetra.support.vectors import angle_between, cross, dot, norm, tangent_axes, unit

# What a wrong frame, a rough station or a poor clock may do to rays that belong together.
DIRECTION_ERROR_RAD = np.radians(0.2)
_STATION_ERROR_M = 3e3
_CLOCK_ERROR_S = 0.2
_NEAREST_SATELLITE_M = 100e3
# The tracks may overrule a given baseline's direction by this much.
_LARGEST_TURN_RAD = np.radians(10)
# The points that are interpolated lie up to this far apart.
_NODE_SPACING_S = 3.0
_MOST_TRIALS = 200
_MOST_VOTERS = 600

_FEWEST_PAIRS = 20
# Of Student's distribution, which lets the fit ignore the false pairs among the true ones.
_DEGREES_OF_FREEDOM = 4
_ROUNDS = 25
_TOLERANCE_SIGMAS = 6.0


@dataclass(frozen=True, eq=False)
class Overlaps(Columns):
    """Pairs of tracks of two stations, with their rays at a few shared instants."""

    first: Ints  # the first station's track
    second: Ints
    tai_s: Floats  # of the middle instant
    first_ray: Floats  # (3, instants, pairs)
    second_ray: Floats
    second_motion: Floats  # the second ray's change in a second
    noise_rad: Floats  # (instants, pairs), of both rays together
    rate_rad_s: Floats  # of the faster track

    @classmethod
    def of(cls, tracks: SkyTracks, first: Ints, second: Ints, time_s: Floats) -> "Overlaps":
        """At instants of shape (instants, pairs), by Lagrange's cubic."""
        rate = tracks.arc_rad / np.maximum(tracks.end_s - tracks.start_s, 2e-3)
        track, at_s = np.array([first, second])[:, None], time_s[None]
        cubic, quadratic = (tracks.rays_at(track, at_s, n, _NODE_SPACING_S) for n in (3, 2))
        start = tracks.points[tracks.first[track]]
        noise_rad = np.hypot(start.noise_rad, start.time_sigma_s * rate[track])
        # The last term of the polynomial shows how far it can be trusted.
        noise_rad = np.hypot(noise_rad, norm(cubic - quadratic))
        before, after = (
            tracks.rays_at(second, time_s + s, 1, _NODE_SPACING_S) for s in (-0.5, 0.5)
        )
        return cls(
            first=first,
            second=second,
            tai_s=time_s[len(time_s) // 2],
            first_ray=cubic[:, 0],
            second_ray=cubic[:, 1],
            second_motion=after - before,
            noise_rad=np.hypot(*noise_rad),
            rate_rad_s=np.maximum(rate[first], rate[second]),
        )

    def retimed(self, clock_s: float) -> "Overlaps":
        """With the second station's tags corrected for being so much later than the first's."""
        return self.replace(second_ray=unit(self.second_ray + self.second_motion * clock_s))

    def twist_rad(self, baseline: Floats) -> Floats:
        """The twist at each instant, with its sign, for unit baselines of shape (..., 3)."""
        a, b = self.first_ray, self.second_ray
        a_along, b_along, sine = (np.tensordot(baseline, v, 1) for v in (a, b, cross(a, b)))
        between_planes = np.arctan2(sine, dot(a, b) - a_along * b_along)
        return between_planes * np.sqrt(np.abs(1 - np.maximum(a_along**2, b_along**2)))

    def rough_misfit(self, baseline: Floats, slack_rad: Floats | float = 0.0) -> Floats:
        """By how much each pair's rays fail to meet, over the first tolerance."""
        a_rad, b_rad = (
            np.arccos(np.tensordot(baseline, ray, 1).clip(-1, 1))
            for ray in (self.first_ray, self.second_ray)
        )
        # Rays meet ahead of the stations if the second sees the object further from the baseline.
        miss_rad = np.hypot(self.twist_rad(baseline), np.maximum(a_rad - b_rad, 0))
        tolerance_rad = DIRECTION_ERROR_RAD + _CLOCK_ERROR_S * self.rate_rad_s + slack_rad
        return _second_worst(miss_rad) / (tolerance_rad + 2 * np.median(self.noise_rad, axis=0))


def misfits(overlaps: Overlaps, baseline_m: Floats) -> Floats:
    """By how much each pair's rays fail to meet, over the tolerance."""
    baseline, misfit = rough_misfits(overlaps, baseline_m)
    night = night_numbers(overlaps.tai_s)
    for pairs in (np.flatnonzero(night == k) for k in range(night.max() + 1)):
        misfit[pairs] = _sharpened(overlaps[pairs], baseline, misfit[pairs])
    return misfit


def rough_misfits(overlaps: Overlaps, baseline_m: Floats) -> tuple[Floats, Floats]:
    """The baseline's direction, as given or as most pairs agree, and the misfits with it."""
    if not np.isfinite(baseline_m).all():
        baseline = most_agreed_baseline(overlaps)
        return baseline, overlaps.rough_misfit(baseline)

    given = unit(baseline_m) if baseline_m.any() else np.eye(3)[0]
    # An error of the baseline's direction twists the rays by that much of their parallax. So
    # cameras on one roof agree, whichever way the baseline is said to point.
    length_m = max(float(norm(baseline_m)), 1.0)
    parallax_rad = np.median(angle_between(overlaps.first_ray, overlaps.second_ray), axis=0)
    parallax_rad = np.minimum(parallax_rad, length_m / _NEAREST_SATELLITE_M)
    misfit = overlaps.rough_misfit(given, parallax_rad * min(_STATION_ERROR_M / length_m, 2))
    if np.all(misfit < 1):
        return given, misfit

    other = overlaps.rough_misfit(baseline := most_agreed_baseline(overlaps, near=given))
    more_pairs = np.sum(other < 1) > max(int(np.sum(misfit < 1)), 1)
    if more_pairs and _disagreement(other) < _disagreement(misfit):
        return baseline, other
    return given, misfit


def most_agreed_baseline(overlaps: Overlaps, near: Floats | None = None) -> Floats:
    """The direction that most pairs fit, among those that a few pairs give."""
    voters = overlaps[:: len(overlaps) // _MOST_VOTERS + 1]
    trials = _trial_baselines(voters)
    if near is not None:
        trials = np.vstack([near, trials[trials @ near > np.cos(_LARGEST_TURN_RAD)]])
    return trials[np.argmin(_disagreement(voters.rough_misfit(trials)))]


def _second_worst(misfit: Floats) -> Floats:
    """Over the instants, of which a blunder may spoil one."""
    return np.sort(misfit, axis=-2)[..., -2, :]


def _disagreement(misfit: Floats) -> Floats:
    return np.minimum(misfit, 1).sum(axis=-1)


def _trial_baselines(overlaps: Overlaps) -> Floats:
    """Where the planes of two instants cross, within one pair and between pairs; one to a row."""
    a, b, count = overlaps.first_ray, overlaps.second_ray, len(overlaps)
    single = np.arange(0, count, count // _MOST_TRIALS + 1)
    early, late = np.divmod(np.arange(0, count**2, count**2 // _MOST_TRIALS + 1), count)
    early, late = np.append(single, early), np.append(single, late)
    normal = unit(cross(a, b))
    crossing = cross(normal[:, 0, early], normal[:, -1, late])
    # One instant alone leaves the baseline free in its plane.
    trial = unit(np.where(norm(crossing) > 1e-6, crossing, (a - b)[:, 0, early]))
    forward = angle_between(b[:, 0, early], trial) > angle_between(a[:, 0, early], trial)
    return np.where(forward, trial, -trial).T


def _sharpened(overlaps: Overlaps, baseline: Floats, rough_misfit: Floats) -> Floats:
    """The misfits of one night by its own orientation, if it has enough pairs to give that."""
    best_for_both = np.intersect1d(
        least_of_each(overlaps.first, rough_misfit), least_of_each(overlaps.second, rough_misfit)
    )
    likely = best_for_both[rough_misfit[best_for_both] < 1]
    if len(likely) < _FEWEST_PAIRS:
        return rough_misfit
    baseline, clock_s, angle_variance, time_variance = _orientation(overlaps[likely], baseline)
    overlaps = overlaps.retimed(clock_s)
    twist_rad, by_clock = overlaps.twist_rad(baseline), _twist_by_clock(overlaps, baseline)
    variance = overlaps.noise_rad**2 + angle_variance + time_variance * by_clock**2
    sigmas = _second_worst(np.abs(twist_rad) / np.sqrt(variance))
    # To fit within much less than one sigma is luck, and no argument against a rival.
    misfit = np.hypot(sigmas, 1) / _TOLERANCE_SIGMAS
    return np.maximum(misfit, overlaps.rough_misfit(baseline))


def _twist_by_clock(overlaps: Overlaps, baseline: Floats) -> Floats:
    step_s = 1e-3
    return (overlaps.retimed(step_s).twist_rad(baseline) - overlaps.twist_rad(baseline)) / step_s


def _orientation(pairs: Overlaps, baseline: Floats) -> tuple[Floats, float, float, float]:
    """The baseline's direction, the clocks' difference, and the variances of angle and of time.

    They are the maximum of Student's likelihood, by iteratively reweighted least squares. A twist
    has the variance noise² + σ²(angle) + σ²(time) · (∂twist/∂clock)².
    """
    step_rad, clock_s = 1e-6, 0.0
    variances = np.array([DIRECTION_ERROR_RAD, _CLOCK_ERROR_S]) ** 2
    # These weak priors only keep a step finite where the tracks cannot tell.
    prior_weight = np.diag(1 / np.array([_LARGEST_TURN_RAD, _LARGEST_TURN_RAD, 1.0]) ** 2)
    for _ in range(_ROUNDS):
        retimed, axes = pairs.retimed(clock_s), tangent_axes(baseline, np.zeros(3))
        twist = retimed.twist_rad(baseline).ravel()
        by_turn = [
            (retimed.twist_rad(unit(baseline + step_rad * axis)).ravel() - twist) / step_rad
            for axis in axes
        ]
        by_clock = _twist_by_clock(retimed, baseline).ravel()
        by_variance = np.array([np.ones(len(twist)), by_clock**2])
        variance = pairs.noise_rad.ravel() ** 2 + variances @ by_variance
        weight = (_DEGREES_OF_FREEDOM + 1) / (_DEGREES_OF_FREEDOM * variance + twist**2)

        design = np.array([*by_turn, by_clock])
        step = -np.linalg.solve(
            (design * weight) @ design.T + prior_weight, design @ (weight * twist)
        )
        baseline, clock_s = unit(baseline + step[:2] @ axes), clock_s + step[2]
        residual = twist + step @ design
        # At the maximum, these two sums are equal for each variance.
        observed = by_variance @ (weight * residual**2 / variance)
        expected = by_variance @ (1 / variance)
        variances *= observed / np.maximum(expected, 1e-30)
    return baseline, float(clock_s), float(variances[0]), float(variances[1])
