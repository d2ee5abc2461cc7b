"""The rates at which tests may err, and the limits that follow from them."""

from functools import lru_cache
from math import erfc
from statistics import NormalDist
from typing import TypeVar

import numpy as np

from echotetra.support.arrays import Floats

# The chance that a test finds fault with clean data: that they lose any one direction at all, or
# seem to have one kind of error.
FALSE_ALARM_RATE = 0.01
# The chance that clean data are said to have a wrong clock, a thrust or a wrong position. It is
# far smaller, because errors of tracks that are too small to be found inflate those tests.
FALSE_CLAIM_RATE = 1e-5
# The level of the error ellipsoids that are meant to hold.
CONFIDENCE = 0.95
# A blunder inflates other residuals too, so one round rejects only those near the worst.
NEAR_THE_WORST = 0.25
MAX_REJECTION_ROUNDS = 40

# Observers guess their noise to a factor of two. A larger misfit points to a mistake.
SUSPICIOUS_SIGMA0 = 3
CHI_SQUARE_LEVEL = 0.025  # on each side
SIGMA_PER_MEDIAN = 1.4826  # of the absolute value of a normal deviate
# Beyond this, Wilson and Hilferty's approximation gives a chance to a millionth.
_AMPLE_FREEDOM = 10_000


Numbers = TypeVar("Numbers", float, Floats)


@lru_cache
def sigmas_at(rate: float) -> float:
    """The value that a standard normal deviate exceeds at this rate, on one side."""
    return -NormalDist().inv_cdf(rate)


SURE_SIGMAS = sigmas_at(FALSE_CLAIM_RATE / 2)


def blunder_limit(count: int) -> float:
    """The χ², of two degrees of freedom, beyond which one of ``count`` directions is a blunder."""
    return float(-2 * np.log(FALSE_ALARM_RATE / max(count, 10)))


def chi_square_sigmas(chi_square: Numbers, freedom: Numbers) -> Numbers:
    """The normal deviate that is as rare as a χ².

    The cube root of χ²/ν is nearly normal, with variance 2/9ν (Wilson and Hilferty 1931). An upper
    limit is then right to a few per cent, without the slow import of SciPy's exact functions. A
    lower limit is too low where ν is under 3.
    """
    variance = 2 / (9 * freedom)
    return (np.cbrt(chi_square / freedom) - 1 + variance) / np.sqrt(variance)


def chi_square_limit(rate: float, freedom: Numbers) -> Numbers:
    """The χ² that chance exceeds at this rate, by the same approximation."""
    variance = 2 / (9 * freedom)
    return freedom * (1 - variance + sigmas_at(rate) * variance**0.5) ** 3


def fisher_limit(rate: float, freedom: float, freedom_of_variance: float) -> float:
    """The value of Fisher's F that chance exceeds at this rate."""
    from scipy.special import fdtri

    return float(fdtri(freedom, freedom_of_variance, 1 - rate))


def chi_square_median(freedom: Floats) -> Floats:
    return chi_square_limit(0.5, freedom)


def variance_factor(chi_square: float, freedom: int) -> float:
    """σ₀² where the χ² test shows the stated errors to be too small, and otherwise 1."""
    fails = freedom > 0 and chi_square > chi_square_limit(CHI_SQUARE_LEVEL, freedom)
    return chi_square / freedom if fails else 1.0


def chi_square_tail(chi_square: float, freedom: int) -> float:
    """The chance of a larger χ² if the stated errors are right; NaN with no freedom."""
    if freedom > _AMPLE_FREEDOM:
        return erfc(chi_square_sigmas(chi_square, float(freedom)) / 2**0.5) / 2
    from scipy.special import chdtrc

    return float(chdtrc(freedom, chi_square)) if freedom > 0 else np.nan
