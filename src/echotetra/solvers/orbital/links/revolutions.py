"""Counting the revolutions between two chains of arcs, by fitting every count that is possible.

This is a likelihood-ratio test. A count is ruled out once its χ² exceeds the best by −2 ln α, so
that the best is 1/α times as likely. Where several remain, the chain keeps them all, and a further
pass may decide.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from echotetra.dynamics import kepler
from echotetra.earth.gravity import FIELD_GM
from echotetra.solvers.orbital.links import mean_orbit
from echotetra.solvers.orbital.links.mean_fit import LOWEST_PERIGEE_M, CheapModel, MeanFits, Starts
from echotetra.solvers.orbital.links.mean_orbit import ACCELERATION, ECCENTRICITY, LONGITUDE, RATE
from echotetra.support.arrays import Bools, Floats, Ints, join, ranges
from echotetra.support.statistics import chi_square_limit
from echotetra.support.vectors import apply, dot, norm

# α: how often a true link or count may be refused, or a wrong count be kept.
FALSE_LINK_RATE = 1e-4
# A normal deviate of this size is α times as likely as one of zero.
SEARCH_SIGMAS = float(np.sqrt(-2 * np.log(FALSE_LINK_RATE)))
_FASTEST_RAD_S = float(np.sqrt(FIELD_GM / LOWEST_PERIGEE_M**3))  # of the lowest circle

# The rest are rules of thumb.
# Where a name vouches for a link, the errors of tracks may still prove this many times larger.
_NAMED_LENIENCE = 3.0
# More counts than these cannot be told apart by one further pass, and only cost time.
_MOST_TRIED = 400
_MOST_KEPT = 24
# The mean longitude of a short track is this uncertain, as its eccentricity is unknown.
_ROUGH_LONGITUDE_RAD = 0.1
# Beyond this relative error of an arc's period, its elements are far from linear in its errors.
_LOOSE_RATE = 0.15
# Such an arc starts from a grid over its errors. The fit may still raise a perigee this low.
_GRID_SIGMAS = np.linspace(-4, 4, 17)
_GRID_PERIGEE_M = 0.8 * LOWEST_PERIGEE_M
# Each point of the grid needs to reach only the nearest count, so it gets this much smaller errors.
_GRID_ERROR_DIVISOR = 10


@dataclass(frozen=True, eq=False)
class Chain:
    """Arcs that one orbit fits."""

    members: Ints  # in the order of time
    base: int  # the arc at whose epoch the elements hold
    thrusting: bool
    orbits: MeanFits  # one for each count of revolutions that is possible, the best first
    parts: tuple["Chain", ...] = ()  # the earlier and the later chain that it was made of

    @property
    def is_certain(self) -> bool:
        """Whether only one count of revolutions is possible."""
        return len(self.orbits) == 1

    def certain_parts(self) -> list["Chain"]:
        """The longest chains within it whose revolutions are certain."""
        if self.is_certain:
            return [self]
        return [certain for part in self.parts for certain in part.certain_parts()]


class Outcome(NamedTuple):
    chain: Chain | None
    uncountable: bool = False  # there is no chain because too many counts are possible


def link_limit(links: int, named: bool) -> float:
    """The most that so many true links add to χ². Each takes six unknowns away."""
    lenience = (_NAMED_LENIENCE**2 - 1) * chi_square_limit(FALSE_LINK_RATE, 6) if named else 0.0
    return float(chi_square_limit(FALSE_LINK_RATE, 6 * links) + lenience)


def single_arcs(model: CheapModel) -> MeanFits:
    """The mean orbit of each arc on its own."""
    arcs, each = model.arcs, np.arange(len(model.arcs))
    elements = mean_orbit.elements_of(arcs.fitted)
    elements[ACCELERATION] = arcs.thrust
    return model.fit(Starts(elements, each, arcs.thrusting, each, np.ones_like(each)), each)


def longitude_gradient(elements: Floats, elapsed_s: Floats) -> Floats:
    """How the mean longitude after so many seconds depends on the elements."""
    gradient = np.zeros_like(elements)
    gradient[RATE], gradient[LONGITUDE] = elapsed_s, 1
    gradient[ACCELERATION] = -1.5 * elapsed_s**2 / mean_orbit.ellipse_at(elements, 0.0).axis_m
    return gradient


def joined_chains(
    model: CheapModel, pairs: list[tuple[Chain, Chain]], named: bool, thrusting: bool = False
) -> list[Outcome]:
    """Try to make one chain of each pair.

    ``named`` says that a name joins each pair. ``thrusting`` allows for a thrust that neither has
    shown. A pair gives no chain if no orbit fits it, or if too many counts of revolutions do.
    """
    if not pairs:
        return []
    members = [np.concatenate([early.members, late.members]) for early, late in pairs]
    members = [arcs[np.argsort(model.arcs.epoch_s[arcs], kind="stable")] for arcs in members]
    thrusts = np.array([thrusting or early.thrusting or late.thrusting for early, late in pairs])
    leaders, targets = zip(*(_leader_and_target(*pair) for pair in pairs), strict=True)
    bases = np.array([leader.base for leader in leaders])

    leading = [_orbits_to_start_from(model, leader) for leader in leaders]
    pair_of_orbit = np.repeat(np.arange(len(pairs)), [len(each) for each in leading])
    orbits = join(leading)
    newly_thrusting = thrusts & ~np.array([leader.thrusting for leader in leaders])
    covariance = orbits.covariance.copy()
    thrust_variance = np.where(newly_thrusting, model.arcs.thrust_sigma[bases] ** 2, 0.0)
    covariance[ACCELERATION, ACCELERATION] += thrust_variance[pair_of_orbit]
    elements, pair_of_start, uncountable = _start_for_each_count(
        model,
        orbits.replace(covariance=covariance),
        pair_of_orbit,
        bases[pair_of_orbit],
        np.array(targets)[pair_of_orbit],
    )
    outcomes = [Outcome(None, bool(too_many)) for too_many in uncountable]
    if not len(pair_of_start):
        return outcomes

    size = np.array([len(arcs) for arcs in members])[pair_of_start]
    first = np.cumsum(size) - size
    starts = Starts(elements, bases[pair_of_start], thrusts[pair_of_start], first, size)
    fits = model.fit(starts, np.concatenate([members[k] for k in pair_of_start]))
    limit = link_limit(1, named)
    for k in np.unique(pair_of_start):
        candidates = fits[slice(*np.searchsorted(pair_of_start, [k, k + 1]))]
        added = candidates.chi_square.min() - sum(part.orbits.chi_square[0] for part in pairs[k])
        if added < limit:
            possible = _not_ruled_out(candidates, added, np.ptp(model.arcs.epoch_s[members[k]]))
            chain = Chain(members[k], int(bases[k]), bool(thrusts[k]), possible, pairs[k])
            outcomes[k] = Outcome(chain) if len(possible) <= _MOST_KEPT else Outcome(None, True)
    return outcomes


def _leader_and_target(early: Chain, late: Chain) -> tuple[Chain, int]:
    """The chain whose period is better known, and the other's nearest arc."""

    def rate_variance(chain: Chain) -> float:
        orbits = chain.orbits
        return float(orbits.covariance[RATE, RATE, 0] + np.ptp(orbits.elements[RATE]) ** 2)

    if rate_variance(early) <= rate_variance(late):
        return early, int(late.members[0])
    return late, int(early.members[-1])


