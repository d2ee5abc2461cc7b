"""The paper's method on many observations: tetrahedra for each pair of stations, and means.

Each chord of a pair makes one tetrahedron, and the plain mean averages them as Pachelski and
Zieliński did. The weighted mean is a least-squares adjustment of the pair's directions and chords,
so a direction that two tetrahedra share counts once.
"""

from collections.abc import Sequence
from dataclasses import replace

import astropy.units as u
import numpy as np
from astropy.table import QTable, vstack

from echotetra.chords import Chords
from echotetra.comparison.plausibility import lighting_notes
from echotetra.comparison.screening import screen
from echotetra.earth.timescales import to_tai_s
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
from echotetra.reduction.left_out import LeftOut
from echotetra.reduction.matching import Stations
from echotetra.reduction.rays import Settings
from echotetra.solvers.estimation.outcome.builder import CHECK_EACH_CAMERA
from echotetra.solvers.estimation.outcome.caveats import (
    warn_of_lost_data,
    warn_of_no_origin,
    warn_of_tilted_horizons,
)
from echotetra.solvers.estimation.outcome.findings import CameraFindings, announce
from echotetra.solvers.estimation.stated import StatedErrors
from echotetra.solvers.estimation.stations import named_stations
from echotetra.solvers.network.model import NetworkModel
from echotetra.solvers.network.residuals import direction_status
from echotetra.solvers.network.start import (
    corners,
    rough_baseline,
    station_pairs,
)
from echotetra.solvers.network.stations import Request, solve_what_is_determined
from echotetra.solvers.tetrahedra.pairs import Pairs, SolvedPair, tetrahedron_chords
from echotetra.solvers.tetrahedra.solution import Solution, StationPair
from echotetra.solvers.tetrahedron_geometry import FAULTS, solve_rays
from echotetra.support.arrays import Floats
from echotetra.support.checks import require_choice
from echotetra.support.errors import EchotetraError, GeometryError, InputError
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
    track_sigma: u.Quantity | None = None,
    reduction: str = "rigorous",
    refraction: bool = True,
    sphere_radius: u.Quantity | None = None,
    clock_sigma: u.Quantity | None = None,
    camera_sigma: u.Quantity | None = None,
    good_clocks: str | Sequence[str] | None = None,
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
    good_clocks : str or list of str, optional
        The stations whose clocks are known to be right, as with GNSS time, or ``"all"``. By default
        every clock may be off, by as much as the data leave open.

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
    stated = StatedErrors.checked(track_sigma, clock_sigma, camera_sigma, good_clocks)
    request = Request(chords, chord_sigma, chord_correlation, stated)
    campaign, rough_m = screen(observations, settings, stations, orbit, satellite)
    named_stations(good_clocks, campaign, "good_clocks")
    events, names = synchronise(campaign, rough_m, chords, condense=True).events, campaign.stations
    scale = ChordSource(campaign, events, chords, chord_sigma, chord_correlation)
    scale.warn_of_unmatched()
    whole = _whole_network(campaign, rough_m, request)

    pairs: list[SolvedPair] = []
    faults: dict[tuple[str, str], EchotetraError] = {}
    for a, b, index in progress(station_pairs(events, len(names)), "Solving"):
        ends = names[a], names[b]
        try:
            if whole is not None and set(ends) <= set(whole.solved.network.campaign.stations):
                pair = whole.pair(*ends)
            else:
                pair = _lone_pair(events.select(index), scale, rough_m[:, [a, b]], ends, request)
        except (GeometryError, InputError) as error:
            faults[ends] = error
        else:
            pairs += [pair] if pair else []
    _enter_unsolved(campaign, events, [pair.result for pair in pairs], faults)
    if np.isnan(rough_m[0]).all():
        warn_of_no_origin(campaign)
    return _solution(campaign, pairs, mean)


def _whole_network(campaign: Campaign, rough_m: Floats, request: Request) -> Pairs | None:
    """A pair sees only the differences of its cameras' errors. A network tells whose they are."""
    if len(campaign.stations) < 3:
        return None
    try:
        # What the whole must leave out, a pair may still be able to use.
        solved, has_scale = solve_what_is_determined(
            replace(campaign, left_out=LeftOut()), rough_m, request
        )
    except (GeometryError, InputError):
        return None  # each pair then finds its own errors, or is left out with its own reason
    return Pairs(solved) if has_scale else None


