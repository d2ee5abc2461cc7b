"""The errors that `fit_orbits` would state, from fitting exact directions of planned passes."""

import warnings
from itertools import combinations

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import QTable

from echotetra.earth.timescales import from_tai_s
from echotetra.observations import Observations
from echotetra.planning.flown import set_crowd_free
from echotetra.planning.observing import astrometric, exposures, in_view
from echotetra.planning.schedule import Programme
from echotetra.solvers.estimation.stated import StatedErrors
from echotetra.solvers.orbital.fit import foresee_fit
from echotetra.solvers.orbital.result import OrbitFit
from echotetra.support.arrays import join
from echotetra.support.checks import location_at
from echotetra.support.errors import EchotetraWarning, GeometryError
from echotetra.support.vectors import norm, to_spherical

# A track is thinned to about this many exposures. Fewer, each with more weight, are worth the same.
_MOST_EXPOSURES = 60
_MOST_EXPOSURES_IN_FIXED_FIELD = 15


def fit_errors(programme: Programme) -> QTable:
    """One row for each pair of stations. An error is NaN where the fit would give none."""
    names, labels = programme.sky.names, list(programme.catalog)
    pairs = list(combinations(names, 2))
    table = QTable(rows=pairs or None, names=("from", "to"), dtype=(str, str))
    table["error"] = np.full(len(pairs), np.nan) * u.m
    table.meta["passes"] = len(programme.passes)
    table.meta["satellites"] = list(dict.fromkeys(labels[k] for k in programme.passes.orbit))
    table.meta["position_error"] = dict.fromkeys(names, np.nan * u.m)
    if (fit := _trial_fit(programme)) is None:
        return table
    for row, ends in enumerate(pairs):
        if set(ends) <= set(fit.names):
            table["error"][row] = norm(fit.baseline(*ends).sigma.to_value(u.m)) * u.m
    for k, name in enumerate(fit.names):
        variance_m2 = np.trace(fit.inner.covariance_m2[k, :, k])
        table.meta["position_error"][name] = np.sqrt(variance_m2) * u.m
    return table


def _trial_fit(programme: Programme) -> OrbitFit | None:
    """None if the passes do not determine any station."""
    sky, errors = programme.sky, programme.errors
    places = dict(zip(sky.names, map(location_at, sky.sites.xyz_m.T), strict=True))
    shared = StatedErrors(
        errors.track_sigma_rad or None,
        errors.clock_sigma_s or None,
        errors.camera_sigma_rad or None,
    )
    # The short tracks of fixed cameras are fitted with the catalogue that names them.
    known_orbits = None if programme.fields is None else programme.catalog
    # These warnings would be about made-up directions, and not about the user's input.
    with warnings.catch_warnings(action="ignore", category=EchotetraWarning):
        if (seen := _exact_directions(programme)) is None:
            return None
        try:
            return foresee_fit(seen, places, known_orbits, shared, errors.sigma_rad)
        except GeometryError:
            return None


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
