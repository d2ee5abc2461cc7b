"""What a user should know of the links that were not made, and of those that may be false."""

from dataclasses import dataclass, field

import numpy as np

from echotetra.dynamics import kepler
from echotetra.solvers.orbital.least_squares.model import (
    OrbitalModel,
    OrbitEstimate,
)
from echotetra.solvers.orbital.links.revolutions import SEARCH_SIGMAS
from echotetra.solvers.orbital.links.search import Failure, Link
from echotetra.support.arrays import NO_FLOATS, Bools, Floats, Ints, changes
from echotetra.support.errors import OrbitWarning, warn
from echotetra.support.names import first_few, is_provisional

# Satellites of a fresh train follow each other as closely as this.
_CLOSEST_NEIGHBOUR_S = 1.0
_TO_COUNT = "add two passes that are one revolution apart, or an orbit file"
_TOO_SHORT = "its track is too short to give an orbit"
_SEEN_ONCE = f"{_TOO_SHORT}: add another pass of it, or an orbit file that lists it"
_NOT_JOINED = f"{_TOO_SHORT}, and it was not joined to the satellite's other passes"
_BREAK_REASONS = {
    Failure.NO_ORBIT: f"{_TOO_SHORT}, and no orbit joins it to the satellite's other passes: "
    "check its name and times",
    Failure.UNCOUNTED: "the revolutions to the satellite's other passes cannot be counted: "
    + _TO_COUNT,
}
_BREAK_MESSAGES = {
    Failure.NO_ORBIT: "no free fall joins these passes to the one before, so each starts a new "
    "arc: {}. That happens after a manoeuvre, with a wrong name or time, and with a light "
    "satellite such as a balloon, which needs --acceleration-sigma",
    Failure.UNCOUNTED: "more than one count of revolutions fits between these passes and the one "
    "before, so they are not joined: {}. To settle the count, " + _TO_COUNT,
}


@dataclass(eq=False)
class LinkRecord:
    """How linking went. Links are given by their passes. It is empty if linking was not tried."""

    period_error: Floats = field(default_factory=NO_FLOATS.copy)  # of each pass alone, as a share
    failures: dict[Link, Failure] = field(default_factory=dict)
    doubtful: set[int] = field(default_factory=set)  # satellites joined only on their name's word

    def warn(self, model: OrbitalModel) -> None:
        """Of the breaks between the final ``model``'s arcs, and of its doubtful links."""
        if not (self.failures or self.doubtful):
            return
        campaign = model.campaign
        for failure, message in _BREAK_MESSAGES.items():
            if later := [campaign.pass_name(k) for k in self._breaks(model, failure)[1]]:
                warn(message.format(first_few(later)), OrbitWarning)
        # A track that has since been left out explains the misfit, and is reported itself.
        lost = ~np.isin(campaign.points.track, model.points.track)
        explained = np.unique(campaign.satellite_of(campaign.points.pass_index[lost]))
        if doubtful := sorted(self.doubtful.difference(explained.tolist())):
            names = first_few([campaign.satellites[k] for k in doubtful])
            warn(
                f"the passes of {names} are joined because of their name, though one orbit fits "
                "them less well than their errors allow. Tracks that are bent by some arcseconds "
                "can do that, and do little harm. But if two objects share a name, the result is "
                "wrong: compare it with that of --no-link",
                OrbitWarning,
            )

    def assumptions(self, model: OrbitalModel) -> dict[str, str]:
        """The entries for the assumptions of a result, given its final ``model``."""
        stated = {}
        if names := self.unchecked(model):
            stated["unchecked_links"] = (
                f"{'1 orbit rests' if len(names) == 1 else f'{len(names)} orbits rest'} on only "
                "two passes, which cannot tell a satellite from a close neighbour in its plane: "
                + ", ".join(names)
            )
        return stated

    def why_no_orbit(self, model: OrbitalModel, undetermined: Bools) -> dict[int, str]:
        """For each ``undetermined`` arc of the final ``model``, why, and what would help."""
        passes = np.unique(model.points.pass_index)
        satellite = model.campaign.satellite_of(passes)
        reasons = {}
        for arc, k in zip(model.arc_of_pass[passes].tolist(), satellite, strict=True):
            if undetermined[arc]:
                has_others = (model.arc_of_pass[passes[satellite == k]] != arc).any()
                reasons[arc] = _NOT_JOINED if has_others else _SEEN_ONCE
        for failure, reason in _BREAK_REASONS.items():
            arcs = model.arc_of_pass[self._breaks(model, failure)]
            reasons |= dict.fromkeys(arcs[undetermined[arcs]].tolist(), reason)
        return reasons

    def _breaks(self, model: OrbitalModel, failure: Failure) -> Ints:
        """The passes, of shape (2, n), between which a named satellite's arc breaks in this way."""
        passes = np.unique(model.points.pass_index)
        satellite = model.campaign.satellite_of(passes)
        later = np.flatnonzero(~changes(satellite) & changes(model.arc_of_pass[passes]))
        breaks = [
            (passes[k - 1], passes[k])
            for k in later
            if self.failures.get((passes[k - 1], passes[k])) is failure
            and not is_provisional(model.campaign.satellites[satellite[k]])
        ]
        return np.array(breaks, dtype=int).reshape(-1, 2).T

    def unchecked(self, model: OrbitalModel) -> list[str]:
        """The satellites of two-pass arcs in which a neighbour's lag would go unnoticed."""
        if not len(self.period_error):
            return []
        campaign, passes = model.campaign, np.unique(model.points.pass_index)
        passes = passes[np.argsort(model.arc_of_pass[passes], kind="stable")]
        arc = model.arc_of_pass[passes]
        pairs = passes[np.bincount(arc)[arc] == 2].reshape(-1, 2).T
        apart_s = np.ptp(campaign.passes.first_s[pairs], axis=0)
        unnoticed_s = SEARCH_SIGMAS * self.period_error[pairs].min(axis=0) * apart_s
        satellites = campaign.satellite_of(pairs[0, unnoticed_s > _CLOSEST_NEIGHBOUR_S])
        return [campaign.satellites[k] or "the satellite" for k in np.sort(satellites)]


def period_errors(solution: OrbitEstimate) -> Floats:
    """For each pass, the relative error of its arc's period: 1.5 times that of the axis."""
    state, covariance = (
        solution.model.arcs.initial.state,
        solution.residuals.block_covariance[:, :6, :6],
    )
    gradient = kepler.inverse_axis_gradient(state) * kepler.semi_major_axis(state)
    variance = np.einsum("in,nij,jn->n", gradient, covariance, gradient)
    return 1.5 * np.sqrt(np.abs(variance))[solution.model.arc_of_pass]
