"""Columns and tables that speak of a campaign's observations."""

from typing import Any

import numpy as np
from astropy.table import QTable

from echotetra.earth.timescales import from_tai_s
from echotetra.reduction.campaign import Campaign
from echotetra.support.arrays import Floats, Ints


def direction_columns(campaign: Campaign, rows: Ints | slice) -> dict[str, Any]:
    """The time, station and satellite of rows of the observations."""
    given = campaign.observations.inner
    return {
        "time": campaign.observations.time[rows],
        "station": np.array(given.stations)[given.rows.station[rows]],
        "satellite": np.array(given.satellites)[given.rows.satellite[rows]],
    }


def result_table(campaign: Campaign, columns: dict[str, Any]) -> QTable:
    """A table that says in which frame and time scale its columns are."""
    meta = {"frame": "itrs", "timescale": campaign.observations.time.scale}
    return QTable(columns, meta=meta, copy=False)


def times_of(campaign: Campaign, tai_s: Floats) -> Any:
    """A `~astropy.time.Time` in the observations' scale."""
    return from_tai_s(tai_s, campaign.observations.time.scale)
