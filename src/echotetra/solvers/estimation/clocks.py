"""Which clocks are wrong, and what the passes cannot tell of a clock.

A clock that is held at zero is tested by Baarda's (1968) w-test. Its weighted residuals have a sum
s with variance q, and setting it free would take s² / q off χ². The worst clock is set free, and
the others are tested again. One clock always stays held, because only differences show.
"""

from dataclasses import dataclass

import numpy as np

from echotetra.solvers.estimation.cameras import CLOCK, FREE_TIMING, TIMING
from echotetra.solvers.estimation.estimate import Estimate, M
from echotetra.solvers.estimation.weighting import ABSORBED
from echotetra.support.arrays import Bools, Floats, Ints
from echotetra.support.statistics import SURE_SIGMAS
from echotetra.support.vectors import norm

# A clock is loose if its error is this many times what it would be with all positions known. Two
# passes in different directions give 1 to 5, and a single pass mostly 25 to 50.
LOOSEST = 10
# Of two clocks either could be wrong. The first must look clearly worse to be the one.
_TRUST_IN_THE_FIRST = 0.9
# With fewer, a position and one blunder can do all that a position and a clock can.
_FEWEST_POINTS = 4


@dataclass(frozen=True, eq=False)
class ClockTests:
    """For the offset and for the drift of each clock that is held, of shape (2, stations)."""

    gain: Floats  # what setting it free would take off χ²
    looseness: Floats  # its error if it were set free, over that with all positions known


def clock_tests(estimate: Estimate[M]) -> ClockTests:
    """The w-test of each held clock. The estimate's system must hold the clocks' unknowns."""
    system, count = estimate.elimination.system, estimate.equations.station_count
    misclosure, covariance = system.misclosures(estimate.solution)
    # These are s, q, and what q would be if all else were known. A freed clock's variance is 1 / q.
    sums, variance, variance_alone = (
        values.reshape(count, -1).T[TIMING]
        for values in (misclosure, covariance.diagonal(), system.matrix.diagonal())
    )
    # Where next to nothing is left of q, the other unknowns absorb the clock, and s² / q is 0 / 0.
    least = ABSORBED * variance_alone
    testable = (variance > least) & (variance_alone > 0) & ~estimate.priors.free_timing
    equations = estimate.equations
    testable &= np.bincount(equations.station, minlength=count) >= _FEWEST_POINTS
    # On a lone track, a loose clock would only magnify whatever else is wrong with that track.
    tiny = 1e-100  # for a station that has no points
    looseness = np.sqrt(variance_alone / np.maximum(variance, least + tiny))
    tracks = np.bincount(equations.station_of_track, minlength=count)
    testable &= (looseness < LOOSEST) | (tracks > 1)
    return ClockTests(testable * sums**2 / np.where(testable, variance, 1), looseness)


def with_wrong_clocks_free(
    estimate: Estimate[M], already_free: Bools, limit: float = SURE_SIGMAS**2
) -> Estimate[M]:
    """With the offsets and drifts set free that each take more than ``limit`` off χ².

    ``already_free``, of shape (2, stations), stay free. All others are held, whatever their priors.
    """
    estimate, free = estimate.with_clock_unknowns(), already_free.copy()
    count = free.shape[1]
    trust = np.where(np.arange(count) == 0, _TRUST_IN_THE_FIRST, 1)
    all_held = trial = _with_free(estimate, free)
    while True:
        tests = clock_tests(trial)
        wrong = tests.gain > limit
        if free[0].sum() == count - 1:
            wrong &= free[0]
        if not wrong.any():
            break
        row, station = np.unravel_index(np.argmax(tests.gain * wrong * trust), wrong.shape)
        free[: row + 1, station] = True
        trial = _with_free(estimate, free)
    if (free == already_free).all():
        return trial

    # A right clock may have been set free for standing in for several wrong ones.
    free &= already_free | (timing_of(trial)[0] ** 2 > limit * timing_of(trial)[1] ** 2)
    free[0] |= free[1]
    if 2 * free[0].sum() > count and not already_free.any():
        # Where most clocks are wrong, the rest deserve no trust.
        free[0] |= clock_tests(all_held).looseness[0] < LOOSEST
        free[0, np.argmax(free[0] & ~free[1])] &= not free[0].all()
    return _with_free(estimate, free)


def with_doubted_reference(estimate: Estimate[M], asked: Bools) -> Estimate[M]:
    """Where no two clocks agree, the one that is held is as doubtful as the rest.

    Its offset and drift turn the whole network, so they get priors as wide as the other clocks'.
    The offset of the first of two is taken as right, and so is that of the first if clocks were
    ``asked`` for.
    """
    priors = estimate.priors
    free, count = priors.free_timing, len(asked)
    if not 0 < free[0].sum() == count - 1:
        return estimate
    typical = np.median(np.abs(timing_of(estimate)[0][:, free[0]]), axis=1, keepdims=True)
    if count == 2 or asked.any():
        typical[0] = 0
    # A prior as wide as that of a free clock would leave none to count from.
    sigma = np.maximum(priors.sigma[TIMING], np.minimum(typical, FREE_TIMING / 2))
    return estimate.with_priors(priors.with_sigma(TIMING, sigma))


def _with_free(estimate: Estimate[M], free: Bools) -> Estimate[M]:
    return estimate.with_priors(estimate.priors.with_free_timing(free))


def timing_of(estimate: Estimate[M]) -> tuple[Floats, Floats]:
    """Each clock's offset and drift against the first that is held, and their errors.

    Both have shape (2, stations), and are zero for what is held.
    """
    free = estimate.priors.free_timing
    if not free.any():
        return np.zeros(free.shape), np.zeros(free.shape)
    reference = int(np.argmin(free[0]))
    values = (estimate.cameras - estimate.priors.mean)[TIMING]
    covariance = np.einsum("akbk->kab", estimate.covariance_of(TIMING))
    variance = np.einsum("kaa->ka", covariance)
    variance = variance + variance[:, [reference]] - 2 * covariance[:, reference]
    return (values - values[:, [reference]]) * free, np.sqrt(np.abs(variance)) * free


def wrong_timing(estimate: Estimate[M]) -> Bools:
    """The offsets and drifts that are surely not zero, of shape (2, stations)."""
    values, sigma = timing_of(estimate)
    return np.abs(values) > SURE_SIGMAS * sigma


def shift_m_per_s(estimate: Estimate[M], station: int, among: Ints | slice = slice(None)) -> float:
    """How far an error of one clock moves the worst baseline, or a lone station itself."""
    moved_m = estimate.response_to(slice(CLOCK, CLOCK + 1))[among, :, station, 0].T
    if moved_m.shape[1] == 1:
        return float(norm(moved_m)[0])
    return float(norm(moved_m[:, :, None] - moved_m[:, None]).max())
