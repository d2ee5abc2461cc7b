"""The observation equation of a sighting, whose satellite has a free position at each event.

With a unit ray u, unit axes e across it, and the vector d from the station to the satellite, the
residual on each axis is −(e · d) / (u · d).
"""

from dataclasses import replace

import numpy as np

from echotetra.earth.constants import EARTH_SPIN
from echotetra.reduction.events.events import Events, Motion
from echotetra.reduction.motion import acceleration
from echotetra.reduction.rays import Settings, drift, on_sky
from echotetra.solvers.estimation.equations import DirectionEquations
from echotetra.support.arrays import Floats, largest_by
from echotetra.support.vectors import across, apply, dot, norm, turn_about_z, unit

_LEAST_COSINE = 0.1


def sighting_equations(
    motion: Motion, offset_m: Floats, late_s: Floats, settings: Settings
) -> DirectionEquations:
    """For sightings whose tags are so late. ``offset_m`` runs from the station to the satellite."""
    seen = motion.events.sightings
    reduced = _with_lone_events_loosened(motion, late_s).reduce(settings)
    offset_m, velocity = as_tagged(motion, offset_m, late_s)
    # A ray that points away is a blunder, and must keep finite equations until it is tested.
    nearness = 1 / np.maximum(dot(reduced.ray, offset_m), _LEAST_COSINE * norm(offset_m))
    residual_rad = -apply(reduced.axes, offset_m) * nearness
    # The second term keeps the equation blind to scale. Without it, noise shrinks the network.
    by_position = (reduced.axes + residual_rad[:, None] * reduced.ray) * -nearness
    return DirectionEquations(
        station=seen.station,
        track=seen.track,
        block=seen.event,
        target=seen.event,
        tai_s=seen.rays.tai_s,
        ray=reduced.ray,
        axes=reduced.axes,
        residual_rad=residual_rad,
        by_position=by_position,
        by_block=-by_position,
        by_clock=apply(by_position, velocity),
        sigma_rad=reduced.sigma_rad,
        clock_sigma_s=seen.clock_sigma_s,
        scatter=seen.scatter,
    )


def as_tagged(motion: Motion, offset_m: Floats, late_s: Floats) -> tuple[Floats, Floats]:
    """The vector to the satellite as a late clock records it, and that vector's velocity.

    The satellite was seen earlier than the tag says, and the Earth has been turned too far.
    """
    frame, velocity = motion.events.sightings.rays.frame, motion.sighting_velocity
    placed = motion.sites.up.any(axis=0)
    bending = acceleration(np.where(placed, motion.sites.xyz_m + offset_m, np.nan), velocity)
    earlier_m = offset_m - late_s * (velocity - late_s / 2 * bending)
    turned_m = turn_about_z(earlier_m, EARTH_SPIN * late_s * on_sky(frame))
    return turned_m, drift(turned_m, velocity - late_s * bending, frame)


def on_time(motion: Motion, offset_m: Floats, late_s: Floats, ray: Floats) -> Floats:
    """Rays as they would be with the clocks right."""
    shift_m = as_tagged(motion, offset_m, late_s)[0] - offset_m
    return unit(ray - across(shift_m, ray) / norm(offset_m))


def _with_lone_events_loosened(motion: Motion, late_s: Floats) -> Motion:
    """With no velocity the clocks' offsets cannot be allowed for, so they count as errors."""
    events, lone = motion.events, np.isnan(motion.velocity[0])
    if not lone.any():
        return motion
    seen, count = events.sightings, len(events)
    span_s = largest_by(seen.event, late_s, count) + largest_by(seen.event, -late_s, count)
    seen = seen.replace(time_sigma_s=np.hypot(seen.time_sigma_s, (span_s * lone)[seen.event]))
    return replace(motion, events=Events(events.instants, seen))
