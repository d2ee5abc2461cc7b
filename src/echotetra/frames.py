"""What the frame of a `~astropy.coordinates.SkyCoord` says has been done to a direction."""

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy import coordinates as coord
from astropy.coordinates import SkyCoord
from astropy.time import Time

from echotetra.earth.orientation import orientation_at, spin_velocity
from echotetra.earth.timescales import describe_instant, from_tai_s, to_tai_s
from echotetra.support.arrays import Bools, Columns, Floats, Ints
from echotetra.support.checks import broadcast, location_xyz, require, value_in
from echotetra.support.errors import InputError
from echotetra.support.vectors import norm


class CoordinateFrame(NamedTuple):
    name: str
    axes: str  # astropy's name for the frame
    meaning: str  # astrometric, apparent, topocentric (diurnal aberration is in), observed, fixed


FRAMES = (
    CoordinateFrame("icrs", "icrs", "astrometric"),
    *(CoordinateFrame(axes, axes, "apparent") for axes in ("gcrs", "cirs", "tete")),
    *(
        CoordinateFrame(f"{axes}-topocentric", axes, "topocentric")
        for axes in ("gcrs", "cirs", "tete")
    ),
    CoordinateFrame("altaz", "altaz", "observed"),
    CoordinateFrame("hadec", "hadec", "observed"),
    CoordinateFrame("itrs", "itrs", "fixed"),
)
FRAME_CODES = {frame.name: code for code, frame in enumerate(FRAMES)}
# What tables call the two angles, where that is not ra and dec.
ANGLE_COLUMNS = {"altaz": ("az", "alt"), "hadec": ("ha", "dec"), "itrs": ("lon", "lat")}

WEATHER_UNITS = {
    "pressure": u.hPa,
    "temperature": u.deg_C,
    "relative_humidity": u.one,
    "obswl": u.micron,
}
# Where a file states only a pressure. Cameras work in visible light; AltAz's default is 1 µm.
_DEFAULT_WEATHER = np.array([[0.0], [0.0], [0.0], [0.55]])
_WEATHER_LIMITS = {
    "pressure": (0, 1200),
    "temperature": (-100, 70),
    "relative_humidity": (0, 1),
    "obswl": (0.1, np.inf),
}

_CATALOGUE_FRAMES = (
    coord.ICRS,
    coord.FK5,
    coord.FK4,
    coord.FK4NoETerms,
    coord.Galactic,
    coord.BarycentricMeanEcliptic,
    coord.BarycentricTrueEcliptic,
)
# In this time a low satellite moves a metre.
_OBSTIME_TOLERANCE_S = 1e-4


@dataclass(frozen=True, eq=False)
class Directions(Columns):
    """Directions as they were given, except that every catalogue frame has become ICRS."""

    lon_deg: Floats
    lat_deg: Floats
    frame: Ints  # index into FRAMES
    weather: Floats  # (4, n) in WEATHER_UNITS; NaN where none is stated


def means(frame: Ints, *meanings: str) -> Bools:
    """Which rows are in a frame with one of these meanings."""
    return _frames_that_mean(meanings).take(frame)


@cache
def _frames_that_mean(meanings: tuple[str, ...]) -> Bools:
    return np.array([known.meaning in meanings for known in FRAMES])


