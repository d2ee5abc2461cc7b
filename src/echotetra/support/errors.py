"""The package's exceptions and warnings."""

import inspect
import os
import warnings
from pathlib import Path

from echotetra.support.wording import worded

_PACKAGE = str(Path(__file__).parents[1])


class EchotetraError(ValueError):
    """Base of every error that the package raises."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(worded(arg) if isinstance(arg, str) else arg for arg in args))


class InputError(EchotetraError):
    """Input that cannot be read, is ambiguous, or cannot be right.

    Attributes
    ----------
    cause : str
        What is wrong.
    file : str or None
        The file, if the input came from one.
    line : int or None
        The line of that file, counted from 1.
    """

    def __init__(
        self, cause: str, file: str | os.PathLike[str] | None = None, line: int | None = None
    ) -> None:
        self.cause = worded(cause)
        self.file = None if file is None else os.fspath(file)
        self.line = None if line is None else int(line)
        place = ", ".join(part for part in (self.file, line and f"line {line}") if part)
        super().__init__(f"{place}: {cause}" if place else cause)


class GeometryError(EchotetraError):
    """The observations do not determine what was asked for."""


class OrbitError(EchotetraError):
    """There is no orbit for this satellite, or it does not reach this time."""


class EchotetraWarning(UserWarning):
    """Base of every warning that the package issues."""


class EarthOrientationWarning(EchotetraWarning):
    """A date lies outside the Earth orientation tables, or their prediction limits a result."""


class GeometryWarning(EchotetraWarning):
    """The geometry is weak, or part of the input could not be solved."""


class OrbitWarning(EchotetraWarning):
    """An orbit is stale, coarse, missing, or far from the observations."""


class ReductionWarning(EchotetraWarning):
    """A correction could not be applied, or rests on a doubtful value."""


def warn(message: str, category: type[EchotetraWarning] = EchotetraWarning) -> None:
    """Issue a warning that points at the caller's code, however deep it arises."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(worded(message), category, stacklevel=level)
