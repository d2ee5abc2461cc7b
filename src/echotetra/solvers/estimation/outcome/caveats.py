"""Warnings that a result may be further off than its errors say."""

import numpy as np

from echotetra.earth.ellipsoid import local_axes
from echotetra.frames import means
from echotetra.reduction.campaign import Campaign
from echotetra.reduction.rays import on_sky
from echotetra.solvers.limits import TYPICAL_RANGE_M
from echotetra.support.arrays import Floats, Ints
from echotetra.support.checks import ARCSEC
from echotetra.support.errors import GeometryWarning, ReductionWarning, warn
from echotetra.support.statistics import SUSPICIOUS_SIGMA0
from echotetra.support.vectors import norm

_NOTABLE_LOSS, _FEW_DIRECTIONS = 0.1, 20
UNDETERMINED = (
    "the position is undetermined: the rays are too nearly parallel, as from stations that stand "
    "close together"
)


def warn_of_tilted_horizons(campaign: Campaign, solved_m: Floats) -> None:
    """Azimuths and altitudes are only as good as the vertical at the position that was given."""
    points = campaign.points
    for station in np.unique(points.station[means(points.rays.frame, "observed")]):
        given_up, solved_up = (local_axes(m[:, station])[2] for m in (campaign.given_m, solved_m))
        if (tilt := float(norm(given_up - solved_up)) / ARCSEC) > 0.5:
            warn(
                f"the horizon of {campaign.stations[station]} at its given position is tilted by "
                f"{tilt:.1f} arcsec from the result's. Azimuths and altitudes turn with the "
                "station's vertical, so its place is only as good as the given one and the mount: "
                "a tube that sags can put its height a kilometre off. Check the pressure too",
                ReductionWarning,
            )


def warn_of_misfit(sigma0: float, subject: str, remedy: str) -> None:
    """Enlarged errors cover noise that was understated, but not a mistake that biases."""
    if sigma0 > SUSPICIOUS_SIGMA0:
        warn(
            f"the residuals of {subject} are {sigma0:.1f} times their stated errors. If the "
            "data are that noisy, state their errors. If a clock or a frame is wrong, the result "
            f"is further off than its errors say: {remedy}",
            GeometryWarning,
        )


def warn_of_lost_data(counts: dict[str, int]) -> None:
    lost, used = counts["stray"] + counts["blunder"], counts["used"]
    if lost > max(_NOTABLE_LOSS * (lost + used), _FEW_DIRECTIONS):
        warn(
            f"{lost} of {lost + used} directions were left out as blunders, which is too many to "
            "be chance: check their names and times",
            GeometryWarning,
        )


def enter_wrong_tracks(campaign: Campaign, tracks: Ints) -> None:
    """Name the tracks, by their numbers, that the rest of a solution contradicts."""
    reason = "it misses the path that the other tracks give: check its times and name"
    first = campaign.points[np.searchsorted(campaign.points.track, tracks)]
    for station, pass_index in zip(first.station, first.pass_index, strict=True):
        campaign.left_out.add("track", campaign.track_name(station, pass_index), reason)


def enter_instants(campaign: Campaign, pass_index: Ints, reason: str) -> None:
    """Name the passes of instants that are left out, with how many each loses."""
    for each, count in zip(*np.unique(pass_index, return_counts=True), strict=True):
        instants = "1 instant" if count == 1 else f"{count} instants"
        campaign.left_out.add("event", f"{campaign.pass_name(each)} ({instants})", reason)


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
