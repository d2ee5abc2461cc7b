"""What the readers of SP3, CPF and OEM share: numbers by line, and checks of tabulated points."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from echotetra.io.source import InputFile
from echotetra.orbits.arcs import EphemerisPoints
from echotetra.support.arrays import Bools, Floats, Ints

# From under the ground to beyond the Earth's hold on a satellite.
_RADII_M = (6.3e6, 2e9)
_FASTEST_M_S = 2e5  # on Earth-fixed axes, at that distance


def numbers(file: InputFile, line: int, fields: Iterable[str], what: str) -> list[float]:
    """Finite numbers, or an error that says what they should have been."""
    try:
        values = [float(field) for field in fields]
        if math.isfinite(sum(values)):
            return values
    except ValueError:
        pass
    raise file.fault(f"{what} holds something that is not a number", line)


def numbered_lines(file: InputFile) -> Iterable[tuple[int, str]]:
    """The lines that are not blank."""
    return ((n, text) for n, text in enumerate(file.text.split("\n"), 1) if text.strip())


def checked_points(
    file: InputFile,
    lines: Sequence[int] | Ints | Floats,
    tai_s: Floats,
    states: Floats,
    breaks: Bools,
) -> EphemerisPoints:
    """Points from states of shape (6, n), in metres and seconds. Exact repeats are dropped."""
    xyz_m, velocity = states[:3], states[3:]
    radius_m = np.hypot.reduce(xyz_m)
    spacing_s = np.diff(tai_s, prepend=-np.inf)
    repeat = (spacing_s == 0) & np.all(xyz_m == np.roll(xyz_m, 1, axis=1), axis=0)
    for wrong, cause in (
        ((radius_m < _RADII_M[0]) | (radius_m > _RADII_M[1]), "no satellite of the Earth is here"),
        (np.any(np.abs(velocity) > _FASTEST_M_S, axis=0), "no satellite of the Earth is so fast"),
    ):
        if wrong.any():
            raise file.fault(f"{cause}: check the unit", int(lines[int(np.argmax(wrong))]))
    if (early := (spacing_s <= 0) & ~repeat).any():
        raise file.fault("this time is not after the one before", int(lines[int(np.argmax(early))]))
    return EphemerisPoints(tai_s, xyz_m, velocity, breaks)[~repeat]
