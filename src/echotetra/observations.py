"""A table of observed directions: who saw which satellite, where on the sky, and when."""

import copy
import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Self, TypeVar

import astropy.units as u
import numpy as np
from astropy.coordinates import EarthLocation, SkyCoord, UnitSphericalRepresentation
from astropy.io import registry
from astropy.table import QTable
from astropy.time import Time
from numpy.typing import ArrayLike, NDArray

from echotetra import frames
from echotetra.earth.timescales import from_tai_s, to_tai_s, with_timescale_column
from echotetra.frames import ANGLE_COLUMNS, FRAMES
from echotetra.observation_arrays import ObservationArrays, Rows, Source, merged_locations
from echotetra.support.arrays import Index, Ints, join
from echotetra.support.checks import (
    broadcast,
    common_shape,
    location_at,
    require,
    selected_rows,
    size_in,
)
from echotetra.support.errors import InputError, warn
from echotetra.support.names import Names, clean_name, encode_names, satellite_key
from echotetra.support.notebook import ShownAsTable

AnyObservations = TypeVar("AnyObservations", bound="Observations")


class Observations(ShownAsTable):
    """Directions from stations to satellites: what every solver takes.

    Most come from `read_observations`. Index them like an array or loop over them, and join
    them with `concatenate`. ``"Alder" in observations`` asks for a station or a satellite.

    Parameters
    ----------
    direction : `~astropy.coordinates.SkyCoord`
        The frame says which corrections are in already; see :ref:`frames`. A ``location`` or
        ``pressure`` on the coordinate is used. Masked directions are left out with a warning.
    time : `~astropy.time.Time`, optional
        When the light arrived. By default the coordinate's ``obstime``. Its ``location`` is
        the station's, unless one place is given for several stations.
    station : str or array of str
        The name of the camera's site.
    satellite : str or array of str, optional
        A catalogue number, international designator or name.
    sigma : `~astropy.units.Quantity`, optional
        The error of one direction, on each axis. Where none is stated, solvers assume 1″.
    time_sigma : `~astropy.units.Quantity`, optional
        The random error of one time tag. It acts along the track.

    Examples
    --------
    >>> from astropy.coordinates import SkyCoord
    >>> from astropy.time import Time
    >>> from echotetra import Observations
    >>> sky = SkyCoord([67.2279, 105.8715], [67.6003, 55.2767], unit="deg")
    >>> Observations(sky, Time("2024-03-09 00:50"), station=["Alder", "Birch"], satellite=90005)
    <Observations: 2 directions, 2 stations, 1 satellite; icrs, utc>
    """

    def __init__(
        self,
        direction: SkyCoord,
        time: Time | None = None,
        *,
        station: ArrayLike,
        satellite: ArrayLike = "",
        sigma: u.Quantity | None = None,
        time_sigma: u.Quantity | None = None,
    ) -> None:
        sky, blank = frames.unmasked(frames.as_skycoord(direction, "direction"))
        time = frames.stated(sky, "obstime") if time is None else time
        require(time, Time, "time")
        shape = common_shape(
            direction=sky.shape,
            time=time.shape,
            station=np.shape(station),
            satellite=np.shape(satellite),
        )
        tai_s = np.broadcast_to(to_tai_s(time), shape)
        frames.check_obstime(sky, time, tai_s, "direction")

        def flat(values: Any, name: str = "") -> Any:
            return broadcast(values, shape, name).reshape(-1)

        stations, station_code = encode_names(station)
        satellites, satellite_code = encode_names(satellite, satellite_key)
        if "" in stations:
            raise InputError("a station's name is empty")
        sigma_arcsec = np.nan if sigma is None else size_in(sigma, u.arcsec, "sigma")
        timing_s = 0.0 if time_sigma is None else size_in(time_sigma, u.s, "time_sigma", zero=True)
        rows = Rows(
            flat(tai_s),
            frames.unpack(sky, shape, "direction"),
            flat(station_code),
            flat(satellite_code),
            flat(sigma_arcsec, "sigma"),
            flat(timing_s, "time_sigma"),
            flat(0.0),
            flat(0.0),
            flat(np.nan),
            flat(0),
            flat(0),
        )
        source = Source(None, sky.frame.name, time.scale)
        self.inner = ObservationArrays(rows, flat(time), stations, satellites, (source,), {})
        if (observer := frames.observer_xyz(sky, tai_s)) is not None:
            self.inner.locations.update(self.inner.places_at(observer.reshape(3, -1)))
        elif time.location is not None:
            self.inner.locations.update(self.inner.places_of(time.location, shape))
        if (blank := flat(blank)).any():
            warn(f"{np.count_nonzero(blank)} of the directions are masked, and are left out")
            self.inner = self[~blank].inner

    @property
    def time(self) -> Time:
        """When the light arrived."""
        return self.inner.time

    @property
    def direction(self) -> SkyCoord:
        """The directions, if all are in one frame. FK5 and FK4 come back as ICRS."""
        given = self.inner.rows.directions
        used = [FRAMES[code] for code in np.unique(given.frame)] or [FRAMES[0]]
        if len(used) > 1:
            listed = " and ".join(frame.name for frame in used)
            raise InputError(f"the directions are in {listed}: select one frame, or use to_table()")
        attributes = {"obstime": self.inner.time, **self.inner.weather()}
        if "pressure" in attributes:
            attributes["obswl"] = frames.with_default_weather(given.weather)[3] * u.micron
        if self.inner.locations.keys() >= set(self.station) and used[0].meaning != "apparent":
            known = {name: u.Quantity(at.geocentric) for name, at in self.inner.locations.items()}
            xyz = [known.get(name, np.zeros(3) * u.m).to_value(u.m) for name in self.inner.stations]
            attributes["location"] = location_at(np.array(xyz).T[:, self.inner.rows.station])
            if used[0].name == "gcrs-topocentric":
                attributes |= frames.gcrs_observer(
                    attributes.pop("location"), self.inner.rows.tai_s
                )
        elif used[0].meaning == "topocentric":
            raise InputError(f"{used[0].name} needs each station's location: use to_table()")
        angles = UnitSphericalRepresentation(given.lon_deg * u.deg, given.lat_deg * u.deg)
        return SkyCoord(angles, frame=used[0].axes, **attributes)

    @property
    def station(self) -> NDArray[np.str_]:
        """The station of each direction."""
        return np.array(self.inner.stations, dtype=str)[self.inner.rows.station]

    @property
    def satellite(self) -> NDArray[np.str_]:
        """The satellite of each direction; empty where none is named."""
        return np.array(self.inner.satellites, dtype=str)[self.inner.rows.satellite]

    @property
    def sigma(self) -> u.Quantity:
        """The error of each direction; NaN where none is stated."""
        return self.inner.rows.sigma_arcsec * u.arcsec

    @property
    def time_sigma(self) -> u.Quantity:
        """The random error of each time tag."""
        return self.inner.rows.time_sigma_s * u.s

    @property
    def locations(self) -> dict[str, EarthLocation]:
        """Station positions that came with the observations, as a meteor camera's do."""
        return dict(self.inner.locations)

    def with_errors(
        self, sigma: u.Quantity | None = None, time_sigma: u.Quantity | None = None
    ) -> Self:
        """A copy with these errors of a direction and of a time tag, in place of any stated.

        Parameters
        ----------
        sigma : `~astropy.units.Quantity`, optional
            The error of a direction on each axis, in any unit of angle: one, or one for each row.
        time_sigma : `~astropy.units.Quantity`, optional
            The random error of a time tag, in any unit of time.
        """
        rows, shape = self.inner.rows, (len(self),)
        if sigma is not None:
            sigma_arcsec = size_in(sigma, u.arcsec, "sigma")
            rows = rows.replace(sigma_arcsec=broadcast(sigma_arcsec, shape, "sigma"))
        if time_sigma is not None:
            timing_s = size_in(time_sigma, u.s, "time_sigma", zero=True)
            # One stated error that serves as both kinds, as IOD's does, is replaced whole.
            shared_s = np.where(rows.clock_sigma_s == rows.time_sigma_s, 0.0, rows.clock_sigma_s)
            rows = rows.replace(
                time_sigma_s=broadcast(timing_s, shape, "time_sigma"), clock_sigma_s=shared_s
            )
        return with_inner(self, rows=rows)

    @classmethod
    def concatenate(cls, parts: Iterable["Observations"]) -> "Observations":
        """Join observations in any frames. Times take the scale of the first.

        Parameters
        ----------
        parts : iterable of `Observations`
            Stations and satellites of the same name become one.
        """
        parts = list(parts)
        for part in parts or [None]:  # type: ignore[list-item]
            require(part, Observations, "each of one or more parts")
        stations, station_codes = _merge([part.inner.stations for part in parts], str)
        satellites, satellite_codes = _merge(
            [part.inner.satellites for part in parts], satellite_key
        )
        first_source = np.cumsum([0] + [len(part.inner.sources) for part in parts])
        rows = [
            part.inner.rows.replace(
                station=station_codes[k][part.inner.rows.station],
                satellite=satellite_codes[k][part.inner.rows.satellite],
                source=part.inner.rows.source + first_source[k],
            )
            for k, part in enumerate(parts)
        ]
        scale = parts[0].time.scale
        times = [
            part.time if part.time.scale == scale else from_tai_s(part.inner.rows.tai_s, scale)
            for part in parts
        ]
        time = Time(*join([(t.jd1, t.jd2) for t in times]), format="jd", scale=scale)
        time.format = "isot"
        return with_inner(
            parts[0],
            rows=join(rows),
            time=time,
            stations=stations,
            satellites=satellites,
            sources=tuple(source for part in parts for source in part.inner.sources),
            locations=merged_locations([part.inner for part in parts]),
        )

    def to_table(self) -> QTable:
        """One row a direction.

        Any ``frame`` but ICRS and any ``timescale`` but UTC stand in columns as well as in the
        metadata, so that they survive pandas and plain CSV.
        """
        given = self.inner.rows.directions
        used = [FRAMES[code].name for code in np.unique(given.frame)]
        angles = ANGLE_COLUMNS.get(used[0], ("ra", "dec")) if len(used) == 1 else ("lon", "lat")
        table = QTable({"time": self.time, "station": self.station, "satellite": self.satellite})
        table[angles[0]], table[angles[1]] = given.lon_deg * u.deg, given.lat_deg * u.deg
        if len(used) == 1:
            table.meta["frame"] = used[0]
        if not np.isnan(self.inner.rows.sigma_arcsec).all():
            table["sigma"] = self.sigma
        if self.inner.rows.time_sigma_s.any():
            table["time_sigma"] = self.time_sigma
        if self.inner.rows.clock_sigma_s.any():
            table["clock_sigma"] = self.inner.rows.clock_sigma_s * u.s
        if self.inner.rows.clock_offset_sigma_s.any():
            table["clock_offset_sigma"] = self.inner.rows.clock_offset_sigma_s * u.s
        if not np.isnan(self.inner.rows.pattern_sigma_arcsec).all():
            table["pattern_sigma"] = self.inner.rows.pattern_sigma_arcsec * u.arcsec
        table.update(self.inner.weather())
        if used != ["icrs"]:
            table["frame"] = np.array([frame.name for frame in FRAMES])[given.frame]
        return with_timescale_column(table, self.time)

    @classmethod
    def read(cls, *sources: Any, format: str = "echotetra", **options: Any) -> "Observations":
        """Read through astropy's I/O registry, where you can register formats of your own.

        Parameters
        ----------
        *sources, **options
            As for `read_observations`.
        format : str, optional
            The default stands for all the formats of `read_observations`.
        """
        return registry.read(cls, *sources, format=format, **options)

    def write(self, path: Any, *, format: str = "echotetra", **options: Any) -> None:
        """Write through astropy's I/O registry.

        Parameters
        ----------
        path, **options
            As for `write_observations`.
        format : str, optional
            With the default, the extension chooses among the formats of `write_observations`.
        """
        registry.write(self, path, format=format, **options)

    def __len__(self) -> int:
        return len(self.inner.rows)

    @property
    def shape(self) -> tuple[int]:
        """As of a one-dimensional array."""
        return (len(self),)

    def __iter__(self) -> Iterator[Self]:
        return (self[row] for row in range(len(self)))

    def __contains__(self, item: object) -> bool:
        if isinstance(item, Observations):
            return set(_row_keys(item)) <= set(_row_keys(self))
        satellites = {satellite_key(name) for name in np.unique(self.satellite) if name}
        return clean_name(item) in self.station or satellite_key(item) in satellites

    def __getitem__(self, index: Index | int | Sequence[int]) -> Self:
        rows = selected_rows(len(self), index)
        return with_inner(self, rows=self.inner.rows[rows], time=self.inner.time[rows])

    def __repr__(self) -> str:
        counts = {
            "direction": len(self),
            "station": len(np.unique(self.inner.rows.station)),
            "satellite": len(np.unique(self.inner.rows.satellite)),
        }
        sizes = ", ".join(f"{n} {noun}" if n == 1 else f"{n} {noun}s" for noun, n in counts.items())
        conventions = dict.fromkeys(f"{s.frame}, {s.timescale}" for s in self.inner.sources)
        return f"<Observations: {sizes}; {'; '.join(conventions)}>"


def with_inner(observations: AnyObservations, **changes: Any) -> AnyObservations:
    """A copy with some fields of its `ObservationArrays` replaced."""
    changed = copy.copy(observations)
    changed.inner = dataclasses.replace(observations.inner, **changes)
    return changed


def _merge(name_lists: list[Names], key: Any) -> tuple[Names, list[Ints]]:
    """One list of names from several, and for each the new codes of its own."""
    names, codes = encode_names([name for names in name_lists for name in names], key)
    return names, np.split(codes, np.cumsum([len(names) for names in name_lists]))


def _row_keys(given: Observations) -> Iterator[tuple[Any, ...]]:
    rows, satellites = given.inner.rows, map(satellite_key, given.satellite)
    angles = rows.directions.lon_deg, rows.directions.lat_deg, rows.directions.frame
    return zip(given.station, satellites, rows.tai_s, *angles, strict=True)
