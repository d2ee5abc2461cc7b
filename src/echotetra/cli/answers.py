"""The opening of a report on stations: the answer with its error, and whether to trust it."""

from collections.abc import Iterator, Mapping
from typing import Any

import astropy.units as u
import numpy as np

from echotetra.baseline import Difference
from echotetra.cli import text
from echotetra.cli.text import number
from echotetra.earth.ellipsoid import Ellipsoid
from echotetra.earth.geoid import height_above_sea_level
from echotetra.solvers.adjustment import Adjustment
from echotetra.support.statistics import CHI_SQUARE_LEVEL

FEW_ROWS = 10
_METRES_PER_DEGREE = 111e3


def decimals_for(sigma: Any, most: int = 4) -> int:
    """As many as give the error two digits."""
    sigma = float(getattr(sigma, "value", sigma))
    return int(np.clip(1 - np.floor(np.log10(sigma)), 0, most)) if 0 < sigma < np.inf else most


def with_error(value: Any, sigma: Any) -> str:
    """Such as ``570123.45 +/- 0.42``."""
    decimals = decimals_for(sigma)
    return f"{number(value, decimals)} +/- {number(sigma, decimals)}"


def limited(rows: list[list[str]], verbose: bool) -> tuple[list[list[str]], list[str]]:
    """The rows to show, and a line for those that are not."""
    if verbose or len(rows) <= FEW_ROWS:
        return rows, []
    return rows[:FEW_ROWS], [f"  ... and {len(rows) - FEW_ROWS} more, which --verbose gives"]


def baselines(found: Adjustment, verbose: bool) -> Iterator[str]:
    rows = []
    for row in found.baseline_table()[: None if verbose else FEW_ROWS]:
        line = found.baseline(row["from"], row["to"])
        error_m = np.linalg.norm(line.sigma.to_value(u.m))
        parts = (number(value, decimals_for(error_m)) for value in line.vector.xyz.to(u.m))
        length = with_error(line.length.to(u.m), line.length_sigma.to(u.m))
        rows.append(
            [row["from"], row["to"], length, *parts, number(error_m, decimals_for(error_m))]
        )
    if rows:
        yield "Baselines: the length, and the vector on Earth-fixed (ITRS) axes, in metres"
        yield from text.columns(("from", "to", "length", "x", "y", "z", "error"), rows, 2)
    if more := len(found.names) * (len(found.names) - 1) // 2 - len(rows):
        yield f"  ... and {more} more, which --verbose gives"


def places(found: Adjustment, ellipsoid: Ellipsoid, errors: str, verbose: bool) -> Iterator[str]:
    rows = []
    for row, location in zip(found.to_table(ellipsoid), found.locations.values(), strict=True):
        error_m = np.linalg.norm([row[f"{k}_sigma"].to_value(u.m) for k in ("east", "north", "up")])
        metres = decimals_for(error_m, 3) if error_m else 2
        degrees = metres + int(np.log10(_METRES_PER_DEGREE))
        angles = (number(row[key], degrees) for key in ("lon", "lat"))
        heights = number(row["height"], metres), number(height_above_sea_level(location), 0)
        error = "fixed" if row["name"] in found.fixed else number(error_m, metres)
        rows.append([row["name"], *angles, *heights, error])
    rows, more = limited(rows, verbose)
    yield from text.paragraph(
        f"Stations on {ellipsoid.name}, with {errors}. Sea level is good to about 1 m."
    )
    headings = ("", "lon [deg]", "lat [deg]", "height [m]", "above sea [m]", "error [m]")
    yield from (*text.columns(headings, rows), *more)


def verdict(found: Adjustment) -> str:
    """Whether the residuals bear out the stated errors."""
    used, count = found.counts["used"], sum(found.counts.values())
    usage = f"{'All' if used == count else f'{used} of'} {count} directions were used."
    if not found.degrees_of_freedom:
        return f"There are no directions to spare, so nothing checks this result. {usage}"
    if found.p_value < CHI_SQUARE_LEVEL:
        finding = "exceed the stated errors (sigma0 {:.2f}), and the errors above allow for that"
    elif found.p_value > 1 - CHI_SQUARE_LEVEL:
        finding = "are smaller than the stated errors (sigma0 {:.2f}), so those above are cautious"
    else:
        finding = "match the stated errors (sigma0 {:.2f})"
    return f"Residuals {finding.format(found.sigma0)}. {usage}"


def clocks(found: Adjustment, verbose: bool) -> Iterator[str]:
    if found.clock is None or found.clock_sigma is None:
        return
    cells = zip(found.names, found.clock.to(u.ms), found.clock_sigma.to(u.ms), strict=True)
    rows, more = limited(
        [
            [name, with_error(clock, sigma) if sigma.value else "taken as right"]
            for name, clock, sigma in cells
        ],
        verbose,
    )
    yield from ("", "Clocks: a late clock has a positive offset")
    yield from (*text.columns(("", "offset [ms]"), rows), *more)


def survey(differences: Mapping[tuple[str, str], Difference], verbose: bool) -> Iterator[str]:
    rows = []
    for ends, apart in differences.items():
        distance_m = apart.length.to_value(u.m)
        decimals = decimals_for(distance_m)
        parts = (number(value, decimals, "+") for value in apart.vector.xyz.to_value(u.m))
        rows.append([*ends, *parts, number(distance_m, decimals), number(apart.significance, 1)])
    if rows:
        rows, more = limited(rows, verbose)
        headings = ("from", "to", "x [m]", "y [m]", "z [m]", "distance [m]", "[sigmas]")
        yield from ("", "Result minus survey", *text.columns(headings, rows, 2), *more)


def rejected(found: Adjustment, verbose: bool) -> Iterator[str]:
    """The count for each station, or with ``verbose`` every one."""
    if verbose:
        yield from text.rejected(found.rejected, found.rejected_chords)
    elif len(found.rejected):
        names, counts = np.unique(found.rejected["station"], return_counts=True)
        each = ", ".join(f"{count} from {name}" for name, count in zip(names, counts, strict=True))
        yield from ("", *text.paragraph(f"Left out as blunders: {each}. --verbose lists them."))


def assumed(assumptions: Mapping[str, str], verbose: bool) -> Iterator[str]:
    yield ""
    if verbose:
        yield from text.assumed(assumptions)
        return
    brief = [assumptions[key] for key in ("frame", "timescale", "ellipsoid") if key in assumptions]
    brief += [
        assumptions["reduction"].replace(",", " reduction,", 1),
        f"errors of {assumptions['direction_error']}",
    ]
    yield from text.paragraph(f"Assumed: {'; '.join(brief)}. --verbose gives the rest.")
