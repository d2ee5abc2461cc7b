"""The errors of a camera: their kinds, their sizes, and the weights that follow from them.

The covariance of the directions is a sum of variance components, V = Σ θₖ Vₖ (Harville 1977):

=============  ======================================  =================================
Shared by      Of direction                            Of time
=============  ======================================  =================================
One direction  NOISE                                   JITTER
One track      An offset, steady or changing           WANDER, and its RATE in the track
One camera     CAMERA, an offset in its pointing       (the clock's offset and drift)
=============  ======================================  =================================

No one set of axes keeps a real offset constant. So a steady one is a SHIFT in right ascension and
declination, a DEFLECTION, which adds one small vector to every direction, or both. A changing one
is DRIFTING to and fro, or GRADUAL over the whole track. An error of time acts along the track,
times the angular rate. What a track shares is a sum of `track_terms`, and what a camera shares is
among the unknowns of `cameras`.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING, Self

import astropy.units as u
import numpy as np

from echotetra.solvers.limits import LARGEST_ERROR_RAD
from echotetra.support.arrays import Bools, Floats, mean_by
from echotetra.support.checks import one_size_in

if TYPE_CHECKING:
    from echotetra.solvers.estimation.equations import DirectionEquations


class Kind(IntEnum):
    """The variance of each is in rad², s² or (s/s)², unless it is marked as a factor."""

    NOISE = 0  # a factor: what is added to the stated variance, as a multiple of it
    JITTER = 1
    CHORDS = 2  # a factor like NOISE, for chords and surveyed distances
    DEFLECTION = 3
    SHIFT = 4
    DRIFTING = 5
    GRADUAL = 6
    WANDER = 7
    RATE = 8
    CAMERA = 9


RANDOM_KINDS = [Kind.NOISE, Kind.JITTER, Kind.CHORDS]
FACTORS = [Kind.NOISE, Kind.CHORDS]
STEADY_KINDS = [Kind.DEFLECTION, Kind.SHIFT]
CHANGING_KINDS = [Kind.DRIFTING, Kind.GRADUAL]
OFFSET_KINDS = [*STEADY_KINDS, *CHANGING_KINDS]
TRACK_KINDS = [*OFFSET_KINDS, Kind.WANDER, Kind.RATE]
SHARED_KINDS = [*TRACK_KINDS, Kind.CAMERA]
# Kinds that have one cause, by the names that users know them by.
FAMILIES = {
    "noise": [Kind.NOISE],
    "jitter": [Kind.JITTER],
    "track_sigma": OFFSET_KINDS,
    "wander": [Kind.WANDER, Kind.RATE],
    "camera_sigma": [Kind.CAMERA],
    "chords": [Kind.CHORDS],
}

# A clock under NTP changes in about an hour.
WANDERING_S = 3600.0
# Real tracks are off by about this share of one direction's error, and a computer's clock by this.
_USUAL_TRACK_SHARE = 0.5
USUAL_WANDER_S = 0.01
# A clock under NTP is stepped if it is further off than 0.128 s, and is slewed by 500 ppm at most
# (Mills et al. 2010). A stopwatch does several times worse.
_LARGEST_WANDER_S = 1.0
_LARGEST_RATE = 500e-6


@dataclass(frozen=True)
class StatedErrors:
    """The sizes that the user gave. Those that are None are found from the data."""

    track_rad: float | None = None
    wander_s: float | None = None
    camera_rad: float | None = None

    @classmethod
    def checked(
        cls,
        track_sigma: u.Quantity | None,
        clock_sigma: u.Quantity | None = None,
        camera_sigma: u.Quantity | None = None,
    ) -> Self:
        def size(sigma: u.Quantity | None, unit: u.Unit, name: str) -> float | None:
            return None if sigma is None else one_size_in(sigma, unit, name, zero=True)

        return cls(
            size(track_sigma, u.rad, "track_sigma"),
            size(clock_sigma, u.s, "clock_sigma"),
            size(camera_sigma, u.rad, "camera_sigma"),
        )


@dataclass(frozen=True, eq=False)
class ErrorSizes:
    """The variance of each kind of error at each camera, of shape (kinds, stations)."""

    variance: Floats
    least: Floats  # what is stated, or assumed until the data show more
    is_stated: Bools  # for each kind: it keeps its size, whatever the data show

    @classmethod
    def as_stated(cls, stated: StatedErrors, station_count: int) -> Self:
        """A stated offset or wander is the steady part. Only a zero rules out its change too."""
        sigma, is_stated = np.zeros(len(Kind)), np.zeros(len(Kind), dtype=bool)
        if stated.track_rad is not None:
            sigma[STEADY_KINDS] = stated.track_rad / np.sqrt(2)
            is_stated[STEADY_KINDS], is_stated[CHANGING_KINDS] = True, stated.track_rad == 0
        if stated.wander_s is not None:
            sigma[[Kind.WANDER, Kind.RATE]] = stated.wander_s, stated.wander_s / WANDERING_S
            is_stated[[Kind.WANDER, Kind.RATE]] = True, stated.wander_s == 0
        if stated.camera_rad is not None:
            sigma[Kind.CAMERA], is_stated[Kind.CAMERA] = stated.camera_rad, True
        variance = np.repeat(sigma[:, None] ** 2, station_count, axis=1)
        return cls(variance, variance, is_stated)

    @property
    def is_raised(self) -> Bools:
        """Where the data have shown more than the least."""
        return self.variance > self.least

    @property
    def whole_variance(self) -> Floats:
        """With the stated part of those kinds that are factors."""
        whole = self.variance.copy()
        whole[FACTORS] += 1
        return whole

    @cached_property
    def has_random_errors(self) -> bool:
        """Whether any camera's noise or jitter differs from what its directions state."""
        return bool(self.variance[Kind.NOISE].any() or self.variance[Kind.JITTER].any())

    @property
    def differ_in_noise(self) -> bool:
        return bool(np.ptp(self.variance[Kind.NOISE]))

    def with_variance(self, variance: Floats) -> Self:
        return replace(self, variance=variance)

    def of(self, stations: list[int]) -> Self:
        return replace(self, variance=self.variance[:, stations], least=self.least[:, stations])

    def at_least(self, floor: Floats) -> Self:
        """With a ``floor``, of the shape of `variance`, under the kinds that are not stated."""
        least = np.where(self.is_stated[:, None], self.least, np.maximum(self.least, floor))
        return replace(self, variance=np.maximum(self.variance, least), least=least)

    def unstated(self) -> Self:
        """The same sizes, as if the data had shown them."""
        return type(self)(self.variance, np.zeros_like(self.least), np.zeros_like(self.is_stated))


