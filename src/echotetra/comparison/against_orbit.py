"""Comparing directions with where an orbit says that the satellite was.

A residual is observed minus computed (O − C), as two angles along and across the track. A clock
offset τ, which is the tag minus the true time, takes the satellite's place at t − τ. It also turns
a ray that was measured against the stars by ω τ about the pole, where ω is the Earth's spin.
`ClockFit` estimates τ for each track by weighted least squares, with the orbit held fixed.
"""

import numpy as np

from echotetra.reduction.campaign import Campaign, SortedDirections
from echotetra.reduction.events.trend import Path
from echotetra.reduction.motion import acceleration
from echotetra.reduction.rays import Sites, corrected, corrections
from echotetra.support.arrays import Bools, Floats, Ints, sum_by
from echotetra.support.vectors import norm

# Beyond this an offset is no clock error but another time scale, or another satellite.
_LARGEST_CLOCK_S = 120.0
# For this long, free fall follows any orbit to some millimetres.
_COASTING_S = 0.5
_MOST_STEPS, _SMALLEST_STEP_S = 10, 1e-5


def against_orbit(
    campaign: Campaign, points: SortedDirections, clock_s: Floats
) -> tuple[Floats, Path]:
    """Residuals along and across once the clocks are put right, and the orbit's path."""
    state = campaign.orbit_state(points.rays.tai_s - clock_s, points.pass_index)
    return against_state(campaign, points, clock_s, state)


def against_state(
    campaign: Campaign, points: SortedDirections, clock_s: Floats, state: Floats
) -> tuple[Floats, Path]:
    """Like `against_orbit`, given the orbit's positions and velocities at the corrected times."""
    rays, (satellite_m, velocity) = points.rays.retimed(clock_s), state
    sites = Sites.at(campaign.given_m)[points.station]
    offset_m = satellite_m - sites.xyz_m
    terms = corrections(rays, sites, norm(offset_m), velocity, campaign.settings)
    path = Path.of(offset_m, velocity, rays.frame)
    return path.angles(corrected(rays.ray, terms)), path


def covered(campaign: Campaign, points: SortedDirections, clock_s: Floats) -> Bools:
    """Which points the orbits reach once the clocks are put right."""
    reached, tai_s = np.zeros(len(points), dtype=bool), points.rays.tai_s - clock_s
    for orbit, rows in campaign.by_orbit(points.pass_index):
        around_s = np.concatenate([tai_s[rows] - 0.1, tai_s[rows] + 0.1])
        reached[rows] = orbit.inner.covers(around_s).reshape(2, -1).all(axis=0)
    return reached


class ClockFit:
    """The clock offset of each track, by Gauss-Newton iteration on the residuals along it.

    A step is −Σ (w · rate · residual) / Σ (w · rate²), with weights w = 1 / σ². For small steps the
    satellite coasts in free fall, so that the orbits are asked again only for large ones.
    """

    def __init__(self, campaign: Campaign, points: SortedDirections, track: Ints) -> None:
        self._campaign, self._points, self._track = campaign, points, track
        self._clock_s, self._asked_s = np.zeros((2, int(track.max()) + 1))
        self.state = campaign.orbit_state(points.rays.tai_s, points.pass_index)  # at the tags
        self._asked = self.state.copy()
        self.raw_rad, self.raw_path = against_state(
            campaign, points, np.zeros(len(track)), self.state
        )

    def solve(self, good: Bools) -> tuple[Floats, Floats, Floats]:
        """The offsets, NaN where none fits; and the residuals and rates with them."""
        track, count = self._track, len(self._clock_s)
        fits = np.ones(count, dtype=bool)
        for _ in range(_MOST_STEPS):
            residual, rate = self._residuals()
            weight = good / along_sigma_rad(self._points, rate) ** 2
            right_hand_side = sum_by(track, weight * rate * residual[0], count)
            with np.errstate(invalid="ignore", divide="ignore"):
                step_s = -right_hand_side / sum_by(track, weight * rate**2, count)
            if not np.any(np.abs(step_s[fits]) > _SMALLEST_STEP_S):
                break
            fits &= np.abs(self._clock_s + step_s) < _LARGEST_CLOCK_S
            self._clock_s = np.where(fits, self._clock_s + step_s, 0.0)
            fits &= self._follow()
        else:
            residual, rate = self._residuals()
        return np.where(fits & np.isfinite(step_s), self._clock_s, np.nan), residual, rate

    def _follow(self) -> Bools:
        """Move the states to the new offsets. A track that leaves its orbit's span goes back."""
        track, reached = self._track, np.ones(len(self._clock_s), dtype=bool)
        moved = np.abs(self._clock_s - self._asked_s) > _COASTING_S
        rows = np.flatnonzero(moved[track])
        inside = covered(self._campaign, self._points[rows], self._clock_s[track[rows]])
        reached[track[rows[~inside]]] = False
        self._clock_s[~reached] = 0
        self._asked_s[moved] = self._clock_s[moved]
        tai_s = self._points.rays.tai_s[rows] - self._clock_s[track[rows]]
        self._asked[..., rows] = self._campaign.orbit_state(tai_s, self._points.pass_index[rows])
        return reached

    def _residuals(self) -> tuple[Floats, Floats]:
        (xyz_m, velocity), since_s = self._asked, (self._asked_s - self._clock_s)[self._track]
        gained_velocity = acceleration(xyz_m, velocity) * since_s
        state = np.array(
            [xyz_m + (velocity + gained_velocity / 2) * since_s, velocity + gained_velocity]
        )
        clock_s = self._clock_s[self._track]
        residual, path = against_state(self._campaign, self._points, clock_s, state)
        return residual, path.rate


def along_sigma_rad(points: SortedDirections, rate: Floats) -> Floats:
    """A direction's error along its track, where the tag's random error adds to it."""
    return np.hypot(points.sigma_rad, rate * points.time_sigma_s)
