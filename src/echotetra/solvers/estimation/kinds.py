"""The kinds of error that every real camera has: who shares each, its shape and its usual size.

The covariance of the directions is a sum of variance components, V = Σ θₖ Vₖ (Harville 1977). Each
row of `KINDS` gives one shape Vₖ, and `sizes` finds its variance θₖ at each camera.

What stays within a track is given as the covariance of that track's points. What tracks share is
given as terms, whose amplitudes are unknowns of the camera with the variance θₖ. Arrays of points
have shape (..., points of a track), and an error of time acts through `by_clock`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from echotetra.solvers.estimation.equations import DirectionEquations
from echotetra.solvers.estimation.fields import PATTERN_TERMS, FieldView, zernike
from echotetra.support.arrays import Floats
from echotetra.support.checks import ARCSEC
from echotetra.support.vectors import apply, cross, dot, unit

# The air and the plate solution change in about a minute, and a clock under NTP in about an hour.
_DRIFTING_S = 60.0
_WANDERING_S = 3600.0
_LOWEST_SINE = 0.1  # of an altitude: below this, refraction no longer grows as tan z
MOST_MOVES = 7  # pauses in a camera's work in which it might have been moved
_NORTH_POLE = np.array([0.0, 0.0, 1.0])


class Scope(Enum):
    """Who shares one value of an error."""

    TRACK = auto()  # or a single direction of it
    NIGHT = auto()
    AIM = auto()  # the nights for which a camera keeps its aim
    CAMERA = auto()
    CHORDS = auto()  # which belong to no camera


class Unit(Enum):
    """That of a usual standard error."""

    STATED = auto()  # a share of the error that was stated, and so is the error itself
    NOISE = auto()  # a share of the noise of one direction. The error itself is in radians
    RADIANS = auto()
    SECONDS = auto()
    RATE = auto()  # seconds in a second
    METRES = auto()


def _noise(seen: DirectionEquations) -> Floats:
    return _on_both_axes(_independent(seen.sigma_rad[1] ** 2))


def _jitter(seen: DirectionEquations) -> Floats:
    of_points_s2 = _independent(1 / seen.scatter.count)
    return _of_terms(seen.by_clock[:, None]) * np.tile(of_points_s2, (2, 2))


def _shift(seen: DirectionEquations) -> Floats:
    """A steady offset in right ascension and declination."""
    return _of_terms(_towards_and_round(seen, _NORTH_POLE))


def _deflection(seen: DirectionEquations) -> Floats:
    """One small vector that is added to every direction."""
    return _of_terms(seen.axes)


def _drifting(seen: DirectionEquations) -> Floats:
    """An offset that drifts to and fro: a Gauss–Markov process."""
    return _on_both_axes(np.exp(-np.abs(_apart_s(seen)) / _DRIFTING_S))


def _gradual(seen: DirectionEquations) -> Floats:
    """An offset that changes smoothly, from one half of the track to the other."""
    half_span_s = np.maximum(np.ptp(seen.tai_s, axis=-1) / 2, 1e-3)[..., None, None]
    return _on_both_axes(np.exp(-((_apart_s(seen) / half_span_s) ** 2) / 2))


def _wander(seen: DirectionEquations) -> Floats:
    """A clock's offset that lasts for a track."""
    return _of_terms(seen.by_clock[:, None])


def _wander_rate(seen: DirectionEquations) -> Floats:
    """Its change within the track. A clock that steps has the offset and not this."""
    since_middle_s = seen.tai_s - (seen.tai_s.min(axis=-1) + seen.tai_s.max(axis=-1))[..., None] / 2
    return _of_terms((seen.by_clock * since_middle_s / _WANDERING_S)[:, None])


def _clock(seen: DirectionEquations, view: FieldView, terms: int) -> Floats:
    return seen.by_clock[:, None]


def _drift(seen: DirectionEquations, view: FieldView, terms: int) -> Floats:
    return (seen.by_clock * view.since_night_s)[:, None]


def _shutter(seen: DirectionEquations, view: FieldView, terms: int) -> Floats:
    """A delay that is linear across the field. Its size is that at the edge."""
    return seen.by_clock[:, None] * view.place


def _pointing(seen: DirectionEquations, view: FieldView, terms: int) -> Floats:
    """An offset in altitude and azimuth."""
    return _towards_and_round(seen, view.up)


def _horizon(seen: DirectionEquations, view: FieldView, terms: int) -> Floats:
    """What only a mount's own angles suffer: turned axes, and the usual terms of a pointing model.

    In altitude those are a wrong zero, the tube's flexure as sin z, and refraction as tan z.
    """
    of_turn = np.array([cross(seen.ray, axis) for axis in seen.axes])
    upward = apply(seen.axes, view.up)
    tan_zenith = upward / np.maximum(dot(seen.ray, view.up), _LOWEST_SINE)
    of_altitude = np.stack([unit(upward), upward, tan_zenith], axis=1)
    return np.concatenate([of_turn, of_altitude], axis=1) * view.on_horizon


