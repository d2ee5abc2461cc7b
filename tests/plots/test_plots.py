import io
import re
import warnings
from itertools import combinations

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from pyproj import Transformer

import echotetra
from echotetra import WGS84, Baseline, InputError, Observations, measure_frames, plots
from echotetra.examples import load_demo, load_echo1, load_frames
from echotetra.plots.fields import draw_field, fixed_fields
from echotetra.plots.style import ellipse_95, looks

from tests.solvers import altered, cameras

ECHO = load_echo1()
PAPER = {"chords": ECHO.chords, "reduction": "classical"}


@pytest.fixture(scope="module")
def solution():
    return echotetra.solve_baselines(ECHO.observations, ECHO.stations, mean="plain", **PAPER)


@pytest.fixture(scope="module")
def adjustment():
    return echotetra.adjust_network(ECHO.observations, ECHO.stations, **PAPER)


@pytest.fixture
def ax():
    return Figure().add_subplot()


def line(ax, label):
    return next(drawn for drawn in ax.lines if drawn.get_label().startswith(label))


def test_the_ellipse_holds_95_percent():
    covariance = np.array([[4.0, 1.5], [1.5, 1.0]])
    outline = ellipse_95(covariance)
    squared = np.einsum("in,ij,jn->n", outline, np.linalg.inv(covariance), outline)
    np.testing.assert_allclose(squared, 5.991, atol=1e-3)


@pytest.mark.parametrize("location", [None, ECHO.stations["Poznań"]])
def test_the_tetrahedron_is_drawn_to_scale(solution, location):
    ax = plots.plot_tetrahedron(solution["Poznań", "Riga"].tetrahedra[0], location=location)
    plt.close(ax.figure)
    for name, printed_km in (("baseline", 685.672), ("chord", 777.179)):
        drawn_km = np.linalg.norm(np.diff(line(ax, name).get_data_3d()))
        assert drawn_km == pytest.approx(printed_km, abs=0.004)
    assert line(ax, "chord").get_data_3d()[2].min() > 500
    assert "[km]" in ax.get_zlabel()


def test_a_tetrahedron_needs_one_at_a_time_and_three_dimensions(solution, ax):
    tetrahedra = solution["Poznań", "Riga"].tetrahedra
    with pytest.raises(InputError, match="one solved tetrahedron"):
        plots.plot_tetrahedron(tetrahedra)
    with pytest.raises(InputError, match="3d"):
        plots.plot_tetrahedron(tetrahedra[0], ax)


def test_solutions_lie_around_the_survey(solution, ax):
    surveyed = Baseline.between(ECHO.stations["Uzhgorod"], ECHO.stations["Riga"])
    assert plots.plot_solutions(solution["Uzhgorod", "Riga"], ax, surveyed=surveyed) is ax
    printed_km = np.array([932.190, 932.551, 931.822, 931.836, 931.990, 932.106, 932.174])
    np.testing.assert_allclose(
        line(ax, "tetrahedra").get_xdata(), (printed_km - 931.932) * 1e3, atol=3
    )


def test_one_ellipse_stands_for_the_single_solutions(solution, ax):
    single = solution["Uzhgorod", "Riga"].tetrahedra
    plots.plot_solutions(solution["Uzhgorod", "Riga"], ax)
    assert len(ax.lines) == 3
    sigma_m = np.ptp(line(ax, "error of a typical").get_xdata()) / 2 / 2.448
    assert np.abs(single.length_sigma.value / sigma_m - 1).min() < 0.02


def test_errors_are_measured_from_the_survey(solution, ax):
    plots.plot_error_against_angle(solution, ax, survey=ECHO.stations)
    angle, error = line(ax, "Poznań to Riga").get_xydata()[0]
    assert angle == pytest.approx(5, abs=0.5)
    assert error == pytest.approx(np.linalg.norm([542, 526, 130]), abs=4)


def test_the_network_shows_stations_ellipses_and_tracks(adjustment, ax):
    plots.plot_network(adjustment, ax)
    np.testing.assert_allclose(line(ax, "fixed").get_xydata(), [[16.879, 52.397]], atol=0.01)
    assert len(ax.patches) == 3
    assert np.isfinite(line(ax, "ground tracks").get_xdata()).sum() == len(adjustment.satellites)


def test_rejected_residuals_are_marked(adjustment, ax):
    plots.plot_residuals(adjustment, ax, component="cross")
    assert sorted(line(ax, "rejected").get_ydata()) == sorted(adjustment.rejected["cross"].value)
    assert ax.get_ylabel() == "across the track [arcsec]\nlogarithmic beyond ±10"
    assert len({line(ax, name).get_marker() for name in adjustment.names}) == 4


