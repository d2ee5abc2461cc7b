"""Events: instants at which two or more stations have a direction to one satellite.

These are the simultaneous observations of satellite triangulation (Seeber 2003). A satellite is
placed by forward intersection: for unit rays u from stations s, the least-squares point x solves
Σ (I − u uᵀ) x = Σ (I − u uᵀ) s. `Motion` holds the ranges and velocities with which the rays are
corrected, and carried from their own time tags to the event's instant.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from echotetra.earth.constants import SPEED_OF_LIGHT
from echotetra.frames import means
from echotetra.reduction.motion import velocities_along_passes
from echotetra.reduction.normal_points import Scatter
from echotetra.reduction.rays import ObservedRays, Settings, Sites, corrected, corrections, drift
from echotetra.support.arrays import (
    Bools,
    Columns,
    Floats,
    Index,
    Ints,
    changes,
    run_numbers,
    sum_by,
)
from echotetra.support.vectors import apply, dot, invert_3x3, norm, tangent_axes

_TYPICAL_SPEED = 7e3  # m/s
# Few enough to stay in the processor's cache, and enough to outweigh each batch's fixed cost.
_BATCH_SIGHTINGS = 1 << 15


@dataclass(frozen=True, eq=False)
class Instants(Columns):
    """In the order of pass and time."""

    tai_s: Floats
    pass_index: Ints
    number: Ints  # stays the same when others are left out
    orbit_state: Floats  # (2, 3, n): position and velocity by the orbit; NaN without one


@dataclass(frozen=True, eq=False)
class Sightings(Columns):
    """One direction or normal point for each station at each instant, in the order of instants."""

    rays: ObservedRays
    event: Ints
    station: Ints
    track: Ints
    sigma_rad: Floats  # (2, n): along and across the track
    time_sigma_s: Floats
    clock_sigma_s: Floats  # the timing error that its track is stated to share
    scatter: Scatter
    number: Ints


@dataclass(frozen=True, eq=False)
class ReducedRays(Columns):
    """Sightings with every correction applied."""

    ray: Floats
    axes: Floats  # (2, 3, n): along and across the track
    sigma_rad: Floats  # (2, n), random timing errors included
    rate: Floats  # along the track, in rad/s


@dataclass(frozen=True, eq=False)
class Events:
    instants: Instants
    sightings: Sightings

    def select(self, index: Index) -> Self:
        """These sightings, less those that are then alone at their instant."""
        index = np.arange(len(self.sightings))[index]
        starts = changes(self.sightings.event[index])
        is_alone = (starts & np.append(starts[1:], True))[: len(starts)]
        sightings = self.sightings[index[~is_alone]]
        starts = changes(sightings.event)
        instants = self.instants[sightings.event[starts]]
        return type(self)(instants, sightings.replace(event=run_numbers(starts)))

    def __len__(self) -> int:
        return len(self.instants)

    @cached_property
    def bounds(self) -> Ints:
        """Each event's first sighting, and the end of the last event's."""
        return np.append(0, np.cumsum(np.bincount(self.sightings.event, minlength=len(self))))

    @cached_property
    def shared_counts(self) -> Ints:
        """How many events each pair of stations shares. The diagonal has each station's count."""
        event, station = self.sightings.event, self.sightings.station.astype(np.int64)
        count = int(station.max(initial=0)) + 1
        one_way = np.zeros(count**2, dtype=np.int64)
        for apart in range(1, np.diff(self.bounds).max(initial=0)):
            pair = station[:-apart] * count + station[apart:]
            one_way += np.bincount(pair[event[apart:] == event[:-apart]], minlength=count**2)
        between = one_way.reshape(count, count)
        return between + between.T + np.diag(np.bincount(station, minlength=count))

    def batches(self) -> Iterator[tuple[slice, Self]]:
        """Some events at a time, with their rows among all.

        A pass without an orbit stays whole, because its velocities come from its positions.
        """
        has_orbit = np.isfinite(self.instants.orbit_state[0, 0])
        cuts = np.flatnonzero(changes(self.instants.pass_index) | has_orbit)
        cuts = cuts[changes(self.bounds[cuts] // _BATCH_SIGHTINGS)][1:]
        for low, high in zip([0, *cuts], [*cuts, len(self)], strict=True):
            seen = self.sightings[self.bounds[low] : self.bounds[high]]
            seen = seen.replace(event=seen.event - low)
            yield slice(low, high), type(self)(self.instants[low:high], seen)

    def sum(self, values: Floats) -> Floats:
        """Sums over each event's sightings."""
        return sum_by(self.sightings.event, values, len(self))

    def any(self, flags: Bools) -> Bools:
        """Whether any of each event's sightings is flagged."""
        return self.sum(flags.astype(float)) > 0

    def offsets(self, satellite_m: Floats, station_m: Floats) -> Floats:
        """The vector from the station to the satellite, for each sighting."""
        seen = self.sightings
        return satellite_m.take(seen.event, axis=1) - station_m.take(seen.station, axis=1)

    def intersect(self, station_m: Floats, ray: Floats) -> Floats:
        """The point nearest to each event's rays; not finite where they are parallel."""
        origin_m = station_m.take(self.sightings.station, axis=1)
        normal = np.eye(3)[..., None] * np.diff(self.bounds) - self.sum(ray[:, None] * ray)
        with np.errstate(invalid="ignore"):
            return apply(invert_3x3(normal), self.sum(origin_m - dot(origin_m, ray) * ray))

    def motion(self, station_m: Floats, satellite_m: Floats, origin_m: Floats) -> "Motion":
        """Ranges and velocities by the orbit, or else from the satellite's positions.

        Positions count from ``origin_m``: zero, or NaN if no station's place on Earth is known.
        """
        (orbit_m, velocity), instants = self.instants.orbit_state, self.instants
        if len(unknown := np.flatnonzero(np.isnan(orbit_m[0]))):
            orbit_m, velocity = np.where(np.isnan(orbit_m), satellite_m, orbit_m), velocity.copy()
            tai_s, pass_index = instants.tai_s[unknown], instants.pass_index[unknown]
            seen_m = satellite_m.take(unknown, axis=1)
            velocity[:, unknown] = velocities_along_passes(seen_m, origin_m, tai_s, pass_index)
        sites = Sites.at(station_m + origin_m[:, None])[self.sightings.station]
        return Motion(self, sites, self.offsets(orbit_m, station_m), velocity)


@dataclass(frozen=True, eq=False)
class Motion:
    """Roughly where the satellite is at each event and how it moves: enough for the corrections."""

    events: Events
    sites: Sites
    offset_m: Floats  # of each sighting
    velocity: Floats  # of each event; NaN where it is alone in a pass with no orbit

    @cached_property
    def range_m(self) -> Floats:
        return norm(self.offset_m)

    @cached_property
    def sighting_velocity(self) -> Floats:
        return np.nan_to_num(self.velocity).take(self.events.sightings.event, axis=1)

    def corrections(self, settings: Settings) -> dict[str, Floats]:
        rays = self.events.sightings.rays
        return corrections(rays, self.sites, self.range_m, self.sighting_velocity, settings)

    def reduce(self, settings: Settings) -> ReducedRays:
        """The corrected rays. One tagged Δt before its event moves on by velocity · Δt / range."""
        seen, velocity = self.events.sightings, self.sighting_velocity
        lead_s = self.events.instants.tai_s[seen.event] - seen.rays.tai_s
        terms = self.corrections(settings)
        if lead_s.any():
            terms["tag"] = velocity * (lead_s / self.range_m)
        ray = corrected(seen.rays.ray, terms)
        motion = drift(self.offset_m, velocity, seen.rays.frame)
        axes = tangent_axes(ray, motion)
        variance = seen.sigma_rad**2
        rate = dot(motion, axes[0]) / self.range_m
        variance[0] += (rate * seen.time_sigma_s) ** 2
        if (unknown := np.isnan(self.velocity[0])[seen.event]).any():
            # With no velocity the rays stay at different instants, which counts as an error.
            mismatch_s = np.hypot(lead_s + self.delay_s(settings)[1], seen.time_sigma_s)
            variance += unknown * (_TYPICAL_SPEED * mismatch_s / self.range_m) ** 2
        return ReducedRays(ray, axes, np.sqrt(variance), rate)

    def delay_s(self, settings: Settings) -> tuple[Floats, Floats]:
        """Each event's mean light time, and how much each sighting's differs from it."""
        seen = self.events.sightings
        delayed = settings.rigorous & ~means(seen.rays.frame, "fixed")
        delay_s = self.range_m * delayed / SPEED_OF_LIGHT
        mean_s = self.events.sum(delay_s) / np.diff(self.events.bounds)
        return mean_s, delay_s - mean_s[seen.event]
