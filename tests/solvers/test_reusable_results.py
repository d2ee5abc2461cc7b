"""What results offer beyond their numbers: either order, correlation, priors and nights."""

import warnings
from functools import cache
from xml.etree import ElementTree

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import CartesianRepresentation
from astropy.time import Time
from numpy.testing import assert_allclose

from echotetra import (
    Baseline,
    EchotetraWarning,
    Observations,
    adjust_network,
    compare_nights,
    simulate_campaign,
    solve_baselines,
)
from echotetra.examples import load_demo, load_echo1

from tests.solvers.orbital import flown


@cache
def echo1(solver):
    data = load_echo1()
    return solver(data.observations, data.stations, chords=data.chords, reduction="classical")


@pytest.mark.parametrize("solver", [adjust_network, solve_baselines])
def test_two_names_serve_in_either_order(solver):
    result = echo1(solver)
    for lines in result, result.compare(load_echo1().stations):
        forth, back = lines["Poznań", "Riga"], lines["riga", "Poznań"]
        assert ("Riga", "Poznań") in lines
        assert_allclose(back.vector.xyz, -forth.vector.xyz)
        assert_allclose(back.length, forth.length)


def test_a_reversed_pair_sees_the_satellite_from_its_own_start():
    back = echo1(solve_baselines)["Riga", "Poznań"]
    assert (back.start, back.end) == ("Riga", "Poznań")
    assert u.allclose(
        back.tetrahedra.satellite.norm(), back.tetrahedra.ranges[:, 0], atol=200 * u.m
    )


def test_two_sides_of_an_adjusted_triangle_have_the_third_s_error():
    result = echo1(adjust_network)
    both = result["Poznań", "Riga"] - result["Uzhgorod", "Riga"]
    assert_allclose(both.covariance, result["Poznań", "Uzhgorod"].covariance)


def test_a_notebook_shows_the_baselines_before_the_stations():
    tables = ElementTree.fromstring(echo1(adjust_network)._repr_html_()).iter("table")
    assert [next(table.iter("th")).text for table in tables] == ["from", "name"]


def test_a_prior_holds_only_the_axes_that_it_knows():
    seen, place = flown.seen()[::8], flown.TRUE["Alder"]
    local_m = [300, 0.2, 0.1] * u.m
    by_axis = flown.fit(seen, flown.TRUE, station_sigma={"Alder": local_m})
    row = by_axis.to_table()[0]
    assert row["east_sigma"] > 1 * u.m
    assert u.allclose([row["north_sigma"], row["up_sigma"]], local_m[1:], rtol=0.05)

    unit_vectors = Baseline(CartesianRepresentation(np.eye(3) * u.m)).enu(place).value
    covariance = unit_vectors.T @ np.diag(local_m**2) @ unit_vectors
    by_covariance = flown.fit(seen, flown.TRUE, station_sigma={"Alder": covariance})
    assert_allclose(by_covariance.covariance.value, by_axis.covariance.value, rtol=1e-3, atol=1e-4)


@cache
def two_nights(moved_m):
    """Cedar stands further along the x axis in the second night."""
    demo, parts = load_demo(), []
    for night, shift_m in enumerate([0, moved_m]):
        x, y, z = demo.stations["Cedar"].geocentric
        moved = type(demo.stations["Cedar"])(x + shift_m * u.m, y, z)
        start = Time("2024-03-08T12:00") + night * u.day
        stations = {"Alder": demo.stations["Alder"], "Cedar": moved}
        made = simulate_campaign(
            stations, demo.orbits, start, start + 1 * u.day, passes=3, seed=night
        )
        parts.append(made.observations)
    return Observations.concatenate(parts), {"stations": stations, "orbit": demo.orbits}


@pytest.mark.parametrize("moved_m", [0, 60])
def test_nights_show_whether_a_station_has_moved(moved_m):
    seen, options = two_nights(moved_m)
    with warnings.catch_warnings(action="ignore", category=EchotetraWarning):
        table = compare_nights(adjust_network, seen, **options)
    assert list(table["night"]) == ["all", "1", "2"]
    assert (table["dx"][2] - table["dx"][1]).value == pytest.approx(moved_m, abs=15)
    assert np.all((table["significance"][1:] > 4) == bool(moved_m))


def test_the_commands_show_each_night(cli):
    run = cli("adjust", "--example", "echo1", "--nights", "--json")
    nights = run.json["nights"]
    assert nights[0]["length"] == pytest.approx(run.json["baselines"][0]["length"])
    assert len({row["night"] for row in nights}) > 4
    assert "Each night alone" in cli("solve", "--example", "echo1", "--nights").out
