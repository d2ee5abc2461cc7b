"""Splitting observations into passes of a satellite, and into runs that can be interpolated."""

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
    changes,
    median_by,
    run_bounds,
    run_numbers,
    stable_order,
)
from echotetra.support.vectors import angle_between, norm

# A pass ends after a quarter of a revolution unseen, or without an orbit after half an hour.
_PAUSE_WITHOUT_ORBIT_S = 1800.0
# A gap is a step of more than four cadences, so three frames may be missing, and over two seconds.
_GAP_CADENCES = 4.5
_SHORTEST_GAP_S = 2.0
WIDEST_STEP_DEG = 8
_LONGEST_RUN_S = 1800.0
# A camera's cadence is the median of about this many of its steps.
_CADENCE_SAMPLES = 64
# Passes lie at least this far apart on their common line.
_SPACE_BETWEEN_PASSES_S = 10


@dataclass(frozen=True, eq=False)
class Passes(Columns):
    """Passes by satellite and time. Laid end to end, they give one line to sort and search on."""

    satellite: Ints
    first_s: Floats
    last_s: Floats

    @property
    def anchor_s(self) -> Floats:
        """The middle of each pass, which chooses one piece of an orbit for all of it."""
        return (self.first_s + self.last_s) / 2

    def on_line(self, tai_s: Floats, pass_index: Ints) -> Floats:
        """The places of instants on the line, in seconds."""
        return (tai_s - self.first_s[pass_index]) + self._line_start_s[pass_index]

    def off_line(self, line_s: Floats) -> tuple[Floats, Ints]:
        """The time in TAI seconds, and the pass, of places on the line.

        A place may be up to a second before its pass.
        """
        starts = self._line_start_s
        pass_index = np.searchsorted(starts, line_s + 1) - 1
        return (line_s - starts[pass_index]) + self.first_s[pass_index], pass_index

    @property
    def _line_start_s(self) -> Floats:
        room_s = np.ceil(self.last_s - self.first_s) + _SPACE_BETWEEN_PASSES_S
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
    """A quarter of the period 2π √(r³ / GM) of a circular orbit at the satellite's height."""
    time_s = np.array([tai_s])
    if orbit is None or not orbit.inner.covers(time_s).all():
        return _PAUSE_WITHOUT_ORBIT_S
    radius_m = norm(orbit.inner.xyz_m(time_s, time_s))[0]
    return float(np.pi / 2 * np.sqrt(radius_m**3 / EARTH_GM))


def split_runs(rays: ObservedRays, station: Ints, pass_index: Ints) -> tuple[Bools, Floats]:
    """Where each unbroken run of one camera starts, and each row's cadence in seconds.

    Steps too wide to interpolate across leave each row a run of its own.
    """
    starts = changes(station, pass_index, rays.frame)
    cadence_s, step_rad = _typical_steps(rays, starts)
    starts |= step_rad > np.radians(WIDEST_STEP_DEG)
    starts[1:] |= np.diff(rays.tai_s) > np.maximum(_GAP_CADENCES * cadence_s[1:], _SHORTEST_GAP_S)
    return starts | _cuts_in_long_runs(rays.tai_s, starts), cadence_s


def _typical_steps(rays: ObservedRays, starts: Bools) -> tuple[Floats, Floats]:
    """For each row, the median step of its series in seconds and in radians."""
    series, row = run_numbers(starts), np.arange(len(starts))
    first, end = run_bounds(starts)
    stride = np.maximum((end - first)[series] // _CADENCE_SAMPLES, 1)
    sampled = ((row - first[series]) % stride == 0) & (row + 2 < end[series])
    early = np.flatnonzero(starts | sampled)
    # Over two steps, so that the ends of successive trails count as one cadence.
    late = np.minimum(early + 2, end[series[early]] - 1)
    steps = np.maximum(late - early, 1)
    step_s = (rays.tai_s[late] - rays.tai_s[early]) / steps
    step_rad = angle_between(rays.ray[:, early], rays.ray[:, late]) / steps
    return (
        median_by(series[early], step_s, len(first))[series],
        median_by(series[early], step_rad, len(first))[series],
    )


def _cuts_in_long_runs(time_s: Floats, starts: Bools) -> Bools:
    """Where to cut runs into equal pieces that are no longer than the longest run."""
    run = run_numbers(starts)
    first, end = run_bounds(starts)
    # The millisecond keeps a run's last row within its last piece.
    span_s = time_s[end - 1] - time_s[first] + 1e-3
    piece_s = span_s / np.ceil(span_s / _LONGEST_RUN_S)
    return changes(np.floor((time_s - time_s[first][run]) / piece_s[run]))
