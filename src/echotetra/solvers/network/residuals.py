"""From the residuals of the network's sightings to those of the directions."""

from typing import Any

import numpy as np
from astropy.table import QTable

from echotetra.reduction.events.events import Events, Motion
from echotetra.solvers.blunders import standardise
from echotetra.solvers.fates import BLUNDER, USED, Fates
from echotetra.solvers.network.estimate import Outcome
from echotetra.solvers.network.iteration import clock_terms
from echotetra.solvers.network.problem import Fit, Problem, State
from echotetra.support.arrays import Floats, Ints, across, apply, dot, join, norm, unit

_FAR_M = 1e12


class NetworkFates(Fates):
    """Each direction shares the fate of the sighting that it is a member of."""

    def _members_of(self, problem: Problem, numbers: Ints) -> tuple[Any, Ints, Ints]:
        """The members of these sightings, their rows, and which of the sightings each is in."""
        members = problem.synchronised.members
        place = np.full(members.sighting.max() + 1, -1)
        place[numbers] = np.arange(len(numbers))
        members = members[place[members.sighting] >= 0]
        return members, self.campaign.points.row[members.point], place[members.sighting]

    def enter_used(self, outcome: Outcome) -> None:
        members = outcome.problem.synchronised.members
        used = np.isin(members.sighting, outcome.fit.events.sightings.number)
        self.status[self.campaign.points.row[members.point[used]]] = USED

    def enter_rejected(self, outcome: Outcome) -> None:
        """Residuals from the solution that was made without them."""
        if not len(rejected := outcome.cleaned.rejected):
            return
        parts = []
        for _, batch in outcome.cleaned.events.batches():
            seen = batch.sightings
            if (left_out := np.isin(seen.number, rejected)).any():
                residual_rad = _residuals_from(outcome.fit, outcome.problem, batch)
                parts.append((seen.number[left_out], residual_rad[:, left_out]))
        numbers, residual_rad = join(parts)
        members, row, place = self._members_of(outcome.problem, numbers)
        self.enter(row, BLUNDER, members.residual_rad + residual_rad[:, place], members.sigma_rad)

    def residuals(self, outcome: Outcome) -> QTable:
        """Every row. A member's residual is that from its normal point plus the point's own."""
        fit, seen = outcome.fit, outcome.fit.events.sightings
        members, row, place = self._members_of(outcome.problem, seen.number)
        sigma_rad = fit.sigma_rad.take(place, axis=1)
        # A direction that stands for itself has its timing error only in the sighting's sigma.
        noise = np.sqrt(outcome.noise)[seen.station[place]]
        own_rad = np.where(members.share == 1, sigma_rad, members.sigma_rad * noise)
        residual_rad = members.residual_rad + fit.step.residual.take(place, axis=1) * sigma_rad
        weight = np.sqrt(members.share)
        covariance = fit.residual_covariance.take(place, axis=-1) * weight * weight[:, None]
        covariance[[0, 1], [0, 1]] += 1 - members.share
        self.standardised[row] = np.sqrt(standardise(residual_rad / own_rad, covariance)[0])
        if outcome.offset_rad is not None:
            residual_rad += outcome.offset_rad.take(place, axis=1)
        self.residual_rad[:, row] = residual_rad
        redundancy = np.full(len(self.status), np.nan)
        redundancy[row] = np.maximum(covariance[0, 0] + covariance[1, 1], 0)
        return self.table(slice(None), redundancy=redundancy)


def _residuals_from(fit: Fit, problem: Problem, events: Events) -> Floats:
    """Along and across, for events that may have sightings that the fit has not."""
    station_m, numbers = fit.state.station_m, fit.events.instants.number
    place = np.minimum(np.searchsorted(numbers, events.instants.number), len(numbers) - 1)
    kept, fitted_m = numbers[place] == events.instants.number, fit.state.satellite_m[:, place]
    satellite_m = np.where(kept, fitted_m, _in_front(events, station_m, events.sightings.rays.ray))

    motion = events.motion(station_m, satellite_m, problem.origin_m)
    reduced = motion.reduce(problem.scale.campaign.settings)
    state = State(station_m, fit.state.clock_s, satellite_m)
    ray, shift_m = on_time(problem.origin_m, motion, state, reduced.ray)
    # An event that was dropped whole is placed by its own rays, corrected like the others.
    refined_m = _in_front(events, station_m, ray)
    offset_m = events.offsets(np.where(kept, fitted_m, refined_m), station_m) + shift_m
    sideways = -apply(reduced.axes, offset_m)
    size = np.arctan2(norm(sideways), dot(reduced.ray, offset_m))
    return sideways * size / np.maximum(norm(sideways), 1e-300)


def _in_front(events: Events, station_m: Floats, ray: Floats) -> Floats:
    """Where each event's rays meet. Parallel or diverging ones come closest far away."""
    satellite_m = np.nan_to_num(events.intersect(station_m, ray), nan=0, posinf=0, neginf=0)
    range_m = dot(events.offsets(satellite_m, station_m), ray)
    behind = events.sum((range_m <= 0).astype(float)) > 0
    return np.where(behind | ~satellite_m.any(axis=0), _FAR_M * unit(events.sum(ray)), satellite_m)


def on_time(origin_m: Floats, motion: Motion, state: State, ray: Floats) -> tuple[Floats, Floats]:
    """Rays as they would be with the clocks right, and how far the clocks shift the satellite."""
    offset_m = motion.events.offsets(state.satellite_m, state.station_m)
    shift_m = clock_terms(origin_m, motion, state).shift(offset_m)[0] - offset_m
    return unit(ray - across(shift_m, ray) / norm(offset_m)), shift_m
