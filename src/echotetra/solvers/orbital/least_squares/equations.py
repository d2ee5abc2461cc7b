"""The observation equations of directions to satellites whose paths are propagated.

With unit axes e across the observed ray, and the vector d from the station to the satellite, the
residual on each axis is −(e · d) / |d|.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from echotetra.dynamics.propagation import Trajectories
from echotetra.earth.constants import EARTH_SPIN
from echotetra.reduction.campaign import SortedDirections
from echotetra.reduction.rays import Settings, Sites, corrected, corrections, drift, on_sky
from echotetra.support.arrays import (
    Bools,
    Columns,
    Floats,
    Ints,
    changes,
    in_chunks,
    run_bounds,
    run_numbers,
)
from echotetra.support.vectors import apply, dot, norm, tangent_axes, turn_about_z


@dataclass(frozen=True, eq=False)
class Predicted(Columns):
    """Directions against the trajectories."""

    ray: Floats  # as observed, with every correction
    axes: Floats  # (2, 3, n): along and across the track
    residual_rad: Floats  # (2, n): observed minus computed
    range_m: Floats  # negative for a satellite behind the station
    rate: Floats  # rad/s
    sigma_rad: Floats  # (2, n): as stated, random timing errors included


def predict(
    points: SortedDirections,
    arc: Ints,
    late_s: Floats,
    sites: Sites,
    trajectories: Trajectories,
    settings: Settings,
) -> Predicted:
    """Compare directions with the paths of their arcs. ``late_s`` is how late each tag is."""

    def of_chunk(points: SortedDirections, arc: Ints, late_s: Floats) -> Predicted:
        rays, site = points.rays, sites[points.station]
        # A late clock shows the satellite further back, and has turned the Earth too far.
        satellite_m, velocity = trajectories.earth_fixed(rays.tai_s - late_s, arc)
        offset_m = turn_about_z(satellite_m - site.xyz_m, EARTH_SPIN * late_s * on_sky(rays.frame))
        # A trial orbit may pass through a station, where a direction has no meaning.
        range_m = np.maximum(norm(offset_m), 1e3)
        ray = corrected(rays.ray, corrections(rays, site, range_m, velocity, settings))
        motion = drift(offset_m, velocity, rays.frame)
        axes = tangent_axes(ray, motion)
        rate = dot(motion, axes[0]) / range_m
        sigma = np.array([np.hypot(points.sigma_rad, rate * points.time_sigma_s), points.sigma_rad])
        signed_m = np.copysign(range_m, dot(ray, offset_m))
        # The axes are normal to the observed ray, which is therefore zero on them.
        residual_rad = -apply(axes, offset_m) / range_m
        return Predicted(ray, axes, residual_rad, signed_m, rate, sigma)

    return in_chunks(of_chunk, points, arc, late_s)


class TrackLayout:
    """Where each of some points lies in its track. A track begins where ``starts`` is true."""

    def __init__(self, starts: Bools) -> None:
        self.track = run_numbers(starts)  # each point's place among the tracks
        self.first, end = run_bounds(starts)
        self.sizes: Ints = end - self.first
        self.slot: Ints = np.arange(len(starts)) - self.first[self.track]

    @classmethod
    def of(cls, points: SortedDirections) -> Self:
        return cls(changes(points.track))

    def __len__(self) -> int:
        return len(self.first)
