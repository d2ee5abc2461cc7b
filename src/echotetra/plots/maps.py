"""Stations and ground tracks in longitude and latitude."""

from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from echotetra.earth.constants import EARTH_RADIUS
from echotetra.earth.ellipsoid import geodetic_of, local_axes
from echotetra.earth.timescales import to_tai_s
from echotetra.plots import style
from echotetra.plots.style import Axes, label, plain
from echotetra.reduction.matching import Stations, positions_of
from echotetra.solvers.estimation.outcome.result import Adjustment
from echotetra.solvers.triangulation.positions import Triangulation
from echotetra.support.arrays import Bools, Floats, Ints, changes, run_bounds
from echotetra.support.vectors import norm

if TYPE_CHECKING:
    from echotetra.plots.labels import Labels

_MOST_NAMES = 40
_MOST_NEIGHBOURS = 4
_MOST_NAMED_PASSES = 25
# Beyond this, dots and arrowheads would hide the stations, and tracks are faint lines.
_MOST_BOLD_PASSES = 60
_MOST_TRACK_POINTS = 20_000


def plot_network(adjustment: Adjustment, ax: Axes | None = None) -> Axes:
    """Draw the stations, their baselines and their 95 % ellipses, under the ground tracks.

    The ellipses are those of the stations' places, and the title says how much they are magnified.
    Of many baselines, only those to each station's nearest neighbours are drawn.

    Parameters
    ----------
    adjustment : `~echotetra.Adjustment`
    ax : `~matplotlib.axes.Axes`, optional

    Examples
    --------
    >>> from echotetra import adjust_network, plots
    >>> from echotetra.examples import load_echo1
    >>> echo = load_echo1()
    >>> found = adjust_network(
    ...     echo.observations, echo.stations, chords=echo.chords
    ... )
    >>> ax = plots.plot_network(found)
    """
    ax, events, names = style.axes_or_new(ax), adjustment.satellites, adjustment.names
    satellite_m = np.array([events[axis].to_value(u.m) for axis in "xyz"])
    station_m, fixed = adjustment.inner.xyz_m, np.isin(names, adjustment.fixed)
    satellite, pass_index = np.asarray(events["satellite"]), np.asarray(events["pass"])
    place, track = _project(ax, station_m, satellite_m)
    labels = _name_stations(ax, names, place)
    near = _near_network(track, place, ax.get_aspect())
    _draw_tracks(ax, labels, track, pass_index, satellite, near, {})
    _frame(ax, np.hstack([place, track[:, near]]))
    _draw_baselines(ax, station_m, place)
    if fixed.any():
        ax.plot(*place[:, fixed], "^", color="black", ms=8, zorder=4, label="fixed")

    outlines_m = []
    for k in np.flatnonzero(~fixed):
        level = local_axes(station_m[:, k])[:2]
        outlines_m.append(
            style.ellipse_95(level @ adjustment.inner.covariance_m2[k, :, k] @ level.T)
        )
    if not outlines_m:
        style.legend_below(ax)
        return ax
    largest_m = max(norm(outline).max() for outline in outlines_m)
    # One station alone takes its measure from the tracks.
    extent_m = np.ptp(station_m, axis=1).max() or np.ptp(satellite_m, axis=1).max() / 3
    zoom = _round(0.8 * extent_m / np.sqrt(len(names) + 3) / largest_m)
    per_m = np.degrees(zoom / EARTH_RADIUS) / np.array(
        [np.cos(np.radians(place[1])), np.ones(len(names))]
    )
    for k, outline_m in zip(np.flatnonzero(~fixed), outlines_m, strict=True):
        outline = place[:, k, None] + outline_m * per_m[:, k, None]
        ax.fill(*outline, fc=style.BLUE + "44", ec=style.BLUE, zorder=3)
        labels.spare([outline])
    ax.plot(*place[:, ~fixed], "o", color=style.BLUE, ms=4, zorder=4, label="adjusted")
    _scale_bar(ax, _round(largest_m), per_m[0].mean())
    ax.set_title(f"Stations, with 95 % error ellipses\ndrawn {zoom:,.12g} times their true size")
    style.legend_below(ax)
    return ax


