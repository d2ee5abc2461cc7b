"""What real nights hold: thrust, manoeuvres, aircraft, blunders, wrong clocks, and few points."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import EarthLocation

from echotetra import (
    GeometryWarning,
    Observations,
    OrbitWarning,
    read_observations,
    read_orbit,
    write_orbits,
)

from tests import sky
from tests.dynamics import reference
from tests.reduction.scenes import rebuilt
from tests.solvers import cameras
from tests.solvers import networks as net
from tests.solvers.orbital import two_weeks
from tests.solvers.orbital.flown import (
    EPOCH,
    PAIR,
    ROUGH,
    SITES,
    TRUE,
    baseline_errors,
    fit,
    fitted,
    seconds_of,
    seen,
    tles,
)

WITHIN = net.ELLIPSOID_95
THRUSTING = {"91101", "91102", "91103", "91104"}


def assert_as_good_as_clean(found):
    _, stated_m, squares = baseline_errors(found)
    assert stated_m < 1.3 * baseline_errors(fitted())[1]
    assert squares < WITHIN


@pytest.mark.parametrize("with_tles", [True, False])
def test_thrusting_satellites_are_named_and_do_no_harm(with_tles):
    with pytest.warns(OrbitWarning, match="thrust along the track was found"):
        found = fit(seen("thrusting"), orbit=tles() if with_tles else None)
    pushed = found.arcs[np.isfinite(found.arcs["thrust"])]
    # In one pass, the thrust of the other three is less than its error.
    assert set(pushed["satellite"]) == (THRUSTING if with_tles else {"91103"})
    assert np.all(np.abs(pushed["thrust"].value - 2e-4) < 2e-5 + 3 * pushed["thrust_sigma"].value)
    assert baseline_errors(found)[1] < baseline_errors(fitted())[1]
    assert baseline_errors(found)[2] < WITHIN


def straight_flight(height_m, velocity, seconds):
    """Seen from both stations, as it crosses the middle between them at 03:00."""
    middle_m = net.xyz(EarthLocation(19.6, 50.5, height_m))
    zero = sky.instants(EPOCH, 10800)[1]
    target = sky.Mover(lambda time: (middle_m + np.multiply.outer((time - zero).sec, velocity)).T)
    return Observations.concatenate(
        sky.observe(name, SITES[name], target, EPOCH, 10800 + seconds, lowest=-1, label="UFO")
        for name in PAIR
    )


@pytest.mark.parametrize(
    ("height_m", "velocity", "seconds"),
    [
        (12e3, [-80, 230, 0], np.arange(0, 100, 2.0)),
        (100e3, [-25e3, 20e3, -10e3], np.arange(0, 1, 0.04)),
    ],
    ids=["aircraft", "meteor"],
)
def test_what_is_not_in_orbit_is_named_and_left_out(height_m, velocity, seconds):
    intruder = net.noisy(straight_flight(height_m, velocity, seconds))
    with pytest.warns(GeometryWarning, match=r"left out: pass UFO .*(aircraft|meteor)"):
        found = fit(Observations.concatenate([seen(), intruder]))
    assert "UFO" not in found.orbits
    assert_as_good_as_clean(found)


@pytest.mark.slow
def test_a_pass_under_the_wrong_name_is_left_out():
    own = seen()[np.isin(seen().satellite, ["91001", "91008"])][::4]
    with pytest.warns(
        GeometryWarning, match="track 91001 at 2024-04-20T02:25.* its times and name"
    ):
        found = fit(rebuilt(own, satellite="91001"))
    assert baseline_errors(found)[2] < WITHIN


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the given ephemeris .* is coarse")
def test_a_manoeuvre_starts_a_new_arc():
    state = reference.state_of(7700, 0.002, 66, raan=250)
    target = sky.Mover.on(reference.flown_orbit(state, 86400, kick=(39600, [0.3, 0.3, 0.3])))
    tracks = Observations.concatenate(
        sky.observe(
            name, SITES[name], target, EPOCH, np.arange(100, 86000, 8.0) + k, label="Kicked"
        )
        for k, name in enumerate(PAIR)
    )
    assert 0.1 < np.mean(seconds_of(tracks) < 39600) < 0.9
    with pytest.warns(OrbitWarning, match="no free fall joins"):
        found = fit(net.noisy(tracks))
    assert len(found.arcs) == 2
    assert np.isnan(found.arcs["thrust"]).all()
    assert baseline_errors(found)[2] < WITHIN


def test_blunders_are_listed_and_no_other():
    rng = np.random.default_rng(2)
    rows = np.sort(rng.choice(len(seen()), 90, replace=False))
    found = fit(net.displaced(seen(), rows, rng.uniform(15, 900, 90) * u.arcsec))
    assert np.flatnonzero(found.residuals["status"] != "used").tolist() == rows.tolist()
    assert len(found.rejected) == 90
    assert_as_good_as_clean(found)


def test_a_late_clock_is_found_whether_asked_for_or_not():
    late = seen().time + 15 * u.ms * (seen().station == "Cedar")
    tagged = rebuilt(seen(), direction=sky.SkyCoord(seen().direction.data), time=late)
    with pytest.warns(GeometryWarning, match=r"the clock of Cedar is 1[45]\.\d+ ± 0\.\d+ ms late"):
        unasked = fit(tagged)
    for found in (unasked, fit(tagged, clocks=True)):
        assert abs(found.clock[1] - 15 * u.ms) < 3 * found.clock_sigma[1] < 1 * u.ms
        assert len(found.rejected) == 0
        assert baseline_errors(found)[2] < WITHIN


def test_tracks_that_are_off_as_a_whole():
    found = fit(seen("offsets"))
    assert found.track_sigma.to_value(u.arcsec) == pytest.approx(0.4, abs=0.15)
    assert baseline_errors(found)[2] < WITHIN
    assert fitted().track_sigma < 0.15 * u.arcsec
    stated = fit(seen(), track_sigma=0.4 * u.arcsec)
    # A stated offset may be on any axes, and the data show these to be on the less harmful ones.
    assert 1 < baseline_errors(stated)[1] / baseline_errors(found)[1] < np.sqrt(2)


def test_a_station_that_saw_nothing_useful():
    few = seen()[seen().station == "Alder"][:1]
    with pytest.warns(GeometryWarning, match="left out: .*station Oak"):
        found = fit(Observations.concatenate([seen(), rebuilt(few, station="Oak")]))
    assert found.names == PAIR
    assert_as_good_as_clean(found)


def test_a_fixed_position_that_is_wrong_does_not_pass_in_silence():
    wrong = {"Alder": net.moved(TRUE["Alder"], [300, 0, 300])}
    with pytest.warns(GeometryWarning, match="Alder"):
        fit(seen(), wrong, fix="Alder")


@pytest.mark.filterwarnings("ignore:the clock of")
def test_one_pass_allows_for_a_computers_clock():
    first = seen()[seconds_of(seen()) < seconds_of(seen()).min() + 1500]
    first = first[first.satellite == first.satellite[0]]
    found = fit(cameras.retagged(first, 0.02 * (first.station == "Cedar")), ROUGH, fix="Alder")
    assert baseline_errors(found)[2] < WITHIN


def test_thirty_rough_directions_and_an_old_tle_give_a_new_one(tmp_path):
    true_m, old = np.loadtxt(two_weeks.FOLDER / "later.txt").T, two_weeks.FOLDER / "old.tle"

    def distance_km(path):
        apart_m = read_orbit(path).position(two_weeks.LATER).cartesian.xyz.to_value(u.m) - true_m
        return np.linalg.norm(apart_m, axis=0).max() / 1e3

    sparse = read_observations(two_weeks.FOLDER / "observations.csv")
    found = fit(sparse, {"Alder": TRUE["Alder"]}, fix="Alder", orbit=read_orbit(old))
    assert (len(found.arcs), found.counts["used"]) == (1, 30)
    write_orbits(found.orbits, tmp_path / "new.tle")
    assert distance_km(tmp_path / "new.tle") < 3
    with pytest.warns(OrbitWarning, match="stale"):
        assert distance_km(old) > 100
