"""Mean elements fitted to a satellite's positions.

This is differential correction, by nonlinear least squares, in the SAO theory (Gaposchkin 1964).
The state is e cos ω, e sin ω, ω + M, Ω, i and the mean motion in radians a day, and then the terms
of polynomials in time that are added to the secular motion by J₂. Each of those terms is scaled to
have a prior of 0 ± 1. The start is the Keplerian orbit through two positions of one pass.
"""

from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import ITRS
from astropy.table import QTable
from astropy.time import Time
from numpy.polynomial.polynomial import polyadd, polyder, polysub, polyval

from echotetra.earth.constants import DAY_S, EARTH_RADIUS
from echotetra.earth.orientation import spin_velocity, teme_to_itrs
from echotetra.earth.timescales import from_tai_s, to_tai_s
from echotetra.orbits.mean_elements import ELEMENTS, MeanElements
from echotetra.orbits.sao import SAO_GM, secular_rates, teme_position_m
from echotetra.reduction.motion import end_velocities
from echotetra.support.arrays import Bools, Floats
from echotetra.support.checks import broadcast, require, value_in
from echotetra.support.errors import GeometryError, InputError
from echotetra.support.notebook import ShownAsTable
from echotetra.support.vectors import cross, dot, norm, unit

# Sunlight and drag bend each element away from what J2 gives. The bends are polynomials, held
# loosely to these rates a day, or for the motion along the orbit to this acceleration, and to
# changing them over ten days. That suits a balloon, and decides only what the arc cannot.
_FREEDOM = {
    "argp": np.radians(3),
    "raan": np.radians(0.03),
    "inc": np.radians(0.01),
    "ecc": 1e-3,
    "along": 0.02,
}
_BEND_TERMS = 3
_BEND_DAYS = 10.0

# These are rules of thumb. The first arc is about one pass, and each refit lengthens it by half.
_LONGEST_FIRST_ARC_S = 900.0
_ARC_GROWTH = 1.5
# The error given to every coordinate, which weighs the positions against the priors of the bends.
_NOMINAL_SIGMA_M = 100.0
# The theory misses a real orbit by a kilometre or two.
_WORST_RMS_M = 50e3
_MAX_EVALUATIONS = 40
# So many instants stand for the arc in the error of a chord.
_SAMPLED_INSTANTS = 20
# With J₂ alone, the best fit to one real pass misses by a metre, and its chords by this share.
_LEAST_MISS_M = 1.0
_THEORY_ERROR = 1e-5

# These are numerical guards. A trial orbit stays an ellipse, or else counts as a very bad fit.
_LARGEST_ECCENTRICITY = 0.99
_MISS_OF_NO_ELLIPSE_M = 1e10
_LEAST_SINGULAR_VALUE = 1e-9  # leaves an undetermined element a finite error
_DIFFERENCE_SIGMAS = 1e-2  # a step that is short enough to give a derivative


@dataclass(frozen=True, eq=False, repr=False)
class ElementFit(ShownAsTable):
    """The result of `fit_mean_elements`.

    Attributes
    ----------
    orbit : MeanElements
        One set for each day of the arc, as SAO published them, all from one smooth fit. It has
        the fit's errors, and warns when it is used outside the span of the positions.
    residuals : `~astropy.units.Quantity`
        Each position minus the orbit's, on ITRS axes, of shape (3, n).
    rms : `~astropy.units.Quantity`
        Their root-mean-square length.
    """

    orbit: MeanElements
    residuals: u.Quantity
    rms: u.Quantity

    def to_table(self) -> QTable:
        """The elements, in the form that `read_orbit` reads."""
        return self.orbit.to_table()

    def __repr__(self) -> str:
        return f"<ElementFit: {self.residuals.shape[1]} positions, rms {self.rms:.0f}>"


