"""A smooth path through each track, fitted robustly.

Angles change too abruptly near the zenith for a polynomial. The vector from the station to the
satellite does not, so the path is a Chebyshev series of that vector: the orbit's, where there is
one, plus a few fitted terms.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from echotetra.arrays import (
    Bools,
    Columns,
    Floats,
    Ints,
    angle_between,
    chunks,
    dot,
    norm,
    tangent_axes,
)
from echotetra.progress import progress
from echotetra.reduction.campaign import Campaign, Points
from echotetra.reduction.rays import drift
from echotetra.statistics import MAX_REJECTION_ROUNDS, NEAR_THE_WORST, SIGMA_PER_MEDIAN

FEWEST_POINTS_WITH_ORBIT = 3
FEWEST_POINTS_WITHOUT = 5

_TERMS = 12  # follow half an hour of a low orbit to a millimetre
_NODES = chebyshev.chebpts1(_TERMS)
_FROM_NODES = np.linalg.inv(chebyshev.chebvander(_NODES, _TERMS - 1))
_DERIVATIVE = np.vstack([chebyshev.chebder(np.eye(_TERMS)), np.zeros(_TERMS)])
# A long track's path is fitted to an even sample of it. All its points enter the normal points.
_SAMPLE_SIZES = np.array([8, 24, 64, 128])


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
        sideways = np.einsum("ki...,i...->k...", self.axes, observed)
        sine = np.maximum(norm(sideways), 1e-300)
        return sideways * (np.arctan2(sine, dot(self.ray, observed)) / sine)

    def sigma(self, points: Points) -> Floats:
        """The errors along and across, of which a timing error adds to the first."""
        along = np.hypot(points.sigma_rad, self.rate * points.time_sigma_s)
        return np.array([along, points.sigma_rad])


def fit_trends(
    campaign: Campaign, station_m: Floats, first: Ints, end: Ints, limit: float
) -> Trends:
    """Fit the tracks that run from row ``first`` to before ``end`` of the campaign's points."""
    points, count = campaign.points, end - first
    time_s, ray = points.light.tai_s, points.light.ray
    middle_s, half_s = (time_s[end - 1] + time_s[first]) / 2, (time_s[end - 1] - time_s[first]) / 2
    node_s = middle_s + half_s * _NODES[:, None]
    orbit_m = campaign.orbit_xyz(node_s.ravel(), np.tile(points.passage[first], _TERMS))
    offset_m = orbit_m.reshape(3, _TERMS, -1) - station_m[:, None, points.station[first]]
    series = np.einsum("kj,ijn->kin", _FROM_NODES, offset_m)

    # An orbit needs only a slow correction. With none, the terms grow with the arc.
    guided = np.isfinite(series[0, 0])
    arc_deg = np.degrees(angle_between(ray[:, first], ray[:, end - 1]))
    free_terms = np.minimum(np.minimum(4 + arc_deg // 15, 8), (count + 4) // 3)
    terms = np.where(guided, np.minimum((count + 2) // 3, 4), free_terms).astype(int)
    size = _SAMPLE_SIZES[np.searchsorted(_SAMPLE_SIZES[:-1], count)]

    width = 3 * terms.max()
    covariance, scatter = np.zeros((width, width, len(first))), np.ones((2, len(first)))
    trends = Trends(middle_s, half_s, series, covariance, scatter)
    kinds, kind = np.unique([guided, terms, size], axis=1, return_inverse=True)
    batches = [
        (tracks[rows], n_terms, n_points)
        for k, (_, n_terms, n_points) in enumerate(kinds.T)
        for tracks in [np.flatnonzero(kind.ravel() == k)]
        for rows in chunks(len(tracks), 16384 // n_points)
    ]
    for tracks, n_terms, n_points in progress(batches, "Fitting tracks"):
        slot, used = np.arange(n_points), np.minimum(count[tracks], n_points)[:, None]
        rows = first[tracks, None] + np.minimum(slot, used - 1) * (count[tracks, None] - 1) // (
            used - 1
        )
        _fit_robustly(trends, tracks, points, rows, slot < used, n_terms, limit)
    return trends


def _fit_robustly(
    trends: Trends, tracks: Ints, points: Points, rows: Ints, kept: Bools, terms: int, limit: float
) -> None:
    """Fill in ``trends`` for a batch, dropping the worst points and refitting until none stray."""
    reference = trends.series[..., tracks].transpose(2, 0, 1)
    for _ in range(MAX_REJECTION_ROUNDS):
        sample = points[rows]
        basis = trends.basis(sample.light.tai_s.ravel(), np.repeat(tracks, rows.shape[1]))
        basis = basis.T.reshape(*rows.shape, _TERMS)
        series, covariance, deviates = _fit(
            sample, basis, trends.half_span_s[tracks], reference, kept, terms
        )
        ordered = np.sort(np.where(kept, np.abs(deviates), np.inf), axis=-1)
        median = ordered[:, np.arange(len(tracks)), (kept.sum(axis=1) - 1) // 2]
        scatter = np.maximum(SIGMA_PER_MEDIAN * median, 1)
        trends.series[..., tracks] = series.transpose(1, 2, 0)
        trends.covariance[: 3 * terms, : 3 * terms, tracks] = covariance.transpose(1, 2, 0)
        trends.scatter[:, tracks] = scatter

        chi_square = np.sum((deviates / scatter[..., None]) ** 2, axis=0) * kept
        worst = chi_square.max(axis=1, keepdims=True)
        # In a short track one stray drags its neighbours nearly as far, so it goes alone.
        share = np.where(kept.sum(axis=1, keepdims=True) > 8 * terms, NEAR_THE_WORST, 1)
        kept = kept & ~((chi_square > limit) & (chi_square >= share * worst))
        again = (worst[:, 0] > limit) & (2 * kept.sum(axis=1) >= 3 * terms)
        if not again.any():
            return
        tracks, rows, kept, reference = tracks[again], rows[again], kept[again], reference[again]


def _fit(
    sample: Points, basis: Floats, half_s: Floats, reference: Floats, kept: Bools, terms: int
) -> tuple[Floats, Floats, Floats]:
    """Gauss–Newton for a batch: the series, their covariance, and standardised residuals."""
    guided, fitted = np.isfinite(reference[0, 0, 0]), basis[..., :terms]
    series, observed = np.nan_to_num(reference), sample.light.ray
    if not guided:
        weighted = (fitted * kept[..., None]).mT
        normal = weighted @ fitted + 1e-9 * np.eye(terms)
        series[:, :terms] = np.linalg.solve(normal, weighted @ np.moveaxis(observed, 0, -1))

    def path_and_residual() -> tuple[Path, Floats, Floats]:
        offset = np.moveaxis(basis @ series, -1, 0)
        velocity = np.moveaxis(basis @ (_DERIVATIVE @ series), -1, 0) / half_s[:, None]
        path = Path.of(offset, velocity, sample.light.frame)
        weight = kept / path.sigma(sample)
        return path, weight, path.angles(observed) * weight

    # Directions say little about the range, so each step may change it only by about this much.
    range_freedom, steps = (0.01, 3) if guided else (0.1, 6)
    for _ in range(steps):
        path, weight, residual = path_and_residual()
        misfit = np.sqrt(np.sum(residual**2, axis=(0, 2)) / (2 * kept.sum(axis=1)))
        damping = np.maximum(misfit, 1)[:, None] / range_freedom
        per_offset = np.concatenate([path.axes * weight[:, None], [path.ray * damping]])
        per_offset = (per_offset / path.distance).transpose(2, 0, 3, 1)
        design = (fitted[:, None, :, :, None] * per_offset[..., None, :]).reshape(
            len(kept), -1, 3 * terms
        )
        covariance = np.linalg.inv(design.mT @ design)
        angular = design[:, : 2 * kept.shape[1]]
        pull = angular.mT @ residual.swapaxes(0, 1).reshape(len(kept), -1, 1)
        series[:, :terms] += (covariance @ pull).reshape(-1, terms, 3)

    leverage = np.sum((angular @ covariance) * angular, axis=-1).reshape(len(kept), 2, -1)
    redundancy = np.maximum(1 - leverage.swapaxes(0, 1), 1e-3)
    return series, covariance, path_and_residual()[2] / np.sqrt(redundancy)
