"""Arcs as a model for the estimator: each satellite falls freely from a state that is unknown.

This is batch orbit determination with the stations among the unknowns (Montenbruck and Gill 2000).
The Earth's GM gives the scale, and the curvature of the paths the way to its centre.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self, cast

import numpy as np

from echotetra.dynamics.propagation import Trajectories, propagate_reusing
from echotetra.earth import atmosphere
from echotetra.reduction.campaign import Campaign, SortedDirections
from echotetra.reduction.rays import Sites
from echotetra.solvers.estimation.cameras import POSITION, TIMING
from echotetra.solvers.estimation.equations import DirectionEquations, lateness_s
from echotetra.solvers.estimation.estimate import Estimate, iterate
from echotetra.solvers.estimation.weighting import Weights
from echotetra.solvers.limits import (
    FINAL_CHI_SQUARE,
    LINEAR_MISS_RAD,
    MOST_STEPS,
    NEGLIGIBLE_VARIANCE_SHARE,
    SETTLED_CHI_SQUARE,
)
from echotetra.solvers.orbital.least_squares.arcs import Arcs
from echotetra.solvers.orbital.least_squares.elimination import ArcElimination
from echotetra.solvers.orbital.least_squares.equations import Predicted, TrackLayout, predict
from echotetra.solvers.orbital.normal_points import NormalPoints
from echotetra.support.arrays import Bools, Floats, Ints, finite_or_zero, mean_by, median_by
from echotetra.support.caches import inheriting, knowing
from echotetra.support.vectors import apply, dot, norm, product

# Under half the range of the lowest satellites, so that no station steps past one.
_LONGEST_STATION_STEP_M = 200e3
# A path that is off by this share of a track's error or misfit adds 0.01 to its χ².
_PATH_SHARE_OF_MISS = 0.1
# A new arc starts far from its directions. If they can see this error, the next step mends it.
_FIRST_TOLERANCE_M = 10.0
# What linear equations may miss of a last step, however rough the directions are: 0.002″.
_NEGLIGIBLE_RAD = 1e-8


@dataclass(frozen=True, eq=False)
class OrbitalModel:
    """The arcs and cameras about which the directions' equations are linearised."""

    affordable_points: ClassVar[float] = np.inf

    campaign: Campaign
    offered: NormalPoints  # those whose pass is in no arc are passed over
    arcs: Arcs
    arc_of_pass: Ints  # −1 for a pass that is in none
    trajectories: Trajectories
    cameras: Floats  # (CAMERA_UNKNOWNS, stations)
    middle_s: Floats  # of each camera's observations
    least_acceleration_m_s2: float
    from_afar: bool = False  # while any residual is large, treat every equation as if its own were

    def with_arcs(self, arcs: Arcs, arc_of_pass: Ints, *known: Trajectories) -> Self:
        """The model with other arcs.

        Parameters
        ----------
        arcs, arc_of_pass
            The new arcs, and which of them each pass belongs to, or −1.
        known
            Trajectories, besides the model's, that may already hold the paths of these arcs.
        """
        tolerance_m = np.full(len(arcs), _FIRST_TOLERANCE_M)
        trajectories = propagate_reusing(arcs.initial, [self.trajectories, *known], tolerance_m)
        return replace(self, arcs=arcs, arc_of_pass=arc_of_pass, trajectories=trajectories)

    def with_points(self, offered: NormalPoints, predicted: Predicted | None = None) -> Self:
        """The same arcs and cameras, as seen by other points.

        Parameters
        ----------
        offered, predicted
            The points, and their residuals if all are in arcs and those are at hand.
        """
        changed = replace(self, offered=offered, from_afar=False)
        changed = inheriting(changed, self, "sites", "_prior_normals")
        return changed if predicted is None else knowing(changed, predicted=predicted)

    @cached_property
    def sites(self) -> Sites:
        return Sites.at(self.station_m)

    @property
    def station_m(self) -> Floats:
        return self.cameras[POSITION]

    @cached_property
    def points(self) -> NormalPoints:
        return self.offered[self.arc_of_pass.take(self.offered.pass_index) >= 0]

    @cached_property
    def arc(self) -> Ints:
        """The arc of each point."""
        return self.arc_of_pass[self.points.pass_index]

    @cached_property
    def layout(self) -> TrackLayout:
        return TrackLayout.of(self.points)

    @cached_property
    def counts(self) -> Ints:
        """How many points each arc has."""
        return np.bincount(self.arc, minlength=len(self.arcs))

    @property
    def is_seen_from(self) -> Bools:
        """Which stations each arc has points of, of shape (arcs, stations)."""
        seen = np.zeros((len(self.arcs), self.cameras.shape[1]), dtype=bool)
        seen[self.arc, self.points.station] = True
        return seen

    @property
    def passes_of_arc(self) -> Ints:
        """How many passes each arc holds."""
        return np.bincount(self.arc_of_pass[self.arc_of_pass >= 0], minlength=len(self.arcs))

    @cached_property
    def range_m(self) -> Floats:
        """Each arc's mean distance from its stations."""
        return np.maximum(mean_by(self.arc, np.abs(self.predicted.range_m), len(self.arcs)), 100e3)

    def predict(self, points: SortedDirections) -> Predicted:
        """The residuals of any ``points`` whose passes are in arcs."""
        since_s = points.rays.tai_s - self.middle_s[points.station]
        late_s = lateness_s(self.cameras[TIMING], points.station, since_s)
        arc = self.arc_of_pass[points.pass_index]
        return predict(points, arc, late_s, self.sites, self.trajectories, self.campaign.settings)

    @cached_property
    def predicted(self) -> Predicted:
        return self.predict(self.points)

    @property
    def satellite_m(self) -> Floats:
        """Where each point's ray is at the range of its path."""
        return self.station_m[:, self.points.station] + self.predicted.ray * self.predicted.range_m

    @cached_property
    def _is_near(self) -> Bools:
        return norm(self.predicted.residual_rad) < LINEAR_MISS_RAD

    @property
    def is_far(self) -> bool:
        """Whether all the equations are those that draw a path in from afar."""
        return self.from_afar and not self._is_near.all()

    @cached_property
    def equations(self) -> DirectionEquations:
        """Along and across the track. A trial path that could not be propagated gives zeros."""
        points, predicted = self.points, self.predicted
        residual_rad = finite_or_zero(predicted.residual_rad)
        near = self._is_near & (not self.is_far)
        # With the second term, a move along the line of sight leaves the direction as it is.
        # Without it, noise would draw satellites and stations together. But far from the ray,
        # leaving it out makes the equation linear in the position, so one step gets there.
        slope = predicted.axes + (residual_rad * near)[:, None] * predicted.ray
        distance_m = np.abs(predicted.range_m)  # a range is negative behind the station
        return DirectionEquations(
            station=points.station,
            track=points.track,
            group=self.arc,  # nothing ties two arcs together
            target=self.arc,  # and a blunder spoils the residuals of its whole arc
            since_middle_s=points.rays.tai_s - self.middle_s[points.station],
            residual_rad=residual_rad,
            by_position=finite_or_zero(-slope / distance_m),
            by_clock=finite_or_zero(np.array([-predicted.rate, np.zeros(len(points))])),
            sigma_rad=np.fmax(predicted.sigma_rad, points.sigma_rad),
            clock_sigma_s=points.clock_sigma_s,
            scatter=points.scatter,
            up=self.sites.up,
        )

    @cached_property
    def partials(self) -> Floats:
        """Of the satellite's position at each point by its arc's unknowns: (3, ARC_UNKNOWNS, n)."""
        return self.trajectories.partials(self.points.rays.tai_s, self.arc)

    @cached_property
    def _by_arc(self) -> Floats:
        return finite_or_zero(product(-self.equations.by_position, self.partials))

    @cached_property
    def _prior_normals(self) -> Floats:
        return self.arcs.prior_normals(self.least_acceleration_m_s2)

    def eliminate(self, weights: Weights) -> ArcElimination:
        """The normal equations under these ``weights``, with the arcs eliminated."""
        return ArcElimination(
            self.equations, self.layout, self._by_arc, self._prior_normals, weights
        )

    def without(self, points: Bools, chords: Bools | None = None) -> Self:
        """The model less the ``points`` that are true. It has no ``chords`` to lose."""
        return self.with_points(self.points[~points], self.predicted[~points])

    def converged(self, estimate: "Estimate[OrbitalModel]") -> "Estimate[OrbitalModel]":
        """The ``estimate``, once the rest of the way is within its errors."""
        return settled(estimate, SETTLED_CHI_SQUARE)


