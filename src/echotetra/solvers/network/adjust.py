"""All stations in one least-squares adjustment."""

from collections.abc import Mapping, Sequence
from functools import partial

import astropy.units as u
import numpy as np
from astropy.table import QTable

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
    chord_assumption,
    rejected_chords,
)
from echotetra.reduction.events.correction_sizes import correction_sizes
from echotetra.reduction.events.events import Events
from echotetra.reduction.events.synchronise import synchronise, why_nothing_is_shared
from echotetra.reduction.matching import Stations
from echotetra.reduction.rays import Settings, on_sky
from echotetra.reduction.tables import result_table, times_of
from echotetra.solvers.adjustment import Adjustment
from echotetra.solvers.caveats import (
    TYPICAL_RANGE_M,
    warn_of_misfit,
    warn_of_no_origin,
    warn_of_no_range,
    warn_of_tilted_horizons,
)
from echotetra.solvers.intersection import miss_angles
from echotetra.solvers.network.determinacy import clock_is_loose, require_connected
from echotetra.solvers.network.estimate import Fit, Problem, estimate
from echotetra.solvers.network.normal_equations import NO_DISTANCES, Distances
from echotetra.solvers.network.residuals import NetworkFates
from echotetra.solvers.network.start import starting_positions
from echotetra.solvers.stations import StationEstimates, held_fixed, station_index
from echotetra.support.arrays import Bools, Floats, norm
from echotetra.support.checks import one_size_in
from echotetra.support.errors import GeometryError, GeometryWarning, InputError, warn
from echotetra.support.names import Names

_SMALLEST_DISTANCE_SIGMA_M = 1e-3
# A clock's error may be this many times what it would be with all positions known. Two passes
# in different directions give 1 to 5, and a single pass mostly 25 to 50.
_LOOSEST_CLOCK = 10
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
    reduction: str = "rigorous",
    refraction: bool = True,
    sphere_radius: u.Quantity | None = None,
) -> Adjustment:
    """Find all stations at once, from all directions, and leave out the blunders.

    The scale comes from an orbit, chords, surveyed distances, or two fixed stations. With none,
    the result holds the baselines' directions alone.

    Parameters
    ----------
    observations : Observations
        Their ``sigma`` weights both axes, and their ``time_sigma`` adds to it along the track.
    stations : dict of `~astropy.coordinates.EarthLocation`, optional
        Rough positions to start from, by name. None in place of one has it derived.
    orbit, chords, satellite, chord_sigma, chord_correlation
        As for `solve_baselines`.
    distances : dict, optional
        Surveyed straight distances: ``{("Alder", "Birch"): (length, sigma)}``.
    fix : str or list of str, optional
        The stations to hold at their given positions. By default the first that has one.
    clocks : bool, optional
        Estimate each station's clock offset against the first station's.
    reduction, refraction, sphere_radius
        As for `solve_tetrahedron`.

    Returns
    -------
    Adjustment

    Raises
    ------
    GeometryError
        If a station or a clock is undetermined. The message names it.
    """
    settings = Settings.checked(reduction, refraction, sphere_radius)
    campaign, rough_m = screen(observations, settings, stations, orbit, satellite)
    names = campaign.stations
    synchronised = synchronise(campaign, rough_m, chords)
    events, fixed = synchronised.events, held_fixed(campaign, rough_m, fix)
    for lonely in np.flatnonzero(np.bincount(events.sightings.station, minlength=len(names)) == 0):
        cause = why_nothing_is_shared(campaign, int(lonely))
        raise GeometryError(f"{names[lonely]} is disconnected from the network; {cause}")
    require_connected(events, names, fixed)

    has_origin = bool(np.isfinite(rough_m[0, fixed]).all())
    if not has_origin:
        rough_m[:, fixed] = 0
        warn_of_no_origin(campaign)
    scale, surveyed = (
        ChordSource(campaign, events, chords, chord_sigma, chord_correlation),
        _distances(distances, names),
    )
    has_scale = bool(len(scale.links(events)) or len(surveyed) or fixed.sum() > 1)
    start_m = starting_positions(events, scale, surveyed, rough_m, fixed)
    if has_scale and start_m is not rough_m:
        require_consistent(names, campaign.given_m, start_m)
    if not has_scale:
        if np.isfinite(campaign.given_m[0]).sum() < 2:
            start_m = _at_a_typical_range(events, start_m, fixed)
            if settings.rigorous and on_sky(campaign.points.rays.frame).any():
                warn_of_no_range()
        # Any one length holds the figure, and leaves its directions as they are.
        ends = np.flatnonzero(fixed)[:1], np.flatnonzero(~fixed)[:1]
        surveyed = Distances(*ends, norm(start_m[:, ends[1]] - start_m[:, ends[0]]), np.ones(1))

    origin_m = np.full(3, 0.0 if has_origin else np.nan)
    problem = Problem(names, scale, fixed, origin_m, clocks, surveyed)
    outcome = estimate(problem, events, start_m)
    fit = outcome.fit
    if has_scale and has_origin:
        if start_m is rough_m:
            require_consistent(names, campaign.given_m, fit.state.station_m, fit.position_error_m)
        warn_of_tilted_horizons(campaign, fit.state.station_m)
    covariance = fit.covariance.reshape(*problem.free.shape, *problem.free.shape)
    clock_sigma_s = _clock_sigma_s(fit, names) if clocks else None

    remedy = "check each camera with residuals" if clocks else "try --clocks"
    warn_of_misfit(fit.sigma0, "the network", remedy)

    fates = NetworkFates(campaign, synchronised)
    fates.enter_used(fit)
    fates.enter_rejected(problem, events, outcome)
    assumed = assumptions(campaign)
    if len(fit.links):
        assumed["chords"] = chord_assumption(scale, fit.links.sigma_m)
    held = tuple(name for name, is_fixed in zip(names, fixed, strict=True) if is_fixed)
    derived = np.isnan(campaign.given_m[0, fixed]).any()
    assumed["fixed"] = ", ".join(held) + (
        " (placed by the orbit, so positions are only as good as that)"
        * bool(derived and has_origin)
    )
    return Adjustment(
        names=names,
        fixed=held,
        clock=fit.state.clock_s * u.s if clocks else None,
        clock_sigma=None if clock_sigma_s is None else clock_sigma_s * u.s,
        sigma0=fit.sigma0,
        degrees_of_freedom=fit.freedom,
        p_value=fit.tail,
        has_scale=has_scale,
        has_origin=has_origin,
        counts=fates.counts(),
        rejected=fates.rejected(),
        rejected_chords=rejected_chords(campaign, events, outcome.rejected_links),
        assumptions=assumed,
        inner=StationEstimates(fit.state.station_m, covariance[:, :3, :, :3]),
        left_out=campaign.left_out.announce(),
        _tables={
            "residuals": partial(fates.residuals, fit),
            "corrections": partial(_correction_table, problem, fit),
            "satellites": partial(_satellite_table, campaign, fit),
        },
    )


