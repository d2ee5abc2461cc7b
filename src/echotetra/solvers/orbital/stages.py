"""From first guesses to the final solution, one stage after another.

Each pass first gets an arc of its own, under robust weights. Its directions are then condensed to
normal points, and the passes of each satellite are linked. Last, the estimator finds the errors.
"""

from dataclasses import dataclass, replace

import numpy as np

from echotetra.reduction.campaign import Campaign
from echotetra.solvers.estimation import kinds
from echotetra.solvers.estimation.blunders import lost_tracks
from echotetra.solvers.estimation.estimator import Refined, converged, refined
from echotetra.solvers.estimation.outcome.caveats import enter_wrong_tracks
from echotetra.solvers.estimation.sizes import first_sizes, usual_sizes
from echotetra.solvers.estimation.stated import StatedErrors
from echotetra.solvers.estimation.steps import station_gain, stepped
from echotetra.solvers.limits import MOST_STEPS, SETTLED_CHI_SQUARE
from echotetra.solvers.orbital import diagnosis
from echotetra.solvers.orbital.condensing import Condensed, condense
from echotetra.solvers.orbital.field_degree import with_visible_field
from echotetra.solvers.orbital.least_squares.model import OrbitalModel, OrbitEstimate
from echotetra.solvers.orbital.linking import link_passes
from echotetra.solvers.orbital.links.caveats import LinkRecord
from echotetra.solvers.orbital.single_passes import FirstFit
from echotetra.solvers.orbital.station_priors import StationKnowledge
from echotetra.support.arrays import Bools, Floats, Ints
from echotetra.support.errors import GeometryError
from echotetra.support.statistics import SURE_SIGMAS


@dataclass(frozen=True)
class FitOptions:
    link: bool
    stated: StatedErrors
    least_acceleration_m_s2: float


