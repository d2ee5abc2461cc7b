"""When two stations can both see a satellite: sunlit, high enough, and against a dark sky."""

from dataclasses import dataclass

import numpy as np

from echotetra.earth.constants import EARTH_RADIUS
from echotetra.earth.orientation import sun_itrs
from echotetra.orbits.base import Orbit
from echotetra.reduction.rays import Sites
from echotetra.support.arrays import Bools, Columns, Floats, Ints, dot, norm, unit
from echotetra.support.errors import OrbitError

# A shorter window can be missed, but would hold only a flat tetrahedron.
SEARCH_STEP_S = 20.0
_HALVINGS = 9


@dataclass(frozen=True, eq=False)
class Windows(Columns):
    start_s: Floats
    end_s: Floats
    stations: Ints  # (2, n)


class Sky:
    """The stations and their nights, over a span of time."""

    def __init__(
        self, station_m: Floats, start_s: float, end_s: float, lowest_rad: float, dusk_rad: float
    ) -> None:
        self.sites = Sites.at(station_m)
        self._lowest, self._dusk = np.sin(lowest_rad), np.sin(dusk_rad)
        self._grid_s = np.linspace(start_s, end_s, int((end_s - start_s) // SEARCH_STEP_S) + 2)
        self._sun_m = sun_itrs(self._grid_s)
        stations = self.sites[np.arange(len(self.sites))[:, None]]
        dark = self._height(self._sun_m[:, None], stations) < self._dusk
        self._nights = np.flatnonzero(dark.sum(axis=0) >= 2)

    def sees(self, orbit: Orbit, tai_s: Floats, stations: Ints) -> Bools:
        """Whether each of the stations, of shape (k, n) or (k, 1), sees the satellite."""
        sites, satellite_m = self.sites[stations], positions_where_known(orbit, tai_s)
        sun_m = np.array([np.interp(tai_s, self._grid_s, axis) for axis in self._sun_m])
        sunward_m = dot(satellite_m, unit(sun_m - satellite_m))
        sunlit = (sunward_m > 0) | (dot(satellite_m, satellite_m) - sunward_m**2 > EARTH_RADIUS**2)
        high = self._height(satellite_m[:, None], sites) > self._lowest
        return sunlit & high & (self._height(sun_m[:, None], sites) < self._dusk)

    def reaches(self, orbit: Orbit) -> bool:
        """Whether the orbit covers any of the span."""
        return bool(orbit.inner.covers(self._grid_s[::30]).any())

    def windows(self, orbit: Orbit) -> Windows:
        """For every pair of stations."""
        count = len(self.sites)
        visible = np.zeros((count, len(self._grid_s) + 2), dtype=bool)
        night_s = self._grid_s[self._nights]
        visible[:, self._nights + 1] = self.sees(orbit, night_s, np.arange(count)[:, None])
        # Only the steps at which some station's view changes can hold an edge.
        step = np.flatnonzero(np.diff(visible).any(axis=0))
        pairs = np.array(np.triu_indices(count, 1))
        before, after = (np.logical_and(*visible[:, k][pairs]) for k in (step, step + 1))
        pair, edge = np.nonzero(before != after)

        padded_s = np.pad(self._grid_s, 1, mode="edge")
        rising = after[pair, edge]
        inside_s, outside_s = padded_s[step[edge] + rising], padded_s[step[edge] + ~rising]
        for _ in range(_HALVINGS if len(pair) else 0):
            middle_s = (inside_s + outside_s) / 2
            seen = self.sees(orbit, middle_s, pairs[:, pair]).all(axis=0)
            inside_s, outside_s = np.where(seen, [middle_s, outside_s], [inside_s, middle_s])
        windows = Windows(inside_s[rising], inside_s[~rising], pairs[:, pair[rising]])
        return windows[windows.end_s - windows.start_s > 4]

    @staticmethod
    def _height(target_m: Floats, sites: Sites) -> Floats:
        """The sine of the elevation."""
        offset_m = target_m - sites.xyz_m
        return dot(offset_m, sites.up) / norm(offset_m)


def positions_where_known(orbit: Orbit, tai_s: Floats) -> Floats:
    """NaN outside an ephemeris and after decay."""
    xyz_m = np.full((3, len(tai_s)), np.nan)
    if not len(tai_s):
        return xyz_m
    try:
        return orbit.inner.xyz_m(tai_s, tai_s)
    except OrbitError:
        if (known := orbit.inner.covers(tai_s)).any():
            xyz_m[:, known] = orbit.inner.xyz_m(tai_s[known], tai_s[known])
        return xyz_m
