"""What became of each direction, and its residual."""

import astropy.units as u
import numpy as np
from astropy.table import QTable

from echotetra.reduction.campaign import Campaign
from echotetra.reduction.events.normal_points import Members, TrackPoints
from echotetra.reduction.tables import direction_columns, result_table
from echotetra.solvers.estimation.blunders import standardise
from echotetra.solvers.estimation.error_model import random_variance
from echotetra.solvers.estimation.estimate import Estimate, M
from echotetra.support.arrays import Floats, Ints
from echotetra.support.checks import ARCSEC
from echotetra.support.vectors import norm

STATUSES = ("unpaired", "used", "stray", "blunder", "repeat")
UNPAIRED, USED, STRAY, BLUNDER, REPEAT = range(len(STATUSES))


class DirectionStatus:
    """The status and residual of every row of the observations, which a solver fills in."""

    def __init__(self, campaign: Campaign, strays: TrackPoints | None = None) -> None:
        self.campaign, count = campaign, len(campaign.observations)
        self.status = np.full(count, REPEAT, dtype=np.int8)
        self.status[campaign.points.row] = self.status[campaign.unused_rows] = UNPAIRED
        self.residual_rad = np.full((2, count), np.nan)
        self.standardised = np.full(count, np.nan)
        if strays is not None:
            self.enter(strays.point, STRAY, strays.residual_rad, strays.sigma_rad)

    def enter(
        self, point: Ints, status: int | Ints, residual_rad: Floats, sigma_rad: Floats
    ) -> None:
        """For these of the campaign's points. Residuals and errors are along and across."""
        row = self.campaign.points.row[point]
        self.status[row], self.residual_rad[:, row] = status, residual_rad
        self.standardised[row] = norm(residual_rad / sigma_rad)

    def mark(self, point: Ints, status: int) -> None:
        self.status[self.campaign.points.row[point]] = status

    def counts(self) -> dict[str, int]:
        counts = np.bincount(self.status, minlength=len(STATUSES))
        return dict(zip(STATUSES, counts.tolist(), strict=True))

    def rejected(self) -> QTable:
        return self._table(np.flatnonzero(np.isin(self.status, (STRAY, BLUNDER))))

    def residuals(self, estimate: Estimate[M], members: Members) -> QTable:
        """Every row. A member's residual is that from its normal point, plus that point's."""
        equations, point = estimate.equations, members.sighting
        row, sigma_rad = self.campaign.points.row[members.point], estimate.weights.sigma_rad
        residual_rad = members.residual_rad + (estimate.residuals.deviate * sigma_rad)[:, point]
        self.residual_rad[:, row] = residual_rad + estimate.track_offset_rad[:, point]

        # A direction that stands for itself has its timing error only in the point's sigma.
        growth = np.sqrt(random_variance(equations, estimate.errors)) / equations.sigma_rad
        of_member_rad = np.where(
            members.share == 1, sigma_rad[:, point], members.sigma_rad * growth[:, point]
        )
        weight = np.sqrt(members.share)
        covariance = estimate.residuals.covariance.take(point, axis=-1) * weight * weight[:, None]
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
