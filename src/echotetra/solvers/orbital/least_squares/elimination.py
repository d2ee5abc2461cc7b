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
from echotetra.support.arrays import Floats, Index, Ints
from echotetra.support.vectors import identity

# The columns of a track's equations, after those of its terms.
_OF_CAMERA = slice(CAMERA_UNKNOWNS)
_OF_ARC = slice(CAMERA_UNKNOWNS, CAMERA_UNKNOWNS + ARC_UNKNOWNS)
_OF_ARC_AND_RESIDUAL = slice(CAMERA_UNKNOWNS, None)
# Added to a normal matrix of unit diagonal, so that rounding cannot make it indefinite.
_ROUNDING = 1e-14 * np.eye(ARC_UNKNOWNS)


class ArcElimination:
    """The normal equations of all arcs and cameras, reduced to those of the cameras.

    Parameters
    ----------
    equations, layout
        The directions' equations, and how their points form tracks.
    by_arc
        The derivatives of the residuals by the arcs' unknowns, of shape (2, ARC_UNKNOWNS, points).
    priors
        The normal matrix of each arc's priors, bordered by the right-hand side and χ².
    weights
        The errors of the points and of the tracks.
    """

    def __init__(
        self,
        equations: DirectionEquations,
        layout: TrackLayout,
        by_arc: Floats,
        priors: Floats,
        weights: Weights,
    ) -> None:
        self._layout, self._station_count = layout, equations.station_count
        self._arc, self._station = equations.group[layout.first], equations.station[layout.first]
        columns = [equations.by_camera(CAMERA_UNKNOWNS), by_arc, weights.residual_rad[:, None]]
        self._has_terms, term_sigma = weights.terms is not None, np.zeros((0, len(layout)))
        if weights.terms is not None and weights.term_sigma is not None:
            columns, term_sigma = [weights.terms.basis, *columns], weights.term_sigma
        of_unit_error = np.concatenate(columns, axis=1) / weights.sigma_rad[:, None]
        by_track = layout.padded(of_unit_error.transpose(2, 0, 1))
        rows = by_track.reshape(len(layout), 2 * layout.width, -1)
        self._terms = TermElimination(rows, term_sigma.T)
        gram = self._terms.gram

        bordered = priors.copy()
        np.add.at(bordered, self._arc, gram[:, _OF_ARC_AND_RESIDUAL, _OF_ARC_AND_RESIDUAL])
        matrix = bordered[:, :-1, :-1]
        scale = matrix.diagonal(axis1=1, axis2=2)[:, None] ** -0.5
        scaled = matrix * (scale * scale.mT) + _ROUNDING
        self._root = np.linalg.inv(np.linalg.cholesky(scaled)) * scale
        self._rhs = (self._root @ bordered[:, :-1, -1:])[..., 0]

        coupling = np.zeros((len(matrix), ARC_UNKNOWNS, self._station_count, CAMERA_UNKNOWNS))
        np.add.at(coupling.swapaxes(1, 2), (self._arc, self._station), gram[:, _OF_ARC, _OF_CAMERA])
        self._coupling = self._root @ coupling.reshape(len(matrix), ARC_UNKNOWNS, -1)
        # What each arc's step would take off χ² with the cameras held, and what it would leave.
        self.arc_gain = np.vecdot(self._rhs, self._rhs)
        self._chi_square = bordered[:, -1, -1] - self.arc_gain

    @cached_property
    def log_determinant(self) -> float:
        of_arcs = -2 * np.log(np.einsum("nii->ni", self._root)).sum()
        return float(self._terms.log_determinant + of_arcs)

    @cached_property
    def system(self) -> CameraSystem:
        return self._system(slice(None), slice(None))

    def system_of(self, arcs: Ints) -> CameraSystem:
        """What these ``arcs``, given by their places, alone say of the cameras."""
        is_chosen = np.zeros(len(self._rhs), dtype=bool)
        is_chosen[arcs] = True
        return self._system(arcs, is_chosen[self._arc])

    def _system(self, arcs: Index, their_tracks: Index) -> CameraSystem:
        count, gram = self._station_count, self._terms.gram[their_tracks, _OF_CAMERA]
        station, coupling = self._station[their_tracks], self._coupling[arcs]
        coupling = coupling.reshape(-1, count * CAMERA_UNKNOWNS)
        matrix, rhs = -coupling.T @ coupling, -self._rhs[arcs].ravel() @ coupling
        blocks = matrix.reshape(count, CAMERA_UNKNOWNS, count, -1).swapaxes(1, 2)
        np.add.at(blocks, (station, station), gram[..., _OF_CAMERA])
        np.add.at(rhs.reshape(count, -1), station, gram[..., -1])
        return CameraSystem(matrix, rhs, float(self._chi_square[arcs].sum()))

    def matrix_of_lengths(self) -> Floats:
        """Zero, as arcs take their scale from gravity."""
        return np.zeros_like(self.system.matrix)

    def arc_steps(self, camera_step: Floats) -> Floats:
        """The arcs' step that goes with a ``camera_step``, of shape (ARC_UNKNOWNS, arcs)."""
        return ((self._rhs - self._coupling @ camera_step)[:, None] @ self._root)[:, 0].T

    def arc_covariance(self, camera_covariance: Floats) -> Floats:
        """Each arc's covariance, given the ``camera_covariance``: (arcs, unknowns, unknowns)."""
        from_cameras = self._coupling @ camera_covariance @ self._coupling.mT
        return self._root.mT @ (identity(ARC_UNKNOWNS) + from_cameras) @ self._root

    def residuals(self, solution: CameraStep) -> WeightedResiduals:
        """The residuals after the cameras' ``solution`` and the arcs' steps, and their errors."""
        count, arc, station = self._station_count, self._arc, self._station
        of_camera = solution.step.reshape(count, -1)[station]
        of_arc = self.arc_steps(solution.step).T[arc]
        deviate = self._terms.deviates(np.concatenate([of_camera, of_arc], axis=1))

        # The covariance of each track's camera and arc. In the arc's own unknowns it would be too
        # nearly singular for the differences that follow.
        joint, basis = np.zeros((2, len(arc), _OF_ARC.stop, _OF_ARC.stop))
        with_cameras = self._coupling @ solution.covariance
        mixed = -with_cameras.reshape(len(with_cameras), ARC_UNKNOWNS, count, -1)[arc, :, station]
        of_cameras = solution.covariance.reshape(count, CAMERA_UNKNOWNS, count, -1)
        joint[:, _OF_CAMERA, _OF_CAMERA] = of_cameras[station, :, station]
        joint[:, _OF_ARC, _OF_CAMERA], joint[:, _OF_CAMERA, _OF_ARC] = mixed, mixed.mT
        joint[:, _OF_ARC, _OF_ARC] = (identity(ARC_UNKNOWNS) + with_cameras @ self._coupling.mT)[
            arc
        ]
        basis[:, _OF_CAMERA, _OF_CAMERA] = identity(CAMERA_UNKNOWNS)
        basis[:, _OF_ARC, _OF_ARC] = self._root[arc].mT

        left, right = map(self._of_points, self._terms.hat_factors(joint, basis))
        return WeightedResiduals(
            self._of_points(deviate).T,
            (identity(2) - left @ right.mT).transpose(1, 2, 0),
            self._terms.term_covariance(joint, basis) if self._has_terms else None,
        )

    def _of_points(self, rows: Floats) -> Floats:
        """From shape (tracks, rows, ...) to (points, 2, ...)."""
        layout = self._layout
        return layout.unpadded(rows.reshape(len(layout), layout.width, 2, *rows.shape[2:]))
