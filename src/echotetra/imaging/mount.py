"""Whether a camera followed the stars or stood still, and what the sky's turn then does.

On a fixed mount the stars trail, and their centres give the plate solution for mid-exposure. A
pixel keeps its azimuth and altitude, so at a time t from the middle it looks ω t further east,
where ω is the Earth's rotation of 15.041″ a second about the pole of date.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from astropy.io.fits import Header
from astropy.wcs import WCS

from echotetra.earth.constants import EARTH_SPIN
from echotetra.earth.orientation import orientation_at
from echotetra.imaging.headers.cards import present, text_of
from echotetra.imaging.headers.clock import Exposure
from echotetra.imaging.headers.plate import icrs_rays
from echotetra.imaging.streaks.stars import StarShape
from echotetra.support.arrays import Floats
from echotetra.support.errors import InputError
from echotetra.support.vectors import angle_between, cross, norm

TRACKING, FIXED = MOUNTS = ("tracking", "fixed")

_KEYWORDS = ("TRACKED", "TRACKING")
_MEANINGS = dict.fromkeys(("0", "false", "f", "off", "no"), FIXED)
_MEANINGS |= dict.fromkeys(("1", "true", "t", "on", "yes"), TRACKING)
# A shorter trail, in units of the blur, is lost in the shape that the optics give a star.
_VISIBLE_TRAIL = 4.0
# How well two plate solutions of one view agree. A telescope that is pointed anew at a
# geostationary satellite also keeps its azimuth and altitude, but not so well.
_SAME_VIEW_PX = 3.0
_PLAINLY_BETTER = 3.0

_FOLLOWED = (
    "the stars are trailed, so the mount followed the satellite or slipped. Let it follow the "
    "stars, or stop it. For frames like this one, measure the satellite's position with another "
    "program, and give echotetra fit a table of time, ra and dec"
)


class Mount(NamedTuple):
    kind: str  # one of MOUNTS
    evidence: str  # in words

    def __str__(self) -> str:
        return f"{self.kind}, {self.evidence}"


_UNKNOWN = Mount(TRACKING, "for want of any sign (on a tripod, give --mount fixed)")


class View(NamedTuple):
    """Where a frame looked, and what it shows of its mount by itself."""

    middle_s: float
    rays: Floats  # (3, 5) in the ICRS: the centre, and half way to each corner
    pixel_rad: float
    mount: Mount | None


def view_of(
    header: Header,
    plate: WCS,
    shape: tuple[int, ...],
    exposure: Exposure,
    stars: StarShape | None,
) -> View:
    """It refuses a frame whose stars are trailed in a way that neither kind of mount explains."""
    start_s, length_s, size = exposure.start_s, exposure.length_s, np.array(shape[::-1])[:, None]
    places = size * np.array([[2, 1, 1, 3, 3], [2, 1, 3, 1, 3]]) / 4
    rays = icrs_rays(plate, np.hstack([places, places[:, :1] + np.eye(2)]))
    per_pixel = rays[:, 5:] - rays[:, :1]
    # The pole of J2000 is near enough to that of date to tell a trail by.
    turn = EARTH_SPIN * length_s * cross(np.array([0.0, 0.0, 1.0]), rays[:, 0])
    if not np.isfinite(rays).all():
        raise InputError("its plate solution does not reach over the image")
    by_stars = _by_stars(stars, np.linalg.pinv(per_pixel) @ turn)
    pixel_rad = float(norm(per_pixel).mean())
    return View(start_s + length_s / 2, rays[:, :5], pixel_rad, _by_keyword(header) or by_stars)


def _by_keyword(header: Header) -> Mount | None:
    for keyword in present(header, *_KEYWORDS):
        if kind := _MEANINGS.get(text_of(header, keyword).lower()):
            return Mount(kind, f"by {keyword}")
    return None


def _by_stars(stars: StarShape | None, turn_px: Floats) -> Mount | None:
    """``turn_px`` is the trail that a fixed mount would give."""
    if stars is None:
        return None
    expected_px = np.hypot(*turn_px)
    # A trail has no sense of direction.
    misfit_px = min(np.hypot(*(stars.trail_px + sign * turn_px)) for sign in (1, -1))
    if expected_px > _VISIBLE_TRAIL * stars.blur_px:
        if misfit_px < expected_px / _PLAINLY_BETTER:
            return Mount(FIXED, "by the stars' trails")
        if np.hypot(*stars.trail_px) < expected_px / _PLAINLY_BETTER:
            return Mount(TRACKING, "by the round stars")
    if stars.look_like_streaks and misfit_px > expected_px / 2:
        raise InputError(_FOLLOWED)
    return None


def mounts_of(views: Sequence[View]) -> list[Mount]:
    """For each frame of one camera: what it shows itself, or else what the frames beside it do."""
    order = np.argsort([view.middle_s for view in views])
    middle_s = np.array([views[k].middle_s for k in order])
    sky = np.stack([views[k].rays for k in order], axis=-1)
    ground = orientation_at(middle_s).gcrs_to_itrs(sky)
    mounts = [view.mount or _UNKNOWN for view in views]
    for here, k in enumerate(order):
        if views[k].mount:
            continue
        # Compare with frames between which the sky has plainly turned, or else with the furthest.
        tolerance_rad = _SAME_VIEW_PX * views[k].pixel_rad
        apart_s = _PLAINLY_BETTER * tolerance_rad / EARTH_SPIN * np.array([-1, 1])
        others = np.searchsorted(middle_s, middle_s[here] + apart_s) - [1, 0]
        others = np.r_[others, here - 1, here + 1].clip(0, len(order) - 1)
        on_sky, on_ground = (
            angle_between(rays[..., [here]], rays[..., others]).mean(axis=0)
            for rays in (sky, ground)
        )
        if np.any(on_ground < np.minimum(on_sky / _PLAINLY_BETTER, tolerance_rad)):
            mounts[k] = Mount(FIXED, "by the plate solutions")
        elif np.any(on_sky < on_ground / _PLAINLY_BETTER):
            mounts[k] = Mount(TRACKING, "by the plate solutions")
        elif np.all(on_ground[others != here] > tolerance_rad) and len(views) > 1:
            mounts[k] = Mount(TRACKING, "since the camera moves between frames")
    return mounts


def with_the_skys_turn(ray: Floats, middle_s: Floats, from_middle_s: Floats) -> Floats:
    """The ICRS directions in which a fixed camera's pixels look, so long after mid-exposure."""
    ground = orientation_at(middle_s).gcrs_to_itrs(ray)
    return orientation_at(middle_s + from_middle_s).itrs_to_gcrs(ground)
