"""One observed direction to one Earth-fixed ray.

The first step, `earth_fixed`, is large but needs no range. It applies annual aberration, and
turns the ray from the sky's axes to the Earth's by the IAU 2006/2000A models, as ERFA has them.

The second, `corrections`, adds small vectors to the unit ray u. They need a rough idea of the
station's position r, and of the satellite's range d and Earth-fixed velocity v. With the Earth's
spin ω, they are

    diurnal aberration       ω × r / c
    light time               (v + ω × u d) / c
    parallactic refraction   the zenith, times the air's lift of the satellite, over d
    phase                    −R / d, along the bisector of the ways to the Sun and to the station,

where R is the radius of a mirror sphere.

The classical reduction, which is that of Pachelski and Zieliński, has no second step and no polar
motion. It turns apparent places by the sidereal time that the almanac of their date gave.
"""

from dataclasses import dataclass
from typing import Self

import astropy.units as u
import numpy as np

from echotetra.earth import atmosphere
from echotetra.earth.constants import EARTH_SPIN, SPEED_OF_LIGHT
from echotetra.earth.ellipsoid import geodetic_of, local_axes
from echotetra.earth.orientation import Orientation, aberrate, move_pole, spin_velocity, sun_itrs
from echotetra.earth.sidereal import almanac_minus_modern_rad
from echotetra.frames import FRAMES, CoordinateFrame, Directions, means, with_default_weather
from echotetra.support.arrays import Bools, Columns, Floats, Ints, take
from echotetra.support.checks import one_size_in, require_choice
from echotetra.support.errors import InputError
from echotetra.support.vectors import across, apply, dot, from_spherical, norm, turn_about_z, unit


@dataclass(frozen=True)
class Settings:
    """Which corrections are applied."""

    rigorous: bool = True
    refraction: bool = True
    sphere_radius_m: float = 0.0

    @classmethod
    def checked(cls, reduction: str, refraction: bool, sphere_radius: u.Quantity | None) -> Self:
        """From the arguments of the same names that users give the solvers."""
        require_choice(reduction, ("rigorous", "classical"), "reduction")
        if sphere_radius is None:
            return cls(reduction == "rigorous", bool(refraction))
        if reduction == "classical":
            raise InputError("the classical reduction applies no phase: leave out the radius")
        return cls(True, bool(refraction), one_size_in(sphere_radius, u.m, "sphere_radius"))


@dataclass(frozen=True, eq=False)
class Sites(Columns):
    """What the corrections need to know of stations."""

    xyz_m: Floats
    up: Floats
    pressure_hpa: Floats

    @classmethod
    def at(cls, xyz_m: Floats) -> Self:
        """A position of NaN is unknown, and switches off the corrections that need it."""
        known = np.isfinite(xyz_m[0])
        xyz_m = np.where(known, xyz_m, 0.0)
        lon, lat, height_m = geodetic_of(xyz_m)
        up = from_spherical(lon, lat) * known
        return cls(xyz_m, up, atmosphere.standard_pressure_hpa(height_m))


@dataclass(frozen=True, eq=False)
class ObservedRays(Columns):
    """Rays after the first step, with what the second needs to know of how they were observed."""

    ray: Floats
    tai_s: Floats  # the time tag
    frame: Ints
    pressure_hpa: Floats  # NaN where none is stated

    def retimed(self, late_s: Floats | float) -> Self:
        """With a clock's offset taken off the tags, and the Earth turned to match."""
        ray = turn_about_z(self.ray, np.where(on_sky(self.frame), -EARTH_SPIN * late_s, 0.0))
        return self.replace(ray=ray, tai_s=self.tai_s - late_s)


def earth_fixed(
    directions: Directions, orientation: Orientation, station_m: Floats, settings: Settings
) -> Floats:
    """Unit vectors on the ITRS axes of the instant of reception, annual aberration included."""
    codes = directions.frame
    if not len(codes) or codes.min() == codes.max():
        frame = FRAMES[codes[0] if len(codes) else 0]
        return _rotate(frame, directions, orientation, station_m, settings)
    rays = np.empty((3, len(codes)))
    for code in np.unique(codes):
        rows = codes == code
        rays[:, rows] = _rotate(
            FRAMES[code], directions[rows], orientation[rows], take(station_m, rows), settings
        )
    return rays


