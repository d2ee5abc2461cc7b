"""Observations made ready for any solver: matched, sorted, rotated and split into passes."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from echotetra.earth.constants import EARTH_RADIUS
from echotetra.earth.orientation import orientation_at
from echotetra.earth.timescales import describe_instant
from echotetra.frames import FRAMES, means
from echotetra.observation_arrays import Rows
from echotetra.observations import Observations, with_inner
from echotetra.orbits.base import Orbit
from echotetra.orbits.catalog import OrbitCatalog
from echotetra.reduction.left_out import LeftOut
from echotetra.reduction.matching import Stations, describe_inputs, match_orbits, match_stations
from echotetra.reduction.motion import orbit_state
from echotetra.reduction.passes import Passes, split_passes
from echotetra.reduction.rays import ObservedRays, Settings, earth_fixed
from echotetra.reduction.repeats import repeated
from echotetra.reduction.tracks import number_tracks
from echotetra.support.arrays import (
    NO_INTS,
    Bools,
    Columns,
    Floats,
    Ints,
    chunks,
    join,
    largest_by,
    stable_order,
    take,
)
from echotetra.support.checks import ARCSEC, require
from echotetra.support.errors import InputError
from echotetra.support.names import Names, first_few, is_provisional
from echotetra.support.progress import progress

DEFAULT_SIGMA_ARCSEC = 1.0


@dataclass(frozen=True, eq=False)
class SortedDirections(Columns):
    """The directions, in the order of satellite, station and time."""

    rays: ObservedRays
    station: Ints
    pass_index: Ints
    track: Ints  # stays the same when others are left out
    sigma_rad: Floats
    sigma_stated: Bools
    time_sigma_s: Floats
    clock_sigma_s: Floats
    row: Ints  # in the observations


@dataclass(frozen=True, eq=False)
class Campaign:
    observations: Observations
    settings: Settings
    stations: Names
    given_m: Floats  # (3, stations), NaN where no position was given
    satellites: Names
    orbits: list[Orbit | None]
    passes: Passes
    points: SortedDirections
    unlisted: Names = ()  # stations that are missing from those given
    left_out: LeftOut = field(default_factory=LeftOut)
    unused_rows: Ints = field(default_factory=NO_INTS.copy)  # of the observations, by `without`
    input_notes: dict[str, str] = field(default_factory=dict)  # from `describe_inputs`

    def require_positions(self, purpose: str) -> Floats:
        for station in np.flatnonzero(np.isnan(self.given_m[0])):
            name, rows = self.stations[station], self.points.row[self.points.station == station]
            cause = f"{purpose} needs the position of {name}"
            if name in self.unlisted:
                cause += ", which is not among the stations: add it"
                raise self.observations.inner.error_at(rows.min(), cause)
            raise InputError(cause)
        return self.given_m

    def note_as_unused(self, what: str) -> None:
        notes = self.input_notes
        notes["not_used"] = f"{notes['not_used']}; {what}" if "not_used" in notes else what

    def pass_name(self, pass_index: int) -> str:
        """Such as "25544 at 2024-03-09T01:00:00", for `left_out` and for messages."""
        when = describe_instant(self.passes.first_s[pass_index], self.observations.time.scale)
        name = self.satellites[self.passes.satellite[pass_index]]
        return f"{name} at {when}" if name else f"at {when}"

    def track_name(self, station: int, pass_index: int) -> str:
        return f"{self.pass_name(pass_index)} from {self.stations[station]}"

    def without(self, unusable: Bools) -> Self:
        """Less these points, and less the stations, passes and satellites that then have none."""
        points = self.points[~unusable]
        stations, station = np.unique(points.station, return_inverse=True)
        kept_passes, pass_index = np.unique(points.pass_index, return_inverse=True)
        passes = self.passes[kept_passes]
        satellites, satellite = np.unique(passes.satellite, return_inverse=True)
        return replace(
            self,
            stations=tuple(self.stations[k] for k in stations),
            given_m=self.given_m[:, stations],
            satellites=tuple(self.satellites[k] for k in satellites),
            orbits=[self.orbits[k] for k in satellites],
            passes=passes.replace(satellite=satellite),
            points=points.replace(station=station, pass_index=pass_index),
            unused_rows=np.append(self.unused_rows, self.points.row[unusable]),
        )

    def without_stations(self, names: Names, reason: str) -> Self:
        for name in names:
            self.left_out.add("station", name, reason)
        return self.without(np.isin(self.stations, names)[self.points.station])

    def retimed(self, late_s: Floats) -> Self:
        """With each point's lateness taken off its tag, and the Earth turned to match."""
        rays = self.points.rays.retimed(late_s)
        pass_index, count = self.points.pass_index, len(self.passes)
        passes = self.passes.replace(
            first_s=-largest_by(pass_index, -rays.tai_s, count),
            last_s=largest_by(pass_index, rays.tai_s, count),
        )
        return replace(self, passes=passes, points=self.points.replace(rays=rays))

    def has_orbit(self, pass_index: Ints) -> Bools:
        return np.array([orbit is not None for orbit in self.orbits])[self.satellite_of(pass_index)]

    def satellite_of(self, pass_index: Ints) -> Ints:
        return self.passes.satellite[pass_index]

    def by_orbit(self, pass_index: Ints) -> Iterator[tuple[Orbit, Ints]]:
        """Each orbit, with the rows whose pass is one of its."""
        satellite = self.satellite_of(pass_index)
        ends = np.cumsum(np.bincount(satellite, minlength=len(self.orbits)))
        for orbit, rows in zip(self.orbits, np.split(stable_order(satellite), ends), strict=False):
            if orbit is not None and len(rows):
                yield orbit, rows

    def orbit_xyz(self, tai_s: Floats, pass_index: Ints) -> Floats:
        """Positions by the orbits, on one smooth path for each pass; NaN without an orbit."""
        xyz_m, anchor_s = np.full((3, len(tai_s)), np.nan), self.passes.anchor_s[pass_index]
        for orbit, rows in self.by_orbit(pass_index):
            xyz_m[:, rows] = orbit.inner.xyz_m(tai_s[rows], anchor_s[rows])
        return xyz_m

    def orbit_state(self, tai_s: Floats, pass_index: Ints) -> Floats:
        """Like `orbit_xyz`, with the velocities: of shape (2, 3, n)."""
        state, anchor_s = np.full((2, 3, len(tai_s)), np.nan), self.passes.anchor_s[pass_index]
        for orbit, rows in self.by_orbit(pass_index):
            state[:, :, rows] = orbit_state(orbit, tai_s[rows], anchor_s[rows])
        return state