OrbitEstimate = Estimate[OrbitalModel]


def arc_elimination(estimate: OrbitEstimate) -> ArcElimination:
    """The normal equations of an ``estimate``, with what only arcs have."""
    return cast(ArcElimination, estimate.elimination)


def arc_steps(estimate: OrbitEstimate) -> Floats:
    """The step of the arcs of an ``estimate`` in SI units, of shape (ARC_UNKNOWNS, arcs)."""
    return arc_elimination(estimate).arc_steps(estimate.solution.step)


def arc_covariance(estimate: OrbitEstimate) -> Floats:
    """The covariance of each arc of an ``estimate``, as (arcs, ARC_UNKNOWNS, ARC_UNKNOWNS)."""
    return arc_elimination(estimate).arc_covariance(estimate.solution.covariance)


def stepped(estimate: OrbitEstimate) -> OrbitalModel:
    """The model of an ``estimate`` after one Gauss–Newton step, cut to a safe length."""
    model, camera_steps = estimate.model, estimate.camera_steps
    share = min(1, _LONGEST_STATION_STEP_M / max(norm(camera_steps[POSITION]).max(), 1))
    steps = arc_elimination(estimate).arc_steps(share * estimate.solution.step)
    arcs = model.arcs.moved(steps * (model.counts > 0), model.range_m)
    trajectories = model.trajectories.repropagate(arcs.initial, _path_tolerance_m(model))
    cameras = model.cameras + share * camera_steps
    moved = replace(model, arcs=arcs, trajectories=trajectories, cameras=cameras)
    return inheriting(moved, model, "points", "arc", "layout", "counts")


