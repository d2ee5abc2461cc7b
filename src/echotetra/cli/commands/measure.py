"""``echotetra measure``."""

from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from echotetra.cli import accounts, inputs, text
from echotetra.cli.output import Report, records
from echotetra.cli.text import counted, number
from echotetra.imaging.measure import measure_frames
from echotetra.imaging.measurement import USED, Measurement
from echotetra.io.orbits.read import read_orbits
from echotetra.io.output.files import write_observations
from echotetra.support.arrays import Ints
from echotetra.support.errors import InputError, warn
from echotetra.support.names import first_few

_FEW_ENDS = 8
_MOST_PANELS = 12
_TO_SAVE = "To save the directions for echotetra fit, add -o FILE."
_ASSUMED = (
    "Times: {times}, in time scale {timescale}. Clock: {clock}. Shutter: {shutter}. "
    "Mount: {mount}. Station: {station}. Plate: {plate}. Frame: {frame}."
)


def run(arguments: Namespace) -> Report:
    names = (
        "station",
        "tag",
        "timescale",
        "row_time",
        "heights",
        "origin",
        "mount",
        "plate",
        "stars",
    )
    measured = measure_frames(
        arguments.files,
        inputs.stations(arguments),
        orbit=read_orbits(*arguments.orbit) if arguments.orbit else None,
        processes=arguments.processes,
        clock_sigma=None if arguments.clock_sigma is None else arguments.clock_sigma * u.s,
        field=None if arguments.field is None else arguments.field * u.deg,
        utc_offset=None if arguments.utc_offset is None else arguments.utc_offset * u.h,
        **inputs.options(arguments, *names),
    )
    _refuse_to_overwrite(arguments, [*measured.inner.sources, arguments.stars])
    ends, count, verbose = measured.to_table(), len(measured.observations), arguments.verbose

    def write(path: str, overwrite: bool) -> None:
        if count:
            write_observations(measured.observations, path, overwrite=overwrite)
        else:
            warn(f"there are no directions, so {path} is not written")

    def lines() -> Iterator[str]:
        yield from text.paragraph(_answer(measured) + _about_stars(measured))
        if len(ends) and (verbose or len(ends) <= _FEW_ENDS):
            yield from ("", *_end_lines(measured))
        if count:
            done = f"The directions are in {arguments.output}. Next, give them to echotetra fit."
            yield from ("", *text.paragraph(done if arguments.output else _TO_SAVE))
        yield from _skipped_lines(measured, verbose)
        if verbose:
            yield from accounts.assumed(measured.assumptions, verbose)
        else:
            yield from ("", *text.paragraph(_ASSUMED.format(**measured.assumptions)))
            if "pixels" in measured.assumptions:
                yield f"Pixels are {measured.assumptions['pixels']}."

    def data() -> dict[str, Any]:
        frames = [row | {"skipped": row["skipped"] or None} for row in records(measured.frames)]
        rows = records(dict(ends.columns) | {axis: ends[axis].value for axis in "xy"})
        return {"frames": frames, "count": count, "ends": rows, "assumptions": measured.assumptions}

    tables = {"details": measured.to_table}
    return Report(lines, data, tables, lambda figure: _draw(figure, measured), {"output": write})


def _refuse_to_overwrite(arguments: Namespace, sources: list[Any]) -> None:
    """The frames in a folder, or in a table of ends, are inputs too."""
    for name in filter(None, (arguments.output, arguments.details, arguments.plot)):
        read = (Path(source) for source in sources if source and Path(source).exists())
        if Path(name).exists() and any(path.samefile(name) for path in read):
            raise InputError("is also an input of this run: choose another name", name)


def _about_stars(measured: Measurement) -> str:
    frames = measured.frames[measured.frames["stars"] > 0]
    if not len(frames):
        return ""
    return (
        f" A frame typically has {np.median(frames['stars']):.0f} catalogue stars, with residuals "
        f"of {text.error(np.median(frames['star_rms'].value))} arcsec."
    )


