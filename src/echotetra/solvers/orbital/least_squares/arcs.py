"""Arcs: stretches of one satellite's orbit, and what is known of each before any direction.

Each prior enters as a pseudo-observation (Koch 1999). That of the state is a robust one:
beyond k errors, its weight falls as the square of the deviation, so the data can overrule it.
"""

from dataclasses import dataclass

import numpy as np

from echotetra.dynamics import kepler
from echotetra.dynamics.integrator import InitialStates
from echotetra.dynamics.propagation import ARC_UNKNOWNS
from echotetra.solvers.estimation.equations import PriorEquations
from echotetra.solvers.limits import LONGEST_STEP_SHARE
from echotetra.support.arrays import Bools, Columns, Floats, finite_or_zero
from echotetra.support.statistics import FALSE_ALARM_RATE, sigmas_at
from echotetra.support.vectors import across, cross, dot, norm, unit

# An electric thruster gives a few times 1e-4 m/s², so this leaves the thrust to the data.
_ANY_THRUST_M_S2 = 1e-3
# An orbit file shows a mean over revolutions. The thrust in one pass differs by about this share.
_GIVEN_THRUST_ERROR = 0.15
# A balloon has this many times the area for its mass that an ordinary satellite has.
_LIGHTEST_OVER_USUAL = 1000
# An arc reaches this far beyond its directions, for the clocks and for later use as an orbit.
MARGIN_S = 60.0
# A given orbit that is further off than this many of its errors is trusted that much less.
_TRUSTED_SIGMAS = sigmas_at(FALSE_ALARM_RATE / 12)  # two sides of each of six components
# Two such steps take a satellite from a circle to the speed of escape.
_LONGEST_STEP_OF_SPEED = 0.2


@dataclass(frozen=True, eq=False)
class Arcs(Columns):
    initial: InitialStates
    prior_state: Floats  # (6, n): by an orbit file, or a circle through the track
    prior_sigma: Floats  # (6, n): of position and velocity, upward, along and across
    given_thrust: Floats  # what an orbit file shows; mostly zero
    thrusting: Bools

    @property
    def span_s(self) -> Floats:
        return self.initial.span_s

    @property
    def is_short(self) -> Bools:
        """Which arcs stay within a radian of their epoch, as over one pass of a low satellite."""
        return self.initial.reach_rad < 1

    def usual_acceleration_sigma(self, least_m_s2: float) -> Floats:
        """The prior errors of the empirical accelerations, of ``least_m_s2`` or more."""
        sigma = self.initial.usual_empirical_sigma
        widened = np.maximum(sigma, least_m_s2)
        # However light a satellite is, it meets no drag at a perigee that is above the air.
        widened[1] = np.minimum(widened[1], sigma[1] * _LIGHTEST_OVER_USUAL)
        return widened

    @property
    def thrust_sigma(self) -> Floats:
        """The error of the prior thrust, for an arc that has one."""
        given = self.given_thrust
        misfit = np.abs(self.initial.empirical_acceleration[0] - given) / _TRUSTED_SIGMAS
        return np.where(
            given, np.maximum(_GIVEN_THRUST_ERROR * np.abs(given), misfit), _ANY_THRUST_M_S2
        )

    def state_prior_equations(self) -> tuple[Floats, Floats]:
        """The design, of shape (n, 6, 6), and the residuals, over their errors."""
        deviation, slope = _deviation(self.initial.state, self.prior_state)
        sigma = np.maximum(self.prior_sigma, np.abs(deviation) / _TRUSTED_SIGMAS)
        return (slope / sigma[:, None]).transpose(2, 0, 1), -(deviation / sigma).T

    def prior_equations(self, least_m_s2: float) -> PriorEquations:
        """One of unit error for each unknown. Drag and sunlight may reach ``least_m_s2``."""
        sigma = self.usual_acceleration_sigma(least_m_s2)
        sigma[0] = np.where(self.thrusting, self.thrust_sigma, sigma[0])
        behind = -self.initial.empirical_acceleration
        behind[0] += self.given_thrust * self.thrusting
        design, residual = (
            np.zeros((len(self), ARC_UNKNOWNS, ARC_UNKNOWNS)),
            np.zeros((len(self), ARC_UNKNOWNS)),
        )
        design[:, :6, :6], residual[:, :6] = self.state_prior_equations()
        design[:, 6:, 6:], residual[:, 6:] = (
            np.eye(len(sigma)) / sigma.T[:, None],
            (behind / sigma).T,
        )
        return PriorEquations(
            np.arange(len(self)).repeat(ARC_UNKNOWNS)[None],
            finite_or_zero(design).reshape(-1, ARC_UNKNOWNS).T[None],
            finite_or_zero(residual).ravel(),
            np.ones(residual.size),
            np.zeros(residual.size),
        )

    def moved(self, step: Floats, range_m: Floats) -> "Arcs":
        """After a step, which is cut short where it outruns the arcs' ``range_m`` or speed."""
        initial, state = self.initial, self.initial.state
        of_position = norm(step[:3]) / (LONGEST_STEP_SHARE * range_m)
        of_velocity = norm(step[3:6]) / (_LONGEST_STEP_OF_SPEED * norm(state[3:]))
        step = step / np.maximum(np.maximum(of_position, of_velocity), 1)
        stepped = state + step[:6]
        if (is_long := self.span_s * initial.mean_motion > np.pi).any():
            # Over revolutions, the square of a step would change the period enough to spoil it.
            inverse_axis = kepler.inverse_axis(state)
            inverse_axis += dot(kepler.inverse_axis_gradient(state), step[:6])
            stepped = np.where(is_long, kepler.with_inverse_axis(stepped, inverse_axis), stepped)
        return self.replace(
            initial=initial.replace(
                state=stepped, empirical_acceleration=initial.empirical_acceleration + step[6:]
            )
        )


