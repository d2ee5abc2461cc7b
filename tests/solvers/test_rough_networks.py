"""Seeded random networks with every fault at once: no result may lie far outside its errors."""

from functools import cache

import astropy.units as u
import numpy as np
import pytest

from echotetra import (
    GeometryError,
    GeometryWarning,
    Observations,
    adjust_network,
    solve_baselines,
    triangulate,
)

from tests import sky
from tests.solvers import networks as net

pytestmark = pytest.mark.filterwarnings("ignore::echotetra.EchotetraWarning")


@cache
def rough_network(seed, wrong_clocks=True):
    """Stations from one roof to 1000 km apart, which see parts of some passes, some badly."""
    rng, parts = np.random.default_rng(seed), []
    passes = rng.choice(6, rng.integers(3, 7), replace=False)
    sites, late = {}, set()
    for k in range(rng.integers(3, 7)):
        spread_deg = rng.choice([1e-4, 0.02, 1, 5], p=[0.1, 0.1, 0.3, 0.5])
        sites[name := f"S{k}"] = sky.site(*rng.normal([19, 52], spread_deg), rng.uniform(0, 900))
        clock_s = rng.normal(0, 0.05) * (wrong_clocks and k > 0 and rng.uniform() < 0.3)
        late |= {name} if clock_s else set()
        tracks = [
            sky.observe(name, sites[name], net.TLES[j], net.EPOCH, seconds, clock=clock_s, lowest=5)
            for j in passes[rng.uniform(size=len(passes)) < rng.choice([0.3, 0.9], p=[0.2, 0.8])]
            for start_s in [net.MIDDLES_S[j] + rng.uniform(-150, -20)]
            for seconds in [start_s + np.arange(0, rng.uniform(10, 300), rng.uniform(3, 8))]
        ]
        if sum(map(len, tracks)):
            own = sky.with_track_offsets(
                Observations.concatenate(tracks), rng.uniform(0, 1) * u.arcsec, rng
            )
            own = sky.with_noise(own, rng.choice([1, 1, 3]) * u.arcsec, rng)
            parts.append(net.displaced(own, rng.uniform(size=len(own)) < 0.02, 2 * u.arcmin))
    return (
        Observations.concatenate(parts),
        {name: sky.location(at) for name, at in sites.items()},
        late,
    )


def solved(solver, seen, true):
    return solver(seen, net.rough(names=tuple(true), true=true), orbit=net.orbits(), **net.NO_AIR)


@pytest.mark.parametrize("solver", [adjust_network, solve_baselines])
@pytest.mark.parametrize("seed", range(18))
def test_baselines_are_within_six_sigma_or_left_out(seed, solver):
    """The benchmark ``rough`` tries more."""
    seen, true, _ = rough_network(seed)
    try:
        found = solved(solver, seen, true)
    except GeometryError:
        # Only if even the two busiest stations share too little.
        shared = [set(seen.satellite[seen.station == name]) for name in true]
        assert max(len(a & b) for k, a in enumerate(shared) for b in shared[:k]) < 2
        return
    differences = found.compare(true)
    assert max(apart.significance for apart in differences.values()) < 6
    accounted = {name for ends in differences for name in ends} | set(found.left_out["name"])
    assert accounted >= set(seen.station)


@pytest.mark.parametrize("seed", range(8))
def test_positions_are_within_six_sigma_or_left_out(seed):
    seen, true, _ = rough_network(seed, wrong_clocks=False)
    found = triangulate(seen, true, **net.NO_AIR)
    seconds = (found.time - sky.instants(net.EPOCH, 0)[1]).sec
    for k, name in enumerate(found.satellite):
        true_m = sky.true_position(net.TLES[int(name) - 90001], net.EPOCH, seconds[k])
        error_m = found.position[k].cartesian.xyz.to_value(u.m) - true_m
        assert error_m @ np.linalg.solve(found.covariance[k].value, error_m) < 6**2


def test_a_clock_is_found_even_if_its_tracks_were_first_rejected():
    seen, true, _ = rough_network(3)
    with pytest.warns(GeometryWarning, match=r"the clock of S2 is 5[34]\.\d+ ± [01]\.\d+ ms early"):
        found = adjust_network(seen, true, orbit=net.orbits(), **net.NO_AIR)
    assert "track" not in found.left_out["kind"]


def test_a_pair_that_cannot_show_a_clock_offset_takes_it_from_the_network():
    seen, true, late = rough_network(13)
    found = solve_baselines(seen, true, orbit=net.orbits(), **net.NO_AIR)
    assert "S5" in late
    assert "the clock of S5" in found.assumptions["clocks"]
    assert found.compare(true)["S2", "S5"].significance < 4
