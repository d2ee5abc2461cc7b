"""The paper's method on many observations: tetrahedra for each pair of stations, and means.

Each chord of a pair makes one tetrahedron, and the plain mean averages them as Pachelski and
Zieliński did. The weighted mean is a least-squares adjustment of the pair's directions and chords,
so a direction that two tetrahedra share counts once.
"""

from dataclasses import replace

import astropy.units as u
import numpy as np
from astropy.coordinates import CartesianRepresentation
from astropy.table import QTable, vstack

from echotetra.baseline import Baseline
from echotetra.chords import Chords
from echotetra.comparison.plausibility import lighting_notes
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
from echotetra.reduction.left_out import LeftOut
from echotetra.reduction.matching import Stations
from echotetra.reduction.orientation_error import with_orientation_error
from echotetra.reduction.rays import Settings
from echotetra.reduction.tables import times_of
from echotetra.solvers.estimation.error_model import StatedErrors
from echotetra.solvers.estimation.outcome.caveats import warn_of_no_origin, warn_of_tilted_horizons
from echotetra.solvers.estimation.outcome.findings import CameraFindings, announce
from echotetra.solvers.estimation.outcome.status import DirectionStatus
from echotetra.solvers.network.determinacy import require_linear
from echotetra.solvers.network.model import Network, NetworkModel
from echotetra.solvers.network.residuals import corrected_sightings, enter_blunders
from echotetra.solvers.network.solve import SolvedNetwork, solve_network, solve_part
from echotetra.solvers.network.start import (
    better_start,
    corners,
    is_good_start,
    rough_baseline,
    station_pairs,
)
from echotetra.solvers.network.stations import Request, solve_what_is_determined
from echotetra.solvers.tetrahedra.solution import Solution, StationPair, plain_mean
from echotetra.solvers.tetrahedra.tetrahedron import SolvedTetrahedra
from echotetra.solvers.tetrahedron_geometry import FAULTS, FLAT_RAD, solve_rays, warn_of_weakness
from echotetra.support.arrays import Floats, join
from echotetra.support.checks import require_choice
from echotetra.support.errors import EchotetraError, GeometryError, InputError
from echotetra.support.progress import progress
from echotetra.support.vectors import across, cross, dot, tangent_axes, unit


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
    track_sigma: u.Quantity | None = None,
    reduction: str = "rigorous",
    refraction: bool = True,
    sphere_radius: u.Quantity | None = None,
    clock_sigma: u.Quantity | None = None,
    camera_sigma: u.Quantity | None = None,
) -> Solution:
    """Find the baseline of every pair of stations by the tetrahedron method.

    Synchronous directions are used as they are. Free-running tracks are fitted to shared instants.
    The cameras' errors and clocks come from all stations together, as in `adjust_network`.
    Pairs that cannot be solved are named in the result's ``left_out``.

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
    track_sigma : `~astropy.units.Quantity`, optional
        The angle by which a whole track is off, on each axis. By default it is found from the data.
    reduction, refraction, sphere_radius
        As for `solve_tetrahedron`.
    clock_sigma : `~astropy.units.Quantity`, optional
        The time by which a whole track's tags are off, as a computer's clock wanders. By default
        it is found from the data.
    camera_sigma : `~astropy.units.Quantity`, optional
        The angle by which all of a camera's tracks are off, in azimuth and in altitude. By default
        it is found from the data.

    Returns
    -------
    Solution

    Raises
    ------
    GeometryError
        If no pair can be solved. The message says why.

    Examples
    --------
    >>> from echotetra import solve_baselines
    >>> from echotetra.examples import load_echo1
    >>> echo = load_echo1()
    >>> solution = solve_baselines(echo.observations, echo.stations, chords=echo.chords)
    >>> print(f"{solution.baseline('Poznań', 'Riga').length:.0f}")
    686 km
    """
    require_choice(mean, ("weighted", "plain"), "mean")
    if orbit is None and chords is None:
        raise InputError(
            "no orbit and no chords: the baselines need one or the other for their scale. "
            "echotetra fit needs neither, as it takes the scale from gravity"
        )
    settings = Settings.checked(reduction, refraction, sphere_radius)
    stated = StatedErrors.checked(track_sigma, clock_sigma, camera_sigma)
    campaign, rough_m = screen(observations, settings, stations, orbit, satellite)
    synchronised = synchronise(campaign, rough_m, chords)
    events, names = synchronised.events, campaign.stations
    scale = ChordSource(campaign, events, chords, chord_sigma, chord_correlation)
    template = Network(
        names, synchronised, scale, np.array([True, False]), np.zeros(3), stated=stated
    )
    whole = _whole_network(
        campaign, rough_m, Request(chords, chord_sigma, chord_correlation, stated)
    )

    networks: list[SolvedNetwork] = []
    faults: dict[tuple[str, str], EchotetraError] = {}
    for a, b, index in progress(station_pairs(events, len(names)), "Solving"):
        pair = events.select(index)
        pair = Events(pair.instants, pair.sightings.replace(station=np.arange(len(index)) % 2))
        try:
            if len(pair_chords := _tetrahedron_chords(pair, scale)):
                networks.append(_solve_pair(template, pair, pair_chords, rough_m, [a, b], whole))
        except (GeometryError, InputError) as error:
            faults[names[a], names[b]] = error
    _enter_unsolved(campaign, events, networks, faults)
    if np.isnan(rough_m[0]).all():
        warn_of_no_origin(campaign)
    return _solution(template, networks, whole, mean, rough_m)