@pytest.mark.parametrize("sun_altitude", [-12, -60] * u.deg)
def test_the_time_line_has_every_useful_window(ax, sun_altitude):
    demo = load_demo()
    plan = echotetra.plan_passes(
        demo.stations, demo.orbits, demo.start, demo.end, sun_altitude=sun_altitude
    )
    plots.plot_plan(plan, ax)
    error = np.asarray(plan.to_table()["error"].value)
    drawn = sorted(value for each in ax.lines for value in each.get_ydata())
    assert drawn == list(error[error <= 100 * error[:1].sum()])


def test_names_stay_text(ax):
    renamed = {"Poznań": "$x$", "Riga": r"$\nonsense{$", "Uzhgorod": "_u", "Nikolayev": "=1+1"}
    seen = ECHO.observations
    seen = Observations(
        seen.direction, station=[renamed[n] for n in seen.station], sigma=seen.sigma
    )
    found = echotetra.adjust_network(
        seen, {renamed[n]: at for n, at in ECHO.stations.items()}, **PAPER
    )
    for draw in (plots.plot_network, plots.plot_residuals):
        ax.clear()
        with plt.rc_context({"svg.fonttype": "none"}):
            draw(found, ax).figure.savefig(svg := io.StringIO(), format="svg")
        assert all(f"{name}</text>" in svg.getvalue() for name in renamed.values())


@pytest.fixture(scope="module")
def night():
    demo = load_demo()
    return demo, echotetra.simulate_campaign(
        demo.stations, demo.orbits, demo.start, demo.end, passes=4, cadence=1 * u.s
    )


@pytest.fixture(scope="module")
def triangulation(night):
    return echotetra.triangulate(night[1].observations, night[1].survey)


def geodetic(position):
    return Transformer.from_crs(4978, 4979, always_xy=True).transform(
        *position.cartesian.xyz.to_value(u.m)
    )


@pytest.mark.parametrize(("inches", "dpi"), [((5, 4), 72), ((9, 8), 200)])
def test_names_of_stations_at_one_place_do_not_overprint(triangulation, inches, dpi):
    rng = np.random.default_rng(15)
    sites = np.repeat(rng.uniform([15, 48], [25, 55], (4, 2)), 3, axis=0)
    stations = {f"CAM{k:02}": WGS84.location(*site * u.deg) for k, site in enumerate(sites)}
    ax = Figure(inches, dpi, layout="constrained").add_subplot()
    plots.plot_ground_tracks(triangulation, ax, stations=stations).figure.draw_without_rendering()
    shown = [text for text in ax.texts if text.get_visible()]
    assert set(stations) <= {text.get_text() for text in shown}
    boxes = [Text.get_window_extent(text) for text in shown]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert all(ax.bbox.contains(*corner) for box in boxes for corner in box.corners())


def test_each_ground_track_ends_in_an_arrow_and_a_name(triangulation, ax):
    plots.plot_ground_tracks(triangulation, ax)
    (arrows,), (lon, lat, _) = ax.collections, geodetic(triangulation.position)
    assert len(ax.texts) == len(arrows.U) == 4
    for text, tip, east, north in zip(ax.texts, arrows.XY, arrows.U, arrows.V, strict=True):
        row = np.argmin(np.hypot(lon - tip[0], lat - tip[1]))
        assert text.get_text() == triangulation.satellite[row]
        assert triangulation.time[row - 1] < triangulation.time[row]
        step = np.array([lon[row] - lon[row - 1], lat[row] - lat[row - 1]])
        assert step @ [east, north] > 0.98 * np.linalg.norm(step)


def test_heights_are_above_the_ellipsoid(triangulation, ax):
    plots.plot_heights(triangulation, ax)
    height_km = geodetic(triangulation.position)[2] / 1e3
    for name in set(triangulation.satellite):
        own = triangulation.satellite == name
        np.testing.assert_allclose(line(ax, name).get_ydata(), height_km[own], atol=1e-3)


def test_many_residuals_show_as_the_mean_and_spread_of_each_track(night, ax):
    demo, made = night
    found = echotetra.orbit_residuals(made.observations, made.survey, orbit=demo.orbits)
    plots.plot_residuals(found, ax, component="cross")
    for name in made.survey:
        means = found.tracks["cross"][found.tracks["station"] == name].value
        np.testing.assert_allclose(sorted(line(ax, name).get_ydata()), sorted(means), atol=1e-9)
    bars = np.concatenate([each.get_segments() for each in ax.collections])
    np.testing.assert_allclose(np.ptp(bars[:, :, 1], axis=1) / 2, 1, atol=0.2)


