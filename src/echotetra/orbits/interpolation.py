"""Polynomial interpolation of orbital motion, with an estimate of its own error."""

from dataclasses import dataclass

import numpy as np

from echotetra.earth.constants import EARTH_GM
from echotetra.earth.grid import occupied_cells
from echotetra.support.arrays import Floats, Ints, chunks
from echotetra.support.vectors import norm

_MOST_TERMS = 16
_CUBIC_TERMS = 4
# Where the field or the file is rough the terms shrink slowly, and those left out add up.
_TAIL = 3


@dataclass(frozen=True)
class Samples:
    """Positions at two or more increasing times, on axes that do not turn with the Earth.

    Each interval gets a Newton series over the nearest points: Lagrange's polynomial or, with
    velocities, Hermite's. The series stops where its terms are smallest, so that rounding in the
    file or a distant kink is not amplified, and its last two terms measure its error.
    """

    time_s: Floats
    xyz_m: Floats
    velocity_m_s: Floats | None = None

    def interpolate(self, time_s: Floats) -> tuple[Floats, Floats]:
        """Positions of shape (3, n), and an estimate of their errors."""
        xyz_m, error_m = np.empty((3, len(time_s))), np.empty(len(time_s))
        interval = np.searchsorted(self.time_s[1:-1], time_s)
        for rows in chunks(len(time_s)):
            used, slot = occupied_cells(interval[rows])
            nodes_s, coefficients, error_coefficients = self._series(used)
            xyz_m[:, rows], error_m[rows], product = 0, 0, np.ones(len(slot))
            for k in range(len(nodes_s)):
                xyz_m[:, rows] += coefficients[k].take(slot, axis=1) * product
                error_m[rows] += error_coefficients[k][slot] * np.abs(product)
                product *= time_s[rows] - nodes_s[k][slot]
        return xyz_m, error_m

    def typical_error_m(self) -> float:
        """The mean error midway between points."""
        middles_s = (self.time_s[1:] + self.time_s[:-1]) / 2
        return float(np.mean(self.interpolate(middles_s[:: len(middles_s) // 4096 + 1])[1]))

    def _series(self, interval: Ints) -> tuple[Floats, Floats, Floats]:
        """For each term and interval: its node, its coefficient, and its error's coefficient."""
        middle_s = (self.time_s[interval] + self.time_s[interval + 1]) / 2
        points = self._nearest_points(interval, middle_s)
        nodes_s, coefficients = self.time_s[points], self._divided_differences(points)
        term = np.arange(len(points))[:, None]

        # Points whole revolutions apart can look smooth, but no orbit is smoother than a circle.
        radius_m = norm(self.xyz_m[:, points[0]])
        growth = np.sqrt(EARTH_GM / radius_m**3) / np.maximum(term, 1)
        circle = radius_m * np.cumprod(np.where(term > 0, growth, 1), axis=0)
        size = np.maximum(np.linalg.norm(coefficients, axis=1), circle)

        at_middle = size[1:] * np.cumprod(np.abs(middle_s - nodes_s[:-1]), axis=0)
        if len(points) > _CUBIC_TERMS + 1:
            pairs = (at_middle[:-1] + at_middle[1:])[_CUBIC_TERMS - 1 :]
            first_doubtful = _CUBIC_TERMS + np.argmin(pairs, axis=0)
        else:
            first_doubtful = np.full(len(interval), len(points) - 1)
        kept = term <= first_doubtful + 1
        doubtful = kept & (term >= first_doubtful)
        return nodes_s, coefficients * kept[:, None], _TAIL * size * doubtful

    def _nearest_points(self, interval: Ints, middle_s: Floats) -> Ints:
        """The points around each interval, nearest first; each twice if it has a velocity."""
        repeats = 1 if self.velocity_m_s is None else 2
        count = min(_MOST_TERMS // repeats, len(self.time_s))
        first = np.clip(interval + 1 - count // 2, 0, len(self.time_s) - count)
        window = first + np.arange(count)[:, None]
        order = np.argsort(np.abs(self.time_s[window] - middle_s), axis=0, kind="stable")
        return np.repeat(np.take_along_axis(window, order, axis=0), repeats, axis=0)

    def _divided_differences(self, points: Ints) -> Floats:
        nodes_s = self.time_s[points][:, None]
        table = self.xyz_m[:, points].swapaxes(0, 1)
        for k in range(1, len(points)):
            span_s = nodes_s[k:] - nodes_s[:-k]
            table[k:] = (table[k:] - table[k - 1 : -1]) / np.where(span_s == 0, 1, span_s)
            if k == 1 and self.velocity_m_s is not None:
                table[1::2] = self.velocity_m_s[:, points[::2]].swapaxes(0, 1)
        return table
