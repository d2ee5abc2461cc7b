"""Rough station positions from an orbit, and refusal of input that cannot be right.

A station is placed by resection: it is the point nearest, by least squares, to the rays drawn back
from the satellite's known positions (`_trace_back`). The checks are of a ray's elevation, of a
track's median angle from its orbit, and of the solved positions against the given ones.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from echotetra.comparison.against_orbit import covered, tracks_with_orbits
from echotetra.comparison.mistakes.by_place import cause_by_place
from echotetra.comparison.mistakes.causes import (
    EXPLAINED_SHARE,
    MISPLACEMENTS,
    USUAL_SUSPECTS,
    suspects,
)
from echotetra.earth.constants import EARTH_RADIUS, SPEED_OF_LIGHT
from echotetra.earth.ellipsoid import geodetic_of
from echotetra.reduction.campaign import Campaign, SortedDirections
from echotetra.reduction.left_out import MisplacedError
from echotetra.reduction.rays import Sites
from echotetra.support.arrays import Floats, Ints, changes, median_by, run_numbers
from echotetra.support.errors import (
    EchotetraError,
    GeometryWarning,
    OrbitError,
    OrbitWarning,
    ReductionWarning,
    warn,
)
from echotetra.support.names import Names
from echotetra.support.vectors import across, angle_between, dot, norm, unit

# From a mountain, and with refraction, the horizon lies up to this far down.
_LOWEST_ELEVATION_DEG = -5.0
# A TLE some days old is up to a degree off; the wrong satellite or time zone is tens of degrees.
DOUBTFUL_MISFIT_DEG = 1.0
_IMPOSSIBLE_MISFIT_DEG = 10.0
# How far a rough position may be from the solution before it is doubtful, and before it is wrong.
_DOUBTFUL_M = 20e3
_WRONG_M = 200e3
# A track has more than stray directions if over this share of them is at fault.
_STRAY_SHARE = 0.1
_SAMPLED_POINTS = 5


class Fault(NamedTuple):
    """Directions of one station that cannot be right."""

    station: int
    points: Ints
    error: EchotetraError


def below_horizon(campaign: Campaign) -> list[Fault]:
    """The tracks that are often below the horizon, and such directions of the other tracks."""
    points, lowest = campaign.points, np.sin(np.radians(_LOWEST_ELEVATION_DEG))
    sine = dot(points.rays.ray, Sites.at(campaign.given_m).up.take(points.station, axis=1))
    if not (below := sine < lowest).any():
        return []
    count_below, count = np.bincount(points.track, below), np.bincount(points.track)
    spoilt = below | (count_below > np.maximum(1, _STRAY_SHARE * count))[points.track]
    faults, given = [], campaign.observations.inner.rows.directions
    for station in dict.fromkeys(points.station[below][np.argsort(points.row[below])].tolist()):
        name, at_station = campaign.stations[station], points.station == station
        misfit = partial(_hidden_share, points.rays.ray[:, at_station])
        found = cause_by_place(campaign.given_m[:, [station]], misfit, MISPLACEMENTS)
        hint = suspects(given[points.row[at_station]])
        first = np.flatnonzero(at_station & below)[np.argmin(points.row[at_station & below])]
        error = campaign.observations.inner.error_at(
            points.row[first],
            f"the satellite is {-np.degrees(np.arcsin(sine[first])):.0f}° below the horizon of "
            f"{name}: {f'{found.said_of([name])}; or {hint}' if found else hint}",
        )
        is_all_spoilt = bool(found) or np.mean(spoilt[at_station]) > 0.5
        faults.append(Fault(station, np.flatnonzero(at_station & (spoilt | is_all_spoilt)), error))
    return faults


def _hidden_share(ray: Floats, station_m: Floats) -> float:
    """Of rays that point into the ground, over the share that strays could give."""
    return max(float(np.mean(station_m.T @ ray < 0)) / _STRAY_SHARE, EXPLAINED_SHARE)


def warn_below_horizon(offset_m: Floats, station_m: Floats) -> None:
    """Where a location serves only the corrections, a wrong one would go unnoticed."""
    lowest = np.sin(np.radians(_LOWEST_ELEVATION_DEG))
    if np.any(dot(offset_m, station_m) < lowest * norm(offset_m) * norm(station_m)):
        warn(f"the satellite is below the horizon: {USUAL_SUSPECTS}", ReductionWarning)


def positions_by_orbit(campaign: Campaign) -> tuple[Floats, list[Fault]]:
    """Positions as given, else from the orbits, else NaN; and the tracks far from the orbits."""
    points = campaign.points
    if not len(sample := tracks_with_orbits(campaign, len(points) + 1, _SAMPLED_POINTS)):
        return campaign.given_m.copy(), []
    # If the orbits reach none of them, the next line says so.
    if (is_covered := covered(campaign, sample, np.zeros(len(sample)))).any():
        sample = sample[is_covered]
    satellite_m, velocity = campaign.orbit_state(sample.rays.tai_s, sample.pass_index)
    rough_m = with_traced_positions(campaign.given_m, sample, satellite_m, velocity)
    starts = changes(sample.track)
    angle_rad = angle_between(satellite_m - rough_m[:, sample.station], sample.rays.ray)
    misfit_deg, heads = (
        np.degrees(median_by(run_numbers(starts), angle_rad, starts.sum())),
        sample[starts],
    )

    faults: list[Fault] = []
    for k in np.argsort(-misfit_deg)[: np.sum(misfit_deg > DOUBTFUL_MISFIT_DEG)]:
        station = int(heads.station[k])
        satellite = (
            campaign.satellites[campaign.satellite_of(heads.pass_index)[k]] or "the satellite"
        )
        error = campaign.observations.inner.error_at(
            heads.row[k],
            f"{campaign.stations[station]} saw {satellite} {misfit_deg[k]:.1f}° from its orbit: is "
            f"it the right satellite? Also {USUAL_SUSPECTS}",
        )
        if misfit_deg[k] <= _IMPOSSIBLE_MISFIT_DEG:
            if not faults:
                warn(str(error), OrbitWarning)
            break
        rows = np.flatnonzero(points.track == heads.track[k])
        faults.append(Fault(station, rows, OrbitError(str(error))))
    return rough_m, faults


def with_traced_positions(
    given_m: Floats, sample: SortedDirections, satellite_m: Floats, velocity: Floats
) -> Floats:
    """Stations without a position get one from their rays, the second time with light time."""
    rough_m = given_m.copy()
    for station in np.flatnonzero(np.isnan(given_m[0])):
        if (rows := sample.station == station).any():
            ray, xyz_m = sample.rays.ray[:, rows], satellite_m[:, rows]
            delay_s = norm(xyz_m - _trace_back(xyz_m, ray)[:, None]) / SPEED_OF_LIGHT
            rough_m[:, station] = _trace_back(xyz_m - velocity[:, rows] * delay_s, ray)
    return rough_m


def origin_error_m(campaign: Campaign) -> float:
    """How far off a station can be that the orbits placed: about as far as they are themselves."""
    passes = campaign.passes
    errors_m = [
        orbit.inner.position_sigma_m(passes.anchor_s[rows])
        for orbit, rows in campaign.by_orbit(np.arange(len(passes)))
    ]
    return float(np.sqrt(np.mean(np.concatenate(errors_m) ** 2)))


def _trace_back(satellite_m: Floats, ray: Floats) -> Floats:
    """The point that rays to known positions start from.

    Each ray is followed back to the ground. From the median of those places, one step of least
    squares, Σ (I − û ûᵀ) step = Σ miss, goes to the point that is nearest to all rays.
    """
    along_m = dot(satellite_m, ray)
    closest_m = satellite_m - along_m * ray
    to_ground_m = np.sqrt(np.maximum(EARTH_RADIUS**2 - dot(closest_m, closest_m), 0))
    ground_m = np.median(closest_m + to_ground_m * ray, axis=1)
    ground_m -= geodetic_of(ground_m)[2] * unit(ground_m)
    miss_m = across(satellite_m - ground_m[:, None], ray)
    good = norm(miss_m) <= 3 * np.median(norm(miss_m))
    # Where the rays are nearly parallel, as to one geostationary satellite, the ground decides.
    normal = 1.001 * np.eye(3) - ray[:, good] @ ray[:, good].T / good.sum()
    step_m = np.linalg.solve(normal, miss_m[:, good].mean(axis=1))
    # A step far off the ground would only hide an orbit that does not fit.
    return ground_m + step_m if norm(step_m) < _WRONG_M / 2 else ground_m


def require_consistent(names: Names, given_m: Floats, solved_m: Floats, error_m: float = 0) -> None:
    """Refuse rough positions that are too far from the solution for both to be right."""
    known = np.flatnonzero(np.isfinite(given_m[0]))
    if len(known) < 2:
        return
    names, given_m, solved_m = tuple(names[k] for k in known), given_m[:, known], solved_m[:, known]
    apart_m, limit_m = _relative_offsets_m(given_m, solved_m), _DOUBTFUL_M + 4 * error_m
    worst = int(np.argmax(apart_m))
    if apart_m[worst] < limit_m:
        return
    found = cause_by_place(given_m, lambda m: _relative_offsets_m(m, solved_m).max() / limit_m)
    cause = f"check the unit of the chords or distances; also {USUAL_SUSPECTS}"
    message = (
        f"the observations put {names[worst]} {apart_m[worst] / 1e3:.0f} km from its given "
        f"position, relative to the other stations: {found.said_of(names) if found else cause}"
    )
    if apart_m[worst] <= _WRONG_M:
        warn(message, GeometryWarning)
    elif len(names) > 2 and np.sum(apart_m > limit_m) == 1:
        # One station is to blame only if the others agree among themselves.
        raise MisplacedError(message).blaming(names[worst])
    else:
        raise MisplacedError(message)


def _relative_offsets_m(given_m: Floats, solved_m: Floats) -> Floats:
    """How far each station is off, once a shift that they share is taken away."""
    shift_m = given_m - solved_m
    shared_m = shift_m[:, 0] if shift_m.shape[1] == 2 else np.median(shift_m, axis=1)
    return norm(shift_m - shared_m[:, None])
