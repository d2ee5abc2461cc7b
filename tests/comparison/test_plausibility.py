"""A result that cannot be true says so, and predicted Earth orientation has an error."""

import re
import warnings

import astropy.units as u
import numpy as np
import pytest

from echotetra import (
    EarthOrientationWarning,
    GeometryError,
    GeometryWarning,
    adjust_network,
    fit_orbits,
    read_observations,
    solve_baselines,
    triangulate,
)
from echotetra.comparison.plausibility import lighting_notes, warn_of_misplaced_stations
from echotetra.earth import iers
from echotetra.reduction.campaign import prepare
from echotetra.reduction.rays import Settings

from tests.comparison import ordinary_mistakes as trials
from tests.solvers import networks as net
from tests.solvers.orbital import flown

TRUE_M = np.column_stack([net.xyz(flown.TRUE[name]) for name in flown.PAIR])


def good_directions():
    return read_observations(*trials.good_inputs(1).tables.values())


def test_a_good_fit_has_no_remark_and_is_indexed_by_its_stations():
    fit = flown.fitted()
    assert "plausibility" not in fit.assumptions
    assert fit["Cedar", "Alder"].vector == -fit.baseline("Alder", "Cedar").vector
    assert fit.to_table(ellipsoid="hayford").meta["ellipsoid"] == "hayford"


def test_a_solution_is_indexed_in_the_same_manner():
    solution = solve_baselines(net.exposures(), net.rough(), orbit=net.orbits(), **net.NO_AIR)
    pair, true_m = solution["Alder", "Birch"], net.true_vector("Alder", "Birch")
    np.testing.assert_allclose(pair.vector.xyz.to_value(u.m), true_m, atol=0.02, rtol=0)
    assert (pair.length, pair.length_sigma) == (pair.baseline.length, pair.baseline.length_sigma)


def test_a_station_off_the_ground_or_far_from_its_given_place():
    campaign = prepare(good_directions(), Settings(), flown.TRUE)
    with pytest.warns(GeometryWarning, match=r"put Cedar 6[34]\.\d km above the ground"):
        warn_of_misplaced_stations(campaign, TRUE_M * [1, 1.01], np.ones(2))
    warn_of_misplaced_stations(campaign, TRUE_M * [1, 1.01], np.full(2, 20e3))
    mirrored_m = TRUE_M * [[1, 1], [1, -1], [1, 1]]
    with pytest.warns(GeometryWarning, match="longitude of Cedar seems to have the wrong sign"):
        warn_of_misplaced_stations(campaign, mirrored_m, np.ones(2))


def test_daylight_and_shadow():
    campaign, midnight = prepare(good_directions(), Settings(), None), good_directions()[0]
    tai_s, overhead_m = midnight.inner.rows.tai_s, TRUE_M[:, :1]
    # In April, at 52° N and an hour after local midnight, the shadow is some 700 km high.
    assert lighting_notes(campaign, TRUE_M, 1.2 * overhead_m, tai_s, 1.0) == {}
    assert (
        "shadow" in lighting_notes(campaign, TRUE_M, 1.05 * overhead_m, tai_s, 1.0)["plausibility"]
    )
    with pytest.warns(GeometryWarning, match="the Sun was up at Alder, Cedar"):
        lighting_notes(campaign, -TRUE_M, 1.2 * overhead_m, tai_s, 10.0)


def test_one_camera_with_right_ascensions_in_hours():
    table = trials.ra_in_hours(trials.good_inputs(1), ["Cedar"], None).tables["Cedar"]
    with pytest.raises(
        GeometryError, match=r"^no right ascension exceeds 24.*ra_unit='hour'"
    ) as caught:
        fit_orbits(read_observations(table[:120]))
    assert len(str(caught.value)) < 240


def test_a_time_zone_between_cameras_that_never_watch_together():
    tables = trials.good_inputs(1, named=False).tables
    hours = {name: flown.seconds_of(read_observations(t)) / 3600 for name, t in tables.items()}
    early = tables["Alder"][(hours["Alder"] > 19) & (hours["Alder"] < 19.6)]
    late = tables["Cedar"][(hours["Cedar"] > 21) & (hours["Cedar"] < 22)]
    late["time"] += 1 * u.h
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = fit_orbits(read_observations(early, late), refraction=False)
    said = " ".join(str(each.message) for each in caught)
    assert re.search("each orbit that Alder saw reappears 1 h later at Cedar.*time zone", said)
    assert "no satellite was seen from both" in fit.assumptions["plausibility"]


@pytest.fixture
def year_old_tables(monkeypatch):
    """As if the tables were a year older than the campaign, and had UT1 wrong by 60 ms."""
    tai_s, table, true_ut1 = (
        good_directions().inner.rows.tai_s[0],
        iers._table(),
        iers.ut1_minus_tai_s,
    )
    monkeypatch.setattr(iers, "_table", lambda: table._replace(last_measured_s=tai_s - 360 * 86400))
    monkeypatch.setattr(iers, "ut1_minus_tai_s", lambda tai_s: true_ut1(tai_s) + 0.06)


@pytest.mark.usefixtures("year_old_tables")
@pytest.mark.parametrize("solver", [fit_orbits, adjust_network, solve_baselines])
def test_a_prediction_s_error_is_in_the_result(solver):
    seen = flown.seen("exact")[::6].with_errors(0.1 * u.arcsec)
    orbit = {} if solver is fit_orbits else {"orbit": flown.true_orbits(), "chord_sigma": 0.1 * u.m}
    with pytest.warns(EarthOrientationWarning, match="361 days ahead.*-U astropy-iers-data"):
        result = solver(seen, flown.TRUE, refraction=False, **orbit)
    (apart,) = result.compare(flown.TRUE).values()
    # 60 ms turn the baseline's 503 km in the equator's plane by 2.2 m.
    assert apart.length.to_value(u.m) == pytest.approx(2.2, abs=0.5)
    assert 0.4 < apart.significance < 3
    assert "UT1 good to 104" in result.assumptions["earth_orientation"]


def test_triangulation_has_it_too(request):
    seen = good_directions()
    measured = triangulate(seen, flown.TRUE, refraction=False)
    request.getfixturevalue("year_old_tables")
    with pytest.warns(EarthOrientationWarning):
        predicted = triangulate(seen.with_errors(1 * u.arcsec), flown.TRUE, refraction=False)
    assert "earth_orientation" not in measured.assumptions
    assert np.all(np.trace(predicted.covariance.T) > np.trace(measured.covariance.T))
