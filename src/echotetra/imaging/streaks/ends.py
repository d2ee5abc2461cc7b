"""Where a streak ends, from a blurred line fitted to the pixels around that end.

Each end is fitted alone, so that neither a bent streak nor a changing brightness moves it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from echotetra.imaging.streaks.background import FlatImage
from echotetra.imaging.streaks.light import KNOT_SPACING, KNOTS
from echotetra.imaging.streaks.model import (
    FLASHING,
    Fit,
    Look,
    Window,
    fit_fading,
    fit_line,
    fit_shorter,
    fits_with_stars,
)
from echotetra.imaging.streaks.stars import Patches, StarShape
from echotetra.imaging.streaks.trace import Trace, sample
from echotetra.support.arrays import Floats

BEYOND_EDGE = "beyond the edge"
FADES = "fades out"
CONFUSED = "confused by a star"

# Fits whose χ² differ by less than this cannot be told apart.
_AS_GOOD = 9.0
_FAINTEST_TRAIL = 1.5  # times the noise of the smoothed image
_NEGLIGIBLE_ODDS = 1e-4
_COST_OF_A_FLASH = 25.0  # in χ², for one that seems steady elsewhere


class End(NamedTuple):
    """One end, in pixels counted from 0, with its errors along and across the streak."""

    x: float
    y: float
    along_px: float
    across_px: float
    fault: str = ""  # why it is no observation


@dataclass(frozen=True)
class _Tip:
    """Axes at a first guess of the end."""

    xy: Floats
    outward: Floats

    @property
    def sideways(self) -> Floats:
        return np.array([-self.outward[1], self.outward[0]])

    def at(self, along: float, across: float = 0.0) -> Floats:
        return self.xy + along * self.outward + across * self.sideways


def fit_end(flat: FlatImage, trace: Trace, side: int, look: Look) -> End:
    """The trace's first end (``side`` −1) or its last (+1)."""
    blur = look.blur
    tip, inner, outer = _guess(flat, trace, side)
    if not _is_inside(flat, tip.at(1.5 * blur + 1)):
        return _unusable(tip.xy, BEYOND_EDGE)
    if _goes_on(flat, trace, side):
        return _unusable(tip.xy, FADES)
    # The knots must span the window, even if the fit finds the blur a little smaller.
    span = 0.85 * (KNOTS - 1) * KNOT_SPACING * blur
    inward = min(18 * blur - inner, span, 0.75 * trace.length)
    window = _window(flat, tip, -inward, max(5 * blur, outer + blur) + 3, look)
    if len(window.values) < 40:
        return _unusable(tip.xy, CONFUSED)

    fits = _fits(window, inner, outer)
    # Light beyond the end of a streak that is steady elsewhere is more likely a star than a flash.
    best = next(fit for fit in fits if fit.window is window or look.flicker > FLASHING / 2)
    xy = tip.at(best.end, best.offset)
    if not _is_inside(flat, tip.at(best.end + 1.5 * blur, best.offset)):
        return _unusable(xy, BEYOND_EDGE)
    along_px, across_px = _sigmas_among_rivals(best, fits)
    fault = CONFUSED if _is_confused(best, along_px) else ""
    if _fades(fits[0]):
        # A faint star just past the end looks like a streak that dwindles.
        fault = CONFUSED if best is not fits[0] and best.is_clean and not _fades(best) else FADES
    if fault == CONFUSED:
        along_px = max(along_px, blur)
    # The true end of a streak with dark gaps may lie in one.
    sigmas = float(np.hypot(along_px, trace.dark_px)), float(across_px)
    return End(float(xy[0]), float(xy[1]), *sigmas, fault)


def _goes_on(flat: FlatImage, trace: Trace, side: int) -> bool:
    """A faint trail sinks into the noise, but a long stretch beyond that place still shows it."""
    steps = side * np.arange(3 * trace.half_width, 18 * trace.half_width)
    outermost, across = trace.last if side > 0 else trace.first, np.array([-3, 0, 3])
    before, beyond = (
        [-0.5, 1, -0.5] @ sample(flat.smooth, trace, along, across * trace.half_width)
        for along in ((outermost - steps).clip(trace.first, trace.last), outermost + steps)
    )
    # Outside the image, nothing denies that it goes on faintly.
    xy = trace.xy(outermost + steps)
    beyond[np.any((xy < 0) | (xy > np.array(flat.smooth.shape[::-1]) - 1), axis=1)] = (
        _FAINTEST_TRAIL
    )
    return bool(np.median(beyond) >= max(np.median(before) / 5, _FAINTEST_TRAIL))


def _unusable(xy: Floats, fault: str) -> End:
    return End(float(xy[0]), float(xy[1]), np.nan, np.nan, fault)


def _fits(window: Window, inner: float, outer: float) -> list[Fit]:
    """Explanations of the end, the best first. Stars and flashes can pass for each other."""
    blur = window.look.blur
    fits = [fit_line(window, 0.0)]
    if not fits[0].is_clean or inner < -2 * blur:
        fits += fits_with_stars(window, 0.0)
        if not fits[-1].is_clean or inner < -blur:
            fits += fits_with_stars(window, min(inner, -3 * blur))
        flashing = replace(window, look=replace(window.look, flicker=FLASHING))
        extra = _COST_OF_A_FLASH * (window.look.flicker < FLASHING / 2)
        for end in (0.0, outer - 2 * blur)[: 1 + (outer > 3 * blur)]:
            fit = fit_line(flashing, end)
            fits.append(replace(fit, cost=fit.cost + extra))
    # A star on the very end leaves next to nothing over, so it must be tried unasked.
    steady = min((fit for fit in fits if fit.window is window), key=lambda fit: fit.cost)
    fits.append(fit_shorter(steady, 2 * blur))
    return sorted(fits, key=lambda fit: fit.cost)


