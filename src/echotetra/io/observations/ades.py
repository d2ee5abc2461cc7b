"""The IAU's Astrometry Data Exchange Standard, in its pipe-separated form."""

import re

import numpy as np

from echotetra.io.observations.table import OBSERVATIONS
from echotetra.io.records import NOWHERE, Record, decimal, geodetic_xyz_m, records, roving
from echotetra.io.source import InputFile
from echotetra.io.tables.sheet import Sheet

_NAMES = ("artSat", "permID", "provID", "trkSub")


def is_ades(file: InputFile) -> bool:
    return any(_is_header(line) for line in file.head.split("\n") if "|" in line)


def read_ades(file: InputFile) -> Sheet:
    keywords: list[str] = []

    def record(line: str) -> Record | None:
        if line.startswith("!"):
            return None
        cells = [cell.strip() for cell in line.split("|")]
        # Each block of observations has its own keywords.
        if _is_header(line):
            keywords[:] = cells
            return None
        if len(cells) != len(keywords):
            raise ValueError(f"the row has {len(cells)} fields, and its keywords {len(keywords)}")
        return _observation({key: cell for key, cell in zip(keywords, cells, strict=True) if cell})

    return Sheet.of_records(records(file, record), OBSERVATIONS, file.name)


def _is_header(line: str) -> bool:
    return {"obsTime", "stn"} <= set(re.findall(r"\w+", line)) and not line.startswith(("#", "!"))


def _observation(fields: dict[str, str]) -> Record:
    def number(key: str) -> float:
        return decimal(fields[key], key) if key in fields else np.nan

    if missing := [key for key in ("obsTime", "stn", "ra", "dec") if key not in fields]:
        raise ValueError(f"the row has no {missing[0]}: only optical observations can be used")
    # rmsRA is an angle on the sky already.
    errors = [number(key) for key in ("rmsRA", "rmsDec") if key in fields]
    record: Record = {
        "time": fields["obsTime"][:100],
        "station": fields["stn"][:100],
        "satellite": next((fields[key][:100] for key in _NAMES if key in fields), ""),
        "ra (J2000)": number("ra"),
        "dec": number("dec"),
        "sigma": np.sqrt(np.mean(np.square(errors))) if errors else np.nan,
        "time_sigma": number("rmsTime"),
        "clock_sigma": number("uncTime"),
        **NOWHERE,
    }
    if "sys" not in fields:
        return record
    lon_deg, second, third = (decimal(fields.get(f"pos{k}", ""), f"pos{k}") for k in (1, 2, 3))
    if fields["sys"] not in ("WGS84", "ITRF") or fields.get("ctr", "399") != "399":
        raise ValueError("the observer must be on the ground, with sys WGS84 or ITRF")
    if fields["sys"] == "WGS84":
        xyz_m = geodetic_xyz_m(lon_deg, second, third)
    else:  # the distances from the Earth's axis and from the equator's plane, in km
        lon = np.radians(lon_deg)
        xyz_m = 1e3 * np.array([second * np.cos(lon), second * np.sin(lon), third])
    return record | roving(record["station"], xyz_m)
