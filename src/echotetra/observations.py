"""A table of observed directions: who saw which satellite, where on the sky, and when."""

import copy
import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, Self, TypeVar

import astropy.units as u
import numpy as np
from astropy.coordinates import EarthLocation, SkyCoord, UnitSphericalRepresentation
from astropy.table import QTable
from astropy.time import Time
from numpy.typing import ArrayLike, NDArray

from echotetra import frames
from echotetra.earth.timescales import from_tai_s, to_tai_s
from echotetra.frames import ANGLE_COLUMNS, FRAMES
from echotetra.observation_arrays import ObservationArrays, Rows, Source
from echotetra.support.arrays import Index, Ints, join, norm
from echotetra.support.checks import (
    broadcast,
    common_shape,
    location_at,
    location_xyz,
    require,
    size_in,
)
from echotetra.support.errors import InputError
from echotetra.support.names import Names, encode_names, satellite_key

# A camera's own GNSS receiver may wander this far from one night to the next.
_SAME_PLACE_M = 100.0

AnyObservations = TypeVar("AnyObservations", bound="Observations")


class Observations:
    """Directions from stations to satellites: what every solver takes.

    Most come from `read_observations`. Index them like an array, and join them with
    `concatenate`.

    Parameters
    ----------
    direction : `~astropy.coordinates.SkyCoord`
        The frame says which corrections are in already; see :ref:`frames`. A ``location`` or
        ``pressure`` on the coordinate is used.
    time : `~astropy.time.Time`, optional
        When the light arrived. By default the coordinate's ``obstime``.
    station : str or array of str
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
        sky = frames.as_skycoord(direction, "direction")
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
            flat(0),
            flat(0),
        )
        source = Source(None, sky.frame.name, time.scale)
        self.inner = ObservationArrays(rows, flat(time), stations, satellites, (source,), {})
        if (observer := frames.observer_xyz(sky, tai_s)) is not None:
            codes, first = np.unique(self.inner.rows.station, return_index=True)
            observer = observer.reshape(3, -1)
            apart_m = norm(observer - observer[:, first].take(self.inner.rows.station, axis=1))
            for row in np.flatnonzero(apart_m > _SAME_PLACE_M)[:1]:
                raise _two_places(self.station[row], apart_m[row])
            for code, xyz_m in zip(codes, observer.T[first], strict=True):
                self.inner.locations[self.inner.stations[code]] = location_at(xyz_m)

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
        """A copy with these errors of a direction and of a time tag, in place of any stated."""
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
        """Join observations in any frames. Times take the scale of the first."""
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
            locations=_merge_locations(parts),
        )

    def to_table(self) -> QTable:
        """One row a direction. With several frames, each row names its own."""
        given = self.inner.rows.directions
        used = [FRAMES[code].name for code in np.unique(given.frame)]
        angles = ANGLE_COLUMNS.get(used[0], ("ra", "dec")) if len(used) == 1 else ("lon", "lat")
        table = QTable({"time": self.time, "station": self.station, "satellite": self.satellite})
        table[angles[0]], table[angles[1]] = given.lon_deg * u.deg, given.lat_deg * u.deg
        if len(used) == 1:
            table.meta["frame"] = used[0]
        else:
            table["frame"] = np.array([frame.name for frame in FRAMES])[given.frame]
        table.meta["timescale"] = self.time.scale
        if not np.isnan(self.inner.rows.sigma_arcsec).all():
            table["sigma"] = self.sigma
        if self.inner.rows.time_sigma_s.any():
            table["time_sigma"] = self.time_sigma
        if self.inner.rows.clock_sigma_s.any():
            table["clock_sigma"] = self.inner.rows.clock_sigma_s * u.s
        table.update(self.inner.weather())
        return table

    def __len__(self) -> int:
        return len(self.inner.rows)

    def __getitem__(self, index: Index | int | Sequence[int]) -> Self:
        rows = np.atleast_1d(np.arange(len(self))[index])
        return with_inner(self, rows=self.inner.rows[rows], time=self.inner.time[rows])

    def __repr__(self) -> str:
        counts = {
            "direction": len(self),
            "station": len(np.unique(self.inner.rows.station)),
            "satellite": len(np.unique(self.inner.rows.satellite)),
        }
        sizes = ", ".join(f"{n} {noun}{'s' * (n != 1)}" for noun, n in counts.items())
        conventions = dict.fromkeys(f"{s.frame}, {s.timescale}" for s in self.inner.sources)
        return f"<Observations: {sizes}; {'; '.join(conventions)}>"


def with_inner(observations: AnyObservations, **changes: Any) -> AnyObservations:
    """A copy with some fields of its `ObservationArrays` replaced."""
    changed = copy.copy(observations)
    changed.inner = dataclasses.replace(observations.inner, **changes)
    return changed


def _two_places(station: str, apart_m: float, file: str | None = None) -> InputError:
    cause = f"{station} is in two places, {apart_m / 1e3:.3f} km apart: give each its own name"
    return InputError(cause, file)


def _merge_locations(parts: list[Observations]) -> dict[str, EarthLocation]:
    merged: dict[str, EarthLocation] = {}
    for part in parts:
        for name, location in part.inner.locations.items():
            earlier = merged.setdefault(name, location)
            apart_m = float(norm(location_xyz(location, name) - location_xyz(earlier, name)))
            if apart_m > _SAME_PLACE_M:
                raise _two_places(name, apart_m, part.inner.sources[0].file)
    return merged


def _merge(name_lists: list[Names], key: Any) -> tuple[Names, list[Ints]]:
    """One list of names from several, and for each the new codes of its own."""
    names, codes = encode_names([name for names in name_lists for name in names], key)
    return names, np.split(codes, np.cumsum([len(names) for names in name_lists]))
