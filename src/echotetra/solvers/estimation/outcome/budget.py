"""The error budget: what each family of errors costs the baselines, and whether the data show it.

A cure is worth what the variance falls by when all is solved again without that family. Whether an
error shows decides only what a report says, and changes no result.
"""

from dataclasses import replace

import numpy as np

from echotetra.solvers.estimation import kinds
from echotetra.solvers.estimation.elimination import CameraSolution, Elimination
from echotetra.solvers.estimation.equations import Equations
from echotetra.solvers.estimation.estimate import Estimate, M
from echotetra.solvers.estimation.sizes import evidence_of, usual_sizes
from echotetra.support.arrays import Floats, Ints
from echotetra.support.statistics import SURE_SIGMAS
from echotetra.support.vectors import inverse_root

# By the names of `Adjustment.limited_by`.
FAMILIES = {
    **{name: [name] for name in ("noise", "jitter", "track_sigma", "wander", "pattern", "shutter")},
    "camera_sigma": ["camera_sigma", "horizon"],
    "clock": ["clock", "drift"],
    "chords": ["chords"],
}


def gains_m2(estimate: Estimate[M], kept: Ints) -> dict[str, float]:
    """What each cure would take off a baseline's variance. Noise and chords can only be halved."""
    total_m2, gains = variance_m2(estimate.solution, kept), {}
    for family, members in FAMILIES.items():
        if family == "chords" and not estimate.model.equations.priors_are_chords:
            continue
        rows, sizes = kinds.kinds_of(*members), estimate.sizes.copy()
        sizes[rows] = (1 + sizes[rows]) / 4 - 1 if family in ("noise", "chords") else 0
        elimination = estimate.elimination
        if not kinds.KINDS[rows[0]].terms:
            equations = _without_stated(estimate.model.equations, family)
            elimination = Elimination(equations, estimate.model.late_s, estimate.cameras, sizes)
        cured = elimination.solve(estimate.priors, estimate.model.station_m, sizes)
        gains[family] = total_m2 - variance_m2(cured, kept)
    return gains


def is_shown(estimate: Estimate[M], family: str, stations: Ints) -> bool:
    """Whether the data rule out that all these cameras are free of a family of errors."""
    rows = kinds.kinds_of(*FAMILIES[family])
    if not kinds.KINDS[rows[0]].terms:
        # Only the data can have raised a size so far beyond the usual one.
        found, usual = (each[rows].sum(axis=0) for each in (estimate.sizes, usual_sizes(estimate)))
        if np.any((found > SURE_SIGMAS**2 * usual)[stations]):
            return True
        # A variance that rests on ν squares is known to a share √(2 / ν) of itself.
        return bool(evidence_of(estimate)[2, rows].sum(axis=0)[stations].max() / 2 > SURE_SIGMAS**2)
    # The Savage–Dickey ratio: how much less likely the data have made it that all terms are zero.
    cameras, solution = estimate.cameras, estimate.solution
    unknowns = np.flatnonzero(
        np.isin(cameras.kind_of_unknown, rows) & np.isin(cameras.station_of_unknown, stations)
    )
    unknowns = unknowns[solution.covariance.diagonal()[solution.place[unknowns]] > 0]
    prior = estimate.sizes[cameras.kind_of_unknown[unknowns], cameras.station_of_unknown[unknowns]]
    root = inverse_root(solution.covariance_of(unknowns))
    chi_square = np.sum((root @ solution.values[unknowns]) ** 2)
    return bool(chi_square - np.log(prior * root.diagonal() ** 2).sum() > SURE_SIGMAS**2)


def _without_stated(equations: Equations, family: str) -> Equations:
    """Less the errors of time that the directions themselves state."""
    seen = equations.directions
    if family == "jitter":
        seen = seen.replace(sigma_rad=seen.sigma_rad[[1, 1]])
    if family == "wander":
        seen = seen.replace(clock_sigma_s=0 * seen.clock_sigma_s)
    return replace(equations, directions=seen)


def variance_m2(solution: CameraSolution, stations: Ints) -> float:
    covariance_m2 = solution.covariance_of((3 * stations[:, None] + np.arange(3)).ravel())
    return mean_baseline_variance_m2(covariance_m2.reshape(len(stations), 3, -1, 3))


def mean_baseline_variance_m2(covariance_m2: Floats) -> float:
    """The mean trace of Caa + Cbb − 2 Cab over pairs of stations, or for a lone one that of Caa.

    The covariance C has shape (stations, 3, stations, 3).
    """
    between = np.einsum("aibi->ab", covariance_m2)
    if (count := len(between)) == 1:
        return float(between[0, 0])
    return float(2 * (count * between.trace() - between.sum()) / (count * (count - 1)))
