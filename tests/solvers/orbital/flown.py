"""The campaign that brahe flew and Skyfield observed, and measures of a fit to it."""

import json
from functools import cache

import astropy.units as u
import numpy as np
from astropy.coordinates import EarthLocation

from echotetra import fit_orbits, read_observations, read_orbits, read_stations

from tests import sky
from tests.solvers import networks as net

FOLDER = net.DATA / "campaigns" / "flown"
EPOCH = (2024, 4, 20)
PAIR = ("Alder", "Cedar")
SITES = {"Alder": sky.site(16.9, 52.4, 90), "Cedar": sky.site(22.3, 48.6, 190)}
TRUE = {
    name: EarthLocation(*xyz, unit=u.m)
    for name, xyz in json.loads((FOLDER / "truth.json").read_text())["stations"].items()
}
ROUGH = read_stations(FOLDER / "stations.csv")


@cache
def seen(name="observations"):
    return read_observations(FOLDER / f"{name}.csv")


@cache
def tles():
    return read_orbits(FOLDER / "orbits.tle")


@cache
def true_orbits():
    return read_orbits(FOLDER / "true-orbits.oem.gz")


def fit(observations, stations=None, **options):
    return fit_orbits(observations, stations, refraction=False, **options)


@cache
def fitted():
    return fit(seen())


def seconds_of(observations):
    return (observations.time - sky.instants(EPOCH, 0)[1]).sec


def passes():
    """The directions of each pass, with the lines of its TLE."""
    all_seen, lines = seen(), (FOLDER / "orbits.tle").read_text().splitlines()
    for name in sorted(set(all_seen.satellite)):
        of_satellite = all_seen[all_seen.satellite == name]
        for rows in np.split(
            np.arange(len(of_satellite)),
            np.flatnonzero(np.diff(seconds_of(of_satellite)) > 1800) + 1,
        ):
            yield of_satellite[rows], [line for line in lines if line[2:7] == name]


def baseline_errors(found, true=TRUE):
    """The true and the stated error in metres, and the true one's squared sigmas."""
    line, (apart,) = found.baseline(*true), found.compare(true).values()
    return apart.length.to_value(u.m), np.linalg.norm(line.sigma.value), apart.significance**2


def place_errors(found, name):
    """The same for a station's place."""
    own = slice(3 * found.names.index(name), 3 * found.names.index(name) + 3)
    error_m, covariance = (
        net.xyz(found.locations[name]) - net.xyz(TRUE[name]),
        found.covariance.value[own, own],
    )
    squares = error_m @ np.linalg.solve(covariance, error_m)
    return np.linalg.norm(error_m), np.sqrt(covariance.trace()), squares


def trial_squares(trials, track_arcsec=0.0, **options):
    """The squared sigmas of the baseline and of one place, with fresh noise in each trial."""
    rng, exact, squares = np.random.default_rng(11), seen("exact")[::3], []
    for _ in range(trials):
        moved = sky.with_track_offsets(exact, track_arcsec * u.arcsec, rng)
        found = fit(sky.with_noise(moved, 1 * u.arcsec, rng), **options)
        squares.append([baseline_errors(found)[2], place_errors(found, "Alder")[2]])
    return np.array(squares)
