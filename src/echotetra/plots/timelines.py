"""Residuals and planned passes against time."""

import astropy.units as u
import numpy as np

from echotetra.comparison.residuals import Residuals
from echotetra.earth.timescales import from_tai_s, to_tai_s
from echotetra.planning.plan import Plan
from echotetra.plots import style
from echotetra.plots.style import Axes, label, plain
from echotetra.solvers.adjustment import Adjustment
from echotetra.support.arrays import Floats, changes, run_bounds
from echotetra.support.checks import require_choice

_MOST_POINTS = 20_000
_MOST_TICKS = 7
_LONGEST_PAUSE_S = 600.0
# Passes this many times worse than the best would only squash the useful ones.
_WORST_SHOWN = 100


def plot_residuals(
    result: Residuals | Adjustment, ax: Axes | None = None, *, component: str = "along"
) -> Axes:
    """Draw residuals against time, with the rejected ones crossed and the pauses cut out.

    Parameters
    ----------
    result : `~echotetra.Residuals` or `~echotetra.Adjustment`
    ax : `~matplotlib.axes.Axes`, optional
    component : {"along", "cross"}, optional
    """
    require_choice(component, ("along", "cross"), "component")
    ax = style.axes_or_new(ax)
    table = result.residuals if isinstance(result, Adjustment) else result.to_table()
    value = table[component].to_value(u.arcsec)
    used = np.asarray(table["status"] == "used")
    shown = np.flatnonzero(used)[:: -(-max(used.sum(), 1) // _MOST_POINTS)]
    rows = np.concatenate([shown, np.flatnonzero(~used & np.isfinite(value))[:_MOST_POINTS]])
    station, value, used = np.asarray(table["station"])[rows], value[rows], used[rows]
    minutes = _without_pauses(ax, to_tai_s(table["time"][rows]), table["time"].scale)

    names, size = np.unique(station[used]), 5 if len(rows) < 300 else 2.5
    for k, name in enumerate(names):
        own, text = (
            used & (station == name),
            plain(name) if len(names) <= style.MOST_IN_LEGEND else None,
        )
        ax.plot(minutes[own], value[own], **style.series(k), ms=size, mew=0, alpha=0.8, label=text)
    if not used.all():
        ax.plot(minutes[~used], value[~used], "x", color="black", ms=6, label="rejected")
    ax.axhline(0, color="black", lw=0.6)
    name = {"along": "along the track", "cross": "across the track"}[component]
    ax.set_ylabel(label(name, u.arcsec))
    linear = 10.0 ** np.ceil(np.log10(np.abs(value[used]).max(initial=1e-3)))
    if np.abs(value).max() > 2 * linear:
        ax.set_yscale("symlog", linthresh=linear, linscale=1.5)
        ax.yaxis.set_major_formatter("{x:g}")
        ax.set_ylim(min(2 * value.min(), -linear), max(2 * value.max(), linear))
        ax.set_ylabel(f"{ax.get_ylabel()}\nlogarithmic beyond ±{linear:g}")
    style.legend_below(ax, 6)
    return ax


def _without_pauses(ax: Axes, tai_s: Floats, scale: str) -> Floats:
    """Minutes on an axis that skips the time between passes, which it labels."""
    distinct_s, where = np.unique(tai_s, return_inverse=True)
    step_s = np.diff(distinct_s, prepend=distinct_s[0])
    pause = step_s > max(_LONGEST_PAUSE_S, 3 * float(np.percentile(step_s, 25)))
    if not pause.any():
        origin_s = np.floor(distinct_s[0])
        since = from_tai_s(origin_s, scale).iso[:19]
        ax.set_xlabel(label(f"time since {since} {scale.upper()}", u.min))
        return (tai_s - origin_s) / 60

    gap_s = max(step_s[~pause].sum(), 60) / (3 * pause.sum() + 10)
    minutes = np.cumsum(np.where(pause, gap_s, step_s)) / 60
    first, _ = run_bounds(changes(np.cumsum(pause)))
    for edge in minutes[first[1:]] - gap_s / 120 if len(first) < 60 else ():
        ax.axvline(edge, color="0.85", lw=0.8, zorder=0)
    # At most one label to each stretch of the axis, so that none overlap.
    ticks = [first[0]]
    for row in first:
        ticks += [row] if minutes[row] - minutes[ticks[-1]] > minutes[-1] / _MOST_TICKS else []
    texts = [f"{text[11:16]}\n{text[:10]}" for text in from_tai_s(distinct_s[ticks], scale).iso]
    ax.set_xticks(minutes[ticks], texts, fontsize="x-small")
    ax.set_xlabel(f"time [{scale.upper()}], pauses cut out; {minutes[-1]:.0f} {u.min} across")
    return minutes[where]


def plot_plan(plan: Plan, ax: Axes | None = None) -> Axes:
    """Draw the planned passes on a time line, the better the lower.

    Parameters
    ----------
    plan : `~echotetra.Plan`
    ax : `~matplotlib.axes.Axes`, optional
    """
    from matplotlib.dates import ConciseDateFormatter

    ax, table = style.axes_or_new(ax), plan.to_table()
    scale, title = table.meta["timescale"], "Shared passes"
    ax.set(xlabel=f"time [{scale.upper()}]", ylabel=label("expected baseline error", u.m))
    error_m = table["error"].to_value(u.m)
    if not np.isfinite(error_m).any():
        ax.set(title="No shared pass", xticks=[], yticks=[])
        return ax
    useful = error_m <= _WORST_SHOWN * error_m[0]
    title += f" ({np.sum(~useful)} flat ones left out)" * bool(not useful.all())
    table, error_m = table[useful], error_m[useful]
    start, end = (
        np.datetime64("1858-11-17") + (table[name].mjd * 86400).astype("timedelta64[s]")
        for name in ("start", "end")
    )
    middle = start + (end - start) / 2
    pairs = sorted(set(zip(table["from"], table["to"], strict=True)))
    for k, (a, b) in enumerate(pairs):
        own, look = (table["from"] == a) & (table["to"] == b), style.series(k)
        text = f"{plain(a)} to {plain(b)}" if len(pairs) <= style.MOST_IN_LEGEND else None
        ax.hlines(error_m[own], start[own], end[own], color=look["color"], lw=1.5)
        ax.plot(middle[own], error_m[own], **look, ms=5, label=text)
    best = f"best: {plain(table['satellite'][0])}"
    ax.annotate(best, (middle[0], error_m[0]), (0, -14), textcoords="offset points", ha="center")
    ax.set_yscale("log")
    ax.margins(0.1, 0.12)
    style.plain_log_ticks(ax.yaxis)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set_title(title)
    style.legend_below(ax)
    return ax
