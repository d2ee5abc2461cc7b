"""The errors that a track shares, as a sum of a few terms with prior variances.

An offset that changes is a series of Legendre polynomials, along the track and across it. The two
changing kinds use the same polynomials, and differ in how their variance is spread over them.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.polynomial.legendre import leg2poly

from echotetra.solvers.estimation.error_model import TRACK_KINDS, WANDERING_S, ErrorSizes, Kind
from echotetra.support.arrays import Bools, Floats

if TYPE_CHECKING:
    from echotetra.solvers.estimation.equations import DirectionEquations

# These follow a drift over a fifth of the track. What is faster counts as noise.
_POLYNOMIALS = 5
# The first two terms are the constants of the series, one for each axis.
MEAN_TERMS = slice(0, 2)
_OF_POLYNOMIALS = slice(0, 2 * _POLYNOMIALS)
# The air and the plate solution change in about a minute.
_DRIFTING_S = 60.0
# A gradual offset is a straight line on axes that are unknown, and turn along a pass. On the
# track's axes, each polynomial then has about this share of the size of the one nearer the line.
# The value is from trials with lines on equatorial, horizon and space-fixed axes.
_BENDING = 0.3
# The power series of the Legendre polynomials, each scaled to a mean square of 1.
_LEGENDRE = np.array(
    [
        np.pad(np.sqrt(2 * k + 1) * leg2poly([0] * k + [1]), (0, _POLYNOMIALS - 1 - k))
        for k in range(_POLYNOMIALS)
    ]
)
_NORTH_POLE = np.array([[0.0], [0.0], [1.0]])


@dataclass(frozen=True, eq=False)
class TrackTerms:
    """The terms by which tracks may be off."""

    basis: Floats  # (2, terms, points): what one unit of each does to each point
    share: Floats  # (TRACK_KINDS, terms, tracks): of each kind's variance, in each term
    unresolved: Floats  # for each track, the share of its drifting offset that is too fast for them

    @classmethod
    def of(cls, equations: "DirectionEquations") -> Self:
        first_s, last_s = equations.track_span_s
        track, size = equations.track_index, equations.track_size
        since_s = equations.since_middle_s - ((first_s + last_s) / 2)[track]
        # Each point stands for an equal stretch, so the track reaches half a step beyond its ends.
        length_s = np.maximum(last_s - first_s, 1e-6) * size / np.maximum(size - 1, 1)
        late = equations.by_clock[:, None]
        bases = {
            Kind.DRIFTING: _polynomials_on_both_axes(2 * since_s / length_s[track]),
            Kind.DEFLECTION: equations.axes,
            Kind.SHIFT: equations.by_sky_offsets(_NORTH_POLE),
            Kind.WANDER: late,
            Kind.RATE: late * since_s,
        }
        widths = tuple((kind, basis.shape[1]) for kind, basis in bases.items())
        share = _fixed_shares(widths)[..., None].repeat(len(size), axis=-1)
        drifting = _drifting_spectrum(length_s)
        share[TRACK_KINDS.index(Kind.DRIFTING), _OF_POLYNOMIALS] = drifting.repeat(2, axis=0)
        basis = np.concatenate(list(bases.values()), axis=1)
        return cls(basis, share, 1 - drifting.sum(axis=0))

    def only(self, kept: Bools) -> Self:
        return replace(self, basis=self.basis[:, kept], share=self.share[:, kept])

    def variance(self, equations: "DirectionEquations", sizes: ErrorSizes) -> Floats:
        """The prior variance of each track's terms, of shape (terms, tracks)."""
        of_kind = sizes.variance[:, equations.station_of_track]
        stated_s2 = equations.clock_sigma_s[equations.point_of_track] ** 2
        of_kind[Kind.WANDER] += stated_s2
        of_kind[Kind.RATE] += stated_s2 / WANDERING_S**2
        return np.einsum("ikt,it->kt", self.share, np.maximum(of_kind[TRACK_KINDS], 0))


@cache
def _fixed_shares(widths: tuple[tuple[Kind, int], ...]) -> Floats:
    """Each kind's share in each term, as (TRACK_KINDS, terms), given how many terms each has."""
    kinds, counts = zip(*widths, strict=True)
    share = 1.0 * (np.repeat(kinds, counts) == np.array(TRACK_KINDS)[:, None])
    share[TRACK_KINDS.index(Kind.GRADUAL), _OF_POLYNOMIALS] = _gradual_spectrum().repeat(2)
    return share


def _polynomials_on_both_axes(place: Floats) -> Floats:
    """Each of mean square 1 as ``place`` runs from −1 to 1, as (2, 2 × polynomials, points)."""
    basis = np.zeros((2, 2 * _POLYNOMIALS, len(place)))
    basis[0, ::2] = basis[1, 1::2] = _LEGENDRE @ np.vander(place, _POLYNOMIALS, increasing=True).T
    return basis


def _drifting_spectrum(length_s: Floats) -> Floats:
    """Each polynomial's share of a Gauss–Markov process's variance, as (polynomials, tracks).

    Over a length T, and with a = τ / T, the mean has 2a (1 − a (1 − exp(−1/a))). The kth polynomial
    is given the power of the cosine with as many zeros, which goes as 1 / (1 + (kπa)²). That is up
    to a quarter more than it has.
    """
    # Over hours, what matters is the part that changes about as slowly as the polynomials.
    a = (_DRIFTING_S / length_s).clip(1 / (2 * _POLYNOMIALS), 100)
    of_mean = 2 * a * (1 + a * np.expm1(-1 / a))
    power = 1 / (1 + (np.arange(1, _POLYNOMIALS)[:, None] * np.pi * a) ** 2)
    power_of_all = (1 / np.tanh(1 / a) - a) / (2 * a)
    return np.concatenate([[of_mean], (1 - of_mean) * power / power_of_all])


def _gradual_spectrum() -> Floats:
    """The same for a gradual offset, whatever the track's length."""
    power = _BENDING ** (2 * np.abs(np.arange(_POLYNOMIALS) - 1))
    return power / power.sum()
