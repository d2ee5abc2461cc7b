"""Least-squares fits of the cheap model to the states of several arcs, many fits at once.

Each fit minimises Σ δᵀ (C + Q)⁻¹ δ over its arcs, where δ is the measured state less the model's,
C is that state's covariance and Q allows for the forces that the model lacks. One arc's prior is
added. The iteration is Gauss–Newton's, and halves a step that makes χ² worse.
"""

from dataclasses import dataclass

import numpy as np

from echotetra.dynamics import kepler
from echotetra.dynamics.empirical import empirical_sigma
from echotetra.earth.gravity import FIELD_GM, FIELD_RADIUS
from echotetra.solvers.limits import LOWEST_FLIGHT_M, MOST_STEPS, ROUGH_CHI_SQUARE
from echotetra.solvers.orbital.least_squares.arcs import prior_deviates
from echotetra.solvers.orbital.links import mean_orbit
from echotetra.solvers.orbital.links.mean_orbit import ACCELERATION, ELEMENTS, RATE, Ellipse
from echotetra.solvers.orbital.links.measured_states import STATE_SCALE, MeasuredStates
from echotetra.support.arrays import Bools, Columns, Floats, Ints, ranges
from echotetra.support.vectors import dot, norm, unit

# The harmonics beyond J₂ move a low satellite by about this much within a day.
_PERIODIC_ERROR_M = 1000.0
# They pull with about this at the Earth's surface, as does the square of J₂.
_OTHER_HARMONICS_M_S2 = 2e-5
# The tides of the Sun and the Moon, 2 Σ GM/d³, pull with this times the satellite's distance.
_TIDAL_PER_S2 = 2.5e-13
# A rule of thumb: the share of the displacement by drag that a fitted constant drag leaves.
_UNSTEADY_DRAG = 0.2
# A perigee under this is penalised, by one σ for each `_PERIGEE_SIGMA_M` (a rule of thumb).
LOWEST_PERIGEE_M = FIELD_RADIUS + LOWEST_FLIGHT_M
_PERIGEE_SIGMA_M = 20e3

# Rules of thumb for the iteration.
_LONGEST_STEP = 0.1  # in the eccentricity, the angles and the relative rate
# A count of revolutions that fits badly needs its χ² only to this share.
_SETTLED_SHARE = 0.01

# Numerical guards. The steps for the derivatives move a low satellite by metres within a day.
_DIFFERENCES = np.array([1e-12, 1e-7, 1e-7, 1e-7, 1e-7, 1e-7, 1e-9])
_LEAST_VARIANCE_M2 = 1.0  # of a scaled state, as rounding can make an eigenvalue negative
_LEAST_DIAGONAL = 1e-30  # for an element that nothing depends on
_RIDGE = 1e-13  # a little above the rounding of a matrix of unit diagonal


@dataclass(frozen=True, eq=False)
class Starts(Columns):
    """Fits to be made."""

    elements: Floats  # (ELEMENTS, n), at the epoch of the base
    base: Ints  # the arc whose epoch and prior are used
    thrusting: Bools
    first: Ints  # where its arcs begin in a list of all the fits' arcs
    size: Ints


@dataclass(frozen=True, eq=False)
class MeanFits(Columns):
    elements: Floats
    covariance: Floats  # (ELEMENTS, ELEMENTS, n)
    chi_square: Floats


