"""Scoring causes by another camera: whether the two saw the same satellites at the same times.

No position is needed. The rays of tracks that overlap in time must lie in planes with one baseline,
as ``identification/coplanarity.py`` tests, and unrelated tracks agree on none. The baseline that
most tracks fit is fitted again to their nearer rays, by least squares: it is the eigenvector of
Σ n nᵀ with the least eigenvalue, where n = a × b for rays a and b.
"""

from typing import NamedTuple

import numpy as np

from echotetra.comparison.identification.coplanarity import (
    DIRECTION_ERROR_RAD,
    Overlaps,
    most_agreed_baseline,
)
from echotetra.comparison.identification.sightings import UnnamedSightings, least_of_each
from echotetra.comparison.identification.tracks import SkyTracks
from echotetra.comparison.mistakes.cameras import UNNAMED, Camera
from echotetra.comparison.mistakes.causes import Cause
from echotetra.support.arrays import Bools, Floats, Ints, changes, join, run_bounds, run_numbers
from echotetra.support.checks import ARCSEC
from echotetra.support.vectors import angle_between, cross, norm

_INSTANTS, _TRIMMING_ROUNDS = 5, 2
# Over this angle a track bends by about the tolerance, so each such stretch is a fresh test.
_STRETCH_RAD = np.radians(8)
# The baseline's direction uses up two tests. Each further one passes by chance once in a hundred.
_FEWEST_TESTS = 4.5
# In a crowded sky, some tracks agree by chance, but not so large a share of them.
_LEAST_SHARE = 1 / 3
# The corrections that need a range, which this test leaves out, stay under this.
_NEGLECTED_RAD = 2 * ARCSEC
_MOST_TRACKS, _MOST_PAIRS, _MOST_POINTS = 200, 120, 64

Reading = tuple[Camera, Cause]  # a camera, with a mistake undone


class Agreement(NamedTuple):
    misfit: float = np.inf  # of the better third of the tracks, in their errors
    passes: int = 0  # those that agree, if they are more than chance could give
    baseline: Floats = np.full(3, np.nan)  # the unit vector from the first camera to the second
    parallax_rad: float = 0.0  # the typical angle between the two cameras' rays
    is_named: bool = False  # whether both cameras name a satellite that they agree on


def agreement(first: Reading, second: Reading) -> Agreement:
    track, other = _overlapping(first, second)
    if not len(track):
        return Agreement()
    pairs, is_usable = _at_shared_instants(first, second, track, other)
    if not is_usable.any():
        return Agreement()
    pairs, track, other = pairs[is_usable], track[is_usable], other[is_usable]
    rough = most_agreed_baseline(pairs)
    rough_misfit = pairs.rough_misfit(rough)
    # Each track counts with the partner that fits it best, and with further pieces that fit too.
    pieces = least_of_each(other, rough_misfit)
    best = np.union1d(least_of_each(track, rough_misfit), pieces[rough_misfit[pieces] < 1])
    pairs, track, other, agrees = pairs[best], track[best], other[best], rough_misfit[best] < 1
    if not agrees.any():
        return Agreement()
    normal, baseline = cross(pairs.first_ray, pairs.second_ray)[..., agrees], rough
    for _ in range(_TRIMMING_ROUNDS):
        twist_rad = np.abs(pairs.twist_rad(baseline))[:, agrees]
        nearer = normal[:, twist_rad <= 3 * np.median(twist_rad)]
        baseline = np.linalg.eigh(nearer @ nearer.T)[1][:, 0]

    sigmas = np.abs(pairs.twist_rad(baseline)) / np.hypot(pairs.noise_rad, _NEGLECTED_RAD)
    misfits = np.sort(np.hypot(np.median(sigmas, axis=0), 1))
    # The baseline can be made to fit any two tracks, so the third counts if there is one.
    misfit = misfits[min(max(int(_LEAST_SHARE * len(pairs)), 2), len(pairs) - 1)]
    rays = pairs.first_ray, pairs.second_ray
    arc_rad = np.minimum(*(angle_between(ray[:, 0], ray[:, -1]) for ray in rays))
    tests = np.minimum(1 + arc_rad[agrees] / _STRETCH_RAD, _INSTANTS).sum()
    if tests < _FEWEST_TESTS or agrees.mean() < _LEAST_SHARE:
        return Agreement(misfit)
    is_named = (first[0].satellite[track] != UNNAMED) & (second[0].satellite[other] != UNNAMED)
    return Agreement(
        misfit=misfit,
        passes=min(len(np.unique(tracks[agrees])) for tracks in (track, other)),
        baseline=baseline * np.sign(baseline @ rough),
        parallax_rad=float(np.median(norm(normal))),
        is_named=bool(is_named[agrees].any()),
    )


def could_overlap(first: Camera, second: Camera, ahead_s: Floats) -> Bools:
    """Whether any tracks share some time, if the second camera's tags are so much further ahead."""
    start_s, end_s = np.sort(second.spans_s, axis=1)
    first_start_s, first_end_s = first.spans_s[:, None] + ahead_s[:, None]
    started = np.searchsorted(start_s, first_end_s, "right")
    return np.any(started > np.searchsorted(end_s, first_start_s), axis=1)


def _overlapping(first: Reading, second: Reading) -> tuple[Ints, Ints]:
    """A sample of the pairs of tracks that share some time, and may be of one satellite."""
    sampled = slice(None, None, stride := len(first[0].first) // _MOST_TRACKS + 1)
    start_s, end_s = first[0].spans_s[:, sampled, None] - first[1].ahead_s
    other_start_s, other_end_s = second[0].spans_s - second[1].ahead_s
    track, other = np.nonzero((start_s <= other_end_s) & (other_start_s <= end_s))
    satellite, other_satellite = first[0].satellite[track * stride], second[0].satellite[other]
    kept = (satellite == other_satellite) | (satellite == UNNAMED) | (other_satellite == UNNAMED)
    # Whole tracks are sampled, each with all its possible partners.
    kept &= track % (kept.sum() // _MOST_PAIRS + 1) == 0
    return track[kept] * stride, other[kept]


def _at_shared_instants(
    first: Reading, second: Reading, track: Ints, other: Ints
) -> tuple[Overlaps, Bools]:
    """The pairs' rays, and which of them can be interpolated well enough.

    The instants are the first camera's own, so that cameras may expose seldom but together.
    """
    (tracks, track), (others, other) = (np.unique(k, return_inverse=True) for k in (track, other))
    sample = [
        camera.undo(cause, camera.sample(chosen, _MOST_POINTS))
        for (camera, cause), chosen in ((first, tracks), (second, others))
    ]
    points, starts = join(sample), join([changes(part.track) for part in sample])
    series, (begin, end) = run_numbers(starts), run_bounds(starts)
    rays, errors = points.rays, (points.sigma_rad, points.time_sigma_s)
    sightings = UnnamedSightings(rays.ray, rays.tai_s, points.station, series, *errors, points.row)
    both, other = SkyTracks(sightings, begin, end - 1, series), other + len(tracks)

    low = both.point_after(track, np.nextafter(both.start_s[other], -np.inf))
    high = both.point_after(track, both.end_s[other]) - 1
    rows = np.linspace(low, high, _INSTANTS).round().astype(int)
    pairs = Overlaps.of(both, track, other, rays.tai_s[rows.clip(begin[track], end[track] - 1)])
    return pairs, (low <= high) & (np.median(pairs.noise_rad, axis=0) < DIRECTION_ERROR_RAD)
