"""The light around a streak's end: a blurred half line, the sky, and any stars.

The line's brightness is a random walk from knot to knot. With small steps it is the steady line
of two error functions; with large ones it follows a satellite that flashes, and the end's error
grows by as much as the flashing leaves it in doubt.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy import ndimage
from scipy.optimize import least_squares

from echotetra.support.arrays import Bools, Floats

_KNOTS, KNOT_SPACING = 14, 2.0  # in units of the blur, inward from the end
# The line's parameters. Each star adds its place along and across, its height and its blur.
_END, _OFFSET, _TILT, _BLUR, _HALO, _SKY, _HEIGHT = range(7)
_STARS = _HEIGHT + _KNOTS
_HALO_WIDTH = 2.2  # seeing has wings, which a second Gaussian this much wider stands for
_GRID_STEP = 0.1
_GRID = np.arange(-100, 320) * _GRID_STEP

_MODEL_ERROR = 0.03  # of the light in a pixel
_OUTLIER = 3.0  # beyond this many σ a pixel counts for less
_MOST_STARS = 3
_STAR_COST = 20.0  # in χ², and more on a flickering streak, where a spot is no surprise
_SIGNIFICANT = 4.0


@dataclass(frozen=True)
class Look:
    """What the streak as a whole is like, which starts the fit of an end and sets its priors."""

    blur: float
    star_blur: float
    height: float  # over the noise
    flicker: float  # the change in the logarithm of the brightness from knot to knot
    wobble: float  # the crest's scatter from side to side, in units of the blur


@dataclass(frozen=True, eq=False)
class Window:
    """Pixels in units of the noise, placed along the streak (outward) and across it."""

    along: Floats
    across: Floats
    values: Floats
    saturated: Bools
    used: Bools  # their places in a rectangle of the image
    look: Look

    @cached_property
    def errors(self) -> Floats:
        look = self.look
        away = np.hypot(self.across, np.maximum(self.along, 0)) / (2 * look.blur)
        # A wobble moves some ten pixels at once, so each counts for less.
        shaken = (3 * look.wobble + 0.1 * look.flicker) * look.height * np.exp(-(away**2) / 2)
        return np.sqrt(1 + (_MODEL_ERROR * self.values) ** 2 + shaken**2)

    def misfit(self, light: Floats) -> Floats:
        """In σ. A saturated pixel says only that there was at least so much light."""
        misfit = (self.values - light) / self.errors
        return np.where(self.saturated, np.maximum(misfit, 0), misfit)

    def blobs(self, values: Floats) -> Floats:
        """The height of a star at each pixel that would explain these values."""
        image = np.zeros(self.used.shape)
        image[self.used] = values
        return 2 * ndimage.gaussian_filter(image, self.look.star_blur, mode="constant")[self.used]


@dataclass(frozen=True, eq=False)
class Fit:
    window: Window
    parameters: Floats
    misfit: Floats
    jacobian: Floats
    cost: float

    @property
    def end(self) -> float:
        return float(self.parameters[_END])

    @property
    def offset(self) -> float:
        return float(self.parameters[_OFFSET])

    @property
    def height(self) -> float:
        """At the end, over the noise."""
        return float(np.exp(self.parameters[_HEIGHT]))

    @property
    def sigmas(self) -> tuple[float, float]:
        """Along and across: the formal errors, or those from the pixels' scatter if larger."""
        inverse = np.linalg.pinv(self.jacobian.T @ self.jacobian, 1e-14, hermitian=True)
        influence = inverse @ self.jacobian[: len(self.misfit)].T
        variances = np.maximum(np.diag(inverse), influence**2 @ self.misfit**2)
        # A saturated end is measured by the wings of the seeing, whose shape is a guess.
        wings = 0.15 * self.window.look.blur * self.window.saturated[self._near_end].any()
        return np.sqrt(variances[_END] + wings**2), np.sqrt(variances[_OFFSET] + wings**2 / 25)

    @property
    def is_clean(self) -> bool:
        """Whether nothing is left over that is both significant and enough to matter."""
        return not self._stands_out(0.1 * self.window.look.height).any()

    @property
    def is_spoilt(self) -> bool:
        return bool(self._stands_out(self.height, 2 * _SIGNIFICANT)[self._near_end].any())

    def _stands_out(self, height: float, sigmas: float = _SIGNIFICANT) -> Bools:
        window = self.window
        significance = window.blobs(self.misfit) * np.sqrt(np.pi) * window.look.star_blur
        left_over = window.blobs(self.misfit * window.errors)
        return (np.abs(significance) > sigmas) & (np.abs(left_over) > height)

    @cached_property
    def _near_end(self) -> Bools:
        away = np.hypot(self.window.along - self.end, self.window.across - self.offset)
        return away < 2.5 * self.window.look.blur


def fit_line(window: Window, end: float) -> Fit:
    return _solve(window, _first_guess(window.look, end))


def fit_with_stars(window: Window, end: float) -> Fit:
    """The line, and a star wherever light is left over. A glint looks the same."""
    start, fits = _first_guess(window.look, end), list[Fit]()
    for _ in range(_MOST_STARS):
        left = window.misfit(_light(start, window)) * window.errors
        place = int(np.argmax(window.blobs(left)))
        along, across = window.along[place], window.across[place]
        height = max(left[np.hypot(window.along - along, window.across - across) < 1.5].max(), 1)
        star = [along, across, np.log(height), np.log(window.look.star_blur)]
        fits.append(_solve(window, np.r_[start, star]))
        start = fits[-1].parameters
        if fits[-1].is_clean or fits[-1].cost > fits[max(len(fits) - 2, 0)].cost:
            break
    return min(fits, key=lambda fit: fit.cost)


