"""Normal equations with the arcs eliminated, which leaves one small system for the cameras.

Each track's terms go first. Each arc's normal matrix is then factored as (RᵀR)⁻¹, and its unknowns
are replaced by ones that, given the cameras, have unit errors. This is the partitioned solution of
Montenbruck and Gill (2000).
"""

from functools import cached_property

import numpy as np

from echotetra.dynamics.propagation import ARC_UNKNOWNS
from echotetra.solvers.estimation.cameras import CAMERA_UNKNOWNS, CameraStep, CameraSystem
from echotetra.solvers.estimation.equations import DirectionEquations
from echotetra.solvers.estimation.weighting import TermElimination, WeightedResiduals, Weights
from echotetra.solvers.orbital.least_squares.equations import TrackLayout
from echotetra.support.arrays import Floats, Ints

_OF_ARC = slice(ARC_UNKNOWNS)
_OF_CAMERA = slice(ARC_UNKNOWNS, ARC_UNKNOWNS + CAMERA_UNKNOWNS)
# Added to a normal matrix of unit diagonal, so that rounding cannot make it indefinite.
_ROUNDING = 1e-14


class ArcElimination:
    """The normal equations of all arcs and cameras, reduced to those of the cameras.

    Parameters
    ----------
    equations, layout
        The directions' equations, and how their points form tracks.
    by_arc
        The derivatives of the residuals by the arcs' unknowns, of shape (2, ARC_UNKNOWNS, points).
    priors
        The design and the residuals of each arc's prior equations, over their errors.
    weights
        The errors of the points and of the tracks.
    """

    def __init__(
        self,
        equations: DirectionEquations,
        layout: TrackLayout,
        by_arc: Floats,
        priors: tuple[Floats, Floats],
        weights: Weights,
    ) -> None:
        self._layout, self._station_count = layout, equations.station_count
        self._arc, self._station = equations.group[layout.first], equations.station[layout.first]
        columns = [by_arc, equations.by_camera(CAMERA_UNKNOWNS), weights.residual_rad[:, None]]
        self._has_terms, term_sigma = weights.terms is not None, np.zeros((0, len(layout)))
        if weights.terms is not None and weights.term_sigma is not None:
            columns, term_sigma = [weights.terms.basis, *columns], weights.term_sigma
        of_unit_error = np.concatenate(columns, axis=1) / weights.sigma_rad[:, None]
        by_track = layout.padded(of_unit_error.transpose(2, 0, 1))
        rows = by_track.reshape(len(layout), 2 * layout.width, -1)
        self._terms = TermElimination(rows, term_sigma.T)
        gram = self._terms.gram

        design, residual = priors
        matrix, rhs = design.mT @ design, np.einsum("nki,nk->ni", design, residual)
        np.add.at(matrix, self._arc, gram[:, _OF_ARC, _OF_ARC])
        np.add.at(rhs, self._arc, gram[:, _OF_ARC, -1])
        scale = 1 / np.sqrt(np.einsum("nii->ni", matrix))
        scaled = matrix * scale[:, None] * scale[..., None] + _ROUNDING * np.eye(ARC_UNKNOWNS)
        self._root = np.linalg.inv(np.linalg.cholesky(scaled)) * scale[:, None]
        self._rhs = np.einsum("nij,nj->ni", self._root, rhs)

        coupling = np.zeros((len(rhs), self._station_count, ARC_UNKNOWNS, CAMERA_UNKNOWNS))
        np.add.at(coupling, (self._arc, self._station), gram[:, _OF_ARC, _OF_CAMERA])
        self._coupling = self._root @ coupling.swapaxes(1, 2).reshape(*rhs.shape, -1)
        # What each arc's step would take off χ² with the cameras held, and what it would leave.
        self.arc_gain = np.sum(self._rhs**2, axis=1)
        self._chi_square = np.bincount(self._arc, gram[:, -1, -1], len(rhs)) - self.arc_gain
        self._chi_square += np.sum(residual**2, axis=1)

    @cached_property
    def log_determinant(self) -> float:
        of_arcs = -2 * np.log(np.einsum("nii->ni", self._root)).sum()
        return float(self._terms.log_determinant + of_arcs)

    @cached_property
    def system(self) -> CameraSystem:
        return self.system_of(np.arange(len(self._rhs)))

    def system_of(self, arcs: Ints) -> CameraSystem:
        """What these ``arcs``, given by their places, alone say of the cameras."""
        is_chosen = np.zeros(len(self._rhs), dtype=bool)
        is_chosen[arcs] = True
        tracks, count = is_chosen[self._arc], self._station_count
        gram = self._terms.gram[tracks, _OF_CAMERA]
        direct = np.zeros((count, *gram.shape[1:]))
        np.add.at(direct, self._station[tracks], gram)
        coupling = self._coupling[arcs].reshape(-1, count * CAMERA_UNKNOWNS)
        matrix, each = -coupling.T @ coupling, np.arange(count)
        matrix.reshape(count, CAMERA_UNKNOWNS, count, -1)[each, :, each] += direct[..., _OF_CAMERA]
        rhs = direct[..., -1].ravel() - coupling.T @ self._rhs[arcs].ravel()
        return CameraSystem(matrix, rhs, float(self._chi_square[arcs].sum()))

    def matrix_of_lengths(self) -> Floats:
        """Zero, as arcs take their scale from gravity."""
        return np.zeros_like(self.system.matrix)

    def arc_steps(self, camera_step: Floats) -> Floats:
        """The arcs' step that goes with a ``camera_step``, of shape (ARC_UNKNOWNS, arcs)."""
        return np.einsum("nji,nj->in", self._root, self._rhs - self._coupling @ camera_step)

    def arc_covariance(self, camera_covariance: Floats) -> Floats:
        """Each arc's covariance, given the ``camera_covariance``: (arcs, unknowns, unknowns)."""
        from_cameras = self._coupling @ camera_covariance @ self._coupling.mT
        return self._root.mT @ (np.eye(ARC_UNKNOWNS) + from_cameras) @ self._root

    def residuals(self, solution: CameraStep) -> WeightedResiduals:
        """The residuals after the cameras' ``solution`` and the arcs' steps, and their errors."""
        count, arc, station = self._station_count, self._arc, self._station
        of_camera = solution.step.reshape(count, -1)[station]
        deviate = self._terms.deviates(np.hstack([self.arc_steps(solution.step).T[arc], of_camera]))

        # The covariance of each track's arc and camera. In the arc's own unknowns it would be too
        # nearly singular for the differences that follow.
        with_cameras = self._coupling @ solution.covariance
        mixed = -with_cameras.reshape(len(with_cameras), ARC_UNKNOWNS, count, -1)[arc, :, station]
        of_arc = (np.eye(ARC_UNKNOWNS) + with_cameras @ self._coupling.mT)[arc]
        of_cameras = solution.covariance.reshape(count, CAMERA_UNKNOWNS, count, -1)
        joint = np.block([[of_arc, mixed], [mixed.mT, of_cameras[station, :, station]]])
        basis = np.tile(np.eye(_OF_CAMERA.stop), (len(arc), 1, 1))
        basis[:, _OF_ARC, _OF_ARC] = self._root[arc].mT

        left, right = map(self._of_points, self._terms.hat_factors(joint, basis))
        return WeightedResiduals(
            self._of_points(deviate).T,
            (np.eye(2) - left @ right.mT).transpose(1, 2, 0),
            self._terms.term_covariance(joint, basis) if self._has_terms else None,
        )

    def _of_points(self, rows: Floats) -> Floats:
        """From shape (tracks, rows, ...) to (points, 2, ...)."""
        layout = self._layout
        return layout.unpadded(rows.reshape(len(layout), layout.width, 2, *rows.shape[2:]))
