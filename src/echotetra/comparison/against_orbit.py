"""Comparing directions with where an orbit says that the satellite was."""

import numpy as np

from echotetra.earth.constants import EARTH_SPIN
from echotetra.reduction.campaign import Campaign, SortedDirections
from echotetra.reduction.events.trend import Path
from echotetra.reduction.rays import Sites, corrected, corrections, on_sky
from echotetra.support.arrays import Bools, Floats, Ints, norm, sum_by, turn_about_z

# Beyond this an offset is no clock error but another time scale, or another satellite.
_LARGEST_CLOCK_S = 120.0


def against_orbit(
    campaign: Campaign, points: SortedDirections, clock_s: Floats
) -> tuple[Floats, Path]:
    """Residuals along and across once the clocks are put right, and the orbit's path."""
    rays = points.rays
    ray = turn_about_z(rays.ray, -EARTH_SPIN * clock_s * on_sky(rays.frame))
    rays = rays.replace(ray=ray, tai_s=rays.tai_s - clock_s)
    satellite_m, velocity = campaign.orbit_state(rays.tai_s, points.pass_index)
    sites = Sites.at(campaign.given_m)[points.station]
    offset_m = satellite_m - sites.xyz_m
    terms = corrections(rays, sites, norm(offset_m), velocity, campaign.settings)
    path = Path.of(offset_m, velocity, rays.frame)
    return path.angles(corrected(ray, terms)), path


def covered(campaign: Campaign, points: SortedDirections, clock_s: Floats) -> Bools:
    """Which points the orbits reach once the clocks are put right."""
    reached, tai_s = np.zeros(len(points), dtype=bool), points.rays.tai_s - clock_s
    for orbit, rows in campaign.by_orbit(points.pass_index):
        reached[rows] = orbit.inner.covers(tai_s[rows] - 0.1) & orbit.inner.covers(
            tai_s[rows] + 0.1
        )
    return reached


def fit_clocks(
    campaign: Campaign, points: SortedDirections, track: Ints, good: Bools
) -> tuple[Floats, Floats, Floats]:
    """Each track's clock offset, NaN where none fits; and the residuals and rates with it."""
    count, weight = int(track[-1]) + 1, good / points.sigma_rad**2
    clock_s, fits = np.zeros(count), np.ones(count, dtype=bool)
    for _ in range(10):
        residual, path = against_orbit(campaign, points, clock_s[track])
        rate = path.rate
        with np.errstate(invalid="ignore", divide="ignore"):
            step_s = -sum_by(track, weight * rate * residual[0], count) / sum_by(
                track, weight * rate**2, count
            )
        if not np.any(np.abs(step_s[fits]) > 1e-5):
            break
        clock_s += step_s
        fits &= np.abs(clock_s) < _LARGEST_CLOCK_S
        clock_s[~fits] = 0
        fits[track[~covered(campaign, points, clock_s[track])]] = False
        clock_s[~fits] = 0
    else:
        residual, path = against_orbit(campaign, points, clock_s[track])
    return np.where(fits & np.isfinite(step_s), clock_s, np.nan), residual, path.rate
