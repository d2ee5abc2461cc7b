"""What `measure_frames` says of its frames: their table, its warnings and its assumptions."""

from collections.abc import Iterable, Sequence

import astropy.units as u
import numpy as np
from astropy.table import QTable

from echotetra.imaging.headers.clock import ClockErrors
from echotetra.imaging.measurement import NO_LOCK, UNORDERED
from echotetra.imaging.one_frame import FrameResult
from echotetra.imaging.placing import Placed
from echotetra.support.checks import ARCSEC
from echotetra.support.errors import warn
from echotetra.support.names import first_few
from echotetra.support.vectors import angle_between, to_spherical
from echotetra.support.wording import worded

_ABOUT_UNUSED_ENDS = {
    UNORDERED: "nothing tells which end of a streak came first, so it gives no observation. Add "
    "the frames before and after it, or give --orbit",
    NO_LOCK: "its streak is left out, because the GPS timed the rest of that track",
}


def frames_table(results: Sequence[FrameResult], placed: Sequence[Placed], ends: QTable) -> QTable:
    """A mosaic's centre and residual are those of its first image."""
    count = len(results)
    stars, rms_rad, centre = (
        np.zeros(count, int),
        np.full(count, np.nan),
        np.full((count, 2), np.nan),
    )
    for one in reversed(placed):
        centre[one.frame] = to_spherical(one.grid_rays[:, one.grid_rays.shape[1] // 2])
        if one.calibration:
            fitted = one.calibration.fitted
            stars[one.frame] += len(fitted.z)
            rms_rad[one.frame] = fitted.rms_px * fitted.plate.pixel_rad
    first_marks = np.unique(ends["streak"], return_index=True)[1]
    columns = {
        "file": [result.name for result in results],
        "streaks": np.bincount(ends["frame"][first_marks], minlength=count),
        "skipped": [worded(result.skipped) for result in results],
        "stars": stars,
        "star_rms": rms_rad / ARCSEC * u.arcsec,
        "centre": np.degrees(centre) * u.deg,
    }
    return QTable(columns)


def give_warnings(results: Sequence[FrameResult], ends: QTable, rounding: set[str]) -> None:
    files: dict[str, list[str]] = {}
    for result in results:
        for said in [f"skipped, because {result.skipped}"] if result.skipped else result.warnings:
            files.setdefault(said, []).append(result.name)
    for status, said in _ABOUT_UNUSED_ENDS.items():
        if (unused := ends["status"] == status).any():
            files[said] = list(ends["file"][unused])
    for said, names in files.items():
        warn(f"{first_few(list(dict.fromkeys(names)), 3)}: {said}")
    if rounding:
        warn(
            f"{first_few(sorted(rounding))}: the times are in whole seconds. If they were rounded, "
            "each is up to a second wrong, which is 7 km of a low satellite's path: let the camera "
            "record milliseconds. If the exposures do start on the second, give --clock-sigma"
        )


def assumptions(
    results: Sequence[FrameResult],
    placed: Sequence[Placed],
    clocks: Sequence[ClockErrors],
    given: Iterable[str],
    on_stars: bool,
) -> dict[str, str]:
    def distinct(values: Iterable[object]) -> str:
        return "; ".join(dict.fromkeys(str(value) for value in values if value)) or "none"

    exposures = [one.image.exposure for one in placed]
    places = {result.station: "no position" for result in results if result.station}
    places |= {each.station: f"placed by {each.site.keywords}" for each in results if each.site}
    places |= dict.fromkeys(given, "placed by the stations file")
    return {
        "frame": "icrs, by the stars",
        "plate": _about_plates(placed) if on_stars else "the headers' solutions, as they are",
        "timescale": distinct(each.timescale for each in exposures if each),
        "times": distinct(each.keywords for each in exposures if each),
        "clock": distinct(
            f"{each.clock}, taken as good to {max(errors) * 1e3:g} ms"
            for each, errors in zip(exposures, clocks, strict=True)
            if each
        ),
        "station": distinct(f"{name}, {place}" for name, place in places.items()),
        "shutter": distinct(str(one.image.shutter) for one in placed),
        # One piece of evidence will do for each kind.
        "mount": distinct(
            {one.mount.kind: one.mount for one in placed[::-1] if one.mount}.values()
        ),
    }


def _about_plates(placed: Sequence[Placed]) -> str:
    fits = [one.calibration.fitted for one in placed if one.calibration]
    said = []
    if patterns := {fit.pattern_px: fit.pattern_px * fit.plate.pixel_rad for fit in fits}:
        lenses = "one lens" if len(patterns) == 1 else f"{len(patterns)} lenses"
        worst_rad = max(patterns.values())
        said.append(f"{lenses} fitted to the stars, to {worst_rad / ARCSEC:.2f} arcsec")
    if misses_rad := [
        np.sqrt(np.mean(angle_between(one.grid_rays, one.image.field.grids[0]) ** 2))
        for one in placed
        if one.calibration and one.image.field.grids
    ]:
        said.append(f"the headers' solutions were {np.median(misses_rad) / ARCSEC:.1f} arcsec off")
    if unchecked := len(placed) - len(fits):
        said.append(
            f"{unchecked} of {len(placed)} by the header's solution, unchecked, for want of "
            "catalogue stars in the field (--stars takes a deeper catalogue)"
        )
    return worded("; ".join(said))
