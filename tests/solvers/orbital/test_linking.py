"""The cheap model, links that must not be made, and when linking stops."""

import astropy.units as u
import numpy as np
import pytest

from echotetra.dynamics.propagation import to_itrs_matrix
from echotetra.earth.timescales import to_tai_s
from echotetra.solvers.orbital.links import mean_orbit

from tests import sky
from tests.dynamics import reference
from tests.solvers.orbital import trains
from tests.solvers.orbital.flown import EPOCH, fit

BOTH = ("Ash", "Oak")


@pytest.mark.parametrize(
    ("axis_km", "eccentricity", "inclination", "within_km"),
    [(6900, 0.0, 53, 7), (7500, 0.07, 98, 7), (26600, 0.72, 63, 60), (42164, 0.0, 0, 10)],
)
def test_the_cheap_model_follows_brahe(axis_km, eccentricity, inclination, within_km):
    """For a day, unfitted. J₂₂ changes a low orbit's axis by up to 50 m, which makes 7 km a day."""
    state = reference.state_of(axis_km, eccentricity, inclination)
    seconds = np.arange(0, 86400, 5000.0)
    to_itrs = to_itrs_matrix(to_tai_s(reference.START) + seconds)
    to_polar = to_itrs[..., 0]
    true_m = np.einsum("jin,jn->in", to_itrs, reference.flown_itrs_m(state, seconds, 2))
    elements = mean_orbit.elements_of(np.r_[to_polar @ state[:3], to_polar @ state[3:]][:, None])
    error_m = mean_orbit.state_at(elements, seconds)[:3] - to_polar @ true_m
    assert np.linalg.norm(error_m, axis=0).max() < 1e3 * within_km


@pytest.mark.parametrize(
    ("named", "stations", "fix"),
    [(True, ["Ash"], "all"), (True, BOTH, "Ash"), (False, ["Ash"], "all"), (False, BOTH, "all")],
)
def test_no_false_link_in_a_train_passes_unreported(named, stations, fix):
    """The benchmark ``links`` tries many more nights."""
    links = trains.links_of(trains.random_night(0, named, stations), fix=fix)
    assert not links.unreported
    assert links.true == 6 if named else not links.false


def test_unnamed_satellites_are_linked_unless_a_neighbour_could_be_mistaken():
    rng = np.random.default_rng(1)

    def night(*lags_s):
        return [
            trains.satellite_pass(
                1, lag_s, turn, BOTH, f"unknown {2 * k + turn}", rng, 1 * u.arcsec
            )
            for k, lag_s in enumerate(lags_s)
            for turn in range(2)
        ]

    assert trains.links_of(night(0), fix="all").true == 1
    first, _, neighbour, its_second = night(0, 4)
    assert not trains.links_of([first, neighbour, its_second], fix="all").false


@pytest.mark.parametrize("lag_s", [200, 300])
def test_two_objects_under_one_name_draw_a_warning(lag_s):
    rng = np.random.default_rng(2)
    passes = [trains.satellite_pass(2, lag_s * k, k, BOTH, "7", rng) for k in range(2)]
    said = trains.links_of(passes, fix="all").said
    assert "no free fall joins" in said or (lag_s == 200 and "joined because of their name" in said)


def test_an_aircraft_that_two_cameras_saw_is_called_one():
    rng = np.random.default_rng(3)
    passes = [trains.satellite_pass(k, 0, 0, BOTH, str(k), rng) for k in range(3)]
    left_out = trains.links_of(
        [*passes, trains.aircraft_pass(4000, BOTH, "1", rng)], fix="Ash"
    ).result.left_out
    assert left_out["kind"].tolist() == ["pass"]
    assert "like an aircraft" in left_out["reason"][0]


@pytest.mark.slow
def test_short_tracks_of_a_molniya_orbit_get_their_true_count():
    """Near its apogee, the circle through a track is nothing like the orbit."""
    true = reference.flown_orbit(reference.state_of(26560, 0.72, 63.4), 2 * 86400, 4, step_s=120)
    target, rng = sky.Mover.on(true), np.random.default_rng(4)
    seconds = np.add.outer([9000, 68000, 112000, 150000], np.arange(0, 240, 6.0)).ravel()
    exact = sky.observe("Ash", trains.SITES["Ash"], target, EPOCH, seconds, label="Molniya")
    result = fit(sky.with_noise(exact, 10 * u.arcsec, rng), trains.TRUE, fix="all")
    assert result.arcs["passes"].tolist() == [4]
    orbit, time = result.orbits["Molniya"], exact.time[::20]
    error = (orbit.position(time).cartesian - true.position(time).cartesian).norm()
    assert np.all(error < 3 * orbit.position_sigma(time))
