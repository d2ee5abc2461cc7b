"""A smooth path through each track, fitted robustly.

Angles change too abruptly near the zenith for a polynomial. The vector from the station to the
satellite does not, so the path is a Chebyshev series of that vector: the orbit's, where there is
one, plus a few fitted terms.

The terms are fitted to the angles by Gauss–Newton iteration, damped in the range. Strays are left
out of the fit as in Baarda's (1968) data snooping, by the standardised residuals v / (σ √r), where
r is the redundancy number. Here those are also divided by a scatter that their median gives.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from echotetra.reduction.campaign import Campaign, SortedDirections
from echotetra.reduction.rays import drift
from echotetra.support.arrays import CHUNK_ROWS, Bools, Columns, Floats, Ints, chunks
from echotetra.support.progress import progress
from echotetra.support.statistics import (
    MAX_REJECTION_ROUNDS,
    NEAR_THE_WORST,
    SIGMA_PER_MEDIAN,
    blunder_limit,
)
from echotetra.support.vectors import (
    across,
    angle_between,
    apply,
    cross,
    dot,
    norm,
    tangent_axes,
    unit,
)

FEWEST_POINTS_WITH_ORBIT = 3
FEWEST_POINTS_WITHOUT = 5

_TERMS = 12  # follow half an hour of a low orbit to a millimetre
_NODES = chebyshev.chebpts1(_TERMS)
_FROM_NODES = np.linalg.inv(chebyshev.chebvander(_NODES, _TERMS - 1))
_DERIVATIVE = np.vstack([chebyshev.chebder(np.eye(_TERMS)), np.zeros(_TERMS)])
# A long track's path is fitted to an even sample of it. All its points enter the normal points.
_SAMPLE_SIZES = np.array([8, 24, 64, 128])
_OUTLIER_RAD = np.radians(0.03)
# A point is the one outlier only if it accounts for this share of its track's sum of squares.
_DOMINANT_SHARE = 0.95
# Numerical guards, for tracks that have hardly more points than terms.
_LEAST_REDUNDANCY = 1e-3
_RIDGE = 1e-9


@dataclass(frozen=True, eq=False)
class Trends(Columns):
    middle_s: Floats
    half_span_s: Floats
    series: Floats  # (terms, 3, tracks)
    covariance: Floats  # (3 × fitted terms, the same, tracks)
    scatter: Floats  # (2, tracks): residuals along and across over their stated errors, at least 1

    def basis(self, tai_s: Floats, track: Ints) -> Floats:
        """Shape (terms, n)."""
        scaled = (tai_s - self.middle_s[track]) / self.half_span_s[track]
        return np.asarray(chebyshev.chebvander(scaled, _TERMS - 1).T, dtype=float)

    def at(self, tai_s: Floats, track: Ints, frame: Ints) -> "Path":
        series, basis = self.series.take(track, axis=-1), self.basis(tai_s, track)
        offset = np.einsum("kn,kin->in", basis, series)
        velocity = np.einsum("kn,kin->in", _DERIVATIVE.T @ basis, series) / self.half_span_s[track]
        return Path.of(offset, velocity, frame)

    def gradient(self, tai_s: Floats, track: Ints, frame: Ints) -> Floats:
        """How the path's two angles depend on the fitted terms: shape (2, 3 × terms, n)."""
        path, basis = self.at(tai_s, track, frame), self.basis(tai_s, track)
        terms = len(self.covariance) // 3
        gradient = basis[None, :terms, None] * (path.axes / path.distance)[:, None]
        return gradient.reshape(2, 3 * terms, len(track))


