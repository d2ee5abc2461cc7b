"""Which unnamed arcs may be one satellite's.

Satellites of a constellation share a plane and a period, and one orbit fits any two short tracks
of them. What tells them apart is only when they arrive. So two unnamed arcs are a candidate only if
one foretells the other's arrival to within half of the spacing of such neighbours.
"""

from dataclasses import dataclass

import numpy as np

from echotetra.solvers.orbital.links import mean_orbit
from echotetra.solvers.orbital.links.mean_fit import MeanFits
from echotetra.solvers.orbital.links.mean_orbit import ACCELERATION, LONGITUDE, RATE, TILT
from echotetra.solvers.orbital.links.revolutions import SEARCH_SIGMAS, longitude_gradient
from echotetra.support.arrays import Columns, Floats, Ints, chunks, join
from echotetra.support.vectors import apply, dot, from_spherical, norm, wrapped

# The planes of large constellations hold up to about sixty satellites each.
_USUAL_SPACING_RAD = 2 * np.pi / 60
# The first-order rate of the node is good to about this share.
_NODE_RATE_ERROR = 0.005
_PAIRS_AT_ONCE = 1_000_000  # which bounds the memory


@dataclass(frozen=True, eq=False)
class LookAlikes(Columns):
    """Pairs of arcs that agree in period and plane, and nearly in their place along the orbit."""

    early: Ints
    late: Ints
    lag_rad: Floats  # by how much the later arc is off the place that was foretold
    lag_sigma_rad: Floats
    revolutions: Floats  # between them


def look_alikes(orbits: MeanFits, epoch_s: Floats, among: Ints) -> LookAlikes:
    """The pairs among some arcs, given every arc's mean orbit and its epoch in seconds."""
    rate, rate_variance = orbits.elements[RATE], orbits.covariance[RATE, RATE]
    ellipse = mean_orbit.ellipse_at(orbits.elements, 0.0)
    inclination = ellipse.inclination
    tilt_variance = np.einsum("iin->n", orbits.covariance[TILT, TILT])
    # The tilt is tan(i/2), so di = 2 cos²(i/2) d(tilt).
    plane_variance = tilt_variance * (2 * np.cos(inclination / 2) ** 2) ** 2
    # Thrust and drag change the period, by dn/dt = −3f/a.
    acceleration = np.abs(orbits.elements[ACCELERATION])
    acceleration += np.sqrt(orbits.covariance[ACCELERATION, ACCELERATION])
    rate_drift = 3 * acceleration / ellipse.axis_m

    parts = []
    for rows in chunks(len(among), _PAIRS_AT_ONCE // (len(among) + 1) + 1):
        a, b = among[rows, None], among
        apart_s = epoch_s[b] - epoch_s[a]
        allowed = rate_variance[a] + rate_variance[b] + (rate_drift[a] * apart_s) ** 2
        alike = (apart_s > 0) | (apart_s == 0) & (a < b)
        alike &= (rate[a] - rate[b]) ** 2 < SEARCH_SIGMAS**2 * allowed
        allowed = plane_variance[a] + plane_variance[b]
        alike &= (inclination[a] - inclination[b]) ** 2 < SEARCH_SIGMAS**2 * allowed
        early, late = np.nonzero(alike)
        parts.append(_in_one_plane(orbits, epoch_s, plane_variance, among[rows][early], b[late]))
    return join(parts)


def unmistakable(pairs: LookAlikes, neighbours: LookAlikes, arcs: int) -> LookAlikes:
    """The pairs that agree in their arrival, more closely than a neighbour could.

    The ``neighbours`` passed together and are known to be two objects, as in a train.
    """
    spacing_rad = np.full(arcs, _USUAL_SPACING_RAD)
    for arc in (neighbours.early, neighbours.late):
        np.minimum.at(spacing_rad, arc, np.abs(neighbours.lag_rad))
    spacing_rad = np.minimum(spacing_rad[pairs.early], spacing_rad[pairs.late])
    window_rad = SEARCH_SIGMAS * pairs.lag_sigma_rad
    on_time = np.abs(pairs.lag_rad) < window_rad
    return pairs[on_time & (window_rad < spacing_rad / 2)]


def _in_one_plane(
    orbits: MeanFits, epoch_s: Floats, plane_variance: Floats, early: Ints, late: Ints
) -> LookAlikes:
    """Carry the arc with the better period to the other's epoch, and compare them there."""
    rate_variance = orbits.covariance[RATE, RATE]
    leader = np.where(rate_variance[early] <= rate_variance[late], early, late)
    other = early + late - leader
    elements, elapsed_s = orbits.elements[:, leader], epoch_s[other] - epoch_s[leader]
    foretold = mean_orbit.ellipse_at(elements, elapsed_s)
    at_epochs = mean_orbit.ellipse_at(orbits.elements, 0.0)
    seen = mean_orbit.Ellipse(*(element[other] for element in at_epochs))

    poles = [from_spherical(each.node, np.pi / 2 - each.inclination) for each in (foretold, seen)]
    drift_rad = foretold.node - at_epochs.node[leader]
    # The rate of the node goes as the mean motion to the power 7/3.
    drift_error = _NODE_RATE_ERROR + 7 / 3 * np.sqrt(rate_variance[leader]) / elements[RATE]
    variance = plane_variance[early] + plane_variance[late] + (drift_error * drift_rad) ** 2
    same_plane = norm(poles[0] - poles[1]) ** 2 < SEARCH_SIGMAS**2 * variance
    lag_rad = wrapped(seen.longitude - foretold.longitude)

    # Few pairs get this far, and over many nights there are millions.
    near = np.flatnonzero(same_plane & (np.abs(lag_rad) < _USUAL_SPACING_RAD))
    leader, other, elapsed_s = leader[near], other[near], elapsed_s[near]
    elements = elements[:, near]
    gradient = longitude_gradient(elements, elapsed_s)
    lag_variance = np.abs(dot(gradient, apply(orbits.covariance[..., leader], gradient)))
    lag_variance += orbits.covariance[LONGITUDE, LONGITUDE, other]
    revolutions = np.abs(elapsed_s) * elements[RATE] / (2 * np.pi)
    return LookAlikes(early[near], late[near], lag_rad[near], np.sqrt(lag_variance), revolutions)