def fit_mean_elements(
    position: ITRS, time: Time | None = None, *, satellite: str = ""
) -> ElementFit:
    """Fit SAO mean elements, with their rates, to positions of one satellite.

    No starting orbit is needed. The positions count equally, because over more than a pass the
    theory's own error is far larger than theirs.

    Parameters
    ----------
    position : `~astropy.coordinates.ITRS`
        Geocentric positions, such as those of `triangulate`. At least three, of which two lie
        within a quarter of an hour.
    time : `~astropy.time.Time`, optional
        By default the positions' ``obstime``.
    satellite : str, optional
        The name to give the orbit.

    Returns
    -------
    ElementFit

    Examples
    --------
    >>> import astropy.units as u
    >>> from echotetra import fit_mean_elements
    >>> from echotetra.examples import load_demo
    >>> demo = load_demo()
    >>> time = demo.start + [0, 2, 4, 6, 8] * u.min
    >>> fit = fit_mean_elements(demo.orbits["BALLOON"].position(time))
    >>> print(f"{fit.to_table()['inc'][0]:.1f}")
    47.3 deg
    """
    frame = getattr(position, "frame", position)
    require(frame, ITRS, "position")
    if time is None and frame.is_frame_attr_default("obstime"):
        raise InputError("the positions need their time")
    time = frame.obstime if time is None else time
    itrs_m = value_in(frame.cartesian.xyz, u.m, "position").reshape(3, -1)
    tai_s = broadcast(to_tai_s(time), frame.shape, "time").ravel()
    if len(tai_s) < 3:
        raise GeometryError(f"mean elements need at least 3 positions, not {len(tai_s)}")
    if not np.all(norm(itrs_m) > EARTH_RADIUS):
        raise GeometryError("no orbit fits these positions: some lie inside the Earth")
    teme_m = np.array([dot(teme_to_itrs(axis[:, None], tai_s), itrs_m) for axis in np.eye(3)])

    # The arc grows from the best pass outward, so that no revolution is miscounted.
    epoch_s, state = _first_orbit(tai_s, itrs_m)
    away_s, reach_s = np.abs(tai_s - epoch_s), _LONGEST_FIRST_ARC_S
    while True:
        inside: Bools = away_s <= reach_s
        state = _refine(state, tai_s[inside] - epoch_s, teme_m[:, inside]).x
        if inside.all():
            break
        reach_s = max(_ARC_GROWTH * reach_s, away_s[~inside].min() + _LONGEST_FIRST_ARC_S)

    # Higher terms would run wild beyond a growing arc, so they join once it is whole.
    state = np.append(state, np.zeros(len(_FREEDOM) * (_BEND_TERMS - 1)))
    fit = _refine(state, tai_s - epoch_s, teme_m)

    days = max(np.ceil(np.ptp(tai_s) / DAY_S), 1)
    epochs_s = (tai_s.min() + tai_s.max()) / 2 + (np.arange(days) - (days - 1) / 2) * DAY_S
    elements = _elements(fit.x, epochs_s - epoch_s)
    quantities = {name: value * ELEMENTS[name].si_unit for name, value in elements.items()}
    try:
        orbit = MeanElements(
            from_tai_s(epochs_s, time.scale),
            satellite=satellite,
            sigma=_errors(fit, tai_s - epoch_s),
            span=from_tai_s(np.array([tai_s.min(), tai_s.max()])),
            **quantities,
        )
    except InputError as error:
        raise GeometryError(f"no orbit fits these positions: {error}") from None
    residual_m = itrs_m - orbit.inner.xyz_m(tai_s, tai_s)
    rms_m = np.sqrt(np.mean(norm(residual_m) ** 2))
    return ElementFit(orbit, residual_m * u.m, rms_m * u.m)


