"""The interface that every kind of orbit shares."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import astropy.units as u
import numpy as np
from astropy.coordinates import ITRS, CartesianDifferential, CartesianRepresentation
from astropy.time import Time

from echotetra.earth.constants import DAY_S, EARTH_SPIN
from echotetra.earth.orientation import teme_to_itrs
from echotetra.earth.timescales import describe_instant, to_tai_s
from echotetra.support.arrays import Bools, Floats, Ints, nearest
from echotetra.support.checks import common_shape
from echotetra.support.errors import OrbitError, OrbitWarning, warn
from echotetra.support.vectors import norm, turn_about_z

# Element sets are about this far off at their epoch, and as much again for each day from it.
_POSITION_ERROR_M = 1e3
# An operator's prediction, which is the worst of ephemerides.
_EPHEMERIS_ERROR_M = 100.0
_HALF_STEP_S = 0.05


class OrbitArrays(NamedTuple):
    """``Orbit.inner``: the orbit in metres and TAI seconds, for the rest of the package.

    Each function is the underscored method of that name, which a kind of orbit defines.
    """

    label: str
    identity: str | None
    xyz_m: Callable[[Floats, Floats], Floats]
    covers: Callable[[Floats], Bools]
    chord_sigma_m: Callable[[Floats, Floats], Floats]
    chord_spread_m: Callable[[Floats, Floats], Floats]
    merged: Callable[[Sequence[Any]], "Orbit"]
    position_sigma_m: Callable[[Floats], Floats]
    age_s: Callable[[Floats], Floats]
    typical_instant_s: Callable[[], float]


class Orbit(ABC):
    """Where one satellite is at any time. Get one from `read_orbit`, or make `MeanElements`.

    Attributes
    ----------
    name : str
        What the satellite is called in reports.
    identifiers : tuple of str
        Its name, catalogue number and designator, as far as they are known.
    kind : str
        Such as ``"SGP4 elements"`` or ``"SP3 ephemeris"``.
    """

    kind: str

    def __init__(self, identifiers: Iterable[str], identity: str | None = None) -> None:
        self.identifiers = tuple(dict.fromkeys(name for name in identifiers if name))
        self.name = self.identifiers[0] if self.identifiers else ""
        # Orbits of one kind and one identity are pieces of one orbit. None stands alone.
        self._identity = identity

    def position(self, time: Time) -> ITRS:
        """The satellite's geocentric, Earth-fixed position, in metres.

        Parameters
        ----------
        time : `~astropy.time.Time`
            Of any shape and in any time scale.
        """
        tai_s = to_tai_s(time).ravel()
        xyz_m = self._xyz_m(tai_s, tai_s).reshape(3, *time.shape)
        return ITRS(CartesianRepresentation(xyz_m, unit=u.m), obstime=time)

    def velocity(self, time: Time) -> CartesianDifferential:
        """The rate of change of `position`, in m/s. It is relative to the turning Earth.

        Parameters
        ----------
        time : `~astropy.time.Time`
            Of any shape and in any time scale.
        """
        velocity = self._state(to_tai_s(time).ravel())[1]
        return CartesianDifferential(velocity.reshape(3, *time.shape), unit=u.m / u.s)

    def state_covariance(self, time: Time) -> Floats:
        """The covariance of `position` and `velocity`, in metres and seconds: (..., 6, 6).

        Parameters
        ----------
        time : `~astropy.time.Time`
            Of any shape and in any time scale.

        Raises
        ------
        OrbitError
            Unless this is a `FittedOrbit`, or an OEM with covariances around these times.
        """
        tai_s = to_tai_s(time).ravel()
        covariance = self._state_covariance(tai_s)
        for unknown_s in tai_s[np.isnan(covariance[:, 0, 0])][:1]:
            when = describe_instant(unknown_s)
            raise OrbitError(f"{self._label} has no covariance for {when} in its {self.kind}")
        return covariance.reshape(*time.shape, 6, 6)

    def position_covariance(self, time: Time) -> u.Quantity:
        """The position's part of `state_covariance`, of shape (..., 3, 3).

        Parameters
        ----------
        time : `~astropy.time.Time`
            Of any shape and in any time scale.
        """
        return self.state_covariance(time)[..., :3, :3] * u.m**2

    def position_sigma(self, time: Time) -> u.Quantity:
        """The root-mean-square length of the position's error, by `state_covariance`.

        Parameters
        ----------
        time : `~astropy.time.Time`
            Of any shape and in any time scale.
        """
        return np.sqrt(np.trace(self.position_covariance(time), axis1=-2, axis2=-1))

    def chord(self, start: Time, end: Time) -> u.Quantity:
        """The straight distance between the Earth-fixed positions at two instants, in km.

        Parameters
        ----------
        start, end : `~astropy.time.Time`
            The two instants. Arrays broadcast.
        """
        shape, start_s, end_s = flat_spans(start, end)
        return (self._chord_m(start_s, end_s).reshape(shape) * u.m).to(u.km)

    def chord_sigma(self, start: Time, end: Time) -> u.Quantity:
        """The chord's standard error in metres; see :ref:`chord-errors` for each kind's default.

        Parameters
        ----------
        start, end : `~astropy.time.Time`
            The instants at the chord's ends. Arrays broadcast.
        """
        shape, start_s, end_s = flat_spans(start, end)
        return self._chord_sigma_m(start_s, end_s).reshape(shape) * u.m

    def chord_spread(self, start: Time, end: Time) -> u.Quantity:
        """How many metres the chord differs by the element set next nearest; NaN with none.

        Parameters
        ----------
        start, end : `~astropy.time.Time`
            The instants at the chord's ends. Arrays broadcast.
        """
        shape, start_s, end_s = flat_spans(start, end)
        return self._chord_spread_m(start_s, end_s).reshape(shape) * u.m

    def __repr__(self) -> str:
        return f"<Orbit of {self._label}: {self.kind}>"

    @property
    def inner(self) -> OrbitArrays:
        """:meta private:"""
        return OrbitArrays(
            self._label,
            self._identity,
            self._xyz_m,
            self._covers,
            self._chord_sigma_m,
            self._chord_spread_m,
            self._merged,
            self._position_sigma_m,
            self._age_s,
            self._typical_instant_s,
        )

    @property
    def _label(self) -> str:
        return self.name or "the satellite"

    @abstractmethod
    def _xyz_m(self, tai_s: Floats, anchor_s: Floats) -> Floats:
        """ITRS positions of shape (3, n).

        An orbit made of pieces uses the one that holds ``anchor_s``, so that positions with one
        anchor lie on one smooth path.
        """

    @abstractmethod
    def _chord_sigma_m(self, start_s: Floats, end_s: Floats) -> Floats: ...

    def _state(self, tai_s: Floats) -> Floats:
        """ITRS positions and velocities, of shape (2, 3, n), by central differences."""
        before_s, after_s = tai_s - _HALF_STEP_S, tai_s + _HALF_STEP_S
        before, at, after = (self._xyz_m(time_s, tai_s) for time_s in (before_s, tai_s, after_s))
        return np.array([at, (after - before) / (after_s - before_s)])

    def _state_covariance(self, tai_s: Floats) -> Floats:
        """Of shape (n, 6, 6); NaN where none is known."""
        return np.full((len(tai_s), 6, 6), np.nan)

    def _position_sigma_m(self, tai_s: Floats) -> Floats:
        """Roughly how far off the satellite is, also where the orbit does not say."""
        variance_m2 = np.einsum("nii->n", self._state_covariance(tai_s)[:, :3, :3])
        return np.nan_to_num(np.sqrt(np.abs(variance_m2)), nan=_EPHEMERIS_ERROR_M)

    def _age_s(self, tai_s: Floats) -> Floats:
        """The time since the epoch of the element set that serves; NaN for other orbits."""
        return np.full(len(tai_s), np.nan)

    def _typical_instant_s(self) -> float:
        """An instant at which the orbit is at its best. Kinds whose pieces merge define it."""
        raise NotImplementedError

    def _covers(self, tai_s: Floats) -> Bools:
        """Where `_xyz_m` has an answer, with each instant as its own anchor."""
        return np.ones(len(tai_s), dtype=bool)

    @classmethod
    def _merged(cls, pieces: Sequence[Self]) -> Self:
        """One orbit from several of one identity."""
        raise NotImplementedError

    def _travel_m(self, start_s: Floats, end_s: Floats) -> Floats:
        """The longer of the Earth-fixed and the inertial chord, which errors of speed scale with.

        A geostationary satellite has next to no Earth-fixed chord, but errs all the same.
        """
        middle_s = (start_s + end_s) / 2
        start, end = self._xyz_m(start_s, middle_s), self._xyz_m(end_s, middle_s)
        inertial = turn_about_z(end, EARTH_SPIN * (start_s - end_s)) - start
        return np.maximum(norm(end - start), norm(inertial))

    def _chord_m(self, start_s: Floats, end_s: Floats, anchor_s: Floats | None = None) -> Floats:
        anchor_s = (start_s + end_s) / 2 if anchor_s is None else anchor_s
        return norm(self._xyz_m(end_s, anchor_s) - self._xyz_m(start_s, anchor_s))

    def _chord_spread_m(self, start_s: Floats, end_s: Floats) -> Floats:
        return np.full(len(start_s), np.nan)


class ElementSets(Orbit):
    """An orbit given by element sets at one or more epochs, of which the nearest is used."""

    _STALE_AFTER_DAYS: ClassVar[float] = 7.0

    def __init__(self, identifiers: Iterable[str], epochs_s: Floats, identity: str | None) -> None:
        super().__init__(identifiers, identity)
        self._epochs_s = epochs_s  # increasing

    @abstractmethod
    def _teme_m(self, tai_s: Floats, anchor_s: Floats, chosen: Ints) -> Floats:
        """Positions on the true equator and mean equinox, each from the set chosen for it."""

    def _xyz_m(self, tai_s: Floats, anchor_s: Floats) -> Floats:
        chosen = nearest(self._epochs_s, anchor_s)
        xyz_m = teme_to_itrs(self._teme_m(tai_s, anchor_s, chosen), tai_s)
        if np.any(np.abs(anchor_s - self._epochs_s[chosen]) > self._STALE_AFTER_DAYS * DAY_S):
            warn(
                f"the elements of {self._label} are stale: their nearest epoch is more than "
                f"{self._STALE_AFTER_DAYS:g} days away, so the chord may be worse than stated",
                OrbitWarning,
            )
        return xyz_m

    def _age_s(self, tai_s: Floats) -> Floats:
        return tai_s - self._epochs_s[nearest(self._epochs_s, tai_s)]

    def _typical_instant_s(self) -> float:
        return float(self._epochs_s[-1])

    def _position_sigma_m(self, tai_s: Floats) -> Floats:
        return _POSITION_ERROR_M * (1 + np.abs(self._age_s(tai_s)) / DAY_S)

    def _chord_spread_m(self, start_s: Floats, end_s: Floats) -> Floats:
        if len(self._epochs_s) == 1:
            return super()._chord_spread_m(start_s, end_s)
        middle_s = (start_s + end_s) / 2
        chosen = nearest(self._epochs_s, middle_s)
        padded = np.r_[-np.inf, self._epochs_s, np.inf]
        neighbour = chosen + np.where(
            padded[chosen + 2] - middle_s < middle_s - padded[chosen], 1, -1
        )

        def chord_m(sets: Ints) -> Floats:
            start, end = (
                teme_to_itrs(self._teme_m(t, middle_s, sets), t) for t in (start_s, end_s)
            )
            return norm(end - start)

        return np.abs(chord_m(neighbour) - chord_m(chosen))


def flat_spans(start: Time, end: Time) -> tuple[tuple[int, ...], Floats, Floats]:
    """The shape that two times broadcast to, and both as flat arrays of TAI seconds."""
    start_s, end_s = to_tai_s(start, "start"), to_tai_s(end, "end")
    shape = common_shape(start=start.shape, end=end.shape)
    return shape, np.broadcast_to(start_s, shape).ravel(), np.broadcast_to(end_s, shape).ravel()


def all_identifiers(pieces: Iterable[Orbit]) -> list[str]:
    return [name for piece in pieces for name in piece.identifiers]
