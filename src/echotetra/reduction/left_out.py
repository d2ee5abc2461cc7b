"""The record of the stations, pairs, passes and events that a result does without."""

from typing import Literal, Self

from astropy.table import QTable

from echotetra.support.errors import (
    EchotetraError,
    GeometryError,
    GeometryWarning,
    InputError,
    warn,
)
from echotetra.support.names import first_few
from echotetra.support.wording import worded

Kind = Literal["station", "pair", "satellite", "orbit", "pass", "track", "event", "clock"]

_MOST_REASONS, _NAMED_STATIONS = 3, 4
_LONGEST_SUMMARY = 240  # three lines of a terminal


class StationFault(Exception):
    """An error that some stations are to blame for. A solver may go on without them."""

    stations: tuple[str, ...] = ()

    def blaming(self, *stations: str) -> Self:
        self.stations = stations
        return self


class UndeterminedError(GeometryError, StationFault):
    """The observations do not determine these stations."""


class MisplacedError(InputError, StationFault):
    """The given position of a station cannot be right."""


class LeftOut:
    """Collects what is left out, with the reason. The first reason given for a thing stands."""

    def __init__(self) -> None:
        self._reasons: dict[tuple[str, str], str] = {}

    def add(self, kind: Kind, name: str, reason: str) -> None:
        """The reason is a clause without a capital or a full stop, as in "it shares no instant"."""
        self._reasons.setdefault((kind, name), worded(reason))

    def __len__(self) -> int:
        return len(self._reasons)

    def to_table(self) -> QTable:
        rows = [(*key, reason) for key, reason in self._reasons.items()]
        return QTable(rows=rows or None, names=("kind", "name", "reason"), dtype=(str, str, str))

    def warn(self) -> None:
        """Once, for all of it."""
        if self._reasons:
            warn(f"left out: {self.summary()}", GeometryWarning)

    def explaining(self, error: EchotetraError) -> EchotetraError:
        """The error that ends a run, as its public kind, with what had been left out by then."""
        kind = InputError if isinstance(error, InputError) else GeometryError
        if not self._reasons:
            return kind(str(error))
        return kind(f"{error}. Already left out: {self.summary(brief=True)}")

    def summary(self, brief: bool = False) -> str:
        """The first few reasons, each once, for a warning or for the error that nothing is left."""
        names_by_reason: dict[tuple[str, str], list[str]] = {}
        for (kind, name), reason in self._reasons.items():
            names_by_reason.setdefault((kind, reason), []).append(name)
        said, unsaid = list[str](), len(self._reasons)
        for (kind, reason), names in names_by_reason.items():
            listed = first_few(names, _NAMED_STATIONS if kind == "station" else 1)
            clause = f"{kind} {listed}, because {reason}"
            if len(said) == _MOST_REASONS:
                return f"{'; '.join(said)}; and {unsaid} more"
            if brief or (said and sum(map(len, said)) + len(clause) > _LONGEST_SUMMARY):
                # The result's table has the advice that follows.
                clause = clause.partition(". ")[0]
            said.append(clause)
            unsaid -= len(names)
        return "; ".join(said)
