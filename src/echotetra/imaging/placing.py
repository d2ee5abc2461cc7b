"""Placing each image on the sky, by its stars or else by its header, and judging its mount."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from echotetra.imaging.calibration.blind import BlindSolver
from echotetra.imaging.calibration.camera import Calibration, calibrate
from echotetra.imaging.calibration.catalogue import Catalogue
from echotetra.imaging.calibration.plate import grid_of
from echotetra.imaging.headers.clock import NO_TIME
from echotetra.imaging.headers.plate import NO_SOLUTION
from echotetra.imaging.one_frame import FrameResult, Image
from echotetra.imaging.tracks.mount import Mount, View, mount_by_stars, mounts_of
from echotetra.support.arrays import Floats
from echotetra.support.errors import InputError

_ONLY_THE_LENS = "it has no time and no streak, so it serves only to calibrate the lens"


class Placed(NamedTuple):
    frame: int  # among all the files
    number: int  # among the file's images
    image: Image
    calibration: Calibration | None  # None where the header's solution is taken
    grid_rays: Floats
    probe_rays: Floats
    mount: Mount | None


def place_images(
    results: list[FrameResult],
    station_m: dict[str, Floats],
    catalogue: Catalogue | None,
    mount: str | None,
) -> list[Placed]:
    """Frames that cannot be placed are marked as skipped in ``results``, and warnings are added."""
    cameras: dict[tuple[str, int, tuple[int, ...]], list[tuple[int, Image]]] = {}
    for frame, result in enumerate(results):
        for number, image in enumerate(result.images):
            key = result.station, number, image.field.shape
            cameras.setdefault(key, []).append((frame, image))
    placed, solver = [], BlindSolver()
    for (station, number, _), listed in cameras.items():
        listed.sort(key=lambda entry: np.nan_to_num(entry[1].field.middle_s))
        outcomes: Sequence[Calibration | str] = [""] * len(listed)
        if catalogue is not None:
            fields = [image.field for _, image in listed]
            outcomes = calibrate(fields, station_m[station], catalogue, solver)
        own = []
        for (frame, image), outcome in zip(listed, outcomes, strict=True):
            try:
                own.append(one := _placed(frame, number, image, outcome))
            except InputError as error:
                results[frame] = FrameResult(results[frame].name, error.cause)
            else:
                results[frame] = _with_warnings(results[frame], one)
        placed += _with_mounts(own, mount)
    return sorted((one for one in placed if results[one.frame].images), key=lambda one: one[:2])


def _placed(frame: int, number: int, image: Image, outcome: Calibration | str) -> Placed:
    if isinstance(outcome, Calibration):
        pixels = grid_of(image.field.shape), image.marks.probes
        calibration, (grid_rays, probe_rays) = outcome, map(outcome.rays, pixels)
    elif image.rays_by_header is None:
        raise InputError(image.about_header or outcome or NO_SOLUTION)
    elif outcome or not image.exposure:
        raise InputError(outcome or NO_TIME)
    else:
        calibration, grid_rays, probe_rays = None, image.field.grids[0], image.rays_by_header
    mount = image.mount
    if image.exposure and image.star_shape:
        shape, length_s = image.field.shape, image.exposure.length_s
        by_stars = mount_by_stars(image.star_shape, grid_rays, shape, length_s)
        mount = mount or by_stars
    return Placed(frame, number, image, calibration, grid_rays, probe_rays, mount)


def _with_warnings(result: FrameResult, one: Placed) -> FrameResult:
    said = "" if one.calibration else one.image.about_header
    said = said if one.image.exposure else _ONLY_THE_LENS
    return replace(result, warnings=(*result.warnings, said)) if said else result


def _with_mounts(placed: list[Placed], given: str | None) -> list[Placed]:
    if given:
        return [one._replace(mount=Mount(given, "as given")) for one in placed]
    timed = [one for one in placed if one.image.exposure]
    views = [
        View(one.image.field.middle_s, one.grid_rays, one.image.field.shape, one.mount)
        for one in timed
    ]
    mounts = zip(timed, mounts_of(views) if views else [], strict=True)
    untimed = [one for one in placed if not one.image.exposure]
    return [one._replace(mount=mount) for one, mount in mounts] + untimed
