"""``echotetra solve``."""

from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np

from echotetra.baseline import Baseline, Difference
from echotetra.cli import accounts, answers, inputs, text
from echotetra.cli.cameras import camera_table, what_limits
from echotetra.cli.nights import with_nights
from echotetra.cli.output import Report, plain, records
from echotetra.cli.station_results import camera_data, difference_data, rejected_data
from echotetra.cli.tetrahedra import beside_paper, is_in_paper, tetrahedra_lines
from echotetra.examples.echo1 import read_table2
from echotetra.reduction.matching import Stations
from echotetra.solvers.tetrahedra.baselines import solve_baselines
from echotetra.solvers.tetrahedra.solution import Solution, StationPair

_MOST_PANELS = 6
_TABLE_2 = (
    "The tetrahedra of the paper's Table 2, with one misprint corrected. The last column is each "
    "row's largest difference from the printed figures."
)


def run(arguments: Namespace) -> Report:
    observed = inputs.observations(arguments)
    stations, survey = inputs.stations(arguments), inputs.stations(arguments, "survey")
    settings = inputs.scale(arguments, observed) | inputs.reduction(arguments)
    settings |= inputs.options(arguments, "mean", *inputs.CAMERA_ERRORS)
    table2 = read_table2() if arguments.example and not arguments.orbit else None
    as_in_paper = table2 is not None and arguments.mean == "plain"
    solve = partial(solve_baselines, stations=stations, **settings)
    solution = solve(observations=observed)
    differences = {} if survey is None else solution.compare(survey)
    assumptions = inputs.with_ellipsoid(solution.assumptions, arguments)

    def lines() -> Iterator[str]:
        verbose, pairs = arguments.verbose, list(solution)
        if table2 is not None and as_in_paper:
            yield "The three baselines of Pachelski and Zieliński, on Earth-fixed axes"
            yield from beside_paper(list(filter(is_in_paper, pairs)), table2)
            if not verbose:
                pairs = list(filter(is_in_paper, pairs))
        if verbose and as_in_paper:
            yield from ("", "The data also hold a fourth baseline, which the paper left out.")
        if verbose or not as_in_paper:
            ends = [(pair.start, pair.end) for pair in pairs]
            yield from answers.baselines(ends, solution.baseline, verbose)
        if arguments.mean != "plain":
            yield from camera_table(solution.inner, verbose)
        yield from ("", *text.paragraph(_verdict(solution, arguments.mean)))
        if verbose or not as_in_paper:
            yield from answers.survey(differences, verbose)
        if table2 is not None:
            yield from ("", *text.paragraph(_TABLE_2), *tetrahedra_lines(pairs, table2, verbose))
        elif verbose:
            yield from ("", "Tetrahedra", *tetrahedra_lines(pairs, None, verbose))
        yield from accounts.left_out(solution.left_out, verbose)
        if verbose or arguments.mean != "plain":
            yield from accounts.rejected(solution.rejected, solution.rejected_chords, verbose)
        yield from accounts.assumed(assumptions, verbose)
        if verbose:
            yield from accounts.corrections(solution.corrections)

    def data() -> dict[str, Any]:
        return {
            "baselines": [
                _pair_data(pair, differences.get((pair.start, pair.end))) for pair in solution
            ],
            "rejected": rejected_data(solution.rejected),
            "rejected_chords": records(solution.rejected_chords),
            "corrections": records(solution.corrections),
            "left_out": records(solution.left_out),
            **camera_data(solution),
            "assumptions": assumptions,
        }

    tables = {"output": solution.to_table, "details": solution.tetrahedron_table}
    report = Report(lines, data, tables, lambda figure: _draw(figure, solution, stations, survey))
    return with_nights(report, arguments, solution, solve, observed)


def _verdict(solution: Solution, mean: str | None) -> str:
    sigma0 = [pair.sigma0 for pair in solution if np.isfinite(pair.sigma0)]
    worst = max(sigma0, default=np.nan)
    said = [
        what_limits(solution.inner, solution.limited_by),
        answers.findings(solution.assumptions),
        answers.residuals_verdict(worst, worst > answers.LARGE_SIGMA0),
    ]
    if mean == "plain":
        said = [
            "These are unweighted means, as in the paper. Their errors are too small, and they "
            "keep any blunders: --mean weighted gives a better result."
        ]
    said.append(answers.pointer_to_fit(solution.inner))
    spread_m = np.concatenate([pair.chord_spread.to_value(u.m) for pair in solution])
    if np.isfinite(spread_m).any():
        said.append(
            f"Chords differ by up to {np.nanmax(spread_m):.1f} m between neighbouring element sets."
        )
    faults = dict.fromkeys(fault for pair in solution for fault in pair.tetrahedra.fault if fault)
    said += [f"Some tetrahedra are unsolved: {fault}." for fault in faults]
    return " ".join(filter(None, said))


def _pair_data(pair: StationPair, difference: Difference | None) -> dict[str, Any]:
    single = pair.tetrahedra

    def mean(line: Baseline) -> dict[str, Any]:
        values = {"vector": line.vector.xyz, "length": line.length, "covariance": line.covariance}
        return {key: plain(value) for key, value in values.items()}

    tetrahedra = {
        "start": single.time[:, 0],
        "end": single.time[:, 1],
        "satellite": pair.satellite,
        "vector": single.vector.xyz.T,
        "length": single.length,
        "covariance": single.covariance,
        "plane_angle": single.plane_angle,
        "chord": single.chord,
        "chord_spread": pair.chord_spread,
        "fault": np.where(single.solved, np.array(None), single.fault),
    }
    return {
        "from": pair.start,
        "to": pair.end,
        **mean(pair.baseline),
        "scatter": plain(pair.plain.scatter),
        "mean_error": plain(pair.plain.mean_error),
        "weighted": mean(pair.weighted),
        "plain": mean(pair.plain),
        "sigma0": plain(pair.sigma0),
        "survey_difference": difference_data(difference),
        "tetrahedra": records(tetrahedra),
    }


def _draw(
    figure: Any, solution: Solution, stations: Stations | None, survey: Stations | None
) -> None:
    from echotetra import plots

    pairs = sorted(solution, key=lambda pair: -len(pair.satellite))[:_MOST_PANELS]
    across = 2 if len(pairs) in (2, 4) else 3
    down = -(-(len(pairs) + 2) // across)
    figure.set_size_inches(5 * across, 4.8 * down)
    figure.get_layout_engine().set(wspace=0.08)
    if len(pairs) < len(solution):
        figure.suptitle(f"The {len(pairs)} of {len(solution)} baselines with the most tetrahedra")
    first = pairs[0]
    strongest = first.tetrahedra[np.argmax(first.tetrahedra.plane_angle * first.tetrahedra.solved)]
    ax = figure.add_subplot(down, across, 1, projection="3d")
    place = (stations or {}).get(first.start)
    plots.plot_tetrahedron(strongest, ax, names=(first.start, first.end), location=place)
    plots.plot_error_against_angle(solution, figure.add_subplot(down, across, 2), survey=survey)
    differences = {} if survey is None else solution.compare(survey)
    for k, pair in enumerate(pairs, 3):
        difference = differences.get((pair.start, pair.end))
        surveyed = (
            None if difference is None else Baseline(pair.baseline.vector - difference.vector)
        )
        plots.plot_solutions(pair, figure.add_subplot(down, across, k), surveyed=surveyed)
