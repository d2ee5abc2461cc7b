"""Each event's position by least squares, with the stations held.

This is spatial forward intersection. An adjustment of the whole network has found the cameras'
errors and clocks. Each event is now placed on its own with those, and its covariance includes what
is uncertain of them. Its χ², of 2n − 3 degrees of freedom for n rays, tests it for a blunder.
"""

from typing import NamedTuple

import numpy as np

from echotetra.reduction.events.events import Events, Instants
from echotetra.solvers.estimation.estimator import converged
from echotetra.solvers.estimation.outcome.caveats import UNDETERMINED
from echotetra.solvers.estimation.steps import stepped
from echotetra.solvers.network.equations import on_time
from echotetra.solvers.network.model import NetworkModel
from echotetra.solvers.network.solve import SolvedNetwork
from echotetra.solvers.triangulation.rays import sort_events
from echotetra.support.arrays import Bools, Floats, Ints
from echotetra.support.errors import GeometryError
from echotetra.support.statistics import blunder_limit, chi_square_median
from echotetra.support.vectors import across, norm


class Located(NamedTuple):
    events: Events
    satellite_m: Floats
    covariance_m2: Floats  # (events, 3, 3)
    miss_m: Floats
    tai_s: Floats
    spoilt: Bools  # whether each event holds a blunder
    weak: Instants  # those that have no range
    apart: Instants  # those whose rays do not meet


def placeable(events: Events, station_m: Floats) -> tuple[Floats, Bools, Bools]:
    """As `sort_events`, but it is an error if no event can be placed."""
    satellite_m, weak, apart = sort_events(events, station_m)
    if weak.all():
        raise GeometryError(f"at every instant {UNDETERMINED}")
    if (weak | apart).all():
        raise GeometryError("the rays meet in front of the stations at no instant")
    return satellite_m, weak, apart


def locate(solved: SolvedNetwork, offered: Events) -> Located:
    station_m, settings = solved.model.station_m, solved.network.campaign.settings
    satellite_m, weak, apart = placeable(offered, station_m)
    events = offered.select(~(weak | apart)[offered.sightings.event])
    satellite_m, late_s = satellite_m[:, ~(weak | apart)], solved.model.late_s
    start = NetworkModel(solved.network, events, satellite_m, station_m, late_s, apart=True)
    estimate = converged(solved.estimate.holding_cameras(start))
    residuals, model, count = estimate.residuals, stepped(estimate), np.diff(events.bounds)
    chi_square = events.sum(np.sum(residuals.misfit * residuals.residual_rad, axis=1))
    spoilt = _hold_blunders(chi_square, 2 * count - 3)

    motion = model.motion(events, model.satellite_m)
    ray = on_time(motion, model.offset_m, model.late_on_tags_s(events), estimate.seen.ray)
    off_ray_m = norm(across(events.offsets(events.intersect(station_m, ray), station_m), ray))
    # With no velocity to carry it forward, a lone position belongs to the instant of emission.
    behind_s = np.isnan(motion.velocity[0]) * motion.delay_s(settings)[0]
    return Located(
        events,
        model.satellite_m,
        # A blunder lies in one ray and does not average out, so such an event takes all of its χ².
        residuals.block_covariance * np.where(spoilt, chi_square, 1)[:, None, None],
        2 * np.sqrt(events.sum(off_ray_m**2) / count),
        events.instants.tai_s - behind_s,
        spoilt,
        offered.instants[weak],
        offered.instants[apart],
    )


def _hold_blunders(chi_square: Floats, freedom: Ints) -> Bools:
    typical = max(np.median(chi_square / chi_square_median(freedom.astype(float))), 1)
    # The limit of one direction, raised by 2 for each of the event's degrees of freedom beyond one.
    return chi_square > typical * (blunder_limit(len(freedom)) + 2 * (freedom - 1))
