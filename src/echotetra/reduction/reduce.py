"""The reduction on its own: Earth-fixed rays for users, with the size of each correction."""

from dataclasses import dataclass
from functools import partial

import astropy.units as u
import numpy as np
from astropy.coordinates import ITRS, CartesianRepresentation, EarthLocation, SkyCoord
from astropy.table import QTable
from astropy.time import Time

from echotetra import frames
from echotetra.arrays import Floats, across, in_chunks, norm, to_spherical
from echotetra.checks import ARCSEC, broadcast, common_shape, require
from echotetra.earth.orientation import orientation_at
from echotetra.earth.timescales import to_tai_s
from echotetra.errors import InputError
from echotetra.orbits.base import Orbit
from echotetra.reduction.motion import orbit_state
from echotetra.reduction.rays import (
    Light,
    Settings,
    Sites,
    annual_aberration_rad,
    corrected,
    corrections,
    earth_fixed,
)


@dataclass(frozen=True, eq=False, repr=False)
class Rays:
    """Earth-fixed directions from a station to a satellite.

    Attributes
    ----------
    direction : `~astropy.coordinates.ITRS`
        Unit vectors, with the time tags as ``obstime``.
    corrections : dict of `~astropy.units.Quantity`
        The angle by which each correction that was applied turned each ray.
    """

    direction: ITRS
    corrections: dict[str, u.Quantity]

    def to_table(self) -> QTable:
        """One row a ray, with the size of each correction."""
        lon, lat = np.degrees(to_spherical(self.direction.data.xyz.value)) * u.deg
        time = broadcast(self.direction.obstime, lon.shape, "time")
        columns = {"time": time, "lon": lon, "lat": lat, **self.corrections}
        meta = {"frame": "itrs", "timescale": time.scale}
        return QTable({name: values.reshape(-1) for name, values in columns.items()}, meta=meta)

    def __repr__(self) -> str:
        return f"<Rays: shape {self.direction.shape}; {', '.join(self.corrections) or 'rotated'}>"


def reduce_directions(
    direction: SkyCoord,
    time: Time,
    *,
    location: EarthLocation | None = None,
    orbit: Orbit | None = None,
    reduction: str = "rigorous",
    refraction: bool = True,
    sphere_radius: u.Quantity | None = None,
) -> Rays:
    """Turn observed directions into Earth-fixed rays, and see what each correction is worth.

    The solvers do this themselves. With a location and an orbit, each ray points at the satellite's
    place at the time tag. Without them, only the corrections that need neither are applied, and
    the result's ``corrections`` lists just those.

    Parameters
    ----------
    direction : `~astropy.coordinates.SkyCoord`
        The frame says which corrections are in already; see :ref:`frames`.
    time : `~astropy.time.Time`
        When the light arrived.
    location : `~astropy.coordinates.EarthLocation`, optional
        The station, by default the coordinate's own. Diurnal aberration needs it.
    orbit : `Orbit`, optional
        Light time, refraction and phase need it for the range.
    reduction, refraction, sphere_radius
        As for `solve_tetrahedron`.

    Returns
    -------
    Rays
    """
    settings = Settings.checked(reduction, refraction, sphere_radius)
    sky, tai_s = frames.as_skycoord(direction, "direction"), to_tai_s(time)
    shape = common_shape(direction=sky.shape, time=time.shape)
    tai_s = np.broadcast_to(tai_s, shape)
    frames.check_obstime(sky, time, tai_s, "direction")
    station_m = frames.station_xyz(sky, tai_s, location).reshape(3, -1)
    located = bool(np.isfinite(station_m[:, :1]).all())
    if orbit is not None:
        require(orbit, Orbit, "orbit")
        if not located:
            raise InputError("the range from an orbit needs the station's location")
    given, tai_s = frames.unpack(sky, shape, "direction"), tai_s.ravel()

    orientation = orientation_at(tai_s)
    ray = in_chunks(partial(earth_fixed, settings=settings), given, orientation, station_m)
    sizes: dict[str, Floats] = {}
    if frames.means(given.frame[:1], "astrometric").any():
        sizes["annual_aberration"] = in_chunks(annual_aberration_rad, ray, orientation)
    if located:
        light = Light(ray, tai_s, given.frame, given.weather[0])
        range_m, velocity = np.ones(1), np.zeros((3, 1))
        if orbit is not None:
            satellite_m, velocity = orbit_state(orbit, tai_s, tai_s)
            range_m = norm(satellite_m - station_m)
        terms = corrections(light, Sites.at(station_m), range_m, velocity, settings)
        if orbit is None:
            terms = {name: terms[name] for name in terms if name == "diurnal_aberration"}
        sizes |= {name: norm(across(term, ray)) for name, term in terms.items()}
        ray = corrected(ray, terms)
    return Rays(
        ITRS(CartesianRepresentation(ray.reshape(3, *shape), copy=False), obstime=time, copy=False),
        {name: (size / ARCSEC).reshape(shape) << u.arcsec for name, size in sizes.items()},
    )
