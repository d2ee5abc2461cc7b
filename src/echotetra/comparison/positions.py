"""Rough station positions from an orbit, and refusal of input that cannot be right."""

from typing import NamedTuple

import numpy as np

from echotetra.earth.constants import EARTH_RADIUS, SPEED_OF_LIGHT
from echotetra.earth.ellipsoid import geodetic_of
from echotetra.reduction.campaign import Campaign
from echotetra.reduction.left_out import MisplacedError
from echotetra.reduction.rays import Sites
from echotetra.support.arrays import (
    Floats,
    Ints,
    across,
    angle_between,
    changes,
    dot,
    from_spherical,
    median_by,
    norm,
    run_bounds,
    run_numbers,
    unit,
)
from echotetra.support.errors import (
    EchotetraError,
    GeometryWarning,
    OrbitError,
    OrbitWarning,
    ReductionWarning,
    warn,
)
from echotetra.support.names import Names

_LOWEST_ELEVATION_DEG = -5.0
# A TLE some days old is up to a degree off; the wrong satellite or time zone is tens of degrees.
DOUBTFUL_MISFIT_DEG = 1.0
_IMPOSSIBLE_MISFIT_DEG = 10.0

USUAL_SUSPECTS = "check the time zone, the unit of RA, and the station's longitude and latitude"


def swapped(xyz_m: Floats) -> Floats:
    """Where a station would be with its longitude and latitude exchanged."""
    lon, lat, _ = geodetic_of(np.nan_to_num(xyz_m))
    return from_spherical(lat, lon) * norm(xyz_m)


def swap_hint(name: str) -> str:
    return f"the longitude and latitude of {name} look swapped"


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
    height = dot(points.rays.ray, Sites.at(campaign.given_m).up.take(points.station, axis=1))
    if not (below := height < lowest).any():
        return []
    track = run_numbers(changes(points.station, points.pass_index))
    count = np.bincount(track, below)
    spoilt = below | ((count > 1) & (count > 0.1 * np.bincount(track)))[track]
    faults = []
    for station in dict.fromkeys(points.station[below][np.argsort(points.row[below])].tolist()):
        name, own = campaign.stations[station], points.station == station
        first = np.flatnonzero(own & below)[np.argmin(points.row[own & below])]
        other_up = unit(swapped(campaign.given_m[:, station]))
        mended = np.all(other_up @ points.rays.ray[:, own] > 0) and np.mean(height[own] < 0) > 0.1
        error = campaign.observations.inner.error_at(
            points.row[first],
            f"the satellite is {-np.degrees(np.arcsin(height[first])):.0f}° below the horizon of "
            f"{name}: {swap_hint(name) + '; or ' if mended else ''}{USUAL_SUSPECTS}",
        )
        rows = np.flatnonzero(own & (spoilt | mended | (np.mean(spoilt[own]) > 0.5)))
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
    points, rough_m = campaign.points, campaign.given_m.copy()
    first, end = run_bounds(changes(points.station, points.pass_index))
    picks = first[:, None] + (end - first)[:, None] * np.arange(1, 10, 2) // 10
    picks = np.unique(picks[campaign.has_orbit(points.pass_index[first])])
    if not len(picks):
        return rough_m, []
    sample = points[picks]
    ray = sample.rays.ray
    satellite_m, velocity = campaign.orbit_state(sample.rays.tai_s, sample.pass_index)
    for station in np.flatnonzero(np.isnan(rough_m[0])):
        if (own := sample.station == station).any():
            first_m = _trace_back(satellite_m[:, own], ray[:, own])
            delay_s = norm(satellite_m[:, own] - first_m[:, None]) / SPEED_OF_LIGHT
            earlier_m = satellite_m[:, own] - velocity[:, own] * delay_s
            rough_m[:, station] = _trace_back(earlier_m, ray[:, own])

    def misfit_deg(station_m: Floats) -> Floats:
        return np.degrees(angle_between(satellite_m - station_m[:, sample.station], ray))

    starts = changes(sample.station, sample.pass_index)
    track: Ints = np.cumsum(starts) - 1
    typical_deg = median_by(track, misfit_deg(rough_m), track[-1] + 1)
    swapped_deg = median_by(track, misfit_deg(swapped(rough_m)), track[-1] + 1)
    faults, doubts = [], []
    for k in np.argsort(-typical_deg)[: np.sum(typical_deg > DOUBTFUL_MISFIT_DEG)]:
        point = sample[np.flatnonzero(starts)[[k]]]
        station, mended = point.station[0], swapped_deg[k] < typical_deg[k] / 5
        name = campaign.stations[station]
        satellite = (
            campaign.satellites[campaign.satellite_of(point.pass_index)[0]] or "the satellite"
        )
        hint = swap_hint(name) if mended else f"is it the right satellite? Also {USUAL_SUSPECTS}"
        error = campaign.observations.inner.error_at(
            point.row[0], f"{name} saw {satellite} {typical_deg[k]:.1f}° from its orbit: {hint}"
        )
        if mended or typical_deg[k] > _IMPOSSIBLE_MISFIT_DEG:
            own = (points.station == station) & (mended | (points.pass_index == point.pass_index))
            passes, fault = np.unique(points.pass_index[own]), OrbitError(str(error))
            faults.append(
                Fault(int(station), passes, np.flatnonzero(own), error if mended else fault)
            )
        else:
            doubts.append(error)
    if doubts and not faults:
        warn(str(doubts[0]), OrbitWarning)
    return rough_m, faults


