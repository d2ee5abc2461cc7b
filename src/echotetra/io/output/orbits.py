"""Fitted orbits as an OEM ephemeris, or as SGP4 elements in TLE or OMM."""

import json
import re
import zlib
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import astropy.units as u
import numpy as np

from echotetra.dynamics.orbit import FittedOrbit, PropagatedOrbit, arcs_of, one_arc
from echotetra.dynamics.sgp4_fit import fit_sgp4
from echotetra.earth.constants import DAY_S, EARTH_GM, EARTH_RADIUS
from echotetra.earth.timescales import from_tai_s
from echotetra.io.ascii_names import as_ascii
from echotetra.io.output.files import ORBIT_SUFFIXES, check_writable, write_whole
from echotetra.io.source import PathLike
from echotetra.io.tables.times import format_times
from echotetra.io.versions import MADE_BY
from echotetra.orbits.base import Orbit
from echotetra.orbits.catalog import OrbitCatalog
from echotetra.orbits.sgp4 import Sgp4Set, satellite_record
from echotetra.reduction.matching import as_catalog
from echotetra.reduction.motion import orbit_state
from echotetra.support.arrays import Floats
from echotetra.support.errors import InputError
from echotetra.support.names import is_provisional, satellite_key
from echotetra.support.vectors import norm

# An ephemeris has a point for each such angle of a circle at perigee: 50 s in a low orbit.
_STEP_RAD = np.radians(3)
_FEWEST_POINTS = 12
_STATES_FOR_A_COVARIANCE = 5
_PREDICTED_S = 3 * DAY_S
# A fixed camera gives hundreds of arcs of one pass. They predict little, and would fill the disk.
_SHORTEST_PREDICTING_S = 3600
# Catalogues leave these numbers to observers, for objects that they do not list.
_SPARE_NUMBERS = range(99000, 99999)
_MORE_SPARE_NUMBERS = range(98999, 90000, -1)
_LARGEST_TLE_NUMBER = 339_999


class Entry(NamedTuple):
    name: str
    number: int
    designator: str  # as in 98067A, or empty
    elements: Sgp4Set


class _Satellite(NamedTuple):
    """An orbit, or some of its arcs, under the identifiers that a file gives it."""

    orbit: PropagatedOrbit
    arcs: Sequence[int]
    name: str
    number: int
    designator: str


def write_orbits(
    orbits: Orbit | OrbitCatalog, path: PathLike, *, overwrite: bool = False
) -> dict[str, u.Quantity]:
    """Write orbits from `fit_orbits` in the format of the extension.

    ``.oem`` keeps the orbits as they are, with their covariances and three days of prediction.
    ``.tle`` and ``.json`` (OMM) hold SGP4 elements, one set for each arc, which follow the orbit
    only to some hundred metres. See :ref:`saving-orbits`.

    Parameters
    ----------
    orbits : FittedOrbit or OrbitCatalog
        As in `OrbitFit.orbits`.
    path : str or path
        The file to write.
    overwrite : bool, optional
        Whether to replace an existing file.

    Returns
    -------
    dict of `~astropy.units.Quantity`
        For each satellite, the root-mean-square distance of the SGP4 elements from its orbit, in
        its worst arc. It is empty for an OEM.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from echotetra import fit_orbits, read_orbits, simulate_campaign, write_orbits
    >>> from echotetra.examples import load_demo
    >>> demo = load_demo()
    >>> night = simulate_campaign(
    ...     demo.stations, demo.orbits, demo.start, demo.end, passes=4, flown=True
    ... )
    >>> found = fit_orbits(night.observations)
    >>> with TemporaryDirectory() as folder:
    ...     misfit = write_orbits(found.orbits, Path(folder, "new.tle"))
    ...     print(read_orbits(Path(folder, "new.tle"))["POLAR"])
    <Orbit of POLAR: SGP4 elements>
    """
    check_writable(path, overwrite, ORBIT_SUFFIXES)
    listed = as_catalog(orbits).inner.orbits
    flown = [orbit for orbit in listed if isinstance(orbit, PropagatedOrbit)]
    if not flown or len(flown) < len(listed):
        cause = "only orbits from fit_orbits can be written" if listed else "no orbit is determined"
        raise InputError(cause, path)
    misfit_m: dict[str, float] = {}
    if (suffix := Path(path).suffix.lower()) == ".oem":
        text = "\n".join(_oem_lines(_satellites(flown)))
    else:
        entries = list(_entries(_satellites(flown), misfit_m))
        text = (
            tle_text(entries)
            if suffix == ".tle"
            else json.dumps(list(map(_omm, entries)), indent=1)
        )
    write_whole(path, lambda draft: draft.write_text(text + "\n", encoding="utf-8"), overwrite)
    return {name: rms_m * u.m for name, rms_m in misfit_m.items()}


