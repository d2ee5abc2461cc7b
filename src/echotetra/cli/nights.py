"""``--nights``: each night's own baselines, added to a solver's report."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from astropy.table import QTable

from echotetra.cli import text
from echotetra.cli.output import Report, iso_times, records
from echotetra.observations import Observations
from echotetra.solvers.nights import Solver, nights_table


def with_nights(
    report: Report, arguments: Namespace, whole: Any, solve: Solver, observed: Observations
) -> Report:
    if not arguments.nights:
        return report
    table = nights_table(whole, solve, observed)
    return replace(
        report,
        text=lambda: [*report.text(), *_lines(table)],
        data=lambda: report.data() | {"nights": records(table)},
    )


def _lines(table: QTable) -> Iterator[str]:
    rows = [
        [
            row["night"],
            start[:16],
            text.with_error(row["length"], row["length_sigma"]),
            text.number(row["distance"], 1),
            text.number(row["significance"], 1),
        ]
        for row, start in zip(table, iso_times(table["start"]), strict=True)
    ]
    headings = (
        "night",
        "from",
        "length [m]",
        "from the\nwhole [m]",
        "from the other\nnights [sigma]",
    )
    pairs = [f"{row['from']} to {row['to']}" for row in table]
    yield from ("", "Each night alone", *text.columns(headings, rows, 2, sections=pairs))
    yield "  With honest errors, 19 nights in 20 are within 2.8 sigma of the others."
