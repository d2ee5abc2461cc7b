"""Chords whose lengths are given, rather than computed from an orbit."""

import astropy.units as u
import numpy as np
from astropy.table import QTable
from astropy.time import Time
from numpy.typing import ArrayLike, NDArray

from echotetra.earth.timescales import to_tai_s
from echotetra.support.arrays import Floats
from echotetra.support.checks import broadcast, common_shape, size_in
from echotetra.support.errors import InputError

# The paper's chords from neighbouring element sets differ by up to 80 m in 800 km.
DEFAULT_RELATIVE_SIGMA = 1e-4
# Nothing in orbit around the Earth moves faster than this over the ground.
_FASTEST_M_PER_S = 12e3


class Chords:
    """Straight distances between a satellite's Earth-fixed positions at pairs of instants.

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
            broadcast(satellite, shape, "satellite").ravel().astype(str)
        )
        self.sigma: u.Quantity = chord_sigma_m(sigma, broadcast(length_m, shape, "")).ravel() * u.m
        if fault := impossible_chord(length_m, end_s - start_s):
            raise InputError(fault[1])

    def to_table(self) -> QTable:
        """One row a chord."""
        names = ("start", "end", "length", "satellite", "sigma")
        return QTable({name: getattr(self, name) for name in names}, meta={"frame": "itrs"})

    def __len__(self) -> int:
        return len(self.length)

    def __repr__(self) -> str:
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
