"""From plate-solved frames to observations."""

import os
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io.fits import HDUList
from astropy.table import QTable

from echotetra.imaging import given_ends, sources
from echotetra.imaging.assembly import assemble
from echotetra.imaging.measurement import UNORDERED, Measurement
from echotetra.imaging.one_frame import Choices, FrameResult, Job, measure_frame
from echotetra.io.heights import heights_named
from echotetra.io.observations.exposures import PHASES
from echotetra.io.tables.times import timescale_named
from echotetra.orbits.base import Orbit
from echotetra.orbits.catalog import OrbitCatalog
from echotetra.reduction.matching import Stations, as_catalog, find_name, positions_of
from echotetra.support.checks import broadcast, require_choice, value_in
from echotetra.support.errors import InputError, warn
from echotetra.support.names import first_few
from echotetra.support.progress import progress

_LONGEST_ROW_TIME_S = 0.01
# Each process takes a second or two to start, and holds some copies of a frame.
_WORTH_PROCESSES_BYTES = 50e6
_WORTH_PROCESSES_FRAMES = 100
_MOST_PROCESSES = 8


def measure_frames(
    frames: Any,
    stations: Stations | None = None,
    *,
    station: str | None = None,
    orbit: Orbit | OrbitCatalog | None = None,
    tag: str | None = None,
    timescale: str | None = None,
    row_time: u.Quantity | None = None,
    heights: str | None = None,
    origin: int = 0,
    skip_bad: bool = False,
    processes: int | None = 1,
) -> Measurement:
    """Find the streaks on plate-solved frames, and turn both ends of each into observations.

    An end is the satellite at the start or the end of the exposure. Neighbouring frames tell which
    is which, and link the streaks into tracks; see :doc:`/measure`. A frame that cannot be used is
    skipped, with a warning.

    Parameters
    ----------
    frames : path, HDU, `~astropy.nddata.CCDData`, table, or a list of them
        A table, or a file of one, gives ends that were measured elsewhere: ``file``, ``x1``,
        ``y1``, ``x2`` and ``y2``.
    stations : dict of `~astropy.coordinates.EarthLocation`, optional
        Positions by name, in place of those in the headers.
    station : str, optional
        The camera's name. By default ``OBSERVAT`` or ``SITENAME``, or else the frames' folder.
    orbit : Orbit or OrbitCatalog, optional
        It tells which end came first where no neighbouring frame can.
    tag : {"start", "middle", "end"}, optional
        Which instant of the exposure ``DATE-OBS`` means. Other keywords are then not consulted.
    timescale : str, optional
        Of the headers' times. By default ``TIMESYS``, or else UTC.
    row_time : `~astropy.units.Quantity`, optional
        How much later a rolling shutter starts each row than the one before.
    heights : {"ellipsoid", "sea-level"}, optional
        What the header's height is measured from, in place of its keyword's own convention.
    origin : {0, 1}, optional
        What a table of ends calls the centre of the first pixel. astropy has 0, and DS9 has 1.
    skip_bad : bool, optional
        Whether to leave out the rows of such a table that cannot be read.
    processes : int or None, optional
        How many frames to work on at once; None chooses by the machine and the work. With more
        than one, a script needs the usual ``if __name__ == "__main__":`` guard.

    Returns
    -------
    Measurement

    Raises
    ------
    InputError
        If no frame can be used.

    Examples
    --------
    >>> from echotetra import measure_frames
    >>> from echotetra.examples import load_frames
    >>> found = measure_frames(load_frames())
    >>> found
    <Measurement: 6 directions from 3 streaks in 3 frames>
    >>> print(found.observations.satellite[0])
    track Alder 1
    """
    if tag is not None:
        require_choice(tag, tuple(PHASES), "tag")
    if origin not in (0, 1) or (processes is not None and processes < 1):
        raise InputError("origin must be 0 or 1, and processes at least 1")
    row_time_s = 0.0
    if row_time is not None:
        row_time_s = float(broadcast(value_in(row_time, u.s, "row_time"), (), "row_time"))
    if abs(row_time_s) > _LONGEST_ROW_TIME_S:
        raise InputError("row_time is the delay from one row to the next, not of the whole frame")
    choices = Choices(
        station,
        tag,
        timescale and timescale_named(timescale),
        row_time_s,
        heights and heights_named(heights),
    )
    orbits = [] if orbit is None else as_catalog(orbit).inner.orbits
    jobs = _jobs(frames, origin, skip_bad)
    results = _without_copies(
        list(progress(_run(jobs, choices, processes), "Measuring", len(jobs)))
    )
    if all(own.skipped for own in results):
        rest = f". None of the {len(results)} frames can be used" * (len(results) > 1)
        raise InputError(results[0].skipped + rest, results[0].name)

    known_m = {k: xyz for k, xyz in positions_of(stations or {}).items() if np.isfinite(xyz[0])}
    names = {own.station for own in results}
    given_m = {name: known_m[known] for name in names if (known := find_name(name, known_m))}
    ends, observations = assemble(results, given_m, orbits)
    table = QTable(
        rows=[(own.name, sum(map(len, own.streaks)), own.skipped) for own in results],
        names=("file", "streaks", "skipped"),
    )
    _warn(results, ends)
    assumed = _assumptions(results, choices, given_m.keys())
    if any(job.streaks for job in jobs):
        assumed["pixels"] = f"counted from {origin} in the table"
    return Measurement(observations, table, assumed, ends, tuple(job.source for job in jobs))


