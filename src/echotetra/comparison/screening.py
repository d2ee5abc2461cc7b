"""The one stage that makes the input ready for a solver, and refuses what cannot be right.

Tracks are named, searched for the usual mistakes, and checked against the horizon and the orbits.
`screen` then tests for an equinox or a time offset that all cameras share. That offset is the
median of the tracks' least-squares offsets, and counts only if they agree on it.
"""

import warnings
from dataclasses import replace

import numpy as np

from echotetra.comparison.against_orbit import against_orbit, covered
from echotetra.comparison.hints import (
    SMALL_RAD,
    equinox_hint,
    less_shifts,
    typical_rad,
)
from echotetra.comparison.identification import with_names
from echotetra.comparison.mistakes.causes import time_scale_hints
from echotetra.comparison.mistakes.search import MistakeError, find_mistakes, offset_from_catalogue
from echotetra.comparison.orbit_errors import ages_of, typical_late_s
from echotetra.comparison.positions import Fault, below_horizon, positions_by_orbit, rough_positions
from echotetra.observations import Observations
from echotetra.orbits.base import Orbit
from echotetra.orbits.catalog import OrbitCatalog
from echotetra.reduction.campaign import Campaign, SortedDirections, prepare
from echotetra.reduction.matching import Stations, as_catalog, with_stations_in_place
from echotetra.reduction.rays import Settings
from echotetra.support.arrays import Bools, Floats, changes, run_bounds, run_numbers
from echotetra.support.checks import require
from echotetra.support.errors import EchotetraWarning, OrbitError, OrbitWarning, warn
from echotetra.support.names import is_provisional
from echotetra.support.vectors import norm

_SAMPLE_TRACKS, _SAMPLE_ROWS = 12, 16
# Searching a larger catalogue once for each time zone would take minutes.
_MOST_ORBITS_RETIMED = 100
# A fresh TLE is seldom this far off along the track.
_DOUBTFUL_OFFSET_S = 1.0
# Tracks share an offset if theirs scatter by less than this share of it.
_ALIKE = 0.25
# The time scales are 18 s or more apart, and element sets give an offset to a second or two.
_SAME_OFFSET_SHARE = 0.1
# With less than this share of its squared effect left, an offset is lost in a station's place.
_LEAST_VISIBLE_SHARE = 0.02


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
    campaign = _without(*campaign_and_mistakes(observations, settings, stations, orbit, satellite))
    hidden = below_horizon(campaign)
    campaign = _without(campaign, hidden)
    while True:
        rough_m, far = positions_by_orbit(campaign)
        if not far:
            warn_of_shared_mistakes(campaign, rough_m)
            return campaign, rough_m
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
            notes, unused = campaign.input_notes, "the orbits, as no track matches one"
            notes["not_used"] = "; ".join(filter(None, [notes.get("not_used"), unused]))
        campaign = _without(campaign, mistakes, fewest_stations=1)
        campaign = _without(campaign, below_horizon(campaign), fewest_stations=1)
        if np.isnan(campaign.given_m).any():
            try:
                return campaign, rough_positions(campaign)
            except OrbitError:
                pass  # the orbits are too poor to place the stations, so the solver will
    return campaign, campaign.given_m


def campaign_and_mistakes(
    observations: Observations,
    settings: Settings,
    stations: Stations | None,
    orbit: Orbit | OrbitCatalog | None,
    satellite: str | int | None,
    *most_checked: float,
) -> tuple[Campaign, list[Fault]]:
    """The campaign with its tracks named, and the directions that an ordinary mistake spoils."""
    require(observations, Observations, "observations")
    observations = with_stations_in_place(observations, stations)

    def prepared(unnamed: Observations) -> Campaign:
        named = with_names(unnamed, settings, stations, orbit, satellite, *most_checked)
        return prepare(named, settings, stations, orbit, satellite)

    try:
        campaign = prepared(observations)
    except OrbitError:
        if orbit is None:
            raise
        # A mistake may be why no track is in the catalogue.
        with warnings.catch_warnings(action="ignore", category=EchotetraWarning):
            _, mistakes = campaign_and_mistakes(observations, settings, stations, None, None)
        if mistakes:
            raise mistakes[0].error from None
        is_unnamed = all(map(is_provisional, observations.inner.satellites))
        is_small = len(as_catalog(orbit)) <= _MOST_ORBITS_RETIMED
        if is_unnamed and is_small and (error := offset_from_catalogue(observations, prepared)):
            raise error from None
        raise
    return campaign, find_mistakes(campaign, observations, prepared)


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
            in_track = (points.station == station) & (points.pass_index == pass_index)
            name = campaign.track_name(station, pass_index)
            if not unusable[in_track].all():
                name += f" ({unusable[in_track].sum()} of its {in_track.sum()} directions)"
            campaign.left_out.add("track", name, str(error))
    return campaign.without(unusable)


