import astropy.units as u
import erfa
import numpy as np
import pytest

from echotetra.io.observations.read import read_observations
from echotetra.support.errors import InputError

from tests.io.samples import IOD, saved
from tests.shared import shared


def read(folder, position, **options):
    return read_observations(saved(folder, IOD[:44] + position), **options)


@pytest.mark.parametrize(
    ("position", "frame", "lon", "lat", "sigma"),
    [
        ("15 1230306-003036 29", "icrs", 187.6275, -0.51, 20),
        ("25 1230510-003060 37", "icrs", 187.6275, -0.51, 18),
        ("35 1230510-005100 16", "icrs", 187.6275, -0.51, 36),
        ("4  1873739+453036 58", "altaz", 187.6275, 45.51, 5),
        ("5  1873765+453060 18", "altaz", 187.6275, 45.51, 60),
        ("60 1876275+455100 25", "altaz", 187.6275, 45.51, 7.2),
        ("75 1230306-005100 17", "icrs", 187.6275, -0.51, 360),
        ("25 12305  +113    27", "icrs", 187.625, 11.5, 12),
        ("15 1230306-003036", "icrs", 187.6275, -0.51, np.nan),
    ],
)
def test_angle_formats(tmp_path, position, frame, lon, lat, sigma):
    found = read(tmp_path, position)
    angles = found.direction.data
    assert found.direction.frame.name == frame
    np.testing.assert_allclose([angles.lon.deg, angles.lat.deg], [[lon], [lat]], rtol=1e-12)
    np.testing.assert_allclose(found.sigma.value, sigma)
    assert (found.time.isot, found.time_sigma) == (["2024-03-09T21:30:05.250"], 0.1 * u.s)
    assert (found.station, found.satellite) == (["4321"], ["90005"])


@pytest.mark.parametrize(
    ("code", "year"),
    [("0", 2024.187), ("1", 1855), ("2", 1875), ("3", 1900), ("4", 1950), ("6", 2050)],
)
def test_epoch_codes_against_plain_precession(tmp_path, code, year):
    """FK4's equinox and its terms of aberration are worth up to 2″ more."""
    found = read(tmp_path, f"1{code} 1230000+450000 29").direction.cartesian.xyz.value[:, 0]
    expected = erfa.pmat06(*erfa.epj2jd(year)).T @ erfa.s2c(*np.radians([187.5, 45]))
    assert erfa.sepp(found, expected) * u.rad < (2 if year < 2000 else 0.1) * u.arcsec


def test_prose_and_lines_without_a_position_are_passed_over(tmp_path):
    text = f"Clear until midnight.\n{IOD[:44]}\n{' ' * 16}4321 C 20240310\n{IOD}"
    assert read_observations(saved(tmp_path, text)).inner.rows.line == [4]


@pytest.mark.parametrize(
    ("position", "cause"),
    [
        ("15 1230306-003", "cut short"),
        ("85 1230306-003036 29", "angle format"),
        ("17 1230306-003036 29", "epoch code"),
        ("15 1270306-003036 29", "does not fit"),
        ("15 12 0306-003036 29", "digits"),
        (" 15 1230306-003036 29", "columns"),
    ],
)
def test_faults(tmp_path, position, cause):
    with pytest.raises(InputError, match=f"line 1: .*{cause}"):
        read(tmp_path, position)


def test_a_real_report():
    found = read_observations(shared("formats/23908.iod"))
    assert len(found) == 15
    assert found.direction.ra.deg[0] == pytest.approx(15 * (12 + 16.076 / 60))
    assert found.direction.dec.deg[0] == pytest.approx(26 + 6.52 / 60)


def test_the_published_cases_one_by_one(tmp_path):
    lines = shared("formats/iod-cases.txt").read_text().splitlines()
    for line in (line for line in lines if line[47:54].strip() and line[0] != "#"):
        if "+1199" in line or line[31] == " ":  # 99 minutes of arc, or a date alone
            with pytest.raises(InputError, match=r"does not fit|time of day"):
                read_observations(saved(tmp_path, line))
        else:
            assert len(read_observations(saved(tmp_path, line))) == 1
