"""Rough station positions from an orbit, and refusal of input that cannot be right.

A station is placed by resection: it is the point nearest, by least squares, to the rays drawn back
from the satellite's known positions (`trace_back`). The checks are of a ray's elevation, of a
track's median angle from its orbit, and of the solved positions against the given ones.
"""

from typing import NamedTuple

import numpy as np

from echotetra.comparison.mistakes.causes import (
    MISPLACEMENTS,
    OFFSETS_H,
    USUAL_SUSPECTS,
    in_utc,
    offset_hint,
    suspects,
)
from echotetra.earth.constants import EARTH_RADIUS, SPEED_OF_LIGHT
from echotetra.earth.ellipsoid import geodetic_of
from echotetra.reduction.campaign import Campaign, SortedDirections
from echotetra.reduction.left_out import MisplacedError
from echotetra.reduction.rays import Sites
from echotetra.support.arrays import Floats, Ints, changes, median_by, run_bounds, run_numbers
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
# A cause explains a misfit if undoing it leaves no more than this share.
_EXPLAINED_SHARE = 0.2
# A track has more than stray directions if over this share of them is at fault.
_STRAY_SHARE = 0.1


class Fault(NamedTuple):
    """Directions of one station that cannot be right."""

    station: int
    passes: Ints
    points: Ints
    error: EchotetraError


def require_above_horizon(campaign: Campaign) -> None:
    for fault in below_horizon(campaign)[:1]:
        raise fault.error


def below_horizon(campaign: Campaign) -> list[Fault]:
    """The tracks that are often below the horizon, and such directions of the other tracks."""
    points, lowest = campaign.points, np.sin(np.radians(_LOWEST_ELEVATION_DEG))
    sine = dot(points.rays.ray, Sites.at(campaign.given_m).up.take(points.station, axis=1))
    if not (below := sine < lowest).any():
        return []
    track = run_numbers(changes(points.station, points.pass_index))
    count_below = np.bincount(track, below)
    spoilt = below | (count_below > np.maximum(1, _STRAY_SHARE * np.bincount(track)))[track]
    faults, given = [], campaign.observations.inner.rows.directions
    for station in dict.fromkeys(points.station[below][np.argsort(points.row[below])].tolist()):
        name, at_station = campaign.stations[station], points.station == station
        hints = []
        if np.mean(sine[at_station] < 0) > _STRAY_SHARE:
            station_m, ray = campaign.given_m[:, station], points.rays.ray[:, at_station]
            hints = [
                hint(name) for undone, hint in MISPLACEMENTS if np.all(undone(station_m) @ ray > 0)
            ]
        first = np.flatnonzero(at_station & below)[np.argmin(points.row[at_station & below])]
        error = campaign.observations.inner.error_at(
            points.row[first],
            f"the satellite is {-np.degrees(np.arcsin(sine[first])):.0f}° below the horizon of "
            f"{name}: {'; or '.join([*hints[:1], suspects(given[points.row[at_station]])])}",
        )
        is_all_spoilt = bool(hints) or np.mean(spoilt[at_station]) > 0.5
        rows = np.flatnonzero(at_station & (spoilt | is_all_spoilt))
        faults.append(Fault(station, np.unique(points.pass_index[rows]), rows, error))
    return faults


def warn_below_horizon(offset_m: Floats, station_m: Floats) -> None:
    """Where a location serves only the corrections, a wrong one would go unnoticed."""
    lowest = np.sin(np.radians(_LOWEST_ELEVATION_DEG))
    if np.any(dot(offset_m, station_m) < lowest * norm(offset_m) * norm(station_m)):
        warn(f"the satellite is below the horizon: {USUAL_SUSPECTS}", ReductionWarning)


def rough_positions(campaign: Campaign) -> Floats:
    """Station positions as given, else from the orbits, else NaN. The orbits must fit them."""
    rough_m, faults = positions_by_orbit(campaign)
    for fault in faults[:1]:
        raise fault.error
    return rough_m


