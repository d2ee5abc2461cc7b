"""The table of what the data show of each camera, and what the observer should improve."""

from collections.abc import Iterator
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from echotetra.cli import text
from echotetra.solvers.estimation.outcome.findings import CameraFindings

_FEW_CAMERAS = 6
# The columns of `camera_errors` that are listed where the data show them.
_COLUMNS = {
    "jitter": ("jitter", u.ms),
    "track_sigma": ("tracks", u.arcsec),
    "wander": ("wander", u.ms),
    "camera_sigma": ("offset", u.arcsec),
    "pattern": ("lens", u.arcsec),
    "shutter": ("shutter", u.ms),
}
_REMEDIES = {
    "noise": "The noise limits the result, so more frames or sharper ones would help most.",
    "jitter": "Jitter limits the result, so GNSS time or sharper streaks would help most.",
    "track_sigma": "Offsets of whole tracks limit the result, so more passes would help most.",
    "wander": "Wandering clocks limit the result, so GNSS time would help most.",
    "camera_sigma": "The cameras' offsets limit the result, so check their plate solutions.",
    "pattern": "The lenses limit the result, so calibrating them would help most.",
    "shutter": "The rolling shutters limit the result, so give measure their --row-time.",
    "clock": "The clocks' offsets limit the result, so GNSS time would help most.",
    "chords": "The source of the scale limits the result.",
    "forces": "The model of the forces limits the result, and more data would gain little.",
}
_UNSEEN = "These data do not show that error, so the result allows for what cameras usually have."
# A good clock is worth a word if it would leave less than this share of the error.
_WORTHWHILE = 0.8


def camera_table(errors: QTable, findings: CameraFindings[Any], verbose: bool) -> Iterator[str]:
    """Only what was found. The noise is always listed, and says so where it is merely assumed."""
    noise = zip(errors["noise"].to_value(u.arcsec), errors["station"], strict=True)
    found = findings.noisier_cameras
    columns = {
        "camera": list(errors["station"]),
        "noise [arcsec]": [
            _rounded(size) + " assumed" * (name not in found) for size, name in noise
        ],
    }
    for family, (title, unit) in _COLUMNS.items():
        if findings.shows(family):
            columns[f"{title} [{unit}]"] = list(map(_rounded, errors[family].to_value(unit)))
    if findings.clocks.are_reported:
        clocks = zip(errors["clock"].to(u.ms), errors["clock_sigma"].to(u.ms), strict=True)
        columns["clock late by [ms]"] = [
            text.with_error(late, sigma) if sigma.value > 0 else "reference"
            for late, sigma in clocks
        ]
    rows, shown = list(zip(*columns.values(), strict=True)), text.few(verbose, _FEW_CAMERAS)
    yield from ("", *text.columns(tuple(columns), rows[shown]), *text.and_more(len(rows), shown))


def what_limits(findings: CameraFindings[Any], limited_by: str) -> str:
    if not limited_by:
        return ""
    said = [_REMEDIES[limited_by]]
    is_of_cameras = limited_by in (*_COLUMNS, "clock")
    if is_of_cameras and not findings.is_stated(limited_by) and not findings.shows(limited_by):
        said.append(_UNSEEN)
    now_m, then_m = findings.clocks.errors_with_a_good_clock_m()
    if then_m < _WORTHWHILE * now_m:
        name = findings.campaign.stations[findings.clocks.reference]
        said.append(
            f"If you know that the clock of {name} is right, --good-clock would bring the error "
            f"from {text.error(now_m)} to about {text.error(then_m)} m."
        )
    return " ".join(said)


def _rounded(value: float) -> str:
    if np.isnan(value):
        return "-"
    return np.format_float_positional(value, 2, fractional=False, trim="-")
