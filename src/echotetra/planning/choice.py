"""Choosing the passes that help `fit_orbits` most, and that one mount can follow in turn.

A covariance analysis rates each choice. Small changes of an orbit are modelled by the solutions of
Hill's equations for a circular orbit (Clohessy and Wiltshire 1960, Journal of the Aerospace
Sciences 27, 653). With θ the angle travelled and n the mean motion, they move the satellite
upward, along the track and across it by

    (0, 1, 0)   (1, −3θ/2, 0)   (cos θ, −2 sin θ, 0)   (sin θ, 2 cos θ, 0)
    (0, 0, cos θ)   (0, 0, sin θ)

and drag, as an acceleration f along the track, by (2θ, −3θ²/2, 0) f / n². All passes of a satellite
share these seven unknowns, which is why its second pass is worth so much. They are eliminated from
the normal equations, and passes are added greedily, one or two at a time, by how far each lowers
the product of the baselines' variances. The model only ranks: the errors that a plan states come
from a trial fit.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from echotetra.dynamics.empirical import empirical_sigma
from echotetra.earth.constants import DAY_S, EARTH_GM
from echotetra.earth.orientation import spin_velocity
from echotetra.orbits.base import Orbit
from echotetra.planning.cameras import CameraErrors
from echotetra.planning.search import SkyPasses
from echotetra.planning.visibility import Sky
from echotetra.reduction.motion import orbit_state
from echotetra.support.arrays import Floats, Ints
from echotetra.support.vectors import across, cross, dot, norm, tangent_axes, unit

# The time to bring a mount from the end of one pass to the start of the next.
_SLEW_S = 60.0
# Passes further apart than this do not count on being joined into one orbit.
_LINK_REACH_S = 3 * DAY_S
_MOST_CANDIDATES = 400
_SAMPLES = 10
_ORBIT_UNKNOWNS = 7
# What is known of a station or of an orbit before any pass.
_PRIOR_SIGMA_M = 30e3


def choose_passes(
    sky: Sky, orbits: list[Orbit], ranked: SkyPasses, errors: CameraErrors, count: int
) -> SkyPasses:
    """At most ``count`` passes, in time order. Those that lead ``ranked`` are the candidates."""
    arcs = [_CandidateArc(sky, orbits, ranked, rows, errors) for rows in _candidate_arcs(ranked)]
    search = _GreedySearch(sky, ranked, arcs, count)
    chosen = search.filled([])
    # The first choices were made without the later ones in mind, so each is made once more.
    for arc in [arc for arc in arcs if arc.among(chosen)]:
        rival = search.filled([row for row in chosen if row not in arc.among(chosen)])
        chosen = min(chosen, rival, key=search.log_variance)
    passes = ranked[np.array(chosen, dtype=int)]
    return passes[np.argsort(passes.start_s)]


class _GreedySearch:
    """A choice is a list of rows of the passes."""

    def __init__(
        self, sky: Sky, passes: SkyPasses, arcs: list["_CandidateArc"], count: int
    ) -> None:
        self._pairs, self._passes, self._arcs, self._count = sky.pairs, passes, arcs, count
        self._prior = np.eye(3 * len(sky.names)) / _PRIOR_SIGMA_M**2

    def _station_normal(self, chosen: list[int]) -> Floats:
        observed = [(arc, rows) for arc in self._arcs if (rows := arc.among(chosen))]
        return sum((arc.station_normals([rows])[0] for arc, rows in observed), self._prior)

    def log_variance(self, chosen: list[int]) -> float:
        return float(_log_variance(self._station_normal(chosen)[None], self._pairs)[0])

    def filled(self, chosen: list[int]) -> list[int]:
        while len(chosen) < self._count and (addition := self._best_addition(chosen)):
            chosen = [*chosen, *addition]
        return chosen

    def _best_addition(self, chosen: list[int]) -> tuple[int, ...]:
        """One pass, or two of one satellite. It is empty if every pass clashes."""
        start_s, end_s = self._passes.start_s, self._passes.end_s + _SLEW_S
        clashes = (start_s[:, None] <= end_s[chosen]) & (end_s[:, None] >= start_s[chosen])
        is_free = clashes.sum(axis=1) == 0
        normal, before = self._station_normal(chosen), self.log_variance(chosen)
        sizes = (1, 2) if self._count - len(chosen) > 1 else (1,)
        best: tuple[float, tuple[int, ...]] = (-np.inf, ())
        for arc in self._arcs:
            free = [row for row in arc.rows if is_free[row]]
            if additions := [rows for size in sizes for rows in combinations(free, size)]:
                kept = arc.among(chosen)
                normals = arc.station_normals([kept, *(kept + rows for rows in additions)])
                after = _log_variance(normal - normals[0] + normals[1:], self._pairs)
                gain_per_pass = (before - after) / [len(rows) for rows in additions]
                best = max(best, (gain_per_pass.max(), additions[np.argmax(gain_per_pass)]))
        return best[1]


def _linkable_groups(passes: SkyPasses) -> list[Ints]:
    """The rows of each satellite's passes within a few days, in order of first appearance."""
    period = (passes.start_s - passes.start_s.min(initial=np.inf)) // _LINK_REACH_S
    groups: dict[tuple[int, float], list[int]] = {}
    for row, key in enumerate(zip(passes.orbit.tolist(), period.tolist(), strict=True)):
        groups.setdefault(key, []).append(row)
    return [np.array(rows) for rows in groups.values()]