def _first_orbit(tai_s: Floats, itrs_m: Floats) -> tuple[float, Floats]:
    """Osculating elements from the two positions that lie furthest apart within one pass."""
    order = np.argsort(tai_s)
    time_s, xyz_m = tai_s[order], itrs_m[:, order]
    partner = np.searchsorted(time_s, time_s + _LONGEST_FIRST_ARC_S, "right") - 1
    k = int(np.argmax(time_s[partner] - time_s))
    duration_s = time_s[partner[k]] - time_s[k]
    if duration_s <= 0:
        raise GeometryError("mean elements need two positions within a quarter of an hour")
    start_m = xyz_m[:, k]
    velocity = end_velocities(start_m, xyz_m[:, partner[k]] - start_m, duration_s)[0]
    to_teme = teme_to_itrs(np.eye(3), np.full(3, time_s[k])).T
    r, v = to_teme @ start_m, to_teme @ (velocity + spin_velocity(start_m))

    # The angular momentum gives the plane, vis-viva the size, and Laplace's vector the shape.
    pole, inverse_axis = unit(cross(r, v)), 2 / norm(r) - v @ v / SAO_GM
    if inverse_axis <= 0:
        raise GeometryError("no orbit fits these positions: they move faster than escape velocity")
    raan = np.arctan2(pole[0], -pole[1])
    node = np.array([np.cos(raan), np.sin(raan), 0])
    plane = np.array([node, cross(pole, node)])
    e_cos, e_sin = plane @ (cross(v, cross(r, v)) / SAO_GM - unit(r))
    ecc, argp = np.hypot(e_cos, e_sin), np.arctan2(e_sin, e_cos)
    # The first orbit is rough, so only a perigee deep inside the Earth is refused.
    perigee_m = (1 - ecc) / inverse_axis
    if perigee_m < EARTH_RADIUS / 2:
        raise GeometryError("no orbit fits these positions: they move too slowly to stay up")
    toward_node_m, ahead_of_node_m = plane @ r
    half_true_anomaly = (np.arctan2(ahead_of_node_m, toward_node_m) - argp) / 2
    eccentric = 2 * np.arctan(np.sqrt((1 - ecc) / (1 + ecc)) * np.tan(half_true_anomaly))
    mean_latitude = argp + eccentric - ecc * np.sin(eccentric)
    daily_motion = np.sqrt(SAO_GM * inverse_axis**3) * DAY_S
    keplerian = [e_cos, e_sin, mean_latitude, raan, np.arccos(pole[2]), daily_motion]
    return time_s[k], np.array([*keplerian, *np.zeros(len(_FREEDOM))])


def _elements(state: Floats, elapsed_s: Floats) -> dict[str, Floats]:
    """A set of elements for each instant, from unknowns that suit a circular orbit too."""
    e_cos, e_sin, mean_latitude, raan, inc, daily_motion = state[:6]
    ecc, argp = min(np.hypot(e_cos, e_sin), _LARGEST_ECCENTRICITY), np.arctan2(e_sin, e_cos)
    argp_rate, raan_rate = DAY_S * np.array(secular_rates(daily_motion / DAY_S, ecc, inc))
    by_j2 = {
        "argp": [argp, argp_rate],
        "raan": [raan, raan_rate],
        "inc": [inc],
        "ecc": [ecc],
        "along": [mean_latitude, daily_motion + argp_rate],
    }
    series = {}
    for (name, freedom), terms in zip(
        _FREEDOM.items(), state[6:].reshape(-1, len(_FREEDOM)).T, strict=True
    ):
        bend = terms * freedom / _BEND_DAYS ** np.arange(len(terms))
        lowest_power = 2 if name == "along" else 1  # the mean motion is an unknown already
        series[name] = polyadd(by_j2[name], [0] * lowest_power + [*bend])
    series["mean_anomaly"] = polysub(series.pop("along"), series["argp"])

    def derivative(name: str, order: int) -> Floats:
        return np.asarray(polyval(elapsed_s / DAY_S, polyder(series[name], order)) / DAY_S**order)

    elements = {name: derivative(name, 0) for name in series}
    elements |= {f"{name}_rate": derivative(name, 1) for name in ("argp", "raan", "inc", "ecc")}
    elements["mean_motion"] = derivative("mean_anomaly", 1)
    elements["n_prime"] = derivative("mean_anomaly", 2) / 2
    # A negative eccentricity is the perigee on the other side; a negative tilt, the other node.
    for name, partners in (("ecc", ("argp", "mean_anomaly")), ("inc", ("raan", "argp"))):
        negative = elements[name] < 0
        for key in (name, f"{name}_rate"):
            elements[key] = np.where(negative, -elements[key], elements[key])
        for key in partners:
            elements[key] = (elements[key] + np.pi * negative) % (2 * np.pi)
    return elements


