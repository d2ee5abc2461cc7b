"""Whether two cameras saw the same satellites at the same times. No position is needed.

Two rays a and b to one point lie in a plane with the baseline d between their stations, so
d · (a × b) = 0. This is the coplanarity condition of photogrammetry (Horn 1989). Tracks that
overlap in time each suggest a d, and the one that most tracks fit is kept. Unrelated tracks agree
on none. The d that is kept is fitted again to all the rays that agree, by least squares: it is the
eigenvector of Σ n nᵀ with the least eigenvalue, where n = a × b.
"""

from statistics import median
from typing import Any, NamedTuple

import numpy as np

from echotetra.comparison.mistakes.cameras import UNNAMED, Camera
from echotetra.support.arrays import Bools, Floats, Ints
from echotetra.support.vectors import angle_between, cross, norm, unit

# A low satellite crosses this angle in a quarter of a second, so a poor clock passes the test.
TOLERANCE_RAD = np.radians(0.2)
# Over this angle a track bends by about the tolerance. So it is the reach of an interpolation,
# and each such stretch of a track tests the baseline afresh.
_STRETCH_RAD = np.radians(8)
_INSTANTS = 5
_BEFORE_THE_END = np.linspace(1, 0, _INSTANTS)[:, None]  # each one's share of the time in common
# The baseline's direction uses up two tests. Each further one passes by chance once in a hundred.
_FEWEST_TESTS = 4.5
# In a crowded sky, some tracks agree by chance, but not so large a share of them.
_LEAST_SHARE = 1 / 3
_MOST_TRACKS, _MOST_PAIRS, _MOST_CROSSED = 200, 120, 24


class Agreement(NamedTuple):
    baseline: Floats  # the unit vector from the first camera to the second
    tests: float
    tracks: int
    parallax_rad: float  # the typical angle between the two cameras' rays
    is_named: bool  # whether both cameras name a satellite that they agree on


class TrackPairs(NamedTuple):
    """Tracks of two cameras that may be of one satellite, at a few instants that they share."""

    track: Ints
    other_track: Ints
    tai_s: Floats  # (instants, pairs)
    ray: Floats  # (3, instants, pairs)
    other_ray: Floats


def agreement(first: Camera, second: Camera) -> Agreement | None:
    """The evidence that the cameras watched the same satellites, if chance could not give it."""
    if (pairs := track_pairs(first, second)) is None:
        return None
    track, other, _, ray, other_ray = pairs
    normal = cross(ray, other_ray)
    arc_rad = np.minimum(*(angle_between(each[:, 0], each[:, -1]) for each in (ray, other_ray)))
    tests = np.minimum(1 + arc_rad / _STRETCH_RAD, _INSTANTS)

    axes = _candidate_axes(normal)
    candidates, fits = np.concatenate([axes, -axes], axis=1), _fits(axes, ray, other_ray)
    best = int(np.argmax(fits @ tests))
    agrees = fits[best]
    tracks = len(set(track[agrees].tolist()))
    if tests[agrees].sum() < _FEWEST_TESTS or tracks < _LEAST_SHARE * len(set(track.tolist())):
        return None
    baseline = _across_all(normal[..., agrees].reshape(3, -1, 1))[:, 0]
    is_named = (first.satellite[track] != UNNAMED) & (second.satellite[other] != UNNAMED)
    return Agreement(
        baseline * np.sign(baseline @ candidates[:, best]),
        float(tests[agrees].sum()),
        tracks,
        median(norm(normal[..., agrees]).ravel().tolist()),
        bool(is_named[agrees].any()),
    )


def misfit_rad(ray: Floats, other_ray: Floats) -> float:
    """The median angle by which rays of shape (3, n) miss the planes of their best baseline."""
    normal = cross(ray, other_ray)
    nearer = np.ones(normal.shape[1], dtype=bool)
    for _ in range(2):  # the second time without the rays that fit worst
        baseline = _across_all(normal[:, nearer, None])[:, 0]
        angle_rad = np.abs(baseline @ normal) / norm(cross(baseline[:, None], ray))
        nearer = angle_rad <= 3 * np.median(angle_rad)
    return float(np.median(angle_rad))


