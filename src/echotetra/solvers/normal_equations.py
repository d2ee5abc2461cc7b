"""One Gauss–Newton step for the whole network.

The satellite positions are eliminated a few passes at a time. That leaves one small, dense system
for the stations, so the cost is linear in the number of events.
"""

from dataclasses import dataclass

import numpy as np

from echotetra.arrays import NO_FLOATS, NO_INTS, Columns, Floats, Ints, join, norm
from echotetra.progress import progress
from echotetra.reduction.events import Events
from echotetra.reduction.links import Links
from echotetra.solvers.design import Design
from echotetra.solvers.elimination import Elimination, Normals


@dataclass(frozen=True, eq=False)
class Distances(Columns):
    """Surveyed distances between stations."""

    start: Ints
    end: Ints
    length_m: Floats
    sigma_m: Floats


NO_DISTANCES = Distances(NO_INTS, NO_INTS, NO_FLOATS, NO_FLOATS)


@dataclass(frozen=True, eq=False)
class Step:
    station: Floats  # (3 or 4, stations)
    satellite_m: Floats
    residual: Floats  # (2, sightings): observed minus adjusted, in units of their errors
    chord_pull: Floats  # the Lagrange multiplier of each chord
    chi_square: float


class NormalEquations:
    """They start with the surveyed distances alone. ``width`` is 3, or 4 with clocks."""

    def __init__(self, station_m: Floats, width: int, distances: Distances) -> None:
        self._width = width
        self._parts: list[Elimination] = []
        line_m = station_m[:, distances.end] - station_m[:, distances.start]
        rows = np.zeros((len(distances), station_m.shape[1], width))
        slope = (line_m / norm(line_m) / distances.sigma_m).T
        rows[np.arange(len(rows)), distances.end, :3] = slope
        rows[np.arange(len(rows)), distances.start, :3] = -slope
        self._distance_design = design = rows.reshape(len(rows), station_m.shape[1] * width)
        self._distance_misclosure = (distances.length_m - norm(line_m)) / distances.sigma_m
        self.normals = Normals(
            design.T @ design, design.T @ self._distance_misclosure, np.zeros(design.shape[1])
        )

    def add(
        self, events: Events, design: Design, satellite_m: Floats, links: Links, correlation: float
    ) -> None:
        """The next events, with the chords among them."""
        self._parts += [Elimination(events, design, satellite_m, links, correlation, self.normals)]

    def step(self, covariance: Floats) -> Step:
        """The solution, given the inverse of the matrix with zeros for what is held fixed."""
        change = covariance @ self.normals.rhs
        satellite_m, residual, pull, chord_residual = join([p.follow(change) for p in self._parts])
        distance_residual = self._distance_misclosure - self._distance_design @ change
        chi_square = np.sum(residual**2) + pull @ chord_residual + np.sum(distance_residual**2)
        station = change.reshape(-1, self._width).T
        return Step(station, satellite_m, residual, pull, float(chi_square))

    def residual_covariances(self, covariance: Floats) -> tuple[Floats, Floats]:
        """The covariance of each sighting's two residuals, and of each chord's pull."""
        parts = progress(self._parts, "Checking residuals")
        return join([part.residual_covariances(covariance) for part in parts])
