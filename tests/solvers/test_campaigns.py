"""The stored campaigns, whose truth is known."""

import astropy.units as u
import numpy as np
import pytest
from scipy.stats import chi2

from echotetra import Baseline, GeometryWarning, adjust_network, solve_baselines

from tests.solvers import networks as net


def test_single_tetrahedra_of_synchronous_exposures():
    seen, stations, orbits, true, _ = net.campaign("synchronous")
    errors = [
        pair.tetrahedra.compare(Baseline.between(true[pair.start], true[pair.end])).length
        for pair in solve_baselines(seen, stations, orbit=orbits, **net.NO_AIR)
    ]
    assert len(errors) == 10
    assert np.median(np.concatenate(errors)) < 0.1 * u.m


@pytest.mark.parametrize("with_stations", [True, False])
def test_baselines_of_tracks(with_stations):
    seen, stations, orbits, true, _ = net.campaign("tracks")
    found = solve_baselines(seen, stations if with_stations else None, orbit=orbits, **net.NO_AIR)
    differences = found.compare(true).values()
    assert len(differences) == 10
    assert max(d.length for d in differences) < 15 * u.m
    assert max(d.significance for d in differences) ** 2 < chi2.ppf(0.95 ** (1 / 10), 3)


@pytest.mark.parametrize(("name", "limit_m"), [("synchronous", 0.05), ("tracks", 6)])
def test_adjusted_stations(name, limit_m):
    seen, stations, orbits, true, _ = net.campaign(name)
    found = adjust_network(seen, stations, orbit=orbits, **net.NO_AIR)
    assert net.errors_m(found, true).max() < limit_m
    assert len(found.rejected) == 0


def test_wrong_clocks_and_blunders():
    seen, stations, orbits, true, clocks = net.campaign("faulty")
    found = adjust_network(seen, stations, orbit=orbits, clocks=True, **net.NO_AIR)
    assert net.errors_m(found, true).max() < 6
    assert np.abs(found.clock.value - [clocks.get(name, 0) for name in found.names]).max() < 1e-3

    # Row for row, the campaign without faults has the same directions but for the blunders.
    clean = net.campaign("tracks")[0]
    rows, clean_rows = (np.lexsort((o.time.mjd, o.satellite, o.station)) for o in (seen, clean))
    apart = seen.direction[rows].separation(clean.direction[clean_rows])
    listed = np.isin(found.residuals["status"][rows], ["stray", "blunder"])
    assert listed.sum() == len(found.rejected) > 50
    assert np.array_equal(listed, apart > 0.01 * u.arcsec)
    assert np.abs(found.residuals["residual"][rows] - apart)[listed].max() < 5 * u.arcsec


def test_each_pair_counts_from_the_clock_that_other_pairs_show_to_be_right():
    seen, stations, orbits, true, _ = net.campaign("faulty")
    with pytest.warns(
        GeometryWarning, match=r"Elm is 2(49|50)\.\d+ ± [01]\.\d+ ms early against Alder"
    ):
        found = solve_baselines(seen, stations, orbit=orbits, **net.NO_AIR)
    assert max(apart.length for apart in found.compare(true).values()) < 8 * u.m
