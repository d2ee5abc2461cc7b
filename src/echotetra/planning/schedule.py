"""What each camera is to do: when to expose, where to point, and for how long."""

from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from echotetra.earth.ellipsoid import local_axes
from echotetra.earth.orientation import spin_velocity
from echotetra.earth.timescales import from_tai_s
from echotetra.orbits.base import Orbit
from echotetra.orbits.catalog import OrbitCatalog
from echotetra.planning.cameras import CameraErrors
from echotetra.planning.fixed_cameras import FieldCrossings, FixedFields
from echotetra.planning.observing import Exposures, astrometric, exposures, in_view
from echotetra.planning.search import SkyPasses
from echotetra.planning.visibility import Sky
from echotetra.reduction.motion import orbit_state
from echotetra.support.arrays import NO_FLOATS, NO_INTS, Columns, Floats, Ints, join
from echotetra.support.errors import InputError, OrbitWarning, warn
from echotetra.support.names import first_few, satellite_key
from echotetra.support.vectors import across, apply, norm, to_spherical, unit

_MOST_ROWS = 1_000_000
# A satellite's crossing of a fixed field is looked for at this many instants.
_CROSSING_SAMPLES = 100
# A camera that follows a schedule has no wider field, so advice asks for none.
_WIDEST_FIELD_DEG = 30
# Two of the orbit's errors to each side of the middle hold the satellite 19 times in 20.
_FIELD_IN_ERRORS = 4


@dataclass(frozen=True, eq=False)
class Programme:
    """The passes that were chosen, and the cameras that will observe them."""

    sky: Sky
    catalog: OrbitCatalog
    errors: CameraErrors
    passes: SkyPasses  # in time order
    field_rad: float | None
    fields: FixedFields | None  # None if the cameras follow the satellite


@dataclass(frozen=True, eq=False)
class _Pointings(Columns):
    pass_index: Ints
    station: Ints
    tai_s: Floats
    icrs: Floats
    itrs: Floats
    rate_rad_s: Floats  # against the stars
    orbit_error_rad: Floats


def schedule_table(programme: Programme, timescale: str) -> QTable:
    """A row for each exposure, or for each crossing of a fixed camera's field."""
    sky, passes = programme.sky, programme.passes
    cadence_s = programme.errors.schedule_cadence_s
    count = np.sum(passes.end_s - passes.start_s) / cadence_s * len(sky.names)
    if programme.fields is None and count > _MOST_ROWS:
        raise InputError(f"that could be more than {_MOST_ROWS} exposures: lengthen the cadence")
    nowhere = np.zeros((3, 0))
    parts = [_Pointings(NO_INTS, NO_INTS, NO_FLOATS, nowhere, nowhere, NO_FLOATS, NO_FLOATS)]
    for pass_index in range(len(passes)):
        parts += _pointings(programme, pass_index)
    rows: _Pointings = join(parts)
    rows = rows[np.lexsort((rows.station, rows.tai_s))]

    orbits = [programme.catalog.inner.orbits[k] for k in passes.orbit]
    names = np.array([orbit.name for orbit in orbits], dtype=str)[rows.pass_index]
    numbers = np.array([_catalogue_number(orbit) for orbit in orbits], dtype=str)
    ra, dec = np.degrees(to_spherical(rows.icrs)) * u.deg
    az, alt = azimuth_and_altitude(rows.itrs, sky.sites.xyz_m[:, rows.station])
    columns = {
        "station": np.array(sky.names)[rows.station],
        "satellite": numbers[rows.pass_index],
        "name": names,
        "pass": rows.pass_index + 1,
        "time": from_tai_s(rows.tai_s, timescale),
        "ra": ra,
        "dec": dec,
        "az": az,
        "alt": alt,
        "rate": np.degrees(rows.rate_rad_s) * u.deg / u.s,
        "exposure": _longest_exposure_s(programme, rows, names) * u.s,
        "least_field": np.degrees(_FIELD_IN_ERRORS * rows.orbit_error_rad) * u.deg,
    }
    return QTable(columns, meta={"frame": "icrs", "timescale": timescale})


