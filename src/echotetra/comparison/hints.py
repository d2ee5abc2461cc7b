"""Trying the usual mistakes of convention, to see whether one explains a camera's residuals."""

import numpy as np

from echotetra.comparison.against_orbit import against_orbit, covered, fit_clocks
from echotetra.earth.orientation import orientation_at
from echotetra.earth.timescales import TAI_MINUS_GPS_S, TT_MINUS_TAI_S, tai_minus_utc_s
from echotetra.frames import FRAME_CODES, means
from echotetra.reduction.campaign import Campaign, SortedDirections
from echotetra.reduction.events.trend import Path
from echotetra.reduction.rays import earth_fixed, on_sky
from echotetra.support.arrays import (
    Floats,
    Ints,
    apply,
    changes,
    gram,
    invert_3x3,
    norm,
    run_numbers,
    sum_by,
)
from echotetra.support.checks import ARCSEC

_SAMPLE = 200
# A second's worth of motion or less is no matter of time scales, nor of equinoxes.
SMALL_RAD = 30 * ARCSEC
_OTHER_EQUINOX = {
    "tete": "look like apparent places of date (JNow): try --frame tete",
    "icrs": "look like catalogue places (J2000): try --frame icrs",
}
_ZONES_H = np.setdiff1d(np.r_[-12:15, -9.5, -3.5, -2.5, 3.5, 4.5, 5.5, 5.75, 6.5, 9.5, 10.5], 0)


def convention_hints(campaign: Campaign, points: SortedDirections) -> list[str]:
    hints = []
    for station in np.unique(points.station):
        own = np.flatnonzero(points.station == station)
        sample, name = points[own[:: len(own) // _SAMPLE + 1]], campaign.stations[station]
        shift_s, hint = time_hint(campaign, sample)
        of_frame = equinox_hint(campaign, sample, shift_s)
        found = [hint, of_frame or _aberration_hint(campaign, sample, shift_s)]
        hints += [f"{name}: {hint}" for hint in found if hint]
    return hints


def _with_other_convention(
    campaign: Campaign,
    points: SortedDirections,
    shift_s: float,
    flip: bool = False,
    frame: str = "",
) -> SortedDirections | None:
    """With earlier tags, the other aberration, or another frame; None where the orbit ends."""
    if covered(campaign, points, np.full(len(points), shift_s)).mean() <= 0.5:
        return None
    points = points[covered(campaign, points, np.full(len(points), shift_s))]
    given, tai_s = (
        campaign.observations.inner.rows.directions[points.row],
        points.rays.tai_s - shift_s,
    )
    if frame:
        given = given.replace(frame=np.where(on_sky(given.frame), FRAME_CODES[frame], given.frame))
    orientation, station_m = orientation_at(tai_s), campaign.given_m[:, points.station]
    ray = earth_fixed(given, orientation, station_m, campaign.settings)
    if flip:
        sign = means(given.frame, "apparent", "topocentric") * 1.0 - (
            given.frame == FRAME_CODES["icrs"]
        )
        ray = ray + sign * orientation.gcrs_to_itrs(orientation.velocity_over_c)
    return points.replace(rays=points.rays.replace(ray=ray / norm(ray), tai_s=tai_s))


def typical_rad(residual: Floats) -> float:
    return float(np.median(norm(residual)))


def time_hint(campaign: Campaign, points: SortedDirections) -> tuple[float, str]:
    leap_s = float(tai_minus_utc_s(points.rays.tai_s[:1])[0])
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
        other_way = _with_other_convention(campaign, points, shift_s)
        return (
            np.inf
            if other_way is None
            else typical_rad(against_orbit(campaign, other_way, np.zeros(len(other_way)))[0])
        )

    as_given = misfit(0.0)
    if as_given < SMALL_RAD:
        return 0.0, ""
    misfits = {shift_s: misfit(shift_s) for shift_s in guesses}
    best = min(misfits, key=misfits.__getitem__)
    return (best, guesses[best]) if misfits[best] < min(as_given / 10, np.radians(2)) else (0.0, "")


def equinox_hint(campaign: Campaign, points: SortedDirections, shift_s: float) -> str:
    def misfits(frame: str) -> Floats:
        other_way = _with_other_convention(campaign, points, shift_s, frame=frame)
        return (
            np.zeros(2) if other_way is None else _misfits_of_place_and_shape(campaign, other_way)
        )

    as_given = misfits("")
    for frame, likely in _OTHER_EQUINOX.items() if as_given.max() > SMALL_RAD else ():
        other = misfits(frame)
        for k in np.flatnonzero((as_given > SMALL_RAD) & (other < as_given / 10))[:1]:
            return (
                f"on the other equinox the residuals from the orbit fall from "
                f"{as_given[k] / ARCSEC:.0f} to {other[k] / ARCSEC:.1f} arcsec, so the directions "
                f"{likely}"
            )
    return ""


def _misfits_of_place_and_shape(campaign: Campaign, points: SortedDirections) -> Floats:
    """The typical residual as it is, and once each track is shifted in space to fit best.

    The shift takes up most of an orbit's or a station's error, but not a turn of the sky.
    """
    residual, path = against_orbit(campaign, points, np.zeros(len(points)))
    track = run_numbers(changes(points.station, points.pass_index))
    left = less_shifts(residual, path, track)[:, np.bincount(track)[track] > 3]
    return np.array([typical_rad(residual), typical_rad(left) if left.size else 0.0])


def less_shifts(residual: Floats, path: Path, group: Ints) -> Floats:
    """What is left of residuals once the path is shifted in space to fit each group best."""
    count, slope = int(group.max()) + 1, path.axes / path.distance
    normal = sum_by(group, gram(slope, slope), count)
    normal += (1e-9 * np.trace(normal) + 1e-30) * np.eye(3)[..., None]
    shift_m = apply(invert_3x3(normal), sum_by(group, gram(slope, residual[:, None])[:, 0], count))
    return residual - apply(slope, shift_m[:, group])


def _aberration_hint(campaign: Campaign, points: SortedDirections, shift_s: float) -> str:
    """Judged with the clock offset removed, which would hide the part along the track."""
    misfits = []
    for flip in (False, True):
        if (other_way := _with_other_convention(campaign, points, shift_s, flip)) is None:
            return ""
        track = run_numbers(changes(other_way.pass_index))
        residual = fit_clocks(campaign, other_way, track, track >= 0)[1]
        misfits.append(typical_rad(residual))
    # An orbit's own error often shrinks by chance, so what is left must be no more than noise.
    scatter_rad = typical_rad(np.diff(residual)) / np.sqrt(2) if len(track) > 1 else 0.0
    noise_rad = max(scatter_rad, float(np.median(points.sigma_rad)))
    if not misfits[1] < min(misfits[0] / 2, 3 * noise_rad):
        return ""
    astrometric = means(points.rays.frame, "astrometric").mean() > 0.5
    likely = "apparent: try --frame gcrs" if astrometric else "astrometric: try --frame icrs"
    return (
        f"under the other aberration convention the residuals fall from {misfits[0] / ARCSEC:.1f} "
        f"to {misfits[1] / ARCSEC:.1f} arcsec, so if the orbit is right, the directions look "
        f"{likely}"
    )