def positions_by_orbit(campaign: Campaign) -> tuple[Floats, list[Fault]]:
    """Like `rough_positions`, with the tracks that are too far from their orbit, worst first."""
    points = campaign.points
    first, end = run_bounds(changes(points.station, points.pass_index))
    # Each track is sampled at the middles of its five equal parts.
    picks = first[:, None] + (end - first)[:, None] * np.arange(1, 10, 2) // 10
    picks = np.unique(picks[campaign.has_orbit(points.pass_index[first])])
    if not len(picks):
        return campaign.given_m.copy(), []
    sample = points[picks]
    satellite_m, velocity = campaign.orbit_state(sample.rays.tai_s, sample.pass_index)
    rough_m = _with_traced_positions(campaign.given_m, sample, satellite_m, velocity)
    starts = changes(sample.station, sample.pass_index)
    track, heads = run_numbers(starts), sample[starts]

    def misfit_deg(station_m: Floats) -> Floats:
        """Of each track."""
        angle_rad = angle_between(satellite_m - station_m[:, sample.station], sample.rays.ray)
        return np.degrees(median_by(track, angle_rad, len(heads)))

    given_deg = misfit_deg(rough_m)
    far_tracks = np.argsort(-given_deg)[: np.sum(given_deg > DOUBTFUL_MISFIT_DEG)]
    if not len(far_tracks):
        return rough_m, []
    mended_deg = np.array([misfit_deg(cause.undone(rough_m)) for cause in MISPLACEMENTS])
    faults, doubtful = [], []
    for k in far_tracks:
        station, pass_index = int(heads.station[k]), heads.pass_index[k]
        name, at_station = campaign.stations[station], points.station == station
        satellite = campaign.satellites[campaign.passes.satellite[pass_index]] or "the satellite"
        misplaced = mended_deg[:, k].min() < _EXPLAINED_SHARE * given_deg[k]
        hint = f"is it the right satellite? Also {USUAL_SUSPECTS}"
        if misplaced:
            hint = MISPLACEMENTS[mended_deg[:, k].argmin()].hint(name)
        error = campaign.observations.inner.error_at(
            heads.row[k], f"{name} saw {satellite} {given_deg[k]:.1f}° from its orbit: {hint}"
        )
        if misplaced:
            rows = np.flatnonzero(at_station)
            faults.append(Fault(station, np.unique(points.pass_index[rows]), rows, error))
        elif given_deg[k] > _IMPOSSIBLE_MISFIT_DEG:
            rows = np.flatnonzero(at_station & (points.pass_index == pass_index))
            faults.append(Fault(station, np.array([pass_index]), rows, OrbitError(str(error))))
        else:
            doubtful.append(error)
    if doubtful and not faults:
        warn(str(doubtful[0]), OrbitWarning)
    return rough_m, faults


def _with_traced_positions(
    given_m: Floats, sample: SortedDirections, satellite_m: Floats, velocity: Floats
) -> Floats:
    """Stations without a position get one from their rays, the second time with light time."""
    rough_m = given_m.copy()
    for station in np.flatnonzero(np.isnan(given_m[0])):
        if (rows := sample.station == station).any():
            ray, xyz_m = sample.rays.ray[:, rows], satellite_m[:, rows]
            delay_s = norm(xyz_m - trace_back(xyz_m, ray)[:, None]) / SPEED_OF_LIGHT
            rough_m[:, station] = trace_back(xyz_m - velocity[:, rows] * delay_s, ray)
    return rough_m


def origin_error_m(campaign: Campaign) -> float:
    """How far off a station can be that the orbits placed: about as far as they are themselves."""
    passes = campaign.passes
    errors_m = [
        orbit.inner.position_sigma_m(passes.anchor_s[rows])
        for orbit, rows in campaign.by_orbit(np.arange(len(passes)))
    ]
    return float(np.sqrt(np.mean(np.concatenate(errors_m) ** 2)))


def trace_back(satellite_m: Floats, ray: Floats) -> Floats:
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
    left_m = {}
    rows_of_suspect = {names[k]: np.arange(len(names)) == k for k in (0, worst)}
    rows_of_suspect["every station"] = np.ones(len(names), dtype=bool)
    for undone, hint in MISPLACEMENTS:
        for who, is_suspect in rows_of_suspect.items():
            mended_m = np.where(is_suspect, undone(given_m), given_m)
            left_m[hint(who)] = _relative_offsets_m(mended_m, solved_m).max()
    for hours in OFFSETS_H:
        left_m[offset_hint(hours)] = _relative_offsets_m(given_m, in_utc(solved_m, hours)).max()
    cause = min(left_m, key=left_m.__getitem__)
    if left_m[cause] > _EXPLAINED_SHARE * apart_m[worst]:
        cause = f"check the unit of the chords or distances; also {USUAL_SUSPECTS}"
    message = (
        f"the observations put {names[worst]} {apart_m[worst] / 1e3:.0f} km from its given "
        f"position, relative to the other stations: {cause}"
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
