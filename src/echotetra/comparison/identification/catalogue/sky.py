"""A whole catalogue at the instants of many tracks, and a few directions of each track.

The catalogue is propagated only to the whole minutes nearest the tracks. From there each satellite
follows two-body motion, r″ = −GM r / r³, which a Runge-Kutta-Nyström method integrates.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from echotetra.comparison.identification.sightings import night_numbers
from echotetra.comparison.identification.tracks import SkyTracks
from echotetra.earth.constants import EARTH_GM, EARTH_SPIN, SPEED_OF_LIGHT
from echotetra.orbits.base import Orbit
from echotetra.orbits.bulk import BulkOrbits
from echotetra.support.arrays import Columns, Floats, Ints, changes, chunks, run_bounds
from echotetra.support.progress import progress
from echotetra.support.vectors import dot, norm, turn_about_z, unit

_SAMPLES = 5
MIDDLE = _SAMPLES // 2
# The catalogue is propagated to instants this far apart. A satellite coasts from the nearest,
# which the Earth's flattening spoils by under 10 m.
_GRID_S = 60.0
_INSTANTS_AT_ONCE = 16
_COASTING_STEP_S = 60.0
# Older elements are not allowed yet larger errors, with which they would fit anything.
_OLDEST_DAYS = 20.0


@dataclass(frozen=True, eq=False)
class SatelliteStates(Columns):
    """Positions and inertial velocities, on the ITRS axes of one instant held still."""

    orbit: Ints  # in the catalogue
    xyz_m: Floats
    velocity: Floats
    age_days: Floats  # of the elements

    def coasted(self, seconds: Floats | float) -> "SatelliteStates":
        """After free fall about a point mass, by a Runge-Kutta-Nyström method. Good for minutes."""
        xyz_m, velocity = self.xyz_m, self.velocity
        steps = int(np.max(np.abs(seconds), initial=0) // _COASTING_STEP_S) + 1
        step_s = seconds / steps
        for _ in range(steps):
            at_start = _gravity(xyz_m)
            midway = _gravity(xyz_m + step_s / 2 * (velocity + at_start * step_s / 4))
            xyz_m = xyz_m + step_s * (velocity + step_s * (at_start + 2 * midway) / 6)
            velocity = velocity + step_s * (at_start + 4 * midway + _gravity(xyz_m)) / 6
        return self.replace(xyz_m=xyz_m, velocity=velocity)

    def later(self, seconds: Floats | float) -> "SatelliteStates":
        """Like `coasted`, but on the ITRS axes of the new instant."""
        moved, angle_rad = self.coasted(seconds), EARTH_SPIN * seconds
        return self.replace(
            xyz_m=turn_about_z(moved.xyz_m, angle_rad),
            velocity=turn_about_z(moved.velocity, angle_rad),
        )


def _gravity(xyz_m: Floats) -> Floats:
    squared = dot(xyz_m, xyz_m)
    return xyz_m * (-EARTH_GM / (squared * np.sqrt(squared)))


@dataclass(frozen=True, eq=False)
class TrackSamples(Columns):
    """A few directions of each track, on the ITRS axes of the middle one's instant held still."""

    track: Ints
    station: Ints
    middle_s: Floats  # TAI
    since_s: Floats  # (samples, tracks), from the middle
    ray: Floats  # (3, samples, tracks)
    arc_rad: Floats
    noise_rad: Floats  # of one direction, with what the error of its time adds

    @classmethod
    def of(cls, tracks: SkyTracks) -> "TrackSamples":
        """Sample every track."""
        points = tracks.sample(_SAMPLES)
        middle_s = points.tai_s[MIDDLE]
        since_s = points.tai_s - middle_s
        ray = turn_about_z(points.ray, -EARTH_SPIN * since_s)
        arc_rad = norm(ray[:, -1] - ray[:, 0])
        rate = arc_rad / np.maximum(np.ptp(since_s, axis=0), 1e-3)
        noise_rad = np.hypot(points.noise_rad, rate * points.time_sigma_s).max(axis=0)
        track = np.arange(len(tracks))
        return cls(track, tracks.station, middle_s, since_s, ray, arc_rad, noise_rad)

    def misses(self, satellites: SatelliteStates, station_m: Floats) -> Floats:
        """Observed minus computed unit vectors, of shape (3, samples, pairs), with light time.

        There is a satellite for each track, at its middle, or any number for a single track.
        """
        at_samples = satellites.replace(
            xyz_m=satellites.xyz_m[:, None], velocity=satellites.velocity[:, None]
        ).coasted(self.since_s)
        offset_m = at_samples.xyz_m - turn_about_z(station_m[:, None], -EARTH_SPIN * self.since_s)
        offset_m -= at_samples.velocity * (norm(offset_m) / SPEED_OF_LIGHT)
        return self.ray - unit(offset_m)


def catalogue_by_minute(
    samples: TrackSamples, orbits: Sequence[Orbit]
) -> Iterator[tuple[TrackSamples, float, SatelliteStates]]:
    """Each minute's tracks, with its instant in TAI seconds and the satellites at that instant."""
    samples = samples[np.argsort(samples.middle_s)]
    grid_s = np.round(samples.middle_s / _GRID_S) * _GRID_S
    first, end = run_bounds(changes(grid_s))
    instants_s = grid_s[first]
    skies = _states_at(instants_s, orbits)
    for k, satellites in enumerate(progress(skies, "Identifying", len(instants_s))):
        yield samples[first[k] : end[k]], instants_s[k], satellites


def _states_at(instants_s: Floats, orbits: Sequence[Orbit]) -> Iterator[SatelliteStates]:
    """The satellites whose orbits reach each instant. One element set serves for a night."""
    for first, end in zip(*run_bounds(changes(night_numbers(instants_s))), strict=True):
        night_s = instants_s[first:end]
        bulk = BulkOrbits(orbits, float(night_s.mean()))
        # An ephemeris may be a prediction, so it counts as new elements.
        age_days = np.nan_to_num(bulk.age_days).clip(0, _OLDEST_DAYS)
        for part in chunks(len(night_s), _INSTANTS_AT_ONCE):
            for xyz_m, velocity in np.moveaxis(bulk.states(night_s[part]), 2, 0):
                satellites = SatelliteStates(np.arange(len(orbits)), xyz_m, velocity, age_days)
                yield satellites[np.isfinite(xyz_m[0])]
