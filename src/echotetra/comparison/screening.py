"""The one stage that makes the input ready for a solver, and refuses what cannot be right."""

from dataclasses import replace

import numpy as np

from echotetra.comparison.against_orbit import against_orbit, covered
from echotetra.comparison.hints import (
    SMALL_RAD,
    equinox_hint,
    less_shifts,
    time_hint,
    typical_rad,
)
from echotetra.comparison.positions import require_above_horizon, rough_positions
from echotetra.observations import Observations
from echotetra.orbits.base import Orbit
from echotetra.orbits.catalog import OrbitCatalog
from echotetra.reduction.campaign import Campaign, SortedDirections, prepare
from echotetra.reduction.matching import Stations
from echotetra.reduction.rays import Settings
from echotetra.support.arrays import (
    Bools,
    Floats,
    changes,
    run_bounds,
)
from echotetra.support.errors import OrbitWarning, warn

_SAMPLE_TRACKS = 12
# A fresh TLE is seldom this far off along the track.
_DOUBTFUL_OFFSET_S = 1.0


def screen(
    observations: Observations,
    settings: Settings,
    stations: Stations | None,
    orbit: Orbit | OrbitCatalog | None = None,
    satellite: str | int | None = None,
) -> tuple[Campaign, Floats]:
    """The checked campaign, and rough station positions: as given, by the orbit, or NaN."""
    campaign = prepare(observations, settings, stations, orbit, satellite)
    return campaign, _checked_positions(campaign)


def _checked_positions(campaign: Campaign) -> Floats:
    """Rough station positions, once the directions have been held against horizon and orbit.

    A frame or a time error that all cameras share turns the network, and shows in no residual of
    its adjustment. Only the orbit can tell.
    """
    require_above_horizon(campaign)
    rough_m = rough_positions(campaign)
    derived, campaign = np.isnan(campaign.given_m[0]), replace(campaign, given_m=rough_m)
    if not len(sample := _some_tracks(campaign)):
        return rough_m
    if hint := equinox_hint(campaign, sample, 0.0):
        warn(hint, OrbitWarning)
        return rough_m
    if abs(offset_s := _shared_offset_s(campaign, sample, derived)) > _DOUBTFUL_OFFSET_S:
        warn(
            time_hint(campaign, sample)[1]
            or f"the time tags are {abs(offset_s):.1f} s {'later' if offset_s > 0 else 'earlier'} "
            "than the orbit has it. If the orbit is that far off, little is lost; if the clocks "
            "are, each second turns a 1000 km baseline by 73 m, which the stated errors leave out",
            OrbitWarning,
        )
    return rough_m


def _shared_offset_s(campaign: Campaign, points: SortedDirections, derived: Bools) -> float:
    """How late the tags are by the orbit; 0 if the ``derived`` stations' places could hide that."""
    residual, path = against_orbit(campaign, points, np.zeros(len(points)))
    by_offset = np.array([-path.rate, np.zeros(len(points))])
    left, telling = (
        np.where(derived[points.station], less_shifts(values, path, points.station), values)
        for values in (residual, by_offset)
    )
    if typical_rad(left) < SMALL_RAD or np.sum(telling**2) <= 0.02 * np.sum(by_offset**2):
        return 0.0
    return float(np.sum(left * telling) / np.sum(telling**2))


def _some_tracks(campaign: Campaign) -> SortedDirections:
    """Points spread over a few of the tracks that an orbit reaches."""
    points = campaign.points
    first, end = run_bounds(changes(points.station, points.pass_index))
    own = np.flatnonzero(campaign.has_orbit(points.pass_index[first]))
    own = own[:: len(own) // _SAMPLE_TRACKS + 1]
    sample = points[np.unique(np.linspace(first[own], end[own] - 1, 16).astype(int))]
    return sample[covered(campaign, sample, np.zeros(len(sample)))]
