"""What a file says of its whole table, under the same keys whatever the format."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.coordinates import EarthLocation
from astropy.time import Time

FORMAT_KEY, FORMAT_VERSION = "echotetra_format", 1

_SYNONYMS = {
    "time_scale": "timescale",
    "timesys": "timescale",
    "time_system": "timescale",
    "time_zone": "timezone",
    "radesys": "frame",
    "radecsys": "frame",
}
_OBSERVER = re.compile("loc|station|site|obs|place", re.IGNORECASE)
_EQUINOX = re.compile(r"([BJ]\d{4}|1950)(\.0)?", re.IGNORECASE)


def meta_key(key: object, value: str = "") -> str:
    name = re.sub(r"[\s-]+", "_", str(key).strip().lower())
    # Observers say epoch for equinox.
    return "equinox" if name == "epoch" and _EQUINOX.fullmatch(value) else _SYNONYMS.get(name, name)


def plain_meta(meta: Mapping[Any, Any]) -> dict[str, str]:
    """The single values among a table's metadata, as text."""
    single = str | int | float | np.number
    return {meta_key(key, str(v)): str(v) for key, v in meta.items() if isinstance(v, single)}


def stated_location(named: Mapping[Any, Any]) -> EarthLocation | None:
    """The observer's, among a table's columns and metadata; or else that of its times."""
    for name, value in named.items():
        if isinstance(value, EarthLocation) and _OBSERVER.search(str(name)):
            return value
    located = (value.location for value in named.values() if isinstance(value, Time))
    return next((location for location in located if location is not None), None)
