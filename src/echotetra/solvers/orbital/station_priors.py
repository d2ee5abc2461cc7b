"""What is known of the stations beforehand, and whether the tracks agree.

A given position is tested by setting it free. If it then moves by d, with covariance C, and was
given with an error σ, then dᵀ (C + σ² I)⁻¹ d is a χ² of three degrees of freedom.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import astropy.units as u
import numpy as np

from echotetra.reduction.campaign import Campaign
from echotetra.reduction.matching import Stations, find_name
from echotetra.solvers.estimation.cameras import FREE_POSITION_M, StationPriors
from echotetra.solvers.estimation.stations import named_stations, station_index
from echotetra.solvers.orbital.force_floor import floor_covariance_m2
from echotetra.solvers.orbital.least_squares.model import OrbitEstimate
from echotetra.support.arrays import Floats, Ints
from echotetra.support.checks import one_size_in, position_sigma_m
from echotetra.support.errors import GeometryWarning, InputError, warn
from echotetra.support.statistics import (
    FALSE_CLAIM_RATE,
    chi_square_limit,
)
from echotetra.support.vectors import norm

# While orbits are sought, held stations may give way by as much as a height above the sea that is
# taken for one above the ellipsoid. A wrong one then shows as itself, and not as blunders.
_SEARCH_HELD_M = 30.0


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
    gone = tuple({*campaign.observations.inner.stations} - {*names})
    for name, sigma in (station_sigma or {}).items():
        if find_name(name, gone) is None:
            place = station_index(name, names, "station_sigma")
            sigma_m[place] = one_size_in(sigma, u.m, "station_sigma", zero=True)
    sigma_m[named_stations(fix, campaign, "fix")] = 0
    for k in np.flatnonzero(np.isfinite(sigma_m) & np.isnan(campaign.given_m[0])):
        raise InputError(f"{names[k]} cannot be fixed or weighted: it has no position")
    return sigma_m


@dataclass(frozen=True, eq=False)
class StationKnowledge:
    campaign: Campaign
    sigma_m: Floats  # from `given_sigma_m`

    def loose(self, station_m: Floats) -> StationPriors:
        """For the search, with the free stations at about ``station_m``."""
        return self._priors(station_m, np.maximum(self.sigma_m, _SEARCH_HELD_M))

    def final(self, station_m: Floats) -> StationPriors:
        return self._priors(station_m, self.sigma_m)

    def _priors(self, station_m: Floats, sigma_m: Floats) -> StationPriors:
        return StationPriors.of(
            np.where(np.isnan(sigma_m), station_m, self.campaign.given_m), sigma_m
        )

    def warn_of_contradicted_positions(self, estimate: OrbitEstimate) -> bool:
        """Whether the tracks of ``estimate`` put a station elsewhere, once it is set free."""
        given = np.flatnonzero(np.isfinite(self.sigma_m)).tolist()
        checks = self._checks(estimate, np.arange(len(self.sigma_m)))
        contradicted = [checks[k] for k in given if checks[k].is_contradicted]
        suspects = "the position"
        if not contradicted and len(given) > 1:
            # Short tracks hardly place free stations on Earth, but they do check a baseline.
            worst = max(self._checks(estimate, np.array([k]))[k] for k in given)
            contradicted = [worst] if worst.is_contradicted else []
            suspects = "its position and those of the other stations"
        for check in contradicted:
            warn(
                f"the tracks put {check.station} {check.away_m:.0f} m from its given position, and "
                f"can tell to {check.error_m:.0f} m. Holding it there bends the result: check "
                f"{suspects}, whether its height is above sea level, and the clock, or leave it "
                "free",
                GeometryWarning,
            )
        return bool(contradicted)

    def _checks(self, estimate: OrbitEstimate, free: Ints) -> dict[int, "_PositionCheck"]:
        """Of the given positions among some stations, once all of those are set free."""
        station_m, root_m = estimate.model.station_m, estimate.priors.root_m.copy()
        root_m[free] = FREE_POSITION_M * np.eye(3)
        priors = StationPriors(estimate.priors.mean_m, root_m)
        freed = estimate.elimination.solve(priors, station_m, estimate.sizes)
        off_m = station_m + freed.values[: station_m.size].reshape(-1, 3).T - self.campaign.given_m
        covariance = floor_covariance_m2(estimate, freed)
        covariance += freed.covariance_of(np.arange(station_m.size)).reshape(covariance.shape)
        checks = {}
        for k in free[np.isfinite(self.sigma_m[free])]:
            of_difference = covariance[k, :, k] + np.eye(3) * self.sigma_m[k] ** 2
            checks[k] = _PositionCheck(
                float(off_m[:, k] @ np.linalg.solve(of_difference, off_m[:, k])),
                self.campaign.stations[k],
                float(norm(off_m[:, k])),
                float(np.sqrt(of_difference.trace())),
            )
        return checks


class _PositionCheck(NamedTuple):
    chi_square: float
    station: str
    away_m: float
    error_m: float

    @property
    def is_contradicted(self) -> bool:
        return self.chi_square > chi_square_limit(FALSE_CLAIM_RATE, 3)