def overlap_in_time(first: Camera, second: Camera, hours: float) -> bool:
    """Whether any tracks could be of one pass, with so many hours off the first camera's tags."""
    return len(_overlapping(first, second, hours)[0]) > 0


def track_pairs(first: Camera, second: Camera) -> TrackPairs | None:
    track, other = _overlapping(first, second)
    if not len(track):
        return None
    start_s = np.maximum(first.spans_s[0, track], second.spans_s[0, other])
    end_s = np.minimum(first.spans_s[1, track], second.spans_s[1, other])
    low, high = first.rows_from(track, start_s, "left"), first.rows_from(track, end_s, "right") - 1
    rows = np.rint(high - _BEFORE_THE_END * np.maximum(high - low, 0)).astype(int)
    other_ray, nearest_ray = second.ray_at(other, first.tai_s[rows])
    usable = (low <= high) & (angle_between(other_ray, nearest_ray) < _STRETCH_RAD).all(axis=0)
    columns: tuple[Any, ...] = track, other, first.tai_s[rows], first.ray[:, rows], other_ray
    return TrackPairs(*(column[..., usable] for column in columns)) if usable.any() else None


def _overlapping(first: Camera, second: Camera, hours: float = 0.0) -> tuple[Ints, Ints]:
    """A sample of the pairs of tracks that share some time, and may be of one satellite."""
    sampled = np.arange(len(first.first))[:: len(first.first) // _MOST_TRACKS + 1]
    other, place = second.tracks_within(*first.spans_s[:, sampled] - 3600 * hours)
    satellite, other_satellite = first.satellite[sampled[place]], second.satellite[other]
    kept = (satellite == other_satellite) | (satellite == UNNAMED) | (other_satellite == UNNAMED)
    # Whole tracks are sampled, each with all its possible partners.
    kept &= place % (kept.sum() // _MOST_PAIRS + 1) == 0
    return sampled[place[kept]], other[kept]


def _across_all(normal: Floats) -> Floats:
    """For normals of shape (3, k, n), the n unit vectors d with the least sum of (d · normal)²."""
    return np.linalg.eigh(np.einsum("ikn,jkn->nij", normal, normal))[1][:, :, 0].T


def _candidate_axes(normal: Floats) -> Floats:
    """From each pair of tracks alone, and from two at a time, which short tracks need."""
    if normal.shape[2] == 1:
        return _across_all(normal)
    middle = normal[:, _INSTANTS // 2, :: normal.shape[2] // _MOST_CROSSED + 1]
    one, another = np.triu_indices(middle.shape[1], 1)
    axes = np.hstack([_across_all(normal), unit(cross(middle[:, one], middle[:, another]))])
    return axes[:, norm(axes) > 0]


def _fits(axes: Floats, ray: Floats, other_ray: Floats) -> Bools:
    """Which pairs of tracks meet in front of both cameras, of shape (baselines, pairs).

    The baselines are the axes, and then their opposites.
    """

    def along_baseline(vectors: Floats) -> Floats:
        """Of shape (instants, baselines, pairs)."""
        return axes.T @ vectors.swapaxes(0, 1)

    normal, toward = cross(ray, other_ray), along_baseline(ray)
    # The sine of the angle between the second ray and the plane of the baseline and the first.
    in_plane = along_baseline(normal) ** 2 < TOLERANCE_RAD**2 * (1 - toward**2)
    # Rays converge if the second leans further from the baseline's direction than the first.
    lean = along_baseline(ray - other_ray)
    converge = (lean > -TOLERANCE_RAD, lean < TOLERANCE_RAD)
    return np.concatenate([(in_plane & each).all(axis=0) for each in converge])
