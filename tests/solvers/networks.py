"""A small network under six passes, simulated once with Skyfield, and ways to spoil its data."""

import json
import tempfile
from functools import cache
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.table import Table
from scipy.stats import chi2

from echotetra import (
    Chords,
    Observations,
    adjust_network,
    read_observations,
    read_orbits,
    read_stations,
    write_table,
)

from tests import sky

EPOCH = (2024, 3, 9)
SITES = {
    "Alder": sky.site(16.9, 52.4, 90),
    "Birch": sky.site(24.1, 56.9, 30),
    "Cedar": sky.site(22.3, 48.6, 200),
    "Elm": sky.site(11.3, 47.9, 600),
}
NAMES = tuple(SITES)
TRUE = {name: sky.location(site) for name, site in SITES.items()}
# Longitude and latitude under the satellite, its inclination, and whether it heads north.
_CROSSINGS = [
    (14, 54, 82, True),
    (25, 51, 98, False),
    (19, 47, 56, True),
    (18, 56, 65, False),
    (21, 52, 115, True),
    (12, 50, 74, False),
]
MIDDLES_S = 3600.0 * np.arange(1, 7)
EXPOSURES_S = np.arange(-150.0, 151, 60)
DATA = Path(__file__).parents[1] / "data"
NO_AIR = {"refraction": False}
# Cameras that have noise and no other error, as in a textbook.
IDEAL = {"track_sigma": 0 * u.arcsec, "camera_sigma": 0 * u.arcsec, "good_clocks": "all"}
ELLIPSOID_95 = chi2.ppf(0.95, 3)


def tle_of(k, rev_per_day=12):
    lon, lat, inc, northward = _CROSSINGS[k]
    shape = {"inc": inc, "rev_per_day": rev_per_day, "northward": northward}
    return sky.overflight(90001 + k, EPOCH, MIDDLES_S[k], lon, lat, **shape)


TLES = [tle_of(k) for k in range(6)]


@cache
def orbits():
    with tempfile.TemporaryDirectory() as folder:
        return sky.orbits_of(Path(folder), *TLES)


def xyz(location):
    return u.Quantity(location.geocentric).to_value(u.m)


def true_vector(start, end):
    return xyz(TRUE[end]) - xyz(TRUE[start])


def moved(location, shift_m):
    return EarthLocation.from_geocentric(*(xyz(location) + shift_m), unit=u.m)


def rough(error_m=1000.0, names=NAMES, true=TRUE):
    """The first station exact, and the others moved sideways by this much."""
    places = {names[0]: true[names[0]]}
    for k, name in enumerate(names[1:]):
        sideways = np.cross(xyz(true[name]), np.eye(3)[k % 3]) * (-1) ** k
        places[name] = moved(true[name], sideways * error_m / np.linalg.norm(sideways))
    return places


def with_swapped(name):
    """The true stations, one with its longitude and latitude exchanged."""
    lon, lat, height = TRUE[name].geodetic
    return TRUE | {name: EarthLocation.from_geodetic(lat.deg, lon.deg, height)}


@cache
def exposures(names=NAMES, passes=range(6), clocks=()):
    """Exact directions with the same tags at all stations, by pass, station and time."""
    late = dict(clocks)
    return Observations.concatenate(
        [
            sky.observe(name, SITES[name], TLES[k], EPOCH, seconds, clock=late.get(name, 0))
            for k in passes
            for name in names
            for seconds in [MIDDLES_S[k] + EXPOSURES_S - late.get(name, 0)]
        ]
    )


@cache
def tracks(names=NAMES, passes=range(6), clocks=()):
    """Exact directions from cameras that each keep their own cadence."""
    late = dict(clocks)
    return Observations.concatenate(
        [
            sky.observe(name, SITES[name], TLES[k], EPOCH, seconds, clock=late.get(name, 0))
            for k in passes
            for j, name in enumerate(names)
            for seconds in [MIDDLES_S[k] + np.arange(-160 + 0.37 * j, 160, 5.1 + 0.43 * j)]
        ]
    )


