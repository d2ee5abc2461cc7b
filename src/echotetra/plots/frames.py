"""A frame with the ends that were fitted on it, and what a calibration leaves of the stars."""

from typing import Any

import numpy as np

from echotetra.imaging.calibration.plate import radius_px
from echotetra.imaging.files.sources import frames_in
from echotetra.imaging.measurement import USED, Measurement
from echotetra.plots import style
from echotetra.plots.style import Axes
from echotetra.support.arrays import median_by
from echotetra.support.checks import ARCSEC
from echotetra.support.errors import InputError

_MOST_PIXELS = 800
_CELLS_ACROSS = 16


def plot_frame(measurement: Measurement, ax: Axes | None = None, *, frame: int = 0) -> Axes:
    """Draw the part of a frame that holds its streaks, with a mark on each fitted end.

    An end that was not used has the reason beside it.

    Parameters
    ----------
    measurement : `~echotetra.Measurement`
    ax : `~matplotlib.axes.Axes`, optional
    frame : int, optional
        Its row in the measurement's ``frames``.

    Examples
    --------
    >>> from echotetra import measure_frames, plots
    >>> from echotetra.examples import load_frames
    >>> ax = plots.plot_frame(measure_frames(load_frames()), frame=1)
    """
    about, ends = measurement.frames[frame], measurement.to_table()
    if about["skipped"]:
        raise InputError(f"it was skipped, because {about['skipped']}", about["file"])
    ends = ends[ends["frame"] == frame % len(measurement.frames)]
    which = ends["image"][0] if len(ends) else 0
    ends, read = ends[ends["image"] == which], frames_in(measurement.inner.sources[frame])[which]
    image = read.image if read.stack is None else read.stack.maximum
    ax, xy = style.axes_or_new(ax), np.array([ends["x"].value, ends["y"].value])

    low, high = np.zeros(2, dtype=int), np.array(image.shape[::-1])
    if len(ends):
        middle, reach = (xy.min(axis=1) + xy.max(axis=1)) / 2, 0.6 * np.ptp(xy, axis=1).max() + 12
        low, high = (
            np.maximum(middle - reach, 0).astype(int),
            np.minimum(middle + reach, high).astype(int),
        )
    step = int((high - low).max() // _MOST_PIXELS + 1)
    columns, rows = (high - low) // step
    part = image[low[1] : low[1] + rows * step, low[0] : low[0] + columns * step]
    part = part.reshape(rows, step, columns, step).mean(axis=(1, 3))
    dark, sky = np.nanpercentile(part, [16, 50])
    extent = np.array([low[0], low[0] + columns * step, low[1], low[1] + rows * step]) - 0.5
    shown = np.arcsinh((part - sky) / (3 * (sky - dark) or 1))
    ax.imshow(shown, "gray_r", origin="lower", extent=extent, vmin=-0.7, vmax=3)

    status, is_first = np.asarray(ends["status"]), np.diff(ends["streak"], prepend=-1) > 0
    is_last = np.roll(is_first, -1)
    kinds = {
        "start": ((status == USED) & is_first, "o", style.BLUE),
        "end": ((status == USED) & is_last, "s", style.ORANGE),
        "not used": (status != USED, "D", style.PINK),
    }
    for name, (chosen, marker, colour) in kinds.items():
        if chosen.any():
            # An end beyond the edge lies on the frame of the axes, which would cut its mark.
            marks: dict[str, Any] = {"color": colour, "clip_on": False}
            ax.plot(*xy[:, chosen], marker, ms=13, mew=1.5, mfc="none", label=name, **marks)
            ax.plot(*xy[:, chosen], "+", ms=5, **marks)
    ax.plot(*xy[:, ~is_first & ~is_last], "+", ms=5, color=style.BLUE)
    for place, why in zip(xy.T[status != USED], status[status != USED], strict=True):
        ax.annotate(
            why,
            place,
            (0, 12 if place[1] < extent[2:].mean() else -18),
            textcoords="offset points",
            ha="left" if place[0] < extent[:2].mean() else "right",
            color=style.PINK,
            fontsize="small",
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 1.5},
            annotation_clip=False,
        )
    ax.set(xlabel="x [pixel]", ylabel="y [pixel]", xlim=extent[:2], ylim=extent[2:])
    ax.set_title(style.plain(about["file"]), fontsize="medium", wrap=True)
    style.legend_below(ax)
    return ax


def plot_star_residuals(measurement: Measurement, ax: Axes | None = None) -> Axes:
    """Draw the stars' residuals over the field, as the median of all frames in each part of it.

    After a good calibration the arrows point at random. Of several cameras, the first is drawn.

    Parameters
    ----------
    measurement : `~echotetra.Measurement`
    ax : `~matplotlib.axes.Axes`, optional

    Examples
    --------
    >>> from echotetra import measure_frames, plots
    >>> ax = plots.plot_star_residuals(measure_frames("night/elm"))  # doctest: +SKIP
    """
    if not (fits := list(measurement.inner.fitted.values())):
        raise InputError("no frame was calibrated on the stars")
    rows, columns = shape = fits[-1].plate.shape
    fits = [fit for fit in fits if fit.plate.shape == shape]
    place = np.concatenate([fit.z for fit in fits]) * radius_px(shape)
    miss = np.concatenate([fit.miss_px * fit.plate.pixel_rad / ARCSEC for fit in fits])
    xy = np.array([place.real + (columns - 1) / 2, place.imag + (rows - 1) / 2])
    cell_px = max(shape) / _CELLS_ACROSS
    cells, cell = np.unique([_CELLS_ACROSS, 1] @ (xy // cell_px), return_inverse=True)
    x, y, *arrows = (median_by(cell, values, len(cells)) for values in (*xy, miss.real, miss.imag))

    ax, key = style.axes_or_new(ax), float(f"{np.median(np.hypot(*arrows)):.1g}") or 1.0
    drawn = ax.quiver(
        x, y, *arrows, color=style.BLUE, scale=2 * key / cell_px, scale_units="xy", angles="xy"
    )
    ax.quiverkey(drawn, 0.95, 1.03, key, f"{key:g}″", labelpos="W")
    ax.set(xlabel="x [pixel]", ylabel="y [pixel]", xlim=(0, columns), ylim=(0, rows), aspect=1)
    ax.set_title(f"Residuals of {len(miss):,} stars", fontsize="medium", loc="left")
    return ax
