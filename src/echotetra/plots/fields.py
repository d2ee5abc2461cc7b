"""A fixed camera's residuals over its field, where a lens pattern and a rolling shutter show."""

from typing import Any

import astropy.units as u
import numpy as np

from echotetra.plots.style import Axes, label, plain
from echotetra.solvers.estimation import kinds
from echotetra.solvers.estimation.estimate import Estimate
from echotetra.support.arrays import Ints, sum_by
from echotetra.support.checks import ARCSEC
from echotetra.support.vectors import dot, norm

# Fewer are a telescope's few passes, and cover no field.
_FEWEST_TRACKS = 20
_MOST_CELLS = 12  # on a side
# The scales are never finer than these, so that mere noise looks small.
_LEAST_ARROW_IN_ERRORS, _LEAST_DELAY_MS = 8, 5


def fixed_fields(estimate: Estimate[Any]) -> dict[int, Ints]:
    """For each station with a fixed camera, the points of the aim that has most."""
    cameras, seen, fields = estimate.cameras, estimate.seen, {}
    aim = cameras.aim_of_night[cameras.night_of_track[seen.track]]
    for each in np.argsort(np.bincount(aim), kind="stable"):
        rows = np.flatnonzero(aim == each)
        if cameras.has_lens[each] and len(np.unique(seen.track[rows])) >= _FEWEST_TRACKS:
            fields[int(seen.station[rows[0]])] = rows
    return dict(sorted(fields.items()))


def draw_field(estimate: Estimate[Any], rows: Ints, name: str, ax: Axes) -> None:
    """The means in square cells. The solution has taken both errors out, so they are put back."""
    cameras, seen = estimate.cameras, estimate.seen[rows]
    view = cameras.view(seen.track, seen.tai_s, seen.ray)
    off_rad, late_rad = (
        estimate.residuals.residual_rad[rows].T
        + cameras.effect_rad(seen, kinds.kinds_of(family), estimate.values)
        for family in ("pattern", "shutter")
    )
    side = int(min(np.sqrt(len(np.unique(seen.track))), _MOST_CELLS))
    column, row = np.clip((view.place + 1) / 2 * side, 0, side - 1).astype(int)
    weight = seen.sigma_rad[1] ** -2.0

    def total(values: Any) -> Any:
        sums = sum_by(row * side + column, weight * values, side**2)
        return sums.reshape(*sums.shape[:-1], side, side)

    with np.errstate(invalid="ignore", divide="ignore"):  # in empty cells
        arrow = (
            total(np.einsum("an,ain,bin->bn", off_rad, seen.axes, view.axes)) / total(1) / ARCSEC
        )
        late_ms = 1e3 * total(dot(seen.by_clock, late_rad)) / total(dot(*[seen.by_clock] * 2))
        error = total(1) ** -0.5 / ARCSEC
    typical_error = np.median(error[np.isfinite(error)])
    is_drawn = error < 2 * typical_error

    aim = cameras.aim_of_night[cameras.night_of_track[seen.track[0]]]
    edges = np.linspace(-1, 1, side + 1) * np.degrees(cameras.fields.radius_rad[aim])
    most_ms = max(np.abs(late_ms[is_drawn]).max(), _LEAST_DELAY_MS)
    colours = {"cmap": "RdBu_r", "vmin": -most_ms, "vmax": most_ms, "alpha": 0.7}
    cells = ax.pcolormesh(edges, edges, np.where(is_drawn, late_ms, np.nan), **colours)
    ax.figure.colorbar(cells, ax=ax, label=label("time tags late by", u.ms), shrink=0.8)
    longest = float(
        f"{max(norm(arrow[:, is_drawn]).max(), _LEAST_ARROW_IN_ERRORS * typical_error):.1g}"
    )
    x, y = np.meshgrid(*[(edges[1:] + edges[:-1]) / 2] * 2)
    arrows = ax.quiver(
        x[is_drawn], y[is_drawn], *arrow[:, is_drawn], scale=longest * side / 1.5, pivot="middle"
    )
    ax.quiverkey(arrows, 0.84, 0.04, longest, f"{longest:g} arcsec", labelpos="W")
    ax.set(xlabel=label("to the right", u.deg), ylabel=label("upward", u.deg), aspect=1)
    ax.set_title(f"Mean residuals over the field of {plain(name)}")