def unpack(sky: Any, shape: tuple[int, ...], name: str) -> Directions:
    """A coordinate's directions, broadcast to a shape and flattened. Distances are dropped."""
    sky = as_skycoord(sky, name)
    frame, angles = sky.frame, sky.data.represent_as(coord.UnitSphericalRepresentation)
    lon, lat = value_in(angles.lon, u.deg, name), value_in(angles.lat, u.deg, name)
    if isinstance(frame, _CATALOGUE_FRAMES) and frame.name != "icrs":
        bare = coord.UnitSphericalRepresentation(angles.lon, angles.lat, copy=False)
        frame = frame.realize_frame(bare, **_epochs_in_tt(frame)).transform_to(coord.ICRS())
        lon, lat = frame.ra.deg, frame.dec.deg
    if frame.name not in FRAME_CODES:
        raise InputError(
            f"{name} is in the frame {frame.name}, which says nothing certain about aberration: "
            "use ICRS, FK5, FK4, GCRS, CIRS, TETE, AltAz, HADec or ITRS"
        )
    code = FRAME_CODES[frame.name + ("-topocentric" if _moves_with_observer(frame) else "")]

    def flat(values: Any) -> Any:
        return broadcast(values, shape, name).reshape(-1)

    weather = np.broadcast_arrays(*(_weather(sky, attribute) for attribute in WEATHER_UNITS))
    if weather[0].ndim:
        weather_rows = np.array([flat(column) for column in weather])
    else:
        weather_rows = np.broadcast_to(np.array(weather)[:, None], (4, int(np.prod(shape))))
    return Directions(flat(lon), flat(lat), flat(np.int8(code)), weather_rows)


def _epochs_in_tt(frame: coord.BaseCoordinateFrame) -> dict[str, Time]:
    """A frame's equinox and obstime in TT, as astropy may go to the network to convert them."""
    attributes = {name: getattr(frame, name) for name in frame.frame_attributes}
    return {
        name: from_tai_s(to_tai_s(epoch, name), "tt")
        for name, epoch in attributes.items()
        if isinstance(epoch, Time) and epoch.scale != "tt"
    }


def as_skycoord(sky: Any, name: str) -> SkyCoord:
    if isinstance(sky, coord.BaseCoordinateFrame) and sky.has_data:
        sky = SkyCoord(sky)
    require(sky, SkyCoord, name)
    return sky


def is_blank(sky: SkyCoord) -> Bools:
    """Which directions are masked, or not numbers."""
    parts = [getattr(sky.data, name) for name in sky.data.components]
    return np.any([np.isnan(np.asarray(p)) | getattr(p, "mask", False) for p in parts], axis=0)


def unmasked(sky: SkyCoord) -> tuple[SkyCoord, Bools]:
    """A coordinate with zeros in place of its masked angles, and which those are."""
    if not np.any(mask := sky.data.mask if sky.data.masked else np.False_):
        return sky, np.zeros((), dtype=bool)
    angles = sky.data.unmasked.represent_as(coord.UnitSphericalRepresentation)
    filled = (np.where(mask, 0.0, angle.deg) * u.deg for angle in (angles.lon, angles.lat))
    return with_data(sky, coord.UnitSphericalRepresentation(*filled)), np.asarray(mask)


def with_data(sky: SkyCoord, data: coord.BaseRepresentation, **changes: Any) -> SkyCoord:
    """A coordinate with the attributes that the user gave another."""
    names = coord.frame_transform_graph.frame_attributes
    attributes = {name: value for name in names if (value := stated(sky, name)) is not None}
    return SkyCoord(data, frame=sky.frame.name, **attributes | changes)


def stated(sky: SkyCoord, attribute: str) -> Any:
    """A frame attribute that the user gave; None in place of astropy's default."""
    frame = sky.frame
    if attribute in frame.frame_attributes and frame.is_frame_attr_default(attribute):
        return None
    return getattr(sky, attribute, None)


def _weather(sky: SkyCoord, attribute: str) -> Floats:
    value = stated(sky, attribute)
    if attribute == "obswl" and stated(sky, "pressure") is not None:
        value = getattr(sky, attribute)  # astropy refracted the coordinate with its own default
    if value is None:
        return np.array(np.nan)
    unit = WEATHER_UNITS[attribute]
    number = np.asarray(u.Quantity(value).to_value(unit, u.temperature()))
    lowest, highest = _WEATHER_LIMITS[attribute]
    for wrong in number[(number < lowest) | (number > highest)][:1]:
        raise InputError(f"the {attribute} cannot be {wrong * unit:.6g}: check its unit")
    return number


def with_default_weather(weather: Floats) -> Floats:
    return np.where(np.isnan(weather), _DEFAULT_WEATHER, weather)


