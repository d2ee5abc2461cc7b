import pickle
from datetime import datetime

import astropy.units as u
import numpy as np
import pytest
from astropy.time import Time
from sgp4.api import Satrec

from echotetra import OrbitError, OrbitWarning
from echotetra.earth.timescales import to_tai_s
from echotetra.io.orbits.read import read_orbit

from tests.orbits.truth import at, miss_m, saved, skyfield_itrs_m, tle

GEOSTATIONARY = {"inc": 0.05, "ecc": 0.0002, "motion": 1.0027}
ORBITS = {
    "low": {"inc": 51.6, "ecc": 0.0004, "motion": 15.5, "drag": " 28000-3"},
    "retrograde": {"inc": 98.7, "ecc": 0.001, "motion": 14.2, "drag": "-11606-4"},
    "molniya": {"inc": 63.4, "ecc": 0.72, "motion": 2.006},
    "geostationary": GEOSTATIONARY,
}


@pytest.fixture
def orbit_of(tmp_path):
    return lambda text: read_orbit(*saved(tmp_path, text))


@pytest.mark.parametrize("elements", ORBITS.values(), ids=ORBITS)
def test_positions_agree_with_skyfield(orbit_of, elements):
    text = tle(epoch="24069.36689744", **elements)
    seconds = np.random.default_rng(1).uniform(-3e5, 3e5, 200).round(3)
    truth = skyfield_itrs_m(text, seconds)
    # The two tables of UT1 differ by up to 0.1 ms.
    assert np.all(miss_m(orbit_of(text), at(seconds), truth) < 1e-8 * np.linalg.norm(truth, axis=0))


def test_a_day_that_ends_in_a_leap_second(orbit_of):
    text, day = tle(epoch="16366.25000000"), datetime(2016, 12, 31)
    orbit = orbit_of(text)
    seconds = np.array([0, 43200, 86399.5])
    assert miss_m(orbit, at(seconds, day), skyfield_itrs_m(text, seconds, day)).max() < 0.1
    day = datetime(2017, 1, 1)
    assert miss_m(orbit, at(seconds, day), skyfield_itrs_m(text, seconds, day)).max() < 0.1

    # Each of these chords lasts ten seconds, and the middle one holds the leap.
    times = Time(["2016-12-31 23:59:45", "2016-12-31 23:59:55", "2017-01-01 00:00:04"])
    chords = orbit.chord(times, Time([*times[1:].iso, "2017-01-01 00:00:14"])).to_value(u.km)
    assert np.ptp(chords) < 0.1


def test_the_nearest_epoch_is_used(orbit_of):
    sets = [tle(epoch=f"240{day}.00000000", anomaly=day) for day in (70, 69, 71)]
    orbit = orbit_of("".join(sets))
    seconds = np.array([50000, 40000, 200000])
    truth = np.transpose([skyfield_itrs_m(s, t) for s, t in zip(sets, seconds, strict=True)])
    assert miss_m(orbit, at(seconds), truth).max() < 0.1
    assert np.all(orbit.chord_spread(at(seconds), at(seconds + 60)) > 1 * u.m)
    assert miss_m(pickle.loads(pickle.dumps(orbit)), at(seconds), truth).max() < 0.1


def test_a_decayed_satellite_does_not_rise_again(orbit_of):
    text = tle(motion=15.9, ecc=0.001, inc=97, drag=" 50000-2")
    days = np.arange(0, 300, 0.25)
    satellite = Satrec.twoline2rv(*text.splitlines()[1:])
    codes = satellite.sgp4_array(np.full(len(days), satellite.jdsatepoch), days)[0]
    decay, risen = np.flatnonzero(codes)[0], np.flatnonzero(codes == 0)[-1]
    assert risen > decay

    orbit = orbit_of(text)
    covered = orbit._covers(to_tai_s(at(days * 86400)))
    assert covered[:decay].all()
    assert not covered[days > 1.1 * days[decay]].any()
    for day in days[[decay, risen]]:
        with pytest.raises(OrbitError, match="BALLOON has decayed"):
            orbit.position(at(day * 86400))


def test_stale_elements_warn(orbit_of):
    with pytest.warns(OrbitWarning, match="BALLOON are stale"):
        orbit_of(tle()).position(at(-8 * 86400))


def test_the_chord_error_follows_the_inertial_speed(orbit_of):
    orbit = orbit_of(tle(**GEOSTATIONARY))
    assert orbit.chord(at(0), at(100)) < 1 * u.km
    assert orbit.chord_sigma(at(0), at(100)).to_value(u.m) == pytest.approx(3e-5 * 307500, rel=0.01)


def test_no_times_give_no_positions(orbit_of):
    none = np.empty(0)
    assert orbit_of(tle())._xyz_m(none, none).shape == (3, 0)
