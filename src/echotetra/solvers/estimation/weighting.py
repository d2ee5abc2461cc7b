"""Weighted equations, and the algebra that both models use to eliminate a track's terms.

Terms with design Z, scaled to unit prior variance, are eliminated from any column x by ridge
regression: their amplitudes are a = (I + ZᵀZ)⁻¹ Zᵀ x. The remainder x − Z a is V⁻¹ x, and its
square plus that of a is xᵀ V⁻¹ x, for V = I + Z Zᵀ (the Woodbury identity; Henderson 1975).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from echotetra.solvers.estimation.track_terms import TrackTerms
from echotetra.support.arrays import NO_FLOATS, NO_INTS, Floats, Ints
from echotetra.support.vectors import identity

# A residual with less redundancy than this says nothing about its observation.
UNCHECKED = 1e-3
# With less than this, it is no more than rounding and the loose priors of free unknowns leave.
ABSORBED = UNCHECKED**2


@dataclass(frozen=True, eq=False)
class Weights:
    """What a model needs, beside its equations, to eliminate its unknowns."""

    residual_rad: Floats  # (2, n): less the camera's offset
    sigma_rad: Floats  # (2, n): of the errors that no two points share
    camera_unknowns: int  # how many of each camera's unknowns the system must hold, at least
    terms: TrackTerms | None = None
    term_sigma: Floats | None = None  # (terms, tracks)
    chord_factor: float = 1.0  # on the variances of chords and distances


class LengthResiduals(NamedTuple):
    """Of the chords and distances, made independent and of unit error."""

    deviate: Floats
    redundancy: Floats
    chord_chi_square: Floats  # Baarda's test of each chord
    chord_group: Ints


NO_LENGTHS = LengthResiduals(NO_FLOATS, NO_FLOATS, NO_FLOATS, NO_INTS)


@dataclass(frozen=True, eq=False)
class WeightedResiduals:
    """What is left once every unknown and term has taken its share. All tests rest on these."""

    deviate: Floats  # (2, n): each residual over its `Weights.sigma_rad`
    covariance: Floats  # (2, 2, n): of each point's deviates. Its trace is the redundancy
    # (tracks, terms, terms): the covariance of each term's sum of weighted residuals, ZᵀPZ
    term_covariance: Floats | None = None
    lengths: LengthResiduals = NO_LENGTHS


class TermElimination:
    """Equations of unit error, of shape (..., rows, columns), less their first few columns.

    Those are the terms, with prior errors ``term_sigma`` of shape (..., terms). The other columns
    are unknowns that remain, and last the residual.
    """

    def __init__(self, columns: Floats, term_sigma: Floats) -> None:
        self._count = count = term_sigma.shape[-1]
        self._term_sigma = term_sigma
        self._design = design = columns[..., :count] * term_sigma[..., None, :]
        self._normal = identity(count) + design.mT @ design
        self._inverse = np.linalg.inv(self._normal) if count else self._normal
        self._amplitude = amplitude = self._inverse @ (design.mT @ columns)
        self._remainder = remainder = columns - design @ amplitude if count else columns
        # As a sum of squares, the matrix stays positive however much the terms take.
        self._gram = remainder.mT @ remainder + amplitude.mT @ amplitude

    @property
    def gram(self) -> Floats:
        """The normal matrix of the remaining unknowns, bordered by the right-hand side and χ²."""
        return self._gram[..., self._count :, self._count :]

    @property
    def log_determinant(self) -> float:
        return float(np.linalg.slogdet(self._normal)[1].sum())

    def matrix_of(self, rows: slice) -> Floats:
        """The part of the normal matrix that the errors of these equations account for."""
        unknowns = self._remainder[..., rows, self._count : -1]
        return unknowns.mT @ unknowns

    def terms(self, step: Floats) -> Floats:
        """Their values, given the step of the remaining unknowns."""
        return self._term_sigma * self._less_step(self._amplitude, step)

    def deviates(self, step: Floats) -> Floats:
        return self._less_step(self._remainder, step)

    def _less_step(self, columns: Floats, step: Floats) -> Floats:
        return columns[..., -1] - (columns[..., self._count : -1] @ step[..., None])[..., 0]

    def hat_factors(self, covariance: Floats, basis: Floats | None = None) -> tuple[Floats, Floats]:
        """A and B, such that A Bᵀ is the covariance of the fitted values.

        ``covariance`` is that of the remaining unknowns, or of their coefficients on a ``basis``.
        """
        unknowns = self._remainder[..., self._count : -1]
        unknowns = unknowns if basis is None else unknowns @ basis
        left = np.concatenate([self._design @ self._inverse, unknowns @ covariance], axis=-1)
        return left, np.concatenate([self._design, unknowns], axis=-1)

    def term_covariance(self, covariance: Floats, basis: Floats | None = None) -> Floats:
        """ZᵀPZ for the unscaled terms. The arguments are those of `hat_factors`.

        It is zero for a term that the unknowns take up whole, so that neither rounding nor the
        loose prior of an orbit passes for evidence of that term.
        """
        terms = slice(self._count)
        coupling, alone = self._gram[..., terms, self._count : -1], self._gram[..., terms, terms]
        coupling = coupling if basis is None else coupling @ basis
        left = alone - coupling @ covariance @ coupling.mT
        checked = (left > UNCHECKED * alone).diagonal(axis1=-2, axis2=-1)
        return left * (checked[..., None] & checked[..., None, :])
