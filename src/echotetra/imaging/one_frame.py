"""All that one frame gives: its streaks' ends on the sky, its times and its station."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from echotetra.imaging import sources
from echotetra.imaging.headers.cards import present, text_of
from echotetra.imaging.headers.clock import Exposure, exposure_of
from echotetra.imaging.headers.plate import icrs_rays
from echotetra.imaging.headers.site import Site, name_of, site_of
from echotetra.imaging.streaks.find import Streak, find_streaks
from echotetra.support.arrays import Columns, Floats, Ints, angle_between
from echotetra.support.errors import EchotetraError, InputError

# No header says how good a plate solution is. A good one has this error, in pixels.
PLATE_ERROR_PX = 0.1


class Choices(NamedTuple):
    station: str | None
    tag: str | None
    timescale: str | None
    row_time_s: float
    heights: str | None


class Job(NamedTuple):
    source: Any
    name: str
    streaks: list[Streak] | None = None  # if they were measured elsewhere


@dataclass(frozen=True, eq=False)
class SkyStreaks(Columns):
    """Streaks on the last axis, and their two ends on the axis before it."""

    xy: Floats  # (2, 2, n)
    ray: Floats  # (3, 2, n), in the ICRS
    along_rad: Floats
    across_rad: Floats
    opened_s: Floats  # when the shutter opened on each end's row
    fault: Any  # why an end is no observation, or empty
    length_s: Floats
    in_order: Any
    satellite: Any
    image: Ints  # which of the file's images it is on


@dataclass(frozen=True)
class FrameResult:
    name: str
    skipped: str = ""
    station: str = ""
    site: Site | None = None
    exposure: Exposure | None = None
    streaks: list[SkyStreaks] = field(default_factory=list)
    doubts: tuple[str, ...] = ()
    row_order: str = ""


def measure_frame(job: Job, choices: Choices) -> FrameResult:
    try:
        return _measured(job, choices)
    except EchotetraError as error:
        return FrameResult(job.name, getattr(error, "cause", str(error)))


def _measured(job: Job, choices: Choices) -> FrameResult:
    frames = sources.frames_in(job.source)
    if job.streaks is not None and len(frames) > 1:
        raise InputError("it has several images, and the table cannot say which its pixels are on")
    header, streaks, doubts = frames[0].header, [], []
    for k, frame in enumerate(frames):
        exposure = exposure_of(frame.header, choices.tag, choices.timescale)
        found = job.streaks
        if found is None:
            found = find_streaks(frame.image, bool(present(frame.header, "BAYERPAT")))
        if found:
            streaks.append(_on_the_sky(found, frame, k, exposure, choices.row_time_s))
    try:
        site = site_of(header, choices.heights)
    except InputError as error:
        site, doubts = None, [f"{error.cause}, so the header's position is not used"]
    folder = Path(job.source).resolve().parent.name if sources.is_path(job.source) else ""
    station = choices.station or name_of(header) or folder or "camera"
    doubts += [exposure.doubt] * bool(exposure.doubt)
    order = text_of(header, "ROWORDER")
    return FrameResult(job.name, "", station, site, exposure, streaks, tuple(doubts), order)


def _on_the_sky(
    streaks: list[Streak], frame: sources.Frame, image: int, exposure: Exposure, row_time_s: float
) -> SkyStreaks:
    x, y, along_px, across_px = np.array([[end[:4] for end in own.ends] for own in streaks]).T
    rows, columns = frame.image.shape
    fault = np.array([[end.fault for end in own.ends] for own in streaks], dtype=object).T
    outside = (fault == "") & ~(
        (np.abs(2 * x + 1 - columns) <= columns) & (np.abs(2 * y + 1 - rows) <= rows)
    )
    if outside.any():
        raise InputError(f"the end at ({x[outside][0]:g}, {y[outside][0]:g}) is not on the image")

    xy = np.array([x, y])
    step = np.diff(xy, axis=1)
    step = np.where(np.any(step, axis=0), step, 1.0)
    step /= np.hypot(*step)
    places = np.stack([xy, xy + step, xy + np.array([step[1], -step[0]])], axis=1)
    ray = icrs_rays(frame.plate, places.reshape(2, -1)).reshape(3, *places.shape[1:])
    if not np.isfinite(ray).all():
        raise InputError("its plate solution does not reach the streak")
    # BOTTOM-UP means that the row which was read first is stored last.
    flipped = text_of(frame.header, "ROWORDER").upper() == "BOTTOM-UP"
    return SkyStreaks(
        xy,
        ray[:, 0],
        np.hypot(along_px, PLATE_ERROR_PX) * angle_between(ray[:, 0], ray[:, 1]),
        np.hypot(across_px, PLATE_ERROR_PX) * angle_between(ray[:, 0], ray[:, 2]),
        exposure.start_s + row_time_s * (rows - 1 - y if flipped else y),
        fault,
        np.full(len(streaks), exposure.length_s),
        np.array([own.in_order for own in streaks]),
        np.array([own.satellite for own in streaks], dtype=object),
        np.full(len(streaks), image),
    )
