"""The degree of the gravity field for each arc, by what its directions can see.

The harmonics that are left out shift a whole track. With n directions of error σ at range ρ, a
track is placed to ρ σ / √n at best. Each arc gets the degree whose omission error (see
`dynamics.truncation`) is negligible beside that, for a track of the arc's mean weight.

Every pass over the stations meets the same small features of the field, so their effect does not
average out. Over one pass, the omission error must therefore also be negligible beside the error of
all the tracks together.
"""

import numpy as np

from echotetra.dynamics import truncation
from echotetra.solvers.limits import NEGLIGIBLE_ERROR_SHARE, TYPICAL_PASS_S
from echotetra.solvers.orbital.least_squares.arcs import Arcs
from echotetra.solvers.orbital.least_squares.model import OrbitEstimate
from echotetra.support.arrays import Floats, Ints, finite_or_zero, mean_by, sum_by

_ACROSS = 1  # the second of a point's two axes
# Of an arc's six unknowns, about half go into the residuals across its tracks.
_UNKNOWNS_ACROSS = 3
# With so many degrees of freedom, the residuals tell the noise to a tenth.
_AMPLE_FREEDOM = 50


def with_visible_field(arcs: Arcs, arc_of_pass: Ints, estimate: OrbitEstimate) -> Arcs:
    """The arcs, each with a higher degree if its directions can see more than it has.

    They may be longer than the estimate's. Errors across the track count, as no clock spoils those.
    """
    model, initial = estimate.model, arcs.initial
    track, count = model.layout.track, len(model.layout)
    error_m = _noise_rad(estimate) * model.predicted.range_m
    weight = sum_by(track, finite_or_zero(error_m**-2), count)

    arc = arc_of_pass[model.points.pass_index[model.layout.first]]
    with np.errstate(divide="ignore"):  # an arc without a track needs nothing
        one_track_m = 1 / np.sqrt(mean_by(arc[arc >= 0], weight[arc >= 0], len(arcs)))
    all_tracks_m = 1 / np.sqrt(weight.sum())
    # One row is for the whole arc, and the other for one pass.
    error_m = np.array([one_track_m, np.full(len(arcs), all_tracks_m)])
    span_s = np.minimum(arcs.span_s, [[np.inf], [TYPICAL_PASS_S]])
    needed = truncation.degree_for(NEGLIGIBLE_ERROR_SHARE * error_m, initial.perigee_m, span_s)
    return arcs.replace(initial=initial.with_degree(np.maximum(initial.degree, needed.max(axis=0))))


def _noise_rad(estimate: OrbitEstimate) -> Floats:
    """Each point's error across its track, or less if the directions are better than stated."""
    model, sigma_rad = estimate.model, np.sqrt(estimate.random_variance[_ACROSS])
    freedom = len(sigma_rad) - _UNKNOWNS_ACROSS * np.count_nonzero(model.counts)
    if freedom < _AMPLE_FREEDOM:
        return sigma_rad
    chi_square = ((estimate.seen.residual_rad[_ACROSS] / sigma_rad) ** 2).sum()
    return sigma_rad * min(np.sqrt(chi_square / freedom), 1.0)
