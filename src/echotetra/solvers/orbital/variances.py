"""How large the errors really are, by the residuals. Stated errors are never made smaller."""

from dataclasses import replace

import numpy as np

from echotetra.solvers.orbital.least_squares.iteration import Linearised
from echotetra.solvers.orbital.least_squares.noise import Noise, track_correlations
from echotetra.solvers.orbital.normal_points import Scatter
from echotetra.support.arrays import Floats, sum_by
from echotetra.support.statistics import variance_factor

# Tracks are taken to share an error if that raises twice the log-likelihood by this much, as
# chance does once in forty.
_EVIDENCE = 4.5
_MOST_ITERATIONS = 12
_SETTLED = 0.03
_ROUNDING = 1e-9
# With this many degrees of freedom within normal points, a camera's noise needs no other witness.
_AMPLE_FREEDOM = 100


def leverage(current: Linearised) -> Floats:
    """The share of each point's two equations that the unknowns take up, from 0 to 2."""
    left, right = current.normals.hat_factors(current.solution.covariance)
    return current.equations.tracks.unpadded(np.sum(left * right, axis=-1)).sum(axis=0)


def noise_of(current: Linearised) -> Noise:
    assert current.problem.noise is not None
    return current.problem.noise


def factors_by_scatter(scatter: Scatter) -> Floats:
    pairs = zip(scatter.chi_square, np.round(scatter.freedom).astype(int), strict=True)
    return np.sqrt([variance_factor(*pair) for pair in pairs])


def with_camera_factors(current: Linearised, scatter: Scatter) -> Linearised:
    """Each camera's noise from the scatter of its tracks; of sparse ones, from the residuals."""
    noise, tracks = noise_of(current), current.equations.tracks
    if (sparse := scatter.freedom < _AMPLE_FREEDOM).any():
        station, count = current.equations.points.station, len(sparse)
        squares = tracks.unpadded(current.normals.residuals(current.solution.step) ** 2).sum(axis=0)
        scatter = Scatter(
            scatter.chi_square + sparse * sum_by(station, squares, count) * noise.camera_factor**2,
            scatter.freedom + sparse * sum_by(station, 2 - leverage(current), count),
        )
    factor = factors_by_scatter(scatter)
    if np.allclose(factor, noise.camera_factor, rtol=0.01):
        return current
    return current.with_problem(noise=replace(noise, camera_factor=factor))


def with_track_error(current: Linearised, track_rad: Floats) -> Linearised:
    if np.array_equal(track_rad, noise_of(current).track_rad):
        return current
    return current.with_problem(noise=replace(noise_of(current), track_rad=track_rad))


def with_likeliest_track_error(current: Linearised, least_rad: Floats) -> Linearised:
    """By restricted maximum likelihood, or the least where the evidence for more is weak."""
    correlations, least = (
        track_correlations(current.equations),
        with_track_error(current, least_rad),
    )
    per_rad = 1 / current.normals.weights.sigma_rad
    correlations *= per_rad[:, None] * per_rad[..., None]

    def excess(trial: Linearised) -> Floats:
        """How much of each kind of error the residuals show, over what they should."""
        pull, covariance = trial.weighted_residuals
        shown = np.einsum("ni,kni->k", pull, (correlations @ pull[..., None])[..., 0])
        expected = np.einsum("nij,knij->k", covariance, correlations)
        # Of an error that the unknowns absorb whole, only rounding is left.
        return np.abs(shown) / np.maximum(expected, _ROUNDING * np.einsum("knii->k", correlations))

    def cost(trial: Linearised) -> float:
        solution = trial.solution
        return solution.chi_square + solution.log_determinant + trial.normals.log_determinant

    if np.all(excess(least) <= 1):
        return least
    if not noise_of(current).track_rad.all():
        typical_rad = np.median(current.equations.tracks.unpadded(1 / per_rad))
        current = with_track_error(current, np.full(2, typical_rad))
    for _ in range(_MOST_ITERATIONS):
        before_rad = noise_of(current).track_rad
        steady, drifting = np.maximum(before_rad * np.sqrt(excess(current)), least_rad)
        # Orbits absorb most of a steady error, so one that does not show is still allowed for.
        current = with_track_error(current, np.array([max(steady, drifting), drifting]))
        if np.abs(noise_of(current).track_rad - before_rad).max() < _SETTLED * before_rad.max():
            break
    return current if cost(least) - cost(current) > _EVIDENCE else least
