"""Values for pairs of stations, which may be named in either order."""

from typing import Any, TypeVar

from echotetra.baseline import Baseline
from echotetra.reduction.matching import find_name
from echotetra.support.names import first_few

Value = TypeVar("Value")


class ByPair(dict[tuple[str, str], Value]):
    """It lists each pair once. A baseline that is asked for the other way round is negated."""

    def __missing__(self, ends: object) -> Value:
        names = tuple({name for pair in self for name in pair})
        if isinstance(ends, tuple) and len(ends) == 2:
            start, end = (find_name(name, names) or "" for name in ends)
            if super().__contains__((start, end)):
                return self[start, end]
            if super().__contains__((end, start)):
                value: Any = self[end, start]
                return -value if isinstance(value, Baseline) else value  # type: ignore[return-value]
        listed = first_few([f"{start} to {end}" for start, end in self])
        raise KeyError(f"no baseline {ends!r}; there is {listed}")

    def get(self, ends: Any, default: Any = None) -> Any:
        try:
            return self[ends]
        except KeyError:
            return default

    def __contains__(self, ends: object) -> bool:
        return self.get(ends, self) is not self
