"""The linear solution: every group is eliminated, and one system is left for the cameras.

With that system's matrix N and right-hand side b, and priors c₀ ± R, the unknowns are c₀ + R z,
where (I + RᵀN R) z = Rᵀ(b − N c₀). A zero in R holds an unknown (Koch 1999). Positions count from
the model's, so their values are steps. Errors count from zero, so theirs are the errors themselves.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from echotetra.solvers.estimation.batches import Batch, GroupRows, LinearResiduals, batches_of
from echotetra.solvers.estimation.cameras import POSITION, Cameras, StationPriors
from echotetra.solvers.estimation.equations import Equations
from echotetra.solvers.estimation.kinds import SHARED_BY_TRACKS
from echotetra.support.arrays import Floats, Ints, sum_by
from echotetra.support.vectors import inverse_root

# Batches of so many numbers are kept for the back-substitution. Further ones are made again.
_MOST_KEPT_CELLS = 15_000_000
# Elimination subtracts nearly equal numbers, and leaves rounding of this share of them.
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class CameraSolution:
    values: Floats  # of all the `Cameras`' unknowns, and a last zero that stands for none
    place: Ints  # of each in `covariance`, whose last row is for those that no equation has
    covariance: Floats
    deviance: float  # −2 ln of the restricted likelihood, apart from a constant
    evidence: Floats  # as in `LinearResiduals`, for the kinds that tracks share

    def covariance_of(self, unknowns: Ints) -> Floats:
        """For unknowns of shape (..., n), of shape (..., n, n)."""
        place = self.place[unknowns]
        return self.covariance[place[..., None], place[..., None, :]]


class _System(NamedTuple):
    bordered: Floats  # N, with b as one more column and χ² as the last element of that
    rounding: Floats  # of each element on the diagonal of N
    log_determinant: float  # of all that was eliminated


class _Eliminated(NamedTuple):
    batch: Batch
    night: Ints  # (groups, tracks)
    unknowns: Ints  # those of its cameras, among all
    column: Ints  # (groups, tracks, columns): among those, and last the residuals'
    coupling: Floats


class Elimination:
    """``late_s`` is how late the model has taken each track's tags to be."""

    def __init__(
        self, equations: Equations, late_s: Floats, cameras: Cameras, sizes: Floats
    ) -> None:
        self._equations, self._late_s, self._cameras, self._sizes = (
            equations,
            late_s,
            cameras,
            sizes,
        )
        self._kinds = [POSITION, *(k for k in SHARED_BY_TRACKS if sizes[k].any())]
        self._columns = cameras.columns(self._kinds)
        self._nights = np.unique(cameras.night_of_track[equations.directions.track])
        self._unknowns = np.union1d(self._columns[self._nights], cameras.count)
        self._place = np.full(cameras.count + 1, len(self._unknowns) - 1)
        self._place[self._unknowns] = np.arange(len(self._unknowns))
        self._rows = list(batches_of(equations, self._columns.shape[1], len(self._unknowns)))
        self._kept: list[_Eliminated] = []

    @cached_property
    def _system(self) -> _System:
        cameras, nights, count = self._cameras, self._nights, len(self._unknowns)
        bordered = np.zeros((count + 1, count + 1))
        of_nights = np.zeros((len(nights), *[self._columns.shape[1] + 1] * 2))
        log_determinant = 0.0
        for part in self._parts():
            present, night = np.unique(part.night, return_inverse=True)
            gram = part.batch.of_camera.mT @ part.batch.of_camera
            is_of_night = night.ravel() == np.arange(len(present))[:, None]
            summed = is_of_night @ gram.reshape(night.size, -1)
            of_nights[np.searchsorted(nights, present)] += summed.reshape(-1, *gram.shape[2:])
            coupling = part.coupling.swapaxes(0, 1).reshape(part.coupling.shape[1], -1)
            place = np.append(self._place[part.unknowns], count)
            bordered[np.ix_(place, place)] -= coupling @ coupling.T
            bordered[-1, -1] += part.batch.prior_chi_square.sum()
            log_determinant += part.batch.log_determinant
        # So far the diagonal holds only what was subtracted, −KᵀK.
        rounding = -_ROUNDING * bordered.diagonal()[:-1]
        place = np.pad(self._place[self._columns[nights]], [(0, 0), (0, 1)], constant_values=count)
        np.add.at(bordered, (place[..., None], place[:, None]), of_nights)

        distances = self._equations.of_distances(cameras.stations)
        rows = np.column_stack([distances.by_positions, distances.residual])
        place = np.append(self._place[: 3 * cameras.stations], count)
        np.add.at(bordered, np.ix_(place, place), rows.T @ rows)
        return _System(bordered, rounding, log_determinant)

    def _parts(self) -> Iterator[_Eliminated]:
        cells = 0
        for number, rows in enumerate(self._rows):
            part = self._kept[number] if number < len(self._kept) else self._eliminate(rows)
            cells += part.batch.cells + part.coupling.size
            if len(self._kept) == number and cells < _MOST_KEPT_CELLS:
                self._kept.append(part)
            yield part

    def _eliminate(self, rows: GroupRows) -> _Eliminated:
        # The padding repeats a real point, of its track if it has any, and gets no weight.
        first = np.where(rows.point[..., :1] < 0, rows.point.max(), rows.point[..., :1])
        seen = self._equations.directions[np.where(rows.point < 0, first, rows.point)]
        # The clocks' unknowns count from zero, so what the model has allowed for is put back.
        residual_rad = seen.residual_rad + seen.by_clock * self._late_s[seen.track]
        design = self._cameras.design(seen, self._kinds)
        of_camera = np.concatenate([design, residual_rad[:, None]], axis=1)
        batch = Batch(self._equations, rows, seen, of_camera, self._sizes)

        night = self._cameras.night_of_track[seen.track[..., 0]]
        unknowns = np.unique(self._columns[np.unique(night)])
        column = np.searchsorted(unknowns, self._columns[night])
        column = np.concatenate([column, np.full((*night.shape, 1), len(unknowns))], axis=-1)
        return _Eliminated(batch, night, unknowns, column, batch.couple(column, len(unknowns) + 1))

    def solve(self, priors: StationPriors, station_m: Floats, sizes: Floats) -> CameraSolution:
        """``station_m`` are the positions at which the equations were made.

        Of the ``sizes``, only those of the kinds that tracks share may differ from before.
        """
        bordered, rounding, log_determinant = self._system
        cameras, unknowns = self._cameras, self._unknowns[:-1]
        kind, station = cameras.kind_of_unknown[unknowns], cameras.station_of_unknown[unknowns]
        present, count = station[kind == POSITION][::3], len(unknowns)
        positions, errors = slice(3 * len(present)), slice(3 * len(present), None)
        variance = sizes[kind[errors], station[errors]]
        root = _block_diagonal(priors.root_m[present], variance**0.5)
        mean = np.zeros(count)
        mean[positions] = (priors.mean_m - station_m)[:, present].T.ravel()

        matrix, rhs = bordered[:count, :count], bordered[:count, -1]
        root_t, padded = root.T, matrix + np.diag(rounding[:count])
        inverse = inverse_root(np.eye(count) + root_t @ (root_t @ padded).T)
        of_standardised = inverse.T @ inverse
        reduced_rhs = inverse @ (root_t @ (rhs - matrix @ mean))
        standardised = inverse.T @ reduced_rhs
        values = np.zeros(cameras.count + 1)
        values[unknowns] = mean + root @ standardised

        chi_square = bordered[-1, -1] - mean @ (2 * rhs - matrix @ mean)
        chi_square -= reduced_rhs @ reduced_rhs
        log_determinant -= 2 * np.log(inverse.diagonal()).sum()
        # For unknowns of unit prior variance, θ ZᵀP Z is this, and θ ZᵀP r their solution.
        weight = 1 + variance * rounding[:count][errors]  # of the prior, with the guard's share
        explained = np.eye(len(weight)) - weight[:, None] * of_standardised[errors, errors]
        cell = (kind * cameras.stations + station)[errors]
        squares = np.sum(explained**2, axis=1, where=cell[:, None] == cell)
        sums = np.array([standardised[errors] ** 2, explained.diagonal(), squares])
        evidence = sum_by(cell, sums, self._sizes.size)
        return CameraSolution(
            values,
            self._place,
            np.pad(root @ (root @ of_standardised).T, (0, 1)),
            float(chi_square + log_determinant),
            evidence.reshape(3, *self._sizes.shape),
        )

    def response(self, solution: CameraSolution, unknowns: Ints) -> Floats:
        """How far these unknowns move for a bias of the data that looks like each of them: C N."""
        place = self._place[unknowns]
        return solution.covariance[place] @ self._system.bordered[:-1, place]

    def residuals(self, solution: CameraSolution) -> LinearResiduals:
        """The back-substitution, of these equations' own solution or of any other."""
        residuals = LinearResiduals.empty(self._equations, self._cameras.stations)
        for batch, night, unknowns, column, coupling in self._parts():
            coupling, column = coupling[:, :-1], column[..., :-1]
            covariance = solution.covariance_of(unknowns)
            with_group = covariance @ -coupling
            _, first, each = np.unique(night, return_index=True, return_inverse=True)
            of_nights = column.reshape(night.size, -1)[first]
            batch.enter_residuals(
                residuals,
                solution.values[self._columns[night]],
                covariance[of_nights[..., None], of_nights[:, None]][each.reshape(night.shape)],
                with_group[np.arange(len(column))[:, None, None], column],
                np.eye(coupling.shape[-1]) - coupling.mT @ with_group,
            )
        return residuals.trimmed()

    def chi_square_of_groups(self, modes: Floats, values: Floats) -> Floats:
        """Each group's least χ² with the cameras at values + modes z, as a matrix M.

        That χ² is (−z, 1)ᵀ M (−z, 1). The result has shape (groups, modes + 1, modes + 1).
        """
        # This takes the columns of the cameras and the residuals to those of z and the residuals.
        change = np.block([[modes, -values[:, None]], [np.zeros(modes.shape[1]), 1.0]])
        group_of_block, width = self._equations.group_of_block, change.shape[1]
        matrices = np.zeros((group_of_block.max() + 1, width, width))
        for batch, _, unknowns, column, coupling in self._parts():
            local = change[np.append(unknowns, -1)]
            rows = (batch.of_camera @ local[column]).reshape(len(column), -1, width)
            explained = coupling.mT @ local
            gram = rows.mT @ rows - explained.mT @ explained
            gram[:, -1, -1] += batch.prior_chi_square
            matrices[group_of_block[batch.rows.block[:, 0]]] = gram
        return matrices


def _block_diagonal(blocks: Floats, diagonal: Floats) -> sparse.csr_array:
    """Of blocks of 3 × 3, and then of single numbers."""
    of_blocks = np.arange(3 * len(blocks)).reshape(-1, 1, 3).repeat(3, axis=1)
    column = np.append(of_blocks, 3 * len(blocks) + np.arange(len(diagonal)))
    first = np.append(3 * np.arange(3 * len(blocks)), blocks.size + np.arange(len(diagonal) + 1))
    return sparse.csr_array((np.append(blocks, diagonal), column, first))
