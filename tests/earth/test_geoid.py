import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import EarthLocation

from echotetra import height_above_sea_level
from echotetra.earth.geoid import geoid_height_m

# Longitude, latitude and the geoid's height, from NGA's EGM96 grid.
EGM96 = [
    (17, 52.5, 34.4),
    (0, 51.5, 45.8),
    (-105.5, 33, -20.8),
    (175, -37.25, 32.5),
    (80, 7, -96.8),
]


def test_the_geoid_agrees_with_the_published_grid():
    lon, lat, expected_m = np.transpose(EGM96)
    np.testing.assert_allclose(geoid_height_m(*np.radians([lon, lat])), expected_m, atol=2.5)


def test_a_pole_has_one_height():
    heights_m = geoid_height_m(np.radians([[0, 90], [180, 270]]), np.pi / 2)
    assert heights_m.shape == (2, 2)
    assert np.ptp(heights_m) < 1e-6


def test_a_place_on_the_ellipsoid_is_below_the_sea_at_greenwich():
    found = height_above_sea_level(EarthLocation(lon=0, lat=51.5, height=0))
    assert found.to_value(u.m) == pytest.approx(-45.8, abs=1)
