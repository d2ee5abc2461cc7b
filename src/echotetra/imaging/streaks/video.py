"""Satellites in a stack of video, each of which is a line in x, y and the frame's number.

The pixels' maxima show a streak, which is found as on any image. Along it, the frames that had the
maxima must advance steadily, and they then tell when the satellite was where.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from scipy import ndimage

from echotetra.imaging.files.stacks import Stack
from echotetra.imaging.streaks.background import FlatImage, flatten
from echotetra.imaging.streaks.ends import End
from echotetra.imaging.streaks.find import Streak, traces_of
from echotetra.imaging.streaks.stars import patches_of
from echotetra.imaging.streaks.trace import Trace
from echotetra.support.arrays import Bools, Columns, Floats, Ints, largest_by, sum_by
from echotetra.support.statistics import SIGMA_PER_MEDIAN

_LIT = 2.0  # times the noise: above it, a pixel's maximum is seldom the noise's
_POINT_S = 0.5  # the frames of about so long give one direction
_FEWEST_POINTS, _FEWEST_FRAMES = 2, 8
_TRIAL_PIXELS = 24
_LEAST_SHARE = 0.3  # of a streak's pixels, for a track along it
_MOST_TRACKS = 3  # along one streak, as in a train
# An aircraft's strobe outshines its other lights by so much, again and again.
_STROBE_CONTRAST, _FEWEST_FLASHES = 2.5, 4
_BEAD_BLURS = 8  # the longest that one flash looks
_LEAST_SIGMA_PX = 0.01


@dataclass(frozen=True, eq=False)
class _Pixels(Columns):
    """Those that are lit, on and beside a streak."""

    xy: Floats  # (2, n)
    along: Floats
    light: Floats
    frame: Ints
    time_s: Floats


def tracks_in(stack: Stack) -> list[Streak]:
    flat = flatten(stack.maximum.astype(np.float32) - stack.mean)
    tracks = []
    for trace in traces_of(flat, patches_of(flat.smooth)):
        pixels, blur_px = _pixels_of(flat, trace, stack), max(trace.blur_px, 0.7)
        for on_track in _steady_motions(pixels, blur_px, stack.frame_s):
            own = pixels[on_track]
            if not _is_strobe(own, blur_px) and (track := _track(own, blur_px, stack)):
                tracks.append(track)
    return tracks


def _pixels_of(flat: FlatImage, trace: Trace, stack: Stack) -> _Pixels:
    reach = 2 * trace.half_width
    along = np.arange(trace.first - reach, trace.last + reach, 0.5)
    x, y = np.rint(trace.xy(along[None], np.arange(-reach, reach, 0.5)[:, None])).astype(int).T
    places = np.unique(np.ravel_multi_index((y, x), flat.pixels.shape, mode="clip"))
    y, x = np.unravel_index(places[flat.pixels.flat[places] > _LIT], flat.pixels.shape)
    xy, frame = np.array([x, y], dtype=float), stack.frame[y, x].astype(int)
    along = trace.axis @ (xy - trace.origin[:, None])
    return _Pixels(xy, along, flat.pixels[y, x] - _LIT / 2.0, frame, stack.after_s[frame])


def _steady_motions(pixels: _Pixels, blur_px: float, frame_s: float) -> Iterator[Bools]:
    """The pixels of each satellite, by trying the motion between pairs of them, as in RANSAC."""
    along, time_s, free = pixels.along, pixels.time_s, np.ones(len(pixels.along), dtype=bool)
    for _ in range(_MOST_TRACKS):
        if len(rows := np.flatnonzero(free)) < _TRIAL_PIXELS:
            return
        stretches = np.array_split(rows[np.argsort(along[rows])], _TRIAL_PIXELS)
        trials = np.array([stretch[np.argmax(pixels.light[stretch])] for stretch in stretches])
        first, last = trials[np.array(np.triu_indices(_TRIAL_PIXELS, 2))]
        if not (apart := time_s[last] != time_s[first]).any():
            return
        first, last = first[apart, None], last[apart, None]
        speed = (along[last] - along[first]) / (time_s[last] - time_s[first])
        miss = along - along[first] - speed * (time_s - time_s[first])
        # A frame's light is spread by the blur, and by the way that the satellite goes in it.
        reach = 1 + 2 * blur_px + np.abs(speed) * frame_s / 2
        best = np.argmax(np.sum(free * np.maximum(1 - np.abs(miss) / reach, 0), axis=1))
        chosen = free & (np.abs(miss[best]) < reach[best])
        for _ in range(5):
            if len(np.unique(time_s[chosen])) < _FEWEST_FRAMES:
                return
            path = _path(time_s[chosen], along[chosen], pixels.light[chosen])
            chosen = free & (np.abs(along - path(time_s)) < reach[best])
        # A star twinkles in one place, and a flash lights many places at one time.
        moves = np.ptp(path(time_s[chosen])) > 4 * reach[best, 0]
        if chosen.mean() < _LEAST_SHARE or not moves:
            return
        yield chosen
        free &= ~chosen


def _path(time_s: Floats, place: Floats, light: Floats) -> Polynomial:
    degree = int(min(1 + np.ptp(time_s) // (4 * _POINT_S), 3))
    return Polynomial.fit(time_s, place, degree, w=np.sqrt(light))


def _is_strobe(pixels: _Pixels, blur_px: float) -> bool:
    """Whether the streak is a string of beads."""
    along_px = np.rint(pixels.along - pixels.along.min()).astype(int)
    crest = largest_by(along_px, pixels.light, along_px.max() + 1).clip(2 * _LIT)
    between = ndimage.grey_opening(crest, round(_BEAD_BLURS * blur_px))
    flashes = ndimage.label(crest > _STROBE_CONTRAST * between)[1]
    # A shutter that is open for only a part of each frame makes a bead in every one.
    return bool(_FEWEST_FLASHES <= flashes < np.ptp(pixels.frame) / 3)


def _track(pixels: _Pixels, blur_px: float, stack: Stack) -> Streak | None:
    """Normal points: a smooth path at one frame's time, plus the mean miss of those about it."""
    paths = [_path(pixels.time_s, place, pixels.light) for place in pixels.xy]
    place = np.array([path(stack.after_s) for path in paths])
    velocity = np.array([path.deriv()(stack.after_s) for path in paths])
    speed = np.hypot(*velocity)
    # The first and last frames also keep the light before and behind them, and the edge cuts it.
    margin_s, margin_px = (
        stack.frame_s / 2 + 2 * blur_px / speed,
        3 * blur_px + speed * stack.frame_s,
    )
    usable = (
        np.minimum(stack.after_s - stack.after_s[0], stack.after_s[-1] - stack.after_s) > margin_s
    )
    size = np.array(stack.mean.shape[::-1])[:, None]
    usable &= np.minimum(place, size - 1 - place).min(axis=0) > margin_px

    count = len(stack.after_s)
    light = sum_by(pixels.frame, pixels.light, count)
    miss = sum_by(pixels.frame, pixels.light * (pixels.xy - place[:, pixels.frame]), count)
    frame = np.flatnonzero(usable & (light > 0))
    if len(frame) < _FEWEST_FRAMES:
        return None
    heading = (velocity[0] + 1j * velocity[1]) / speed
    light, miss = light[frame], ((miss[0] + 1j * miss[1]) / heading)[frame] / light[frame]
    after_s = stack.after_s[frame] - stack.after_s[frame[0]]
    shares = after_s / (after_s[-1] + stack.frame_s)
    _, point = np.unique(
        (shares * np.ceil(after_s[-1] / _POINT_S)).astype(int), return_inverse=True
    )
    if point[-1] + 1 < _FEWEST_POINTS:
        return None
    mean, sigma = _means(point, np.array([miss.real, miss.imag]), light, paths[0].degree())
    middle = np.rint(np.bincount(point, light * frame) / np.bincount(point, light)).astype(int)
    shift = (mean[0] + 1j * mean[1]) * heading[middle]
    rows = np.vstack([place[:, middle] + [shift.real, shift.imag], sigma]).T
    phases = (stack.after_s[middle] - stack.after_s[0] + stack.frame_s / 2) / (
        count * stack.frame_s
    )
    return Streak(tuple(End(*row) for row in rows.tolist()), True, phases=tuple(phases))


def _means(point: Ints, miss: Floats, light: Floats, degree: int) -> tuple[Floats, Floats]:
    """Each point's miss along and across, and its error by the scatter of frames or of points."""
    count, scaled = point[-1] + 1, miss * np.sqrt(light)
    scatter = SIGMA_PER_MEDIAN * np.median(np.abs(scaled), axis=1, keepdims=True) + _LEAST_SIGMA_PX
    # A frame in which the satellite passed a star counts for less.
    weight = light / (1 + np.sum((scaled / (4 * scatter)) ** 2, axis=0) ** 2)
    total = sum_by(point, weight, count)
    mean = sum_by(point, weight * miss, count) / total
    among_points = np.sum(total * mean**2, axis=1, keepdims=True) / max(count - degree - 1, 1)
    return mean, np.sqrt(np.maximum(scatter**2, among_points) / total + _LEAST_SIGMA_PX**2)
