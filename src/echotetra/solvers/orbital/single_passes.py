"""The first fit: an arc for each pass, under robust weights, without what no orbit fits.

One pass that fits no orbit is an aircraft, or has a wrong name. If most passes fail, they share a
cause, and no satellite is blamed. The likely causes are then tried in turn.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from echotetra.comparison.plausibility import likely_cause
from echotetra.dynamics.propagation import propagate
from echotetra.reduction.campaign import Campaign
from echotetra.solvers.estimation.blunders import FEWEST_IN_A_TRACK, in_gross_tracks
from echotetra.solvers.estimation.cameras import Cameras
from echotetra.solvers.estimation.estimate import Estimate
from echotetra.solvers.estimation.estimator import converged
from echotetra.solvers.estimation.sizes import robust_sizes
from echotetra.solvers.estimation.stated import StatedErrors
from echotetra.solvers.orbital import diagnosis
from echotetra.solvers.orbital.condensing import sample
from echotetra.solvers.orbital.least_squares.model import (
    OrbitalModel,
    OrbitEstimate,
)
from echotetra.solvers.orbital.start.orbits import FIRST_ACCURACY_M, first_arcs
from echotetra.solvers.orbital.start.places import first_places
from echotetra.solvers.orbital.station_priors import StationKnowledge
from echotetra.support.arrays import NO_INTS, Floats, Ints, mean_by
from echotetra.support.errors import GeometryError, GeometryWarning, warn
from echotetra.support.vectors import norm

# Four times the three directions that an orbit needs, so that a few blunders are outvoted.
_SAMPLE_PER_TRACK = 12
# Fewer failures than this are no pattern.
_FEWEST_FOR_A_PATTERN = 3


@dataclass(frozen=True, eq=False)
class SinglePasses:
    estimate: OrbitEstimate  # its model has no points if nothing fits
    lost_tracks: Ints  # their numbers
    reasons: dict[int, str]  # for the arcs that are known to be no satellite's
    passes: int
    unexplained: int  # passes that were spoilt, and are neither an aircraft's nor a meteor's

    @property
    def most_fail(self) -> bool:
        """Whether the failures are too many to be chance."""
        return self.unexplained >= max(_FEWEST_FOR_A_PATTERN, self.passes / 2)


@dataclass(frozen=True, eq=False)
class FirstFit:
    """All that the first fit depends on."""

    campaign: Campaign
    known: StationKnowledge
    stated: StatedErrors
    least_acceleration_m_s2: float
    rough_m: Floats  # the stations' positions, NaN where there is none

    def run(self) -> SinglePasses:
        """The fit, or a `GeometryError` that names the one mistake which spoils most passes."""
        result = self.attempt()
        if not result.most_fail:
            return result
        said = f"{result.unexplained} of {result.passes} passes fit no orbit"
        if cure := next(self._cures(), None):
            raise GeometryError(f"{said}. {cure}")
        advice = f"which points to one cause for all: {likely_cause(self.campaign)}"
        model, points = result.estimate.model, self.campaign.points
        if len(model.offered):
            warn(f"{said}, {advice}", GeometryWarning)
        arcs = np.unique(
            model.arc_of_pass[points.pass_index[np.isin(points.track, result.lost_tracks)]]
        )
        reason = f"like most of the passes it fits no orbit, {advice}"
        return replace(result, reasons=dict.fromkeys(arcs.tolist(), reason))

    def attempt(self) -> SinglePasses:
        """The fit, however many passes fail."""
        estimate, lost = self._started(), NO_INTS
        first_model, reasons = estimate.model, dict[int, str]()
        while len(estimate.model.offered):
            estimate = converged(estimate)
            if estimate.model.is_far:
                # The equations that draw an arc in shrink a short one, so they cannot judge.
                estimate = converged(
                    replace(estimate, model=replace(estimate.model, from_afar=False))
                )
            model = estimate.model
            # Beside a track that fits, one that is merely gross waits for the estimator's tests.
            misfits = np.bincount(model.arc, ~in_gross_tracks(estimate.seen))[model.arc] == 0
            misfits |= diagnosis.in_hopeless_tracks(model)
            # Some orbit passes through any three directions, so those can be blamed for nothing.
            misfits &= model.counts[model.arc] >= FEWEST_IN_A_TRACK
            reasons |= diagnosis.why_not_in_orbit(estimate, misfits)
            if not (wrong := misfits | np.isin(model.arc, list(reasons))).any():
                break
            lost = np.union1d(lost, model.points.track[wrong])
            rest = model.without(wrong)
            estimate = replace(estimate, model=replace(rest, from_afar=True))

        # A pass is spoilt if nothing is left of it, or only one of its several stations.
        before, after = (each.is_seen_from.sum(axis=1) for each in (first_model, estimate.model))
        spoilt = after < np.minimum(before, 2)
        spoilt[[arc for arc, why in reasons.items() if why == diagnosis.IN_THE_AIR]] = False
        return SinglePasses(estimate, lost, reasons, len(before), int(spoilt.sum()))

    def _started(self) -> OrbitEstimate:
        campaign, points = self.campaign, sample(self.campaign.points, _SAMPLE_PER_TRACK)
        station_m = first_places(points, self.rough_m)
        arcs, arc_of_pass = first_arcs(campaign, points, station_m)
        cameras = Cameras(campaign, station_m, self.stated)
        model = OrbitalModel(
            campaign,
            points,
            arcs,
            arc_of_pass,
            propagate(arcs.initial, np.full(len(arcs), FIRST_ACCURACY_M)),
            station_m,
            np.zeros(len(cameras.night_of_track)),
            self.least_acceleration_m_s2,
            from_afar=True,
        )
        return Estimate(
            model, cameras, self.known.loose(station_m), robust_sizes(cameras), robust=True
        )

    def _cures(self) -> Iterator[str]:
        """The changes to the input after which most passes fit, as advice."""
        campaign, sigma_m = self.campaign, self.known.sigma_m
        names = campaign.stations
        if len(held := np.flatnonzero(np.isfinite(sigma_m))) > 1:
            only_first = np.full_like(self.known.covariance_m2, np.nan)
            only_first[held[0]] = self.known.covariance_m2[held[0]]
            freed = replace(self, known=replace(self.known, covariance_m2=only_first)).attempt()
            if not freed.most_fail and len(freed.estimate.model.offered):
                away_m = norm(freed.estimate.station_m - campaign.given_m)[held]
                yield (
                    f"They do if {names[held[np.argmax(away_m)]]} is {away_m.max() / 1e3:.1f} km "
                    f"from its given position: check that and the position of {names[held[0]]}, "
                    "or hold only one of them"
                )
        if (late_s := _lateness_by_shared_passes(campaign)).any():
            retimed = replace(
                self, campaign=campaign.retimed(late_s[campaign.points.station])
            ).attempt()
            if not retimed.most_fail and len(retimed.estimate.model.offered):
                seen = retimed.estimate.seen
                late_s += mean_by(seen.station, retimed.estimate.late_s[seen.track], len(names))
                late_s -= late_s[0]
                worst = np.argmax(np.abs(late_s))
                yield (
                    f"They do if the times of {names[worst]} are {abs(late_s[worst]):.1f} s "
                    f"{'late' if late_s[worst] > 0 else 'early'} against those of {names[0]}: "
                    "check the clocks and the time scales of both"
                )


def _lateness_by_shared_passes(campaign: Campaign) -> Floats:
    """How much later each station usually saw a pass than the first station did, in seconds."""
    points, shape = campaign.points, (len(campaign.stations), len(campaign.passes))
    cell = np.ravel_multi_index((points.station, points.pass_index), shape)
    middle_s = mean_by(cell, points.rays.tai_s, shape[0] * shape[1]).reshape(shape)
    saw = np.bincount(cell, minlength=middle_s.size).reshape(shape) > 0
    late_s = np.zeros(shape[0])
    for station, shared in enumerate(saw & saw[0]):
        if shared.any():
            late_s[station] = np.median((middle_s[station] - middle_s[0])[shared])
    return late_s
