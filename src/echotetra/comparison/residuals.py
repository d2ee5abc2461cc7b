"""Observed minus computed against an orbit, and each camera's clock offset.

The orbit and the stations are held fixed. ``against_orbit.py`` forms the residuals along and across
the track, ``clocks.py`` estimates the offsets, and ``mistakes/`` tries other conventions.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from echotetra.comparison.against_orbit import covered
from echotetra.comparison.clocks import TrackClocks, station_clocks, track_clocks
from echotetra.comparison.mistakes.causes import ABERRATIONS
from echotetra.comparison.mistakes.search import Mistake
from echotetra.comparison.positions import DOUBTFUL_MISFIT_DEG, below_horizon, positions_by_orbit
from echotetra.comparison.screening import MistakeError, campaign_and_mistakes
from echotetra.observations import Observations
from echotetra.orbits.base import Orbit
from echotetra.orbits.catalog import OrbitCatalog
from echotetra.reduction.assumptions import assumptions
from echotetra.reduction.campaign import Campaign, SortedDirections
from echotetra.reduction.matching import Stations
from echotetra.reduction.rays import Settings
from echotetra.reduction.tables import direction_columns, result_table
from echotetra.support.arrays import Floats, changes, median_by
from echotetra.support.checks import ARCSEC
from echotetra.support.errors import OrbitError
from echotetra.support.notebook import RowsOfTable
from echotetra.support.wording import worded

# The orbits' typical errors are round figures, so an offset must be well beyond them.
_SIDEWAYS_SIGMAS = 4
# A smaller offset than this is no matter of positions or frames.
_SMALL_RAD = 30 * ARCSEC


@dataclass(frozen=True, eq=False, repr=False)
class Residuals(RowsOfTable):
    """The result of `orbit_residuals`.

    It counts, indexes and iterates as the rows of `to_table` do, and ``"Alder" in result`` asks
    for a station or a satellite.

    Attributes
    ----------
    tracks : `~astropy.table.QTable`
        One row for each :term:`track`. ``along`` and ``cross`` are the mean residuals.
        ``clock`` is the time tag minus the true time, if the orbit is right; ``clock_sigma``
        includes the stated timing error, but not the orbit's. ``rms`` is the size of what remains
        once the offset is removed. Strays are left out of all of them. ``age`` is that of the
        orbit's elements. ``status`` is ``far`` for a track that no clock offset brings within a
        degree of its orbit, and otherwise ``used``.
    clocks : `~astropy.table.QTable`
        One row for each station: its ``clock`` from all its ``tracks`` that give one, and their
        median ``rms``. Here ``clock_sigma`` also includes the typical error of element sets of
        that age, and any scatter between the tracks.
    left_out : `~astropy.table.QTable`
        The ``kind``, ``name`` and ``reason`` of each station or track that gives no clock.
    assumptions : dict
        The frame, time scale, reduction and errors that the result rests on, in words.
    """

    tracks: QTable
    inner: dict[str, str]  # the hints, by station
    assumptions: dict[str, str]
    _directions: QTable
    clocks: QTable
    left_out: QTable

    @property
    def hints(self) -> tuple[str, ...]:
        """Mistakes under which the residuals would vanish, and which the orbit could hardly mimic.

        A station whose tracks lie far to the side of the orbits has one too.
        """
        return tuple(f"{station}: {advice}" for station, advice in self.inner.items())

    def to_table(self) -> QTable:
        """One row a direction: ``along`` and ``cross``, and ``status``: used, stray or far.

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

    The orbit's own error along the track counts as clock offset, so use a precise one. A new TLE
    is typically some tenths of a second off. Directions without names are identified first.

    Parameters
    ----------
    observations : Observations
        The directions to check.
    stations : dict of `~astropy.coordinates.EarthLocation`, optional
        Their true positions by name. By default those that the observations carry.
    orbit : Orbit or OrbitCatalog
        What to compare them with.
    satellite : str or int, optional
        Which orbit to use, where the names do not match.
    reduction : {"rigorous", "classical"}, optional
        The classical reduction is the paper's, which leaves out light time and polar motion.
    refraction : bool, optional
        Whether the light passed through air.
    sphere_radius : `~astropy.units.Quantity`, optional
        The radius of a mirror sphere, in any unit of length, to correct for its phase.

    Returns
    -------
    Residuals

    Examples
    --------
    >>> import astropy.units as u
    >>> from echotetra import orbit_residuals, simulate_campaign
    >>> from echotetra.examples import load_demo
    >>> demo = load_demo()
    >>> night = simulate_campaign(
    ...     demo.stations, demo.orbits, demo.start, demo.end, passes=3,
    ...     clocks={"Birch": 0.25 * u.s},
    ... )
    >>> result = orbit_residuals(
    ...     night.observations, demo.stations, orbit=demo.orbits
    ... )
    >>> birch = result.tracks[result.tracks["station"] == "Birch"]
    >>> print(f"{birch['clock'][0]:.3f}")
    0.250 s
    """
    settings = Settings.checked(reduction, refraction, sphere_radius)
    if orbit is None:
        raise OrbitError("residuals need an orbit")
    campaign, mistakes = campaign_and_mistakes(
        observations, settings, stations, orbit, satellite, further_causes=ABERRATIONS
    )
    points = _comparable(campaign, mistakes)
    tracks, raw_rad, good = track_clocks(campaign, points)
    far = np.repeat(tracks.far, tracks.count)
    # Tags that are only late or early still have residuals worth seeing.
    is_mistimed = any(mistake.cause.ahead_s for mistake in mistakes)
    if far.all() and not is_mistimed:
        _refuse(replace(campaign, points=points), mistakes)
    reason = (
        f"it is over {DOUBTFUL_MISFIT_DEG:g}° from its orbit, whatever the clock. Check the "
        "satellite's name, the time and the direction"
    )
    for name in _track_names(campaign, points[far]):
        campaign.left_out.add("track", name, reason)

    hints = _sideways_hints(campaign, points[tracks.first], tracks)
    for cameras, cause, *_ in mistakes:
        hints |= {c.name: cause.hint.replace("{}", c.name) for c in cameras}
    order, status = np.argsort(points.row), np.where(far, "far", np.where(good, "used", "stray"))
    along, cross = raw_rad[:, order] / ARCSEC * u.arcsec
    directions = direction_columns(campaign, points.row[order])
    if not is_mistimed:  # which would say better why tracks are far off
        campaign.left_out.warn()
    return Residuals(
        _track_table(campaign, points[tracks.first], tracks),
        {station: worded(hint) for station, hint in hints.items()},
        assumptions(campaign),
        _table(campaign, directions | {"along": along, "cross": cross, "status": status[order]}),
        _clock_table(campaign, points[tracks.first], tracks),
        campaign.left_out.to_table(),
    )


def _comparable(campaign: Campaign, mistakes: list[Mistake]) -> SortedDirections:
    """The points that have a station, and an orbit that reaches them."""
    points, unplaced = campaign.points, np.isnan(campaign.given_m[0])
    listed = campaign.has_orbit(points.pass_index)
    if not (usable := listed & ~unplaced[points.station]).any():
        campaign.require_positions("a residual")
    for station in np.flatnonzero(unplaced):
        campaign.left_out.add("station", campaign.stations[station], "its position is not given")
    points = points[usable]
    inside = covered(campaign, points, np.zeros(len(points)))
    if not inside.any():
        try:
            campaign.orbit_state(points.rays.tai_s, points.pass_index)
        except OrbitError as error:
            raise OrbitError("; ".join([str(error), *(m.message for m in mistakes)])) from None
        inside[:] = True  # at the very edge of the span
    for name in _track_names(campaign, points[~inside]):
        campaign.left_out.add("track", name, "its orbit does not reach some or all of it")
    return points[inside]


def _track_names(campaign: Campaign, points: SortedDirections) -> Iterator[str]:
    for k in np.flatnonzero(changes(points.track)):
        yield campaign.track_name(points.station[k], points.pass_index[k])


def _refuse(campaign: Campaign, mistakes: list[Mistake]) -> None:
    """Raise the likeliest cause of tracks that are all far off, if they cannot be right."""
    for mistake in (mistake for mistake in mistakes if mistake.cause.is_fatal):
        raise MistakeError(mistake.message)
    for fault in below_horizon(campaign) or positions_by_orbit(campaign)[1]:
        raise fault.error


def _sideways_hints(
    campaign: Campaign, first: SortedDirections, tracks: TrackClocks
) -> dict[str, str]:
    """A clock moves a track only along itself, so one that lies aside has another fault."""
    station, count = first.station[~tracks.far], len(campaign.stations)
    aside_rad, expected_rad = (
        np.abs(tracks.aside_rad[~tracks.far]),
        tracks.aside_sigma_rad[~tracks.far],
    )
    typical_rad = median_by(station, aside_rad, count)
    sigmas = median_by(station, aside_rad / expected_rad, count)
    return {
        campaign.stations[k]: f"its tracks lie {typical_rad[k] / ARCSEC:.0f} arcsec to the side "
        "of the orbits, which no clock explains. Check its position first, and then the frame"
        for k in np.flatnonzero((typical_rad > _SMALL_RAD) & (sigmas > _SIDEWAYS_SIGMAS))
    }


def _track_table(campaign: Campaign, first: SortedDirections, tracks: TrackClocks) -> QTable:
    names, (along, cross) = direction_columns(campaign, first.row), tracks.mean_rad
    columns = {
        "station": names["station"],
        "satellite": names["satellite"],
        "start": names["time"],
        "count": tracks.count,
        "strays": tracks.strays,
        "along": _arcsec(along),
        "cross": _arcsec(cross),
        "clock": tracks.clock_s * u.s,
        "clock_sigma": tracks.clock_sigma_s * u.s,
        "rms": _arcsec(tracks.rms_rad),
        "age": tracks.age_days * u.day,
        "status": np.where(tracks.far, "far", "used"),
    }
    return _table(campaign, columns)[np.lexsort((first.rays.tai_s, first.station))]


def _clock_table(campaign: Campaign, first: SortedDirections, tracks: TrackClocks) -> QTable:
    station, count, timed = first.station, len(campaign.stations), np.isfinite(tracks.clock_s)
    clock_s, sigma_s = station_clocks(
        tracks, station, campaign.satellite_of(first.pass_index), count
    )
    columns = {
        "station": np.array(campaign.stations),
        "tracks": np.bincount(station[timed], minlength=count),
        "clock": clock_s * u.s,
        "clock_sigma": sigma_s * u.s,
        "rms": _arcsec(median_by(station[timed], tracks.rms_rad[timed], count)),
    }
    return _table(campaign, columns)[np.unique(station)]


def _arcsec(angle_rad: Floats) -> u.Quantity:
    return angle_rad / ARCSEC * u.arcsec


def _table(campaign: Campaign, columns: dict[str, Any]) -> QTable:
    table = result_table(campaign, columns)
    table.meta["frame"] = assumptions(campaign)["frame"]
    return table