def _at_a_typical_range(events: Events, start_m: Floats, fixed: Bools) -> Floats:
    """The figure of stations at the size that suits a low satellite."""
    range_m = norm(events.offsets(miss_angles(events, start_m)[0], start_m))
    held_m = start_m[:, fixed]
    return held_m + (start_m - held_m) * TYPICAL_RANGE_M / np.nanmedian(range_m)


def _distances(
    distances: Mapping[tuple[str, str], tuple[u.Quantity, u.Quantity]] | None, names: Names
) -> Distances:
    rows = []
    for ends, value in (distances or {}).items():
        if not (isinstance(value, tuple | list) and len(value) == 2 and len(ends) == 2):
            raise InputError("each distance is {(one station, another): (length, sigma)}")
        sigma_m = one_size_in(value[1], u.m, "a distance's sigma", zero=True)
        index = [station_index(name, names, "a distance") for name in ends]
        if index[0] == index[1]:
            raise InputError(f"a distance needs two stations, not {names[index[0]]} twice")
        rows.append(
            (
                *index,
                one_size_in(value[0], u.m, "a distance"),
                max(sigma_m, _SMALLEST_DISTANCE_SIGMA_M),
            )
        )
    return Distances(*map(np.array, zip(*rows, strict=True))) if rows else NO_DISTANCES


def _clock_sigma_s(fit: Fit, names: Names) -> Floats:
    """The clocks' errors, once it is clear that each can be told from a position."""
    moving = fit.moving[fit.events.sightings.event]
    timed = np.bincount(fit.events.sightings.station[moving], minlength=len(names))
    for station in np.flatnonzero(timed == 0)[-1:]:
        raise GeometryError(
            f"the clock of {names[station]} is undetermined, because the satellite's motion is "
            "unknown: give an orbit, or two or more events in a pass"
        )
    alone = fit.normal_matrix.diagonal()[3::4]
    inflation = np.sqrt(fit.prior_covariance.diagonal()[3::4] * alone)
    if inflation.max() > _LOOSEST_CLOCK:
        raise GeometryError(clock_is_loose(names[int(np.argmax(inflation))]))
    worst = int(np.argmax(np.abs(fit.state.clock_s)))
    if abs(offset_s := fit.state.clock_s[worst]) > _LARGEST_CLOCK_S:
        warn(
            f"the clock of {names[worst]} is off by {offset_s:+.3f} s, too much to allow for "
            "exactly: take that off its time tags and adjust again",
            GeometryWarning,
        )
    return np.sqrt(fit.covariance.diagonal()[3::4])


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
