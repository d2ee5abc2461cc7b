"""What a solution says of each camera: its errors, its clock, and what limits the result."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic

import astropy.units as u
import numpy as np
from astropy.table import QTable

from echotetra.reduction.assumptions import value_span
from echotetra.reduction.campaign import Campaign
from echotetra.solvers.estimation import kinds
from echotetra.solvers.estimation.estimate import Estimate, M
from echotetra.solvers.estimation.estimator import Refined
from echotetra.solvers.estimation.outcome import budget, caveats
from echotetra.solvers.estimation.outcome.clocks import Clocks, Measured
from echotetra.solvers.estimation.outcome.moves import moved_camera
from echotetra.support.arrays import Floats, Ints, mean_by
from echotetra.support.checks import ARCSEC
from echotetra.support.errors import GeometryWarning, warn
from echotetra.support.names import first_few

# Noise that is less than this much larger than stated is not worth a word.
_NOTABLY_NOISIER = 1.3
# Cameras see mostly the sum of their patterns, so one is named alone only if this much worse.
_CLEARLY_WORSE = 2.0


@dataclass(frozen=True, eq=False)
class CameraFindings(Generic[M]):
    campaign: Campaign
    refined: Refined[M]
    kept: Ints  # the stations of the result
    floor_m2: Floats | None = None  # (kept, 3, kept, 3): the covariance that the forces leave

    @property
    def estimate(self) -> Estimate[M]:
        return self.refined.estimate

    @property
    def names(self) -> list[str]:
        return [self.campaign.stations[k] for k in self.kept]

    @cached_property
    def clocks(self) -> Clocks[M]:
        return Clocks(self.estimate, self.campaign.stations, self.kept)

    def _stated_variance(self, sigma: Floats) -> Floats:
        """The mean for each camera, of an error that is stated for each direction."""
        return mean_by(self.campaign.points.station, sigma**2, len(self.campaign.stations))[
            self.kept
        ]

    def variance(self, family: str) -> Floats:
        return self.estimate.sizes[kinds.kinds_of(family)].sum(axis=0)[self.kept]

    @property
    def track_sigma(self) -> u.Quantity:
        """The root mean square of the cameras'."""
        return np.sqrt(self.variance("track_sigma").mean()) / ARCSEC * u.arcsec

    @cached_property
    def shutter_s(self) -> Measured:
        """The delay from one edge of each camera's field to the other, at its best-known aim."""
        cameras, solution = self.estimate.cameras, self.estimate.solution
        unknowns = cameras.columns([kinds.SHUTTER])
        delay_s = 2 * np.linalg.norm(solution.values[unknowns], axis=1)
        sigma_s = 2 * np.sqrt(np.einsum("nii->n", solution.covariance_of(unknowns)) / 2)
        is_usable = cameras.has_lens[cameras.aim_of_night] & (sigma_s > 0)
        is_its = (cameras.station_of_night == self.kept[:, None]) & is_usable
        best = np.argmin(np.where(is_its, sigma_s, np.inf), axis=1)
        return Measured(*np.where(is_its.any(axis=1), [delay_s[best], sigma_s[best]], np.nan))

    def table(self) -> QTable:
        """The errors and the clock of each camera of the result: `Adjustment.camera_errors`."""
        points, variance = self.campaign.points, self.variance
        noise_rad2 = self._stated_variance(points.sigma_rad) * (1 + variance("noise"))
        jitter_s2 = self._stated_variance(points.time_sigma_s) + variance("jitter")
        wander_s2 = self._stated_variance(points.clock_sigma_s)
        wander_s2 += self.estimate.sizes[kinds.WANDER, self.kept]
        is_reference = np.where(self.kept == self.clocks.reference, np.nan, 1)
        (clock_s, clock_sigma_s), (drift, drift_sigma) = self.clocks.of_cameras() * is_reference
        columns = {
            "station": self.names,
            "noise": np.sqrt(noise_rad2) / ARCSEC * u.arcsec,
            "jitter": np.sqrt(jitter_s2) * u.s,
            "track_sigma": np.sqrt(variance("track_sigma")) / ARCSEC * u.arcsec,
            "wander": np.sqrt(wander_s2) * u.s,
            "camera_sigma": np.sqrt(variance("camera_sigma")) / ARCSEC * u.arcsec,
            "clock": clock_s * u.s,
            "clock_sigma": clock_sigma_s * u.s,
            "drift": drift,
            "drift_sigma": drift_sigma,
            "pattern": np.sqrt(variance("pattern")) / ARCSEC * u.arcsec,
            "shutter": self.shutter_s.value * u.s,
            "shutter_sigma": self.shutter_s.sigma * u.s,
        }
        return QTable(columns)

    def as_fitted(self, family: str) -> u.Quantity:
        """Its rms over each camera's directions. `table` has the size that is allowed for."""
        estimate, rows = self.estimate, kinds.kinds_of(*budget.FAMILIES[family])
        effect_rad = estimate.cameras.effect_rad(estimate.seen, rows, estimate.values)
        squares = np.mean(effect_rad**2, axis=0)
        of_cameras = mean_by(estimate.seen.station, squares, estimate.cameras.stations)
        return np.sqrt(of_cameras[self.kept]) * u.rad

    def is_stated(self, family: str) -> bool:
        rows = kinds.kinds_of(*budget.FAMILIES[family])
        return bool(np.isfinite(self.estimate.cameras.stated[rows]).all(axis=1).any())

    def shows(self, family: str, stations: Ints | None = None) -> bool:
        """Whether one of `budget.FAMILIES` was found in the data, and not stated or assumed."""
        stations = self.kept if stations is None else stations
        return not self.is_stated(family) and budget.is_shown(self.estimate, family, stations)

    @property
    def noisier_cameras(self) -> dict[str, float]:
        """Those whose noise was found to be larger than stated, each with the factor."""
        factors = zip(self.names, np.sqrt(1 + self.variance("noise")), strict=True)
        return {name: factor for name, factor in factors if factor > _NOTABLY_NOISIER}

    def limited_by(self) -> str:
        """The error whose cure would gain most. It is empty if every station is fixed."""
        if not self.estimate.position_error_m[self.kept].any():
            return ""
        gains_m2 = budget.gains_m2(self.estimate, self.kept)
        if self.floor_m2 is not None:
            gains_m2["forces"] = budget.mean_baseline_variance_m2(self.floor_m2)
        return max(gains_m2, key=gains_m2.__getitem__)