@pytest.fixture(scope="module")
def lenses():
    """Oak's directions are 30″ outward at the edge, and its tags 15 ms late at the north edge."""
    seen, stations, _, catalogue = altered.fixed_cameras()
    field = altered.Field(seen[seen.time < seen.time.min() + 40 * u.min])
    at_oak = field.seen.station == "Oak"
    seen = field.displaced(field.place * np.sum(field.place**2, axis=0) * at_oak * 30 * u.arcsec)
    seen = cameras.retagged(seen, 0.015 * field.place[1] * at_oak)
    with warnings.catch_warnings(action="ignore"):
        return echotetra.fit_orbits(seen, stations, orbit=catalogue, refraction=False)


def test_a_field_shows_the_pattern_and_the_shutter_of_its_own_camera(lenses, adjustment):
    assert not fixed_fields(adjustment.inner.findings.estimate)
    estimate, outward, late_ms = lenses.inner.findings.estimate, {}, {}
    for station, rows in fixed_fields(estimate).items():
        draw_field(estimate, rows, name := lenses.names[station], ax := Figure().add_subplot())
        cells, arrows = ax.collections
        outward[name] = np.mean(arrows.U * arrows.X + arrows.V * arrows.Y) / 12
        late_ms[name] = np.ptp(cells.get_array().compressed())
    assert outward["Oak"] > 4 > 2 > abs(outward["Ash"])
    assert late_ms["Oak"] == pytest.approx(27, abs=7)
    assert late_ms["Ash"] < 10


def test_hundreds_of_passes_are_faint_lines_without_arrows(lenses, ax):
    plots.plot_network(lenses, ax)
    (tracks,) = (each for each in ax.lines if each.get_label().endswith("ground tracks"))
    assert (tracks.get_marker(), len(ax.collections)) == ("None", 0)
    assert tracks.get_linewidth() < 0.5


def test_a_small_network_is_not_lost_under_its_ground_tracks(ax):
    demo = load_demo()
    stations = {
        name: WGS84.location(lon * u.deg, 52 * u.deg) for name, lon in [("A", 17), ("B", 17.4)]
    }
    made = echotetra.simulate_campaign(stations, demo.orbits, demo.start, demo.end, passes=3)
    found = echotetra.adjust_network(made.observations, made.survey, orbit=demo.orbits)
    plots.plot_network(found, ax).figure.draw_without_rendering()
    west, east = ax.get_xlim()
    assert 15 < west < 17 < 17.4 < east < 19.4


@pytest.mark.parametrize(
    ("count", "first", "listed"), [(16, "C00", 16), (60, "C00, and 59 others", 1)]
)
def test_a_large_network_still_has_a_legend(count, first, listed):
    series = list(looks([f"C{k:02}" for k in range(count)]).values())
    titles = [look["label"] for look in series if look["label"]]
    assert (titles[0], len(titles)) == (first, listed)
    assert len({(look["color"], look["marker"]) for look in series[:listed]}) == listed


def test_a_frame_shows_its_fitted_ends(ax):
    found = measure_frames(load_frames())
    plots.plot_frame(found, ax, frame=1)
    drawn = np.concatenate([line.get_xydata() for line in ax.lines])
    for end in found[found["frame"] == 1]:
        assert np.hypot(*(drawn - (end["x"].value, end["y"].value)).T).min() < 1e-6
    assert len(ax.images) == 1


def test_the_map_has_the_baselines_and_tells_its_true_magnification(adjustment, ax):
    plots.plot_network(adjustment, ax)
    assert np.isnan(line(ax, "baselines").get_xdata()).sum() == 6
    zoom = float(re.search(r"([\d,]+) times", ax.get_title())[1].replace(",", ""))
    row = adjustment.to_table()[1]
    half_height_m = np.ptp(ax.patches[0].get_xy()[:, 1]) / 2 * 111.2e3
    assert half_height_m / zoom == pytest.approx(2.448 * row["north_sigma"].value, rel=0.01)


def test_the_sky_chart_has_north_up_east_left_and_the_zenith_in_the_middle(ax):
    demo = load_demo()
    plan = echotetra.plan_passes(demo.stations, demo.orbits, demo.start, demo.end, passes=1)
    chart = plots.plot_sky(plan, Figure().add_subplot(projection="polar"), station="cedar")
    rows = plan.schedule[plan.schedule["station"] == "Cedar"]
    on_axes = (chart.transData - chart.transAxes).transform(line(chart, "1. ").get_xydata())
    radius = (1 - rows["alt"].value / 90) / 2
    wanted = 0.5 + radius * np.array([-np.sin(rows["az"]), np.cos(rows["az"])])
    np.testing.assert_allclose(on_axes.T, wanted, atol=1e-9)
    with pytest.raises(InputError, match="polar"):
        plots.plot_sky(plan, ax)
    with pytest.raises(InputError, match="no station 'Oak'"):
        plots.plot_sky(plan, station="Oak")
