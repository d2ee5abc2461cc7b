"""The one stage that makes the input ready for a solver, and refuses what cannot be right.

Tracks are named, searched for the usual mistakes, and checked against the horizon and the orbits.
`screen` then tests for a time offset that all cameras share.
"""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from echotetra.comparison.against_orbit import covered, tracks_with_orbits
from echotetra.comparison.clocks import track_clocks
from echotetra.comparison.identification import with_names
from echotetra.comparison.identification.naming import MOST_CHECKED
from echotetra.comparison.mistakes.causes import Cause
from echotetra.comparison.mistakes.search import Mistake, cause_by_catalogue, find_mistakes
from echotetra.comparison.positions import Fault, below_horizon, positions_by_orbit
from echotetra.observations import Observations
from echotetra.orbits.base import Orbit
from echotetra.orbits.catalog import OrbitCatalog
from echotetra.reduction.campaign import Campaign, prepare
from echotetra.reduction.matching import Stations, as_catalog, with_stations_in_place
from echotetra.reduction.rays import Settings, on_sky
from echotetra.support.arrays import Floats
from echotetra.support.checks import require
from echotetra.support.errors import (
    EchotetraWarning,
    GeometryError,
    GeometryWarning,
    InputError,
    OrbitError,
    OrbitWarning,
    ReductionWarning,
    warn,
)
from echotetra.support.names import is_provisional
from echotetra.support.statistics import SURE_SIGMAS

_SAMPLED_TRACKS, _SAMPLED_POINTS = 12, 4
# Searching a larger catalogue once for each time zone would take minutes.
_MOST_ORBITS_RETIMED = 100
# A fresh TLE is seldom this far off along the track.
_DOUBTFUL_OFFSET_S = 1.0
# Tracks share an offset if theirs scatter by less than this share of it.
_ALIKE = 0.25
# If less than this share of an offset shows, it is lost in the places of the stations.
_LEAST_VISIBLE_SHARE = 0.02


class MistakeError(InputError, GeometryError, OrbitError):
    """A mistake that can show as any of these, and that a program may catch as any."""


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
    campaign, mistakes = campaign_and_mistakes(observations, settings, stations, orbit, satellite)
    campaign = _without(campaign, _warnings_or_faults(mistakes))
    hidden = below_horizon(campaign)
    campaign = _without(campaign, hidden)
    while True:
        rough_m, far = positions_by_orbit(campaign)
        if not far:
            return _on_the_orbits_time(campaign, rough_m)
        try:
            campaign = _without(campaign, far)
        except OrbitError as error:
            # A station that also looked below its horizon is likelier at fault than the orbit.
            blamed = (fault.error for fault in hidden if fault.station == far[0].station)
            raise next(blamed, error) from None


def screen_for_fit(
    observations: Observations,
    settings: Settings,
    stations: Stations | None,
    orbit: Orbit | OrbitCatalog | None,
    satellite: str | int | None,
) -> tuple[Campaign, Floats]:
    """Like `screen`, for a solver that fits its own orbits: tracks may be far from given ones."""
    inputs = observations, settings, stations
    with warnings.catch_warnings(action="ignore", category=OrbitWarning):
        try:
            campaign, mistakes = campaign_and_mistakes(*inputs, orbit, satellite, np.inf)
        except MistakeError:
            raise
        except OrbitError:
            if satellite is not None or not all(map(is_provisional, observations.inner.satellites)):
                raise
            campaign, mistakes = campaign_and_mistakes(*inputs, None, None, np.inf)
            campaign.note_as_unused("the orbits, as no track matches one")
    # The solver needs no positions, so it keeps the directions of a station that is misplaced.
    for mistake in [mistake for mistake in mistakes if _spoils_only_positions(mistake)]:
        warn(f"{mistake.message}. The result does without the given position", GeometryWarning)
        campaign.given_m[:, [camera.station for camera in mistake.cameras]] = np.nan
        mistakes.remove(mistake)
    campaign = _without(campaign, _warnings_or_faults(mistakes), fewest_stations=1)
    campaign = _without(campaign, below_horizon(campaign), fewest_stations=1)
    if np.isnan(campaign.given_m).any():
        # If the orbits are too poor to place the stations, the solver will.
        with warnings.catch_warnings(action="ignore", category=OrbitWarning), suppress(OrbitError):
            rough_m, far = positions_by_orbit(campaign)
            return campaign, campaign.given_m if far else rough_m
    return campaign, campaign.given_m


def _spoils_only_positions(mistake: Mistake) -> bool:
    frames = (camera.directions.frame for camera in mistake.cameras)
    return bool(mistake.cause.moved) and all(on_sky(frame).all() for frame in frames)


def campaign_and_mistakes(
    observations: Observations,
    settings: Settings,
    stations: Stations | None,
    orbit: Orbit | OrbitCatalog | None,
    satellite: str | int | None,
    most_checked: float = MOST_CHECKED,
    further_causes: Sequence[Cause] = (),
) -> tuple[Campaign, list[Mistake]]:
    """The campaign with its tracks named, and the ordinary mistakes that it holds."""
    require(observations, Observations, "observations")
    observations = with_stations_in_place(observations, stations)

    def prepared(unnamed: Observations) -> Campaign:
        named = with_names(unnamed, settings, stations, orbit, satellite, most_checked)
        return prepare(named, settings, stations, orbit, satellite)

    try:
        campaign = prepared(observations)
    except OrbitError:
        if orbit is None:
            raise
        # A mistake may be why no track is in the catalogue.
        with warnings.catch_warnings(action="ignore", category=EchotetraWarning):
            _, mistakes = campaign_and_mistakes(observations, settings, stations, None, None)
        for mistake in (mistake for mistake in mistakes if mistake.cause.is_fatal):
            raise MistakeError(mistake.message) from None
        is_unnamed = all(map(is_provisional, observations.inner.satellites))
        is_small = len(as_catalog(orbit)) <= _MOST_ORBITS_RETIMED
        if is_unnamed and is_small and (cause := cause_by_catalogue(observations, prepared)):
            raise MistakeError(f"no track matches an orbit as it is, and {cause.hint}") from None
        raise
    return campaign, find_mistakes(campaign, further_causes)


