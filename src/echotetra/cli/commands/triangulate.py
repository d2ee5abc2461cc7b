"""``echotetra triangulate``."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable, vstack

from echotetra.cli import accounts, inputs, text
from echotetra.cli.answers import DEGREE_DECIMALS, LARGE_SIGMA0, findings, residuals_verdict
from echotetra.cli.cameras import camera_table
from echotetra.cli.output import Report, iso_times, plain, records
from echotetra.cli.station_results import rejected_data
from echotetra.cli.text import number
from echotetra.solvers.triangulation.element_fit import ElementFit, fit_mean_elements
from echotetra.solvers.triangulation.positions import Triangulation, triangulate
from echotetra.support.errors import GeometryError

_FEW_POSITIONS = 16


def run(arguments: Namespace) -> Report:
    observed, stations = inputs.observations(arguments), inputs.stations(arguments)
    settings = inputs.reduction(arguments) | inputs.options(arguments, "track_sigma", "good_clocks")
    result = triangulate(observed, stations, **settings)
    assumptions = inputs.with_ellipsoid(result.assumptions, arguments)
    satellites = list(dict.fromkeys(result.satellite.tolist()))
    fits = [_fit(result, name) for name in satellites] if arguments.elements else []

    ellipsoid = inputs.ellipsoid(arguments)
    table = result.to_table(ellipsoid)

    def lines() -> Iterator[str]:
        shown = text.few(arguments.verbose, _FEW_POSITIONS)
        yield f"Positions of the satellite, with heights above {ellipsoid.name}"
        yield from (*_position_lines(table[shown]), *text.and_more(len(table), shown))
        said = [
            residuals_verdict(result.sigma0, result.sigma0 > LARGE_SIGMA0),
            "The errors take the stations' positions as exact.",
            findings(result.assumptions),
        ]
        said += [
            f"The mean elements of {fit.orbit.inner.label} fit to {fit.rms:.0f} rms, and hold only "
            f"from {' to '.join(time[:16] for time in iso_times(fit.orbit.span))}."
            for fit in fits[text.few(arguments.verbose, 3)]
        ]
        yield from camera_table(result.inner, arguments.verbose)
        yield from ("", *text.paragraph(" ".join(filter(None, said))))
        yield from accounts.left_out(result.left_out, arguments.verbose)
        yield from accounts.rejected(result.rejected, None, arguments.verbose)
        yield from accounts.assumed(assumptions, arguments.verbose)

    def data() -> dict[str, Any]:
        positions = {
            "time": result.time,
            "satellite": result.satellite,
            "position": result.position.cartesian.xyz.to(u.m).T,
            "covariance": result.covariance,
            "miss_distance": result.miss_distance,
            "stations": result.station_count,
            **{key: table[key] for key in ("lon", "lat", "height")},
        }
        return {
            "positions": records(positions),
            "sigma0": plain(result.sigma0),
            "element_fits": [{"satellite": fit.orbit.name, "rms": plain(fit.rms)} for fit in fits],
            "rejected": rejected_data(result.rejected),
            "left_out": records(result.left_out),
            "assumptions": assumptions,
        }

    def draw(figure: Any) -> None:
        from echotetra import plots

        figure.set_size_inches(14, 6)
        places = {
            name: at
            for name, at in (stations or observed.locations).items()
            if name in observed.inner.stations
        }
        left, right = figure.subplots(1, 2)
        plots.plot_ground_tracks(result, left, stations=places)
        plots.plot_heights(result, right)

    tables = {
        "output": lambda: table,
        "elements": lambda: vstack([fit.to_table() for fit in fits]),
    }
    return Report(lines, data, tables, draw)


def _position_lines(table: QTable) -> Iterator[str]:
    rows = []
    for time, row in zip(iso_times(table["time"], 3), table, strict=True):
        error_m = np.linalg.norm([row[f"{axis}_sigma"].to_value(u.m) for axis in "xyz"])
        metres = text.decimals_for(error_m, 2)
        angles = (number(row[key], metres + DEGREE_DECIMALS) for key in ("lon", "lat"))
        rows.append([time, *angles, number(row["height"], metres), number(error_m, metres)])
    time = f"time [{table['time'].scale.upper()}]"
    headings = (time, "lon [deg]", "lat [deg]", "height [m]", "error [m]")
    return text.columns(headings, rows, sections=table["satellite"].tolist())


def _fit(result: Triangulation, satellite: str) -> ElementFit:
    rows = result.satellite == satellite
    try:
        return fit_mean_elements(result.position[rows], result.time[rows], satellite=satellite)
    except GeometryError as error:
        raise GeometryError(f"{satellite or 'the satellite'}: {error}") from None