@cache
def true_chords(passes=range(6), ends=((0, 3), (1, 4), (2, 5)), sigma_m=5):
    """Between these exposures of each pass."""
    seconds = MIDDLES_S[list(passes), None, None] + EXPOSURES_S[np.array(ends)]
    length_m = [
        np.linalg.norm(np.subtract(*(sky.true_position(TLES[k], EPOCH, t) for t in s.T)), axis=0)
        for k, s in zip(passes, seconds, strict=True)
    ]
    time = sky.instants(EPOCH, seconds)[1]
    return Chords(time[..., 0], time[..., 1], length_m * u.m, sigma=sigma_m * u.m)


def with_lengths(chords, length):
    return Chords(chords.start, chords.end, length, sigma=chords.sigma)


def pass_errors(rng, shape, correlation):
    """Unit errors, one row a pass, that correlate so within a row."""
    shared, own = rng.normal(size=(shape[0], 1)), rng.normal(size=shape)
    return (np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own).ravel()


def displaced(observations, rows, angle, position_angle=40 * u.deg):
    """The same observations with some rows moved on the sky."""
    size = np.zeros(len(observations)) * u.arcsec
    size[rows] = angle
    turned = observations.direction.directional_offset_by(position_angle, size)
    names = {"station": observations.station, "satellite": observations.satellite}
    return Observations(
        SkyCoord(turned.ra, turned.dec), observations.time, sigma=1 * u.arcsec, **names
    )


def noisy(observations, seed=0, sigma=1 * u.arcsec):
    return sky.with_noise(observations, sigma, np.random.default_rng(seed))


def errors_m(adjustment, true=TRUE):
    """Each station's distance from the truth."""
    found = adjustment.locations
    return np.array([np.linalg.norm(xyz(found[name]) - xyz(true[name])) for name in found])


def squared_sigmas(baseline, true_m):
    """The squared Mahalanobis distance of the truth."""
    error_m = baseline.vector.xyz.to_value(u.m) - true_m
    return error_m @ np.linalg.solve(baseline.covariance.to_value(u.m**2), error_m)


def assert_writable(table, folder):
    formats = {"csv": "ascii.csv", "ecsv": "ascii.ecsv", "fits": "fits", "vot": "votable"}
    for suffix, kind in formats.items():
        path = Path(tempfile.mkdtemp(dir=folder)) / f"table.{suffix}"
        write_table(table, path)
        options = {"comment": "#"} if suffix == "csv" else {}
        assert len(Table.read(path, format=kind, **options)) == len(table)


@cache
def campaign(name):
    """A stored campaign's observations, rough stations, orbits, true stations and true clocks."""
    folder = DATA / "campaigns" / name
    truth = json.loads((folder / "truth.json").read_text())
    return (
        read_observations(folder / "observations.csv"),
        read_stations(folder / "stations.csv"),
        read_orbits(folder / "orbits.tle"),
        {k: EarthLocation.from_geocentric(*v, unit=u.m) for k, v in truth["stations"].items()},
        truth.get("clocks", {}),
    )


def offset_trials(trials, stations, drift_s=None, **options):
    """The squared sigmas of the first station's baselines, as (trials, baselines).

    Tracks are off by 0.4″, and the second camera is three times as noisy as stated.
    """
    sites = dict(list((SITES | {"Fir": sky.site(14.5, 56.2, 150)}).items())[:stations])
    exact = Observations.concatenate(
        sky.observe(name, site, tle, EPOCH, middle_s + np.arange(-160 + k, 160, 4.1 + 0.2 * k))
        for tle, middle_s in zip(TLES, MIDDLES_S, strict=True)
        for k, (name, site) in enumerate(sites.items())
    )
    true = {name: sky.location(site) for name, site in sites.items()}
    known = {"orbit": orbits(), "chord_sigma": 1e-8 * u.one} | NO_AIR | options
    rng, squares = np.random.default_rng(12), []
    for _ in range(trials):
        seen = sky.with_track_offsets(exact, 0.4 * u.arcsec, rng, drift_s)
        seen = sky.with_noise(seen, np.where(seen.station == "Birch", 3, 1) * u.arcsec, rng)
        found = adjust_network(displaced(seen, [], 0 * u.deg), true, **known).compare(true)
        squares.append([found["Alder", name].significance ** 2 for name in list(true)[1:]])
    return np.array(squares)
