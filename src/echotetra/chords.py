"""Chords whose lengths are given, rather than computed from an orbit."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.table import QTable
from astropy.time import Time
from numpy.typing import ArrayLike, NDArray

from echotetra.earth.timescales import to_tai_s, with_timescale_column
from echotetra.support.arrays import Floats, Index
from echotetra.support.checks import broadcast, common_shape, selected_rows, size_in
from echotetra.support.errors import InputError
from echotetra.support.names import satellite_key, unmasked_names
from echotetra.support.notebook import ShownAsTable

# The paper's chords from neighbouring element sets differ by up to 80 m in 800 km.
DEFAULT_RELATIVE_SIGMA = 1e-4
# Nothing in orbit around the Earth moves faster than this over the ground.
_FASTEST_M_PER_S = 12e3
_COLUMNS = ("start", "end", "length", "satellite", "sigma")


class Chords(ShownAsTable):
    """Straight distances between a satellite's Earth-fixed positions at pairs of instants.

    Index them like an array or loop over them. ``"Echo 1" in chords`` asks for a satellite.

    Parameters
    ----------
    start, end : `~astropy.time.Time`
        Time tags of the observations.
    length : `~astropy.units.Quantity`
        Measured in the Earth-fixed frame. For Echo 1, inertial chords are 45 to 50 km longer.
    satellite : str or array of str, optional
        Needed only where two satellites were observed at the same instants.
    sigma : `~astropy.units.Quantity`, optional
        A length, or a fraction of the chord such as ``0.003 * u.percent``. By default one part
        in 10,000.

    Attributes
    ----------
    start, end, length, satellite, sigma
        The same, as one-dimensional arrays, with ``sigma`` a length.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astropy.time import Time
    >>> from echotetra import Chords
    >>> start = Time(["1963-06-02 23:16:20", "1963-06-02 23:18:21"], scale="ut1")
    >>> chords = Chords(start, start + 2 * u.min, [777.179, 780.5] * u.km)
    >>> chords[:1]
    <Chords: 1 from 777.179 km to 777.179 km>
    """

    def __init__(
        self,
        start: Time,
        end: Time,
        length: u.Quantity,
        *,
        satellite: ArrayLike = "",
        sigma: u.Quantity | None = None,
    ) -> None:
        start_s, end_s = to_tai_s(start, "start"), to_tai_s(end, "end")
        length_m = size_in(length, u.m, "length")
        shape = common_shape(start=start.shape, end=end.shape, length=length_m.shape)
        self.start: Time = broadcast(start, shape, "start").reshape(-1)
        self.end: Time = broadcast(end, shape, "end").reshape(-1)
        self.length: u.Quantity = broadcast(u.Quantity(length), shape, "length").reshape(-1)
        self.satellite: NDArray[np.str_] = (
            broadcast(unmasked_names(satellite), shape, "satellite").ravel().astype(str)
        )
        self.sigma: u.Quantity = chord_sigma_m(sigma, broadcast(length_m, shape, "")).ravel() * u.m
        if fault := impossible_chord(length_m, end_s - start_s):
            raise InputError(fault[1])

    def to_table(self) -> QTable:
        """One row a chord."""
        table = QTable({name: getattr(self, name) for name in _COLUMNS}, meta={"frame": "itrs"})
        return with_timescale_column(table, self.start)

    def __len__(self) -> int:
        return len(self.length)

    @property
    def shape(self) -> tuple[int]:
        """As of a one-dimensional array."""
        return (len(self),)

    def __getitem__(self, index: Index | int | Sequence[int]) -> Self:
        rows, chosen = selected_rows(len(self), index), copy.copy(self)
        for name in _COLUMNS:
            setattr(chosen, name, getattr(self, name)[rows])
        return chosen

    def __iter__(self) -> Iterator[Self]:
        return (self[row] for row in range(len(self)))

    def __contains__(self, item: object) -> bool:
        if isinstance(item, Chords):
            return set(_row_keys(item)) <= set(_row_keys(self))
        return satellite_key(item) in {satellite_key(name) for name in self.satellite if name}

    def __repr__(self) -> str:
        if not len(self):
            return "<Chords: 0>"
        return f"<Chords: {len(self)} from {self.length.min():.6g} to {self.length.max():.6g}>"


def chord_sigma_m(sigma: u.Quantity | None, length_m: Floats) -> Floats:
    """Chords' errors from a length, a fraction of the chord, or the default."""
    if sigma is None:
        return DEFAULT_RELATIVE_SIGMA * length_m
    if isinstance(sigma, u.Quantity) and sigma.unit.is_equivalent(u.one):
        fraction = size_in(sigma, u.one, "the chord's sigma", zero=True)
        return broadcast(fraction, length_m.shape, "the chord's sigma") * length_m
    sigma_m = size_in(sigma, u.m, "the chord's sigma", zero=True)
    return broadcast(sigma_m, length_m.shape, "the chord's sigma")


def impossible_chord(length_m: Floats, duration_s: Floats) -> tuple[int, str] | None:
    """The first chord that no satellite can have flown, and why."""
    length_m, duration_s = (np.ravel(a) for a in np.broadcast_arrays(length_m, np.abs(duration_s)))
    for k in np.flatnonzero(length_m > _FASTEST_M_PER_S * duration_s)[:1]:
        if duration_s[k] == 0:
            return int(k), "a chord starts and ends at the same instant"
        return int(k), (
            f"a chord of {length_m[k] / 1e3:.6g} km in {duration_s[k]:.4g} s is faster than any "
            "satellite: check its unit"
        )
    return None


def _row_keys(given: Chords) -> Iterator[tuple[Any, ...]]:
    ends_s = to_tai_s(given.start), to_tai_s(given.end)
    return zip(map(satellite_key, given.satellite), *ends_s, given.length.si.value, strict=True)
