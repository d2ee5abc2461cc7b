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
from echotetra.support.arrays import Columns, Floats, Ints
from echotetra.support.vectors import angle_between, cross, dot, norm, tangent_axes, unit

# What a wrong frame, a rough station or a poor clock may do to rays that belong together.
_DIRECTION_ERROR_RAD = np.radians(0.2)
_STATION_ERROR_M = 3e3
_CLOCK_ERROR_S = 0.2
_NEAREST_SATELLITE_M = 100e3
# The tracks may overrule a given baseline's direction by this much.
_LARGEST_TURN_RAD = np.radians(10)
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

    def retimed(self, clock_s: float) -> "Overlaps":
        """With the second station's clock corrected."""
        return self.replace(second_ray=unit(self.second_ray + self.second_motion * clock_s))

    def twist_rad(self, baseline: Floats) -> Floats:
        """The twist at each instant, with its sign."""
        along = baseline[:, None, None]
        a_pole, b_pole = cross(self.first_ray, along), cross(self.second_ray, along)
        between_planes = np.arctan2(dot(along, cross(a_pole, b_pole)), dot(a_pole, b_pole))
        return between_planes * np.minimum(norm(a_pole), norm(b_pole))


def misfits(overlaps: Overlaps, baseline_m: Floats) -> Floats:
    """By how much each pair's rays fail to meet, over the tolerance."""
    baseline, misfit = rough_misfits(overlaps, baseline_m)
    night = night_numbers(overlaps.tai_s)
    for pairs in (np.flatnonzero(night == k) for k in range(night.max() + 1)):
        misfit[pairs] = _sharpened(overlaps[pairs], baseline, misfit[pairs])
    return misfit


def rough_misfits(overlaps: Overlaps, baseline_m: Floats) -> tuple[Floats, Floats]:
    """The baseline's direction, as given or as most pairs agree, and the misfits with it."""
    voters = overlaps[:: len(overlaps) // _MOST_VOTERS + 1]
    if not np.isfinite(baseline_m).all():
        baseline = _most_agreed(voters, _trial_baselines(voters))
        return baseline, _rough_misfit(overlaps, baseline)

    given = unit(baseline_m) if baseline_m.any() else np.eye(3)[0]
    # An error of the baseline's direction twists the rays by that much of their parallax. So
    # cameras on one roof agree, whichever way the baseline is said to point.
    length_m = max(float(norm(baseline_m)), 1.0)
    parallax_rad = np.median(angle_between(overlaps.first_ray, overlaps.second_ray), axis=0)
    parallax_rad = np.minimum(parallax_rad, length_m / _NEAREST_SATELLITE_M)
    misfit = _rough_misfit(overlaps, given, parallax_rad * min(_STATION_ERROR_M / length_m, 2))
    if np.all(misfit < 1):
        return given, misfit

    trials = _trial_baselines(voters)
    trials = trials[trials @ given > np.cos(_LARGEST_TURN_RAD)]
    if len(trials):
        baseline = _most_agreed(voters, trials)
        other = _rough_misfit(overlaps, baseline)
        more_pairs = np.sum(other < 1) > max(int(np.sum(misfit < 1)), 1)
        if more_pairs and _disagreement(other) < _disagreement(misfit):
            return baseline, other
    return given, misfit


def _rough_misfit(overlaps: Overlaps, baseline: Floats, slack_rad: Floats | float = 0.0) -> Floats:
    along = baseline[:, None, None]
    # Rays meet in front of both stations if the second sees the object further from the baseline.
    diverging_rad = np.maximum(
        angle_between(overlaps.first_ray, along) - angle_between(overlaps.second_ray, along), 0
    )
    tolerance_rad = _DIRECTION_ERROR_RAD + _CLOCK_ERROR_S * overlaps.rate_rad_s + slack_rad
    tolerance_rad = tolerance_rad + 2 * np.median(overlaps.noise_rad, axis=0)
    return _second_worst(np.hypot(overlaps.twist_rad(baseline), diverging_rad) / tolerance_rad)


def _second_worst(misfit: Floats) -> Floats:
    """Over the instants, of which a blunder may spoil one."""
    return np.sort(misfit, axis=0)[-2]


def _disagreement(misfit: Floats) -> float:
    return float(np.minimum(misfit, 1).sum())


def _most_agreed(overlaps: Overlaps, trials: Floats) -> Floats:
    return trials[np.argmin([_disagreement(_rough_misfit(overlaps, trial)) for trial in trials])]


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
    return np.maximum(misfit, _rough_misfit(overlaps, baseline))


def _twist_by_clock(overlaps: Overlaps, baseline: Floats) -> Floats:
    step_s = 1e-3
    return (overlaps.retimed(step_s).twist_rad(baseline) - overlaps.twist_rad(baseline)) / step_s


def _orientation(pairs: Overlaps, baseline: Floats) -> tuple[Floats, float, float, float]:
    """The baseline's direction, the clocks' difference, and the variances of angle and of time.

    They are the maximum of Student's likelihood, by iteratively reweighted least squares. A twist
    has the variance noise² + σ²(angle) + σ²(time) · (∂twist/∂clock)².
    """
    step_rad, clock_s = 1e-6, 0.0
    variances = np.array([_DIRECTION_ERROR_RAD, _CLOCK_ERROR_S]) ** 2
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
