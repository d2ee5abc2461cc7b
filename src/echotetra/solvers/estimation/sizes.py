"""The one rule for the sizes of the errors, which are variances: each is its posterior's mean.

Every kind is always there. Its prior is heavy-tailed about what real cameras usually have (a
half-t; Gelman 2006), or a narrower one about what all cameras show, if that gives more. So what
the data show counts in full, and what they cannot show stays in the errors at its usual size.

The likelihood is the restricted one (Harville 1977), in Satterthwaite's (1946) approximation: the
residuals stand for ν equal squares, and the kind makes up a share of the variance of each.
"""

from dataclasses import replace

import numpy as np

from echotetra.solvers.estimation import kinds
from echotetra.solvers.estimation.cameras import Cameras
from echotetra.solvers.estimation.estimate import Estimate, M, random_variances
from echotetra.solvers.estimation.robust import can_show_errors, misfits, split_lateness_s
from echotetra.support.arrays import Bools, Floats, mean_by, median_by, sum_by

# Posteriors are summed over these multiples of the prior's standard error. With two degrees of
# freedom its tail pulls down no error that the data show plainly. The 9 makes its mean square over
# this grid about 1.
_GRID = np.geomspace(1e-3, 1e4, 400)
_LOG_PRIOR = np.log(_GRID) - 1.5 * np.log1p(9 * _GRID**2)
# About its fellows' level a camera varies far less: its variance is beta prime, with mean 1.
_LOG_PRIOR_AMONG_FELLOWS = 4 * np.log(_GRID) - 4.5 * np.log1p(4 / 3 * _GRID**2)
# With less redundancy than this, the other unknowns take up an error whole. What is left comes
# of small terms that the derivatives omit, and is no evidence.
_ABSORBED = 1e-4
# An absent error is foreseen at this share of its usual variance. Far less would count as absorbed.
_TRACE = 0.003
# A camera with this many times the variance of the others is at fault, and says nothing of them.
_ODD_CAMERA = 3.0
# To show that a camera is better than usual in what its tracks share.
_FEWEST_TRACKS = 3
# No lens leaves more than this many times the usual variance. Unbounded, a pattern could bend one
# camera's short tracks into whatever their orbits' priors expect.
_WORST_LENS = 40.0**2
# Sizes have settled when they change by less than this factor, or the stations' variances by
# less than this share, as kinds that look alike trade places for long.
_SETTLED_LOG_CHANGE = 0.5
_SETTLED_VARIANCE_SHARE = 0.02


def usual_sizes(estimate: Estimate[M]) -> Floats:
    """Of the kinds that are not stated, for the noise that this estimate has."""
    stated = estimate.cameras.stated
    sizes = np.where(
        np.isnan(stated), estimate.cameras.usual_variances(estimate.noise_rad2), stated
    )
    sizes[kinds.CHORDS] *= estimate.model.equations.priors_are_chords
    return sizes


def robust_sizes(cameras: Cameras) -> Floats:
    """For a robust iteration, which needs only to know whose clock may be wrong."""
    return np.fmin(cameras.stated, cameras.usual_variances(np.zeros(cameras.stations)))


def first_sizes(estimate: Estimate[M]) -> Floats:
    """A start from the end of a robust iteration: the noise and clocks that it left."""
    seen, count = estimate.seen, estimate.cameras.stations
    freedom = sum_by(seen.station, seen.scatter.count - 1, count)
    within_points = sum_by(seen.station, seen.scatter.chi_square[1], count) / np.maximum(freedom, 1)
    of_points = mean_by(seen.station, misfits(seen, seen.station) ** 2, count)
    noise_factor = np.maximum(np.where(freedom > 0, within_points, of_points), 1)
    stated_rad2 = mean_by(seen.station, seen.sigma_rad[1] ** 2 * seen.scatter.count, count)
    sizes = estimate.cameras.usual_variances(stated_rad2 * noise_factor)
    sizes[kinds.NOISE] += noise_factor - 1
    sizes[kinds.CHORDS] *= estimate.model.equations.priors_are_chords
    of_camera_s, of_track_s = split_lateness_s(seen, estimate.model.late_s, count)
    sizes[kinds.LASTING_CLOCK] += of_camera_s**2 * can_show_errors(seen, count)
    night = estimate.cameras.night_of_track[seen.track]
    of_night_s = median_by(night, of_track_s, night.max() + 1)[night]
    sizes[kinds.NIGHT_CLOCK] += mean_by(seen.station, of_night_s**2, count)
    sizes[kinds.WANDER] += mean_by(seen.station, (of_track_s - of_night_s) ** 2, count)
    return np.where(np.isnan(estimate.cameras.stated), sizes, estimate.cameras.stated)