def _teme_m(state: Floats, elapsed_s: Floats) -> Floats:
    with np.errstate(all="ignore"):
        elements = _elements(state, elapsed_s) | {"semi_major_axis": np.zeros(1)}
        return teme_position_m(elements, np.zeros(1))


def _errors(fit: Any, elapsed_s: Floats) -> dict[str, u.Quantity]:
    """The errors of the plane and the period; and as that of the size, the error of a chord.

    The other elements' errors cancel each other, so taken singly they would say nothing.
    """
    count, state = 3 * len(elapsed_s), fit.x
    # The theory has no unknowns for most of what it misses, so this does not average down.
    miss_m = _NOMINAL_SIGMA_M * np.sqrt(np.sum(fit.fun[:count] ** 2) / max(count - 6, 1))
    scale = 1 / np.linalg.norm(fit.jac, axis=0)
    design = fit.jac * scale
    design[:count] *= _NOMINAL_SIGMA_M / max(miss_m, _LEAST_MISS_M)
    singular_values, modes = np.linalg.svd(design, full_matrices=False)[1:]
    # Each row is one standard error along an axis of the error ellipsoid, so they are independent.
    steps = modes * scale / np.maximum(singular_values, _LEAST_SINGULAR_VALUE)[:, None]
    sample_s = elapsed_s[:: len(elapsed_s) // _SAMPLED_INSTANTS + 1]

    def speed(trial: Floats) -> Floats:
        return norm(_teme_m(trial, sample_s + 1) - _teme_m(trial, sample_s - 1))

    # A chord's relative error is that of the speed.
    speeds = np.array([speed(state + _DIFFERENCE_SIGMAS * step) for step in steps])
    relative_errors = (speeds / speed(state) - 1) / _DIFFERENCE_SIGMAS
    relative_variance = np.sum(relative_errors**2) / len(sample_s)
    radius_m = np.cbrt(SAO_GM / (state[5] / DAY_S) ** 2)
    size_m = np.hypot(radius_m * np.sqrt(relative_variance), miss_m)
    raan, inc, daily_motion = np.linalg.norm(steps[:, 3:6], axis=0)
    return {
        "raan": min(raan, np.pi) * u.rad,
        "inc": inc * u.rad,
        "mean_motion": daily_motion * u.rad / u.day,
        "semi_major_axis": np.hypot(size_m, _THEORY_ERROR * radius_m) * u.m,
    }


def _refine(state: Floats, elapsed_s: Floats, teme_m: Floats) -> Any:
    from scipy.optimize import least_squares

    def misfit(trial: Floats) -> Floats:
        apart_m = _teme_m(trial, elapsed_s) - teme_m
        apart_m = np.where(np.isfinite(apart_m), apart_m, _MISS_OF_NO_ELLIPSE_M)
        return np.concatenate([apart_m.ravel() / _NOMINAL_SIGMA_M, trial[6:]])

    fit = least_squares(misfit, state, jac="3-point", x_scale="jac", max_nfev=_MAX_EVALUATIONS)
    rms_m = _NOMINAL_SIGMA_M * np.linalg.norm(fit.fun[: teme_m.size]) / np.sqrt(len(elapsed_s))
    if rms_m > _WORST_RMS_M:
        raise GeometryError(
            f"no orbit fits these positions: the best misses them by {rms_m / 1e3:.3g} km. Are "
            "they of one satellite, and are their times right?"
        )
    return fit
