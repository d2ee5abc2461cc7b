"""The timing error that a track shares."""

import astropy.units as u
import pytest

from echotetra import Observations, read_observations, write_observations

from tests.io.samples import FILES


@pytest.fixture(scope="module")
def stated():
    return read_observations(FILES / "timing-error.iod", FILES / "ades-unctime-corr.psv")


def test_iod_and_ades_state_it(stated):
    assert stated.inner.rows.clock_sigma_s.tolist() == [0.1, 0.5]
    assert stated.time_sigma.value.tolist() == [0.1, 0.001]


def test_it_survives_slicing_and_joining(stated):
    joined = Observations.concatenate([stated[1], stated[:1]])
    assert joined.inner.rows.clock_sigma_s.tolist() == [0.5, 0.1]


@pytest.mark.parametrize("suffix", [".csv", ".ecsv", ".fits", ".vot", ".tdm"])
def test_it_survives_a_file(stated, tmp_path, suffix):
    write_observations(stated, path := tmp_path / f"seen{suffix}")
    assert read_observations(path).inner.rows.clock_sigma_s.tolist() == [0.1, 0.5]


def test_a_given_error_replaces_all_of_iods(stated):
    assert stated.with_errors(time_sigma=2 * u.ms).inner.rows.clock_sigma_s.tolist() == [0, 0.5]


@pytest.mark.parametrize("suffix", [".csv", ".ecsv", ".fits", ".vot", ".tdm"])
def test_what_is_known_of_the_camera_survives_a_file(tmp_path, suffix):
    (given := tmp_path / "given.csv").write_text(
        "time,station,ra,dec,clock_offset_sigma,pattern_sigma\n"
        "2024-03-09T21:30:05,A,10,20,2,0.3\n"
        "2024-03-09T21:30:06,A,11,20,,\n"
    )
    write_observations(read_observations(given), path := tmp_path / f"seen{suffix}")
    table = read_observations(path).to_table()
    assert table["clock_offset_sigma"].to_value(u.s).tolist() == [2, 0]
    assert table["pattern_sigma"].value == pytest.approx([0.3, float("nan")], nan_ok=True)