def _whole_network(campaign: Campaign, rough_m: Floats, request: Request) -> SolvedNetwork | None:
    """A pair sees only the differences of its cameras' errors. A network tells whose they are."""
    if len(campaign.stations) < 3:
        return None
    try:
        # What the whole must leave out, a pair may still be able to use.
        return solve_what_is_determined(replace(campaign, left_out=LeftOut()), rough_m, request)[0]
    except (GeometryError, InputError):
        return None  # each pair then finds its own errors, or is left out with its own reason


def _is_part_of(whole: SolvedNetwork | None, names: tuple[str, ...]) -> bool:
    return whole is not None and set(names) <= set(whole.network.names)


def _solve_pair(
    template: Network,
    pair: Events,
    chords: EventChords,
    rough_m: Floats,
    ends: list[int],
    whole: SolvedNetwork | None,
) -> SolvedNetwork:
    """The weighted mean, which is the adjustment of a network of two."""
    campaign, scale = template.campaign, template.scale
    names = tuple(campaign.stations[k] for k in ends)
    if (baseline := rough_baseline(pair, chords)) is None:
        ray = corners(pair.sightings.rays.ray, chords.start, chords.end)
        raise GeometryError(FAULTS[solve_rays(ray, chords.length_m).fault[0]])
    # Flat tetrahedra, as of a geostationary satellite, are a worse start than rough positions.
    start_m, origin_m = rough_m[:, ends], np.zeros(3)
    if not is_good_start(pair, scale, start_m):
        direction, length_m = baseline
        placed_m, origin_m = _place(rough_m, ends, direction * length_m)
        start_m = better_start(pair, scale, start_m, placed_m)
    network = replace(template, names=names, origin_m=origin_m)
    if whole is not None and _is_part_of(whole, names):
        solved = solve_part(network, pair, start_m, whole)
    else:
        solved = solve_network(network, pair, start_m)
    station_m = solved.model.station_m
    require_linear(names, station_m, solved.covariance_m2, network.fixed)
    require_consistent(names, campaign.given_m[:, ends], station_m, solved.position_error_m)
    if np.isfinite(campaign.given_m[:, ends]).all():
        solved_m = campaign.given_m.copy()
        solved_m[:, ends] = station_m
        warn_of_tilted_horizons(campaign, solved_m)
    return solved


def _solution(
    template: Network,
    networks: list[SolvedNetwork],
    whole: SolvedNetwork | None,
    mean: str,
    rough_m: Floats,
) -> Solution:
    campaign = template.campaign
    status = DirectionStatus(campaign, template.synchronised.strays)
    pairs, motions, chords = zip(*(_station_pair(solved, mean) for solved in networks), strict=True)
    for solved in networks:
        enter_blunders(status, solved)
        solved.enter_left_out(f" of {' and '.join(solved.network.names)}")
    alone = [solved for solved in networks if not _is_part_of(whole, solved.network.names)]
    findings = [solved.findings for solved in ([] if whole is None else [whole]) + alone]
    assumed = assumptions(campaign) | announce(findings)
    assumed |= {"chords": chord_assumption(template.scale, join(chords).sigma_m), "mean": mean}
    first = networks[0]
    if np.isfinite(first.network.origin_m[0]):
        tai_s, sigma0 = first.model.events.instants.tai_s, first.refined.sigma0
        assumed |= lighting_notes(campaign, rough_m, first.model.satellite_m, tai_s, sigma0)
    bad_chords = join([solved.model.rejected_chords for solved in networks])
    # Only a lone pair can have been given other instants.
    events = first.network.synchronised.events
    campaign.left_out.warn()
    return Solution(
        pairs,
        status.rejected(),
        rejected_chords(campaign, events, bad_chords),
        correction_sizes(campaign, motions),
        assumed,
        left_out=campaign.left_out.to_table(),
        camera_errors=_camera_table(findings),
        _limited_by=findings[0].limited_by,
    )


def _camera_table(findings: list[CameraFindings[NetworkModel]]) -> QTable:
    """Each station's row from the first adjustment that has it."""
    table = vstack([each.table() for each in findings])
    first_of_station = np.unique(table["station"], return_index=True)[1]
    return table[np.sort(first_of_station)]


def _tetrahedron_chords(pair: Events, scale: ChordSource) -> EventChords:
    return scale.chords_of(pair) if scale.chords is not None else _strong_chords(pair, scale)


