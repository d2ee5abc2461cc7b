"""One sky, carried into each frame by astropy as if it were stars, gives one baseline."""

from functools import cache

import astropy.units as u
import numpy as np
import pytest
from astropy import coordinates as coord

from echotetra import Baseline, Observations, solve_tetrahedron

from tests import sky
from tests.earth.reference import astropy_on_final_tables

EPOCH, SECONDS = (2024, 3, 9), [2940, 3060]
SITES = sky.site(15, 50, 100), sky.site(22, 48, 300)
TLE = sky.overflight(90001, EPOCH, 3000, 18, 49, inc=80, rev_per_day=12.5)
AIR = {"pressure": 990 * u.hPa, "temperature": 10 * u.deg_C, "obswl": 0.55 * u.micron}


def moving_gcrs(time, place):
    position, velocity = place.get_gcrs_posvel(time)
    return coord.GCRS(obstime=time, obsgeoloc=position, obsgeovel=velocity)


FRAMES = {
    "fk5": lambda time, place: coord.FK5(equinox="J1975"),
    "fk4": lambda time, place: coord.FK4(),
    "galactic": lambda time, place: coord.Galactic(),
    "gcrs": lambda time, place: coord.GCRS(obstime=time),
    "gcrs, moving": moving_gcrs,
    "cirs": lambda time, place: coord.CIRS(obstime=time),
    "cirs, located": lambda time, place: coord.CIRS(obstime=time, location=place),
    "tete": lambda time, place: coord.TETE(obstime=time),
    "tete, located": lambda time, place: coord.TETE(obstime=time, location=place),
    "altaz": lambda time, place: coord.AltAz(obstime=time, location=place),
    "altaz, air": lambda time, place: coord.AltAz(obstime=time, location=place, **AIR),
    "hadec": lambda time, place: coord.HADec(obstime=time, location=place),
    "hadec, air": lambda time, place: coord.HADec(obstime=time, location=place, **AIR),
}


@cache
def astrometric():
    return [sky.observe("A", site, TLE, EPOCH, SECONDS) for site in SITES]


def in_frame(name):
    time = astrometric()[0].time
    with astropy_on_final_tables():
        frames = [FRAMES[name](time, sky.location(site)) for site in SITES]
        return [
            coord.SkyCoord(coord.ICRS(seen.direction.data).transform_to(frame))
            for seen, frame in zip(astrometric(), frames, strict=True)
        ]


def solve(directions, **options):
    chord = np.linalg.norm(np.diff(sky.true_position(TLE, EPOCH, SECONDS))) * u.m
    place, time = sky.location(SITES[0]), astrometric()[0].time
    return solve_tetrahedron(*directions, time, chord, location=place, **options)


def error(found):
    return found.compare(Baseline.between(*map(sky.location, SITES))).length


@pytest.mark.parametrize("name", FRAMES)
def test_every_frame_gives_the_true_baseline(name):
    # astropy bends starlight around the Sun, by a few milliarcseconds, and the package does not.
    directions = in_frame(name)
    pressure = {"pressure": AIR["pressure"] if "air" in name else 0 * u.hPa}
    plain = [coord.SkyCoord(seen.direction, **pressure) for seen in astrometric()]
    if "pressure" not in directions[0].frame.frame_attributes:
        directions = [coord.SkyCoord(direction, **pressure) for direction in directions]
    found = solve(directions)
    assert found.compare(solve(plain)).length < 1 * u.cm


def test_astrometric_directions_give_skyfields_baseline():
    assert error(solve([seen.direction for seen in astrometric()], refraction=False)) < 2 * u.cm


def test_earth_fixed_directions_get_no_correction():
    satellite_m = sky.true_position(TLE, EPOCH, SECONDS)
    rays = [coord.ITRS(*(satellite_m - site.itrs_xyz.m[:, None]) * u.m) for site in SITES]
    assert error(solve(rays)) < 0.01 * u.mm


def test_the_two_stations_may_use_different_frames():
    assert error(solve([in_frame("fk4")[0], in_frame("altaz")[1]], refraction=False)) < 5 * u.cm


@pytest.mark.parametrize("name", ["fk5", "gcrs", "cirs"])
def test_the_classical_reduction_first_makes_apparent_places(name):
    found, expected = (solve(in_frame(n), reduction="classical") for n in (name, "tete"))
    assert found.compare(expected).length < 1 * u.cm


def test_an_observers_velocity_survives_in_observations():
    given = in_frame("gcrs, moving")[0]
    back = Observations(given, station="A").direction
    assert u.allclose(back.obsgeovel.xyz, given.obsgeovel.xyz, atol=1 * u.mm / u.s)
