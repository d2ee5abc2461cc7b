"""Refraction: of starlight, and the part of it that a satellite's light escapes."""

import erfa
import numpy as np

from echotetra.support.arrays import Floats

SEA_LEVEL_PRESSURE_HPA = 1013.25
# How fast the standard pressure falls with height at sea level, where it falls fastest.
PRESSURE_FALL_HPA_M = 0.12

# Air's refractivity in visible light, summed over height, at sea-level pressure.
_REFRACTIVITY_COLUMN_M = 2.33
# Three scale heights over the Earth's radius: the first-order effect of curved layers of air.
_CURVATURE = 3 * 7300 / 6.371e6


def standard_pressure_hpa(height_m: Floats) -> Floats:
    """The troposphere of the International Standard Atmosphere."""
    height_m = np.minimum(np.maximum(height_m, -500), 11000)
    return SEA_LEVEL_PRESSURE_HPA * (1 - 2.25577e-5 * height_m) ** 5.25588


def parallactic_lift_m(cos_zenith: Floats, pressure_hpa: Floats) -> Floats:
    """How far a ray would pass above the station if the air did not bend it, over sin z.

    The satellite lies on that unbent ray, so it stands higher than its place among the stars by
    this offset over its range. In flat layers the offset is 2.33 m · tan z · sec z.
    """
    column_m = _REFRACTIVITY_COLUMN_M * pressure_hpa / SEA_LEVEL_PRESSURE_HPA
    return column_m / (cos_zenith**2 + _CURVATURE)


def star_refraction_rad(observed_altitude_rad: Floats, weather: Floats) -> Floats:
    """Observed minus true altitude of a star, by ERFA's model, which astropy's AltAz uses.

    The weather is pressure (hPa), temperature (°C), relative humidity and wavelength (µm).
    """
    first, third = erfa.refco(*weather)
    tan_zenith = np.cos(observed_altitude_rad) / np.maximum(np.sin(observed_altitude_rad), 0.05)
    return (first + third * tan_zenith**2) * tan_zenith