def _moves_with_observer(frame: coord.BaseCoordinateFrame) -> bool:
    if frame.name == "gcrs":
        return bool(np.any(frame.obsgeovel.xyz.value))
    return frame.name in ("cirs", "tete") and bool(np.any(location_xyz(frame.location, "location")))


def observer_xyz(sky: SkyCoord, tai_s: Floats) -> Floats | None:
    """The ITRS position of the observer that a coordinate carries, broadcast like ``tai_s``."""
    location, geocentric = stated(sky, "location"), stated(sky, "obsgeoloc")
    if location is not None and np.any(xyz_m := location_xyz(location, "location")):
        position = np.array([broadcast(axis, tai_s.shape, "location") for axis in xyz_m])
    elif geocentric is not None and np.any(xyz_m := geocentric.xyz.to_value(u.m)):
        gcrs = np.array([broadcast(axis, tai_s.shape, "obsgeoloc").ravel() for axis in xyz_m])
        position = orientation_at(tai_s.ravel()).gcrs_to_itrs(gcrs).reshape(3, *tai_s.shape)
    else:
        return None
    require_on_ground(position, "the coordinate's observer")
    return position


def require_on_ground(xyz_m: Floats, name: str) -> None:
    radius_km = np.ravel(norm(xyz_m)) / 1e3
    if (wrong := (radius_km < 6340) | (radius_km > 6400)).any():
        raise InputError(
            f"{name} is {radius_km[wrong][0]:.6g} km from the Earth's centre, so not on the "
            "ground: check the unit"
        )


def check_obstime(sky: SkyCoord, time: Time, tai_s: Floats, name: str) -> None:
    """Refuse a time that contradicts the coordinate's own."""
    obstime = stated(sky, "obstime")
    # FK4's obstime is the epoch of its star positions, which need not be that of the exposure.
    if obstime is None or sky.frame.name.startswith("fk4"):
        return
    same_form = obstime.scale == time.scale and obstime.shape == time.shape
    if (
        same_form
        and np.array_equal(obstime.jd1, time.jd1)
        and np.array_equal(obstime.jd2, time.jd2)
    ):
        return
    stated_s = broadcast(to_tai_s(obstime, "obstime"), tai_s.shape, f"the obstime of {name}")
    apart_s = np.abs(stated_s - tai_s)
    if np.any(apart_s > _OBSTIME_TOLERANCE_S):
        worst = np.unravel_index(np.argmax(apart_s), apart_s.shape)
        raise InputError(
            f"the time {describe_instant(tai_s[worst], time.scale)} contradicts the obstime of "
            f"{name}, {describe_instant(stated_s[worst], obstime.scale)}, by {apart_s[worst]:.4g} s"
        )


def gcrs_observer(location: coord.EarthLocation, tai_s: Floats) -> dict[str, Any]:
    """The GCRS frame's attributes for an observer on the ground."""
    orientation, xyz_m = orientation_at(tai_s), location_xyz(location, "location")
    return {
        "obsgeoloc": orientation.itrs_to_gcrs(xyz_m) * u.m,
        "obsgeovel": orientation.itrs_to_gcrs(spin_velocity(xyz_m)) * u.m / u.s,
    }


def station_xyz(sky: SkyCoord, tai_s: Floats, location: coord.EarthLocation | None) -> Floats:
    """The station of each direction: as given, else the coordinate's own, else NaN."""
    stated_m = observer_xyz(sky, tai_s)
    # An azimuth is measured at the coordinate's own location, whatever else is said.
    if stated_m is not None and (location is None or sky.frame.name in ("altaz", "hadec")):
        return stated_m
    xyz_m = np.full(3, np.nan) if location is None else location_xyz(location, "location")
    require_on_ground(xyz_m, "the location")
    rows = broadcast(np.moveaxis(xyz_m, 0, -1), (*tai_s.shape, 3), "location")
    return np.moveaxis(rows, -1, 0)
