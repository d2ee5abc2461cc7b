"""Orbits from text, streams and other libraries' objects."""

import gzip
import io

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import GCRS, ITRS, TEME, TETE, CartesianDifferential, SkyCoord
from astropy.time import Time
from sgp4.api import WGS84, Satrec
from skyfield.api import EarthSatellite, load

from echotetra import InputError, OrbitError, OrbitWarning, read_orbit, read_orbits

from tests.io.samples import FILES

TEXT = (FILES / "lantern.tle").read_text()
NAME, *LINES = TEXT.splitlines()
ORBIT = read_orbit(FILES / "lantern.tle")
NODES = Time("2024-03-10 15:00") + np.arange(30) * u.min
BETWEEN = NODES[3:-3] + 25 * u.s


def apart_m(orbit):
    offsets = orbit.position(BETWEEN).cartesian - ORBIT.position(BETWEEN).cartesian
    return offsets.norm().to_value(u.m).max()


@pytest.mark.parametrize(
    ("source", "name"),
    [
        (TEXT, NAME),
        (TEXT.splitlines(keepends=True), NAME),
        (tuple(LINES), "87001"),
        (io.StringIO(TEXT), NAME),
        (io.BytesIO(gzip.compress(TEXT.encode())), NAME),
        (Satrec.twoline2rv(*LINES), "87001"),
        (EarthSatellite(*LINES, NAME, load.timescale()), NAME),
    ],
    ids=lambda value: type(value).__name__,
)
def test_every_form_of_a_tle(source, name):
    orbit = read_orbit(source)
    assert (orbit.name, orbit.identifiers[-1]) == (name, "2023-901A")
    assert apart_m(orbit) < 0.01


def test_lines_objects_and_files_can_be_mixed():
    assert list(read_orbits(str(FILES / "buoy.tle"), NAME, *LINES)) == ["BUOY 2", NAME]
    assert len(read_orbits([Satrec.twoline2rv(*LINES), ORBIT, FILES / "buoy.tle"])) == 2
    assert apart_m(read_orbit(*LINES)) == 0


def test_a_satrec_with_other_constants_draws_a_warning():
    with pytest.warns(OrbitWarning, match="WGS72"):
        read_orbit(Satrec.twoline2rv(*LINES, WGS84))


@pytest.mark.parametrize("frame", [ITRS, GCRS, TEME, TETE])
def test_positions_in_any_geocentric_frame(frame):
    positions = ORBIT.position(NODES).transform_to(frame(obstime=NODES))
    orbit = read_orbit(SkyCoord(positions)[::-1], "Lantern")
    assert orbit.name == "Lantern"
    assert apart_m(orbit) < 0.05
    with pytest.raises(OrbitError, match="outside"):
        orbit.position(NODES[0] - 1 * u.min)


def test_positions_with_velocities():
    _, xyz_km, velocity = Satrec.twoline2rv(*LINES).sgp4_array(NODES.jd1, NODES.jd2)
    data = TEME(*xyz_km.T * u.km).data.with_differentials(
        CartesianDifferential(velocity.T * u.km / u.s)
    )
    assert apart_m(read_orbit(TEME(data, obstime=NODES))) < 0.05


@pytest.mark.parametrize(
    ("positions", "cause"),
    [
        (SkyCoord([1, 2] * u.deg, [1, 2] * u.deg, 7e3 * u.km, obstime=NODES[:2]), "frame icrs"),
        (GCRS([1, 2] * u.deg, [1, 2] * u.deg, obstime=NODES[:2]), "unit of length"),
        (GCRS([1, 2] * u.deg, [1, 2] * u.deg, 7e3 * u.km), "obstime"),
        (GCRS([1, 2] * u.deg, [1, 2] * u.deg, 7e3 * u.m, obstime=NODES[:2]), "check the unit"),
        (GCRS(1 * u.deg, 1 * u.deg, 7e3 * u.km, obsgeoloc=[6e6, 0, 0] * u.m), "an observer"),
    ],
    ids=range(5),
)
def test_positions_that_cannot_serve(positions, cause):
    with pytest.raises(InputError, match=cause):
        read_orbit(positions)
