"""What the formats with one record a line have in common."""

import io
import math
import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import erfa
import numpy as np

from echotetra.io.heights import ELLIPSOID, place_xyz_m
from echotetra.io.omissions import reject
from echotetra.io.source import InputFile
from echotetra.support.arrays import Floats
from echotetra.support.errors import InputError
from echotetra.support.progress import progress

Record = dict[str, Any]

NOWHERE = {f"station_{axis}": np.nan for axis in "xyz"}


def records(
    file: InputFile, parse: Callable[[str], Record | None], comments: bool = False
) -> Iterator[tuple[int, Record]]:
    """Each line's record, with its number. A `ValueError` says what is wrong with the line.

    An `InputError` says that the lines after it cannot be trusted either.
    """
    lines = progress(io.BytesIO(file.utf8), "Reading", file.utf8.count(b"\n"))
    for number, raw in enumerate(lines, 1):
        # Mail programs put no-break spaces in place of runs of spaces.
        line = raw.decode(errors="replace").replace("\u00a0", " ").replace("−", "-").rstrip()
        if not line or (line.lstrip().startswith("#") and not comments):
            continue
        try:
            record = parse(line)
        except InputError as error:
            raise file.fault(error.cause, number) from None
        except ValueError as error:
            reject(file.fault(str(error), number))
            continue
        if record is not None:
            yield number, record


def decimal(text: str, name: str) -> float:
    if not re.fullmatch(r"[+-]?\s*(\d{1,20}\.?\d*|\.\d+)([eE][+-]?\d)?", text.strip(), re.ASCII):
        raise ValueError(f"{name} {text.strip()[:40]!r} is not a number")
    return float(text.replace(" ", ""))


@lru_cache(maxsize=1024)
def geodetic_xyz_m(
    lon_deg: float, lat_deg: float, height_m: float, heights: str = ELLIPSOID
) -> Floats:
    """The place with these coordinates on WGS84."""
    if not (abs(lat_deg) <= 90 and abs(lon_deg) <= 360):
        raise ValueError("the station's latitude or longitude is out of range: are they swapped?")
    return place_xyz_m(lon_deg, lat_deg, height_m, heights)


def one_error(errors: list[float]) -> float:
    """One error for both axes, from those of either: their root mean square."""
    return math.sqrt(sum(error**2 for error in errors) / len(errors)) if errors else np.nan


def placed(xyz_m: Floats) -> Record:
    return dict(zip(NOWHERE, xyz_m, strict=True))


def roving(code: str, xyz_m: Floats) -> Record:
    """Roving observers share one code, so each is named after its place as well."""
    lon, lat, _ = erfa.gc2gd(erfa.WGS84, xyz_m)
    return {"station": f"{code}/{np.degrees(lon):.5f}/{np.degrees(lat):.5f}", **placed(xyz_m)}
