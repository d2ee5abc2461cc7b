"""Orbit files as they are published, and statements in them that change their meaning."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import GCRS, ITRS, CartesianRepresentation
from astropy.time import Time
from astropy.utils import iers
from sgp4.api import Satrec

from echotetra import InputError, OrbitWarning, read_orbit, read_orbits
from echotetra.earth.timescales import to_tai_s

from tests.io.samples import FILES, saved

START = Time("2024-03-09")
TIMES = START + [0, 7, 15, 100, 345] * u.min


def text(name):
    return (FILES / name).read_text()


def xyz_km(orbit, time=TIMES):
    return orbit.position(time).cartesian.xyz.to_value(u.km)


@pytest.mark.parametrize("placeholder", ["SatId", "UNKNOWN", "0000-000A", "99999", "2024-999A"])
def test_a_placeholder_does_not_merge_two_satellites(placeholder):
    both = (text(f"oem-shared-id-{k}.oem").replace("SatId", placeholder) for k in "ab")
    catalog = read_orbits(*both)
    radii_km = [np.linalg.norm(xyz_km(catalog[name], START)) for name in ("ALPHA", "BRAVO")]
    assert radii_km == pytest.approx([7000, 7800])


def test_two_satellites_under_one_likely_designator_draw_a_warning():
    both = (text(f"oem-shared-id-{k}.oem").replace("SatId", "2024-001A") for k in "ab")
    with pytest.warns(OrbitWarning, match="are they of one satellite"):
        read_orbits(*both)["ALPHA"].position(START)


def test_unidentified_tles_stay_apart():
    _, first, second = (
        line[:68].replace("87001", "90000") for line in text("lantern.tle").splitlines()
    )
    assert len(read_orbits(first, second, first.replace("23901A", "23902A"), second)) == 2


@pytest.mark.parametrize("frame", ["TDR", "GRC", "EFG", "GTOD"])
def test_earth_fixed_axes_about_the_pole_of_the_day(frame):
    x, y = (angle.to_value(u.rad) for angle in iers.IERS_B.open().pm_xy(START))
    orbit = read_orbit(text("oem-frame.oem").replace("TDR", frame))
    assert xyz_km(orbit, START) == pytest.approx([7000, 0, -7000 * x], abs=2e-5)
    later = np.array([5586.094941801, 2711.584374156, 3231.540419523])
    moved = later + np.array([x * later[2], -y * later[2], y * later[1] - x * later[0]])
    assert xyz_km(orbit, START + 10 * u.min) == pytest.approx(moved, abs=2e-5)


@pytest.mark.parametrize("frame", ["ECEF", "WGS84", "IGS20", "ITRF-97"])
def test_other_names_of_the_itrf(frame):
    orbit = read_orbit(text("oem-frame.oem").replace("TDR", frame))
    assert xyz_km(orbit, START) == pytest.approx([7000, 0, 0], abs=1e-6)


def test_starlink(tmp_path):
    name = "MEME_44714_STARLINK-1008_0701200_Operational_1394107800_UNCLASSIFIED.txt"
    orbit = read_orbits(saved(tmp_path, text("operator-ephemeris.txt"), name))[44714]
    time = Time("2024-03-10 12:01")
    stated = CartesianRepresentation([5120.4205101645, 5245.5302936283, 1522.3155138633] * u.km)
    expected = GCRS(stated, obstime=time).transform_to(ITRS(obstime=time)).cartesian.xyz.value
    assert orbit.name == "STARLINK-1008"
    # The frame bias, which astropy's GCRS lacks, is worth up to 0.9 m.
    assert 0.2e-3 < np.linalg.norm(xyz_km(orbit, time) - expected) < 1e-3
    assert read_orbit(FILES / "operator-ephemeris.txt").chord(time, time + 1 * u.min) > 400 * u.km
    with pytest.raises(InputError, match="truncated"):
        read_orbit(text("operator-ephemeris.txt")[:2000])


@pytest.mark.parametrize("name", ["sp3-b-utc.sp3", "sp3-no-eof.sp3", "sp3-hour24.sp3"])
def test_sp3_as_the_control(name):
    control = xyz_km(read_orbit(FILES / "sp3-c-utc-control.sp3"))
    assert control[:, 0] == pytest.approx([25510, 0, 0], abs=1e-6)
    np.testing.assert_allclose(xyz_km(read_orbit(FILES / name)), control, atol=1e-9)


@pytest.mark.parametrize("midnight", ["3  8 24", "3  9 24"])
def test_hour_24_is_the_midnight_that_fits(midnight):
    content = text("sp3-c-utc-control.sp3").replace(
        "*  2024  3  9  0  0", f"*  2024  {midnight}  0"
    )
    assert xyz_km(read_orbit(content), START) == pytest.approx([25510, 0, 0], abs=1e-6)


def test_sp3_with_no_time_system_is_in_gps_time():
    with pytest.warns(OrbitWarning, match="taken as GPS"):
        orbit = read_orbit(FILES / "sp3-c-ccc.sp3")
    assert xyz_km(orbit, START - 18 * u.s) == pytest.approx([25510, 0, 0], abs=1e-6)


@pytest.mark.parametrize("lines", [1, 2, 7])
def test_the_headers_count_shows_a_cut(lines):
    with pytest.raises(InputError, match="truncated"):
        read_orbit("\n".join(text("sp3-no-eof.sp3").splitlines()[:-lines]))


def test_nines_mark_a_missing_position():
    orbit, control = (read_orbit(FILES / f"sp3-{k}.sp3") for k in ("999999", "c-utc-control"))
    epochs = START + np.arange(25) * 15 * u.min
    covered = orbit.inner.covers(to_tai_s(epochs))
    assert np.count_nonzero(~covered) == 1
    np.testing.assert_allclose(*(xyz_km(o, epochs[covered]) for o in (orbit, control)), atol=1e-6)


def test_brouwers_mean_motion():
    time = START + 1 * u.day
    found, kozai = (read_orbit(FILES / f"tle-type2{k}.tle") for k in ("", "-kozai-equivalent"))
    assert np.linalg.norm(xyz_km(found, time) - xyz_km(kozai, time)) < 1e-3
    as_object = read_orbit(Satrec.twoline2rv(*text("tle-type2.tle").splitlines()))
    np.testing.assert_allclose(xyz_km(as_object, time), xyz_km(found, time), atol=1e-5)


def test_other_theories():
    first, second = (line[:68] for line in text("tle-type2.tle").splitlines())
    with pytest.warns(OrbitWarning, match="for SGP "):
        read_orbit(first.replace(" 2 ", " 1 "), second)
    with pytest.raises(InputError, match="ephemeris type 6"):
        read_orbit(first.replace(" 2 ", " 6 "), second)


@pytest.mark.parametrize("name", ["name-extras.tle", "with-tle.iod"])
def test_the_name_above_a_tle(name):
    assert read_orbits(FILES / name)["LANTERN 1"].identifiers == ("LANTERN 1", "87001", "2023-901A")


def test_a_format_that_is_not_read_is_named():
    with pytest.raises(InputError, match=r"OPM .* OEM"):
        read_orbit("CCSDS_OPM_VERS = 2.0\nORIGINATOR = ME\n")
