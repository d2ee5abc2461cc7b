"""The result of the tetrahedron method: for each pair of stations, its tetrahedra and means."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.coordinates import CartesianRepresentation
from astropy.table import QTable, vstack

from echotetra.baseline import Baseline, Difference
from echotetra.reduction.matching import Stations, find_name
from echotetra.reduction.pairs import ByPair
from echotetra.solvers.estimation.outcome.findings import CameraFindings
from echotetra.solvers.estimation.stations import surveyed_names
from echotetra.solvers.tetrahedra.tetrahedron import Tetrahedron
from echotetra.support.errors import InputError
from echotetra.support.notebook import ShownAsTable
from echotetra.support.vectors import norm


@dataclass(frozen=True, eq=False, repr=False)
class PlainMean(Baseline):
    """The paper's mean of tetrahedra, a `Baseline` whose ``length`` is the mean of theirs.

    Its errors are optimistic, because tetrahedra share directions and the orbit's error. The
    covariance is that of the sample over n, or with under four tetrahedra that of their own errors.

    Attributes
    ----------
    scatter : `~astropy.units.Quantity`
        The sample standard deviation of x, y, z and the length; NaN with one tetrahedron.
    mean_error : `~astropy.units.Quantity`
        The same over √n.
    """

    scatter: u.Quantity = None
    mean_error: u.Quantity = None
    _mean_length: u.Quantity = None
    _length_sigma: u.Quantity = None

    @property
    def length(self) -> u.Quantity:
        """The mean of the lengths."""
        return self._mean_length

    @property
    def length_sigma(self) -> u.Quantity:
        """The error of that mean: from the lengths' scatter, if there are four or more."""
        return super().length_sigma if self._length_sigma is None else self._length_sigma


def plain_mean(tetrahedra: Tetrahedron) -> PlainMean:
    xyz_m = tetrahedra.inner.xyz_m[:, tetrahedra.solved]
    values_m, count = np.vstack([xyz_m, norm(xyz_m)]), xyz_m.shape[1]
    scatter_m = values_m.std(axis=1, ddof=1) if count > 1 else np.full(4, np.nan)
    of_one_m2 = tetrahedra.inner.covariance_m2[tetrahedra.solved].mean(axis=0)
    *vector_km, length_km = values_m.mean(axis=1) / 1e3 * u.km
    has_scatter = count > 3  # the sample covariance of three vectors or fewer is singular
    return PlainMean(
        CartesianRepresentation(*vector_km),
        (np.cov(xyz_m) if has_scatter else of_one_m2) / count * u.m**2,
        scatter_m * u.m,
        scatter_m / np.sqrt(count) * u.m,
        length_km,
        scatter_m[3] / np.sqrt(count) * u.m if has_scatter else None,
    )


@dataclass(frozen=True, eq=False, repr=False)
class StationPair(ShownAsTable):
    """All that the tetrahedron method gives for two stations.

    Attributes
    ----------
    start, end : str
        The stations. Vectors point from the first to the second.
    baseline : Baseline
        The mean that was asked for: ``weighted`` or ``plain``.
    weighted : Baseline
        The least-squares mean, which allows for shared directions and leaves out blunders.
    plain : PlainMean
    sigma0 : float
        The weighted mean's residuals over the stated noise, with the cameras' other errors allowed
        for. The weighted mean's covariance rests on the errors that the residuals show.
    tetrahedra : Tetrahedron
        A one-dimensional array of them.
    satellite : array of str
        The satellite of each tetrahedron.
    chord_spread : `~astropy.units.Quantity`
        How much each chord differs between neighbouring element sets; NaN where there is one.
    """

    start: str
    end: str
    baseline: Baseline
    weighted: Baseline
    plain: PlainMean
    sigma0: float
    tetrahedra: Tetrahedron
    satellite: Any
    chord_spread: u.Quantity

    @property
    def vector(self) -> CartesianRepresentation:
        """That of ``baseline``, so that a pair serves wherever other results give a `Baseline`."""
        return self.baseline.vector

    @property
    def covariance(self) -> u.Quantity:
        """That of ``baseline``."""
        return self.baseline.covariance

    @property
    def sigma(self) -> u.Quantity:
        """That of ``baseline``."""
        return self.baseline.sigma

    @property
    def length(self) -> u.Quantity:
        """That of ``baseline``."""
        return self.baseline.length

    @property
    def length_sigma(self) -> u.Quantity:
        """That of ``baseline``."""
        return self.baseline.length_sigma

    def to_table(self) -> QTable:
        """One row a tetrahedron."""
        table = self.tetrahedra.to_table()
        table["fault"] = table["fault"].astype(str)
        table.add_columns(
            [self.start, self.end, self.satellite], [0, 0, 0], ["from", "to", "satellite"]
        )
        table["chord_spread"] = self.chord_spread
        return table

    def __neg__(self) -> Self:
        """The same pair, with the stations in the other order."""
        vectors = ("baseline", "weighted", "plain", "tetrahedra")
        negated = {name: -getattr(self, name) for name in vectors}
        return replace(self, start=self.end, end=self.start, **negated)

    def __repr__(self) -> str:
        return f"<{self.start} to {self.end}, {len(self.satellite)} tetrahedra: {self.baseline!r}>"


