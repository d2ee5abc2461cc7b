"""Satellites that fall freely in simulations, and the error to expect from fitting them."""

import astropy.units as u
import numpy as np
import pytest

from echotetra import InputError, adjust_network, fit_orbits, plan_passes, simulate_campaign
from echotetra.examples import load_demo

DEMO = load_demo()
PAIR = {name: DEMO.stations[name] for name in ("Alder", "Cedar")}
NIGHTS = PAIR, DEMO.orbits, DEMO.start, DEMO.end
NIGHT = *NIGHTS[:3], DEMO.start + 1 * u.day
CROWD = load_demo("fixed")
EVENING = CROWD.stations, CROWD.orbits[::12], CROWD.start, CROWD.end
LENS = {"mount": "fixed", "field": 24 * u.deg, "cadence": 1 * u.s, "sigma": 8 * u.arcsec}


@pytest.mark.slow
def test_the_elements_of_flown_satellites_are_as_wrong_as_real_ones():
    made = simulate_campaign(*NIGHTS, passes=4, flown=True)
    for name in set(made.observations.satellite):
        time = made.observations.time[made.observations.satellite == name]
        apart = (
            made.orbits[name].position(time).cartesian
            - made.true_orbits[name].position(time).cartesian
        )
        assert 100 * u.m < apart.norm().mean() < 5 * u.km


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the clock of")
@pytest.mark.parametrize(
    ("night", "cameras", "good_clocks", "share"),
    [
        (NIGHT, {"cadence": 10 * u.s}, None, 0.15),
        (NIGHT, {"cadence": 10 * u.s}, "all", 0.15),
        (EVENING, LENS, None, 0.15),
        # Each draw of a pattern has its own cost.
        (EVENING, LENS | {"pattern": 10 * u.arcsec, "shutter": 30 * u.ms}, None, 0.3),
    ],
    ids=["telescopes", "good clocks", "lenses", "patterns and shutters"],
)
def test_a_plan_foretells_what_the_solvers_state(night, cameras, good_clocks, share):
    stations, orbits = night[:2]
    plan = plan_passes(*night, good_clocks=good_clocks, **cameras)
    made = simulate_campaign(*night, passes=plan, flown=True, **cameras)
    given = {"observations": made.observations, "stations": made.stations}
    given["good_clocks"] = good_clocks
    (planned,) = plan.fit_errors()
    for column, found in (
        ("error", fit_orbits(**given, orbit=orbits if "mount" in cameras else None)),
        ("adjust_error", adjust_network(**given, orbit=orbits)),
    ):
        stated = np.linalg.norm(found.baseline(*stations).sigma)
        assert (planned[column] / stated).value == pytest.approx(1, abs=share)
        assert found.compare(stations)[*stations].significance < 3.5


def test_a_simulation_refuses_the_plan_of_other_dates():
    with pytest.raises(InputError, match="other stations, orbits or dates"):
        simulate_campaign(*NIGHTS, passes=plan_passes(*NIGHT))


def test_a_plan_allows_for_each_shared_error():
    def error(**shared):
        return plan_passes(*NIGHT, cadence=20 * u.s, **shared).fit_errors()["error"][0]

    usual = error()
    # The chosen passes are the same four, so only the stated errors can make the difference.
    assert error(track_sigma=2 * u.arcsec) > usual + 5 * u.m
    assert error(clock_sigma=50 * u.ms) > usual + 5 * u.m
    assert error(camera_sigma=10 * u.arcsec) > usual + 5 * u.m
    assert error(pattern=2 * u.arcsec) > usual + 5 * u.m
    assert error(shutter=100 * u.ms) > usual + 5 * u.m
    assert error(good_clocks="all") < error(good_clocks="alder") < usual
    assert (error(track_sigma=0.01 * u.arcsec) / usual).value == pytest.approx(1, abs=0.01)


def test_more_passes_are_worth_more():
    plan = plan_passes(*NIGHTS)
    one, four = (plan.fit_errors(count) for count in (1, 4))
    assert (one.meta["passes"], four.meta["passes"]) == (1, 4)
    assert one["error"][0] > 5 * four["error"][0]
    with pytest.raises(InputError, match="at least 1"):
        plan.fit_errors(0)


def test_a_simulated_track_is_off_as_a_whole():
    exact, off = (
        simulate_campaign(
            *NIGHTS, passes=1, sigma=0 * u.deg, track_sigma=size * u.arcsec
        ).observations
        for size in (0, 2)
    )
    apart = exact.direction.separation(off.direction)[exact.station == "Alder"].arcsec
    assert 0.2 < apart.mean() < 8
    assert np.abs(np.diff(apart)).max() < 0.1
