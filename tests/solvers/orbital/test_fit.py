"""Stations and orbits from the directions alone, from every kind of start."""

import astropy.units as u
import numpy as np
import pytest

from echotetra import (
    Adjustment,
    GeometryError,
    InputError,
    Observations,
    OrbitError,
    fit_orbits,
    read_orbit,
    read_stations,
    simulate_campaign,
)
from echotetra.dynamics import variational
from echotetra.examples import load_demo
from echotetra.solvers.orbital.least_squares import model

from tests import sky
from tests.shared import REAL_ORBITS, shared
from tests.solvers import networks as net
from tests.solvers.orbital.flown import (
    PAIR,
    ROUGH,
    TRUE,
    baseline_errors,
    fit,
    fitted,
    passes,
    place_errors,
    seconds_of,
    seen,
    tles,
    trial_squares,
    true_orbits,
)

WITHIN = net.ELLIPSOID_95


def test_exact_directions_alone():
    found = fit(seen("exact"))
    assert baseline_errors(found)[0] < 0.2
    assert net.errors_m(found, TRUE).max() < 3


def test_noisy_directions_alone():
    found = fitted()
    assert isinstance(found, Adjustment)
    assert (found.fixed, found.clock, len(found.left_out), len(found.rejected)) == ((), None, 0, 0)
    assert found.sigma0 == pytest.approx(1, abs=0.03)
    _, stated_m, squares = baseline_errors(found)
    assert stated_m < 0.9
    assert squares < WITHIN
    for name in PAIR:
        _, stated_m, squares = place_errors(found, name)
        assert stated_m < 12
        assert squares < WITHIN


def test_the_orbits_hold_the_truth_within_their_errors():
    found = fitted()
    assert found.arcs["passes"].sum() == 9
    for name in set(seen().satellite):
        time, orbit = seen().time[seen().satellite == name][::50], found.orbits[name]
        apart = orbit.position(time).cartesian - true_orbits()[name].position(time).cartesian
        assert np.all(apart.norm() < 3 * orbit.position_sigma(time))
        assert orbit.position_sigma(time).max() < 30 * u.m
        with pytest.raises(OrbitError, match="outside the fitted orbit"):
            orbit.position(orbit.span[0, 0] - 1 * u.s)


def test_one_telescope_finds_its_own_place():
    found = fit(
        seen()[seen().station == "Alder"], {"Alder": net.moved(TRUE["Alder"], [-2e4, 2e4, 1e4])}
    )
    _, stated_m, squares = place_errors(found, "Alder")
    assert stated_m < 15
    assert squares < WITHIN


def test_cameras_that_take_turns():
    minute = seconds_of(seen()) // 60 % 4
    found = fit(seen()[minute == np.where(seen().station == "Alder", 0, 2)], ROUGH, fix="Alder")
    _, stated_m, squares = baseline_errors(found)
    assert stated_m < 2
    assert squares < WITHIN


@pytest.mark.parametrize("start", ["100 km off", "orbits", "both"])
def test_the_start_hardly_matters(start):
    far = {
        name: net.moved(TRUE[name], np.cross(net.xyz(TRUE[name]), [0, k, 1 - k]) / 45)
        for k, name in enumerate(PAIR)
    }
    found = fit(seen(), None if start == "orbits" else far, orbit=None if "km" in start else tles())
    assert found.baseline(*PAIR).compare(fitted().baseline(*PAIR)).length < 0.1 * u.m


def test_linking_is_worth_far_more_than_single_passes():
    single = fit(seen(), link=False)
    assert set(single.arcs["passes"]) == {1}
    assert baseline_errors(single)[1] > 10 * baseline_errors(fitted())[1]
    assert baseline_errors(single)[2] < WITHIN


def test_a_position_with_an_error_has_weight(tmp_path):
    (path := tmp_path / "stations.csv").write_text(
        "name,lon,lat,height,sigma\nAlder,16.9,52.4,90,0.5\n"
    )
    for options in (
        {"stations": read_stations(path)},
        {"stations": ROUGH, "station_sigma": {"Alder": 50 * u.cm}},
    ):
        found = fit(seen(), **options)
        assert place_errors(found, "Alder")[1] == pytest.approx(0.5 * np.sqrt(3), rel=0.1)
        assert place_errors(found, "Cedar")[0] < 2


def test_with_all_stations_held_the_orbits_are_the_result():
    found = fit(seen(), TRUE, fix="all")
    assert found.fixed == PAIR
    assert not found.covariance.value.any()
    assert np.all(found.arcs["position_sigma"] < fitted().arcs["position_sigma"])


