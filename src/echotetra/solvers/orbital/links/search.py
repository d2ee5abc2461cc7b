"""Growing chains of arcs with the cheap model, the nearest in time first (single linkage).

Each round tries to join the chains that are each other's nearest, by `revolutions`. Named arcs are
paired by their name, and unnamed ones by `look_alikes`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum
from itertools import pairwise

import numpy as np

from echotetra.earth.constants import DAY_S
from echotetra.solvers.orbital.links.look_alikes import look_alikes, unmistakable
from echotetra.solvers.orbital.links.mean_fit import CheapModel
from echotetra.solvers.orbital.links.mean_orbit import RATE
from echotetra.solvers.orbital.links.revolutions import Chain, joined_chains, single_arcs
from echotetra.support.arrays import Bools, Floats, Ints

# The limits of a chain are rules of thumb.
# The fitted drag follows the air's changes for about this long.
_LONGEST_SPAN_S = 31 * DAY_S
# Linked chains of precise passes gain little by growing beyond both of these, while their
# directions would begin to show what the model of drag lacks.
_AMPLE_SPAN_S = 2 * DAY_S
_AMPLE_REVOLUTIONS = 8
# A pass is precise if on its own it is placed to this share of the orbit's radius.
_PRECISE_PASS = 2e-5
_SUN_RAD_S = 2 * np.pi / (365.25 * DAY_S)

Link = tuple[int, int]  # the last arc of an earlier chain, and the first of a later one


class Failure(Enum):
    NO_ORBIT = "no orbit fits both"
    UNCOUNTED = "more than one count of revolutions fits"


@dataclass(frozen=True, eq=False)
class Candidates:
    """What is known of each arc, besides its state."""

    satellite: Ints
    named: Bools  # its name means one satellite
    usable: Bools
    passes: Ints  # how many it holds
    determined: Bools  # it gives an orbit as it is
    accuracy_m: Floats  # of one of its points, across the line of sight
    stepwise: Bools  # it may be given only one more link
    refused: set[Link]  # by the full force model


@dataclass(eq=False)
class LinkSearch:
    """One search. After `run`, ``failures`` tells why links were not made."""

    model: CheapModel
    candidates: Candidates
    failures: dict[Link, Failure] = field(default_factory=dict)
    _failed: set[tuple[Chain, Chain]] = field(default_factory=set)

    def run(self) -> list[Chain]:
        """The chains of two or more arcs whose revolutions are certain."""
        arcs, orbits = self.model.arcs, single_arcs(self.model)
        usable = self.candidates.usable & np.isfinite(orbits.chi_square)
        chain_of = {
            int(arc): Chain(
                np.array([arc]), int(arc), bool(arcs.thrusting[arc]), orbits[arc : arc + 1]
            )
            for arc in np.flatnonzero(usable)
        }
        alike = look_alikes(orbits, arcs.epoch_s, np.flatnonzero(usable & ~self.candidates.named))
        together = alike[alike.revolutions < 0.5]  # nearer to no revolution than to one
        pairs = [
            (chain_of[a], chain_of[b]) for a, b in zip(together.early, together.late, strict=True)
        ]
        outcomes = joined_chains(self.model, pairs, named=False)
        two_objects = np.flatnonzero([outcome.chain is None for outcome in outcomes])
        neighbours = together[two_objects]
        alike = unmistakable(alike, neighbours, len(arcs))

        while pairs := self._nearest(list(self._named_pairs(chain_of))):
            self._join(pairs, chain_of, named=True)
        links = list(zip(alike.early.tolist(), alike.late.tolist(), strict=True))
        while pairs := self._nearest([(chain_of[a], chain_of[b]) for a, b in links]):
            self._join(pairs, chain_of, named=False)

        certain = []
        for chain in dict.fromkeys(chain_of.values()):
            certain += (parts := chain.certain_parts())
            self.failures |= {link_between(*pair): Failure.UNCOUNTED for pair in pairwise(parts)}
        return [chain for chain in certain if chain.parts]

    def _join(
        self, pairs: list[tuple[Chain, Chain]], chain_of: dict[int, Chain], named: bool
    ) -> None:
        outcomes = dict(zip(pairs, joined_chains(self.model, pairs, named), strict=True))
        if named:
            misfits = [pair for pair in pairs if outcomes[pair] == (None, False)]
            with_thrust = joined_chains(self.model, misfits, named=False, thrusting=True)
            for pair, outcome in zip(misfits, with_thrust, strict=True):
                if outcome.chain is not None and outcome.chain.is_certain:
                    outcomes[pair] = outcome
        for pair, (chain, uncountable) in outcomes.items():
            if chain is None:
                self._failed.add(pair)
                failure = Failure.UNCOUNTED if uncountable else Failure.NO_ORBIT
                self.failures[link_between(*pair)] = failure
            else:
                chain_of |= dict.fromkeys(chain.members.tolist(), chain)

    def _named_pairs(self, chain_of: dict[int, Chain]) -> Iterator[tuple[Chain, Chain]]:
        """Each chain with its satellite's next, or with the next but one across a bad pass."""
        arcs, by_satellite = self.model.arcs, dict[int, list[Chain]]()
        chains = dict.fromkeys(chain_of.values())
        for chain in sorted(chains, key=lambda chain: arcs.epoch_s[chain.members[0]]):
            first_arc, last_arc = chain.members[[0, -1]]
            if self.candidates.named[first_arc]:
                in_turn = by_satellite.setdefault(self.candidates.satellite[first_arc], [])
                # A chain that the one before it has leapt over is passed by.
                if not in_turn or arcs.last_s[last_arc] > arcs.last_s[in_turn[-1].members[-1]]:
                    in_turn.append(chain)
        for in_turn in by_satellite.values():
            yield from pairwise(in_turn)
            for early, middle, late in zip(in_turn, in_turn[1:], in_turn[2:], strict=False):
                if self._has_failed(early, middle) and self._has_failed(middle, late):
                    yield early, late

    def _nearest(self, pairs: list[tuple[Chain, Chain]]) -> list[tuple[Chain, Chain]]:
        """The open pairs in which each chain is the other's nearest."""
        chosen, met = [], set[Chain]()
        for pair in sorted(dict.fromkeys(pairs), key=lambda pair: self._gap_s(*pair)):
            if self._is_open(*pair):
                if met.isdisjoint(pair):
                    chosen.append(pair)
                met.update(pair)
        return chosen

    def _is_open(self, early: Chain, late: Chain) -> bool:
        if early is late or self._has_failed(early, late):
            return False
        for chain in (early, late):
            if chain.parts and chain.is_certain and self.candidates.stepwise[chain.members].any():
                return False
        span_s = self._span_s(early, late)
        return span_s < _LONGEST_SPAN_S and not self._is_too_long(early, late, span_s)

    def _is_too_long(self, early: Chain, late: Chain, span_s: float) -> bool:
        """Whether two chains that need no link would, once joined, outrun the force model."""
        pair = early, late
        linked = [self.candidates.passes[chain.members].sum() > 1 for chain in pair]
        revolutions = span_s * early.orbits.elements[RATE, 0] / (2 * np.pi)
        is_ample = span_s > _AMPLE_SPAN_S and revolutions > _AMPLE_REVOLUTIONS
        relative_error = max(self.model.arcs.relative_error[chain.members].min() for chain in pair)
        if is_ample and all(linked) and relative_error < _PRECISE_PASS:
            return True
        have_orbits = all(chain.parts or self.candidates.determined[chain.base] for chain in pair)
        accuracy_m = max(self.candidates.accuracy_m[chain.members].min() for chain in pair)
        return any(linked) and have_orbits and self._sunlight_error_m(early, span_s) > accuracy_m

    def _sunlight_error_m(self, chain: Chain, span_s: float) -> float:
        """What a light satellite's arc is off by, as the force model holds the Sun still.

        An acceleration f moves an orbit by 3ft/2n in a time t. If it turns at the Sun's rate ω, the
        ends of an arc of span T are off by 3fωT²/16n.
        """
        turning = self.model.least_acceleration_m_s2 * _SUN_RAD_S
        return float(3 * turning * span_s**2 / (16 * chain.orbits.elements[RATE, 0]))

    def _has_failed(self, early: Chain, late: Chain) -> bool:
        return (early, late) in self._failed or link_between(early, late) in self.candidates.refused

    def _gap_s(self, early: Chain, late: Chain) -> float:
        arcs = self.model.arcs
        return float(arcs.first_s[late.members[0]] - arcs.last_s[early.members[-1]])

    def _span_s(self, early: Chain, late: Chain) -> float:
        arcs = self.model.arcs
        return float(arcs.last_s[late.members[-1]] - arcs.first_s[early.members[0]])


def link_between(early: Chain, late: Chain) -> Link:
    """The two arcs at which an earlier and a later chain meet."""
    return int(early.members[-1]), int(late.members[0])
