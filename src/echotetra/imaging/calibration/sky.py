"""Where a camera sees a star: its catalogue place, moved by aberration and by refraction.

A lens is fitted to these apparent places, and a satellite is taken back by the same way. What
moves a whole field alike, such as diurnal aberration, goes into the camera's aim and cancels.
"""

from dataclasses import dataclass

import erfa
import numpy as np

from echotetra.earth.atmosphere import star_refraction_rad
from echotetra.earth.constants import DAY_S
from echotetra.earth.orientation import aberrate, orientation_at
from echotetra.imaging.calibration.catalogue import GAIA_EPOCH
from echotetra.reduction.rays import Sites
from echotetra.support.arrays import Floats
from echotetra.support.vectors import across, dot, unit

# Temperature (°C), humidity and wavelength (µm). The lens takes up what a real night differs by.
_USUAL_AIR = (10.0, 0.5, 0.55)
_LOWEST_SINE = 0.05  # of the altitude, below which the formula for refraction fails


@dataclass(frozen=True, eq=False)
class StarSky:
    """At one instant and place. Vectors are on the axes of the ICRS."""

    year: float
    to_ground: Floats  # the rotation to Earth-fixed axes
    velocity_over_c: Floats  # (3, 1)
    up: Floats  # (3, 1); zero if the place is unknown
    pressure_hpa: float

    def apparent(self, ray: Floats) -> Floats:
        ray = aberrate(ray, self.velocity_over_c)
        return unit(ray + self._refraction(unit(ray + self._refraction(ray))))

    def astrometric(self, ray: Floats) -> Floats:
        return aberrate(unit(ray - self._refraction(ray)), -self.velocity_over_c)

    def _refraction(self, seen: Floats) -> Floats:
        sine = np.clip(dot(self.up, seen), 0, 1)
        angle_rad = star_refraction_rad(np.arcsin(sine), np.r_[self.pressure_hpa, _USUAL_AIR])
        # It fades out at the horizon, below which only a wrong time or place puts a star.
        return unit(across(self.up, seen)) * angle_rad * np.minimum(sine / _LOWEST_SINE, 1)


def skies_at(tai_s: Floats, station_m: Floats) -> list[StarSky]:
    """One for each instant. A time or a position may be NaN, which leaves out what needs it."""
    skies = [StarSky(GAIA_EPOCH, np.eye(3), np.zeros((3, 1)), np.zeros((3, 1)), 0.0)] * len(tai_s)
    if not len(timed := np.flatnonzero(np.isfinite(tai_s))):
        return skies
    site, earth = Sites.at(station_m[:, None]), orientation_at(tai_s[timed])
    to_ground = np.array([earth.gcrs_to_itrs(axis[:, None]) for axis in np.eye(3)]).T
    years = 2000 + tai_s[timed] / DAY_S / erfa.DJY
    for k, year, turn, velocity in zip(
        timed, years, to_ground, earth.velocity_over_c.T, strict=True
    ):
        skies[k] = StarSky(year, turn, velocity[:, None], turn.T @ site.up, site.pressure_hpa[0])
    return skies
