"""What the adjustment leaves out, what it keeps, and how it accounts for both."""

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose

from echotetra import GeometryWarning, Observations, adjust_network, solve_baselines

from tests.solvers import networks as net

SIZES = pytest.mark.parametrize(
    "size", [10 * u.arcsec, 5 * u.arcmin, 3 * u.deg, 90 * u.deg], ids=str
)


def adjust(seen, **options):
    return adjust_network(seen, net.rough(), **net.NO_AIR, **options)


def warns_of_misfit():
    return pytest.warns(GeometryWarning, match="times their stated errors")


def left_out(found):
    rows = np.flatnonzero(np.isin(found.residuals["status"], ["stray", "blunder"]))
    assert len(rows) == len(found.rejected)
    return rows.tolist()


@SIZES
@pytest.mark.parametrize(
    ("kind", "stations", "row"),
    [(net.exposures, 3, 8), (net.exposures, 4, 8), (net.tracks, 2, 90), (net.tracks, 4, 90)],
)
def test_a_blunder_is_left_out_alone(kind, stations, row, size):
    clean = net.noisy(kind(net.NAMES[:stations]))
    found = adjust(net.displaced(clean, [row], size), orbit=net.orbits())
    assert left_out(found) == [row]
    assert abs(found.rejected["residual"][0] - size) < 4 * u.arcsec
    without = adjust(clean[np.arange(len(clean)) != row], orbit=net.orbits())
    assert max(d.length for d in found.compare(without.locations).values()) < 0.2 * u.m


@SIZES
def test_of_two_stations_both_go_and_share_the_miss(size):
    exact = net.exposures(net.NAMES[:2])
    alder, birch = exact.direction[2], exact.direction[8]
    off_the_plane = birch.position_angle(alder) + 90 * u.deg
    found = adjust(net.displaced(exact, [8], size, off_the_plane), orbit=net.orbits())
    assert left_out(found) == [2, 8]
    assert 0.5 * size < found.rejected["residual"].sum() < 1.5 * size
    assert net.errors_m(found).max() < 0.02


@pytest.mark.parametrize("size_deg", [-60, -10, -1, 1, 10, 30])
def test_a_blunder_within_the_plane_shows_in_the_chord(size_deg):
    exact = net.exposures(net.NAMES[:2])
    toward = exact.direction[8].position_angle(exact.direction[2]) + 180 * u.deg * (size_deg < 0)
    found = adjust(net.displaced(exact, [8], abs(size_deg) * u.deg, toward), orbit=net.orbits())
    assert net.errors_m(found).max() < 2
    assert len(found.rejected) + len(found.rejected_chords) > 0


def test_many_blunders_of_all_sizes():
    rng, seen = np.random.default_rng(1), net.noisy(net.exposures())
    # One station in each of 12 of the 36 events.
    events = rng.choice(36, 12, replace=False)
    rows = 24 * (events // 6) + 6 * rng.integers(4, size=12) + events % 6
    sizes = np.geomspace(20, 3e4, 12) * u.arcsec
    found = adjust(net.displaced(seen, rows, sizes), orbit=net.orbits())
    assert left_out(found) == sorted(rows)
    assert_allclose(found.residuals["residual"][rows].value, sizes.value, atol=5)


def test_a_blunders_residual_allows_for_the_clocks():
    seen = net.displaced(net.exposures(clocks=(("Birch", 0.25),)), [8], 60 * u.arcsec)
    found = adjust(seen, orbit=net.orbits(), clocks=True)
    assert_allclose(found.rejected["residual"].to_value(u.arcsec), [60], atol=0.05)


@pytest.mark.filterwarnings("ignore:.*are flat:echotetra.GeometryWarning")
@pytest.mark.parametrize("solver", [adjust_network, solve_baselines])
@pytest.mark.parametrize("typo_km", [1, 100, 200, -500, -900])
def test_a_mistyped_chord_is_listed_once(solver, typo_km):
    true = net.true_chords()
    length = true.length + (np.arange(len(true)) == 4) * typo_km * u.km
    chords = net.with_lengths(true, length)
    found = solver(net.exposures(), net.rough(), chords=chords, **net.NO_AIR)
    assert_allclose(found.rejected_chords["length"], length[[4]].to(u.km))
    assert abs(found.rejected_chords["start"][0] - true.start[4]) < 1 * u.ms
    assert len(found.rejected) == 0
    assert max(d.length for d in found.compare(net.TRUE).values()) < 2 * u.cm


@pytest.mark.parametrize("kind", [net.exposures, net.tracks])
def test_understated_errors_enlarge_the_covariance_and_reject_nothing(kind):
    seen = net.noisy(kind(), sigma=20 * u.arcsec)
    options = {"orbit": net.orbits(), "chord_sigma": 20 * u.m}
    honest = adjust(seen, **options)
    with warns_of_misfit():
        found = adjust(seen.with_errors(1 * u.arcsec), **options | {"chord_sigma": 1 * u.m})
    assert len(found.rejected) == len(found.rejected_chords) == 0
    assert found.sigma0 == pytest.approx(20, rel=0.2)
    assert found.p_value < 1e-9
    assert_allclose(found.covariance.diagonal(), honest.covariance.diagonal(), rtol=0.3)


def test_one_noisy_camera_keeps_its_directions():
    exact = net.exposures()
    sigma = np.where(exact.station == "Elm", 10, 1) * u.arcsec
    with warns_of_misfit():
        found = adjust(net.noisy(exact, sigma=sigma).with_errors(1 * u.arcsec), orbit=net.orbits())
    assert len(found.rejected) <= 1
    assert found.p_value < 1e-9


def test_understated_chord_errors_are_not_blamed_on_directions():
    true = net.true_chords()
    errors = np.random.default_rng(0).normal(0, 300, len(true)) * u.m
    chords = net.with_lengths(true, true.length + errors)
    with warns_of_misfit():
        found = adjust(net.noisy(net.exposures()), chords=chords)
    assert len(found.rejected) == 0
    assert found.p_value < 1e-9


def test_every_row_is_accounted_for():
    seen = net.displaced(net.exposures(), [8], 1 * u.arcmin)
    alone = ~np.isin(np.arange(len(seen)), [5, 11, 17])
    found = adjust(Observations.concatenate([seen[alone], seen[0]]), orbit=net.orbits())
    assert found.counts == {"used": 139, "blunder": 1, "unpaired": 1, "repeat": 1, "stray": 0}
    assert found.residuals["status"][[7, 20, 141]].tolist() == ["blunder", "unpaired", "repeat"]


def test_a_station_that_rests_on_a_blunder_is_left_out():
    seen = net.displaced(net.noisy(net.exposures()), [20], 3 * u.arcmin)
    seen = seen[(seen.station != "Elm") | np.isin(np.arange(len(seen)), [20, 47])]
    with pytest.warns(GeometryWarning, match="station Elm, because once the blunders are left out"):
        found = adjust(seen, orbit=net.orbits())
    assert found.names == net.NAMES[:3]
    assert max(apart.significance for apart in found.compare(net.TRUE).values()) < 4


def test_running_out_of_rounds_draws_a_warning(monkeypatch):
    monkeypatch.setattr(blunders, "MAX_REJECTION_ROUNDS", 1)
    seen = net.displaced(net.noisy(net.exposures()), [8, 50], [20, 2000] * u.arcsec)
    with pytest.warns(GeometryWarning, match="blunders may remain"):
        adjust(seen, orbit=net.orbits())