class Fitting:
    """One run of the solver. `estimate` is the solution so far, and `refined` the last one."""

    estimate: OrbitEstimate
    condensed: Condensed
    refined: Refined[OrbitalModel]

    def __init__(self, campaign: Campaign, known: StationKnowledge, choices: FitOptions) -> None:
        self.campaign, self.known, self.choices = campaign, known, choices
        self._is_in_use = np.ones(campaign.points.track.max() + 1, dtype=bool)  # for each track
        self.links = LinkRecord()

    def run(self, rough_m: Floats) -> None:
        self._fit_single_passes(rough_m)
        self._condense()
        self.estimate = replace(self.estimate, sizes=first_sizes(self.estimate))
        self._raise_degrees()
        if self.choices.link and len(self.estimate.model.arcs) > 1:
            self._link()
            self._condense()
        self._find_thrust()
        self._refine()
        if self._drop_thrust():
            self._refine()
        if np.isfinite(self.known.sigma_m).any():
            self._hold_given_positions()
        self._name_lost_tracks(
            lost_tracks(self.condensed.points.track, self.estimate.seen.track), {}
        )
        self._require_settled()

    def _fit_single_passes(self, rough_m: Floats) -> None:
        """With robust weights, as the errors are unknown and some tracks are no satellite's."""
        choices = self.choices
        first = FirstFit(
            self.campaign, self.known, choices.stated, choices.least_acceleration_m_s2, rough_m
        ).run()
        self.estimate = first.estimate
        self._name_lost_tracks(first.lost_tracks, first.reasons)
        self._require_points()

    def _condense(self) -> None:
        """Replace the points by normal points, from the residuals of all directions in use."""
        model, points = stepped(self.estimate), self.campaign.points
        rows = np.flatnonzero(self._is_in_use[points.track])
        points = points[rows]
        self.condensed = condense(points, rows, model.predict(points))
        model = model.with_points(self.condensed.points)
        priors = self.known.loose(model.station_m)
        self.estimate = replace(self.estimate, model=model, priors=priors, robust=False)

    def _raise_degrees(self) -> None:
        """Add the harmonics of the gravity field that the normal points can see."""
        model = self.estimate.model
        arcs = with_visible_field(model.arcs, model.arc_of_pass, self.estimate)
        paths = model.trajectories.repropagate(arcs.initial)
        self.estimate = replace(self.estimate, model=replace(model, arcs=arcs, trajectories=paths))

    def _refine(self) -> None:
        self.refined = refined(self.estimate)
        self.estimate = self.refined.estimate

    def _allow_for_usual_errors(self) -> None:
        """So that an ordinary track neither splits an arc nor seems to thrust."""
        sizes, rows = self.estimate.sizes.copy(), kinds.kinds_of("track_sigma", "wander")
        sizes[rows] = np.maximum(sizes, usual_sizes(self.estimate))[rows]
        self.estimate = replace(self.estimate, sizes=sizes)

    def _link(self) -> None:
        self.estimate = refined(self.estimate).estimate
        self._allow_for_usual_errors()
        for_orbits = bool(np.all(self.known.sigma_m == 0))
        self.estimate, self.links = link_passes(self.estimate, for_orbits)
        if (wrong := diagnosis.in_hopeless_tracks(model := self.estimate.model)).any():
            self.estimate = replace(self.estimate, model=model.without(wrong))
            self._name_lost_tracks(model.points.track[wrong], {})
            self._require_points()
        # A pass that an arc has leapt over is tested before it can bend that arc.
        self.estimate = refined(self.estimate, find_sizes=False).estimate

    def _hold_given_positions(self) -> None:
        """At their full weight. Until now they gave way, so that a wrong one shows as itself."""
        if self.known.warn_of_contradicted_positions(self.estimate):
            self.links.doubtful.clear()  # the position explains their misfit
        self.estimate = replace(self.estimate, priors=self.known.final(self.estimate.station_m))
        self._refine()

    def _require_settled(self) -> None:
        if station_gain(self.estimate).max() > SETTLED_CHI_SQUARE:
            raise GeometryError(
                "the fit does not settle: give rough positions of the stations or an orbit file, "
                "and check that each name means one satellite"
            )

    def _require_points(self) -> None:
        if not len(self.estimate.model.offered):
            raise GeometryError(
                f"no satellite is left to fit. Left out: {self.campaign.left_out.summary()}"
            )

    def _name_lost_tracks(self, tracks: Ints, reasons: dict[int, str]) -> None:
        """Each as a track, or as a pass if nothing is left of its arc; ``reasons`` are by arc."""
        campaign, model = self.campaign, self.estimate.model
        tracks = np.unique(tracks[self._is_in_use[tracks]])
        self._is_in_use[tracks] = False
        pass_index = campaign.points.pass_index[np.searchsorted(campaign.points.track, tracks)]
        arc = model.arc_of_pass[pass_index]
        enter_wrong_tracks(campaign, tracks[model.counts[arc] > 0])
        reason = "no free fall fits it: it may be an aircraft, or two objects under one name"
        for lost in np.unique(pass_index[model.counts[arc] == 0]):
            campaign.left_out.add(
                "pass", campaign.pass_name(lost), reasons.get(int(model.arc_of_pass[lost]), reason)
            )

    def _find_thrust(self) -> None:
        """Blunders can pass for thrust, so where any shows, they go first."""
        if (diagnosis.thrust_significance(self.estimate) <= SURE_SIGMAS).all():
            return
        self.estimate = refined(self.estimate, find_sizes=False).estimate
        for _ in range(MOST_STEPS):
            significance = diagnosis.thrust_significance(self.estimate)
            thrusting = self.estimate.model.arcs.thrusting
            # One thrusting satellite bends the solution, and makes others look as if they were.
            limit = max(SURE_SIGMAS, significance[~thrusting].max(initial=0) / 2)
            if not self._set_thrusting(thrusting | (significance > limit)):
                break

    def _drop_thrust(self) -> bool:
        """Drop the cases that the errors, as found, do not bear out. True if there were any."""
        is_borne_out = diagnosis.thrust_significance(self.estimate) > SURE_SIGMAS
        return self._set_thrusting(self.estimate.model.arcs.thrusting & is_borne_out)

    def _set_thrusting(self, thrusting: Bools) -> bool:
        model = self.estimate.model
        if (thrusting == model.arcs.thrusting).all():
            return False
        model = replace(model, arcs=model.arcs.replace(thrusting=thrusting))
        self.estimate = converged(replace(self.estimate, model=model))
        return True
