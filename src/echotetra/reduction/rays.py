"""One observed direction to one Earth-fixed ray.

The first step, `earth_fixed`, is large but needs no range. The second, `corrections`, adds terms
of a few arcseconds that need a rough idea of where the station and the satellite are.
"""

from dataclasses import dataclass
from typing import Self

import astropy.units as u
import numpy as np

from echotetra.earth import atmosphere
from echotetra.earth.constants import SPEED_OF_LIGHT
from echotetra.earth.ellipsoid import geodetic_of, local_axes
from echotetra.earth.orientation import Orientation, aberrate, move_pole, spin_velocity, sun_itrs
from echotetra.frames import FRAMES, Directions, Frame, means, with_default_weather
from echotetra.support.arrays import (
    Bools,
    Columns,
    Floats,
    Ints,
    across,
    apply,
    dot,
    from_spherical,
    norm,
    take,
    turn_about_z,
    unit,
)
from echotetra.support.checks import one_size_in, require_choice
from echotetra.support.errors import InputError


@dataclass(frozen=True)
class Settings:
    rigorous: bool = True
    refraction: bool = True
    sphere_radius_m: float = 0.0

    @classmethod
    def checked(cls, reduction: str, refraction: bool, sphere_radius: u.Quantity | None) -> Self:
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
    frame: Frame, given: Directions, orientation: Orientation, station_m: Floats, settings: Settings
) -> Floats:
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
    return move_pole(vector, orientation.polar_motion) if settings.rigorous else vector


def _from_local(
    frame: Frame, lon: Floats, lat: Floats, weather: Floats, station_m: Floats, refraction: bool
) -> Floats:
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
    bend = atmosphere.star_refraction_rad(altitude, with_default_weather(weather))
    return np.cos(bend) * vector - np.sin(bend) * unit(across(axes[2], vector))


def annual_aberration_rad(ray: Floats, orientation: Orientation) -> Floats:
    return norm(across(orientation.gcrs_to_terrestrial(orientation.velocity_over_c), ray))


def diurnal_aberration(station_m: Floats, frame: Ints) -> Floats:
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
    delayed = ~means(frame, "fixed") / SPEED_OF_LIGHT
    terms = {
        "diurnal_aberration": diurnal_aberration(site.xyz_m, frame),
        "light_time": (velocity + spin_velocity(ray) * range_m) * delayed,
    }
    if settings.refraction:
        standard_hpa = site.pressure_hpa * on_sky(frame)
        pressure_hpa = np.where(np.isnan(rays.pressure_hpa), standard_hpa, rays.pressure_hpa)
        lift_m = atmosphere.parallactic_lift_m(dot(site.up, ray), pressure_hpa)
        terms["refraction"] = site.up * (lift_m * (delayed > 0) / range_m)
    if settings.sphere_radius_m:
        glint = unit(unit(sun_itrs(rays.tai_s)) - ray)
        terms["phase"] = glint * (-settings.sphere_radius_m / range_m)
    return terms


def corrected(ray: Floats, terms: dict[str, Floats]) -> Floats:
    return unit(sum(terms.values(), ray)) if terms else ray


def on_sky(frame: Ints) -> Bools:
    """Which rows were measured against the stars, so that a wrong clock also turns the Earth."""
    return ~means(frame, "observed", "fixed")


def drift(offset_m: Floats, velocity: Floats, frame: Ints) -> Floats:
    """The satellite's velocity from the station, on the axes that it was measured against."""
    return velocity + spin_velocity(offset_m) * on_sky(frame)
