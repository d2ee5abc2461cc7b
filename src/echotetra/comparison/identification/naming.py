"""Giving unnamed directions their satellite's name, or else a provisional one."""

from dataclasses import dataclass
from itertools import count

import numpy as np

from echotetra.comparison.identification.catalogue.matching import Matches, match_tracks
from echotetra.comparison.identification.continuation import shows_several_objects
from echotetra.comparison.identification.pairing import pair_tracks, stations_saw_different_objects
from echotetra.comparison.identification.sightings import sightings_of, unnamed_rows
from echotetra.comparison.identification.splitting import split_into_tracks
from echotetra.comparison.identification.tracks import SkyTracks
from echotetra.observations import Observations, with_inner
from echotetra.orbits.base import Orbit
from echotetra.orbits.catalog import OrbitCatalog
from echotetra.reduction.matching import Stations, as_catalog, match_stations
from echotetra.reduction.rays import Settings
from echotetra.support.arrays import Floats, Ints
from echotetra.support.checks import require
from echotetra.support.errors import OrbitError, OrbitWarning, warn
from echotetra.support.names import Names, encode_names, satellite_key
from echotetra.support.vectors import norm

# Splitting more directions than this would take far longer than adjusting them.
MOST_CHECKED = 20_000

NOTHING_MATCHES = (
    "check the time zone, the frame, the stations' positions, and that the orbits are of that date"
)


@dataclass(frozen=True, eq=False)
class UnnamedTracks:
    """The directions without a proper name, in tracks."""

    observations: Observations
    row: Ints
    track_of_row: Ints
    tracks: SkyTracks
    stations: Names
    given_m: Floats  # (3, stations), NaN where no position was given

    @classmethod
    def of(
        cls, observations: Observations, row: Ints, settings: Settings, stations: Stations | None
    ) -> "UnnamedTracks":
        """Split rows of the observations into tracks."""
        names, given_m, station_of_code = match_stations(observations, stations)[:3]
        station = station_of_code[observations.inner.rows.station[row]]
        sightings, sighting = sightings_of(observations, row, station, names, given_m, settings)
        tracks = split_into_tracks(sightings)
        return cls(observations, row, tracks.of_sighting[sighting], tracks, names, given_m)

    def may_be_one_satellite(self) -> bool:
        """Whether nothing shows two objects within one pass."""
        return not (
            shows_several_objects(self.tracks)
            or stations_saw_different_objects(self.tracks, self.given_m)
        )

    def matches(self, catalog: OrbitCatalog) -> tuple[Matches, list[int]]:
        """Each track's orbit, and the stations that the catalogue had to locate."""
        matches, located_m = match_tracks(self.tracks, catalog.inner.orbits, self.given_m)
        for station, xyz_m in located_m.items():
            apart_m = norm(xyz_m - self.given_m[:, station])
            if np.isfinite(apart_m):
                warn(
                    f"the tracks of {self.stations[station]} fit the catalogue only from a place "
                    f"about {apart_m / 1e3:.0f} km from its given position: check that position",
                    OrbitWarning,
                )
        return matches, list(located_m)

    def unplaced(self, located: list[int]) -> str:
        """The names of the stations with tracks whose position is neither given nor located."""
        return ", ".join(
            self.stations[station]
            for station in np.unique(self.tracks.station)
            if np.isnan(self.given_m[0, station]) and station not in located
        )

    def names(self, matches: Matches, catalog: OrbitCatalog | None) -> list[str]:
        """Each track's name: its orbit's, or one that it shares with the rest of its pass."""
        orbit = np.where(matches.sure, matches.orbit[0], -1)
        group = pair_tracks(self.tracks, orbit, self.given_m)
        # A catalogue that an earlier fit wrote may hold orbits by such names.
        provisional = (f"unknown {number}" for number in count(1))
        unused = (name for name in provisional if catalog is None or name not in catalog)
        name_of_group = {label: next(unused) for label in dict.fromkeys(group[orbit < 0])}
        return [
            label_of(catalog, index) if catalog and index >= 0 else name_of_group[label]
            for index, label in zip(orbit, group, strict=True)
        ]

    def renamed(self, names: list[str], name_of_row: Ints | None = None) -> Observations:
        """The observations, with new names in these rows.

        ``name_of_row`` is each row's place among the names. By default there is one for each track.
        """
        if name_of_row is None:
            name_of_row = self.track_of_row
        inner = self.observations.inner
        code = inner.rows.satellite.copy()
        code[self.row] = len(inner.satellites) + name_of_row
        used, code = np.unique(code, return_inverse=True)
        used_names = np.array([*inner.satellites, *names])[used]
        satellites, merged_code = encode_names(used_names, satellite_key)
        rows = inner.rows.replace(satellite=merged_code[code])
        return with_inner(self.observations, rows=rows, satellites=satellites)


def label_of(catalog: OrbitCatalog, index: int) -> str:
    """An orbit's catalogue number, or else a name that finds it."""
    orbit = catalog.inner.orbits[index]
    numbers = [name for name in orbit.identifiers if satellite_key(name).isdigit()]
    for name in (*numbers, *orbit.identifiers):
        if catalog.inner.matches(name) == [orbit]:
            return name
    return orbit.name


def with_names(
    observations: Observations,
    settings: Settings,
    stations: Stations | None,
    orbit: Orbit | OrbitCatalog | None = None,
    satellite: str | int | None = None,
    most_checked: float = MOST_CHECKED,
) -> Observations:
    """The observations, with a name for each track that had none or a provisional one.

    Blank names stay blank where nothing speaks against one satellite, or one for each pass, and
    there is no catalogue to choose from. `is_provisional` is true for a blank name too.

    Without a catalogue, more than ``most_checked`` blank names stay blank unchecked. It is an
    OrbitError if no direction has a name, and no track matches one of several orbits.
    """
    require(observations, Observations, "observations")
    row = unnamed_rows(observations)
    if not len(row) or (orbit is not None and satellite is not None):
        return observations
    catalog = None if orbit is None else as_catalog(orbit)
    several_orbits = catalog is not None and len(catalog) > 1
    codes = np.flatnonzero(np.bincount(observations.inner.rows.satellite[row]))
    all_blank = not any(observations.inner.satellites[code] for code in codes)
    may_stay_blank = all_blank and not several_orbits
    if may_stay_blank and len(row) > most_checked:
        return observations

    unnamed = UnnamedTracks.of(observations, row, settings, stations)
    if may_stay_blank and unnamed.may_be_one_satellite():
        return observations
    if catalog is None:
        return unnamed.renamed(unnamed.names(Matches.none(len(unnamed.tracks)), None))

    matches, located = unnamed.matches(catalog)
    if not matches.sure.any() and not several_orbits:
        # The one orbit is meant, and the comparison with it will say what is wrong.
        return unnamed.renamed([""] * len(unnamed.tracks))
    if not matches.sure.any() and len(row) == len(observations):
        raise OrbitError(
            f"the directions have no names, and no track plainly matches one of the {len(catalog)} "
            f"orbits: {_advice(matches, unnamed.unplaced(located))}. Or say which to use, with "
            "--satellite"
        )
    return unnamed.renamed(unnamed.names(matches, catalog))


def _advice(matches: Matches, unplaced: str) -> str:
    if unplaced:
        return f"give a rough position for {unplaced}"
    # Among thousands of orbits, a few tracks nearly match by chance.
    if np.mean(matches.orbit[0] >= 0) >= 0.5:
        return "echotetra identify lists the nearest"
    return NOTHING_MATCHES
