"""A plan for the nights to come: a schedule for the cameras, and the errors to expect."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import astropy.units as u
import numpy as np
from astropy.table import QTable
from astropy.time import Time

from echotetra.earth.orientation import aberrate, orientation_at
from echotetra.earth.timescales import from_tai_s
from echotetra.orbits.base import Orbit
from echotetra.orbits.catalog import OrbitCatalog
from echotetra.planning.cameras import CameraErrors, named_cameras
from echotetra.planning.choice import choose_passes
from echotetra.planning.expected import information, rms_m, uncertainty
from echotetra.planning.expected_fit import fit_errors
from echotetra.planning.fixed_cameras import checked_field_rad, find_crossings
from echotetra.planning.schedule import (
    Programme,
    azimuth_and_altitude,
    pointing_table,
    schedule_table,
)
from echotetra.planning.search import (
    RankedWindows,
    SkyPasses,
    passes_in,
    rank_windows,
    windows_by_orbit,
)
from echotetra.planning.visibility import MIN_ELEVATION, SUN_ALTITUDE, Sky
from echotetra.reduction.campaign import DEFAULT_SIGMA_ARCSEC
from echotetra.reduction.matching import Stations, as_catalog
from echotetra.reduction.pairs import ByPair
from echotetra.support.checks import ARCSEC, one_size_in
from echotetra.support.errors import InputError
from echotetra.support.notebook import RowsOfTable
from echotetra.support.vectors import to_spherical

_USUAL_PASSES = 8


@dataclass(frozen=True, eq=False, repr=False)
class Plan(RowsOfTable):
    """A plan from `plan_passes`. It counts, indexes and iterates as the rows of `to_table` do.

    Attributes
    ----------
    stations : tuple of str
    assumptions : dict
        The limits and errors that the plan rests on, in words.
    pointing : `~astropy.table.QTable` or None
        For fixed cameras, the ``az`` and ``alt`` at which to point each ``station``, how many
        ``satellites`` cross its field, and how many of those are ``shared``, which means that they
        are in another camera's field at the same time.
    """

    stations: tuple[str, ...]
    assumptions: dict[str, str]
    pointing: QTable | None
    inner: Programme
    _table: QTable
    _ranked: RankedWindows
    _candidates: SkyPasses

    @cached_property
    def schedule(self) -> QTable:
        """One row for each exposure of the chosen passes, in time order.

        It has the ``station``, the ``satellite``'s catalogue number and ``name``, the number of the
        ``pass``, and the ``time`` of the exposure's middle. ``ra`` and ``dec`` are in ICRS, ``az``
        and ``alt`` hold no refraction, and the ``rate`` is against the stars. ``exposure`` is the
        longest that keeps the streak in the field and ends before the next; NaN with no field.
        ``least_field`` is the width that the orbit's error asks for.

        For fixed cameras, there is one row for the middle of each crossing of a field.
        """
        return schedule_table(self.inner, self.assumptions["timescale"])

    def to_table(self) -> QTable:
        """One row for each pass and pair of stations, the best for `solve_baselines` first.

        ``start`` and ``end`` bound the window. ``time1`` and ``time2`` are the best pair of
        instants, with ``plane_angle`` between their planes. ``from_az1``, ``to_dec2`` and the like
        say where each station should then point; RA and Dec are astrometric. ``error`` is the
        root-mean-square length of the baseline's error, and ``geometry_error`` the same with an
        exact orbit. Both are for cameras with no error but that of single directions, so they rank
        the passes. `solve_baselines` states them only if it is told that, and otherwise several
        times more: see `fit_errors`.
        """
        return self._table

    def passes_needed(self, accuracy: u.Quantity) -> dict[tuple[str, str], int | None]:
        """The fewest of each pair's passes, taken best first, that could reach an accuracy.

        This is for `solve_baselines` and `adjust_network`, with the perfect cameras of `to_table`.

        Parameters
        ----------
        accuracy : `~astropy.units.Quantity`
            A length: the root-mean-square error that is wanted of each baseline.

        Returns
        -------
        dict
            A count for each pair of names. One beyond those that the plan lists assumes more nights
            like these. It is None for a pair that shares no useful pass.
        """
        wanted_m = one_size_in(accuracy, u.m, "accuracy")
        needed: ByPair[int | None] = ByPair()
        for start, end in combinations(self.stations, 2):
            of_pair = (self._table["from"] == start) & (self._table["to"] == end)
            gathered = np.cumsum(
                information(self._ranked.tetrahedra.covariance[..., of_pair]), axis=-1
            )
            error_m = rms_m(uncertainty(gathered))
            if not np.isfinite(error_m).any():
                needed[start, end] = None
            elif error_m[-1] <= wanted_m:
                needed[start, end] = int(np.argmax(error_m <= wanted_m)) + 1
            else:
                needed[start, end] = int(np.ceil(len(error_m) * (error_m[-1] / wanted_m) ** 2))
        return needed

    def fit_errors(self, passes: int | None = None) -> QTable:
        """The error of each baseline to expect from the solvers for the `schedule`.

        It comes from trial solutions, with one direction from each exposure and no known position.
        Each shared error counts at the plan's size, or at its usual one if that is more and the
        passes cannot rule it out. `fit_orbits` has the plan's orbits only for fixed cameras.

        Parameters
        ----------
        passes : int, optional
            Choose so many passes anew, or for fixed cameras take the earliest.

        Returns
        -------
        `~astropy.table.QTable`
            One row for each pair of stations, with the root-mean-square length of the ``error``
            from `fit_orbits` and the ``adjust_error`` from `adjust_network`; NaN if there would be
            none. For two stations, `solve_baselines` is the same as the latter. The ``meta`` has
            the number of ``passes``, their ``satellites``, and by station the ``position_error`` of
            its place on Earth.
        """
        if passes is None:
            return fit_errors(self.inner)
        return fit_errors(_with_passes(self.inner, self._candidates, passes))

    def __repr__(self) -> str:
        scheduled = f"{len(self.inner.passes)} passes scheduled for {', '.join(self.stations)}"
        return f"<Plan: {scheduled}; {len(self)} windows that two stations share>"


def plan_passes(
    stations: Stations,
    orbit: Orbit | OrbitCatalog,
    start: Time,
    end: Time,
    *,
    min_elevation: u.Quantity = MIN_ELEVATION,
    sun_altitude: u.Quantity = SUN_ALTITUDE,
    sigma: u.Quantity = DEFAULT_SIGMA_ARCSEC * u.arcsec,
    time_sigma: u.Quantity = 0 * u.s,
    chord_sigma: u.Quantity | None = None,
    cadence: u.Quantity | None = None,
    passes: int | None = None,
    mount: str = "tracking",
    field: u.Quantity | None = None,
    track_sigma: u.Quantity = 0 * u.arcsec,
    clock_sigma: u.Quantity = 0 * u.s,
    camera_sigma: u.Quantity = 0 * u.arcsec,
    pattern: u.Quantity = 0 * u.arcsec,
    shutter: u.Quantity = 0 * u.s,
    good_clocks: str | Sequence[str] | None = None,
) -> Plan:
    """Schedule the passes that help `fit_orbits` most, for one camera or several.

    The scheduled passes are at least a minute apart. The plan also lists every pass that two
    stations share, with what it is worth to the tetrahedron method.

    Parameters
    ----------
    stations : dict of `~astropy.coordinates.EarthLocation`
        Rough positions, by name.
    orbit : Orbit or OrbitCatalog
        The satellites to choose from. Their brightness is not considered.
    start, end : `~astropy.time.Time`
        At most a year apart.
    min_elevation : `~astropy.units.Quantity`, optional
        The least angle of the satellite above the horizon.
    sun_altitude : `~astropy.units.Quantity`, optional
        The sky counts as dark with the Sun below this angle.
    sigma, time_sigma : `~astropy.units.Quantity`, optional
        The random errors of one direction on each axis, and of one time tag.
    chord_sigma : `~astropy.units.Quantity`, optional
        For the tetrahedra: a length, or a fraction of the chord. By default the orbit's own.
    cadence : `~astropy.units.Quantity`, optional
        The time between a camera's exposures. Without it, the schedule has one every 4 s, and
        `Plan.to_table` gives the error of each pass's one best tetrahedron.
    passes : int, optional
        How many to schedule. By default 8, and for fixed cameras all.
    mount : {"tracking", "fixed"}, optional
        Whether the cameras are pointed anew for each exposure, or stand still all night.
    field : `~astropy.units.Quantity`, optional
        The angle across the camera's square field. Fixed cameras need it.
    track_sigma : `~astropy.units.Quantity`, optional
        The angle, on each axis, by which a whole track is off.
    clock_sigma : `~astropy.units.Quantity`, optional
        The time by which a clock wanders, which a whole track shares.
    camera_sigma : `~astropy.units.Quantity`, optional
        The angle, on each of the horizon's axes, by which all of a camera's tracks are off.
    pattern : `~astropy.units.Quantity`, optional
        The root-mean-square angle, on each axis, of a smooth pattern that the plate solution leaves
        over the field. For a camera that follows satellites, the field is the whole sky.
    shutter : `~astropy.units.Quantity`, optional
        The time from one edge of that field to the other that the time tags leave out.
    good_clocks : str or list of str, optional
        The stations whose clocks the solvers will be told are right, or ``"all"``.

    Returns
    -------
    Plan

    Examples
    --------
    >>> import astropy.units as u
    >>> from echotetra import plan_passes
    >>> from echotetra.examples import load_demo
    >>> demo = load_demo()
    >>> plan = plan_passes(demo.stations, demo.orbits, demo.start, demo.end, field=1 * u.deg)
    >>> first = plan.schedule[0]
    >>> print(first["name"], first["time"].iso, f"{first['alt']:.0f} {first['exposure']:.1f}")
    POLAR 2024-03-08 17:56:16.000 20 deg 4.0 s
    """
    one_size_in(sigma, u.rad, "sigma")
    errors = replace(
        CameraErrors.checked(
            sigma, time_sigma, track_sigma, clock_sigma, camera_sigma, pattern, shutter
        ),
        chord_sigma=chord_sigma,
        cadence_s=None if cadence is None else one_size_in(cadence, u.s, "cadence"),
    )
    field_rad = checked_field_rad(mount, field)
    sky, catalog = Sky(stations, start, end, min_elevation, sun_altitude), as_catalog(orbit)
    errors = replace(errors, good_clocks=named_cameras(good_clocks, sky.names))
    if mount == "fixed" and field_rad is not None:
        crossings = find_crossings(sky, catalog, field_rad)
        ranked = rank_windows(sky, catalog, crossings.windows, errors)
        candidates, fields = crossings.passes, crossings.fields
        pointing = pointing_table(sky, crossings)
    else:
        windows = windows_by_orbit(sky, catalog)
        ranked = rank_windows(sky, catalog, windows, errors)
        candidates, fields, pointing = passes_in(windows, ranked), None, None
    programme = Programme(sky, catalog, errors, candidates, field_rad, fields)
    programme = _with_passes(programme, candidates, passes)
    assumed = {
        "timescale": start.scale,
        "visible": f"sunlit, above {min_elevation:g}, with the Sun below {sun_altitude:g}",
        **_errors_in_words(errors),
    }
    table = _windows_table(programme, ranked, start.scale)
    return Plan(sky.names, assumed, pointing, programme, table, ranked, candidates)


def _with_passes(programme: Programme, candidates: SkyPasses, count: int | None) -> Programme:
    if count is not None and count < 1:
        raise InputError("passes must be at least 1")
    if programme.fields is not None:
        return replace(programme, passes=candidates[:count])
    orbits, count = programme.catalog.inner.orbits, count or _USUAL_PASSES
    chosen = choose_passes(programme.sky, orbits, candidates, programme.errors, count)
    return replace(programme, passes=chosen)


def _errors_in_words(errors: CameraErrors) -> dict[str, str]:
    every = f"an exposure every {errors.schedule_cadence_s:g} s"
    noise = f"{errors.sigma_rad / ARCSEC:g} arcsec, timing {errors.time_sigma_s * 1e3:g} ms"
    for_tetrahedra = every if errors.cadence_s else "two exposures a pass"
    chord_sigma = errors.chord_sigma
    return {
        "direction_error": f"{noise}, {every}",
        "track_error": f"{errors.track_sigma_rad / ARCSEC:g} arcsec",
        "clock_error": f"{errors.clock_sigma_s * 1e3:g} ms",
        "camera_error": f"{errors.camera_sigma_rad / ARCSEC:g} arcsec",
        "lens": f"{errors.pattern_rad / ARCSEC:g} arcsec",
        "shutter": f"{errors.shutter_s * 1e3:g} ms",
        "good_clocks": ", ".join(errors.good_clocks) or "none",
        "tetrahedra": f"{for_tetrahedra}, and no error that directions share",
        "chords": "each orbit's default error" if chord_sigma is None else f"error {chord_sigma:g}",
    }


def _windows_table(programme: Programme, ranked: RankedWindows, scale: str) -> QTable:
    best, names = ranked.tetrahedra, np.array(programme.sky.names)
    stations = best.windows.stations
    columns = {
        "satellite": np.array(list(programme.catalog))[ranked.orbit],
        "from": names[stations[0]],
        "to": names[stations[1]],
        "start": from_tai_s(best.windows.start_s, scale),
        "end": from_tai_s(best.windows.end_s, scale),
        "time1": from_tai_s(best.instants_s[0], scale),
        "time2": from_tai_s(best.instants_s[1], scale),
        "plane_angle": np.degrees(best.plane_angle_rad) * u.deg,
        "error": rms_m(best.covariance) * u.m,
        "geometry_error": best.geometry_error_m * u.m,
    }
    orientations = [orientation_at(tai_s) for tai_s in best.instants_s]
    for end, role in enumerate(("from", "to")):
        for instant, orientation in enumerate(orientations):
            ray = best.ray[:, end, instant]
            star = aberrate(orientation.itrs_to_gcrs(ray), -orientation.velocity_over_c)
            on_horizon = azimuth_and_altitude(ray, programme.sky.sites.xyz_m[:, stations[end]])
            angles = *on_horizon, *np.degrees(to_spherical(star)) * u.deg
            for name, angle in zip(("az", "alt", "ra", "dec"), angles, strict=True):
                columns[f"{role}_{name}{instant + 1}"] = angle
    return QTable(columns, meta={"frame": "icrs", "timescale": scale})
