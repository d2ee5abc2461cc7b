"""One lens for many frames, with an aim and a scale for each, and what the stars leave uncertain.

A frame's own scale follows the focus and the temperature. Where the lens changes by more than
that, the frames are parted by binary segmentation (Scott and Knott 1974), each part with its own.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from echotetra.imaging.calibration.matching import Match
from echotetra.imaging.calibration.plate import (
    Complex,
    Plate,
    Shape,
    StarEquations,
    equations_of,
    field_place,
    grid_of,
    lens_variance,
    radius_px,
    solve_lens,
)
from echotetra.support.arrays import Floats, Ints, sum_by
from echotetra.support.statistics import FALSE_CLAIM_RATE, chi_square_limit

_ROUNDS = 4
_STARS_IN_A_CLASS, _MOST_CLASSES = 40, 12  # of brightness, each with its own scatter
_LEAST_SCATTER_PX = 0.01
# A star's weight is halved at this many times the usual miss, and it is left out at twice that.
_OUTLIER = 2.0
_TRIAL_CUTS = 200


class FittedPlate(NamedTuple):
    plate: Plate
    aim_covariance: Complex  # of its shift and stretch
    pattern_px: float  # what is uncertain of the lens, as the rms over the field on one axis
    rms_px: float  # of this frame's stars on one axis, weighted as they are in the fit
    z: Complex  # the stars that were kept
    miss_px: Complex  # each one's place in the catalogue, less that on the frame

    def aim_sigma_px(self, xy: Floats) -> Floats:
        """The error on one axis that this frame alone has at these pixels."""
        z = field_place(xy, self.plate.shape)
        by_aim = np.array([np.ones(len(z)), z])
        variance = np.einsum("in,ij,jn->n", by_aim, self.aim_covariance, by_aim.conj()).real
        return np.sqrt(variance / 2) * radius_px(self.plate.shape)


def fit_lens(matches: Sequence[Match], expected: Complex) -> list[FittedPlate]:
    """For one camera's frames, in the order of time. ``expected`` is a first idea of its lens."""
    plates, shape = [match.plate for match in matches], matches[0].plate.shape
    bounds = np.cumsum([len(match.z) for match in matches])[:-1]
    peak = np.concatenate([match.peak for match in matches])
    _, star = np.unique(np.concatenate([match.number for match in matches]), return_inverse=True)
    # The first weights are of each frame's own plate, so a lens that changed cannot hide in them.
    miss = _misses(plates, matches)
    for _ in range(_ROUNDS):
        variance = _variances(miss, peak, 2 * len(matches), shape)
        weight = 1 / (variance + np.abs(miss) ** 2 / _OUTLIER**2)
        repeats = _design_effect(miss * np.sqrt(weight), star)
        equations = [
            equations_of(plate, match.z, match.ray, own, expected)
            for plate, match, own in zip(plates, matches, np.split(weight, bounds), strict=True)
        ]
        normal = np.sum([each.normal for each in equations], axis=0) / repeats
        change, covariance = solve_lens(normal, plates[0])
        plates = [each.plate_with(change) for each in equations]
        miss = _misses(plates, matches)
    if cut := _change_of_lens(equations, repeats):
        return fit_lens(matches[:cut], expected) + fit_lens(matches[cut:], expected)

    grid = field_place(grid_of(shape), shape)
    # The stars' lasting errors also move every frame's aim alike.
    pattern = lens_variance(covariance, grid, grid).mean() + 2 * repeats / weight.sum()
    pattern_px = float(np.sqrt(pattern / 2)) * radius_px(shape)
    frames = zip(*(np.split(each, bounds) for each in (miss, variance)), strict=True)
    fitted = []
    for plate, each, match, (miss, variance) in zip(
        plates, equations, matches, frames, strict=True
    ):
        squares = np.abs(miss) ** 2 / variance
        kept = squares < (2 * _OUTLIER) ** 2 * max(np.median(squares), 1)
        rms_px = np.sqrt(squares[kept].sum() / np.sum(2 / variance[kept])) * radius_px(shape)
        miss_px = miss[kept] * radius_px(shape)
        fitted.append(
            FittedPlate(plate, each.aim_covariance, pattern_px, rms_px, match.z[kept], miss_px)
        )
    return fitted


def _misses(plates: Sequence[Plate], matches: Sequence[Match]) -> Complex:
    pairs = zip(plates, matches, strict=True)
    return np.concatenate([plate.projected(m.ray) - plate.undistorted(m.z) for plate, m in pairs])


def _variances(miss: Complex, peak: Floats, unknowns: int, shape: Shape) -> Floats:
    """From the scatter of stars of like brightness. Faint and saturated ones count for less."""
    count = int(np.clip(len(miss) // _STARS_IN_A_CLASS, 1, _MOST_CLASSES))
    classes = np.array_split(np.argsort(peak), count)
    # The square of a miss has an exponential distribution, whose median is ln 2 of its mean.
    squares = [np.median(np.abs(miss[stars]) ** 2) / np.log(2) for stars in classes]
    variance = np.interp(peak, [np.median(peak[stars]) for stars in classes], squares)
    least = 2 * (_LEAST_SCATTER_PX / radius_px(shape)) ** 2
    return variance * len(miss) / (len(miss) - unknowns) + least


def _design_effect(miss: Complex, star: Ints) -> float:
    """How many sightings are worth one that is independent (Kish 1965).

    A star that has a close neighbour, or an unusual colour, is off alike on every frame.
    """
    sums = sum_by(star, np.array([miss.real, miss.imag]), star.max() + 1)
    return max(float(np.sum(sums**2) / np.sum(np.abs(miss) ** 2)), 1.0)


def _change_of_lens(equations: Sequence[StarEquations], repeats: float) -> int:
    """The frame before which two lenses fit plainly better than one, or 0 if there is none."""

    def chi_square(normal: Complex) -> float:
        step = np.r_[solve_lens(normal, equations[0].plate)[0], -1]
        return 2 * float((step.conj() @ normal @ step).real)

    def parted(cut: int) -> float:
        return chi_square(so_far[cut - 1]) + chi_square(so_far[-1] - so_far[cut - 1])

    if len(equations) < 2:
        return 0
    so_far = np.cumsum([each.normal / repeats for each in equations], axis=0)
    step = len(equations) // _TRIAL_CUTS + 1
    cut = min(range(1, len(equations), step), key=parted)
    cut = min(range(max(cut - step, 1), min(cut + step, len(equations))), key=parted)
    limit = chi_square_limit(FALSE_CLAIM_RATE, 2 * len(equations[0].expected))
    return cut if chi_square(so_far[-1]) - parted(cut) > limit else 0
