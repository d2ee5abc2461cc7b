"""From a command's options to the library's arguments."""

import math
from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any

import astropy.units as u
from astropy.time import Time

from echotetra.cli.output import UsageError
from echotetra.cli.unused_options import warn_of_unused_options
from echotetra.earth.constants import DAY_S
from echotetra.earth.ellipsoid import WGS84, Ellipsoid, ellipsoid_named
from echotetra.earth.timescales import from_tai_s, to_tai_s
from echotetra.examples import echo1
from echotetra.io.chords import chords_in
from echotetra.io.observations.frame_names import frame_named
from echotetra.io.observations.read import read_observations
from echotetra.io.omissions import listing_omissions
from echotetra.io.orbits.read import read_orbits
from echotetra.io.stations import read_stations
from echotetra.io.tables.times import parse_times, timescale_named
from echotetra.observations import Observations
from echotetra.reduction.matching import Stations, with_stations_in_place
from echotetra.support.errors import InputError, warn

_UNITS = {
    "sigma": u.arcsec,
    "track_sigma": u.arcsec,
    "camera_sigma": u.arcsec,
    "pattern": u.arcsec,
    "field": u.deg,
    "shutter": u.s,
    "time_sigma": u.s,
    "clock_sigma": u.s,
    "cadence": u.s,
    "row_time": u.s,
    "pressure": u.hPa,
    "temperature": u.deg_C,
    "sphere_radius": u.m,
    "min_elevation": u.deg,
    "sun_altitude": u.deg,
}
CAMERA_ERRORS = ("track_sigma", "clock_sigma", "camera_sigma", "good_clocks")


def options(arguments: Namespace, *names: str) -> dict[str, Any]:
    """Those of these options that were given, with their units."""
    given = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    if "chord_sigma" in given:
        value, is_ppm = given["chord_sigma"]
        given["chord_sigma"] = value * (1e-6 * u.one if is_ppm else u.m)
    return {name: u.Quantity(v, _UNITS[name]) if name in _UNITS else v for name, v in given.items()}


def reading(arguments: Namespace) -> AbstractContextManager[None]:
    """Around a command, so that --skip-bad holds for every file that it reads."""
    return listing_omissions(True) if getattr(arguments, "skip_bad", False) else nullcontext()


def check_names(arguments: Namespace) -> None:
    """The options whose values only the library knows."""
    lookups = {"frame": frame_named, "timescale": timescale_named, "ellipsoid": ellipsoid_named}
    for option, named in lookups.items():
        try:
            if (name := getattr(arguments, option, None)) is not None:
                named(name)
        except InputError as error:
            raise UsageError(f"argument --{option}: {error}") from None


def float_in(text: str, option: str, least: float = -math.inf) -> float:
    with suppress(ValueError):
        if math.isfinite(value := float(text)) and value >= least:
            return value
    wanted = "a number" if least < 0 else "a positive number"
    raise UsageError(f"argument {option}: must be {wanted}, not {text!r}")


def _use_example(arguments: Namespace) -> None:
    """The example's files and the paper's settings, wherever the user gave none."""
    folder = echo1.ECHO1_FOLDER
    arguments.files = [folder / "observations.csv"]
    defaults = {
        "frame": "tete",
        "timescale": "ut1",
        "ellipsoid": "hayford",
        "reduction": "classical",
        "mean": "plain",
        "sigma": echo1.ECHO1_SIGMA.to_value(u.arcsec),
        "stations": [folder / "stations.csv"],
        "survey": folder / "stations.csv",
    }
    if not getattr(arguments, "orbit", None):
        defaults["chords"] = folder / "chords.csv"
        defaults["chord_sigma"] = (echo1.ECHO1_CHORD_SIGMA.to_value(u.m), False)
    for name, value in defaults.items():
        if getattr(arguments, name, "") is None:
            setattr(arguments, name, value)


def observations(arguments: Namespace) -> Observations:
    if arguments.example:
        _use_example(arguments)
    conventions = ("frame", "timescale", "ra_unit", "tag", "heights")
    given = options(arguments, *conventions, "station", "pressure", "temperature")
    observed = read_observations(*arguments.files, **given)
    if errors := options(arguments, "sigma", "time_sigma"):
        observed = observed.with_errors(**errors)
    warn_of_unused_options(arguments, observed, stations(arguments))
    return with_stations_in_place(observed, stations(arguments))


def ellipsoid(arguments: Namespace) -> Ellipsoid:
    return ellipsoid_named(arguments.ellipsoid or WGS84)


def with_ellipsoid(assumptions: dict[str, str], arguments: Namespace) -> dict[str, str]:
    said = {"ellipsoid": ellipsoid(arguments).name}
    if arguments.stations and not arguments.ellipsoid:
        said["input_ellipsoid"] = "the same, unless a stations file names its own"
    return assumptions | said


def stations(arguments: Namespace, option: str = "stations") -> Stations | None:
    """The stations of an option. Their files are read once, as one may be a pipe."""
    if (names := getattr(arguments, option)) is None:
        return None
    already_read = vars(arguments).setdefault("stations_by_option", {})
    if option not in already_read:
        chosen = arguments.ellipsoid and ellipsoid(arguments)
        already_read[option] = read_stations(names, ellipsoid=chosen, heights=arguments.heights)
    return already_read[option]


def reduction(arguments: Namespace) -> dict[str, Any]:
    return options(arguments, "reduction", "sphere_radius") | {
        "refraction": not arguments.no_refraction
    }


def scale(arguments: Namespace, observed: Observations) -> dict[str, Any]:
    given = options(arguments, "satellite", "chord_sigma", "chord_correlation")
    if arguments.orbit:
        given["orbit"] = read_orbits(*arguments.orbit)
    if arguments.chords:
        given["chords"] = chords_in(arguments.chords, None, observed.inner.sources[0].timescale)
    return given


def time_of(text: str, option: str, timescale: str | None = None) -> Time:
    try:
        return parse_times([text], timescale or "utc")[0]
    except InputError as error:
        raise UsageError(f"argument {option}: {error}") from None


def nights(arguments: Namespace) -> tuple[Any, Any, Time, Time]:
    """The stations, orbits, start and end of a plan or a simulation."""
    catalog = read_orbits(*arguments.orbit)
    start = Time.now() if arguments.start is None else time_of(arguments.start, "--start")
    days = 2.0 if arguments.days is None else arguments.days
    end = (
        time_of(arguments.end, "--end")
        if arguments.end
        else from_tai_s(to_tai_s(start) + days * DAY_S)
    )
    if to_tai_s(end) <= to_tai_s(start):
        raise UsageError("argument --end: must be later than the start")
    if arguments.end and arguments.days is not None:
        warn("--days is not used, because --end is given")
    chosen = catalog if arguments.satellite is None else catalog[arguments.satellite]
    return stations(arguments), chosen, start, end
