"""From first guesses to the final solution, one stage after another.

Each pass first gets an arc of its own, under robust weights. Its directions are then condensed to
normal points, and the passes of each satellite are linked. Last, the estimator finds the errors.
"""

from dataclasses import dataclass, replace

import numpy as np

from echotetra.reduction.campaign import Campaign
from echotetra.solvers.estimation.blunders import lost_tracks, without_blunders
from echotetra.solvers.estimation.error_model import (
    ErrorSizes,
    Kind,
    StatedErrors,
    usual_variances,
)
from echotetra.solvers.estimation.estimator import Refined, refine
from echotetra.solvers.estimation.outcome.caveats import enter_wrong_tracks
from echotetra.solvers.estimation.sizes.margins import foreseen_margins
from echotetra.solvers.limits import FINAL_CHI_SQUARE, MOST_ROUNDS, SETTLED_CHI_SQUARE
from echotetra.solvers.orbital import diagnosis
from echotetra.solvers.orbital.field_degree import with_visible_field
from echotetra.solvers.orbital.least_squares.model import (
    OrbitalModel,
    OrbitEstimate,
    has_final_residuals,
    is_step_linear,
    settled,
    stepped,
)
from echotetra.solvers.orbital.linking import link_passes
from echotetra.solvers.orbital.links.caveats import LinkRecord
from echotetra.solvers.orbital.normal_points import Condensed, condense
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
        self.stated_errors = ErrorSizes.as_stated(choices.stated, len(campaign.stations))
        self._is_in_use = np.ones(campaign.points.track.max() + 1, dtype=bool)  # for each track
        self.links = LinkRecord()

    def run(self, rough_m: Floats) -> None:
        self._fit_single_passes(rough_m)
        self._condense()
        self._raise_degrees()
        if self.choices.link and len(self.estimate.model.arcs) > 1:
            self._allow_for_usual_errors()
            self._link()
            self._step()
            self._condense()
        self._find_thrust()
        self._find_errors()

    def foresee_margins(self, noise_rad: float) -> None:
        """After a `run` on exact directions, weigh them as real ones with this noise would be."""
        sizes = foreseen_margins(self.estimate, noise_rad)
        self.estimate = self.estimate.with_errors(sizes)
        self.refined = replace(self.refined, estimate=self.estimate)

    def _fit_single_passes(self, rough_m: Floats) -> None:
        """With robust weights, as the errors are unknown and some tracks are no satellite's."""
        least_m_s2 = self.choices.least_acceleration_m_s2
        first = FirstFit(self.campaign, self.known, self.stated_errors, least_m_s2, rough_m).run()
        self.estimate = first.estimate
        self._name_lost_tracks(first.lost_tracks, first.reasons)
        self._require_points()
        self.estimate = first.estimate.with_priors(self.known.while_searching(first.estimate))
        if not has_final_residuals(first.estimate):
            self._step()

    def _step(self) -> None:
        self.estimate = replace(self.estimate, model=stepped(self.estimate))

    def _condense(self) -> None:
        """Replace the points by normal points, from the residuals of all directions in use."""
        model, points = self.estimate.model, self.campaign.points
        rows = np.flatnonzero(self._is_in_use[points.track])
        points = points if len(rows) == len(points) else points[rows]
        self.condensed, predicted = condense(points, rows, model.predict(points))
        model = model.with_points(self.condensed.points, predicted)
        self.estimate = replace(self.estimate, model=model, robust=False)

    def _allow_for_usual_errors(self) -> None:
        """Until the end, so that an ordinary track neither splits an arc nor seems to thrust."""
        points = self.condensed.points
        scatter = points.scatter
        factor = max(scatter.chi_square[1].sum() / max(scatter.freedom.sum(), 1), 1)
        noise_rad2 = factor * np.median(points.sigma_rad**2 * scatter.count)
        usual = usual_variances(np.full(len(self.campaign.stations), noise_rad2))
        usual[Kind.CAMERA] = 0  # it is the same in every pass, so it strains no link
        self.estimate = self.estimate.with_errors(self.estimate.errors.at_least(usual))

    def _link(self) -> None:
        self._refine()
        for_orbits = bool(np.all(self.known.sigma_m == 0))
        # The equations of all the single passes are large, and must not outlive their use.
        self.estimate = replace(self.estimate, testing=False)
        del self.refined
        self.estimate, self.links = link_passes(replace(self.estimate), for_orbits)
        model = self.estimate.model
        if (wrong := diagnosis.hopeless_tracks(model)).any():
            self._leave_out_tracks(model.points.track[model.layout.first[wrong]])
        # A pass that an arc has leapt over is tested before it can bend that arc.
        self.estimate = without_blunders(replace(self.estimate, testing=True))[0]

    def _refine(self) -> None:
        """Test every normal point afresh, and find the errors and the clocks."""
        model, points = self.estimate.model, self.condensed.points
        offered = points[self._is_in_use[points.track]]
        if len(offered) > len(model.offered):
            self.estimate = replace(self.estimate, model=model.with_points(offered))
        self.refined = refine(self.estimate, self.known.asked_clocks)
        self.estimate = self.refined.estimate

    def _find_errors(self) -> None:
        """With no more than the data show, and then with the given positions at full weight."""
        errors, stated = self.estimate.errors, self.stated_errors
        shown = np.where(errors.is_raised, errors.variance, stated.variance)
        priors = self.estimate.priors.with_free_timing(self.estimate.priors.free_timing)
        self.estimate = self.estimate.with_priors(priors).with_errors(stated.with_variance(shown))
        self._refine()
        for _ in range(MOST_ROUNDS):
            if not self._drop_thrust():
                break
            self._refine()
        if np.isfinite(self.known.sigma_m).any():
            self._hold_given_positions()

        self._name_lost_tracks(
            lost_tracks(self.condensed.points.track, self.estimate.equations.track), {}
        )
        self._settle()
        self.refined = replace(self.refined, estimate=self.estimate)

    def _settle(self) -> None:
        """So far that one more linear step leaves nothing that a report would show."""
        if is_step_linear(self.estimate):
            return
        self.estimate = settled(self.estimate, FINAL_CHI_SQUARE)
        if not (self.estimate.camera_gain < SETTLED_CHI_SQUARE or is_step_linear(self.estimate)):
            raise GeometryError(
                "the fit does not settle: give rough positions of the stations or an orbit file, "
                "and check that each name means one satellite"
            )

    def _hold_given_positions(self) -> None:
        """At their full weight. All is tested again, unless they hardly change the residuals."""
        loose = self.estimate
        if self.known.warn_of_contradicted_positions(loose):
            self.links.doubtful.clear()  # the position explains their misfit
        self.estimate = loose.with_priors(self.known.at_last(loose))
        # No test's χ² can grow by more than the solution's does.
        rise = self.estimate.solution.chi_square - loose.solution.chi_square
        if rise > SETTLED_CHI_SQUARE or self.refined.sizes.is_raised.any():
            self._refine()

    def _raise_degrees(self) -> None:
        """Add the harmonics of the gravity field that the normal points can see."""
        model = self.estimate.model
        arcs = with_visible_field(model.arcs, model.arc_of_pass, self.estimate)
        if (arcs.initial.degree > model.arcs.initial.degree).any():
            paths = model.trajectories.repropagate(arcs.initial)
            model = replace(model, arcs=arcs, trajectories=paths)
            self.estimate = replace(self.estimate, model=model)

    def _leave_out_tracks(self, tracks: Ints) -> None:
        """For good."""
        model = self.estimate.model.without(np.isin(self.estimate.equations.track, tracks))
        self.estimate = replace(self.estimate, model=model)
        self._name_lost_tracks(tracks, {})
        self._require_points()

    def _require_points(self) -> None:
        if not len(self.estimate.model.offered):
            raise GeometryError(
                f"no satellite is left to fit. Left out: {self.campaign.left_out.summary()}"
            )

    def _name_lost_tracks(self, tracks: Ints, reasons: dict[int, str]) -> None:
        """Each as a track, or as a pass if nothing is left of its arc; ``reasons`` are by arc."""
        if not len(tracks):
            return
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
        """Blunders and errors of tracks can pass for thrust, so where any shows, they go first."""
        self.estimate = replace(self.estimate, testing=True).converged()
        if (diagnosis.thrust_significance(self.estimate) > SURE_SIGMAS).any():
            self._allow_for_usual_errors()
            self.estimate = without_blunders(self.estimate)[0]
            while self._free_thrust():
                pass

    def _free_thrust(self) -> bool:
        """Add the plainest cases of thrust. True if there were any."""
        significance = diagnosis.thrust_significance(self.estimate)
        thrusting = self.estimate.model.arcs.thrusting
        # One thrusting satellite bends the solution, and makes others look as if they were.
        limit = max(SURE_SIGMAS, significance[~thrusting].max(initial=0) / 2)
        return self._set_thrusting(thrusting | (significance > limit))

    def _drop_thrust(self) -> bool:
        """Drop the cases that the errors, as found, do not bear out. True if there were any."""
        thrusting = self.estimate.model.arcs.thrusting
        if not thrusting.any():
            return False
        return self._set_thrusting(
            thrusting & (diagnosis.thrust_significance(self.estimate) > SURE_SIGMAS)
        )

    def _set_thrusting(self, thrusting: Bools) -> bool:
        model = self.estimate.model
        if (thrusting == model.arcs.thrusting).all():
            return False
        model = replace(model, arcs=model.arcs.replace(thrusting=thrusting))
        self.estimate = replace(self.estimate, model=model).converged()
        return True