@dataclass(frozen=True, eq=False)
class CheapModel:
    """Fits mean orbits to some of these arcs."""

    arcs: MeasuredStates
    least_acceleration_m_s2: float  # what the user allows for drag and sunlight

    def fit(self, starts: Starts, members: Ints) -> MeanFits:
        """The best orbit near each start. ``members`` lists the arcs of every fit in turn."""
        whitening, count = self._whitening(starts, members), len(starts)
        acceleration_sigma = self.acceleration_sigma(starts.elements, starts.base, starts.thrusting)
        best, trial = starts.elements.copy(), starts.elements.copy()
        covariance, chi_square = np.zeros((count, ELEMENTS, ELEMENTS)), np.full(count, np.inf)
        active = np.arange(count)
        for _ in range(MOST_STEPS):
            tried = starts.replace(elements=trial)[active]
            normals = self._normal_equations(tried, members, whitening, acceleration_sigma[active])
            improved = normals[:, -1, -1] < chi_square[active]
            better, worse = active[improved], active[~improved]
            best[:, better], chi_square[better] = trial[:, better], normals[improved, -1, -1]
            covariance[better], step, gain = _solved(normals[improved])
            trial[:, better] += _shortened(step, trial[RATE, better])
            trial[:, worse] = (trial[:, worse] + best[:, worse]) / 2
            unsettled = gain > ROUGH_CHI_SQUARE + _SETTLED_SHARE * chi_square[better]
            active = np.union1d(better[unsettled], worse[np.isfinite(chi_square[worse])])
            if not len(active):
                break
        return MeanFits(best, covariance.transpose(1, 2, 0), chi_square)

    def acceleration_sigma(self, elements: Floats, base: Ints, thrusting: Bools) -> Floats:
        """The prior error of each orbit's acceleration along the track, in m/s²."""
        drag = _drag_m_s2(mean_orbit.ellipse_at(elements, 0.0))
        usual = np.maximum(drag, self.least_acceleration_m_s2)
        return np.where(thrusting, self.arcs.thrust_sigma[base], usual)

    def _normal_equations(
        self, starts: Starts, members: Ints, whitening: Floats, acceleration_sigma: Floats
    ) -> Floats:
        """[A r]ᵀ [A r] of each fit, for the whitened design A and residuals r."""
        arcs, base = self.arcs, starts.base
        rows, owner = ranges(starts.first, starts.size)
        arc = members[rows]
        # The second axis holds each element changed in turn, and last the elements as they are.
        nudges = np.column_stack([np.diag(_DIFFERENCES), np.zeros(ELEMENTS)])
        varied = starts.elements[:, None] + nudges[..., None]
        state = mean_orbit.state_at(
            varied[..., owner], arcs.epoch_s[arc] - arcs.epoch_s[base[owner]]
        )
        residual = whitening[rows] @ (arcs.state[:, None, arc] - state).transpose(2, 0, 1)
        normals = np.add.reduceat(_gram(residual), np.cumsum(starts.size) - starts.size)

        of_state = prior_deviates(
            state[..., arc == base[owner]],
            arcs.prior_state[:, None, base],
            arcs.prior_sigma[:, None, base],
        )
        expected = np.where(starts.thrusting, arcs.thrust[base], 0.0)
        of_acceleration = (varied[ACCELERATION] - expected) / acceleration_sigma
        depth_m = np.maximum(LOWEST_PERIGEE_M - mean_orbit.ellipse_at(varied, 0.0).perigee_m, 0)
        of_priors = np.array([*of_state, of_acceleration, depth_m / _PERIGEE_SIGMA_M])
        return normals + _gram(of_priors.transpose(2, 0, 1))

    def _whitening(self, starts: Starts, members: Ints) -> Floats:
        """W, with WᵀW = (C + Q)⁻¹, for each of the members."""
        owner = np.repeat(np.arange(len(starts)), starts.size)
        epoch_s = self.arcs.epoch_s[members]
        first_s = np.minimum.reduceat(epoch_s, starts.first)
        last_s = np.maximum.reduceat(epoch_s, starts.first)
        from_middle_s = np.abs(epoch_s - ((first_s + last_s) / 2)[owner])
        ellipse = mean_orbit.ellipse_at(starts.elements[:, owner], 0.0)
        covariance = self.arcs.covariance[..., members].transpose(2, 0, 1)
        covariance = covariance + self._model_error(members, ellipse, from_middle_s)
        # Velocities are scaled to the size of positions, so that one floor serves every variance.
        variances_m2, modes = np.linalg.eigh(covariance * np.outer(STATE_SCALE, STATE_SCALE))
        sigma_m = np.sqrt(np.maximum(variances_m2, _LEAST_VARIANCE_M2))
        return modes.mT * STATE_SCALE / sigma_m[..., None]

    def _model_error(self, arc: Ints, ellipse: Ellipse, from_middle_s: Floats) -> Floats:
        """Q, of shape (n, 6, 6). A force f that the model lacks moves an orbit by about f t / n."""
        state, axis_m = self.arcs.fitted[:, arc], ellipse.axis_m
        motion, radius_m = np.sqrt(FIELD_GM / axis_m**3), norm(state[:3])
        harmonics = _OTHER_HARMONICS_M_S2 * np.minimum(FIELD_RADIUS / axis_m, 1) ** 4
        lacking = harmonics + _TIDAL_PER_S2 * axis_m + self.least_acceleration_m_s2
        position_m = _PERIODIC_ERROR_M + mean_orbit.short_periodic_error_m(ellipse)
        position_m += lacking / motion * from_middle_s
        velocity = position_m * np.sqrt(FIELD_GM / radius_m**3)
        errors = np.eye(6)[..., None] * np.repeat([position_m, velocity], 3, axis=0)

        # Those forces change the energy far less, so each error is made up for by the speed.
        gradient = kepler.inverse_axis_gradient(state)
        faster = np.concatenate([np.zeros_like(state[:3]), unit(state[3:])])
        per_inverse_axis = faster / dot(gradient, faster)
        errors -= per_inverse_axis[:, None] * dot(gradient[:, None], errors)
        drag = _drag_m_s2(ellipse)
        axis_error_m = 4 * lacking / motion**2 + 2 * drag / motion * from_middle_s
        of_energy = per_inverse_axis * axis_error_m / axis_m**2

        # A steady drag f puts a satellite 3ft²/2 along its track, which it covers at the speed na.
        late_s = _UNSTEADY_DRAG * 1.5 * drag * from_middle_s**2 / (motion * axis_m)
        of_delay = np.concatenate([state[3:], -FIELD_GM * state[:3] / radius_m**3]) * late_s
        errors = np.concatenate([errors, of_energy[:, None], of_delay[:, None]], axis=1)
        return np.einsum("ikn,jkn->nij", errors, errors)


