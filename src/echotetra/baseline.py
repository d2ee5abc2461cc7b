"""The vector between two stations, with its covariance."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields, replace
from itertools import product
from typing import Any, NamedTuple, Self, TypeVar

import astropy.units as u
import numpy as np
from astropy.coordinates import CartesianRepresentation, EarthLocation, Latitude, Longitude
from astropy.table import QTable

from echotetra.earth.ellipsoid import WGS84, Ellipsoid, local_axes
from echotetra.support.arrays import Bools, Floats, Ints
from echotetra.support.checks import (
    UnitError,
    broadcast,
    common_shape,
    location_at,
    location_xyz,
    require,
)
from echotetra.support.errors import InputError
from echotetra.support.notebook import ShownAsTable, decimals_for
from echotetra.support.vectors import apply, to_spherical, unit

AnyBaseline = TypeVar("AnyBaseline", bound="Baseline")


class BaselineArrays(NamedTuple):
    """``Baseline.inner``, for the rest of the package."""

    xyz_m: Floats  # (3, ...)
    covariance_m2: Floats  # (..., 3, 3)


class _StationShares(NamedTuple):
    """A baseline's error, as a sum of the errors of one result's stations."""

    covariance_m2: Floats  # (stations, 3, stations, 3); the same array for the same result
    weight: Floats  # (..., stations)


@dataclass(frozen=True, eq=False, repr=False)
class Baseline(ShownAsTable):
    """The vector from one station to another, or an array of such vectors.

    An array has a length and a `shape`, and can be indexed and looped over.

    Baselines can be negated, added and subtracted. Those of one `Adjustment` or `OrbitFit` keep
    their correlation, so a triangle of them closes with no error. All others count as independent.

    Attributes
    ----------
    vector : `~astropy.coordinates.CartesianRepresentation`
        On ITRS axes, from the first station to the second.
    covariance : `~astropy.units.Quantity`
        In m², of shape (..., 3, 3). If none is given, the error is unknown: this is then zero, so
        that it can be added to another, but the `repr` and `to_table` show no error.

    Examples
    --------
    >>> import astropy.units as u
    >>> from echotetra import HAYFORD, Baseline
    >>> poznan = HAYFORD.location(16.87918791 * u.deg, 52.39753669 * u.deg, -15.633 * u.m)
    >>> riga = HAYFORD.location(24.0607 * u.deg, 56.9487 * u.deg, 30 * u.m)
    >>> surveyed = Baseline.between(poznan, riga)
    >>> print(f"{surveyed.length.to(u.km):.3f} at azimuth {surveyed.azimuth(poznan):.2f}")
    685.516 km at azimuth 39.55 deg
    """

    vector: CartesianRepresentation
    covariance: u.Quantity = None
    _shares: tuple[_StationShares, ...] = field(default=(), init=False)

    def __post_init__(self) -> None:
        require(self.vector, CartesianRepresentation, "vector")
        covariance = np.zeros((3, 3)) * u.m**2 if self.covariance is None else self.covariance
        if not self.vector.x.unit.is_equivalent(u.m):
            raise UnitError("vector needs a unit of length")
        if not (isinstance(covariance, u.Quantity) and covariance.unit.is_equivalent(u.m**2)):
            raise UnitError("covariance needs a unit of length squared")
        if covariance.shape[-2:] != (3, 3):
            raise InputError(f"covariance has shape {covariance.shape}, but needs (..., 3, 3)")
        shape = (*self.vector.shape, 3, 3)
        object.__setattr__(self, "covariance", broadcast(covariance, shape, "covariance"))

    @staticmethod
    def between(start: EarthLocation, end: EarthLocation) -> "Baseline":
        """The baseline between two places. Its error is unknown, so `compare` adds none.

        Parameters
        ----------
        start, end : `~astropy.coordinates.EarthLocation`
            The first and the second station. Arrays broadcast.
        """
        start_m, end_m = _aligned(location_xyz(start, "start"), location_xyz(end, "end"))
        return Baseline(CartesianRepresentation(end_m - start_m, unit=u.m))

    @property
    def length(self) -> u.Quantity:
        """The straight distance between the stations."""
        return self.vector.norm()

    @property
    def length_sigma(self) -> u.Quantity:
        """The standard error of the length."""
        with np.errstate(invalid="ignore"):  # a closed triangle has no direction
            along = np.moveaxis(unit(self.inner.xyz_m), 0, -1)
        variance = np.einsum("...i,...ij,...j", along, self.inner.covariance_m2, along)
        return np.sqrt(np.abs(variance)) * u.m

    @property
    def sigma(self) -> u.Quantity:
        """The standard errors of x, y and z, of shape (3, ...) like ``vector.xyz``."""
        return np.sqrt(np.abs(np.einsum("...ii->i...", self.inner.covariance_m2))) * u.m

    def enu(self, station: EarthLocation, ellipsoid: Ellipsoid | str = WGS84) -> u.Quantity:
        """East, north and up components at a station in metres, of shape (3, ...).

        Parameters
        ----------
        station : `~astropy.coordinates.EarthLocation`
            The place whose horizon is meant, usually the first station.
        ellipsoid : `Ellipsoid` or str, optional
            Whose normal is "up". A name such as ``"hayford"`` will do.
        """
        return apply(self._axes(station, ellipsoid), self.inner.xyz_m) * u.m

    def enu_covariance(
        self, station: EarthLocation, ellipsoid: Ellipsoid | str = WGS84
    ) -> u.Quantity:
        """The covariance on the east, north and up axes at a station, in m².

        Parameters
        ----------
        station : `~astropy.coordinates.EarthLocation`
            The place whose horizon is meant, usually the first station.
        ellipsoid : `Ellipsoid` or str, optional
            Whose normal is "up". A name such as ``"hayford"`` will do.
        """
        axes = self._axes(station, ellipsoid)
        return np.einsum("ij...,...jk,lk...->...il", axes, self.inner.covariance_m2, axes) * u.m**2

    def azimuth(self, station: EarthLocation, ellipsoid: Ellipsoid | str = WGS84) -> Longitude:
        """The azimuth at a station, from north through east, in degrees.

        Parameters
        ----------
        station : `~astropy.coordinates.EarthLocation`
            The place whose horizon is meant, usually the first station.
        ellipsoid : `Ellipsoid` or str, optional
            Whose normal is "up". A name such as ``"hayford"`` will do.
        """
        return Longitude(np.degrees(self._bearing(station, ellipsoid)[0]), u.deg)

    def elevation(self, station: EarthLocation, ellipsoid: Ellipsoid | str = WGS84) -> Latitude:
        """The angle above the ellipsoid's horizon at a station, in degrees.

        Parameters
        ----------
        station : `~astropy.coordinates.EarthLocation`
            The place whose horizon is meant, usually the first station.
        ellipsoid : `Ellipsoid` or str, optional
            Whose normal is "up". A name such as ``"hayford"`` will do.
        """
        return Latitude(np.degrees(self._bearing(station, ellipsoid)[1]), u.deg)

    def far_station(self, near: EarthLocation) -> EarthLocation:
        """Where the second station is, given the first.

        Parameters
        ----------
        near : `~astropy.coordinates.EarthLocation`
            The first station.
        """
        near_m, xyz_m = _aligned(location_xyz(near, "near"), self.inner.xyz_m)
        return location_at(near_m + xyz_m)

    def compare(self, surveyed: "Baseline") -> "Difference":
        """This baseline minus a surveyed one, with the errors of both, as far as they are known.

        Parameters
        ----------
        surveyed : Baseline
            The same vector from another source, such as `between` gives.
        """
        require(surveyed, Baseline, "surveyed")
        apart, longer = self - surveyed, (self.length - surveyed.length).to(u.m)
        return Difference(apart.vector, apart.covariance, length_difference=longer)

    def __neg__(self) -> Self:
        shares = (share._replace(weight=-share.weight) for share in self._shares)
        return _with_shares(replace(self, vector=-self.vector), shares)

    def __add__(self, other: "Baseline") -> "Baseline":
        if not isinstance(other, Baseline):
            return NotImplemented
        first_m, second_m = _aligned(self.inner.xyz_m, other.inner.xyz_m)
        covariance_m2 = self.inner.covariance_m2 + other.inner.covariance_m2
        for ours, theirs in product(self._shares, other._shares):
            if ours.covariance_m2 is theirs.covariance_m2:
                cross_m2 = _covariance_between_m2(ours, theirs)
                covariance_m2 = covariance_m2 + cross_m2 + cross_m2.mT
        vector = CartesianRepresentation(first_m + second_m, unit=u.m)
        return _with_shares(Baseline(vector, covariance_m2 * u.m**2), self._shares + other._shares)

    def __sub__(self, other: "Baseline") -> "Baseline":
        return self + -other if isinstance(other, Baseline) else NotImplemented

    def to_table(self) -> QTable:
        """One row a vector, with its length and standard errors. Unknown errors are NaN."""
        errors = [np.where(self._has_errors, s, np.nan) for s in (*self.sigma, self.length_sigma)]
        values = [*self.inner.xyz_m * u.m, self.length.to(u.m), *errors]
        names = ["dx", "dy", "dz", "length"]
        names += [f"{name}_sigma" for name in names]
        return QTable([value.reshape(-1) for value in values], names=names)

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the array; ``()`` for one vector."""
        return self.vector.shape

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError(f"a single {type(self).__name__} has no len(): see its length")
        return self.shape[0]

    def __bool__(self) -> bool:
        return self.vector.size > 0

    def __getitem__(self, index: Any) -> Self:
        chosen = np.arange(self.vector.size).reshape(self.shape)[index]
        rows = np.unravel_index(chosen, self.shape)
        given = ((each.name, getattr(self, each.name)) for each in fields(self) if each.init)
        part = type(self)(**{name: value[rows] for name, value in given if value is not None})
        return _with_shares(part, (s._replace(weight=s.weight[rows]) for s in self._shares))

    def __iter__(self) -> Iterator[Self]:
        return (self[row] for row in range(len(self)))

    def __repr__(self) -> str:
        if self.vector.shape:
            return f"<{type(self).__name__}: shape {self.vector.shape}>"
        decimals = decimals_for(self.sigma.min(), 3)
        xyz = ", ".join(f"{value:z.{decimals}f}" for value in self.inner.xyz_m)
        return f"<{type(self).__name__}: ({xyz}) m, {self._size_in_words()}>"

    def _size_in_words(self) -> str:
        length_m, sigma_m = self.length.to_value(u.m), np.nan_to_num(self.length_sigma.value)
        decimals = decimals_for(sigma_m, 3)
        error = f"± {sigma_m:.{decimals}f} m" if self._has_errors else "m, error unknown"
        return f"length {length_m:.{decimals}f} {error}"

    @property
    def _has_errors(self) -> Bools:
        return (np.einsum("...ii", self.inner.covariance_m2) > 0) | bool(self._shares)

    @property
    def inner(self) -> BaselineArrays:
        """:meta private:"""
        return BaselineArrays(self.vector.xyz.to_value(u.m), self.covariance.to_value(u.m**2))

    def _axes(self, station: EarthLocation, ellipsoid: Ellipsoid | str) -> Floats:
        station_m = location_xyz(station, "station")
        common_shape(baseline=self.vector.shape, station=station.shape)
        return local_axes(station_m, ellipsoid)

    def _bearing(self, station: EarthLocation, ellipsoid: Ellipsoid | str) -> tuple[Floats, Floats]:
        return to_spherical(self.enu(station, ellipsoid).value[[1, 0, 2]])


