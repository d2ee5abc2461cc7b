"""The one stage that makes the input ready for a solver, and refuses what cannot be right."""

import warnings
from contextlib import suppress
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
from echotetra.comparison.identification import with_names
from echotetra.comparison.orbit_errors import ages_of, typical_late_s
from echotetra.comparison.positions import Fault, below_horizon, positions_by_orbit, rough_positions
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
    norm,
    run_bounds,
    run_numbers,
)
from echotetra.support.errors import OrbitError, OrbitWarning, warn

_SAMPLE_TRACKS = 12
# A fresh TLE is seldom this far off along the track.
_DOUBTFUL_OFFSET_S = 1.0
_ALIKE = 0.25


def screen(
    observations: Observations,
    settings: Settings,
    stations: Stations | None,
    orbit: Orbit | OrbitCatalog | None = None,
    satellite: str | int | None = None,
) -> tuple[Campaign, Floats]:
    """The checked campaign, and rough station positions: as given, by the orbit, or NaN.

    Unnamed tracks are named. Those that cannot be right are left out, as are stations that
    then have none.
    """
    observations = with_names(observations, settings, stations, orbit, satellite)
    campaign = prepare(observations, settings, stations, orbit, satellite)
    campaign = _without(campaign, hidden := below_horizon(campaign))
    while (placed := positions_by_orbit(campaign))[1]:
        try:
            campaign = _without(campaign, placed[1])
        except OrbitError as error:
            # A station that also looked below its horizon is likelier at fault than the orbit.
            blamed = (own.error for own in hidden if own.station == placed[1][0].station)
            raise next(blamed, error) from None
    warn_of_shared_mistakes(campaign, placed[0])
    return campaign, placed[0]


def screen_for_fit(
    observations: Observations,
    settings: Settings,
    stations: Stations | None,
    orbit: Orbit | OrbitCatalog | None,
    satellite: str | int | None,
) -> tuple[Campaign, Floats]:
    """Like `screen`, for a solver that fits its own orbits: tracks may be far from given ones."""
    with warnings.catch_warnings(action="ignore", category=OrbitWarning):
        try:
            observations = with_names(observations, settings, stations, orbit, satellite, np.inf)
        except OrbitError:
            # No track is in the catalogue, which this solver can do without.
            observations = with_names(observations, settings, stations, most_checked=np.inf)
            orbit = None
        campaign = prepare(observations, settings, stations, orbit, satellite)
        campaign = _without(campaign, below_horizon(campaign), fewest_stations=1)
        with suppress(OrbitError):
            if np.isnan(campaign.given_m).any():
                return campaign, rough_positions(campaign)
    return campaign, campaign.given_m


def _without(campaign: Campaign, faults: list[Fault], fewest_stations: int = 2) -> Campaign:
    """The rest of the campaign, or the first fault's error if too few stations remain."""
    if not faults:
        return campaign
    points, unusable = campaign.points, np.zeros(len(campaign.points), dtype=bool)
    for fault in faults:
        unusable[fault.points] = True
    remaining = np.unique(points.station[~unusable])
    if len(remaining) < min(len(campaign.stations), fewest_stations):
        raise faults[0].error
    for station, passes, _, error in faults:
        if station not in remaining:
            campaign.left_out.add("station", campaign.stations[station], str(error))
            continue
        for pass_index in passes:
            own = (points.station == station) & (points.pass_index == pass_index)
            name = campaign.track_name(station, pass_index)
            if not unusable[own].all():
                name += f" ({unusable[own].sum()} of its {own.sum()} directions)"
            campaign.left_out.add("track", name, str(error))
    return campaign.without(unusable)


def warn_of_shared_mistakes(campaign: Campaign, rough_m: Floats) -> None:
    """A frame or a time error that all cameras share turns the network, and shows in no residual
    of its adjustment. Only the orbit can tell.
    """
    derived, campaign = np.isnan(campaign.given_m[0]), replace(campaign, given_m=rough_m)
    if not len(sample := _some_tracks(campaign)):
        return
    if hint := equinox_hint(campaign, sample, 0.0):
        warn(hint, OrbitWarning)
        return
    radius_m = norm(campaign.orbit_xyz(sample.rays.tai_s, sample.pass_index))
    usual_s = np.median(typical_late_s(ages_of(campaign, sample.pass_index), radius_m))
    if abs(offset_s := _shared_offset_s(campaign, sample, derived)) > max(
        _DOUBTFUL_OFFSET_S, 3 * usual_s
    ):
        warn(
            time_hint(campaign, sample)[1]
            or f"the time tags are {abs(offset_s):.1f} s {'later' if offset_s > 0 else 'earlier'} "
            "than the orbit has it. If the orbit is that far off, little is lost; if the clocks "
            "are, each second turns a 1000 km baseline by 73 m, which the stated errors leave out",
            OrbitWarning,
        )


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
    # Clocks put all tracks off alike. Thrust and old elements do not.
    track = run_numbers(changes(points.station, points.pass_index))
    pull, weight = (np.bincount(track, np.sum(own * telling, axis=0)) for own in (left, telling))
    offset_s = (pull / np.maximum(weight, 1e-30))[weight > 0.05 * np.median(weight)]
    shared_s = float(np.median(offset_s))
    return shared_s if np.median(np.abs(offset_s - shared_s)) < _ALIKE * abs(shared_s) else 0.0


def _some_tracks(campaign: Campaign) -> SortedDirections:
    """Points spread over a few of the tracks that an orbit reaches."""
    points = campaign.points
    first, end = run_bounds(changes(points.station, points.pass_index))
    own = np.flatnonzero(campaign.has_orbit(points.pass_index[first]))
    own = own[:: len(own) // _SAMPLE_TRACKS + 1]
    sample = points[np.unique(np.linspace(first[own], end[own] - 1, 16).astype(int))]
    return sample[covered(campaign, sample, np.zeros(len(sample)))]
