"""Points, tracks and chords that the rest of the solution contradicts.

Each is tested by Baarda's (1968) data snooping: by the χ² that a free shift of it would remove. The
limits grow with the median of those values, so that errors which were merely understated make no
blunders. Of all that fail, the worst explains most, and goes first (Teunissen 1990).
"""

from dataclasses import dataclass, replace

import numpy as np

from echotetra.solvers.estimation.clocks import with_wrong_clocks_free
from echotetra.solvers.estimation.equations import DirectionEquations
from echotetra.solvers.estimation.error_model import (
    USUAL_WANDER_S,
    usual_track_variance,
)
from echotetra.solvers.estimation.estimate import Estimate, M
from echotetra.solvers.estimation.track_terms import MEAN_TERMS
from echotetra.solvers.estimation.weighting import UNCHECKED
from echotetra.solvers.limits import LINEAR_MISS_RAD
from echotetra.support.arrays import Bools, Floats, Ints, largest_by, mean_by, median_by
from echotetra.support.progress import progress
from echotetra.support.statistics import (
    MAX_REJECTION_ROUNDS,
    NEAR_THE_WORST,
    SIGMA_PER_MEDIAN,
    SURE_SIGMAS,
    blunder_limit,
    chi_square_median,
)
from echotetra.support.vectors import norm, product

# With fewer points, one blunder moves its station enough to spoil all their residuals.
_FEWEST_FOR_A_SCALE = 10
# A variance from the median of n values of χ² is as certain as one from this many times n squares.
_MEDIAN_EFFICIENCY = 0.74
# A track that is this many times further off than its camera's others is of something else.
_GROSS = 10
# Fewer points are judged one by one, and not as a track.
FEWEST_IN_A_TRACK = 4


@dataclass(frozen=True, eq=False)
class Blunders:
    points: Bools
    chords: Bools
    worst_chi_square: float

    def __bool__(self) -> bool:
        return bool(self.points.any() or self.chords.any())


def without_blunders(estimate: Estimate[M], find_clocks: bool = True) -> tuple[Estimate[M], bool]:
    """The converged estimate of the rest, and whether the search came to an end.

    A clock is set free instead where that explains more, so that it costs no tracks.
    """
    offered_track = estimate.equations.track
    for _ in progress(iter(range(MAX_REJECTION_ROUNDS)), "Finding blunders"):
        estimate = estimate.converged()
        if blunders := worst_blunders(estimate):
            if find_clocks:
                limit = blunders.worst_chi_square + SURE_SIGMAS**2
                free = with_wrong_clocks_free(
                    estimate, estimate.priors.free_timing, limit
                ).priors.free_timing
                if (free & ~estimate.priors.free_timing).any():
                    estimate = estimate.with_priors(estimate.priors.with_free_timing(free))
                    continue
            model = estimate.model.without(blunders.points, blunders.chords)
        else:
            # What survives of a wrong track is only where it crosses the right one.
            if len(kept_track := estimate.equations.track) == len(offered_track):
                return estimate, True
            if not (remains := np.isin(kept_track, lost_tracks(offered_track, kept_track))).any():
                return estimate, True
            model = estimate.model.without(remains)
        estimate = replace(estimate, model=model)
    return estimate.converged(), False


def lost_tracks(offered_track: Ints, kept_track: Ints) -> Ints:
    """The numbers of the tracks that have under a third of their points left."""
    offered = np.bincount(offered_track)
    kept = np.bincount(kept_track, minlength=len(offered))
    return np.flatnonzero((3 * kept < offered) & (offered >= FEWEST_IN_A_TRACK))


def gross_tracks(equations: DirectionEquations) -> Bools:
    """The tracks that are far further off than their camera's usual, under robust weights.

    Of two tracks that differ, those weights put all the misfit on one. So only `far_tracks` are
    wrong for certain.
    """
    misfit = equations.misfits[1]
    station = equations.station_of_track
    usual = np.maximum(median_by(station, misfit, equations.station_count)[station], 1)
    return ~(misfit < _GROSS * usual)


def far_tracks(equations: DirectionEquations) -> Bools:
    """The tracks that are so far off that one step of least squares with them would wreck it."""
    miss_rad = norm(equations.residual_rad)
    return median_by(equations.track_index, miss_rad, len(equations.track_size)) > LINEAR_MISS_RAD


