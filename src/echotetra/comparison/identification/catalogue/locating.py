"""Where a station is, to some kilometres, from the satellites that its tracks could be.

A track's line of sight, drawn back from a satellite, meets the ground at one place. That place is
possible if the satellite moves as the track does from there. Each track votes for its possible
places, and the station is where the votes gather, as in a Hough transform. The estimate is the
median of the places that agree, and its error is at least their median distance from it.
"""

from collections.abc import Sequence

import numpy as np

from echotetra.comparison.identification.catalogue.sky import (
    MIDDLE,
    SatelliteStates,
    TrackSamples,
    catalogue_by_minute,
)
from echotetra.comparison.identification.sightings import least_of_each, night_numbers
from echotetra.earth.constants import EARTH_RADIUS
from echotetra.earth.ellipsoid import geodetic_of
from echotetra.orbits.base import Orbit
from echotetra.support.arrays import Floats, Ints, changes
from echotetra.support.vectors import dot, norm

_MOST_TRACKS = 20
_MOST_PLACES = 100
# As far as a satellite goes in the eight seconds by which old elements may be late.
_SAME_PLACE_M = 60e3
_LEAST_ERROR_M = 3e3
_ASSUMED_HEIGHT_M = 500.0
# A ray that meets the ground at under 6° gives no usable place.
_LOWEST_SINE = 0.1
# The motion must fit to this share, and this many times the noise.
_MOTION_TOLERANCE = 0.01
_NOISE_SIGMAS = 5
# The winning place needs this many times the votes of any other.
_CLEAR_LEAD = 1.5
# Among more orbits than this, some fit any one track from somewhere on the Earth.
_FEW_ORBITS = 200


def locate(samples: TrackSamples, orbits: Sequence[Orbit]) -> tuple[Floats, float] | None:
    """The ITRS place from which most tracks fit an orbit, and its error, in metres; or None.

    The samples are of one station's tracks that have more than one direction.
    """
    ballots, minutes = [], []
    for tracks, instant_s, satellites in catalogue_by_minute(_voters(samples), orbits):
        for k, middle_s in enumerate(tracks.middle_s):
            places_m = _possible_places(tracks[k : k + 1], satellites.later(middle_s - instant_s))
            if places_m.size:
                ballots.append(places_m)
                minutes.append(instant_s)
    if not ballots:
        return None
    all_m = np.hstack(ballots)
    # From every place to the nearest on each ballot.
    apart_m = np.array([norm(all_m[:, :, None] - b[:, None]).min(axis=1) for b in ballots])
    closeness = np.maximum(1 - apart_m / _SAME_PLACE_M, 0)
    best = int(np.argmax(closeness.sum(axis=0)))
    elsewhere = norm(all_m - all_m[:, [best]]) > 2 * _SAME_PLACE_M
    chance_votes = 1 if len(orbits) > _FEW_ORBITS else 0

    def leads(votes: Ints) -> bool:
        return bool(votes[best] > _CLEAR_LEAD * votes[elsewhere].max(initial=chance_votes))

    # A train's members all vote for the same false places, so the votes also count by the minute.
    in_favour = apart_m < _SAME_PLACE_M
    first_of_minute = np.flatnonzero(changes(np.array(minutes)))
    by_minute = np.logical_or.reduceat(in_favour, first_of_minute).sum(axis=0)
    if not (leads(in_favour.sum(axis=0)) or leads(by_minute)):
        return None

    nearest_m = np.transpose([b[:, np.argmin(norm(b - all_m[:, [best]]))] for b in ballots])
    agreed_m = nearest_m[:, in_favour[:, best]]
    station_m = np.median(agreed_m, axis=1)
    scatter_m = float(np.median(norm(agreed_m - station_m[:, None])))
    # One or two satellites, or trains, cannot show how late they are themselves.
    return station_m, max(scatter_m, _LEAST_ERROR_M if by_minute[best] > 2 else _SAME_PLACE_M / 3)


def _voters(samples: TrackSamples) -> TrackSamples:
    """The longest tracks of the busiest nights, since each night's catalogue takes time.

    The longest of each minute come first, or else one train's members would cast all the votes.
    """
    outdone = np.ones(len(samples), dtype=bool)
    outdone[least_of_each((samples.middle_s // 60).astype(int), -samples.arc_rad)] = False
    night = night_numbers(samples.middle_s)
    order = np.lexsort((-samples.arc_rad, -np.bincount(night)[night], outdone))
    return samples[order[:_MOST_TRACKS]]


def _possible_places(track: TrackSamples, satellites: SatelliteStates) -> Floats:
    """The points on the ground from which a satellite moves as this one track does."""
    ray = track.ray[:, MIDDLE]
    # The line xyz − range · ray meets a sphere where range = along − √discriminant.
    along_m = dot(satellites.xyz_m, ray)
    discriminant = EARTH_RADIUS**2 - dot(satellites.xyz_m, satellites.xyz_m) + along_m**2
    meets = (discriminant > (_LOWEST_SINE * EARTH_RADIUS) ** 2) & (along_m > 0)
    satellites = satellites[meets]
    ground_m = satellites.xyz_m - ray * (along_m[meets] - np.sqrt(discriminant[meets]))
    # From the sphere to the ellipsoid, along the ray.
    for _ in range(2):
        too_high_m = geodetic_of(ground_m)[2] - _ASSUMED_HEIGHT_M
        sine_of_elevation = dot(ground_m, ray) / norm(ground_m)
        ground_m -= ray * (too_high_m / sine_of_elevation)

    miss_rad = norm(track.misses(satellites, ground_m)).max(axis=0)
    tolerance_rad = _MOTION_TOLERANCE * track.arc_rad + _NOISE_SIGMAS * track.noise_rad
    best = np.argsort(miss_rad)[:_MOST_PLACES]
    return ground_m[:, best[miss_rad[best] < tolerance_rad]]
