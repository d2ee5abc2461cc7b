"""Normal points against the directions that Skyfield gives for their instants."""

import astropy.units as u
import numpy as np
import pytest

from echotetra import reduce_directions
from echotetra.earth.timescales import from_tai_s
from echotetra.reduction.campaign import prepare
from echotetra.reduction.events.synchronise import synchronise
from echotetra.reduction.rays import Settings
from echotetra.support.checks import ARCSEC
from echotetra.support.vectors import angle_between

from tests import sky
from tests.reduction.scenes import Scene, rebuilt, with_strays

SCENE = Scene()
with_and_without_orbit = pytest.mark.parametrize("guided", [True, False], ids=["orbit", "no orbit"])


def tracks(count, step_s, scene=SCENE):
    seconds = (np.arange(count) - count / 2) * step_s
    return scene.observe(seconds, seconds + 0.4 * step_s)


def normal_points(observations, orbit, scene=SCENE):
    """Their true and stated errors in arcseconds, and the rows that were rejected."""
    campaign = prepare(observations, Settings(refraction=False), scene.stations, orbit)
    found = synchronise(campaign, campaign.given_m)
    seen = found.events.sightings
    seconds, error = scene.seconds(from_tai_s(seen.rays.tai_s, "tai")), np.zeros(len(seen))
    for station, name in enumerate(campaign.stations):
        own = seen.station == station
        true = scene.track(name, seconds[own], lowest=0)
        ray = reduce_directions(true.direction, true.time).direction.data.xyz.value
        error[own] = angle_between(ray, seen.rays.ray[:, own])
    rejected = sorted(campaign.points.row[found.strays.point])
    return error / ARCSEC, np.hypot(*seen.sigma_rad) / ARCSEC, rejected


@pytest.fixture
def orbit(guided, tmp_path):
    return sky.orbits_of(tmp_path, SCENE.tle()) if guided else None


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@with_and_without_orbit
@pytest.mark.parametrize("stated", [True, False])
def test_noise_is_beaten_down_and_the_errors_are_honest(orbit, stated):
    rng, exact = np.random.default_rng(6), tracks(400, 1.0)
    noisy = [sky.with_noise(exact, 5 * u.arcsec, rng) for _ in range(6)]
    results = [normal_points(seen if stated else rebuilt(seen), orbit) for seen in noisy]
    error, sigma, rejected = (np.concatenate(column) for column in zip(*results, strict=True))
    assert rms(error) == pytest.approx(5 * np.sqrt(2 / 25), rel=0.15)  # 25 points in each
    if not stated:
        # Normal points keep the default of 1 arcsec. The estimator enlarges it by their scatter.
        campaign = prepare(rebuilt(noisy[0]), Settings(refraction=False), SCENE.stations, orbit)
        scatter = synchronise(campaign, campaign.given_m).events.sightings.scatter
        sigma = sigma * np.sqrt(scatter.chi_square.sum() / (2 * np.sum(scatter.count - 1)))
    assert rms(error / sigma) == pytest.approx(1, abs=0.15)
    assert len(rejected) <= 1


@with_and_without_orbit
@pytest.mark.parametrize("size", [3 * u.arcmin, 1 * u.deg, 30 * u.deg], ids=str)
@pytest.mark.parametrize(("count", "step_s"), [(6, 8), (7, 8), (9, 8), (60, 4), (300, 0.04)])
def test_a_stray_is_rejected_wherever_it_lies(orbit, count, step_s, size):
    noisy = sky.with_noise(tracks(count, step_s), 1 * u.arcsec, np.random.default_rng(7))
    for rows in ([0, 2 * count - 1], [count // 2, count + 1]):
        error, sigma, rejected = normal_points(with_strays(noisy, rows, size), orbit)
        assert rejected == rows
        assert np.all(error < 3.5 * sigma)


@pytest.mark.parametrize(("guided", "size"), [(True, 1 * u.arcmin), (False, 1 * u.deg)])
@pytest.mark.parametrize("row", range(5))
def test_a_stray_among_five_points(orbit, size, row):
    assert normal_points(with_strays(tracks(5, 8), [row], size), orbit)[2] == [row]


@with_and_without_orbit
def test_many_strays_in_a_long_track(orbit):
    rng = np.random.default_rng(8)
    rows = sorted(rng.choice(400, 30, replace=False))
    noisy = sky.with_noise(tracks(200, 2), 1 * u.arcsec, rng)
    sizes, bearings = 10 ** rng.uniform(1.3, 5, 400) * u.arcsec, rng.uniform(0, 360, 400) * u.deg
    error, sigma, rejected = normal_points(with_strays(noisy, rows, sizes, bearings), orbit)
    assert rejected == rows
    assert np.all(error < 3.5 * sigma)


@pytest.mark.parametrize("late_s", [5, -15])
@pytest.mark.parametrize(("count", "step_s"), [(3, 7), (6, 10), (9, 10), (100, 4)])
def test_stale_elements_do_not_spoil_a_low_pass(count, step_s, late_s, tmp_path):
    low = Scene(rev_per_day=15.5, apart=(4, -1))
    stale = sky.orbits_of(tmp_path, low.tle(late_s))
    error, _, rejected = normal_points(tracks(count, step_s, low), stale, low)
    assert error.max() < 0.3
    assert not rejected
