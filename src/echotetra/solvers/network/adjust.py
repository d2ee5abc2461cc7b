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
from echotetra.reduction.events.chords import DEFAULT_CORRELATION, chord_assumption, rejected_chords
from echotetra.reduction.events.correction_sizes import correction_sizes
from echotetra.reduction.matching import Stations
from echotetra.reduction.rays import Settings, on_sky
from echotetra.reduction.tables import result_table, times_of
from echotetra.solvers.estimation.outcome import caveats
from echotetra.solvers.estimation.outcome.builder import built
from echotetra.solvers.estimation.outcome.result import Adjustment
from echotetra.solvers.estimation.stated import StatedErrors
from echotetra.solvers.network.model import NetworkModel
from echotetra.solvers.network.residuals import direction_status
from echotetra.solvers.network.solve import SolvedNetwork
from echotetra.solvers.network.stations import Request, solve_what_is_determined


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
    good_clocks: str | Sequence[str] | None = None,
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
    good_clocks : str or list of str, optional
        As for `solve_baselines`.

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
        StatedErrors.checked(track_sigma, clock_sigma, camera_sigma, good_clocks, clocks),
        distances or {},
        [fix] if isinstance(fix, str) else list(fix or ()),
    )
    campaign, rough_m = screen(observations, settings, stations, orbit, satellite)
    solved, has_scale = solve_what_is_determined(campaign, rough_m, request)
    return _result(solved, has_scale)


def _result(solved: SolvedNetwork, has_scale: bool) -> Adjustment:
    network, model = solved.network, solved.model
    campaign = network.campaign
    solved.enter_left_out(campaign.left_out)
    network.scale.warn_of_unmatched()
    _warn_of_limits(solved, has_scale)
    held = np.array(campaign.stations)[network.fixed]
    assumed = {"fixed": ", ".join(held)}
    if len(model.chords):
        assumed["chords"] = chord_assumption(network.scale, model.chords.sigma_m)
    has_origin = bool(np.isfinite(network.origin_m[0]))
    by_orbit = has_origin and bool(np.isnan(campaign.given_m[0, network.fixed]).any())
    if by_orbit:
        assumed["fixed"] += " (placed by the orbit, so positions are only as good as that)"
    if has_origin and has_scale:
        tai_s, sigma0 = model.events.instants.tai_s, solved.refined.sigma0
        assumed |= lighting_notes(campaign, model.station_m, model.satellite_m, tai_s, sigma0)
    return built(
        Adjustment,
        solved.findings,
        direction_status(solved),
        network.fixed,
        assumed,
        {
            "rejected_chords": partial(
                rejected_chords, campaign, solved.offered, model.rejected_chords
            ),
            "corrections": partial(_correction_table, model),
            "satellites": partial(_satellite_table, model),
        },
        has_scale=has_scale,
        has_origin=has_origin,
        origin_sigma=(origin_error_m(campaign) if by_orbit else 0.0) * u.m,
    )


def _warn_of_limits(solved: SolvedNetwork, has_scale: bool) -> None:
    """Where the corrections are less than exact."""
    campaign = solved.network.campaign
    if np.isnan(solved.network.origin_m[0]):
        caveats.warn_of_no_origin(campaign)
    elif has_scale:
        caveats.warn_of_tilted_horizons(campaign, solved.model.station_m)
    unplaced = not has_scale and np.isfinite(campaign.given_m[0]).sum() < 2
    if unplaced and campaign.settings.rigorous and on_sky(campaign.points.rays.frame).any():
        caveats.warn_of_no_range()


def _correction_table(model: NetworkModel) -> QTable:
    return correction_sizes(model.network.campaign, [model.motion(model.events, model.satellite_m)])


def _satellite_table(model: NetworkModel) -> QTable:
    campaign, instants = model.network.campaign, model.events.instants
    columns = {
        "time": times_of(campaign, instants.tai_s),
        "satellite": np.array(campaign.satellites)[campaign.satellite_of(instants.pass_index)],
        "pass": instants.pass_index,
        **dict(zip("xyz", model.satellite_m * u.m, strict=True)),
    }
    return result_table(campaign, columns)
