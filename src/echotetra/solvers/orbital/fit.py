"""Stations and orbits in one least-squares solution, with gravity for the scale."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

import astropy.units as u
import numpy as np

from echotetra.comparison.plausibility import naming_hours
from echotetra.comparison.screening import screen_for_fit, warn_of_shared_mistakes
from echotetra.observations import Observations
from echotetra.orbits.base import Orbit
from echotetra.orbits.catalog import OrbitCatalog
from echotetra.reduction.matching import Stations
from echotetra.reduction.rays import Settings
from echotetra.solvers.estimation.estimator import Refined
from echotetra.solvers.estimation.outcome.builder import built
from echotetra.solvers.estimation.outcome.findings import (
    CameraFindings,
)
from echotetra.solvers.estimation.robust import can_show_errors
from echotetra.solvers.estimation.sizes import foreseen
from echotetra.solvers.estimation.stated import StatedErrors
from echotetra.solvers.orbital import caveats
from echotetra.solvers.orbital.force_floor import floor_covariance_m2
from echotetra.solvers.orbital.least_squares.model import OrbitalModel
from echotetra.solvers.orbital.result import OrbitFit
from echotetra.solvers.orbital.stages import FitOptions, Fitting
from echotetra.solvers.orbital.station_priors import StationKnowledge, given_covariance_m2
from echotetra.solvers.orbital.summary import FitSummary
from echotetra.support.arrays import Floats, Ints
from echotetra.support.checks import one_size_in
from echotetra.support.errors import GeometryError

# A larger error of a station's place is no longer linear in the errors of the directions.
_UNDETERMINED_M = 30e3


def fit_orbits(
    observations: Observations,
    stations: Stations | None = None,
    *,
    orbit: Orbit | OrbitCatalog | None = None,
    fix: str | Sequence[str] | None = None,
    station_sigma: Mapping[str, u.Quantity] | None = None,
    clocks: bool = False,
    link: bool = True,
    track_sigma: u.Quantity | None = None,
    acceleration_sigma: u.Quantity | None = None,
    satellite: str | int | None = None,
    reduction: str = "rigorous",
    refraction: bool = True,
    sphere_radius: u.Quantity | None = None,
    clock_sigma: u.Quantity | None = None,
    camera_sigma: u.Quantity | None = None,
    good_clocks: str | Sequence[str] | None = None,
) -> OrbitFit:
    """Find the stations' places on Earth and the satellites' orbits from the directions alone.

    A satellite falls freely, so the curve of its path gives the scale and the way to the Earth's
    centre. The cameras need not expose together, and one camera is enough for its own place.

    Parameters
    ----------
    observations : Observations
    stations : dict of `~astropy.coordinates.EarthLocation`, optional
        Positions to start from, which may be 100 km off. They carry no weight unless they are
        fixed or have an error.
    orbit : Orbit or OrbitCatalog, optional
        Known orbits. They name unnamed tracks, and steady those too short to stand alone.
    fix : str or list of str, optional
        The stations to hold at their given positions, or ``"all"``. By default none.
    station_sigma : dict of `~astropy.units.Quantity`, optional
        The error of a given position, by name: one length for every axis, three for east, north
        and up, or an ITRS covariance. By default what the file of `read_stations` states.
    clocks : bool, optional
        Estimate each station's clock offset against the first station's. A clock that is plainly
        off is estimated anyway, with a warning.
    link : bool, optional
        Join a satellite's passes into long arcs, which is worth far more than single passes.
        With hundreds of passes, that stops once the stations gain little, unless all are fixed.
    track_sigma : `~astropy.units.Quantity`, optional
        The angle by which a whole track may be off. By default it is found from the data.
    acceleration_sigma : `~astropy.units.Quantity`, optional
        How large drag and the push of sunlight may be, for satellites lighter than usual.
    satellite, clock_sigma, camera_sigma, good_clocks
        As for `solve_baselines`.
    reduction, refraction, sphere_radius
        As for `solve_tetrahedron`.

    Returns
    -------
    OrbitFit

    Raises
    ------
    GeometryError
        If no station's place is determined. The message says what to add.

    Examples
    --------
    >>> from echotetra import fit_orbits, simulate_campaign
    >>> from echotetra.examples import load_demo
    >>> demo = load_demo()
    >>> night = simulate_campaign(
    ...     demo.stations, demo.orbits, demo.start, demo.end, passes=8, flown=True
    ... )
    >>> found = fit_orbits(night.observations)
    >>> line = found.baseline("Alder", "Birch")
    >>> print(f"{line.length.to('km'):.2f} ± {line.length_sigma:.1f}")
    682.30 km ± 2.7 m
    >>> found.orbits["POLAR"]
    <Orbit of POLAR: fitted orbit>
    """
    settings = Settings.checked(reduction, refraction, sphere_radius)
    choices = FitOptions(
        bool(link),
        StatedErrors.checked(track_sigma, clock_sigma, camera_sigma, good_clocks, clocks),
        0.0
        if acceleration_sigma is None
        else one_size_in(acceleration_sigma, u.m / u.s**2, "acceleration_sigma", zero=True),
    )
    campaign, rough_m = screen_for_fit(observations, settings, stations, orbit, satellite)
    given_m2 = given_covariance_m2(campaign, stations, fix, station_sigma)
    fitting = Fitting(campaign, StationKnowledge(campaign, given_m2), choices)
    with naming_hours(campaign):
        fitting.run(rough_m)
        return _result(fitting)


def foresee_fit(
    exact: Observations,
    stations: Stations,
    orbit: OrbitCatalog | None,
    stated: StatedErrors,
    true: Floats,
    noise_rad: float,
) -> OrbitFit:
    """The errors that `fit_orbits` would state for real directions, with no station held.

    The ``exact`` directions are free of refraction, and their stated errors are worth the real
    ones'. ``true`` is each kind's variance, and ``noise_rad`` is that of one real direction.
    """
    campaign, rough_m = screen_for_fit(exact, Settings(refraction=False), stations, orbit, None)
    known = StationKnowledge(campaign, np.full((len(campaign.stations), 3, 3), np.nan))
    fitting = Fitting(campaign, known, FitOptions(True, stated, 0.0))
    fitting.run(rough_m)
    fitting.estimate = foreseen(fitting.estimate, true, noise_rad)
    fitting.refined = replace(fitting.refined, estimate=fitting.estimate)
    return _result(fitting)


def _result(fitting: Fitting) -> OrbitFit:
    campaign, final = fitting.campaign, fitting.estimate
    kept, summary = _determined_stations(fitting.refined), FitSummary(final, fitting.condensed)
    caveats.warn_of_arcs(final.model)
    fitting.links.warn(final.model)
    notes = caveats.check_stations(final, kept, fitting.refined.sigma0)
    if any(campaign.orbits):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the elements of .* are stale")
            on_time = campaign.retimed(final.late_s[campaign.points.track])
            warn_of_shared_mistakes(replace(on_time, given_m=final.station_m))
    summary.enter_undetermined_orbits(fitting.links)
    floor_m2 = floor_covariance_m2(final, final.solution)[kept][:, :, kept]
    tables = "rejected_chords", "corrections", "satellites", "orbits", "arcs"
    return built(
        OrbitFit,
        CameraFindings(campaign, fitting.refined, kept, floor_m2),
        summary.status,
        fitting.known.sigma_m[kept] == 0,
        _assumptions_of_fit(fitting) | notes,
        {name: getattr(summary, name) for name in tables},
        has_scale=True,
        has_origin=True,
        _unchecked=fitting.links.unchecked(final.model),
    )


def _determined_stations(refined: Refined[OrbitalModel]) -> Ints:
    final = refined.estimate
    campaign, error_m = final.model.campaign, final.position_error_m
    offered, used = (
        np.bincount(model.points.station, minlength=len(error_m))
        for model in (refined.offered, final.model)
    )
    # Among very few directions, the one that went may not have been the wrong one.
    is_doubtful = (used < offered) & ~can_show_errors(final.seen, len(error_m)) & (error_m > 0)
    seen = (used > 0) & ~is_doubtful
    has_second_pass = len(campaign.passes) > len(campaign.satellites)
    more_passes = "more passes of each satellite" if has_second_pass else "a second pass of one"
    advice = f"add longer tracks of low satellites, or {more_passes}"
    if all(orbit is None for orbit in campaign.orbits):
        advice += ", or an orbit file"
    if not (kept := seen & (error_m < _UNDETERMINED_M)).any():
        cause = (
            f"the tracks do not tell where the stations are, even to {_UNDETERMINED_M / 1e3:.0f} km"
        )
        # If most tracks were left out, their reason is the likelier cause.
        if 2 * len(np.unique(final.model.points.pass_index)) >= len(campaign.passes):
            cause += f": {advice}. If a station's position is known, hold it with --fix"
        raise campaign.left_out.explaining(GeometryError(cause))
    for k in np.flatnonzero(~kept):
        reason = f"its place is undetermined: {advice}" if seen[k] else "too little of it fits"
        campaign.left_out.add("station", campaign.stations[k], reason)
    return np.flatnonzero(kept)


def _assumptions_of_fit(fitting: Fitting) -> dict[str, str]:
    names, sigma_m = np.array(fitting.campaign.stations), fitting.known.sigma_m
    forces = "gravity (EGM2008), the Sun, the Moon and solid tides; drag and sunlight fitted"
    if least_m_s2 := fitting.choices.least_acceleration_m_s2:
        forces += f", within {least_m_s2:g} m/s2"
    stated = {"fixed": ", ".join(names[sigma_m == 0]) or "none", "forces": forces}
    stated |= fitting.links.assumptions(fitting.estimate.model)
    if (weighted := sigma_m > 0).any():
        pairs = zip(names[weighted], sigma_m[weighted], strict=True)
        stated["position_error"] = ", ".join(f"{name} {sigma:.4g} m" for name, sigma in pairs)
    return stated
