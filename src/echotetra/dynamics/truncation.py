"""Where the gravity field may be cut off, for a path that needs a given accuracy.

By Kaula's rule, the normalised coefficients of degree n are about 10⁻⁵ / n². At radius r, that
degree then accelerates a satellite by

    aₙ = (GM / R²) (R / r)ⁿ⁺² × 2 × 10⁻⁵ / √n.

Let a be the root sum of squares of the degrees that are left out, at perigee. Once the initial
state has been fitted, a path of duration T is off by an rms distance of

    a T² / √720   on a short arc, which is a parabola less its best straight line, and
    a T / (40 ω)  on a long one, where ω is the angular rate of a circular orbit at perigee.

After a day the daily terms repeat, and the error grows only as √T. That and the factor 40 are
measured against the full field, for heights of 400 to 6,000 km and spans of 30 s to twelve days.
The true error is mostly under twice this, and up to five times on an orbit near a resonance.
"""

import numpy as np

from echotetra.earth.constants import DAY_S
from echotetra.earth.gravity import FIELD_GM, FIELD_RADIUS, HIGHEST_DEGREE
from echotetra.support.arrays import Floats, Ints

# Arcs of one degree are evaluated together, so there are few. The cost goes as its square.
# Degree 4 costs next to nothing, and holds what resonates with the high orbits.
_DEGREES = np.array([4, 8, 12, 16, 24, 30, 36, 50, 70, 96, HIGHEST_DEGREE])
_KAULA = 1e-5
_LONG_ARC_FACTOR = 40
# Forces that are not modelled, such as the ocean tides, leave a fitted path this far from a real
# one for each second of its span. That is half a metre in a day.
_UNMODELLED_M_S = 0.5 / DAY_S


def omission_error_m(degree: Ints, perigee_m: Floats, span_s: Floats | float) -> Floats:
    """How far a fitted path is off for want of the higher harmonics, in metres rms."""
    radius_m = np.maximum(perigee_m, FIELD_RADIUS)
    ratio, n = FIELD_RADIUS / radius_m, degree + 1
    first_omitted = FIELD_GM / FIELD_RADIUS**2 * ratio ** (n + 2) * 2 * _KAULA / np.sqrt(n)
    # The squares fall off nearly as a geometric series.
    omitted = first_omitted / np.sqrt(1 - ratio**2 * n / (n + 1))
    rate = np.sqrt(FIELD_GM / radius_m**3)
    short_arc_m = omitted * span_s**2 / np.sqrt(720)
    long_arc_m = omitted * np.minimum(span_s, np.sqrt(span_s * DAY_S)) / (_LONG_ARC_FACTOR * rate)
    return np.minimum(short_arc_m, long_arc_m)


def degree_for(accuracy_m: Floats | float, perigee_m: Floats, span_s: Floats | float) -> Ints:
    """The lowest degree that gives each arc its accuracy, or else the highest that is of use."""
    useful_m = np.maximum(accuracy_m, _UNMODELLED_M_S * span_s)
    perigee_m, span_s, useful_m = (
        np.asarray(each)[..., None] for each in (perigee_m, span_s, useful_m)
    )
    too_low = omission_error_m(_DEGREES[:-1], perigee_m, span_s) > useful_m
    return _DEGREES[too_low.sum(axis=-1)]
