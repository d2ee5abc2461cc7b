"""The directions that have no proper name yet, as Earth-fixed rays, and their tracks."""

import re
from dataclasses import dataclass

import numpy as np

from echotetra.earth.orientation import orientation_at
from echotetra.frames import FRAMES, means
from echotetra.observations import Observations
from echotetra.reduction.campaign import DEFAULT_SIGMA_ARCSEC
from echotetra.reduction.rays import Settings, earth_fixed
from echotetra.support.arrays import (
    Bools,
    Columns,
    Floats,
    Ints,
    changes,
    run_bounds,
    run_numbers,
    stable_order,
)
from echotetra.support.checks import ARCSEC
from echotetra.support.names import Names

_PROVISIONAL = re.compile(r"((unknown|track .+) [0-9]+)?")


def is_provisional(name: str) -> bool:
    """Whether a name leaves open which satellite it is, so that each pass may be another.

    >>> [is_provisional(name) for name in ("", "unknown 3", "track Alder 12", "25544")]
    [True, True, True, False]
    """
    return _PROVISIONAL.fullmatch(name) is not None


def unnamed_rows(observations: Observations) -> Ints:
    inner = observations.inner
    provisional = np.array([is_provisional(name) for name in inner.satellites], dtype=bool)
    return np.flatnonzero(provisional[inner.rows.satellite])


@dataclass(frozen=True, eq=False)
class Sightings(Columns):
    ray: Floats
    tai_s: Floats
    station: Ints
    series: Ints  # counts the pairs of a station and a provisional name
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
) -> tuple[Sightings, Ints]:
    """Rows by series and time, without exact repeats; and which sighting each of them became."""
    rows = observations.inner.rows[row]
    frame = rows.directions.frame
    for k in np.flatnonzero(means(frame, "observed") & np.isnan(given_m[0])[station])[:1]:
        cause = f"directions in {FRAMES[frame[k]].name} need the position of {stations[station[k]]}"
        raise observations.inner.error_at(row[k], cause)
    ray = earth_fixed(rows.directions, orientation_at(rows.tai_s), given_m[:, station], settings)
    order = np.lexsort((ray[0], rows.tai_s, rows.satellite, station))
    series = run_numbers(changes(station[order], rows.satellite[order]))
    fresh = changes(series, rows.tai_s[order], *ray[:, order])
    place = np.empty(len(row), dtype=int)
    place[order] = run_numbers(fresh)
    kept = order[fresh]
    noise_rad = np.nan_to_num(rows.sigma_arcsec[kept], nan=DEFAULT_SIGMA_ARCSEC) * ARCSEC
    columns = ray[:, kept], rows.tai_s[kept], station[kept], series[fresh], noise_rad
    return Sightings(*columns, rows.time_sigma_s[kept], row[kept]), place


@dataclass(frozen=True, eq=False)
class Tracks:
    """One object as one station saw it in one go. Tracks are numbered in the order of time."""

    points: Sightings  # by track and time, without strays
    first: Ints
    last: Ints
    of_sighting: Ints  # the track of each sighting, strays included

    @classmethod
    def of(cls, sightings: Sightings, label: Ints, stray: Bools) -> "Tracks":
        by_time = np.flatnonzero(~stray)
        by_time = by_time[np.lexsort((sightings.station[by_time], sightings.tai_s[by_time]))]
        labels, earliest = np.unique(label[by_time], return_index=True)
        track = np.argsort(np.argsort(earliest))[np.searchsorted(labels, label)]
        order = by_time[stable_order(track[by_time])]
        first, end = run_bounds(changes(track[order]))
        return cls(sightings[order], first, end - 1, track)

    def __len__(self) -> int:
        return len(self.first)

    @property
    def station(self) -> Ints:
        return self.points.station[self.first]

    @property
    def start_s(self) -> Floats:
        return self.points.tai_s[self.first]

    @property
    def end_s(self) -> Floats:
        return self.points.tai_s[self.last]

    def sample(self, count: int) -> Sightings:
        """Points spread over each track, of shape (count, tracks). A short track repeats some."""
        share = (np.arange(count)[:, None] + 0.5) / count
        return self.points[self.first + (share * (self.last - self.first + 1)).astype(int)]


def components(count: int, first: Ints, second: Ints) -> Ints:
    """A label for each of ``count`` things, the same for all that pairs connect."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(count, count))
    return connected_components(links, directed=False)[1]
