"""What is known of the stations beforehand, and whether the tracks agree.

A given position is tested by setting it free. If it then moves by d, with covariance C, and was
given with a covariance G, then dᵀ (C + G)⁻¹ d is a χ² of three degrees of freedom.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import astropy.units as u
import numpy as np

from echotetra.reduction.campaign import Campaign
from echotetra.reduction.matching import Stations, find_name
from echotetra.reduction.station_list import prior_covariance_m2, stated_error
from echotetra.solvers.estimation.cameras import FREE_POSITION_M, StationPriors
from echotetra.solvers.estimation.stations import named_stations, remaining_index
from echotetra.solvers.orbital.force_floor import floor_covariance_m2
from echotetra.solvers.orbital.least_squares.model import OrbitEstimate
from echotetra.support.arrays import Floats, Ints
from echotetra.support.errors import GeometryWarning, InputError, warn
from echotetra.support.statistics import (
    FALSE_CLAIM_RATE,
    chi_square_limit,
)
from echotetra.support.vectors import norm

# While orbits are sought, held stations may give way by as much as a height above the sea that is
# taken for one above the ellipsoid. A wrong one then shows as itself, and not as blunders.
_SEARCH_HELD_M = 30.0


def given_covariance_m2(
    campaign: Campaign,
    stations: Stations | None,
    fix: str | Sequence[str] | None,
    station_sigma: Mapping[str, u.Quantity] | None,
) -> Floats:
    """That of each given position: zero if it is held, and NaN if it is only a start."""
    names = campaign.stations
    errors = {find_name(name, names): stated_error(at) for name, at in (stations or {}).items()}
    for name, error in (station_sigma or {}).items():
        if (place := remaining_index(name, campaign, "station_sigma")) is not None:
            errors[names[place]] = error
    covariance_m2 = np.array(
        [
            prior_covariance_m2(errors.get(name), xyz_m, f"station_sigma of {name}")
            for name, xyz_m in zip(names, campaign.given_m.T, strict=True)
        ]
    )
    covariance_m2[named_stations(fix, campaign, "fix")] = 0
    for k in np.flatnonzero(np.isfinite(covariance_m2[:, 0, 0]) & np.isnan(campaign.given_m[0])):
        raise InputError(f"{names[k]} cannot be fixed or weighted: it has no position")
    return covariance_m2


@dataclass(frozen=True, eq=False)
class StationKnowledge:
    campaign: Campaign
    covariance_m2: Floats  # (stations, 3, 3), from `given_covariance_m2`

    @property
    def sigma_m(self) -> Floats:
        """The root mean square over the three axes."""
        return np.sqrt(np.einsum("nii->n", self.covariance_m2) / 3)

    def loose(self, station_m: Floats) -> StationPriors:
        """For the search, with the free stations at about ``station_m``."""
        return self._priors(station_m, _SEARCH_HELD_M)

    def final(self, station_m: Floats) -> StationPriors:
        return self._priors(station_m, 0.0)

    def _priors(self, station_m: Floats, least_m: float) -> StationPriors:
        is_free = np.isnan(self.sigma_m)
        variance_m2, axes = np.linalg.eigh(np.nan_to_num(self.covariance_m2))
        root_m = axes * np.sqrt(np.maximum(variance_m2, least_m**2))[:, None]
        root_m[is_free] = FREE_POSITION_M * np.eye(3)
        return StationPriors(np.where(is_free, station_m, self.campaign.given_m), root_m)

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
            of_difference = covariance[k, :, k] + self.covariance_m2[k]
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