def azimuth_and_altitude(ray: Floats, station_m: Floats) -> u.Quantity:
    """Of Earth-fixed rays, with no refraction. Azimuth runs from north through east."""
    north_east_up = local_axes(station_m)[[1, 0, 2]]
    return np.degrees(to_spherical(apply(north_east_up, ray))) * u.deg


def pointing_table(sky: Sky, crossings: FieldCrossings) -> QTable:
    """Where each fixed camera points, and how many satellites it records."""
    az, alt = azimuth_and_altitude(crossings.fields.axes[0], sky.sites.xyz_m)
    shared = [
        sum(station in spans.stations for spans in crossings.windows.values())
        for station in range(len(sky.names))
    ]
    columns = {"station": sky.names, "az": az, "alt": alt, "satellites": crossings.satellite_count}
    return QTable(columns | {"shared": shared if len(sky.names) > 1 else [0]})


def _pointings(programme: Programme, pass_index: int) -> list[_Pointings]:
    """A list of one, or an empty one if no exposure falls in the pass."""
    sky, every = programme.sky, np.ones(len(programme.sky.names))
    k, first_s, last_s = (column[pass_index] for column in programme.passes.columns())
    orbit = programme.catalog.inner.orbits[k]
    step_s = programme.errors.schedule_cadence_s
    if programme.fields is not None:
        step_s = (last_s - first_s) / _CROSSING_SAMPLES
    # A second's margin keeps the first and the last exposure inside an ephemeris.
    taken = exposures(first_s + 1, last_s - 1, step_s * every, 0 * every)
    taken = taken[in_view(orbit, taken, sky, programme.fields)]
    if not len(taken):
        return []
    if programme.fields is not None:
        stations = np.unique(taken.station)
        middle_s = [np.median(taken.tai_s[taken.station == station]) for station in stations]
        taken = Exposures(np.round(middle_s, 1), stations)

    tai_s, sites = taken.tai_s, sky.sites[taken.station]
    satellite_m, velocity = orbit_state(orbit, tai_s, tai_s)
    offset_m = satellite_m - sites.xyz_m
    ray, range_m = unit(offset_m), norm(offset_m)
    return [
        _Pointings(
            np.full(len(taken), pass_index),
            taken.station,
            tai_s,
            astrometric(orbit, tai_s, tai_s, sites, refraction=False),
            ray,
            norm(across(velocity + spin_velocity(offset_m), ray)) / range_m,
            orbit.inner.position_sigma_m(tai_s) / range_m,
        )
    ]


def _longest_exposure_s(programme: Programme, rows: _Pointings, names: Any) -> Floats:
    """The streak leaves room at each end for the orbit's error, and ends before the next."""
    if programme.field_rad is None:
        return np.full(len(rows), np.nan)
    least_rad = _FIELD_IN_ERRORS * rows.orbit_error_rad
    if programme.fields is None and (tight := least_rad > programme.field_rad).any():
        uncertain = [name or "the satellite" for name in dict.fromkeys(names[tight].tolist())]
        error_deg, least_deg = np.degrees([rows.orbit_error_rad.max(), least_rad.max()])
        wider = f", or a field {least_deg:.2g}° wide" if least_deg < _WIDEST_FIELD_DEG else ""
        warn(
            f"the field may miss {first_few(uncertain)}, whose place by these orbits is uncertain "
            f"by up to {error_deg:.2g}°: use fresher orbits{wider}",
            OrbitWarning,
        )
    streak_rad = np.maximum(programme.field_rad - least_rad / 2, programme.field_rad / 2)
    return np.minimum(streak_rad / rows.rate_rad_s, programme.errors.schedule_cadence_s)


def _catalogue_number(orbit: Orbit) -> str:
    """Or the name, where the orbit has no number."""
    return next((key for key in map(satellite_key, orbit.identifiers) if key.isdigit()), orbit.name)
