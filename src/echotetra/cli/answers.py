"""The opening of a report on stations: the answer with its error, and whether to trust it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

import astropy.units as u
import numpy as np

from echotetra.baseline import Baseline, Difference
from echotetra.cli import text
from echotetra.cli.cameras import camera_table, what_limits
from echotetra.cli.text import decimals_for, number, with_error
from echotetra.earth.ellipsoid import Ellipsoid
from echotetra.earth.geoid import height_above_sea_level
from echotetra.orbits.sgp4 import Sgp4Orbit
from echotetra.solvers.estimation.outcome.findings import CameraFindings
from echotetra.solvers.estimation.outcome.result import Adjustment
from echotetra.support.statistics import CHI_SQUARE_LEVEL

Pair = tuple[str, str]
Differences = Mapping[Pair, Difference]

_FEW_BASELINES = 6
# For results that carry no test of their own.
LARGE_SIGMA0 = 1.3
# Thousands of directions can prove a smaller share, which is still not worth a word.
_NOTABLE_MISFIT = 0.05
# A metre is about the fifth decimal of a degree.
DEGREE_DECIMALS = 5
_FINDINGS = {
    "moved": "{}.",
    "derived": "These stations were found without a given position: {}.",
}


def pairs_of(found: Adjustment) -> list[Pair]:
    """Those between two fixed stations are no result, and come last."""
    return sorted(combinations(found.names, 2), key=set(found.fixed).issuperset)


def baselines(
    pairs: Sequence[Pair], line_of: Callable[[str, str], Baseline], verbose: bool
) -> Iterator[str]:
    rows, shown = [], text.few(verbose, _FEW_BASELINES)
    for ends in pairs[shown]:
        line = line_of(*ends)
        error_m = np.linalg.norm(line.sigma.to_value(u.m))
        parts = (number(value, decimals_for(error_m)) for value in line.vector.xyz.to(u.m))
        length = with_error(line.length.to(u.m), line.length_sigma.to(u.m))
        rows.append([*ends, length, *parts, text.error(error_m)])
    headings = ("from", "to", "length [m]", "x [m]", "y [m]", "z [m]", "error [m]")
    yield "Baselines: the length, and the vector on Earth-fixed (ITRS) axes"
    yield from (*text.columns(headings, rows, 2), *text.and_more(len(pairs), shown))


def places(found: Adjustment, ellipsoid: Ellipsoid, errors: str, verbose: bool) -> Iterator[str]:
    rows, shown = [], text.few(verbose, _FEW_BASELINES)
    for row, place in zip(found.to_table(ellipsoid)[shown], found.locations.values(), strict=False):
        error_m = np.linalg.norm([row[f"{k}_sigma"].to_value(u.m) for k in ("east", "north", "up")])
        metres = decimals_for(max(error_m, found.origin_sigma.value) or 0.1, 3)
        angles = (number(row[key], metres + DEGREE_DECIMALS) for key in ("lon", "lat"))
        heights = number(row["height"], metres), number(height_above_sea_level(place), 0)
        error = "fixed" if row["name"] in found.fixed else text.error(error_m)
        rows.append([row["name"], *angles, *heights, error])
    yield from text.paragraph(f"Stations on {ellipsoid.name}, {errors}")
    headings = ("", "lon [deg]", "lat [deg]", "height [m]", "above sea [m]", "error [m]")
    yield from (*text.columns(headings, rows), *text.and_more(len(found.names), shown))
    if verbose:
        yield "  Sea level is known to about 1 m, and to 6 m or worse in high mountains."


def residuals_verdict(sigma0: float, larger: bool, smaller: bool = False) -> str:
    if not np.isfinite(sigma0):
        return "There are no directions to spare, so nothing checks this result."
    if larger:
        return (
            f"Residuals exceed the directions' stated errors (sigma0 {sigma0:.2f}), and the "
            "result's errors allow for that."
        )
    if smaller:
        return f"Residuals are smaller than the directions' stated errors (sigma0 {sigma0:.2f})."
    return f"Residuals match the stated errors (sigma0 {sigma0:.2f})."


def findings(assumptions: Mapping[str, str]) -> str:
    """What the data showed that the user did not state."""
    return " ".join(
        form.format(assumptions[key]) for key, form in _FINDINGS.items() if key in assumptions
    )


def verdict(found: Adjustment, verbose: bool, advice: str = "") -> Iterator[str]:
    used, count = found.counts["used"], sum(found.counts.values())
    is_notable = abs(found.sigma0 - 1) > _NOTABLE_MISFIT
    larger = is_notable and found.p_value < CHI_SQUARE_LEVEL
    smaller = is_notable and found.p_value > 1 - CHI_SQUARE_LEVEL
    said = (
        findings(found.assumptions),
        residuals_verdict(found.sigma0, larger, smaller),
        f"{'All' if used == count else f'{used} of'} {count} directions were used.",
    )
    yield from camera_table(found.inner.findings, verbose)
    yield from ("", *text.paragraph(what_limits(found.inner.findings, found.limited_by)))
    yield from text.paragraph(" ".join(filter(None, [*said, advice])))


def pointer_to_fit(found: CameraFindings[Any], unpaired: float = 0.0) -> str:
    """Where the method of shared instants is the wrong tool. ``unpaired`` is a share."""
    if unpaired > 0.5:
        return "Most directions have no partner at their instant: echotetra fit would use them all."
    orbits, scale = found.campaign.orbits, found.estimate.model.network.scale
    if scale.chords is None and any(isinstance(each, Sgp4Orbit) for each in orbits):
        return "TLEs limit the scale to some metres: echotetra fit takes it from gravity instead."
    return ""


def survey(differences: Differences, verbose: bool) -> Iterator[str]:
    rows, shown = [], text.few(verbose, _FEW_BASELINES - 2 * (len(differences) > _FEW_BASELINES))
    for ends, apart in list(differences.items())[shown]:
        distance_m = apart.length.to_value(u.m)
        decimals = decimals_for(distance_m)
        parts = (number(value, decimals, "+") for value in apart.vector.xyz.to_value(u.m))
        rows.append([*ends, *parts, number(distance_m, decimals), number(apart.significance, 1)])
    if rows:
        headings = ("from", "to", "x [m]", "y [m]", "z [m]", "distance [m]", "in errors [sigma]")
        yield from ("", "Result minus survey", *text.columns(headings, rows, 2))
        yield from text.and_more(len(differences), shown)
