"""Free-running tracks from Skyfield, brought to shared instants."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import ITRS, SkyCoord
from astropy.time import Time
from numpy.testing import assert_allclose

from echotetra import (
    WGS84,
    GeometryError,
    InputError,
    Observations,
    OrbitError,
    solve_baselines,
    triangulate,
)

from tests import sky
from tests.reduction.scenes import Scene, rebuilt

SCENE = Scene()
A_S, B_S = np.arange(-200, 200, 4.0), np.arange(-190.3, 210, 3.7)

SCENES = {
    "north, through the zenith": (SCENE, 1),
    "south, retrograde": (Scene(-70, -30, inc=98), 1),
    "date line": (Scene(177, 5), 1),
    "RA 0h": (Scene(-180, 20, inc=50, apart=(4, -4)), 1),
    "pole": (Scene(40, 88, inc=90, apart=(80, -4)), 1),
    "leap-second day": (Scene(epoch=(2016, 12, 31), overhead_s=86100), 1),
    "low": (Scene(rev_per_day=15.6, apart=(4, -1)), 0.4),
    "GPS": (Scene(lat=40, inc=55, rev_per_day=2.0056, apart=(25, -10)), 15),
}


@pytest.mark.parametrize("located", [True, False])
@pytest.mark.parametrize("name", SCENES)
def test_exact_tracks_give_the_baseline(name, located, tmp_path, textbook):
    scene, pace = SCENES[name]
    observations = scene.observe(A_S * pace, B_S * pace)
    if name == "RA 0h":
        assert np.ptp(observations.direction.ra.deg) > 350
    found, difference = scene.solve(observations, tmp_path, located=located)
    assert difference.length < 5 * u.cm
    assert len(found.rejected) == 0


@pytest.mark.parametrize("name", SCENES)
def test_exact_tracks_give_positions_without_an_orbit(name):
    scene, pace = SCENES[name]
    found, error_m = scene.triangulate(scene.observe(A_S * pace, B_S * pace))
    assert len(found) >= 12
    # The stated errors are those of 1″ of noise, against which the fit's own must not count.
    assert np.all(np.abs(error_m) < 0.02 * np.sqrt(np.einsum("nii->ni", found.covariance.value)))


def test_a_track_runs_through_a_leap_second():
    """A straight flight, because Skyfield's satellites pause for the leap second."""
    start_m = 1.2 * SCENE.sites["A"].itrs_xyz.m
    velocity = np.array([-5000.0, 3000, 3000])
    parts = []
    for (name, site), first_s in zip(SCENE.sites.items(), (0.2, 0.7), strict=True):
        seconds = first_s + np.arange(20)
        text = [f"2016-12-31 23:59:{50 + s:.1f}" for s in seconds[:11]]
        text += [f"2017-01-01 00:00:{s - 11:04.1f}" for s in seconds[11:]]
        ray = ITRS(*(start_m + seconds[:, None] * velocity - site.itrs_xyz.m).T * u.m)
        parts.append(Observations(ray, Time(text), station=name))
    found = triangulate(Observations.concatenate(parts), SCENE.stations)

    clock = found.time.ymdhms
    seconds = clock["second"] + np.where(clock["year"] == 2016, -50, 11)
    assert seconds.min() < 10 < 11 < seconds.max()
    expected_m = start_m + seconds[:, None] * velocity
    assert_allclose(found.position.cartesian.xyz.to_value(u.m).T, expected_m, rtol=0, atol=0.02)


def test_a_geostationary_satellite_is_triangulated():
    scene = Scene(lat=0.01, inc=0.05, rev_per_day=1.0027, apart=(20, 40))
    found, error_m = scene.triangulate(scene.observe(A_S * 10, B_S * 10))
    assert len(found) >= 12
    assert np.abs(error_m).max() < 0.5


def test_a_whole_pass_is_followed_to_its_ends():
    seconds = np.arange(-600, 600, 4.0)
    found, error_m = SCENE.triangulate(SCENE.observe(seconds, seconds + 1.5))
    assert np.ptp(SCENE.seconds(found.time)) > 700
    assert np.abs(error_m).max() < 0.2


def test_observations_made_in_one_piece_are_fitted_too():
    _, error_m = SCENE.triangulate(rebuilt(SCENE.observe(A_S, B_S)))
    assert np.abs(error_m).max() < 0.1


def test_synchronous_directions_are_used_as_they_are():
    found, error_m = SCENE.triangulate(SCENE.observe(A_S, A_S))
    assert_allclose(SCENE.seconds(found.time), A_S, rtol=0, atol=1e-5)
    assert np.abs(error_m).max() < 0.05


def test_sparse_exposures_keep_their_instants_inside_a_dense_track():
    found, error_m = SCENE.triangulate(SCENE.observe(A_S, [-230, -150.5, 1.25, 141]))
    assert_allclose(SCENE.seconds(found.time), [-150.5, 1.25, 141], rtol=0, atol=1e-5)
    assert np.abs(error_m).max() < 0.2


@pytest.mark.parametrize("b_s", [B_S, np.arange(-215, 220, 70.0)], ids=["dense", "sparse"])
def test_no_instant_lies_in_a_gap_or_beyond_a_track(b_s):
    a_s = A_S[(np.abs(A_S) >= 20) & (np.abs(A_S) <= 160)]
    found, _ = SCENE.triangulate(SCENE.observe(a_s, b_s))
    seconds = SCENE.seconds(found.time)
    assert seconds.min() < 0 < seconds.max()
    assert np.all((np.abs(seconds) >= 20) & (np.abs(seconds) <= 160))


def test_tracks_that_do_not_overlap_say_so(tmp_path):
    with pytest.raises(GeometryError, match=r"no overlap in time: A .* 4\.7 s apart"):
        SCENE.solve(SCENE.observe(A_S[A_S < 0], 0.7 + A_S[A_S >= 0]), tmp_path)


def test_each_missing_piece_is_named(tmp_path):
    seen = SCENE.observe(A_S, B_S)
    with pytest.raises(GeometryError, match="no common satellite: A saw A, and the others saw B"):
        SCENE.triangulate(rebuilt(seen, satellite=seen.station))
    with pytest.raises(GeometryError, match="needs two stations"):
        SCENE.solve(seen[seen.station == "A"], tmp_path)
    with pytest.raises(InputError, match="no orbit and no chords"):
        solve_baselines(seen)
    with pytest.raises(OrbitError, match="no orbit for '7'"):
        SCENE.solve(rebuilt(seen, satellite=7), tmp_path)
    with pytest.raises(InputError, match="C, which is not among the stations"):
        SCENE.triangulate(rebuilt(seen, station=np.where(seen.station == "A", "A", "C")))


@pytest.mark.parametrize(
    ("lon", "lat", "message"),
    [(48, 22, "latitude of B look swapped"), (-122, 48, "below the horizon of B: check")],
)
def test_a_misplaced_station_is_named(lon, lat, message, tmp_path):
    stations = SCENE.stations | {"B": WGS84.location(lon * u.deg, lat * u.deg)}
    with pytest.raises(InputError, match=message):
        solve_baselines(
            SCENE.observe(A_S, B_S), stations, orbit=sky.orbits_of(tmp_path, SCENE.tle())
        )


def test_local_time_is_refused(tmp_path):
    late = SCENE.track("B", B_S)
    late = rebuilt(late, direction=SkyCoord(late.direction.frame), time=late.time + 2 * u.hour)
    with pytest.raises((InputError, OrbitError), match="time zone"):
        SCENE.solve(Observations.concatenate([SCENE.track("A", A_S), late]), tmp_path)
