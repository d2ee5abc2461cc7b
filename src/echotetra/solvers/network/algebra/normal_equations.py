"""One Gauss–Newton step for the whole network.

The satellite positions are eliminated a batch of events at a time. That leaves one small, dense
system for the stations, so the cost is linear in the number of events.
"""

from dataclasses import dataclass

import numpy as np

from echotetra.reduction.events.chords import EventChords
from echotetra.reduction.events.events import Events
from echotetra.solvers.equations import Design
from echotetra.solvers.network.algebra.elimination import Elimination, Normals, Ties
from echotetra.support.arrays import (
    NO_FLOATS,
    NO_INTS,
    Bools,
    Columns,
    Floats,
    Ints,
    join,
    norm,
    run_numbers,
)
from echotetra.support.progress import progress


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
    """They start with the surveyed distances alone. ``width`` is 3, or 4 with clocks.

    Events at the ends of chords are tied to others of their pass, so they are held back and
    eliminated together. All the rest can go in batches that fit the processor's cache.
    """

    def __init__(
        self,
        events: Events,
        links: EventChords,
        station_m: Floats,
        width: int,
        distances: Distances,
    ) -> None:
        self._events, self._links, self._width = events, links, width
        self._tied = np.zeros(len(events), dtype=bool)
        self._tied[links.start] = self._tied[links.end] = True
        self._held: list[Design] = []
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

    def add(self, rows: slice, batch: Events, design: Design) -> None:
        """The directions of the next batch of events."""
        seen = batch.sightings
        if (tied := self._tied[rows][seen.event]).any():
            self._held.append(design[tied])
        if not tied.all():
            own = seen.event[~tied], seen.station[~tied], design[~tied]
            self._parts.append(Elimination(*own, self.normals))

    def add_chords(self, satellite_m: Floats, correlation: float) -> None:
        """The chords and their ends, once every batch is in."""
        if not self._held:
            return
        ends, design = self._events.select(self._tied_sightings()), join(self._held)
        satellite_m, place, links = satellite_m[:, self._tied], run_numbers(self._tied), self._links
        links = links.replace(start=place[links.start], end=place[links.end])
        for rows, batch in ends.batches(links.start, links.end):
            own, seen = design[ends.bounds[rows.start] : ends.bounds[rows.stop]], batch.sightings
            ties = Ties(
                links.within(rows), batch.instants.pass_index, satellite_m[:, rows], correlation
            )
            self._parts.append(Elimination(seen.event, seen.station, own, self.normals, ties))

    def _tied_sightings(self) -> Bools:
        return self._tied[self._events.sightings.event]

    def step(self, covariance: Floats) -> Step:
        """The solution, given the inverse of the matrix with zeros for what is held fixed."""
        change = covariance @ self.normals.rhs
        satellite_m, residual, pull, chord_residual = join([p.follow(change) for p in self._parts])
        distance_residual = self._distance_misclosure - self._distance_design @ change
        chi_square = np.sum(residual**2) + pull @ chord_residual + np.sum(distance_residual**2)
        satellite_m = _in_place(satellite_m, self._tied)
        residual = _in_place(residual, self._tied_sightings())
        station = change.reshape(-1, self._width).T
        return Step(station, satellite_m, residual, pull, float(chi_square))

    def residual_covariances(self, covariance: Floats) -> tuple[Floats, Floats]:
        """The covariance of each sighting's two residuals, and of each chord's pull."""
        parts = progress(self._parts, "Checking residuals")
        of_sightings, of_pulls = join([part.residual_covariances(covariance) for part in parts])
        return _in_place(of_sightings, self._tied_sightings()), of_pulls


def _in_place(values: Floats, tied: Bools) -> Floats:
    """Rows in their own order, from the order with the tied ones last."""
    if not tied.any():
        return values
    return values.take(np.where(tied, np.sum(~tied) + run_numbers(tied), run_numbers(~tied)), -1)
