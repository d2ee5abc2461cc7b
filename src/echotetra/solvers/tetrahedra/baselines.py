"""The paper's method on many observations: tetrahedra for each pair of stations, and means."""

import astropy.units as u
import numpy as np
from astropy.coordinates import CartesianRepresentation

from echotetra.baseline import Baseline
from echotetra.chords import Chords
from echotetra.comparison.positions import require_consistent
from echotetra.comparison.screening import screen
from echotetra.observations import Observations
from echotetra.orbits.base import Orbit
from echotetra.orbits.catalog import OrbitCatalog
from echotetra.reduction.assumptions import assumptions
from echotetra.reduction.campaign import Campaign
from echotetra.reduction.events.chords import (
    DEFAULT_CORRELATION,
    ChordSource,
    EventChords,
    chord_assumption,
    halves,
    rejected_chords,
)
from echotetra.reduction.events.correction_sizes import correction_sizes
from echotetra.reduction.events.events import Events, Motion
from echotetra.reduction.events.synchronise import synchronise, why_nothing_is_shared
from echotetra.reduction.matching import Stations
from echotetra.reduction.rays import Settings
from echotetra.reduction.tables import times_of
from echotetra.solvers.caveats import (
    warn_of_misfit,
    warn_of_no_origin,
    warn_of_tilted_horizons,
)
from echotetra.solvers.network.estimate import Fit, Problem, estimate
from echotetra.solvers.network.residuals import NetworkFates
from echotetra.solvers.network.start import corners, is_good_start, rough_baseline, station_pairs
from echotetra.solvers.tetrahedra.solution import Solution, StationPair, plain_mean
from echotetra.solvers.tetrahedra.tetrahedron import Solved
from echotetra.solvers.tetrahedron_geometry import FAULTS, FLAT_RAD, solve_rays, warn_of_weakness
from echotetra.support.arrays import Floats, across, cross, dot, join, tangent_axes, unit
from echotetra.support.checks import require_choice
from echotetra.support.errors import GeometryError, GeometryWarning, InputError, warn
from echotetra.support.progress import progress


