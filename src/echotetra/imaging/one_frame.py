"""All that one file gives by itself: its times, its station, its stars and what moves."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from echotetra.imaging.calibration.camera import StarField
from echotetra.imaging.calibration.plate import grid_of
from echotetra.imaging.files import sources
from echotetra.imaging.headers.cards import present
from echotetra.imaging.headers.clock import Exposure, NoTimeError, exposure_of
from echotetra.imaging.headers.plate import field_rad_of, icrs_rays
from echotetra.imaging.headers.shutter import Shutter, shutter_of
from echotetra.imaging.headers.site import Site, name_of, site_of
from echotetra.imaging.streaks.background import flatten
from echotetra.imaging.streaks.find import Streak, streaks_of
from echotetra.imaging.streaks.stars import NO_STARS, Stars, StarShape, patches_of, stars_of
from echotetra.imaging.streaks.video import tracks_in
from echotetra.imaging.tracks.marks import Marks, marks_of
from echotetra.imaging.tracks.mount import Mount, mount_by_keyword
from echotetra.io.observations.exposures import PHASES
from echotetra.support.arrays import Floats
from echotetra.support.errors import EchotetraError, InputError


class Choices(NamedTuple):
    station: str | None
    tag: str | None
    timescale: str | None
    utc_offset_s: float | None
    row_time_s: float | None
    heights: str | None
    on_stars: bool  # whether to calibrate, or to take the header's solution as it is
    field_rad: float | None


class Job(NamedTuple):
    source: Any
    name: str
    streaks: list[Streak] | None = None  # if they were measured elsewhere


class Image(NamedTuple):
    """One image of the sky, without its pixels. A mosaic's file has several."""

    field: StarField
    star_shape: StarShape | None
    exposure: Exposure | None  # a frame with no time can still show the lens
    shutter: Shutter
    mount: Mount | None  # by the header
    marks: Marks
    rays_by_header: Floats | None  # of the marks' probes
    about_header: str  # what is doubtful of its solution, or why it has none


@dataclass(frozen=True)
class FrameResult:
    name: str
    skipped: str = ""
    station: str = ""
    site: Site | None = None
    images: list[Image] = field(default_factory=list)
    warnings: tuple[str, ...] = ()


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
    images = [_image(frame, job.streaks, choices) for frame in frames]
    warnings = [said for image in images if image.exposure for said in image.exposure.warnings]
    try:
        site = site_of(frames[0].header, choices.heights)
    except InputError as error:
        site = None
        warnings.append(f"{error.cause}, so the header's position is not used")
    folder = Path(job.source).resolve().parent.name if sources.is_path(job.source) else ""
    station = choices.station or name_of(frames[0].header) or folder or "camera"
    return FrameResult(job.name, "", station, site, images, tuple(dict.fromkeys(warnings)))


def _image(frame: sources.Frame, given: list[Streak] | None, choices: Choices) -> Image:
    header, shape = frame.header, frame.image.shape
    stars, star_shape, streaks = _light_of(frame, given, choices.on_stars)
    try:
        exposure = _exposure(frame, choices)
    except NoTimeError:
        if streaks or not choices.on_stars:
            raise
        exposure = None
    marks, rays = marks_of(streaks, shape), None
    grids = [icrs_rays(plate, grid_of(shape)) for plate in frame.plates]
    if frame.plates:
        rays = icrs_rays(frame.plates[0], marks.probes)
    field_rad = choices.field_rad or field_rad_of(header, shape)
    return Image(
        StarField(shape, stars, exposure.middle_s if exposure else np.nan, grids, field_rad),
        star_shape,
        exposure,
        shutter_of(header, choices.row_time_s),
        mount_by_keyword(header),
        marks,
        rays,
        frame.about_plates,
    )


def _exposure(frame: sources.Frame, choices: Choices) -> Exposure:
    if (stack := frame.stack) is None:
        return exposure_of(frame.header, choices.tag, choices.timescale, choices.utc_offset_s)
    # A stack's times are those of its frames of video, and the tag says which instant of each.
    whole, tag = exposure_of(frame.header, "start", choices.timescale), choices.tag or "middle"
    return whole._replace(
        start_s=whole.start_s + stack.after_s[0] - PHASES[tag] * stack.frame_s,
        keywords=f"the stack's time of each frame of video, as the {tag} of that frame",
        tag_phase=np.nan,
    )


def _light_of(
    frame: sources.Frame, given: list[Streak] | None, on_stars: bool
) -> tuple[Stars, StarShape | None, list[Streak]]:
    if given is not None and not on_stars:
        return NO_STARS, None, given
    flat = flatten(frame.image, bool(present(frame.header, "BAYERPAT")))
    patches = patches_of(flat.smooth)
    stars = stars_of(flat, patches) if on_stars else NO_STARS
    if given is not None:
        return stars, None, given
    streaks = streaks_of(flat, patches) if frame.stack is None else tracks_in(frame.stack)
    return stars, patches.stars, streaks
