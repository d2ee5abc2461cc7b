"""Reading orbits in any format, recognised by content."""

from collections.abc import Sequence

from astropy.table import Table

from echotetra.errors import InputError
from echotetra.io import tle
from echotetra.io.source import PathLike, open_input
from echotetra.orbits.base import Orbit
from echotetra.orbits.catalog import OrbitCatalog, merge_pieces


def read_orbits(*sources: PathLike | Table) -> OrbitCatalog:
    """Read the orbits of any number of satellites."""
    if not sources:
        raise InputError("give at least one orbit file")
    return OrbitCatalog(merge_pieces([piece for source in sources for piece in _pieces(source)]))


def read_orbit(source: PathLike | Table, satellite: str | int | None = None) -> Orbit:
    """Read one satellite's orbit."""
    catalog = read_orbits(source)
    return catalog._only() if satellite is None else catalog[satellite]


def _pieces(source: PathLike | Table) -> Sequence[Orbit]:
    return tle.read_tle(open_input(source))
