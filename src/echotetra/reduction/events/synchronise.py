"""Finding the instants that stations share, whether they exposed together or ran free.

Where a pass's cameras exposed together, tags within a millisecond are one event, and the directions
stay as they are. Otherwise the observations are made quasi-simultaneous: a smooth curve is fitted
to each track that is long enough (``trend.py``), and gives normal points at instants that the
tracks share (``shared_instants.py``). A track is never extrapolated.
"""

from dataclasses import dataclass

import numpy as np

from echotetra.chords import Chords
from echotetra.earth.timescales import describe_instant
from echotetra.reduction.campaign import Campaign, SortedDirections
from echotetra.reduction.events import shared_instants as fitted
from echotetra.reduction.events.chords import chord_ends
from echotetra.reduction.events.events import Events, Instants, Sightings
from echotetra.reduction.events.shared_instants import Spans, TrackPoints
from echotetra.reduction.events.trend import (
    FEWEST_POINTS_WITH_ORBIT,
    FEWEST_POINTS_WITHOUT,
    fit_trends,
)
from echotetra.reduction.normal_points import MOST_IN_A_TRACK, Members, Scatter
from echotetra.reduction.passes import WIDEST_STEP_DEG, split_runs
from echotetra.support.arrays import (
    NO_FLOATS,
    NO_INTS,
    Bools,
    Floats,
    Ints,
    changes,
    join,
    nearest,
    ranges,
    run_bounds,
    run_numbers,
)
from echotetra.support.errors import GeometryError
from echotetra.support.statistics import blunder_limit

# Tags this close are one instant; the satellite's motion in between is allowed for.
SAME_INSTANT_S = 1e-3
# Cameras exposed together if each has this share of its shared time in exact coincidences.
_SYNCHRONOUS_SHARE = 0.75
# Normal points would not even halve the work on a pass with fewer exposures than this.
_MOST_EXPOSURES = 2 * MOST_IN_A_TRACK


@dataclass(frozen=True, eq=False)
class Synchronised:
    events: Events
    members: Members
    strays: TrackPoints
    is_condensed: bool  # exposures that coincided have been replaced by normal points


def synchronise(
    campaign: Campaign, station_m: Floats, chords: Chords | None = None, condense: bool = False
) -> Synchronised:
    """Events from all the points, at the ends of any given chords among other instants.

    With ``condense``, a pass of many exposures gets normal points even if they coincide.
    """
    points, passes = campaign.points, campaign.passes
    line_s = passes.on_line(points.rays.tai_s, points.pass_index)
    steps_s = np.diff(line_s)[~changes(points.station, points.pass_index)[1:]]
    tolerance_s = min(SAME_INSTANT_S, steps_s.min(initial=np.inf) / 4)
    exposures = np.bincount(passes.off_line(_distinct(line_s, NO_FLOATS, tolerance_s))[1])
    is_long = condense & (exposures > _MOST_EXPOSURES)
    first, end, cadence_s, is_condensed = _tracks_to_fit(campaign, line_s, tolerance_s, is_long)
    in_track, track = ranges(first, end - first)
    single = np.ones(len(points), dtype=bool)
    single[in_track] = False

    ends_s = chord_ends(campaign, chords)[1].ravel() if chords is not None else NO_FLOATS
    instants_s = _distinct(line_s[single], ends_s, tolerance_s)
    strays = TrackPoints(NO_INTS, NO_INTS, NO_FLOATS, np.zeros((2, 0)), np.zeros((2, 0)))
    parts = []
    if len(first):
        limit = blunder_limit(len(points))
        trends = fit_trends(campaign, station_m, first, end, limit)
        compared, stray = fitted.compare_with_trends(points, trends, in_track, track, line_s, limit)
        good, strays = compared[~stray], compared[stray]
        # The bounds start exchanged, so that only the good points widen them.
        low_s, high_s = line_s[end - 1], line_s[first]
        np.minimum.at(low_s, good.track, good.line_s)
        np.maximum.at(high_s, good.track, good.line_s)
        spans = Spans(low_s, np.maximum(high_s, low_s), cadence_s, points.pass_index[first])
        instants_s = _distinct(fitted.shared_instants(spans, instants_s), instants_s, tolerance_s)
        tai_s = passes.off_line(instants_s)[0]
        parts.append(fitted.normal_points(points, trends, good, spans, instants_s, tai_s))
    normal_point_count = sum(len(sightings) for sightings, _ in parts)
    single_rows = np.flatnonzero(single)
    parts.append(_as_they_are(points, single_rows, line_s, instants_s, normal_point_count))

    sightings, members = join(parts)
    tai_s, pass_index = passes.off_line(instants_s)
    no_orbit = np.broadcast_to(np.nan, (2, 3, len(tai_s)))
    order = np.argsort(sightings.event * len(campaign.stations) + sightings.station, kind="stable")
    instants = Instants(tai_s, pass_index, np.arange(len(tai_s)), no_orbit)
    events = Events(instants, sightings).select(order)
    if not len(events):
        raise GeometryError(why_nothing_is_shared(campaign))
    state = campaign.orbit_state(events.instants.tai_s, events.instants.pass_index)
    events = Events(events.instants.replace(orbit_state=state), events.sightings)
    return Synchronised(events, members, strays, is_condensed)


