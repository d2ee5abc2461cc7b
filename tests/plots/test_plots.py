import io

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

import echotetra
from echotetra import Baseline, InputError, Observations, plots
from echotetra.examples import load_demo, load_echo1
from echotetra.plots.style import ellipse_95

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
