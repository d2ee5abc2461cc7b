"""Whether a camera followed the stars or stood still, and what the sky's turn then does.

On a fixed mount the stars trail, and their centres give the plate solution for mid-exposure. A
pixel keeps its azimuth and altitude, so at a time t from the middle it looks ω t further east,
where ω is the Earth's rotation of 15.041″ a second about the pole of date.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from astropy.io.fits import Header

from echotetra.earth.constants import EARTH_SPIN
from echotetra.earth.orientation import orientation_at
from echotetra.imaging.calibration.plate import grid_of
from echotetra.imaging.headers.cards import present, text_of
from echotetra.imaging.streaks.stars import StarShape
from echotetra.support.arrays import Floats
from echotetra.support.errors import InputError
from echotetra.support.vectors import angle_between, cross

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
    rays: Floats  # in the ICRS, on the grid of its shape
    shape: tuple[int, ...]
    mount: Mount | None


def _per_pixel(rays: Floats, shape: tuple[int, ...]) -> Floats:
    """How a ray changes with x and with y, on average over the grid, of shape (3, 2)."""
    xy = grid_of(shape)
    return np.linalg.lstsq((xy - xy.mean(axis=1, keepdims=True)).T, rays.T)[0].T


def mount_by_keyword(header: Header) -> Mount | None:
    for keyword in present(header, *_KEYWORDS):
        if kind := _MEANINGS.get(text_of(header, keyword).lower()):
            return Mount(kind, f"by {keyword}")
    return None


def mount_by_stars(
    stars: StarShape, rays: Floats, shape: tuple[int, ...], length_s: float
) -> Mount | None:
    """It refuses a frame whose stars are trailed in a way that neither kind of mount explains."""
    # The pole of J2000 is near enough to that of date to tell a trail by.
    turn = EARTH_SPIN * length_s * cross(np.array([0.0, 0.0, 1.0]), rays.mean(axis=1))
    turn_px = np.linalg.pinv(_per_pixel(rays, shape)) @ turn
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
        tolerance_rad = _SAME_VIEW_PX * np.linalg.norm(_per_pixel(views[k].rays, views[k].shape), 2)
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
