"""Lenses, rolling shutters and hand-set clocks, with nothing stated: the errors hold the truth."""

import re
import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from echotetra import Observations, adjust_network, fit_orbits, solve_baselines, triangulate

from tests.solvers import altered
from tests.solvers.orbital import flown

SOLVERS = pytest.mark.parametrize("solver", [fit_orbits, adjust_network, solve_baselines])
WITHIN_SIGMAS = 3.5  # which chance exceeds once in 150 times


def solved(solver, seen, orbit=None, **options):
    """The result, its error in metres, its miss in errors, and all its warnings as one text."""
    orbit = orbit or (None if solver is fit_orbits else flown.tles())
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = solver(seen, flown.ROUGH, orbit=orbit, refraction=False, **options)
    _, error_m, squares = flown.baseline_errors(found)
    return found, error_m, squares**0.5, " ".join(str(each.message) for each in caught)


def assert_data_are_kept(found, share=0.96):
    assert len(found.rejected) < (1 - share) * len(flown.seen())
    assert not {"pass", "station"} & set(found.left_out["kind"])


def fitted_fixed_cameras(seen):
    _, stations, true, catalogue = altered.fixed_cameras()
    found = fit_orbits(seen, stations, orbit=catalogue, refraction=False)
    _, error_m, squares = flown.baseline_errors(found, true)
    assert squares < WITHIN_SIGMAS**2
    assert found.counts["used"] == len(seen)
    return found, error_m


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:left out. orbit")
class TestFixedCameras:
    def test_a_distorting_lens_is_named(self):
        found, _ = fitted_fixed_cameras(altered.with_radial_distortion())
        assert "at Oak" in found.assumptions["lens"]
        assert "Ash" not in found.assumptions["lens"]
        assert "calibrate" in found.assumptions["lens"]
        assert found.limited_by == "pattern"

    def test_a_rolling_shutter_is_measured(self):
        found, error_m = fitted_fixed_cameras(altered.with_rolling_shutters())
        assert error_m < 8
        assert u.allclose(found.camera_errors["shutter"], 30 * u.ms, rtol=0.2)
        assert "lens" not in found.assumptions

    def test_a_smooth_pattern_is_in_the_errors(self):
        assert fitted_fixed_cameras(altered.with_ripples())[1] < 25


@SOLVERS
def test_the_first_cameras_clock_may_be_the_wrong_one(solver):
    found, _, sigmas, said = solved(solver, altered.flown_late(lambda _, cedar: 18.0 * ~cedar))
    assert sigmas < WITHIN_SIGMAS
    assert "the clock of Alder is 1" in said
    assert_data_are_kept(found)


@pytest.mark.parametrize("good", flown.PAIR)
def test_either_clock_may_be_wrong_until_one_is_named_as_good(good):
    seen = altered.flown_late(lambda _, cedar: 0.5 * (cedar != (good == "Cedar")))
    _, doubted_m, sigmas, said = solved(fit_orbits, seen)
    _, known_m, known_sigmas, _ = solved(fit_orbits, seen, good_clocks=good)
    assert "Nothing tells which" in said
    assert max(sigmas, known_sigmas) < WITHIN_SIGMAS
    assert known_m < doubted_m / 2


@SOLVERS
def test_a_precise_orbit_fixes_the_time(solver):
    seen = altered.flown_late(lambda seconds, _: 0.9 + 0 * seconds)
    _, error_m, sigmas, said = solved(solver, seen, flown.true_orbits())
    assert sigmas < WITHIN_SIGMAS
    assert error_m < 5
    assert "0.90 s later" in said or "is 89" in said


def test_positions_allow_for_a_clock_that_may_be_either():
    seen = altered.flown_late(lambda _, cedar: 0.02 * ~cedar)
    with pytest.warns(Warning, match="Nothing tells which"):
        found = triangulate(seen, flown.TRUE, refraction=False)
    for name in set(found.satellite):
        own = found.satellite == name
        true = flown.true_orbits()[name].position(found.time[own]).cartesian
        error_m = (found.position[own].cartesian - true).xyz.to_value(u.m).T
        weight = np.linalg.inv(found.covariance[own].value)
        assert np.einsum("ni,nij,nj->n", error_m, weight, error_m).max() < 5**2


@SOLVERS
def test_each_night_has_its_own_offset(solver):
    offsets_s = np.array([[0.4, -1.3], [-1.9, 0.8]])
    seen = altered.flown_late(lambda t, cedar: offsets_s[1 * cedar, 1 * (t > 43200)])
    found, _, sigmas, _ = solved(solver, seen)
    assert sigmas < WITHIN_SIGMAS
    said = re.findall(r"is (\S+) ± \S+ ms (early|late) against", found.assumptions["clocks"])
    assert sorted(float(size) for size, _ in said) == pytest.approx([2100, 2300], abs=4)
    assert {sense for _, sense in said} == {"early", "late"}
    assert "drifts" not in found.assumptions["clocks"]
    assert_data_are_kept(found)


@SOLVERS
@pytest.mark.parametrize(
    "late_s",
    [
        pytest.param(lambda t, cedar: cedar * 50e-6 * (t % 21600), id="reset"),
        pytest.param(lambda t, cedar: cedar * 5.0 * (t > 70342), id="step"),
    ],
)
def test_a_clock_that_is_set_costs_no_data(solver, late_s):
    found, error_m, sigmas, said = solved(solver, altered.flown_late(late_s))
    assert sigmas < WITHIN_SIGMAS
    assert error_m < 15
    assert "the clock of" in said
    assert_data_are_kept(found)


def test_tags_in_whole_seconds():
    seen = altered.flown_late(lambda seconds, _: np.round(seconds) - seconds)
    found, error_m, sigmas, _ = solved(fit_orbits, seen)
    _, told_m, _, _ = solved(fit_orbits, seen.with_errors(time_sigma=0.29 * u.s))
    assert sigmas < WITHIN_SIGMAS
    assert error_m == pytest.approx(told_m, rel=0.2)
    assert_data_are_kept(found)


@SOLVERS
@pytest.mark.parametrize(
    ("east_m", "after_s", "when"), [(2000, 72900, "T20:15"), (100, 43200, "T19:16")]
)
def test_a_camera_that_was_moved(solver, east_m, after_s, when):
    found, _, _, said = solved(solver, altered.with_cedar_moved(east_m, after_s))
    assert "Cedar seems to have moved" in said
    assert when in found.assumptions["moved"]
    assert float(found.assumptions["moved"].split()[7]) == pytest.approx(east_m, rel=0.15)


@pytest.mark.parametrize("solver", [fit_orbits, adjust_network])
def test_two_satellites_under_one_name_spare_the_others(solver):
    seen = flown.seen()
    names = {
        "station": seen.station,
        "satellite": np.char.replace(seen.satellite, "91007", "91008"),
    }
    renamed = Observations(SkyCoord(seen.direction.data), seen.time, sigma=seen.sigma, **names)
    assert solved(solver, renamed)[2] < WITHIN_SIGMAS
