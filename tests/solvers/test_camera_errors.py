"""The errors and clocks of cameras, found from the data in the same way by every solver."""

from functools import cache

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose

from echotetra import GeometryWarning, InputError, write_observations

from tests import sky
from tests.solvers import cameras
from tests.solvers import networks as net
from tests.solvers.orbital import flown

ALLOWED_FOR = pytest.mark.filterwarnings("ignore:the clock of:echotetra.GeometryWarning")


@cache
def on_a_computers_clock(trouble, solver):
    seen = cameras.retagged(flown.seen(), cameras.computer_clocks()[trouble])
    return flown.fit(seen) if solver == "fit" else cameras.solved(solver, seen)


@ALLOWED_FOR
@pytest.mark.parametrize(
    ("trouble", "true", "limit"),
    [("wander", 0.0085, "wander"), ("drift", 1e-5, "clock"), ("jitter", 0.01, "jitter")],
)
def test_fit_learns_a_computers_clock(trouble, true, limit):
    result = on_a_computers_clock(trouble, "fit")
    _, stated_m, squares = flown.baseline_errors(result)
    assert stated_m < 6
    assert squares < net.ELLIPSOID_95
    assert 0.85 < result.sigma0 < 1.2
    assert np.isnan(result.arcs["thrust"]).all()
    assert not len(result.left_out)
    assert len(result.rejected) < 10
    cedar = result.camera_errors[1]
    assert u.Quantity(cedar[trouble]).value == pytest.approx(true, rel=0.25)
    for other in {"wander", "drift", "jitter"} - {trouble}:
        assert abs(u.Quantity(cedar[other]).value) < (1e-6 if other == "drift" else 2e-3)
    # A bad clock also hides the tracks' offsets, which may then cost more than it does.
    assert result.limited_by in {limit, "track_sigma"}


@ALLOWED_FOR
@pytest.mark.parametrize("trouble", ["wander", "drift", "jitter"])
def test_fit_and_adjust_agree(trouble):
    fitted, adjusted = (on_a_computers_clock(trouble, solver) for solver in ("fit", "adjust"))
    assert adjusted.sigma0 == pytest.approx(fitted.sigma0, abs=0.03)
    assert len(adjusted.rejected) == len(fitted.rejected)
    assert (adjusted.clock is None) == (fitted.clock is None) == (trouble != "drift")
    for name, within in (("noise", 0.02), ("jitter", 5e-4), ("wander", 2e-3), ("clock", 2e-3)):
        assert_allclose(*(r.camera_errors[name].value for r in (adjusted, fitted)), atol=within)
    assert_allclose(*(r.camera_errors["drift"] for r in (adjusted, fitted)), atol=3e-7)


@pytest.mark.parametrize("solver", ["fit", "adjust"])
@pytest.mark.parametrize("stated", ["track_sigma", "clock_sigma"])
def test_stated_errors_are_allowed_for_in_sigma0_and_the_blunders(solver, stated):
    rng, seen = np.random.default_rng(3), cameras.exact(2)
    if stated == "track_sigma":
        size, seen = 5 * u.arcsec, net.noisy(sky.with_track_offsets(seen, 5 * u.arcsec, rng))
    else:
        size, seen = 10 * u.ms, cameras.with_errors(2, ["wander"], rng)
    result = cameras.solved(solver, seen, **{stated: size})
    assert result.sigma0 == pytest.approx(1, abs=0.1)
    assert len(result.rejected) < 10
    assert not len(result.left_out)


def test_clean_data_show_errors_far_below_the_usual_ones():
    table = flown.fitted().camera_errors
    assert_allclose(table["noise"].value, 1, atol=0.01)
    for name in ("track_sigma", "camera_sigma", "pattern"):
        assert np.all(table[name] < 0.15 * u.arcsec)
    assert max(*table["jitter"], *table["wander"]) < 1 * u.ms
    assert abs(table["clock"][1]) < 3 * table["clock_sigma"][1] < 1 * u.ms
    assert not {"lens", "shutter", "clocks", "moved"} & set(flown.fitted().assumptions)


def test_a_camera_on_gps_is_told_from_one_on_a_computers_clock():
    seen = flown.seen()
    late_s = cameras.computer_clocks()["wander"] * (seen.station == "Cedar")
    alder, cedar = flown.fit(cameras.retagged(seen, late_s)).camera_errors["wander"]
    assert alder < cedar
    assert 5 * u.ms < cedar < 15 * u.ms