def _drag_m_s2(ellipse: Ellipse) -> Floats:
    """How large the steady acceleration along the track usually is."""
    return empirical_sigma(ellipse.perigee_m, ellipse.axis_m, np.zeros_like(ellipse.axis_m))[0]


def _gram(residual: Floats) -> Floats:
    """[A r]ᵀ [A r], from residuals of shape (n, equations, each element changed and then none)."""
    unchanged = residual[..., -1:]
    rows = np.concatenate([(unchanged - residual[..., :-1]) / _DIFFERENCES, unchanged], axis=-1)
    return rows.mT @ rows


def _solved(normals: Floats) -> tuple[Floats, Floats, Floats]:
    """The covariance, the step, and what the step takes off χ²."""
    matrix, right_hand_side = normals[:, :-1, :-1], normals[:, :-1, -1]
    scale = 1 / np.sqrt(np.einsum("nii->ni", matrix) + _LEAST_DIAGONAL)
    scales = scale[:, None] * scale[..., None]
    covariance = np.linalg.inv(matrix * scales + _RIDGE * np.eye(ELEMENTS)) * scales
    step = np.einsum("nij,nj->in", covariance, right_hand_side)
    return covariance, step, dot(step, right_hand_side.T)


def _shortened(step: Floats, rate: Floats) -> Floats:
    size = np.maximum(np.abs(step[RATE] / rate), np.abs(step[RATE + 1 : ACCELERATION]).max(axis=0))
    return step / np.maximum(size / _LONGEST_STEP, 1)
