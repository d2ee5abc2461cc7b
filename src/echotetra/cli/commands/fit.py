"""``echotetra fit``."""

from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from echotetra.cli import accounts, answers, inputs, text
from echotetra.cli.nights import with_nights
from echotetra.cli.output import Report, iso_times, records
from echotetra.cli.station_results import adjustment_data, draw_adjustment
from echotetra.examples.echo1 import ECHO1_ACCELERATION_SIGMA
from echotetra.io.orbits.read import read_orbits
from echotetra.io.output.orbits import write_orbits
from echotetra.reduction.matching import Stations, find_name, positions_of
from echotetra.solvers.orbital.fit import fit_orbits
from echotetra.solvers.orbital.result import OrbitFit
from echotetra.support.errors import InputError
from echotetra.support.names import first_few, is_provisional
from echotetra.support.vectors import norm

_ACCELERATION = u.m / u.s**2
_FEW_ORBITS = 6


def run(arguments: Namespace) -> Report:
    observed = inputs.observations(arguments)
    solve = _solver(arguments)
    result, verbose = solve(observed), arguments.verbose
    survey = inputs.stations(arguments, "survey")
    differences = result.compare(survey) if survey is not None and len(result.names) > 1 else {}
    apart_m = {} if survey is None else _distances_m(result, survey)
    ellipsoid = inputs.ellipsoid(arguments)
    assumptions = inputs.with_ellipsoid(result.assumptions, arguments)
    sgp4_rms: dict[str, u.Quantity] = {}

    def write(path: str, overwrite: bool) -> None:
        sgp4_rms.update(write_orbits(result.orbits, path, overwrite=overwrite))

    def lines() -> Iterator[str]:
        left_out = list(accounts.left_out(result.left_out, verbose))
        # A missing station is the first thing that its observer asks about.
        if "station" in result.left_out["kind"]:
            yield from (*left_out[1:], "")
            left_out = []
        # With every station held, the orbits are the answer.
        if all_held := len(result.fixed) == len(result.names):
            yield from _orbit_lines(result, verbose)
        else:
            if pairs := answers.pairs_of(result):
                yield from (*answers.baselines(pairs, result.baseline, verbose), "")
            errors = "with the errors of their places on Earth"
            yield from answers.places(result, ellipsoid, errors, verbose)
        yield from answers.verdict(result, verbose, _advice(result, arguments))
        yield from answers.survey(differences, verbose)
        if apart_m:
            each = first_few([f"{name} {text.error(m)} m" for name, m in apart_m.items()])
            yield from [""] * (not differences)
            yield from text.paragraph(f"Distance from the surveyed place: {each}.", "  ")
        if len(result.arcs) and not all_held:
            yield ""
            yield from _orbit_lines(result, True) if verbose else _orbit_summary(result)
        if sgp4_rms:
            said = (
                f"The elements in {arguments.orbits_out} follow the fitted orbits to "
                f"{max(sgp4_rms.values()):.0f} rms or better. Write .oem to keep the full accuracy."
            )
            yield from ("", *text.paragraph(said))
        yield from left_out
        yield from accounts.rejected(result.rejected, None, verbose)
        yield from accounts.assumed(assumptions, verbose)
        if verbose:
            yield from accounts.corrections(result.corrections)

    def data() -> dict[str, Any]:
        arcs = dict(result.arcs.columns)
        arcs |= {key: arcs[key].to_value(_ACCELERATION) for key in ("thrust", "thrust_sigma")}
        arcs["sgp4_rms"] = u.Quantity(
            [sgp4_rms.get(s, np.nan * u.m) for s in arcs["satellite"]], u.m
        )
        of_fit = {"orbits": records(arcs), "assumptions": assumptions}
        return adjustment_data(result, ellipsoid, differences) | of_fit

    tables = {"output": lambda: result.to_table(ellipsoid), "details": lambda: result.residuals}
    report = Report(lines, data, tables, partial(draw_adjustment, result), {"orbits_out": write})
    return with_nights(report, arguments, result, solve, observed)


