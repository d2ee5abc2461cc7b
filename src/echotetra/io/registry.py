"""The format "echotetra" in astropy's I/O registry, for `Observations` and for tables.

Importing this registers it. The readers and writers themselves load on first use.
"""

from typing import Any

from astropy.io import registry
from astropy.table import Table

from echotetra.observations import Observations

# Only extensions that none of astropy's own formats has, so that no other file changes its reader.
_EXTENSIONS = (".iod", ".tdm", ".obs", ".psv")


def _read(*sources: Any, **options: Any) -> Observations:
    from echotetra.io.observations.read import read_observations

    return read_observations(*sources, **options)


def _read_table(*sources: Any, **options: Any) -> Table:
    """Directions to satellites, in any format that `echotetra.read_observations` reads."""
    from echotetra.io.output.files import table_with_stations

    return table_with_stations(_read(*sources, **options))


def _write(observations: Observations, path: Any, **options: Any) -> None:
    from echotetra.io.output.files import write_observations

    write_observations(observations, path, **options)


def _has_our_extension(origin: str, path: str | None, *_: Any, **__: Any) -> bool:
    return origin == "read" and str(path).lower().removesuffix(".gz").endswith(_EXTENSIONS)


registry.register_reader("echotetra", Observations, _read, force=True)
registry.register_writer("echotetra", Observations, _write, force=True)
# Another package's reader of such an extension goes first.
registry.register_reader("echotetra", Table, _read_table, force=True, priority=-1)
registry.register_identifier("echotetra", Table, _has_our_extension, force=True)
