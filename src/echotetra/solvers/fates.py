"""What became of each direction, and its residual."""

import astropy.units as u
import numpy as np
from astropy.table import QTable

from echotetra.reduction.campaign import Campaign
from echotetra.reduction.events.normal_points import TrackPoints
from echotetra.reduction.tables import direction_columns, result_table
from echotetra.support.arrays import Floats, Ints, norm
from echotetra.support.checks import ARCSEC

STATUSES = ("unpaired", "used", "stray", "blunder", "repeat")
UNPAIRED, USED, STRAY, BLUNDER, REPEAT = range(len(STATUSES))


class Fates:
    """The status and residual of every row of the observations, which a solver fills in."""

    def __init__(self, campaign: Campaign, strays: TrackPoints | None = None) -> None:
        self.campaign, count = campaign, len(campaign.observations)
        self.status = np.full(count, REPEAT, dtype=np.int8)
        self.status[campaign.points.row] = self.status[campaign.unused_rows] = UNPAIRED
        self.residual_rad = np.full((2, count), np.nan)
        self.standardised = np.full(count, np.nan)
        if strays is not None:
            row = campaign.points.row[strays.point]
            self.enter(row, STRAY, strays.residual_rad, strays.sigma_rad)

    def enter(self, row: Ints, status: int, residual_rad: Floats, sigma_rad: Floats) -> None:
        """Residuals and their errors are along and across the track."""
        self.status[row], self.residual_rad[:, row] = status, residual_rad
        self.standardised[row] = norm(residual_rad / sigma_rad)

    def counts(self) -> dict[str, int]:
        counts = np.bincount(self.status, minlength=len(STATUSES))
        return dict(zip(STATUSES, counts.tolist(), strict=True))

    def table(self, rows: Ints | slice, **more: Floats) -> QTable:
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

    def rejected(self) -> QTable:
        return self.table(np.flatnonzero(np.isin(self.status, (STRAY, BLUNDER))))
