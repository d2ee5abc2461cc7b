"""The list of a pair's tetrahedra and means, laid out as the paper's Table 2."""

from collections.abc import Iterator, Sequence

import astropy.units as u
import numpy as np
from astropy.table import QTable

from echotetra.baseline import Baseline
from echotetra.cli import text
from echotetra.cli.output import iso_times
from echotetra.solvers.tetrahedra.solution import Solution, StationPair

_MOST_TETRAHEDRA = slice(20)


def tetrahedra_lines(found: Solution, table2: QTable | None, verbose: bool) -> Iterator[str]:
    """With ``table2``, a column gives each row's largest difference from the paper's."""
    # To the metre, as in the paper, unless the result is much better than that.
    unit = u.km if max(pair.weighted.sigma.max() for pair in found) > 30 * u.m else u.m
    headings = ["first instant", *(f"{name}\n[{unit}]" for name in ("dx", "dy", "dz", "length"))]
    headings += ["planes\n[deg]"] + ["paper\n[m]"] * (table2 is not None)
    rows: list[list[str]] = []
    sections: list[str] = []
    for pair in found:
        own = _rows(pair, unit, table2, verbose)
        count = text.counted(len(pair.tetrahedra), "tetrahedron", "tetrahedra")
        title = f"{pair.start} to {pair.end}: {count}"
        if len(pair.tetrahedra) > _MOST_TETRAHEDRA.stop:
            title += f"; --details gives those after the first {_MOST_TETRAHEDRA.stop}"
        rows, sections = rows + own, sections + [title] * len(own)
    yield from text.columns(headings, rows, sections=sections)


def _four(line: Baseline) -> u.Quantity:
    """x, y, z and the length."""
    return u.Quantity([*line.vector.xyz, line.length], u.m)


def _rows(
    pair: StationPair, unit: u.UnitBase, table2: QTable | None, verbose: bool
) -> list[list[str]]:
    single = pair.tetrahedra[pair.tetrahedra.time[:, 0].argsort()[_MOST_TETRAHEDRA]]

    def row(name: str, values: u.Quantity, angle: str = "") -> list[str]:
        return [name, *(text.number(value, 3) for value in values.to_value(unit)), angle]

    angles = (text.number(angle, 1) for angle in single.plane_angle.to_value(u.deg))
    rows = list(map(row, iso_times(single.time[:, 0]), _four(single).T, angles))
    means = {
        "unweighted mean": _four(pair.plain),
        "  its standard error": pair.plain.mean_error,
        "  scatter of one": pair.plain.scatter,
    }
    if len(single) > 1:
        rows += [row(name, values) for name, values in means.items()]
    if table2 is not None:
        _add_paper(rows, [*_four(single).T, *means.values()], pair, table2)
    if verbose:
        errors = u.Quantity([*pair.weighted.sigma, pair.weighted.length_sigma])
        rows += [row("weighted mean", _four(pair.weighted)), row("  its error", errors)]
    return rows


def _add_paper(
    rows: list[list[str]], ours: Sequence[u.Quantity], pair: StationPair, table: QTable
) -> None:
    table = table[(table["station"] == pair.start) & (table["row"] != "geodetic")]
    if pair.end == "Riga" and len(table) == len(rows):
        printed = u.Quantity([table[name] for name in ("dx", "dy", "dz", "length")]).T
        for row, values, theirs in zip(rows, ours, printed, strict=True):
            row.append(text.number(np.abs(values - theirs).max().to(u.m), 0))
