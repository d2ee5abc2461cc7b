"""Stations and ground tracks in longitude and latitude."""

import astropy.units as u
import numpy as np

from echotetra.earth.constants import EARTH_RADIUS
from echotetra.earth.ellipsoid import geodetic_of, local_axes
from echotetra.earth.timescales import to_tai_s
from echotetra.plots import style
from echotetra.plots.style import Axes, label, plain
from echotetra.reduction.matching import Stations, positions_of
from echotetra.solvers.adjustment import Adjustment
from echotetra.solvers.triangulation.positions import Triangulation
from echotetra.support.arrays import Floats, Ints, changes, norm

_MOST_NAMES = 40
_MOST_TRACK_POINTS = 20_000


def plot_network(adjustment: Adjustment, ax: Axes | None = None) -> Axes:
    """Draw the stations with their magnified 95 % ellipses, under the satellite's ground tracks.

    Parameters
    ----------
    adjustment : `~echotetra.Adjustment`
    ax : `~matplotlib.axes.Axes`, optional
    """
    ax, events, names = style.axes_or_new(ax), adjustment.satellites, adjustment.names
    satellite_m = np.array([events[axis].to_value(u.m) for axis in "xyz"])
    station_m, fixed = adjustment.inner.xyz_m, np.isin(names, adjustment.fixed)
    place = _draw_map(ax, satellite_m, np.asarray(events["pass"]), names, station_m)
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
    extent_m = np.ptp(station_m, axis=1).max()
    zoom = 0.8 * extent_m / np.sqrt(len(names) + 3) / largest_m
    per_m = np.degrees(zoom / EARTH_RADIUS) / np.array(
        [np.cos(np.radians(place[1])), np.ones(len(names))]
    )
    for k, outline_m in zip(np.flatnonzero(~fixed), outlines_m, strict=True):
        outline = place[:, k, None] + outline_m * per_m[:, k, None]
        ax.fill(*outline, fc=style.BLUE + "44", ec=style.BLUE, zorder=3)
    ax.plot(*place[:, ~fixed], "o", color=style.BLUE, ms=4, zorder=4, label="adjusted")
    _scale_bar(ax, _round(largest_m), per_m[0].mean())
    ax.set_title("Stations, with 95 % ellipses")
    style.legend_below(ax)
    return ax


def plot_ground_tracks(
    triangulation: Triangulation, ax: Axes | None = None, *, stations: Stations | None = None
) -> Axes:
    """Draw where a triangulated satellite flew.

    Parameters
    ----------
    triangulation : `~echotetra.Triangulation`
    ax : `~matplotlib.axes.Axes`, optional
    stations : dict of `~astropy.coordinates.EarthLocation`, optional
    """
    ax = style.axes_or_new(ax)
    known = {n: xyz for n, xyz in positions_of(stations or {}).items() if np.isfinite(xyz[0])}
    starts = changes(triangulation.satellite)
    starts[1:] |= np.diff(to_tai_s(triangulation.time)) > 1800
    satellite_m = triangulation.position.cartesian.xyz.to_value(u.m)
    station_m = np.reshape(list(known.values()), (-1, 3)).T
    place = _draw_map(ax, satellite_m, np.cumsum(starts), tuple(known), station_m)
    if known:
        ax.plot(*place, "^", color="black", ms=8, label="stations")
    ax.set_title("Triangulated positions")
    style.legend_below(ax)
    return ax


def _draw_map(
    ax: Axes, satellite_m: Floats, pass_index: Ints, names: tuple[str, ...], station_m: Floats
) -> Floats:
    """Draw the tracks and the names, and return the stations' longitudes and latitudes."""
    centre_lon, centre_lat, _ = np.degrees(
        geodetic_of((station_m if names else satellite_m).mean(axis=1))
    )

    def degrees(xyz_m: Floats) -> Floats:
        """Longitudes run on across the date line."""
        lon, lat = np.degrees(geodetic_of(xyz_m)[:2])
        return np.array([centre_lon + (lon - centre_lon + 180) % 360 - 180, lat])

    some = slice(None, None, -(-len(pass_index) // _MOST_TRACK_POINTS))
    track = degrees(satellite_m[:, some])
    breaks = changes(pass_index[some]) | (np.abs(np.diff(track[0], prepend=0)) > 180)
    track = np.insert(track, np.flatnonzero(breaks), np.nan, axis=1)
    ax.plot(*track, ".-", color=style.GREY, lw=0.7, ms=3, label="ground tracks")
    place = degrees(station_m)
    for name, point in zip(names if len(names) <= _MOST_NAMES else (), place.T, strict=False):
        ax.annotate(plain(name), point, (7, 7), textcoords="offset points", zorder=5)
    ax.set_aspect(1 / max(np.cos(np.radians(centre_lat)), 0.1), adjustable="datalim")
    ax.set(xlabel=label("longitude", u.deg), ylabel=label("latitude", u.deg))
    ax.margins(0.08)
    return place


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
