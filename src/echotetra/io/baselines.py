"""Baselines with their covariances, from what a solver's ``--json`` printed."""

import json
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import CartesianRepresentation

from echotetra.baseline import Baseline
from echotetra.io.source import InputFile, Readable, open_input
from echotetra.reduction.pairs import ByPair
from echotetra.support.errors import InputError

_HOW_TO_SAVE = "save a result of the command fit, adjust or solve with ... --json > result.json"


def read_baselines(source: Readable) -> dict[tuple[str, str], Baseline]:
    """Read the baselines that ``fit``, ``adjust`` or ``solve`` printed with ``--json``.

    Parameters
    ----------
    source : path, stream or text
        The JSON, from this or an earlier release.

    Returns
    -------
    dict of `Baseline`
        Each with its covariance, under the names of its two stations. As on a solver's result,
        ``baselines["Alder", "Cedar"]`` takes the names in either order.

    Raises
    ------
    InputError
        If the file is no such result, or its lengths are undetermined.

    Examples
    --------
    >>> from echotetra import read_baselines
    >>> saved = '''{"baselines": [{"from": "A", "to": "B", "vector": [300, 400, 0],
    ...            "covariance": [[4, 0, 0], [0, 4, 0], [0, 0, 9]]}]}'''
    >>> read_baselines(saved)["A", "B"]
    <Baseline: (300.0, 400.0, 0.0) m, length 500.0 ± 2.0 m>
    """
    # A result is printed on one line, and only text of several lines is not taken for a name.
    is_text = isinstance(source, str) and source.startswith('{"')
    file = open_input(f"{source}\n" if is_text else source)
    try:
        result = json.loads(file.text)
    except json.JSONDecodeError as error:
        cause = f"this is not JSON, or is cut short: {_HOW_TO_SAVE}"
        raise file.fault(cause, error.lineno) from None
    except RecursionError:
        raise file.fault("the JSON is nested deeper than any result") from None
    entries = result.get("baselines") if isinstance(result, dict) else None
    if not isinstance(entries, list):
        raise file.fault(f"the JSON holds no baselines: {_HOW_TO_SAVE}")
    return ByPair(_baseline(file, entry, place) for place, entry in enumerate(entries, 1))


def _baseline(file: InputFile, entry: Any, place: int) -> tuple[tuple[str, str], Baseline]:
    try:
        ends = str(entry["from"]), str(entry["to"])
        if entry["vector"] is None:
            raise file.fault(
                f"only the direction from {ends[0]} to {ends[1]} is known, because that run had no "
                "scale: run it again with an orbit, or use echotetra fit"
            )
        xyz_m = np.array(entry["vector"], dtype=float).reshape(3)
        covariance_m2 = None
        if entry["covariance"] is not None:
            covariance_m2 = np.array(entry["covariance"], dtype=float).reshape(3, 3) * u.m**2
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        cause = f"baseline {place} needs from, to, a vector of 3 numbers and a 3 × 3 covariance"
        raise file.fault(cause) from None
    if not np.isfinite(xyz_m).all():
        raise file.fault(f"the vector of baseline {place} is not finite")
    return ends, Baseline(CartesianRepresentation(xyz_m * u.m), covariance_m2)
