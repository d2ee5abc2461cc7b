"""The Earth's orientation and orbital motion, by the IAU 2006/2000A models."""

from dataclasses import dataclass
from functools import cached_property

import erfa
import numpy as np

from echotetra.earth import iers
from echotetra.earth.constants import DAY_S, EARTH_SPIN, SPEED_OF_LIGHT
from echotetra.earth.grid import SlowFunction
from echotetra.earth.timescales import TT_MINUS_TAI_S
from echotetra.support.arrays import Columns, Floats, in_chunks
from echotetra.support.vectors import cos_sin, dot, norm, turn_about_z, turn_by, unit

# Cubics through nodes this far apart follow nutation to 0.02 milliarcseconds.
_GRID_STEP_S = DAY_S / 2


@dataclass(frozen=True, eq=False)
class Orientation(Columns):
    """All that carries a vector from the sky's axes to the Earth's, at each of n instants."""

    rotation_angle: Floats
    celestial_pole: Floats  # (2, n): X and Y of the intermediate pole in the GCRS
    origin_locator: Floats  # s
    equation_of_origins: Floats
    velocity_over_c: Floats  # (3, n): the Earth's, barycentric
    polar_motion: Floats  # (2, n)
    tai_s: Floats

    def gcrs_to_terrestrial(self, vector: Floats) -> Floats:
        """Precession, nutation and rotation, but not yet polar motion."""
        x, y = self.celestial_pole
        z = np.sqrt(1 - x * x - y * y)
        lean = x * vector[0] + y * vector[1]
        tilt = lean / (1 + z) + vector[2]
        tilted = np.array([vector[0] - x * tilt, vector[1] - y * tilt, lean + z * vector[2]])
        return turn_by(tilted, *self._spin)

    @cached_property
    def _spin(self) -> tuple[Floats, Floats]:
        return cos_sin(self.rotation_angle - self.origin_locator)

    def cirs_to_terrestrial(self, vector: Floats) -> Floats:
        return turn_about_z(vector, self.rotation_angle)

    def tete_to_terrestrial(self, vector: Floats) -> Floats:
        """A turn by Greenwich apparent sidereal time."""
        return turn_about_z(vector, self.rotation_angle - self.equation_of_origins)

    def gcrs_to_itrs(self, vector: Floats) -> Floats:
        return move_pole(self.gcrs_to_terrestrial(vector), self.polar_motion)

    def itrs_to_gcrs(self, vector: Floats) -> Floats:
        axes = (self.gcrs_to_itrs(axis[:, None]) for axis in np.eye(3))
        return np.array([dot(axis, vector) for axis in axes])


def orientation_at(tai_s: Floats) -> Orientation:
    iers.warn_outside_tables(tai_s)
    slow = _slow_terms(tai_s)
    angle, pole = in_chunks(_rotation_and_pole, tai_s)
    return Orientation(angle, slow[:2], slow[2], slow[3], slow[4:], pole, tai_s)


def _rotation_and_pole(tai_s: Floats) -> tuple[Floats, Floats]:
    """The Earth rotation angle as IAU 2000 defines it (ERFA's era00 is slower), and the pole."""
    whole, fraction = _ut1_date(tai_s)
    turns = 0.7790572732640 + fraction + 0.00273781191135448 * (whole - erfa.DJ00 + fraction)
    return 2 * np.pi * (turns - np.floor(turns)), np.array(iers.pole_rad(tai_s))


def _ut1_date(tai_s: Floats) -> tuple[Floats, Floats]:
    days = np.floor(tai_s / DAY_S)
    return erfa.DJ00 + days, (tai_s - days * DAY_S + iers.ut1_minus_tai_s(tai_s)) / DAY_S


def tt_date(tai_s: Floats) -> tuple[float, Floats]:
    return erfa.DJ00, (tai_s + TT_MINUS_TAI_S) / DAY_S


def _exact_slow_terms(tai_s: Floats) -> Floats:
    date = tt_date(tai_s)
    matrix = erfa.pnm06a(*date)
    x, y = erfa.bpn2xy(matrix)
    locator = erfa.s06(*date, x, y)
    _, barycentric, _ = erfa.ufunc.epv00(*date)
    return np.array([x, y, locator, erfa.eors(matrix, locator), *barycentric["v"].T / erfa.DC])


_slow_terms = SlowFunction(_exact_slow_terms, _GRID_STEP_S)


def move_pole(vector: Floats, polar_motion: Floats) -> Floats:
    """Terrestrial intermediate axes to ITRS. Terms of second order are under a microarcsecond."""
    (x, y, z), (pole_x, pole_y) = vector, polar_motion
    return np.array([x + pole_x * z, y - pole_y * z, z - pole_x * x + pole_y * y])


def teme_to_itrs(vector: Floats, tai_s: Floats) -> Floats:
    """From the true equator and mean equinox, by the 1982 sidereal time that SGP4 assumes."""
    iers.warn_outside_tables(tai_s)
    turned = turn_about_z(vector, erfa.ufunc.gmst82(*_ut1_date(tai_s)))
    return move_pole(turned, np.array(iers.pole_rad(tai_s)))


def spin_velocity(xyz_m: Floats) -> Floats:
    """The velocity that the Earth's rotation gives an Earth-fixed point."""
    return np.array([-EARTH_SPIN * xyz_m[1], EARTH_SPIN * xyz_m[0], np.zeros(xyz_m.shape[1:])])


def aberrate(direction: Floats, velocity_over_c: Floats) -> Floats:
    """The direction as a moving observer sees it: the Lorentz transformation."""
    inverse_gamma = np.sqrt(1 - dot(velocity_over_c, velocity_over_c))
    boost = 1 + dot(direction, velocity_over_c) / (1 + inverse_gamma)
    return unit(inverse_gamma * direction + boost * velocity_over_c)


def _exact_apparent_sun(tai_s: Floats) -> Floats:
    """On the axes of the CIRS, from which only the Earth's rotation and pole are left to apply."""
    heliocentric, _, _ = erfa.ufunc.epv00(*tt_date(tai_s))
    position = -heliocentric["p"].T * erfa.DAU
    velocity = heliocentric["v"].T * erfa.DAU / DAY_S
    gcrs_m = position + velocity * norm(position) / SPEED_OF_LIGHT
    return erfa.rxp(erfa.c2i06a(*tt_date(tai_s)), gcrs_m.T).T


# At this step, cubics follow the Sun to a part in a million.
_apparent_sun = SlowFunction(_exact_apparent_sun, 2 * DAY_S)


def sun_itrs(tai_s: Floats) -> Floats:
    """The Sun's apparent geocentric position in metres."""
    iers.warn_outside_tables(tai_s)
    angle, pole = in_chunks(_rotation_and_pole, tai_s)
    return move_pole(turn_about_z(_apparent_sun(tai_s), angle), pole)