def _tracks_to_fit(
    campaign: Campaign, line_s: Floats, tolerance_s: float, is_long: Bools
) -> tuple[Ints, Ints, Floats, bool]:
    """The first row, end and cadence of each track in a pass that is long or not synchronous.

    Last comes whether any pass is there only for being long.
    """
    points = campaign.points
    order = np.argsort(line_s, kind="stable")
    close = np.diff(line_s[order]) <= tolerance_s
    matched: Bools = np.empty(len(order), dtype=bool)
    matched[order] = np.append(close, False) | np.append(False, close)

    starts, cadence_s = split_runs(points.rays, points.station, points.pass_index)
    first, end = run_bounds(starts)
    guided = campaign.has_orbit(points.pass_index[first])
    long = end - first >= np.where(guided, FEWEST_POINTS_WITH_ORBIT, FEWEST_POINTS_WITHOUT)
    in_a_long_run = long[run_numbers(starts)]
    first, end = first[long], end[long]
    # A point needs a fit if it coincides with none, and lies within a long run other than its own.
    covering = np.searchsorted(np.sort(line_s[first]), line_s, "right")
    covering -= np.searchsorted(np.sort(line_s[end - 1]), line_s)
    needs_fit = ~matched & (covering > in_a_long_run)

    series_starts = changes(points.station, points.pass_index)
    series = run_numbers(series_starts)
    coincident, fitting = np.bincount(series, matched), np.bincount(series, needs_fit)
    ran_free = coincident < _SYNCHRONOUS_SHARE * (coincident + fitting)
    pass_index, count = points.pass_index[series_starts], len(campaign.passes)
    has_free_camera = np.bincount(pass_index, ran_free, count) > 0
    has_no_coincidence = np.bincount(pass_index, coincident, count) == 0
    is_free = (has_free_camera | has_no_coincidence)[points.pass_index[first]]
    chosen = is_free | is_long[points.pass_index[first]]
    return first[chosen], end[chosen], cadence_s[first[chosen]], bool(np.any(chosen & ~is_free))


def _distinct(line_s: Floats, preferred_s: Floats, tolerance_s: float) -> Floats:
    """One instant for each cluster of nearly equal ones: a preferred one, if it has any."""
    everything = np.sort(np.concatenate([line_s, preferred_s]))
    instants_s = everything[np.diff(everything, prepend=-np.inf) > tolerance_s]
    instants_s[np.searchsorted(instants_s, preferred_s, "right") - 1] = preferred_s
    return instants_s


def _as_they_are(
    points: SortedDirections, index: Ints, line_s: Floats, instants_s: Floats, first_number: int
) -> tuple[Sightings, Members]:
    chosen = points if len(index) == len(points) else points[index]
    number, shape = first_number + np.arange(len(chosen)), (2, len(chosen))
    sigma_rad = np.broadcast_to(chosen.sigma_rad, shape)
    event = nearest(instants_s, line_s[index])
    return (
        Sightings(
            chosen.rays,
            event,
            chosen.station,
            chosen.track,
            sigma_rad,
            chosen.time_sigma_s,
            chosen.clock_sigma_s,
            Scatter.of_single_directions(len(chosen)),
            number,
        ),
        Members(index, number, np.broadcast_to(0.0, shape), sigma_rad, np.broadcast_to(1.0, shape)),
    )


def why_nothing_is_shared(campaign: Campaign, station: int | None = None) -> str:
    """Why a station, by default the first, has no event in common with any other."""
    points, station = campaign.points, station or 0
    name, at_station = campaign.stations[station], points.station == station
    if at_station.all():
        return f"all the observations are from {name}, and a baseline needs two stations"
    satellite, time_s = campaign.satellite_of(points.pass_index), points.rays.tai_s

    def satellites_of(rows: Bools) -> str:
        first_five = np.unique(satellite[rows])[:5]
        return ", ".join(campaign.satellites[k] or "an unnamed one" for k in first_five)

    if not np.isin(satellite[at_station], satellite[~at_station]).any():
        return (
            f"no common satellite: {name} saw {satellites_of(at_station)}, and the others saw "
            f"{satellites_of(~at_station)}"
        )

    # Times of different satellites are kept far apart, so that only one satellite's compare.
    key_s = time_s + 1e10 * satellite
    others_s = np.sort(key_s[~at_station])
    apart_s = np.abs(others_s[nearest(others_s, key_s[at_station])] - key_s[at_station])
    when = describe_instant(
        time_s[at_station][np.argmin(apart_s)], campaign.observations.time.scale
    )
    needs = (
        f"Exposures must coincide, or lie inside another's track of {FEWEST_POINTS_WITHOUT} points "
        f"({FEWEST_POINTS_WITH_ORBIT} with an orbit) at most {WIDEST_STEP_DEG}° apart. "
        "echotetra fit needs no shared instants"
    )
    if _overlaps_another(points, at_station):
        return (
            f"no shared instant: the tracks of {name} overlap another station's in time, as at "
            f"{when}, but have too few directions to interpolate. {needs}"
        )
    return (
        f"no overlap in time: {name} comes closest to another station at {when}, "
        f"{apart_s.min():.4g} s apart; check the time zones. {needs}"
    )


def _overlaps_another(points: SortedDirections, at_station: Bools) -> bool:
    """Whether a direction lies between two of the other side's that are at most a minute apart."""
    order = np.lexsort((points.rays.tai_s, points.pass_index))
    for side in (at_station[order], ~at_station[order]):
        place = np.flatnonzero(side)
        first, second = (points[order[rows]] for rows in (place[:-1], place[1:]))
        close = (first.pass_index == second.pass_index) & (first.station == second.station)
        if np.any(close & (second.rays.tai_s - first.rays.tai_s < 60) & (np.diff(place) > 1)):
            return True
    return False
