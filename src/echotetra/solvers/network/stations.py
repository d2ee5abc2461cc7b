"""Setting up a network, and going on without the stations that it cannot determine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import astropy.units as u
import numpy as np

from echotetra.chords import Chords
from echotetra.comparison.positions import require_consistent
from echotetra.reduction.campaign import Campaign
from echotetra.reduction.events.chords import ChordSource
from echotetra.reduction.events.events import Events
from echotetra.reduction.events.synchronise import synchronise, why_nothing_is_shared
from echotetra.reduction.left_out import MisplacedError, UndeterminedError
from echotetra.solvers.estimation.stated import StatedErrors
from echotetra.solvers.estimation.stations import held_fixed, remaining_index
from echotetra.solvers.limits import TYPICAL_RANGE_M
from echotetra.solvers.network.determinacy import parts_of, require_connected, require_linear
from echotetra.solvers.network.intersection import miss_angles
from echotetra.solvers.network.model import LEAST_LENGTH_SIGMA_M, NO_DISTANCES, Distances, Network
from echotetra.solvers.network.solve import SolvedNetwork, solve_network
from echotetra.solvers.network.start import starting_positions, thinned_events
from echotetra.solvers.network.usable import long_enough
from echotetra.support.arrays import Bools, Floats
from echotetra.support.checks import one_size_in
from echotetra.support.errors import GeometryError, InputError
from echotetra.support.vectors import norm

# A rule of thumb: stations stand together if they are nearer than this share of the usual distance.
_SAME_SITE_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Request:
    """The caller's choices, which outlast any one set of stations."""

    chords: Chords | None
    chord_sigma: u.Quantity | None
    chord_correlation: float
    stated: StatedErrors
    distances: Mapping[tuple[str, str], tuple[u.Quantity, u.Quantity]] = field(default_factory=dict)
    fix: Sequence[str] = ()


def solve_what_is_determined(
    campaign: Campaign, rough_m: Floats, request: Request
) -> tuple[SolvedNetwork, bool]:
    """The solution of as many stations as can be had, and whether it has a scale."""
    while True:
        try:
            return _solve(campaign, rough_m.copy(), request)
        except (GeometryError, MisplacedError) as error:
            fault = error
        blamed = fault.stations if isinstance(fault, UndeterminedError | MisplacedError) else ()
        if not blamed or len(campaign.stations) - len(blamed) < 2:
            raise campaign.left_out.explaining(fault) from None
        rough_m = rough_m[:, ~np.isin(campaign.stations, blamed)]
        campaign = campaign.without_stations(blamed, str(fault))


def _solve(campaign: Campaign, rough_m: Floats, request: Request) -> tuple[SolvedNetwork, bool]:
    names, synchronised = (
        campaign.stations,
        synchronise(campaign, rough_m, request.chords, condense=True),
    )
    events, fixed = synchronised.events, held_fixed(campaign, rough_m, request.fix)
    _require_one_network(campaign, events, fixed, chosen=bool(request.fix))
    origin_m = np.zeros(3) if np.isfinite(rough_m[0, fixed]).all() else np.full(3, np.nan)
    rough_m[:, fixed] = np.nan_to_num(rough_m[:, fixed])

    scale = ChordSource(
        campaign, events, request.chords, request.chord_sigma, request.chord_correlation
    )
    surveyed = _distances(request, campaign)
    start_m = starting_positions(events, scale, surveyed, rough_m, fixed)
    has_scale = bool(len(surveyed) or fixed.sum() > 1 or _has_chords(events, scale, start_m))
    if not has_scale:
        if np.isfinite(campaign.given_m[0]).sum() < 2:
            start_m = _at_a_typical_range(events, start_m, fixed)
        surveyed = _any_length(start_m, fixed)

    network = Network(synchronised, scale, fixed, origin_m, surveyed)
    solved = solve_network(network, start_m, request.stated)
    station_m = solved.model.station_m
    require_linear(names, station_m, solved.estimate.covariance_m2, fixed)
    if has_scale:
        require_consistent(
            names, campaign.given_m, station_m, solved.estimate.position_error_m.max()
        )
    return solved, has_scale


def _require_one_network(campaign: Campaign, events: Events, fixed: Bools, chosen: bool) -> None:
    """Unless the caller chose the stations to fix, the largest part of the network is kept."""
    names = campaign.stations
    part, count = parts_of(events, len(names))
    for lonely in np.flatnonzero(count == 0)[-1:]:
        cause = f"{names[lonely]} is disconnected from the network; "
        cause += why_nothing_is_shared(campaign, int(lonely))
        raise UndeterminedError(cause).blaming(names[lonely])
    size = np.bincount(part)[part]
    if not chosen and size[fixed][0] < size.max():
        fixed = np.arange(len(names)) == np.argmax(size)
    require_connected(events, names, fixed)


def _has_chords(events: Events, scale: ChordSource, start_m: Floats) -> bool:
    if not len(chords := scale.chords_of(events)):
        return False
    sample = thinned_events(events, scale)
    if len(sample_chords := scale.chords_of(sample)):
        events, chords = sample, sample_chords
    return bool(long_enough(events, chords, start_m, miss_angles(events, start_m)[0]).any())


def _at_a_typical_range(events: Events, start_m: Floats, fixed: Bools) -> Floats:
    """The figure of stations at the size that suits a low satellite."""
    range_m = norm(events.offsets(miss_angles(events, start_m)[0], start_m))
    held_m = start_m[:, fixed]
    return held_m + (start_m - held_m) * TYPICAL_RANGE_M / np.nanmedian(range_m)


def _any_length(start_m: Floats, fixed: Bools) -> Distances:
    """One length holds a figure that has no scale, and leaves its directions as they are.

    Nothing contradicts it, so its error is arbitrary.
    """
    length_m = norm(start_m - start_m[:, fixed])
    apart = length_m >= _SAME_SITE_SHARE * np.median(length_m[~fixed])
    other = np.flatnonzero(~fixed & apart)[:1]
    return Distances(np.flatnonzero(fixed), other, length_m[other], np.ones(1))


def _distances(request: Request, campaign: Campaign) -> Distances:
    rows = []
    for ends, value in request.distances.items():
        if not (isinstance(value, tuple | list) and len(value) == 2 and len(ends) == 2):
            raise InputError("each distance is {(one station, another): (length, sigma)}")
        length_m = one_size_in(value[0], u.m, "a distance")
        sigma_m = one_size_in(value[1], u.m, "a distance's sigma", zero=True)
        start, end = (remaining_index(name, campaign, "a distance") for name in ends)
        if start is None or end is None:
            continue
        if start == end:
            raise InputError(f"a distance needs two stations, not {campaign.stations[end]} twice")
        rows.append((start, end, length_m, max(sigma_m, LEAST_LENGTH_SIGMA_M)))
    return Distances(*map(np.array, zip(*rows, strict=True))) if rows else NO_DISTANCES