def solve_baselines(
    observations: Observations,
    stations: Stations | None = None,
    *,
    orbit: Orbit | OrbitCatalog | None = None,
    chords: Chords | None = None,
    mean: str = "weighted",
    satellite: str | int | None = None,
    chord_sigma: u.Quantity | None = None,
    chord_correlation: float = DEFAULT_CORRELATION,
    reduction: str = "rigorous",
    refraction: bool = True,
    sphere_radius: u.Quantity | None = None,
) -> Solution:
    """Find the baseline of every pair of stations by the tetrahedron method.

    Synchronous directions are used as they are. Free-running tracks are fitted to shared instants.

    Parameters
    ----------
    observations : Observations
    stations : dict of `~astropy.coordinates.EarthLocation`, optional
        Rough positions by name, for the corrections. Without them, the orbit gives rough ones.
    orbit : Orbit or OrbitCatalog, optional
        The source of chords, between instants that make strong tetrahedra.
    chords : Chords, optional
        Given chords, each of which makes one tetrahedron. They take precedence over an orbit's.
    mean : {"weighted", "plain"}, optional
        Which mean becomes each pair's ``baseline``. Both are computed.
    satellite : str, optional
        The orbit to use where the observations' name for the satellite matches none.
    chord_sigma : `~astropy.units.Quantity`, optional
        A length, or a fraction of the chord, in place of the orbit's or the chords' own errors.
    chord_correlation : float, optional
        How far the chords of one pass share their error: 0 if they are independent.
    reduction, refraction, sphere_radius
        As for `solve_tetrahedron`.

    Returns
    -------
    Solution

    Raises
    ------
    GeometryError
        If no tetrahedron can be formed. The message says why.
    """
    require_choice(mean, ("weighted", "plain"), "mean")
    if orbit is None and chords is None:
        raise InputError(
            "no orbit and no chords: the baselines need one or the other for their scale"
        )
    settings = Settings.checked(reduction, refraction, sphere_radius)
    campaign, rough_m = screen(observations, settings, stations, orbit, satellite)
    synchronised = synchronise(campaign, rough_m, chords)
    events, names = synchronised.events, campaign.stations
    scale = ChordSource(campaign, events, chords, chord_sigma, chord_correlation)
    fates = NetworkFates(campaign, synchronised)

    pairs, motions, used, bad_links, faults = [], [], [], [], {}
    for a, b, index in progress(station_pairs(events, len(names)), "Solving"):
        pair = events.select(index)
        pair = Events(pair.instants, pair.sightings.replace(station=np.arange(len(index)) % 2))
        links = scale.links(pair) if chords is not None else _strong_links(pair, scale)
        if not len(links):
            continue
        if (rough := rough_baseline(pair, links)) is None:
            shape = solve_rays(
                corners(pair.sightings.rays.ray, links.start, links.end), links.length_m
            )
            faults[a, b] = FAULTS[shape.fault[0]]
            continue
        ends, given_m = (names[a], names[b]), campaign.given_m[:, [a, b]]
        # Flat tetrahedra, as of a geostationary satellite, are a worse start than rough positions.
        start_m, origin_m = rough_m[:, [a, b]], np.zeros(3)
        if not (suited := is_good_start(pair, scale, start_m)):
            start_m, origin_m = _place(rough_m, [a, b], rough[0] * rough[1])
            require_consistent(ends, given_m, start_m)
        problem = Problem(ends, scale, np.array([True, False]), origin_m)
        try:
            outcome = estimate(problem, pair, start_m)
        except GeometryError as error:
            faults[a, b] = str(error)
            continue
        fates.enter_rejected(problem, pair, outcome)
        station_m = outcome.fit.state.station_m
        if suited:
            require_consistent(ends, given_m, station_m, outcome.fit.position_error_m)
        warn_of_misfit(outcome.fit.sigma0, " and ".join(ends), "try adjust --clocks")
        motion = pair.motion(
            station_m, pair.intersect(station_m, pair.sightings.rays.ray), origin_m
        )
        pairs.append(_station_pair(problem, motion, links, outcome.fit, mean))
        motions.append(motion)
        used.append(links)
        bad_links.append(outcome.rejected_links)
        if np.isfinite(given_m).all():
            solved_m = campaign.given_m.copy()
            solved_m[:, [a, b]] = station_m
            warn_of_tilted_horizons(campaign, solved_m)

    _report_unsolved(campaign, events, pairs, faults)
    if np.isnan(rough_m[0]).all():
        warn_of_no_origin(campaign)

    assumed = assumptions(campaign)
    assumed |= {"chords": chord_assumption(scale, join(used).sigma_m), "mean": mean}
    return Solution(
        tuple(pairs),
        fates.rejected(),
        rejected_chords(campaign, events, join(bad_links)),
        correction_sizes(campaign, motions),
        assumed,
        left_out=campaign.left_out.announce(),
    )


def _strong_links(pair: Events, scale: ChordSource) -> EventChords:
    """Chords from the orbit between instants whose planes are far apart.

    Each pass's planes are ranked by their turn about the baseline, and the lower half is paired
    with the upper half. That uses every event, and makes the smallest angle as large as it can be.
    """
    ray, pass_index = pair.sightings.rays.ray, pair.instants.pass_index
    normal = unit(cross(ray[:, 0::2], ray[:, 1::2]))
    axis = np.linalg.eigh(normal @ normal.T)[1][:, 0]
    first, second = tangent_axes(axis, across(normal.sum(axis=1), axis))
    order = np.lexsort((np.arctan2(second @ normal, first @ normal), pass_index))
    start, end = np.sort([order[half] for half in halves(pass_index)], axis=0)
    links = scale.from_orbit(pair, start, end)
    strong = np.abs(dot(normal[:, links.start], normal[:, links.end])) < np.cos(FLAT_RAD)
    links = links[strong] if strong.any() else links
    return links[np.lexsort((links.end, links.start))]


