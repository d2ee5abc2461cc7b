"""Files written whole or not at all."""

import os
import secrets
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.table import Table

from echotetra.io.output.csv import write_csv
from echotetra.io.output.ecsv import write_ecsv
from echotetra.io.output.fits import write_fits
from echotetra.io.output.geojson import write_geojson
from echotetra.io.output.stations import stations_table
from echotetra.io.output.tdm import format_tdm
from echotetra.io.output.votable import write_votable
from echotetra.io.output.writable import Writable
from echotetra.io.source import PathLike
from echotetra.observations import Observations
from echotetra.support.checks import location_xyz, require
from echotetra.support.errors import InputError

_WRITERS = {
    ".csv": write_csv,
    ".ecsv": write_ecsv,
    ".fits": write_fits,
    ".vot": write_votable,
    ".xml": write_votable,
    ".geojson": write_geojson,
}
TABLE_SUFFIXES = tuple(_WRITERS)
OBSERVATION_SUFFIXES = (*TABLE_SUFFIXES, ".tdm")
ORBIT_SUFFIXES = (".oem", ".tle", ".json")


def write_table(table: Table, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a result's table with its units, metadata and a format version.

    Parameters
    ----------
    table : `~astropy.table.Table`
        Such as ``to_table()`` gives. All times are written in the scale of the first.
    path : str or path
        The extension chooses the format: ``.csv``, ``.ecsv``, ``.fits``, ``.vot`` or ``.xml``;
        or for a table of stations, ``.geojson``.
    overwrite : bool
        Whether to replace an existing file.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> from echotetra import read_stations, stations_table, write_table
    >>> with TemporaryDirectory() as folder:
    ...     write_table(stations_table(read_stations("mpc:047")), f"{folder}/stations.ecsv")
    ...     list(read_stations(f"{folder}/stations.ecsv"))
    ['047']
    """
    require(table, Table, "table")
    check_writable(path, overwrite, TABLE_SUFFIXES)
    write, writable = _WRITERS[Path(path).suffix.lower()], Writable.of_table(table)
    write_whole(path, lambda draft: write(writable, draft), overwrite)


def write_observations(
    observations: Observations, path: PathLike, *, overwrite: bool = False
) -> None:
    """Write observations so that `read_observations` gives them back.

    Parameters
    ----------
    observations : `Observations`
        With their errors and any stations' positions, which are written too.
    path : str or path
        With an extension that `write_table` knows, or ``.tdm`` for CCSDS tracking data.
        A ``.geojson`` file holds only the stations that came with the observations.
    overwrite : bool
        Whether to replace an existing file.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> from echotetra import read_observations, write_observations
    >>> seen = read_observations("time,station,ra,dec\\n2024-03-09T21:30:05,Alder,187.5,-0.5")
    >>> with TemporaryDirectory() as folder:
    ...     write_observations(seen, f"{folder}/night.tdm")
    ...     read_observations(f"{folder}/night.tdm") in seen
    True
    """
    require(observations, Observations, "observations")
    check_writable(path, overwrite, OBSERVATION_SUFFIXES)
    if Path(path).suffix.lower() == ".tdm":
        content = format_tdm(observations).encode()
        write_whole(path, lambda draft: draft.write_bytes(content), overwrite)
        return
    if Path(path).suffix.lower() == ".geojson":
        if not observations.locations:
            raise InputError("no station has a position to put on a map: give --stations", path)
        places = {name: observations.locations.get(name) for name in observations.inner.stations}
        write_table(stations_table(places), path, overwrite=overwrite)
        return
    write_table(table_with_stations(observations), path, overwrite=overwrite)


def table_with_stations(observations: Observations) -> Table:
    """All that `read_observations` needs to give the observations back."""
    table = observations.to_table()
    if locations := observations.locations:
        xyz_m = np.full((len(observations.inner.stations), 3), np.nan)
        for code, name in enumerate(observations.inner.stations):
            if name in locations:
                xyz_m[code] = location_xyz(locations[name], name)
        for axis, values in zip("xyz", xyz_m[observations.inner.rows.station].T, strict=True):
            table[f"station_{axis}"] = values * u.m
    return table


def check_writable(
    path: PathLike, overwrite: bool, suffixes: Collection[str] | None = None
) -> None:
    """Refuse a path that could not be written, before any work is spent on its content."""
    target = _target(path)
    if suffixes is not None and Path(path).suffix.lower() not in suffixes:
        raise InputError(f"the extension must be one of {', '.join(suffixes)}", path)
    try:
        if target.exists() and not target.is_file():
            raise InputError("is a folder or a device, not a file", path)
        if target.exists() and not overwrite:
            raise InputError("exists already: give --overwrite to replace it", path)
        if not target.parent.is_dir():
            raise InputError("cannot be written: its folder does not exist", path)
    except (OSError, ValueError) as error:
        raise error if isinstance(error, InputError) else _unwritable(error, path) from None
    if not all(os.access(place, os.W_OK) for place in (target.parent, target) if place.exists()):
        raise InputError("cannot be written: permission denied", path)


def write_whole(path: PathLike, write: Callable[[Path], object], overwrite: bool = False) -> None:
    """Have ``write`` fill a draft with the same extension, which then takes the file's place."""
    check_writable(path, overwrite)
    target = _target(path)
    draft = target.with_name(f".draft-{secrets.token_hex(6)}{Path(path).suffix}")
    try:
        draft.touch(exist_ok=False)
        write(draft)
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        # Another program may have made the file meanwhile.
        check_writable(path, overwrite)
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise _unwritable(error, path) from None
    finally:
        draft.unlink(missing_ok=True)


def replace_earlier_run(folder: Path, written: list[str], keep: Collection[Path]) -> None:
    """Remove what an earlier run wrote into a folder and this one did not, and list the new files.

    A file that has been changed since is the user's own, and stays.
    """
    listing = folder / ".echotetra-files"
    with suppress(OSError):
        listed_ns = listing.stat().st_mtime_ns
        for name in set(listing.read_text("utf-8", "replace").splitlines()) - set(written):
            path = (folder / name).resolve()
            if path.is_file() and path.is_relative_to(folder.resolve()) and path not in keep:
                if path.stat().st_mtime_ns <= listed_ns:
                    path.unlink()
                if not any(path.parent.iterdir()):
                    path.parent.rmdir()
    write_whole(listing, lambda draft: draft.write_text("\n".join(written), "utf-8"), True)


def _target(path: PathLike) -> Path:
    """The file itself, so that a link to it stays a link."""
    try:
        return Path(path).expanduser().resolve()
    except (OSError, ValueError, RuntimeError) as error:
        raise _unwritable(error, path) from None


def _unwritable(error: Exception, path: PathLike) -> InputError:
    return InputError(f"cannot be written: {getattr(error, 'strerror', None) or error}", path)
