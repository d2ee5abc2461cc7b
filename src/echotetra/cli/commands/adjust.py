"""``echotetra adjust``."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import astropy.units as u
import numpy as np

from echotetra.baseline import Difference
from echotetra.cli import inputs, text
from echotetra.cli.output import Report, plain, records
from echotetra.cli.text import number
from echotetra.earth.ellipsoid import Ellipsoid
from echotetra.solvers.adjustment import Adjustment
from echotetra.solvers.network.adjust import adjust_network
from echotetra.support.errors import GeometryWarning, OrbitWarning, warn
from echotetra.support.statistics import CHI_SQUARE_LEVEL

Differences = dict[tuple[str, str], Difference]


def run(arguments: Namespace) -> Report:
    observed = inputs.observations(arguments)
    stations, survey = inputs.stations(arguments), inputs.stations(arguments, "survey")
    distances = {
        (start, end): (
            inputs.float_in(length, "--distance") * u.m,
            inputs.float_in(sigma, "--distance") * u.m,
        )
        for start, end, length, sigma in arguments.distance or ()
    }
    settings = inputs.scale(arguments, observed) | inputs.reduction(arguments)
    found = adjust_network(
        observed,
        stations,
        distances=distances,
        fix=arguments.fix,
        clocks=arguments.clocks,
        **settings,
        **inputs.options(arguments, "track_sigma"),
    )
    differences = found.compare(survey) if survey is not None and found.has_scale else {}
    if survey is not None and not found.has_scale:
        warn("with no scale there is nothing to compare with the survey", GeometryWarning)
    if arguments.output and found.has_origin and stations is None and not observed.locations:
        warn(
            f"the orbit placed the stations in {arguments.output}, so together they can be "
            "kilometres off, whatever their errors: give one station's position",
            OrbitWarning,
        )
    ellipsoid, placed = inputs.ellipsoid(arguments), found.has_scale and found.has_origin
    assumptions = inputs.with_ellipsoid(found.assumptions, arguments)
    if stations is not None:
        assumptions["start"] = "the given positions, which are no survey and carry no weight"

    def lines() -> Iterator[str]:
        yield from text.assumed(assumptions)
        yield from _fit_lines(found)
        if placed:
            yield from _station_lines(found, ellipsoid)
        yield from _baseline_lines(found)
        yield from _clock_lines(found)
        yield from _survey_lines(differences)
        yield from text.corrections(found.corrections)
        yield from text.left_out(found.left_out)
        yield from text.rejected(found.rejected, found.rejected_chords)

    def data() -> dict[str, Any]:
        return {
            "stations": _station_data(found, ellipsoid),
            "baselines": _baseline_data(found, differences),
            "sigma0": plain(found.sigma0),
            "degrees_of_freedom": found.degrees_of_freedom,
            "p_value": plain(found.p_value),
            "covariance": plain(found.covariance) if found.has_scale else None,
            "counts": found.counts,
            "rejected": text.rejected_data(found.rejected),
            "rejected_chords": records(found.rejected_chords),
            "corrections": records(found.corrections),
            "left_out": records(found.left_out),
            "assumptions": assumptions,
        }

    def draw(figure: Any) -> None:
        from echotetra import plots

        figure.set_size_inches(14 if placed else 8, 7)
        layout = [["map", name] if placed else [name] for name in ("along", "cross")]
        axes = figure.subplot_mosaic(layout, width_ratios=[1, 1.2] if placed else None)
        if placed:
            plots.plot_network(found, axes["map"])
        for component in ("along", "cross"):
            plots.plot_residuals(found, axes[component], component=component)
        axes["along"].legend().remove()

    tables = {
        "output": lambda: found.to_table(ellipsoid) if placed else found.baseline_table(),
        "details": lambda: found.residuals,
    }
    return Report(lines, data, tables, draw)


def _fit_lines(found: Adjustment) -> Iterator[str]:
    counts = ", ".join(f"{status} {count}" for status, count in found.counts.items() if count)
    verdict = "passes"
    if found.p_value < CHI_SQUARE_LEVEL:
        verdict = (
            "fails: the residuals exceed the stated errors, so those below are multiplied by sigma0"
        )
    elif found.p_value > 1 - CHI_SQUARE_LEVEL:
        verdict = "finds the stated errors too large; those below rest on them all the same"
    test = (
        f"sigma0 {found.sigma0:.3f} with {found.degrees_of_freedom} degrees of freedom. The "
        f"chi-square test (p = {found.p_value:.2g}) {verdict}."
    )
    yield from ("", "Fit", *text.paragraph(f"Directions: {counts}.", "  "))
    yield from text.paragraph(
        test if found.degrees_of_freedom else "No degrees of freedom, so nothing is checked.", "  "
    )


def _station_lines(found: Adjustment, ellipsoid: Ellipsoid) -> Iterator[str]:
    table = found.to_table(ellipsoid)
    sigmas = [f"{axis}_sigma" for axis in ("east", "north", "up")]
    rows = (
        [row["name"], number(row["lon"], 8), number(row["lat"], 8), number(row["height"], 3)]
        + (["fixed"] * 3 if row["name"] in found.fixed else [number(row[key], 3) for key in sigmas])
        for row in table
    )
    yield from ("", f"Stations on {ellipsoid.name}, with errors east, north and up")
    yield from text.columns(
        ("", "lon [deg]", "lat [deg]", "height [m]", "E [m]", "N [m]", "U [m]"), rows
    )


def _baseline_lines(found: Adjustment) -> Iterator[str]:
    table = found.baseline_table()
    if found.has_scale:
        title = "Baselines on ITRS axes"
        decimals = dict.fromkeys(("dx", "dy", "dz", "length", "length_sigma"), 3)
        headings = ["dx [m]", "dy [m]", "dz [m]", "length [m]", "error"]
        if not found.has_origin:
            title += ". No station's place is known, so positions are undetermined."
    else:
        title = (
            "Directions of the baselines on ITRS axes. Lengths are undetermined: for a scale, "
            "give --orbit, --chords, --distance, or --fix twice."
        )
        decimals = {"ux": 9, "uy": 9, "uz": 9, "direction_sigma": 2}
        headings = ["x", "y", "z", "error [arcsec]"]
    rows = (
        [row["from"], row["to"], *(number(row[key], digits) for key, digits in decimals.items())]
        for row in table[: text.MOST_ROWS]
    )
    yield from ("", *text.paragraph(title), *text.columns(("from", "to", *headings), rows, 2))
    if len(table) > text.MOST_ROWS:
        yield f"  ... and {len(table) - text.MOST_ROWS} more, which --json gives"


def _clock_lines(found: Adjustment) -> Iterator[str]:
    if found.clock is not None and found.clock_sigma is not None:
        cells = zip(found.names, found.clock.to(u.ms), found.clock_sigma.to(u.ms), strict=True)
        rows = [(name, number(clock, 3, "+"), number(sigma, 3)) for name, clock, sigma in cells]
        yield from ("", *text.paragraph(f"Clocks: time tag minus that of {found.names[0]}"))
        yield from text.columns(("", "offset [ms]", "error [ms]"), rows[1:])


def _survey_lines(differences: Differences) -> Iterator[str]:
    if not differences:
        return
    rows = []
    for ends, apart in list(differences.items())[: text.MOST_ROWS]:
        metres = [number(value, 3, "+") for value in apart.vector.xyz.to_value(u.m)]
        rows.append([*ends, *metres, number(apart.length.to(u.m), 3)])
        rows.append(
            [
                "",
                "sigmas",
                *(number(v, 1, "+") for v in apart.sigmas),
                number(apart.significance, 1),
            ]
        )
    yield from ("", "Adjusted minus surveyed")
    yield from text.columns(("from", "to", "dx [m]", "dy [m]", "dz [m]", "distance [m]"), rows, 2)


def _station_data(found: Adjustment, ellipsoid: Ellipsoid) -> list[dict[str, Any]]:
    count, missing = len(found.names), np.full(len(found.names), np.nan)
    columns = {"name": found.names, "fixed": np.isin(found.names, found.fixed)}
    columns |= dict.fromkeys(
        ("position", "covariance", "lon", "lat", "height", "enu_sigma"), missing
    )
    if found.has_scale and found.has_origin:
        table, own = found.to_table(ellipsoid), np.arange(count)
        columns |= {name: table[name] for name in ("lon", "lat", "height")}
        columns["position"] = u.Quantity([table[axis] for axis in "xyz"]).T
        columns["covariance"] = found.covariance.reshape(count, 3, count, 3)[own, :, own]
        columns["enu_sigma"] = u.Quantity([table[f"{k}_sigma"] for k in ("east", "north", "up")]).T
    clocks = (missing, missing) if found.clock is None else (found.clock, found.clock_sigma)
    return records(columns | {"clock": clocks[0], "clock_sigma": clocks[1]})


def _baseline_data(found: Adjustment, differences: Differences) -> list[dict[str, Any]]:
    table = found.baseline_table()
    columns = {"from": table["from"], "to": table["to"]}
    columns |= dict.fromkeys(("vector", "length", "covariance"), np.full(len(table), np.nan))
    if found.has_scale:
        lines = found.inner.baselines(*np.triu_indices(len(found.names), 1))
        columns |= {
            "vector": lines.vector.xyz.T,
            "length": lines.length,
            "covariance": lines.covariance,
        }
    columns["direction"] = np.column_stack([table[f"u{axis}"] for axis in "xyz"])
    columns["direction_sigma"] = table["direction_sigma"]
    return [
        line
        | {"survey_difference": text.difference_data(differences.get((line["from"], line["to"])))}
        for line in records(columns)
    ]
