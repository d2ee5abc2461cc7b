"""Amateurs' files against their elements: honest clocks, and no hint that the data cannot bear."""

import astropy.units as u
import pytest

from echotetra import (
    GeometryWarning,
    orbit_residuals,
    read_observations,
    read_orbits,
    read_stations,
)

from tests.solvers.networks import DATA

FILES = DATA / "files"
pytestmark = pytest.mark.filterwarnings("ignore:the elements of .* are stale")


def residuals(name, elements="lantern.tle"):
    seen, sites = read_observations(FILES / name), read_stations(FILES / "sites.csv")
    return orbit_residuals(seen, sites, orbit=read_orbits(FILES / elements))


def test_a_clocks_error_includes_the_stated_timing_error():
    assert residuals("timing-error.iod").tracks["clock_sigma"][0].to_value(u.s) == pytest.approx(
        0.1, rel=0.05
    )


@pytest.mark.parametrize(
    ("name", "elements"), [("stale-elements.iod", "buoy.tle"), ("one-point.iod", "lantern.tle")]
)
def test_an_orbits_own_error_draws_no_hint(name, elements):
    assert residuals(name, elements).hints == ()


def test_the_age_of_the_elements_is_shown():
    assert residuals("stale-elements.iod", "buoy.tle").tracks["age"].value.round().tolist() == [
        20,
        0,
    ]


def test_one_far_pass_is_flagged_and_the_rest_reported():
    with pytest.warns(GeometryWarning, match="left out: track 87001 at 2024-03-10T17:37"):
        found = residuals("one-wrong-line.iod")
    assert found.tracks["status"][1] == "far"
    assert abs(found.tracks[0]["clock"] - residuals("good.iod").tracks[0]["clock"]) < 1 * u.us


def test_no_time_or_heading_is_cut(cli):
    run = cli(
        "residuals",
        FILES / "wide-table.iod",
        "--stations",
        FILES / "sites.csv",
        "--orbit",
        FILES / "lantern.tle",
    )
    assert run.status == 0
    assert "~" not in run.out
    assert "2024-03-10 15:46:00" in run.out
