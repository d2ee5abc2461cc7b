"""What a solution says of each camera: its errors, its clock, and what limits the result."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic

import astropy.units as u
import numpy as np
from astropy.table import QTable

from echotetra.reduction.assumptions import value_span
from echotetra.reduction.campaign import Campaign
from echotetra.solvers.estimation.clocks import timing_of, wrong_timing
from echotetra.solvers.estimation.error_model import CHANGING_KINDS, OFFSET_KINDS, Kind
from echotetra.solvers.estimation.estimate import M
from echotetra.solvers.estimation.estimator import Refined
from echotetra.solvers.estimation.outcome import caveats
from echotetra.solvers.estimation.outcome.budget import limiting_error
from echotetra.solvers.estimation.outcome.reliability import (
    Reliability,
    warn_of_what_passes_cannot_show,
)
from echotetra.support.arrays import Floats, Ints, largest_by, mean_by
from echotetra.support.checks import ARCSEC
from echotetra.support.errors import GeometryWarning, warn
from echotetra.support.names import Names, first_few
from echotetra.support.statistics import MAX_REJECTION_ROUNDS

# Noise that is less than this much larger than stated is not worth a word.
_NOTABLY_NOISIER = 1.3


@dataclass(frozen=True, eq=False)
class CameraFindings(Generic[M]):
    campaign: Campaign
    names: Names  # of the estimate's stations, which may be only some of the campaign's
    refined: Refined[M]
    kept: Ints | slice = field(default_factory=lambda: slice(None))  # the stations of the result

    @cached_property
    def _place(self) -> list[int]:
        return [self.campaign.stations.index(name) for name in self.names]

    def _stated_variance(self, sigma: Floats) -> Floats:
        """The mean for each camera, of an error that is stated for each direction."""
        if not sigma.any():
            return np.zeros(len(self.names))
        return mean_by(self.campaign.points.station, sigma**2, len(self.campaign.stations))[
            self._place
        ]

    @cached_property
    def track_sigma_arcsec(self) -> Floats:
        """Of each camera of the result."""
        return np.sqrt(self.refined.sizes.variance[OFFSET_KINDS].sum(axis=0))[self.kept] / ARCSEC

    @property
    def track_sigma(self) -> u.Quantity:
        """The root mean square of the cameras'."""
        return u.Quantity(np.sqrt((self.track_sigma_arcsec**2).mean()), u.arcsec)

    def _timing_sigma_s(self, kind: Kind) -> Floats:
        """The jitter or the wander of each camera of the result, as stated and found together."""
        stated_s2 = self._stated_variance(self._stated_timing_s[kind])
        return np.sqrt(self.refined.sizes.variance[kind] + stated_s2)[self.kept]

    @property
    def _stated_timing_s(self) -> dict[Kind, Floats]:
        points = self.campaign.points
        return {Kind.JITTER: points.time_sigma_s, Kind.WANDER: points.clock_sigma_s}

    def table(self) -> QTable:
        """The errors and the clock of each camera of the result: `Adjustment.camera_errors`."""
        estimate, variance, kept = self.refined.estimate, self.refined.sizes.variance, self.kept
        # The axes are: value or error, offset or drift, and station.
        timing = np.where(estimate.priors.free_timing, timing_of(estimate), np.nan)
        (clock_s, drift), (clock_sigma_s, drift_sigma) = timing[..., kept]
        stated_rad2 = self._stated_variance(self.campaign.points.sigma_rad)
        noise_rad = np.sqrt(stated_rad2 * (1 + variance[Kind.NOISE]))  # this kind is a factor
        columns = {
            "station": np.array(self.names)[kept],
            "noise": noise_rad[kept] / ARCSEC * u.arcsec,
            "jitter": self._timing_sigma_s(Kind.JITTER) * u.s,
            "track_sigma": self.track_sigma_arcsec * u.arcsec,
            "wander": self._timing_sigma_s(Kind.WANDER) * u.s,
            "camera_sigma": np.sqrt(variance[Kind.CAMERA])[kept] / ARCSEC * u.arcsec,
            "clock": clock_s * u.s,
            "clock_sigma": clock_sigma_s * u.s,
            "drift": drift,
            "drift_sigma": drift_sigma,
        }
        return QTable(columns)

    def clocks(self, asked: bool) -> tuple[u.Quantity, u.Quantity] | tuple[None, None]:
        """Each offset and its error, if any was asked for or found. One that was held is zero."""
        estimated = self.refined.estimate.priors.free_timing[0]
        if not (asked or estimated.any()):
            return None, None
        # A clock that was asked for and could not be found has no offset to report.
        known = np.where(asked & ~estimated & (np.arange(len(estimated)) > 0), np.nan, 1) * u.s
        values, sigma = timing_of(self.refined.estimate)
        return (values[0] * known)[self.kept], (sigma[0] * known)[self.kept]

    def wrong_clocks(self) -> list[tuple[float, str]]:
        """The offsets and drifts that nobody asked for, in words, each with its significance."""
        estimate, said = self.refined.estimate, []
        free, (values, sigma) = estimate.priors.free_timing, timing_of(estimate)
        is_surely_off = wrong_timing(estimate)[0]
        held = [name for name, is_free in zip(self.names, free[0], strict=True) if not is_free]
        against = held[0] if len(held) == 1 else "the others"
        for k in np.flatnonzero(free[0] & ~self.refined.asked | free[1]):
            (offset_s, drift), (offset_sigma_s, drift_sigma) = values[:, k], sigma[:, k]
            offset = _with_error(offset_s * 1e3, offset_sigma_s * 1e3)
            text = f"the clock of {self.names[k]} is {offset} ms "
            text += f"{'late' if offset_s > 0 else 'early'} against {against}"
            if free[1, k]:
                text += f" on average, and drifts {'later' if drift > 0 else 'earlier'} by "
                text += f"{_with_error(drift * 1e6, drift_sigma * 1e6)} ppm"
            if free[1, k] or is_surely_off[k]:
                said.append((abs(float(offset_s)), text))
        return said

    def limited_by(self, floor_m2: float = 0.0) -> str:
        """The error whose cure would gain most. ``floor_m2`` is what the forces leave."""
        return limiting_error(self.refined, self._least_stated_s2, self.kept, floor_m2)

    @property
    def _least_stated_s2(self) -> Floats:
        """The least variance of timing that each camera's directions state, for each kind."""
        points, stated = self.campaign.points, np.zeros_like(self.refined.sizes.variance)
        for kind, sigma_s in self._stated_timing_s.items():
            if sigma_s.any():
                least = -largest_by(points.station, -(sigma_s**2), len(self.campaign.stations))
                stated[kind] = least[self._place]
        return stated

    @property
    def reliability(self) -> Reliability[M]:
        stations = np.arange(len(self.names))[self.kept]
        wander_s = self._timing_sigma_s(Kind.WANDER)
        return Reliability(self.campaign, self.names, self.refined, stations, wander_s)


