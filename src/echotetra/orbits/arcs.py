"""Stretches of an ephemeris: where they break, where they join, and the axes that they are on."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import erfa
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from echotetra.earth.constants import EARTH_SPIN
from echotetra.earth.orientation import move_pole, orientation_at, spin_velocity, teme_to_itrs
from echotetra.orbits.interpolation import Samples
from echotetra.support.arrays import Bools, Columns, Floats, join, run_bounds
from echotetra.support.vectors import apply, turn_about_z

# A spacing this many times the usual one means that points are missing.
_GAP_IN_STEPS = 1.9


def _from_gcrs(xyz_m: Floats, tai_s: Floats) -> Floats:
    return orientation_at(tai_s).gcrs_to_itrs(xyz_m)


def _from_mean_j2000(xyz_m: Floats, tai_s: Floats) -> Floats:
    frame_bias, _, _ = erfa.bp06(erfa.DJ00, 0.0)
    return _from_gcrs(apply(frame_bias.T, xyz_m), tai_s)


def _from_true_of_date(xyz_m: Floats, tai_s: Floats) -> Floats:
    orientation = orientation_at(tai_s)
    return move_pole(orientation.tete_to_terrestrial(xyz_m), orientation.polar_motion)


# From each set of celestial axes, by its CCSDS name, to the ITRS.
CELESTIAL_AXES: dict[str, Callable[[Floats, Floats], Floats]] = {
    "GCRF": _from_gcrs,
    "EME2000": _from_mean_j2000,
    "TOD": _from_true_of_date,
    "TEME": teme_to_itrs,
}
EARTH_FIXED = "ITRF"
# "True of date, rotating": about the pole of the day, which is up to 15 m from the ITRS's.
TRUE_POLE = "TDR"
TURNING_AXES = (EARTH_FIXED, TRUE_POLE)


@dataclass(frozen=True, eq=False)
class EphemerisPoints(Columns):
    tai_s: Floats  # increasing
    xyz_m: Floats
    velocity_m_s: Floats  # NaN where there is none
    breaks: Bools  # the path from the point before must not be interpolated


@dataclass(frozen=True, eq=False)
class Arc:
    """Tabulated points of one satellite on one set of axes."""

    points: EphemerisPoints
    axes: str
    step_s: float = 0.0  # the stated spacing; 0 where it varies
    usable_s: tuple[float, float] = (-np.inf, np.inf)  # points beyond only steady the interpolation

    @property
    def span_s(self) -> tuple[float, float]:
        tai_s = self.points.tai_s
        return max(tai_s[0], self.usable_s[0]), min(tai_s[-1], self.usable_s[1])

    def interpolate(self, tai_s: Floats) -> tuple[Floats, Floats]:
        """ITRS positions in an unbroken arc, and the errors that interpolation may add."""
        xyz_m, error_m = self.samples.interpolate(tai_s)
        if self.axes in CELESTIAL_AXES:
            return CELESTIAL_AXES[self.axes](xyz_m, tai_s), error_m
        xyz_m = turn_about_z(xyz_m, self._spin_rad(tai_s))
        if self.axes == TRUE_POLE:
            xyz_m = move_pole(xyz_m, orientation_at(tai_s).polar_motion)
        return xyz_m, error_m

    @cached_property
    def samples(self) -> Samples:
        """With the velocities only if they help: many are rounded, or do not fit the positions."""
        tai_s, xyz_m, velocity, _ = self.points.columns()
        if self.axes in TURNING_AXES:
            velocity = turn_about_z(velocity + spin_velocity(xyz_m), -self._spin_rad(tai_s))
            xyz_m = turn_about_z(xyz_m, -self._spin_rad(tai_s))
        if np.isnan(velocity).any():
            return Samples(tai_s, xyz_m)
        both = Samples(tai_s, xyz_m), Samples(tai_s, xyz_m, velocity)
        return min(both, key=Samples.typical_error_m)

    def _spin_rad(self, tai_s: Floats) -> Floats:
        return EARTH_SPIN * (tai_s - self.points.tai_s[0])


def unbroken(arcs: Iterable[Arc]) -> list[Arc]:
    """Arcs by their start: joined where one continues another, cut at gaps and manoeuvres."""
    chains: list[list[Arc]] = []
    for arc in sorted(arcs, key=lambda arc: arc.points.tai_s[0]):
        if chains and _continues(chains[-1][-1], arc):
            chains[-1].append(arc)
        else:
            chains.append([arc])
    joined = (dataclasses.replace(c[0], points=join([arc.points for arc in c])) for c in chains)
    return sorted((part for arc in joined for part in _cut(arc)), key=lambda arc: arc.span_s[0])


def _continues(before: Arc, after: Arc) -> bool:
    apart_s = after.points.tai_s[0] - before.points.tai_s[-1]
    alike = (before.axes, before.step_s) == (after.axes, after.step_s)
    return alike and after.step_s / 2 < apart_s < _GAP_IN_STEPS * after.step_s


def _cut(arc: Arc) -> Iterator[Arc]:
    spacing_s = np.diff(arc.points.tai_s)
    if len(spacing_s) == 0:
        return
    gaps = spacing_s > _GAP_IN_STEPS * (arc.step_s or _usual_spacing_s(spacing_s))
    for first, last in zip(*run_bounds(arc.points.breaks | np.r_[True, gaps]), strict=True):
        part = dataclasses.replace(arc, points=arc.points[first:last])
        if part.span_s[0] < part.span_s[1]:
            yield part


def _usual_spacing_s(spacing_s: Floats) -> Floats:
    """The median of the three spacings before each, or of the three after if that is wider."""
    medians = np.median(sliding_window_view(np.pad(spacing_s, 3, "reflect"), 3), axis=1)
    return np.maximum(medians[:-4], medians[4:])