def _orbits_to_start_from(model: CheapModel, chain: Chain) -> MeanFits:
    """The chain's orbits, or a grid over all that its one arc allows, if that is very loose.

    A short track of a high satellite fits ellipses that are nothing like its circle. The grid
    covers the two weak unknowns, which are in effect the range and its rate.
    """
    orbits = chain.orbits
    rate, rate_variance = orbits.elements[RATE, 0], orbits.covariance[RATE, RATE, 0]
    if chain.parts or rate_variance < (_LOOSE_RATE * rate) ** 2:
        return orbits
    steps = np.reshape(np.meshgrid(_GRID_SIGMAS, _GRID_SIGMAS), (2, -1))
    state = model.arcs.fitted[:, [chain.base]] + model.arcs.weakest[..., chain.base] @ steps
    in_orbit = (kepler.inverse_axis(state) > 0) & (kepler.perigee_radius(state) > _GRID_PERIGEE_M)
    copies = orbits[np.zeros(in_orbit.sum(), dtype=int)]
    grid = copies.replace(
        elements=mean_orbit.elements_of(state[:, in_orbit]),
        covariance=copies.covariance / _GRID_ERROR_DIVISOR**2,
    )
    return join([orbits, grid])


def _start_for_each_count(
    model: CheapModel, orbits: MeanFits, pair: Ints, base: Ints, target: Ints
) -> tuple[Floats, Ints, Bools]:
    """Each orbit, changed within its errors to reach its target after each possible count.

    Also gives the pair of each start, and which pairs have too many counts to try.
    """
    arcs, elements = model.arcs, orbits.elements
    elapsed_s, target_m = arcs.epoch_s[target] - arcs.epoch_s[base], arcs.fitted[:3, target]
    gradient = longitude_gradient(elements, elapsed_s)
    shared = apply(orbits.covariance, gradient)
    variance = np.abs(dot(gradient, shared)) + _ROUGH_LONGITUDE_RAD**2
    change_per_rad = shared / variance

    behind_rad = kepler.phase_to(mean_orbit.state_at(elements, elapsed_s), target_m)
    reach_rad = np.maximum(SEARCH_SIGMAS * np.sqrt(variance), np.pi)
    fewest = np.ceil((-reach_rad - behind_rad) / (2 * np.pi))
    counts = np.floor((reach_rad - behind_rad) / (2 * np.pi)) - fewest + 1
    uncountable = ~(np.bincount(pair, counts) <= _MOST_TRIED)
    fewest, counts = (np.where(uncountable[pair], 0, each).astype(int) for each in (fewest, counts))
    turns, orbit = ranges(fewest, counts)

    elements, change_per_rad = elements[:, orbit], change_per_rad[:, orbit]
    elements = elements + change_per_rad * (behind_rad[orbit] + 2 * np.pi * turns)
    # That change also moved the plane and the perigee, and with them the place of the target.
    reached = mean_orbit.state_at(elements, elapsed_s[orbit])
    elements += change_per_rad * kepler.phase_to(reached, target_m[:, orbit])
    in_orbit = (elements[RATE] > 0) & (elements[RATE] < _FASTEST_RAD_S)
    in_orbit &= norm(elements[ECCENTRICITY]) < 1
    return elements[:, in_orbit], pair[orbit][in_orbit], uncountable


def _not_ruled_out(fits: MeanFits, added_chi_square: float, span_s: float) -> MeanFits:
    """One fit for each count that is still possible, the best first."""
    fits = fits[np.argsort(fits.chi_square)]
    # Where even the best fits badly the errors are larger than stated, and differences mean less.
    variance_factor = max(added_chi_square / 6, 1)  # a link has six degrees of freedom
    margin = SEARCH_SIGMAS**2 * variance_factor
    fits = fits[fits.chi_square < fits.chi_square[0] + margin]
    turned_rad = fits.elements[RATE] * span_s
    same_count = np.abs(turned_rad - turned_rad[:, None]) < np.pi
    return fits[~np.tril(same_count, -1).any(axis=1)]
