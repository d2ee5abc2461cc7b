"""From chains of the cheap model to arcs that the full force model can start from."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from echotetra.dynamics.empirical import CONSTANT_ALONG_TRACK
from echotetra.solvers.orbital.least_squares.arcs import Arcs
from echotetra.solvers.orbital.links import mean_orbit
from echotetra.solvers.orbital.links.mean_orbit import ACCELERATION, RATE
from echotetra.solvers.orbital.links.measured_states import MeasuredStates, polar_axes
from echotetra.solvers.orbital.links.revolutions import Chain
from echotetra.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Proposal:
    """The arcs of a chain, which are to be joined."""

    chain: Chain
    revolutions: Floats  # between each member and the next

    @classmethod
    def of(cls, chain: Chain, states: MeasuredStates) -> Self:
        gap_s = states.first_s[chain.members[1:]] - states.last_s[chain.members[:-1]]
        revolutions = np.maximum(gap_s, 0) * chain.orbits.elements[RATE, 0] / (2 * np.pi)
        return cls(chain, revolutions)

    @property
    def members(self) -> Ints:
        return self.chain.members

    @property
    def widest_link(self) -> tuple[int, int]:
        """The two neighbouring arcs that are furthest apart."""
        k = np.argmax(self.revolutions)
        return int(self.members[k]), int(self.members[k + 1])


def start_arcs(proposals: list[Proposal], arcs: Arcs, states: MeasuredStates) -> Arcs:
    """One arc for each proposal, on its chain's mean orbit. ``states`` are those of ``arcs``."""
    central = np.array([_central_arc(each.members, states) for each in proposals])
    epoch_arc = np.array([each.chain.base for each in proposals])
    elements = np.column_stack([each.chain.orbits.elements[:, 0] for each in proposals])
    state = mean_orbit.state_at(elements, states.epoch_s[central] - states.epoch_s[epoch_arc])
    joined = arcs[central]
    acceleration = np.zeros_like(joined.initial.empirical_acceleration)
    acceleration[CONSTANT_ALONG_TRACK] = elements[ACCELERATION]
    initial = joined.initial.replace(
        first_s=np.array([states.first_s[each.members].min() for each in proposals]),
        last_s=np.array([states.last_s[each.members].max() for each in proposals]),
        state=polar_axes(arcs).T @ state,
        empirical_acceleration=acceleration,
    )
    thrusting = np.array([each.chain.thrusting for each in proposals])
    return joined.replace(initial=initial, thrusting=thrusting)


def _central_arc(members: Ints, states: MeasuredStates) -> int:
    """The arc whose epoch and prior the joined one takes: a tight prior, near the middle."""
    epoch_s = states.epoch_s[members]
    off_centre: Floats = np.abs(epoch_s - (epoch_s[0] + epoch_s[-1]) / 2) / (np.ptp(epoch_s) + 1)
    # A rule of thumb: a prior that is √10 times tighter makes up for lying at an end.
    looseness = np.log10(states.prior_sigma[5, members])  # of the velocity across the plane
    return int(members[np.argmin(off_centre + looseness)])


def proposal_of_arc(proposals: list[Proposal], arcs: int) -> Ints:
    """For each of so many arcs, or −1. One more −1 follows, for the passes that are in no arc."""
    place = np.full(arcs + 1, -1)
    for k, proposal in enumerate(proposals):
        place[proposal.members] = k
    return place