def worst_blunders(estimate: Estimate[M]) -> Blunders:
    """Those that fail their test, and are near enough to the worst not to be its victims."""
    equations, residuals = estimate.equations, estimate.residuals
    of_point, rank = standardise(residuals.deviate, residuals.covariance)
    of_chord, chord_group = residuals.lengths.chord_chi_square, residuals.lengths.chord_group
    of_track, track_fails = _track_tests(estimate)
    limit = blunder_limit(len(of_point) + len(of_chord))
    point_fails, chord_fails = of_point > limit, of_chord > limit
    if not (point_fails.any() or track_fails.any() or chord_fails.any()):
        return Blunders(point_fails, chord_fails, 0.0)

    overall, of_camera = typical_variances(equations.station, of_point, rank)
    point_fails &= of_point > limit * of_camera[equations.station]
    if len(of_chord):
        chord_fails &= of_chord > limit * max(overall, SIGMA_PER_MEDIAN**2 * np.median(of_chord))

    # A wrong track or chord strains points too, and a wrong point its track, but less than itself.
    track, track_group = equations.track_index, equations.group[equations.point_of_track]
    worst_chord = largest_by(chord_group, of_chord, equations.group.max() + 1)
    point_fails &= of_point > np.maximum(of_track[track], worst_chord[equations.group])
    worst_point = largest_by(track, of_point, len(of_track))
    track_fails &= of_track > np.maximum(worst_point, worst_chord[track_group])

    sizes = [of_point * point_fails, of_track * track_fails, of_chord * chord_fails]
    worst = [float(size.max(initial=0)) for size in sizes]
    chosen = [np.zeros(len(size), dtype=bool) for size in sizes]
    level = int(np.argmax(worst))
    size, among = sizes[level], (equations.target, track_group, chord_group)[level]
    chosen[level] = (size > NEAR_THE_WORST * max(worst)) & worst_of(among, size)
    return Blunders(chosen[0] | chosen[1][track], chosen[2], max(worst))


def _track_tests(estimate: Estimate[M]) -> tuple[Floats, Bools]:
    """The χ² that a shift of each track would remove, and whether that is too much.

    A shift within the errors that real tracks usually have is never too much, even if the other
    tracks have none. How large theirs are is known from few tracks, so the limit is Fisher's F.
    """
    equations, covariance = estimate.equations, estimate.residuals.term_covariance
    track, count = equations.track_index, len(equations.track_size)
    if covariance is None:
        return np.zeros(count), np.zeros(count, dtype=bool)
    unit_rad = estimate.track_shift_sigma_rad
    covariance = (
        covariance[:, MEAN_TERMS, MEAN_TERMS].transpose(1, 2, 0) * unit_rad * unit_rad[:, None]
    )
    # A track of one point is tested as that point.
    testable = (np.einsum("iit->it", covariance) > 0) & (equations.track_size > 1)
    shift = estimate.term_sums[MEAN_TERMS] * unit_rad * testable
    chi_square, rank = standardise(shift, covariance)
    checked = testable.any(axis=0) & (rank > 0.5)
    if not (suspect := checked & (chi_square > blunder_limit(count))).any():
        return chi_square, suspect

    station = equations.station_of_track
    usual = mean_by(track, (USUAL_WANDER_S * equations.by_clock) ** 2, count)
    usual = (usual + usual_track_variance(equations, estimate.errors)[station]) / unit_rad**2
    beyond_usual = standardise(shift, covariance + product(covariance * usual, covariance))[0]
    typical = max(float(np.median(chi_square[checked] / chi_square_median(rank[checked]))), 1)
    # Where only two cameras see a pass, their two tests are one.
    freedom = _MEDIAN_EFFICIENCY * rank[checked].sum() / 2
    beyond_typical = chi_square > typical * freedom * np.expm1(blunder_limit(count) / freedom)
    return chi_square, suspect & beyond_typical & (beyond_usual > blunder_limit(count))


def standardise(deviate: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The χ² of pairs of residuals, and how many of each pair the other observations check."""
    along, cross = deviate
    along_variance, cross_variance = covariance[0, 0] + UNCHECKED, covariance[1, 1] + UNCHECKED
    shared = covariance[0, 1]
    determinant = along_variance * cross_variance - shared**2
    weighted = cross_variance * along**2 - 2 * shared * along * cross + along_variance * cross**2
    return weighted / determinant, 2 - UNCHECKED * (along_variance + cross_variance) / determinant


def typical_variances(group: Ints, chi_square: Floats, rank: Floats) -> tuple[float, Floats]:
    """How far the variances fall short, for all groups and for each; at least 1.

    Medians stand firm against blunders, and spare a camera whose errors were understated.
    """
    checked, count = rank > 0.5, int(group.max()) + 1
    group, typical = group[checked], chi_square[checked] / chi_square_median(rank[checked])
    overall = max(float(np.median(typical)), 1) if len(typical) else 1
    # A group's median counts only as far as it exceeds what chance allows.
    sizes = np.bincount(group, minlength=count)
    of_group = median_by(group, typical, count) / (1 + 3 / np.sqrt(np.maximum(sizes, 1)))
    return overall, np.where(sizes >= _FEWEST_FOR_A_SCALE, np.maximum(of_group, overall), overall)


def worst_of(group: Ints, size: Floats) -> Bools:
    """Whether each value is the largest of its group."""
    return size >= largest_by(group, size, int(group.max(initial=0)) + 1)[group]
