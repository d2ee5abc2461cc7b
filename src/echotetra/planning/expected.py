"""The baseline error that one pass promises with the tetrahedron method."""

from dataclasses import dataclass

import numpy as np

from echotetra.chords import chord_sigma_m
from echotetra.earth.orientation import spin_velocity
from echotetra.orbits.bulk import ManyOrbits
from echotetra.planning.cameras import CameraErrors
from echotetra.planning.visibility import Windows
from echotetra.reduction.events.chords import DEFAULT_CORRELATION
from echotetra.solvers.tetrahedron_geometry import covariance_of, solve_rays
from echotetra.support.arrays import Columns, Floats, Ints, changes, run_bounds
from echotetra.support.vectors import across, invert_3x3, norm, unit

_CANDIDATES = 11
_NORMAL_POINTS = 16


@dataclass(frozen=True, eq=False)
class BestTetrahedra(Columns):
    windows: Windows
    instants_s: Floats  # (2, n): the best pair
    ray: Floats  # (3, 2 stations, 2 instants, n)
    plane_angle_rad: Floats
    covariance: Floats  # (3, 3, n); infinite where the baseline is undetermined
    geometry_error_m: Floats  # with an exact chord


NO_TETRAHEDRA = BestTetrahedra(
    Windows(np.zeros(0), np.zeros(0), np.zeros((2, 0), dtype=int)),
    np.zeros((2, 0)),
    np.zeros((3, 2, 2, 0)),
    np.zeros(0),
    np.zeros((3, 3, 0)),
    np.zeros(0),
)


class _SampledPath:
    """A satellite at several instants of each window, as the window's two stations see it."""

    def __init__(
        self, many: ManyOrbits, which: Ints, windows: Windows, station_m: Floats, fraction: Floats
    ) -> None:
        # Whole seconds, and far enough inside for an ephemeris that ends with the window.
        first_s = np.ceil(windows.start_s + 0.1)
        span_s = np.floor(windows.end_s - 0.1) - first_s
        self.tai_s = first_s + np.round(fraction[:, None] * span_s)
        anchor_s = np.repeat(first_s + span_s / 2, len(fraction))
        state = many.state(np.repeat(which, len(fraction)), self.tai_s.T.ravel(), anchor_s)
        self.xyz_m, velocity = (part.reshape(3, len(windows), -1).mT for part in state)
        offset_m = self.xyz_m[:, None] - station_m[:, windows.stations[:, None]]
        self.ray, self.range_m = unit(offset_m), norm(offset_m)
        self.rate = across(velocity[:, None] + spin_velocity(offset_m), self.ray) / self.range_m

    def chord_m(self, pairs: Ints) -> Floats:
        return norm(self.xyz_m[:, pairs[1, :, 0]] - self.xyz_m[:, pairs[0, :, 0]])

    def covariance(
        self, pairs: Ints, errors: CameraErrors, chord_sigma: Floats, share: Floats
    ) -> Floats:
        """Of shape (3, 3, pairs, windows), with the directions' errors cut to a share.

        The pairs of instants have shape (2, pairs, windows), or (2, pairs, 1) if all share them.
        """

        def flat(values: Floats) -> Floats:
            return values[..., pairs, np.arange(values.shape[-1])].reshape(
                *values.shape[:-2], 2, -1
            )

        share = np.broadcast_to(share, chord_sigma.shape).ravel()
        slip_rad = flat(self.rate) * errors.time_sigma_s * share if errors.time_sigma_s else None
        with np.errstate(divide="ignore", invalid="ignore"):
            covariance = covariance_of(
                flat(self.ray),
                flat(self.range_m),
                errors.sigma_rad * share,
                slip_rad,
                chord_sigma.ravel(),
            )
        return np.nan_to_num(covariance, nan=np.inf, posinf=np.inf).reshape(
            3, 3, *chord_sigma.shape
        )


def best_tetrahedra(
    many: ManyOrbits, which: Ints, windows: Windows, station_m: Floats, errors: CameraErrors
) -> BestTetrahedra:
    """For windows whose orbits, ``which``, come in increasing order."""
    path = _SampledPath(many, which, windows, station_m, np.linspace(0, 1, _CANDIDATES))
    pairs, window = np.array(np.triu_indices(_CANDIDATES, 1))[..., None], np.arange(len(windows))
    whole_m = np.zeros(len(windows))
    for first, end in zip(*run_bounds(changes(which)), strict=True):
        ends_s = path.tai_s[[0, -1], first:end]
        whole_m[first:end] = many.orbits[which[first]].inner.chord_sigma_m(*ends_s)

    def chord_sigma(path: _SampledPath, pairs: Ints) -> Floats:
        """The orbit's own is that of the whole window, in proportion to the time."""
        if errors.chord_sigma is not None:
            return chord_sigma_m(errors.chord_sigma, path.chord_m(pairs))
        duration_s = path.tai_s[pairs[1, :, 0]] - path.tai_s[pairs[0, :, 0]]
        return whole_m * duration_s / (windows.end_s - windows.start_s)

    candidates = path.covariance(pairs, errors, chord_sigma(path, pairs), np.ones(1))
    best = np.argmin(rms_m(candidates), axis=0)
    chosen = pairs[:, best, 0]
    ray, covariance = path.ray[..., chosen, window], candidates[..., best, window]

    exact = path.covariance(chosen[:, None], errors, np.zeros((1, len(windows))), np.ones(1))[
        :, :, 0
    ]

    if errors.cadence_s is not None:
        # As the solvers do: normal points, each of the first half paired with one of the second.
        tracked = _SampledPath(
            many, which, windows, station_m, (np.arange(_NORMAL_POINTS) + 0.5) / _NORMAL_POINTS
        )
        halves = np.arange(_NORMAL_POINTS).reshape(2, -1, 1)
        sigma_m = chord_sigma(tracked, halves)
        share = np.sqrt(_NORMAL_POINTS * errors.cadence_s / (windows.end_s - windows.start_s))
        each = tracked.covariance(halves, errors, sigma_m * np.sqrt(1 - DEFAULT_CORRELATION), share)
        exact = uncertainty(
            information(tracked.covariance(halves, errors, 0 * sigma_m, share)).sum(axis=2)
        )
        baseline_m = np.diff(station_m[:, windows.stations], axis=1)[:, 0]
        scale_m = baseline_m * np.mean(sigma_m / tracked.chord_m(halves), axis=0)
        covariance = uncertainty(information(each).sum(axis=2))
        covariance += DEFAULT_CORRELATION * scale_m * scale_m[:, None]

    angle_rad = solve_rays(ray, np.ones(len(windows))).plane_angle_rad
    return BestTetrahedra(
        windows, path.tai_s[chosen, window], ray, angle_rad, covariance, rms_m(exact)
    )


def information(covariance: Floats) -> Floats:
    """The inverse; zero where the covariance is infinite."""
    with np.errstate(invalid="ignore", over="ignore"):
        inverse = invert_3x3(covariance)
    return np.where(np.isfinite(inverse).all(axis=(0, 1)), inverse, 0.0)


def uncertainty(information: Floats) -> Floats:
    """The inverse; infinite where there is no information."""
    return np.nan_to_num(invert_3x3(information), nan=np.inf, posinf=np.inf, neginf=np.inf)


def rms_m(covariance: Floats) -> Floats:
    """The root-mean-square length of the error."""
    return np.sqrt(np.einsum("ii...", np.abs(covariance)))