def _answer(measured: Measurement) -> str:
    ends, frames, seen = measured.to_table(), measured.frames, measured.observations
    usable = counted(np.sum(frames["skipped"] == ""), "frame")
    if not len(ends):
        return f"No streak was found in {usable}."
    streaks = counted(frames["streaks"].sum(), "streak")
    said = f"{counted(len(seen), 'direction')} from {streaks} in {usable}"
    if (used := ends["status"] == USED).any():
        along, across = (np.median(ends[f"sigma_{k}"][used]).value for k in ("along", "across"))
        said += (
            f", in {counted(len(set(seen.satellite)), 'track')}. An end is typically good to "
            f"{text.error(along)} arcsec along its streak, and {text.error(across)} across it"
        )
    unused = [f"{why} ({count})" for why, count in Counter(ends["status"][~used].tolist()).items()]
    return f"{said}. Ends that are not used: {', '.join(unused)}." if unused else f"{said}."


def _end_lines(measured: Measurement) -> Iterator[str]:
    ends = measured.to_table()
    rows = (
        [
            end["status"],
            *(number(end[key], 2) for key in "xy"),
            *(number(end[key], 5) for key in ("ra", "dec")),
            number(end["sigma_along"], 1),
        ]
        for end in ends
    )
    headings = ("end", "x [px]", "y [px]", "ra [deg]", "dec [deg]", "error [arcsec]")
    return text.columns(headings, rows, sections=ends["file"].tolist())


def _skipped_lines(measured: Measurement, verbose: bool) -> Iterator[str]:
    files: dict[str, list[str]] = {}
    for name, why in measured.frames[measured.frames["skipped"] != ""].iterrows("file", "skipped"):
        files.setdefault(why, []).append(name)
    if files:
        shown = text.few(verbose, 4)
        yield from ("", f"Skipped: {counted(sum(map(len, files.values())), 'frame')}")
        for why, names in list(files.items())[shown]:
            listed = first_few(names, len(names) if verbose else 3)
            yield from text.paragraph(f"{listed}: {why}.", "  ", "    ")
        yield from text.and_more(len(files), shown)


def _spread(frames: Ints, most: int) -> Ints:
    """So many of them, evenly from the first to the last."""
    return frames[np.linspace(0, len(frames) - 1, min(most, len(frames))).round().astype(int)]


def _draw(figure: Any, measured: Measurement) -> None:
    from echotetra import plots

    frames = np.flatnonzero(measured.frames["streaks"])
    frames = frames if len(frames) else np.flatnonzero(measured.frames["skipped"] == "")[:1]
    # Frames with an end that was not used are the ones to look at, so they get half of the panels.
    ends = measured.to_table()
    doubtful = _spread(np.unique(ends["frame"][ends["status"] != USED]), _MOST_PANELS // 2)
    others = _spread(np.setdiff1d(frames, doubtful), _MOST_PANELS - len(doubtful))
    shown = np.union1d(doubtful, others)
    first = int(measured.frames["stars"].any())  # the stars' residuals, in a row of their own
    across = min(len(shown), 4)
    down = first - (-len(shown) // across)
    figure.set_size_inches(max(4 * across + 1, 7 * first), 4.4 * down)
    grid = figure.add_gridspec(down, across)
    if first:
        plots.plot_star_residuals(measured, figure.add_subplot(grid[0, :]))
    if len(shown) < len(frames):
        figure.suptitle(f"{len(shown)} of the {len(frames)} frames with streaks")
    marks: dict[str, Any] = {}
    for place, frame in enumerate(shown, first * across):
        ax = plots.plot_frame(measured, figure.add_subplot(grid[place]), frame=int(frame))
        handles, labels = ax.get_legend_handles_labels()
        marks.update(zip(labels, handles, strict=True))
        if legend := ax.get_legend():
            legend.remove()
    if marks:
        figure.legend(marks.values(), marks, loc="outside lower center", ncols=4, frameon=False)