def origin_error_m(campaign: Campaign) -> float:
    """How far off a station can be that the orbits placed: about as far as they are themselves."""
    passes = campaign.passes
    errors_m = [
        orbit.inner.position_sigma_m(passes.anchor_s[rows])
        for orbit, rows in campaign.by_orbit(np.arange(len(passes)))
    ]
    return float(np.sqrt(np.mean(np.concatenate(errors_m) ** 2)))


def _trace_back(satellite_m: Floats, ray: Floats) -> Floats:
    """The point that rays to known positions start from."""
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
    return ground_m + step_m * (norm(step_m) < 1e5)


# How far a rough position may be from the solution before it is doubtful, and before it is wrong.
_DOUBTFUL_M = 20e3
_WRONG_M = 200e3


def require_consistent(names: Names, given_m: Floats, solved_m: Floats, error_m: float = 0) -> None:
    """Refuse rough positions that are too far from the solution for both to be right."""
    known = np.flatnonzero(np.isfinite(given_m[0]))
    if len(known) < 2:
        return
    given_m, solved_m = given_m[:, known], solved_m[:, known]

    def apart_m(positions_m: Floats) -> Floats:
        shift_m = positions_m - solved_m
        return norm(
            shift_m - (shift_m[:, :1] if len(known) == 2 else np.median(shift_m, 1)[:, None])
        )

    worst = int(np.argmax(apart_m(given_m)))
    distance_m = apart_m(given_m)[worst]
    if distance_m < _DOUBTFUL_M + 4 * error_m:
        return
    hint = f"check the unit of the chords or distances; also {USUAL_SUSPECTS}"
    suspects = {names[known[k]]: np.arange(len(known)) == k for k in (0, worst)}
    suspects["every station"] = np.ones(len(known), dtype=bool)
    left_m = {
        who: apart_m(np.where(rows, swapped(given_m), given_m)).max()
        for who, rows in suspects.items()
    }
    if left_m[best := min(left_m, key=left_m.__getitem__)] < distance_m / 5:
        hint = swap_hint(best)
    message = (
        f"the observations put {names[known[worst]]} {distance_m / 1e3:.0f} km from its given "
        f"position, relative to the other stations: {hint}"
    )
    if distance_m > _WRONG_M:
        # One station is to blame only if the others agree among themselves.
        alone = np.sum(apart_m(given_m) > _DOUBTFUL_M + 4 * error_m) == 1 and len(known) > 2
        raise MisplacedError(message).blaming(*[names[known[worst]]] * int(alone))
    warn(message, GeometryWarning)
