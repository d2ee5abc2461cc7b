"""Satellite positions from known stations, against Skyfield's."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import CartesianRepresentation, SkyCoord
from numpy.testing import assert_allclose

from echotetra import GeometryWarning, InputError, Observations, triangulate

from tests import sky
from tests.solvers import networks as net


def locate(seen, stations=net.TRUE):
    return triangulate(seen, stations, **net.NO_AIR)


def errors_m(found):
    """Of shape (n, 3)."""
    seconds = (found.time - sky.instants(net.EPOCH, 0)[1]).sec
    error_m = found.position.cartesian.xyz.to_value(u.m).copy()
    for name in np.unique(found.satellite):
        rows = found.satellite == name
        error_m[:, rows] -= sky.true_position(net.TLES[int(name) - 90001], net.EPOCH, seconds[rows])
    return error_m.T


def squared_sigmas(found):
    error_m = errors_m(found)
    return np.einsum("ni,nij,nj->n", error_m, np.linalg.inv(found.covariance.value), error_m)


@pytest.mark.parametrize("kind", [net.exposures, net.tracks])
@pytest.mark.parametrize("stations", [2, 4])
def test_positions(kind, stations):
    found = locate(kind(net.NAMES[:stations]))
    assert len(found) >= 36
    assert found.station_count.max() == stations
    assert np.abs(errors_m(found)).max() < 0.1
    assert found.miss_distance.max() < 0.1 * u.m


# One clean campaign in a hundred has an instant that is taken for a blunder.
@pytest.mark.filterwarnings("ignore:at 1 of .* miss each other")
@pytest.mark.parametrize(("kind", "trials"), [(net.exposures, 40), (net.tracks, 15)])
def test_covariance_by_monte_carlo(kind, trials, textbook):
    found = [locate(net.noisy(kind(net.NAMES[:3]), seed)) for seed in range(trials)]
    squares = np.concatenate([squared_sigmas(one) for one in found])
    assert squares.mean() == pytest.approx(3, rel=0.1)
    assert 0.92 < np.mean(squares < net.ELLIPSOID_95) < 0.98
    assert np.mean([one.sigma0 for one in found]) == pytest.approx(1, abs=0.05)


def test_miss_distance_is_the_gap_between_two_rays():
    alder_m, birch_m = (net.xyz(net.TRUE[name]) for name in net.NAMES[:2])
    target_m = 0.6 * (alder_m + birch_m)
    normal = np.cross(target_m - alder_m, target_m - birch_m)
    gap_m = 12 * normal / np.linalg.norm(normal)
    rays = CartesianRepresentation(np.transpose([target_m - alder_m, target_m + gap_m - birch_m]))
    time = sky.instants(net.EPOCH, 0)[1]
    found = locate(Observations(SkyCoord(rays, frame="itrs"), time, station=net.NAMES[:2]))
    assert_allclose(found.miss_distance.value, [12], atol=1e-3)


def test_lone_events_belong_to_the_instant_of_emission():
    found = locate(net.exposures()[2::6].with_errors(0.01 * u.arcsec))
    # The light time is worth 40 m. What is left comes of the stations' different ranges.
    assert np.linalg.norm(errors_m(found), axis=1).max() < 10
    assert squared_sigmas(found).max() < 10


def test_a_blunder_spoils_only_its_own_instant():
    clean = net.noisy(net.exposures())
    with pytest.warns(GeometryWarning, match="at 1 of 36 instants, .* miss each other"):
        found = locate(net.displaced(clean, [8], 10 * u.arcmin))
    others = np.arange(36) != 2
    assert_allclose(found.covariance[others], locate(clean).covariance[others], rtol=0.3)
    assert found.miss_distance.argmax() == 2
    assert squared_sigmas(found)[2] < 10


def test_rays_that_do_not_meet():
    with pytest.warns(GeometryWarning, match=r"\(1 instant\), because the rays do not meet"):
        found = locate(net.displaced(net.exposures(), [8], 60 * u.deg))
    assert len(found) == 35
    assert np.abs(errors_m(found)).max() < 0.1


@pytest.mark.parametrize("name", ["Alder", "Birch"])
def test_swapped_longitude_and_latitude(name):
    with pytest.raises(InputError, match=f"of {name} look swapped"):
        locate(net.exposures(net.NAMES[:2]), net.with_swapped(name))
    with pytest.warns(GeometryWarning, match=f"left out: station {name}, .* look swapped"):
        found = locate(net.exposures(), net.with_swapped(name))
    assert np.abs(errors_m(found)).max() < 0.1


def test_every_station_needs_its_position():
    with pytest.warns(GeometryWarning, match="station Elm, because triangulation needs the pos"):
        assert len(locate(net.exposures(), net.TRUE | {"Elm": None})) == 36
    with pytest.raises(InputError, match="needs the position of Birch"):
        locate(net.exposures(net.NAMES[:2]), net.TRUE | {"Birch": None})


def test_repr_and_table(tmp_path):
    found = locate(net.exposures())
    assert repr(found) == "<Triangulation: 36 positions, median miss distance 0.0 m>"
    table = found.to_table()
    assert_allclose(table["y_sigma"] ** 2, found.covariance[:, 1, 1])
    net.assert_writable(table, tmp_path)
