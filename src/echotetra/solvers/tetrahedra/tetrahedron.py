"""The baseline from four directions and a chord, by Pachelski and Zieliński's tetrahedron.

The directions become Earth-fixed rays, which `tetrahedron_geometry` solves twice. The first
solution gives the ranges and velocities that the corrections need, and the second gives the result.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.coordinates import CartesianRepresentation, EarthLocation, SkyCoord
from astropy.table import QTable
from astropy.time import Time

from echotetra import frames
from echotetra.baseline import Baseline
from echotetra.chords import chord_sigma_m, impossible_chord
from echotetra.comparison.positions import warn_below_horizon
from echotetra.earth.orientation import Orientation, orientation_at
from echotetra.earth.timescales import to_tai_s
from echotetra.frames import Directions
from echotetra.reduction import rays
from echotetra.reduction.campaign import DEFAULT_SIGMA_ARCSEC
from echotetra.reduction.motion import end_velocities
from echotetra.solvers.tetrahedron_geometry import (
    FAULTS,
    TetrahedronGeometry,
    covariance_of,
    require_distant,
    solve_rays,
    warn_of_weakness,
)
from echotetra.support.arrays import Columns, Floats, in_chunks, take
from echotetra.support.checks import broadcast, common_shape, size_in
from echotetra.support.errors import GeometryError, InputError, ReductionWarning, warn
from echotetra.support.vectors import across


@dataclass(frozen=True, eq=False, repr=False)
class Tetrahedron(Baseline):
    """A `Baseline`, or an array of them, with the figure that it came from.

    Attributes
    ----------
    time : `~astropy.time.Time`
        The two instants, of shape (..., 2).
    chord : `~astropy.units.Quantity`
    ranges : `~astropy.units.Quantity`
        From each station at each instant, of shape (..., 2 stations, 2 instants).
    satellite : `~astropy.coordinates.CartesianRepresentation`
        Its two positions from the first station, on ITRS axes, of shape (..., 2).
    plane_angle : `~astropy.units.Quantity`
        The angle between the two planes: the tetrahedron's strength.
    fault : str or array of str
        Why a tetrahedron could not be solved, which leaves its values NaN; else empty.
    """

    time: Time = None
    chord: u.Quantity = None
    ranges: u.Quantity = None
    satellite: CartesianRepresentation = None
    plane_angle: u.Quantity = None
    fault: Any = ""

    @property
    def solved(self) -> Any:
        """Whether each tetrahedron could be solved."""
        return self.fault == ""

    def __neg__(self) -> Self:
        """The same figure, with the stations in the other order."""
        satellite = self.satellite - self.vector[..., None]
        return replace(super().__neg__(), ranges=self.ranges[..., ::-1, :], satellite=satellite)

    def to_table(self) -> QTable:
        """One row a tetrahedron."""
        time = self.time.reshape(-1, 2)
        table = QTable({"start": time[:, 0], "end": time[:, 1], "chord": self.chord.ravel()})
        table.update(super().to_table())
        table["plane_angle"] = self.plane_angle.ravel()
        table["fault"] = np.ravel(self.fault).astype(str)
        table.meta.update(frame="itrs", timescale=time.scale)
        return table


@dataclass(frozen=True, eq=False)
class SolvedTetrahedra(Columns):
    shape: TetrahedronGeometry
    covariance: Floats
    satellite_m: Floats  # (3, 2 instants, n), from the first station

    @staticmethod
    def of(
        ray: Floats,
        chord_m: Floats,
        sigma_rad: Floats,
        slip_rad: Floats | None,
        chord_sigma: Floats,
    ) -> "SolvedTetrahedra":
        shape = solve_rays(ray, chord_m)
        with np.errstate(divide="ignore", invalid="ignore"):
            covariance = covariance_of(ray, shape.range_m, sigma_rad, slip_rad, chord_sigma)
        return SolvedTetrahedra(shape, covariance, ray[:, 0] * shape.range_m[0])

    def for_users(self, time: Time, chord_m: Floats) -> Tetrahedron:
        """Lengths in kilometres, as the paper has them, in the shape of the chords."""
        shape = chord_m.shape

        def rows_first(values: Floats) -> Floats:
            return np.moveaxis(values, -1, 0).reshape((*shape, *values.shape[:-1]))

        def vectors(xyz_m: Floats) -> CartesianRepresentation:
            return CartesianRepresentation(
                *(rows_first(x / 1e3) << u.km for x in xyz_m), copy=False
            )

        return Tetrahedron(
            vectors(self.shape.baseline_m),
            rows_first(self.covariance) << u.m**2,
            broadcast(time, (*shape, 2), "time"),
            chord_m / 1e3 * u.km,
            rows_first(self.shape.range_m / 1e3) << u.km,
            vectors(self.satellite_m),
            rows_first(np.degrees(self.shape.plane_angle_rad)) << u.deg,
            np.array(FAULTS, dtype=object)[self.shape.fault].reshape(shape)[()],
        )


def solve_tetrahedron(
    first: SkyCoord,
    second: SkyCoord,
    time: Time,
    chord: u.Quantity,
    *,
    sigma: u.Quantity = DEFAULT_SIGMA_ARCSEC * u.arcsec,
    time_sigma: u.Quantity = 0 * u.s,
    chord_sigma: u.Quantity | None = None,
    location: EarthLocation | None = None,
    reduction: str = "rigorous",
    refraction: bool = True,
    sphere_radius: u.Quantity | None = None,
) -> Tetrahedron:
    """Find the vector between two stations that saw a satellite at the same two instants.

    Directions and times of shape (..., 2), with chords of shape (...), give (...) baselines.

    Parameters
    ----------
    first, second : `~astropy.coordinates.SkyCoord`
        The directions from each station. The frame says which corrections are in already; see
        :ref:`frames`.
    time : `~astropy.time.Time`
        The two exposures.
    chord : `~astropy.units.Quantity`
        The distance between the satellite's Earth-fixed positions at those times.
    sigma : `~astropy.units.Quantity`, optional
        The error of a direction on each axis. It broadcasts to (..., 2 stations, 2 instants).
    time_sigma : `~astropy.units.Quantity`, optional
        The random error of each time tag, which broadcasts likewise.
    chord_sigma : `~astropy.units.Quantity`, optional
        A length, or a fraction of the chord. By default one part in 10,000.
    location : `~astropy.coordinates.EarthLocation`, optional
        Where the first station is, within some kilometres. The rigorous reduction needs it,
        unless either coordinate carries its own.
    reduction : {"rigorous", "classical"}, optional
        The classical one is the paper's: apparent places, turned by sidereal time.
    refraction : bool, optional
        False for directions that have passed through no air, such as simulated ones.
    sphere_radius : `~astropy.units.Quantity`, optional
        The radius of a mirror sphere, whose glint is off its centre.

    Returns
    -------
    Tetrahedron

    Raises
    ------
    GeometryError
        If a single tetrahedron cannot be solved. In a batch it is flagged instead.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astropy.coordinates import SkyCoord
    >>> from astropy.time import Time
    >>> from echotetra import solve_tetrahedron
    >>> time = Time(["1963-06-02 23:16:20", "1963-06-02 23:18:21"], scale="ut1")
    >>> sky = {"unit": "deg", "frame": "tete", "obstime": time}
    >>> poznan = SkyCoord([301.2005694, 318.0773722], [17.2847667, 18.4216333], **sky)
    >>> riga = SkyCoord([286.3810500, 304.4269278], [10.1412556, 12.9446583], **sky)
    >>> baseline = solve_tetrahedron(poznan, riga, time, 777.179 * u.km, reduction="classical")
    >>> print(f"{baseline.length:.2f}")
    685.67 km
    """
    settings = rays.Settings.checked(reduction, refraction, sphere_radius)
    skies = {
        "first": frames.as_skycoord(first, "first"),
        "second": frames.as_skycoord(second, "second"),
    }
    tai_s, chord_m = to_tai_s(time), size_in(chord, u.m, "chord")
    shapes = {name: sky.shape for name, sky in skies.items()} | {"time": time.shape}
    for name, given in shapes.items():
        if given[-1:] != (2,):
            raise InputError(
                f"{name} needs the two instants along its last axis, not shape {given}"
            )
    shape = common_shape(chord=chord_m.shape, **{name: s[:-1] for name, s in shapes.items()})
    tai_s, chord_m = np.broadcast_to(tai_s, (*shape, 2)), np.broadcast_to(chord_m, shape)
    if fault := impossible_chord(chord_m, tai_s[..., 1] - tai_s[..., 0]):
        raise InputError(fault[1])

    stations, directions = [], []
    locations = (location[..., None] if isinstance(location, EarthLocation) else location, None)
    for (name, sky), place in zip(skies.items(), locations, strict=True):
        frames.check_obstime(sky, time, tai_s, name)
        stations.append(_in_pairs(frames.station_xyz(sky, tai_s, place).reshape(3, -1)))
        directions.append(_in_pairs(frames.unpack(sky, (*shape, 2), name)))
    unplaced = all(np.isnan(station_m[0, 0, :1]).any() for station_m in stations)
    if (
        settings.rigorous
        and unplaced
        and any(rays.on_sky(d.frame[0, :1]).any() for d in directions)
    ):
        warn(
            "without a location, diurnal aberration and refraction are left out, which is worth "
            "metres: pass location=, good to some kilometres",
            ReductionWarning,
        )

    def for_each_ray(values: Floats, name: str) -> Floats:
        return np.moveaxis(broadcast(values, (*shape, 2, 2), name).reshape(-1, 2, 2), 0, -1)

    solved = in_chunks(
        partial(_solve, settings=settings),
        chord_m.ravel(),
        chord_sigma_m(chord_sigma, chord_m).ravel(),
        _in_pairs(tai_s.ravel()),
        _in_pairs(orientation_at(tai_s.ravel())),
        *directions,
        *stations,
        for_each_ray(size_in(sigma, u.rad, "sigma", zero=True), "sigma"),
        for_each_ray(size_in(time_sigma, u.s, "time_sigma", zero=True), "time_sigma"),
    )
    if not shape and solved.shape.fault[0]:
        raise GeometryError(f"the tetrahedron cannot be solved: {FAULTS[solved.shape.fault[0]]}")
    require_distant(solved.shape)
    warn_of_weakness(solved.shape)
    if settings.rigorous:
        warn_below_horizon(solved.satellite_m[:, 0], stations[0][:, 0])
    return solved.for_users(time, chord_m)


def _in_pairs(rows: Any) -> Any:
    """Rows of shape (..., 2n) as (..., 2 instants, n), without copying."""
    if isinstance(rows, Columns):
        return type(rows)(*map(_in_pairs, rows.columns()))
    return rows.reshape(*rows.shape[:-1], -1, 2).swapaxes(-1, -2)


def _flat(pairs: Any) -> Any:
    """Rows of shape (..., 2 instants, n) as (..., 2n), instant by instant."""
    if isinstance(pairs, Columns):
        return type(pairs)(*map(_flat, pairs.columns()))
    return pairs.reshape(*pairs.shape[:-2], 2 * pairs.shape[-1])


def _solve(
    chord_m: Floats,
    chord_sigma: Floats,
    tai_s: Floats,
    orientation: Orientation,
    first: Directions,
    second: Directions,
    first_m: Floats,
    second_m: Floats,
    sigma_rad: Floats,
    time_sigma_s: Floats,
    settings: rays.Settings,
) -> SolvedTetrahedra:
    orientation, given = _flat(orientation), (_flat(first), _flat(second))
    flat_rays = [
        rays.earth_fixed(directions, orientation, _flat(station_m), settings)
        for directions, station_m in zip(given, (first_m, second_m), strict=True)
    ]
    ray = np.stack([r.reshape(3, 2, -1) for r in flat_rays], axis=1)

    rough = solve_rays(ray, chord_m)
    baseline_m = np.nan_to_num(rough.baseline_m)
    range_m = np.where(rough.fault, np.inf, rough.range_m)
    offset_m = ray * np.nan_to_num(rough.range_m)
    # The first station's position, or failing that the second's less the baseline.
    first_site_m = np.where(np.isnan(first_m[:, 0]), second_m[:, 0] - baseline_m, first_m[:, 0])
    moved_m = offset_m[:, 0, 1] - offset_m[:, 0, 0]
    ends = end_velocities(first_site_m + offset_m[:, 0, 0], moved_m, tai_s[1] - tai_s[0])
    velocity = np.stack(ends, axis=1)
    slip_rad = None
    if time_sigma_s.any():
        frame = np.array([first.frame, second.frame])
        sideways_velocity = across(rays.drift(offset_m, velocity[:, None], frame), ray)
        slip_rad = sideways_velocity * time_sigma_s / range_m

    of_ray = np.tile(np.arange(len(chord_m)), 2)
    for station, station_m in enumerate((first_site_m, first_site_m + baseline_m)):
        observed = rays.ObservedRays(
            flat_rays[station], _flat(tai_s), given[station].frame, given[station].weather[0]
        )
        site, distance_m = take(rays.Sites.at(station_m), of_ray), _flat(range_m[station])
        with np.errstate(invalid="ignore"):
            terms = rays.corrections(observed, site, distance_m, _flat(velocity), settings)
            corrected = rays.corrected(observed.ray, terms).reshape(3, 2, -1)
        ray[:, station] = np.where(rough.fault, ray[:, station], corrected)
    return SolvedTetrahedra.of(ray, chord_m, sigma_rad, slip_rad, chord_sigma)