def largest_variances(equations: "DirectionEquations") -> Floats:
    """For each kind, the most that it may be found to have.

    Beyond a degree on the sky, an error is a mistake, and linear terms do not describe it. Without
    this bound, a huge error that the stations take up nearly whole could explain a small misfit.
    """
    rate = np.sqrt(np.mean(equations.by_clock[0] ** 2))
    wander_s = min(_LARGEST_WANDER_S, LARGEST_ERROR_RAD / max(rate, 1e-12))
    sigma = np.full(len(Kind), np.inf)
    sigma[[*OFFSET_KINDS, Kind.CAMERA]] = LARGEST_ERROR_RAD
    sigma[[Kind.WANDER, Kind.RATE]] = wander_s, _LARGEST_RATE
    return sigma**2


def noise_variance(equations: "DirectionEquations", sizes: ErrorSizes) -> Floats:
    """For each camera, that of one direction on one axis, in rad²."""
    of_directions = equations.sigma_rad[1] ** 2 * equations.scatter.count
    stated = mean_by(equations.station, of_directions, equations.station_count)
    return stated * (1 + sizes.variance[Kind.NOISE])


def usual_variances(noise_rad2: Floats) -> Floats:
    """Of each shared kind, if it is there at all, for cameras with this noise: (kinds, cameras)."""
    usual, of_tracks = np.zeros((len(Kind), len(noise_rad2))), _USUAL_TRACK_SHARE**2 * noise_rad2
    usual[OFFSET_KINDS], usual[Kind.CAMERA] = of_tracks / len(OFFSET_KINDS), of_tracks
    usual[Kind.WANDER], usual[Kind.RATE] = USUAL_WANDER_S**2, (USUAL_WANDER_S / WANDERING_S) ** 2
    return usual


def usual_track_variance(equations: "DirectionEquations", sizes: ErrorSizes) -> Floats:
    """For each camera, that of the whole offset which real tracks with its noise have."""
    return usual_variances(noise_variance(equations, sizes))[OFFSET_KINDS].sum(axis=0)


def point_sensitivity(equations: "DirectionEquations", kind: Kind) -> Floats:
    """How a unit of NOISE or JITTER adds to each point's variance, of shape (2, n)."""
    if kind == Kind.NOISE:
        return equations.sigma_rad[[1, 1]] ** 2
    return equations.by_clock**2 / equations.scatter.count


def random_variance(equations: "DirectionEquations", sizes: ErrorSizes) -> Floats:
    """The variance of each point from the errors that no two directions share, of shape (2, n)."""
    variance = equations.sigma_rad**2
    if not sizes.has_random_errors:
        return variance
    for kind in (Kind.NOISE, Kind.JITTER):
        if sizes.variance[kind].any():
            added = sizes.variance[kind, equations.station] * point_sensitivity(equations, kind)
            variance = variance + added
    if (sizes.variance[Kind.JITTER] < 0).any():
        # This cancels a stated jitter, which cannot leave less than the noise across the track.
        variance[0] = np.maximum(variance[0], variance[1])
    return variance
