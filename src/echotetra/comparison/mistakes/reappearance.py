"""A time zone between cameras that never watched a satellite at the same moment.

Directions among the stars give the right orbit whatever the clock, but the satellite runs late on
it by the clock's offset. So the same orbits appear twice, with one delay between all the twins.
Twins are orbits that share a plane at one epoch. A delay τ puts one of them n τ behind the other,
modulo 2π, where n is the mean motion. Each orbit votes for the time zones that fit a twin of it.
"""

import numpy as np

from echotetra.comparison.mistakes.causes import ZONE_DIFFERENCES, reappearance_hint
from echotetra.dynamics.integrator import InitialStates
from echotetra.dynamics.kepler import mean_motion, orbit_pole
from echotetra.dynamics.propagation import rough_state_at
from echotetra.earth.constants import DAY_S
from echotetra.reduction.campaign import Campaign
from echotetra.support.arrays import Bools
from echotetra.support.errors import GeometryWarning, warn
from echotetra.support.names import first_few
from echotetra.support.vectors import angle_between, cross, dot, wrapped

# An orbit from one pass keeps its plane and its timing this well over so long.
_LONGEST_S, _SAME_PLANE_RAD, _SAME_DELAY_S = 2 * DAY_S, np.radians(0.3), 30.0
# The node of a low orbit turns by at most this much in that time.
_MOST_PRECESSION_RAD = np.radians(16)
_MOST_PAIRS = 60


def shared_satellite_notes(campaign: Campaign, arcs: InitialStates, seen: Bools) -> dict[str, str]:
    """An entry for a fit's assumptions if no orbit joins its stations, after a warning of why.

    ``seen`` says which stations saw each of the fitted arcs, and has the shape (arcs, stations).
    """
    observing = seen.any(axis=0)
    if seen[:, observing].all(axis=1).any():
        return {}
    from scipy.sparse.csgraph import connected_components

    _, group = connected_components(seen.T.astype(int) @ seen, directed=False)
    in_largest = group == np.bincount(group[observing]).argmax()
    if in_largest[observing].all():
        return {}
    names, of_largest = np.array(campaign.stations), np.flatnonzero(seen[:, in_largest].any(axis=1))
    first = first_few(names[in_largest].tolist())
    for label in np.unique(group[observing & ~in_largest]):
        hours = _shared_delay_h(arcs[of_largest], arcs[seen @ (group == label)])
        if hours is not None:
            second = first_few(names[group == label].tolist())
            warn(f"each orbit {reappearance_hint(first, second, hours)}", GeometryWarning)
    if any(campaign.orbits) or np.isfinite(campaign.given_m[0, observing]).all():
        return {}  # these check the clocks instead
    others = first_few(names[observing & ~in_largest].tolist())
    return {
        "plausibility": f"no satellite was seen from both {first} and {others}, so nothing checks "
        "that they keep the same time. An hour would move a station by 15° of longitude"
    }


def _shared_delay_h(arcs: InitialStates, other_arcs: InitialStates) -> float | None:
    """The time zone by which most orbits that both sets have run late in the second, if any."""
    pole, other_pole = orbit_pole(arcs.state)[:, :, None], orbit_pole(other_arcs.state)[:, None]
    inclination_rad, other_inclination_rad = np.arccos(pole[2]), np.arccos(other_pole[2])
    may_be_twins = (
        (np.abs(inclination_rad - other_inclination_rad) < _SAME_PLANE_RAD)
        & (angle_between(pole, other_pole) < _MOST_PRECESSION_RAD)
        & (np.abs(arcs.epoch_s[:, None] - other_arcs.epoch_s) < _LONGEST_S)
    )
    one, other = (rows[:_MOST_PAIRS] for rows in np.nonzero(may_be_twins))
    if not len(one):
        return None
    state, other_state = (
        rough_state_at(arcs[one], other_arcs.epoch_s[other]),
        other_arcs.state[:, other],
    )
    are_twins = angle_between(orbit_pole(state), orbit_pole(other_state)) < _SAME_PLANE_RAD
    state, other_state, one = state[:, are_twins], other_state[:, are_twins], one[are_twins]

    # The angle in the plane from the second satellite to the first, over the mean motion.
    sine = dot(cross(other_state[:3], state[:3]), orbit_pole(state))
    lead_rad = np.arctan2(sine, dot(other_state[:3], state[:3]))
    rate = mean_motion(state)
    offsets_h = np.array([0, *(zone.ahead_s / 3600 for zone in ZONE_DIFFERENCES)])
    left_rad = wrapped(lead_rad - rate * 3600 * offsets_h[:, None])
    votes = [len(set(one[agree])) for agree in np.abs(left_rad) < rate * _SAME_DELAY_S]
    # The satellites of a constellation share planes too, but with all sorts of delays.
    best = int(np.argmax(votes))
    is_plain = best > 0 and votes[best] >= max(2, len(set(one)) / 2)
    return float(offsets_h[best]) if is_plain else None
