"""All that one frame gives: its streaks' ends on the sky, its times and its station."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from echotetra.imaging import sources
from echotetra.imaging.headers.cards import present
from echotetra.imaging.headers.clock import Exposure, exposure_of
from echotetra.imaging.headers.plate import icrs_rays, plate_warnings
from echotetra.imaging.headers.shutter import Shutter, shutter_of
from echotetra.imaging.headers.site import Site, name_of, site_of
from echotetra.imaging.mount import View, view_of
from echotetra.imaging.streaks.find import Findings, Streak, examine
from echotetra.support.arrays import Columns, Floats, Ints
from echotetra.support.errors import EchotetraError, InputError
from echotetra.support.vectors import angle_between

# No header says how good a plate solution is. A good one has this error, in pixels.
PLATE_ERROR_PX = 0.1


class Choices(NamedTuple):
    station: str | None
    tag: str | None
    timescale: str | None
    row_time_s: float | None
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

    @property
    def middle_s(self) -> Floats:
        return self.opened_s.mean(axis=0) + self.length_s / 2


@dataclass(frozen=True)
class FrameResult:
    name: str
    skipped: str = ""
    station: str = ""
    site: Site | None = None
    exposure: Exposure | None = None
    streaks: list[SkyStreaks] = field(default_factory=list)
    warnings: tuple[str, ...] = ()
    shutter: Shutter | None = None
    view: View | None = None


def measure_frame(job: Job, choices: Choices) -> FrameResult:
    """Whatever goes wrong costs this frame alone, and the result says why."""
    try:
        return _measured(job, choices)
    except EchotetraError as error:
        return FrameResult(job.name, getattr(error, "cause", str(error)))
    except MemoryError:
        return FrameResult(job.name, "there was not enough memory: try it with --processes 1")
    except (ArithmeticError, LookupError, ValueError) as error:
        return FrameResult(job.name, f"a fault in echotetra stopped its measurement ({error!r})")


def _measured(job: Job, choices: Choices) -> FrameResult:
    frames = sources.frames_in(job.source)
    if job.streaks is not None and len(frames) > 1:
        raise InputError("it has several images, and the table cannot say which its pixels are on")
    header, streaks, warnings = frames[0].header, [], list[str]()
    for k, frame in enumerate(frames):
        exposure = exposure_of(frame.header, choices.tag, choices.timescale)
        shutter = shutter_of(frame.header, choices.row_time_s)
        if job.streaks is None:
            findings = examine(frame.image, bool(present(frame.header, "BAYERPAT")))
        else:
            findings = Findings(job.streaks, None)
        view = view_of(frame.header, frame.plate, frame.image.shape, exposure, findings.stars)
        warnings += [*exposure.warnings, *plate_warnings(frame.plate, frame.header)]
        if findings.streaks:
            streaks.append(_on_the_sky(findings.streaks, frame, k, exposure, shutter))
    try:
        site = site_of(header, choices.heights)
    except InputError as error:
        site = None
        warnings.append(f"{error.cause}, so the header's position is not used")
    folder = Path(job.source).resolve().parent.name if sources.is_path(job.source) else ""
    station = choices.station or name_of(header) or folder or "camera"
    distinct = tuple(dict.fromkeys(warnings))
    return FrameResult(job.name, "", station, site, exposure, streaks, distinct, shutter, view)


def _on_the_sky(
    streaks: list[Streak], frame: sources.Frame, image: int, exposure: Exposure, shutter: Shutter
) -> SkyStreaks:
    x, y, along_px, across_px = np.array([[end[:4] for end in streak.ends] for streak in streaks]).T
    rows, columns = frame.image.shape
    fault = np.array([[end.fault for end in streak.ends] for streak in streaks], dtype=object).T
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
    return SkyStreaks(
        xy,
        ray[:, 0],
        np.hypot(along_px, PLATE_ERROR_PX) * angle_between(ray[:, 0], ray[:, 1]),
        np.hypot(across_px, PLATE_ERROR_PX) * angle_between(ray[:, 0], ray[:, 2]),
        exposure.start_s + shutter.delay_s(y, rows),
        fault,
        np.full(len(streaks), exposure.length_s),
        np.array([streak.in_order for streak in streaks]),
        np.array([streak.satellite for streak in streaks], dtype=object),
        np.full(len(streaks), image),
    )
