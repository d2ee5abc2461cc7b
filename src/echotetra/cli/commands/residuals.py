"""``echotetra residuals``."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from echotetra.cli import accounts, inputs, text
from echotetra.cli.output import Report, iso_times, records
from echotetra.cli.text import number
from echotetra.comparison.residuals import Residuals, orbit_residuals
from echotetra.io.orbits.read import read_orbits

_MOST_STATIONS = 10
_MOST_TRACKS = 10
_MOST_HINTS = 2


def run(arguments: Namespace) -> Report:
    result = orbit_residuals(
        inputs.observations(arguments),
        inputs.stations(arguments),
        orbit=read_orbits(*arguments.orbit),
        satellite=arguments.satellite,
        **inputs.reduction(arguments),
    )
    assumptions, tracks = inputs.with_ellipsoid(result.assumptions, arguments), result.tracks
    # The list of tracks has the ages.
    brief = {key: value for key, value in assumptions.items() if key != "age_of_elements"}

    def lines() -> Iterator[str]:
        verbose = arguments.verbose
        yield from _clock_lines(result.clocks, verbose)
        for block in (_verdict(result), *_advice(result.inner, verbose)):
            yield from ("", *text.paragraph(block))
        if verbose or len(tracks) <= _MOST_TRACKS:
            yield from ("", *_track_lines(tracks))
        else:
            yield from ("", f"--verbose lists the {len(tracks)} tracks, and -o writes them.")
        if strays := tracks["strays"].sum():
            yield f"Stray directions left out: {strays}. --details lists them."
        yield from accounts.left_out(result.left_out, verbose)
        yield from accounts.assumed(brief, verbose)

    def data() -> dict[str, Any]:
        return {
            "tracks": records(tracks),
            "clocks": records(result.clocks),
            "hints": list(result.hints),
            "left_out": records(result.left_out),
            "assumptions": assumptions,
        }

    def draw(figure: Any) -> None:
        from echotetra import plots

        figure.set_size_inches(8, 6.5)
        upper, lower = figure.subplots(2)
        plots.plot_residuals(result, upper, component="along")
        if legend := upper.get_legend():
            legend.remove()
        plots.plot_residuals(result, lower, component="cross")

    return Report(lines, data, {"output": lambda: tracks, "details": result.to_table}, draw)


def _with_error(row: Any) -> tuple[str, str]:
    """A clock and its error, to the error's second digit if that starts with 1, or its first."""
    sigma_s = row["clock_sigma"].to_value(u.s)
    decimals = int(np.clip(-np.floor(np.log10(sigma_s / 2)), 0, 6)) if 0 < sigma_s < np.inf else 0
    return number(row["clock"], decimals, "+"), number(sigma_s, decimals)


def _clock_lines(clocks: QTable, verbose: bool) -> Iterator[str]:
    most = len(clocks) if verbose else _MOST_STATIONS
    # Of many stations, those whose clocks are most plainly wrong.
    sigmas = np.nan_to_num(np.abs(clocks["clock"] / clocks["clock_sigma"]).value, nan=np.inf)
    rows = (
        (row["station"], *_with_error(row), str(row["tracks"]), number(row["rms"], 1))
        for row in clocks[np.sort(np.argsort(-sigmas)[:most])]
    )
    yield "Clock offsets: the time tag minus the true time"
    headings = ("station", "clock [s]", "error [s]", "tracks", "scatter [arcsec]")
    yield from text.columns(headings, rows)
    yield from text.and_more(len(clocks), slice(most))


def _verdict(result: Residuals) -> str:
    if result.hints:
        return "Do not use these offsets yet: the input seems to hold a mistake."
    if not len(timed := result.tracks[np.isfinite(result.tracks["clock"])]):
        return "No clock offset brings a track onto its orbit. Check the orbit and the time tags."
    wrong = np.abs(result.clocks["clock"]) > 3 * result.clocks["clock_sigma"]
    if not wrong.any():
        said = "No clock is off by more than three times its error."
    elif wrong.sum() <= 3:
        names = " and ".join(result.clocks["station"][wrong])
        said = f"The tags of {names} are off: subtract the offset from them."
    else:
        said = f"The tags of {wrong.sum()} stations are off: subtract the offsets from them."
    age_days = timed["age"].to_value(u.day)
    if np.isnan(age_days).all():
        return f"{said} This takes the ephemeris and the stations' positions as exact."
    span = " to ".join(dict.fromkeys(f"{end(age_days):.1f}" for end in (np.nanmin, np.nanmax)))
    return (
        f"{said} An orbit's own error looks just like a clock's, so the errors above allow for "
        f"elements that are {span} days old. To find milliseconds, use a GPS satellite and its "
        "SP3 file."
    )


def _advice(hints: dict[str, str], verbose: bool) -> Iterator[str]:
    stations: dict[str, list[str]] = {}
    for station, advice in hints.items():
        stations.setdefault(advice, []).append(station)
    for advice, names in list(stations.items())[: None if verbose else _MOST_HINTS]:
        yield f"Look at {', '.join(names)}: {advice}."
    if not verbose and len(stations) > _MOST_HINTS:
        yield f"--verbose gives {len(stations) - _MOST_HINTS} more such hints."


def _track_lines(tracks: QTable) -> Iterator[str]:
    angles = [f"{name}\n[arcsec]" for name in ("cross", "rms")]
    headings = ("start", "satellite", "count", "clock\n[s]", "error\n[s]", *angles, "age\n[d]")
    rows = []
    for start, row in zip(iso_times(tracks["start"]), tracks, strict=True):
        clock = ("far", "-") if row["status"] == "far" else _with_error(row)
        rest = [number(row["cross"], 1, "+"), number(row["rms"], 1), number(row["age"], 1)]
        rows.append((start, row["satellite"], str(row["count"]), *clock, *rest))
    yield "Each track, with the orbit taken as exact"
    yield from text.columns(headings, rows, 2, sections=list(tracks["station"]))