def plot_ground_tracks(
    triangulation: Triangulation, ax: Axes | None = None, *, stations: Stations | None = None
) -> Axes:
    """Draw where triangulated satellites flew, each pass with an arrowhead.

    Up to 25 passes carry their satellite's name.

    Parameters
    ----------
    triangulation : `~echotetra.Triangulation`
    ax : `~matplotlib.axes.Axes`, optional
    stations : dict of `~astropy.coordinates.EarthLocation`, optional

    Examples
    --------
    >>> from echotetra import plots, simulate_campaign, triangulate
    >>> from echotetra.examples import load_demo
    >>> demo = load_demo()
    >>> night = simulate_campaign(
    ...     demo.stations, demo.orbits, demo.start, demo.end, passes=2
    ... )
    >>> found = triangulate(night.observations, night.survey)
    >>> ax = plots.plot_ground_tracks(found, stations=night.survey)
    """
    ax = style.axes_or_new(ax)
    known = {n: xyz for n, xyz in positions_of(stations or {}).items() if np.isfinite(xyz[0])}
    satellite_m = triangulation.position.cartesian.xyz.to_value(u.m)
    located = np.isfinite(satellite_m[0])
    satellite = triangulation.satellite[located]
    starts = changes(satellite)
    starts[1:] |= np.diff(to_tai_s(triangulation.time)[located]) > 1800
    station_m = np.reshape(list(known.values()), (-1, 3)).T
    place, track = _project(ax, station_m, satellite_m[:, located])
    labels = _name_stations(ax, tuple(known), place)
    colours = {name: look["color"] for name, look in style.looks(satellite).items()}
    everywhere = np.ones(len(satellite), dtype=bool)
    _draw_tracks(ax, labels, track, np.cumsum(starts), satellite, everywhere, colours)
    _frame(ax, np.hstack([place, track]))
    if known:
        ax.plot(*place, "^", color="black", ms=8, label="stations")
    ax.set_title("Triangulated positions")
    style.legend_below(ax)
    return ax


def _project(ax: Axes, station_m: Floats, satellite_m: Floats) -> tuple[Floats, Floats]:
    """Set the map up, and give the longitudes and latitudes of stations and satellites."""
    centre_m = (station_m if station_m.size else satellite_m).mean(axis=1)
    centre_lon, centre_lat, _ = np.degrees(geodetic_of(centre_m))
    ax.set_aspect(1 / max(np.cos(np.radians(centre_lat)), 0.1), adjustable="datalim")
    ax.set(xlabel=label("longitude", u.deg), ylabel=label("latitude", u.deg))
    ax.ticklabel_format(useOffset=False)

    def degrees(xyz_m: Floats) -> Floats:
        """Longitudes run on across the date line."""
        lon, lat = np.degrees(geodetic_of(xyz_m)[:2])
        return np.array([centre_lon + (lon - centre_lon + 180) % 360 - 180, lat])

    return degrees(station_m), degrees(satellite_m)


def _draw_baselines(ax: Axes, station_m: Floats, place: Floats) -> None:
    distance_m = norm(station_m[:, :, None] - station_m[:, None])
    neighbours = np.argsort(distance_m, axis=1)[:, 1 : _MOST_NEIGHBOURS + 1]
    pairs = sorted({(min(a, b), max(a, b)) for a, row in enumerate(neighbours) for b in row})
    if pairs:
        gaps = np.full((2, len(pairs), 1), np.nan)
        line = np.concatenate([place[:, pairs], gaps], axis=2).reshape(2, -1)
        ax.plot(*line, color=style.ORANGE, lw=1.5, zorder=2.8, label="baselines")


