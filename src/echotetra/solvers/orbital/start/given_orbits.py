"""What an orbit file says of each pass: a state with its errors, and any thrust.

An old orbit is mostly just early or late. So it is shifted in time until it draws level with the
ray, and if that shift is far beyond its errors, the shifted orbit becomes the prior.
"""

import warnings
from dataclasses import dataclass

import numpy as np

from echotetra.dynamics import kepler
from echotetra.dynamics.empirical import empirical_sigma
from echotetra.dynamics.field import energy
from echotetra.dynamics.propagation import inertial_state
from echotetra.reduction.campaign import Campaign
from echotetra.reduction.motion import orbit_state
from echotetra.solvers.limits import LARGEST_CLOCK_S
from echotetra.solvers.orbital.start.circles import at_radius
from echotetra.support.arrays import Bools, Columns, Floats, Ints
from echotetra.support.errors import OrbitWarning, warn
from echotetra.support.statistics import SURE_SIGMAS
from echotetra.support.vectors import angle_between, cross, norm, unit

# A given orbit that is further from the ray than this, even when early or late, is another's.
_WRONG_ORBIT_RAD = np.radians(20)
# An electric thruster gives several times this. An orbit that sinks must also outdo the worst drag.
_LEAST_THRUST_M_S2 = 4e-5
_WORST_DRAG_OVER_USUAL = 20
# An orbit's errors of position and velocity (upward, along, across), as multiples of its chords'.
# For a fresh TLE they come to 0.3, 3 and 0.6 km, and 0.7 m/s.
_ORBIT_ERRORS = np.array([[1.5], [15], [3], [3], [3], [3]])
# After a longer shift than this, the satellite's height has changed enough to need another.
_SHORT_SHIFT_S = 5.0


@dataclass(frozen=True, eq=False)
class GivenStates(Columns):
    """A row for each ray that its satellite's orbit comes near."""

    row: Ints
    start: Floats  # (6, n): the GCRS state, made early or late to meet the ray
    prior: Floats  # (6, n): as given, unless that is plainly early or late
    sigma: Floats  # (6, n): as for `Arcs.prior_sigma`
    thrust: Floats  # in m/s²; zero if drag could do as much


def given_states(
    campaign: Campaign, pass_index: Ints, epoch_s: Floats, origin_m: Floats, ray: Floats
) -> GivenStates:
    """The given orbits at the instants of some rays, with a warning for those that are far off.

    The rays and their origins are on GCRS axes.
    """
    given, is_covered = _states_at(campaign, pass_index, epoch_s, epoch_s)
    row = np.flatnonzero(is_covered)
    pass_index, epoch_s, given = pass_index[row], epoch_s[row], given[:, row]
    origin_m, ray = origin_m[:, row], ray[:, row]
    shifted, shift_s = _shifted_to_rays(campaign, pass_index, epoch_s, given, origin_m, ray)

    sigma, is_table = _errors(campaign, pass_index, epoch_s, given)
    # A table of positions does not grow stale, so if it seems early or late, the clocks are.
    is_stale = ~is_table | (np.abs(shift_s) > LARGEST_CLOCK_S)
    shifted, shift_s = np.where(is_stale, shifted, given), shift_s * is_stale
    # An orbit that is plainly early or late still gives the path, though less well.
    staleness = np.abs(shift_s) * norm(given[3:]) / (SURE_SIGMAS * sigma[1])
    prior, sigma = np.where(staleness > 1, shifted, given), sigma * np.maximum(staleness, 1)
    # Its place along that path then comes of the ray, and must not count again.
    sigma[1] *= np.where(staleness > 1, SURE_SIGMAS**2, 1)
    thrust = _thrust_shown(campaign, pass_index, epoch_s, given)

    near = angle_between(shifted[:3] - origin_m, ray) < _WRONG_ORBIT_RAD
    for orbit, rows in campaign.by_orbit(pass_index):
        if far := np.count_nonzero(~near[rows]):
            warn(
                f"{orbit.inner.label} was seen far from its given orbit on {far} of "
                f"{len(rows)} passes, which are fitted without it: is it the right satellite, and "
                "are the times in UTC?",
                OrbitWarning,
            )
    return GivenStates(row, shifted, prior, sigma, thrust)[near]


