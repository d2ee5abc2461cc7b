"""What became of each direction, and its residual."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from echotetra.reduction.campaign import Campaign
from echotetra.reduction.events.events import Events
from echotetra.reduction.events.synchronise import Synchronised
from echotetra.reduction.tables import direction_columns, result_table
from echotetra.solvers.blunders import standardise
from echotetra.solvers.network.estimate import Fit, Outcome, Problem, State, clock_terms
from echotetra.support.arrays import Floats, Ints, across, apply, dot, join, norm, unit
from echotetra.support.checks import ARCSEC

STATUSES = ("unpaired", "used", "stray", "blunder", "repeat")
_UNPAIRED, _USED, _STRAY, _BLUNDER, _REPEAT = range(5)
_FAR_M = 1e12


class NetworkResiduals:
    """The fate and residual of every row of the observations."""

    def __init__(self, campaign: Campaign, synchronised: Synchronised) -> None:
        self._campaign, self._synchronised = campaign, synchronised
        count, row, strays = len(campaign.observations), campaign.points.row, synchronised.strays
        self._status = np.full(count, _REPEAT, dtype=np.int8)
        self._status[row] = _UNPAIRED
        self._status[row[strays.point]] = _STRAY
        self._residual_rad = np.full((2, count), np.nan)
        self._residual_rad[:, row[strays.point]] = strays.residual_rad
        self._standardised = np.full(count, np.nan)
        self._standardised[row[strays.point]] = norm(strays.residual_rad / strays.sigma_rad)

    def _members_of(self, numbers: Ints) -> tuple[Any, Ints, Ints]:
        """The members of these sightings, their rows, and which of the sightings each is in."""
        members = self._synchronised.members
        place = np.full(members.sighting.max() + 1, -1)
        place[numbers] = np.arange(len(numbers))
        members = members[place[members.sighting] >= 0]
        return members, self._campaign.points.row[members.point], place[members.sighting]

    def enter_used(self, fit: Fit) -> None:
        members = self._synchronised.members
        used = np.isin(members.sighting, fit.events.sightings.number)
        self._status[self._campaign.points.row[members.point[used]]] = _USED

    def enter_rejected(self, problem: Problem, events: Events, outcome: Outcome) -> None:
        """Residuals from the solution that was made without them."""
        if not len(outcome.rejected):
            return
        parts = []
        for _, batch in events.batches():
            seen = batch.sightings
            if (left_out := np.isin(seen.number, outcome.rejected)).any():
                residual_rad = _residuals_from(outcome.fit, problem, batch)
                parts.append((seen.number[left_out], residual_rad[:, left_out]))
        numbers, residual_rad = join(parts)
        members, row, place = self._members_of(numbers)
        residual_rad = members.residual_rad + residual_rad[:, place]
        self._status[row], self._residual_rad[:, row] = _BLUNDER, residual_rad
        self._standardised[row] = norm(residual_rad / members.sigma_rad)

    def residuals(self, fit: Fit) -> QTable:
        """Every row. A member's residual is that from its normal point plus the point's own."""
        members, row, place = self._members_of(fit.events.sightings.number)
        sigma_rad = fit.sigma_rad.take(place, axis=1)
        # A direction that stands for itself has its timing error only in the sighting's sigma.
        own_rad = np.where(members.share == 1, sigma_rad, members.sigma_rad)
        residual_rad = members.residual_rad + fit.step.residual.take(place, axis=1) * sigma_rad
        weight = np.sqrt(members.share)
        covariance = fit.residual_covariance.take(place, axis=-1) * weight * weight[:, None]
        covariance[[0, 1], [0, 1]] += 1 - members.share
        self._residual_rad[:, row] = residual_rad
        self._standardised[row] = np.sqrt(standardise(residual_rad / own_rad, covariance)[0])
        redundancy = np.full(len(self._status), np.nan)
        redundancy[row] = np.maximum(covariance[0, 0] + covariance[1, 1], 0)
        return self._table(slice(None), redundancy=redundancy)

    def counts(self) -> dict[str, int]:
        return dict(zip(STATUSES, np.bincount(self._status, minlength=5).tolist(), strict=True))

    def _table(self, rows: Ints | slice, **more: Floats) -> QTable:
        along, cross = self._residual_rad[:, rows] / ARCSEC << u.arcsec
        columns = direction_columns(self._campaign, rows) | {
            "along": along,
            "cross": cross,
            "residual": np.hypot(along, cross),
            "standardised": self._standardised[rows],
            **more,
            "status": np.array(STATUSES)[self._status[rows]],
        }
        return result_table(self._campaign, columns)

    def rejected(self) -> QTable:
        return self._table(np.flatnonzero(np.isin(self._status, (_STRAY, _BLUNDER))))


def _residuals_from(fit: Fit, problem: Problem, events: Events) -> Floats:
    """Along and across, for events that may have sightings that the fit has not."""
    station_m, numbers = fit.state.station_m, fit.events.instants.number
    place = np.minimum(np.searchsorted(numbers, events.instants.number), len(numbers) - 1)
    kept, fitted_m = numbers[place] == events.instants.number, fit.state.satellite_m[:, place]
    satellite_m = np.where(kept, fitted_m, _in_front(events, station_m, events.sightings.rays.ray))

    motion = events.motion(station_m, satellite_m, problem.origin_m)
    reduced = motion.reduce(problem.scale.campaign.settings)
    clocks = clock_terms(problem, motion, State(station_m, fit.state.clock_s, satellite_m))
    offset_m = events.offsets(satellite_m, station_m)
    shift_m = clocks.shift(offset_m)[0] - offset_m
    # An event that was dropped whole is placed by its own rays, corrected like the others.
    refined_m = _in_front(events, station_m, _turned(reduced.ray, offset_m, shift_m))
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


def _turned(ray: Floats, offset_m: Floats, shift_m: Floats) -> Floats:
    """Rays as they would be without a shift of the satellite."""
    turned = ray - across(shift_m, ray) / norm(offset_m)
    return turned / norm(turned)
