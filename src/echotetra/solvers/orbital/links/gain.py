"""Which links are worth their cost, by what they can still do for the stations.

Each link adds about as much weight as the last. So with m links a variance is σ² = A + B/m, where A
is what no link helps, such as an offset of a whole camera. The last batch of links measures B, and
until then A is taken as zero. With l links left, σ² can still fall by B/m − B/(m + l). That is
compared with the whole variance, which includes the force model's.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from echotetra.solvers.orbital.force_floor import floor_covariance_m2
from echotetra.solvers.orbital.least_squares.model import OrbitEstimate
from echotetra.solvers.orbital.links.proposals import Proposal, shortest_links
from echotetra.support.arrays import Bools, Floats

# A rule of thumb: further links are made while they can take this share off an error.
_WORTHWHILE_GAIN = 0.1
# So many revolutions take a few seconds, which is not worth sparing.
_SMALLEST_BATCH = 500


class Progress(NamedTuple):
    """How well the stations are known, with so many links among the passes that each saw."""

    covariance_m2: Floats  # (stations, 3, stations, 3)
    links: Floats  # (stations,)


@dataclass(eq=False)
class Batches:
    """Links cost by their revolutions and help about alike, so the shortest go first.

    Each batch doubles the revolutions, and the gain that is left is judged before the next.
    """

    spared: int = 0  # links that were last found not worth making
    _before: Progress | None = None  # before the last batch that was accepted
    _latest: Progress | None = None

    def next(self, solution: OrbitEstimate, proposals: list[Proposal]) -> list[Proposal]:
        """The part of the ``proposals`` to try now, given the ``solution`` so far."""
        self.spared = 0
        if sum(proposal.revolutions.sum() for proposal in proposals) < _SMALLEST_BATCH:
            return proposals
        model = solution.model
        saw = model.is_seen_from.T
        now = Progress(solution.covariance_m2, saw @ (model.passes_of_arc - 1.0))
        if self._latest is not None and (now.links > self._latest.links).any():
            self._before = self._latest
        self._latest = now

        helped = [saw[:, each.members[:-1]] | saw[:, each.members[1:]] for each in proposals]
        left = np.hstack(helped).sum(axis=1)
        gaining = can_still_gain(
            now, self._before or now, left, floor_covariance_m2(solution, solution.solution)
        )
        useless = [stations[gaining].sum(axis=0) == 0 for stations in helped]
        self.spared = int(np.hstack(useless).sum())
        useful = [
            part
            for each, cuts in zip(proposals, useless, strict=True)
            for part in each.cut_at(cuts)
        ]
        revolutions_so_far = model.arcs.span_s @ model.arcs.initial.mean_motion / (2 * np.pi)
        return shortest_links(useful, max(float(revolutions_so_far), _SMALLEST_BATCH))


def can_still_gain(now: Progress, before: Progress, left: Floats, floor_m2: Floats) -> Bools:
    """The stations whose place, or best baseline, the links that are left would improve.

    Parameters
    ----------
    now, before : Progress
        After and before the last batch.
    left : array of shape (stations,)
        How many more links there could be among the passes that each station saw.
    floor_m2 : array of shape (stations, 3, stations, 3)
        The covariance that the force model adds.
    """
    variance_m2 = _of_places_and_baselines(now.covariance_m2)
    fallen_m2 = _of_places_and_baselines(before.covariance_m2) - variance_m2
    # B/m is the fall in the last batch, times m₀ / (m − m₀).
    added = now.links - before.links
    is_measured = (before.links > 0) & (added > 0)
    measured_m2 = fallen_m2 * (before.links / np.maximum(added, 1))[:, None]
    reducible_m2 = np.where(is_measured[:, None], np.minimum(measured_m2, variance_m2), variance_m2)
    still_to_fall_m2 = reducible_m2 * (left / np.maximum(now.links + left, 1))[:, None]
    whole_m2 = variance_m2 + _of_places_and_baselines(floor_m2)
    gains = whole_m2 - still_to_fall_m2 < (1 - _WORTHWHILE_GAIN) ** 2 * whole_m2

    each = np.arange(len(left))
    partner = np.argmin(variance_m2 + np.diag(np.full(len(left), np.inf)), axis=1)
    is_free = variance_m2.diagonal() > 0
    return is_free & (gains[each, each] | gains[each, partner])


def _of_places_and_baselines(covariance_m2: Floats) -> Floats:
    """The variance of each baseline, with that of each place on the diagonal."""
    shared_m2 = np.einsum("aibi->ab", covariance_m2)
    place_m2 = shared_m2.diagonal()
    return place_m2 + place_m2[:, None] - 2 * shared_m2 + np.diag(place_m2)
