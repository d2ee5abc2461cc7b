"""The forces and the integrator, against brahe and against real orbits."""

import brahe
import numpy as np
import pytest
from scipy.optimize import least_squares

from echotetra import read_orbit
from echotetra.dynamics import empirical, equinoctial, forces, integrator, truncation
from echotetra.dynamics.field import main_field
from echotetra.dynamics.harmonics import harmonics
from echotetra.dynamics.integrator import InitialStates
from echotetra.dynamics.propagation import (
    ARC_UNKNOWNS,
    propagate,
    propagate_reusing,
    rough_state_at,
)
from echotetra.earth.timescales import to_tai_s
from echotetra.planning.flown import coasting
from echotetra.support.arrays import join

from tests import sky
from tests.dynamics import reference
from tests.shared import REAL_ORBITS, shared

ORBITS = {
    "low": (6930, 0.002, 53),
    "retrograde": (7200, 0.01, 98),
    "navigator": (26560, 0.01, 55),
    "eccentric": (26560, 0.72, 63.4),
    "geosynchronous": (42164, 0.0003, 0.05),
}


DAY_S = 86400.0


def arc_from(state, before_s=1.0, after_s=43200.0, degree=0, thrust=0.0):
    epoch_s, sizes = np.array([reference.START_S]), np.zeros((empirical.EMPIRICAL_TERMS, 1))
    sizes[0] = thrust
    span_s = epoch_s - before_s, epoch_s + after_s
    return InitialStates(epoch_s, *span_s, state[:, None], sizes, np.array([degree]))


def instants(arc, count=40):
    return np.linspace(arc.first_s[0], arc.last_s[0], count), np.zeros(count, dtype=int)


def positions_m(arc, tai_s):
    return propagate(arc).earth_fixed(tai_s, np.zeros(len(tai_s), dtype=int))[0]


def nudged(arc, change):
    return arc.replace(
        state=arc.state + change[:6, None],
        empirical_acceleration=arc.empirical_acceleration + change[6:, None],
    )


@pytest.mark.parametrize("degree", [4, 36, 70, 120])
def test_the_earths_gravity_is_brahes(degree):
    rng = np.random.default_rng(degree)
    xyz_m = np.c_[rng.normal(size=(3, 30)), [1e-3, 0, 1], [1, 0, 0]]
    xyz_m *= rng.uniform(6.65e6, 8e6, 32) / np.linalg.norm(xyz_m, axis=0)
    model = brahe.GravityModel.from_model_type(brahe.GravityModelType.EGM2008_120)
    theirs = [model.compute_spherical_harmonics(at.copy(), degree, degree) for at in xyz_m.T]
    assert np.abs(main_field(xyz_m) + harmonics(xyz_m, degree) - np.transpose(theirs)).max() < 1e-9


def test_the_sun_and_the_moon_are_where_de421_has_them():
    when, time = sky.instants((2024, 4, 20), np.linspace(0, 3e6, 20))
    for ours_m, body in zip(forces.sun_and_moon(to_tai_s(time)), ("sun", "moon"), strict=True):
        theirs_m = (sky.planets()[body] - sky.planets()["earth"]).at(when).xyz.m
        assert np.abs(ours_m - theirs_m).max() < 1e-4 * np.linalg.norm(theirs_m[:, 0])


@pytest.mark.parametrize(
    ("kind", "limit_m"),
    [("low", 1), ("retrograde", 1), ("navigator", 3), ("eccentric", 3), ("geosynchronous", 3)],
)
def test_half_a_day_of_motion_is_brahes(kind, limit_m, monkeypatch):
    # The reference has no tides, and its Moon is the rougher of the two.
    monkeypatch.setattr(forces, "_LOVE_NUMBER", 0.0)
    state, seconds = reference.state_of(*ORBITS[kind]), np.arange(1, 13) * 3600.0
    apart_m = positions_m(arc_from(state), reference.START_S + seconds)
    apart_m -= reference.flown_itrs_m(state, seconds, 70)
    assert np.linalg.norm(apart_m, axis=0).max() < limit_m


@pytest.mark.parametrize("kind", ["low", "eccentric"])
def test_partial_derivatives_match_differences(kind):
    arc = arc_from(reference.state_of(*ORBITS[kind]), 9000, 20000, degree=8)
    tai_s = reference.START_S + np.array([-8000.0, 500, 19000])
    partials = propagate(arc).partials(tai_s, np.zeros(3, dtype=int))
    for k, step in enumerate([1.0] * 3 + [1e-3] * 3 + [1e-7] * empirical.EMPIRICAL_TERMS):
        change = step * np.eye(ARC_UNKNOWNS)[k]
        ahead_m, behind_m = (positions_m(nudged(arc, sign * change), tai_s) for sign in (1, -1))
        slope = (ahead_m - behind_m) / (2 * step)
        assert np.abs(slope - partials[:, k]).max() < 0.01 * np.abs(slope).max()