def warn_of_shared_mistakes(campaign: Campaign, rough_m: Floats) -> None:
    """Warn of a frame or a time error that all cameras share.

    It turns the network, and shows in no residual of its adjustment. Only the orbit can tell.
    """
    derived, campaign = np.isnan(campaign.given_m[0]), replace(campaign, given_m=rough_m)
    if not any(campaign.orbits) or not len(sample := _sampled_tracks(campaign)):
        return
    if hint := equinox_hint(campaign, sample):
        warn(hint, OrbitWarning)
        return
    radius_m = norm(campaign.orbit_xyz(sample.rays.tai_s, sample.pass_index))
    orbit_error_s = np.median(typical_late_s(ages_of(campaign, sample.pass_index), radius_m))
    offset_s = _shared_offset_s(campaign, sample, derived)
    if abs(offset_s) <= max(_DOUBTFUL_OFFSET_S, 3 * orbit_error_s):
        return
    hints = time_scale_hints(sample.rays.tai_s[0])
    scale_s = min(hints, key=lambda ahead_s: abs(ahead_s - offset_s))
    side = "later" if offset_s > 0 else "earlier"
    said = f"the time tags are {abs(offset_s):.1f} s {side} than the orbit has it"
    if abs(scale_s - offset_s) < _SAME_OFFSET_SHARE * abs(scale_s):
        warn(f"{said}, and {hints[scale_s]}", OrbitWarning)
    else:
        warn(
            f"{said}. If the orbit is that far off, little is lost; if the clocks are, each second "
            "turns a 1000 km baseline by 73 m, which the stated errors leave out",
            OrbitWarning,
        )


def _shared_offset_s(campaign: Campaign, points: SortedDirections, derived: Bools) -> float:
    """How late the tags are by the orbit; 0 if the ``derived`` stations' places could hide that.

    Each track's offset is the least-squares one, Σ (residual · effect) / Σ effect², where the
    effect is that of one second on a residual.
    """
    residual, path = against_orbit(campaign, points, np.zeros(len(points)))
    full_effect = np.array([-path.rate, np.zeros(len(points))])
    residual, effect = (
        np.where(derived[points.station], less_shifts(values, path, points.station), values)
        for values in (residual, full_effect)
    )
    is_hidden = np.sum(effect**2) <= _LEAST_VISIBLE_SHARE * np.sum(full_effect**2)
    if is_hidden or typical_rad(residual) < SMALL_RAD:
        return 0.0
    track = run_numbers(changes(points.station, points.pass_index))
    right_hand_side = np.bincount(track, np.sum(residual * effect, axis=0))
    weight = np.bincount(track, np.sum(effect**2, axis=0))
    is_telling = weight > _LEAST_VISIBLE_SHARE * np.median(weight)
    offset_s = right_hand_side[is_telling] / weight[is_telling]
    # Clocks put all tracks off alike. Thrust and old elements do not.
    shared_s = float(np.median(offset_s))
    return shared_s if np.median(np.abs(offset_s - shared_s)) < _ALIKE * abs(shared_s) else 0.0


def _sampled_tracks(campaign: Campaign) -> SortedDirections:
    """Points spread over a few of the tracks that an orbit reaches."""
    points = campaign.points
    first, end = run_bounds(changes(points.station, points.pass_index))
    tracks = np.flatnonzero(campaign.has_orbit(points.pass_index[first]))
    tracks = tracks[:: len(tracks) // _SAMPLE_TRACKS + 1]
    rows = np.linspace(first[tracks], end[tracks] - 1, _SAMPLE_ROWS).astype(int)
    sample = points[np.unique(rows)]
    return sample[covered(campaign, sample, np.zeros(len(sample)))]
