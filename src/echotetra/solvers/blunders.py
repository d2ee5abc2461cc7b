"""The tests for a blunder that do not depend on a solver's algebra."""

from echotetra.support.arrays import Bools, Floats, Ints, largest_by

# A residual with less redundancy than this says nothing about its direction.
UNCHECKED = 1e-3


def standardise(residual: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The χ² of pairs of residuals, and how many of each pair the other observations check."""
    a, b, d = covariance[0, 0] + UNCHECKED, covariance[0, 1], covariance[1, 1] + UNCHECKED
    determinant, (along, cross) = a * d - b * b, residual
    chi_square = (d * along**2 - 2 * b * along * cross + a * cross**2) / determinant
    return chi_square, 2 - UNCHECKED * (a + d) / determinant


def worst_of(group: Ints, size: Floats) -> Bools:
    return size >= largest_by(group, size, int(group.max(initial=0)) + 1)[group]
