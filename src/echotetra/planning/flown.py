"""Satellites that fall freely from where their given orbits put them, as real ones do."""

import numpy as np

from echotetra.dynamics import kepler
from echotetra.dynamics.empirical import EMPIRICAL_TERMS, empirical_sigma
from echotetra.dynamics.integrator import InitialStates
from echotetra.dynamics.orbit import PropagatedOrbit, arcs_of
from echotetra.dynamics.propagation import Trajectories, inertial_state, propagate
from echotetra.dynamics.sgp4_fit import fit_sgp4
from echotetra.earth.constants import DAY_S
from echotetra.earth.orientation import spin_velocity
from echotetra.orbits.base import Orbit
from echotetra.orbits.sgp4 import sgp4_orbits
from echotetra.planning.search import SkyPasses
from echotetra.reduction.motion import orbit_state
from echotetra.support.arrays import Floats, chunks, join
from echotetra.support.vectors import cross, dot, norm, unit

# Drag and sunlight are drawn with this share of the errors that the fit allows them.
_USUAL_SHARE = 0.5
_DAILY_CHANGE = 0.3
# A catalogue fits its elements to about this much of the past.
_FITTED_DAYS = 3
_MARGIN_S = 60.0
# How far off fresh elements are: along the track, across it, and upward.
_ELEMENTS_ERROR_M = np.array([1000.0, 300.0, 100.0])
_ARCS_AT_ONCE = 200


def coasting(orbit: Orbit, epoch_s: float, first_s: float, last_s: float) -> InitialStates:
    """An arc from the orbit's state at one instant, with no drag or sunlight."""
    at_s = np.array([epoch_s])
    state = inertial_state(*orbit_state(orbit, at_s, at_s), at_s)
    span_s = np.array([[first_s - _MARGIN_S], [last_s + _MARGIN_S]])
    return InitialStates(at_s, span_s[0], span_s[1], state, np.zeros((EMPIRICAL_TERMS, 1)))


def set_free(
    orbit: Orbit, first_s: float, last_s: float, rng: np.random.Generator
) -> tuple[PropagatedOrbit, PropagatedOrbit]:
    """The satellite's flight over a span, and that of the days before, in other space weather."""
    during = coasting(orbit, first_s, first_s, last_s)
    before = coasting(orbit, first_s, first_s - _FITTED_DAYS * DAY_S, first_s)
    drawn = _drag_and_sunlight(during, rng)
    earlier = drawn * (1 + _DAILY_CHANGE * rng.normal(size=drawn.shape))
    return (
        PropagatedOrbit(orbit.identifiers, during.replace(empirical_acceleration=drawn)),
        PropagatedOrbit(orbit.identifiers, before.replace(empirical_acceleration=earlier)),
    )


def _drag_and_sunlight(arcs: InitialStates, rng: np.random.Generator) -> Floats:
    perigee_m, axis_m = kepler.perigee_radius(arcs.state), kepler.semi_major_axis(arcs.state)
    sigma = _USUAL_SHARE * empirical_sigma(perigee_m, axis_m, arcs.last_s - arcs.first_s)
    accelerations = sigma * rng.normal(size=sigma.shape)
    accelerations[:2] = -np.abs(accelerations[:2])  # drag only slows
    return accelerations


class _OrbitInCrowd(PropagatedOrbit):
    """One of many arcs that were propagated together, which is far quicker than one by one."""

    def __init__(self, orbit: Orbit, paths: Trajectories, arc: int) -> None:
        super().__init__(orbit.identifiers, paths.arcs[arc : arc + 1])
        self._paths, self._arc = paths, arc

    def _xyz_m(self, tai_s: Floats, anchor_s: Floats) -> Floats:
        return self._paths.earth_fixed(tai_s, self._arc + self._arc_for(tai_s, anchor_s))[0]


def set_crowd_free(
    orbits: list[Orbit], passes: SkyPasses, rng: np.random.Generator | None
) -> dict[int, Orbit]:
    """Free flights that stay near the given orbits, by their places in the catalogue.

    With ``rng`` they meet drag and sunlight, and are as far from those orbits as satellites are
    from fresh elements.
    """
    flights: dict[int, Orbit] = {}
    satellites = np.unique(passes.orbit).tolist()
    for rows in chunks(len(satellites), _ARCS_AT_ONCE):
        given = [orbits[k] for k in satellites[rows]]
        spans = [passes[passes.orbit == k] for k in satellites[rows]]
        arcs: InitialStates = join(
            [
                coasting(orbit, span.start_s.min() + 1, span.start_s.min(), span.end_s.max())
                for orbit, span in zip(given, spans, strict=True)
            ]
        )
        late_m = np.zeros(len(arcs))
        if rng is not None:
            error_m = _ELEMENTS_ERROR_M[:, None] * rng.normal(size=(3, len(arcs)))
            arcs = _displaced(arcs, error_m).replace(
                empirical_acceleration=_drag_and_sunlight(arcs, rng)
            )
            late_m = -error_m[0]
        paths = _keeping_pace(propagate(arcs), given, late_m)
        for arc, k in enumerate(satellites[rows]):
            flights[k] = _OrbitInCrowd(orbits[k], paths, arc)
    return flights


def _displaced(arcs: InitialStates, error_m: Floats) -> InitialStates:
    """Moved along the orbit, across it and upward."""
    position, velocity = arcs.state[:3], arcs.state[3:]
    axes = np.array([unit(velocity), unit(cross(position, velocity)), unit(position)])
    turning = -axes[2] * norm(velocity) * error_m[0] / norm(position)
    change = np.concatenate([np.einsum("kn,kin->in", error_m, axes), turning])
    return arcs.replace(state=arcs.state + change)


def _keeping_pace(paths: Trajectories, given: list[Orbit], late_m: Floats) -> Trajectories:
    """Change the speeds so that arcs of several passes end ``late_m`` behind their given orbits.

    A state from SGP4 has slightly the wrong period. Faster by δv, a satellite falls behind by
    3 δv t on average, as it rises to a slower orbit.
    """
    arcs = paths.arcs
    end_s = arcs.last_s - _MARGIN_S - 1
    span_s = end_s - arcs.epoch_s
    revolutions = span_s * kepler.mean_motion(arcs.state) / (2 * np.pi)
    if not (long := revolutions > 0.8).any():
        return paths
    xyz_m, velocity = paths.earth_fixed(end_s, np.arange(len(arcs)))
    ends = zip(given, end_s[:, None], strict=True)
    wanted_m = np.hstack([orbit.inner.xyz_m(at_s, at_s) for orbit, at_s in ends])
    ahead_m = dot(xyz_m - wanted_m, unit(velocity + spin_velocity(xyz_m))) + late_m
    state = arcs.state.copy()
    state[3:, long] += unit(state[3:, long]) * ahead_m[long] / (3 * span_s[long])
    return paths.repropagate(arcs.replace(state=state))


def as_elements(orbit: PropagatedOrbit) -> Orbit:
    """SGP4 elements for the end of an orbit's first arc, as a catalogue would publish them."""
    arc = arcs_of(orbit)[:1]
    return sgp4_orbits([(orbit.identifiers, None, fit_sgp4(arc, arc.last_s[0] - 1).elements)])[0]
