"""The known forces beyond the main field: the harmonics, the Sun, the Moon and the solid tides.

A body of mass parameter μ at b accelerates a satellite at r, relative to the Earth, by

    μ [(b − r) / |b − r|³ − b / |b|³].

It also raises a tide in the solid Earth, whose potential at an angle ψ from the body is

    k₂ μ R⁵ P₂(cos ψ) / (|b|³ |r|³),

with one Love number k₂. Both are in Montenbruck and Gill (2000, Satellite Orbits, chapter 3).
"""

from dataclasses import dataclass

import erfa
import numpy as np

from echotetra.dynamics.collocation import interpolation, smoothing
from echotetra.dynamics.field import main_field
from echotetra.dynamics.harmonics import harmonics
from echotetra.dynamics.segments import NODE_COUNT, SEGMENT_RAD
from echotetra.earth.constants import DAY_S
from echotetra.earth.gravity import FIELD_RADIUS
from echotetra.earth.grid import SlowFunction
from echotetra.earth.orientation import orientation_at, tt_date
from echotetra.support.arrays import Columns, Floats, Ints
from echotetra.support.vectors import apply, dot

# IERS Conventions (2010), tables 1.1 and 6.3
_SUN_GM = 1.32712442099e20  # m³/s²
_MOON_GM = 4.9028002e12
_LOVE_NUMBER = 0.30


@dataclass(frozen=True, eq=False)
class Environment(Columns):
    """All that the known forces need at the nodes of segments, apart from the path."""

    to_itrs: Floats  # (3, 3, nodes, segments)
    sun_m: Floats  # (3, nodes, segments), in the GCRS
    moon_m: Floats

    @staticmethod
    def at(tai_s: Floats) -> "Environment":
        """The environment at instants ``tai_s`` of shape (nodes, segments)."""
        sun_m, moon_m = sun_and_moon(tai_s.ravel()).reshape(2, 3, *tai_s.shape)
        return Environment(to_itrs_matrix(tai_s), sun_m, moon_m)


def to_itrs_matrix(tai_s: Floats) -> Floats:
    """The rotation from GCRS to ITRS axes at instants ``tai_s``, of shape (3, 3, ...)."""
    matrix = orientation_at(tai_s.ravel()).gcrs_to_itrs(np.eye(3)[..., None])
    return matrix.reshape(3, 3, *tai_s.shape)


# At these steps, cubics follow both to a part in a million.
_sun_au = SlowFunction(lambda tai_s: -erfa.ufunc.epv00(*tt_date(tai_s))[0]["p"].T, 2 * DAY_S)
_moon_au = SlowFunction(lambda tai_s: erfa.ufunc.moon98(*tt_date(tai_s))["p"].T, DAY_S / 4)


def sun_and_moon(tai_s: Floats) -> Floats:
    """Their GCRS positions in metres at n instants ``tai_s``, of shape (2, 3, n)."""
    return np.array([_sun_au(tai_s), _moon_au(tai_s)]) * erfa.DAU


def known_acceleration(gcrs_m: Floats, environment: Environment, degree: Ints) -> Floats:
    """The sum of the known forces beyond the main field, in m/s² on GCRS axes."""
    itrs_m = apply(environment.to_itrs, gcrs_m)
    gravity = main_field(itrs_m)
    for shared_degree in np.unique(degree):
        rows = np.flatnonzero(degree == shared_degree)
        gravity[..., rows] += _smoothed_harmonics(itrs_m[..., rows], int(shared_degree))
    # The main field is flattened about the GCRS pole, and the Earth about its own.
    total = apply(environment.to_itrs.swapaxes(0, 1), gravity) - main_field(gcrs_m)
    total += _third_body_and_tide(gcrs_m, environment.sun_m, _SUN_GM)
    total += _third_body_and_tide(gcrs_m, environment.moon_m, _MOON_GM)
    return total


def _smoothed_harmonics(itrs_m: Floats, degree: int) -> Floats:
    """The harmonics at the nodes, less the ripples that are too short for the nodes to follow.

    Those move a satellite by millimetres. Sampled too thinly, they would pass for a steady force.
    """
    # A Gauss rule needs one node for each 4 radians of a wave's phase, and some to spare.
    count = max(NODE_COUNT, int(degree * SEGMENT_RAD / 4) + 8)
    dense_m = interpolation(NODE_COUNT, count) @ itrs_m
    dense = harmonics(dense_m.reshape(3, -1), degree).reshape(dense_m.shape)
    return smoothing(count, NODE_COUNT) @ dense


def _third_body_and_tide(xyz_m: Floats, body_m: Floats, gm: float) -> Floats:
    """Both accelerations of the module's formulas, as multiples of r and of b."""
    radius_squared = np.maximum(dot(xyz_m, xyz_m), FIELD_RADIUS**2)
    body_squared, product = dot(body_m, body_m), dot(xyz_m, body_m)
    apart_squared = body_squared - 2 * product + radius_squared
    on_satellite = gm / (apart_squared * np.sqrt(apart_squared))
    on_earth = gm / (body_squared * np.sqrt(body_squared))

    ratio_squared = FIELD_RADIUS**2 / radius_squared
    tide = _LOVE_NUMBER * on_earth * ratio_squared**2 * np.sqrt(ratio_squared)
    cos_squared = product**2 / (radius_squared * body_squared)
    along_position = tide * (1.5 - 7.5 * cos_squared) - on_satellite
    along_body = 3 * tide * product / body_squared + on_satellite - on_earth
    return along_position * xyz_m + along_body * body_m
