"""An orbit to start each pass from: the given one if it comes near, or else a circle.

Gauss's and Laplace's methods need the curve of the track, which a short one does not show. A circle
needs only two rays (see `circles`), and it also serves as a loose prior on the eccentricity.
"""

import numpy as np

from echotetra.dynamics import kepler
from echotetra.dynamics.empirical import EMPIRICAL_TERMS
from echotetra.dynamics.integrator import InitialStates
from echotetra.dynamics.propagation import to_itrs_matrix
from echotetra.earth.constants import EARTH_RADIUS, EARTH_SPIN
from echotetra.reduction.campaign import Campaign, SortedDirections
from echotetra.solvers.orbital.least_squares.arcs import MARGIN_S, Arcs
from echotetra.solvers.orbital.least_squares.equations import TrackLayout
from echotetra.solvers.orbital.start.circles import circle_states
from echotetra.solvers.orbital.start.given_orbits import given_states
from echotetra.support.arrays import (
    Bools,
    Floats,
    Ints,
    changes,
    largest_by,
    median_by,
    run_bounds,
    run_numbers,
)
from echotetra.support.vectors import angle_between, apply, cos_sin, norm, turn_about_z

# Most low orbits are rounder than this. One that is not gets less weight: see `Arcs`.
_USUAL_ECCENTRICITY = 0.05
_HIGHEST_LOW_ORBIT_M = 2000e3  # by convention
# In a track of six points or more, two blunders cannot spoil them all.
_PAIRS_OF_RAYS = 3
# A satellite this slow across the sky is followed through pauses this long as one arc.
_SLOW_RAD_S = np.radians(5) / 3600
_LONGEST_PAUSE_S = 6 * 3600.0
# In this time such a satellite goes a sixth of the way round, so the way is not in doubt.
_LONGEST_FIRST_SPAN_S = 4 * 3600.0
# Until the errors of the directions are known, paths are far better than any one direction.
FIRST_ACCURACY_M = 0.1


def first_arcs(
    campaign: Campaign, points: SortedDirections, station_m: Floats
) -> tuple[Arcs, Ints]:
    """An arc for each pass that the points hold, and the arc of each pass."""
    arc_of_pass = _group_passes(campaign, points)
    arc, count = arc_of_pass[points.pass_index], arc_of_pass.max() + 1
    circle, early, late = _best_circles(points, arc, station_m)
    epoch_s = points.rays.tai_s[early]
    earth_fixed = (
        circle[:3],
        circle[3:],
        station_m[:, points.station[early]],
        points.rays.ray[:, early],
    )
    to_gcrs = to_itrs_matrix(epoch_s).swapaxes(0, 1)
    position_m, velocity, origin_m, ray = (apply(to_gcrs, vector) for vector in earth_fixed)
    state = np.concatenate([position_m, velocity])
    has_rate, pass_index = points.rays.tai_s[late] > epoch_s, points.pass_index[early]
    prior_state, prior_sigma = state.copy(), _circle_sigma(state, origin_m, has_rate)
    acceleration = np.zeros((EMPIRICAL_TERMS, count))
    if campaign.has_orbit(pass_index).any():
        given = given_states(campaign, pass_index, epoch_s, origin_m, ray)
        state[:, given.row], prior_state[:, given.row] = given.start, given.prior
        prior_sigma[:, given.row], acceleration[0, given.row] = given.sigma, given.thrust

    passes, used = campaign.passes, arc_of_pass >= 0
    first_s = -largest_by(arc_of_pass[used], -passes.first_s[used], count) - MARGIN_S
    last_s = largest_by(arc_of_pass[used], passes.last_s[used], count) + MARGIN_S
    initial = InitialStates(epoch_s, first_s, last_s, state, acceleration)
    initial = initial.with_accuracy(FIRST_ACCURACY_M)
    thrust = acceleration[0]
    return Arcs(initial, prior_state, prior_sigma, thrust, thrust != 0), arc_of_pass


