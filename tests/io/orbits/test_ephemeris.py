"""Frames, time systems and faults of SP3, CPF and OEM files."""

from datetime import datetime

import numpy as np
import pytest
from astropy.time import Time
from skyfield import framelib
from skyfield.positionlib import Geocentric
from skyfield.sgp4lib import TEME
from skyfield.units import Distance

from echotetra import InputError, OrbitError
from echotetra.io.orbits.read import read_orbit

from tests.orbits import truth
from tests.orbits.truth import at, cpf, miss_m, oem, saved, sp3
from tests.shared import shared

NODES, BETWEEN = np.arange(0, 1801, 60.0), np.array([100.5, 905, 1790])
STATES = truth.earth_fixed(truth.path(), NODES)
EXPECTED = truth.earth_fixed(truth.path(), BETWEEN)
FRAMES = {
    "GCRF": framelib.ICRS,
    "ICRF": framelib.ICRS,
    "EME2000": framelib.InertialFrame("mean J2000", framelib.ICRS_to_J2000),
    "TOD": framelib.true_equator_and_equinox_of_date,
    "TEME": TEME,
    "ITRF-93": framelib.itrs,
}


def states_in(frame):
    position, velocity = truth.skyfield_at(truth.tle(), NODES).frame_xyz_and_velocity(FRAMES[frame])
    return np.vstack([position.m, velocity.m_per_s])


@pytest.mark.parametrize(
    "text",
    [
        *(lambda f=frame: oem(NODES, states_in(f), REF_FRAME=f) for frame in FRAMES),
        lambda: oem(NODES, states_in("EME2000"), as_xml=True, REF_FRAME="EME2000"),
        lambda: cpf(NODES, states_in("TOD"), frame=1, version=1),
        lambda: cpf(NODES, states_in("EME2000"), frame=2),
    ],
    ids=[*FRAMES, "xml", "cpf of date", "cpf J2000"],
)
def test_frames_agree_with_skyfield(tmp_path, text):
    expected = truth.skyfield_itrs_m(truth.tle(), BETWEEN)
    # The smallest difference between these frames, the frame bias, is 0.8 m.
    assert miss_m(read_orbit(*saved(tmp_path, text())), at(BETWEEN), expected).max() < 0.1


@pytest.mark.parametrize(
    ("text", "ahead_of_utc_s"),
    [
        *((sp3(NODES, STATES, system), s) for system, s in (("GPS", 18), ("BDT", 4), ("TAI", 37))),
        (sp3(NODES, STATES, "GAL", version="c"), 18),
        (sp3(NODES, STATES, "ccc", version="a"), 18),
        (oem(NODES, STATES, TIME_SYSTEM="GPS"), 18),
        (oem(NODES, STATES, TIME_SYSTEM="TT"), 69.184),
    ],
    ids=range(7),
)
def test_time_systems(tmp_path, text, ahead_of_utc_s):
    orbit = read_orbit(*saved(tmp_path, text))
    assert miss_m(orbit, at(BETWEEN - ahead_of_utc_s), EXPECTED).max() < 0.01


@pytest.mark.parametrize("leap_applied", [True, False])
def test_a_cpf_across_a_leap_second(tmp_path, leap_applied):
    states = truth.earth_fixed(truth.path(), NODES + leap_applied * (NODES >= 900))
    orbit = read_orbit(*saved(tmp_path, cpf(NODES + 85500, states, mjd=57753)))
    time = at(BETWEEN, datetime(2016, 12, 31, 23, 45, 36), "tai")
    assert miss_m(orbit, time, EXPECTED).max() < 0.01


@pytest.mark.parametrize("version", [1, 2])
def test_a_cpf_names_its_satellite(tmp_path, version):
    orbit = read_orbit(*saved(tmp_path, cpf(NODES, STATES, version)))
    assert orbit.identifiers == ("balloon", "90001", "2024-900J")


def test_an_oem_is_used_only_where_it_is_useable(tmp_path):
    text = oem(NODES, STATES, USEABLE_START_TIME="2024-03-09T00:05:00")
    orbit = read_orbit(*saved(tmp_path, text))
    assert miss_m(orbit, at(BETWEEN[1:]), EXPECTED[:, 1:]).max() < 0.01
    with pytest.raises(OrbitError, match="outside"):
        orbit.position(at(200))


def test_the_hourly_sample_serves_only_at_its_points():
    orbit = read_orbit(shared("formats/iss.oem"))
    xyz_km = framelib.ICRS_to_J2000.T @ [5771.805981803, 2086.700156036, 2901.231690140]
    place = Geocentric(Distance(km=xyz_km).au, t=truth.timescale().utc(2022, 1, 18, 11))
    assert miss_m(orbit, Time("2022-01-18 11:00"), place.frame_xyz(framelib.itrs).m) < 0.1
    with pytest.raises(OrbitError, match="too far apart"):
        orbit.position(Time("2022-01-18 11:01"))


def test_the_real_sp3_is_in_gps_time():
    orbit = read_orbit(shared("real/COD21234.EPH_M"), "G01")
    first_m = np.array([-18876402.340, -9679581.053, 15949415.390])
    assert miss_m(orbit, Time("2020-09-16 23:59:42"), first_m) < 0.001


FAULTS = [
    (sp3(NODES, STATES, "GLO"), "line 4: the time system is 'GLO'"),
    (sp3(NODES, STATES).replace("IGS20", "J2000"), "line 1: .*must be Earth-fixed"),
    (sp3(NODES, STATES).replace("PL99  ", "PL99 ", 1), "line 7: .*not in its columns"),
    (sp3(NODES, STATES).replace("03 09 00 01", "13 09 00 01"), "line 8: the epoch"),
    (sp3(NODES, STATES).rpartition("*")[0], "line 65: .*truncated"),
    (cpf(NODES, STATES / 1e3), "line 4: .*check the unit"),
    (cpf(NODES, STATES).replace("10 0 ", "10 1 "), "line 4: .*light time"),
    (cpf(NODES, STATES, version=3), "line 1: only versions"),
    (cpf(NODES, STATES, frame=3), "line 2: .*reference frame"),
    (oem(NODES, STATES * 1e3), "line 11: .*check the unit"),
    (oem(NODES[::-1], STATES), "line 12: .*not after"),
    (oem(NODES, STATES, CENTER_NAME="MOON"), "line 5: CENTER_NAME"),
    (oem(NODES, STATES, REF_FRAME="RTN"), "line 6: REF_FRAME"),
    (oem(NODES, STATES, TIME_SYSTEM="MET"), "line 7: TIME_SYSTEM"),
    (oem(NODES, STATES, REF_FRAME="TOD", REF_FRAME_EPOCH="2020-001T00:00:00"), "line 10: TOD"),
    (oem(NODES, STATES, STOP_TIME="2024-03-09T01:00:00"), "line 41: .*truncated"),
    (oem(NODES, STATES, as_xml=True).replace("<X>", '<X units="m">'), "line 9: X must be in km"),
]


@pytest.mark.parametrize(("text", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_what_cannot_be_used(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_orbit(*saved(tmp_path, text))
