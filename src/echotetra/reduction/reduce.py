"""The reduction on its own: Earth-fixed rays for users, with the size of each correction."""

from dataclasses import dataclass
from functools import partial

import astropy.units as u
import numpy as np
from astropy.coordinates import ITRS, CartesianRepresentation, EarthLocation, SkyCoord
from astropy.table import QTable
from astropy.time import Time

from echotetra import frames
from echotetra.earth.orientation import Orientation, orientation_at
from echotetra.earth.timescales import to_tai_s
from echotetra.frames import Directions
from echotetra.orbits.base import Orbit
from echotetra.reduction.motion import orbit_state
from echotetra.reduction.rays import (
    ObservedRays,
    Settings,
    Sites,
    annual_aberration_rad,
    corrected,
    corrections,
    diurnal_aberration,
    earth_fixed,
)
from echotetra.support.arrays import Floats, in_chunks
from echotetra.support.checks import ARCSEC, broadcast, common_shape, require
from echotetra.support.errors import InputError
from echotetra.support.notebook import ShownAsTable
from echotetra.support.vectors import across, norm, to_spherical


@dataclass(frozen=True, eq=False, repr=False)
class Rays(ShownAsTable):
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
        The station, by default the coordinate's ``location``. Diurnal aberration needs it.
    orbit : `Orbit`, optional
        Light time, refraction and phase need it for the range.
    reduction, refraction, sphere_radius
        As for `solve_tetrahedron`.

    Returns
    -------
    Rays

    Examples
    --------
    >>> from astropy.coordinates import SkyCoord
    >>> from astropy.time import Time
    >>> from echotetra import reduce_directions
    >>> star = SkyCoord(90, 60, unit="deg")
    >>> rays = reduce_directions(star, Time("2024-03-09 22:00"))
    >>> print(f"{rays.corrections['annual_aberration']:.0f}")
    13 arcsec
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

    satellite_state = () if orbit is None else orbit_state(orbit, tai_s, tai_s)
    columns = given, tai_s, orientation_at(tai_s), station_m, *satellite_state
    ray, sizes = in_chunks(partial(_reduce, settings, located), *columns)
    return Rays(
        ITRS(CartesianRepresentation(ray.reshape(3, *shape), copy=False), obstime=time, copy=False),
        {name: size.reshape(shape) << u.arcsec for name, size in sizes.items()},
    )


def _reduce(
    settings: Settings,
    located: bool,
    given: Directions,
    tai_s: Floats,
    orientation: Orientation,
    station_m: Floats,
    *satellite_state: Floats,
) -> tuple[Floats, dict[str, Floats]]:
    """The rays and each correction in arcseconds.

    The satellite's position and velocity are there only if an orbit was given.
    """
    ray = earth_fixed(given, orientation, station_m, settings)
    sizes, terms = {}, {}
    if frames.means(given.frame[:1], "astrometric").any():
        sizes["annual_aberration"] = annual_aberration_rad(ray, orientation)
    if satellite_state:
        satellite_m, velocity = satellite_state
        range_m = norm(satellite_m - station_m)
        rays = ObservedRays(ray, tai_s, given.frame, given.weather[0])
        terms = corrections(rays, Sites.at(station_m), range_m, velocity, settings)
    elif located and settings.rigorous:
        terms = {"diurnal_aberration": diurnal_aberration(station_m, given.frame)}
    sizes |= {name: norm(across(term, ray)) for name, term in terms.items()}
    return corrected(ray, terms), {name: size / ARCSEC for name, size in sizes.items()}