def evidence_of(estimate: Estimate[M]) -> Floats:
    """`LinearResiduals.evidence` for every kind, with that of the scatter in normal points."""
    evidence = estimate.residuals.evidence + estimate.solution.evidence
    seen, variance, stations = estimate.seen, estimate.random_variance, estimate.cameras.stations
    share = random_variances(seen, estimate.sizes) / variance
    squares = seen.scatter.chi_square * seen.sigma_rad**2 / variance
    expected = share * (seen.scatter.count - 1)
    of_points = np.array([share * squares, expected, share * expected]).sum(axis=2)
    evidence[:, [kinds.NOISE, kinds.JITTER]] += sum_by(seen.station, of_points, stations)
    evidence[:, kinds.WITHIN_TRACKS + kinds.SHARED_BY_TRACKS] *= can_show_errors(seen, stations)
    return evidence


def posterior_mean(
    scale: Floats, size: Floats, evidence: Floats, log_prior: Floats = _LOG_PRIOR
) -> Floats:
    """Of variances whose priors have this ``scale``, by evidence that was taken at ``size``.

    The kind's share of each square is information / expected, and ν is expected² / information.
    """
    shown, expected, information = evidence * (evidence[1] > _ABSORBED)
    share = np.clip(information / np.maximum(expected, _ABSORBED), 1e-15, 1 - 1e-7)
    candidates = np.multiply.outer(_GRID**2, scale)
    of_a_square = 1 + share * (candidates / size - 1)
    log_likelihood = -(expected * np.log(of_a_square) + shown / of_a_square) / (2 * share)
    log_posterior = (log_likelihood.T + log_prior).T
    posterior = np.exp(log_posterior - log_posterior.max(axis=0))
    return np.sum(posterior * candidates, axis=0) / posterior.sum(axis=0)


