"""Trying the usual mistakes of convention, to see whether one explains a camera's residuals."""

import numpy as np

from echotetra.arrays import Floats, changes, norm, run_numbers
from echotetra.checks import ARCSEC
from echotetra.earth.orientation import orientation_at
from echotetra.earth.timescales import TAI_MINUS_GPS_S, TT_MINUS_TAI_S, tai_minus_utc_s
from echotetra.frames import FRAME_CODES, means
from echotetra.reduction.campaign import Campaign, Points
from echotetra.reduction.rays import earth_fixed
from echotetra.solvers.predict import against_orbit, covered, fit_clocks

_SAMPLE = 200
_ZONES_H = np.setdiff1d(np.r_[-12:15, -9.5, -3.5, -2.5, 3.5, 4.5, 5.5, 5.75, 6.5, 9.5, 10.5], 0)


def convention_hints(campaign: Campaign, points: Points) -> list[str]:
    hints = []
    for station in np.unique(points.station):
        own = np.flatnonzero(points.station == station)
        sample, name = points[own[:: len(own) // _SAMPLE + 1]], campaign.stations[station]
        shift_s, hint = _time_hint(campaign, sample)
        found = [hint, _aberration_hint(campaign, sample, shift_s)]
        hints += [f"{name}: {hint}" for hint in found if hint]
    return hints


def _retold(
    campaign: Campaign, points: Points, shift_s: float, flip: bool = False
) -> Points | None:
    """The points with earlier tags, or the other aberration; None where the orbit ends."""
    if covered(campaign, points, np.full(len(points), shift_s)).mean() <= 0.5:
        return None
    points = points[covered(campaign, points, np.full(len(points), shift_s))]
    given, tai_s = campaign.observations._rows.directions[points.row], points.light.tai_s - shift_s
    orientation, station_m = orientation_at(tai_s), campaign.given_m[:, points.station]
    ray = earth_fixed(given, orientation, station_m, campaign.settings)
    if flip:
        sign = means(given.frame, "apparent", "topocentric") * 1.0 - (
            given.frame == FRAME_CODES["icrs"]
        )
        ray = ray + sign * orientation.gcrs_to_itrs(orientation.velocity_over_c)
    return points.replace(light=points.light.replace(ray=ray / norm(ray), tai_s=tai_s))


def _typical_rad(residual: Floats) -> float:
    return float(np.median(norm(residual)))


def _time_hint(campaign: Campaign, points: Points) -> tuple[float, str]:
    leap_s = float(tai_minus_utc_s(points.light.tai_s[:1])[0])
    scales = {"GPS time": leap_s - TAI_MINUS_GPS_S, "TAI": leap_s, "TT": leap_s + TT_MINUS_TAI_S}
    guesses = {0.0: ""}
    guesses |= {
        3600 * hours: f"the tags look like local time, {abs(hours):g} h "
        f"{'ahead of' if hours > 0 else 'behind'} UTC: give them in UTC, or with their offset"
        for hours in _ZONES_H
    }
    for scale, ahead_s in scales.items():
        option = scale.split()[0].lower()
        guesses.setdefault(
            ahead_s,
            f"the tags look like {scale} taken for UTC: try --timescale {option}",
        )
        guesses.setdefault(
            -ahead_s, f"the tags look like UTC taken for {scale}: try --timescale utc"
        )

    def misfit(shift_s: float) -> float:
        retold = _retold(campaign, points, shift_s)
        return (
            np.inf
            if retold is None
            else _typical_rad(against_orbit(campaign, retold, np.zeros(len(retold)))[0])
        )

    as_given = misfit(0.0)
    # A second's worth of motion or less is no matter of time scales.
    if as_given < 30 * ARCSEC:
        return 0.0, ""
    misfits = {shift_s: misfit(shift_s) for shift_s in guesses}
    best = min(misfits, key=misfits.__getitem__)
    return (best, guesses[best]) if misfits[best] < min(as_given / 10, np.radians(2)) else (0.0, "")


def _aberration_hint(campaign: Campaign, points: Points, shift_s: float) -> str:
    """Judged with the clock offset removed, which would hide the part along the track."""
    misfits = []
    for flip in (False, True):
        if (retold := _retold(campaign, points, shift_s, flip)) is None:
            return ""
        track = run_numbers(changes(retold.passage))
        residual = fit_clocks(campaign, retold, track, track >= 0)[1]
        misfits.append(_typical_rad(residual))
    # An orbit's own error often shrinks by chance, so what is left must be no more than noise.
    scatter_rad = _typical_rad(np.diff(residual)) / np.sqrt(2) if len(track) > 1 else 0.0
    noise_rad = max(scatter_rad, float(np.median(points.sigma_rad)))
    if not misfits[1] < min(misfits[0] / 2, 3 * noise_rad):
        return ""
    astrometric = means(points.light.frame, "astrometric").mean() > 0.5
    likely = "apparent: try --frame gcrs" if astrometric else "astrometric: try --frame icrs"
    return (
        f"under the other aberration convention the residuals fall from {misfits[0] / ARCSEC:.1f} "
        f"to {misfits[1] / ARCSEC:.1f} arcsec, so if the orbit is right, the directions look "
        f"{likely}"
    )
