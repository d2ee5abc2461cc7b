"""Where each event's rays meet, and how well."""

import numpy as np

from echotetra.reduction.events.events import Events
from echotetra.support.arrays import (
    Floats,
    angle_between,
    join,
    norm,
    unit,
)


def miss_angles(events: Events, station_m: Floats) -> tuple[Floats, Floats, Floats]:
    """Where the rays meet, how far each misses that point, and each one's parallax."""
    return join([_miss_angles(batch, station_m) for _, batch in events.batches()])


def _miss_angles(events: Events, station_m: Floats) -> tuple[Floats, Floats, Floats]:
    ray = events.sightings.rays.ray
    satellite_m = events.intersect(station_m, ray)
    with np.errstate(invalid="ignore"):
        miss = np.nan_to_num(angle_between(ray, events.offsets(satellite_m, station_m)), nan=np.pi)
    parallax = norm(ray - unit(events.sum(ray)).take(events.sightings.event, axis=1))
    return satellite_m, miss, parallax
