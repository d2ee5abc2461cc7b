"""The patches of light on an image, and the places and the shape of its stars."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage
from scipy.special import ndtr

from echotetra.imaging.streaks.background import SMOOTHING_PX, FlatImage, Pixels
from echotetra.support.arrays import Bools, Columns, Floats, Ints, largest_by, sum_by

SHORTEST_STREAK_PX = 14
_THRESHOLD = 3.5  # times the noise of the smoothed image
_BRIGHT = 15.0  # likewise: enough to show a shape
_LEAST_ELONGATION = 1.7  # length squared over area; a disc has 0.95
_FEWEST_STARS = 5
_MOST_POINTS = 20
_BLURS_PX = (0.7, 2.5)
_FAINTEST_STAR = 7.0  # times the noise of the smoothed image
_MOST_STARS = 800
_SKIRT = 0.15  # the share of a star's peak below which its light does not count for its place


@dataclass(frozen=True, eq=False)
class Stars(Columns):
    """The brightest first."""

    xy: Floats
    peak: Floats  # over the noise


NO_STARS = Stars(np.zeros((2, 0)), np.zeros(0))


@dataclass(frozen=True, eq=False)
class StarShape:
    """A Gaussian of σ ``blur_px``, drawn out evenly along the vector ``trail_px``."""

    blur_px: float
    trail_px: Floats

    @property
    def points(self) -> Floats:
        """Offsets (2, n) of as few Gaussians as add up to the trail, with its variance."""
        count = min(int(np.hypot(*self.trail_px) / (2 * self.blur_px) + 1.5), _MOST_POINTS)
        places = np.arange(count) - (count - 1) / 2
        return np.outer(self.trail_px, places / np.sqrt(max(count**2 - 1, 1)))

    @property
    def look_like_streaks(self) -> bool:
        return bool(np.hypot(*self.trail_px) > max(SHORTEST_STREAK_PX / 2, 6 * self.blur_px))


@dataclass(frozen=True, eq=False)
class Patches:
    """The connected patches of pixels above the threshold."""

    xy: Floats  # (n, 2), patch by patch
    patch: Ints
    elongated: Ints  # the patches that may hold a streak, the longest first
    stars: StarShape | None  # if there are enough to tell
    crowding: float  # patches for each pixel of the image


def patches_of(smooth: Pixels) -> Patches:
    above = smooth > _THRESHOLD
    labels, count = ndimage.label(above, np.ones((3, 3)))
    y, x = np.nonzero(above)
    patch, height, xy = labels[y, x] - 1, smooth[y, x].astype(float), np.array([x, y], dtype=float)
    xx, yy, mixed = _second_moments(patch, xy, np.ones(len(patch)), count)
    length_squared = 6 * (xx + yy + np.hypot(xx - yy, 2 * mixed))
    long = length_squared > _LEAST_ELONGATION * np.bincount(patch, minlength=count)
    elongated = np.flatnonzero(long & (length_squared > SHORTEST_STREAK_PX**2))

    peak = largest_by(patch, height, count)
    cores = _second_moments(patch, xy, np.maximum(height - peak[patch] / 2, 0), count)
    order = np.argsort(patch, kind="stable")
    return Patches(
        xy.T[order],
        patch[order],
        elongated[np.argsort(-length_squared[elongated])],
        _star_shape(cores[:, peak > _BRIGHT], long[peak > _BRIGHT]),
        max(count, 1) / smooth.size,
    )


def stars_of(flat: FlatImage, patches: Patches) -> Stars:
    """Centres of light, which hold for stars that are trailed, saturated or out of focus too."""
    patch, xy = patches.patch, patches.xy.T
    (x, y), count = xy.astype(int), patch.max(initial=-1) + 1
    # A matched filter: stars are placed best when they are smoothed by their own blur.
    blur_px = np.clip(patches.stars.blur_px if patches.stars else SMOOTHING_PX, *_BLURS_PX)
    height = ndimage.gaussian_filter(flat.pixels, blur_px, truncate=3)[y, x].astype(float)
    height *= 2 * np.sqrt(np.pi) * blur_px
    peak = largest_by(patch, height, count)
    weight = np.maximum(height - np.maximum(_SKIRT * peak[patch], _THRESHOLD / 2), 1e-9)
    centre = sum_by(patch, xy * weight, count) / sum_by(patch, weight, count)
    usable, (rows, columns) = peak > _FAINTEST_STAR, flat.pixels.shape
    usable[patch[(x == 0) | (y == 0) | (x == columns - 1) | (y == rows - 1)]] = False
    brightest = np.argsort(-sum_by(patch, height, count))
    return Stars(centre, peak)[brightest[usable[brightest]][:_MOST_STARS]]


def _second_moments(patch: Ints, xy: Floats, weight: Floats, count: int) -> Floats:
    total = sum_by(patch, weight, count)
    dx, dy = xy - (sum_by(patch, xy * weight, count) / total)[:, patch]
    return sum_by(patch, np.array([dx * dx, dy * dy, dx * dy]) * weight, count) / total


def _star_shape(cores: Floats, long: Bools) -> StarShape | None:
    """From the median second moments of the light above half of each patch's peak."""
    # Long patches are the stars only if there is hardly anything else.
    trailed = np.count_nonzero(long) > 2 * np.count_nonzero(~long)
    stars = cores[:, long == trailed]
    if stars.shape[1] < _FEWEST_STARS:
        return None
    xx, yy, mixed = np.median(stars, axis=1)
    (minor, major), axes = np.linalg.eigh([[xx, mixed], [mixed, yy]])
    if trailed:
        along, across = axes.T[::-1]
        # Streaks that are not all parallel are no stars.
        spread = [[a * a, b * b, 2 * a * b] @ stars for a, b in (along, across)]
        if np.mean(spread[0] > 2 * spread[1]) < 0.7:
            return None
        minor = np.quantile(spread[1], 0.25)
    lengths, ratios, minors = _trailed_gaussians()
    ratio = major / max(minor, 1e-3)
    smoothed_px = np.sqrt(minor / np.interp(ratio, ratios, minors))
    blur_px = np.sqrt(max(smoothed_px**2 - SMOOTHING_PX**2, 0.25))
    return StarShape(float(blur_px), np.interp(ratio, ratios, lengths) * smoothed_px * axes[:, 1])


@cache
def _trailed_gaussians() -> tuple[Floats, Floats, Floats]:
    """Trails of a unit Gaussian: lengths, and each core's ratio of moments and lesser moment."""
    lengths = np.geomspace(0.1, 1000, 80)[:, None, None]
    along, across = np.linspace(0, 1, 200)[:, None] * (lengths / 2 + 2), np.linspace(0, 1.2, 40)
    light = (ndtr(along + lengths / 2) - ndtr(along - lengths / 2)) * np.exp(-(across**2) / 2)
    weight = np.maximum(light / light[:, :1, :1] - 0.5, 0)
    weight[:, 0] /= 2  # a quarter is computed, whose edges are shared
    weight[:, :, 0] /= 2
    major, minor = (
        (weight * x**2).sum(axis=(1, 2)) / weight.sum(axis=(1, 2)) for x in (along, across)
    )
    return lengths.ravel(), major / minor, minor