def _states_at(
    campaign: Campaign, pass_index: Ints, tai_s: Floats, anchor_s: Floats
) -> tuple[Floats, Bools]:
    """GCRS states by each pass's orbit, and where it has one that reaches the instant."""
    state, is_covered = np.zeros((6, len(tai_s))), np.zeros(len(tai_s), dtype=bool)
    # The errors allow for an orbit's age, so there is no need to warn of it.
    with warnings.catch_warnings(action="ignore", category=OrbitWarning):
        for orbit, rows in campaign.by_orbit(pass_index):
            around_s = np.append(tai_s[rows] - 1, tai_s[rows] + 1)
            if len(rows := rows[orbit.inner.covers(around_s).reshape(2, -1).all(axis=0)]):
                is_covered[rows] = True
                state[:, rows] = np.vstack(orbit_state(orbit, tai_s[rows], anchor_s[rows]))
    if is_covered.any():
        itrs_m, velocity = np.split(state[:, is_covered], 2)
        state[:, is_covered] = inertial_state(itrs_m, velocity, tai_s[is_covered])
    return state, is_covered


def _shifted_to_rays(
    campaign: Campaign,
    pass_index: Ints,
    epoch_s: Floats,
    given: Floats,
    origin_m: Floats,
    ray: Floats,
) -> tuple[Floats, Floats]:
    """The states at which the orbits draw level with the rays, and how much later that is."""
    shifted, shift_s, rows = given.copy(), np.zeros(len(epoch_s)), np.arange(len(epoch_s))
    for _ in range(2):
        state = shifted[:, rows]
        target_m = at_radius(origin_m[:, rows], ray[:, rows], norm(state[:3]))
        further_s = kepler.phase_to(state, target_m) / kepler.mean_motion(state)
        wanted_s = epoch_s[rows] + shift_s[rows] + further_s
        state, is_covered = _states_at(campaign, pass_index[rows], wanted_s, wanted_s)
        shifted[:, rows[is_covered]] = state[:, is_covered]
        shift_s[rows] += further_s * is_covered
        rows = rows[is_covered & (np.abs(further_s) > _SHORT_SHIFT_S)]
    return shifted, shift_s


def _errors(
    campaign: Campaign, pass_index: Ints, epoch_s: Floats, state: Floats
) -> tuple[Floats, Bools]:
    """From the error that each orbit states for a chord of two seconds, and which are tables."""
    chord_sigma_m, is_table = np.zeros(len(epoch_s)), np.zeros(len(epoch_s), dtype=bool)
    with warnings.catch_warnings(action="ignore", category=OrbitWarning):
        for orbit, rows in campaign.by_orbit(pass_index):
            chord_sigma_m[rows] = orbit.inner.chord_sigma_m(epoch_s[rows] - 1, epoch_s[rows] + 1)
            is_table[rows] = np.isnan(orbit.inner.age_s(epoch_s[rows]))
    relative = np.maximum(chord_sigma_m / (2 * norm(state[3:])), 1e-8)
    # On an ellipse, being late also changes the height and the speed.
    relative *= 1 + 10 * norm(kepler.eccentricity_vector(state))
    radius_m, forward_speed = norm(state[:3]), norm(cross(unit(state[:3]), state[3:]))
    return _ORBIT_ERRORS * relative * np.repeat([radius_m, forward_speed], 3, axis=0), is_table


def _thrust_shown(campaign: Campaign, pass_index: Ints, epoch_s: Floats, state: Floats) -> Floats:
    """The acceleration f that gives an orbit its gain of energy, 4πaf in two revolutions."""
    period_s, axis_m = 2 * np.pi / kepler.mean_motion(state), kepler.semi_major_axis(state)
    either_side_s = np.append(epoch_s - period_s, epoch_s + period_s)
    ends, is_covered = _states_at(
        campaign, np.tile(pass_index, 2), either_side_s, np.tile(epoch_s, 2)
    )
    rows = np.flatnonzero(is_covered.reshape(2, -1).all(axis=0))
    thrust = np.zeros(len(epoch_s))
    gain = energy(ends[:, len(epoch_s) + rows]) - energy(ends[:, rows])
    thrust[rows] = gain / (4 * np.pi * axis_m[rows])
    usual_drag = empirical_sigma(kepler.perigee_radius(state), axis_m, period_s)[:2].sum(axis=0)
    sinks_fast = -thrust > _LEAST_THRUST_M_S2 + _WORST_DRAG_OVER_USUAL * usual_drag
    return np.where((thrust > _LEAST_THRUST_M_S2) | sinks_fast, thrust, 0.0)