@ALLOWED_FOR
@pytest.mark.parametrize("kind", cameras.CASES)
@pytest.mark.filterwarnings("ignore:the residuals of")
def test_the_errors_hold_with_each_kind(kind):
    """The mean, which should be 3, tells in a few trials. The benchmark ``cameras`` counts more."""
    squares = cameras.trials("adjust", 2, cameras.CASES[kind], 15)
    assert 0.5 < np.median(squares) < net.ELLIPSOID_95


@pytest.mark.filterwarnings("ignore:the passes of .* are joined because of their name")
def test_a_gradual_offset_is_not_taken_for_a_steady_one():
    """A large deflection looks much the same, but would bend the orbits."""
    rng = np.random.default_rng(0)
    results = [cameras.solved("fit", cameras.with_errors(2, ["gradual"], rng)) for _ in range(5)]
    assert np.median([cameras.squared_sigmas(result) for result in results]) < net.ELLIPSOID_95
    found = np.median([result.track_sigma.to_value(u.arcsec) for result in results])
    # Near the zenith the horizon's axes turn faster than the terms, and steady kinds take the rest.
    assert 1 < found / (3 / np.sqrt(3)) < 2


def test_the_errors_include_the_floor_of_the_forces():
    result = flown.fit(flown.seen("exact")[::4].with_errors(0.1 * u.arcsec))
    assert flown.place_errors(result, "Alder")[1] > 2
    assert flown.baseline_errors(result)[1] > 0.14


def test_a_clock_that_was_not_asked_for_is_in_every_result():
    seen = net.noisy(cameras.exact(2))
    seen = cameras.retagged(seen, 0.015 * (seen.station == "Cedar"))
    for solver in cameras.SOLVERS:
        with pytest.warns(GeometryWarning, match=r"the clock of Cedar is 1[45]\.\d+ ± "):
            result = cameras.solved(solver, seen)
        assert abs(result.camera_errors["clock"][1] - 15 * u.ms) < 0.6 * u.ms
        assert solver == "solve" or result.clock[1] == result.camera_errors["clock"][1]


@pytest.mark.parametrize("options", [{"clock_sigma": 1 * u.m}, {"camera_sigma": -1 * u.arcsec}])
def test_sizes_are_checked(options):
    with pytest.raises((InputError, u.UnitsError), match=next(iter(options))):
        cameras.solved("adjust", cameras.exact(2), **options)


def test_the_report_names_the_trouble_and_the_json_has_its_size(cli):
    seen = cameras.retagged(flown.seen(), cameras.computer_clocks()["wander"])
    write_observations(seen[::3], "night.ecsv")
    report = " ".join(cli("fit", "night.ecsv", "--no-refraction").out.split())
    assert "wander" in report
    assert "GNSS time would help most" in report
    result = cli("fit", "night.ecsv", "--no-refraction", "--clock-sigma", "0.012", "--json").json
    assert [camera["wander"] for camera in result["camera_errors"]] == pytest.approx([0.012] * 2)


def test_two_fixed_stations_are_said_to_give_the_scale(cli):
    files = flown.FOLDER / "exact.csv", "--stations", flown.FOLDER / "survey.csv"
    said = cli("adjust", *files, "--fix", "Alder", "--fix", "Cedar", "--json").json["assumptions"]
    assert "give a scale" in said["start"]


@ALLOWED_FOR
@pytest.mark.parametrize("solver", ["fit", "adjust"])
@pytest.mark.parametrize(
    ("offsets_ms", "drifts_ppm"),
    [([0, 20], [8, -6]), ([30, 45, -40, 15, -10], [15, -12, 25, -20, 5])],
)
def test_where_no_two_clocks_agree_the_held_one_is_doubted_too(offsets_ms, drifts_ppm, solver):
    """Its drift turns the sky from pass to pass, which would pass for offsets of the tracks."""
    exact = cameras.exact(len(offsets_ms))
    seen = sky.with_noise(exact, 1 * u.arcsec, np.random.default_rng(0)).with_errors(1 * u.arcsec)
    camera = [list(cameras.SITES).index(name) for name in seen.station]
    since_middle_s = flown.seconds_of(seen) - flown.seconds_of(seen).mean()
    late_s = np.take(offsets_ms, camera) / 1e3 + np.take(drifts_ppm, camera) * since_middle_s / 1e6
    found = cameras.solved(solver, cameras.retagged(seen, late_s))
    assert max(cameras.squared_sigmas(found)) < 3.5**2
    assert np.all(found.camera_errors["track_sigma"] < 0.3 * u.arcsec)
    assert len(found.rejected) == 0
