"""Comparing directions with where an orbit says that the satellite was.

A residual is observed minus computed (O − C), as two angles along and across the track. A clock
offset τ, which is the tag minus the true time, takes the satellite's place at t − τ. It also turns
a ray that was measured against the stars by ω τ about the pole, where ω is the Earth's spin.
"""

import numpy as np

from echotetra.reduction.campaign import Campaign, SortedDirections
from echotetra.reduction.events.trend import Path
from echotetra.reduction.rays import Sites, corrected, corrections
from echotetra.reduction.tracks import spread_rows
from echotetra.support.arrays import Bools, Floats, changes, run_bounds
from echotetra.support.vectors import norm


def against_state(
    campaign: Campaign, points: SortedDirections, clock_s: Floats, state: Floats
) -> tuple[Floats, Path]:
    """Residuals along and across, and the path, from the orbit's states at the corrected times."""
    rays, (satellite_m, velocity) = points.rays.retimed(clock_s), state
    sites = Sites.at(campaign.given_m)[points.station]
    offset_m = satellite_m - sites.xyz_m
    terms = corrections(rays, sites, norm(offset_m), velocity, campaign.settings)
    path = Path.of(offset_m, velocity, rays.frame)
    return path.angles(corrected(rays.ray, terms)), path


def covered(campaign: Campaign, points: SortedDirections, clock_s: Floats) -> Bools:
    """Which points the orbits reach once the clocks are put right."""
    reached, tai_s = np.zeros(len(points), dtype=bool), points.rays.tai_s - clock_s
    for orbit, rows in campaign.by_orbit(points.pass_index):
        around_s = np.concatenate([tai_s[rows] - 0.1, tai_s[rows] + 0.1])
        reached[rows] = orbit.inner.covers(around_s).reshape(2, -1).all(axis=0)
    return reached


def tracks_with_orbits(campaign: Campaign, most_tracks: int, most_points: int) -> SortedDirections:
    """Points spread over each of a sample of the tracks that have an orbit."""
    points = campaign.points
    first, end = run_bounds(changes(points.track))
    chosen = np.flatnonzero(campaign.has_orbit(points.pass_index[first]))
    chosen = chosen[:: len(chosen) // most_tracks + 1]
    return points[spread_rows(first[chosen], end[chosen], most_points)]
