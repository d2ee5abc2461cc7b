"""What a user should know of a finished fit before trusting it."""

import numpy as np

from echotetra.comparison.mistakes.reappearance import shared_satellite_notes
from echotetra.comparison.plausibility import lighting_notes, warn_of_misplaced_stations
from echotetra.solvers.estimation.outcome.caveats import warn_of_tilted_horizons
from echotetra.solvers.orbital.least_squares.model import OrbitalModel, OrbitEstimate
from echotetra.support.arrays import Ints
from echotetra.support.errors import OrbitWarning, warn
from echotetra.support.names import first_few


def warn_of_arcs(model: OrbitalModel) -> None:
    campaign, thrusting = model.campaign, model.arcs.thrusting[model.arc]
    if thrusting.any():
        satellites = np.unique(campaign.satellite_of(model.points.pass_index[thrusting]))
        names = first_few([campaign.satellites[k] or "the satellite" for k in satellites], 8)
        warn(f"thrust along the track was found, and fitted, for {names}", OrbitWarning)


def check_stations(final: OrbitEstimate, kept: Ints, sigma0: float) -> dict[str, str]:
    """Warn of ``kept`` stations that cannot be right. Gives any entries for the assumptions."""
    model, station_m = final.model, final.station_m
    campaign, points = model.campaign, model.points
    warn_of_tilted_horizons(campaign, station_m)
    solved_m = np.full_like(station_m, np.nan)
    solved_m[:, kept] = station_m[:, kept]
    warn_of_misplaced_stations(campaign, solved_m, final.position_error_m)
    lighting = lighting_notes(campaign, solved_m, model.satellite_m, points.rays.tai_s, sigma0)
    seen = model.is_seen_from & np.isfinite(solved_m[0])
    return lighting | shared_satellite_notes(campaign, model.arcs.initial, seen)
