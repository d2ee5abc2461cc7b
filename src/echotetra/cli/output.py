"""Delivering a command's result: as text, as JSON, and as files."""

import json
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Table
from astropy.time import Time

from echotetra.io.output.files import (
    OBSERVATION_SUFFIXES,
    ORBIT_SUFFIXES,
    TABLE_SUFFIXES,
    check_writable,
    write_table,
    write_whole,
)
from echotetra.io.tables.times import format_times
from echotetra.io.versions import VERSIONS
from echotetra.support.errors import InputError
from echotetra.support.progress import progress

_FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")
_TABLE_OPTIONS = ("output", "details", "elements")
_INPUT_OPTIONS = ("files", "stations", "survey", "orbit", "chords")
_WRITE_OBSERVATIONS = ("convert", "identify", "measure")
_JSON_UNITS = (u.m, u.m**2, u.s)


class UsageError(Exception):
    """An option's value is bad, which only the library could tell."""


@dataclass(frozen=True)
class Report:
    """Each part is made only if it is asked for."""

    text: Callable[[], Iterable[str]]
    data: Callable[[], dict[str, Any]]
    tables: Mapping[str, Callable[[], Table]] = field(default_factory=dict)  # by option
    draw: Callable[[Any], object] = lambda figure: None
    writers: Mapping[str, Callable[..., object]] = field(default_factory=dict)  # by option


def check_targets(arguments: Namespace) -> None:
    """Refuse output files that could not be written, before any work is done."""
    given = vars(arguments)
    tables = OBSERVATION_SUFFIXES if arguments.command in _WRITE_OBSERVATIONS else TABLE_SUFFIXES
    taken: dict[Path, str] = {}
    for option in _INPUT_OPTIONS:
        names = given.get(option) or []
        taken |= {Path(name).resolve(): "an input" for name in np.atleast_1d(names)}
    others = {"plot": _FIGURE_SUFFIXES, "orbits_out": ORBIT_SUFFIXES}
    for option in (*_TABLE_OPTIONS, *others):
        if (name := given.get(option)) is not None:
            if (role := taken.get(Path(name).resolve())) is not None:
                raise InputError(f"is also {role} of this run: choose another name", name)
            if Path(name).suffix.lower() not in (suffixes := others.get(option, tables)):
                raise UsageError(f"{name}: the extension must be one of {', '.join(suffixes)}")
            check_writable(name, arguments.overwrite)
            taken[Path(name).resolve()] = "another output"


def write_files(report: Report, arguments: Namespace) -> None:
    given = vars(arguments)
    # Everything is made before anything is written, so that a failure leaves no partial set.
    tables = {given[option]: make() for option, make in report.tables.items() if given[option]}
    if given.get("plot"):
        from matplotlib.figure import Figure

        figure = Figure(layout="constrained", dpi=130)
        save = partial(write_whole, arguments.plot, figure.savefig, arguments.overwrite)
        stages: list[Callable[[], object]] = [partial(report.draw, figure), save]
        for stage in progress(stages, "Drawing"):
            stage()
    for option, write in report.writers.items():
        if given[option]:
            write(given[option], overwrite=arguments.overwrite)
    for name, table in tables.items():
        write_table(table, name, overwrite=arguments.overwrite)


def render(body: dict[str, Any] | Iterable[str], warnings: list[str]) -> str:
    if isinstance(body, dict):
        return json.dumps(body | {"warnings": warnings, "versions": VERSIONS}, allow_nan=False)
    return "\n".join(line.rstrip() for line in body)


def plain(value: Any) -> Any:
    """Numbers and lists for JSON, in metres and seconds; null for what does not exist."""
    if isinstance(value, Time):
        return format_times(value).astype(str).reshape(value.shape).tolist()
    if isinstance(value, u.Quantity):
        angle = u.arcsec if value.unit == u.arcsec else u.deg
        value = value.to_value(
            next(k for k in (*_JSON_UNITS, u.one, angle) if value.unit.is_equivalent(k))
        )
    array = np.asarray(value)
    if array.dtype.kind != "f" or np.isfinite(array).all():
        return array.tolist()
    return [plain(row) for row in array] if np.isfinite(array).any() else None


def records(columns: Mapping[str, Any] | Table) -> list[dict[str, Any]]:
    """One JSON object for each row."""
    count = len(next(iter(columns.values())))
    lists = [plain(column) or [None] * count for column in columns.values()]
    return [dict(zip(columns.keys(), row, strict=True)) for row in zip(*lists, strict=True)]


def iso_times(time: Time, decimals: int = 0) -> Iterator[str]:
    """For a report: cut short, not rounded."""
    for text in np.atleast_1d(plain(time)):
        whole, _, fraction = str(text).replace("T", " ").partition(".")
        yield f"{whole}.{fraction.ljust(decimals, '0')[:decimals]}" if decimals else whole
