"""How much each direction counts, where the residuals belie the stated errors."""

from collections.abc import Iterable
from typing import NamedTuple

import astropy.units as u
import numpy as np

from echotetra.reduction.events.events import Events
from echotetra.reduction.events.synchronise import Synchronised
from echotetra.support.arrays import Floats, Ints, join, median_by
from echotetra.support.checks import one_size_in
from echotetra.support.statistics import (
    chi_square_median,
    variance_factor,
)

# With fewer sightings, one blunder moves its station enough to spoil all their residuals.
_FEWEST_FOR_OWN_SCALE = 10
# The chance that cameras which are alike are taken to differ.
_FALSE_ALARM = 0.005
# A camera's own scatter counts against this many degrees of freedom at the level of all.
_PRIOR_FREEDOM = 3

# A constant and four drifts, of which the fastest reverses each minute of a four-minute track.
TRACK_TERMS = 5
# The spectra of a random walk that is pulled back, from a steady offset to a quick drift. Each has
# half its power per term at one of these orders.
_KNEES = np.array([0.25, 0.6, 1.5, 4])
_SHAPES = 1 / (1 + (np.arange(TRACK_TERMS + 2) / _KNEES[:, None]) ** 2)
_SHAPES /= _SHAPES[:, :TRACK_TERMS].sum(axis=1, keepdims=True)
# Faster drifts have no term. Left to explain them, the slow terms would grow without bound.
_SHAPES, _TAILS = _SHAPES[:, :TRACK_TERMS], _SHAPES[:, -1]
# Twice the gain in log likelihood that independent errors reach by chance in about 3 % of runs.
_SHARED_IS_LIKELY = 4.0


def typical_variances(station: Ints, chi_square: Floats, rank: Floats) -> tuple[float, Floats]:
    """How far the stated variances fall short, for all stations and for each; at least 1.

    Medians stand firm against blunders, and spare a camera whose errors were understated.
    """
    checked, count = rank > 0.5, int(station.max()) + 1
    station, typical = station[checked], chi_square[checked] / chi_square_median(rank[checked])
    overall = max(float(np.median(typical)), 1) if len(typical) else 1
    # A station's own median counts only as far as it exceeds what chance allows.
    sizes = np.bincount(station, minlength=count)
    own = median_by(station, typical, count) / (1 + 3 / np.sqrt(np.maximum(sizes, 1)))
    return overall, np.where(sizes >= _FEWEST_FOR_OWN_SCALE, np.maximum(own, overall), overall)


def checked_track_sigma(track_sigma: u.Quantity | None) -> float | None:
    """In radians, or None if it is to be found from the data."""
    return (
        None if track_sigma is None else one_size_in(track_sigma, u.rad, "track_sigma", zero=True)
    )


def with_shared_errors(
    synchronised: Synchronised, events: Events, track_sigma_rad: float | None
) -> Events:
    """Each sighting's errors with those of its whole track, which is right for one at a time."""
    seen = events.sightings
    if synchronised.clock_sigma_s.any():
        shared_s = synchronised.clock_sigma_s[seen.number]
        seen = seen.replace(time_sigma_s=np.hypot(seen.time_sigma_s, shared_s))
    if track_sigma_rad:
        seen = seen.replace(sigma_rad=np.hypot(seen.sigma_rad, track_sigma_rad))
    return events if seen is events.sightings else Events(events.instants, seen)


def noise_factors(chi_square: Floats, freedom: Floats, test: bool = True) -> Floats:
    """What each camera's stated variances must be multiplied by; at least 1.

    With ``test``, all are 1 unless a camera is plainly noisier than stated and than the others.
    """
    from scipy.special import chdtrc, fdtrc

    own = np.maximum(freedom, 1e-3)
    if test:
        rest = np.maximum(own.sum() - own, 1e-3)
        ratio = chi_square / own / np.maximum((chi_square.sum() - chi_square) / rest, 1e-9)
        chance = np.maximum(fdtrc(own, rest, ratio), chdtrc(own, chi_square))
        if not np.any((chance < _FALSE_ALARM / len(own)) & (own > 1)):
            return np.ones(len(own))
    typical = np.median(chi_square[own > 1] / own[own > 1])
    return np.maximum((chi_square + _PRIOR_FREEDOM * typical) / (own + _PRIOR_FREEDOM), 1)


