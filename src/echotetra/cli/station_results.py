"""What the commands that find stations share: their JSON, and their figure."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from echotetra.baseline import Difference
from echotetra.cli.answers import Differences
from echotetra.cli.output import plain, records
from echotetra.earth.ellipsoid import Ellipsoid
from echotetra.earth.geoid import height_above_sea_level
from echotetra.solvers.estimation.outcome.result import Adjustment
from echotetra.solvers.tetrahedra.solution import Solution

_MOST_FIELDS = 6


def adjustment_data(
    found: Adjustment, ellipsoid: Ellipsoid, differences: Differences
) -> dict[str, Any]:
    return {
        "stations": _station_data(found, ellipsoid),
        "baselines": _baseline_data(found, differences),
        "sigma0": plain(found.sigma0),
        "degrees_of_freedom": found.degrees_of_freedom,
        "p_value": plain(found.p_value),
        "track_sigma": plain(found.track_sigma),
        "origin_sigma": plain(found.origin_sigma),
        "covariance": plain(found.covariance) if found.has_scale else None,
        "counts": found.counts,
        "rejected": rejected_data(found.rejected),
        "rejected_chords": records(found.rejected_chords),
        "corrections": records(found.corrections),
        "left_out": records(found.left_out),
        **camera_data(found),
    }


def camera_data(result: Adjustment | Solution) -> dict[str, Any]:
    return {"camera_errors": records(result.camera_errors), "limited_by": result.limited_by or None}


def draw_adjustment(found: Adjustment, figure: Any) -> None:
    from echotetra import plots
    from echotetra.plots.fields import draw_field, fixed_fields

    findings, placed = found.inner.findings, found.has_scale and found.has_origin
    fields = list(fixed_fields(findings.estimate).items())[:_MOST_FIELDS]
    across = 3 if len(fields) > 4 or len(fields) == 3 else 2
    down = -(-len(fields) // across)
    figure.set_size_inches(14 if placed or fields else 8, 7 + 5 * down)
    if fields:
        figure, below = figure.subfigures(2, height_ratios=[7, 5 * down])
        for k, (station, rows) in enumerate(fields, 1):
            ax = below.add_subplot(down, across, k)
            draw_field(findings.estimate, rows, findings.campaign.stations[station], ax)
    layout = [["map", name] if placed else [name] for name in ("along", "cross")]
    axes = figure.subplot_mosaic(layout, width_ratios=[1, 1.2] if placed else None)
    if placed:
        plots.plot_network(found, axes["map"])
    for component in ("along", "cross"):
        plots.plot_residuals(found, axes[component], component=component)
    if legend := axes["along"].get_legend():
        legend.remove()


def rejected_data(table: QTable) -> list[dict[str, Any]]:
    return records(table["time", "station", "satellite", "residual", "status"])


def difference_data(difference: Difference | None) -> dict[str, Any] | None:
    if difference is None:
        return None
    return {
        "vector": plain(difference.vector.xyz),
        "distance": plain(difference.length),
        "length": plain(difference.length_difference),
        "sigmas": plain(difference.sigmas),
        "significance": plain(difference.significance),
    }


def _station_data(found: Adjustment, ellipsoid: Ellipsoid) -> list[dict[str, Any]]:
    count, missing = len(found.names), np.full(len(found.names), np.nan)
    columns = {"name": found.names, "fixed": np.isin(found.names, found.fixed)}
    columns |= dict.fromkeys(
        ("position", "covariance", "lon", "lat", "height", "height_above_sea_level", "enu_sigma"),
        missing,
    )
    if found.has_scale and found.has_origin:
        table, each = found.to_table(ellipsoid), np.arange(count)
        columns |= {name: table[name] for name in ("lon", "lat", "height")}
        places = found.locations.values()
        columns["height_above_sea_level"] = u.Quantity(list(map(height_above_sea_level, places)))
        columns["position"] = u.Quantity([table[axis] for axis in "xyz"]).T
        columns["covariance"] = found.covariance.reshape(count, 3, count, 3)[each, :, each]
        columns["enu_sigma"] = u.Quantity([table[f"{k}_sigma"] for k in ("east", "north", "up")]).T
    clocks = (missing, missing) if found.clock is None else (found.clock, found.clock_sigma)
    return records(columns | {"clock": clocks[0], "clock_sigma": clocks[1]})


def _baseline_data(found: Adjustment, differences: Differences) -> list[dict[str, Any]]:
    table = found.baseline_table()
    columns = {"from": table["from"], "to": table["to"]}
    columns |= dict.fromkeys(("vector", "length", "covariance"), np.full(len(table), np.nan))
    if found.has_scale:
        lines = found.inner.baselines(*np.triu_indices(len(found.names), 1))
        columns |= {
            "vector": lines.vector.xyz.T,
            "length": lines.length,
            "covariance": lines.covariance,
        }
    columns["direction"] = np.column_stack([table[f"u{axis}"] for axis in "xyz"])
    columns["direction_sigma"] = table["direction_sigma"]
    return [
        line | {"survey_difference": difference_data(differences.get((line["from"], line["to"])))}
        for line in records(columns)
    ]
