"""The public names, gathered for `echotetra` to hand out."""

from echotetra.baseline import Baseline, Difference
from echotetra.chords import Chords
from echotetra.earth.ellipsoid import GRS80, HAYFORD, KRASOVSKY, WGS84, Ellipsoid
from echotetra.errors import (
    EarthOrientationWarning,
    EchotetraError,
    EchotetraWarning,
    GeometryError,
    GeometryWarning,
    InputError,
    OrbitError,
    OrbitWarning,
    ReductionWarning,
)
from echotetra.observations import Observations
from echotetra.orbits.base import Orbit
from echotetra.orbits.catalog import OrbitCatalog
from echotetra.orbits.mean_elements import MeanElements

__all__ = [
    "GRS80",
    "HAYFORD",
    "KRASOVSKY",
    "WGS84",
    "Baseline",
    "Chords",
    "Difference",
    "EarthOrientationWarning",
    "EchotetraError",
    "EchotetraWarning",
    "Ellipsoid",
    "GeometryError",
    "GeometryWarning",
    "InputError",
    "MeanElements",
    "Observations",
    "Orbit",
    "OrbitCatalog",
    "OrbitError",
    "OrbitWarning",
    "ReductionWarning",
]