def _candidate_arcs(ranked: SkyPasses) -> Iterator[Ints]:
    taken = 0
    for rows in _linkable_groups(ranked):
        if taken >= _MOST_CANDIDATES:
            return
        taken += len(rows)
        yield rows


def _log_variance(station_normal: Floats, pairs: Ints) -> Floats:
    """Summed over the baselines, for each of a stack of normal matrices. Or of a lone place."""
    count = station_normal.shape[-1] // 3
    covariance = np.linalg.inv(station_normal).reshape(-1, count, 3, count, 3)
    trace = np.einsum("naibi->nab", covariance)
    a, b = pairs
    variance = (
        trace[:, a, a] if count == 1 else trace[:, a, a] + trace[:, b, b] - 2 * trace[:, a, b]
    )
    return np.log(np.abs(variance)).sum(axis=1)


class _CandidateArc:
    """One satellite's passes, and the normal matrix of each.

    The unknowns are the orbit's seven, and then each station's three.
    """

    def __init__(
        self, sky: Sky, orbits: list[Orbit], ranked: SkyPasses, rows: Ints, errors: CameraErrors
    ) -> None:
        passes = ranked[rows]
        normals = _pass_normals(sky, orbits[passes.orbit[0]], passes, errors)
        self.rows: list[int] = rows.tolist()
        self._normal_of = dict(zip(self.rows, normals, strict=True))
        prior = np.zeros(normals.shape[-1])
        prior[:_ORBIT_UNKNOWNS] = [_PRIOR_SIGMA_M**-2] * 6 + [1]
        self._prior = np.diag(prior)

    def among(self, chosen: list[int]) -> tuple[int, ...]:
        return tuple(row for row in chosen if row in self._normal_of)

    def station_normals(self, choices: list[tuple[int, ...]]) -> Floats:
        """What each choice of this satellite's passes adds to the stations' normal matrix."""
        normals = [sum((self._normal_of[row] for row in rows), self._prior) for rows in choices]
        return _without_orbit(np.array(normals))


def _without_orbit(normal: Floats) -> Floats:
    """The Schur complement that eliminates the orbit's unknowns."""
    orbit, stations = slice(_ORBIT_UNKNOWNS), slice(_ORBIT_UNKNOWNS, None)
    coupling = normal[..., orbit, stations]
    eliminated = coupling.mT @ np.linalg.solve(normal[..., orbit, orbit], coupling)
    return normal[..., stations, stations] - eliminated


