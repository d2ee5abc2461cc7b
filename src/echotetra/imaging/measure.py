"""From frames to observations: read each, time it, calibrate it, and follow what moves."""

from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io.fits import HDUList

from echotetra.imaging import summary
from echotetra.imaging.calibration.catalogue import read_catalogue
from echotetra.imaging.files import given_ends, sources
from echotetra.imaging.headers.clock import ClockErrors, clock_errors
from echotetra.imaging.headers.shutter import LONGEST_ROW_TIME_S
from echotetra.imaging.measurement import Drawable, Measurement
from echotetra.imaging.one_frame import Choices, FrameResult, Job, measure_frame
from echotetra.imaging.placing import Placed, place_images
from echotetra.imaging.tracks.assembly import assemble
from echotetra.imaging.tracks.mount import MOUNTS
from echotetra.imaging.workers import process_count, run_jobs
from echotetra.io.heights import heights_named
from echotetra.io.observations.exposures import PHASES
from echotetra.io.tables.times import timescale_named
from echotetra.orbits.base import Orbit
from echotetra.orbits.catalog import OrbitCatalog
from echotetra.reduction.matching import Stations, as_catalog, find_name, positions_of
from echotetra.support.arrays import Floats
from echotetra.support.checks import broadcast, one_size_in, require_choice, value_in
from echotetra.support.errors import InputError
from echotetra.support.progress import progress
from echotetra.support.vectors import norm

_SAME_SITE_M = 1e3
_FURTHEST_ZONE_S = 14 * 3600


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
    mount: str | None = None,
    clock_sigma: u.Quantity | None = None,
    plate: str = "stars",
    stars: Any = None,
    field: u.Quantity | None = None,
    utc_offset: u.Quantity | None = None,
) -> Measurement:
    """Calibrate a camera on its frames' stars, and turn the satellites on them into observations.

    A streak's ends are the satellite at the start and the end of the exposure. Neighbouring frames
    tell which is which, and link the streaks into tracks; see :doc:`/measure`. A frame that cannot
    be used is skipped, with a warning.

    Parameters
    ----------
    frames : path, folder, HDU, `~astropy.nddata.CCDData`, table, or a list of them
        A file is FITS, a stack of stvid or RMS, a camera's raw file, JPEG or TIFF.
        A table, or a file of one, gives ends that were measured elsewhere: ``file``, ``x1``,
        ``y1``, ``x2`` and ``y2``.
    stations : dict of `~astropy.coordinates.EarthLocation`, optional
        Positions by name, in place of those in the headers.
    station : str, optional
        The camera's name. By default ``OBSERVAT`` or ``SITENAME``, or else the frames' folder.
    orbit : Orbit or OrbitCatalog, optional
        It tells which end came first where no neighbouring frame can.
    tag : {"start", "middle", "end"}, optional
        Which instant of the exposure ``DATE-OBS`` means. A GPS camera's stamps still outrank it.
    timescale : str, optional
        Of the headers' times. By default ``TIMESYS``, or else UTC.
    row_time : `~astropy.units.Quantity`, optional
        How much later a rolling shutter starts each row than the one before. By default the
        header's, if it has one.
    heights : {"ellipsoid", "sea-level"}, optional
        What the header's height is measured from, in place of its keyword's own convention.
    origin : {0, 1}, optional
        What a table of ends calls the centre of the first pixel. astropy has 0, and DS9 has 1.
    skip_bad : bool, optional
        Whether to leave out the rows of such a table that cannot be read.
    processes : int or None, optional
        How many frames to work on at once; None chooses by the cores, the memory and the work.
        With more than one, a script needs the usual ``if __name__ == "__main__":`` guard.
    mount : {"tracking", "fixed"}, optional
        Whether the camera followed the stars or stood still. By default the headers, the stars'
        shapes and the plate solutions tell.
    clock_sigma : `~astropy.units.Quantity`, optional
        The timing error that a track shares. By default 10 µs for a GPS camera. For any other
        clock it is at least 2 ms, and the solvers find how much more.
    plate : {"stars", "header"}, optional
        Whether to calibrate on the catalogue's stars, or to take each header's solution as it is.
    stars : path or table, optional
        A deeper catalogue than Gaia's stars to magnitude 10, with Gaia's columns: ``ra``, ``dec``,
        ``phot_g_mean_mag``, and if it has them ``pmra``, ``pmdec`` and ``ref_epoch``.
    field : `~astropy.units.Quantity`, optional
        About how wide the frames are. It saves some seconds where they have no plate solution.
    utc_offset : `~astropy.units.Quantity`, optional
        How far a photo camera's clock was ahead of UTC. By default the zone in its EXIF data.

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
    >>> measured = measure_frames(load_frames())
    >>> measured
    <Measurement: 6 directions from 3 streaks in 3 frames>
    >>> print(measured.observations.satellite[0])
    track Alder 1
    """
    if tag is not None:
        require_choice(tag, tuple(PHASES), "tag")
    if mount is not None:
        require_choice(mount, MOUNTS, "mount")
    require_choice(plate, ("stars", "header"), "plate")
    if stars is not None and plate == "header":
        raise InputError("a header's solution is taken without any stars: leave out one of the two")
    field_rad = None if field is None else one_size_in(field, u.rad, "field")
    utc_offset_s = _one_time_s(utc_offset, "utc_offset")
    if abs(utc_offset_s or 0) > _FURTHEST_ZONE_S:
        raise InputError("utc_offset is a time zone, so it is at most 14 hours")
    clock_sigma_s = None
    if clock_sigma is not None:
        clock_sigma_s = one_size_in(clock_sigma, u.s, "clock_sigma", zero=True)
    if origin not in (0, 1) or (processes is not None and processes < 1):
        raise InputError("origin must be 0 or 1, and processes at least 1")
    row_time_s = _one_time_s(row_time, "row_time")
    if abs(row_time_s or 0) > LONGEST_ROW_TIME_S:
        raise InputError("row_time is the delay from one row to the next, not of the whole frame")
    choices = Choices(
        station,
        tag,
        timescale and timescale_named(timescale),
        utc_offset_s,
        row_time_s,
        heights and heights_named(heights),
        plate == "stars",
        field_rad,
    )
    orbits = [] if orbit is None else as_catalog(orbit).inner.orbits
    jobs = _jobs(frames, origin, skip_bad)
    catalogue = read_catalogue(stars) if choices.on_stars else None
    running = run_jobs(
        partial(measure_frame, choices=choices), jobs, process_count(jobs, processes)
    )
    finished = dict(progress(running, "Measuring", len(jobs)))
    results = _without_copies([finished[k] for k in range(len(jobs))])

    known_m = {k: xyz for k, xyz in positions_of(stations or {}).items() if np.isfinite(xyz[0])}
    names = {result.station for result in results if result.images}
    given_m = {name: known_m[known] for name in names if (known := find_name(name, known_m))}
    places_m = {name: _site_m(results, name) for name in names - given_m.keys()} | given_m
    if not (placed := place_images(results, places_m, catalogue, mount)):
        rest = f". None of the {len(results)} frames can be used" if len(results) > 1 else ""
        raise InputError(results[0].skipped + rest, results[0].name)

    rounding = _stations_that_round(results, placed)
    clocks = [
        clock_errors(one.image.exposure, results[one.frame].station in rounding, clock_sigma_s)
        if one.image.exposure
        else ClockErrors()
        for one in placed
    ]
    ends, observations = assemble(results, placed, clocks, places_m, orbits)
    summary.give_warnings(results, ends, rounding)
    assumed = summary.assumptions(results, placed, clocks, given_m.keys(), choices.on_stars)
    if any(job.streaks for job in jobs):
        assumed["pixels"] = f"counted from {origin} in the table"
    fitted = {one.frame: one.calibration.fitted for one in placed[::-1] if one.calibration}
    drawable = Drawable(tuple(job.source for job in jobs), fitted)
    table = summary.frames_table(results, placed, ends)
    return Measurement(observations, table, assumed, ends, drawable)


