"""Ellipsoids against pyproj."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import EarthLocation
from numpy.testing import assert_allclose
from pyproj import Geod, Transformer

from echotetra import GRS80, HAYFORD, KRASOVSKY, WGS84, Ellipsoid, InputError
from echotetra.earth.ellipsoid import ellipsoid_named

BESSEL = Ellipsoid("bessel", 6377.397155 * u.km, 1 / 299.1528128)


@pytest.mark.parametrize(
    ("ellipsoid", "name"),
    [
        (HAYFORD, "intl"),
        (KRASOVSKY, "krass"),
        (GRS80, "GRS80"),
        (WGS84, "WGS84"),
        (BESSEL, "bessel"),
        (ellipsoid_named("6377397.155,299.1528128"), "bessel"),
    ],
)
def test_both_ways_agree_with_pyproj(ellipsoid, name):
    lon, lat, height = (
        np.random.default_rng(0).uniform([-180, -90, -400], [180, 90, 9e3], (200, 3)).T
    )
    lat[:3] = 90, -90, 0
    expected = Transformer.from_pipeline(f"+proj=cart +ellps={name}").transform(lon, lat, height)

    place = ellipsoid.location(lon * u.deg, lat * u.deg, height * u.m)
    assert type(place) is EarthLocation
    assert_allclose(u.Quantity(place.geocentric).to_value(u.m), expected, rtol=0, atol=1e-6)

    back = ellipsoid.geodetic(EarthLocation.from_geocentric(*expected, unit=u.m))
    assert_allclose(back.lon.deg[2:], lon[2:], rtol=0, atol=1e-10)
    assert_allclose(back.lat.deg, lat, rtol=0, atol=1e-10)
    assert_allclose(back.height.to_value(u.m), height, rtol=0, atol=1e-5)


def test_coordinates_broadcast():
    place = HAYFORD.location([[1], [2]] * u.hourangle, [10, 20, 30] * u.deg)
    assert_allclose(HAYFORD.geodetic(place).lon.deg, [[15] * 3, [30] * 3])


def test_names_ignore_case_and_dashes():
    assert ellipsoid_named("WGS-84") is WGS84
    assert ellipsoid_named("International") is HAYFORD


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Ellipsoid("x", 6378 * u.m, 1 / 297), "not the Earth's"),
        (lambda: Ellipsoid("x", 6378 * u.km, 297), "flattening"),
        (lambda: WGS84.location(10, 50), "lon needs a unit"),
        (lambda: WGS84.location(35 * u.deg, 139 * u.deg), "swapped"),
        (lambda: WGS84.location([1, 2] * u.deg, [1, 2, 3] * u.deg), "shapes"),
        (lambda: WGS84.location(np.nan * u.deg, 1 * u.deg), "not finite"),
        (lambda: ellipsoid_named("potato"), "unknown ellipsoid"),
    ],
)
def test_impossible_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("lat", ["52d24m36s", "52:24:36", "52.41", "52°24′36″N"])
def test_angles_can_be_text_as_in_astropy(lat):
    theirs = EarthLocation(lon="16d54m", lat=lat, height=90 * u.m)
    ours = WGS84.location("16d54m", lat, 90 * u.m)
    assert u.allclose(u.Quantity(ours.geocentric), u.Quantity(theirs.geocentric), rtol=1e-12)


def test_geodesics_agree_with_pyproj():
    lon, lat = np.random.default_rng(0).uniform([-180, -90], [180, 90], (20, 2)).T
    places = HAYFORD.location(lon * u.deg, lat * u.deg, 2 * u.km)
    path = HAYFORD.geodesic(places[0], places[1:])
    forth, back, length_m = Geod(ellps="intl").inv([lon[0]] * 19, [lat[0]] * 19, lon[1:], lat[1:])
    assert_allclose(path.length.to_value(u.m), length_m, atol=1e-4)
    assert_allclose([path.azimuth.deg, path.back_azimuth.deg], np.mod([forth, back], 360))
    assert HAYFORD.geodesic(places[0], places[1]).length.isscalar
