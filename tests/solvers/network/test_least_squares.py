"""The eliminated equations against dense least squares, and against a textbook weighted mean."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import CartesianRepresentation, SkyCoord
from echotetra.solvers.network.algebra import elimination
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, null_space
from scipy.optimize import least_squares
from scipy.stats import chi2

from echotetra import Observations, adjust_network, solve_baselines

from tests import sky
from tests.solvers import networks as net

ARCSEC = np.radians(1 / 3600)
PASSES, ENDS = (0, 1, 4), ((0, 2), (0, 5), (1, 4), (2, 5), (3, 4))
CLOCKS_S = np.array([0, 0.03, -0.02, 0.01])
TIME_SIGMA_S = 3e-4


class Dense:
    """Every unknown at once, from Earth-fixed directions, which need no reduction."""

    def __init__(self, clocks, correlation):
        rng = np.random.default_rng(4)
        self.clocks, self.correlation = clocks, correlation
        before, self.path_m, after = (
            np.hstack(
                [
                    sky.true_position(
                        net.TLES[k], net.EPOCH, net.MIDDLES_S[k] + net.EXPOSURES_S + s
                    )
                    for k in PASSES
                ]
            ).T
            for s in (-0.5, 0, 0.5)
        )
        self.velocity, self.acceleration = after - before, 4 * (after - 2 * self.path_m + before)
        # Events of two, three and four stations.
        self.event, self.station = np.array(
            [(e, (e + j) % 4) for e in range(18) for j in range(2 + e % 3)]
        ).T
        self.true_m = np.array([net.xyz(place) for place in net.TRUE.values()])
        self.sigma = rng.uniform(0.5, 2, len(self.event))
        self.ray, range_m = self.rays(np.r_[np.zeros(9), CLOCKS_S[1:] * 1e3, np.zeros(54)])
        self.ray += rng.normal(size=self.ray.shape) * self.sigma[:, None] * ARCSEC
        self.ray /= np.linalg.norm(self.ray, axis=1)[:, None]

        self.weights = []
        for ray, sigma, rate in zip(
            self.ray, self.sigma, self.velocity[self.event] / range_m, strict=True
        ):
            axes = null_space(ray[None]).T
            slip = axes @ rate * TIME_SIGMA_S
            covariance = (sigma * ARCSEC) ** 2 * np.eye(2) + np.outer(slip, slip)
            self.weights.append(np.linalg.solve(np.linalg.cholesky(covariance), axes))

        true = net.true_chords(PASSES, ENDS)
        errors = true.sigma * net.pass_errors(rng, (3, len(ENDS)), correlation)
        self.chords = net.with_lengths(true, true.length + errors)
        self.ends = (6 * np.arange(3)[:, None, None] + ENDS).reshape(-1, 2)
        block = 25 * (correlation + (1 - correlation) * np.eye(len(ENDS)))
        self.chord_root = np.linalg.cholesky(block_diag(*[block] * 3))
        self.distance_m = np.linalg.norm(self.true_m[3] - self.true_m[1]) + 4

    def unpack(self, x):
        """Stations, clocks and satellite, from their departures from the truth in m and ms."""
        station_m = self.true_m + np.r_[0, 0, 0, x[:9]].reshape(4, 3)
        return (
            station_m,
            np.r_[0, x[9:12]] * self.clocks / 1e3,
            self.path_m + x[12:].reshape(-1, 3),
        )

    def rays(self, x):
        station_m, clock_s, satellite_m = self.unpack(x)
        late_s, event = clock_s[self.station, None], self.event
        shift_m = late_s**2 / 2 * self.acceleration[event] - late_s * self.velocity[event]
        offset_m = satellite_m[event] + shift_m - station_m[self.station]
        range_m = np.linalg.norm(offset_m, axis=1)[:, None]
        return offset_m / range_m, range_m

    def misfits(self, x):
        station_m, _, satellite_m = self.unpack(x)
        length_m = np.linalg.norm(np.diff(satellite_m[self.ends], axis=1)[:, 0], axis=1)
        return np.r_[
            np.einsum("nij,nj->ni", self.weights, self.rays(x)[0]).ravel(),
            np.linalg.solve(self.chord_root, length_m - self.chords.length.to_value(u.m)),
            (np.linalg.norm(station_m[3] - station_m[1]) - self.distance_m) / 5,
        ]

    def jacobian(self, x):
        steps = np.eye(len(x))
        return np.transpose([(self.misfits(x + h) - self.misfits(x - h)) / 2 for h in steps])

    def observations(self):
        passage = np.array(PASSES)[self.event // 6]
        seconds = net.MIDDLES_S[passage] + net.EXPOSURES_S[self.event % 6]
        return Observations(
            SkyCoord(CartesianRepresentation(self.ray.T), frame="itrs"),
            sky.instants(net.EPOCH, seconds)[1],
            station=np.array(net.NAMES)[self.station],
            satellite=90001 + passage,
            sigma=self.sigma * u.arcsec,
            time_sigma=TIME_SIGMA_S * u.s,
        )


@pytest.mark.parametrize(("clocks", "correlation"), [(True, 0.9), (False, 0.9), (True, 0)])
def test_elimination_agrees_with_dense_least_squares(clocks, correlation):
    dense = Dense(clocks, correlation)
    found = adjust_network(
        dense.observations(),
        net.rough(),
        orbit=net.orbits(),
        chords=dense.chords,
        distances={("Birch", "Elm"): (dense.distance_m * u.m, 5 * u.m)},
        chord_correlation=correlation,
        clocks=clocks,
    )
    best = least_squares(dense.misfits, np.zeros(66), dense.jacobian, xtol=1e-14, ftol=1e-14)
    station_m, clock_s, satellite_m = dense.unpack(best.x)
    covariance = np.linalg.pinv(best.jac.T @ best.jac)
    freedom = len(best.fun) - np.linalg.matrix_rank(best.jac)

    assert found.degrees_of_freedom == freedom
    assert found.sigma0 == pytest.approx(np.sqrt(2 * best.cost / freedom), rel=1e-3)
    assert found.p_value == pytest.approx(chi2.sf(2 * best.cost, freedom), abs=2e-3)
    assert_allclose([net.xyz(at) for at in found.locations.values()], station_m, atol=0.01, rtol=0)
    path_m = np.transpose([found.satellites[axis].to_value(u.m) for axis in "xyz"])
    assert_allclose(path_m, satellite_m, atol=0.02, rtol=0)
    expected = block_diag(np.zeros((3, 3)), covariance[:9, :9])
    assert_allclose(found.covariance.value, expected, atol=1e-3 * expected.max())
    if clocks:
        assert_allclose(found.clock.value, clock_s, atol=2e-6)
        assert_allclose(found.clock_sigma[1:].value * 1e3, covariance.diagonal()[9:12] ** 0.5, 1e-3)

    left = np.eye(len(best.fun)) - best.jac @ covariance @ best.jac.T
    pairs = [slice(2 * k, 2 * k + 2) for k in range(len(dense.event))]
    assert_allclose(found.residuals["redundancy"], [left[k, k].trace() for k in pairs], atol=1e-3)
    # The package damps residuals that the other observations hardly check.
    damped = [left[k, k] + 1e-3 * np.eye(2) for k in pairs]
    squares = [
        best.fun[k] @ np.linalg.solve(q, best.fun[k]) for k, q in zip(pairs, damped, strict=True)
    ]
    assert_allclose(found.residuals["standardised"], np.sqrt(squares), atol=0.01)
    size = np.linalg.norm(dense.rays(best.x)[0] - dense.ray, axis=1) / ARCSEC
    assert_allclose(found.residuals["residual"].to_value(u.arcsec), size, atol=0.005)


def test_weighted_mean_of_disjoint_tetrahedra_is_the_textbook_one():
    passes = (0, 1, 3, 4, 5)
    seen = net.noisy(net.exposures(net.NAMES[:2], passes))
    chords = net.true_chords(passes)
    pair = solve_baselines(seen, net.TRUE, chords=chords, chord_correlation=0, **net.NO_AIR)[0]

    weights = np.linalg.inv(pair.tetrahedra.covariance.to_value(u.m**2))
    vectors_m = pair.tetrahedra.vector.xyz.to_value(u.m).T
    covariance = np.linalg.inv(weights.sum(axis=0))
    mean_m = covariance @ np.einsum("nij,nj->i", weights, vectors_m)
    chi_square = np.einsum("ni,nij,nj", vectors_m - mean_m, weights, vectors_m - mean_m)
    assert_allclose(pair.weighted.vector.xyz.to_value(u.m), mean_m, atol=0.02, rtol=0)
    assert_allclose(pair.weighted.covariance.value, covariance, rtol=2e-3)
    assert pair.sigma0 == pytest.approx(np.sqrt(chi_square / (3 * len(weights) - 3)), rel=2e-3)


def test_padding_passes_to_one_size_changes_nothing(monkeypatch):
    """The passes differ in their stations, their events and their chords."""
    seen = net.noisy(net.exposures(net.NAMES, (0, 1, 3, 4, 5)))
    seen = seen[np.random.default_rng(2).random(len(seen)) < 0.7]

    def adjusted(sightings_in_a_batch):
        monkeypatch.setattr(elimination, "_SIGHTINGS_IN_A_BATCH", sightings_in_a_batch)
        errors = {"track_sigma": 0.5 * u.arcsec, "clock_sigma": 2 * u.ms}
        return adjust_network(seen, net.rough(), orbit=net.orbits(), **errors, **net.NO_AIR)

    alone, together = adjusted(1), adjusted(10**6)
    for name, place in alone.locations.items():
        assert_allclose(net.xyz(together.locations[name]), net.xyz(place), atol=1e-5, rtol=0)
    assert_allclose(together.covariance.value, alone.covariance.value, rtol=1e-6, atol=1e-9)
    assert together.sigma0 == pytest.approx(alone.sigma0, rel=1e-6)
    for column in ("redundancy", "standardised"):
        assert_allclose(together.residuals[column], alone.residuals[column], atol=1e-5)
