"""Points, tracks and chords that the rest of the solution contradicts.

Each is tested by Baarda's (1968) data snooping: by the χ² that a free shift of it would remove. The
limits grow with the median of those values, so that errors which are not yet allowed for make no
blunders. Of all that fail, the worst explains most, and goes first (Teunissen 1990).

A track that is only early or late tells of its clock, so it is judged once the clocks' errors are.
"""

from dataclasses import dataclass

import numpy as np

from echotetra.solvers.estimation.equations import DirectionEquations
from echotetra.solvers.estimation.estimate import Estimate, M
from echotetra.solvers.estimation.robust import misfits
from echotetra.solvers.limits import LINEAR_MISS_RAD, NEGLIGIBLE_VARIANCE_SHARE
from echotetra.support.arrays import Bools, Floats, Ints, largest_by, median_by, sum_by
from echotetra.support.statistics import (
    NEAR_THE_WORST,
    blunder_limit,
    standardise,
    typical_variances,
)
from echotetra.support.vectors import norm

# A variance from the median of n values of χ² is as certain as one from this many times n squares.
_MEDIAN_EFFICIENCY = 0.37
# A track that is this many times further off than its camera's others is of something else.
_GROSS = 30
# A track of fewer points has no median to trust, and is never dropped for having lost some.
FEWEST_IN_A_TRACK = 4
# A camera with fewer tracks is judged by the others'.
_FEWEST_TRACKS = 4


@dataclass(frozen=True, eq=False)
class Blunders:
    points: Bools
    chords: Bools
    are_heavy: bool  # they hold so much of χ² that they would inflate the sizes of the errors

    def __bool__(self) -> bool:
        return bool(self.points.any() or self.chords.any())


def worst_blunders(estimate: Estimate[M], clocks_are_known: bool = False) -> Blunders:
    """Those that fail their test, and are near enough to the worst not to be its victims."""
    equations, seen = estimate.model.equations, estimate.seen
    group, track, groups = equations.group_of_point, seen.track, equations.group_of_block.max() + 1
    of_point, rank = point_tests(estimate)
    of_track, judged, track_fails = _track_tests(estimate, clocks_are_known)
    of_chord = _chord_tests(estimate)
    limit = blunder_limit(len(of_point) + int(np.count_nonzero(of_chord)))
    overall, of_camera = typical_variances(seen.station, of_point, rank)
    point_fails = of_point > limit * of_camera[seen.station]
    typical_chord = typical_variances(0 * equations.group_of_prior, of_chord, np.sign(of_chord))[0]
    chord_fails = of_chord > limit * max(overall, typical_chord)

    # A wrong track or chord strains points too, and a wrong point its track, but less than itself.
    worst_chord = largest_by(equations.group_of_prior, of_chord, groups)[group]
    worst_track = largest_by(group, of_track, groups)[group]
    point_fails &= of_point > np.maximum(of_track, worst_chord)
    point_fails &= of_point > NEAR_THE_WORST * worst_track
    track_fails &= of_track > np.maximum(
        largest_by(track, of_point, track.max() + 1)[track], worst_chord
    )
    track_fails &= judged > NEAR_THE_WORST * worst_track

    failures = [of_point * point_fails, judged * track_fails, of_chord * chord_fails]
    worst = [float(failure.max(initial=0)) for failure in failures]
    level = int(np.argmax(worst))
    among = (seen.target, group, equations.group_of_prior)[level]
    chosen = [np.zeros(len(failure), dtype=bool) for failure in failures]
    chosen[level] = (failures[level] > NEAR_THE_WORST * max(worst)) & worst_of(
        among, failures[level]
    )
    # Every point of a track holds that track's χ², which counts once.
    share = 1 / np.bincount(track)[track] if level == 1 else 1
    removed = np.sum(failures[level] * chosen[level] * share)
    chi_square = estimate.residuals.chi_square
    return Blunders(
        chosen[0] | chosen[1], chosen[2], bool(removed > NEGLIGIBLE_VARIANCE_SHARE * chi_square)
    )


