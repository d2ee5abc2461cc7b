"""Observations simulated with Skyfield, which shares no code with the package's reduction."""

import atexit
from functools import cache
from importlib.resources import files
from pathlib import Path

import astropy.units as u
import astropy_iers_data
import numpy as np
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.time import Time
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_tle
from skyfield.api import EarthSatellite, load, load_file, wgs84
from skyfield.data import iers
from skyfield.framelib import itrs

from echotetra import Observations, read_orbits


@cache
def timescale():
    scale = load.timescale()
    with Path(astropy_iers_data.IERS_A_FILE).open("rb") as file:
        iers.install_polar_motion_table(scale, iers.parse_x_y_dut1_from_finals_all(file))
    return scale


@cache
def planets():
    kernel = load_file(str(files("skyfield_data") / "data" / "de421.bsp"))
    atexit.register(kernel.close)
    return kernel


def instants(epoch, seconds):
    """Skyfield's and astropy's times, SI seconds after a UTC date such as (2024, 3, 9)."""
    start = timescale().utc(*epoch)
    fraction = start.tai_fraction + np.asarray(seconds, dtype=float) / 86400
    ours = Time(np.full(fraction.shape, start.whole), fraction, format="jd", scale="tai")
    return timescale().tai_jd(start.whole, fraction), ours


def make_tle(number, epoch, *, inc, raan, mean_anomaly, rev_per_day, ecc=0.001, argp=0.0):
    """Two lines for an invented satellite, with angles in degrees and a UTC date as epoch."""
    record = Satrec()
    days = (np.datetime64("{}-{:02}-{:02}".format(*epoch)) - np.datetime64("1949-12-31")).astype(
        int
    )
    angles = np.radians([argp, inc, mean_anomaly % 360, rev_per_day / 4, raan % 360])
    record.sgp4init(WGS72, "i", number, float(days), 0.0, 0.0, 0.0, ecc, *angles)
    return export_tle(record)


def overflight(number, epoch, seconds, lon, lat, *, inc, rev_per_day, northward=True):
    """A TLE whose satellite is near the zenith of a place, some seconds after its epoch."""
    from_node = np.degrees(np.arcsin(np.sin(np.radians(lat)) / np.sin(np.radians(inc))))
    from_node = from_node if northward else 180 - from_node
    angle = np.radians(from_node)
    past_node = np.degrees(np.arctan2(np.cos(np.radians(inc)) * np.sin(angle), np.cos(angle)))
    raan = instants(epoch, seconds)[0].gmst * 15 + lon - past_node
    mean_anomaly = from_node - 360 * rev_per_day * seconds / 86400
    return make_tle(
        number, epoch, inc=inc, raan=raan, mean_anomaly=mean_anomaly, rev_per_day=rev_per_day
    )


def satellite(tle):
    return EarthSatellite(*tle, ts=timescale())


def orbits_of(folder, *tles):
    path = folder / "orbits.tle"
    path.write_text("".join(f"{line}\n" for tle in tles for line in tle))
    return read_orbits(path)


def site(lon, lat, height=0.0):
    return wgs84.latlon(lat, lon, height)


def location(place):
    return EarthLocation.from_geocentric(*place.itrs_xyz.m, unit=u.m)


def true_position(tle, epoch, seconds):
    """ITRS metres, of shape (3, n)."""
    return satellite(tle).at(instants(epoch, seconds)[0]).frame_xyz(itrs).m


def astrometric(place, tle, when):
    earth = planets()["earth"]
    return (earth + place).at(when).observe(earth + satellite(tle))


def observe(name, place, tle, epoch, seconds, *, clock=0.0, lowest=10.0):
    """Exact astrometric directions above an elevation, tagged ``clock`` seconds late."""
    seconds = np.asarray(seconds, dtype=float)
    altitude = (satellite(tle) - place).at(instants(epoch, seconds)[0]).altaz()[0].degrees
    seconds = seconds[altitude > lowest]
    ra, dec, _ = astrometric(place, tle, instants(epoch, seconds)[0]).radec()
    sky = SkyCoord(ra.radians, dec.radians, unit="rad")
    tags = instants(epoch, seconds + clock)[1]
    return Observations(sky, tags, station=name, satellite=int(tle[0][2:7]))


def with_noise(observations, sigma, rng):
    """The same directions with Gaussian errors on each axis, and that error stated."""
    x, y = rng.normal(size=(2, len(observations)))
    sky = observations.direction.directional_offset_by(
        np.arctan2(x, y) * u.rad, np.hypot(x, y) * sigma
    )
    names = {"station": observations.station, "satellite": observations.satellite}
    return Observations(sky, observations.time, sigma=sigma, **names)
