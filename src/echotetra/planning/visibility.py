"""When stations can see a satellite: sunlit, high enough, and against a dark sky.

The Earth's shadow is taken as a cylinder, and no refraction is applied.
"""

from dataclasses import dataclass
from itertools import combinations

import astropy.units as u
import numpy as np
from astropy.time import Time

from echotetra.earth.constants import DAY_S, EARTH_GM, EARTH_RADIUS, EARTH_SPIN
from echotetra.earth.orientation import sun_itrs
from echotetra.earth.timescales import to_tai_s
from echotetra.orbits.base import Orbit
from echotetra.orbits.bulk import ManyOrbits
from echotetra.reduction.matching import Stations, positions_of
from echotetra.reduction.rays import Sites
from echotetra.support.arrays import Bools, Columns, Floats, Ints, changes, ranges, run_bounds
from echotetra.support.checks import broadcast, one_size_in, value_in
from echotetra.support.errors import InputError
from echotetra.support.names import Names
from echotetra.support.vectors import dot, norm, unit

MIN_ELEVATION = 20 * u.deg
SUN_ALTITUDE = -12 * u.deg
# A shorter window can be missed, but would hold only a flat tetrahedron.
SEARCH_STEP_S = 20.0
SHORTEST_WINDOW_S = 4.0
_HALVINGS = 9
_STEPS_IN_BLOCK = 12
_LONGEST_SPAN_DAYS = 366


@dataclass(frozen=True, eq=False)
class Windows(Columns):
    """Spans in which both stations of a pair see a satellite. A lone station pairs with itself."""

    start_s: Floats
    end_s: Floats
    stations: Ints  # (2, n)


