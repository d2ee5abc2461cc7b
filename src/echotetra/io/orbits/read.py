"""Reading orbits in any format, recognised by content."""

from collections.abc import Sequence

from astropy.table import Table

from echotetra.io.orbits import cpf, elements, oem, omm, sp3, tle
from echotetra.io.source import PathLike, open_input
from echotetra.io.tables.formats import is_plain_text, listed
from echotetra.orbits.base import Orbit
from echotetra.orbits.catalog import OrbitCatalog, merge_pieces

# Formats that announce themselves come before those that are known by their columns.
_READERS = (
    (sp3.is_sp3, sp3.read_sp3),
    (cpf.is_cpf, cpf.read_cpf),
    (oem.is_oem, oem.read_oem),
    (omm.is_omm, omm.read_omm),
    (tle.is_tle, tle.read_tle),
    (elements.is_elements, elements.read_elements),
)


def read_orbits(*sources: PathLike | Table) -> OrbitCatalog:
    """Read the orbits of any number of satellites.

    Element sets or stretches of ephemeris of one satellite become one orbit, whichever files
    they are in. See :doc:`/orbits` for the formats and for how satellites are matched.

    Parameters
    ----------
    *sources : path or `~astropy.table.Table`
        Files of TLEs, OMM, SP3, CPF, OEM or SAO mean elements, gzipped or not; or tables of
        mean elements.

    Returns
    -------
    `OrbitCatalog`
        Index it by catalogue number, designator or name.

    Raises
    ------
    InputError
        If a file is damaged, truncated, or in a frame or time system that is not supported.
    """
    pieces = [piece for source in listed(sources, "orbits") for piece in _pieces(source)]
    return OrbitCatalog(merge_pieces(pieces))


def read_orbit(source: PathLike | Table, satellite: str | int | None = None) -> Orbit:
    """Read one satellite's orbit, from anything that `read_orbits` reads.

    Parameters
    ----------
    source : path or `~astropy.table.Table`
    satellite : str or int, optional
        A catalogue number, designator or name. Needed if the source holds several satellites.

    Returns
    -------
    `Orbit`
    """
    catalog = read_orbits(source)
    return catalog.inner.only() if satellite is None else catalog[satellite]


def _pieces(source: PathLike | Table) -> Sequence[Orbit]:
    if isinstance(source, Table):
        return elements.read_elements(source)
    file = open_input(source)
    for recognises, read in _READERS if is_plain_text(file) else _READERS[-1:]:
        if recognises(file):
            if pieces := read(file):
                return pieces
            raise file.fault("the file holds no orbit")
    raise file.fault("this is no orbit file: not TLE, OMM, SP3, CPF, OEM or mean elements", 1)
