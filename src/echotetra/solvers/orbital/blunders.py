"""Points and whole tracks that the rest of the solution contradicts."""

import numpy as np

from echotetra.solvers.blunders import standardise, worst_of
from echotetra.solvers.orbital.least_squares.iteration import Linearised
from echotetra.solvers.weights import typical_variances
from echotetra.support.arrays import Bools, Floats, median_by
from echotetra.support.statistics import NEAR_THE_WORST, blunder_limit

# Under robust weights, a track that misses by this many times its camera's usual is no orbit's.
_MISFIT_RATIO = 10
# So is one that misses by both of these, whatever is usual.
_HOPELESS_RAD = np.radians(0.1)
_HOPELESS_SIGMAS = 100
# The errors of whole tracks are known from few tracks, and have longer tails than noise has.
_TRACK_LIMIT_FACTOR = 2


def misfits(current: Linearised) -> Bools:
    """The tracks that no free fall comes near."""
    equations = current.equations
    tracks, misfit = equations.tracks, equations.track_misfit
    station = equations.points.station[tracks.first]
    usual = np.maximum(median_by(station, misfit, station.max() + 1)[station], 1)
    return ~(misfit < _MISFIT_RATIO * usual) | hopeless(current)


def hopeless(current: Linearised) -> Bools:
    """The tracks that are so far off that one step with them would wreck the solution."""
    equations = current.equations
    tracks, misfit = equations.tracks, equations.track_misfit
    miss_rad = misfit * tracks.median(equations.predicted.sigma_rad[1])
    behind = tracks.median(equations.predicted.range_m) < 0
    return (miss_rad > _HOPELESS_RAD) & (misfit > _HOPELESS_SIGMAS) | behind


def blunders(current: Linearised) -> tuple[Bools, Bools]:
    """The worst points, and the worst tracks, that are beyond their limits; one to an arc."""
    equations, tracks = current.equations, current.equations.tracks
    (of_point, point_rank), (of_track, track_rank) = _shift_tests(current)
    station = equations.points.station
    point_excess = of_point / typical_variances(station, of_point, point_rank)[1][station]
    point_excess /= blunder_limit(len(of_point))
    usual = typical_variances(np.zeros(len(tracks), dtype=int), of_track, track_rank)[0]
    track_excess = of_track / (usual * _TRACK_LIMIT_FACTOR * blunder_limit(len(tracks)))
    # Of a point and its track, the one whose shift explains more is at fault.
    whole = (of_track > tracks.padded(np.array([of_point] * 2)).max(axis=1)) & (track_excess > 1)

    excess = np.concatenate([point_excess * ~whole[tracks.track], track_excess * whole])
    size = np.concatenate([of_point, of_track]) * (excess > 1)
    arc = np.concatenate([equations.arc, equations.arc[tracks.first]])
    wrong = (excess > 1) & worst_of(arc, size) & (size > NEAR_THE_WORST * size.max())
    return wrong[: len(of_point)], wrong[len(of_point) :]


def _shift_tests(current: Linearised) -> tuple[tuple[Floats, Floats], ...]:
    """The χ² that a shift of each point, and of each track, would remove; and their ranks."""
    weights, tracks = current.normals.weights, current.equations.tracks
    pull, covariance = current.weighted_residuals
    size = pull.shape[1]
    pairs = covariance.reshape(len(tracks), size // 2, 2, size // 2, 2)
    blocks = pairs[tracks.track, tracks.slot, :, tracks.slot].transpose(1, 2, 0)
    of_point = standardise(tracks.unpadded(pull), blocks)

    shift = tracks.padded(np.eye(2)[..., None] * np.ones(len(tracks.track)))
    shift = shift / np.linalg.norm(weights.applied(shift), axis=1, keepdims=True)
    shift /= weights.sigma_rad[..., None]
    blocks = (shift.mT @ covariance @ shift).transpose(1, 2, 0)
    return of_point, standardise((shift.mT @ pull[..., None])[..., 0].T, blocks)
