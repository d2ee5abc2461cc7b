"""Finding a satellite's orbit among many."""

from collections.abc import Iterable, Iterator, Mapping

from echotetra.checks import require
from echotetra.errors import OrbitError
from echotetra.names import satellite_key
from echotetra.orbits.base import Orbit


class OrbitCatalog(Mapping[str, Orbit]):
    """Many satellites' orbits. Look one up by catalogue number, designator or name.

    Spelling does not matter: ``25544``, ``"1998-067A"``, ``"98067A"`` and ``"iss (zarya)"`` find
    the same orbit. A satellite that is missing, or a name that several share, is an `OrbitError`.

    Parameters
    ----------
    orbits : iterable of `Orbit`
    """

    def __init__(self, orbits: Iterable[Orbit]) -> None:
        self._orbits = list(orbits)
        self._by_key: dict[str, list[Orbit]] = {}
        for orbit in self._orbits:
            require(orbit, Orbit, "each orbit")
            for key in dict.fromkeys(map(satellite_key, orbit.identifiers)):
                self._by_key.setdefault(key, []).append(orbit)

    def __getitem__(self, satellite: str | int) -> Orbit:
        found = self._matches(satellite)
        if len(found) == 1:
            return found[0]
        if found:
            raise OrbitError(
                f"{len(found)} orbits match {satellite!r} ({_listed(found)}): use the catalogue "
                "number, or give only one of them"
            )
        raise _NotListed(f"no orbit for satellite {satellite!r}; there is {_listed(self._orbits)}")

    def __iter__(self) -> Iterator[str]:
        for orbit in self._orbits:
            own = (name for name in orbit.identifiers if len(self._matches(name)) == 1)
            yield next(own, orbit.name)

    def __len__(self) -> int:
        return len(self._orbits)

    def __repr__(self) -> str:
        return f"<OrbitCatalog: {_listed(self._orbits)}>"

    def _matches(self, satellite: object) -> list[Orbit]:
        key = satellite_key(satellite)
        return self._by_key.get(key, []) if key else [o for o in self._orbits if not o.identifiers]

    def _only(self) -> Orbit:
        if len(self._orbits) != 1:
            raise OrbitError(
                f"there are orbits of {len(self._orbits)} satellites ({_listed(self._orbits)}): "
                "say which to use, with --satellite or satellite="
            )
        return self._orbits[0]


class _NotListed(OrbitError, KeyError):
    """Also a KeyError, so that ``in`` and ``get`` work as on any mapping."""

    __str__ = Exception.__str__


def _listed(orbits: list[Orbit]) -> str:
    names = ["/".join(orbit.identifiers[:2]) or "an unnamed one" for orbit in orbits[:4]]
    return ", ".join(names) + (f" and {len(orbits) - 4} more" if len(orbits) > 4 else "") or "none"