def _warnings_or_faults(mistakes: list[Mistake]) -> list[Fault]:
    """Warn of the mistakes that a solver can live with, and give the directions of the others."""
    faults = []
    for cameras, cause, message, by_orbit in mistakes:
        if cause.is_fatal:
            faults += [Fault(c.station, c.rows, MistakeError(message)) for c in cameras]
        else:
            warn(message, OrbitWarning if by_orbit else ReductionWarning)
    return faults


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
    for station, rows, error in faults:
        if station not in remaining:
            campaign.left_out.add("station", campaign.stations[station], str(error))
            continue
        for pass_index in np.unique(points.pass_index[rows]):
            in_track = (points.station == station) & (points.pass_index == pass_index)
            name = campaign.track_name(station, pass_index)
            if not unusable[in_track].all():
                name += f" ({unusable[in_track].sum()} of its {in_track.sum()} directions)"
            campaign.left_out.add("track", name, str(error))
    return campaign.without(unusable)


def _on_the_orbits_time(campaign: Campaign, rough_m: Floats) -> tuple[Campaign, Floats]:
    """A table of positions does not grow stale, so if all tags differ from it, they are wrong."""
    orbits = [orbit.inner for orbit in campaign.orbits if orbit is not None]
    if orbits and all(np.isnan(orbit.age_s(campaign.points.rays.tai_s[:1])) for orbit in orbits):
        # Given positions may be rough, and would pass for an offset.
        unplaced = replace(campaign, given_m=campaign.given_m * np.nan)
        offset_s, sigma_s = _offset_beside_places_s(unplaced)
        if abs(offset_s) > SURE_SIGMAS * sigma_s:
            sense = "later" if offset_s > 0 else "earlier"
            said = f"all time tags are {abs(offset_s):.2f} s {sense} than the orbits have it"
            warn(f"{said}. The result allows for that", OrbitWarning)
            campaign = campaign.retimed(np.full(len(campaign.points), offset_s))
            return campaign, _quiet_positions(campaign)
    warn_of_shared_mistakes(campaign)
    return campaign, rough_m


def warn_of_shared_mistakes(campaign: Campaign) -> None:
    """Warn of a time error that all cameras share.

    It turns the network, and shows in no residual of its adjustment. Only the orbit can tell.
    """
    offset_s, sigma_s = _offset_beside_places_s(campaign)
    if abs(offset_s) > max(_DOUBTFUL_OFFSET_S, 3 * sigma_s):
        warn(
            f"the time tags are {abs(offset_s):.1f} s {'later' if offset_s > 0 else 'earlier'} "
            "than the orbit has it. If the orbit is that far off, little is lost; if the clocks "
            "are, each second turns a 1000 km baseline by 73 m, which the stated errors leave out",
            OrbitWarning,
        )


def _quiet_positions(campaign: Campaign) -> Floats:
    with warnings.catch_warnings(action="ignore", category=OrbitWarning), suppress(OrbitError):
        return positions_by_orbit(campaign)[0]
    return campaign.given_m


def _offset_beside_places_s(campaign: Campaign) -> tuple[float, float]:
    """As `_shared_offset_s`, where the stations that have no position take one from the orbits."""
    if not any(campaign.orbits):
        return 0.0, np.inf
    offset_s, sigma_s = _shared_offset_s(campaign, _quiet_positions(campaign))
    if offset_s and np.isnan(campaign.given_m).any():
        # Those places have taken up a share of it, which a second trial shows.
        retimed = campaign.retimed(np.full(len(campaign.points), offset_s))
        visible = 1 - _shared_offset_s(retimed, _quiet_positions(retimed))[0] / offset_s
        offset_s = offset_s / visible if visible > _LEAST_VISIBLE_SHARE else 0.0
    return offset_s, sigma_s


def _shared_offset_s(campaign: Campaign, station_m: Floats) -> tuple[float, float]:
    """The median of a few tracks' clock offsets, or 0 if they differ; and the error of one."""
    points = tracks_with_orbits(campaign, _SAMPLED_TRACKS, _SAMPLED_POINTS)
    if not len(points := points[covered(campaign, points, np.zeros(len(points)))]):
        return 0.0, np.inf
    tracks = track_clocks(replace(campaign, given_m=station_m), points)[0]
    if not len(tracks := tracks[np.isfinite(tracks.clock_s)]):
        return 0.0, np.inf
    # Clocks put all tracks off alike. Thrust and old elements do not.
    shared_s = float(np.median(tracks.clock_s))
    is_alike = np.quantile(np.abs(tracks.clock_s - shared_s), 0.75) < _ALIKE * abs(shared_s)
    sigma_s = float(np.median(np.hypot(tracks.orbit_s, tracks.clock_sigma_s)))
    return shared_s if is_alike else 0.0, sigma_s
