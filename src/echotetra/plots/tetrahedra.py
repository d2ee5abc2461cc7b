"""A tetrahedron, and how single solutions scatter."""

from collections.abc import Sequence

import astropy.units as u
import numpy as np
from astropy.coordinates import EarthLocation

from echotetra.baseline import Baseline
from echotetra.earth.ellipsoid import local_axes
from echotetra.plots import style
from echotetra.plots.style import Axes, label, plain
from echotetra.reduction.matching import Stations
from echotetra.solvers.tetrahedra.solution import Solution, StationPair
from echotetra.solvers.tetrahedra.tetrahedron import Tetrahedron
from echotetra.support.checks import location_xyz
from echotetra.support.errors import InputError
from echotetra.support.vectors import across, cross, norm, unit

_MOST_POINTS = 2000


def plot_tetrahedron(
    tetrahedron: Tetrahedron,
    ax: Axes | None = None,
    *,
    names: Sequence[str] = ("first", "second"),
    location: EarthLocation | None = None,
) -> Axes:
    """Draw one tetrahedron to scale: stations, rays, chord and baseline.

    Parameters
    ----------
    tetrahedron : `~echotetra.Tetrahedron`
    ax : `~matplotlib.axes.Axes`, optional
        With ``projection="3d"``.
    names : pair of str, optional
    location : `~astropy.coordinates.EarthLocation`, optional
        The first station's. With it the axes are east, north and up; else they follow the baseline.

    Examples
    --------
    >>> from echotetra import plots, solve_baselines
    >>> from echotetra.examples import load_echo1
    >>> echo = load_echo1()
    >>> found = solve_baselines(
    ...     echo.observations, echo.stations, chords=echo.chords
    ... )
    >>> first = found["Poznań", "Riga"].tetrahedra[0]
    >>> ax = plots.plot_tetrahedron(first, names=("Poznań", "Riga"))
    """
    if tetrahedron.vector.shape or not tetrahedron.solved:
        raise InputError("draw one solved tetrahedron at a time, such as tetrahedra[0]")
    ax = style.axes_or_new(ax, projection="3d")
    if ax.name != "3d":
        raise InputError('a tetrahedron needs axes with projection="3d"')
    baseline, satellite = (
        v.xyz.to_value(u.km) for v in (tetrahedron.vector, tetrahedron.satellite)
    )
    if location is None:
        upward = unit(across(satellite.sum(axis=1), unit(baseline)))
        axes = np.array([unit(baseline), cross(upward, unit(baseline)), upward])
        titles = ("along baseline", "across", "towards satellite")
    else:
        axes, titles = local_axes(location_xyz(location, "location")), ("east", "north", "up")
    ground, sky = axes @ np.column_stack([np.zeros(3), baseline]), axes @ satellite

    for instant, dashes in enumerate(("--", ":")):
        path = np.column_stack([ground[:, 0], sky[:, instant], ground[:, 1]])
        ax.plot(*path, dashes, color="0.3", lw=1.2, label=f"rays at instant {instant + 1}")
    ax.plot(*ground, "-^", color=style.BLUE, lw=3, ms=8, label=f"baseline, {norm(baseline):.1f} km")
    chord_km = tetrahedron.chord.to_value(u.km)
    ax.plot(*sky, "-o", color=style.ORANGE, lw=1.8, mec="black", label=f"chord, {chord_km:.1f} km")
    corners = np.hstack([ground, sky])
    extent = np.maximum(np.ptp(corners, axis=1), 0.5 * np.ptp(corners, axis=1).max())
    lift = np.array([0, 0, 0.05 * extent[2]])
    for point, name in zip(sky.T, "12", strict=True):
        ax.text(*point + lift, name, ha="center", va="bottom", weight="bold", zorder=9)

    middle = (corners.min(axis=1) + corners.max(axis=1)) / 2
    for axis, title, centre, size in zip("xyz", titles, middle, 0.62 * extent, strict=True):
        ax.set(**{f"{axis}lim": (centre - size, centre + size), f"{axis}label": label(title, u.km)})
    ax.set_box_aspect(extent, zoom=0.85)
    ax.locator_params(nbins=3)
    ax.tick_params(labelsize="small", pad=1)
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.labelpad = 12 if axis is ax.zaxis else 9
    ax.tick_params(axis="z", pad=6)
    # From this side both the baseline and the chord show at their longest.
    lines = np.array([unit(np.diff(ends)[:2, 0]) for ends in (ground, sky)])
    east, north = lines[0] + lines[1] * np.sign(lines[0] @ lines[1] or 1)
    azimuth = np.arctan2(north, east) % np.pi - np.pi / 2
    ax.view_init(elev=18, azim=np.degrees(azimuth))
    # Each name runs away from the baseline.
    rightward = ground[:2, 1] @ [-np.sin(azimuth), np.cos(azimuth)] > 0
    sides = ("right", "left") if rightward else ("left", "right")
    for point, name, side in zip(ground.T, names, sides, strict=True):
        ax.text(*point - 0.6 * lift, plain(name), ha=side, va="top", weight="bold", zorder=9)
    ax.set_title(f"Tetrahedron, {tetrahedron.plane_angle.to_value(u.deg):.0f}° between the planes")
    style.legend_below(ax, 2)
    return ax


