"""What a solution says of its arcs and stations: thrusting, not in orbit, or undetermined.

Each is a test of one function f of an arc's unknowns, such as its height or its acceleration along
the track, against the error √(∇fᵀ C ∇f) that the arc's covariance C gives it.
"""

import numpy as np

from echotetra.dynamics import kepler
from echotetra.earth.ellipsoid import geodetic_of
from echotetra.earth.gravity import FIELD_RADIUS
from echotetra.reduction.campaign import SortedDirections
from echotetra.solvers.estimation.blunders import in_far_tracks
from echotetra.solvers.estimation.robust import misfits
from echotetra.solvers.limits import LINEAR_SHARE, LOWEST_FLIGHT_M
from echotetra.solvers.orbital.least_squares.model import (
    OrbitalModel,
    OrbitEstimate,
)
from echotetra.support.arrays import Bools, Floats, mean_by
from echotetra.support.statistics import SURE_SIGMAS
from echotetra.support.vectors import across, angle_between, norm, unit

# A satellite on its last descent has its perigee underground, but not deeper than this.
_DEEPEST_PERIGEE_M = 0.98 * FIELD_RADIUS
# Nearly all meteors shine below this height.
_HIGHEST_METEOR_M = 120e3
# An aircraft keeps this near to a straight line, also as seen from stations that are a little off.
_STRAIGHT_RAD = np.radians(0.5)
IN_THE_AIR = "it flies too low to be in orbit, like an aircraft or a meteor"
# Taking an orbit for nearly a circle gives its speed to 2.5 %. The directions must do better.
_LOOSEST_VELOCITY = 0.02
# A far track that misses by so many errors is no orbit's, whatever is usual for its camera.
_HOPELESS_SIGMAS = 100
# The perigee's gradient is by finite differences of the state, in m and m/s.
_DIFFERENCES = np.repeat([1.0, 1e-3], 3)


def in_hopeless_tracks(model: OrbitalModel) -> Bools:
    """The points of tracks so far off that one step with them would wreck the solution."""
    seen, layout = model.equations.directions, model.layout
    hopeless = (misfits(seen, seen.track) > _HOPELESS_SIGMAS) & in_far_tracks(seen)
    in_front = np.bincount(layout.track, model.predicted.range_m > 0)
    return hopeless | (2 * in_front <= layout.sizes)[layout.track]


def thrust_significance(estimate: OrbitEstimate) -> Floats:
    """How far each arc's acceleration along its track is beyond drag and sunlight, in errors."""
    arcs = estimate.model.arcs
    acceleration = arcs.initial.empirical_acceleration[0] + estimate.residuals.block_step.T[6]
    weight = 1 / estimate.residuals.block_covariance[:, 6, 6]
    usual = arcs.usual_acceleration_sigma(estimate.model.least_acceleration_m_s2)[0]
    # With the prior for drag taken out, the estimate is what the data and any given orbit say.
    weight_of_data = np.maximum(weight - ~arcs.thrusting / usual**2, 1e-9 / usual**2)
    by_data = acceleration * weight / weight_of_data
    return np.abs(by_data) / np.sqrt(1 / weight_of_data + usual**2)


def undetermined_arcs(estimate: OrbitEstimate) -> Bools:
    """The arcs whose errors are too large for their orbits to be of use."""
    variance = estimate.residuals.block_covariance.diagonal(axis1=1, axis2=2).T
    position_m, velocity = np.sqrt([variance[:3].sum(axis=0), variance[3:6].sum(axis=0)])
    speed = norm(estimate.model.arcs.initial.state[3:])
    return (position_m > LINEAR_SHARE * estimate.model.range_m) | (
        velocity > _LOOSEST_VELOCITY * speed
    )


def why_not_in_orbit(estimate: OrbitEstimate, lost: Bools) -> dict[int, str]:
    """The arcs that cannot be a satellite's, each with the reason.

    ``lost`` are the points of tracks that their arc does not come near, so that its state is void.
    """
    model, initial = estimate.model, estimate.model.arcs.initial
    state, count = initial.state, len(initial)
    has_lost_track = np.bincount(model.arc, lost, count) > 0
    height_m = mean_by(model.arc, geodetic_of(model.satellite_m)[2], count)
    # A satellite has all three positive. An orbit is hyperbolic if 1 / a is negative.
    room = np.array(
        [
            height_m - LOWEST_FLIGHT_M,
            kepler.inverse_axis(state),
            initial.perigee_m - _DEEPEST_PERIGEE_M,
        ]
    )
    if (room < 0).any():
        room += SURE_SIGMAS * _errors_of_room(estimate)
        # The errors of a short track's orbit are too large to be linear, and prove nothing.
        room[1:, undetermined_arcs(estimate)] = 0
    too_low, escapes, falls = room < 0

    reasons = {}
    for arc in np.flatnonzero((too_low | escapes | falls | has_lost_track) & (model.counts > 0)):
        at_speed = f"at {norm(state[3:, arc]) / 1e3:.1f} km/s"
        if has_lost_track[arc]:
            if _rays_meet_in_the_air(model.points[model.arc == arc], model.station_m):
                reasons[int(arc)] = IN_THE_AIR
        elif too_low[arc] or (escapes[arc] and height_m[arc] < _HIGHEST_METEOR_M):
            reasons[int(arc)] = IN_THE_AIR
        elif escapes[arc]:
            reasons[int(arc)] = f"{at_speed} it is too fast to be in orbit"
        else:
            reasons[int(arc)] = f"{at_speed} it would fall to the ground, so it is not in orbit"
    return reasons


def _errors_of_room(estimate: OrbitEstimate) -> Floats:
    """Of each arc's height, of 1 / a and of its perigee, of shape (3, arcs)."""
    initial, state = estimate.model.arcs.initial, estimate.model.arcs.initial.state
    nearby_m = kepler.perigee_radius(state[:, None] + np.diag(_DIFFERENCES)[..., None])
    gradients = [
        np.concatenate([unit(state[:3]), 0 * state[3:]]),
        kepler.inverse_axis_gradient(state),
        (nearby_m - initial.perigee_m) / _DIFFERENCES[:, None],
    ]
    covariance = estimate.residuals.block_covariance[:, :6, :6]
    return np.sqrt(np.abs(np.einsum("kin,nij,kjn->kn", gradients, covariance, gradients)))


def _rays_meet_in_the_air(points: SortedDirections, station_m: Floats) -> bool:
    """Whether a straight and steady path below any orbit fits the rays of several stations.

    The path x + vt that is nearest to the rays u from the stations s solves the linear equations
    (I − uuᵀ)(x + vt − s) = 0 by least squares.
    """
    if len(np.unique(points.station)) < 2:
        return False
    ray, origin_m = points.rays.ray, station_m[:, points.station]
    since_s = points.rays.tai_s - points.rays.tai_s.mean()
    projection = np.eye(3) - ray.T[:, :, None] * ray.T[:, None]
    design = np.concatenate([projection, projection * since_s[:, None, None]], axis=2)
    state = np.linalg.lstsq(design.reshape(-1, 6), across(origin_m, ray).T.ravel())[0][:, None]
    miss_rad = angle_between(state[:3] + state[3:] * since_s - origin_m, ray)
    height_m = geodetic_of(state[:3])[2][0]
    return bool(np.median(miss_rad) < _STRAIGHT_RAD and 0 < height_m < _HIGHEST_METEOR_M)
