"""What a file says of its whole table, under the same keys whatever the format."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

FORMAT_KEY, FORMAT_VERSION = "echotetra_format", 1

_SYNONYMS = {
    "time_scale": "timescale",
    "timesys": "timescale",
    "time_system": "timescale",
    "time_zone": "timezone",
    "radesys": "frame",
    "radecsys": "frame",
}
_EQUINOX = re.compile(r"([BJ]\d{4}|1950)(\.0)?", re.IGNORECASE)


def meta_key(key: object, value: str = "") -> str:
    name = re.sub(r"[\s-]+", "_", str(key).strip().lower())
    # Observers say epoch for equinox.
    return "equinox" if name == "epoch" and _EQUINOX.fullmatch(value) else _SYNONYMS.get(name, name)


def plain_meta(meta: Mapping[Any, Any]) -> dict[str, str]:
    """The single values among a table's metadata, as text."""
    single = str | int | float | np.number
    return {meta_key(key, str(v)): str(v) for key, v in meta.items() if isinstance(v, single)}