def _strong_chords(pair: Events, scale: ChordSource) -> EventChords:
    """Chords from the orbit between instants whose planes are far apart.

    Each pass's planes are ranked by their turn about the baseline, and the lower half is paired
    with the upper half. That uses every event, and makes the smallest angle as large as it can be.
    """
    ray, pass_index = pair.sightings.rays.ray, pair.instants.pass_index
    normal = unit(cross(ray[:, 0::2], ray[:, 1::2]))
    # The baseline's direction by least squares: the one most nearly at right angles to all normals.
    axis = np.linalg.eigh(normal @ normal.T)[1][:, 0]
    first, second = tangent_axes(axis, across(normal.sum(axis=1), axis))
    order = np.lexsort((np.arctan2(second @ normal, first @ normal), pass_index))
    start, end = np.sort([order[half] for half in halves(pass_index)], axis=0)
    chords = scale.from_orbit(pair, start, end)
    strong = np.abs(dot(normal[:, chords.start], normal[:, chords.end])) < np.cos(FLAT_RAD)
    chords = chords[strong] if strong.any() else chords
    return chords[np.lexsort((chords.end, chords.start))]


def _place(rough_m: Floats, ends: list[int], baseline_m: Floats) -> tuple[Floats, Floats]:
    """Where a pair's stations start from, and the origin that their positions count from."""
    relative_m = np.column_stack([np.zeros(3), baseline_m])
    # For the corrections, even a third station's place is much better than none.
    near_m = np.column_stack([rough_m[:, ends] - relative_m, rough_m])
    known = np.flatnonzero(np.isfinite(near_m[0]))
    if not len(known):
        return relative_m, np.full(3, np.nan)
    return near_m[:, known[:1]] + relative_m, np.zeros(3)


def _station_pair(solved: SolvedNetwork, mean: str) -> tuple[StationPair, Motion, EventChords]:
    pair, scale, (start, end) = solved.offered, solved.network.scale, solved.network.names
    campaign, instants, station_m = scale.campaign, pair.instants, solved.model.station_m
    satellite_m = pair.intersect(station_m, pair.sightings.rays.ray)
    motion, reduced = corrected_sightings(solved, pair, satellite_m)
    chords = _tetrahedron_chords(pair, scale)
    ray, along, sigma_rad = (
        corners(values, chords.start, chords.end)
        for values in (reduced.ray, reduced.axes[0], reduced.sigma_rad)
    )
    # The error along the track, beyond that which both axes have.
    slip_rad = along * np.sqrt(np.maximum(sigma_rad[0] ** 2 - sigma_rad[1] ** 2, 0))
    figures = SolvedTetrahedra.of(ray, chords.length_m, sigma_rad[1], slip_rad, chords.sigma_m)
    warn_of_weakness(figures.shape, f" of {start} and {end}")
    span_s = instants.tai_s[[chords.start, chords.end]]
    pass_index = instants.pass_index[chords.start]
    tetrahedra = figures.for_users(times_of(campaign, span_s.T), chords.length_m)

    spread_m = np.full(len(chords), np.nan)
    for orbit, rows in campaign.by_orbit(pass_index) if scale.chords is None else ():
        spread_m[rows] = orbit.inner.chord_spread_m(*span_s[:, rows])
    vector = CartesianRepresentation(np.diff(station_m)[:, 0] / 1e3, unit=u.km)
    plain = plain_mean(tetrahedra)
    both_m2 = np.array([solved.covariance_m2[1, :, 1], plain.inner.covariance_m2])
    weighted_m2, plain_m2 = with_orientation_error(campaign, np.diff(station_m)[:, [0, 0]], both_m2)
    weighted = Baseline(vector, weighted_m2 * u.m**2)
    plain = replace(plain, covariance=plain_m2 * u.m**2)
    result = StationPair(
        start=start,
        end=end,
        baseline=plain if mean == "plain" else weighted,
        weighted=weighted,
        plain=plain,
        sigma0=solved.refined.sigma0,
        tetrahedra=tetrahedra,
        satellite=np.array(campaign.satellites)[campaign.satellite_of(pass_index)],
        chord_spread=spread_m * u.m,
    )
    return result, motion, chords


def _enter_unsolved(
    campaign: Campaign,
    events: Events,
    networks: list[SolvedNetwork],
    faults: dict[tuple[str, str], EchotetraError],
) -> None:
    """Name each pair that failed and each station that is in no pair. With no pair, it is fatal."""
    for (start, end), error in faults.items():
        if not networks:
            cause = f"no tetrahedron can be solved: for {start} and {end}, {error}"
            raise error if isinstance(error, InputError) else GeometryError(cause)
        campaign.left_out.add("pair", f"{start} to {end}", str(error))
    if not networks:
        cause = _why_no_tetrahedron(campaign, events, 0)
        raise GeometryError(f"no tetrahedron can be solved: {cause}")
    named = {name for solved in networks for name in solved.network.names}.union(*faults)
    for station, name in enumerate(campaign.stations):
        if name not in named:
            campaign.left_out.add("station", name, _why_no_tetrahedron(campaign, events, station))


def _why_no_tetrahedron(campaign: Campaign, events: Events, station: int) -> str:
    if station not in events.sightings.station:
        return why_nothing_is_shared(campaign, station)
    return (
        f"{campaign.stations[station]} shares no two instants of one pass with another station, "
        "or there is no chord or orbit for them"
    )