def prior_deviates(state: Floats, prior_state: Floats, prior_sigma: Floats) -> Floats:
    """Six numbers whose squares are a state's share of χ², for arrays of shape (6, ...).

    Beyond k ≈ 3 standard deviations, the weights of `Arcs.state_prior_equations` make the cost of
    a deviate z grow only as k² + 2k² ln(|z|/k).
    """
    deviate = _deviation(state, np.broadcast_to(prior_state, state.shape))[0] / prior_sigma
    excess = np.maximum(np.abs(deviate) / _TRUSTED_SIGMAS, 1)
    return deviate / excess * np.sqrt(1 + 2 * np.log(excess))


def _deviation(state: Floats, prior: Floats) -> tuple[Floats, Floats]:
    """A state minus the prior one, and its derivative, on axes that follow the orbit round.

    Stale elements can be hundreds of kilometres late and still right in every other way. The speed
    is compared in units of the circular speed √(GM/r), so that a prior which is a circle holds the
    eccentricity near zero at any height.
    """
    pole, prior_radius_m, prior_up = kepler.orbit_pole(prior), norm(prior[:3]), unit(prior[:3])
    in_plane_m, prior_forward = across(state[:3], pole), cross(pole, prior_up)
    up, radius_m = unit(in_plane_m), norm(in_plane_m)
    forward = cross(pole, up)
    climb, speed = dot(state[3:], up), dot(state[3:], forward)
    to_prior_height = np.sqrt(radius_m / prior_radius_m)
    deviation = [
        radius_m - prior_radius_m,
        prior_radius_m * np.arctan2(dot(up, prior_forward), dot(up, prior_up)),
        dot(state[:3], pole),
        climb - dot(prior[3:], prior_up),
        speed * to_prior_height - dot(prior[3:], prior_forward),
        dot(state[3:], pole),
    ]
    slope = np.zeros((6, 6, *radius_m.shape))
    slope[:3, :3] = slope[3:, 3:] = [up, forward, pole]
    slope[1] *= prior_radius_m / radius_m
    slope[3, :3] = forward * speed / radius_m
    slope[4, :3] = (up * speed / 2 - forward * climb) / radius_m
    slope[4] *= to_prior_height
    return np.array(deviation), slope