def announce(solutions: Sequence[CameraFindings[Any]], remedy: str) -> dict[str, str]:
    """The errors and clocks in words, for a result's assumptions, and a warning of each fault."""
    said = {"track_error": _track_error(solutions)}
    factors = {name: factor for one in solutions for name, factor in one.noisier_cameras.items()}
    if factors:
        each = ", ".join(f"{factor:.1f} times at {name}" for name, factor in factors.items())
        said["camera_noise"] = f"larger than assumed, {each}"
    said |= _lens_and_shutter(solutions[0])
    if wrong := [text for one in solutions for text in one.clocks.wrong]:
        said["clocks"] = f"found from the data and allowed for: {'; '.join(wrong)}"
        if not solutions[0].estimate.cameras.stated_errors.free_clocks:
            _warn_of_clocks(wrong, any(one.clocks.is_undecided for one in solutions))
    worst = max(solutions, key=lambda one: np.fmax(one.refined.sigma0, 0))
    caveats.warn_of_misfit(worst.refined.sigma0, first_few(worst.names), remedy)
    if move := moved_camera(solutions[0].refined, solutions[0].campaign.stations):
        said["moved"] = move
        advice = "If so, the result may hold for neither place: give each place a name of its own"
        warn(f"{move}. {advice}", GeometryWarning)
    return said


def _lens_and_shutter(findings: CameraFindings[Any]) -> dict[str, str]:
    said, names = {}, np.array(findings.names)
    if findings.shows("pattern"):
        size = findings.as_fitted("pattern").to_value(u.arcsec)
        worst = np.argsort(-size)[: np.sum(size > size.max() / _CLEARLY_WORSE)]
        each = first_few([f"{size[k]:.2g} arcsec at {names[k]}" for k in worst])
        said["lens"] = (
            f"the directions are off in a pattern over the field, by {each}, which the result "
            "allows for: calibrate the lens on the stars"
        )
    delay_s = findings.shutter_s
    if findings.shows("shutter") and delay_s.is_sure.any():
        sure = np.flatnonzero(delay_s.is_sure).tolist()
        each = first_few([f"{delay_s.in_words(k, 1e-3)} ms at {names[k]}" for k in sure])
        said["shutter"] = (
            f"a rolling shutter delays one edge of the field against the other by {each}, which "
            "the result allows for"
        )
    return said


def _warn_of_clocks(wrong: list[str], is_undecided: bool) -> None:
    ending = "The result allows for that"
    if is_undecided:
        ending = (
            "Nothing tells which of the two is wrong, so the errors allow for either. If you know "
            "that one is right, name it with --good-clock"
        )
    warn(f"{first_few(wrong, 2, '; ')}. {ending}", GeometryWarning)


def _track_error(solutions: Sequence[CameraFindings[Any]]) -> str:
    if (stated_rad := solutions[0].estimate.cameras.stated_errors.track_rad) is not None:
        return f"{stated_rad / ARCSEC:.3g} arcsec, as stated"
    variance = np.concatenate([one.variance("track_sigma") for one in solutions])
    return f"{value_span(np.sqrt(variance) / ARCSEC, 2)} arcsec, as far as the data leave open"
