"""The table of what the data show of each camera, and what the observer should improve."""

from collections.abc import Iterator
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from echotetra.cli import text
from echotetra.solvers.estimation.outcome.findings import CameraFindings
from echotetra.support.checks import ARCSEC

_FEW_CAMERAS = 6
# The columns of `camera_errors` that are listed where the data show them.
_COLUMNS = {
    "jitter": ("jitter", u.ms),
    "track_sigma": ("per track", u.arcsec),
    "wander": ("wander", u.ms),
    "camera_sigma": ("offset", u.arcsec),
    "pattern": ("lens", u.arcsec),
}
_FITTED = ("camera_sigma", "pattern")
_MARKS = {
    "-": "A dash: the data do not show it.",
    "?": "A question mark: they show it, but not whose it is.",
}
# What each value of `limited_by` stands for, and its cure.
_LIMITS = {
    "noise": ("the noise", "More frames or sharper ones would help most."),
    "jitter": ("jitter of the time tags", "GNSS time or sharper streaks would help most."),
    "track_sigma": ("offsets of whole tracks", "More passes would help most."),
    "wander": ("wandering clocks", "GNSS time would help most."),
    "camera_sigma": ("the cameras' offsets", "Check their plate solutions."),
    "pattern": ("patterns over the fields", "Calibrating the lenses on the stars would help most."),
    "shutter": ("rolling shutters", "If there are any, give measure their --row-time."),
    "clock": ("the clocks' offsets", "GNSS time would help most."),
    "chords": ("the source of the scale", ""),
    "forces": ("the model of the forces", "More data would gain little."),
}
# A good clock is worth a word if it would leave less than this share of the error.
_WORTHWHILE = 0.8


def camera_table(findings: CameraFindings[Any], verbose: bool) -> Iterator[str]:
    """Only what was found, but for the noise, which says where it comes from."""
    errors, seen, shown = findings.table(), findings.estimate.seen, text.few(verbose, _FEW_CAMERAS)
    columns = {
        "camera": findings.names,
        "tracks": [str(len(np.unique(seen.track[seen.station == k]))) for k in findings.kept],
        "noise\n[arcsec]": list(_noise(errors, findings)),
    }
    for family, (title, unit) in _COLUMNS.items():
        if findings.shows(family):
            sizes = findings.as_fitted(family) if family in _FITTED else errors[family]
            is_its = [findings.shows(family, k) for k in findings.kept[:, None]]
            columns[f"{title}\n[{unit}]"] = [
                _rounded(size) if its else "-" if any(is_its) else f"{_rounded(size)}?"
                for size, its in zip(sizes.to_value(unit), is_its, strict=True)
            ]
    if (shutter := findings.shutter_s).is_sure.any():
        columns["shutter\n[ms]"] = [
            text.with_error(1e3 * delay_s, 1e3 * sigma_s) if is_sure else "-"
            for delay_s, sigma_s, is_sure in zip(*shutter, shutter.is_sure, strict=True)
        ]
    if findings.clocks.are_reported:
        clocks = zip(errors["clock"].to(u.ms), errors["clock_sigma"].to(u.ms), strict=True)
        columns["clock late by\n[ms]"] = [
            text.with_error(late, sigma) if sigma.value > 0 else "reference"
            for late, sigma in clocks
        ]
    rows = list(zip(*columns.values(), strict=True))
    if len(rows) > _FEW_CAMERAS:
        rows.sort(key=lambda row: row.count("-"))  # those with most findings first
    yield from ("", *text.columns(tuple(columns), rows[shown]), *text.and_more(len(rows), shown))
    marks = {cell[-1] for row in rows[shown] for cell in row[1:]}
    yield from text.paragraph(" ".join(_MARKS[mark] for mark in _MARKS if mark in marks), "  ")


def _noise(errors: QTable, findings: CameraFindings[Any]) -> Iterator[str]:
    points, found = findings.campaign.points, findings.noisier_cameras
    for k, row in zip(findings.kept, errors, strict=True):
        if row["station"] in found:
            yield f"{_rounded(row['noise'].to_value(u.arcsec))} found"
            continue
        is_its = points.station == k
        size = _rounded(np.sqrt(np.mean(points.sigma_rad[is_its] ** 2)) / ARCSEC)
        yield f"{size} {'stated' if points.sigma_stated[is_its].all() else 'assumed'}"


def what_limits(findings: CameraFindings[Any], limited_by: str) -> str:
    if not limited_by:
        return ""
    cause, cure = _LIMITS[limited_by]
    if limited_by in (*_COLUMNS, "shutter", "clock"):
        if findings.is_stated(limited_by):
            cause += ", at the size that you stated"
        elif not findings.shows(limited_by):
            cause = f"the allowance for {cause}, which these data neither show nor rule out"
    said = f"The result is limited by {cause}. {cure}".strip()
    now_m, then_m = findings.clocks.errors_with_a_good_clock_m()
    if then_m < _WORTHWHILE * now_m:
        name = findings.campaign.stations[findings.clocks.reference]
        said += (
            f" If you know that the clock of {name} is right, --good-clock would bring the error "
            f"from {text.error(now_m)} to about {text.error(then_m)} m."
        )
    return said


def _rounded(value: float) -> str:
    return np.format_float_positional(value, 2, fractional=False, trim="-")