def prepare(
    observations: Observations,
    settings: Settings,
    stations: Stations | None,
    orbit: Orbit | OrbitCatalog | None = None,
    satellite: str | int | None = None,
) -> Campaign:
    require(observations, Observations, "observations")
    if not len(observations):
        raise InputError("there are no observations")
    names, given_m, station_place, unlisted = match_stations(observations, stations)
    satellites, orbits, satellite_place = match_orbits(observations, orbit, satellite)

    rows = observations.inner.rows
    rows = rows.replace(
        station=station_place[rows.station], satellite=satellite_place[rows.satellite]
    )
    # The order that the reader found still holds, unless two names have turned out to be one.
    merged = len(names) < len(station_place) or len(satellites) < len(satellite_place)
    renamed = with_inner(observations, rows=rows, stations=names, satellites=satellites)
    order = (renamed if merged else observations).inner.track_order
    unplaced = means(rows.directions.frame, "observed") & np.isnan(given_m[0])[rows.station]
    lost, first_row = np.unique(rows.station[unplaced], return_index=True)
    faults = {}
    for station, row in zip(lost, np.flatnonzero(unplaced)[first_row], strict=True):
        frame, name = FRAMES[rows.directions.frame[row]].name, names[station]
        cause = f"directions in {frame} need the position of {name}"
        faults[name] = observations.inner.error_at(row, cause)
        if len(names) - len(lost) < 2:
            raise faults[name]

    rays = _observed_rays(rows, order, np.where(np.isnan(given_m), EARTH_RADIUS, given_m), settings)
    passes, pass_index = split_passes(rays.tai_s, rows.satellite[order], orbits)
    sigma_arcsec = rows.sigma_arcsec[order]
    stated = ~np.isnan(sigma_arcsec)
    sigma_rad = np.where(stated, sigma_arcsec, DEFAULT_SIGMA_ARCSEC) * ARCSEC
    points = SortedDirections(
        rays,
        rows.station[order],
        pass_index,
        number_tracks(rays, rows.station[order], pass_index),
        sigma_rad,
        stated,
        rows.time_sigma_s[order],
        take(rows.clock_sigma_s, order),
        order,
    )
    campaign = Campaign(
        renamed,
        settings,
        names,
        given_m,
        satellites,
        orbits,
        passes,
        points,
        unlisted,
        input_notes=describe_inputs(observations, stations, orbit, orbits),
    )
    for name, fault in faults.items():
        campaign = campaign.without_stations((name,), str(fault))
    return _without_repeats(campaign, observations)


def _without_repeats(campaign: Campaign, as_named: Observations) -> Campaign:
    """A direction keeps the name that has an orbit, or else a proper one, or else the commonest."""
    points, names = campaign.points, as_named.inner.satellites
    name = as_named.inner.rows.satellite[points.row]
    is_proper = np.array([not is_provisional(text) for text in names])
    has_orbit = np.bincount(name, campaign.has_orbit(points.pass_index), len(names)) > 0
    by_merit = np.lexsort((np.bincount(name, minlength=len(names)), is_proper, has_orbit))
    is_repeat = repeated(points.rays, points.station, np.argsort(by_merit)[name])
    if not is_repeat.any():
        return campaign
    listed = first_few([names[k] or "no satellite" for k in np.unique(name[is_repeat])])
    campaign.note_as_unused(f"{is_repeat.sum()} directions of {listed}, which another name has too")
    return campaign.without(is_repeat)


def _observed_rays(rows: Rows, order: Ints, station_m: Floats, settings: Settings) -> ObservedRays:
    tai_s, given, station = rows.tai_s[order], rows.directions[order], rows.station[order]
    orientation = orientation_at(tai_s)
    parts = [
        earth_fixed(given[part], orientation[part], station_m.take(station[part], axis=1), settings)
        for part in progress(list(chunks(len(order))), "Reducing")
    ]
    return ObservedRays(join(parts), tai_s, given.frame, given.weather[0])
