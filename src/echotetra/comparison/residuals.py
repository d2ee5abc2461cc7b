"""Observed minus computed against an orbit, and each camera's clock offset."""

from dataclasses import dataclass

import astropy.units as u
import numpy as np
from astropy.table import QTable

from echotetra.comparison.against_orbit import against_orbit, fit_clocks
from echotetra.comparison.hints import convention_hints
from echotetra.comparison.positions import (
    DOUBTFUL_MISFIT_DEG,
    require_above_horizon,
    rough_positions,
)
from echotetra.observations import Observations
from echotetra.orbits.base import Orbit
from echotetra.orbits.catalog import OrbitCatalog
from echotetra.reduction.assumptions import assumptions
from echotetra.reduction.campaign import Campaign, prepare
from echotetra.reduction.matching import Stations
from echotetra.reduction.rays import Settings
from echotetra.reduction.tables import direction_columns, result_table
from echotetra.support.arrays import (
    Bools,
    Floats,
    Ints,
    changes,
    mean_by,
    median_by,
    norm,
    run_numbers,
    sum_by,
)
from echotetra.support.checks import ARCSEC
from echotetra.support.errors import OrbitError
from echotetra.support.statistics import SIGMA_PER_MEDIAN, blunder_limit


@dataclass(frozen=True, eq=False, repr=False)
class Residuals:
    """The result of `orbit_residuals`.

    Attributes
    ----------
    tracks : `~astropy.table.QTable`
        One row for each station and pass. ``along`` and ``cross`` are the mean residuals.
        ``clock`` is the time tag minus the true time, if the orbit is right. ``rms`` is the size
        of what remains once that is removed. Strays are left out of all of them.
    hints : tuple of str
        Mistakes of convention under which the residuals would vanish.
    assumptions : dict
        The frame, time scale, reduction and errors that the result rests on, in words.
    """

    tracks: QTable
    hints: tuple[str, ...]
    assumptions: dict[str, str]
    _directions: QTable

    def to_table(self) -> QTable:
        """One row a direction: ``along`` and ``cross``, and ``status``, used or stray.

        Along is the satellite's motion among the stars, or across the ground for Earth-fixed
        frames. Cross is positive to the right of it, as seen on the sky.
        """
        return self._directions

    def __repr__(self) -> str:
        return f"<Residuals: {len(self._directions)} directions in {len(self.tracks)} tracks>"


def orbit_residuals(
    observations: Observations,
    stations: Stations | None = None,
    *,
    orbit: Orbit | OrbitCatalog,
    satellite: str | int | None = None,
    reduction: str = "rigorous",
    refraction: bool = True,
    sphere_radius: u.Quantity | None = None,
) -> Residuals:
    """Check a camera against an orbit: its residuals, its clock, and its conventions.

    The orbit's own error along the track counts as clock offset, so use a precise one. A TLE is
    typically a tenth of a second off.

    Parameters
    ----------
    observations : Observations
    stations : dict of `~astropy.coordinates.EarthLocation`, optional
        Their true positions by name. By default those that the observations carry.
    orbit, satellite
        As for `solve_baselines`.
    reduction, refraction, sphere_radius
        As for `solve_tetrahedron`.

    Returns
    -------
    Residuals
    """
    settings = Settings.checked(reduction, refraction, sphere_radius)
    if orbit is None:
        raise OrbitError("residuals need an orbit")
    campaign = prepare(observations, settings, stations, orbit, satellite)
    campaign.require_positions("a residual")
    points = campaign.points[campaign.has_orbit(campaign.points.pass_index)]
    starts = changes(points.station, points.pass_index)
    track, count = run_numbers(starts), int(starts.sum())
    try:
        raw_rad, _ = against_orbit(campaign, points, np.zeros(len(points)))
    except OrbitError as error:
        raise OrbitError("; ".join([str(error), *convention_hints(campaign, points)])) from None

    good = np.ones(len(points), dtype=bool)
    clock_s, left_rad, rate = fit_clocks(campaign, points, track, good)
    for _ in range(3):
        good, before = _without_strays(left_rad / points.sigma_rad, track, count), good
        if (good == before).all():
            break
        clock_s, left_rad, rate = fit_clocks(campaign, points, track, good)

    def mean(values: Floats) -> Floats:
        return mean_by(track[good], values[..., good], count)

    rms_rad = np.sqrt(mean(norm(left_rad) ** 2))
    with np.errstate(divide="ignore"):
        # The stated error, or the scatter if that is larger.
        sigma_rad = np.maximum(np.sqrt(mean(left_rad[0] ** 2)), mean(points.sigma_rad))
        clock_sigma_s = sigma_rad / np.sqrt(sum_by(track, good * rate**2, count))
    first = direction_columns(campaign, points.row[starts])
    along, cross = mean(raw_rad) / ARCSEC * u.arcsec
    tracks = {
        "station": first["station"],
        "satellite": first["satellite"],
        "start": first["time"],
        "count": np.bincount(track),
        "strays": np.bincount(track[~good], minlength=count),
        "along": along,
        "cross": cross,
        "clock": clock_s * u.s,
        "clock_sigma": clock_sigma_s * u.s,
        "rms": rms_rad / ARCSEC * u.arcsec,
    }
    hints = convention_hints(campaign, points[good])
    if not hints:
        require_above_horizon(campaign)
        if np.max(rms_rad) > np.radians(DOUBTFUL_MISFIT_DEG):
            rough_positions(campaign)  # for its error or warning, which names the likely cause
    order = np.lexsort((points.rays.tai_s[starts], points.station[starts]))
    return Residuals(
        _table(campaign, tracks)[order],
        tuple(hints),
        assumptions(campaign),
        _direction_table(campaign, points.row, raw_rad, good),
    )


def _without_strays(deviate: Floats, track: Ints, count: int) -> Bools:
    """Strays stand out from their own track, however far the whole track is off."""
    centred = np.array([axis - median_by(track, axis, count)[track] for axis in deviate])
    spread = np.array([median_by(track, np.abs(axis), count)[track] for axis in centred])
    chi_square = norm(centred / np.maximum(SIGMA_PER_MEDIAN * spread, 1)) ** 2
    return (chi_square <= blunder_limit(len(track))) | (np.bincount(track) < 5)[track]


def _direction_table(campaign: Campaign, row: Ints, residual_rad: Floats, good: Bools) -> QTable:
    order = np.argsort(row)
    along, cross = residual_rad[:, order] / ARCSEC * u.arcsec
    status = np.where(good[order], "used", "stray")
    columns = direction_columns(campaign, row[order])
    return _table(campaign, columns | {"along": along, "cross": cross, "status": status})


def _table(campaign: Campaign, columns: dict[str, object]) -> QTable:
    table = result_table(campaign, columns)
    table.meta["frame"] = assumptions(campaign)["frame"]
    return table
