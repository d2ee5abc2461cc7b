"""Parallactic refraction against a ray traced through a spherical standard atmosphere."""

import numpy as np
import pytest
from scipy.integrate import trapezoid

from echotetra.earth.atmosphere import parallactic_lift_m, standard_pressure_hpa

RADIUS_M = 6.371e6


def traced_ray(zenith_deg, height_m):
    """The star's true zenith distance, and how far the unbent ray passes from the station."""
    height = height_m + np.linspace(0, 1, 20001) ** 2 * 1e5
    kelvin = np.maximum(288.15 - 0.0065 * height, 216.65)
    hpa = 1013.25 * (kelvin / 288.15) ** 5.25588 * np.exp(-np.maximum(height - 11e3, 0) / 6341.6)
    index, radius = 1 + 79.0e-6 * hpa / kelvin, RADIUS_M + height  # at 550 nm
    # Snell's law in spherical layers: n r sin z is constant.
    invariant = index[0] * radius[0] * np.sin(np.radians(zenith_deg))
    local_zenith = np.arcsin(invariant / (index * radius))
    true_zenith = np.radians(zenith_deg) - trapezoid(np.tan(local_zenith), np.log(index))
    return true_zenith, invariant - radius[0] * np.sin(true_zenith)


@pytest.mark.parametrize("height_m", [0.0, 2500.0])
@pytest.mark.parametrize(
    ("zenith_deg", "tolerance"),
    [(10, 0.02), (45, 0.02), (60, 0.02), (75, 0.02), (80, 0.02), (85, 0.05)],
)
def test_offset_agrees_with_a_traced_ray(zenith_deg, tolerance, height_m):
    zenith, expected_m = traced_ray(zenith_deg, height_m)
    lift_m = parallactic_lift_m(np.cos(zenith), standard_pressure_hpa(np.array(height_m)))
    assert lift_m * np.sin(zenith) == pytest.approx(expected_m, rel=tolerance)


def test_standard_pressure_matches_the_published_table():
    found = standard_pressure_hpa(np.array([0, 1000, 5000]))
    assert found == pytest.approx([1013.25, 898.75, 540.20], abs=0.02)
