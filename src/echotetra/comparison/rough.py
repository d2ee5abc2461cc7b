"""The input stage for a solver that fits its own orbits, and starts from far away."""

import warnings

import numpy as np

from echotetra.comparison.identification.naming import with_names
from echotetra.comparison.positions import require_above_horizon, rough_positions
from echotetra.observations import Observations
from echotetra.orbits.base import Orbit
from echotetra.orbits.catalog import OrbitCatalog
from echotetra.reduction.campaign import Campaign, prepare
from echotetra.reduction.matching import Stations
from echotetra.reduction.rays import Settings
from echotetra.support.arrays import Floats
from echotetra.support.errors import OrbitError, OrbitWarning


def screen_roughly(
    observations: Observations,
    settings: Settings,
    stations: Stations | None,
    orbit: Orbit | OrbitCatalog | None,
    satellite: str | int | None,
) -> tuple[Campaign, Floats]:
    """Like `screen`, but tracks may be far from their given orbits."""
    with warnings.catch_warnings(action="ignore", category=OrbitWarning):
        named = with_names(observations, settings, stations, orbit, satellite)
        campaign = prepare(named, settings, stations, orbit, satellite)
        require_above_horizon(campaign)
        try:
            lost = np.isnan(campaign.given_m).any()
            return campaign, rough_positions(campaign) if lost else campaign.given_m
        except OrbitError:
            return campaign, campaign.given_m
