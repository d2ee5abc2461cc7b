"""Each event's position by least squares, with the stations held.

This is spatial forward intersection. From the point nearest to the rays, Gauss–Newton steps
minimise the weighted angular residuals. An event of n rays has the covariance (AᵀPA)⁻¹, and its χ²,
of 2n − 3 degrees of freedom, tests it for a blunder.
"""

from typing import NamedTuple

import numpy as np

from echotetra.reduction.campaign import Campaign
from echotetra.reduction.events.events import Events, Instants
from echotetra.solvers.estimation.error_model import ErrorSizes
from echotetra.solvers.estimation.outcome.caveats import UNDETERMINED
from echotetra.solvers.network.equations import linearise
from echotetra.solvers.network.residuals import corrected_sightings, with_whole_errors
from echotetra.solvers.network.solve import SolvedNetwork
from echotetra.solvers.triangulation.rays import sort_events
from echotetra.support.arrays import Bools, Floats, Ints
from echotetra.support.errors import GeometryError
from echotetra.support.statistics import blunder_limit, chi_square_median, variance_factor
from echotetra.support.vectors import across, apply, gram, invert_3x3, norm

# A rule of thumb. The start lacks only the corrections and the weights, so few steps are needed.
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


def locate(campaign: Campaign, offered: Events, errors: ErrorSizes | SolvedNetwork) -> Located:
    """With the errors as stated, or with the errors and clocks that an adjustment found."""
    station_m = campaign.given_m
    satellite_m, weak, apart = sort_events(offered, station_m)
    if (weak | apart).all():
        cause = f"at every instant {UNDETERMINED}" if weak.all() else _NEVER_MEET
        raise campaign.left_out.explaining(GeometryError(cause))
    events = offered.select(~(weak | apart)[offered.sightings.event])
    satellite_m = satellite_m[:, ~(weak | apart)]
    for _ in range(_ITERATIONS):
        if isinstance(errors, SolvedNetwork):
            motion, reduced = corrected_sightings(errors, events, satellite_m)
        else:
            motion = events.motion(station_m, satellite_m, np.zeros(3))
            reduced = with_whole_errors(motion.reduce(campaign.settings), events.sightings, errors)
        equations = linearise(reduced, events.offsets(satellite_m, station_m))
        design = -equations.by_position / equations.sigma_rad[:, None]
        deviate = equations.residual_rad / equations.sigma_rad
        covariance = invert_3x3(events.sum(gram(design, design)))
        right_hand_side = events.sum(gram(design, deviate[:, None])[:, 0])
        satellite_m = satellite_m + apply(covariance, right_hand_side)

    count = np.diff(events.bounds)
    chi_square = np.nan_to_num(events.sum(np.sum(deviate**2, axis=0)), nan=np.inf)
    sigma0, variance, spoilt = _variance_factors(chi_square, 2 * count - 3)
    nearest_m = events.offsets(events.intersect(station_m, reduced.ray), station_m)
    off_ray_m = norm(across(nearest_m, reduced.ray))
    miss_m = 2 * np.sqrt(events.sum(off_ray_m**2) / count)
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


def _variance_factors(chi_square: Floats, freedom: Ints) -> tuple[float, Floats, Bools]:
    """σ₀ without the events that hold a blunder, each covariance's factor, and those events."""
    typical = max(np.median(chi_square / chi_square_median(freedom.astype(float))), 1)
    # The limit of one direction, raised by 2 for each of the event's degrees of freedom beyond one.
    limit = blunder_limit(len(freedom)) + 2 * (freedom - 1)
    spoilt = chi_square > typical * limit
    total, degrees = float(chi_square[~spoilt].sum()), int(freedom[~spoilt].sum())
    # A blunder lies in one ray and does not average out, so such an event takes all of its χ².
    variance = np.where(spoilt, chi_square, variance_factor(total, degrees))
    return float(np.sqrt(total / degrees)), variance, spoilt
