"""Reading orbits in any format, recognised by content."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

from astropy.table import Table

from echotetra.io.omissions import NothingLeftError, listing_omissions
from echotetra.io.orbits import cpf, elements, objects, oem, omm, sp3, starlink, tle
from echotetra.io.source import InputFile, open_input
from echotetra.io.tables.formats import is_data_frame, is_plain_text, listed
from echotetra.io.unread import refuse_by_name
from echotetra.orbits.base import Orbit
from echotetra.orbits.catalog import OrbitCatalog
from echotetra.orbits.merging import merge_pieces

# Formats that announce themselves come before those that are known by their columns.
_READERS = (
    (sp3.is_sp3, sp3.read_sp3),
    (cpf.is_cpf, cpf.read_cpf),
    (oem.is_oem, oem.read_oem),
    (omm.is_omm, omm.read_omm),
    (starlink.is_starlink, starlink.read_starlink),
    (tle.is_tle, tle.read_tle),
    (elements.is_elements, elements.read_elements),
)
_CCSDS_KEYWORD = re.compile("_OF_ASC_NODE|_OEM_VERS")


def read_orbits(*sources: Any, skip_bad: bool = False) -> OrbitCatalog:
    """Read the orbits of any number of satellites.

    Element sets or stretches of ephemeris of one satellite become one orbit, whichever files
    they are in. See :doc:`/orbits` for the formats and for how satellites are matched.

    Parameters
    ----------
    *sources : path, stream, str or object
        Files or streams of TLEs, OMM, SP3, CPF, OEM, Starlink ephemerides or SAO mean elements,
        gzipped or not; the text or the lines of TLEs; tables of mean elements; ``Satrec``
        objects of the sgp4 package; Skyfield's satellites; or `Orbit` objects.
    skip_bad : bool
        Whether to leave out records that cannot be read. A warning lists them.

    Returns
    -------
    `OrbitCatalog`
        Index it by catalogue number, designator or name.

    Raises
    ------
    InputError
        If a file is damaged, truncated, or in a frame or time system that is not supported.

    Examples
    --------
    >>> from echotetra import read_orbits
    >>> catalog = read_orbits([
    ...     "LANTERN 1",
    ...     "1 87001U 23901A   24070.50000000  .00000000  00000-0  00000-0 0    13",
    ...     "2 87001  63.4000  40.0000 0001000  10.0000   0.0000 13.40000000    16",
    ... ])
    >>> catalog[87001]
    <Orbit of LANTERN 1: SGP4 elements>
    """
    with listing_omissions(skip_bad):
        given = [(each, _pieces(each)) for each in _with_lines_joined(listed(sources, "orbits"))]
    catalog = OrbitCatalog(merge_pieces(piece for _, pieces in given for piece in pieces))
    for source, pieces in given:
        if isinstance(source, str | Path) and "\n" not in str(source):
            catalog.inner.pieces_by_file[str(source)] = pieces
    return catalog


def read_orbit(source: Any, satellite: str | int | None = None, *, skip_bad: bool = False) -> Orbit:
    """Read one satellite's orbit, or make one from its positions.

    Parameters
    ----------
    source : path, stream, str, object or `~astropy.coordinates.SkyCoord`
        Anything that `read_orbits` reads. Or a coordinate or frame in ITRS, GCRS, TEME or TETE
        that holds geometric, geocentric positions at its ``obstime``, to be interpolated.
    satellite : str or int, optional
        A catalogue number, designator or name. It chooses among several satellites, and gives
        positions their name.
    skip_bad : bool
        Whether to leave out records that cannot be read. A warning lists them.

    Returns
    -------
    `Orbit`

    Examples
    --------
    >>> import astropy.units as u
    >>> from astropy.time import Time
    >>> from echotetra import read_orbit
    >>> orbit = read_orbit(
    ...     "1 87001U 23901A   24070.50000000  .00000000  00000-0  00000-0 0    13\\n"
    ...     "2 87001  63.4000  40.0000 0001000  10.0000   0.0000 13.40000000    16"
    ... )
    >>> times = Time("2024-03-10 15:00") + range(30) * u.min
    >>> read_orbit(orbit.position(times), "Lantern")
    <Orbit of Lantern: given ephemeris>
    """
    if objects.is_positions(source):
        return objects.from_positions(source, "" if satellite is None else str(satellite))[0]
    if _is_tle_line(satellite):  # as the sgp4 package takes the two lines
        source, satellite = [source, satellite], None
    catalog = read_orbits(source, skip_bad=skip_bad)
    return catalog.inner.only() if satellite is None else catalog[satellite]


def _is_tle_line(source: Any) -> bool:
    return isinstance(source, str) and bool(re.fullmatch(r"\s*[12] .{40,}\s*", source))


def _with_lines_joined(sources: list[Any]) -> Iterator[Any]:
    """Strings among which is a line of a TLE are one text, unless they name files."""
    if not any(_is_tle_line(source) and _is_text(source) for source in sources):
        yield from sources
        return
    for is_text, run in groupby(sources, _is_text):
        items = list(run)
        yield from ["".join(line.rstrip("\r\n") + "\n" for line in items)] if is_text else items


def _is_text(source: Any) -> bool:
    try:
        return isinstance(source, str) and not Path(source).expanduser().is_file()
    except (OSError, RuntimeError):  # no file can have such a name
        return True


def _pieces(source: Any) -> Sequence[Orbit]:
    if isinstance(source, Orbit):
        return [source]
    if isinstance(source, Table) or is_data_frame(source):
        return elements.read_elements(source)
    if objects.is_positions(source):
        return objects.from_positions(source)
    if objects.is_sgp4_object(source):
        return objects.from_sgp4_object(source)
    file = open_input(source)
    for recognises, read in _READERS if is_plain_text(file) else _READERS[-1:]:
        if recognises(file):
            _require_one_format(file, read is tle.read_tle)
            if pieces := read(file):
                return pieces
            raise NothingLeftError("the file holds no orbit", file.name)
    refuse_by_name(file)
    raise file.fault("this is no orbit file: not TLE, OMM, SP3, CPF, OEM or mean elements", 1)


def _require_one_format(file: InputFile, is_tle: bool) -> None:
    """The reader of TLEs passes over other text, and other readers over what precedes theirs."""
    if not is_plain_text(file):
        return
    if other := _CCSDS_KEYWORD.search(file.text) if is_tle else tle.FIRST_LINE.search(file.text):
        raise file.fault(
            "the file holds both TLEs and orbits in another format: give each in a file of its own",
            file.text.count("\n", 0, other.start()) + 1,
        )
