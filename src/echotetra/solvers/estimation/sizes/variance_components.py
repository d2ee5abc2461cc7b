"""The sizes of the errors, by restricted maximum likelihood (Harville 1977).

The likelihood is greatest where the residuals show as much of each kind of error as they are
expected to (see `evidence`). Multiplying each variance by the ratio of the two leads there: that is
Förstner's (1979) iteration. Cameras share one size of each kind unless they plainly differ, and a
kind is zero unless it raises the likelihood by more than chance would.

A component is a size that is estimated. An array ``component``, of shape (kinds, stations), gives
the number of the component that each kind at each camera belongs to, or −1 for none.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic

import numpy as np

from echotetra.solvers.estimation.error_model import (
    SHARED_KINDS,
    ErrorSizes,
    Kind,
    largest_variances,
)
from echotetra.solvers.estimation.estimate import Estimate, M
from echotetra.solvers.estimation.sizes.evidence import Evidence, deviance, evidence_of
from echotetra.solvers.limits import MOST_ROUNDS, MOST_STEPS, ROUGH_CHI_SQUARE
from echotetra.support.arrays import Bools, Floats, Ints, mean_by
from echotetra.support.statistics import FALSE_ALARM_RATE, SURE_SIGMAS, sigmas_at

# Once some error is known to be shared, each further kind need only earn Akaike's (1974) penalty.
_AKAIKE_PENALTY = 2.0
# A variance cannot be negative, so chance raises the likelihood only half of the time.
_SIGNIFICANT_DEVIANCE = sigmas_at(FALSE_ALARM_RATE) ** 2
# A step that must be halved more often than this leads nowhere.
_MOST_HALVINGS = 4


@dataclass(frozen=True, eq=False)
class Likelihood(Generic[M]):
    """The restricted likelihood at the sizes of one estimate."""

    estimate: Estimate[M]

    @property
    def sizes(self) -> ErrorSizes:
        return self.estimate.errors

    @cached_property
    def deviance(self) -> float:
        return deviance(self.estimate)

    @cached_property
    def evidence(self) -> Evidence:
        return evidence_of(self.estimate)

    def at(self, variance: Floats) -> "Likelihood[M]":
        return Likelihood(self.estimate.with_errors(self.sizes.with_variance(variance)))


def _one_size_of_each_kind(estimate: Estimate[M]) -> Ints:
    """The components, if all cameras are alike."""
    estimated = ~estimate.errors.is_stated
    estimated[SHARED_KINDS] &= estimate.testing
    component = np.where(estimated, np.cumsum(estimated) - 1, -1)
    return np.repeat(component[:, None], estimate.equations.station_count, axis=1)


def shows_more_error(estimate: Estimate[M]) -> bool:
    """The score test: whether any kind, at all cameras or at one, is larger than its size."""
    evidence, component = evidence_of(estimate), _one_size_of_each_kind(estimate)
    at_all = evidence.pooled(component).excess_sigmas
    at_one = evidence.excess_sigmas[component >= 0]
    return bool(
        at_all.max() > sigmas_at(FALSE_ALARM_RATE)
        or at_one.max() > sigmas_at(FALSE_ALARM_RATE / component.shape[1])
    )


def with_likeliest_noise(estimate: Estimate[M]) -> Estimate[M]:
    """With more noise or jitter, if the residuals now show it. Shared errors keep their sizes."""
    estimate = replace(estimate, testing=False) if estimate.testing else estimate
    if not shows_more_error(estimate):
        return estimate
    return estimate.with_errors(find_sizes(estimate).sizes)


def rough_sizes(estimate: Estimate[M]) -> ErrorSizes:
    """The likeliest size of every kind, whether or not chance could explain it."""
    return _with_odd_cameras_apart(Likelihood(estimate))[0].sizes


def find_sizes(estimate: Estimate[M]) -> Likelihood[M]:
    """The likelihood at the sizes that the residuals call for."""
    start = Likelihood(estimate)
    best, component = _with_odd_cameras_apart(start)
    # If all kinds together gain no more than chance would give one, none can pass its test.
    if not start.sizes.is_raised.any() and start.deviance < best.deviance + _SIGNIFICANT_DEVIANCE:
        return start
    is_shared = np.isin(np.arange(len(Kind)), SHARED_KINDS)[:, None]

    for weakest in np.argsort(_worth(best.evidence, best.sizes, component)):
        members = component == weakest
        penalty = _AKAIKE_PENALTY if (members & is_shared).any() else _SIGNIFICANT_DEVIANCE
        best, component = _without_unless_needed(best, component, members, penalty)

    # Where one camera has belied what was stated, shared errors are no longer presumed absent.
    if not best.sizes.differ_in_noise:
        shared = is_shared & best.sizes.is_raised & (component >= 0)
        penalty = _SIGNIFICANT_DEVIANCE + _AKAIKE_PENALTY * (len(np.unique(component[shared])) - 1)
        best, component = _without_unless_needed(best, component, shared, penalty)
    return best


def would_be_found(evidence: Evidence, sizes: ErrorSizes) -> bool:
    """Whether shared errors of these ``sizes``, alike at all cameras, would pass their test."""
    component = np.broadcast_to(np.arange(len(Kind))[:, None], sizes.variance.shape)
    return bool(_worth(evidence, sizes, component)[SHARED_KINDS].sum() > _SIGNIFICANT_DEVIANCE)


def _worth(evidence: Evidence, sizes: ErrorSizes, component: Ints) -> Floats:
    """About how much each component takes off the deviance, if the others stay as they are."""
    excess = _of_components(sizes.variance - sizes.least, component)
    with_it, without_it = evidence.pooled(component).log_likelihood(np.outer([0, -1], excess))
    return 2 * (with_it - without_it)


def _with_odd_cameras_apart(start: Likelihood[M]) -> tuple[Likelihood[M], Ints]:
    """The likeliest sizes, with a component of its own for each camera that differs in a kind."""
    component, variance = _one_size_of_each_kind(start.estimate), start.sizes.variance
    if np.ptp(variance, axis=1).any():
        start = start.at(np.where(component >= 0, variance.mean(axis=1, keepdims=True), variance))
    best = _maximised(start, component)
    limit = sigmas_at(FALSE_ALARM_RATE / (2 * component.shape[1]))
    for _ in range(MOST_ROUNDS):
        excess = best.evidence.excess_sigmas
        in_company = (component >= 0) & (np.bincount(component.ravel() + 1)[component + 1] > 1)
        in_company[Kind.CHORDS] = False
        worse = in_company & (excess > limit)
        # One bad camera makes all the others look good, so the bad ones go first.
        better = in_company & (excess < -limit) & best.sizes.is_raised
        odd = np.where(worse.any(axis=1, keepdims=True), worse, better)
        # A clock that is seen to change within tracks wanders between them too.
        odd[Kind.WANDER] |= odd[Kind.RATE] & in_company[Kind.WANDER]
        if not odd.any():
            break
        component[odd] = component.max() + 1 + np.arange(odd.sum())
        best = _maximised(best, component)
    return best, component


def _of_components(values: Floats, component: Ints) -> Floats:
    estimated = component >= 0
    return mean_by(component[estimated], values[estimated], component.max() + 1)


def _maximised(best: Likelihood[M], component: Ints, good_enough: float = -np.inf) -> Likelihood[M]:
    """At the components' likeliest sizes, or at any whose deviance is good enough."""
    if component.max() < 0:
        return best
    largest = largest_variances(best.estimate.equations)[:, None]
    for _ in range(MOST_STEPS):
        if best.deviance < good_enough:
            break
        shown, expected, information = best.evidence.pooled(component)
        sizes = best.sizes
        # Förstner's step is slow near zero. Newton's is quick there, and is halved because the
        # information leaves out what two tracks, or two kinds, have in common.
        whole = np.maximum(_of_components(sizes.whole_variance, component), 1e-100)
        curvature = np.where(information > 0, np.minimum(expected / whole, 2 * information), np.inf)
        lowest = _of_components(sizes.least - sizes.variance, component)
        highest = np.maximum(_of_components(largest - sizes.variance, component), lowest)
        step = np.clip((shown - expected) / curvature, lowest, highest)
        step[information == 0] = lowest[information == 0]
        if step @ (shown - expected) < ROUGH_CHI_SQUARE:
            break
        for _ in range(_MOST_HALVINGS):
            trial = best.at(np.maximum(sizes.variance + np.append(step, 0)[component], sizes.least))
            if trial.deviance < best.deviance:
                break
            step /= 2
        else:
            break
        best = trial
    return best


def _without_unless_needed(
    best: Likelihood[M], component: Ints, members: Bools, penalty: float
) -> tuple[Likelihood[M], Ints]:
    """The likelihood-ratio test. The other components may grow to take the place of these."""
    sizes, others = best.sizes, np.where(members, -1, component)
    if not sizes.is_raised[members].any():
        return best, others
    worth = _worth(best.evidence, sizes, component)[component[members]]
    if worth.max() > penalty + SURE_SIGMAS**2:
        return best, component
    simpler = best.at(np.where(members, sizes.least, sizes.variance))
    simpler = _maximised(simpler, others, best.deviance + ROUGH_CHI_SQUARE)
    return (simpler, others) if simpler.deviance < best.deviance + penalty else (best, component)
