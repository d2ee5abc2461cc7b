"""What the residuals show of each kind of error, against what they should show.

For a covariance V = Σ θₖ Vₖ, let P be the matrix that turns observations y into weighted residuals.
The residuals show yᵀP Vₖ P y of each kind of error, and are expected to show tr(P Vₖ). The
difference is the slope of the restricted likelihood, and tr(P Vₖ P Vₖ) its curvature (Harville
1977).
"""

from typing import NamedTuple

import numpy as np

from echotetra.solvers.estimation.cameras import CAMERA_UNKNOWNS, POINTING
from echotetra.solvers.estimation.error_model import (
    TRACK_KINDS,
    Kind,
    point_sensitivity,
    random_variance,
)
from echotetra.solvers.estimation.estimate import Estimate, M
from echotetra.solvers.estimation.weighting import ABSORBED, UNCHECKED
from echotetra.support.arrays import Bools, Floats, Ints, chunks, stable_order, sum_by
from echotetra.support.statistics import FALSE_ALARM_RATE, chi_square_sigmas, sigmas_at


class Evidence(NamedTuple):
    """For each kind of error and each camera, or for each component."""

    shown: Floats
    expected: Floats
    information: Floats  # tr(P Vₖ P Vₖ), without the correlations between tracks

    def pooled(self, component: Ints) -> "Evidence":
        """Summed for each component. ``component`` is −1 where a size is not estimated."""
        estimated = component >= 0
        return Evidence(
            *sum_by(component[estimated], np.array(self)[:, estimated], component.max() + 1)
        )

    def of(self, kind: Kind, cameras: Bools) -> "Evidence":
        """Of one kind, summed over some cameras."""
        return Evidence(*(sums[kind, cameras].sum() for sums in self))

    @property
    def _variance_of_a_square(self) -> Floats:
        """By Satterthwaite (1946), the residuals stand for expected² / information equal squares.

        It is 1 where they give no information.
        """
        informed = self.information > 0
        return np.where(informed, self.expected, 1) / np.where(informed, self.information, 1)

    def log_likelihood(self, change: Floats) -> Floats:
        """After each change of a variance, apart from a constant. The last must take it to zero.

        A change adds to the variance of each of Satterthwaite's squares.
        """
        informed, of_a_square = self.information > 0, self._variance_of_a_square
        # Without the kind, its squares would still hold some of the other errors.
        at_zero = np.maximum(1 + change[-1] / of_a_square, UNCHECKED)
        ratio = at_zero + (change - change[-1]) / of_a_square
        return informed * -of_a_square * (self.expected * np.log(ratio) + self.shown / ratio) / 2

    @property
    def excess_sigmas(self) -> Floats:
        """How far the residuals show more than they should, by the same approximation."""
        informed, of_a_square = self.information > 0, self._variance_of_a_square
        freedom = np.where(informed, self.expected * of_a_square, 1)
        return informed * chi_square_sigmas(self.shown * of_a_square, freedom)


def evidence_of(estimate: Estimate[M]) -> Evidence:
    """What the residuals show of each kind of error at each camera, and what they should show.

    Shared errors show only in an estimate that is ``testing``.
    """
    # The first axis holds the three fields of `Evidence`.
    sums = np.zeros((3, len(Kind), estimate.equations.station_count))
    _add_random_errors(sums, estimate)
    lengths, factor = estimate.residuals.lengths, estimate.weights.chord_factor
    redundancy = lengths.redundancy * (lengths.redundancy > ABSORBED) / factor
    # Chords belong to no camera, so their one variance factor is kept in the first column.
    sums[:, Kind.CHORDS, 0] = (
        lengths.deviate @ lengths.deviate / factor,
        redundancy.sum(),
        redundancy @ redundancy,
    )
    if estimate.testing:
        _add_track_errors(sums, estimate)
        _add_camera_offsets(sums, estimate)
    return Evidence(*sums)


def _add_random_errors(sums: Floats, estimate: Estimate[M]) -> None:
    """From the residuals of the points, and from the scatter of the directions within them."""
    equations, weights, residuals = estimate.equations, estimate.weights, estimate.residuals
    kinds = [Kind.NOISE, Kind.JITTER]
    sensitivities = [point_sensitivity(equations, kind) for kind in kinds]
    within_points = (
        _of_scatter(estimate, sensitivities) if equations.scatter.freedom.any() else None
    )
    if weights.terms is not None and estimate.testing:
        too_fast = weights.terms.unresolved[equations.track_index]
        kinds.append(Kind.DRIFTING)
        sensitivities.append(np.array([too_fast, too_fast]))

    for rows in chunks(len(equations)):
        redundancy = residuals.covariance[..., rows].diagonal().T
        share = (
            np.array([each[:, rows] for each in sensitivities]) / weights.sigma_rad[:, rows] ** 2
        )
        expected = share * (redundancy * (redundancy > ABSORBED))
        of_axes = np.array([share * residuals.deviate[:, rows] ** 2, expected, expected**2])
        of_points = of_axes[:, :, 0] + of_axes[:, :, 1]
        if within_points is not None:
            of_points[:, :2] += within_points[..., rows]
        sums[:, kinds] += sum_by(equations.station[rows], of_points, sums.shape[-1])


