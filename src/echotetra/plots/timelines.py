"""Residuals, heights and planned passes against time."""

from typing import Any

import astropy.units as u
import numpy as np

from echotetra.comparison.residuals import Residuals
from echotetra.earth.ellipsoid import geodetic_of, local_axes
from echotetra.earth.timescales import from_tai_s, to_tai_s
from echotetra.planning.plan import Plan
from echotetra.plots import style
from echotetra.plots.style import Axes, label, plain
from echotetra.solvers.estimation.outcome.result import Adjustment
from echotetra.solvers.triangulation.positions import Triangulation
from echotetra.support.arrays import (
    Floats,
    Ints,
    changes,
    mean_by,
    median_by,
    run_bounds,
    run_numbers,
)
from echotetra.support.checks import require_choice

_MOST_POINTS = 20_000
# Beyond this, points hide each other, and tracks of several points are drawn as wholes.
_MOST_SINGLE_RESIDUALS = 500
_FEWEST_IN_TRACK = 4
_MOST_BARS = 150
_MOST_TICKS = 7
_LONGEST_PAUSE_S = 600.0
# Passes this many times worse than the best would only squash the useful ones.
_WORST_SHOWN = 100


def plot_residuals(
    result: Residuals | Adjustment, ax: Axes | None = None, *, component: str = "along"
) -> Axes:
    """Draw residuals against time, with the rejected ones crossed and long gaps removed.

    With more than 500 residuals, a marker shows each track's mean, and for up to 150 tracks a bar
    its standard deviation. A marker off zero is an offset that the whole track shares. A track of
    under four directions gets only a dot.

    Parameters
    ----------
    result : `~echotetra.Residuals` or `~echotetra.Adjustment`
    ax : `~matplotlib.axes.Axes`, optional
    component : {"along", "cross"}, optional

    Examples
    --------
    >>> from echotetra import adjust_network, plots
    >>> from echotetra.examples import load_echo1
    >>> echo = load_echo1()
    >>> found = adjust_network(
    ...     echo.observations, echo.stations, chords=echo.chords
    ... )
    >>> ax = plots.plot_residuals(found, component="cross")
    """
    require_choice(component, ("along", "cross"), "component")
    ax = style.axes_or_new(ax)
    table = result.residuals if isinstance(result, Adjustment) else result.to_table()
    value = table[component].to_value(u.arcsec)
    used = np.asarray(table["status"] == "used")
    rows = np.flatnonzero(np.isfinite(value))
    value, used, tai_s = value[rows], used[rows], to_tai_s(table["time"][rows])
    station, satellite = (np.asarray(table[name])[rows][used] for name in ("station", "satellite"))
    minutes = _without_pauses(ax, tai_s, table["time"].scale)
    ax.axhline(0, color="black", lw=0.6)
    name = {"along": "along the track", "cross": "across the track"}[component]
    ax.set_ylabel(label(name, u.arcsec))

    track = _track_numbers(station, satellite, tai_s[used])
    rejected = np.flatnonzero(~used)
    rejected = rejected[style.at_most(_MOST_POINTS, len(rejected))]
    if len(track) > max(_MOST_SINGLE_RESIDUALS, _FEWEST_IN_TRACK * track.max(initial=0)):
        _draw_track_means(ax, minutes[used], value[used], station, track)
        _cross_at_the_edge(ax, minutes[rejected], value[rejected])
    else:
        _draw_points(ax, minutes[used], value[used], station)
        _cross_in_place(ax, minutes[rejected], value[rejected], value[used])
    style.legend_below(ax, 6)
    return ax


def _track_numbers(station: Any, satellite: Any, tai_s: Floats) -> Ints:
    """A track ends with a pause of a minute that is also far longer than the camera's cadence."""
    order = np.lexsort((tai_s, satellite, station))
    starts = changes(station[order], satellite[order])
    series, step_s = run_numbers(starts), np.diff(tai_s[order], prepend=tai_s[order][:1])
    cadence_s = median_by(series[~starts], step_s[~starts], int(starts.sum()))
    track = np.empty(len(order), dtype=int)
    track[order] = run_numbers(starts | (step_s > np.fmax(10 * cadence_s[series], 60)))
    return track


def _draw_points(ax: Axes, minutes: Floats, value: Floats, name: Any) -> None:
    sample, size = style.at_most(_MOST_POINTS, len(value)), 5 if len(value) < 300 else 2.5
    for each, look in style.looks(name).items():
        in_series = name[sample] == each
        ax.plot(
            minutes[sample][in_series], value[sample][in_series], **look, ms=size, mew=0, alpha=0.8
        )


def _draw_track_means(ax: Axes, minutes: Floats, value: Floats, station: Any, track: Ints) -> None:
    _, first = np.unique(track, return_index=True)
    middle, mean = mean_by(track, np.array([minutes, value]), len(first))
    deviation = np.array([minutes - middle[track], value - mean[track]])
    width, spread = np.sqrt(mean_by(track, deviation**2, len(first)))
    looks = style.looks(station[first])
    # Stations see a pass together, so each has its own place within the time of its track.
    for place, (name, look) in zip(
        np.linspace(-1, 1, len(looks) + 2)[1:], looks.items(), strict=False
    ):
        in_series = station[first] == name
        x = (middle + place * width)[in_series]
        if len(first) <= _MOST_BARS:
            ends = (mean - spread)[in_series], (mean + spread)[in_series]
            ax.vlines(x, *ends, look["color"], lw=1, alpha=0.6)
        full = np.bincount(track)[in_series] >= _FEWEST_IN_TRACK
        ax.plot(x[full], mean[in_series][full], **look, ms=5 if len(first) < 100 else 3.5, mew=0)
        # The mean of so few is mostly noise, and must not look like an offset.
        ax.plot(x[~full], mean[in_series][~full], ".", color=look["color"], ms=2)
    ax.set_ylabel(
        f"{ax.get_ylabel()}\nmean{' and spread' * (len(first) <= _MOST_BARS)} of each track"
    )