def fit_fading(cut: Fit) -> Fit | None:
    """For a streak that dims towards its end, the same light with a ramp that runs out."""
    heights = np.exp(np.cumsum(cut.parameters[_HEIGHT:_STARS]))
    top = int(np.argmax(heights > 0.85 * heights.max()))
    if top < 3 or heights[0] > 0.6 * heights[top]:
        return None
    beyond = heights[0] / (heights[top] - heights[0]) * top
    ramp = heights.max() * np.clip(np.arange(_KNOTS) * 0.85 / (top + beyond), 0.01, 1)
    start, look = cut.parameters.copy(), cut.window.look
    start[_END] += min(beyond, 3) * KNOT_SPACING * look.blur
    start[_HEIGHT:_STARS] = np.diff(np.log(ramp), prepend=0)
    window = replace(cut.window, look=replace(look, flicker=max(look.flicker, 0.1)))
    return _solve(window, start, start[_HEIGHT + 1 : _STARS])


def _first_guess(look: Look, end: float) -> Floats:
    """After the end's own height come the steps from knot to knot."""
    return np.r_[end, 0, 0, np.log(look.blur), 0.05, 0, np.log(look.height), np.zeros(_KNOTS - 1)]


@cache
def _knot_profiles(width: float) -> Floats:
    """Each knot's share of the brightness along the line, blurred, at the places of the grid."""
    knots = np.arange(_KNOTS) * KNOT_SPACING
    shares = np.array([np.interp(_GRID, knots, own) for own in np.eye(_KNOTS)])
    shares *= np.heaviside(_GRID, 0.5)
    return ndimage.gaussian_filter1d(shares, width / _GRID_STEP, mode="nearest", truncate=5)


def _grown(logarithm: Floats) -> Floats:
    return np.exp(np.clip(logarithm, -30, 30))


def _light(parameters: Floats, window: Window) -> Floats:
    """The model at each pixel, for one set of parameters or for a column of them each."""
    sets = parameters.reshape(len(parameters), -1)
    end, offset, tilt, log_blur, halo, sky = sets[:_HEIGHT, :, None]
    inward = (end - window.along) / _grown(log_blur)
    aside = ((window.across - offset) / _grown(log_blur) + tilt * inward) ** 2 / -2
    place = np.clip((inward - _GRID[0]) / _GRID_STEP, 0, len(_GRID) - 1.001)
    cell = place.astype(int)
    part, cell = place - cell, cell + len(_GRID) * np.arange(sets.shape[1])[:, None]
    heights = _grown(np.cumsum(sets[_HEIGHT:_STARS], axis=0)).T

    light = sky
    for width, share in ((1.0, 1 - halo), (_HALO_WIDTH, halo)):
        profile = (heights @ _knot_profiles(width)).ravel()
        crest = profile[cell] * (1 - part) + profile[cell + 1] * part
        light = light + share * crest * _grown(aside / width**2)
    for along, across, log_peak, log_width in sets[_STARS:].reshape(-1, 4, sets.shape[1], 1):
        away = ((window.along - along) ** 2 + (window.across - across) ** 2) / -2
        core, wings = (_grown(away / (k * _grown(log_width)) ** 2) for k in (1, _HALO_WIDTH))
        light = light + _grown(log_peak) * (core + halo / _HALO_WIDTH * (wings - core))
    return light.reshape(*parameters.shape[1:], -1)


def _solve(window: Window, start: Floats, steps: Floats | float = 0.0) -> Fit:
    look, stars = window.look, (len(start) - _STARS) // 4
    # Apart from the flicker, these priors only keep a faint streak's fit from wandering.
    expected = np.r_[_first_guess(look, 0), [0, 0, 0, np.log(look.star_blur)] * stars]
    expected[_HEIGHT + 1 : _STARS] = steps
    line_spread = [100, 3, 0.03, 0.3, 0.1, 0.5, 5, *[look.flicker] * (_KNOTS - 1)]
    spread = np.array(line_spread + [100, 100, 20, 0.2] * stars)

    def residuals(parameters: Floats) -> Floats:
        misfit = window.misfit(_light(parameters, window))
        # The soft L1 loss, written as a residual so that the fast solver can take it.
        softened = misfit * np.sqrt(2 / (1 + np.sqrt(1 + (misfit / _OUTLIER) ** 2)))
        return np.concatenate([softened, (parameters.T - expected) / spread], axis=-1)

    def jacobian(parameters: Floats) -> Floats:
        step = 1e-6
        stepped = residuals(parameters[:, None] + step * np.eye(len(start), len(start) + 1))
        return (stepped[:-1] - stepped[-1]).T / step

    found = least_squares(
        residuals, start, jacobian, method="lm", x_scale="jac", ftol=3e-4, max_nfev=30
    )
    misfit = window.misfit(_light(found.x, window))
    cost = 2 * found.cost + _STAR_COST * stars * (1 + 5 * look.flicker)
    return Fit(window, found.x, misfit, found.jac, cost)
