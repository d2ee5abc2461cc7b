"""Stations as files give them, and the record of which position came from where."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.coordinates import EarthLocation

from echotetra.earth.ellipsoid import local_axes
from echotetra.observations import Observations
from echotetra.support.arrays import Floats
from echotetra.support.checks import broadcast, size_in, value_in
from echotetra.support.errors import InputError

Stations = Mapping[str, EarthLocation | None]

# Heights of which nothing says what they count from are taken as above the ellipsoid.
UNMARKED = "unmarked"
_HEIGHTS = {"ellipsoid": "the ellipsoid", "sea-level": "sea level", UNMARKED: "the ellipsoid"}


class Origin(NamedTuple):
    """Where a station's position was read, and what its height was taken to count from."""

    file: str | None = None
    heights: str | None = None

    def __str__(self) -> str:
        # A stream or a text is called "<text>".
        said = self.file if self.file and not self.file.startswith("<") else "the given stations"
        return f"{said} (heights above {_HEIGHTS[self.heights]})" if self.heights else said


class StationList(dict[str, EarthLocation | None]):
    """What `read_stations` gives: a plain dictionary that also remembers its files."""

    def __init__(self, *positions: Any) -> None:
        super().__init__(*positions)
        self.origins: dict[str, Origin] = {}
        self.clashes: dict[str, InputError] = {}  # stations that were given two positions


def listed_origin(stations: Stations | None, name: str) -> Origin:
    return stations.origins.get(name, Origin()) if isinstance(stations, StationList) else Origin()


def carried_origin(observations: Observations, code: int) -> Origin:
    """That of a position which came with the observations of the station of this code."""
    inner = observations.inner
    source = inner.sources[inner.rows.source[np.argmax(inner.rows.station == code)]]
    has_name = source.file and not source.file.startswith("<")
    return Origin(source.file if has_name else "the observations", source.heights)


def has_unmarked_height(observations: Observations, stations: Stations | None, name: str) -> bool:
    if stations and stations.get(name) is not None:
        return listed_origin(stations, name).heights == UNMARKED
    return carried_origin(observations, observations.inner.stations.index(name)).heights == UNMARKED


def require_one_position(stations: Stations | None, name: str) -> None:
    if isinstance(stations, StationList) and name in stations.clashes:
        raise stations.clashes[name]


def stated_error(location: EarthLocation | None) -> u.Quantity | None:
    """The error that a stations file gave a position, in a form of `prior_covariance_m2`."""
    return None if location is None else (location.info.meta or {}).get("sigma")


def prior_covariance_m2(error: Any, xyz_m: Floats, name: str) -> Floats:
    """The 3 × 3 ITRS covariance of a position; NaN if its ``error`` is None.

    The error is one length for every axis, three for east, north and up, or that covariance.
    """
    if error is None:
        return np.full((3, 3), np.nan)
    if np.shape(error) == (3, 3):
        covariance_m2 = value_in(error, u.m**2, name)
        if not is_covariance(covariance_m2):
            raise InputError(f"{name} is no covariance: it is not symmetric, or a variance is < 0")
        return covariance_m2
    sigma_m = broadcast(size_in(error, u.m, name, zero=True), (3,), name)
    axes = local_axes(np.nan_to_num(xyz_m))
    return axes.T * sigma_m**2 @ axes


def is_covariance(matrix: Floats) -> bool:
    """To within the rounding of a printed one."""
    tolerance = 1e-6 * np.abs(matrix).max()
    return bool(
        np.abs(matrix - matrix.T).max() <= tolerance and np.linalg.eigvalsh(matrix)[0] >= -tolerance
    )
