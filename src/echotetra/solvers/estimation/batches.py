"""The elimination of some groups at once, in tables that are padded to one size.

Each track's equations are whitened by its covariance V. They then read A x + C c = r, where x are
the unknowns of its group and c those of its camera. The group's normal matrix is factored so that
Q = A Rᵀ has orthonormal columns, and with K = Qᵀ C it leaves the cameras CᵀC − KᵀK. This is Helmert
blocking (Wolf 1978). Tables have the axes (groups, tracks, rows, columns), or some of them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from echotetra.solvers.estimation import kinds
from echotetra.solvers.estimation.equations import DirectionEquations, Equations
from echotetra.solvers.estimation.kinds import KINDS, WITHIN_TRACKS, as_rows
from echotetra.support.arrays import Floats, Ints, changes, largest_by, run_numbers, sum_by
from echotetra.support.padding import Padding
from echotetra.support.vectors import inverse_root

# About so many numbers in a table fit the processor's cache.
_CELLS_IN_A_BATCH = 200_000


class GroupRows(NamedTuple):
    """The numbers of what some groups hold. A table is padded with −1."""

    point: Ints  # (groups, tracks, points)
    prior: Ints  # (groups, priors)
    block: Ints  # (groups, blocks)


def batches_of(equations: Equations, camera_columns: int, all_columns: int) -> Iterator[GroupRows]:
    """Groups of like size, so that little of a table is padding."""
    group, track = equations.group_of_point, equations.directions.track
    count = int(equations.group_of_block.max()) + 1
    by_track = np.lexsort((track, group))
    points = Padding(run_numbers(changes(group[by_track], track[by_track])), by_track)
    tracks = Padding.of_members(group[by_track[points.first]], count)
    priors = Padding.of_members(equations.group_of_prior, count)
    blocks = Padding.of_members(equations.group_of_block, count)
    longest = np.zeros(count, dtype=int)
    np.maximum.at(longest, group[by_track[points.first]], points.sizes)

    unknowns = blocks.sizes * len(equations.damping)
    cells = tracks.sizes * 2 * longest * (unknowns + camera_columns + 2 * longest)
    cells += unknowns**2 + tracks.sizes * camera_columns**2 // 4
    # Groups of like size stay in the order of time, so that a batch has few nights.
    octave = np.log2(np.maximum(tracks.sizes, 2)).astype(int)
    end_s = largest_by(group, equations.directions.tai_s, count)
    order = np.lexsort((end_s, np.log2(cells).round(), octave))
    order = order[tracks.sizes[order] > 0]
    # Each batch also costs a pass over the cameras' matrix.
    most_cells = max(_CELLS_IN_A_BATCH, all_columns**2)
    starts = changes(octave[order], np.cumsum(cells[order]) // most_cells)
    for groups in np.split(order, np.flatnonzero(starts)[1:]):
        yield GroupRows(
            points.table(tracks.table(groups)), priors.table(groups), blocks.table(groups)
        )


@dataclass(frozen=True, eq=False)
class LinearResiduals:
    """What a solution leaves. All steps, tests and sizes rest on these.

    With Harville's (1977) matrix P, the misfit is P r = V⁻¹ × the residual, and its covariance P.
    """

    block_step: Floats  # (blocks, unknowns)
    block_covariance: Floats  # (blocks, unknowns, unknowns)
    residual_rad: Floats  # (points, 2): what neither the model nor the cameras' unknowns explain
    misfit: Floats  # (points, 2)
    misfit_covariance: Floats  # (points, 2, 2)
    # (points, 2, 2): the covariance of a track's summed misfits, entered at each of its points
    track_covariance: Floats
    prior_misfit: Floats
    prior_misfit_variance: Floats
    prior_chi_square: Floats  # (2, priors): their shares of χ² and of its degrees of freedom
    # (3, kinds, stations): θ rᵀP Vₖ P r, its expectation θ tr(P Vₖ), and θ² tr(P Vₖ P Vₖ)
    evidence: Floats

    @property
    def chi_square(self) -> float:
        """Of the points."""
        return float(np.sum(self.misfit * self.residual_rad))

    @staticmethod
    def empty(equations: Equations, stations: int) -> "LinearResiduals":
        """Each array has one row more than it needs, into which the padding falls."""
        unknowns, blocks = equations.damping.shape
        points, priors = len(equations.directions) + 1, len(equations.priors) + 1
        shapes: list[tuple[int, ...]] = [
            *[(blocks + 1, unknowns), (blocks + 1, unknowns, unknowns)],
            *[(points, 2), (points, 2), (points, 2, 2), (points, 2, 2)],
            *[(priors,), (priors,), (2, priors), (3, len(KINDS), stations)],
        ]
        residuals = LinearResiduals(*(np.zeros(shape) for shape in shapes))
        # This stands for the covariance of a block that has no points.
        residuals.block_covariance[:] = np.eye(unknowns)
        return residuals

    def trimmed(self) -> "LinearResiduals":
        trimmed = {name: values[:-1] for name, values in vars(self).items()}
        trimmed |= {"prior_chi_square": self.prior_chi_square[:, :-1], "evidence": self.evidence}
        return LinearResiduals(**trimmed)


class Batch:
    """Some groups, with their own unknowns eliminated.

    ``seen`` are the equations of ``rows.point``, and ``of_camera`` has their derivatives by the
    camera's unknowns and then their residuals, of shape (2, columns, groups, tracks, points).
    """

    def __init__(
        self,
        equations: Equations,
        rows: GroupRows,
        seen: DirectionEquations,
        of_camera: Floats,
        sizes: Floats,
    ) -> None:
        self.rows, self._station = rows, seen.station[..., 0]
        self._shapes = {
            k: KINDS[k].shape(seen) * sizes[k, self._station, None, None]
            for k in WITHIN_TRACKS
            if sizes[k].any()
        }
        is_real = np.tile(rows.point >= 0, 2)
        covariance = np.concatenate(seen.sigma_rad**2, axis=-1)[..., None] * np.eye(
            is_real.shape[-1]
        )
        self._covariance = covariance = sum(self._shapes.values(), covariance)
        if seen.clock_sigma_s.any():
            covariance += KINDS[kinds.WANDER].shape(seen) * seen.clock_sigma_s[..., :1, None] ** 2
        covariance *= (is_real[..., None] & is_real[..., None, :]) | np.eye(
            is_real.shape[-1], dtype=bool
        )
        self._whitening = inverse_root(covariance) * is_real[..., None]
        self.of_camera = self._whitening @ as_rows(of_camera)

        slot = _slots(rows.block, len(equations.group_of_block))
        by_block = np.moveaxis(seen.by_block, (0, 1), (-3, -1))
        by_group = _spread(by_block, slot[seen.block][..., None, :], rows.block.shape[1])
        design = self._whitening @ by_group.reshape(*is_real.shape, -1)
        prior_design = self._whiten_priors(equations, slot, sizes[kinds.CHORDS, 0])

        stacked = design.reshape(len(design), -1, design.shape[-1])
        normal = stacked.mT @ stacked + prior_design.mT @ prior_design
        # The padding's unknowns, and those that nothing touches, get a unit weight.
        diagonal = np.einsum("gii->gi", normal)
        diagonal += equations.damping.T[rows.block].reshape(diagonal.shape)
        diagonal += diagonal == 0
        self._root = inverse_root(normal)
        self._basis = (stacked @ self._root.mT).reshape(design.shape)
        self._prior_basis = prior_design @ self._root.mT

    def _whiten_priors(self, equations: Equations, slot: Ints, added_variance: float) -> Floats:
        is_real, priors = self.rows.prior >= 0, equations.priors[self.rows.prior]
        shared = priors.shared_sigma * is_real
        covariance = priors.sigma[..., None] ** 2 * np.eye(is_real.shape[1])
        covariance += shared[..., None] * shared[:, None]
        covariance += added_variance * KINDS[kinds.CHORDS].shape(covariance)
        self._added_share = added_variance / (1 + added_variance)
        self._prior_whitening = inverse_root(covariance) * is_real[..., None]
        self._prior_residual = self._prior_whitening @ priors.residual[..., None]
        by_block = np.moveaxis(priors.by_block, 1, -1)
        by_group = _spread(by_block, slot[priors.block], self.rows.block.shape[1]).sum(axis=0)
        return self._prior_whitening @ by_group

    def couple(self, column: Ints, width: int) -> Floats:
        """Kᵀ, as (groups, width, unknowns of a group). The last of its rows is the residuals'.

        ``column`` gives the place of each track's columns among the ``width``.
        """
        of_tracks = self.of_camera.mT @ self._basis
        coupling = np.zeros((len(column), width, of_tracks.shape[-1]))
        groups = np.arange(len(column))[:, None]
        for track in range(column.shape[1]):
            coupling[groups, column[:, track]] += of_tracks[:, track]
        coupling[:, -1] += (self._prior_basis.mT @ self._prior_residual)[..., 0]
        return coupling

    @property
    def cells(self) -> int:
        """About how many numbers it holds."""
        of_tracks = (2 + len(self._shapes)) * self._covariance.size
        return of_tracks + self.of_camera.size + self._basis.size

    @property
    def prior_chi_square(self) -> Floats:
        return np.sum(self._prior_residual**2, axis=(1, 2))

    @property
    def log_determinant(self) -> float:
        """Of the covariances and normal matrices that were eliminated."""
        roots = self._whitening, self._prior_whitening, self._root
        diagonal = np.concatenate([np.einsum("...ii->...i", root).ravel() for root in roots])
        return float(-2 * np.log(diagonal[diagonal > 0]).sum())

    def enter_residuals(
        self,
        residuals: LinearResiduals,
        camera_values: Floats,
        camera_covariance: Floats,
        with_group: Floats,
        group_covariance: Floats,
    ) -> None:
        """Back-substitute the cameras' solution.

        ``camera_values`` and ``camera_covariance`` are those of each track's camera. ``with_group``
        is their covariance with the group's unknowns on the basis Q, and ``group_covariance`` that
        of those unknowns.
        """
        basis, by_camera = self._basis, self.of_camera[..., :-1]
        left = self.of_camera[..., -1:] - by_camera @ camera_values[..., None]
        step = (basis.mT @ left).sum(axis=1) + self._prior_basis.mT @ self._prior_residual
        self._enter_blocks(residuals, step, group_covariance)
        self._enter_priors(residuals, step, group_covariance)

        fitted: Floats = (basis @ group_covariance[:, None] + by_camera @ with_group) @ basis.mT
        fitted += (by_camera @ camera_covariance + basis @ with_group.mT) @ by_camera.mT
        unfitted: Floats = np.eye(fitted.shape[-1]) - fitted
        projector = self._whitening.mT @ unfitted @ self._whitening
        misfit = self._whitening.mT @ (left - basis @ step[:, None])
        self._enter_points(residuals, misfit, projector)
        for k, shape in self._shapes.items():
            spread = projector @ shape
            of_tracks = (
                (misfit.mT @ shape @ misfit)[..., 0, 0],
                np.einsum("gtii->gt", spread),
                np.einsum("gtij,gtji->gt", spread, spread),
            )
            of_kind = residuals.evidence[:, k]
            of_kind += sum_by(
                self._station.ravel(), np.reshape(of_tracks, (3, -1)), of_kind.shape[1]
            )

    def _enter_blocks(self, residuals: LinearResiduals, step: Floats, covariance: Floats) -> None:
        block = self.rows.block
        residuals.block_step[block] = (self._root.mT @ step).reshape(*block.shape, -1)
        of_blocks = self._root.mT.reshape(*block.shape, -1, self._root.shape[-1])
        spread = (self._root.mT @ covariance).reshape(of_blocks.shape)
        residuals.block_covariance[block] = spread @ of_blocks.mT

    def _enter_priors(self, residuals: LinearResiduals, step: Floats, covariance: Floats) -> None:
        prior, basis, whitening = self.rows.prior, self._prior_basis, self._prior_whitening
        deviate = (self._prior_residual - basis @ step)[..., 0]
        left = np.eye(prior.shape[1]) * (prior >= 0)[..., None] - basis @ covariance @ basis.mT
        residuals.prior_misfit[prior] = np.einsum("gij,gi->gj", whitening, deviate)
        residuals.prior_misfit_variance[prior] = np.sum(left @ whitening * whitening, axis=1)
        residuals.prior_chi_square[:, prior] = deviate**2, np.einsum("gii->gi", left)
        share = self._added_share
        sums = np.sum(deviate**2), np.einsum("gii->", left), share * np.sum(left**2)
        residuals.evidence[:, kinds.CHORDS, 0] += share * np.array(sums)

    def _enter_points(self, residuals: LinearResiduals, misfit: Floats, projector: Floats) -> None:
        point = self.rows.point
        by_axis = (*point.shape[:2], 2, point.shape[2])
        residuals.misfit[point] = misfit.reshape(by_axis).mT
        residuals.residual_rad[point] = (self._covariance @ misfit).reshape(by_axis).mT
        projector = projector.reshape(*by_axis, 2, point.shape[2])
        residuals.misfit_covariance[point] = np.einsum("gtapbp->gtpab", projector)
        residuals.track_covariance[point] = np.einsum("gtapbq->gtab", projector)[:, :, None]


def _slots(block: Ints, count: int) -> Ints:
    """The place of each block within its group."""
    slot = np.zeros(count + 1, dtype=int)
    slot[block] = np.arange(block.shape[1])
    return slot


def _spread(by_block: Floats, slot: Ints, slots: int) -> Floats:
    """From derivatives by one block, (..., unknowns), to those by its whole group."""
    table = np.zeros((*by_block.shape[:-1], slots, by_block.shape[-1]))
    np.put_along_axis(table, slot[..., None, None], by_block[..., None, :], axis=-2)
    return table.reshape(*by_block.shape[:-1], slots * by_block.shape[-1])
