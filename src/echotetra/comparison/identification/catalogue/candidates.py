"""The orbits that pass where and as a track does, if they may be early or late.

An orbit is slid along its path until it is abreast of the track's middle. What then remains is a
miss of place, d, and a miss of motion, m. Against an object that could be anywhere in the sky and
move in any way, the orbit has the likelihood ratio

    p(lateness) · √(2π) / (N ω σ_d) · (1 + arc² / σ_m²) · exp(−d² / 2σ_d² − m² / 2σ_m²),

where N satellites are above the horizon and ω is the angular rate. This module finds all of that
but p, which is in ``lateness.py``.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from echotetra.comparison.identification.catalogue.sky import (
    MIDDLE,
    SatelliteStates,
    TrackSamples,
    catalogue_by_minute,
)
from echotetra.comparison.orbit_errors import slowness, typical_late_s, typical_sideways_m
from echotetra.earth.constants import EARTH_SPIN
from echotetra.orbits.base import Orbit
from echotetra.support.arrays import (
    CHUNK_ROWS,
    NO_FLOATS,
    NO_INTS,
    Bools,
    Columns,
    Floats,
    Ints,
    changes,
    join,
    run_bounds,
)
from echotetra.support.vectors import across, cross, dot, norm, unit

# Satellites manoeuvre, so a catalogue is allowed more than its typical errors.
_EXTRA_LATE_S = 1.5
_LATEST_S = 30.0
_SIDEWAYS_FACTOR = 2.0
_MOST_SIGMAS = 5.0
# Aberration, refraction or a plate solution that is not quite what it is said to be.
_DIRECTION_ERROR_RAD = np.radians(20 / 3600)
# The share of its motion on the sky by which even an exact orbit may miss a track.
_MOTION_ERROR = 1e-3
# A satellite this far below the horizon may still rise within the minute.
_LOWEST_SINE = -0.1
_SLIDING_STEPS = 4


@dataclass(frozen=True, eq=False)
class OrbitCandidates(Columns):
    """Pairs of a track and an orbit that could be its."""

    track: Ints
    orbit: Ints
    late_s: Floats  # how much later than by the orbit the satellite came
    cross_rad: Floats  # how far to the right
    log_path_odds: Floats  # the logarithm of the likelihood ratio without p, which is in seconds
    typical_late_s: Floats  # for elements of this age, as seen from a rough station
    allowed_late_s: Floats  # the same, with an allowance for manoeuvres
    latest_s: Floats  # the most that is believed; orbits are sought up to twice as far

    @property
    def too_late(self) -> Bools:
        """Orbits that cannot give their names, though they still count as rivals."""
        return np.abs(self.late_s) > self.latest_s


def find_candidates(
    samples: TrackSamples, orbits: Sequence[Orbit], station_m: Floats, error_m: Floats
) -> OrbitCandidates:
    """Hold tracks against every orbit of a catalogue."""
    none = NO_FLOATS
    parts = [OrbitCandidates(NO_INTS, NO_INTS, none, none, none, none, none, none)]
    for tracks, satellites, crowd in _nearby_pairs(samples, orbits, station_m, error_m):
        station = tracks.station
        pairs = _compared(tracks, satellites, crowd, station_m[:, station], error_m[station])
        parts.append(pairs)
    candidates: OrbitCandidates = join(parts)
    return candidates[_still_in_orbit(candidates, samples, orbits)]


def _nearby_pairs(
    samples: TrackSamples, orbits: Sequence[Orbit], station_m: Floats, error_m: Floats
) -> Iterator[tuple[TrackSamples, SatelliteStates, Ints]]:
    """Batches of tracks, each beside a satellite near it and the number above the horizon."""
    batch, size = [], 0
    for tracks, instant_s, satellites in catalogue_by_minute(samples, orbits):
        for station in np.unique(tracks.station):
            seen, place_m = tracks[tracks.station == station], station_m[:, [station]]
            offset_m = satellites.xyz_m - place_m
            risen = satellites[dot(unit(offset_m), unit(place_m)) > _LOWEST_SINE]
            since_s = seen.middle_s - instant_s
            track, near = _within_reach(seen, since_s, risen, place_m, error_m[station])
            crowd = np.full(len(track), len(risen))
            batch.append((seen[track], risen[near].later(since_s[track]), crowd))
            size += len(track)
        if size > CHUNK_ROWS:
            yield join(batch)
            batch, size = [], 0
    if size:
        yield join(batch)


def _within_reach(
    tracks: TrackSamples,
    since_s: Floats,
    satellites: SatelliteStates,
    station_m: Floats,
    error_m: float,
) -> tuple[Ints, Ints]:
    """Pairs of a track and a satellite that could slide onto its line of sight."""
    # A straight path is some kilometres off, and the reach is hundreds.
    offset_m = (satellites.xyz_m - station_m)[:, None]
    offset_m = offset_m + satellites.velocity[:, None] * since_s[:, None]
    ray = tracks.ray[:, MIDDLE, :, None]
    angle_error_rad = _DIRECTION_ERROR_RAD + tracks.noise_rad[:, None]
    reach_m = _farthest_slide_s(satellites) * norm(satellites.velocity)
    reach_m = reach_m + _MOST_SIGMAS * (error_m + angle_error_rad * norm(offset_m))
    track, satellite = np.nonzero(
        (dot(offset_m, ray) > 0) & (norm(across(offset_m, ray)) < reach_m)
    )
    return track, satellite


def _compared(
    tracks: TrackSamples,
    satellites: SatelliteStates,
    crowd: Ints,
    station_m: Floats,
    error_m: Floats,
) -> OrbitCandidates:
    """Those of the pairs that fit."""
    late_s = _lateness_s(tracks, satellites, station_m)
    abreast, ray = satellites.coasted(-late_s), tracks.ray[:, MIDDLE]
    range_m = norm(abreast.xyz_m - station_m)
    motion = across(abreast.velocity, ray) / range_m
    rate = np.maximum(norm(motion), 1e-15)
    miss = tracks.misses(abreast, station_m)

    # If it is the clock that is off and not the orbit, the station has moved on as well.
    station_error_m = np.hypot(error_m, late_s * EARTH_SPIN * norm(station_m) / 4)
    radius_m = norm(satellites.xyz_m)
    sideways_m = _SIDEWAYS_FACTOR * typical_sideways_m(satellites.age_days, radius_m)
    parallax_rad = np.hypot(sideways_m, station_error_m) / range_m
    place_sigma_rad = np.sqrt(parallax_rad**2 + tracks.noise_rad**2 + _DIRECTION_ERROR_RAD**2)
    # An error of the range changes the rate by the same share.
    share_of_motion = np.hypot(1.5 * parallax_rad, _MOTION_ERROR)
    motion_sigma_rad = np.hypot(2 * tracks.noise_rad, tracks.arc_rad * share_of_motion)
    place_miss_rad = norm(miss[:, MIDDLE])
    motion_miss_rad = 2 * norm(miss - miss[:, [MIDDLE]]).max(axis=0)
    chi_square = (place_miss_rad / place_sigma_rad) ** 2 + (motion_miss_rad / motion_sigma_rad) ** 2

    by_place = np.sqrt(2 * np.pi) / (crowd * rate * place_sigma_rad)
    by_motion = 1 + (tracks.arc_rad / motion_sigma_rad) ** 2
    blur_s = place_sigma_rad / rate
    candidates = OrbitCandidates(
        track=tracks.track,
        orbit=satellites.orbit,
        late_s=late_s,
        cross_rad=dot(miss, unit(cross(ray, motion))[:, None]).mean(axis=0),
        log_path_odds=np.log(by_place * by_motion) - chi_square / 2,
        typical_late_s=np.hypot(typical_late_s(satellites.age_days, radius_m), blur_s),
        allowed_late_s=np.hypot(_allowed_late_s(satellites), blur_s),
        latest_s=_latest_s(satellites),
    )
    return candidates[chi_square < _MOST_SIGMAS**2]


def _lateness_s(tracks: TrackSamples, satellites: SatelliteStates, station_m: Floats) -> Floats:
    """How late each satellite must be to be abreast of its track's middle, by Newton's method."""
    ray, farthest_s = tracks.ray[:, MIDDLE], _farthest_slide_s(satellites)
    middles = tracks.replace(ray=tracks.ray[:, [MIDDLE]], since_s=tracks.since_s[[MIDDLE]])
    late_s = np.zeros(len(tracks))
    for _ in range(_SLIDING_STEPS):
        moved = satellites.coasted(-late_s)
        motion = across(moved.velocity, ray) / norm(moved.xyz_m - station_m)
        miss = middles.misses(moved, station_m)[:, 0]
        step_s = dot(miss, motion) / np.maximum(dot(motion, motion), 1e-30)
        late_s = np.clip(late_s - step_s, -farthest_s, farthest_s)
    return late_s


def _allowed_late_s(satellites: SatelliteStates) -> Floats:
    """The scale of the errors along the track."""
    radius_m = norm(satellites.xyz_m)
    return _EXTRA_LATE_S * slowness(radius_m) + typical_late_s(satellites.age_days, radius_m)


def _latest_s(satellites: SatelliteStates) -> Floats:
    """The most by which an orbit may be early or late and still give its name."""
    return _LATEST_S * slowness(norm(satellites.xyz_m)) + 4 * _allowed_late_s(satellites)


def _farthest_slide_s(satellites: SatelliteStates) -> Floats:
    return 2 * _latest_s(satellites)


def _still_in_orbit(
    candidates: OrbitCandidates, samples: TrackSamples, orbits: Sequence[Orbit]
) -> Bools:
    """SGP4 lets a satellite that has long decayed rise again, which only its `Orbit` notices."""
    by_track = np.argsort(samples.track)
    time_s = samples.middle_s[by_track[np.searchsorted(samples.track[by_track], candidates.track)]]
    order, in_orbit = np.argsort(candidates.orbit), np.empty(len(candidates), dtype=bool)
    for first, end in zip(*run_bounds(changes(candidates.orbit[order])), strict=True):
        rows = order[first:end]
        in_orbit[rows] = orbits[candidates.orbit[rows[0]]].inner.covers(time_s[rows])
    return in_orbit