@dataclass(frozen=True, eq=False, repr=False)
class Solution(ShownAsTable):
    """Baselines from `solve_baselines`. Loop over it, or index it: ``solution["Poznań", "Riga"]``.

    Attributes
    ----------
    pairs : tuple of StationPair
        In the order of the stations, or else of their first appearance.
    rejected : `~astropy.table.QTable`
        Directions that stray from their track, or that a weighted mean left out.
    rejected_chords : `~astropy.table.QTable`
        Chords that a weighted mean left out.
    corrections : `~astropy.table.QTable`
        The size of each correction of the reduction.
    left_out : `~astropy.table.QTable`
        The ``kind``, ``name`` and ``reason`` of each station, pair, pass or event left out.
    assumptions : dict
        The frame, time scale, reduction and errors that the result rests on, in words.
    camera_errors : `~astropy.table.QTable`
        Each camera's errors and clock, as in `Adjustment`.
    """

    pairs: tuple[StationPair, ...]
    rejected: QTable
    rejected_chords: QTable
    corrections: QTable
    assumptions: dict[str, str]
    left_out: QTable = field(kw_only=True)
    camera_errors: QTable = field(kw_only=True)
    inner: CameraFindings[Any] = field(repr=False, kw_only=True)

    @cached_property
    def limited_by(self) -> str:
        """The error that it would help the baselines most to cure, as in `Adjustment`."""
        return self.inner.limited_by()

    def baseline(self, start: str, end: str) -> Baseline:
        """The vector from one station to another, whichever way round their pair is.

        Parameters
        ----------
        start, end : str
            The stations' names.
        """
        return self[start, end].baseline

    def compare(self, survey: Stations) -> dict[tuple[str, str], Difference]:
        """Each baseline minus the surveyed one, for the stations that the survey has.

        Parameters
        ----------
        survey : dict of `~astropy.coordinates.EarthLocation`
            The surveyed positions, by name.
        """
        solved = tuple(dict.fromkeys(name for pair in self for name in (pair.start, pair.end)))
        names = surveyed_names(solved, survey)
        ends = ((pair.start, pair.end) for pair in self if {pair.start, pair.end} <= names.keys())
        return ByPair(
            (
                (a, b),
                self.baseline(a, b).compare(Baseline.between(survey[names[a]], survey[names[b]])),
            )
            for a, b in ends
        )

    def to_table(self) -> QTable:
        """One row a baseline."""
        table = vstack([pair.baseline.to_table() for pair in self])
        ends = [[pair.start for pair in self], [pair.end for pair in self]]
        table.add_columns(ends, [0, 0], ["from", "to"])
        table["tetrahedra"] = [np.count_nonzero(pair.tetrahedra.solved) for pair in self]
        table.meta.update(self.rejected.meta, mean=self.assumptions["mean"])
        return table

    def tetrahedron_table(self) -> QTable:
        """One row a tetrahedron, for all pairs."""
        return vstack([pair.to_table() for pair in self])

    def __iter__(self) -> Iterator[StationPair]:
        return iter(self.pairs)

    def __len__(self) -> int:
        return len(self.pairs)

    @property
    def shape(self) -> tuple[int]:
        """The number of pairs, as an array would give it."""
        return (len(self),)

    def __contains__(self, key: object) -> bool:
        """For two names in either order, one station's name, or a pair itself."""
        if isinstance(key, str):
            return any(find_name(key, (pair.start, pair.end)) for pair in self)
        if isinstance(key, tuple) and len(key) == 2:
            return self._pair(*key) is not None
        return key in self.pairs

    def __getitem__(self, key: int | tuple[str, str]) -> StationPair:
        if not isinstance(key, tuple):
            return self.pairs[key]
        if (named := self._pair(key[0], key[1])) is not None:
            return named
        listed = ", ".join(f"{pair.start} to {pair.end}" for pair in self.pairs[:6])
        raise InputError(f"no baseline from {key[0]} to {key[1]}; there are {listed}")

    def _pair(self, start: str, end: str) -> StationPair | None:
        for pair in self:
            if find_name(start, (pair.start,)) and find_name(end, (pair.end,)):
                return pair
            if find_name(end, (pair.start,)) and find_name(start, (pair.end,)):
                return -pair
        return None

    def __repr__(self) -> str:
        return "<Solution:\n" + "\n".join(f"  {pair!r}" for pair in self) + ">"
