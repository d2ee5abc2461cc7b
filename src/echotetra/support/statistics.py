"""The rates at which tests may err, and the limits that follow from them."""

from statistics import NormalDist
from typing import TypeVar

import numpy as np

from echotetra.support.arrays import Floats, Ints, median_by

# The chance that a test finds fault with clean data: that they lose any one direction at all, or
# seem to have one kind of error.
FALSE_ALARM_RATE = 0.01
# The chance that clean data are said to have a wrong clock, a thrust or a wrong position. It is
# far smaller, because errors of tracks that are too small to be found inflate those tests.
FALSE_CLAIM_RATE = 1e-5
# A blunder inflates other residuals too, so one round rejects only those near the worst.
NEAR_THE_WORST = 0.25
MAX_REJECTION_ROUNDS = 40

# Observers guess their noise to a factor of two. A larger misfit points to a mistake.
SUSPICIOUS_SIGMA0 = 3
CHI_SQUARE_LEVEL = 0.025  # on each side
SIGMA_PER_MEDIAN = 1.4826  # of the absolute value of a normal deviate
# A residual with less redundancy than this says nothing about its observation.
_UNCHECKED = 1e-3
# With fewer points, one blunder moves its station enough to spoil all their residuals.
_FEWEST_FOR_A_SCALE = 10

Numbers = TypeVar("Numbers", float, Floats)


def sigmas_at(rate: float) -> float:
    """The value that a standard normal deviate exceeds at this rate, on one side."""
    return -NormalDist().inv_cdf(rate)


SURE_SIGMAS = sigmas_at(FALSE_CLAIM_RATE / 2)


def blunder_limit(count: int) -> float:
    """The χ², of two degrees of freedom, beyond which one of ``count`` directions is a blunder."""
    return float(-2 * np.log(FALSE_ALARM_RATE / max(count, 10)))


def chi_square_limit(rate: float, freedom: Numbers) -> Numbers:
    """The χ² that chance exceeds at this rate."""
    from scipy.special import chdtri

    return chdtri(freedom, rate)


def chi_square_median(freedom: Floats) -> Floats:
    return chi_square_limit(0.5, freedom)


def chi_square_tail(chi_square: float, freedom: int) -> float:
    """The chance of a larger χ² if the stated errors are right; NaN with no freedom."""
    from scipy.special import chdtrc

    return float(chdtrc(freedom, chi_square)) if freedom > 0 else np.nan


def standardise(deviate: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The χ² of pairs of residuals, and how many of each pair the other observations check."""
    along, cross = deviate
    along_variance, cross_variance = np.maximum(covariance[[0, 1], [0, 1]], 0) + _UNCHECKED
    largest = np.sqrt((along_variance - _UNCHECKED) * (cross_variance - _UNCHECKED))
    shared = np.clip(covariance[0, 1], -largest, largest)
    determinant = along_variance * cross_variance - shared**2
    weighted = cross_variance * along**2 - 2 * shared * along * cross + along_variance * cross**2
    return weighted / determinant, 2 - _UNCHECKED * (along_variance + cross_variance) / determinant


def typical_variances(
    group: Ints, chi_square: Floats, rank: Floats, fewest: int = _FEWEST_FOR_A_SCALE
) -> tuple[float, Floats]:
    """How far the variances fall short, for all groups and for each; at least 1.

    Medians stand firm against blunders, and spare a camera whose errors were understated. Each χ²
    has a ``rank`` of one or two, or less if nothing checks it.
    """
    checked, count = rank > 0.5, int(group.max(initial=0)) + 1
    of_one, of_two = chi_square_median(np.array([1.0, 2.0]))
    typical = chi_square[checked] / np.where(rank[checked] < 1.5, of_one, of_two)
    overall = max(float(np.median(typical)), 1) if len(typical) else 1
    # A group's median counts only as far as it exceeds what chance allows.
    sizes = np.bincount(group[checked], minlength=count)
    of_group = median_by(group[checked], typical, count) / (1 + 3 / np.sqrt(np.maximum(sizes, 1)))
    return overall, np.where(sizes >= fewest, np.maximum(of_group, overall), overall)