@dataclass(frozen=True, eq=False)
class Path(Columns):
    ray: Floats
    distance: Floats  # in any unit
    axes: Floats  # (2, 3, ...): along and across
    rate: Floats  # rad/s

    @staticmethod
    def of(offset: Floats, velocity: Floats, frame: Ints) -> "Path":
        distance, motion = norm(offset), drift(offset, velocity, frame)
        axes = tangent_axes(offset / distance, motion)
        return Path(offset / distance, distance, axes, dot(motion, axes[0]) / distance)

    def angles(self, observed: Floats) -> Floats:
        """Observed minus path, along and across, whose size is the angle between the two."""
        return angles_from(self.ray, self.axes, observed)

    def sigma(self, points: SortedDirections) -> Floats:
        """The errors along and across, of which a timing error adds to the first."""
        along = np.hypot(points.sigma_rad, self.rate * points.time_sigma_s)
        return np.array([along, points.sigma_rad])


def angles_from(ray: Floats, axes: Floats, vector: Floats) -> Floats:
    """The angle from a ray to a vector, however large, split between two axes across the ray."""
    sideways = apply(axes, vector)
    sine = np.maximum(norm(sideways), 1e-300)
    return sideways * (np.arctan2(sine, dot(ray, vector)) / sine)


def fit_trends(
    campaign: Campaign, station_m: Floats, first: Ints, end: Ints, limit: float
) -> Trends:
    """Fit the tracks that run from row ``first`` to before ``end`` of the campaign's points."""
    points, count = campaign.points, end - first
    time_s, ray = points.rays.tai_s, points.rays.ray
    middle_s, half_s = (time_s[end - 1] + time_s[first]) / 2, (time_s[end - 1] - time_s[first]) / 2
    node_s = middle_s + half_s * _NODES[:, None]
    orbit_m = campaign.orbit_xyz(node_s.ravel(), np.tile(points.pass_index[first], _TERMS))
    orbit_m, site_m = orbit_m.reshape(3, _TERMS, -1), station_m[:, None, points.station[first]]
    probe = first + (count - 1) * np.arange(5)[:, None] // 4
    probe_basis = chebyshev.chebvander((time_s[probe] - middle_s) / half_s, _TERMS - 1)
    orbit_m = _shifted_along_track(orbit_m, site_m, probe_basis @ _FROM_NODES, ray[:, probe])
    series = np.einsum("kj,ijn->kin", _FROM_NODES, orbit_m - site_m)

    # An orbit needs only a slow correction. With none, the terms grow with the arc, but slowly:
    # each one makes a stray at a track's end harder to see.
    guided = np.isfinite(series[0, 0])
    arc_deg = np.degrees(angle_between(ray[:, first], ray[:, end - 1]))
    free_terms = np.minimum(np.minimum(4 + arc_deg // 30, 7), (count + 4) // 3)
    terms = np.where(guided, np.clip((count + 2) // 3, 2, 4), free_terms).astype(int)
    size = _SAMPLE_SIZES[np.searchsorted(_SAMPLE_SIZES[:-1], count)]

    width = 3 * terms.max()
    covariance, scatter = np.zeros((width, width, len(first))), np.ones((2, len(first)))
    trends = Trends(middle_s, half_s, series, covariance, scatter)
    # Tracks whose equations have the same shape are fitted together.
    kinds, kind = np.unique([guided, terms, size], axis=1, return_inverse=True)
    batches = [
        (tracks[rows], n_terms, n_points)
        for k, (_, n_terms, n_points) in enumerate(kinds.T)
        for tracks in [np.flatnonzero(kind.ravel() == k)]
        for rows in chunks(len(tracks), CHUNK_ROWS // n_points)
    ]
    for tracks, n_terms, n_points in progress(batches, "Fitting tracks"):
        slot, used = np.arange(n_points), np.minimum(count[tracks], n_points)[:, None]
        # The sample is even. A track that is too short to fill it repeats its last point, unused.
        place_in_track = np.minimum(slot, used - 1) * (count[tracks, None] - 1) // (used - 1)
        rows = first[tracks, None] + place_in_track
        _fit_robustly(trends, tracks, points, rows, slot < used, n_terms, limit)
    return trends


def _shifted_along_track(
    orbit_m: Floats, site_m: Floats, to_probes: Floats, observed: Floats
) -> Floats:
    """Each track's orbit, turned in its own plane until it meets a few of the track's rays.

    Stale elements are mostly early or late. That puts the range far out, which a fit to directions
    is slow to mend.
    """
    pole = unit(cross(orbit_m[:, :1], orbit_m[:, -1:]))
    probed_m = np.einsum("pnj,ijn->ipn", to_probes, orbit_m)
    forward_m = cross(pole, probed_m)
    visible_m = across(forward_m, observed)
    # The last terms keep the turn small where it would not show on the sky.
    leverage = dot(visible_m, visible_m) + 1e-3 * dot(forward_m, forward_m) + 1
    turn = np.median(dot(site_m - probed_m, visible_m) / leverage, axis=0)
    in_plane_m = across(orbit_m, pole)
    return orbit_m + (np.cos(turn) - 1) * in_plane_m + np.sin(turn) * cross(pole, orbit_m)


def _fit_robustly(
    trends: Trends,
    tracks: Ints,
    points: SortedDirections,
    rows: Ints,
    kept: Bools,
    terms: int,
    limit: float,
) -> None:
    """Fill in ``trends`` for a batch, dropping the worst points and refitting until none stray.

    In a short track one stray drags all the residuals along, and hides in their scatter. There the
    worst point is left out on trial, and stays out only if the rest then fit.
    """
    reference = trends.series[..., tracks].transpose(2, 0, 1)
    before_trial = np.full(len(tracks), np.nan)
    for attempt in range(MAX_REJECTION_ROUNDS):
        sample = points[rows.ravel()]
        basis = trends.basis(sample.rays.tai_s, np.repeat(tracks, rows.shape[1]))
        basis = basis.T.reshape(*rows.shape, _TERMS)
        if attempt == 0:
            kept = kept & ~_far_outlier(sample, basis, reference, kept, terms)
        series, covariance, residual, redundancy = _fit(
            sample, basis, trends.half_span_s[tracks], reference, kept, terms
        )
        count, deviates = kept.sum(axis=1), residual / np.sqrt(redundancy)
        misfit, freedom = np.sum(residual**2, axis=(0, 2)), np.sum(redundancy * kept, axis=(0, 2))
        ordered = np.sort(np.where(kept, np.abs(deviates), np.inf), axis=-1)
        median = ordered[:, np.arange(len(tracks)), (count - 1) // 2]
        scatter = np.maximum(SIGMA_PER_MEDIAN * median, 1)
        stands = np.isnan(before_trial) | _fit_recovers(before_trial, misfit, freedom)
        done = tracks[stands]
        trends.series[..., done] = series[stands].transpose(1, 2, 0)
        trends.covariance[: 3 * terms, : 3 * terms, done] = covariance[stands].transpose(1, 2, 0)
        trends.scatter[:, done] = scatter[:, stands]

        short = count <= 8 * terms
        chi_square = np.sum((deviates / scatter[..., None]) ** 2, axis=0)
        on_trial = short & (freedom > 3) & (chi_square.max(axis=1) <= limit)
        chi_square[on_trial] = np.sum(deviates[:, on_trial] ** 2, axis=0)
        worst = chi_square.max(axis=1)
        # A short track's stray drags its neighbours nearly as far, so it goes alone.
        near_worst = worst * np.where(short, 1, NEAR_THE_WORST)
        kept = kept & ~((chi_square > limit) & (chi_square >= near_worst[:, None]))
        again = stands & (worst > limit) & (2 * kept.sum(axis=1) >= 3 * terms)
        if not again.any():
            return
        tracks, rows, kept, reference = tracks[again], rows[again], kept[again], reference[again]
        before_trial = np.where(on_trial, misfit, np.nan)[again]


def _far_outlier(
    sample: SortedDirections, basis: Floats, reference: Floats, kept: Bools, terms: int
) -> Bools:
    """A point so far from a plain polynomial through the rest that the real fit would chase it."""
    guide = np.nan_to_num(unit(np.moveaxis(basis @ reference, -1, 0)))
    apart = np.moveaxis(sample.rays.ray.reshape(guide.shape) - guide, 0, -1) * kept[..., None]
    fitted = basis[..., :terms] * kept[..., None]
    inverse = np.linalg.inv(fitted.mT @ fitted + _RIDGE * np.eye(terms))
    coefficients = inverse @ (fitted.mT @ apart)
    squares = np.sum((apart - fitted @ coefficients) ** 2, axis=-1)
    leverage = np.sum((fitted @ inverse) * fitted, axis=-1)
    # What leaving each point out would take off the sum of squares: r² / (1 − leverage).
    gain = squares / np.maximum(1 - leverage, _LEAST_REDUNDANCY)
    spare = kept.sum(axis=1, keepdims=True) > terms + 1
    is_worst = gain == gain.max(axis=1, keepdims=True)
    dominant = is_worst & (gain > _DOMINANT_SHARE * squares.sum(1)[:, None])
    return spare & dominant & (gain > _OUTLIER_RAD**2)


def _fit_recovers(before: Floats, after: Floats, freedom: Floats) -> Bools:
    """Whether one point fewer brings χ² down to the stated errors, or else passes Fisher's test.

    For a point's two angles, with ν degrees of freedom left, the F test at the rate α passes if
    after / before < α^(2/ν). A χ² that fits the stated errors has the mean ν and the variance 2ν.
    """
    by_fisher = before * np.exp(-blunder_limit(1) / freedom)
    by_stated_errors = freedom + 4 * np.sqrt(2 * freedom)
    return after < np.maximum(by_stated_errors, by_fisher)


def _fit(
    sample: SortedDirections,
    basis: Floats,
    half_s: Floats,
    reference: Floats,
    kept: Bools,
    terms: int,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Gauss–Newton: the series, their covariance, residuals over errors, and their redundancy."""
    guided, fitted = np.isfinite(reference[0, 0, 0]), basis[..., :terms]
    series, observed = np.nan_to_num(reference), sample.rays.ray
    if not guided:
        weighted = (fitted * kept[..., None]).mT
        normal = weighted @ fitted + _RIDGE * np.eye(terms)
        series[:, :terms] = np.linalg.solve(normal, weighted @ observed.T.reshape(*kept.shape, 3))

    def path_and_residual() -> tuple[Path, Floats, Floats]:
        offset, velocity = basis @ series, basis @ (_DERIVATIVE @ series / half_s[:, None, None])
        path = Path.of(offset.reshape(-1, 3).T, velocity.reshape(-1, 3).T, sample.rays.frame)
        weight = kept.ravel() / path.sigma(sample)
        return path, weight, (path.angles(observed) * weight).reshape(2, *kept.shape)

    # Directions say little about the range, so each step may change it only by about this much.
    # Over a long arc with no orbit, it must find a range that changes severalfold.
    range_freedom, steps = (0.01, 3) if guided else (1.0 if terms > 4 else 0.02, 6)
    for _ in range(steps):
        path, weight, residual = path_and_residual()
        misfit = np.sqrt(np.sum(residual**2, axis=(0, 2)) / (2 * kept.sum(axis=1)))
        damping = np.repeat(np.maximum(misfit, 1), kept.shape[1]) / range_freedom
        # Each point gives three equations: its two angles, and no change of its range.
        per_offset = np.concatenate([path.axes * weight[:, None], [path.ray * damping]])
        per_offset = (per_offset / path.distance).reshape(3, 3, *kept.shape).transpose(2, 0, 3, 1)
        design = (fitted[:, None, :, :, None] * per_offset[..., None, :]).reshape(
            len(kept), -1, 3 * terms
        )
        covariance = np.linalg.inv(design.mT @ design)
        angular = design[:, : 2 * kept.shape[1]]
        right_hand_side = angular.mT @ residual.swapaxes(0, 1).reshape(len(kept), -1, 1)
        series[:, :terms] += (covariance @ right_hand_side).reshape(-1, terms, 3)

    leverage = np.sum((angular @ covariance) * angular, axis=-1).reshape(len(kept), 2, -1)
    redundancy = np.maximum(1 - leverage.swapaxes(0, 1), _LEAST_REDUNDANCY)
    return series, covariance, path_and_residual()[2], redundancy
