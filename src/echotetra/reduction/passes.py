"""Splitting observations into passes of a satellite, and those into each station's tracks."""

from dataclasses import dataclass

import numpy as np

from echotetra.earth.constants import EARTH_GM
from echotetra.orbits.base import Orbit
from echotetra.reduction.rays import ObservedRays
from echotetra.support.arrays import (
    Bools,
    Columns,
    Floats,
    Ints,
    angle_between,
    changes,
    median_by,
    norm,
    run_bounds,
    run_numbers,
    stable_order,
)

# A pass ends after a quarter of a revolution unseen, or without an orbit after half an hour.
_PAUSE_WITHOUT_ORBIT_S = 1800.0
# A gap is a step of more than four cadences, so three frames may be missing, and over two seconds.
_GAP_CADENCES = 4.5
_SHORTEST_GAP_S = 2.0
WIDEST_STEP_DEG = 8
_LONGEST_TRACK_S = 1800.0


@dataclass(frozen=True, eq=False)
class Passes(Columns):
    """Passes by satellite and time. Laid end to end, they give one line to sort and search on."""

    satellite: Ints
    first_s: Floats
    last_s: Floats

    @property
    def anchor_s(self) -> Floats:
        return (self.first_s + self.last_s) / 2

    def on_line(self, tai_s: Floats, pass_index: Ints) -> Floats:
        return (tai_s - self.first_s[pass_index]) + self._line_start_s[pass_index]

    def off_line(self, line_s: Floats) -> tuple[Floats, Ints]:
        """The time and the pass of places on the line."""
        starts = self._line_start_s
        pass_index = np.searchsorted(starts, line_s + 1) - 1
        return (line_s - starts[pass_index]) + self.first_s[pass_index], pass_index

    @property
    def _line_start_s(self) -> Floats:
        room_s = np.ceil(self.last_s - self.first_s) + 10
        return np.cumsum(room_s) - room_s


def split_passes(tai_s: Floats, satellite: Ints, orbits: list[Orbit | None]) -> tuple[Passes, Ints]:
    """The passes, and the pass of each row."""
    order = np.argsort(tai_s, kind="stable")
    order = order[stable_order(satellite[order])]
    time_s, satellite = tai_s[order], satellite[order]
    starts = changes(satellite)
    firsts = time_s[starts]
    pause_s = np.array([_pause_s(orbit, t) for orbit, t in zip(orbits, firsts, strict=True)])
    starts[1:] |= np.diff(time_s) > pause_s[satellite[1:]]
    first, end = run_bounds(starts)
    pass_index = np.empty(len(order), dtype=np.int32)
    pass_index[order] = run_numbers(starts)
    return Passes(satellite[first], time_s[first], time_s[end - 1]), pass_index


def _pause_s(orbit: Orbit | None, tai_s: float) -> float:
    time_s = np.array([tai_s])
    if orbit is None or not orbit.inner.covers(time_s).all():
        return _PAUSE_WITHOUT_ORBIT_S
    return float(np.pi / 2 * np.sqrt(norm(orbit.inner.xyz_m(time_s, time_s))[0] ** 3 / EARTH_GM))


def split_tracks(rays: ObservedRays, station: Ints, pass_index: Ints) -> tuple[Bools, Floats]:
    """Where each unbroken run of one camera starts, and the cadence of each row's camera.

    Rows are in the order of satellite, station and time. Steps too wide to interpolate across
    leave each row a run of its own.
    """
    time_s = rays.tai_s
    starts = changes(station, pass_index, rays.frame)
    series = run_numbers(starts)
    first, end = run_bounds(starts)
    # Over two steps, so that the ends of successive trails count as one cadence.
    stride = np.maximum((end - first)[series] // 64, 1)
    row = np.arange(len(series))
    low = np.flatnonzero(starts | ((row - first[series]) % stride == 0) & (row + 2 < end[series]))
    owner = series[low]
    high = np.minimum(low + 2, end[owner] - 1)
    steps = np.maximum(high - low, 1)
    cadence_s = median_by(owner, (time_s[high] - time_s[low]) / steps, len(first))[series]
    arc = angle_between(rays.ray[:, low], rays.ray[:, high]) / steps
    starts |= (median_by(owner, arc, len(first)) > np.radians(WIDEST_STEP_DEG))[series]
    starts[1:] |= np.diff(time_s) > np.maximum(_GAP_CADENCES * cadence_s[1:], _SHORTEST_GAP_S)

    run = run_numbers(starts)
    first, end = run_bounds(starts)
    span_s = time_s[end - 1] - time_s[first] + 1e-3
    piece_s = span_s / np.ceil(span_s / _LONGEST_TRACK_S)
    return starts | changes(np.floor((time_s - time_s[first][run]) / piece_s[run])), cadence_s