@pytest.mark.parametrize(("name", "day"), REAL_ORBITS)
@pytest.mark.parametrize(("minutes", "limit_m"), [(10, 0.05), (720, 0.5)])
def test_free_fall_follows_a_real_orbit(name, day, minutes, limit_m):
    real = read_orbit(shared(name))
    tai_s = to_tai_s(sky.instants(day, np.linspace(0, 60 * minutes, 100))[1])
    arc, real_m = coasting(real, tai_s[50], tai_s[0], tai_s[-1]), real.inner.xyz_m(tai_s, tai_s)
    steps = np.r_[[1.0] * 3, [1e-3] * 3, [1e-7] * empirical.EMPIRICAL_TERMS]
    slopes = propagate(arc).partials(tai_s, np.zeros(100, dtype=int)).transpose(0, 2, 1) * steps
    priors = 0.1 * np.eye(ARC_UNKNOWNS)[6:]

    def misses(x):
        return np.r_[(positions_m(nudged(arc, x * steps), tai_s) - real_m).ravel(), priors @ x]

    jacobian = np.vstack([slopes.reshape(300, -1), priors])
    solution = least_squares(
        misses, np.zeros(ARC_UNKNOWNS), lambda x: jacobian, max_nfev=12, x_scale=100
    )
    assert np.sqrt(3 * np.mean(solution.fun[:300] ** 2)) < limit_m


def test_equinoctial_elements_are_brahes():
    rng = np.random.default_rng(0)
    drawn = rng.uniform([7e3, 0, 0, 0, 0, 0], [5e4, 0.94, 170, 360, 360, 360], (50, 6))
    drawn[:5, 1:3] = 0
    states = np.transpose([reference.state_of(*row) for row in drawn])
    axis_km, ecc, (inc, node, argp, anomaly) = *drawn.T[:2], np.radians(drawn.T[2:])
    perigee, plane = ecc * np.exp(1j * (node + argp)), np.tan(inc / 2) * np.exp(1j * node)
    pairs = perigee.real, perigee.imag, plane.real, plane.imag
    elements = np.array([1e-3 / axis_km, *pairs, node + argp + anomaly])
    assert np.abs(equinoctial.to_state(elements) - states).max() < 1e-3
    assert np.abs(equinoctial.to_state(equinoctial.from_state(states)) - states).max() < 1e-3


@pytest.mark.parametrize(
    ("elements", "thrust"),
    [((6930, 0, 0), 0), ((7200, 0.01, 180), 0), ((6800, 0.001, 90), 2e-4), ((24400, 0.73, 7), 0)],
)
def test_all_segments_at_once_give_the_path_of_one_after_another(elements, thrust, monkeypatch):
    arc = arc_from(reference.state_of(*elements), 20000, 50000, degree=4, thrust=thrust)
    monkeypatch.setattr(integrator, "_SHARE_OF_OMISSION", 0)
    at_once_m = positions_m(arc, instants(arc)[0])
    monkeypatch.setattr(integrator, "_PARAREAL_ROUNDS", 0)
    assert np.abs(at_once_m - positions_m(arc, instants(arc)[0])).max() < 0.1


def test_an_escape_is_brahes(monkeypatch):
    monkeypatch.setattr(forces, "_LOVE_NUMBER", 0.0)
    state = reference.state_of(7200, 0, 50) * np.repeat([1, 1.5], 3)
    seconds = np.array([600.0, 3000, 7000])
    ours_m = positions_m(arc_from(state, after_s=7200), reference.START_S + seconds)
    assert np.abs(ours_m - reference.flown_itrs_m(state, seconds, 70)).max() < 1


def test_a_path_does_not_depend_on_how_it_was_reached():
    """Alone or with other arcs, afresh or from a path far away and of another degree."""
    arcs = [
        arc_from(reference.state_of(*ORBITS[kind]), span_s / 3, span_s, degree=24)
        for kind, span_s in zip(ORBITS, [200, DAY_S, DAY_S, 9000, 5 * DAY_S], strict=True)
    ]
    together = join(arcs)
    far_off = together.replace(state=together.state * 1.0003, degree=np.full(len(arcs), 4))
    stepped = propagate(far_off).repropagate(together)
    omitted_m = truncation.omission_error_m(
        together.degree, together.perigee_m, together.last_s - together.first_s
    )
    for k, arc in enumerate(arcs):
        tai_s, zeros = instants(arc)
        apart_m = stepped.earth_fixed(tai_s, zeros + k)[0] - positions_m(arc, tai_s)
        assert np.abs(apart_m).max() < 0.02 + 0.1 * omitted_m[k]


def test_partial_derivatives_still_hold_after_two_weeks():
    arc = arc_from(reference.state_of(7450, 0.012, 47), after_s=14 * DAY_S, degree=8)
    (tai_s, zeros), change = instants(arc), 100 * np.eye(ARC_UNKNOWNS)[0]
    ahead_m, behind_m = (positions_m(nudged(arc, sign * change), tai_s) for sign in (1, -1))
    slope = (ahead_m - behind_m) / 200
    assert np.abs(slope - propagate(arc).partials(tai_s, zeros)[:, 0]).max() < 0.01 * slope.max()


