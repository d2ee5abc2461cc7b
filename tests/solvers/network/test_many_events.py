"""Large input is worked in batches, from a head start. Neither may change the result."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import EarthLocation
from numpy.testing import assert_allclose

from echotetra import Chords, Observations, adjust_network
from echotetra.reduction.events import events
from echotetra.solvers.network import start

from tests import sky
from tests.benchmarks.network import Network
from tests.solvers import networks as net


def assert_same(found, expected):
    assert found.counts == expected.counts
    assert net.errors_m(found, expected.locations).max() < 1e-3
    assert_allclose(found.covariance.value, expected.covariance.value, rtol=1e-4, atol=1e-8)
    assert found.sigma0 == pytest.approx(expected.sigma0, rel=1e-5)
    for name in ("along", "cross", "standardised", "redundancy"):
        assert_allclose(*(np.asarray(a.residuals[name]) for a in (found, expected)), atol=1e-3)
    assert_allclose(found.corrections["rms"], expected.corrections["rms"], rtol=1e-5)


def chords_and_one_between_passes():
    """One satellite's next revolution is another pass, which a given chord may reach."""
    seconds = net.MIDDLES_S[0] + np.array([[0], [7500], [15000]]) + net.EXPOSURES_S / 3
    tle = sky.overflight(90001, net.EPOCH, seconds[1, 0], 19, 52, inc=65, rev_per_day=2)
    seen = [sky.observe(n, net.SITES[n], tle, net.EPOCH, seconds.ravel()) for n in net.NAMES]
    ends = seconds.ravel()[[[0, 5], [4, 7], [12, 17]]]
    length_m = np.linalg.norm(
        np.subtract(*(sky.true_position(tle, net.EPOCH, t) for t in ends.T)), axis=0
    )
    time = sky.instants(net.EPOCH, ends)[1]
    chords = Chords(time[:, 0], time[:, 1], length_m * u.m, sigma=5 * u.m)
    return Observations.concatenate(seen), {"chords": chords}


def orbit_and_clocks():
    return net.exposures(clocks=(("Birch", 0.04),)), {"orbit": net.orbits(), "clocks": True}


@pytest.mark.parametrize("case", [orbit_and_clocks, chords_and_one_between_passes])
def test_batches_of_one_pass(case, monkeypatch):
    exact, options = case()
    seen = net.displaced(net.noisy(exact), [7, 50], 5 * u.arcmin)
    whole = adjust_network(seen, net.rough(), **net.NO_AIR, **options)
    assert len(whole.rejected) == 2
    _ = whole.corrections
    monkeypatch.setattr(events, "_BATCH_SIGHTINGS", 1)
    assert_same(adjust_network(seen, net.rough(), **net.NO_AIR, **options), whole)


@pytest.mark.parametrize("source", ["orbit", "chords"])
def test_a_head_start(source, monkeypatch):
    options = {source: {"orbit": net.orbits, "chords": net.true_chords}[source]()} | net.NO_AIR
    seen = net.noisy(net.exposures())
    plain = adjust_network(seen, net.rough(5000), **options)
    monkeypatch.setattr(start, "_SAMPLE_PER_STATION", 18)
    monkeypatch.setattr(start, "_SMALLEST_STRIDE", 2)
    assert_same(adjust_network(seen, net.rough(5000), **options), plain)


def test_no_camera_of_a_large_sound_network_is_blamed():
    network = Network.of(60, 1500)
    rough = {str(k): EarthLocation(*xyz, unit=u.m) for k, xyz in enumerate(network.rough_m)}
    assert len(adjust_network(network.observations, rough, fix=["0", "1"]).names) == 60
