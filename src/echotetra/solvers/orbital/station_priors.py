"""What is known of the stations and their clocks beforehand, and whether the tracks agree."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import astropy.units as u
import numpy as np

from echotetra.reduction.campaign import Campaign
from echotetra.reduction.matching import Stations, find_name
from echotetra.solvers.orbital.diagnosis import station_covariance
from echotetra.solvers.orbital.least_squares.iteration import Linearised
from echotetra.solvers.orbital.least_squares.normals import StationPriors
from echotetra.solvers.stations import station_index
from echotetra.support.arrays import Bools, Floats, norm
from echotetra.support.checks import one_size_in, position_sigma_m
from echotetra.support.errors import GeometryWarning, InputError, warn

# Wide enough to carry no weight, yet they keep an undetermined station from wandering off.
FREE_POSITION_M = 500e3
FREE_CLOCK_S = 10.0
# While orbits are sought, clocks and held stations may give way, so that a wrong one shows as
# itself and not as blunders.
_FIRST_CLOCK_S = 2.0
_SEARCH_CLOCK_S = 0.02
_SEARCH_HELD_M = 30.0
_CLOCK_SIGMAS = 4.5
_HELD_CHI_SQUARE = 25.0  # of three degrees of freedom


def given_sigma_m(
    campaign: Campaign,
    stations: Stations | None,
    fix: str | Sequence[str] | None,
    station_sigma: Mapping[str, u.Quantity] | None,
) -> Floats:
    """The error of each given position: zero if it is held, and NaN if it is only a start."""
    names, sigma_m = campaign.stations, np.full(len(campaign.stations), np.nan)
    for name, place in (stations or {}).items():
        if known := find_name(name, names):
            sigma_m[names.index(known)] = position_sigma_m(place)
    held = [fix] if isinstance(fix, str) else list(fix or ())
    if "all" in held and "all" not in names:
        held = list(names)
    stated = [(name, "station_sigma", own) for name, own in (station_sigma or {}).items()]
    gone = {*campaign.observations.inner.stations} - {*names}
    for name, role, sigma in stated + [(name, "fix", 0 * u.m) for name in held]:
        if find_name(name, tuple(gone)) is None:
            sigma_m[station_index(name, names, role)] = one_size_in(sigma, u.m, role, zero=True)
    for k in np.flatnonzero(np.isfinite(sigma_m) & np.isnan(campaign.given_m[0])):
        raise InputError(f"{names[k]} cannot be fixed or weighted: it has no position")
    return sigma_m


@dataclass(frozen=True, eq=False)
class StationKnowledge:
    campaign: Campaign
    sigma_m: Floats  # from `given_sigma_m`
    clocks: bool

    def at_first(self, station: Floats) -> StationPriors:
        return self._searching(station, _FIRST_CLOCK_S * np.ones(len(self.sigma_m)))

    def while_searching(self, current: Linearised) -> StationPriors:
        offset_s, covariance = _clocks(current)
        shown_s = np.abs(offset_s) * (offset_s**2 > 9 * covariance.diagonal())
        return self._searching(current.estimate.station, np.maximum(shown_s, _SEARCH_CLOCK_S))

    def _searching(self, station: Floats, clock_sigma_s: Floats) -> StationPriors:
        clock_sigma_s[0] = 0
        return self._priors(station, np.maximum(self.sigma_m, _SEARCH_HELD_M), clock_sigma_s)

    def settled(self, current: Linearised) -> StationPriors:
        """The final priors. A clock that is plainly off stays free, even if none was asked for."""
        self._warn_of_contradicted_positions(current)
        free = np.arange(len(self.sigma_m)) > 0 if self.clocks else self._wrong_clocks(current)
        return self._priors(
            current.estimate.station, self.sigma_m, np.where(free, FREE_CLOCK_S, 0.0)
        )

    def _priors(self, station: Floats, sigma_m: Floats, clock_sigma_s: Floats) -> StationPriors:
        free = np.isnan(sigma_m)
        mean_m = np.where(free, station[:3], self.campaign.given_m)
        sigma_m = np.where(free, FREE_POSITION_M, sigma_m)
        return StationPriors(
            np.vstack([mean_m, np.zeros(len(free))]), np.array([*[sigma_m] * 3, clock_sigma_s])
        )

    def _wrong_clocks(self, current: Linearised) -> Bools:
        """Those at odds with the clock that most agree with; of two, the second."""
        wide_s = np.where(np.arange(len(self.sigma_m)) > 0, FREE_CLOCK_S, 0.0)
        priors = self._priors(current.estimate.station, self.sigma_m, wide_s)
        offset_s, covariance = _clocks(current.with_problem(priors=priors))
        variance = covariance.diagonal() + covariance.diagonal()[:, None] - 2 * covariance
        apart = (offset_s - offset_s[:, None]) ** 2 > _CLOCK_SIGMAS**2 * np.abs(variance)
        # A clock that nothing checks agrees with all, but has no vote.
        agree = ~apart & (variance < FREE_CLOCK_S**2 / 100)
        return apart[np.argmax(agree.sum(axis=1))]

    def _warn_of_contradicted_positions(self, current: Linearised) -> None:
        if np.isnan(self.sigma_m).all():
            return
        station = current.estimate.station
        loose = self._priors(station, np.nan * self.sigma_m, current.problem.priors.sigma[3])
        freed = current.normals.system.solved(loose, station)
        count = station.shape[1]
        off_m = (station + freed.step.reshape(count, -1).T)[:3] - self.campaign.given_m
        covariance = freed.covariance.reshape(count, len(station), count, -1)
        for k in np.flatnonzero(np.isfinite(self.sigma_m)):
            own = covariance[k, :3, k, :3] + np.eye(3) * self.sigma_m[k] ** 2
            if off_m[:, k] @ np.linalg.solve(own, off_m[:, k]) > _HELD_CHI_SQUARE:
                warn(
                    f"the tracks put {self.campaign.stations[k]} {norm(off_m[:, k]):.0f} m from "
                    f"its given position, and can tell to {np.sqrt(np.trace(own)):.0f} m. Holding "
                    "it there bends the result: check the position, whether its height is above "
                    "sea level, and the clock, or leave it free",
                    GeometryWarning,
                )


def _clocks(current: Linearised) -> tuple[Floats, Floats]:
    """The offsets after the step, and their covariance."""
    offset_s = current.estimate.station[3] + current.station_steps[3]
    return offset_s, station_covariance(current)[:, 3, :, 3]
