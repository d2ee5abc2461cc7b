"""The errors of directions: each camera's own noise, and what a whole track shares."""

from dataclasses import dataclass

import numpy as np

from echotetra.solvers.orbital.least_squares.equations import Equations
from echotetra.solvers.orbital.least_squares.normals import Weights
from echotetra.support.arrays import Floats, apply, tangent_axes

_DRIFT_S = 60.0


@dataclass(frozen=True, eq=False)
class Noise:
    camera_factor: Floats  # each station's true random error over the stated one
    track_rad: Floats  # the error that stays with a track, and the one that drifts along it

    def sigma_rad(self, equations: Equations) -> Floats:
        """The random errors, of shape (tracks, 2 × width)."""
        sigma_rad = equations.predicted.sigma_rad * self.camera_factor[equations.points.station]
        return equations.tracks.padded(sigma_rad, 1)

    def weights(self, equations: Equations) -> Weights:
        points, sigma_rad = equations.points, self.sigma_rad(equations)
        if not (self.track_rad.any() or points.clock_sigma_s.any()):
            return Weights(sigma_rad)
        late_rad = equations.tracks.padded(
            equations.predicted.rate * points.clock_sigma_s * [[1], [0]]
        )
        covariance = np.tensordot(self.track_rad**2, track_correlations(equations), 1)
        covariance += late_rad[:, None] * late_rad[..., None]
        covariance /= sigma_rad[:, None] * sigma_rad[..., None]
        covariance += np.eye(covariance.shape[-1])
        return Weights(sigma_rad, np.linalg.inv(np.linalg.cholesky(covariance)))


def track_correlations(equations: Equations) -> Floats:
    """Of the steady and the drifting error, of shape (2, tracks, 2 × width, 2 × width).

    No one set of axes keeps a real offset constant, so the steady error is half a turn of the sky
    and half a shift in right ascension and declination.
    """
    tracks, predicted = equations.tracks, equations.predicted
    meridian = tangent_axes(predicted.ray, np.array([[0.0], [0.0], [1.0]]))
    on_sky = tracks.padded(predicted.axes)
    on_meridian = tracks.padded(np.array([apply(meridian, axis) for axis in predicted.axes]))
    time_s = tracks.padded(np.array([equations.points.rays.tai_s] * 2))
    kept = np.exp(np.abs(time_s[:, None] - time_s[..., None]) / -_DRIFT_S)
    turned = on_sky @ on_sky.mT
    return np.array([(turned + on_meridian @ on_meridian.mT) / 2, turned * kept])
