"""Finding a satellite's orbit among many."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, overload

from astropy.table import QTable

from echotetra.orbits.base import Orbit
from echotetra.support.checks import require
from echotetra.support.errors import OrbitError
from echotetra.support.names import satellite_key
from echotetra.support.notebook import ShownAsTable


class CatalogContents(NamedTuple):
    """``OrbitCatalog.inner``, for the rest of the package."""

    orbits: list[Orbit]  # in the order of the keys
    only: Callable[[], Orbit]  # the one orbit, or an error that asks for a choice
    matches: Callable[[str], list[Orbit]]  # all that go by a name
    files_without: Callable[[Iterable[Orbit | None]], list[str]]  # that hold none of these
    pieces_by_file: dict[str, Sequence[Orbit]]  # which `read_orbits` fills


class OrbitCatalog(Mapping[str, Orbit], ShownAsTable):
    """Many satellites' orbits. Look one up by catalogue number, designator or name.

    Spelling does not matter: ``25544``, ``"1998-067A"``, ``"98067A"`` and ``"iss (zarya)"`` find
    the same orbit. A satellite that is missing, or a name that several share, is an `OrbitError`.
    A slice counts places, not catalogue numbers, and gives a smaller catalogue.

    Parameters
    ----------
    orbits : iterable of `Orbit`
        One for each satellite. `read_orbits` also joins several of one satellite.

    Examples
    --------
    >>> from echotetra.examples import load_demo
    >>> catalog = load_demo().orbits
    >>> 90001 in catalog, 25544 in catalog, len(catalog[:2])
    (True, False, 2)
    >>> catalog[90001]
    <Orbit of BALLOON: SGP4 elements>
    """

    def __init__(self, orbits: Iterable[Orbit]) -> None:
        self._orbits = list(orbits)
        self._pieces_by_file: dict[str, Sequence[Orbit]] = {}
        self._by_key: dict[str, list[Orbit]] = {}
        for orbit in self._orbits:
            require(orbit, Orbit, "each orbit")
            for key in dict.fromkeys(map(satellite_key, orbit.identifiers)):
                self._by_key.setdefault(key, []).append(orbit)

    @property
    def shape(self) -> tuple[int]:
        """The number of orbits, as an array would give it."""
        return (len(self),)

    def to_table(self) -> QTable:
        """One row an orbit: the ``satellite`` that finds it, its ``identifiers`` and ``kind``."""
        rows = [
            (key, ", ".join(orbit.identifiers), orbit.kind)
            for key, orbit in zip(self, self._orbits, strict=True)
        ]
        return QTable(
            rows=rows or None, names=("satellite", "identifiers", "kind"), dtype=[str] * 3
        )

    def __contains__(self, satellite: object) -> bool:
        return (
            satellite in self._orbits
            if isinstance(satellite, Orbit)
            else bool(self._matches(satellite))
        )

    @overload
    def __getitem__(self, satellite: str | int) -> Orbit: ...

    @overload
    def __getitem__(self, satellite: slice) -> "OrbitCatalog": ...

    def __getitem__(self, satellite: str | int | slice) -> "Orbit | OrbitCatalog":
        if isinstance(satellite, slice):
            return OrbitCatalog(self._orbits[satellite])
        matches = self._matches(satellite)
        if len(matches) == 1 and (rivals := self._rivals(matches[0])):
            matches = matches + rivals
        if len(matches) == 1:
            return matches[0]
        if len(kinds := dict.fromkeys(orbit.kind for orbit in matches)) > 1:
            raise OrbitError(
                f"satellite {satellite!r} has orbits of several kinds ({', '.join(kinds)}): "
                "give only the one to use"
            )
        if matches:
            raise OrbitError(
                f"{len(matches)} orbits match {satellite!r} ({_listed(matches)}): use the "
                "catalogue number, or give only one of them"
            )
        raise _NotListed(f"no orbit for satellite {satellite!r}; there is {_listed(self._orbits)}")

    def __iter__(self) -> Iterator[str]:
        for orbit in self._orbits:
            unique = (name for name in orbit.identifiers if len(self._matches(name)) == 1)
            yield next(unique, orbit.name)

    def __len__(self) -> int:
        return len(self._orbits)

    def __repr__(self) -> str:
        return f"<OrbitCatalog: {_listed(self._orbits)}>"

    @property
    def inner(self) -> CatalogContents:
        """:meta private:"""
        return CatalogContents(
            self._orbits, self._only, self._matches, self._files_without, self._pieces_by_file
        )

    def _files_without(self, orbits: Iterable[Orbit | None]) -> list[str]:
        wanted = {(orbit.kind, name) for orbit in orbits if orbit for name in orbit.identifiers}
        if len(self._pieces_by_file) < 2 or not wanted:
            return []
        return [
            file
            for file, pieces in self._pieces_by_file.items()
            if not any(not piece.name or (piece.kind, piece.name) in wanted for piece in pieces)
        ]

    def _matches(self, satellite: object) -> list[Orbit]:
        key = satellite_key(satellite)
        return self._by_key.get(key, []) if key else [o for o in self._orbits if not o.identifiers]

    def _rivals(self, orbit: Orbit) -> list[Orbit]:
        """Orbits of other kinds that go by a name which, among its own kind, only this one has."""
        rivals = []
        for name in orbit.identifiers:
            others = [other for other in self._matches(name) if other is not orbit]
            if all(other.kind != orbit.kind for other in others):
                rivals += others
        return rivals

    def _only(self) -> Orbit:
        if len(self._orbits) > 1 and len(set(self._rivals(self._orbits[0]))) == len(self) - 1:
            return self[self._orbits[0].name]  # which says that the kinds compete
        if len(self._orbits) != 1:
            raise OrbitError(
                f"there are orbits of {len(self._orbits)} satellites ({_listed(self._orbits)}): "
                "say which to use, with --satellite"
            )
        return self._orbits[0]


class _NotListed(OrbitError, KeyError):
    """Also a KeyError, so that ``get`` works as on any mapping."""

    __str__ = Exception.__str__


def _listed(orbits: list[Orbit]) -> str:
    names = ["/".join(orbit.identifiers[:2]) or "an unnamed one" for orbit in orbits[:4]]
    return ", ".join(names) + (f" and {len(orbits) - 4} more" if len(orbits) > 4 else "") or "none"