def _sigmas_among_rivals(best: Fit, rivals: list[Fit]) -> Floats:
    """Along and across: the best fit's errors, widened by the rival that adds most to them.

    As in Bayesian model averaging, a rival that lies d away adds (d² + its variance) times its
    odds, exp(−Δχ² / 2).
    """
    blur, variances = best.window.look.blur, np.square(best.sigmas)
    # Where even the best fit is poor, differences in χ² mean less.
    scale = max(float(np.mean(best.misfit**2)), 1) ** 2
    added = np.zeros(2)
    for rival in rivals:
        if (odds := np.exp(min(best.cost - rival.cost, 0) / (2 * scale))) > _NEGLIGIBLE_ODDS:
            apart = np.array([rival.end - best.end, rival.offset - best.offset])
            excess = apart**2 + np.minimum(rival.sigmas, blur) ** 2 - variances
            added = np.maximum(added, odds * excess)
    return np.sqrt(variances + added)


def _fades(fit: Fit) -> bool:
    """A shutter cuts the light off. On entering the shadow it dwindles, and there is no end."""
    usual = fit.window.look.height
    if fit.height < max(min(2.0, usual / 3), usual / 30):
        return True
    fading = fit_fading(fit)
    return fading is not None and fading.cost < fit.cost + _AS_GOOD


def _is_confused(fit: Fit, along_px: float) -> bool:
    along, blur = fit.window.along, fit.window.look.blur
    lost = not along.min() + 2 * blur < fit.end < along.max() - blur
    return lost or fit.is_spoilt or fit.is_outshone or not along_px < max(2.5, blur)


def look_of(flat: FlatImage, trace: Trace, patches: Patches) -> Look:
    blur, width = max(trace.blur_px, 0.6), trace.half_width
    along = np.arange(trace.first + 2 * width, trace.last - 2 * width + 1)
    left, crest, right = sample(flat.smooth, trace, along, np.array([-width, 0, width]))
    height = np.median(sample(flat.pixels, trace, along, np.zeros(1)))
    crest = np.maximum(crest, 1)
    lag = min(round(1.5 * KNOT_SPACING * blur), len(along) // 2)
    noise = 1.4 / np.median(crest)

    def beyond_noise(values: Floats) -> float:
        """The scatter that a few stars do not change, less what the noise could well give."""
        allowed = noise * (1 + 3 / np.sqrt(len(values) / width))
        return float(np.sqrt(max((1.48 * np.median(np.abs(values))) ** 2 - allowed**2, 0)))

    flicker = beyond_noise(np.log(crest[lag:] / crest[:-lag]))
    wobble = beyond_noise((left - right) / crest)
    stars = patches.stars or StarShape(blur, np.zeros(2))
    return Look(
        blur, stars, patches.crowding, max(height, 0.5), np.clip(flicker, 0.02, FLASHING), wobble
    )


def _guess(flat: FlatImage, trace: Trace, side: int) -> tuple[_Tip, float, float]:
    """Where the light falls to half; and from there, where it is last ordinary and last seen."""
    outermost, step = trace.last if side > 0 else trace.first, 0.5
    along = outermost - side * np.arange(0, min(trace.length, 30 * trace.half_width), step)
    crest = sample(flat.smooth, trace, along, np.zeros(1))[0]
    level, span = np.median(crest), round(3 * trace.half_width / step)
    # A satellite may be much dimmer at its end than on the whole.
    edge = int(np.argmax(crest >= min(level, crest[: 2 * span].max()) / 2))
    ordinary = ndimage.minimum_filter1d((crest > level / 2) & (crest < 1.5 * level), span)
    inner = max(int(np.argmax(ordinary)) - span // 2, edge)
    here, behind = trace.xy(along[edge] - side * np.array([0.0, 10.0]))
    tip = _Tip(here, (here - behind) / np.hypot(*(here - behind)))
    return tip, max((edge - inner) * step, -10 * trace.half_width), edge * step


def _is_inside(flat: FlatImage, xy: Floats) -> bool:
    (x, y), (rows, columns) = np.rint(xy).astype(int), flat.pixels.shape
    if not (1 <= x < columns - 1 and 1 <= y < rows - 1):
        return False
    return bool(flat.blank[y - 1 : y + 2, x - 1 : x + 2].sum() < 4)


def _window(flat: FlatImage, tip: _Tip, first: float, last: float, look: Look) -> Window:
    half_width = 3 * look.blur + 2.5
    corners = np.array([tip.at(a, b) for a in (first, last) for b in (-half_width, half_width)])
    low = np.maximum(np.floor(corners.min(axis=0)), 0).astype(int)
    high = np.minimum(np.ceil(corners.max(axis=0)) + 1, flat.pixels.shape[::-1]).astype(int)
    box = np.s_[low[1] : high[1], low[0] : high[0]]
    y, x = np.mgrid[box]
    from_tip = np.stack([x, y], axis=-1) - tip.xy
    along, across = from_tip @ tip.outward, from_tip @ tip.sideways
    used = (along > first) & (along < last) & (np.abs(across) < half_width) & ~flat.unusable[box]
    values = flat.pixels[box][used].astype(float)
    trail = np.array([tip.outward, tip.sideways]) @ look.stars.points
    return Window(along[used], across[used], values, flat.saturated[box][used], used, look, trail)
