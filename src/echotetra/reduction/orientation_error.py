"""What the error of predicted Earth orientation adds to a result's covariance.

An error in UT1 or the pole turns all Earth-fixed rays by one small rotation vector θ. No residual
shows it. It moves the end of a vector r by θ × r, so r gains the covariance [r]ₓ Σ [r]ₓᵀ, where Σ
is that of θ. The error changes over weeks, so it counts as the same for a whole campaign.
"""

import numpy as np

from echotetra.earth import iers
from echotetra.earth.constants import EARTH_SPIN
from echotetra.reduction.campaign import Campaign
from echotetra.reduction.rays import on_sky
from echotetra.support.arrays import Bools, Floats
from echotetra.support.errors import EarthOrientationWarning, warn
from echotetra.support.vectors import cross

_SAMPLED_DIRECTIONS = 1000
# It matters once it is half of the other errors in its direction, and so adds an eighth to them.
_MATTERS_SHARE = 0.5
# The rest of the reduction is no better than this, so newer tables would gain nothing.
_NEGLIGIBLE_M = 0.1


def rotation_sigma_rad(campaign: Campaign) -> Floats:
    """The standard errors of θ about the x, y and z axes. Zero unless a prediction is used."""
    if not iers.days_predicted(campaign.passes.last_s).any():
        return np.zeros(3)
    rays = campaign.points.rays[:: len(campaign.points) // _SAMPLED_DIRECTIONS + 1]
    ut1_s, pole_rad = iers.prediction_sigmas(rays.tai_s)
    # Azimuths and Earth-fixed directions need no Earth orientation.
    return np.mean(np.array([pole_rad, pole_rad, EARTH_SPIN * ut1_s]) * on_sky(rays.frame), axis=1)


def orientation_shifts_m(campaign: Campaign, vector_m: Floats) -> Floats:
    """How one standard error of each component of θ moves vectors of shape (3, n): (3, 3, n)."""
    rotations = np.diag(rotation_sigma_rad(campaign))
    return cross(rotations[..., None], vector_m[:, None]).swapaxes(0, 1)


def with_orientation_error(campaign: Campaign, vector_m: Floats, covariance_m2: Floats) -> Floats:
    """A covariance with the prediction's error added, after a warning if that matters.

    The vectors start from the point that the rotation does not move: the Earth's centre, or a held
    station. The covariance is of all together, (n, 3, n, 3), or of each alone, (n, 3, 3).
    """
    shift_m = orientation_shifts_m(campaign, vector_m)
    if not shift_m.any():
        return covariance_m2
    if covariance_m2.ndim == 3:
        added_m2 = np.einsum("kin,kjn->nij", shift_m, shift_m)
        _warn_if_it_matters(campaign, added_m2, covariance_m2)
        return covariance_m2 + added_m2
    added_m2 = np.einsum("kim,kjn->minj", shift_m, shift_m)
    _warn_if_it_matters(campaign, _each_alone_m2(added_m2), _each_alone_m2(covariance_m2))
    return covariance_m2 + added_m2


def from_held_m(station_m: Floats, held: Bools) -> Floats:
    """Stations as vectors from those that are held, which stay put; with none, from the centre."""
    if not held.any():
        return station_m
    return np.where(held, 0.0, station_m - station_m[:, held].mean(axis=1, keepdims=True))


def describe_prediction(campaign: Campaign) -> dict[str, str]:
    """An entry for a result's assumptions, if it rests on a prediction."""
    if not (ut1_s := rotation_sigma_rad(campaign)[2] / EARTH_SPIN):
        return {}
    days = iers.days_predicted(campaign.passes.last_s).max()
    said = f"predicted {days:.0f} days ahead, with UT1 good to {ut1_s * 1e3:.1f} ms"
    return {"earth_orientation": said}


def _each_alone_m2(covariance_m2: Floats) -> Floats:
    """The 3 × 3 covariance of each position, and then of each baseline."""
    blocks, station = covariance_m2.swapaxes(1, 2), np.arange(len(covariance_m2))
    start, end = np.triu_indices(len(blocks), 1)
    of_baselines = blocks[start, start] + blocks[end, end] - blocks[start, end] - blocks[end, start]
    return np.concatenate([blocks[station, station], of_baselines])


def _warn_if_it_matters(campaign: Campaign, added_m2: Floats, other_m2: Floats) -> None:
    """The test is the mean square of the added error in units of the others: tr(C⁻¹ A)."""
    in_errors = np.linalg.solve(other_m2 + _NEGLIGIBLE_M**2 * np.eye(3), added_m2)
    if (matters := np.einsum("nii->n", in_errors) > _MATTERS_SHARE**2).any():
        largest_m = np.sqrt(np.einsum("nii->n", added_m2[matters]).max())
        days = iers.days_predicted(campaign.passes.last_s).max()
        warn(
            f"the Earth's orientation is predicted {days:.0f} days ahead, which adds up to "
            f"{largest_m:.2f} m to the stated errors. For measured values, "
            f"which follow within about two weeks, run: {iers.UPDATE_COMMAND}",
            EarthOrientationWarning,
        )