@dataclass(frozen=True, eq=False, repr=False)
class Difference(Baseline):
    """A measured vector minus a surveyed one. Its ``length`` is the distance between the two.

    Attributes
    ----------
    length_difference : `~astropy.units.Quantity`
        The measured length minus the surveyed length.
    """

    length_difference: u.Quantity = field(kw_only=True)

    @property
    def sigmas(self) -> Floats:
        """Each component over its standard error, of shape (3, ...); NaN without errors."""
        sigma_m = self.sigma.value
        return self.inner.xyz_m / np.where(sigma_m > 0, sigma_m, np.nan)

    @property
    def significance(self) -> Any:
        """The Mahalanobis distance. With honest errors, 95 % of differences are under 2.80."""
        known = self._has_errors
        weight = np.linalg.pinv(np.where(known[..., None, None], self.inner.covariance_m2, 0))
        squared = np.einsum("i...,...ij,j...", self.inner.xyz_m, weight, self.inner.xyz_m)
        return np.where(known, np.sqrt(np.abs(squared)), np.nan)[()]

    def to_table(self) -> QTable:
        """As for a `Baseline`, with the ``length_difference`` and the ``significance``."""
        table = super().to_table()
        table["length_difference"] = self.length_difference.reshape(-1)
        table["significance"] = np.ravel(self.significance)
        return table

    def _size_in_words(self) -> str:
        # The error along the difference can be large, and the difference still significant.
        apart = f"{self.length.to_value(u.m):.{decimals_for(self.sigma.min(), 3)}f} m apart"
        if not self._has_errors:
            return f"{apart}, error unknown"
        return f"{apart}, which is {self.significance:.1f} σ"


