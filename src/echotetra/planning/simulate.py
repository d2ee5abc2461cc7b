"""A seeded campaign with known truth."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.time import Time

from echotetra.dynamics.orbit import PropagatedOrbit
from echotetra.earth.ellipsoid import local_axes
from echotetra.earth.timescales import from_tai_s
from echotetra.observations import Observations
from echotetra.orbits.base import Orbit
from echotetra.orbits.bulk import positions_where_known
from echotetra.orbits.catalog import OrbitCatalog
from echotetra.planning.cameras import CameraErrors, SimulatedClocks, shift_on_horizon_axes
from echotetra.planning.fixed_cameras import FixedFields, checked_field_rad, find_crossings
from echotetra.planning.flown import as_elements, set_crowd_free, set_free
from echotetra.planning.lenses import SimulatedLenses
from echotetra.planning.observing import Exposures, astrometric, exposures, in_view
from echotetra.planning.plan import Plan
from echotetra.planning.search import SkyPasses, passes_in, rank_windows, windows_by_orbit
from echotetra.planning.visibility import MIN_ELEVATION, SUN_ALTITUDE, Sky
from echotetra.reduction.campaign import DEFAULT_SIGMA_ARCSEC
from echotetra.reduction.matching import Stations, as_catalog
from echotetra.support.arrays import Bools, Floats, join
from echotetra.support.checks import ARCSEC, location_at, one_size_in
from echotetra.support.errors import GeometryError, InputError
from echotetra.support.notebook import ShownAsTable
from echotetra.support.progress import progress
from echotetra.support.vectors import across, tangent_axes, to_spherical, unit

_BLUNDER_ARCSEC = (30, 600)
_ROUGH_ERROR_M = np.array([700, 700, 30])  # east, north and up
_MOST_DIRECTIONS = 10_000_000
# A fixed camera's rolling shutter takes this long from its first row to its last.
_READOUT_S = 0.03


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(ShownAsTable):
    """The result of `simulate_campaign`.

    Attributes
    ----------
    observations : Observations
        Astrometric directions in ICRS, in the order of their time tags.
    stations : dict of `~astropy.coordinates.EarthLocation`
        Positions to start from: the first is exact, and the others about a kilometre off.
    survey : dict of `~astropy.coordinates.EarthLocation`
        The true positions.
    clocks : dict of `~astropy.units.Quantity`
        Each station's time tag minus the true time, without its drift and its wander.
    blunders : array of bool
        Which directions were moved by 30″ to 10′.
    true_orbits : OrbitCatalog
        What the observed satellites really did.
    """

    observations: Observations
    stations: dict[str, EarthLocation]
    survey: dict[str, EarthLocation]
    clocks: dict[str, u.Quantity]
    blunders: Any
    true_orbits: OrbitCatalog
    # What an observer's orbits come from: flights of the days before, or a catalogue.
    inner: tuple[PropagatedOrbit, ...] | OrbitCatalog

    @cached_property
    def orbits(self) -> OrbitCatalog:
        """The orbits that an observer would have.

        For flown satellites they are the day before's TLEs, and for fixed cameras the catalogue.
        """
        if isinstance(self.inner, OrbitCatalog):
            return self.inner
        return OrbitCatalog(map(as_elements, self.inner)) if self.inner else self.true_orbits

    def _notebook_tables(self) -> Iterator[Any]:
        yield self.observations.to_table()

    def __repr__(self) -> str:
        return f"<Simulation: {len(self.observations)} directions, {self.blunders.sum()} blunders>"


def simulate_campaign(
    stations: Stations,
    orbit: Orbit | OrbitCatalog,
    start: Time,
    end: Time,
    *,
    passes: int | Plan | None = None,
    cadence: u.Quantity = 4 * u.s,
    synchronous: bool = False,
    sigma: u.Quantity = DEFAULT_SIGMA_ARCSEC * u.arcsec,
    time_sigma: u.Quantity = 0 * u.s,
    clocks: Mapping[str, u.Quantity] | None = None,
    blunders: float = 0.0,
    min_elevation: u.Quantity = MIN_ELEVATION,
    sun_altitude: u.Quantity = SUN_ALTITUDE,
    refraction: bool = True,
    seed: int = 0,
    flown: bool = False,
    track_sigma: u.Quantity = 0 * u.arcsec,
    track_drift: u.Quantity = 0 * u.arcsec,
    clock_sigma: u.Quantity = 0 * u.s,
    camera_sigma: u.Quantity = 0 * u.arcsec,
    clock_drifts: Mapping[str, u.Quantity] | None = None,
    mount: str = "tracking",
    field: u.Quantity | None = None,
    pattern: u.Quantity = 0 * u.arcsec,
    shutter: u.Quantity = 0 * u.s,
) -> Simulation:
    """Observe the passes that `plan_passes` finds, with known errors.

    The simulator runs the package's own reduction backwards, so it shows what a geometry and its
    noise are worth, but cannot check that reduction.

    Parameters
    ----------
    stations, orbit, start, end, min_elevation, sun_altitude
        As for `plan_passes`. The stations' positions are the truth.
    passes : int or Plan, optional
        How many to observe, taking each pair of stations' best in turn, or for fixed cameras the
        earliest. By default all. With a plan for the same stations, orbits and dates, those of
        its schedule.
    cadence : `~astropy.units.Quantity`, optional
        The time between exposures.
    synchronous : bool, optional
        Whether all cameras expose together. Otherwise each has its own phase, and its own cadence
        within a tenth of the one given.
    sigma, time_sigma : `~astropy.units.Quantity`, optional
        The random errors of one direction on each axis, and of one time tag.
    clocks : dict of `~astropy.units.Quantity`, optional
        Clock offsets by station: the time tag minus the true time.
    blunders : float, optional
        The share of directions that are grossly wrong.
    refraction : bool, optional
        Whether there is an atmosphere.
    seed : int, optional
        The same seed gives the same campaign.
    flown : bool, optional
        Let the satellites fall freely through the gravity field, with some drag and sunlight, as
        `fit_orbits` needs. Otherwise they follow the given orbits exactly.
    track_sigma, clock_sigma, camera_sigma, pattern, shutter
        As for `plan_passes`. Each camera gets its own, and a clock wanders over about an hour.
    track_drift : `~astropy.units.Quantity`, optional
        The angle, on each axis, by which a track's offset changes from its middle to its ends.
    clock_drifts : dict of `~astropy.units.Quantity`, optional
        What each station's clock gains from ``start`` on, such as ``1e-5`` or ``36 * u.ms / u.h``.
    mount : {"tracking", "fixed"}, optional
        Fixed cameras point where `plan_passes` advises, and record all that crosses their fields.
        Unless they are synchronous, each row has its own time tag. Flown satellites are then about
        a kilometre from the given orbits.
    field : `~astropy.units.Quantity`, optional
        The angle across a fixed camera's square field.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> from echotetra import simulate_campaign
    >>> from echotetra.examples import load_demo
    >>> demo = load_demo()
    >>> night = simulate_campaign(
    ...     demo.stations, demo.orbits, demo.start, demo.end, passes=2
    ... )
    >>> list(night.survey)
    ['Alder', 'Birch', 'Cedar']
    """
    errors = CameraErrors.checked(
        sigma, time_sigma, track_sigma, clock_sigma, camera_sigma, pattern, shutter
    )
    drift_rad = one_size_in(track_drift, u.rad, "track_drift", zero=True)
    cadence_s = one_size_in(cadence, u.s, "cadence")
    field_rad = checked_field_rad(mount, field)
    if mount == "tracking" and field is not None:
        raise InputError("only fixed cameras are simulated with a field: give the mount as fixed")
    if not 0 <= blunders <= 1:
        raise InputError(f"blunders is a share from 0 to 1, not {blunders}")
    if seed < 0 or (isinstance(passes, int | np.integer) and passes < 1):
        raise InputError("the seed must not be negative, and passes must be at least 1")
    sky, catalog = Sky(stations, start, end, min_elevation, sun_altitude), as_catalog(orbit)
    rng = np.random.default_rng(seed)
    # Separate streams, so that adding one kind of error leaves the others as they were.
    clock_rng, camera_rng, drift_rng, orbit_rng, lens_rng = rng.spawn(5)
    timing = SimulatedClocks(
        sky.names, clocks, clock_drifts, errors.clock_sigma_s, sky.start_s, clock_rng
    )

    if isinstance(passes, Plan):
        chosen, fields = _planned_passes(passes, sky, catalog)
    else:
        chosen, fields = _passes_to_observe(sky, catalog, errors, field_rad)
        chosen = chosen[:passes]
    if np.sum(chosen.end_s - chosen.start_s) / cadence_s * len(sky.names) > _MOST_DIRECTIONS:
        raise InputError(
            f"that could be more than {_MOST_DIRECTIONS} directions: lengthen the cadence"
        )
    true = {k: catalog.inner.orbits[k] for k in chosen.orbit.tolist()}
    known: tuple[PropagatedOrbit, ...] | OrbitCatalog = () if fields is None else catalog
    if flown and fields is None:
        flights = {k: _flight(true[k], k, chosen, sky.start_s, seed) for k in true}
        true = {k: during for k, (during, _) in flights.items()}
        known = tuple(before for _, before in flights.values())
    elif flown and true:
        true = set_crowd_free(catalog.inner.orbits, chosen, orbit_rng)

    shutters = _Shutters(sky, fields, cadence_s, synchronous, rng)
    lenses = SimulatedLenses(sky.sites.xyz_m, fields, errors, lens_rng)
    count, parts = len(sky.names), []
    for k, first_s, last_s in progress(list(zip(*chosen.columns(), strict=True)), "Simulating"):
        tags = shutters.tags(true[k], first_s, last_s)
        true_s = tags.tai_s - timing.error_s(tags.tai_s, tags.station)
        true_s += errors.time_sigma_s * rng.normal(size=len(tags))
        seen = in_view(true[k], tags.replace(tai_s=true_s), sky, fields)
        if not seen.any():
            continue
        tags, middle_s = tags[seen], np.full(seen.sum(), (first_s + last_s) / 2)
        place = lenses.place(positions_where_known(true[k], true_s[seen]), tags.station)
        true_s = true_s[seen] + lenses.delay_s(place)
        ray = astrometric(true[k], true_s, middle_s, sky.sites[tags.station], refraction)
        if errors.pattern_rad:
            ray += lenses.shift(ray, true_s, place, tags.station)
        if errors.track_sigma_rad:
            offset_rad = errors.track_sigma_rad * rng.normal(size=(3, count))
            ray += across(offset_rad[:, tags.station], ray)
        if drift_rad:
            at_end_rad = drift_rad * drift_rng.normal(size=(3, count))
            from_middle = (tags.tai_s - middle_s) / (last_s - middle_s)
            ray += across(at_end_rad[:, tags.station] * from_middle, ray)
        parts.append((tags.tai_s, tags.station, np.full(len(tags), k), ray))
    if not parts:
        raise GeometryError(_nothing_seen(count, fields))

    tag_s, station, satellite, ray = join(parts)
    if errors.camera_sigma_rad:
        offset_rad = errors.camera_sigma_rad * camera_rng.normal(size=(2, count))
        ray += shift_on_horizon_axes(ray, tag_s, sky.sites.up[:, station], offset_rad[:, station])
    ray, blunder = _with_noise(ray, errors.sigma_rad, blunders, rng)
    order = np.lexsort((station, tag_s))
    observations = Observations(
        SkyCoord(*to_spherical(ray[:, order]), unit="rad"),
        from_tai_s(tag_s[order], start.scale),
        station=np.array(sky.names)[station[order]],
        satellite=np.array(list(catalog))[satellite[order]],
        sigma=sigma if errors.sigma_rad else None,
        time_sigma=time_sigma,
    )
    return Simulation(
        observations,
        dict(zip(sky.names, map(location_at, _rough_m(sky.sites.xyz_m, rng).T), strict=True)),
        dict(zip(sky.names, map(location_at, sky.sites.xyz_m.T), strict=True)),
        dict(zip(sky.names, timing.offset_s * u.s, strict=True)),
        blunder[order],
        true_orbits=OrbitCatalog(true.values()),
        inner=known,
    )


def _planned_passes(
    plan: Plan, sky: Sky, catalog: OrbitCatalog
) -> tuple[SkyPasses, FixedFields | None]:
    planned = plan.inner
    same_dates = (planned.sky.start_s, planned.sky.end_s) == (sky.start_s, sky.end_s)
    if not same_dates or plan.stations != sky.names or list(planned.catalog) != list(catalog):
        raise InputError("the plan is for other stations, orbits or dates than the simulation")
    return planned.passes, planned.fields


def _passes_to_observe(
    sky: Sky, catalog: OrbitCatalog, errors: CameraErrors, fixed_field_rad: float | None
) -> tuple[SkyPasses, FixedFields | None]:
    if fixed_field_rad is not None:
        crossings = find_crossings(sky, catalog, fixed_field_rad)
        return crossings.passes, crossings.fields
    windows = windows_by_orbit(sky, catalog)
    # Only the errors of single directions rank the passes, so that the others change no choice.
    ranking = CameraErrors(errors.sigma_rad or ARCSEC, errors.time_sigma_s)
    return passes_in(windows, rank_windows(sky, catalog, windows, ranking)), None


def _nothing_seen(station_count: int, fields: FixedFields | None) -> str:
    if fields is not None:
        return "no sunlit satellite crosses the fields between these dates"
    if station_count == 1:
        return "the station sees no pass between these dates"
    return "no two stations see a pass together between these dates"


class _Shutters:
    """When the cameras expose: each at its own pace, unless they are synchronous."""

    def __init__(
        self,
        sky: Sky,
        fields: FixedFields | None,
        cadence_s: float,
        synchronous: bool,
        rng: np.random.Generator,
    ) -> None:
        self._fields, self._rng, self._count = fields, rng, len(sky.names)
        self._freedom = 0.0 if synchronous else 1.0
        self._cadence_s = cadence_s * (1 + self._freedom * rng.uniform(-0.1, 0.1, self._count))
        if fields is not None:
            self._first_frame_s = np.ceil(sky.start_s) + self._random_phase() * self._cadence_s

    def _random_phase(self) -> Floats:
        return self._freedom * self._rng.uniform(size=self._count)

    def tags(self, orbit: Orbit, first_s: float, last_s: float) -> Exposures:
        """A tracking camera starts anew for each pass, and a fixed one runs all night."""
        if self._fields is None:
            return exposures(first_s, last_s, self._cadence_s, self._random_phase())
        phase = (self._first_frame_s - np.ceil(first_s)) / self._cadence_s % 1
        frames = exposures(first_s, last_s, self._cadence_s, phase)
        satellite_m = positions_where_known(orbit, frames.tai_s)
        upward = np.clip(self._fields.place_in_frame(satellite_m, frames.station)[0], -1, 1)
        delay_s = self._freedom * _READOUT_S * (1 - upward) / 2
        return frames.replace(tai_s=np.round(frames.tai_s + delay_s, 6))


def _with_noise(
    ray: Floats, sigma_rad: float, blunders: float, rng: np.random.Generator
) -> tuple[Floats, Bools]:
    """The rays with their random errors, and which of them are blunders."""
    count = ray.shape[1]
    blunder = np.less(rng.uniform(size=count), blunders)
    least, most = _BLUNDER_ARCSEC
    size_rad = least * (most / least) ** rng.uniform(size=count) * ARCSEC
    error_rad = sigma_rad * rng.normal(size=(2, count))
    error_rad += blunder * size_rad * unit(rng.normal(size=error_rad.shape))
    return ray + np.einsum("kn,kin->in", error_rad, tangent_axes(ray, np.zeros_like(ray))), blunder


def _rough_m(station_m: Floats, rng: np.random.Generator) -> Floats:
    """Positions as a map gives them, but for the first."""
    error_m = _ROUGH_ERROR_M[:, None] * rng.normal(size=station_m.shape)
    error_m[:, 0] = 0
    return station_m + np.einsum("kn,kin->in", error_m, local_axes(station_m))


def _flight(
    orbit: Orbit, k: int, passes: SkyPasses, start_s: float, seed: int
) -> tuple[PropagatedOrbit, PropagatedOrbit]:
    """From the campaign's start, or the first pass if the given orbit starts later."""
    spans = passes[passes.orbit == k]
    if not orbit.inner.covers(start_s + np.array([-1.0, 1.0])).all():
        start_s = spans.start_s.min() + 1
    return set_free(orbit, start_s, spans.end_s.max(), np.random.default_rng([seed, k]))
