"""Networks that fail as real ones did: the solvers give what is determined, and name the rest."""

import json
import warnings
from functools import cache

import astropy.units as u
import numpy as np
import pytest

from echotetra import (
    Baseline,
    GeometryWarning,
    adjust_network,
    fit_orbits,
    read_observations,
    read_orbits,
    read_stations,
    solve_baselines,
    triangulate,
)

from tests.reduction.scenes import rebuilt
from tests.shared import shared
from tests.solvers import networks as net

PAIR = net.DATA / "pair"
PAIR_SURVEY = read_stations(PAIR / "survey.csv")
SOLVERS = pytest.mark.parametrize("solver", [solve_baselines, adjust_network, fit_orbits])


@cache
def case(name):
    folder = net.DATA / name
    return read_observations(folder / "observations.csv"), read_stations(folder / "survey.csv")


def pair(name):
    return read_observations(PAIR / name / "Home.csv", PAIR / name / "Far.csv")


def run(solver, *arguments, **options):
    """The result, and all its warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = solver(*arguments, **net.NO_AIR, **options)
    return found, " ".join(str(each.message) for each in caught)


def solved_pair(solver, name, stations=None):
    # These satellites follow their TLEs, which only single passes of free fall come close to.
    options = {"link": False, "fix": "Home"} if solver is fit_orbits else {}
    stations = read_stations(PAIR / "home.csv") if options else stations
    found, said = run(
        solver, pair(name), stations, orbit=read_orbits(PAIR / "orbits.tle"), **options
    )
    return (
        found,
        found.baseline("Home", "Far").compare(Baseline.between(*PAIR_SURVEY.values())),
        said,
    )


@pytest.mark.parametrize("clocks", [True, False])
def test_meteor_cameras_with_wrong_clocks_and_mixed_events(clocks):
    seen, survey = case("meteors")
    found, _ = run(adjust_network, seen, survey, fix=["CAM01", "CAM02"], clocks=clocks)
    truth = json.loads((net.DATA / "meteors" / "truth.json").read_text())
    assert len(found.names) == 16
    assert net.errors_m(found, survey).max() < 200
    assert max(found.compare(survey)["CAM01", name].significance for name in found.names[2:]) < 4.5
    if clocks:
        assert np.abs(found.clock.value - list(truth["clocks"].values())).max() < 0.004
    else:
        assert "the clock of CAM14 is 7" in found.assumptions["clocks"]
    tracks = found.left_out["name"][found.left_out["kind"] == "track"]
    assert {name[:3] for name in tracks} <= set(truth["two meteors"])


@SOLVERS
def test_telescopes_on_a_geosynchronous_satellite(solver):
    seen, survey = case("distant")
    found, said = run(solver, seen, survey, orbit=read_orbits(net.DATA / "distant" / "orbit.tle"))
    differences = found.compare(survey)
    assert len(differences) >= 6
    assert max(apart.significance for apart in differences.values()) < 4
    if solver is not fit_orbits:
        assert "Yew" in found.left_out["name"]
        assert "left out" in said


def test_telescopes_on_one_roof_give_no_position():
    found, said = run(triangulate, *case("distant"))
    assert "undetermined" in said
    assert len(found) > 200
    sigma = np.sqrt(np.trace(found.covariance, axis1=1, axis2=2))
    assert np.all(np.abs(found.position.cartesian.norm() - 42164 * u.km) < 5 * sigma + 60 * u.km)


@SOLVERS
@pytest.mark.parametrize("name", ["exposure-start", "unnamed", "late-clock"])
def test_two_cameras_as_their_owners_leave_them(solver, name):
    found, apart, said = solved_pair(solver, name)
    assert apart.length < 12 * u.m
    assert len(found.rejected) == 0
    assert ("the clock of Far is 15." in said or "is 14." in said) == (name == "late-clock")


@SOLVERS
def test_the_errors_of_one_pass_allow_for_a_rolling_shutter(solver):
    found, apart, _ = solved_pair(solver, "rolling-shutter")
    assert apart.length < 4 * np.linalg.norm(found.baseline("Home", "Far").sigma)


def test_the_ends_of_single_streaks():
    _, apart, _ = solved_pair(fit_orbits, "streak-ends")
    assert apart.length < 30 * u.m
    assert apart.significance < 3
    with pytest.raises(Exception, match="fit_orbits") as refusal:
        solved_pair(solve_baselines, "streak-ends")
    assert "no overlap in time" not in str(refusal.value).lower()


def test_a_station_that_is_not_listed_is_derived():
    found, apart, said = solved_pair(
        adjust_network, "exposure-start", read_stations(PAIR / "home.csv")
    )
    assert "Far" in found.assumptions["derived"]
    assert (found.fixed, found.origin_sigma, said) == (("Home",), 0 * u.m, "")
    assert apart.significance < 3


def test_a_misspelt_station_draws_a_warning():
    seen = net.exposures()
    misspelt = rebuilt(seen, station=np.where(seen.station == "Cedar", "Ceder", seen.station))
    with pytest.warns(GeometryWarning, match="Ceder.*Cedar"):
        found = adjust_network(misspelt, net.rough(), orbit=net.orbits(), **net.NO_AIR)
    assert net.errors_m(found, net.TRUE | {"Ceder": net.TRUE["Cedar"]}).max() < 0.1


def test_an_origin_from_the_orbit_has_an_error_of_its_own():
    found, _, _ = solved_pair(adjust_network, "exposure-start")
    assert net.errors_m(found, PAIR_SURVEY).max() < found.origin_sigma.to_value(u.m) < 5e3
    assert "all locations ±" in repr(found)
    assert "origin_sigma" in found.to_table().colnames


def test_a_real_fireball():
    seen = read_observations(*sorted(shared("real/fireball").glob("*.ecsv")))
    found, _ = run(adjust_network, seen)
    for row in found.baseline_table():
        direction, sigma = found.direction(row["from"], row["to"])
        given = Baseline.between(*(seen.locations[row[end]] for end in ("from", "to"))).vector
        apart = direction.separation(type(direction)(given, frame="itrs"))
        assert apart < 4 * sigma  # one track from each camera shows little of its errors
