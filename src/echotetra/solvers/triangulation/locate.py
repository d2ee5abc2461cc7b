"""Each event's position by least squares, with the stations held."""

from typing import NamedTuple

import numpy as np

from echotetra.reduction.campaign import Campaign
from echotetra.reduction.events.events import Events, Instants
from echotetra.reduction.events.synchronise import Synchronised
from echotetra.solvers.caveats import UNDETERMINED
from echotetra.solvers.equations import linearise
from echotetra.solvers.network import account
from echotetra.solvers.network.clocks import Solved
from echotetra.solvers.network.problem import State
from echotetra.solvers.network.residuals import on_time
from echotetra.solvers.triangulation.rays import sort_events
from echotetra.solvers.weights import with_shared_errors
from echotetra.support.arrays import (
    Bools,
    Floats,
    Ints,
    across,
    apply,
    gram,
    invert_3x3,
    norm,
    tangent_axes,
)
from echotetra.support.errors import GeometryError
from echotetra.support.statistics import blunder_limit, chi_square_median, variance_factor

_ITERATIONS = 3
_NEVER_MEET = "the rays meet in front of the stations at no instant"


class Located(NamedTuple):
    events: Events
    satellite_m: Floats
    covariance: Floats
    miss_m: Floats
    tai_s: Floats
    sigma0: float
    spoilt: Bools  # whether each event holds a blunder
    weak: Instants  # those that have no range
    apart: Instants  # those whose rays do not meet
    misfits: bool  # whether the rays belie their errors


def locate(campaign: Campaign, offered: Events, clock_s: Floats | None = None) -> Located:
    station_m = campaign.given_m
    satellite_m, weak, apart = sort_events(offered, station_m)
    if (weak | apart).all():
        cause = f"at every instant {UNDETERMINED}" if weak.all() else _NEVER_MEET
        raise campaign.left_out.explaining(GeometryError(cause))
    events = offered.select(~(weak | apart)[offered.sightings.event])
    satellite_m = satellite_m[:, ~(weak | apart)]
    for _ in range(_ITERATIONS):
        motion = events.motion(station_m, satellite_m, np.zeros(3))
        reduced = motion.reduce(campaign.settings)
        if clock_s is not None:
            state = State(station_m, clock_s, satellite_m)
            ray = on_time(np.zeros(3), motion, state, reduced.ray)[0]
            reduced = reduced.replace(ray=ray, axes=tangent_axes(ray, reduced.axes[0]))
        design = linearise(reduced, events.offsets(satellite_m, station_m))
        covariance = invert_3x3(events.sum(gram(design.by_satellite, design.by_satellite)))
        pull = events.sum(gram(design.by_satellite, design.misfit[:, None])[:, 0])
        satellite_m = satellite_m - apply(covariance, pull)

    count = np.diff(events.bounds)
    chi_square = np.nan_to_num(events.sum(np.sum(design.misfit**2, axis=0)), nan=np.inf)
    sigma0, variance, spoilt = _variance_factors(chi_square, 2 * count - 3)
    nearest_m = events.offsets(events.intersect(station_m, reduced.ray), station_m)
    miss_m = 2 * np.sqrt(events.sum(norm(across(nearest_m, reduced.ray)) ** 2) / count)
    # With no velocity to carry it forward, a lone position belongs to the instant of emission.
    behind_s = np.isnan(motion.velocity[0]) * motion.delay_s(campaign.settings)[0]
    return Located(
        events,
        satellite_m,
        covariance * variance,
        miss_m,
        events.instants.tai_s - behind_s,
        sigma0,
        spoilt,
        offered.instants[weak],
        offered.instants[apart],
        bool(apart.any() or variance.max() > 1),
    )


def with_findings(network: Solved) -> tuple[Synchronised, Located, Located]:
    """Less wrong tracks, and with the clocks put right: by the stated errors, and by the found."""
    outcome, problem = network.outcome, network.outcome.problem
    events, campaign = outcome.cleaned.events, problem.campaign
    wrong = np.zeros((len(campaign.stations), len(campaign.passes)), dtype=bool)
    for station, pass_index in account.enter_wrong_tracks(network):
        wrong[station, pass_index] = True
    seen = events.sightings
    events = events.select(~wrong[seen.station, events.instants.pass_index[seen.event]])
    clock_s = outcome.fit.state.clock_s if problem.clocks else None
    stated = with_shared_errors(problem.synchronised, events, problem.track_sigma_rad)

    seen = events.sightings
    noise = outcome.noise * (outcome.common_noise if outcome.track_sigma_rad else 1)
    seen = seen.replace(sigma_rad=seen.sigma_rad * np.sqrt(noise)[seen.station])
    events = Events(events.instants, seen)
    found = with_shared_errors(problem.synchronised, events, outcome.track_sigma_rad)
    return problem.synchronised, locate(campaign, stated, clock_s), locate(campaign, found, clock_s)


def _variance_factors(chi_square: Floats, freedom: Ints) -> tuple[float, Floats, Bools]:
    """σ₀ without the events that hold a blunder, each covariance's factor, and those events."""
    typical = max(np.median(chi_square / chi_square_median(freedom.astype(float))), 1)
    spoilt = chi_square > typical * (blunder_limit(len(freedom)) + 2 * (freedom - 1))
    total, degrees = float(chi_square[~spoilt].sum()), int(freedom[~spoilt].sum())
    variance = np.where(spoilt, chi_square, variance_factor(total, degrees))
    return float(np.sqrt(total / degrees)), variance, spoilt
