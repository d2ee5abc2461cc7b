"""A place to start from for a station whose position nothing gives.

It is a grid search over the globe, from coarse to fine. From each trial place, the two ends of a
track give a circular orbit, and the cost is the logarithm of the angle by which the track's middle
misses that circle, summed over the longest tracks.
"""

import numpy as np

from echotetra.earth.constants import EARTH_RADIUS, EARTH_SPIN
from echotetra.earth.ellipsoid import geodetic_of
from echotetra.reduction.campaign import SortedDirections
from echotetra.solvers.orbital.least_squares.equations import TrackLayout
from echotetra.solvers.orbital.start.circles import circle_ends
from echotetra.support.arrays import Floats
from echotetra.support.errors import GeometryError
from echotetra.support.vectors import angle_between, dot, tangent_axes, turn_about_z, unit

# So many tracks outvote a few aircraft. One that is shorter than this shows no curve.
_MOST_TRACKS = 10
_SHORTEST_TRACK_RAD = np.radians(1)
# The search covers a square of this half-width on the globe, and then ever smaller ones.
_REACHES_RAD = np.radians([70, 14, 3])
_STEPS = np.linspace(-1, 1, 11)
# An orbit that is nearly a circle leaves it by about this share of a track's length squared.
_NOT_QUITE_ROUND = 1e-3


def first_places(points: SortedDirections, rough_m: Floats) -> Floats:
    """The rough positions, with those that are NaN found from the stations' own tracks.

    A station that has no track long enough starts in the middle of the others.
    """
    if not np.isnan(rough_m[0]).any():
        return rough_m
    placed_m, tracks = rough_m.copy(), TrackLayout.of(points)
    # An early, a middle and a late point of each track, clear of the ends where strays gather.
    rows = tracks.first + np.outer([1, 4, 7], tracks.sizes) // 8
    length_rad = angle_between(*points.rays.ray[:, rows[[0, 2]]].swapaxes(0, 1))
    useful = np.flatnonzero((tracks.sizes >= 3) & (length_rad > _SHORTEST_TRACK_RAD))
    useful = useful[np.argsort(-length_rad[useful])]
    for station in np.flatnonzero(np.isnan(rough_m[0])):
        longest = useful[points.station[tracks.first[useful]] == station][:_MOST_TRACKS]
        if len(longest):
            placed_m[:, station] = _where_tracks_are_circles(*(points[k] for k in rows[:, longest]))

    if (lost := np.isnan(placed_m[0])).all():
        raise GeometryError(
            "the tracks are too short to tell where on Earth they were taken: give a station's "
            "rough position, or an orbit file"
        )
    placed_m[:, lost] = _on_ground(unit(placed_m[:, ~lost].sum(axis=1, keepdims=True)))
    return placed_m


def _where_tracks_are_circles(
    early: SortedDirections, middle: SortedDirections, late: SortedDirections
) -> Floats:
    """Only from the right place do a track's three rays meet a circle about the Earth's centre."""
    # On average a camera looks at its zenith.
    best_up = unit(middle.rays.ray.sum(axis=1))
    x, y = (steps.ravel() for steps in np.meshgrid(_STEPS, _STEPS))
    # Each trial place acts as a station that has a copy of every track.
    track = np.tile(np.arange(len(early)), len(x))
    place = np.repeat(np.arange(len(x)), len(early))
    early, middle, late = (rays[track].replace(station=place) for rays in (early, middle, late))
    for reach_rad in _REACHES_RAD:
        x_axis, y_axis = tangent_axes(best_up[:, None], np.zeros((3, 1)))  # any two level ones
        away_rad = reach_rad * np.hypot(x, y)
        up = best_up[:, None] * np.cos(away_rad) + unit(x_axis * x + y_axis * y) * np.sin(away_rad)
        cost = np.bincount(place, _cost(early, middle, late, _on_ground(up)))
        best_up = up[:, np.argmin(cost)]
    return _on_ground(best_up[:, None])[:, 0]


def _cost(
    early: SortedDirections, middle: SortedDirections, late: SortedDirections, station_m: Floats
) -> Floats:
    start_m, end_m = circle_ends(early, late, station_m)
    since_s, whole_s = (later.rays.tai_s - early.rays.tai_s for later in (middle, late))
    swept_rad, share = np.maximum(angle_between(start_m, end_m), 1e-9), since_s / whole_s
    between_m = start_m * np.sin(swept_rad * (1 - share)) + end_m * np.sin(swept_rad * share)
    between_m = turn_about_z(between_m / np.sin(swept_rad), EARTH_SPIN * since_s)
    origin_m = station_m[:, middle.station]
    miss_rad = angle_between(between_m - origin_m, middle.rays.ray)
    usual_rad = _NOT_QUITE_ROUND * angle_between(early.rays.ray, late.rays.ray) ** 2
    hidden = np.any([dot(origin_m, end.rays.ray) < 0 for end in (early, late)], axis=0)
    # The logarithm lets an eccentric orbit or an aircraft be outvoted.
    return np.log(np.hypot(miss_rad, usual_rad + middle.sigma_rad)) + 10 * hidden


def _on_ground(up: Floats) -> Floats:
    return up * (EARTH_RADIUS - geodetic_of(up * EARTH_RADIUS)[2])
