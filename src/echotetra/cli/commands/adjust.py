"""``echotetra adjust``."""

from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from typing import Any

import astropy.units as u

from echotetra.cli import accounts, answers, inputs, text
from echotetra.cli.nights import with_nights
from echotetra.cli.output import Report
from echotetra.cli.station_results import adjustment_data, draw_adjustment
from echotetra.solvers.estimation.outcome.result import Adjustment
from echotetra.solvers.network.adjust import adjust_network
from echotetra.support.errors import GeometryWarning, OrbitWarning, warn
from echotetra.support.names import first_few


def run(arguments: Namespace) -> Report:
    observed = inputs.observations(arguments)
    stations, survey = inputs.stations(arguments), inputs.stations(arguments, "survey")
    distances = {
        (start, end): (
            inputs.float_in(length, "--distance", least=1e-9) * u.m,
            inputs.float_in(sigma, "--distance", least=0) * u.m,
        )
        for start, end, length, sigma in arguments.distance or ()
    }
    settings = inputs.scale(arguments, observed) | inputs.reduction(arguments)
    solve = partial(
        adjust_network,
        stations=stations,
        distances=distances,
        fix=arguments.fix,
        clocks=arguments.clocks,
        **settings,
        **inputs.options(arguments, *inputs.CAMERA_ERRORS),
    )
    found = solve(observations=observed)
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
        assumptions["start"] = _role_of_positions(found)

    def lines() -> Iterator[str]:
        verbose, pairs = arguments.verbose, answers.pairs_of(found)
        if found.has_scale:
            yield from answers.baselines(pairs, found.baseline, verbose)
        else:
            yield from _direction_lines(found, verbose)
        if placed:
            yield from ("", *answers.places(found, ellipsoid, _relative_to(found), verbose))
        yield from answers.verdict(found, verbose, _advice(found))
        yield from answers.survey(differences, verbose)
        yield from accounts.left_out(found.left_out, verbose)
        yield from accounts.rejected(found.rejected, found.rejected_chords, verbose)
        yield from accounts.assumed(assumptions, verbose)
        if verbose:
            yield from accounts.corrections(found.corrections)

    def data() -> dict[str, Any]:
        return adjustment_data(found, ellipsoid, differences) | {"assumptions": assumptions}

    tables = {
        "output": lambda: found.to_table(ellipsoid) if placed else found.baseline_table(),
        "details": lambda: found.residuals,
    }
    report = Report(lines, data, tables, partial(draw_adjustment, found))
    return with_nights(report, arguments, found, solve, observed)


def _role_of_positions(found: Adjustment) -> str:
    held = first_few(found.fixed)
    if len(found.fixed) > 1:
        return f"the given positions. Those of {held} are held as exact, and so give a scale"
    return f"the given positions. That of {held} is held, and the others carry no weight"


def _relative_to(found: Adjustment) -> str:
    said = f"with errors relative to {first_few(found.fixed)}"
    if found.origin_sigma.value:
        said += (
            f". Only the orbit placed them on Earth, so all can be about "
            f"{found.origin_sigma.to(u.km):.1f} off together"
        )
    return said


def _advice(found: Adjustment) -> str:
    if not found.has_scale:
        return (
            "Lengths are undetermined: for a scale, give --orbit, --chords, --distance, or --fix "
            "twice, or use echotetra fit."
        )
    if not found.has_origin:
        return "For the stations' places on Earth, give the position of one."
    unpaired = found.counts["unpaired"] / sum(found.counts.values())
    return answers.pointer_to_fit(found.inner.findings, unpaired)


def _direction_lines(found: Adjustment, verbose: bool) -> Iterator[str]:
    table, shown = found.baseline_table(), text.few(verbose)
    rows = (
        [
            row["from"],
            row["to"],
            *(text.number(row[f"u{axis}"], 8) for axis in "xyz"),
            text.error(row["direction_sigma"]),
        ]
        for row in table[shown]
    )
    yield "Directions of the baselines, as unit vectors on Earth-fixed (ITRS) axes"
    yield from text.columns(("from", "to", "x", "y", "z", "error [arcsec]"), rows, 2)
    yield from text.and_more(len(table), shown)
