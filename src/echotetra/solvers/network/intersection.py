"""Where each event's rays meet, and how well.

Rays with unit directions u from stations s meet, by least squares, at the point x for which
Σ (I − u uᵀ)(x − s) = 0. A ray's miss is its angle from that point. Its parallax is its angle from
the event's mean ray, and the range is known only where the parallaxes exceed their errors.
"""

import numpy as np

from echotetra.reduction.events.events import Events
from echotetra.support.arrays import Bools, Floats, join, largest_by
from echotetra.support.statistics import SURE_SIGMAS
from echotetra.support.vectors import angle_between, norm, unit

# Rules of thumb. Two cameras on one roof that disagree put the satellite nearer than this share of
# the range that its orbit gives, or of that at the other instants.
_NEARER_THAN_ORBIT = 0.1
_NEARER_THAN_OTHERS = 5e-3
# Beyond this parallax such a position comes of a blunder instead.
_DISAGREEMENT_RAD = np.radians(3)
_LEAST_PARALLAX_RAD = 1e-12  # a numerical guard, as callers divide by the parallax


def miss_angles(events: Events, station_m: Floats) -> tuple[Floats, Floats, Floats]:
    """Where the rays meet, how far each misses that point, and each one's parallax."""
    return join([_miss_angles(batch, station_m) for _, batch in events.batches()])


def without_range(
    events: Events,
    station_m: Floats,
    satellite_m: Floats,
    parallax: Floats,
    least_sigmas: float = SURE_SIGMAS,
) -> Bools:
    """The events whose rays are parallel within ``least_sigmas`` errors, or should be."""
    seen, orbit_m = events.sightings, events.instants.orbit_state[0]
    weak = events.sum(parallax / seen.sigma_rad[1]) < least_sigmas
    first = events.bounds[:-1]
    first_station_m = station_m.take(seen.station[first], axis=1)
    range_m = np.nan_to_num(norm(satellite_m - first_station_m))
    nearest_m = _NEARER_THAN_ORBIT * norm(orbit_m - first_station_m)
    if (unknown := np.isnan(nearest_m)).any():
        nearest_m[unknown] = _NEARER_THAN_OTHERS * np.median(range_m[unknown])
    one_roof = largest_by(seen.event, parallax, len(events)) < _DISAGREEMENT_RAD
    return weak | ((range_m < nearest_m) & one_roof)


def _miss_angles(events: Events, station_m: Floats) -> tuple[Floats, Floats, Floats]:
    ray = events.sightings.rays.ray
    satellite_m = events.intersect(station_m, ray)
    with np.errstate(invalid="ignore"):
        miss = np.nan_to_num(angle_between(ray, events.offsets(satellite_m, station_m)), nan=np.pi)
    parallax = norm(ray - unit(events.sum(ray)).take(events.sightings.event, axis=1))
    return satellite_m, miss, np.maximum(parallax, _LEAST_PARALLAX_RAD)