def _rotate(
    frame: CoordinateFrame,
    given: Directions,
    orientation: Orientation,
    station_m: Floats,
    settings: Settings,
) -> Floats:
    """`earth_fixed` for directions that share one frame."""
    lon, lat = np.radians(given.lon_deg), np.radians(given.lat_deg)
    if frame.meaning == "observed":
        return _from_local(frame, lon, lat, given.weather, station_m, settings.refraction)
    vector = from_spherical(lon, lat)
    if frame.meaning == "fixed":
        return vector
    if frame.meaning == "astrometric":
        vector = aberrate(vector, orientation.velocity_over_c)
    rotations = {"cirs": orientation.cirs_to_terrestrial, "tete": orientation.tete_to_terrestrial}
    vector = rotations.get(frame.axes, orientation.gcrs_to_terrestrial)(vector)
    if settings.rigorous:
        return move_pole(vector, orientation.polar_motion)
    if frame.axes == "tete":
        return turn_about_z(vector, almanac_minus_modern_rad(orientation.tai_s))
    return vector


def _from_local(
    frame: CoordinateFrame,
    lon: Floats,
    lat: Floats,
    weather: Floats,
    station_m: Floats,
    refraction: bool,
) -> Floats:
    """Azimuth and altitude, or hour angle and declination, less the refraction of a star."""
    if not np.isfinite(station_m).all():
        raise InputError(f"directions in the frame {frame.name} need their station's position")
    axes = local_axes(station_m)
    if frame.axes == "altaz":
        vector = apply(axes.swapaxes(0, 1), from_spherical(np.pi / 2 - lon, lat))
    else:
        vector = turn_about_z(from_spherical(-lon, lat), -geodetic_of(station_m)[0])
    if not (refraction and np.any(weather[0] > 0)):
        return vector
    altitude = np.arcsin(np.clip(dot(vector, axes[2]), -1, 1))
    refraction_rad = atmosphere.star_refraction_rad(altitude, with_default_weather(weather))
    upward = unit(across(axes[2], vector))
    return np.cos(refraction_rad) * vector - np.sin(refraction_rad) * upward


def annual_aberration_rad(ray: Floats, orientation: Orientation) -> Floats:
    """The angle by which the Earth's orbital velocity turns each Earth-fixed ray."""
    return norm(across(orientation.gcrs_to_terrestrial(orientation.velocity_over_c), ray))


def diurnal_aberration(station_m: Floats, frame: Ints) -> Floats:
    """The station's velocity over c, for the frames that do not include it already."""
    return spin_velocity(station_m) * (means(frame, "astrometric", "apparent") / SPEED_OF_LIGHT)


def corrections(
    rays: ObservedRays, site: Sites, range_m: Floats, velocity: Floats, settings: Settings
) -> dict[str, Floats]:
    """Small vectors whose sum turns a ray to where the satellite is at the time tag.

    The light left earlier, when the Earth had turned less and the satellite was further back along
    its Earth-fixed ``velocity``. Carrying every ray to its tag gives all the same instant.
    """
    if not settings.rigorous:
        return {}
    ray, frame = rays.ray, rays.frame
    # Earth-fixed directions are geometric: they hold neither light time nor refraction.
    is_light_ray = ~means(frame, "fixed")
    terms = {
        "diurnal_aberration": diurnal_aberration(site.xyz_m, frame),
        "light_time": (velocity + spin_velocity(ray) * range_m) * (is_light_ray / SPEED_OF_LIGHT),
    }
    if settings.refraction:
        standard_hpa = site.pressure_hpa * on_sky(frame)
        pressure_hpa = np.where(np.isnan(rays.pressure_hpa), standard_hpa, rays.pressure_hpa)
        lift_m = atmosphere.parallactic_lift_m(dot(site.up, ray), pressure_hpa)
        terms["refraction"] = site.up * (lift_m * is_light_ray / range_m)
    if settings.sphere_radius_m:
        glint = unit(unit(sun_itrs(rays.tai_s)) - ray)
        terms["phase"] = glint * (-settings.sphere_radius_m / range_m)
    return terms


def corrected(ray: Floats, terms: dict[str, Floats]) -> Floats:
    """The unit ray, with the terms from `corrections` added."""
    return unit(sum(terms.values(), ray)) if terms else ray


def on_sky(frame: Ints) -> Bools:
    """Which rows were measured against the stars, so that a wrong clock also turns the Earth."""
    return ~means(frame, "observed", "fixed")


def drift(offset_m: Floats, velocity: Floats, frame: Ints) -> Floats:
    """The satellite's velocity from the station, on the axes that it was measured against."""
    return velocity + spin_velocity(offset_m) * on_sky(frame)
