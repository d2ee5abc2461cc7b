"""Mistakes that leave a plausible result must be named, and sound input must not be blamed."""

import pickle
import re
import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import EarthLocation, SkyCoord

from echotetra import (
    Baseline,
    GeometryError,
    GeometryWarning,
    InputError,
    Observations,
    OrbitError,
    OrbitWarning,
    ReductionWarning,
    adjust_network,
    orbit_residuals,
    solve_baselines,
    triangulate,
)

from tests import sky
from tests.reduction.scenes import Scene, rebuilt
from tests.solvers import networks as net

SCENE = Scene()
SECONDS = np.arange(-200, 200, 10.0)
SOLVERS = pytest.mark.parametrize("solver", [solve_baselines, adjust_network])


def one_pass():
    return net.noisy(SCENE.observe(SECONDS, SECONDS + 3))


def of_date_taken_for_icrs():
    seen = one_pass()
    when = sky.instants(SCENE.epoch, SCENE.overhead_s)[0]
    # Precession and nutation are nearly all of the difference.
    x, y, z = when.M @ seen.direction.cartesian.xyz.value
    return rebuilt(seen, direction=SkyCoord(np.arctan2(y, x), np.arcsin(z), unit="rad"))


def messages(function, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        function(*arguments, refraction=False, **options)
    return " ".join(str(each.message) for each in caught)


@SOLVERS
@pytest.mark.parametrize("stations", [SCENE.stations, None])
def test_places_of_date_taken_for_icrs(solver, stations, tmp_path):
    orbit = sky.orbits_of(tmp_path, SCENE.tle(late_s=0.3))
    assert "try frame='tete'" in messages(solver, of_date_taken_for_icrs(), stations, orbit=orbit)
    assert "frame=" not in messages(solver, one_pass(), stations, orbit=orbit)


def test_residuals_name_the_other_equinox(tmp_path):
    known = {"orbit": sky.orbits_of(tmp_path, SCENE.tle()), "refraction": False}
    hints = orbit_residuals(of_date_taken_for_icrs(), SCENE.stations, **known).hints
    assert ["try frame='tete'" in hint for hint in hints] == [True, True]
    seen = one_pass()
    wrong = rebuilt(seen, direction=SkyCoord(seen.direction.data, frame="tete"))
    assert "try frame='icrs'" in orbit_residuals(wrong, SCENE.stations, **known).hints[0]


@SOLVERS
@pytest.mark.parametrize(
    ("late_s", "message"), [(2, "2.0 s later"), (-4, "4.0 s earlier"), (18, "try timescale='gps'")]
)
def test_a_time_error_that_both_cameras_share(solver, late_s, message, tmp_path):
    seen, orbit = one_pass(), sky.orbits_of(tmp_path, SCENE.tle())
    late = rebuilt(seen, direction=SkyCoord(seen.direction.data), time=seen.time + late_s * u.s)
    assert message in messages(solver, late, SCENE.stations, orbit=orbit)


@SOLVERS
def test_passes_in_several_directions_show_a_shared_time_error_without_stations(solver):
    seen = net.noisy(net.tracks(clocks=tuple((name, 2.0) for name in net.NAMES)))
    assert "2.0 s later" in messages(solver, seen, orbit=net.orbits())


@SOLVERS
def test_one_wrong_clock(solver):
    seen = net.noisy(net.tracks(clocks=(("Birch", 0.04),)))
    said = messages(solver, seen, net.rough(), orbit=net.orbits())
    assert re.search(r"the clock of Birch is (39|40)\.\d+ ± 0\.\d+ ms late", said)


def test_triangulation_from_rough_stations():
    assert "adjust the stations" in messages(triangulate, net.exposures(), net.rough())


def test_residuals_refuse_what_cannot_be_right(tmp_path):
    orbit = sky.orbits_of(tmp_path, SCENE.tle())
    swapped = SCENE.stations | {"A": EarthLocation.from_geodetic(SCENE.lat, SCENE.lon)}
    with pytest.raises(InputError, match="of A look swapped"):
        orbit_residuals(SCENE.track("A", SECONDS), swapped, orbit=orbit)
    with pytest.warns(GeometryWarning, match="left out: track .* from A"):
        (hint,) = orbit_residuals(one_pass(), swapped, orbit=orbit, refraction=False).hints
    assert "of A look swapped" in hint
    another = sky.orbits_of(tmp_path, SCENE.tle(late_s=2000))
    with pytest.raises(OrbitError, match="is it the right satellite"):
        orbit_residuals(one_pass(), SCENE.stations, orbit=another)


def test_a_choice_of_satellite_that_selects_nothing():
    with pytest.warns(OrbitWarning, match="selects no observations"):
        adjust_network(net.exposures(), net.rough(), orbit=net.orbits(), satellite=90001)


def geostationary(inc, folder):
    names = net.NAMES[:2]
    tle = sky.overflight(90001, net.EPOCH, 7000, 10, 0, inc=inc, rev_per_day=1.0027)
    seconds = np.arange(0, 14000, 60.0)
    exact = Observations.concatenate(
        sky.observe(name, net.SITES[name], tle, net.EPOCH, seconds + 1.3 * k)
        for k, name in enumerate(names)
    )
    return names, exact, sky.orbits_of(folder, tle)


@SOLVERS
@pytest.mark.filterwarnings("ignore::echotetra.GeometryWarning")
def test_a_satellite_that_hardly_moves_leaves_the_baseline_undetermined(solver, tmp_path):
    names, exact, orbit = geostationary(0.05, tmp_path)
    with pytest.raises(GeometryError, match="the position of Birch is undetermined"):
        solver(net.noisy(exact), net.rough(names=names), orbit=orbit, **net.NO_AIR)


@SOLVERS
@pytest.mark.parametrize("inc", [0.5, 2])
@pytest.mark.filterwarnings(
    "ignore:.* tetrahedra of .* (are flat|cannot be solved):echotetra.GeometryWarning"
)
def test_a_geostationary_satellite_gives_a_weak_but_honest_baseline(solver, inc, tmp_path):
    names, exact, orbit = geostationary(inc, tmp_path)
    for seed in range(3):
        found = solver(net.noisy(exact, seed), net.rough(names=names), orbit=orbit, **net.NO_AIR)
        assert net.squared_sigmas(found.baseline(*names), net.true_vector(*names)) < 16


def test_with_no_scale_and_no_positions_a_short_baseline_keeps_its_direction():
    scene = Scene(apart=(0.3, -0.1))
    with (
        pytest.warns(ReductionWarning, match="no station position"),
        pytest.warns(ReductionWarning, match="1500 km away"),
    ):
        found = adjust_network(scene.observe(SECONDS, SECONDS))
    true = SkyCoord(Baseline.between(*scene.stations.values()).vector, frame="itrs")
    assert found.direction("A", "B")[0].separation(true) < 3 * u.arcsec


def test_a_solution_gives_a_baseline_either_way_round():
    found = solve_baselines(net.exposures(), net.rough(), orbit=net.orbits(), **net.NO_AIR)
    for ends in (("Alder", "Birch"), ("Birch", "Alder")):
        vector_m = found.baseline(*ends).vector.xyz.to_value(u.m)
        np.testing.assert_allclose(vector_m, net.true_vector(*ends), atol=0.02, rtol=0)


def test_an_adjustment_can_be_pickled():
    found = adjust_network(
        net.noisy(net.exposures()), net.rough(), orbit=net.orbits(), **net.NO_AIR
    )
    copy = pickle.loads(pickle.dumps(found))
    for table in ("residuals", "corrections", "satellites"):
        assert str(getattr(copy, table)) == str(getattr(found, table))
