"""``echotetra chord``."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from echotetra.chords import Chords
from echotetra.cli import accounts, inputs, text
from echotetra.cli.output import Report, iso_times, plain, records
from echotetra.io.orbits.read import read_orbits
from echotetra.orbits.mean_elements import MeanElements, states_errors


def run(arguments: Namespace) -> Report:
    start = inputs.time_of(arguments.start, "START", arguments.timescale)
    end = inputs.time_of(arguments.end, "END", arguments.timescale)
    catalog = read_orbits(*arguments.orbit)
    orbit = catalog.inner.only() if arguments.satellite is None else catalog[arguments.satellite]
    length, sigma, spread = (
        get(start, end) for get in (orbit.chord, orbit.chord_sigma, orbit.chord_spread)
    )
    budget = QTable({"element": ["orbit"], "sigma": [sigma]})
    errors = "the default for this kind of orbit"
    if orbit.kind.startswith("OEM"):
        errors = f"what the file states, or else {errors}"
    if isinstance(orbit, MeanElements):
        budget = orbit.chord_budget(start, end)
        errors = "the table's errors" if states_errors(orbit) else "the paper's errors for Echo 1"
    assumptions = {
        "frame": "itrs (Earth-fixed)",
        "timescale": (arguments.timescale or "utc").lower(),
        "orbit": f"{orbit.kind} of {orbit.inner.label}",
        "errors": errors,
    }

    def lines() -> Iterator[str]:
        first, last = (next(iso_times(time, 3)) for time in (start, end))
        yield f"Chord: {text.with_error(length.to(u.m), sigma.to(u.m))} m"
        said = (
            f"That is the straight, Earth-fixed distance between the satellite's places at {first} "
            f"and {last} {start.scale.upper()}, by the {assumptions['orbit']}. The error rests on "
            f"{errors}."
        )
        if np.isfinite(spread):
            said += f" The neighbouring element set gives a chord that differs by {spread:.3f}."
        yield from ("", *text.paragraph(said))
        if isinstance(orbit, MeanElements):
            rows = [(row["element"], text.number(row["sigma"], 1)) for row in budget]
            yield from ("", "Error budget", *text.columns(("element", "share [m]"), rows))
        if arguments.verbose:
            yield from accounts.assumed(assumptions, True)

    def data() -> dict[str, Any]:
        values = {"length": length, "sigma": sigma, "spread": spread, "start": start, "end": end}
        extra = {"satellite": orbit.name, "budget": records(budget), "assumptions": assumptions}
        return {key: plain(value) for key, value in values.items()} | extra

    def table() -> QTable:
        return Chords(start, end, length, satellite=orbit.name, sigma=sigma).to_table()

    return Report(lines, data, {"output": table})
