"""Warnings that a result may be further off than its errors say."""

import numpy as np

from echotetra.earth.ellipsoid import local_axes
from echotetra.frames import means
from echotetra.reduction.campaign import Campaign
from echotetra.reduction.rays import on_sky
from echotetra.support.arrays import Floats, norm
from echotetra.support.checks import ARCSEC
from echotetra.support.errors import GeometryWarning, ReductionWarning, warn

_SUSPICIOUS_SIGMA0 = 3
TYPICAL_RANGE_M = 1.5e6


def warn_of_tilted_horizons(campaign: Campaign, solved_m: Floats) -> None:
    """Azimuths and altitudes are only as good as the vertical at the position that was given."""
    points = campaign.points
    for station in np.unique(points.station[means(points.rays.frame, "observed")]):
        given_up, solved_up = (local_axes(m[:, station])[2] for m in (campaign.given_m, solved_m))
        if (tilt := float(norm(given_up - solved_up)) / ARCSEC) > 0.5:
            warn(
                f"the horizon of {campaign.stations[station]} was taken from its given position, "
                f"and is tilted by {tilt:.1f} arcsec from that of the result, which the stated "
                "errors leave out. That is harmless if software computed the angles from the stars "
                "for the given position. Otherwise check the pressure, and run again from the new "
                "position until this warning goes",
                ReductionWarning,
            )


def warn_of_misfit(sigma0: float, subject: str, remedy: str) -> None:
    """Enlarged errors cover noise that was understated, but not a mistake that biases."""
    if sigma0 > _SUSPICIOUS_SIGMA0:
        warn(
            f"the residuals of {subject} are {sigma0:.1f} times their stated errors. If the "
            "data are that noisy, state their errors. If a clock or a frame is wrong, the result "
            f"is further off than its errors say: {remedy}",
            GeometryWarning,
        )


def warn_of_no_range() -> None:
    warn(
        f"with no scale and under two station positions, the corrections take the satellite to be "
        f"{TYPICAL_RANGE_M / 1e3:.0f} km away, which can cost an arcsecond: give two stations' "
        "rough positions",
        ReductionWarning,
    )


def warn_of_no_origin(campaign: Campaign) -> None:
    if campaign.settings.rigorous and on_sky(campaign.points.rays.frame).any():
        warn(
            "with no station position and no orbit, diurnal aberration and refraction are left "
            "out, which is worth metres: give one station's position, good to some kilometres",
            ReductionWarning,
        )
