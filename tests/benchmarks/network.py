"""The adjustment against GTSAM, and how it grows."""

from dataclasses import dataclass

import astropy.units as u
import numpy as np
from astropy.coordinates import CartesianRepresentation, EarthLocation, SkyCoord
from astropy.time import Time

from echotetra import Observations, adjust_network, simulate_campaign, solve_baselines
from echotetra.examples import load_demo

from tests.benchmarks.timing import best_of, in_turns

SIGMA_RAD = np.radians(1 / 3600)
EVENTS_PER_PASS = 30


@dataclass
class Network:
    """Stations over Europe, of which two are fixed. Any three see each event."""

    true_m: np.ndarray
    rough_m: np.ndarray
    satellite_m: np.ndarray
    station: np.ndarray
    ray: np.ndarray
    observations: Observations

    @classmethod
    def of(cls, stations, events):
        rng = np.random.default_rng(0)

        def over_europe(count, height_m):
            place = EarthLocation(rng.uniform(0, 30, count), rng.uniform(40, 60, count), height_m)
            return u.Quantity(place.geocentric).value.T

        true_m = over_europe(stations, 100)
        rough_m = true_m + rng.normal(0, 500, true_m.shape) * (np.arange(stations) > 1)[:, None]
        passage, step = np.divmod(np.arange(events), EVENTS_PER_PASS)
        start_m, end_m = (over_europe(passage[-1] + 1, 1.5e6)[passage] for _ in range(2))
        satellite_m = start_m + (end_m - start_m) * step[:, None] / EVENTS_PER_PASS
        station = rng.random((events, stations), dtype=np.float32).argpartition(3, axis=1)[:, :3]
        ray = satellite_m[:, None] - true_m[station]
        ray = ray / np.linalg.norm(ray, axis=-1, keepdims=True) + rng.normal(
            0, SIGMA_RAD, ray.shape
        )
        observations = Observations(
            SkyCoord(CartesianRepresentation(ray, xyz_axis=-1), frame="itrs"),
            Time(2459000.5, (passage * 3600 + step * 10)[:, None] / 86400, format="jd"),
            station=station.astype(str),
            sigma=SIGMA_RAD * u.rad,
        )
        return cls(true_m, rough_m, satellite_m, station, ray, observations)

    def timed(self, repeats):
        rough = {str(k): EarthLocation(*xyz, unit=u.m) for k, xyz in enumerate(self.rough_m)}

        def adjust(observations):
            found = adjust_network(observations, rough, fix=["0", "1"])
            return found, found.covariance

        # A copy, so that no run profits from the sorting of the one before.
        seconds, (found, _) = best_of(repeats, adjust, lambda: (self.observations[:],))
        return seconds, found


def positions_m(found):
    return np.array([u.Quantity(place.geocentric).value for place in found.locations.values()])


def gtsam_optimiser(network):
    import gtsam
    from gtsam.symbol_shorthand import L, X

    graph, values, rng = gtsam.NonlinearFactorGraph(), gtsam.Values(), np.random.default_rng(1)
    for k, xyz_m in enumerate(network.rough_m):
        pose = gtsam.Pose3(gtsam.Rot3(), xyz_m)
        values.insert(X(k), pose)
        # The cameras' axes are known, and so are the first two positions. With a tighter prior
        # on the axes, the optimiser gives up without taking a step.
        sigmas = np.repeat([1e-8, 1e-5 if k < 2 else 1e6], 3)
        graph.add(gtsam.PriorFactorPose3(X(k), pose, gtsam.noiseModel.Diagonal.Sigmas(sigmas)))
    noise = gtsam.noiseModel.Isotropic.Sigma(2, SIGMA_RAD)
    for event, xyz_m in enumerate(network.satellite_m):
        values.insert(L(event), xyz_m + rng.normal(0, 500, 3))
        for station, ray in zip(network.station[event], network.ray[event], strict=True):
            graph.add(gtsam.BearingFactor3D(X(int(station)), L(event), gtsam.Unit3(ray), noise))

    def solve():
        result = gtsam.LevenbergMarquardtOptimizer(graph, values).optimize()
        return np.array([result.atPose3(X(k)).translation() for k in range(len(network.rough_m))])

    return solve


def against_gtsam():
    network = Network.of(30, 30_000)
    solve = gtsam_optimiser(network)
    (own_s, found), (peer_s, theirs_m) = in_turns(
        1, lambda: network.timed(1), lambda: best_of(1, solve)
    )
    yield (
        peer_s >= 2 * own_s,
        f"30 stations, 30,000 events in {own_s:.3f} s; GTSAM {peer_s:.2f} s; "
        f"{peer_s / own_s:.2f}x (target 2x)",
    )
    # GTSAM allows for noise alone, so the weights differ.
    apart_m = np.abs(positions_m(found) - theirs_m)[2:].ravel()
    sigmas = np.max(apart_m / np.sqrt(found.covariance.value.diagonal()[6:]))
    yield sigmas < 1, f"stations within {sigmas:.2f} sigma of GTSAM's"


def many_stations():
    network = Network.of(100, 10_000)
    seconds, found = network.timed(1)
    error_m = (positions_m(found) - network.true_m)[2:].ravel()
    ratio = np.sqrt(
        error_m @ np.linalg.solve(found.covariance.value[6:, 6:], error_m) / len(error_m)
    )
    yield (
        2 / 3 < ratio < 1.1,
        f"100 stations, 10,000 events in {seconds:.2f} s; true over stated errors {ratio:.2f}",
    )


def sixty_stations_by_pairs():
    rng, demo = np.random.default_rng(0), load_demo()
    places = EarthLocation(rng.uniform(14, 24, 60), rng.uniform(48, 55, 60), 100)
    stations = {f"S{k}": place for k, place in enumerate(places)}
    made = simulate_campaign(stations, demo.orbits, demo.start, demo.end, passes=4)
    seconds, found = best_of(
        2, lambda: solve_baselines(made.observations[:], made.stations, orbit=made.orbits)
    )
    yield seconds < 5, f"{len(found)} pairs of 60 stations in {seconds:.1f} s (target 5 s)"
