"""Arcs as a model for the estimator: each satellite falls freely from a state that is unknown.

This is batch orbit determination with the stations among the unknowns (Montenbruck and Gill 2000).
The Earth's GM gives the scale, and the curvature of the paths the way to its centre.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from echotetra.dynamics.propagation import ARC_UNKNOWNS, Trajectories, propagate_reusing
from echotetra.reduction.campaign import Campaign, SortedDirections
from echotetra.reduction.rays import Sites
from echotetra.solvers.estimation.equations import DirectionEquations, Equations
from echotetra.solvers.estimation.estimate import Estimate
from echotetra.solvers.limits import LINEAR_MISS_RAD
from echotetra.solvers.orbital.condensing import NormalPoints
from echotetra.solvers.orbital.least_squares.arcs import Arcs
from echotetra.solvers.orbital.least_squares.equations import Predicted, TrackLayout, predict
from echotetra.support.arrays import Bools, Floats, Ints, finite_or_zero, mean_by, median_by
from echotetra.support.vectors import norm, product

# A path that is off by this share of a track's error or misfit adds 0.01 to its χ².
_PATH_SHARE_OF_MISS = 0.1
# A new arc starts far from its directions. If they can see this error, the next step mends it.
_FIRST_TOLERANCE_M = 10.0


@dataclass(frozen=True, eq=False)
class OrbitalModel:
    """The arcs and stations about which the directions' equations are linearised."""

    campaign: Campaign
    offered: NormalPoints  # those whose pass is in no arc are passed over
    arcs: Arcs
    arc_of_pass: Ints  # −1 for a pass that is in none
    trajectories: Trajectories
    station_m: Floats
    late_s: Floats
    least_acceleration_m_s2: float
    from_afar: bool = False  # while any residual is large, treat every equation as if its own were

    def with_arcs(self, arcs: Arcs, arc_of_pass: Ints, *known: Trajectories) -> Self:
        """The trajectories that are ``known`` may already hold the paths of some of these arcs."""
        tolerance_m = np.full(len(arcs), _FIRST_TOLERANCE_M)
        trajectories = propagate_reusing(arcs.initial, [self.trajectories, *known], tolerance_m)
        return replace(self, arcs=arcs, arc_of_pass=arc_of_pass, trajectories=trajectories)

    def with_points(self, offered: NormalPoints) -> Self:
        return replace(self, offered=offered, from_afar=False)

    def without(self, points: Bools, priors: Bools | None = None) -> Self:
        """An arc's priors are robust, and so are never left out."""
        return self.with_points(self.points[~points])

    @cached_property
    def sites(self) -> Sites:
        return Sites.at(self.station_m)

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
        seen = np.zeros((len(self.arcs), self.station_m.shape[1]), dtype=bool)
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
        arc, late_s = self.arc_of_pass[points.pass_index], self.late_s[points.track]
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
    def equations(self) -> Equations:
        """Nothing ties two arcs together. A trial path that could not be propagated gives zeros."""
        points, predicted, count = self.points, self.predicted, len(self.arcs)
        residual_rad, ray, axes = map(
            finite_or_zero, (predicted.residual_rad, predicted.ray, predicted.axes)
        )
        near = self._is_near & (not self.is_far)
        # With the second term, a move along the line of sight leaves the direction as it is.
        # Without it, noise would draw satellites and stations together. But far from the ray,
        # leaving it out makes the equation linear in the position, so one step gets there.
        slope = axes + (residual_rad * near)[:, None] * ray
        by_position = finite_or_zero(-slope / np.abs(predicted.range_m))
        true_s = points.rays.tai_s - self.late_s[points.track]
        directions = DirectionEquations(
            station=points.station,
            track=points.track,
            block=self.arc,
            target=points.track,
            tai_s=points.rays.tai_s,
            ray=points.rays.ray,
            axes=axes,
            residual_rad=residual_rad,
            by_position=by_position,
            by_block=finite_or_zero(
                product(-by_position, self.trajectories.partials(true_s, self.arc))
            ),
            by_clock=finite_or_zero(np.array([-predicted.rate, np.zeros(len(points))])),
            sigma_rad=np.fmax(predicted.sigma_rad, points.sigma_rad),
            clock_sigma_s=points.clock_sigma_s,
            scatter=points.scatter,
        )
        priors = self.arcs.prior_equations(self.least_acceleration_m_s2)
        return Equations(directions, priors, np.arange(count), np.zeros((ARC_UNKNOWNS, count)))

    def moved(self, station_m: Floats, late_s: Floats, block_step: Floats) -> Self:
        arcs = self.arcs.moved(block_step, self.range_m)
        paths = self.trajectories.repropagate(arcs.initial, self._path_tolerance_m())
        return replace(self, arcs=arcs, trajectories=paths, station_m=station_m, late_s=late_s)

    def _path_tolerance_m(self) -> Floats:
        """How exact each arc's next path must be: far better than its tracks.

        A long path is costly, and while it misses its tracks it need only be far better than that.
        """
        miss_rad = norm(self.predicted.residual_rad) * ~self.arcs.is_short[self.arc]
        miss_rad = np.fmax(miss_rad, self.predicted.sigma_rad[1])
        of_track_rad = miss_rad / np.sqrt(self.layout.sizes[self.layout.track])
        typical_rad = np.fmin(median_by(self.arc, of_track_rad, len(self.arcs)), 1.0)
        return _PATH_SHARE_OF_MISS * typical_rad * self.range_m


OrbitEstimate = Estimate[OrbitalModel]