def _pass_normals(sky: Sky, orbit: Orbit, passes: SkyPasses, errors: CameraErrors) -> Floats:
    """The normal matrix of each pass, from a few instants that stand for all its exposures."""
    duration_s, count = passes.end_s - passes.start_s, len(sky.names)
    share = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    tai_s = (passes.start_s[:, None] + duration_s[:, None] * share).ravel()
    satellite_m, velocity = orbit_state(orbit, tai_s, tai_s)
    by_orbit = _hill_partials(satellite_m, velocity + spin_velocity(satellite_m), tai_s)
    visible = sky.sees(satellite_m, tai_s, sky.every_station)
    exposures_each = np.repeat(duration_s / _SAMPLES / errors.schedule_cadence_s, _SAMPLES)

    def by_pass(values: Floats) -> Floats:
        """From (2 axes, k, instants) to (passes, 2 × samples, k)."""
        values = values.reshape(2, -1, len(passes), _SAMPLES).transpose(2, 0, 3, 1)
        return values.reshape(len(passes), 2 * _SAMPLES, -1)

    size = _ORBIT_UNKNOWNS + 3 * count
    normals = np.zeros((len(passes), size, size))
    for station in np.flatnonzero(visible.any(axis=1)):
        offset_m = satellite_m - sky.sites.xyz_m[:, station, None]
        ray, range_m = unit(offset_m), norm(offset_m)
        by_place = tangent_axes(ray, velocity) / range_m
        # An error of time acts along the track, which is the first axis.
        rate = np.array([norm(across(velocity, ray)) / range_m, np.zeros(len(tai_s))])
        noise_rad = np.hypot(errors.sigma_rad, errors.time_sigma_s * rate)
        weight = (visible[station] * np.sqrt(exposures_each) / noise_rad)[:, None]

        design = np.zeros((2, size, len(tai_s)))
        design[:, :_ORBIT_UNKNOWNS] = np.einsum("ain,kin->akn", by_place, by_orbit)
        design[:, _ORBIT_UNKNOWNS + 3 * station :][:, :3] = -by_place
        # The errors that a track shares: an offset on each axis, and one of time.
        shared = np.zeros((2, 3, len(tai_s)))
        shared[0, 0] = shared[1, 1] = np.hypot.reduce(
            [errors.track_sigma_rad, errors.camera_sigma_rad, errors.pattern_rad]
        )
        shared[:, 2] = errors.clock_sigma_s * rate
        design, shared = by_pass(design * weight), by_pass(shared * weight)
        covariance = np.eye(2 * _SAMPLES) + shared @ shared.mT
        normals += design.mT @ np.linalg.solve(covariance, design)
    return normals


def _hill_partials(satellite_m: Floats, inertial_velocity: Floats, tai_s: Floats) -> Floats:
    """Of the position by the seven unknowns, of shape (7, 3, n). Drag's unit is its usual size."""
    upward = unit(satellite_m)
    sideways = unit(cross(upward, inertial_velocity))
    axes = np.array([upward, cross(sideways, upward), sideways])
    speed_squared = dot(inertial_velocity, inertial_velocity)
    axis_m = 1 / np.mean(2 / norm(satellite_m) - speed_squared / EARTH_GM, keepdims=True)
    mean_motion = np.sqrt(EARTH_GM / axis_m**3)
    drag_m = empirical_sigma(axis_m, axis_m, np.zeros(1))[0] / mean_motion**2
    angle = mean_motion * (tai_s - tai_s[0])
    cos, sin, zero, one = np.cos(angle), np.sin(angle), 0 * angle, 0 * angle + 1
    solutions = [
        (zero, one, zero),
        (one, -1.5 * angle, zero),
        (cos, -2 * sin, zero),
        (sin, 2 * cos, zero),
        (zero, zero, cos),
        (zero, zero, sin),
        (2 * angle * drag_m, -1.5 * angle**2 * drag_m, zero),
    ]
    return np.einsum("kan,ain->kin", solutions, axes)
