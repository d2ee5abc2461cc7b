"""How far a satellite's path on the sky can bend between a few successive directions.

Three directions a, b and c are in line if b lies near the place where steady motion from a to c
puts it. Along the path, b misses that place by θ″ t₁ t₂ / 2, where θ is the angle travelled and t₁
and t₂ are the two steps of time. For an object that flies straight, at an angle ψ to the line of
sight, θ″ = 2 θ′² cot ψ and θ‴ < 6 θ′³ cot² ψ. A bound on cot ψ thus limits both the miss and its
change from one triple to the next.
"""

from dataclasses import dataclass

import numpy as np

from echotetra.comparison.identification.continuation import PAUSE_ENDING_PASS_S, turn_rate
from echotetra.comparison.identification.sightings import UnnamedSightings
from echotetra.support.arrays import Bools, Columns, Floats, Ints
from echotetra.support.vectors import cross, dot, norm, unit

# Over a wider arc, three directions in line prove nothing.
WIDEST_ARC_RAD = np.radians(20)
NOISE_SIGMAS = 6
# For a satellite that comes up from the horizon, 14° from head-on.
_LARGEST_COTANGENT = 4
# Along a high orbit, gravity changes the rate by at most this share in a second.
_RATE_CHANGE_PER_S = 1e-4
# Shares of a step, along and across, for errors that were not stated.
_UNSTATED_ALONG = 0.1
_UNSTATED_ACROSS = 0.01


@dataclass(frozen=True, eq=False)
class Bends(Columns):
    """How the middle one of three rays misses the steady motion between the other two."""

    along_rad: Floats
    across_rad: Floats
    misfit: Floats  # over the most that a satellite's could be; infinite if it cannot be told
    first_s: Floats
    second_s: Floats
    arc_rad: Floats

    @classmethod
    def of(cls, points: UnnamedSightings, before: Ints, middle: Ints, after: Ints) -> "Bends":
        """Measure the bend of each triple."""
        a, b, c = (points.ray.take(row, axis=1) for row in (before, middle, after))
        first_s = points.tai_s[middle] - points.tai_s[before]
        second_s = points.tai_s[after] - points.tai_s[middle]
        span_s, chord = np.maximum(first_s + second_s, 1e-9), c - a
        miss, arc_rad = b - unit(a + chord * (first_s / span_s)), norm(chord)
        along_rad, across_rad = dot(miss, unit(chord)), dot(miss, unit(cross(a, c)))
        # Unlike `across_rad`, this also holds for an object that stands still.
        aside_rad = np.sqrt(np.maximum(dot(miss, miss) - along_rad**2, 0))

        rate = arc_rad / span_s
        step_rad = np.abs(rate * first_s * second_s / span_s)
        noise_rad = NOISE_SIGMAS * points.noise_rad[middle]
        jitter_rad = NOISE_SIGMAS * points.time_sigma_s[middle] * rate
        along_share = _UNSTATED_ALONG + _LARGEST_COTANGENT * arc_rad + _RATE_CHANGE_PER_S * span_s
        across_share = _UNSTATED_ACROSS + turn_rate(rate) * span_s / 2
        misfit = np.hypot(
            along_rad / (step_rad * along_share + noise_rad + jitter_rad),
            aside_rad / (step_rad * across_share + noise_rad),
        )
        comparable = (first_s > 0) & (second_s > 0) & (span_s < PAUSE_ENDING_PASS_S)
        comparable &= (points.series[before] == points.series[after]) & (arc_rad < WIDEST_ARC_RAD)
        misfit[~comparable] = np.inf
        return cls(along_rad, across_rad, misfit, first_s, second_s, arc_rad)

    @property
    def span_s(self) -> Floats:
        return np.maximum(self.first_s + self.second_s, 1e-9)

    @property
    def step_rad(self) -> Floats:
        """About the arc of the shorter step."""
        return self.arc_rad * self.first_s * self.second_s / self.span_s**2

    def agree_with(self, following: "Bends", noise_rad: Floats, jitter_s: Floats) -> Bools:
        """Whether triples a-b-c and b-c-d show the same acceleration along the path."""
        accelerations, tolerance = [], np.zeros(len(self))
        for bends in (self, following):
            lever_s2 = bends.first_s * bends.second_s / 2
            share = (_LARGEST_COTANGENT * bends.arc_rad) ** 2 + _RATE_CHANGE_PER_S * bends.span_s
            error_rad = np.hypot(noise_rad, jitter_s * bends.arc_rad / bends.span_s)
            accelerations.append(bends.along_rad / lever_s2)
            tolerance += (bends.step_rad * share + NOISE_SIGMAS * error_rad) / lever_s2
        return np.abs(accelerations[1] - accelerations[0]) < tolerance
