"""Stations and orbits in one least-squares solution, with gravity for the scale."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

import astropy.units as u
import numpy as np
from astropy.table import QTable

from echotetra.comparison.screening import screen_for_fit, warn_of_shared_mistakes
from echotetra.observations import Observations
from echotetra.orbits.base import Orbit
from echotetra.orbits.catalog import OrbitCatalog
from echotetra.reduction.assumptions import assumptions
from echotetra.reduction.matching import Stations
from echotetra.reduction.rays import Settings
from echotetra.reduction.tables import times_of
from echotetra.solvers.caveats import noisier_cameras, warn_of_misfit
from echotetra.solvers.orbital import caveats, diagnosis, variances
from echotetra.solvers.orbital.account import Account
from echotetra.solvers.orbital.least_squares.iteration import Linearised
from echotetra.solvers.orbital.result import OrbitFit
from echotetra.solvers.orbital.stages import Choices, Fitting
from echotetra.solvers.orbital.station_priors import StationKnowledge, given_sigma_m
from echotetra.solvers.stations import StationEstimates
from echotetra.solvers.weights import checked_track_sigma
from echotetra.support.arrays import NO_FLOATS, Ints, norm
from echotetra.support.checks import ARCSEC, one_size_in
from echotetra.support.errors import GeometryError
from echotetra.support.statistics import chi_square_tail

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
        The error of a given position on each axis, by name. By default the ``sigma`` column of
        the file that `read_stations` read.
    clocks : bool, optional
        Estimate each station's clock offset against the first station's. A clock that is plainly
        off is estimated anyway, with a warning.
    link : bool, optional
        Join a satellite's passes into long arcs, which is worth far more than single passes.
        With hundreds of passes, that stops once the stations gain no more, unless all are fixed.
    track_sigma : `~astropy.units.Quantity`, optional
        The angle by which a whole track may be off. By default it is found from the data.
    acceleration_sigma : `~astropy.units.Quantity`, optional
        How large drag and the push of sunlight may be, for satellites lighter than usual.
    satellite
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
    682.30 km ± 0.9 m
    >>> found.orbits["POLAR"]
    <Orbit of POLAR: fitted orbit>
    """
    settings = Settings.checked(reduction, refraction, sphere_radius)
    choices = Choices(
        bool(link),
        checked_track_sigma(track_sigma),
        0.0
        if acceleration_sigma is None
        else one_size_in(acceleration_sigma, u.m / u.s**2, "acceleration_sigma", zero=True),
    )
    campaign, rough_m = screen_for_fit(observations, settings, stations, orbit, satellite)
    sigma_m = given_sigma_m(campaign, stations, fix, station_sigma)
    fitting = Fitting(campaign, StationKnowledge(campaign, sigma_m, bool(clocks)), choices)
    fitting.run(rough_m)
    return _result(fitting)


def _result(fitting: Fitting) -> OrbitFit:
    campaign, final = fitting.campaign, fitting.current
    kept, account = _determined_stations(final), Account(final, fitting.directions)
    station, names = account.estimate.station, np.array(campaign.stations)
    covariance = diagnosis.station_covariance(final)[kept][:, :, kept]
    sigma0 = float(np.sqrt(account.chi_square / account.freedom)) if account.freedom else np.nan
    caveats.warn_of_flights(final, fitting.splits)
    caveats.warn_of_stations(final, station, kept, fitting.known.clocks)
    warn_of_misfit(sigma0, "the fit", "check each camera with residuals")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the elements of .* are stale")
        warn_of_shared_mistakes(replace(campaign, given_m=station[:3]), station[:3])
    timed = fitting.known.clocks or final.problem.priors.sigma[3].any()
    no_times = times_of(campaign, NO_FLOATS)
    return OrbitFit(
        names=tuple(names[kept].tolist()),
        fixed=tuple(names[kept][fitting.known.sigma_m[kept] == 0].tolist()),
        clock=station[3, kept] * u.s if timed else None,
        clock_sigma=np.sqrt(covariance[:, 3, :, 3].diagonal()) * u.s if timed else None,
        sigma0=sigma0,
        degrees_of_freedom=account.freedom,
        p_value=chi_square_tail(account.chi_square, account.freedom),
        has_scale=True,
        has_origin=True,
        counts=account.fates.counts(),
        rejected=account.fates.rejected(),
        rejected_chords=QTable({"start": no_times, "end": no_times, "length": NO_FLOATS * u.km}),
        assumptions=assumptions(campaign) | _own_assumptions(fitting),
        inner=StationEstimates(station[:3, kept], covariance[:, :3, :, :3]),
        _tables={
            "residuals": account.residuals,
            "corrections": account.corrections,
            "satellites": account.satellites,
        },
        orbits=account.orbits(),
        arcs=account.arcs(),
        track_sigma=float(norm(variances.noise_of(final).track_rad)) / ARCSEC * u.arcsec,
        left_out=campaign.left_out.announce(),
    )


def _determined_stations(final: Linearised) -> Ints:
    campaign, error_m = final.problem.campaign, diagnosis.station_error_m(final)
    seen = np.isin(np.arange(len(error_m)), final.equations.points.station)
    advice = "add longer tracks of low satellites, a second pass of one satellite, or an orbit file"
    if not (kept := seen & (error_m < _UNDETERMINED_M)).any():
        raise GeometryError(
            f"the tracks do not tell where the stations are, even to {_UNDETERMINED_M / 1e3:.0f} "
            f"km: {advice}. If a station's position is known, hold it with --fix"
            + f". Left out: {campaign.left_out.summary()}"
            * bool(campaign.left_out.summary())
        )
    for k in np.flatnonzero(~kept):
        reason = f"its place is undetermined: {advice}" if seen[k] else "none of its tracks fits"
        campaign.left_out.add("station", campaign.stations[k], reason)
    return np.flatnonzero(kept)


def _own_assumptions(fitting: Fitting) -> dict[str, str]:
    names, sigma_m = np.array(fitting.campaign.stations), fitting.known.sigma_m
    noise, choices = variances.noise_of(fitting.current), fitting.choices
    stated = {
        "fixed": ", ".join(names[sigma_m == 0]) or "none",
        "forces": "gravity (EGM2008), the Sun, the Moon and solid tides; drag and sunlight fitted"
        + f", within {choices.least_push_m_s2:g} m/s2" * bool(choices.least_push_m_s2),
        "track_error": f"{norm(noise.track_rad) / ARCSEC:.2g} arcsec, "
        + ("found from the data" if choices.track_rad is None else "as stated"),
    }
    if fitting.spared_links:
        stated["linking"] = (
            "stopped once the stations could gain no more. To link every satellite's passes, fit "
            "again from these positions, with all of them fixed"
        )
    if (weighted := sigma_m > 0).any():
        pairs = zip(names[weighted], sigma_m[weighted], strict=True)
        stated["position_error"] = ", ".join(f"{name} {own:g} m" for name, own in pairs)
    if (noisy := noise.camera_factor > 1).any():
        stated |= noisier_cameras(dict(zip(names[noisy], noise.camera_factor[noisy], strict=True)))
    if (free := fitting.current.problem.priors.sigma[3] > 0).any():
        stated["clocks"] = f"right at {', '.join(names[~free])}"
    return stated
