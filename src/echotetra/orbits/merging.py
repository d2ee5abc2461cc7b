"""Which element sets, or stretches of ephemeris, belong to one satellite.

A real catalogue number or designator settles it. A made-up one does not, because two files can
give it to two objects. Then the other names decide, and failing those the orbits themselves.
"""

import copy
import warnings
from collections.abc import Iterable

import numpy as np

from echotetra.earth.constants import EARTH_GM, EARTH_J2, EARTH_RADIUS, EARTH_SPIN
from echotetra.earth.orientation import spin_velocity
from echotetra.orbits.base import Orbit
from echotetra.orbits.mean_elements import MeanElements
from echotetra.support.arrays import Floats
from echotetra.support.errors import OrbitWarning
from echotetra.support.names import is_designator, is_made_up, is_placeholder, satellite_key
from echotetra.support.vectors import angle_between, cross, dot, norm, turn_about_z, unit

# Orbits from one pass are far worse than a catalogue's. Thirty times the error of those is still
# a small part of the distance between the satellites of a constellation.
_SAME_PLACE_SIGMAS = 30
# The Earth's flattening makes the osculating elements of a low orbit swing by less than these,
# and they give the plane's precession to a tenth of a degree a week.
_SAME_PLANE_RAD = np.radians(1)
_SAME_AXIS_SHARE = 0.005


def merge_pieces(pieces: Iterable[Orbit]) -> list[Orbit]:
    """One orbit for each satellite and kind, from its element sets or stretches of ephemeris."""
    groups: dict[object, list[Orbit]] = {}
    for piece in pieces:
        key = id(piece) if (known := piece.inner.identity) is None else (piece.kind, known)
        groups.setdefault(key, []).append(piece)
    orbits = []
    for group in groups.values():
        if len(group) > 1 and _may_be_several(group[0]):
            orbits += _with_distinct_names([_merged(same) for same in _by_satellite(group)])
        else:
            orbits.append(_merged(group))
    return orbits


def _may_be_several(piece: Orbit) -> bool:
    identity = piece.inner.identity or ""
    # A table of mean elements with no name at all is one satellite's, from day to day.
    return is_made_up(identity) and bool(identity or not isinstance(piece, MeanElements))


def _merged(pieces: list[Orbit]) -> Orbit:
    return pieces[0].inner.merged(pieces) if len(pieces) > 1 else pieces[0]


def _by_satellite(pieces: list[Orbit]) -> list[list[Orbit]]:
    """Each piece joins the first satellite whose latest piece it continues."""
    satellites: list[list[Orbit]] = []
    for piece in sorted(pieces, key=lambda piece: piece.inner.typical_instant_s()):
        for earlier in satellites:
            if _are_one_satellite(earlier[-1], piece):
                earlier.append(piece)
                break
        else:
            satellites.append([piece])
    # Of two element sets with one epoch, the one that was given later stands.
    place = {id(piece): k for k, piece in enumerate(pieces)}
    in_given_order = [sorted(same, key=lambda piece: place[id(piece)]) for same in satellites]
    return sorted(in_given_order, key=lambda same: place[id(same[0])])


def _are_one_satellite(earlier: Orbit, later: Orbit) -> bool:
    matches = []
    for by_designator in (True, False):
        first, second = (_real_names(orbit, by_designator) for orbit in (earlier, later))
        if first and second:
            matches.append(not first.isdisjoint(second))
    if matches:
        # An object is renamed once it is identified, but then it has left its placeholder.
        return all(matches) if is_placeholder(earlier.inner.identity or "") else matches[0]
    with warnings.catch_warnings(action="ignore", category=OrbitWarning):
        return _orbits_agree(earlier, later)


def _real_names(orbit: Orbit, designators: bool) -> set[str]:
    """Either its designators or its other names, without those that tell nothing of it."""
    names = (name for name in orbit.identifiers if is_designator(name) == designators)
    keys = {satellite_key(name) for name in names if not is_made_up(name)}
    return keys - {satellite_key(orbit.inner.identity)}


def _orbits_agree(earlier: Orbit, later: Orbit) -> bool:
    """In position, if both reach one instant. Otherwise in plane and size."""
    for orbit in (later, earlier):
        tai_s = np.array([orbit.inner.typical_instant_s()])
        if earlier.inner.covers(tai_s)[0] and later.inner.covers(tai_s)[0]:
            apart_m = norm(earlier.inner.xyz_m(tai_s, tai_s) - later.inner.xyz_m(tai_s, tai_s))
            sigma_m = earlier.inner.position_sigma_m(tai_s) + later.inner.position_sigma_m(tai_s)
            return bool(apart_m[0] < _SAME_PLACE_SIGMAS * sigma_m[0])
    when_s = later.inner.typical_instant_s()
    first_pole, first_axis_m = _pole_and_axis(earlier, when_s)
    second_pole, second_axis_m = _pole_and_axis(later, when_s)
    same_plane = angle_between(first_pole, second_pole) < _SAME_PLANE_RAD
    return bool(same_plane and abs(first_axis_m / second_axis_m - 1) < _SAME_AXIS_SHARE)


def _pole_and_axis(orbit: Orbit, when_s: float) -> tuple[Floats, float]:
    """The orbit's pole on the Earth's axes at another time, and its semi-major axis in metres.

    The pole is along h = r × v, and 1 / a = 2 / r − v² / GM. The flattening turns the node at
    −1.5 n J₂ (R / p)² cos i, with p = h² / GM.
    """
    step_s, known_s = 0.1, orbit.inner.typical_instant_s()
    tai_s = known_s + np.array([0, step_s])
    if not orbit.inner.covers(tai_s).all():
        return np.full(3, np.nan), np.nan
    xyz_m, later_m = orbit.inner.xyz_m(tai_s, np.full(2, known_s)).T
    velocity = (later_m - xyz_m) / step_s + spin_velocity(xyz_m)
    momentum = cross(xyz_m, velocity)
    axis_m = float(1 / abs(2 / norm(xyz_m) - dot(velocity, velocity) / EARTH_GM))
    mean_motion, semi_latus_m = np.sqrt(EARTH_GM / axis_m**3), dot(momentum, momentum) / EARTH_GM
    pole = unit(momentum)
    node_rate = -1.5 * mean_motion * EARTH_J2 * (EARTH_RADIUS / semi_latus_m) ** 2 * pole[2]
    return turn_about_z(pole, (EARTH_SPIN - node_rate) * (when_s - known_s)), axis_m


def _with_distinct_names(orbits: list[Orbit]) -> list[Orbit]:
    """An orbit that has only names which the others have too gets one like "99000 (2)"."""
    keys = [set(map(satellite_key, orbit.identifiers)) for orbit in orbits]
    named = []
    for k, orbit in enumerate(orbits):
        if len(orbits) > 1 and not keys[k].difference(*keys[:k], *keys[k + 1 :]):
            orbit = copy.copy(orbit)
            orbit.name = f"{orbit.name or 'unnamed'} ({k + 1})"
            orbit.identifiers = (orbit.name, *orbit.identifiers)
        named.append(orbit)
    return named