def test_streak_ends_need_only_an_orbit_to_steady_them():
    own = [np.flatnonzero(seen().station == name) for name in PAIR]
    rows = np.concatenate([np.r_[each[10::90], each[11::90]] for each in own])
    found = fit(seen()[rows], ROUGH, orbit=tles(), fix="Alder")
    assert found.counts["used"] == len(rows)
    _, stated_m, squares = baseline_errors(found)
    assert stated_m < 10
    assert squares < WITHIN


def test_what_cannot_be_determined_says_what_to_add():
    few = seen()[seen().station == "Alder"][:8]
    with pytest.raises(GeometryError, match=r"(add|give) .*orbit file"):
        fit(few, ROUGH)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fix": "Oak"}, "Oak"),
        ({"fix": "Alder"}, "Alder cannot be fixed"),
        ({"track_sigma": 1 * u.m}, "track_sigma"),
        ({"acceleration_sigma": 1e-6}, "acceleration_sigma"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((InputError, u.UnitsError, TypeError), match=message):
        fit(seen()[:200], **options)


@pytest.mark.parametrize(("name", "epoch"), REAL_ORBITS)
def test_exact_directions_to_a_real_orbit(name, epoch):
    target, seconds = sky.Mover.on(read_orbit(shared(name))), np.arange(0, 86400, 10.0)
    tracks = Observations.concatenate(
        sky.observe(
            station, net.SITES[station], target, epoch, seconds + 3 * k, lowest=20, label="Jason"
        )
        for k, station in enumerate(PAIR)
    )
    true = {station: net.TRUE[station] for station in PAIR}
    error_m = baseline_errors(fit(tracks, net.rough(names=PAIR), fix="Alder"), true)[0]
    assert error_m < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("track_arcsec", [0, 0.4])
def test_the_errors_are_as_large_as_stated(track_arcsec):
    """The mean tells in a few trials. The benchmark ``errors`` counts hundreds."""
    mean = np.mean(trial_squares(16, track_arcsec), axis=0)
    assert np.all((mean > 1.3) & (mean < 5))


@pytest.mark.slow
def test_no_single_pass_stops_short_of_its_solution(monkeypatch):
    """A fit may end within a thirtieth of its errors."""
    options = {"stations": ROUGH, "fix": "Alder", "link": False}
    as_usual = [fit(one, **options).baseline(*PAIR) for one, _ in passes()]
    monkeypatch.setattr(model, "_NEGLIGIBLE_RAD", 0)
    monkeypatch.setattr(variational, "_REUSED_WITHIN_M", 0)
    for line, (one, _) in zip(as_usual, passes(), strict=True):
        iterated = fit(one, **options).baseline(*PAIR)
        apart_m = (line.vector - iterated.vector).xyz.to_value(u.m)
        assert apart_m @ np.linalg.solve(iterated.covariance.value, apart_m) < 1 / 30**2
        assert u.allclose(line.sigma, iterated.sigma, rtol=2e-3)


@pytest.mark.parametrize(("sigma_arcsec", "cadence_s"), [(1, 0.1), (0.02, 0.5)])
@pytest.mark.parametrize("seed", range(3))
def test_a_station_that_moves_takes_its_refraction_along(
    monkeypatch, sigma_arcsec, cadence_s, seed
):
    """One pass with no station held, so that the last steps move them by a hundred metres."""
    demo = load_demo()
    options = {"sigma": sigma_arcsec * u.arcsec, "cadence": cadence_s * u.s, "seed": seed}
    night = demo.stations, demo.orbits, demo.start, demo.end
    one_pass = simulate_campaign(*night, passes=1, flown=True, **options).observations
    as_usual = fit_orbits(one_pass).baseline("Alder", "Birch")
    monkeypatch.setattr(model, "_NEGLIGIBLE_RAD", 0)
    iterated = fit_orbits(one_pass).baseline("Alder", "Birch")
    assert abs(as_usual.length - iterated.length) < iterated.length_sigma / 30
    assert u.allclose(as_usual.length_sigma, iterated.length_sigma, rtol=0.01)


def test_a_short_last_step_ends_where_new_equations_would(monkeypatch):
    one_satellite = seen()[seen().satellite == "91008"]
    options = {"stations": ROUGH, "fix": "Alder", "link": False}
    by_linear_step = fit(one_satellite, **options).baseline(*PAIR)
    monkeypatch.setattr(model, "_NEGLIGIBLE_RAD", 0)
    iterated = fit(one_satellite, **options).baseline(*PAIR)
    assert 0 < by_linear_step.compare(iterated).length.to_value(u.m) < 0.03
    assert u.allclose(by_linear_step.sigma, iterated.sigma, rtol=1e-3)
