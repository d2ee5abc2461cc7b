"""Which events of known stations give a position."""

import numpy as np

from echotetra.comparison.mistakes.by_place import cause_by_place
from echotetra.comparison.mistakes.causes import MISPLACEMENTS, USUAL_SUSPECTS
from echotetra.reduction.campaign import Campaign
from echotetra.reduction.events.events import Events
from echotetra.reduction.events.synchronise import Synchronised, synchronise, why_nothing_is_shared
from echotetra.solvers.limits import TELLING_PARALLAX_SIGMAS
from echotetra.solvers.network.intersection import miss_angles, without_range
from echotetra.support.arrays import Bools, Floats, median_by
from echotetra.support.errors import InputError

# These are rules of thumb.
# Rays that miss each other by this much are not of one object at one instant.
_IMPOSSIBLE_MISS_RAD = np.radians(3)
# A position is mended if that brings the misses under this share of the parallax.
_MENDED_MISS_SHARE = 0.2
# About so many events for each station are enough for the medians of the misses.
_SAMPLE_PER_STATION = 100


def without_unusable_stations(campaign: Campaign) -> tuple[Campaign, Synchronised]:
    """The campaign and its shared instants, less the stations that triangulation cannot use.

    Those have no position, a wrong one, or no instant with another. It is an error if no one
    station is to blame for rays that miss, or if fewer than two would remain.
    """
    placed = np.isfinite(campaign.given_m[0])
    if placed.sum() < 2:
        campaign.require_positions("triangulation")
    if not placed.all():
        unplaced = tuple(np.array(campaign.stations)[~placed].tolist())
        campaign = campaign.without_stations(unplaced, "triangulation needs the position: add it")
    while True:
        synchronised = synchronise(campaign, campaign.given_m, condense=True)
        events, names = synchronised.events, campaign.stations
        if (fault := _misplaced(campaign, events)) is not None:
            name, cause = fault
            if name is None or len(names) < 3:
                raise campaign.left_out.explaining(InputError(cause))
        elif (count := np.bincount(events.sightings.station, minlength=len(names))).all():
            return campaign, synchronised
        else:
            lonely = int(count.argmin())
            name, cause = names[lonely], why_nothing_is_shared(campaign, lonely)
        campaign = campaign.without_stations((name,), cause)


def sort_events(events: Events, station_m: Floats) -> tuple[Floats, Bools, Bools]:
    """Roughly where each event's rays meet, which are too parallel, and which miss each other."""
    satellite_m, miss, parallax = miss_angles(events, station_m)
    weak = without_range(events, station_m, satellite_m, parallax, TELLING_PARALLAX_SIGMAS)
    apart = events.any(miss > _IMPOSSIBLE_MISS_RAD)
    return satellite_m, weak, apart & ~weak


def _misplaced(campaign: Campaign, events: Events) -> tuple[str | None, str] | None:
    """The station whose rays mostly miss the others', if one alone is to blame, and the cause."""
    given_m, count = campaign.given_m, len(campaign.stations)
    stride = len(events) // (_SAMPLE_PER_STATION * count) + 1
    sample = events.select(events.sightings.event % stride == 0)
    _, too_parallel, _ = sort_events(sample, given_m)
    sample = sample.select(~too_parallel[sample.sightings.event])
    if not len(sample):
        return None
    _, miss, _ = miss_angles(sample, given_m)
    typical = np.nan_to_num(median_by(sample.sightings.station, miss, count))
    if typical.max() <= _IMPOSSIBLE_MISS_RAD:
        return None

    def misfit(station_m: Floats) -> float:
        _, miss, parallax = miss_angles(sample, station_m)
        share = np.nanmax(median_by(sample.sightings.station, miss / parallax, count))
        return float(share) / _MENDED_MISS_SHARE

    name, hint = campaign.stations[int(np.argmax(typical))], USUAL_SUSPECTS
    if found := cause_by_place(given_m, misfit, MISPLACEMENTS):
        name = campaign.stations[found.stations[0]] if len(found.stations) == 1 else "every station"
        hint = found.said_of(campaign.stations)
    cause = (
        f"the rays of {name} miss the others' by {np.degrees(typical.max()):.0f}°, or meet them "
        f"behind the station: {hint}"
    )
    return name if name in campaign.stations else None, cause