def _jobs(frames: Any, origin: int, skip_bad: bool) -> list[Job]:
    single = sources.is_path(frames) or given_ends.is_table(frames) or hasattr(frames, "data")
    listed = [frames] if single or isinstance(frames, HDUList) else frames
    if not isinstance(listed, Iterable):
        raise InputError(f"frames must be paths, HDUs or CCDData, not {type(frames).__name__}")
    jobs = []
    for place, source in enumerate(listed):
        if given_ends.is_table(source):
            jobs += given_ends.jobs_in(source, origin, skip_bad)
        else:
            jobs.append(Job(source, sources.name_of(source, place)))
    if not jobs:
        raise InputError("there are no frames")
    return jobs


def _run(jobs: list[Job], choices: Choices, processes: int | None) -> Iterator[FrameResult]:
    work = partial(measure_frame, choices=choices)
    # Frames that are in memory already would have to be copied to each process.
    if not all(sources.is_path(job.source) for job in jobs):
        processes = 1
    elif processes is None:
        size = sum(path.stat().st_size for job in jobs if (path := Path(job.source)).is_file())
        worthwhile = size > _WORTH_PROCESSES_BYTES or len(jobs) > _WORTH_PROCESSES_FRAMES
        processes = min(os.cpu_count() or 1, _MOST_PROCESSES) if worthwhile else 1
    if min(processes, len(jobs)) == 1:
        yield from map(work, jobs)
        return
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    pool = ProcessPoolExecutor(min(processes, len(jobs)), get_context("spawn"))
    try:
        yield from pool.map(work, jobs)
    finally:
        pool.shutdown(cancel_futures=True)


def _without_copies(results: list[FrameResult]) -> list[FrameResult]:
    """A solver often saves its own copy of a frame, which must not count twice."""
    first: dict[tuple[str, float], int] = {}
    for k, own in enumerate(results):
        if (
            own.exposure
            and (earlier := first.setdefault((own.station, own.exposure.start_s), k)) < k
        ):
            results[k] = FrameResult(own.name, f"it has the same time as {results[earlier].name}")
    return results


def _warn(results: Sequence[FrameResult], ends: QTable) -> None:
    files: dict[str, list[str]] = {}
    for own in results:
        for said in (*own.doubts, *[f"skipped, because {own.skipped}"] * bool(own.skipped)):
            files.setdefault(said, []).append(own.name)
    for said, names in files.items():
        warn(f"{first_few(names, 3)}: {said}")
    if all(own.exposure.whole_second for own in results if own.exposure):
        warn(
            "the times are in whole seconds. If they were rounded, each is up to a second wrong, "
            "which is 7 km of a low satellite's path: let the camera record milliseconds"
        )
    if (unordered := ends["status"] == UNORDERED).any():
        warn(
            f"{first_few(list(dict.fromkeys(ends['file'][unordered])), 3)}: nothing tells which "
            "end of a streak came first, so it gives no observation. Add the frames before and "
            "after it, or give --orbit"
        )


def _assumptions(
    results: Sequence[FrameResult], choices: Choices, given: Iterable[str]
) -> dict[str, str]:
    def distinct(values: Iterable[str]) -> str:
        return "; ".join(dict.fromkeys(values))

    exposures = [own.exposure for own in results if own.exposure]
    places = {own.station: "no position" for own in results if own.station}
    places |= {own.station: f"placed by {own.site.keywords}" for own in results if own.site}
    places |= dict.fromkeys(given, "placed by the stations file")
    said = {
        "frame": "icrs, by the plate solutions",
        "timescale": distinct(own.timescale for own in exposures),
        "times": distinct(own.keywords for own in exposures),
        "station": distinct(f"{name}, {place}" for name, place in places.items()),
        "shutter": "all rows at once",
    }
    if choices.row_time_s:
        orders = distinct(own.row_order or "as stored" for own in results if own.exposure)
        said["shutter"] = f"rolling, {choices.row_time_s * 1e6:g} microseconds a row, rows {orders}"
    return said
