"""The errors that the solvers would state, from solving exact directions of planned passes."""

import warnings
from contextlib import suppress
from itertools import combinations

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import QTable

from echotetra.comparison.screening import screen
from echotetra.earth.timescales import from_tai_s
from echotetra.observations import Observations
from echotetra.planning.cameras import CameraErrors
from echotetra.planning.flown import set_crowd_free
from echotetra.planning.observing import astrometric, exposures, in_view
from echotetra.planning.schedule import Programme
from echotetra.reduction.events.chords import DEFAULT_CORRELATION
from echotetra.reduction.matching import Stations
from echotetra.reduction.rays import Settings
from echotetra.solvers.estimation import kinds
from echotetra.solvers.estimation.sizes import foreseen
from echotetra.solvers.estimation.stated import StatedErrors
from echotetra.solvers.network.stations import Request, solve_what_is_determined
from echotetra.solvers.orbital.fit import foresee_fit
from echotetra.support.arrays import Floats, join
from echotetra.support.checks import location_at
from echotetra.support.errors import EchotetraWarning, GeometryError
from echotetra.support.names import Names
from echotetra.support.vectors import to_spherical

# A track is thinned to about this many exposures. Fewer, each with more weight, are worth the same.
_MOST_EXPOSURES = 60
_MOST_EXPOSURES_IN_FIXED_FIELD = 15


def fit_errors(programme: Programme) -> QTable:
    """One row for each pair of stations. An error is NaN where the solver would give none."""
    names, labels = programme.sky.names, list(programme.catalog)
    by_fit, by_adjustment = np.full((2, len(names), len(names)), np.nan)
    # These warnings would be about made-up directions, and not about the user's input.
    with warnings.catch_warnings(action="ignore", category=EchotetraWarning):
        if (seen := _exact_directions(programme)) is not None:
            trial = _Trial(programme, seen)
            with suppress(GeometryError):
                by_fit = trial.fitted_m2()
            with suppress(GeometryError):
                by_adjustment = trial.adjusted_m2()

    table = QTable(
        rows=list(combinations(names, 2)) or None, names=("from", "to"), dtype=(str, str)
    )
    a, b = np.triu_indices(len(names), 1)
    for column, m2 in (("error", by_fit), ("adjust_error", by_adjustment)):
        table[column] = np.sqrt(m2[a, a] + m2[b, b] - 2 * m2[a, b]) * u.m
    table.meta["passes"] = len(programme.passes)
    table.meta["satellites"] = list(dict.fromkeys(labels[k] for k in programme.passes.orbit))
    table.meta["position_error"] = dict(zip(names, np.sqrt(by_fit.diagonal()) * u.m, strict=True))
    return table


class _Trial:
    """Each solution gives the trace of the covariance of every two stations of the plan."""

    def __init__(self, programme: Programme, seen: Observations) -> None:
        self._programme, self._seen, sky, errors = programme, seen, programme.sky, programme.errors
        self._places: Stations = dict(
            zip(sky.names, map(location_at, sky.sites.xyz_m.T), strict=True)
        )
        self._stated = StatedErrors(good_clocks=[*set(errors.good_clocks) & set(seen.station)])
        self._truth = _true_variances(errors, programme.fields is None), errors.sigma_rad

    def fitted_m2(self) -> Floats:
        # The short tracks of fixed cameras are fitted with the catalogue that names them.
        orbits = None if self._programme.fields is None else self._programme.catalog
        fit = foresee_fit(self._seen, self._places, orbits, self._stated, *self._truth)
        return self._traces_m2(fit.names, fit.inner.covariance_m2)

    def adjusted_m2(self) -> Floats:
        catalog, chord_sigma = self._programme.catalog, self._programme.errors.chord_sigma
        if len(set(self._seen.station)) < 2:
            raise GeometryError("one station has no baseline")
        screened = screen(self._seen, Settings(refraction=False), self._places, catalog, None)
        request = Request(None, chord_sigma, DEFAULT_CORRELATION, self._stated)
        solved, has_scale = solve_what_is_determined(*screened, request)
        if not has_scale:
            raise GeometryError("no chord is long enough")
        covariance_m2 = foreseen(solved.estimate, *self._truth).covariance_m2
        return self._traces_m2(solved.network.campaign.stations, covariance_m2)

    def _traces_m2(self, solved: Names, covariance_m2: Floats) -> Floats:
        names = self._programme.sky.names
        rows, traces_m2 = list(map(names.index, solved)), np.full((len(names),) * 2, np.nan)
        traces_m2[np.ix_(rows, rows)] = np.einsum("aibi->ab", covariance_m2)
        return traces_m2


def _true_variances(errors: CameraErrors, cameras_roam: bool) -> Floats:
    sigma = np.zeros(len(kinds.KINDS))
    sigma[[kinds.SHIFT, kinds.DEFLECTION]] = errors.track_sigma_rad / np.sqrt(2)
    sigma[[kinds.WANDER, kinds.WANDER_RATE]] = errors.clock_sigma_s
    sigma[kinds.POINTING], sigma[kinds.PATTERN] = errors.camera_sigma_rad, errors.pattern_rad
    # A few tracks over the whole sky cannot trace a pattern, so each is bent in its own way.
    sigma[kinds.GRADUAL] = errors.pattern_rad * cameras_roam
    sigma[kinds.SHUTTER] = errors.shutter_s / 2
    return sigma**2


def _exact_directions(programme: Programme) -> Observations | None:
    sky, errors, passes = programme.sky, programme.errors, programme.passes
    if not len(passes):
        return None
    most = _MOST_EXPOSURES if programme.fields is None else _MOST_EXPOSURES_IN_FIXED_FIELD
    orbits = set_crowd_free(programme.catalog.inner.orbits, passes, None)
    cadence_s, every, parts = errors.schedule_cadence_s, np.ones(len(sky.names)), []
    for k, first_s, last_s in zip(*passes.columns(), strict=True):
        step_s = max(cadence_s, (last_s - first_s) / most)
        taken = exposures(first_s, last_s, step_s * every, every / 2)
        tai_s, station = taken[in_view(orbits[k], taken, sky, programme.fields)].columns()
        if len(tai_s):
            ray = astrometric(orbits[k], tai_s, tai_s, sky.sites[station], refraction=False)
            error_share = np.full(len(tai_s), np.sqrt(cadence_s / step_s))
            parts.append((tai_s, station, np.full(len(tai_s), k), ray, error_share))
    if not parts:
        return None
    tai_s, station, satellite, ray, error_share = join(parts)
    return Observations(
        SkyCoord(*to_spherical(ray), unit="rad"),
        from_tai_s(tai_s),
        station=np.array(sky.names)[station],
        satellite=np.array(list(programme.catalog))[satellite],
        sigma=errors.sigma_rad * error_share * u.rad,
        time_sigma=errors.time_sigma_s * error_share * u.s,
    )
