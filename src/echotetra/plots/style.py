"""What all figures share."""

from typing import Any

import astropy.units as u
import numpy as np

from echotetra.support.arrays import Floats

# matplotlib is imported only when something is drawn.
Axes = Any

# From Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, PINK, SKY = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9"
GREY = "0.6"
_COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, "black")
_MARKERS = "os^Dv<P"
MOST_IN_LEGEND = 10  # pairs of stations, whose entries are long
_MOST_NAMES_IN_LEGEND = 24

# In two dimensions, this many sigmas hold 95 %.
_SIGMAS_95 = np.sqrt(-2 * np.log(0.05))


def axes_or_new(ax: Axes | None, **kind: str) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.figure(layout="constrained").add_subplot(**kind)


def series(k: int) -> dict[str, Any]:
    return {"color": _COLOURS[k % len(_COLOURS)], "marker": _MARKERS[k % len(_MARKERS)], "ls": ""}


def looks(names: Any) -> dict[str, dict[str, Any]]:
    """A series for each distinct name. Of too many, the legend shows only the first."""
    distinct = np.unique(names).tolist()
    titles = [plain(name) or None for name in distinct]
    if len(distinct) > _MOST_NAMES_IN_LEGEND:
        titles = [f"{titles[0]}, and {len(distinct) - 1} others", *[None] * (len(distinct) - 1)]
    return {name: series(k) | {"label": titles[k]} for k, name in enumerate(distinct)}


def at_most(most: int, count: int) -> slice:
    """An even sample of so many rows."""
    return slice(None, None, -(-max(count, 1) // most))


def label(quantity: str, unit: u.UnitBase) -> str:
    return f"{quantity} [{unit:unicode}]" if unit != u.arcsec else f"{quantity} [{unit}]"


def plain(name: str) -> str:
    """A name that matplotlib neither sets as mathematics nor hides from a legend."""
    text = str(name).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def legend_below(ax: Axes, columns: int = 3) -> None:
    """Under the axes, where it hides nothing."""
    from matplotlib.transforms import offset_copy

    if ax.get_legend_handles_labels()[0]:
        below = offset_copy(ax.transAxes, ax.figure, y=-42, units="points")
        ax.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=below,
            ncols=columns,
            frameon=False,
            fontsize="small",
            borderaxespad=0,
            columnspacing=1,
            handletextpad=0.4,
        )


def ellipse_95(covariance: Floats) -> Floats:
    """The outline of the 95 % ellipse about zero, of shape (2, n)."""
    variances, axes = np.linalg.eigh(covariance)
    turn = np.linspace(0, 2 * np.pi, 73)
    return _SIGMAS_95 * (axes * np.sqrt(np.abs(variances))) @ np.array([np.cos(turn), np.sin(turn)])


def plain_log_ticks(axis: Any) -> None:
    """Label a logarithmic axis with ordinary numbers."""
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())
