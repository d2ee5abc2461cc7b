"""The 95 % error ellipsoids hold the truth as often as they claim."""

import astropy.units as u
import numpy as np
import pytest

from echotetra import adjust_network, solve_baselines

from tests import sky
from tests.solvers import networks as net

pytestmark = pytest.mark.slow

TRIALS = 400
NAMES, PASSES = net.NAMES[:3], (0, 1, 3, 4)


def assert_covered(exact, scale):
    """``scale`` draws each trial's source of scale from a random generator."""
    rng, stations, squares = np.random.default_rng(1963), net.rough(), []
    of_pair, true_m = exact.station != "Cedar", net.true_vector("Alder", "Birch")
    for _ in range(TRIALS):
        seen, options = sky.with_noise(exact, 1 * u.arcsec, rng), scale(rng) | net.NO_AIR
        adjusted = adjust_network(seen, stations, **options).baseline("Alder", "Birch")
        mean = solve_baselines(seen[of_pair], stations, **options)[0].weighted
        squares.append([net.squared_sigmas(line, true_m) for line in (adjusted, mean)])
    held = np.mean(np.array(squares) < net.ELLIPSOID_95, axis=0)
    print(f"held by the adjustment and by the weighted mean: {held}")
    assert np.all((held >= 0.92) & (held <= 0.98))


@pytest.mark.parametrize("correlation", [0.9, 0])
def test_synchronous_exposures_with_given_chords(correlation):
    true = net.true_chords(PASSES, sigma_m=20)

    def scale(rng):
        errors = true.sigma * net.pass_errors(rng, (len(PASSES), 3), correlation)
        chords = net.with_lengths(true, true.length + errors)
        return {"chords": chords, "chord_correlation": correlation}

    assert_covered(net.exposures(NAMES, PASSES), scale)


def test_free_running_tracks_with_an_orbit_as_wrong_as_stated(tmp_path):
    speed_error = 1e-5

    def scale(rng):
        # By Kepler's third law, the speed goes with the cube root of the mean motion.
        tles = [net.tle_of(k, 12 * (1 + rng.normal(0, speed_error)) ** 3) for k in PASSES]
        return {"orbit": sky.orbits_of(tmp_path, *tles), "chord_sigma": speed_error * u.one}

    assert_covered(net.tracks(NAMES, PASSES), scale)


@pytest.mark.filterwarnings("ignore::echotetra.GeometryWarning")
@pytest.mark.parametrize("drift_s", [None, 60])
@pytest.mark.parametrize("stations", [5, 2])
def test_tracks_that_are_off_as_a_whole_and_a_noisy_camera(stations, drift_s):
    """The mean, which should be 3, tells in a few trials. The benchmark ``errors`` counts more."""
    assert 2 < net.offset_trials(120 // stations, stations, drift_s).mean() < 5