def _one_time_s(time: u.Quantity | None, name: str) -> float | None:
    return None if time is None else float(broadcast(value_in(time, u.s, name), (), name))


def _jobs(frames: Any, origin: int, skip_bad: bool) -> list[Job]:
    single = sources.is_path(frames) or given_ends.is_table(frames) or hasattr(frames, "data")
    listed = [frames] if single or isinstance(frames, HDUList) else frames
    if not isinstance(listed, Iterable):
        raise InputError(f"frames must be paths, HDUs or CCDData, not {type(frames).__name__}")
    jobs = []
    for place, source in enumerate(listed):
        if sources.is_path(source) and (folder := Path(source).expanduser()).is_dir():
            jobs += [Job(path, str(path)) for path in sources.files_in(folder)]
        elif given_ends.is_table(source):
            jobs += given_ends.jobs_in(source, origin, skip_bad)
        else:
            jobs.append(Job(source, sources.name_of(source, place)))
    if not jobs:
        raise InputError("there are no frames")
    return jobs


def _without_copies(results: list[FrameResult]) -> list[FrameResult]:
    """A solver often saves a copy of a frame, which must not count twice."""
    first: dict[tuple[str, float], int] = {}

    def faults(k: int) -> tuple[bool, int]:
        """The copy that has a sound plate solution and no warning is the one to keep."""
        image = results[k].images[0]
        return not image.field.grids or bool(image.about_header), len(results[k].warnings)

    for k in sorted((k for k, result in enumerate(results) if result.images), key=faults):
        if exposure := (result := results[k]).images[0].exposure:
            kept = first.setdefault((result.station, exposure.start_s), k)
            if kept != k:
                cause = f"it has the same time as {results[kept].name}"
                results[k] = FrameResult(result.name, cause)
    return results


def _site_m(results: Sequence[FrameResult], station: str) -> Floats:
    placed = {
        each.name: each.site.xyz_m for each in results if each.site and each.station == station
    }
    if not placed:
        return np.full(3, np.nan)
    sites_m = np.transpose(list(placed.values()))
    if (apart_m := norm(sites_m - sites_m[:, :1])).max() > _SAME_SITE_M:
        first, far = next(iter(placed)), list(placed)[int(np.argmax(apart_m))]
        raise InputError(
            f"its header puts {station} {apart_m.max() / 1e3:.0f} km from where that of {first} "
            "does: measure each camera's frames by themselves, and name it with --station",
            far,
        )
    return np.median(sites_m, axis=1)


def _stations_that_round(results: Sequence[FrameResult], placed: Sequence[Placed]) -> set[str]:
    """Those whose every time is a whole second."""
    timed = [(results[one.frame].station, one.image.exposure) for one in placed]
    whole = {(name, exposure.whole_second) for name, exposure in timed if exposure}
    return {name for name, _ in whole if (name, False) not in whole}