def point_tests(estimate: Estimate[M]) -> tuple[Floats, Floats]:
    """Each point's χ², and how many of its two residuals the other observations check."""
    sigma_rad, residuals = np.sqrt(estimate.random_variance), estimate.residuals
    covariance = residuals.misfit_covariance.transpose(1, 2, 0) * sigma_rad * sigma_rad[:, None]
    return standardise(residuals.misfit.T * sigma_rad, covariance)


def _track_tests(estimate: Estimate[M], along_too: bool) -> tuple[Floats, Floats, Bools]:
    """For each point: its track's χ², the part of that which is judged, and whether it fails.

    How far off the other tracks are is known from few of them, so the limit is Fisher's F.
    """
    seen, residuals = estimate.seen, estimate.residuals
    _, first, track, sizes = np.unique(seen.track, True, True, True)
    covariance = residuals.track_covariance[first].transpose(1, 2, 0)
    # The unit is what a track's mean would be known to if its points' residuals were independent.
    alone = sum_by(track, np.einsum("naa->an", residuals.misfit_covariance), len(first))
    # The floors only keep a track that nothing checks from dividing by zero.
    unit = np.maximum(np.maximum(np.einsum("aat->at", covariance), 1e-6 * alone), 1) ** -0.5
    shift = sum_by(track, residuals.misfit.T, len(first)) * unit * (sizes > 1)
    covariance = covariance * unit * unit[:, None]
    chi_square, _ = standardise(shift, covariance)
    excused = np.array([not along_too, False])[:, None]
    judged = chi_square - standardise(shift * excused, covariance * excused * excused[:, None])[0]

    # In that unit, a variance is 1 if others check the track at all, and nearly 0 if not.
    is_checked = (sizes > 1) & (covariance[1, 1] > 0.5)
    station = seen.station[first]
    typical = typical_variances(station, judged, 1.0 * is_checked, _FEWEST_TRACKS)[1][station]
    # Where only two cameras see a pass, their two tests are one.
    freedom = max(_MEDIAN_EFFICIENCY * is_checked.sum() / 2, 1)
    limit = blunder_limit(len(first))
    limit = freedom * np.expm1(limit / freedom)  # twice the F quantile, of 2 and 2 × freedom
    fails = is_checked & (judged > typical * limit)
    return chi_square[track], judged[track], fails[track]


def _chord_tests(estimate: Estimate[M]) -> Floats:
    equations, residuals = estimate.model.equations, estimate.residuals
    variance = residuals.prior_misfit_variance
    is_checked = equations.priors_are_chords & (variance * equations.priors.sigma**2 > 1e-6)
    return is_checked * residuals.prior_misfit**2 / np.where(is_checked, variance, 1)


def lost_tracks(offered_track: Ints, kept_track: Ints) -> Ints:
    """The numbers of the tracks that have under a third of their points left."""
    offered = np.bincount(offered_track)
    kept = np.bincount(kept_track, minlength=len(offered))
    return np.flatnonzero((3 * kept < offered) & (offered >= FEWEST_IN_A_TRACK))


def in_gross_tracks(seen: DirectionEquations) -> Bools:
    """The points of tracks that are far further off than their camera's usual."""
    usual = np.maximum(misfits(seen, seen.station), 1)
    return ~(misfits(seen, seen.track) < _GROSS * usual)


def in_far_tracks(seen: DirectionEquations) -> Bools:
    """The points of tracks so far off that one step of least squares with them would wreck it."""
    typical_rad = median_by(seen.track, norm(seen.residual_rad), seen.track.max() + 1)
    return typical_rad[seen.track] > LINEAR_MISS_RAD


def worst_of(group: Ints, size: Floats) -> Bools:
    """Whether each value is the largest of its group."""
    return size >= largest_by(group, size, int(group.max(initial=0)) + 1)[group]
