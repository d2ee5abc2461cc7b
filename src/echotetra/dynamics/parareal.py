"""The parareal method: the starting states of all of a leg's segments at once.

Let F be the exact motion over one segment, and G a coarse model of it. Given the starts q of an
earlier iteration, the new starts q′ are (Lions, Maday and Turinici 2001, C. R. Acad. Sci. Paris,
Série I, 332, 661)

    q′ₖ₊₁ = G(q′ₖ) + [F(qₖ) − G(qₖ)].

The bracket is the segment's *correction*. All segments can find theirs together, and once the
starts no longer change, each segment begins where the one before it ends.

Here G is an ellipse whose node and perigee turn at the secular rates that J₂ gives them. In
equinoctial elements that is a rotation, so the recurrence is a few cumulative sums. G is right to
about J₂, and so each iteration gains two or three digits, even over hundreds of revolutions.

The elements are those of the ellipse that has the satellite's *energy in the main field*. Only
the perturbing forces change that energy, so its correction is their work, which is known far
better than a difference of two states. This matters because an error of energy grows along the
track without end.
"""

import numpy as np

from echotetra.dynamics import equinoctial, kepler
from echotetra.dynamics.field import oblateness_energy, secular_rates
from echotetra.dynamics.segments import Segments
from echotetra.earth.gravity import FIELD_GM
from echotetra.support.arrays import Bools, Floats
from echotetra.support.vectors import cos_sin, dot, norm, wrapped

# Nearer to a parabola, the elements are too sensitive to the state for G to be of any use.
_LARGEST_ECCENTRICITY = 0.95


def is_applicable(state: Floats) -> Bools:
    """Whether each GCRS ``state``, in m and m/s, is on an ellipse that the coarse model suits."""
    return norm(kepler.eccentricity_vector(state)) < _LARGEST_ECCENTRICITY


def corrections(
    segments: Segments, initial: Floats, start: Floats, end: Floats, work: Floats
) -> Floats:
    """F(q) − G(q) for each segment, of shape (6, segments); NaN where it is on no ellipse.

    ``initial`` is the state at each segment's arc's epoch, and ``work`` that of the perturbing
    forces over the segment, in m²/s².
    """
    mirror = _mirror(initial)
    with np.errstate(invalid="ignore", divide="ignore"):
        before, after = _elements(start * mirror), _elements(end * mirror)
        motion_rad, perigee_rad, node_rad = _coarse_turns(before, segments.length_s)
        longitude_rad = after[5] - before[5] - motion_rad - perigee_rad
        return np.array(
            [
                -2 * work / FIELD_GM,
                *(after[1:3] - _turned(before[1:3], perigee_rad)),
                *(after[3:5] - _turned(before[3:5], node_rad)),
                wrapped(longitude_rad),
            ]
        )


def starting_states(segments: Segments, initial: Floats, correction: Floats) -> Floats:
    """The new start of each segment, of shape (6, segments); NaN where it is on no ellipse.

    The ``correction`` must be finite. With zeros, this is the coarse model alone.
    """
    mirror, length_s = _mirror(initial), segments.length_s
    is_first = segments.place == 0
    at_epoch = _elements((initial * mirror)[:, is_first])[:, np.cumsum(is_first) - 1]
    elements = at_epoch.copy()
    elements[0] += segments.sum_before(correction[0])

    def accumulated(pair: slice, turn_rad: Floats) -> Floats:
        """The recurrence of a pair of elements, which is a plain sum on axes that turn along."""
        so_far_rad = segments.sum_before(turn_rad)
        added = segments.sum_before(_turned(correction[pair], -so_far_rad - turn_rad))
        return _turned(at_epoch[pair] + added, so_far_rad)

    with np.errstate(invalid="ignore", divide="ignore"):
        # The rates depend a little on the eccentricity and inclination that they help to find.
        for _ in range(3):
            _, perigee_rad, node_rad = np.nan_to_num(_coarse_turns(elements, length_s))
            elements[1:3] = accumulated(slice(1, 3), perigee_rad)
            elements[3:5] = accumulated(slice(3, 5), node_rad)
        motion_rad, perigee_rad, _ = np.nan_to_num(_coarse_turns(elements, length_s))
        # The steady part stays out of the sum, which would grow until it lost millimetres.
        steady_rad = np.sqrt(FIELD_GM * at_epoch[0] ** 3) * length_s
        unsteady_rad = np.nan_to_num(motion_rad - steady_rad) + perigee_rad + correction[5]
        elements[5] += segments.place * steady_rad + segments.sum_before(unsteady_rad)
        return np.where(is_first, initial, _state(elements) * mirror)


def _mirror(initial: Floats) -> Floats:
    """Factors that reflect a retrograde orbit into a prograde one, in the same main field."""
    factors = np.ones_like(initial)
    factors[1::3] = np.where(initial[0] * initial[4] < initial[1] * initial[3], -1, 1)
    return factors


def _elements(state: Floats) -> Floats:
    return equinoctial.from_state(_with_added_energy(state, oblateness_energy(state[:3])))


def _state(elements: Floats) -> Floats:
    state = equinoctial.to_state(elements)
    return _with_added_energy(state, -oblateness_energy(state[:3]))


def _with_added_energy(state: Floats, energy: Floats) -> Floats:
    velocity = state[3:]
    return np.concatenate([state[:3], velocity * np.sqrt(1 + 2 * energy / dot(velocity, velocity))])


def _coarse_turns(elements: Floats, length_s: Floats) -> Floats:
    """What G adds to the mean anomaly, the longitude of perigee and the node, in radians."""
    inverse_axis, k, h, q, p, _ = elements
    tangent_squared = q * q + p * p
    cos_inclination = (1 - tangent_squared) / (1 + tangent_squared)
    motion = np.sqrt(FIELD_GM * inverse_axis**3)
    perigee, node = secular_rates(motion, (1 - k * k - h * h) / inverse_axis, cos_inclination)
    return np.array([motion, perigee + node, node]) * length_s


def _turned(pair: Floats, angle_rad: Floats) -> Floats:
    cos, sin = cos_sin(angle_rad)
    return np.array([cos * pair[0] - sin * pair[1], sin * pair[0] + cos * pair[1]])
