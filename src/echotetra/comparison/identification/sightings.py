"""The directions that have no proper name yet, as Earth-fixed rays."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from echotetra.earth.constants import DAY_S
from echotetra.earth.orientation import orientation_at
from echotetra.frames import FRAMES, means
from echotetra.observations import Observations
from echotetra.reduction.campaign import DEFAULT_SIGMA_ARCSEC
from echotetra.reduction.rays import Settings, earth_fixed
from echotetra.support.arrays import Columns, Floats, Ints, changes, ranges, run_numbers
from echotetra.support.checks import ARCSEC
from echotetra.support.names import Names, is_provisional


def unnamed_rows(observations: Observations) -> Ints:
    """The rows whose satellite has a provisional name, or none."""
    inner = observations.inner
    provisional = np.array([is_provisional(name) for name in inner.satellites], dtype=bool)
    return np.flatnonzero(provisional[inner.rows.satellite])


@dataclass(frozen=True, eq=False)
class UnnamedSightings(Columns):
    """Directions as unit vectors on ITRS axes, with their times and errors."""

    ray: Floats
    tai_s: Floats
    station: Ints
    series: Ints  # one for each station and provisional name
    noise_rad: Floats
    time_sigma_s: Floats
    row: Ints  # in the observations


def sightings_of(
    observations: Observations,
    row: Ints,
    station: Ints,
    stations: Names,
    given_m: Floats,
    settings: Settings,
) -> tuple[UnnamedSightings, Ints]:
    """Rows of the observations in the order of series and time, without exact repeats.

    The second array gives the sighting of each row.
    """
    rows = observations.inner.rows[row]
    frame = rows.directions.frame
    needs_position = means(frame, "observed") & np.isnan(given_m[0])[station]
    if needs_position.any():
        k = np.argmax(needs_position)
        cause = f"directions in {FRAMES[frame[k]].name} need the position of {stations[station[k]]}"
        raise observations.inner.error_at(row[k], cause)
    ray = earth_fixed(rows.directions, orientation_at(rows.tai_s), given_m[:, station], settings)

    order = np.lexsort((ray[0], rows.tai_s, rows.satellite, station))
    series = run_numbers(changes(station[order], rows.satellite[order]))
    distinct = changes(series, rows.tai_s[order], *ray[:, order])
    sighting_of_row = np.empty(len(row), dtype=int)
    sighting_of_row[order] = run_numbers(distinct)
    kept = order[distinct]
    sightings = UnnamedSightings(
        ray=ray[:, kept],
        tai_s=rows.tai_s[kept],
        station=station[kept],
        series=series[distinct],
        noise_rad=np.nan_to_num(rows.sigma_arcsec[kept], nan=DEFAULT_SIGMA_ARCSEC) * ARCSEC,
        time_sigma_s=rows.time_sigma_s[kept],
        row=row[kept],
    )
    return sightings, sighting_of_row


def night_numbers(tai_s: Floats) -> Ints:
    """A number for each instant, which rises twelve hours after a night's first instant."""
    in_order_s, starts_s, row = np.sort(tai_s), [], 0
    while row < len(in_order_s):
        starts_s.append(in_order_s[row])
        row = int(np.searchsorted(in_order_s, in_order_s[row] + DAY_S / 2))
    return np.searchsorted(starts_s, tai_s, "right") - 1


def instants_within(
    group: Ints, time_s: Floats, span_group: Ints, start_s: Floats, end_s: Floats
) -> tuple[Ints, Ints]:
    """Every pair of an instant and a span of the same group that holds it, found by sorting.

    It gives the instants' rows and the spans'. A span's ends belong to it.
    """
    order = np.lexsort((time_s, group))
    keys = search_keys(group[order], time_s[order])
    low = np.searchsorted(keys, search_keys(span_group, start_s))
    high = np.searchsorted(keys, search_keys(span_group, end_s), "right")
    place, span = ranges(low, high - low)
    return order[place], span


def search_keys(group: Ints, time_s: Floats) -> NDArray[np.complex128]:
    """Keys that sort by group and then by time, as NumPy sorts complex numbers."""
    return group + 1j * time_s


def least_of_each(group: Ints, cost: Floats) -> Ints:
    """The row of least cost in each group that has any, in the order of the groups."""
    order = np.lexsort((cost, group))
    return order[changes(group[order])]


def components(count: int, first: Ints, second: Ints) -> Ints:
    """A label for each node of a graph, the same for all that are connected."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    edges = coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(count, count))
    return connected_components(edges, directed=False)[1]