def between_stations(
    xyz_m: Floats, covariance_m2: Floats, start: int | Ints, end: int | Ints
) -> Baseline:
    """Baselines that know their correlation, from a covariance of shape (n, 3, n, 3)."""
    blocks, each = covariance_m2.swapaxes(1, 2), np.eye(len(covariance_m2))
    of_line_m2 = blocks[start, start] + blocks[end, end] - blocks[start, end] - blocks[end, start]
    vector = CartesianRepresentation(xyz_m[:, end] - xyz_m[:, start], unit=u.m)
    shares = _StationShares(covariance_m2, each[end] - each[start])
    return _with_shares(Baseline(vector, of_line_m2 * u.m**2), [shares])


def _with_shares(line: AnyBaseline, shares: Iterable[_StationShares]) -> AnyBaseline:
    spread = (
        share._replace(weight=np.broadcast_to(share.weight, line.shape + share.weight.shape[-1:]))
        for share in shares
    )
    object.__setattr__(line, "_shares", tuple(spread))
    return line


def _covariance_between_m2(first: _StationShares, second: _StationShares) -> Floats:
    return np.einsum("...a,aibj,...b->...ij", first.weight, first.covariance_m2, second.weight)


def _aligned(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """Two arrays of vectors, broadcast behind their component axes."""
    shape = common_shape(first=a.shape[1:], second=b.shape[1:])
    first, second = (np.array([np.broadcast_to(axis, shape) for axis in v]) for v in (a, b))
    return first, second
