"""Baselines against pyproj's topocentric conversion, and by sampling."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import CartesianRepresentation
from numpy.testing import assert_allclose
from pyproj import Transformer

from echotetra import HAYFORD, WGS84, Baseline, InputError
from echotetra.baseline import between_stations

COVARIANCE = np.array([[4.0, 1, -1], [1, 9, 2], [-1, 2, 16]])


def vector(*xyz_m):
    return CartesianRepresentation(*xyz_m, unit=u.m)


def xyz_m(place):
    return u.Quantity(place.geocentric).to_value(u.m)


@pytest.mark.parametrize(("lon", "lat"), [(17, 52), (-70, -30), (179, 5), (40, 86)])
def test_local_components_agree_with_pyproj(lon, lat):
    near = HAYFORD.location(lon * u.deg, lat * u.deg, 100 * u.m)
    far = HAYFORD.location((lon + np.r_[3, 3, -3, -3]) * u.deg, (lat + np.r_[2, -2, 2, -2]) * u.deg)
    pipeline = f"+proj=topocentric +ellps=intl +lon_0={lon} +lat_0={lat} +h_0=100"
    east, north, up = Transformer.from_pipeline(pipeline).transform(*xyz_m(far))

    found = Baseline.between(near, far)
    assert_allclose(found.enu(near, HAYFORD).to_value(u.m), [east, north, up], rtol=0, atol=1e-5)
    assert_allclose(found.azimuth(near, HAYFORD).rad, np.arctan2(east, north) % (2 * np.pi))
    assert_allclose(found.elevation(near, HAYFORD).rad, np.arctan2(up, np.hypot(east, north)))
    assert_allclose(xyz_m(found.far_station(near)), xyz_m(far), rtol=0, atol=1e-6)


def test_errors_agree_with_a_sample():
    near = WGS84.location([17, -100] * u.deg, [52, -20] * u.deg)
    draws = np.random.default_rng(0).multivariate_normal([3e5, -4e5, 1e5], COVARIANCE, 40000)
    found = Baseline(vector(300e3, -400e3, 100e3), (COVARIANCE * u.m**2).to(u.km**2))
    sample = Baseline(vector(*draws.T))
    assert u.allclose(found.sigma, [2, 3, 4] * u.m)
    assert u.isclose(found.length_sigma, sample.length.std(), rtol=0.02)
    for place, covariance in zip(near, found.enu_covariance(near), strict=True):
        assert_allclose(covariance.value, np.cov(sample.enu(place).value), atol=0.3)
    assert np.mean(sample.compare(found).significance < 2.80) == pytest.approx(0.95, abs=0.005)


def test_comparison_in_metres_and_sigmas():
    measured = Baseline(vector(1003, 0, -8), np.diag([9, 1, 7]) * u.m**2)
    difference = measured.compare(Baseline(vector(1000, 0, 0), np.diag([0, 0, 9]) * u.m**2))
    assert u.allclose(difference.vector.xyz, [3, 0, -8] * u.m)
    assert_allclose(difference.sigmas, [1, 0, -2])
    assert difference.significance == pytest.approx(np.sqrt(5))
    assert u.isclose(difference.length_difference, (np.hypot(1003, 8) - 1000) * u.m)


def test_without_errors_there_are_no_sigmas():
    difference = Baseline(vector(1, 2, 3)).compare(Baseline(vector(1, 2, 4)))
    assert np.isnan([*difference.sigmas, difference.significance]).all()


def test_table_and_repr():
    found = Baseline(vector([3, 0], [4, 0], [0, 2]), COVARIANCE * u.m**2)
    assert u.allclose(found.to_table()["length"], [5, 2] * u.m)
    assert u.allclose(found.to_table()["dy_sigma"], 3 * u.m)
    assert repr(found) == "<Baseline: shape (2,)>"
    assert "length 5.000 m, error unknown" in repr(Baseline(vector(3, 4, 0)))


THREE_PLACES = WGS84.location([1, 2, 3] * u.deg, 0 * u.deg)
TWO = Baseline(vector([1, 2], 2, 3))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Baseline([1, 2, 3] * u.m), "CartesianRepresentation"),
        (lambda: Baseline(CartesianRepresentation(1, 2, 3)), "unit of length"),
        (lambda: Baseline(vector(1, 2, 3), COVARIANCE * u.m), "length squared"),
        (lambda: Baseline(vector(1, 2, 3), [1, 2, 3] * u.m**2), "shape"),
        (lambda: TWO.far_station(THREE_PLACES), "shapes"),
        (lambda: TWO.azimuth(THREE_PLACES), "shapes"),
        (lambda: TWO.enu_covariance(THREE_PLACES), "shapes"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_independent_baselines_add_and_subtract():
    first = Baseline(vector([3, 0], [4, 0], [0, 2]), COVARIANCE * u.m**2)
    second = Baseline(CartesianRepresentation(1, 0, 0, unit=u.km), np.eye(3) * u.m**2)
    assert_allclose((first + second).vector.x.to_value(u.m), [1003, 1000])
    assert_allclose((first - second).vector.xyz, (-second + first).vector.xyz)
    assert_allclose((first - second)[1].covariance.value, COVARIANCE + np.eye(3))
    with pytest.raises(TypeError):
        first + 1


def test_baselines_of_one_result_keep_their_correlation():
    rng = np.random.default_rng(0)
    factor, places_m = rng.normal(size=(9, 9)), rng.normal(size=(3, 3)) * 1e5
    joint_m2 = (factor @ factor.T).reshape(3, 3, 3, 3)
    ab, bc, ac = between_stations(places_m, joint_m2, np.r_[0, 1, 0], np.r_[1, 2, 2])
    other = Baseline(vector(1, 2, 3), COVARIANCE * u.m**2)
    assert_allclose((ab + other + bc).covariance.value, ac.covariance.value + COVARIANCE)
    assert_allclose((ab + bc - ac).covariance.value, 0, atol=1e-12)
    assert "length 0.000 ± 0.000 m" in repr(ab + bc - ac)
    assert_allclose((ab + ab).covariance, 4 * ab.covariance)


def test_a_difference_shows_its_significance():
    found = Baseline(vector(1000, 28, 0), np.diag([1e6, 100, 100]) * u.m**2)
    apart = found.compare(Baseline(vector(900, 0, 0)))
    assert repr(apart) == "<Difference: (100, 28, 0) m, 104 m apart, which is 2.8 σ>"
    assert apart.to_table()["significance"][0] == pytest.approx(np.hypot(0.1, 2.8))
    assert (-apart).length_difference == apart.length_difference
