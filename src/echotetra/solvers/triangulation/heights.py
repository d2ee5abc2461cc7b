"""What it does to a triangulation if stations' heights count from sea level, and do not say so.

The positions all move with the stations, by up to 100 m, and no residual shows it. So that shift
counts as one more error, until the user says what the heights count from.
"""

import numpy as np

from echotetra.earth.ellipsoid import geodetic_of
from echotetra.earth.geoid import geoid_height_m
from echotetra.reduction.campaign import Campaign
from echotetra.reduction.events.events import Events
from echotetra.reduction.matching import Stations
from echotetra.reduction.station_list import has_unmarked_height
from echotetra.solvers.network.intersection import miss_angles
from echotetra.support.arrays import Floats
from echotetra.support.names import first_few
from echotetra.support.vectors import from_spherical
from echotetra.support.wording import worded


def unmarked_height_covariance_m2(
    campaign: Campaign, stations: Stations | None, events: Events
) -> Floats:
    """Of shape (events, 3, 3). It is also noted among the campaign's inputs."""
    names = np.array(campaign.stations)
    is_unmarked = [has_unmarked_height(campaign.observations, stations, name) for name in names]
    if not any(is_unmarked):
        return np.zeros((len(events), 3, 3))
    lon, lat, _ = geodetic_of(campaign.given_m)
    geoid_m = geoid_height_m(lon, lat) * is_unmarked
    campaign.input_notes["positions"] += worded(
        f". The heights of {first_few(names[is_unmarked].tolist())} may be above sea level, so the "
        f"errors allow for {np.abs(geoid_m).max():.0f} m in them. Say which with --heights"
    )
    raised_m = campaign.given_m + geoid_m * from_spherical(lon, lat)
    shift_m = miss_angles(events, raised_m)[0] - miss_angles(events, campaign.given_m)[0]
    return np.einsum("in,jn->nij", shift_m, shift_m)
