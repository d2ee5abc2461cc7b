"""``echotetra triangulate``."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import vstack

from echotetra.cli import inputs, text
from echotetra.cli.output import Report, iso_times, plain, records
from echotetra.cli.text import number
from echotetra.solvers.triangulation.element_fit import ElementFit, fit_mean_elements
from echotetra.solvers.triangulation.positions import Triangulation, triangulate
from echotetra.support.errors import GeometryError


def run(arguments: Namespace) -> Report:
    observed, stations = inputs.observations(arguments), inputs.stations(arguments)
    settings = inputs.reduction(arguments) | inputs.options(arguments, "track_sigma")
    found = triangulate(observed, stations, **settings)
    assumptions = inputs.with_ellipsoid(found.assumptions, arguments)
    satellites = list(dict.fromkeys(found.satellite.tolist()))
    fits = [_fit(found, name) for name in satellites] if arguments.elements else []

    def lines() -> Iterator[str]:
        yield from text.assumed(assumptions)
        table = found.to_table()
        table["error"] = np.sqrt(np.einsum("nii", found.covariance.value))
        for name in satellites:
            own = table[table["satellite"] == name]
            shown = own[: text.MOST_ROWS]
            rows = (
                [time, *(number(row[key], 1) for key in ("x", "y", "z", "error", "miss_distance"))]
                for time, row in zip(iso_times(shown["time"], 3), shown, strict=True)
            )
            yield from ("", f"{name or 'The satellite'}: {len(own)} positions in ITRS, in metres")
            yield from text.columns(("time", "x", "y", "z", "error", "miss"), rows)
            yield from text.and_more(len(own), "-o")
        yield from ("", f"The rays miss by {found.sigma0:.2f} times what their errors allow.")
        for fit in fits:
            yield from text.paragraph(
                f"The mean elements of {fit.orbit.inner.label} fit to {fit.rms:.0f} rms."
            )
        yield from text.left_out(found.left_out)
        yield from text.rejected(found.rejected)

    def data() -> dict[str, Any]:
        positions = {
            "time": found.time,
            "satellite": found.satellite,
            "position": found.position.cartesian.xyz.to(u.m).T,
            "covariance": found.covariance,
            "miss_distance": found.miss_distance,
            "stations": found.station_count,
        }
        return {
            "positions": records(positions),
            "sigma0": plain(found.sigma0),
            "element_fits": [{"satellite": fit.orbit.name, "rms": plain(fit.rms)} for fit in fits],
            "rejected": text.rejected_data(found.rejected),
            "left_out": records(found.left_out),
            "assumptions": assumptions,
        }

    def draw(figure: Any) -> None:
        from echotetra import plots

        figure.set_size_inches(7, 6)
        places = {
            name: at
            for name, at in (stations or observed.locations).items()
            if name in observed.inner.stations
        }
        plots.plot_ground_tracks(found, figure.add_subplot(), stations=places)

    tables = {
        "output": found.to_table,
        "elements": lambda: vstack([fit.to_table() for fit in fits]),
    }
    return Report(lines, data, tables, draw)


def _fit(found: Triangulation, satellite: str) -> ElementFit:
    own = found.satellite == satellite
    try:
        return fit_mean_elements(found.position[own], found.time[own], satellite=satellite)
    except GeometryError as error:
        raise GeometryError(f"{satellite or 'the satellite'}: {error}") from None
