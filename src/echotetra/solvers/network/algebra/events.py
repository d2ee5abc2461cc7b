"""The elimination of events that nothing ties together, many at once.

An event's directions give its position as a linear function of the stations'. Putting that back
into the equations leaves normal equations for the cameras alone: the Schur complement, as in bundle
adjustment (Triggs et al. 2000). The cost is linear in the number of events.
"""

import numpy as np

from echotetra.solvers.estimation.cameras import CameraSystem
from echotetra.support.arrays import Floats, Ints, changes, run_bounds, run_numbers, sum_by
from echotetra.support.vectors import apply, gram, invert_3x3, product


class EventElimination:
    """``design`` is by the camera's unknowns, of shape (2, unknowns, n), and has unit errors.

    The satellite's three columns are the station's negated, so one product serves for both.
    """

    def __init__(
        self, event: Ints, station: Ints, design: Floats, residual: Floats, station_count: int
    ) -> None:
        starts = changes(event)
        self._event, self._station, self._design = run_numbers(starts), station, design
        self._first, end = run_bounds(starts)
        self._sizes, self._station_count = end - self._first, station_count
        self._width = design.shape[1]

        normal = gram(design, design)
        self._event_covariance = invert_3x3(self._event_sums(normal[:3, :3]))
        right_hand_side = self._event_sums(gram(design[:, :3], residual[:, None])[:, 0])
        self._step_if_held_m = -apply(self._event_covariance, right_hand_side)
        # How each event's position follows the unknowns of each of its cameras.
        self._follow = product(self._at_sightings(self._event_covariance), normal[:3])
        self._residual = residual + apply(design[:, :3], self._at_sightings(self._step_if_held_m))
        self.system = self._system(normal)

    def _event_sums(self, values: Floats) -> Floats:
        return sum_by(self._event, values, len(self._first))

    def _at_sightings(self, values: Floats) -> Floats:
        return values.take(self._event, axis=-1)

    def _system(self, normal: Floats) -> CameraSystem:
        count, width, station = self._station_count, self._width, self._station
        # An event's sightings are adjacent, so each pair of them lies some rows apart.
        between = np.zeros((width, width, count**2))
        for apart in range(1, self._sizes.max()):
            one = np.flatnonzero(self._event[apart:] == self._event[:-apart])
            blocks = gram(normal[:3].take(one, axis=-1), self._follow.take(one + apart, axis=-1))
            between += sum_by(station[one] * count + station[one + apart], blocks, count**2)
        one_way = between.reshape(width, width, count, count).transpose(2, 0, 3, 1)
        matrix, each = -one_way - one_way.transpose(2, 3, 0, 1), np.arange(count)
        within = sum_by(station, normal - gram(normal[:3], self._follow), count)
        matrix[each, :, each] += within.transpose(2, 0, 1)
        rhs = sum_by(station, gram(self._design, self._residual[:, None])[:, 0], count)
        chi_square = float(np.sum(self._residual**2))
        return CameraSystem(matrix.reshape(count * width, -1), rhs.T.ravel(), chi_square)

    def log_determinant(self) -> float:
        return -float(np.linalg.slogdet(self._event_covariance.transpose(2, 0, 1))[1].sum())

    def _camera_steps(self, step: Floats) -> Floats:
        return step.reshape(-1, self._width).T.take(self._station, axis=1)

    def satellite_steps_m(self, step: Floats) -> Floats:
        return self._step_if_held_m + self._event_sums(
            apply(self._follow, self._camera_steps(step))
        )

    def residuals(self, step: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """Each sighting's two residuals after the step, and their covariance I − A Q Aᵀ."""
        relative_step = self._camera_steps(step)
        relative_step[:3] -= self._at_sightings(
            self._event_sums(apply(self._follow, relative_step))
        )
        count, design = self._station_count, self._design
        blocks = covariance.reshape(count, self._width, count, -1).transpose(1, 3, 0, 2)
        by_pair = blocks.reshape(self._width, self._width, -1)

        # The covariance of each sighting's event with its camera, and then with itself.
        with_camera, size = np.zeros_like(self._follow), self._sizes[self._event]
        for rank in range(self._sizes.max()):
            rows = slice(None) if rank < self._sizes.min() else np.flatnonzero(size > rank)
            other = self._first[self._event[rows]] + rank
            pair = self._station[other] * count + self._station[rows]
            with_camera[..., rows] += product(self._follow.take(other, -1), by_pair.take(pair, -1))
        from_cameras = self._event_sums(product(with_camera, self._follow.swapaxes(0, 1)))

        # The symmetric part of this is the covariance of the camera less the satellite.
        relative = by_pair.take(self._station * (count + 1), axis=-1)
        relative[:3] -= 2 * with_camera
        relative[:3, :3] += self._at_sightings(self._event_covariance + from_cameras)
        fitted = product(product(design, relative), design.swapaxes(0, 1))
        deviate = self._residual - apply(design, relative_step)
        return deviate, np.eye(2)[..., None] - (fitted + fitted.swapaxes(0, 1)) / 2
