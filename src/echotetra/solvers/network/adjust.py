"""All stations in one least-squares adjustment.

This is geometric satellite triangulation (Seeber 2003). The unknowns are the stations, any free
clocks, and the satellite's position at each event. The observations are the directions, with any
chords and surveyed distances, and the fixed stations give the datum.
"""

from collections.abc import Mapping, Sequence
from functools import partial

import astropy.units as u
import numpy as np
from astropy.table import QTable

from echotetra.chords import Chords
from echotetra.comparison.plausibility import lighting_notes
from echotetra.comparison.positions import origin_error_m
from echotetra.comparison.screening import screen
from echotetra.observations import Observations
from echotetra.orbits.base import Orbit
from echotetra.orbits.catalog import OrbitCatalog
from echotetra.reduction.assumptions import assumptions
from echotetra.reduction.events.chords import DEFAULT_CORRELATION, chord_assumption, rejected_chords
from echotetra.reduction.events.correction_sizes import correction_sizes
from echotetra.reduction.matching import Stations
from echotetra.reduction.orientation_error import from_held_m, with_orientation_error
from echotetra.reduction.rays import Settings, on_sky
from echotetra.reduction.tables import result_table, times_of
from echotetra.solvers.estimation.cameras import CLOCK
from echotetra.solvers.estimation.error_model import USUAL_WANDER_S, StatedErrors
from echotetra.solvers.estimation.outcome import caveats
from echotetra.solvers.estimation.outcome.findings import announce
from echotetra.solvers.estimation.outcome.result import Adjustment
from echotetra.solvers.estimation.outcome.status import USED, DirectionStatus
from echotetra.solvers.estimation.stations import StationEstimates
from echotetra.solvers.network.model import NetworkModel
from echotetra.solvers.network.residuals import enter_blunders, members_in_use
from echotetra.solvers.network.solve import SolvedNetwork
from echotetra.solvers.network.stations import Request, solve_what_is_determined
from echotetra.support.errors import GeometryWarning, warn

# The satellite's path is followed to second order, which holds to centimetres this far.
_LARGEST_CLOCK_S = 2.0
# A sample of so many gives the size of each correction to a per cent.
_EVENTS_FOR_CORRECTIONS = 20_000
# It is taken in runs, because without an orbit an event's velocity comes from its neighbours.
_EVENTS_IN_A_RUN = 100


def adjust_network(
    observations: Observations,
    stations: Stations | None = None,
    *,
    orbit: Orbit | OrbitCatalog | None = None,
    chords: Chords | None = None,
    distances: Mapping[tuple[str, str], tuple[u.Quantity, u.Quantity]] | None = None,
    fix: str | Sequence[str] | None = None,
    clocks: bool = False,
    satellite: str | int | None = None,
    chord_sigma: u.Quantity | None = None,
    chord_correlation: float = DEFAULT_CORRELATION,
    track_sigma: u.Quantity | None = None,
    reduction: str = "rigorous",
    refraction: bool = True,
    sphere_radius: u.Quantity | None = None,
    clock_sigma: u.Quantity | None = None,
    camera_sigma: u.Quantity | None = None,
) -> Adjustment:
    """Find all stations at once, from all directions, and leave out the blunders.

    The scale comes from an orbit, chords, surveyed distances, or two fixed stations. With none,
    the result holds the baselines' directions alone. Stations and tracks that are undetermined or
    wrong are left out, and named in the result's ``left_out``.

    Parameters
    ----------
    observations : Observations
        Their ``sigma`` weights both axes, and their ``time_sigma`` adds to it along the track.
    stations : dict of `~astropy.coordinates.EarthLocation`, optional
        Rough positions to start from, by name. Those that are missing or None are derived.
    orbit, chords, satellite, chord_sigma, chord_correlation, track_sigma, clock_sigma, camera_sigma
        As for `solve_baselines`.
    distances : dict, optional
        Surveyed straight distances: ``{("Alder", "Birch"): (length, sigma)}``.
    fix : str or list of str, optional
        The stations to hold at their given positions. By default the first that has one.
    clocks : bool, optional
        Estimate each station's clock offset against the first station's. Without it, a clock
        that is plainly wrong is still named and allowed for.
    reduction, refraction, sphere_radius
        As for `solve_tetrahedron`.

    Returns
    -------
    Adjustment

    Raises
    ------
    GeometryError
        If no two stations are determined. The message says why.

    Examples
    --------
    >>> from echotetra import adjust_network
    >>> from echotetra.examples import load_echo1
    >>> echo = load_echo1()
    >>> adjustment = adjust_network(echo.observations, echo.stations, chords=echo.chords)
    >>> print(f"{adjustment.baseline('Poznań', 'Riga').length.to('km'):.0f}")
    686 km
    """
    settings = Settings.checked(reduction, refraction, sphere_radius)
    request = Request(
        chords,
        chord_sigma,
        chord_correlation,
        StatedErrors.checked(track_sigma, clock_sigma, camera_sigma),
        distances or {},
        [fix] if isinstance(fix, str) else list(fix or ()),
        clocks,
    )
    campaign, rough_m = screen(observations, settings, stations, orbit, satellite)
    solved, has_scale = solve_what_is_determined(campaign, rough_m, request)
    return _result(solved, has_scale, clocks)


