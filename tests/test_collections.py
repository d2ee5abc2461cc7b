"""Results count, slice, iterate and answer ``in``, and inputs follow astropy's habits."""

from functools import cache

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.time import Time, TimeDelta

from echotetra import (
    Observations,
    adjust_network,
    orbit_residuals,
    plan_passes,
    simulate_campaign,
    solve_baselines,
    triangulate,
)
from echotetra.examples import load_demo

from tests.solvers import networks as net

DEMO = load_demo()


@cache
def collections():
    seen, known = net.exposures(), {"orbit": net.orbits()} | net.NO_AIR
    solution = solve_baselines(seen, net.TRUE, **known)
    return {
        "observations": seen,
        "chords": net.true_chords(),
        "solution": solution,
        "tetrahedra": solution[0].tetrahedra,
        "triangulation": triangulate(seen, net.TRUE, **net.NO_AIR),
        "residuals": orbit_residuals(seen, net.TRUE, **known),
        "plan": plan_passes(DEMO.stations, DEMO.orbits, DEMO.start, DEMO.end),
    }


KINDS = ["observations", "chords", "solution", "tetrahedra", "triangulation", "residuals", "plan"]


@pytest.mark.parametrize("kind", KINDS)
def test_length_shape_slices_and_iteration_agree(kind):
    found = collections()[kind]
    assert found.shape == (len(found),) == (len(list(found)),)
    assert len(found[1:4]) == 3
    with pytest.raises(IndexError):
        found[len(found)]


@pytest.mark.parametrize("kind", KINDS)
def test_a_notebook_shows_a_short_table(kind):
    html = collections()[kind]._repr_html_()
    assert "<table" in html
    assert html.count("<tr") < 20


def test_in_asks_for_what_indexing_takes():
    found = collections()
    assert ("Alder", "Birch") in found["solution"]
    assert found["solution"][0] in found["solution"]
    assert ("Alder", "Oak") not in found["solution"]
    assert "Alder" in found["observations"]
    assert 90001 in found["observations"]
    assert "Oak" not in found["observations"]
    assert "Alder" in adjust_network(net.exposures(), net.TRUE, orbit=net.orbits(), **net.NO_AIR)


def test_a_single_tetrahedron_has_no_length_but_is_true():
    one = collections()["tetrahedra"][0]
    assert one.shape == ()
    assert one
    with pytest.raises(TypeError):
        len(one)


def test_a_times_location_is_the_stations():
    time = Time(["2024-03-09 00:50", "2024-03-09 00:51"], location=net.TRUE["Alder"])
    seen = Observations(SkyCoord([1, 2], [60, 61], unit="deg"), time, station="Alder")
    assert np.linalg.norm(net.xyz(seen.locations["Alder"]) - net.xyz(net.TRUE["Alder"])) < 1e-6


def test_a_time_delta_serves_as_a_duration():
    def simulated(seconds):
        durations = {
            "cadence": seconds(20),
            "time_sigma": seconds(0.001),
            "clocks": {"Birch": seconds(0.1)},
        }
        return simulate_campaign(
            DEMO.stations, DEMO.orbits, DEMO.start, DEMO.end, passes=1, **durations
        ).observations

    one, other = simulated(lambda s: s * u.s), simulated(lambda s: TimeDelta(s * u.s))
    assert one.direction.separation(other.direction).max() < 1 * u.mas


def test_a_masked_name_is_no_name():
    names = np.ma.array(["25544", "hidden"], mask=[False, True])
    sky, time = SkyCoord([1, 2], [60, 61], unit="deg"), Time(["2024-03-09", "2024-03-10"])
    assert Observations(sky, time, station="A", satellite=names).satellite.tolist() == ["25544", ""]