def posterior_sizes(estimate: Estimate[M], evidence: Floats, usual: Floats | None = None) -> Floats:
    """The sizes that the evidence calls for, each on the assumption that the others stay."""
    sizes, is_sought = estimate.sizes, _is_sought(estimate)
    usual = np.where(is_sought, usual_sizes(estimate) if usual is None else usual, 1)
    relative = np.where(is_sought, sizes / usual, 1)

    # The cameras' common level is their upper median. Of two clocks that differ, either may be
    # wrong, so both stay in doubt. Of three, the two that agree decide.
    in_order = np.sort(np.where(is_sought, relative, np.inf), axis=1)
    middle = np.take_along_axis(in_order, is_sought.sum(axis=1, keepdims=True) // 2, axis=1)
    middle = np.where(np.isfinite(middle), middle, 1)
    weight = is_sought * np.minimum(_ODD_CAMERA * middle / relative, 1)
    pooled = np.sum(evidence * [weight, weight, weight**2], axis=-1, keepdims=True)
    level = posterior_mean(np.ones_like(middle), middle, pooled)

    alone = posterior_mean(np.ones_like(usual), relative, evidence)
    among = posterior_mean(level + 0 * usual, relative, evidence, _LOG_PRIOR_AMONG_FELLOWS)
    found = np.where(is_sought, usual * np.maximum(alone, among), sizes)
    of_lens = kinds.kinds_of("pattern")
    found[of_lens] = np.minimum(found, _WORST_LENS * usual)[of_lens]
    # In a pass or two, cameras of one make err alike, and so their agreement proves nothing.
    first = np.unique(estimate.seen.track, return_index=True)[1]
    has_few = np.bincount(estimate.seen.station[first], minlength=sizes.shape[1]) < _FEWEST_TRACKS
    shared = kinds.SHARED_BY_TRACKS
    found[shared] = np.maximum(found, usual * is_sought * has_few)[shared]
    found[kinds.CHORDS] = found[kinds.CHORDS, 0]
    return found


def with_either_clock_wrong(estimate: Estimate[M]) -> Estimate[M]:
    """Its sizes are averaged with those that blame the other clocks, by how likely each is.

    Sizes that are found one at a time settle on one of two answers, even if both are as good.
    """
    rows, sizes, exchanged = kinds.kinds_of("clock", "drift"), estimate.sizes, estimate.sizes.copy()
    for row, is_sought in zip(rows, _is_sought(estimate)[rows], strict=True):
        in_order = np.flatnonzero(is_sought)[np.argsort(sizes[row, is_sought])]
        exchanged[row, in_order] = sizes[row, in_order[::-1]]
    if np.all(exchanged <= _ODD_CAMERA * sizes):
        return estimate
    as_found, otherwise = (
        estimate.elimination.solve(estimate.priors, estimate.model.station_m, each).deviance
        for each in (sizes, exchanged)
    )
    chance = (1 + np.tanh((as_found - otherwise) / 4)) / 2  # the likelihoods' share, e^(−d / 2)
    return replace(estimate, sizes=sizes + chance * (exchanged - sizes))


def _is_sought(estimate: Estimate[M]) -> Bools:
    cameras = estimate.cameras
    is_sought = np.isnan(cameras.stated) & (
        np.bincount(estimate.seen.station, None, cameras.stations) > 0
    )
    # Chords belong to no camera, so their evidence is kept in the first column.
    is_sought[kinds.CHORDS] = np.arange(cameras.stations) == 0
    return is_sought & (estimate.sizes > 0)


def foreseen(exact: Estimate[M], true: Floats, noise_rad: float) -> Estimate[M]:
    """With the sizes that real directions would get, given the ``true`` variance of each kind.

    ``exact`` is a solution of directions without errors. Its residuals are taken to show just as
    much of each kind as they are expected to.
    """
    usual = exact.cameras.usual_variances(np.full(exact.cameras.stations, noise_rad**2))
    trial = replace(exact, sizes=np.where(exact.sizes > 0, true[:, None] + _TRACE * usual, 0))
    _, expected, information = evidence_of(trial)
    evidence = np.array([expected, expected, information])
    # What the data cannot show still does its harm.
    return replace(exact, sizes=np.maximum(posterior_sizes(trial, evidence, usual), trial.sizes))


class SizeSearch:
    """Steps towards the posterior means, in the logarithm.

    Kinds that look alike, and cameras that see only their sum, would overshoot together. So each
    size takes a share of its step, which is halved whenever the step turns round (as in Riedmiller
    and Braun 1993).
    """

    def __init__(self) -> None:
        self._share: Floats | float = 0.6
        self._last_step: Floats | float = 0.0
        self._last_variance_m2: Floats | float = np.inf
        self._is_over = False

    def stop(self) -> None:
        """The sizes are known from elsewhere."""
        self._is_over = True

    def next_sizes(self, estimate: Estimate[M]) -> Floats | None:
        """None once they have settled."""
        if self._is_over:
            return None
        sizes, variance_m2 = estimate.sizes, estimate.position_error_m**2
        is_present = sizes > 0
        wanted = posterior_sizes(estimate, evidence_of(estimate))
        step = np.log(np.where(is_present, wanted, 1) / np.where(is_present, sizes, 1))
        agreement = np.sign(step * self._last_step)
        self._share = np.minimum(
            self._share * np.choose(agreement.astype(int) + 1, [0.5, 1, 1.3]), 1
        )

        change_m2 = np.abs(variance_m2 - self._last_variance_m2)
        self._last_step, self._last_variance_m2 = step, variance_m2
        stations_agree = np.all(change_m2 <= _SETTLED_VARIANCE_SHARE * variance_m2)
        if stations_agree and np.abs(self._share * step).max() < _SETTLED_LOG_CHANGE:
            return None
        return sizes * np.exp(self._share * step)
