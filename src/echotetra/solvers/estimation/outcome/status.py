"""What became of each direction, and its residual."""

import astropy.units as u
import numpy as np
from astropy.table import QTable

from echotetra.reduction.campaign import Campaign
from echotetra.reduction.normal_points import Members
from echotetra.reduction.tables import direction_columns, result_table
from echotetra.solvers.estimation.estimate import Estimate, M
from echotetra.support.arrays import Floats, Ints
from echotetra.support.checks import ARCSEC
from echotetra.support.statistics import standardise
from echotetra.support.vectors import norm

STATUSES = ("unpaired", "used", "stray", "blunder", "repeat")
UNPAIRED, USED, STRAY, BLUNDER, REPEAT = range(len(STATUSES))


class DirectionStatus:
    """The status and residual of every row of the observations, which a solver fills in."""

    def __init__(self, campaign: Campaign, members: Members) -> None:
        """``members`` are the directions of the solution's points, which are used."""
        self.campaign, self._members, count = campaign, members, len(campaign.observations)
        self.status = np.full(count, REPEAT, dtype=np.int8)
        self.status[campaign.points.row] = self.status[campaign.unused_rows] = UNPAIRED
        self.status[campaign.points.row[members.point]] = USED
        self.residual_rad = np.full((2, count), np.nan)
        self.standardised = np.full(count, np.nan)

    def enter(
        self, point: Ints, status: int | Ints, residual_rad: Floats, sigma_rad: Floats
    ) -> None:
        """For these of the campaign's points. Residuals and errors are along and across."""
        row = self.campaign.points.row[point]
        self.status[row], self.residual_rad[:, row] = status, residual_rad
        self.standardised[row] = norm(residual_rad / sigma_rad)

    def add_rejected(self, other: "DirectionStatus") -> None:
        """Take over the directions that another solution of the same observations left out."""
        rows = np.isin(other.status, (STRAY, BLUNDER))
        self.status[rows], self.standardised[rows] = other.status[rows], other.standardised[rows]
        self.residual_rad[:, rows] = other.residual_rad[:, rows]

    def counts(self) -> dict[str, int]:
        counts = np.bincount(self.status, minlength=len(STATUSES))
        return dict(zip(STATUSES, counts.tolist(), strict=True))

    def rejected(self) -> QTable:
        return self._table(np.flatnonzero(np.isin(self.status, (STRAY, BLUNDER))))

    def used_residuals_rad(self, estimate: Estimate[M]) -> Floats:
        """Each member's residual is that from its normal point, plus that point's."""
        members = self._members
        return members.residual_rad + estimate.residuals.residual_rad[members.normal_point].T

    def residuals(self, estimate: Estimate[M]) -> QTable:
        """Every row. What a track shares is in the residual, but not in its standardised size."""
        members, residuals = self._members, estimate.residuals
        row, point = self.campaign.points.row[members.point], members.normal_point
        self.residual_rad[:, row] = self.used_residuals_rad(estimate)
        sigma_rad = np.sqrt(estimate.random_variance)
        residual_rad = members.residual_rad + (residuals.misfit.T * sigma_rad**2)[:, point]
        of_member_rad = sigma_rad[:, point] / np.sqrt(members.share)
        of_points = residuals.misfit_covariance.transpose(1, 2, 0) * sigma_rad * sigma_rad[:, None]
        weight = np.sqrt(members.share)
        covariance = of_points.take(point, axis=-1) * weight * weight[:, None]
        covariance[[0, 1], [0, 1]] += 1 - members.share
        self.standardised[row] = np.sqrt(standardise(residual_rad / of_member_rad, covariance)[0])
        redundancy = np.full(len(self.status), np.nan)
        redundancy[row] = np.maximum(covariance[0, 0] + covariance[1, 1], 0)
        return self._table(slice(None), redundancy=redundancy)

    def _table(self, rows: Ints | slice, **more: Floats) -> QTable:
        along, cross = self.residual_rad[:, rows] / ARCSEC << u.arcsec
        columns = direction_columns(self.campaign, rows) | {
            "along": along,
            "cross": cross,
            "residual": np.hypot(along, cross),
            "standardised": self.standardised[rows],
            **more,
            "status": np.array(STATUSES)[self.status[rows]],
        }
        return result_table(self.campaign, columns)
