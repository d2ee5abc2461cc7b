"""``echotetra identify``."""

from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from astropy.table import QTable

from echotetra.cli import accounts, inputs, text
from echotetra.cli.output import Report, iso_times, records
from echotetra.cli.text import number
from echotetra.comparison.identification.naming import NOTHING_MATCHES
from echotetra.comparison.identification.result import identify
from echotetra.io.orbits.read import read_orbits
from echotetra.io.output.files import write_observations

_MOST_TRACKS = 20
_NAMES = ("satellite", "name", "best", "runner_up")


def run(arguments: Namespace) -> Report:
    observed, stations = inputs.observations(arguments), inputs.stations(arguments)
    catalog = read_orbits(*arguments.orbit)
    found = identify(observed, stations, orbit=catalog)
    assumptions, tracks = inputs.with_ellipsoid(found.assumptions, arguments), found.to_table()

    def lines() -> Iterator[str]:
        named = np.sum(tracks["status"] == "named")
        yield f"Named {named} of {len(tracks)} tracks, among {len(catalog)} orbits."
        most = len(tracks) if arguments.verbose else _MOST_TRACKS
        # Where not all fit, the tracks that need attention come first.
        shown = tracks[np.sort(np.argsort(tracks["status"] == "named", kind="stable")[:most])]
        yield from ("", *_track_lines(shown), *text.and_more(len(tracks), slice(most)), "")
        for block in _verdict(tracks):
            yield from text.paragraph(block)
        yield from text.paragraph(
            f"The named directions are in {arguments.output}."
            if arguments.output
            else "To save the named directions, add -o FILE."
        )
        yield from accounts.assumed(assumptions, arguments.verbose)

    def data() -> dict[str, Any]:
        rows = [row | {key: row[key] or None for key in _NAMES} for row in records(tracks)]
        return {"tracks": rows, "assumptions": assumptions}

    writers = {"output": partial(write_observations, found.observations)}
    return Report(lines, data, {"details": found.to_table}, writers=writers)


def _track_lines(tracks: QTable) -> Iterator[str]:
    rows = (
        (
            start,
            row["station"],
            {"named": row["satellite"], "ambiguous": f"{row['best']}?"}.get(row["status"], "-"),
            row["name"] if row["name"] != row["satellite"] else "",
            row["runner_up"],
            number(row["clock"], 1, "+"),
            number(row["cross"], 0, "+"),
        )
        for start, row in zip(iso_times(tracks["start"]), tracks, strict=True)
    )
    headings = (
        "start",
        "station",
        "satellite",
        "name",
        "runner-up",
        "late\n[s]",
        "cross\n[arcsec]",
    )
    return text.columns(headings, rows, 5)


def _verdict(tracks: QTable) -> Iterator[str]:
    named, ambiguous, unknown = (
        np.sum(tracks["status"] == status) for status in ("named", "ambiguous", "unknown")
    )
    if named:
        yield (
            "No other orbit fits a named track nearly as well. Late is the time behind the "
            "prediction, and cross is the offset to the right of the predicted path."
        )
    if ambiguous:
        yield (
            f"Ambiguous, and marked with ?: {ambiguous}. Another orbit fits too, or the track is "
            "too short to be sure. Newer elements or a longer track may settle it."
        )
    if unknown:
        cause = "They may be objects that the catalogue lacks" if named else NOTHING_MATCHES
        yield f"Without a match: {unknown}. {cause[0].upper()}{cause[1:]}."
    if ambiguous or unknown:
        yield "echotetra fit needs no orbit, and can still use the tracks that are not named."