def _near_network(track: Floats, place: Floats, aspect: float) -> Bools:
    """The points of the tracks to keep in view. All would shrink a small network to a dot."""
    on_screen = np.array([[1], [aspect]])
    size = np.ptp(place * on_screen, axis=1).max()
    distance = np.abs((track - place.mean(axis=1, keepdims=True)) * on_screen).max(axis=0)
    if size == 0 or distance.max(initial=0) <= 5 * size:
        return np.ones(len(distance), dtype=bool)
    # Fixed cameras may look well past their stations.
    usual = np.median(distance)
    return distance <= (max(1.5 * usual, size) if usual <= 5 * size else size)


def _name_stations(ax: Axes, names: tuple[str, ...], place: Floats) -> "Labels":
    from echotetra.plots.labels import Labels

    labels = Labels(ax)
    for name, point in zip(names if len(names) <= _MOST_NAMES else (), place.T, strict=False):
        labels.add(name, point, fontsize="medium" if len(names) <= 10 else "small")
    return labels


def _draw_tracks(
    ax: Axes,
    labels: "Labels",
    track: Floats,
    pass_index: Ints,
    satellite: Any,
    in_view: Bools,
    colours: dict[str, str],
) -> None:
    """Each pass ends, or leaves the view, in an arrowhead with the satellite's name."""
    sample = style.at_most(_MOST_TRACK_POINTS, len(pass_index))
    breaks = changes(pass_index[sample]) | (np.abs(np.diff(track[0, sample], prepend=0)) > 180)
    line = np.insert(track[:, sample], np.flatnonzero(breaks), np.nan, axis=1)
    names = set(satellite.tolist())
    title = f"ground tracks of {plain(*names)}" if len(names) == 1 and all(names) else None
    if (count := len(np.unique(pass_index))) > _MOST_BOLD_PASSES:
        width = 0.7 * np.sqrt(_MOST_BOLD_PASSES / count)
        ax.plot(*line, color="0.7", lw=width, label=f"{count} {title or 'ground tracks'}")
        return
    ax.plot(*line, ".-", color=style.GREY, lw=0.7, ms=3, label=title or "ground tracks")

    rows = np.flatnonzero(in_view)
    first, end = run_bounds(changes(pass_index[rows]))
    last = rows[end - 1]
    # Over several points, so that the noise of a slow satellite does not turn the arrow.
    before = np.maximum(last - np.maximum((end - first) // 5, 1), 0)
    heading = (track[:, last] - track[:, before]) * (pass_index[before] == pass_index[last])
    moves = np.any(heading, axis=0)
    tones = np.array([colours.get(name, "0.4") for name in satellite[last]])
    if moves.any():
        size = 0.004 if len(last) <= _MOST_NAMED_PASSES else 0.003
        head = {"headwidth": 4.5, "headlength": 6, "headaxislength": 5, "width": size}
        ax.quiver(
            *track[:, last[moves]],
            *heading[:, moves] / norm(heading[:, moves]),
            color=tones[moves],
            angles="xy",
            pivot="middle",
            scale=1 / (6 * size),
            zorder=2.5,
            **head,
        )
    if len(names) > 1 and len(last) <= _MOST_NAMED_PASSES:
        for row, tone in zip(last, tones, strict=True):
            labels.add(satellite[row], track[:, row], may_stray=False, color=tone, size="x-small")


def _frame(ax: Axes, points: Floats) -> None:
    """Show these points, with room for names round them, whatever was drawn before."""
    low, high = points.min(axis=1), points.max(axis=1)
    ax.ignore_existing_data_limits = True
    ax.update_datalim([low - 0.06 * (high - low), high + 0.06 * (high - low)])
    ax.margins(0.03)


def _scale_bar(ax: Axes, length_m: float, degrees_per_m: float) -> None:
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    text = f"{length_m:g} m of error"
    bar = AnchoredSizeBar(ax.transData, length_m * degrees_per_m, text, "lower left", 0.3, 0.4, 4)
    bar.patch.set(ec="none", alpha=0.8)
    ax.add_artist(bar)


def _round(value: float) -> float:
    """Down to 1, 2 or 5 times a power of ten."""
    power = 10.0 ** np.floor(np.log10(value))
    return float(power * max(step for step in (1, 2, 5) if step * power <= value * (1 + 1e-9)))