def _group_passes(campaign: Campaign, points: SortedDirections) -> Ints:
    """A satellite that hangs in the sky may be seen once an hour, so its passes go together."""
    order = np.lexsort((points.rays.tai_s, points.pass_index))
    first, last = (
        order[k] for k in np.array(run_bounds(changes(points.pass_index[order]))) - [[0], [1]]
    )
    time_s, ray, passes = points.rays.tai_s, points.rays.ray, points.pass_index[first]

    def is_slow(a: Ints, b: Ints) -> Bools:
        # The allowance is for the parallax between two stations.
        travel_rad = np.radians(2) * (points.station[a] != points.station[b])
        return angle_between(ray[:, a], ray[:, b]) <= travel_rad + _SLOW_RAD_S * (
            time_s[b] - time_s[a]
        )

    starts = changes(campaign.satellite_of(passes))
    if not starts.all():
        slow, pause_s = is_slow(first, last), time_s[first[1:]] - time_s[last[:-1]]
        stays_slow = slow[1:] & slow[:-1] & is_slow(last[:-1], first[1:])
        starts[1:] |= ~(stays_slow & (pause_s < _LONGEST_PAUSE_S))
    arc_of_pass = np.full(len(campaign.passes), -1)
    arc_of_pass[passes] = run_numbers(starts)
    return arc_of_pass


def _circle_sigma(state: Floats, origin_m: Floats, has_rate: Bools) -> Floats:
    """How far a satellite may be from the circle through its track, as for `Arcs.prior_sigma`.

    A short track shows a direction and its rate, and no curvature. Only the knowledge that low
    orbits are nearly circles then gives its range. An eccentricity e makes a satellite climb at up
    to e times its speed, and changes that speed by up to e/2.
    """
    speed = norm(state[3:])
    grazing = 1 - EARTH_RADIUS / norm(state[:3])  # the eccentricity that would touch the ground
    is_low = norm(state[:3]) < EARTH_RADIUS + _HIGHEST_LOW_ORBIT_M
    eccentricity = np.where(has_rate, np.where(is_low, _USUAL_ECCENTRICITY, grazing / 2), 2)
    position_m = norm(state[:3] - origin_m) / 2
    across = speed * np.where(has_rate, 1 / 3, 1)
    return np.array([*[position_m] * 3, eccentricity * speed, eccentricity * speed / 2, across])


def _best_circles(
    points: SortedDirections, arc: Ints, station_m: Floats
) -> tuple[Floats, Ints, Ints]:
    """For each arc, a state as from `circle_states`, and the two points that give it.

    Of a few pairs of points, the one whose circle passes nearest to the others holds no blunder.
    """
    early, late = _pairs_of_rays(points, arc)
    count = early.shape[1]
    early, late = early.ravel(), late.ravel()
    state = circle_states(points[early], points[late], station_m)

    circle = arc + count * np.arange(_PAIRS_OF_RAYS)[:, None]
    motion = kepler.mean_motion(state)[circle]
    since_s = points.rays.tai_s - points.rays.tai_s[early[circle]]
    cos, sin = cos_sin(motion * since_s)
    inertial_m = state[:3, circle] * cos + state[3:, circle] * (sin / motion)
    offset_m = turn_about_z(inertial_m, EARTH_SPIN * since_s) - station_m[:, None, points.station]
    miss_rad = angle_between(offset_m, points.rays.ray[:, None])
    same_station = points.station == points.station[early[circle]]
    typical_rad = median_by(circle[same_station], miss_rad[same_station], len(early))
    # The widest pair gives the best rate, so it yields only to one that is clearly better.
    typical_rad[count:] *= 3
    best = np.argmin(typical_rad.reshape(-1, count), axis=0) * count + np.arange(count)
    return state[:, best], early[best], late[best]


def _pairs_of_rays(points: SortedDirections, arc: Ints) -> tuple[Ints, Ints]:
    """Points near the two ends of each arc's longest track, the widest pair first.

    Both arrays have shape (pairs, arcs).
    """
    tracks = TrackLayout(changes(points.station, arc, points.rays.frame))
    time_s = points.rays.tai_s
    # The very ends of a track are where strays gather.
    early = tracks.first + tracks.sizes // 8
    late = tracks.first + tracks.sizes - 1 - tracks.sizes // 8
    reach_s = time_s[early] + _LONGEST_FIRST_SPAN_S
    within = np.bincount(tracks.track, time_s <= reach_s[tracks.track]).astype(int)
    late = np.minimum(late, np.maximum(tracks.first + within - 1, early + 1))
    order = np.lexsort((time_s[early] - time_s[late], arc[early]))
    longest = order[changes(arc[early][order])]
    early, late = early[longest], late[longest]
    inward = np.clip((late - early - 1) // 2, 0, np.arange(_PAIRS_OF_RAYS)[:, None])
    return early + inward, late - inward
