"""How far a camera's tracks are from the orbits, as given and with hours taken off.

This is a search over a list of time offsets. Each moves the satellite along its orbit and turns the
Earth under the stars, and is scored by the median angle between observed and computed rays.
"""

from collections.abc import Sequence

import numpy as np

from echotetra.comparison.mistakes.cameras import Camera
from echotetra.comparison.mistakes.causes import in_utc
from echotetra.comparison.positions import DOUBTFUL_MISFIT_DEG, trace_back
from echotetra.reduction.campaign import Campaign
from echotetra.support.arrays import Floats
from echotetra.support.vectors import angle_between

_SAMPLED_TRACKS, _SAMPLED_ROWS = 4, 3


def orbit_misfits_deg(campaign: Campaign, camera: Camera, offsets_h: Sequence[float]) -> Floats:
    """The median angle between rays and orbits, with each offset taken off the tags.

    It is NaN for a camera with no orbit, and infinite where the orbits do not reach. A station
    without a position is put where its rays fit best.
    """
    first, last = camera.first, camera.last
    known = np.flatnonzero(campaign.has_orbit(campaign.points.pass_index[camera.points[first]]))
    if not len(known):
        return np.full(len(offsets_h), np.nan)
    known = known[:: (len(known) - 1) // _SAMPLED_TRACKS + 1]
    rows = np.unique(np.linspace(first[known], last[known], _SAMPLED_ROWS).astype(int))
    tai_s = (camera.tai_s[rows] - 3600 * np.array(offsets_h)[:, None]).ravel()
    pass_index = np.tile(campaign.points.pass_index[camera.points[rows]], len(offsets_h))
    satellite_m = np.full((3, len(tai_s)), np.nan)
    for orbit, of_orbit in campaign.by_orbit(pass_index):
        if len(reached := of_orbit[orbit.inner.covers(tai_s[of_orbit])]):
            satellite_m[:, reached] = orbit.inner.xyz_m(tai_s[reached], tai_s[reached])

    misfits_deg = np.full(len(offsets_h), np.inf)
    for k, xyz_m in enumerate(np.split(satellite_m, len(offsets_h), axis=1)):
        if (is_reached := np.isfinite(xyz_m[0])).mean() >= 0.5:
            ray = camera.ray[:, rows]
            ray = np.where(camera.on_sky[rows], in_utc(ray, offsets_h[k]), ray)[:, is_reached]
            station_m, xyz_m = campaign.given_m[:, camera.station], xyz_m[:, is_reached]
            if np.isnan(station_m[0]):
                station_m = trace_back(xyz_m, ray)
            misfits_deg[k] = np.degrees(np.median(angle_between(xyz_m - station_m[:, None], ray)))
    return misfits_deg


def explains(campaign: Campaign, camera: Camera, given_deg: float, mended_deg: float) -> bool:
    """Whether a fall in the misfit is beyond chance, given that dozens of causes are tried."""
    # A free position takes up most of any misfit, so then the orbit must be met more closely.
    is_placed = np.isfinite(campaign.given_m[0, camera.station])
    limit_deg = DOUBTFUL_MISFIT_DEG if is_placed else DOUBTFUL_MISFIT_DEG / 5
    is_long_enough = len(camera.tai_s) >= _SAMPLED_ROWS * (1 if is_placed else 2)
    return bool(is_long_enough and mended_deg < min(limit_deg, given_deg / 10))
