"""``echotetra residuals``."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from echotetra.cli import inputs, text
from echotetra.cli.output import Report, iso_times, records
from echotetra.cli.text import number
from echotetra.comparison.residuals import orbit_residuals
from echotetra.io.orbits.read import read_orbits


def run(arguments: Namespace) -> Report:
    found = orbit_residuals(
        inputs.observations(arguments),
        inputs.stations(arguments),
        orbit=read_orbits(*arguments.orbit),
        satellite=arguments.satellite,
        **inputs.reduction(arguments),
    )
    assumptions, tracks = inputs.with_ellipsoid(found.assumptions, arguments), found.tracks

    def lines() -> Iterator[str]:
        yield from text.assumed(assumptions)
        for station in dict.fromkeys(tracks["station"]):
            own = tracks[tracks["station"] == station]
            rows = (
                [start, row["satellite"], str(row["count"])]
                + [number(row[key], 2, "+") for key in ("along", "cross")]
                + [
                    number(row["clock"], 4, "+"),
                    number(row["clock_sigma"], 4),
                    number(row["rms"], 2),
                ]
                for start, row in zip(iso_times(own["start"]), own[: text.MOST_ROWS], strict=False)
            )
            headings = (
                "start",
                "satellite",
                "count",
                "along",
                "cross",
                "clock [s]",
                "error",
                "rms",
            )
            yield from ("", *text.paragraph(station), *text.columns(headings, rows, 2))
            yield from text.and_more(len(own), "-o")
        note = (
            "Angles are in arcsec: the mean of observed minus computed, and the rms once the clock "
            "offset is removed. The offset is the time tag minus the true time, and includes the "
            "orbit's own error along the track."
        )
        if strays := tracks["strays"].sum():
            note += f" {strays} stray directions are left out; --details lists them."
        for block in (note, *(f"Look at {hint}" for hint in found.hints)):
            yield from ("", *text.paragraph(block))

    def data() -> dict[str, Any]:
        return {"tracks": records(tracks), "hints": list(found.hints), "assumptions": assumptions}

    def draw(figure: Any) -> None:
        from echotetra import plots

        figure.set_size_inches(8, 6.5)
        upper, lower = figure.subplots(2)
        plots.plot_residuals(found, upper, component="along").legend().remove()
        plots.plot_residuals(found, lower, component="cross")

    return Report(lines, data, {"output": lambda: tracks, "details": found.to_table}, draw)