def _solver(arguments: Namespace) -> partial[OrbitFit]:
    settings = inputs.options(arguments, "satellite", *inputs.CAMERA_ERRORS)
    if arguments.orbit:
        settings["orbit"] = read_orbits(*arguments.orbit)
    if arguments.acceleration_sigma is not None:
        settings["acceleration_sigma"] = arguments.acceleration_sigma * _ACCELERATION
    elif arguments.example:
        settings["acceleration_sigma"] = ECHO1_ACCELERATION_SIGMA
    return partial(
        fit_orbits,
        stations=inputs.stations(arguments),
        fix=arguments.fix,
        clocks=arguments.clocks,
        link=not arguments.no_link,
        **settings | inputs.reduction(arguments),
    )


def _distances_m(result: OrbitFit, survey: Stations) -> dict[str, float]:
    surveyed = {name: xyz for name, xyz in positions_of(survey).items() if np.isfinite(xyz[0])}
    distances_m = {
        name: float(norm(xyz_m - surveyed[known]))
        for name, xyz_m in zip(result.names, result.inner.xyz_m.T, strict=True)
        if (known := find_name(name, surveyed))
    }
    if not distances_m:
        raise InputError(f"the survey has none of the stations {first_few(result.names)}")
    return distances_m


def _advice(result: OrbitFit, arguments: Namespace) -> str:
    said, campaign = [], result.inner.findings.campaign
    if too_short := result.counts["used"] - result.arcs["count"].sum():
        said.append(f"Of those, {too_short} are in tracks too short to give an orbit.")
    if arguments.example and arguments.acceleration_sigma is None:
        said.append(
            "Sunlight pushes the balloon hard, so the example sets --acceleration-sigma "
            f"{ECHO1_ACCELERATION_SIGMA.to_value(_ACCELERATION):g}."
        )
    if unchecked := result._unchecked:  # noqa: SLF001
        rest = "orbit rests" if len(unchecked) == 1 else "orbits rest"
        said.append(
            f"{len(unchecked)} {rest} on only two passes, which cannot tell a satellite from a "
            "close neighbour."
        )
        if not all(map(is_provisional, unchecked)) and len(result.fixed) < len(result.names):
            said.append("If a name is wrong, the stations are further off than their errors say.")
    if not arguments.no_link and len(campaign.passes) == len(campaign.satellites):
        said.append("No satellite was seen twice, and a second pass of one would gain much.")
    if not arguments.orbit and np.isnan(campaign.given_m).all():
        said.append(
            "With no position and no orbit, nothing checks the time zone: each hour turns the "
            "result by 15 degrees of longitude."
        )
    return " ".join(said)


def _title(result: OrbitFit, satellite: str) -> str:
    """With the orbit file's name for it, if that is another."""
    names = result.orbits[satellite].identifiers[:2] if satellite else ["unnamed"]
    return " ".join(name for k, name in enumerate(names) if not k or not name[:1].isdigit())


def _orbit_lines(result: OrbitFit, verbose: bool) -> Iterator[str]:
    arcs, shown = result.arcs, text.few(verbose, _FEW_ORBITS)
    if not len(arcs):
        return
    rows = (
        [
            _title(result, arc["satellite"]),
            start[:16],
            str(arc["passes"]),
            str(arc["count"]),
            text.number(arc["rms"], 2),
            text.error(arc["position_sigma"]),
        ]
        for arc, start in zip(arcs[shown], iso_times(arcs["start"]), strict=False)
    )
    start = f"from [{arcs['start'].scale.upper()}]"
    headings = ("satellite", start, "passes", "directions", "rms [arcsec]", "error [m]")
    yield from ("Orbits", *text.columns(headings, rows, 2), *text.and_more(len(arcs), shown))
    yield from _thrust_lines(arcs, shown)


def _orbit_summary(result: OrbitFit) -> Iterator[str]:
    arcs, errors = result.arcs, result.arcs["position_sigma"]
    span = " to ".join(dict.fromkeys(text.error(end(errors)) for end in (np.min, np.max)))
    orbits = text.counted(len(arcs), "orbit")
    yield f"Also fitted: {orbits}, good to {span} m. --verbose lists them."
    yield from _thrust_lines(arcs, slice(_FEW_ORBITS))


def _thrust_lines(arcs: QTable, shown: slice) -> Iterator[str]:
    for arc in arcs[np.isfinite(arcs["thrust"])][shown]:
        thrust = text.with_error(arc["thrust"] * 1e3, arc["thrust_sigma"] * 1e3)
        yield f"  {arc['satellite'] or 'The satellite'} is thrusting, at {thrust} mm/s2."