def plot_solutions(
    pair: StationPair, ax: Axes | None = None, *, surveyed: Baseline | None = None
) -> Axes:
    """Draw a pair's single solutions and their mean, with 95 % ellipses.

    They are seen along the baseline, and across it in the direction that is least certain. The
    filled ellipse is the mean's. The dashed one is that of the tetrahedron with the median error.

    Parameters
    ----------
    pair : `~echotetra.StationPair`
    ax : `~matplotlib.axes.Axes`, optional
    surveyed : `~echotetra.Baseline`, optional
        The figure's centre. By default the mean is.

    Examples
    --------
    >>> from echotetra import plots, solve_baselines
    >>> from echotetra.examples import load_echo1
    >>> echo = load_echo1()
    >>> found = solve_baselines(
    ...     echo.observations, echo.stations, chords=echo.chords
    ... )
    >>> ax = plots.plot_solutions(found["Poznań", "Riga"])
    """
    ax, single = style.axes_or_new(ax), _solved(pair)
    centre_m = (surveyed or pair.baseline).inner.xyz_m
    sideways = np.eye(3) - np.outer(unit(centre_m), unit(centre_m))
    weakest = np.linalg.eigh(sideways @ single.inner.covariance_m2.mean(axis=0) @ sideways)[1][
        :, -1
    ]
    plane = np.array([unit(centre_m), weakest])

    points = plane @ (single.inner.xyz_m - centre_m[:, None])
    ax.plot(*points, "o", color=style.BLUE, ms=4, label="tetrahedra")
    which = "plain" if pair.baseline is pair.plain else "weighted"
    mean = plane @ (pair.baseline.inner.xyz_m - centre_m)
    outline = style.ellipse_95(plane @ pair.baseline.inner.covariance_m2 @ plane.T)
    ax.fill(*mean[:, None] + outline, fc=style.ORANGE + "55", ec="black", lw=1.2, zorder=3)
    ax.plot(*mean, "s", color=style.ORANGE, mec="black", zorder=4, label=f"{which} mean")
    covariances = plane @ single.inner.covariance_m2 @ plane.T
    typical = covariances[np.argsort(np.einsum("nii", covariances))[len(covariances) // 2]]
    of_one = mean[:, None] + style.ellipse_95(typical)
    ax.plot(*of_one, "--", color=style.GREY, lw=1, label="error of a typical one")
    if surveyed is not None:
        ax.plot(0, 0, "+", color="black", ms=16, mew=2, zorder=5, label="survey")
    # A few flat tetrahedra would shrink all the rest to a dot.
    distance_m = np.abs(points).max(axis=0)
    reach_m = max(4 * float(np.median(distance_m)), 1.5 * norm(mean[:, None] + outline).max())
    reach_m = max(reach_m, 1.1 * np.abs(of_one).max())
    if beyond := int(np.sum(distance_m > reach_m)):
        ax.set(xlim=(-reach_m, reach_m), ylim=(-reach_m, reach_m))
    ax.set_aspect("equal", adjustable="datalim" if ax.get_autoscale_on() else "box")
    ax.locator_params(nbins=5)
    ax.set(xlabel=label("along the baseline", u.m), ylabel=label("across the baseline", u.m))
    ax.set_title(
        f"{plain(pair.start)} to {plain(pair.end)}, 95 % ellipses"
        + (f"\n({beyond} off the chart)" if beyond else "")
    )
    style.legend_below(ax, 2)
    return ax


def plot_error_against_angle(
    solution: Solution, ax: Axes | None = None, *, survey: Stations | None = None
) -> Axes:
    """Draw each tetrahedron's error against the angle between its planes.

    Parameters
    ----------
    solution : `~echotetra.Solution`
    ax : `~matplotlib.axes.Axes`, optional
    survey : dict of `~astropy.coordinates.EarthLocation`, optional
        The truth to measure errors from. Without it, the figure shows their expected size.

    Examples
    --------
    >>> from echotetra import plots, solve_baselines
    >>> from echotetra.examples import load_echo1
    >>> echo = load_echo1()
    >>> found = solve_baselines(
    ...     echo.observations, echo.stations, chords=echo.chords
    ... )
    >>> ax = plots.plot_error_against_angle(found, survey=echo.stations)
    """
    ax = style.axes_or_new(ax)
    differences = {} if survey is None else solution.compare(survey)
    pairs = [pair for pair in solution if survey is None or (pair.start, pair.end) in differences]
    for k, pair in enumerate(pairs):
        single = _solved(pair)
        error_m = norm(single.sigma.value)
        if survey is not None:
            surveyed_m = pair.baseline.inner.xyz_m - differences[pair.start, pair.end].inner.xyz_m
            error_m = norm(single.inner.xyz_m - surveyed_m[:, None])
        name = (
            f"{plain(pair.start)} to {plain(pair.end)}"
            if len(pairs) <= style.MOST_IN_LEGEND
            else None
        )
        ax.plot(single.plane_angle.to_value(u.deg), error_m, **style.series(k), ms=5, label=name)
    ax.set_yscale("log")
    ax.set_xlim(left=0)
    style.plain_log_ticks(ax.yaxis)
    measure = "expected error" if survey is None else "distance from the survey"
    ax.set(xlabel=label("angle between the planes", u.deg), ylabel=label(measure, u.m))
    ax.set_title("Error of each tetrahedron")
    style.legend_below(ax, 2)
    return ax


def _solved(pair: StationPair) -> Tetrahedron:
    rows = np.flatnonzero(pair.tetrahedra.solved)
    return pair.tetrahedra[rows[style.at_most(_MOST_POINTS, len(rows))]]
