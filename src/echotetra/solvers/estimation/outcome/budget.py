"""The error budget: what each family of errors costs the baselines, and whether the data show it.

Both come from solving again without that family. Its cure is worth what the variance falls by, and
it shows if the restricted likelihood falls by more than chance would make it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from echotetra.solvers.estimation import kinds
from echotetra.solvers.estimation.elimination import CameraSolution, Elimination
from echotetra.solvers.estimation.equations import Equations
from echotetra.solvers.estimation.estimate import Estimate, M
from echotetra.solvers.estimation.sizes import evidence_of
from echotetra.support.arrays import Floats, Ints
from echotetra.support.statistics import SURE_SIGMAS

# By the names of `Adjustment.limited_by`.
FAMILIES = {
    **{name: [name] for name in ("noise", "jitter", "track_sigma", "wander", "pattern", "shutter")},
    "camera_sigma": ["camera_sigma", "horizon"],
    "clock": ["clock", "drift"],
    "chords": ["chords"],
}


class Cost(NamedTuple):
    gain_m2: float  # what its cure would take off the variance of a baseline
    is_shown: bool


def costs(estimate: Estimate[M], kept: Ints) -> dict[str, Cost]:
    """For the stations that are ``kept``. The noise and the chords' errors can only be halved."""
    information, total_m2 = evidence_of(estimate)[2], variance_m2(estimate.solution, kept)
    found = {}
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
        shown = cured.deviance - estimate.solution.deviance
        if family in ("noise", "jitter"):
            # These show most in the scatter within normal points, which the deviance leaves out.
            shown = information[rows].sum() / 2
        is_sought = np.isnan(estimate.cameras.stated[rows[0]]).any()
        found[family] = Cost(
            total_m2 - variance_m2(cured, kept), is_sought and shown > SURE_SIGMAS**2
        )
    return found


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
