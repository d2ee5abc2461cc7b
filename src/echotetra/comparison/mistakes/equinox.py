"""Places of date that were taken for J2000, or the reverse, as two cameras show it with no orbit.

Precession turns the sky by a third of a degree in 25 years. Seen from the turning Earth, the axis
of that turn circles once a day, so passes at different hours disagree on the baseline. The test
compares the misfit of the coplanarity condition on the two equinoxes, with a baseline fitted anew.
"""

import numpy as np

from echotetra.comparison.mistakes.cameras import Camera
from echotetra.comparison.mistakes.causes import OTHER_EQUINOX
from echotetra.comparison.mistakes.coplanarity import misfit_rad, track_pairs
from echotetra.earth.orientation import Orientation, orientation_at
from echotetra.frames import FRAME_CODES
from echotetra.reduction.campaign import Campaign
from echotetra.support.arrays import Floats
from echotetra.support.checks import ARCSEC
from echotetra.support.vectors import turn_about_z

# The corrections that this test leaves out stay under this.
_LEAST_MISFIT_RAD = 10 * ARCSEC
_EXPLAINED_SHARE = 0.2
# One pass fits a baseline on any equinox, and two can do so by chance.
_FEWEST_PASSES = 3


def other_equinox(campaign: Campaign, first: Camera, second: Camera) -> tuple[list[Camera], str]:
    """Those of two cameras that agree far better on the other equinox, and what to say of them."""
    if len(campaign.passes) < _FEWEST_PASSES:
        return [], ""
    points = campaign.points
    suspects_of = {
        meant: [c for c in (first, second) if np.all(points.rays.frame[c.points] == stated)]
        for meant, stated in (("tete", FRAME_CODES["icrs"]), ("icrs", FRAME_CODES["tete"]))
    }
    if not any(suspects_of.values()) or (pairs := track_pairs(first, second)) is None:
        return [], ""
    one_pass = (
        points.pass_index[first.points[first.first[pairs.track]]]
        == points.pass_index[second.points[second.first[pairs.other_track]]]
    )
    if one_pass.sum() < _FEWEST_PASSES:
        return [], ""
    rays = {
        first: pairs.ray[..., one_pass].reshape(3, -1),
        second: pairs.other_ray[..., one_pass].reshape(3, -1),
    }
    if (given_rad := misfit_rad(*rays.values())) < _LEAST_MISFIT_RAD:
        return [], ""
    orientation = orientation_at(pairs.tai_s[:, one_pass].ravel())
    least_rad, finding = _EXPLAINED_SHARE * given_rad, (list[Camera](), "")
    for meant, suspects in suspects_of.items():
        for cameras in [suspects, *([camera] for camera in suspects)]:
            mended = rays | {c: _as_frame(meant, rays[c], orientation) for c in cameras}
            if (mended_rad := misfit_rad(*mended.values())) < least_rad:
                least_rad, finding = mended_rad, (cameras, f"the directions {OTHER_EQUINOX[meant]}")
    return finding


def _as_frame(meant: str, ray: Floats, orientation: Orientation) -> Floats:
    """The Earth-fixed ray, had its two angles been read on the other equinox."""
    if meant == "tete":
        return orientation.tete_to_terrestrial(orientation.itrs_to_gcrs(ray))
    sidereal_rad = orientation.rotation_angle - orientation.equation_of_origins
    return orientation.gcrs_to_itrs(turn_about_z(ray, -sidereal_rad))
