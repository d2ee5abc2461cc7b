"""The part of the sky that a camera covers, and smooth patterns over it.

A field is a disc on Earth-fixed axes, so it needs no pixel coordinates. For a fixed camera it is
what the lens sees, and for a telescope that roams it is most of the sky.
"""

from dataclasses import dataclass
from math import comb
from typing import Self

import numpy as np

from echotetra.support.arrays import Bools, Columns, Floats, Ints, largest_by, sum_by
from echotetra.support.vectors import angle_between, apply, dot, tangent_axes, unit

# Distortion is cubic, and a plate solution of too low an order leaves the next few orders too.
HIGHEST_DEGREE = 6
# Each polynomial's degree n and angular order m. A negative order stands for the sine.
_N, _M = np.array([(n, m) for n in range(HIGHEST_DEGREE + 1) for m in range(-n, n + 1, 2)]).T
PATTERN_TERMS = 2 * len(_N)
# Less than this is the path of a geostationary satellite, and not a camera's field.
_SMALLEST_RADIUS_RAD = np.radians(0.5)


def _radial_coefficients() -> Floats:
    """Of the powers of r², by Noll (1976), for a pattern whose mean square over the disc is 1."""
    table = np.zeros((len(_N), HIGHEST_DEGREE // 2 + 1))
    for row, n, m in zip(table, _N.tolist(), np.abs(_M).tolist(), strict=True):
        for k in range((half := (n - m) // 2) + 1):
            row[half - k] = (-1) ** k * comb(n - k, k) * comb(n - 2 * k, half - k)
        row *= np.sqrt((n + 1) * (2 if m else 1))
    variance = np.maximum(_N, 1) ** -2.0
    return table * np.sqrt(variance / variance.sum())[:, None]


_RADIAL = _radial_coefficients()


def zernike(place: Floats, count: int) -> Floats:
    """The first Zernike polynomials at a `FieldView.place`, of variance 1 / degree²."""
    point = place[0] + 1j * place[1]
    powers = np.cumprod([np.ones_like(point), *[point] * HIGHEST_DEGREE], axis=0)
    angular = np.concatenate([powers.real, powers.imag[:0:-1]])[_M[:count]]
    even_powers = np.abs(powers[: _RADIAL.shape[1]]) ** 2
    return angular * np.tensordot(_RADIAL[:count], even_powers, 1)


def whole_degrees(most_terms: Ints) -> Ints:
    """How many terms the highest degree has that stays within these counts."""
    by_degree = 2 * np.searchsorted(_N, np.arange(-1, HIGHEST_DEGREE + 1), "right")
    return by_degree[np.searchsorted(by_degree, most_terms, "right") - 1]


@dataclass(frozen=True, eq=False)
class Fields(Columns):
    centre: Floats  # (3, n)
    radius_rad: Floats

    @classmethod
    def covering(cls, ray: Floats, field: Ints) -> Self:
        count = int(field.max()) + 1
        centre = unit(sum_by(field, ray, count))
        radius_rad = largest_by(field, angle_between(ray, centre[:, field]), count)
        return cls(centre, np.maximum(radius_rad, _SMALLEST_RADIUS_RAD))

    def locate(self, ray: Floats, up: Floats) -> tuple[Floats, Floats]:
        """The `FieldView.place` and `FieldView.axes` of one ray in each field."""
        upward, sideways = tangent_axes(self.centre, up)
        at_centre, nearness = np.array([sideways, upward]), 1 + dot(ray, self.centre)
        # The stereographic projection, whose axes reach the ray without turning.
        projected = apply(at_centre, ray) / np.maximum(nearness, 1e-3)
        axes = at_centre - projected[:, None] * (ray + self.centre)
        return projected / np.tan(self.radius_rad / 2), axes


@dataclass(frozen=True, eq=False)
class FieldView:
    """Where and when in its camera's work each point was taken."""

    place: Floats  # (2, ...): to the right and upward in the field, whose edge is at 1
    axes: Floats  # (2, 3, ...): those two directions, on the sky
    up: Floats  # (3, ...): the station's zenith
    since_night_s: Floats  # from the middle of the camera's night
    has_paused: Bools  # (pauses, ...): whether it is after each of its camera's main pauses
    on_horizon: Bools  # it was given as an azimuth and altitude, or an hour angle
