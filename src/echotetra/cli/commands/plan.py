"""``echotetra plan``."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import astropy.units as u
from astropy.table import QTable

from echotetra.cli import inputs, text
from echotetra.cli.output import Report, iso_times, records
from echotetra.cli.text import number
from echotetra.planning.plan import plan_passes

_SHOWN = 10


def run(arguments: Namespace) -> Report:
    names = ("min_elevation", "sun_altitude", "sigma", "time_sigma", "chord_sigma", "cadence")
    plan = plan_passes(*inputs.nights(arguments), **inputs.options(arguments, *names))
    table, assumptions = plan.to_table(), inputs.with_ellipsoid(plan.assumptions, arguments)
    needed: list[dict[str, Any]] = [
        {
            "from": a,
            "to": b,
            "passes": count,
            "available": int(((table["from"] == a) & (table["to"] == b)).sum()),
        }
        for (a, b), count in plan.passes_needed(arguments.accuracy * u.m).items()
    ]

    def lines() -> Iterator[str]:
        yield from text.assumed(assumptions)
        if not len(table):
            hint = "Try more days, a lower --min-elevation, or higher satellites."
            yield from ("", "No two stations see a pass together between these dates.", hint)
            return
        yield from ("", f"The best of {len(table)} windows")
        for rank in range(min(len(table), _SHOWN)):
            yield from _pass_lines(rank + 1, table[rank])
        yield from text.and_more(len(table), "-o", _SHOWN)
        rows = (
            [str(row[key] or "-") for key in ("from", "to", "passes", "available")]
            for row in needed
        )
        yield from ("", f"Passes that an error of {arguments.accuracy:g} m takes")
        yield from text.columns(("from", "to", "needed", "available"), rows, 2)
        if any((row["passes"] or 0) > row["available"] for row in needed):
            yield "  Where more are needed than available, later nights are taken to be like these."

    def data() -> dict[str, Any]:
        goal = {"accuracy": arguments.accuracy, "needed": needed, "assumptions": assumptions}
        return {"passes": records(table)} | goal

    def draw(figure: Any) -> None:
        from echotetra import plots

        figure.set_size_inches(9, 5)
        plots.plot_plan(plan, figure.add_subplot())

    return Report(lines, data, {"output": plan.to_table}, draw)


def _degrees(angle: u.Quantity) -> str:
    return number(angle, 1).replace("360.0", "0.0")


def _pass_lines(rank: int, row: QTable) -> Iterator[str]:
    start, end, *instants = (
        next(iso_times(row[key])) for key in ("start", "end", "time1", "time2")
    )
    title = (
        f"{rank}. {row['satellite'] or 'The satellite'}, {start} to {end[11:]}: "
        f"planes {number(row['plane_angle'], 0)} deg apart"
    )
    rows = (
        [row[role]] + [_degrees(row[f"{role}_{axis}{k}"]) for k in "12" for axis in ("az", "alt")]
        for role in ("from", "to")
    )
    headings = ["", *(name for time in instants for name in (f"{time[11:]} az", "alt"))]
    yield from ("", *text.paragraph(title, "  ", "     "))
    yield f"  error {row['error']:.1f}, or {row['geometry_error']:.1f} with an exact orbit"
    yield from text.columns(headings, rows)