def _cross_in_place(ax: Axes, minutes: Floats, value: Floats, used_value: Floats) -> None:
    if not len(value):
        return
    ax.plot(minutes, value, "x", color="black", ms=6, label="rejected")
    linear = 10.0 ** np.ceil(np.log10(np.abs(used_value).max(initial=1e-3)))
    if np.abs(value).max() > 2 * linear:
        ax.set_yscale("symlog", linthresh=linear, linscale=1.5)
        ax.yaxis.set_major_formatter("{x:g}")
        # Out to the next power of ten, so that a tick lies beyond the largest.
        reach = 1.3 * 10.0 ** np.ceil(np.log10(np.maximum([-value.min(), value.max()], linear)))
        ax.set_ylim(-reach[0], reach[1])
        ax.set_ylabel(f"{ax.get_ylabel()}\nlogarithmic beyond ±{linear:g}")


def _cross_at_the_edge(ax: Axes, minutes: Floats, value: Floats) -> None:
    """In their true places, the rejected ones would flatten the offsets to nothing."""
    if len(value):
        edge = np.clip(value, *ax.get_ylim())
        ax.plot(minutes, edge, "x", color="0.3", ms=4, mew=0.7, label="rejected (moved into view)")


def plot_heights(triangulation: Triangulation, ax: Axes | None = None) -> Axes:
    """Draw the satellites' heights above the WGS84 ellipsoid against time, with their errors.

    Parameters
    ----------
    triangulation : `~echotetra.Triangulation`
    ax : `~matplotlib.axes.Axes`, optional

    Examples
    --------
    >>> from echotetra import plots, simulate_campaign, triangulate
    >>> from echotetra.examples import load_demo
    >>> demo = load_demo()
    >>> night = simulate_campaign(
    ...     demo.stations, demo.orbits, demo.start, demo.end, passes=2
    ... )
    >>> found = triangulate(night.observations, night.survey)
    >>> ax = plots.plot_heights(found)
    """
    ax, xyz_m = style.axes_or_new(ax), triangulation.position.cartesian.xyz.to_value(u.m)
    rows = np.flatnonzero(np.isfinite(xyz_m[0]))
    rows = rows[style.at_most(_MOST_POINTS, len(rows))]
    height_km, up = geodetic_of(xyz_m[:, rows])[2] / 1e3, local_axes(xyz_m[:, rows])[2]
    covariance_km2 = triangulation.covariance[rows].to_value(u.km**2)
    sigma_km = np.sqrt(np.einsum("in,nij,jn->n", up, covariance_km2, up))
    minutes = _without_pauses(ax, to_tai_s(triangulation.time[rows]), triangulation.time.scale)
    _draw_points(ax, minutes, height_km, triangulation.satellite[rows])
    # One poor position's error must not set the scale for all.
    ax.set_ylim(ax.get_ylim())
    ax.vlines(minutes, height_km - sigma_km, height_km + sigma_km, style.GREY, lw=0.7, zorder=1)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set(ylabel=label("height", u.km), title="Heights, with their errors")
    style.legend_below(ax, 5)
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
    ax.set_xlabel(f"time [{scale.upper()}], with the gaps between passes removed")
    return minutes[where]


def plot_plan(plan: Plan, ax: Axes | None = None) -> Axes:
    """Draw the shared passes on a time line, the lower the better for the tetrahedron method.

    Parameters
    ----------
    plan : `~echotetra.Plan`
    ax : `~matplotlib.axes.Axes`, optional

    Examples
    --------
    >>> from echotetra import plan_passes, plots
    >>> from echotetra.examples import load_demo
    >>> demo = load_demo()
    >>> plan = plan_passes(demo.stations, demo.orbits, demo.start, demo.end)
    >>> ax = plots.plot_plan(plan)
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
    if not useful.all():
        title += f" ({np.sum(~useful)} flat ones left out)"
    table, error_m = table[useful], error_m[useful]
    start, end = (
        np.datetime64("1858-11-17") + (table[name].mjd * 86400).astype("timedelta64[s]")
        for name in ("start", "end")
    )
    middle = start + (end - start) / 2
    pairs = sorted(set(zip(table["from"], table["to"], strict=True)))
    for k, (a, b) in enumerate(pairs):
        in_series, look = (table["from"] == a) & (table["to"] == b), style.series(k)
        text = f"{plain(a)} to {plain(b)}" if len(pairs) <= style.MOST_IN_LEGEND else None
        ax.hlines(error_m[in_series], start[in_series], end[in_series], color=look["color"], lw=1.5)
        ax.plot(middle[in_series], error_m[in_series], **look, ms=5, label=text)
    best = f"best: {plain(table['satellite'][0])}"
    ax.annotate(best, (middle[0], error_m[0]), (0, -14), textcoords="offset points", ha="center")
    ax.set_yscale("log")
    ax.margins(0.1, 0.12)
    style.plain_log_ticks(ax.yaxis)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set_title(title)
    style.legend_below(ax)
    return ax