def _number_and_designator(orbit: Orbit) -> tuple[int | None, str]:
    keys = [satellite_key(name) for name in orbit.identifiers]
    number = next((int(key) for key in keys if key.isascii() and key.isdigit()), None)
    return number, next((key for key in keys if re.fullmatch("[0-9]{5}[A-Z]{1,3}", key)), "")


def _long_designator(short: str) -> str:
    return f"{19 if short[:2] >= '57' else 20}{short[:2]}-{short[2:]}" if short else ""


def _satellites(orbits: Sequence[PropagatedOrbit]) -> Iterator[_Satellite]:
    """Each with a name, and with a number that no other has."""
    taken = {_number_and_designator(orbit)[0] for orbit in orbits}
    for orbit in orbits:
        (number, designator), arcs = _number_and_designator(orbit), arcs_of(orbit)
        # Nothing says that unnamed arcs, which the fit could not join, are of one satellite.
        parts = [list(range(len(arcs)))] if orbit.name else [[k] for k in range(len(arcs))]
        for part in parts:
            part_number = number
            if number is None:
                seed = repr(arcs.first_s[part[0]]) if is_provisional(orbit.name) else orbit.name
                taken.add(part_number := _spare_number(seed, taken))
            name = orbit.name or f"unknown {part_number}"
            yield _Satellite(orbit, part, name, part_number or 0, designator)


def _spare_number(seed: str, taken: set[int | None]) -> int:
    """Chosen by a hash, because other programs join files by number, and two should not meet."""
    first = zlib.crc32(seed.encode()) % len(_SPARE_NUMBERS)
    for number in chain(_SPARE_NUMBERS[first:], _SPARE_NUMBERS[:first], _MORE_SPARE_NUMBERS):
        if number not in taken:
            return number
    raise InputError("there are more unnamed satellites than spare numbers: write them in parts")


def _entries(satellites: Iterable[_Satellite], misfit_m: dict[str, float]) -> Iterator[Entry]:
    for orbit, part, name, number, designator in satellites:
        arcs = arcs_of(orbit)
        for k in part:
            fit = fit_sgp4(arcs[k : k + 1], arcs.last_s[k] - 1)
            misfit_m[orbit.name] = max(fit.rms_m, misfit_m.get(orbit.name, 0.0))
            yield Entry(name, number, designator, fit.elements)


def tle_text(entries: Sequence[Entry]) -> str:
    from sgp4.exporter import export_tle

    lines = []
    for name, number, designator, elements in entries:
        if number > _LARGEST_TLE_NUMBER:
            raise InputError(f"the number {number} is too long for a TLE: write OMM, as .json")
        record = satellite_record(elements._replace(bstar=round(elements.bstar, 9)), number)
        record.intldesg = designator
        if name not in ("", str(number)):
            lines.append(f"0 {as_ascii(name)}")
        lines += export_tle(record)
    return "\n".join(lines)


def _omm(entry: Entry) -> dict[str, object]:
    elements = entry.elements
    epoch = datetime(2000, 1, 1, 12) + timedelta(seconds=elements.epoch_utc_s)
    return {
        "COMMENT": MADE_BY,
        "OBJECT_NAME": entry.name,
        "OBJECT_ID": _long_designator(entry.designator),
        "EPOCH": epoch.isoformat(timespec="microseconds"),
        "MEAN_MOTION": elements.rev_per_day,
        "ECCENTRICITY": elements.ecc,
        "INCLINATION": elements.inc_deg,
        "RA_OF_ASC_NODE": elements.raan_deg,
        "ARG_OF_PERICENTER": elements.argp_deg,
        "MEAN_ANOMALY": elements.mean_anomaly_deg,
        "EPHEMERIS_TYPE": 0,
        "CLASSIFICATION_TYPE": "U",
        "NORAD_CAT_ID": entry.number,
        "ELEMENT_SET_NO": 1,
        "REV_AT_EPOCH": 0,
        "BSTAR": elements.bstar,
        "MEAN_MOTION_DOT": 0,
        "MEAN_MOTION_DDOT": 0,
    }


