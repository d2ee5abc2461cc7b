"""Empirical accelerations: drag, sunlight and thrust, as a few terms that a fit estimates.

These forces depend on a satellite's shape and attitude, which nobody tells us. So, as in
reduced-dynamic orbit determination (Wu, Yunck and Thornton 1991, Journal of Guidance, Control, and
Dynamics 14, 24), the acceleration is a sum of known shapes with unknown sizes c:

    [c₀ + c₁ exp((r_perigee − r) / H) + Σₖ cₖ₊₁ cos kπs] v̂  +  c₇ r̂  +  c₈ ĥ  +  (c₉, c₁₀, c₁₁)

Along the velocity v̂ are a constant, drag that peaks at perigee in air of scale height H, and five
slow changes over the arc, where s runs from 0 to 1. Then come constants upward, along the orbit's
pole ĥ, and along the three GCRS axes, which take up the pressure of sunlight.
"""

import numpy as np

from echotetra.earth.constants import DAY_S
from echotetra.earth.gravity import FIELD_RADIUS
from echotetra.support.arrays import Floats
from echotetra.support.vectors import cross, dot, norm, unit

_SLOW_CHANGES = 5
_SLOW_ORDERS = np.arange(1, _SLOW_CHANGES + 1)
ALONG_TRACK_TERMS = 2 + _SLOW_CHANGES
EMPIRICAL_TERMS = ALONG_TRACK_TERMS + 5
# The places of c₀, of c₁, and of the slow changes.
CONSTANT_ALONG_TRACK = 0
PERIGEE_DRAG = 1
SLOW_TERMS = slice(2, ALONG_TRACK_TERMS)

# Sunlight presses with 4.6e-6 N/m², and an ordinary satellite has 0.02 m² for each kilogram.
_SUNLIGHT_M_S2 = 1e-7
# Below this height the air acts in all directions, by lift and by its winds.
_LOW_ORBIT_M = 700e3
_LOW_ORBIT_M_S2 = 1e-6
# Drag is about 1e-6 m/s² at this height, and grows by e with each scale height below.
_DRAG_HEIGHT_M = 500e3
_SCALE_HEIGHT_M = 60e3
# Nothing stays in orbit below this.
_LOWEST_HEIGHT_M = 150e3
# The air's density changes by about half in this time.
_WEATHER_S = 3 * DAY_S
# From one day's mean to the next it changes by less, unless there is a magnetic storm.
_DAILY_SHARE = 0.2
# Over a revolution, most of sunlight's push along the track cancels.
_SUNLIGHT_ALONG_TRACK_M_S2 = _SUNLIGHT_M_S2 / 10
# Stands for no drag at all, where a weight must stay finite.
_NEGLIGIBLE_M_S2 = 1e-10


def acceleration(sizes: Floats, state: Floats, perigee_m: Floats, arc_fraction: Floats) -> Floats:
    """The sum of the terms in m/s², of shape (3, ...).

    ``state`` is in the GCRS, and ``arc_fraction`` runs from 0 to 1 through each arc.
    """
    along = dot(sizes[:ALONG_TRACK_TERMS], _along_track_shapes(state, perigee_m, arc_fraction))
    upward, across = sizes[ALONG_TRACK_TERMS : ALONG_TRACK_TERMS + 2]
    forward, up, pole = _orbit_axes(state)
    return along * forward + upward * up + across * pole + sizes[-3:]


def unit_terms(state: Floats, perigee_m: Floats, arc_fraction: Floats) -> Floats:
    """The derivative of `acceleration` by the sizes, of shape (3, EMPIRICAL_TERMS, ...)."""
    terms = np.zeros((3, EMPIRICAL_TERMS, *state.shape[1:]))
    forward, up, pole = _orbit_axes(state)
    shapes = _along_track_shapes(state, perigee_m, arc_fraction)
    terms[:, :ALONG_TRACK_TERMS] = forward[:, None] * shapes
    terms[:, ALONG_TRACK_TERMS], terms[:, ALONG_TRACK_TERMS + 1] = up, pole
    terms[[0, 1, 2], [-3, -2, -1]] = 1
    return terms


def empirical_sigma(perigee_m: Floats, axis_m: Floats, span_s: Floats) -> Floats:
    """How large each term is for an ordinary satellite, in m/s², of shape (EMPIRICAL_TERMS, n)."""
    any_direction = np.where(axis_m - FIELD_RADIUS < _LOW_ORBIT_M, _LOW_ORBIT_M_S2, _SUNLIGHT_M_S2)
    along = np.maximum(any_direction, _usual_drag_m_s2(axis_m))
    at_perigee = np.maximum(_usual_drag_m_s2(perigee_m), _NEGLIGIBLE_M_S2)
    # The density wanders like a random walk, whose k-th cosine term falls off as 1/k.
    change = along / 2 * np.sqrt(span_s / _WEATHER_S)
    sigma = np.empty((EMPIRICAL_TERMS, *along.shape))
    sigma[CONSTANT_ALONG_TRACK], sigma[PERIGEE_DRAG] = along, at_perigee
    sigma[SLOW_TERMS] = np.multiply.outer(1 / _SLOW_ORDERS, change)
    sigma[ALONG_TRACK_TERMS:] = any_direction
    return sigma


def daily_change_sigma(sizes: Floats) -> Floats:
    """How much each of one arc's terms changes from one day to the next, in m/s².

    It is a share of the fitted size, or of what sunlight gives an ordinary satellite.
    """
    least = np.full(EMPIRICAL_TERMS, _SUNLIGHT_M_S2)
    least[:ALONG_TRACK_TERMS], least[CONSTANT_ALONG_TRACK] = 0, _SUNLIGHT_ALONG_TRACK_M_S2
    return _DAILY_SHARE * np.maximum(np.abs(sizes), least)


def _usual_drag_m_s2(radius_m: Floats) -> Floats:
    height_m = np.maximum(radius_m - FIELD_RADIUS, _LOWEST_HEIGHT_M)
    return _LOW_ORBIT_M_S2 * np.exp((_DRAG_HEIGHT_M - height_m) / _SCALE_HEIGHT_M)


def _orbit_axes(state: Floats) -> tuple[Floats, Floats, Floats]:
    """Unit vectors along the velocity, upward, and along the orbit's pole."""
    return unit(state[3:]), unit(state[:3]), unit(cross(state[:3], state[3:]))


def _along_track_shapes(state: Floats, perigee_m: Floats, arc_fraction: Floats) -> Floats:
    # A decaying orbit sinks below its first perigee, where the density must not run away.
    density = np.exp(np.minimum((perigee_m - norm(state[:3])) / _SCALE_HEIGHT_M, 1))
    shapes = np.empty((ALONG_TRACK_TERMS, *density.shape))
    shapes[CONSTANT_ALONG_TRACK], shapes[PERIGEE_DRAG] = 1, density
    shapes[SLOW_TERMS] = np.cos(np.multiply.outer(np.pi * _SLOW_ORDERS, arc_fraction))
    return shapes
