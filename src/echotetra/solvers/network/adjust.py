"""All stations in one least-squares adjustment."""

from collections.abc import Mapping, Sequence
from functools import partial

import astropy.units as u
import numpy as np
from astropy.table import QTable

from echotetra.chords import Chords
from echotetra.comparison.positions import origin_error_m
from echotetra.comparison.screening import screen
from echotetra.observations import Observations
from echotetra.orbits.base import Orbit
from echotetra.orbits.catalog import OrbitCatalog
from echotetra.reduction.assumptions import assumptions
from echotetra.reduction.campaign import Campaign
from echotetra.reduction.events.chords import DEFAULT_CORRELATION, chord_assumption, rejected_chords
from echotetra.reduction.events.correction_sizes import correction_sizes
from echotetra.reduction.matching import Stations
from echotetra.reduction.rays import Settings, on_sky
from echotetra.reduction.tables import result_table, times_of
from echotetra.solvers.adjustment import Adjustment
from echotetra.solvers.caveats import warn_of_no_origin, warn_of_no_range, warn_of_tilted_horizons
from echotetra.solvers.network import account
from echotetra.solvers.network.clocks import Solved
from echotetra.solvers.network.problem import Fit, Problem
from echotetra.solvers.network.residuals import NetworkFates
from echotetra.solvers.network.stations import Request, solve_what_is_determined
from echotetra.solvers.stations import StationEstimates
from echotetra.solvers.weights import checked_track_sigma
from echotetra.support.errors import GeometryWarning, warn

# The satellite's path is followed to second order, which holds to centimetres this far.
_LARGEST_CLOCK_S = 2.0
_EVENTS_FOR_CORRECTIONS = 20_000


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
    orbit, chords, satellite, chord_sigma, chord_correlation, track_sigma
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
    >>> found = adjust_network(echo.observations, echo.stations, chords=echo.chords)
    >>> print(f"{found.baseline('Poznań', 'Riga').length.to('km'):.0f}")
    686 km
    """
    settings = Settings.checked(reduction, refraction, sphere_radius)
    request = Request(
        chords,
        chord_sigma,
        chord_correlation,
        distances or {},
        [fix] if isinstance(fix, str) else list(fix or ()),
        clocks,
        checked_track_sigma(track_sigma),
    )
    campaign, rough_m = screen(observations, settings, stations, orbit, satellite)
    solved, has_scale = solve_what_is_determined(campaign, rough_m, request)
    return _result(solved, has_scale, clocks)


def _result(solved: Solved, has_scale: bool, clocks: bool) -> Adjustment:
    outcome = solved.outcome
    problem, cleaned, fit = outcome.problem, outcome.cleaned, outcome.fit
    campaign, names = problem.campaign, problem.names
    account.enter_left_out(solved)
    assumed = assumptions(campaign) | account.findings([solved])
    _warn_of_limits(solved, has_scale)
    remedy = "check each camera with residuals" if problem.clocks else "try --clocks"
    account.warn_of_doubts([solved], remedy)
    # A clock that was held at zero has no offset to report, unless it is the reference.
    known = np.where(problem.timed | (np.arange(len(names)) == 0), 1, np.nan) * u.s
    for station in np.flatnonzero(np.isnan(known) & clocks):
        reason = "its offset cannot be found, and 10 ms would do no harm, so it is taken as right"
        campaign.left_out.add("clock", names[station], reason)

    if len(fit.links):
        assumed["chords"] = chord_assumption(problem.scale, fit.links.sigma_m)
    held = tuple(name for name, is_fixed in zip(names, problem.fixed, strict=True) if is_fixed)
    has_origin = bool(np.isfinite(problem.origin_m[0]))
    by_orbit = has_origin and bool(np.isnan(campaign.given_m[0, problem.fixed]).any())
    assumed["fixed"] = ", ".join(held)
    assumed["fixed"] += " (placed by the orbit, so positions are only as good as that)" * by_orbit
    fates = NetworkFates(campaign, problem.synchronised.strays)
    fates.enter_used(outcome)
    fates.enter_rejected(outcome)
    covariance = outcome.covariance.reshape(*problem.free.shape, *problem.free.shape)
    return Adjustment(
        names=names,
        fixed=held,
        clock=solved.clock_s * known if clocks else None,
        clock_sigma=solved.clock_sigma_s * known if clocks else None,
        sigma0=cleaned.fit.sigma0,
        degrees_of_freedom=cleaned.fit.freedom,
        p_value=cleaned.fit.tail,
        has_scale=has_scale,
        has_origin=has_origin,
        counts=fates.counts(),
        rejected=fates.rejected(),
        rejected_chords=rejected_chords(campaign, cleaned.events, cleaned.rejected_links),
        assumptions=assumed,
        inner=StationEstimates(fit.state.station_m, covariance[:, :3, :, :3]),
        left_out=campaign.left_out.announce(),
        track_sigma=(outcome.track_sigma_rad * u.rad).to(u.arcsec),
        origin_sigma=(origin_error_m(campaign) if by_orbit else 0.0) * u.m,
        _tables={
            "residuals": partial(fates.residuals, outcome),
            "corrections": partial(_correction_table, problem, fit),
            "satellites": partial(_satellite_table, campaign, fit),
        },
    )


def _warn_of_limits(solved: Solved, has_scale: bool) -> None:
    """Where the corrections, or the allowance for a clock, are less than exact."""
    problem, state = solved.outcome.problem, solved.outcome.fit.state
    campaign = problem.campaign
    if np.isnan(problem.origin_m[0]):
        warn_of_no_origin(campaign)
    elif has_scale:
        warn_of_tilted_horizons(campaign, state.station_m)
    unplaced = not has_scale and np.isfinite(campaign.given_m[0]).sum() < 2
    if unplaced and campaign.settings.rigorous and on_sky(campaign.points.rays.frame).any():
        warn_of_no_range()
    if abs(state.clock_s[worst := int(np.argmax(np.abs(state.clock_s)))]) > _LARGEST_CLOCK_S:
        warn(
            f"the clock of {problem.names[worst]} is off by {solved.clock_s[worst]:+.3f} s, too "
            "much to allow for exactly: take that off its time tags and adjust again",
            GeometryWarning,
        )


def _correction_table(problem: Problem, fit: Fit) -> QTable:
    events, state = fit.events, fit.state
    # In runs, because without an orbit an event's velocity comes from its neighbours.
    kept = np.arange(len(events)) // 100 % (len(events) // _EVENTS_FOR_CORRECTIONS + 1) == 0
    sample = events.select(kept[events.sightings.event])
    motion = sample.motion(state.station_m, state.satellite_m[:, kept], problem.origin_m)
    return correction_sizes(problem.scale.campaign, [motion])


def _satellite_table(campaign: Campaign, fit: Fit) -> QTable:
    instants = fit.events.instants
    columns = {
        "time": times_of(campaign, instants.tai_s),
        "satellite": np.array(campaign.satellites)[campaign.satellite_of(instants.pass_index)],
        "pass": instants.pass_index,
        **dict(zip("xyz", fit.state.satellite_m * u.m, strict=True)),
    }
    return result_table(campaign, columns)