def _place(rough_m: Floats, ends: list[int], baseline_m: Floats) -> tuple[Floats, Floats]:
    """Where a pair's stations start from, and the origin that their positions count from."""
    relative_m = np.column_stack([np.zeros(3), baseline_m])
    # For the corrections, even a third station's place is much better than none.
    near_m = np.column_stack([rough_m[:, ends] - relative_m, rough_m])
    known = np.flatnonzero(np.isfinite(near_m[0]))
    if not len(known):
        return relative_m, np.full(3, np.nan)
    return near_m[:, known[:1]] + relative_m, np.zeros(3)


def _station_pair(
    problem: Problem, motion: Motion, links: EventChords, fit: Fit, mean: str
) -> StationPair:
    campaign, instants = problem.scale.campaign, motion.events.instants
    reduced = motion.reduce(campaign.settings)
    ray, along, sigma_rad = (
        corners(values, links.start, links.end)
        for values in (reduced.ray, reduced.axes[0], reduced.sigma_rad)
    )
    slip_rad = along * np.sqrt(np.maximum(sigma_rad[0] ** 2 - sigma_rad[1] ** 2, 0))
    solved = Solved.of(ray, links.length_m, sigma_rad[1], slip_rad, links.sigma_m)
    warn_of_weakness(solved.shape, f" of {problem.names[0]} and {problem.names[1]}")
    span_s, pass_index = instants.tai_s[[links.start, links.end]], instants.pass_index[links.start]
    tetrahedra = solved.for_users(times_of(campaign, span_s.T), links.length_m)

    spread_m = np.full(len(links), np.nan)
    for orbit, rows in campaign.by_orbit(pass_index) if problem.scale.chords is None else ():
        spread_m[rows] = orbit.inner.chord_spread_m(*span_s[:, rows])
    vector = CartesianRepresentation(np.diff(fit.state.station_m)[:, 0] / 1e3, unit=u.km)
    weighted, plain = Baseline(vector, fit.covariance[3:, 3:] * u.m**2), plain_mean(tetrahedra)
    return StationPair(
        start=problem.names[0],
        end=problem.names[1],
        baseline=plain if mean == "plain" else weighted,
        weighted=weighted,
        plain=plain,
        sigma0=fit.sigma0,
        tetrahedra=tetrahedra,
        satellite=np.array(campaign.satellites)[campaign.satellite_of(pass_index)],
        chord_spread=spread_m * u.m,
    )


def _report_unsolved(
    campaign: Campaign, events: Events, pairs: list[StationPair], faults: dict[tuple[int, int], str]
) -> None:
    """Name each pair that failed and each station that is in no pair. With no pair, it is fatal."""
    names = campaign.stations
    causes = [f"for {names[a]} and {names[b]}, {fault}" for (a, b), fault in faults.items()]
    if not pairs:
        cause = causes[0] if causes else _why_no_tetrahedron(campaign, events, 0)
        raise GeometryError(f"no tetrahedron can be solved: {cause}")
    for cause in causes:
        warn(f"a baseline is missing: {cause}", GeometryWarning)
    named = {name for pair in pairs for name in (pair.start, pair.end)}
    named |= {names[k] for ends in faults for k in ends}
    for station in (k for k, name in enumerate(names) if name not in named):
        cause = _why_no_tetrahedron(campaign, events, station)
        warn(f"{names[station]} has no baseline: {cause}", GeometryWarning)


def _why_no_tetrahedron(campaign: Campaign, events: Events, station: int) -> str:
    if station not in events.sightings.station:
        return why_nothing_is_shared(campaign, station)
    return (
        f"{campaign.stations[station]} shares no two instants of one pass with another station, "
        "or there is no chord or orbit for them"
    )