def _with_error(value: float, sigma: float) -> str:
    decimals = int(np.clip(1 - np.floor(np.log10(sigma)), 0, 3))
    return f"{abs(value):.{decimals}f} ± {sigma:.{decimals}f}"


def in_words(solutions: Sequence[CameraFindings[Any]]) -> dict[str, str]:
    """The errors and clocks, for a result's assumptions. A wrong clock draws a warning too."""
    said = {"track_error": _track_error(solutions)} | _noisier_cameras(solutions)
    if clocks := sorted((each for one in solutions for each in one.wrong_clocks()), reverse=True):
        listed = first_few([text for _, text in clocks])
        caveats.warn_of_clocks(listed)
        said["clocks"] = f"found from the data and allowed for: {listed}"
    return said


def announce(solutions: Sequence[CameraFindings[Any]]) -> dict[str, str]:
    """Like `in_words`, with a warning of each way in which the errors may not hold."""
    said = in_words(solutions)
    warn_of_what_passes_cannot_show([one.reliability for one in solutions])
    if any(one.refined.blunders_may_remain for one in solutions):
        warn(
            f"blunders may remain after {MAX_REJECTION_ROUNDS} rounds of leaving them out",
            GeometryWarning,
        )
    worst = max(solutions, key=lambda one: np.fmax(one.refined.sigma0, 0))
    caveats.warn_of_misfit(
        worst.refined.sigma0, first_few(worst.names), "check each camera with echotetra residuals"
    )
    return said


def _track_error(solutions: Sequence[CameraFindings[Any]]) -> str:
    sigma_arcsec = np.concatenate([one.track_sigma_arcsec for one in solutions])
    sizes = solutions[0].refined.sizes
    is_stated = sizes.is_stated[Kind.DEFLECTION] and not sizes.variance[CHANGING_KINDS].any()
    source = "as stated" if is_stated else "found from the data"
    return f"{value_span(sigma_arcsec, 2)} arcsec, {source}"


def _noisier_cameras(solutions: Sequence[CameraFindings[Any]]) -> dict[str, str]:
    factors = {
        name: factor
        for one in solutions
        for name, factor in zip(
            one.names, np.sqrt(1 + one.refined.sizes.variance[Kind.NOISE]), strict=True
        )
        if factor > _NOTABLY_NOISIER
    }
    said = ", ".join(f"{factor:.1f} times at {name}" for name, factor in factors.items())
    return {"camera_noise": f"larger than assumed, {said}"} if factors else {}