@pytest.mark.parametrize(
    ("height_km", "span_s", "accuracy_m"),
    [(450, 600, 0.05), (550, 6000, 0.3), (550, 20000, 30), (1200, 43200, 1), (1200, 30, 1)],
)
def test_the_chosen_degree_gives_about_the_accuracy_asked_for(height_km, span_s, accuracy_m):
    full = arc_from(reference.state_of(6378 + height_km, 0.001, 64), span_s / 2, span_s / 2, 120)
    (tai_s, zeros), chosen = instants(full, 100), propagate(full.with_accuracy(accuracy_m))
    apart_m = positions_m(full, tai_s) - chosen.earth_fixed(tai_s, zeros)[0]
    by_state = chosen.partials(tai_s, zeros)[:, :6].transpose(0, 2, 1).reshape(-1, 6)
    left_m = apart_m.ravel() - by_state @ np.linalg.lstsq(by_state, apart_m.ravel())[0]
    assert np.sqrt(3 * np.mean(left_m**2)) < 2 * accuracy_m
    assert chosen.arcs.degree[0] <= 70


@pytest.mark.parametrize(("eccentricity", "thrust"), [(0.7, 0), (0.01, 0.1), (0.01, -0.1)])
def test_a_wild_trial_arc_stays_finite_and_spoils_no_other(eccentricity, thrust):
    sound = arc_from(reference.state_of(*ORBITS["retrograde"]), after_s=20000, degree=8)
    wild = arc_from(reference.state_of(7000, eccentricity, 50), 1, DAY_S, 8, thrust)
    both, (tai_s, zeros) = propagate(join([wild, sound])), instants(sound)
    assert np.isfinite(both.earth_fixed(*instants(wild))).all()
    assert np.isfinite(both.partials(*instants(wild))).all()
    assert np.abs(both.earth_fixed(tai_s, zeros + 1)[0] - positions_m(sound, tai_s)).max() < 0.01


def test_reused_arcs_keep_their_paths_and_can_be_stepped(monkeypatch):
    monkeypatch.setattr(integrator, "BATCH_SIZE", 10)
    arcs = [arc_from(reference.state_of(*ORBITS[kind]), 3000, 9000, degree=8) for kind in ORBITS]
    gathered = propagate_reusing(join([arcs[2], arcs[4], arcs[0]]), [propagate(join(arcs[:3]))])
    tai_s, zeros = instants(arcs[0])
    gathered.partials(tai_s, zeros)
    # The first arc stays, and keeps its partial derivatives. The last needs new ones.
    moved = gathered.arcs.replace(state=gathered.arcs.state * [1, 1, 1.001])
    stepped = gathered.repropagate(moved)
    for k, source in enumerate([2, 4, 0]):
        apart_m = gathered.earth_fixed(tai_s, zeros + k)[0] - positions_m(arcs[source], tai_s)
        assert np.abs(apart_m).max() < 0.01
        fresh = propagate(moved[k : k + 1]).partials(tai_s, zeros)
        assert np.abs(stepped.partials(tai_s, zeros + k) - fresh).max() < 1e-4 * fresh.max()


@pytest.mark.parametrize("reach_s", [30, 200, 600, 1500])
@pytest.mark.parametrize("shift_m", [500, 3e3, 10e3, 50e3])
def test_partials_that_are_kept_over_a_step_are_still_right(reach_s, shift_m):
    """The limit is what 700 m of height do to the radial gradient, 2 GM / r³, over GM / r³."""
    arc = arc_from(reference.state_of(*ORBITS["low"]), 60, reach_s, degree=8)
    tai_s, zeros = instants(arc)
    paths = propagate(arc)
    paths.partials(tai_s, zeros)
    for axis in np.eye(ARC_UNKNOWNS)[:3]:
        moved = nudged(arc, shift_m * axis)
        kept, fresh = (
            each.partials(tai_s, zeros)[:, :6]
            for each in (paths.repropagate(moved), propagate(moved))
        )
        assert (np.abs(kept - fresh).max(axis=(0, 2)) < 6e-4 * np.abs(fresh).max(axis=(0, 2))).all()


@pytest.mark.parametrize("kind", ORBITS)
@pytest.mark.parametrize("thrust", [1e-9, 1e-7, 1e-4])
@pytest.mark.parametrize("tolerance_m", [0.02, 1.0])
def test_a_path_over_one_pass_is_within_its_tolerance(kind, thrust, tolerance_m):
    arc = arc_from(reference.state_of(*ORBITS[kind]), 100, 600, degree=16, thrust=thrust)
    rough_m, exact_m = (
        propagate(arc, np.array([each_m])).earth_fixed(*instants(arc))[0]
        for each_m in (tolerance_m, 0.0)
    )
    assert np.linalg.norm(rough_m - exact_m, axis=0).max() < tolerance_m


def test_a_rough_state_lacks_only_the_higher_harmonics():
    arc = arc_from(reference.state_of(*ORBITS["low"]), 9000, 9000)
    for tai_s in arc.first_s, arc.epoch_s, arc.last_s:
        itrs_m = forces.to_itrs_matrix(tai_s)[..., 0] @ rough_state_at(arc, tai_s)[:3]
        assert np.abs(itrs_m - positions_m(arc, tai_s)).max() < 1000
