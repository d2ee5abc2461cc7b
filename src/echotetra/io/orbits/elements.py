"""SAO mean elements from a table."""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np
from astropy.table import Table

from echotetra.earth.timescales import from_tai_s, to_tai_s
from echotetra.io.source import InputFile
from echotetra.io.tables.delimited import find_header
from echotetra.io.tables.formats import is_plain_text, open_sheet
from echotetra.io.tables.headings import SATELLITE, Layout
from echotetra.orbits.mean_elements import ELEMENTS, MeanElements
from echotetra.support.arrays import Ints
from echotetra.support.errors import InputError
from echotetra.support.names import encode_names, satellite_key

_DRIFTING = {
    "argp": "argp argumentofperigee argperigee argofperigee aop",
    "raan": "raan node ascendingnode",
    "inc": "inc inclination incl i",
    "ecc": "ecc eccentricity e",
}
_RATES = {
    f"{name}_rate": " ".join(f"{word}rate {word}dot" for word in spellings.split())
    for name, spellings in _DRIFTING.items()
}
_SPELLINGS = (
    _DRIFTING
    | _RATES
    | {
        "mean_anomaly": "meananomaly m m0",
        "mean_motion": "meanmotion n n0",
        "n_prime": "nprime",
        "semi_major_axis": "semimajoraxis sma a",
    }
)
_SIGMAS = {
    f"{name}_sigma": " ".join(
        f"{word}{error} {error}{word}"
        for word in spellings.split()
        for error in ("sigma", "error", "err", "uncertainty")
    )
    for name, spellings in _SPELLINGS.items()
}
MEAN_ELEMENTS = Layout(
    "mean elements need epoch, argp, raan, inc, ecc, mean_anomaly, mean_motion, argp_rate and "
    "raan_rate",
    {
        "epoch": "epoch time datetime t0 utc mjd jd",
        "epoch_date": "date epochdate",
        "satellite": f"{SATELLITE} name",
        "mean_motion_rate": "meanmotionrate meanmotiondot ndot nrate",
        "valid_from": "validfrom",
        "valid_to": "validto",
        **_SPELLINGS,
        **_SIGMAS,
    },
)
_OPTIONAL = ("inc_rate", "ecc_rate", "n_prime")


def is_elements(file: InputFile) -> bool:
    """Whether this is a table with columns that mean elements have, and OMM's tables lack."""
    if not is_plain_text(file):
        return True  # no other orbit comes as ECSV, FITS or VOTable
    header = find_header(file, MEAN_ELEMENTS)
    telling = {"argp", "raan", "argp_rate", "raan_rate"}
    return header is not None and len(header.known) > 3 and bool(header.known & telling)


def read_elements(source: InputFile | Table) -> list[MeanElements]:
    """One orbit for each satellite, with all its epochs."""
    sheet = open_sheet(source, MEAN_ELEMENTS)
    sheet.require_frame("mean elements", "teme")
    if "mean_motion_rate" in sheet and "n_prime" not in sheet:
        raise sheet.fault(
            f"{sheet.heading('mean_motion_rate').text} could be the rate of the mean motion, or "
            "half of it: give half of it, and name the column n_prime"
        )
    epoch = sheet.times("epoch", scale := sheet.timescale("epoch", None))
    spans_s = None
    if "valid_from" in sheet or "valid_to" in sheet:
        spans_s = np.array([to_tai_s(sheet.times(f"valid_{end}", scale)) for end in ("from", "to")])
    elements = {
        name: np.nan_to_num(sheet.quantity(name, ELEMENTS[name].unit, blanks=name in _OPTIONAL))
        for name in ELEMENTS
        if name != "semi_major_axis" and (name in sheet or name not in _OPTIONAL)
    }
    sigma = {
        name: sheet.quantity(f"{name}_sigma", element.unit, blanks=True)
        for name, element in ELEMENTS.items()
        if f"{name}_sigma" in sheet
    }
    given = sheet.names("satellite") if "satellite" in sheet else np.full(len(sheet), "")
    satellites, satellite = encode_names(given, satellite_key)
    with sheet.blame():
        values = [to_tai_s(epoch), *(c.value for c in (*elements.values(), *sigma.values()))]
    _, distinct = np.unique(np.nan_to_num([satellite, *values]), axis=1, return_index=True)

    def orbit(rows: Ints, name: str) -> MeanElements:
        # A satellite with no error stated at all gets the default ones.
        stated = {k: np.nan_to_num(v[rows]) for k, v in sigma.items() if np.isfinite(v[rows]).any()}
        chosen = {key: column[rows] for key, column in elements.items()}
        span = None
        if spans_s is not None:
            span = from_tai_s(np.array([spans_s[0, rows].min(), spans_s[1, rows].max()]))
        return MeanElements(epoch[rows], **chosen, satellite=name, sigma=stated or None, span=span)

    orbits = []
    for code, name in enumerate(satellites):
        rows = np.sort(distinct[satellite[distinct] == code])
        try:
            orbits.append(orbit(rows, name))
        except InputError as error:
            raise sheet.fault(error.cause, _first_refused(rows, orbit)) from None
    return orbits


def _first_refused(rows: Ints, build: Callable[[Ints, str], MeanElements]) -> int:
    """The row with which a run of rows first becomes impossible."""

    def refused(count: int) -> bool:
        try:
            build(rows[: count + 1], "")
        except InputError:
            return True
        return False

    return int(rows[bisect_left(range(len(rows) - 1), True, key=refused)])