def _of_scatter(estimate: Estimate[M], sensitivities: list[Floats]) -> Floats:
    """The evidence that lies within each normal point, of shape (3, kinds, points)."""
    equations, scatter = estimate.equations, estimate.equations.scatter
    variance = random_variance(equations, estimate.errors)
    share = np.array(sensitivities) / variance
    squares, expected = (
        scatter.chi_square * equations.sigma_rad**2 / variance,
        share * scatter.freedom,
    )
    return np.array([share * squares, expected, share * expected]).sum(axis=2)


def _add_track_errors(sums: Floats, estimate: Estimate[M]) -> None:
    equations, terms = estimate.equations, estimate.weights.terms
    covariance = estimate.residuals.term_covariance
    assert terms is not None
    assert covariance is not None
    variance = covariance.diagonal(axis1=1, axis2=2).T
    squares = estimate.term_sums**2 * (variance > 0)
    # Each kind's variance is spread over the terms, so Vₖ = Z diag(share) Zᵀ.
    share = terms.share.transpose(2, 0, 1)
    shown, expected = np.einsum("ikt,skt->sit", terms.share, np.array([squares, variance]))
    information = np.einsum("tik,tik->it", share @ covariance**2, share)
    of_tracks = np.array([shown, expected, information])
    sums[:, TRACK_KINDS] += sum_by(equations.station_of_track, of_tracks, sums.shape[-1])


def _add_camera_offsets(sums: Floats, estimate: Estimate[M]) -> None:
    system, count = estimate.elimination.system, sums.shape[-1]
    misclosure, covariance = system.misclosures(estimate.solution)
    each = np.arange(count)
    blocks = covariance.reshape(count, CAMERA_UNKNOWNS, count, -1)[each, POINTING, each, POINTING]
    station = estimate.equations.station_of_track
    alone = np.bincount(station, (estimate.track_shift_sigma_rad**-2).sum(axis=0), count)
    expected = blocks.trace(axis1=1, axis2=2)
    shown = (misclosure.reshape(count, -1)[:, POINTING] ** 2).sum(axis=1)
    # What orbits take up nearly whole would be judged by their loose priors alone.
    checked = expected > UNCHECKED * alone
    sums[:, Kind.CAMERA] = np.array([shown, expected, (blocks**2).sum(axis=(1, 2))]) * checked


def deviance(estimate: Estimate[M]) -> float:
    """Minus twice the logarithm of the restricted likelihood, apart from a constant."""
    equations, solution, scatter = estimate.equations, estimate.solution, estimate.equations.scatter
    of_points = 2 * np.log(estimate.weights.sigma_rad).sum() + estimate.elimination.log_determinant
    ratio = random_variance(equations, estimate.errors) / equations.sigma_rad**2
    within_points = np.sum(scatter.chi_square / ratio + scatter.freedom * np.log(ratio))
    return float(solution.chi_square + solution.log_determinant + of_points + within_points)


def unit_weight(estimate: Estimate[M]) -> tuple[float, int]:
    """χ² and its degrees of freedom, which give σ₀.

    The noise and the chords count with their stated errors. All other errors are allowed for.
    """
    equations, residuals = estimate.equations, estimate.residuals
    chi_square = np.vdot(residuals.deviate, residuals.deviate)
    added_rad2: Floats | float = 0.0  # the noise that was found beyond the stated
    if (factor := estimate.errors.variance[Kind.NOISE]).any():
        added_rad2 = factor[equations.station] * point_sensitivity(equations, Kind.NOISE)
        # Each square is rescaled from the variance with that noise to the one without it.
        growth = added_rad2 / (estimate.weights.sigma_rad**2 - added_rad2)
        chi_square += np.sum(residuals.deviate**2 * growth)
    # The chords' deviates are likewise freed of the factor that was found for them.
    chi_square += np.sum(residuals.lengths.deviate**2) * estimate.weights.chord_factor
    scatter = equations.scatter
    if scatter.freedom.any():
        of_directions = random_variance(equations, estimate.errors) - added_rad2
        chi_square += np.sum(scatter.chi_square * equations.sigma_rad**2 / of_directions)

    redundancy = np.einsum("iin->", residuals.covariance) + residuals.lengths.redundancy.sum()
    within_points = 2 * scatter.freedom.sum()  # on two axes
    return float(chi_square), max(round(redundancy + within_points), 0)


def may_share_errors(estimate: Estimate[M], most_points: int = 60_000) -> bool:
    """A quick look at many points. False only if the residuals of a track plainly do not correlate.

    Sums over whole tracks see a small steady offset best, and neighbours' products a quick drift.
    In tracks of two or three points, a gradual offset escapes both and is taken for noise.
    """
    track = estimate.equations.track[:most_points]
    order = stable_order(track)
    deviate, track = estimate.residuals.deviate[:, order], track[order] - track.min()
    of_neighbours = deviate[:, 1:] * deviate[:, :-1] * (np.diff(track) == 0)
    sums, squares = (sum_by(track, deviate**power, track[-1] + 1) for power in (1, 2))
    in_errors = sigmas_at(FALSE_ALARM_RATE)
    return any(
        products.sum() > in_errors * np.sqrt(np.sum(products**2))
        for products in (of_neighbours, sums**2 - squares)
    )