def _lone_pair(
    shared: Events, scale: ChordSource, rough_m: Floats, ends: tuple[str, str], request: Request
) -> SolvedPair | None:
    """Two stations as a network of their own. None if they have no chord."""
    if not len(chords := tetrahedron_chords(shared, scale)):
        return None
    if rough_baseline(shared, chords) is None:
        ray = corners(shared.sightings.rays.ray, chords.start, chords.end)
        raise GeometryError(FAULTS[solve_rays(ray, chords.length_m).fault[0]])
    campaign = replace(scale.campaign, left_out=LeftOut())
    campaign = campaign.without(~np.isin(campaign.stations, ends)[campaign.points.station])
    solved, has_scale = solve_what_is_determined(campaign, rough_m, request)
    if not has_scale:
        raise GeometryError("no chord is long enough against the errors of its ends")
    return Pairs(solved).pair(*ends)


def _solution(campaign: Campaign, pairs: list[SolvedPair], mean: str) -> Solution:
    networks = sorted(
        dict.fromkeys(pair.solved for pair in pairs), key=lambda each: -len(each.findings.kept)
    )
    findings, first = [solved.findings for solved in networks], networks[0]
    for solved in networks:
        solved.enter_left_out(campaign.left_out)
    assumed = assumptions(campaign) | announce(findings, CHECK_EACH_CAMERA)
    sigma_m = np.concatenate([pair.chord_sigma_m for pair in pairs])
    assumed |= {"chords": chord_assumption(first.network.scale, sigma_m), "mean": mean}
    model = first.model
    if np.isfinite(first.network.origin_m[0]):
        warn_of_tilted_horizons(first.network.campaign, model.station_m)
        placed = model.station_m, model.satellite_m, model.events.instants.tai_s
        assumed |= lighting_notes(first.network.campaign, *placed, first.refined.sigma0)
    status = direction_status(first)
    for solved in networks[1:]:
        status.add_rejected(direction_status(solved))
    warn_of_lost_data(status.counts())
    bad_chords = [
        rejected_chords(campaign, each.offered, each.model.rejected_chords) for each in networks
    ]
    campaign.left_out.warn()
    return Solution(
        tuple(replace(pair.result, baseline=getattr(pair.result, mean)) for pair in pairs),
        status.rejected(),
        _each_once(bad_chords),
        correction_sizes(
            campaign,
            [each.model.motion(each.model.events, each.model.satellite_m) for each in networks],
        ),
        assumed,
        left_out=campaign.left_out.to_table(),
        camera_errors=_camera_table(findings),
        inner=findings[0],
    )


def _each_once(chords: list[QTable]) -> QTable:
    table = vstack([each for each in chords if len(each)] or chords[0])
    ends_s = np.round([to_tai_s(table["start"]), to_tai_s(table["end"])], 3)
    return table[np.unique(ends_s, axis=1, return_index=True)[1]]


def _camera_table(findings: list[CameraFindings[NetworkModel]]) -> QTable:
    """Each station's row from the first adjustment that has it."""
    table = vstack([each.table() for each in findings])
    first_of_station = np.unique(table["station"], return_index=True)[1]
    return table[np.sort(first_of_station)]


def _enter_unsolved(
    campaign: Campaign,
    events: Events,
    pairs: list[StationPair],
    faults: dict[tuple[str, str], EchotetraError],
) -> None:
    """Name each pair that failed and each station that is in no pair. With no pair, it is fatal."""
    for (start, end), error in faults.items():
        if not pairs:
            cause = f"no tetrahedron can be solved: for {start} and {end}, {error}"
            raise error if isinstance(error, InputError) else GeometryError(cause)
        campaign.left_out.add("pair", f"{start} to {end}", str(error))
    if not pairs:
        cause = _why_no_tetrahedron(campaign, events, 0)
        raise GeometryError(f"no tetrahedron can be solved: {cause}")
    named = {name for pair in pairs for name in (pair.start, pair.end)}.union(*faults)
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
