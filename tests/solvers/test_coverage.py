"""The 95 % error ellipsoids hold the truth as often as they claim.

The squared sigmas should average 3, which a few trials tell. The benchmark ``errors`` counts more.
"""

import tempfile
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest

from echotetra import adjust_network, solve_baselines

from tests import sky
from tests.solvers import networks as net

pytestmark = pytest.mark.slow

NAMES, PASSES = net.NAMES[:3], (0, 1, 3, 4)


def squared_sigmas(exact, scale, trials):
    """Of the adjustment and the weighted mean. ``scale`` draws each trial's source of scale."""
    rng, stations, squares = np.random.default_rng(1963), net.rough(), []
    of_pair, true_m = exact.station != "Cedar", net.true_vector("Alder", "Birch")
    for _ in range(trials):
        seen, options = (
            sky.with_noise(exact, 1 * u.arcsec, rng),
            scale(rng) | net.NO_AIR | net.IDEAL,
        )
        adjusted = adjust_network(seen, stations, **options).baseline("Alder", "Birch")
        mean = solve_baselines(seen[of_pair], stations, **options)[0].weighted
        squares.append([net.squared_sigmas(line, true_m) for line in (adjusted, mean)])
    return np.array(squares)


def with_given_chords(correlation, trials):
    true = net.true_chords(PASSES, sigma_m=20)

    def scale(rng):
        errors = true.sigma * net.pass_errors(rng, (len(PASSES), 3), correlation)
        chords = net.with_lengths(true, true.length + errors)
        return {"chords": chords, "chord_correlation": correlation}

    return squared_sigmas(net.exposures(NAMES, PASSES), scale, trials)


def with_an_orbit_as_wrong_as_stated(trials, speed_error=1e-5):
    def scale(rng):
        # By Kepler's third law, the speed goes with the cube root of the mean motion.
        tles = [net.tle_of(k, 12 * (1 + rng.normal(0, speed_error)) ** 3) for k in PASSES]
        with tempfile.TemporaryDirectory() as folder:
            return {"orbit": sky.orbits_of(Path(folder), *tles), "chord_sigma": speed_error * u.one}

    return squared_sigmas(net.tracks(NAMES, PASSES), scale, trials)


def assert_mean_is_three(squares):
    """Within three times the error of a mean of χ², whose variance is 6."""
    assert np.all(np.abs(squares.mean(axis=0) - 3) < 3 * np.sqrt(6 / len(squares)))


@pytest.mark.parametrize("correlation", [0.9, 0])
def test_synchronous_exposures_with_given_chords(correlation):
    assert_mean_is_three(with_given_chords(correlation, 50))


def test_free_running_tracks_with_an_orbit_as_wrong_as_stated():
    assert_mean_is_three(with_an_orbit_as_wrong_as_stated(30))


@pytest.mark.filterwarnings("ignore::echotetra.GeometryWarning")
@pytest.mark.parametrize("drift_s", [None, 60])
@pytest.mark.parametrize("stations", [5, 2])
def test_tracks_that_are_off_as_a_whole_and_a_noisy_camera(stations, drift_s):
    assert 1 < net.offset_trials(60 // stations, stations, drift_s).mean() < 5
