"""Chords as conditions on the positions of their passes' events.

Given the cameras, each position has a covariance C of its own. Chords with design D, covariance Σ
and misclosures w have the Lagrange multipliers k = (Σ + D C Dᵀ)⁻¹ w, which move the positions by
C Dᵀ k (Koch 1999). The tables here have a row for each pass.
"""

from typing import NamedTuple

import numpy as np

from echotetra.solvers.estimation.weighting import ABSORBED
from echotetra.solvers.limits import LINEAR_SHARE
from echotetra.support.arrays import Floats, Ints, finite_or_zero
from echotetra.support.padding import Padding

# Keeps a length that is given twice, or as exact, from making the equations singular.
LEAST_LENGTH_SIGMA_M = 1e-3


class ChordEquations(NamedTuple):
    """With the chords along the first axis, in the order of their passes."""

    ends: Ints  # (chords, 2): events
    direction: Floats  # (chords, 3): from the start to the end
    length_m: Floats
    residual_m: Floats
    sigma_m: Floats  # as stated
    correlation: float  # within a pass
    variance_factor: float


class ChordConditions:
    """The chords of some passes.

    Parameters
    ----------
    chords
        Their ends are numbered as the ``events`` are.
    events
        How the events form passes.
    event_covariance
        C in m², of shape (events, 3, 3).
    shared
        For each pass, the variance that its tracks share, as a multiple of the noise's.
    """

    def __init__(
        self, chords: ChordEquations, events: Padding, event_covariance: Floats, shared: Floats
    ) -> None:
        self._events = events
        self._chords = layout = Padding(events.group[chords.ends[:, 0]], len(events))
        self._residual_m = layout.padded(chords.residual_m)

        by_event = np.zeros((len(events), layout.width, events.width, 3))
        for end, sign in zip(chords.ends.T, (-1, 1), strict=True):
            by_event[layout.group, layout.slot, events.slot[end]] = sign * chords.direction
        # C Dᵀ: how each position gives way to each chord, of shape (passes, events, 3, chords).
        self._compliance = events.padded(event_covariance) @ by_event.transpose(0, 2, 3, 1)
        self._design = by_event.reshape(len(events), layout.width, 3 * events.width)
        from_ends_m2 = self._design @ self._compliance.reshape(self._design.mT.shape)

        along_m2 = layout.unpadded(_diagonals(from_ends_m2))
        whole_m2 = _diagonals(event_covariance).sum(axis=1)[chords.ends].sum(axis=1)
        added_m = _from_uncertain_directions_m(
            chords.length_m, along_m2, whole_m2, shared[layout.group]
        )
        covariance_m2 = _correlated(layout.padded(chords.sigma_m), np.array(chords.correlation))
        _diagonals(covariance_m2)[:] += LEAST_LENGTH_SIGMA_M**2
        covariance_m2 *= chords.variance_factor
        covariance_m2 += _correlated(layout.padded(added_m), shared / (1 + shared))
        # The padding is chords of unit variance that touch no event.
        _diagonals(covariance_m2)[np.arange(layout.width) >= layout.sizes[:, None]] = 1
        self._weight = np.linalg.inv(covariance_m2 + from_ends_m2)
        self._root = np.linalg.cholesky(covariance_m2)

    def applied(self, positions: Floats) -> tuple[Floats, Floats]:
        """The positions that respect the chords, and the chords' rows of unit error.

        ``positions`` is what each column of the equations does to the events, of shape
        (events, 3, columns). The last column is that of the residuals.
        """
        table = self._events.padded(positions)
        misclosure = -self._design @ table.reshape(len(table), -1, table.shape[-1])
        misclosure[..., -1] += self._residual_m
        multipliers = self._weight @ misclosure
        table += (self._compliance.reshape(self._design.mT.shape) @ multipliers).reshape(
            table.shape
        )
        return self._events.unpadded(table), self._root.mT @ multipliers

    def log_determinant(self) -> float:
        return -float(np.linalg.slogdet(self._weight)[1].sum())

    def gained_covariance(self) -> Floats:
        """What the chords take off each event's C, of shape (events, 3, 3)."""
        compliance = self._compliance
        weighted = compliance.reshape(self._design.mT.shape) @ self._weight
        return self._events.unpadded(weighted.reshape(compliance.shape) @ compliance.mT)

    def residuals(self, deviate: Floats, fitted_covariance: Floats) -> Floats:
        """Each chord's deviate, its redundancy and its test's χ², of shape (3, chords).

        The arguments are the residuals of the chords' rows, and what the tracks' terms and the
        cameras take off their covariance.
        """
        root = self._root
        covariance = root.mT @ self._weight @ root - fitted_covariance
        # Each chord is tested by its multiplier: k² / var k is Baarda's (1968) w².
        to_multipliers = np.linalg.inv(root).mT
        multiplier = (to_multipliers @ deviate[..., None])[..., 0]
        variance = np.sum(to_multipliers @ covariance * to_multipliers, axis=-1)
        checked = variance * np.sum(root**2, axis=-1) > ABSORBED
        chi_square = checked * multiplier**2 / np.where(checked, variance, 1)
        tables = deviate, _diagonals(covariance), chi_square
        return np.array([self._chords.unpadded(table) for table in tables])


def _diagonals(matrices: Floats) -> Floats:
    """A view that can be written to."""
    return np.einsum("...ii->...i", matrices)


def _correlated(sigma: Floats, correlation: Floats) -> Floats:
    """The covariances of errors ``sigma``, of shape (passes, chords), equally correlated."""
    covariance = correlation[..., None, None] * sigma[:, None] * sigma[..., None]
    _diagonals(covariance)[:] = sigma**2
    return covariance


def _from_uncertain_directions_m(
    length_m: Floats, along_m2: Floats, whole_m2: Floats, shared: Floats
) -> Floats:
    """The error that chords gain because their directions are uncertain.

    A distant satellite's range is uncertain by kilometres. If the ends of a chord of length L have
    an error e, its direction is uncertain by e / L. The error a that the ends give its length may
    then be as large as a + e² / L. The arguments give a² and e² from the noise alone, and the
    variance that tracks share as a multiple of the noise's.
    """
    along_m = np.sqrt(np.abs(along_m2) * (1 + shared))
    more_m = np.abs(whole_m2) * (1 + shared) / length_m
    more_m *= more_m > LINEAR_SHARE * along_m  # less than that is lost in the linear error
    return finite_or_zero(np.sqrt(2 * along_m * more_m + more_m**2))