class Sky:
    """The stations and their nights, over a span of time."""

    def __init__(
        self,
        stations: Stations,
        start: Time,
        end: Time,
        min_elevation: u.Quantity,
        sun_altitude: u.Quantity,
    ) -> None:
        self.names, station_m = _known_positions(stations)
        self.sites = Sites.at(station_m)
        self.start_s = float(broadcast(to_tai_s(start, "start"), (), "start"))
        self.end_s = float(broadcast(to_tai_s(end, "end"), (), "end"))
        if not 0 < self.end_s - self.start_s <= _LONGEST_SPAN_DAYS * DAY_S:
            raise InputError(f"the end must follow the start, by at most {_LONGEST_SPAN_DAYS} days")
        lowest_rad = one_size_in(min_elevation, u.rad, "min_elevation", zero=True)
        dusk_rad = broadcast(value_in(sun_altitude, u.rad, "sun_altitude"), (), "sun_altitude")
        if max(lowest_rad, abs(dusk_rad)) > np.pi / 2:
            raise InputError("min_elevation and sun_altitude cannot be beyond 90°")
        self.sine_of_lowest, self._sine_of_dusk = np.sin(lowest_rad), np.sin(dusk_rad)

        count = len(self.names)
        self.pairs: Ints = np.array(np.triu_indices(count, 1 if count > 1 else 0))
        self.every_station = np.arange(count)[:, None]
        steps = int((self.end_s - self.start_s) // SEARCH_STEP_S) + 1
        self.grid_s = np.linspace(self.start_s, self.end_s, steps + 1)
        self._sun_m = sun_itrs(self.grid_s)
        sun_height = sine_of_elevation(self._sun_m[:, None], self.sites[self.every_station])
        dark = sun_height < self._sine_of_dusk
        self.night_steps = np.flatnonzero(dark[self.pairs].all(axis=0).any(axis=0))

    def sees(self, satellite_m: Floats, tai_s: Floats, stations: Ints) -> Bools:
        """Whether each of the stations, of shape (k, n) or (k, 1), sees each of n positions."""
        sites = self.sites[stations]
        sun_m = np.array([np.interp(tai_s, self.grid_s, axis) for axis in self._sun_m])
        sunward_m = dot(satellite_m, unit(sun_m - satellite_m))
        sunlit = (sunward_m > 0) | (dot(satellite_m, satellite_m) - sunward_m**2 > EARTH_RADIUS**2)
        high = sine_of_elevation(satellite_m[:, None], sites) > self.sine_of_lowest
        dark = sine_of_elevation(sun_m[:, None], sites) < self._sine_of_dusk
        return sunlit & high & dark

    def reaches(self, orbit: Orbit) -> bool:
        """Whether the orbit covers any of the span."""
        return bool(orbit.inner.covers(self.grid_s[::30]).any())

    def windows(self, many: ManyOrbits) -> tuple[Ints, Windows]:
        """For every pair of stations, by orbit, and the orbit of each.

        Their edges are found on the grid, and refined by bisection.
        """

        def sees_at(orbit: Ints, tai_s: Floats, stations: Ints) -> Bools:
            return self.sees(many.xyz_m(orbit, tai_s, tai_s), tai_s, stations)

        # The orbits' grids stand end to end, each between two steps at which nothing is seen.
        padded_s, pairs = np.pad(self.grid_s, 1, mode="edge"), self.pairs
        visible = np.zeros((len(self.names), len(many.orbits) * len(padded_s)), dtype=bool)
        orbit, step = self._steps_near_the_sky(many)
        seen = sees_at(orbit, self.grid_s[step], self.every_station)
        visible[:, orbit * len(padded_s) + step + 1] = seen
        # Only the steps at which a station's view changes can hold an edge.
        place = np.flatnonzero(np.diff(visible).any(axis=0))
        before, after = (np.logical_and(*visible[:, k][pairs]) for k in (place, place + 1))
        pair, edge = np.nonzero(before != after)
        by_orbit = np.argsort(place[edge] // len(padded_s), kind="stable")
        pair, edge = pair[by_orbit], edge[by_orbit]

        rising, (orbit, step) = after[pair, edge], np.divmod(place[edge], len(padded_s))
        inside_s, outside_s = padded_s[step + rising], padded_s[step + ~rising]
        for _ in range(_HALVINGS):
            middle_s = (inside_s + outside_s) / 2
            by_both = sees_at(orbit, middle_s, pairs[:, pair]).all(axis=0)
            inside_s, outside_s = np.where(by_both, [middle_s, outside_s], [inside_s, middle_s])
        windows = Windows(inside_s[rising], inside_s[~rising], pairs[:, pair[rising]])
        is_long = windows.end_s - windows.start_s > SHORTEST_WINDOW_S
        return orbit[rising][is_long], windows[is_long]

    def _steps_near_the_sky(self, many: ManyOrbits) -> tuple[Ints, Ints]:
        """The orbits, and the steps of the night, at which a pair of stations might see them.

        One position serves a block of steps. The block is passed over if the satellite could not
        reach the cone of high directions from there, even at the speed of escape.
        """
        first, end = run_bounds(changes(self.night_steps // _STEPS_IN_BLOCK))
        middle_s = (
            self.grid_s[self.night_steps[first]] + self.grid_s[self.night_steps[end - 1]]
        ) / 2
        orbit, block = np.divmod(np.arange(len(many.orbits) * len(first)), max(len(first), 1))
        xyz_m = many.xyz_m(orbit, middle_s[block], middle_s[block])
        sites, radius_m = self.sites[self.every_station], norm(xyz_m)
        offset_m = xyz_m[:, None] - sites.xyz_m
        height_m = dot(offset_m, sites.up)
        aside_m = np.sqrt(np.abs(dot(offset_m, offset_m) - height_m**2))
        below_m = aside_m * self.sine_of_lowest - height_m * np.sqrt(1 - self.sine_of_lowest**2)
        speed = np.sqrt(2 * EARTH_GM / EARTH_RADIUS) + EARTH_SPIN * radius_m
        is_near = ~(below_m > speed * SEARCH_STEP_S * _STEPS_IN_BLOCK / 2)  # also if unknown
        near = np.flatnonzero(is_near.sum(axis=0) >= min(len(self.names), 2))
        rows, owner = ranges(first[block[near]], (end - first)[block[near]])
        return orbit[near][owner], self.night_steps[rows]


def sine_of_elevation(target_m: Floats, sites: Sites) -> Floats:
    offset_m = target_m - sites.xyz_m
    return dot(offset_m, sites.up) / norm(offset_m)


def _known_positions(stations: Stations) -> tuple[Names, Floats]:
    positions = positions_of(stations)
    if not positions:
        raise InputError("planning needs at least one station")
    for name, xyz_m in positions.items():
        if np.isnan(xyz_m[0]):
            raise InputError(f"planning needs the position of {name}")
    for a, b in combinations(positions, 2):
        if norm(positions[a] - positions[b]) < 1:
            raise InputError(f"{a} and {b} are at the same place")
    return tuple(positions), np.array(list(positions.values())).T
