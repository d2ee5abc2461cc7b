"""``echotetra fit``."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import astropy.units as u
import numpy as np

from echotetra.cli import answers, inputs, text
from echotetra.cli.commands.adjust import _baseline_data, _station_data
from echotetra.cli.output import Report, iso_times, plain, records
from echotetra.cli.text import number
from echotetra.examples.echo1 import ECHO1_ACCELERATION_SIGMA
from echotetra.io.orbits.read import read_orbits
from echotetra.io.output.orbits import write_orbits
from echotetra.solvers.orbital.fit import fit_orbits
from echotetra.solvers.orbital.result import OrbitFit

_ACCELERATION = u.m / u.s**2


def run(arguments: Namespace) -> Report:
    found, verbose = _fit(arguments), arguments.verbose
    survey = inputs.stations(arguments, "survey")
    differences = found.compare(survey) if survey is not None and len(found.names) > 1 else {}
    ellipsoid = inputs.ellipsoid(arguments)
    assumptions = inputs.with_ellipsoid(found.assumptions, arguments)
    sgp4_rms = {}
    if arguments.orbits_out:
        sgp4_rms = write_orbits(found.orbits, arguments.orbits_out, overwrite=arguments.overwrite)

    def lines() -> Iterator[str]:
        if len(found.names) > 1:
            yield from (*answers.baselines(found, verbose), "")
        yield from answers.places(found, ellipsoid, "the errors of their places on Earth", verbose)
        yield from ("", *text.paragraph(f"{answers.verdict(found)} {_advice(found, arguments)}"))
        yield from answers.survey(differences, verbose)
        yield from answers.clocks(found, verbose)
        yield from _orbit_lines(found, verbose)
        if sgp4_rms:
            worst = max(sgp4_rms, key=sgp4_rms.__getitem__)
            yield from text.paragraph(
                f"The elements in {arguments.orbits_out} follow these orbits to "
                f"{sgp4_rms[worst]:.0f} rms or better. An .oem file would keep them whole.",
                "  ",
            )
        yield from text.left_out(found.left_out, verbose)
        yield from answers.rejected(found, verbose)
        yield from answers.assumed(assumptions, verbose)
        if verbose:
            yield from text.corrections(found.corrections)

    def data() -> dict[str, Any]:
        arcs = dict(found.arcs.columns)
        arcs |= {key: arcs[key].to_value(_ACCELERATION) for key in ("thrust", "thrust_sigma")}
        arcs["sgp4_rms"] = u.Quantity(
            [sgp4_rms.get(s, np.nan * u.m) for s in arcs["satellite"]], u.m
        )
        return {
            "stations": _station_data(found, ellipsoid),
            "baselines": _baseline_data(found, differences),
            "orbits": records(arcs),
            "sigma0": plain(found.sigma0),
            "degrees_of_freedom": found.degrees_of_freedom,
            "p_value": plain(found.p_value),
            "track_sigma": plain(found.track_sigma),
            "covariance": plain(found.covariance),
            "counts": found.counts,
            "rejected": text.rejected_data(found.rejected),
            "rejected_chords": [],
            "left_out": records(found.left_out),
            "corrections": records(found.corrections),
            "assumptions": assumptions,
        }

    def draw(figure: Any) -> None:
        from echotetra import plots

        figure.set_size_inches(14, 7)
        layout = [["map", "along"], ["map", "cross"]]
        axes = figure.subplot_mosaic(layout, width_ratios=[1, 1.2])
        plots.plot_network(found, axes["map"])
        for component in ("along", "cross"):
            plots.plot_residuals(found, axes[component], component=component)
        axes["along"].legend().remove()

    tables = {"output": lambda: found.to_table(ellipsoid), "details": lambda: found.residuals}
    return Report(lines, data, tables, draw)


def _fit(arguments: Namespace) -> OrbitFit:
    observed, settings = inputs.observations(arguments), inputs.options(arguments, "satellite")
    if arguments.orbit:
        settings["orbit"] = read_orbits(*arguments.orbit)
    if arguments.track_sigma is not None:
        settings["track_sigma"] = arguments.track_sigma * u.arcsec
    if arguments.acceleration_sigma is not None:
        settings["acceleration_sigma"] = arguments.acceleration_sigma * _ACCELERATION
    elif arguments.example:
        settings["acceleration_sigma"] = ECHO1_ACCELERATION_SIGMA
    return fit_orbits(
        observed,
        inputs.stations(arguments),
        fix=arguments.fix,
        clocks=arguments.clocks,
        link=not arguments.no_link,
        **settings | inputs.reduction(arguments),
    )


def _advice(found: OrbitFit, arguments: Namespace) -> str:
    shared = ""
    if found.track_sigma.value and arguments.track_sigma is None:
        shared = (
            f"Whole tracks are off by about {found.track_sigma:.2g}, which the errors include. "
        )
    if (
        len(found.fixed) == len(found.names)
        or arguments.no_link
        or np.any(found.arcs["passes"] > 1)
    ):
        return shared
    return shared + "A second pass of one satellite would improve the result most."


def _orbit_lines(found: OrbitFit, verbose: bool) -> Iterator[str]:
    arcs = found.arcs
    if not len(arcs):
        return
    rows, more = answers.limited(
        [
            [
                arc["satellite"] or "unnamed",
                start[:16],
                str(arc["passes"]),
                str(arc["count"]),
                number(arc["rms"], 2),
                number(arc["position_sigma"], answers.decimals_for(arc["position_sigma"])),
            ]
            for arc, start in zip(arcs, iso_times(arcs["start"]), strict=True)
        ],
        verbose,
    )
    start = f"from [{arcs['start'].scale.upper()}]"
    headings = ("satellite", start, "passes", "directions", "rms [arcsec]", "error [m]")
    yield from ("", "Orbits", *text.columns(headings, rows, 2), *more)
    for arc in arcs[np.isfinite(arcs["thrust"])][: None if verbose else answers.FEW_ROWS]:
        thrust = answers.with_error(arc["thrust"] * 1e3, arc["thrust_sigma"] * 1e3)
        yield f"  {arc['satellite'] or 'The satellite'} is thrusting, at {thrust} mm/s2."