class Spectrum(NamedTuple):
    variance_rad2: Floats  # of each term of a track's offset, on each axis
    noise: float  # what the directions' own variances must be multiplied by
    unresolved: float = 0.0  # and what faster drifts add to that


class Evidence(NamedTuple):
    """Independent sums of the residuals, for one shape of spectrum.

    A sum's variance is the noise, plus the offsets' variance times its gain and its leak.
    """

    squares: Floats
    gain: Floats  # from the terms
    leak: Floats  # from faster drifts


def spectrum_evidence(groups: Iterable[tuple[Floats, Floats, Ints]]) -> list[Evidence]:
    """From groups of terms, each as a normal matrix, a right-hand side and the terms' orders.

    All other unknowns have been eliminated from them.
    """
    evidence: list[list[tuple[Floats, ...]]] = [[] for _ in _SHAPES]
    for matrix, pull, order in groups:
        of_one_term = np.mean(matrix.diagonal()[order == order.max()])
        for found, shape, tail in zip(evidence, _SHAPES, _TAILS, strict=True):
            root = np.sqrt(shape[order])
            gain, sums = np.linalg.eigh(matrix * root * root[:, None])
            seen = gain > 1e-9 * gain.max(initial=0) + 1
            squares = ((root * pull) @ sums[:, seen]) ** 2 / gain[seen]
            found.append((squares, gain[seen], np.full(len(squares), 2 * tail * of_one_term)))
    return [Evidence(*join(found)) for found in evidence]


def find_spectrum(
    evidence: list[Evidence],
    chi_square: float,
    freedom: float,
    sigma_rad: float | None,
    test: bool = True,
) -> Spectrum:
    """The mean over all that the residuals allow, so that few tracks make for larger errors.

    ``chi_square`` and ``freedom`` are of all the residuals. ``sigma_rad`` is the offsets' size if
    it is stated. With ``test``, they are otherwise zero unless the residuals call for them.
    """
    common = variance_factor(chi_square, round(freedom))
    if sigma_rad == 0 or not all(len(own.gain) for own in evidence):
        return Spectrum(_SHAPES.mean(axis=0) * (sigma_rad or 0) ** 2, common)
    highest = max(chi_square / freedom, 1)
    noise = np.geomspace(1, 2 * highest, 24)
    variance = np.geomspace(0.1, 1e2 * highest * freedom, 80) / evidence[0].gain.max()
    if sigma_rad is not None:
        variance = np.array([sigma_rad**2])

    def deviance(squares: Floats, gain: Floats) -> Floats:
        """Minus twice the log likelihood, of shape (noise, variance)."""
        total = noise[:, None, None] + variance[:, None] * gain
        rest = max(chi_square - squares.sum(), 0) / noise + (freedom - len(gain)) * np.log(noise)
        return np.sum(np.log(total) + squares / total, axis=-1) + rest[:, None]

    deviances = np.array([deviance(own.squares, own.gain + own.leak) for own in evidence])
    independent = chi_square / highest + freedom * np.log(highest)
    if test and sigma_rad is None and independent - deviances.min() < _SHARED_IS_LIKELY:
        return Spectrum(np.zeros(TRACK_TERMS), common)
    chance = np.exp((deviances.min() - deviances) / 2)
    # The stated errors are as likely to be right as all larger ones together.
    chance[:, 0] *= len(noise)
    # With two or three tracks the likelihood falls too slowly for its mean to exist.
    likeliest = variance[chance.sum(axis=1).argmax(axis=1)]
    chance *= variance <= 10 * likeliest[:, None, None]
    chance /= chance.sum()
    by_shape, leaks = chance.sum(axis=1) @ variance, [own.leak.mean() for own in evidence]
    mean_noise = float(chance.sum(axis=(0, 2)) @ noise)
    return Spectrum(by_shape @ _SHAPES, mean_noise, float(by_shape @ leaks))
