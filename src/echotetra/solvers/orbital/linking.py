"""Joining a satellite's passes into long arcs, wherever one orbit fits them.

The search in ``links/`` proposes whole chains of arcs with a cheap model. Only those are fitted
with all the forces, and a chain is kept if it adds no more to χ² than its links should. The arcs of
a chain that fails are then joined one link at a time, which finds the link that is to blame.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from echotetra.dynamics.propagation import Trajectories
from echotetra.solvers.estimation import kinds
from echotetra.solvers.estimation.estimator import converged
from echotetra.solvers.estimation.sizes import evidence_of, posterior_sizes
from echotetra.solvers.orbital.diagnosis import undetermined_arcs
from echotetra.solvers.orbital.least_squares.arcs import Arcs
from echotetra.solvers.orbital.least_squares.model import (
    OrbitalModel,
    OrbitEstimate,
)
from echotetra.solvers.orbital.links.caveats import LinkRecord, period_errors
from echotetra.solvers.orbital.links.mean_fit import CheapModel
from echotetra.solvers.orbital.links.measured_states import measured_states
from echotetra.solvers.orbital.links.proposals import Proposal, proposal_of_arc, start_arcs
from echotetra.solvers.orbital.links.search import Candidates, Failure, Link, LinkSearch
from echotetra.solvers.orbital.links.trial import judge
from echotetra.support.arrays import Bools, Ints, join, mean_by
from echotetra.support.names import is_provisional
from echotetra.support.progress import progress

# These are rules of thumb.
# A round makes at least one more link in each chain that had to be taken a link at a time.
_MOST_LINKING_ROUNDS = 40
# Stations further off than this can make a true link fail, as the equations are not linear.
_FAR_OFF_M = 300.0
# Refused links are tried again once such stations are so many times better, or the noise has
# proved so many times larger.
_RETRY_STATION_GAIN = 10
_RETRY_NOISE_GROWTH = 1.5


@dataclass(eq=False)
class _Refusals:
    """What the full force model has refused, by passes, and how good the solution then was."""

    station_error_m: float
    noise_factor: float
    links: set[Link] = field(default_factory=set)
    stepwise: set[int] = field(default_factory=set)  # passes of the chains that failed as a whole

    def enter(self, proposal: Proposal, ends: Ints) -> None:
        """Take note of a refused proposal, among arcs whose first and last passes are ``ends``."""
        passes = set(ends[:, proposal.members].ravel().tolist())
        if len(proposal.members) > 2 and self.stepwise.isdisjoint(passes):
            self.stepwise |= passes
        else:
            early, late = proposal.widest_link
            self.links.add((ends[1, early], ends[0, late]))

    def are_outdated_by(self, later: "_Refusals") -> bool:
        """Whether far-off stations or underrated noise may have made the links fail."""
        were_far_off = self.station_error_m > _FAR_OFF_M
        stations_improved = later.station_error_m < self.station_error_m / _RETRY_STATION_GAIN
        noise_grew = later.noise_factor > _RETRY_NOISE_GROWTH * self.noise_factor
        return (were_far_off and stations_improved) or noise_grew


def link_passes(solution: OrbitEstimate, for_orbits: bool) -> tuple[OrbitEstimate, LinkRecord]:
    """The solution with its arcs joined, and what the user should be told of that.

    With all stations fixed it is ``for_orbits``, and a doubtful link can harm no station.
    """
    campaign = solution.model.campaign
    unnamed = np.array([is_provisional(name) for name in campaign.satellites])
    refusals, record = _no_refusals(solution), LinkRecord(period_errors(solution))
    for _ in progress(iter(range(_MOST_LINKING_ROUNDS)), "Linking passes"):
        if refusals.are_outdated_by(fresh := _no_refusals(solution)):
            refusals = fresh
        ends = _end_passes(solution.model)
        search = _new_search(solution, ends, unnamed, refusals)
        proposals = [Proposal.of(chain, search.model.arcs) for chain in search.run()]
        record.failures = {(ends[1, a], ends[0, b]): why for (a, b), why in search.failures.items()}
        if not proposals:
            break

        satellite = search.candidates.satellite[[each.members[0] for each in proposals]]
        start = start_arcs(proposals, solution.model.arcs, search.model.arcs)
        joined, accepted, doubtful, tried = judge(
            solution, proposals, start, ~unnamed[satellite], for_orbits
        )
        record.doubtful.update(satellite[doubtful].tolist())
        for k in np.flatnonzero(~accepted):
            refusals.enter(proposals[k], ends)
        if accepted.any():
            kept = [proposals[k] for k in np.flatnonzero(accepted)]
            model = _merged(solution.model, kept, joined[accepted], tried)
            solution = _with_noise_as_shown(converged(replace(solution, model=model)))

    record.failures |= dict.fromkeys(refusals.links, Failure.NO_ORBIT)
    return _without_enclosed_arcs(solution, unnamed), record


def _with_noise_as_shown(solution: OrbitEstimate) -> OrbitEstimate:
    """Tracks of two or three points show their noise only once they are linked."""
    sizes, rows = solution.sizes.copy(), kinds.kinds_of("noise", "jitter")
    sizes[rows] = np.maximum(sizes, posterior_sizes(solution, evidence_of(solution)))[rows]
    return replace(solution, sizes=sizes)


def _no_refusals(solution: OrbitEstimate) -> _Refusals:
    noise_factor = np.sqrt(1 + solution.sizes[kinds.NOISE].max())
    return _Refusals(np.median(solution.position_error_m), noise_factor)


def _new_search(
    solution: OrbitEstimate, ends: Ints, unnamed: Bools, refusals: _Refusals
) -> LinkSearch:
    """A search among the solution's arcs, which has yet to be run.

    ``ends`` has each arc's first and last pass, and ``unnamed`` a value for each satellite.
    """
    arcs, arc_of_pass = solution.model.arcs, solution.model.arc_of_pass
    # The solution lies one step beyond the arcs. Their first six unknowns are the state.
    states = measured_states(
        arcs, solution.residuals.block_step.T[:6], solution.residuals.block_covariance[:, :6, :6]
    )
    satellite = solution.model.campaign.satellite_of(ends[0])
    sigma_rad = mean_by(solution.model.arc, solution.model.points.sigma_rad, len(arcs))
    candidates = Candidates(
        satellite,
        named=~unnamed[satellite],
        usable=solution.model.counts > 0,
        passes=solution.model.passes_of_arc,
        determined=~undetermined_arcs(solution),
        accuracy_m=sigma_rad * solution.model.range_m,
        stepwise=np.isin(ends[0], list(refusals.stepwise)),
        refused={(arc_of_pass[early], arc_of_pass[late]) for early, late in refusals.links},
    )
    allowed_for_drag_m_s2 = solution.model.least_acceleration_m_s2
    return LinkSearch(CheapModel(states, allowed_for_drag_m_s2), candidates)


def _without_enclosed_arcs(solution: OrbitEstimate, unnamed: Bools) -> OrbitEstimate:
    """A pass that an arc has leapt over cannot have another orbit. It joins, to be tested."""
    model, satellite = solution.model, solution.model.campaign.passes.satellite
    arc_of_pass, (first, last) = model.arc_of_pass.copy(), _end_passes(model)
    for arc in np.argsort(last - first):
        if solution.model.counts[arc] and not unnamed[satellite[first[arc]]]:
            within = arc_of_pass[first[arc] : last[arc]]
            enclosed = (first[within] > first[arc]) & (last[within] < last[arc])
            within[(within >= 0) & enclosed] = arc
    if (arc_of_pass == model.arc_of_pass).all():
        return solution
    return replace(solution, model=replace(model, arc_of_pass=arc_of_pass))


def _end_passes(model: OrbitalModel) -> Ints:
    """The first and last pass of each arc, of shape (2, arcs)."""
    passes = np.flatnonzero(model.arc_of_pass >= 0)
    ends = np.array([[len(model.arc_of_pass) - 1], [0]]).repeat(len(model.arcs), axis=1)
    np.minimum.at(ends[0], model.arc_of_pass[passes], passes)
    np.maximum.at(ends[1], model.arc_of_pass[passes], passes)
    return ends


def _merged(
    model: OrbitalModel, proposals: list[Proposal], joined: Arcs, tried: Trajectories
) -> OrbitalModel:
    place = proposal_of_arc(proposals, len(model.arcs))
    alone = np.flatnonzero(place[:-1] < 0)
    place[place >= 0] += len(alone)
    place[alone] = np.arange(len(alone))
    arcs = join([model.arcs[alone], joined])
    return model.with_arcs(arcs, place[model.arc_of_pass], tried)
