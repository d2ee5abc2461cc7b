"""``echotetra solve``."""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from echotetra.baseline import Baseline, Difference
from echotetra.cli import inputs, text
from echotetra.cli.output import Report, iso_times, plain, records
from echotetra.cli.text import number
from echotetra.examples.echo1 import load_echo1
from echotetra.reduction.matching import Stations
from echotetra.solvers.tetrahedra.baselines import solve_baselines
from echotetra.solvers.tetrahedra.solution import Solution, StationPair

_MOST_PANELS = 6
_MOST_TETRAHEDRA = 20


def run(arguments: Namespace) -> Report:
    observed = inputs.observations(arguments)
    stations, survey = inputs.stations(arguments), inputs.stations(arguments, "survey")
    settings = inputs.scale(arguments, observed) | inputs.reduction(arguments)
    found = solve_baselines(
        observed, stations, **settings, **inputs.options(arguments, "mean", "track_sigma")
    )
    differences = {} if survey is None else found.compare(survey)
    assumptions = inputs.with_ellipsoid(found.assumptions, arguments)
    table2 = load_echo1().table2 if arguments.example and not arguments.orbit else None

    def lines() -> Iterator[str]:
        yield from text.assumed(assumptions)
        for pair in found:
            yield from _pair_lines(pair, differences.get((pair.start, pair.end)), table2)
        if table2 is not None:
            note = (
                "'paper' is the largest difference from Table 2 of Pachelski and Zieliński, with "
                "the misprint in their tetrahedron 11 corrected. They left out Poznań to Uzhgorod."
            )
            yield from ("", *text.paragraph(note))
        yield from text.corrections(found.corrections)
        yield from text.left_out(found.left_out)
        yield from text.rejected(found.rejected, found.rejected_chords)
        if len(found.rejected) or len(found.rejected_chords):
            yield "  Blunders stay in the single tetrahedra and in the plain mean."

    def data() -> dict[str, Any]:
        return {
            "baselines": [
                _pair_data(pair, differences.get((pair.start, pair.end))) for pair in found
            ],
            "rejected": text.rejected_data(found.rejected),
            "rejected_chords": records(found.rejected_chords),
            "corrections": records(found.corrections),
            "left_out": records(found.left_out),
            "assumptions": assumptions,
        }

    tables = {"output": found.to_table, "details": found.tetrahedron_table}
    return Report(lines, data, tables, lambda figure: _draw(figure, found, stations, survey))


def _four(line: Baseline) -> u.Quantity:
    """x, y, z and the length."""
    return u.Quantity([*line.vector.xyz, line.length], u.m)


def _pair_lines(
    pair: StationPair, difference: Difference | None, table2: QTable | None
) -> Iterator[str]:
    by_time = pair.tetrahedra.time[:, 0].argsort()
    single, count = pair.tetrahedra[by_time[:_MOST_TETRAHEDRA]], len(pair.satellite)
    # To the metre, as in the paper, unless the result is much better than that.
    unit = u.km if pair.weighted.sigma.max() > 30 * u.m else u.m

    def row(name: str, values: u.Quantity, *rest: str, sign: str = "") -> list[str]:
        return [name, *(number(value, 3, sign) for value in values.to_value(unit)), *rest]

    def errors(line: Baseline) -> u.Quantity:
        return u.Quantity([*line.sigma, line.length_sigma])

    angles = (number(angle, 1) for angle in single.plane_angle.to_value(u.deg))
    rows = list(map(row, iso_times(single.time[:, 0]), _four(single).T, angles))
    paper = [*_four(single).T, _four(pair.plain), pair.plain.mean_error, pair.plain.scatter]
    means = ("plain mean", "  error of the mean", "  error of one")
    rows += [row(name, values, "") for name, values in zip(means, paper[-3:], strict=True)]
    headings = [
        "first instant",
        *(f"{name} [{unit}]" for name in ("dx", "dy", "dz", "length")),
        "planes",
    ]
    if table2 is not None:
        headings.append("paper")
        _add_paper(rows, paper, pair, table2)
    rows += [row("weighted mean", _four(pair.weighted)), row("  error", errors(pair.weighted))]
    if difference is not None:
        apart = u.Quantity([*difference.vector.xyz, difference.length_difference], u.m)
        which = "plain" if pair.baseline is pair.plain else "weighted"
        rows += [
            row("survey", _four(pair.baseline) - apart),
            row(f"{which} - survey", apart, sign="+"),
        ]

    yield from (
        "",
        *text.paragraph(
            f"{pair.start} to {pair.end}: {count} tetrahedr{'a' if count > 1 else 'on'}"
        ),
    )
    table = list(text.columns(headings, rows))
    yield from table[: 1 + len(single.fault)]
    yield from text.and_more(count, "--details", _MOST_TETRAHEDRA)
    yield from table[1 + len(single.fault) :]
    notes = [f"Unsolved: {fault}." for fault in dict.fromkeys(pair.tetrahedra.fault) if fault]
    if difference is not None:
        distance_m, sigmas = difference.length.to_value(u.m), difference.significance
        notes.append(
            f"{distance_m:.{0 if unit == u.km else 3}f} m from the survey, {sigmas:.1f} sigma."
        )
    if np.isfinite(pair.sigma0):
        notes.append(f"Weighted mean's sigma0 {pair.sigma0:.2f}.")
    if np.isfinite(pair.chord_spread).any():
        spread = np.nanmax(pair.chord_spread)
        notes.append(f"Chords differ by up to {spread:.1f} between neighbouring element sets.")
    yield from text.paragraph(" ".join(notes), "  ")


def _add_paper(
    rows: list[list[str]], ours: Sequence[u.Quantity], pair: StationPair, table: QTable
) -> None:
    table = table[(table["station"] == pair.start) & (table["row"] != "geodetic")]
    if pair.end == "Riga" and len(table) == len(rows):
        printed = u.Quantity([table[name] for name in ("dx", "dy", "dz", "length")]).T
        for row, values, theirs in zip(rows, ours, printed, strict=True):
            row.append(f"{np.abs(values - theirs).max():.0f}")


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
        "survey_difference": text.difference_data(difference),
        "tetrahedra": records(tetrahedra),
    }


def _draw(figure: Any, found: Solution, stations: Stations | None, survey: Stations | None) -> None:
    from echotetra import plots

    pairs = sorted(found, key=lambda pair: -len(pair.satellite))[:_MOST_PANELS]
    across = 2 if len(pairs) in (2, 4) else 3
    down = -(-(len(pairs) + 2) // across)
    figure.set_size_inches(5 * across, 4.8 * down)
    figure.get_layout_engine().set(wspace=0.08)
    if len(pairs) < len(found):
        figure.suptitle(f"The {len(pairs)} of {len(found)} baselines with the most tetrahedra")
    first = pairs[0]
    strongest = first.tetrahedra[np.argmax(first.tetrahedra.plane_angle * first.tetrahedra.solved)]
    ax = figure.add_subplot(down, across, 1, projection="3d")
    place = (stations or {}).get(first.start)
    plots.plot_tetrahedron(strongest, ax, names=(first.start, first.end), location=place)
    plots.plot_error_against_angle(found, figure.add_subplot(down, across, 2), survey=survey)
    differences = {} if survey is None else found.compare(survey)
    for k, pair in enumerate(pairs, 3):
        difference = differences.get((pair.start, pair.end))
        surveyed = (
            None if difference is None else Baseline(pair.baseline.vector - difference.vector)
        )
        plots.plot_solutions(pair, figure.add_subplot(down, across, k), surveyed=surveyed)
