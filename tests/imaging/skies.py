"""Trials of the streak finder on real and rendered skies, short in tests and long in benchmarks."""

from functools import cache

import numpy as np
from astropy.io import fits
from astropy.stats import sigma_clipped_stats
from scipy import ndimage
from scipy.signal import fftconvolve

from echotetra.imaging.streaks.background import flatten
from echotetra.imaging.streaks.find import streaks_of
from echotetra.imaging.streaks.stars import patches_of

from tests.imaging.camera import NOISE, SKY_LEVEL, draw, expose, line
from tests.shared import shared

REAL_SKIES = ("loiano-113", "loiano-114", "loiano-115", "loiano-118", "dslr")
REAL_FWHM = 4.0  # of their stars, in pixels
SIDE = 256
STARS_A_PIXEL, FAINTEST = 6e-3, 1.0  # the faintest star's peak, over the noise


def find_streaks(image):
    return streaks_of(flat := flatten(image), patches_of(flat.smooth))


def ends_of(streak):
    return np.array(sorted((end.x, end.y) for end in streak.ends))


def random_streak(rng, snr):
    """A frame, and the true ends from left to right."""
    half = rng.uniform(25, 60) * np.array([np.cos(turn := rng.uniform(-1.5, 1.5)), np.sin(turn)])
    true = rng.uniform([90, 72], [110, 88]) + np.array([-half, half])
    fwhm = rng.uniform(2.2, 4)
    return expose(rng, [line(*true, snr, fwhm)], fwhm=fwhm), true


def errors_of_ends(rng, frames):
    """Of streaks at ten times the noise: each kept end's miss and its stated error, in pixels."""
    rows = []
    for _ in range(frames):
        image, true = random_streak(rng, 10)
        (streak,) = find_streaks(image)
        for end in (end for end in streak.ends if not end.fault):
            rows.append((np.hypot(*(true - (end.x, end.y)).T).min(), np.hypot(*end[2:4])))
    return np.transpose(rows)


def faint_streaks_found(rng, frames):
    """Of streaks at three times the noise."""
    count = 0
    for _ in range(frames):
        image, true = random_streak(rng, 3)
        middles = [ends_of(streak).mean(axis=0) for streak in find_streaks(image)]
        count += any(np.abs(middle - true.mean(axis=0)).max() < 8 for middle in middles)
    return count


def false_streaks(rng, frames):
    """Among stars, hot columns and cosmic rays."""
    return sum(len(find_streaks(expose(rng, stars=rng.integers(5, 80)))) for _ in range(frames))


@cache
def real_sky(name):
    """The image, and its noise."""
    image = fits.getdata(shared(f"real/skies/{name}.fits.fz")).astype(float)
    return image, sigma_clipped_stats(np.diff(image[::5, ::2]), maxiters=10)[2] / np.sqrt(2)


def drawn_on_a_real_sky(rng, name, snr=20):
    """A part of it that has no real streak, with one drawn on it; and that one's ends."""
    whole, noise = real_sky(name)
    reach = (whole.shape[1] - SIDE, whole.shape[0] - SIDE)
    while True:
        x, y = rng.integers(reach)
        if name == "dslr" or (x + SIDE < 930 and (y > 360 or y + SIDE < 310 or x + SIDE < 530)):
            break
    turn = rng.uniform(0, np.pi)
    half = rng.uniform(30, 90) * np.array([np.cos(turn), np.sin(turn)])
    ends = SIDE / 2 + rng.uniform(-15, 15, 2) + np.array([-half, half])
    streak = np.zeros((SIDE, SIDE))
    draw(streak, *line(*ends, snr, REAL_FWHM), REAL_FWHM)
    # The streak's photons are as noisy as those of a sky of SKY_LEVEL.
    return whole[y : y + SIDE, x : x + SIDE] + rng.poisson(streak) * noise / NOISE, ends


def misses_of_ends(image, true):
    """For each end that is kept, its distance from the nearer true end, and that in its σ.

    The errors have the 0.1 pixel that `measure_frames` adds, and the worse axis counts.
    """
    along = (true[1] - true[0]) / np.hypot(*(true[1] - true[0]))
    axes, misses = np.array([along, [-along[1], along[0]]]), []
    for streak in find_streaks(image):
        for end in (end for end in streak.ends if not end.fault):
            miss = min((end[:2] - true), key=np.linalg.norm)
            sigmas = np.abs(axes @ miss) / np.hypot([end.along_px, end.across_px], 0.1)
            misses.append((np.linalg.norm(miss), sigmas.max()))
    return misses


def crowded_field(rng, side=512):
    """Stars as crowded as Loiano's, a galaxy, and bright stars with spikes that bleed."""
    fwhm, count = rng.uniform(2.5, 5), int(STARS_A_PIXEL * side**2)
    peaks = np.r_[FAINTEST / rng.uniform(size=count) ** 1.4, 10 ** rng.uniform(3.3, 5, 2)]
    x, y = rng.integers(side, size=(2, len(peaks)))
    points = np.zeros((side, side), np.float32)
    np.add.at(points, (y, x), np.minimum(peaks, 1e5) * NOISE)
    image = fftconvolve(points, _seeing_with_spikes(fwhm, rng.uniform(0, np.pi)), "same")
    image = np.maximum(image, 0) + _galaxy(rng, side, fwhm) + SKY_LEVEL
    image = _bled(image, 60000)
    return np.minimum(image + np.sqrt(image) * rng.standard_normal(image.shape), 60000)


def _seeing_with_spikes(fwhm, turn):
    y, x = np.mgrid[-100:101, -100:101]
    kernel = (1 + (x**2 + y**2) * 4 * (2 ** (1 / 3) - 1) / fwhm**2) ** -3.0
    one, other = x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn)
    for along, across in ((one, other), (other, one)):
        spike = 3e-3 / (1 + (along / (3 * fwhm)) ** 2) * np.cos(np.pi / 200 * along.clip(-100, 100))
        kernel += spike * np.exp(-4 * np.log(2) * (across / fwhm) ** 2)
    return kernel.astype(np.float32)


def _galaxy(rng, side, fwhm):
    """An exponential disc at any tilt, down to edge on."""
    y, x = np.indices((side, side)) - rng.uniform(0, side, 2)[:, None, None]
    turn, scale, flattening = rng.uniform(0, np.pi), rng.uniform(5, 25), rng.uniform(0.08, 0.6)
    along, across = x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn)
    disc = np.exp(-np.hypot(along, across / flattening) / scale) * 10 ** rng.uniform(0.7, 2)
    return ndimage.gaussian_filter(disc * NOISE, fwhm / 2.355)


def _bled(image, full):
    """Charge beyond a full well runs up and down its column."""
    over = image > full
    for column in np.flatnonzero(over.any(axis=0)):
        for (rows,) in ndimage.find_objects(ndimage.label(over[:, column])[0]):
            reach = int(np.sum(image[rows, column] / full - 1) / 2)
            image[max(rows.start - reach, 0) : rows.stop + reach, column] = 2 * full
    return image
