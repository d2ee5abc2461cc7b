"""Stations in a solution: which are held, and their positions with the covariance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from echotetra.baseline import Baseline, between_stations
from echotetra.reduction.campaign import Campaign
from echotetra.reduction.matching import Stations, find_name, positions_of
from echotetra.support.arrays import Bools, Floats, Ints
from echotetra.support.errors import InputError
from echotetra.support.names import Names

if TYPE_CHECKING:
    from echotetra.solvers.estimation.outcome.findings import CameraFindings


@dataclass(frozen=True, eq=False)
class StationEstimates:
    """``Adjustment.inner``: the stations' ITRS positions, their covariance, and their cameras."""

    xyz_m: Floats  # (3, stations)
    covariance_m2: Floats  # (stations, 3, stations, 3)
    findings: "CameraFindings[Any]"

    def baselines(self, start: int | Ints, end: int | Ints) -> Baseline:
        return between_stations(self.xyz_m, self.covariance_m2, start, end)


def station_index(name: str, names: Names, role: str) -> int:
    if (known := find_name(name, names)) is None:
        raise InputError(
            f"{role} names {name!r}, but the observations are from {', '.join(names[:8])}"
        )
    return names.index(known)


def remaining_index(name: str, campaign: Campaign, role: str) -> int | None:
    """The place of a station that observed, or None if it has been left out."""
    everyone = campaign.observations.inner.stations
    known = everyone[station_index(name, everyone, role)]
    return campaign.stations.index(known) if known in campaign.stations else None


def held_fixed(campaign: Campaign, rough_m: Floats, fix: str | Sequence[str] | None) -> Bools:
    """Those that are named and remain, or else the first that has a position."""
    names, given = campaign.stations, np.isfinite(campaign.given_m[0])
    fixed = named_stations(fix, campaign, "fix")
    if not fixed.any():
        fixed[np.argmax(given if given.any() else np.isfinite(rough_m[0]))] = True
        return fixed
    if (fixed & ~given).any() and (given.any() or fixed.sum() > 1):
        raise InputError(
            f"{names[int(np.argmax(fixed & ~given))]} cannot be fixed: it has no position"
        )
    return fixed


def surveyed_names(names: tuple[str, ...], survey: Stations) -> dict[str, str]:
    """The survey's name for each station that it has."""
    placed = {
        key: xyz
        for key, xyz in zip(survey, positions_of(survey).values(), strict=True)
        if np.isfinite(xyz[0])
    }
    name_in_survey = {name: known for name in names if (known := find_name(name, placed))}
    if len(name_in_survey) < 2:
        raise InputError(f"the survey needs at least two of the stations {', '.join(names[:8])}")
    return name_in_survey


def named_stations(names: str | Sequence[str] | None, campaign: Campaign, role: str) -> Bools:
    """Those of the campaign that are named, or all of them for ``"all"``."""
    names = [names] if isinstance(names, str) else list(names or ())
    if "all" in names and "all" not in campaign.stations:
        return np.ones(len(campaign.stations), dtype=bool)
    places = [remaining_index(name, campaign, role) for name in names]
    return np.isin(np.arange(len(campaign.stations)), [k for k in places if k is not None])