def _pattern(seen: DirectionEquations, view: FieldView, terms: int) -> Floats:
    """A smooth displacement on each axis of the field."""
    of_field_axes = np.einsum("ai...,bi...->ab...", seen.axes, view.axes)
    polynomials = zernike(view.place, terms // 2)
    return (of_field_axes[:, None] * polynomials[:, None]).reshape(2, terms, *seen.tai_s.shape)


def _moves(seen: DirectionEquations, view: FieldView, terms: int) -> Floats:
    """A step in the station's position at each pause."""
    return (seen.by_position[:, None] * view.has_paused[:, None]).reshape(
        2, terms, *seen.tai_s.shape
    )


def _chords(stated_covariance: Floats) -> Floats:
    """More of the error that was stated."""
    return stated_covariance


@dataclass(frozen=True, eq=False)
class Kind:
    family: str  # the kinds that users know by one name, as in `Adjustment.camera_errors`
    scope: Scope
    usual: float  # the standard error that real cameras usually have, on each axis
    unit: Unit
    shape: Callable[..., Floats]
    terms: int = 0  # the most that it has, if tracks share it


# fmt: off
KINDS = (
    Kind("noise",        Scope.TRACK,  0.3,          Unit.STATED,  _noise),
    Kind("jitter",       Scope.TRACK,  1e-3,         Unit.SECONDS, _jitter),
    Kind("track_sigma",  Scope.TRACK,  0.25,         Unit.NOISE,   _shift),
    # Real telescopes and radars had tracks off by 0.3 to 3 times their noise.
    Kind("track_sigma",  Scope.TRACK,  1.0,          Unit.NOISE,   _deflection),
    Kind("track_sigma",  Scope.TRACK,  0.25,         Unit.NOISE,   _drifting),
    Kind("track_sigma",  Scope.TRACK,  0.25,         Unit.NOISE,   _gradual),
    Kind("wander",       Scope.TRACK,  10e-3,        Unit.SECONDS, _wander),
    Kind("wander",       Scope.TRACK,  10e-3,        Unit.SECONDS, _wander_rate),
    Kind("clock",        Scope.NIGHT,  20e-3,        Unit.SECONDS, _clock, 1),
    Kind("clock",        Scope.CAMERA, 20e-3,        Unit.SECONDS, _clock, 1),
    Kind("drift",        Scope.NIGHT,  1e-6,         Unit.RATE   , _drift, 1),
    # An ordinary CMOS sensor takes 30 ms from edge to edge, in a direction that is not known.
    Kind("shutter",      Scope.AIM,    10e-3,        Unit.SECONDS, _shutter, 2),
    Kind("camera_sigma", Scope.CAMERA, 0.3 * ARCSEC, Unit.RADIANS, _pointing, 2),
    # The plumb line leans by about this against the ellipsoid's vertical.
    Kind("horizon",      Scope.CAMERA, 10 * ARCSEC,  Unit.RADIANS, _horizon, 6),
    Kind("pattern",      Scope.AIM,    0.3,          Unit.NOISE,   _pattern, PATTERN_TERMS),
    # A tripod that is set up again is never aimed quite as before.
    Kind("pattern",      Scope.NIGHT,  0.1,          Unit.NOISE,   _pattern, PATTERN_TERMS),
    Kind("chords",       Scope.CHORDS, 0.3,          Unit.STATED,  _chords),
    # A station stays put. Only the test of that, in `outcome.moves`, gives this kind a size.
    Kind("moves",        Scope.CAMERA, 0.0,          Unit.METRES,  _moves, 3 * MOST_MOVES),
)
# fmt: on


def _row(shape: Callable[..., Floats], scope: Scope | None = None) -> int:
    """In an array of sizes, which has shape (kinds, stations)."""
    return next(
        k for k, kind in enumerate(KINDS) if kind.shape is shape and scope in (None, kind.scope)
    )


NOISE, JITTER, WANDER, WANDER_RATE = _row(_noise), _row(_jitter), _row(_wander), _row(_wander_rate)
SHIFT, DEFLECTION, GRADUAL = _row(_shift), _row(_deflection), _row(_gradual)
NIGHT_CLOCK, LASTING_CLOCK = _row(_clock, Scope.NIGHT), _row(_clock, Scope.CAMERA)
SHUTTER, POINTING, PATTERN = _row(_shutter), _row(_pointing), _row(_pattern)
CHORDS, MOVES = _row(_chords), _row(_moves)

WITHIN_TRACKS = [k for k, kind in enumerate(KINDS) if kind.scope is Scope.TRACK]
SHARED_BY_TRACKS = [k for k, kind in enumerate(KINDS) if kind.terms]


def kinds_of(*families: str) -> list[int]:
    return [k for k, kind in enumerate(KINDS) if kind.family in families]


def _apart_s(seen: DirectionEquations) -> Floats:
    return seen.tai_s[..., None] - seen.tai_s[..., None, :]


def _independent(variance: Floats) -> Floats:
    return variance[..., None] * np.eye(variance.shape[-1])


def _on_both_axes(of_points: Floats) -> Floats:
    """From (..., points, points) to (..., 2 × points, 2 × points), along the track first."""
    count = of_points.shape[-1]
    covariance = np.zeros((*of_points.shape[:-2], 2 * count, 2 * count))
    covariance[..., :count, :count] = covariance[..., count:, count:] = of_points
    return covariance


def _of_terms(terms: Floats) -> Floats:
    """The covariance that terms of unit variance give."""
    return (design := as_rows(terms)) @ design.mT


def as_rows(columns: Floats) -> Floats:
    """From (2, columns, ..., points) to (..., 2 × points, columns), along the track first."""
    return np.concatenate(np.moveaxis(columns, 1, -1), axis=-2)


def _towards_and_round(seen: DirectionEquations, pole: Floats) -> Floats:
    """Offsets towards a pole and round it: a rotation by the angle from the track to that pole."""
    cos, sin = unit(apply(seen.axes, pole))
    return np.array([[cos, -sin], [sin, cos]])
