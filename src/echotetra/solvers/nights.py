"""Each night's own baselines beside those of the whole campaign: a check that needs no model."""

import warnings
from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import CartesianRepresentation
from astropy.table import QTable, vstack

from echotetra.baseline import Baseline
from echotetra.earth.constants import DAY_S
from echotetra.observations import Observations
from echotetra.solvers.estimation.outcome.result import Adjustment
from echotetra.solvers.tetrahedra.solution import Solution
from echotetra.support.arrays import Floats, Ints
from echotetra.support.errors import EchotetraError, EchotetraWarning, GeometryError, warn
from echotetra.support.progress import progress

Solver = Callable[..., Adjustment | Solution]


def compare_nights(solver: Solver, observations: Observations, **options: Any) -> QTable:
    """Solve a campaign as a whole, and then each of its nights alone.

    Parameters
    ----------
    solver : function
        `fit_orbits`, `adjust_network` or `solve_baselines`.
    observations : Observations
        Nights are divided at the time of day that is furthest from any of these.
    **options
        The solver's other arguments, by name.

    Returns
    -------
    `~astropy.table.QTable`
        For each pair of stations, a row for the ``night`` called ``all``, and one for each night
        that gives its baseline, with the night's ``start`` and the columns of `Baseline.to_table`.
        ``distance`` is from the whole campaign's vector. As that holds the night itself, the
        ``significance`` is that of the `Difference` from the weighted mean of the other nights.

    Examples
    --------
    >>> from echotetra import adjust_network, compare_nights, simulate_campaign
    >>> from echotetra.examples import load_demo
    >>> demo = load_demo()
    >>> two = {name: demo.stations[name] for name in ("Alder", "Cedar")}
    >>> seen = simulate_campaign(two, demo.orbits, demo.start, demo.end).observations
    >>> compare_nights(adjust_network, seen, stations=two, orbit=demo.orbits)["night"].tolist()
    ['all', '1', '2']
    """
    solve = partial(solver, **options)
    return nights_table(solve(observations), solve, observations)


def nights_table(whole: Adjustment | Solution, solve: Solver, observations: Observations) -> QTable:
    """As `compare_nights`, where the whole has been solved already."""
    if isinstance(whole, Solution):
        pairs = [(pair.start, pair.end) for pair in whole]
    elif not (pairs := list(combinations(whole.names, 2))):
        raise GeometryError("nights are compared by their baselines, and one station has none")
    night_of_row, results = _nights(observations.inner.rows.tai_s), {}
    for night in progress(range(night_of_row.max() + 1), "Solving each night"):
        part = observations[night_of_row == night]
        try:
            # The whole has given the warnings that matter, and one night is bound to be weak.
            with warnings.catch_warnings(action="ignore", category=EchotetraWarning):
                results[str(night + 1)] = part.time.min(), solve(part)
        except EchotetraError as error:
            warn(f"night {night + 1} alone gives no baseline: {error}")

    rows = []
    for ends in pairs:
        lines = {"all": (observations.time.min(), of_whole := whole.baseline(*ends))}
        for name, (start, result) in results.items():
            try:
                lines[name] = start, result.baseline(*ends)
            except EchotetraError:
                if set(ends) <= set(observations.station[night_of_row == int(name) - 1]):
                    warn(f"night {name} alone gives no baseline from {ends[0]} to {ends[1]}")
        for name, (start, line) in lines.items():
            others = [other for key, (_, other) in lines.items() if key not in ("all", name)]
            row = QTable(rows=[(*ends, name, start)], names=("from", "to", "night", "start"))
            row.update(line.to_table())
            row["distance"] = (line - of_whole).length.to(u.m)
            is_checked = name != "all" and others
            row["significance"] = line.compare(_mean(others)).significance if is_checked else np.nan
            rows.append(row)
    return vstack(rows)


def _nights(tai_s: Floats) -> Ints:
    """Numbered from 0. Stations differ in their noon, so the longest daily pause divides them."""
    of_day_s = np.unique(tai_s % DAY_S)
    pause_s = np.diff(of_day_s, append=of_day_s[0] + DAY_S)
    noon_s = (of_day_s + pause_s / 2)[np.argmax(pause_s)]
    return np.unique((tai_s - noon_s) // DAY_S, return_inverse=True)[1]


def _mean(lines: list[Baseline]) -> Baseline:
    """Weighted by their inverse covariances, as if they were independent."""
    first, weights = lines[0], np.linalg.pinv([line.inner.covariance_m2 for line in lines])
    covariance_m2 = np.linalg.pinv(weights.sum(axis=0))
    apart_m = [line.inner.xyz_m - first.inner.xyz_m for line in lines]
    shift_m = covariance_m2 @ np.einsum("nij,nj->i", weights, apart_m)
    return Baseline(first.vector + CartesianRepresentation(shift_m * u.m), covariance_m2 * u.m**2)