def _path_tolerance_m(model: OrbitalModel) -> Floats:
    """How exact each arc's next path must be: far better than its tracks.

    A long path is costly, and while it misses its tracks it need only be far better than that miss.
    """
    predicted, layout = model.predicted, model.layout
    miss_rad = norm(predicted.residual_rad) * ~model.arcs.is_short[model.arc]
    miss_rad = np.fmax(miss_rad, predicted.sigma_rad[1])
    of_track_rad = miss_rad / np.sqrt(layout.sizes[layout.track])
    typical_rad = np.fmin(median_by(model.arc, of_track_rad, len(model.arcs)), 1.0)
    return _PATH_SHARE_OF_MISS * typical_rad * model.range_m


def settled(estimate: OrbitEstimate, tolerance: float) -> OrbitEstimate:
    """The ``estimate``, once no step of an arc or the cameras would take ``tolerance`` off χ².

    The tolerance of the paths themselves limits that. So it is also enough that the steps are
    within the errors, and have stopped shrinking.
    """
    previous_gain = np.inf

    def next_model(estimate: OrbitEstimate) -> OrbitalModel | None:
        nonlocal previous_gain
        of_arcs = arc_elimination(estimate).arc_gain[estimate.model.counts > 0]
        gain = max(estimate.camera_gain, of_arcs.max())
        has_stalled = previous_gain / 2 < gain < SETTLED_CHI_SQUARE
        previous_gain = gain
        is_done = gain < tolerance or has_stalled or is_step_linear(estimate)
        return None if is_done else stepped(estimate)

    return iterate(estimate, next_model, MOST_STEPS)[0]


def has_final_residuals(estimate: OrbitEstimate) -> bool:
    """Whether neither a step of the ``estimate`` nor more exact paths would change them much."""
    gain = estimate.camera_gain + arc_elimination(estimate).arc_gain.sum()
    is_small = gain < NEGLIGIBLE_VARIANCE_SHARE * estimate.solution.chi_square
    return bool(is_small and estimate.model.arcs.is_short.all())


def is_step_linear(estimate: OrbitEstimate) -> bool:
    """Whether the step of an ``estimate`` is so short that new equations would give the same end.

    That is never so for robust weights, which change with the residuals.
    """
    if estimate.robust:
        return False
    equations = estimate.equations
    of_track_rad = equations.sigma_rad[1] / np.sqrt(equations.track_size[equations.track_index])
    allowed_rad = np.minimum(np.sqrt(FINAL_CHI_SQUARE) * of_track_rad, _NEGLIGIBLE_RAD)
    return bool((_missed_by_linear_step_rad(estimate) < allowed_rad).all())


def _missed_by_linear_step_rad(estimate: OrbitEstimate) -> Floats:
    """About how far each residual after the step is from what the linear equations make it."""
    model, equations = estimate.model, estimate.equations
    of_cameras, of_arcs = estimate.camera_steps, arc_steps(estimate)
    station_step_m = of_cameras[POSITION].take(equations.station, axis=1)
    range_m = np.abs(model.predicted.range_m)

    # They miss the square of a ray's turn, which the satellite's move against its station gives.
    move_m = apply(model.partials, of_arcs.take(model.arc, axis=1)) - station_step_m
    late_s = lateness_s(of_cameras[TIMING], equations.station, equations.since_middle_s)
    turn_rad = norm(move_m) / range_m + np.abs(late_s * equations.by_clock[0])

    # Gravity bends a path of radius r that moves by d by (θ d)² / r, for θ up to a radian.
    initial = model.arcs.initial
    bent_m = model.arcs.largest_move_m(of_arcs) * np.minimum(initial.reach_rad, 1)
    missed_m = (bent_m**2 / initial.perigee_m)[model.arc]

    if model.campaign.settings.refraction:
        # No derivative holds that the air above a station thins as the station rises.
        cos_zenith = dot(equations.up.take(equations.station, axis=1), model.predicted.ray)
        thinning_hpa = atmosphere.PRESSURE_FALL_HPA_M * norm(station_step_m)
        missed_m += atmosphere.parallactic_lift_m(cos_zenith, thinning_hpa)
    return turn_rad**2 + missed_m / range_m
