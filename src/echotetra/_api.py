"""The public names, gathered for `echotetra` to hand out."""

from echotetra.baseline import Baseline, Difference
from echotetra.chords import Chords
from echotetra.comparison.identification.result import Identification, identify
from echotetra.comparison.residuals import Residuals, orbit_residuals
from echotetra.dynamics.orbit import FittedOrbit
from echotetra.earth.ellipsoid import GRS80, HAYFORD, KRASOVSKY, WGS84, Ellipsoid
from echotetra.earth.geoid import height_above_sea_level
from echotetra.imaging.measure import measure_frames
from echotetra.imaging.measurement import Measurement
from echotetra.io import registry  # noqa: F401
from echotetra.io.baselines import read_baselines
from echotetra.io.chords import read_chords
from echotetra.io.observations.read import read_observations
from echotetra.io.orbits.read import read_orbit, read_orbits
from echotetra.io.output.files import write_observations, write_table
from echotetra.io.output.orbits import write_orbits
from echotetra.io.stations import read_stations, stations_table
from echotetra.observations import Observations
from echotetra.orbits.base import Orbit
from echotetra.orbits.catalog import OrbitCatalog
from echotetra.orbits.mean_elements import MeanElements
from echotetra.planning.plan import Plan, plan_passes
from echotetra.planning.simulate import Simulation, simulate_campaign
from echotetra.reduction.reduce import Rays, reduce_directions
from echotetra.solvers.estimation.outcome.result import Adjustment
from echotetra.solvers.network.adjust import adjust_network
from echotetra.solvers.nights import compare_nights
from echotetra.solvers.orbital.fit import fit_orbits
from echotetra.solvers.orbital.result import OrbitFit
from echotetra.solvers.tetrahedra.baselines import solve_baselines
from echotetra.solvers.tetrahedra.solution import PlainMean, Solution, StationPair
from echotetra.solvers.tetrahedra.tetrahedron import Tetrahedron, solve_tetrahedron
from echotetra.solvers.triangulation.element_fit import ElementFit, fit_mean_elements
from echotetra.solvers.triangulation.positions import Triangulation, triangulate
from echotetra.support.errors import (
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

__all__ = [
    "GRS80",
    "HAYFORD",
    "KRASOVSKY",
    "WGS84",
    "Adjustment",
    "Baseline",
    "Chords",
    "Difference",
    "EarthOrientationWarning",
    "EchotetraError",
    "EchotetraWarning",
    "ElementFit",
    "Ellipsoid",
    "FittedOrbit",
    "GeometryError",
    "GeometryWarning",
    "Identification",
    "InputError",
    "MeanElements",
    "Measurement",
    "Observations",
    "Orbit",
    "OrbitCatalog",
    "OrbitError",
    "OrbitFit",
    "OrbitWarning",
    "PlainMean",
    "Plan",
    "Rays",
    "ReductionWarning",
    "Residuals",
    "Simulation",
    "Solution",
    "StationPair",
    "Tetrahedron",
    "Triangulation",
    "adjust_network",
    "compare_nights",
    "fit_mean_elements",
    "fit_orbits",
    "height_above_sea_level",
    "identify",
    "measure_frames",
    "orbit_residuals",
    "plan_passes",
    "read_baselines",
    "read_chords",
    "read_observations",
    "read_orbit",
    "read_orbits",
    "read_stations",
    "reduce_directions",
    "simulate_campaign",
    "solve_baselines",
    "solve_tetrahedron",
    "stations_table",
    "triangulate",
    "write_observations",
    "write_orbits",
    "write_table",
]