def _oem_lines(satellites: Iterable[_Satellite]) -> Iterator[str]:
    yield "CCSDS_OEM_VERS = 2.0"
    yield f"COMMENT {MADE_BY}"
    yield f"CREATION_DATE = {datetime.now(UTC):%Y-%m-%dT%H:%M:%S}"
    yield "ORIGINATOR = ECHOTETRA"
    for orbit, part, name, number, designator in satellites:
        for k in part:
            yield from ("", "META_START", f"OBJECT_NAME = {as_ascii(name)}")
            yield f"OBJECT_ID = {_long_designator(designator) or number}"
            yield from _oem_segment(one_arc(orbit, k), is_last=k == part[-1])


def _oem_segment(orbit: PropagatedOrbit, is_last: bool) -> Iterator[str]:
    arcs, is_fitted = arcs_of(orbit), isinstance(orbit, FittedOrbit)
    first_s, fitted_s = np.ceil(arcs.first_s[0] + 0.1), np.floor(arcs.last_s[0] - 0.1)
    step_s = _STEP_RAD * np.sqrt(max(arcs.perigee_m[0], EARTH_RADIUS) ** 3 / EARTH_GM)
    steps = max(int(np.ceil((fitted_s - first_s) / step_s)), _FEWEST_POINTS - 1)
    tai_s = np.linspace(first_s, fitted_s, steps + 1, dtype=float).round()
    chord_m = norm(np.diff(orbit.inner.xyz_m(tai_s, tai_s)))
    share = orbit.inner.chord_sigma_m(tai_s[:-1], tai_s[1:]) / np.maximum(chord_m, 1)
    if is_fitted and is_last and arcs.span_s[0] > _SHORTEST_PREDICTING_S:
        ahead_s = np.arange(fitted_s, fitted_s + _PREDICTED_S, step_s, dtype=float)[1:].round()
        tai_s = np.r_[tai_s, ahead_s[orbit.inner.covers(ahead_s + 0.1)]]

    state_km = np.concatenate(orbit_state(orbit, tai_s, tai_s)) / 1e3
    time = from_tai_s(tai_s, "utc")
    times = format_times(time).astype(str)
    yield from ("CENTER_NAME = EARTH", "REF_FRAME = ITRF", "TIME_SYSTEM = UTC")
    yield from (f"START_TIME = {times[0]}", f"STOP_TIME = {times[-1]}", "META_STOP")
    if is_fitted:
        yield f"COMMENT Relative error of chords = {np.sqrt(np.mean(share**2)):.1e}"
        yield f"COMMENT Fitted to observations until {times[steps]}. Later states are predicted"
    for text, (x, y, z, *velocity) in zip(times, state_km.T.tolist(), strict=True):
        yield f"{text} {x:.7f} {y:.7f} {z:.7f} " + " ".join(f"{v:.9f}" for v in velocity)
    if is_fitted:
        # One pass places the satellite best in its middle, so even a short arc needs several.
        every = min(_STATES_FOR_A_COVARIANCE, steps // (_FEWEST_POINTS - 1))
        rows = np.unique([*range(0, len(times), every), len(times) - 1])
        yield from _oem_covariances(times[rows], orbit.state_covariance(time[rows]))


def _oem_covariances(times: Iterable[str], covariances: Floats) -> Iterator[str]:
    """Lower triangles, in kilometres and seconds."""
    yield "COVARIANCE_START"
    for time, matrix in zip(times, (covariances / 1e6).tolist(), strict=True):
        yield f"EPOCH = {time}"
        for count, row in enumerate(matrix, 1):
            yield " ".join(f"{value:.11e}" for value in row[:count])
    yield "COVARIANCE_STOP"
