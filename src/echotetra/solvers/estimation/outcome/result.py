"""The result of a network adjustment."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import CartesianRepresentation, EarthLocation, SkyCoord
from astropy.table import QTable

from echotetra.baseline import Baseline, Difference
from echotetra.earth.ellipsoid import WGS84, Ellipsoid, ellipsoid_named
from echotetra.reduction.matching import Stations, find_name
from echotetra.reduction.pairs import ByPair
from echotetra.solvers.estimation.stations import StationEstimates, surveyed_names
from echotetra.support.arrays import Floats
from echotetra.support.checks import ARCSEC, location_at
from echotetra.support.errors import GeometryError, InputError
from echotetra.support.notebook import ShownAsTable
from echotetra.support.vectors import norm, unit


@dataclass(frozen=True, eq=False, repr=False)
class Adjustment(ShownAsTable):
    """Stations from `adjust_network`, with their errors and what became of every direction.

    ``result["Alder", "Cedar"]`` is the same as `baseline`.

    Attributes
    ----------
    names : tuple of str
        The stations, in the order of every array here.
    fixed : tuple of str
        Those that were held at their given positions.
    clock, clock_sigma : `~astropy.units.Quantity` or None
        Each station's time tag minus that of the first whose clock was taken as right. They are
        None unless clocks were asked for, or one was found to be wrong.
    sigma0 : float
        The residuals over the stated noise, with every other error of ``camera_errors`` allowed
        for; NaN with no degrees of freedom.
    degrees_of_freedom : int
    p_value : float
        The chance of a larger χ² if the stated noise is right. Where the residuals show it to be
        too small, every covariance here rests on the noise that they show.
    track_sigma : `~astropy.units.Quantity`
        The error that the directions of a track share, on each axis. It is the steady part, as
        stated or as found, together with the part that changes along a track.
    origin_sigma : `~astropy.units.Quantity`
        All other errors here are relative to the fixed stations. Where an orbit placed those, this
        is roughly how far all `locations` can be off together. Otherwise it is zero.
    has_scale : bool
        False if nothing gave a scale. Then only `direction` is determined.
    has_origin : bool
        False if no station's place on Earth was known. Then only baselines are determined.
    counts : dict
        How many directions have each status of `residuals`.
    assumptions : dict
        The frame, time scale, reduction and errors that the result rests on, in words.
    """

    names: tuple[str, ...]
    fixed: tuple[str, ...]
    clock: u.Quantity | None
    clock_sigma: u.Quantity | None
    sigma0: float
    degrees_of_freedom: int
    p_value: float
    has_scale: bool
    has_origin: bool
    counts: dict[str, int]
    assumptions: dict[str, str]
    inner: StationEstimates = field(repr=False)
    track_sigma: u.Quantity = field(kw_only=True)
    origin_sigma: u.Quantity = field(default_factory=lambda: 0 * u.m, kw_only=True)
    # What makes each table and the like. Together they can cost more than the solution.
    _on_demand: Mapping[str, Callable[[], Any]] = field(repr=False, kw_only=True)

    @cached_property
    def camera_errors(self) -> QTable:
        """One row for each ``station``, with the sizes of the errors that the result allows for.

        ``noise`` and ``jitter`` are those of one direction and of its time tag. ``track_sigma``
        and ``wander`` are those that a whole track shares. ``camera_sigma`` is the size of an
        offset that all the camera's tracks share, and ``pattern`` that of a pattern over its field.
        Angles are on each axis. Where the data do not show an error, it has about its usual size.

        ``clock`` and ``drift`` are means over the nights, against the clock of the camera that has
        NaN. ``shutter`` is the delay from one edge of the field to the other, and is NaN for a
        telescope that roams. ``clock_sigma``, ``drift_sigma`` and ``shutter_sigma`` are their
        errors.
        """
        return self._on_demand["camera_errors"]()

    @cached_property
    def rejected(self) -> QTable:
        """The rows of `residuals` that were left out as strays or blunders."""
        return self._on_demand["rejected"]()

    @cached_property
    def rejected_chords(self) -> QTable:
        """The ``start``, ``end`` and ``length`` of each chord that was left out as a blunder."""
        return self._on_demand["rejected_chords"]()

    @cached_property
    def left_out(self) -> QTable:
        """The ``kind``, ``name`` and ``reason`` of each station, pair, pass or event left out."""
        return self._on_demand["left_out"]()

    @cached_property
    def limited_by(self) -> str:
        """The error that it would help the baselines most to cure, or a lone station's place.

        It is ``noise``, ``jitter``, ``track_sigma``, ``wander``, ``camera_sigma``, ``pattern``,
        ``shutter`` or ``clock``, as in ``camera_errors``; ``chords``, for the source of scale; or
        ``forces``, for the limit of the force model. It is empty if every station is fixed.
        """
        return self._on_demand["limited_by"]()

    @property
    def locations(self) -> dict[str, EarthLocation]:
        """The adjusted position of each station. All share the error `origin_sigma`."""
        self._require(origin=True)
        return {
            name: location_at(xyz) for name, xyz in zip(self.names, self.inner.xyz_m.T, strict=True)
        }

    @property
    def covariance(self) -> u.Quantity:
        """The full covariance of x, y and z of each station in turn, relative to the fixed ones."""
        self._require()
        return self.inner.covariance_m2.reshape(3 * len(self.names), -1) * u.m**2

    @cached_property
    def residuals(self) -> QTable:
        """One row for each row of the observations.

        ``along`` and ``cross`` are observed minus adjusted, and ``residual`` is their size.
        ``standardised`` is that size over its own error. ``redundancy``, from 0 to 2, is how well
        the other directions check this one. ``status`` is ``used``, ``stray`` (off its own track),
        ``blunder`` (at odds with the other stations), ``unpaired`` or ``repeat``.
        """
        return self._on_demand["residuals"]()

    @cached_property
    def corrections(self) -> QTable:
        """The size of each correction of the reduction, from an even sample of many events."""
        return self._on_demand["corrections"]()

    @cached_property
    def satellites(self) -> QTable:
        """The satellite's adjusted ITRS position at each event, with the number of its pass."""
        self._require(origin=True)
        return self._on_demand["satellites"]()

    def baseline(self, start: str, end: str) -> Baseline:
        """The vector from one station to another.

        Parameters
        ----------
        start, end : str
            The stations' names.
        """
        self._require()
        return self.inner.baselines(self._index(start), self._index(end))

    def direction(self, start: str, end: str) -> tuple[SkyCoord, u.Quantity]:
        """A baseline's direction on ITRS axes, and its error as an angle. It needs no scale.

        Parameters
        ----------
        start, end : str
            The stations' names.
        """
        line = self.inner.baselines(self._index(start), self._index(end))
        vector = CartesianRepresentation(unit(line.inner.xyz_m))
        return SkyCoord(vector, frame="itrs"), _angular_error_arcsec(line) * u.arcsec

    def baseline_table(self) -> QTable:
        """One row for each pair of stations. Without a scale, only the direction is given."""
        start, end = np.triu_indices(len(self.names), 1)
        lines, names = self.inner.baselines(start, end), np.array(self.names)
        table = QTable({"from": names[start], "to": names[end]}, meta={"frame": "itrs"})
        if self.has_scale:
            table.update(lines.to_table())
        table["ux"], table["uy"], table["uz"] = unit(lines.inner.xyz_m)
        table["direction_sigma"] = _angular_error_arcsec(lines) * u.arcsec
        return table

    def compare(self, survey: Stations) -> dict[tuple[str, str], Difference]:
        """Each baseline minus the surveyed one, for the stations that the survey has.

        Baselines are compared, not positions, so a shift of the survey's origin does no harm.

        Parameters
        ----------
        survey : dict of `~astropy.coordinates.EarthLocation`
            The surveyed positions, by name.
        """
        names = surveyed_names(self.names, survey)
        return ByPair(
            (
                (a, b),
                self.baseline(a, b).compare(Baseline.between(survey[names[a]], survey[names[b]])),
            )
            for a, b in combinations(names, 2)
        )

    def to_table(self, ellipsoid: Ellipsoid | str = WGS84) -> QTable:
        """One row a station: its position, its errors east, north and up, and its clock.

        The errors are relative to the fixed stations. Where an orbit placed those, the column
        ``origin_sigma`` has the error that all positions share.

        Parameters
        ----------
        ellipsoid : Ellipsoid or str, optional
            That of the longitudes, latitudes and heights, such as ``"hayford"``. By default WGS84.
        """
        ellipsoid = ellipsoid_named(ellipsoid)
        self._require(origin=True)
        place, station = location_at(self.inner.xyz_m), np.arange(len(self.names))
        table = QTable({"name": self.names}, meta={"frame": "itrs", "ellipsoid": ellipsoid.name})
        table.meta["fixed"] = self.assumptions["fixed"]
        table["x"], table["y"], table["z"] = self.inner.xyz_m * u.m
        table["lon"], table["lat"], table["height"] = map(u.Quantity, ellipsoid.geodetic(place))
        geocentric = Baseline(
            CartesianRepresentation(self.inner.xyz_m * u.m),
            self.inner.covariance_m2[station, :, station] * u.m**2,
        )
        variance = np.einsum("nii->in", geocentric.enu_covariance(place, ellipsoid).value)
        table["east_sigma"], table["north_sigma"], table["up_sigma"] = (
            np.sqrt(np.abs(variance)) * u.m
        )
        if self.origin_sigma.value:
            table["origin_sigma"] = self.origin_sigma
        if self.clock is not None:
            table["clock"], table["clock_sigma"] = self.clock, self.clock_sigma
        return table

    def __repr__(self) -> str:
        shared = f"; all locations ± {self.origin_sigma:.0f}" if self.origin_sigma.value else ""
        return (
            f"<Adjustment: {len(self.names)} stations, {self.counts['used']} directions used, "
            f"{len(self.rejected)} rejected, sigma0 {self.sigma0:.2f}{shared}>"
        )

    def _notebook_tables(self) -> Iterator[QTable]:
        if len(self.names) > 1:
            table = self.baseline_table()
            yield table[table.colnames[:-4]] if self.has_scale else table  # less the direction
        if self.has_scale and self.has_origin:
            yield self.to_table()

    def __getitem__(self, ends: tuple[str, str]) -> Baseline:
        if not (isinstance(ends, tuple) and len(ends) == 2):
            raise TypeError('a result is indexed by two stations, as in result["Alder", "Cedar"]')
        return self.baseline(*ends)

    def __contains__(self, name: object) -> bool:
        names = name if isinstance(name, tuple) and len(name) == 2 else (name,)
        return all(find_name(str(each), self.names) is not None for each in names)

    def _index(self, name: str) -> int:
        if (known := find_name(name, self.names)) is None:
            raise InputError(f"no station {name!r}; there are {', '.join(self.names)}")
        return self.names.index(known)

    def _require(self, origin: bool = False) -> None:
        if not self.has_scale:
            raise GeometryError(
                "lengths are undetermined, and only directions are known: give an orbit, chords, "
                "a distance or two fixed stations"
            )
        if origin and not self.has_origin:
            raise GeometryError(
                "only baselines are known: give one station's position, or an orbit"
            )


def _angular_error_arcsec(line: Baseline) -> Floats:
    sideways_m2 = np.sum(line.sigma.value**2, axis=0) - line.length_sigma.value**2
    return np.sqrt(np.abs(sideways_m2)) / norm(line.inner.xyz_m) / ARCSEC
