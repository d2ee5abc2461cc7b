"""Residuals against an orbit: a real GPS track, and Skyfield's with known mistakes."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from echotetra import (
    InputError,
    Observations,
    orbit_residuals,
    read_observations,
    read_orbits,
    read_stations,
)

from tests import sky
from tests.reduction.scenes import Scene, rebuilt, with_strays
from tests.shared import shared

SCENE = Scene()
SECONDS = np.arange(-200, 200, 10.0)


@pytest.fixture
def check(tmp_path):
    def residuals(observations, scene=SCENE):
        orbit = sky.orbits_of(tmp_path, scene.tle())
        return orbit_residuals(observations, scene.stations, orbit=orbit, refraction=False)

    return residuals


def noisy(observations, seed=9):
    return sky.with_noise(observations, 1 * u.arcsec, np.random.default_rng(seed))


def in_frame(observations, frame):
    return rebuilt(observations, direction=SkyCoord(observations.direction.data, frame=frame))


def test_a_real_gps_track():
    seen = read_observations(shared("real/gps-prn16.tdm"))
    known = {
        "stations": read_stations(shared("real/stations.csv")),
        "orbit": read_orbits(shared("real/COD21234.EPH_M")),
        "satellite": "G16",
    }
    found = orbit_residuals(seen, **known)
    (track,) = found.tracks
    assert abs(track["cross"]) < 0.3 * u.arcsec
    assert u.isclose(track["clock"], -0.222 * u.s, atol=0.01 * u.s)
    assert u.isclose(track["rms"], 0.9 * u.arcsec, atol=0.1 * u.arcsec)
    assert found.hints == ()

    mistaken = orbit_residuals(in_frame(seen, "gcrs"), **known)
    assert u.isclose(abs(mistaken.tracks["cross"][0]), 5.3 * u.arcsec, atol=0.3 * u.arcsec)
    assert "frame='icrs'" in mistaken.hints[0]


@pytest.mark.parametrize("clock_s", [0.0, 0.25, -3.0])
def test_the_clock_offset_is_the_tag_minus_the_true_time(check, clock_s):
    found = check(SCENE.track("A", SECONDS, clock=clock_s))
    (track,) = found.tracks
    assert u.isclose(track["clock"], clock_s * u.s, atol=20 * u.us)
    assert track["rms"] < 0.02 * u.arcsec
    # With a late tag, the satellite is seen behind its computed place.
    assert np.sign(track["along"].value.round(1)) == -np.sign(clock_s)
    assert found.hints == ()


def test_cross_is_positive_to_the_right_on_the_sky(check):
    seen = SCENE.track("A", SECONDS)
    heading = seen.direction.position_angle(SCENE.track("A", SECONDS + 0.01).direction)
    # On the sky, position angles run anticlockwise.
    right = seen.direction.directional_offset_by(heading - 90 * u.deg, 3 * u.arcsec)
    table = check(rebuilt(seen, direction=right)).to_table()
    assert u.allclose(table["cross"], 3 * u.arcsec, atol=0.01 * u.arcsec)
    assert u.allclose(table["along"], 0 * u.arcsec, atol=0.01 * u.arcsec)


def test_each_camera_has_its_clock_and_strays_are_left_out(check):
    both = [SCENE.track("A", SECONDS, clock=0.1), SCENE.track("B", SECONDS, clock=-0.2)]
    found = check(with_strays(noisy(Observations.concatenate(both)), [0, 50], 20 * u.deg))
    assert list(np.flatnonzero(found.to_table()["status"] == "stray")) == [0, 50]
    assert np.all(abs(found.tracks["clock"] - [0.1, -0.2] * u.s) < 3 * found.tracks["clock_sigma"])
    assert u.allclose(found.tracks["rms"], np.sqrt(2) * u.arcsec, rtol=0.2)
    assert found.hints == ()


def test_the_other_aberration_convention_is_recognised(check):
    seen = SCENE.track("A", SECONDS, clock=0.05)
    (hint,) = check(noisy(in_frame(seen, "gcrs"))).hints
    assert "frame='icrs'" in hint

    when = sky.instants(SCENE.epoch, SCENE.overhead_s + SECONDS)[0]
    ra, dec, _ = sky.astrometric(SCENE.sites["A"], SCENE.tle(), when).apparent(()).radec()
    apparent = rebuilt(seen, direction=SkyCoord(ra.radians, dec.radians, unit="rad"))
    (hint,) = check(noisy(apparent)).hints
    assert "frame='gcrs'" in hint


@pytest.mark.parametrize(
    "scene", [SCENE, Scene(lat=40, inc=55, rev_per_day=2.0056)], ids=["low", "GPS"]
)
@pytest.mark.parametrize(
    ("ahead_s", "words"),
    [
        (18, "GPS time taken for UTC"),
        (37, "TAI taken for UTC"),
        (7200, "2 h ahead of UTC"),
        (-5 * 3600, "5 h behind UTC"),
        (5.5 * 3600, "5.5 h ahead of UTC"),
    ],
)
def test_a_wrong_time_scale_is_recognised(check, scene, ahead_s, words):
    (hint,) = check(noisy(scene.track("A", SECONDS, clock=ahead_s)), scene).hints
    assert words in hint


def test_an_error_of_the_orbit_draws_no_hint(tmp_path):
    """The other convention takes these residuals from 27″ to 8″, which is not to nothing."""
    seen = noisy(SCENE.track("A", SECONDS / 10))
    for east_deg in (-0.002, -0.001, 0.001, 0.002):
        orbit = sky.orbits_of(tmp_path, Scene(lon=SCENE.lon + east_deg).tle())
        assert not orbit_residuals(seen, SCENE.stations, orbit=orbit, refraction=False).hints


def test_a_station_needs_its_position(tmp_path):
    with pytest.raises(InputError, match="needs the position of A"):
        orbit_residuals(SCENE.track("A", SECONDS), orbit=sky.orbits_of(tmp_path, SCENE.tle()))
