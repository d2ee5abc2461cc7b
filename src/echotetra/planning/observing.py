"""What perfect cameras would record of a pass."""

from dataclasses import dataclass

import numpy as np

from echotetra.earth.orientation import aberrate, orientation_at
from echotetra.frames import FRAME_CODES
from echotetra.orbits.base import Orbit
from echotetra.orbits.bulk import positions_where_known
from echotetra.planning.fixed_cameras import FixedFields
from echotetra.planning.visibility import Sky
from echotetra.reduction.motion import orbit_state
from echotetra.reduction.rays import ObservedRays, Settings, Sites, corrected, corrections
from echotetra.support.arrays import Bools, Columns, Floats, Ints
from echotetra.support.vectors import norm, unit


@dataclass(frozen=True, eq=False)
class Exposures(Columns):
    tai_s: Floats
    station: Ints


def exposures(first_s: float, last_s: float, cadence_s: Floats, phase: Floats) -> Exposures:
    """Each camera starts its ``phase``, a share of its cadence, after the first whole second."""
    tags = [
        np.arange(np.ceil(first_s) + fraction * step_s, last_s, step_s)
        for step_s, fraction in zip(cadence_s, phase, strict=True)
    ]
    station = np.repeat(np.arange(len(tags)), [len(camera_s) for camera_s in tags])
    # Whole milliseconds, as cameras write them.
    return Exposures(np.round(np.concatenate(tags), 3 if cadence_s.min() > 0.01 else 6), station)


def in_view(orbit: Orbit, taken: Exposures, sky: Sky, fields: FixedFields | None) -> Bools:
    """Which exposures show the satellite. Cameras with no fixed field follow it."""
    satellite_m = positions_where_known(orbit, taken.tai_s)
    seen = sky.sees(satellite_m, taken.tai_s, taken.station[None])[0]
    if fields is not None:
        seen &= np.abs(fields.place_in_frame(satellite_m, taken.station)).max(axis=0) < 1
    return seen


def astrometric(
    orbit: Orbit, tai_s: Floats, anchor_s: Floats, sites: Sites, refraction: bool
) -> Floats:
    """The ICRS directions that the rigorous reduction would turn into the true ones."""
    satellite_m, velocity = orbit_state(orbit, tai_s, anchor_s)
    offset_m, settings = satellite_m - sites.xyz_m, Settings(refraction=refraction)
    frame = np.full(len(tai_s), FRAME_CODES["icrs"])
    rays = ObservedRays(unit(offset_m), tai_s, frame, np.full(len(tai_s), np.nan))
    for _ in range(2):
        arrives = corrected(rays.ray, corrections(rays, sites, norm(offset_m), velocity, settings))
        rays = rays.replace(ray=unit(rays.ray + unit(offset_m) - arrives))
    orientation = orientation_at(tai_s)
    return aberrate(orientation.itrs_to_gcrs(rays.ray), -orientation.velocity_over_c)