def _result(solved: SolvedNetwork, has_scale: bool, clocks: bool) -> Adjustment:
    network, model = solved.network, solved.model
    refined, findings = solved.refined, solved.findings
    campaign, names = network.campaign, network.names
    solved.enter_left_out()
    assumed = assumptions(campaign) | announce([findings])
    _warn_of_limits(solved, has_scale)
    clock, clock_sigma = findings.clocks(clocks)
    for station in np.flatnonzero(np.isnan(clock)) if clock is not None else ():
        reason = (
            f"its offset cannot be found, and {USUAL_WANDER_S * 1e3:g} ms would do no harm, so it "
            "is taken as right"
        )
        campaign.left_out.add("clock", names[station], reason)

    if len(model.chords):
        assumed["chords"] = chord_assumption(network.scale, model.chords.sigma_m)
    held = tuple(name for name, is_fixed in zip(names, network.fixed, strict=True) if is_fixed)
    has_origin = bool(np.isfinite(network.origin_m[0]))
    by_orbit = has_origin and bool(np.isnan(campaign.given_m[0, network.fixed]).any())
    assumed["fixed"] = ", ".join(held)
    if by_orbit:
        assumed["fixed"] += " (placed by the orbit, so positions are only as good as that)"
    if has_origin and has_scale:
        station_m = np.full_like(campaign.given_m, np.nan)
        station_m[:, [campaign.stations.index(name) for name in names]] = model.station_m
        tai_s = model.events.instants.tai_s
        assumed |= lighting_notes(campaign, station_m, model.satellite_m, tai_s, refined.sigma0)
    vector_m = from_held_m(model.station_m, network.fixed)
    covariance_m2 = with_orientation_error(campaign, vector_m, solved.covariance_m2)
    status = DirectionStatus(campaign, network.synchronised.strays)
    status.mark(members_in_use(solved).point, USED)
    enter_blunders(status, solved)
    campaign.left_out.warn()
    return Adjustment(
        names=names,
        fixed=held,
        clock=clock,
        clock_sigma=clock_sigma,
        sigma0=refined.sigma0,
        degrees_of_freedom=refined.unit_weight[1],
        p_value=refined.p_value,
        has_scale=has_scale,
        has_origin=has_origin,
        counts=status.counts(),
        assumptions=assumed,
        inner=StationEstimates(model.station_m, covariance_m2),
        track_sigma=findings.track_sigma,
        origin_sigma=(origin_error_m(campaign) if by_orbit else 0.0) * u.m,
        _on_demand={
            "camera_errors": findings.table,
            "limited_by": findings.limited_by,
            "left_out": campaign.left_out.to_table,
            "rejected": status.rejected,
            "rejected_chords": partial(
                rejected_chords, campaign, solved.offered, model.rejected_chords
            ),
            "residuals": partial(_residual_table, status, solved),
            "corrections": partial(_correction_table, model),
            "satellites": partial(_satellite_table, model),
        },
    )


def _warn_of_limits(solved: SolvedNetwork, has_scale: bool) -> None:
    """Where the corrections, or the allowance for a clock, are less than exact."""
    network, model = solved.network, solved.model
    campaign = network.campaign
    if np.isnan(network.origin_m[0]):
        caveats.warn_of_no_origin(campaign)
    elif has_scale:
        caveats.warn_of_tilted_horizons(campaign, model.station_m)
    unplaced = not has_scale and np.isfinite(campaign.given_m[0]).sum() < 2
    if unplaced and campaign.settings.rigorous and on_sky(campaign.points.rays.frame).any():
        caveats.warn_of_no_range()
    worst = int(np.argmax(np.abs(model.cameras[CLOCK])))
    if abs(model.cameras[CLOCK, worst]) > _LARGEST_CLOCK_S:
        warn(
            f"the clock of {network.names[worst]} is off by "
            f"{solved.findings.table()['clock'][worst]:+.3f}, too much to allow for exactly: take "
            "that off its time tags and adjust again",
            GeometryWarning,
        )


def _residual_table(status: DirectionStatus, solved: SolvedNetwork) -> QTable:
    return status.residuals(solved.estimate, members_in_use(solved))


def _correction_table(model: NetworkModel) -> QTable:
    events = model.events
    stride = len(events) // _EVENTS_FOR_CORRECTIONS + 1
    run = np.arange(len(events)) // _EVENTS_IN_A_RUN
    kept = run % stride == 0
    sample = events.select(kept[events.sightings.event])
    motion = model.motion(sample, model.satellite_m[:, kept])
    return correction_sizes(model.network.campaign, [motion])


def _satellite_table(model: NetworkModel) -> QTable:
    campaign, instants = model.network.campaign, model.events.instants
    columns = {
        "time": times_of(campaign, instants.tai_s),
        "satellite": np.array(campaign.satellites)[campaign.satellite_of(instants.pass_index)],
        "pass": instants.pass_index,
        **dict(zip("xyz", model.satellite_m * u.m, strict=True)),
    }
    return result_table(campaign, columns)
