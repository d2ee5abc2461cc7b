import astropy.units as u
import erfa
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.time import Time

from echotetra import GeometryError, InputError, adjust_network, plan_passes, simulate_campaign
from echotetra.examples import load_demo
from echotetra.examples.demo import DEMO_ORBITS
from echotetra.planning.cameras import SimulatedClocks

from tests import sky

DEMO = load_demo()


def simulated(**options):
    return simulate_campaign(DEMO.stations, DEMO.orbits, DEMO.start, DEMO.end, **options)


def test_exact_directions_agree_with_skyfield():
    made = simulated(passes=1, sigma=0 * u.arcsec, refraction=False, clocks={"Cedar": 0.3 * u.s})
    seen = made.observations[made.observations.station == "Cedar"]
    lines = DEMO_ORBITS.read_text().splitlines()
    tle = lines[lines.index(seen.satellite[0]) + 1 :][:2]
    when = sky.instants((2024, 3, 9), (seen.time - Time("2024-03-09")).sec - 0.3)[0]
    ra, dec, _ = sky.astrometric(sky.site(22.3, 48.6, 200), tle, when).radec()
    apart = SkyCoord(ra.radians, dec.radians, unit="rad").separation(seen.direction)
    assert apart.arcsec.max() < 0.005


def test_the_seed_decides_the_campaign():
    first, again, other = (simulated(passes=2, seed=seed).observations for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.direction.ra, again.direction.ra)
    assert first.direction.ra[0] != other.direction.ra[0]


def test_noise_has_its_stated_size_and_synchronous_cameras_share_their_tags():
    exact, noisy = (
        simulated(passes=4, synchronous=True, sigma=size * u.arcsec).observations for size in (0, 3)
    )
    apart = exact.direction.separation(noisy.direction).arcsec
    assert np.sqrt(np.mean(apart**2) / 2) == pytest.approx(3, rel=0.05)
    assert np.unique(exact.time.isot, return_counts=True)[1].min() >= 2


def test_the_adjustment_recovers_the_truth():
    made = simulated(passes=8, clocks={"Birch": 40 * u.ms}, blunders=0.02, seed=3)
    found = adjust_network(made.observations, made.stations, orbit=DEMO.orbits, clocks=True)
    assert found.clock.to_value(u.ms) == pytest.approx([0, 40, 0], abs=1)
    assert max(apart.significance for apart in found.compare(made.survey).values()) < 3.4
    np.testing.assert_array_equal(
        np.isin(found.residuals["status"], ("stray", "blunder")), made.blunders
    )
    start_error = made.stations["Birch"].get_itrs().separation_3d(made.survey["Birch"].get_itrs())
    assert 100 * u.m < start_error < 5 * u.km


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"clocks": {"Oak": 1 * u.s}}, InputError, "Oak"),
        ({"shutter": 30 * u.s}, InputError, "at most 2 s"),
        ({"blunders": 2}, InputError, "from 0 to 1"),
        ({"clock_drifts": {"Birch": 10}}, InputError, "at most"),
        ({"clock_sigma": 1 * u.arcsec}, InputError, "unit of time"),
        ({"mount": "fixed"}, InputError, "width of their field"),
        ({"field": 1 * u.deg}, InputError, "only fixed cameras"),
        ({"passes": 0}, InputError, "at least 1"),
        ({"cadence": 1 * u.us}, InputError, "lengthen the cadence"),
        ({"sun_altitude": -60 * u.deg}, GeometryError, "no two stations"),
    ],
)
def test_bad_arguments(options, error, message):
    with pytest.raises(error, match=message):
        simulated(**options)


def along_and_across(exact, other):
    """How far the other's directions are from the exact ones: in seconds, and in arcseconds."""
    ray, moved = (seen.direction.cartesian.xyz.value for seen in (exact, other))
    rate = np.gradient(ray, (exact.time - exact.time[0]).sec, axis=1)
    speed = np.linalg.norm(rate, axis=0)
    sideways = np.cross(ray, rate / speed, axis=0)
    return np.sum((moved - ray) * rate, axis=0) / speed**2, np.degrees(
        np.sum((moved - ray) * sideways, axis=0)
    ) * 3600


def one_track(**options):
    span = Time(["2024-03-09 18:30", "2024-03-09 19:00"])
    alder = {"Alder": DEMO.stations["Alder"]}
    made = simulate_campaign(alder, DEMO.orbits["POLAR"], *span, sigma=0 * u.deg, **options)
    return made.observations


def test_a_clock_drifts_from_the_start():
    exact = one_track()
    ahead_s, across = along_and_across(exact, one_track(clock_drifts={"alder": 36 * u.ms / u.h}))
    since_s = (exact.time - Time("2024-03-09 18:30")).sec
    np.testing.assert_allclose(ahead_s[1:-1], -1e-5 * since_s[1:-1], rtol=0.01)
    assert np.abs(across[1:-1]).max() < 0.01


def test_a_clock_wanders_by_its_size_over_about_an_hour():
    names = tuple(map(str, range(2000)))
    clocks = SimulatedClocks(names, None, None, 0.01, 0.0, np.random.default_rng(0))
    now, soon, later = (clocks.error_s(np.full(2000, t), np.arange(2000)) for t in (0, 300, 14400))
    assert now.std() == pytest.approx(0.01, rel=0.05)
    assert np.corrcoef(now, soon)[0, 1] > 0.99
    assert abs(np.corrcoef(now, later)[0, 1]) < 0.1
    ahead_s, across = along_and_across(one_track(), one_track(clock_sigma=10 * u.ms))
    assert 1e-4 < np.abs(ahead_s).mean() < 0.04
    assert np.abs(across[1:-1]).max() < 0.02


def test_a_camera_is_off_by_the_same_angles_in_azimuth_and_altitude():
    exact, off = (one_track(camera_sigma=size * u.arcsec) for size in (0, 10))
    when = sky.instants((2024, 3, 9), (exact.time - Time("2024-03-09")).sec)[0]
    to_horizon = sky.site(16.9, 52.4, 90).rotation_at(when)
    (az, alt), (off_az, off_alt) = (
        erfa.c2s(np.einsum("ijn,jn->ni", to_horizon, seen.direction.cartesian.xyz.value))
        for seen in (exact, off)
    )
    offsets = np.degrees([(off_az - az) * np.cos(alt), off_alt - alt]) * 3600
    assert 1 < np.hypot(*offsets.mean(axis=1)) < 40
    assert offsets.std(axis=1).max() < 0.05


def test_a_track_drifts_about_its_middle():
    apart = one_track().direction.separation(one_track(track_drift=5 * u.arcsec).direction).arcsec
    assert min(apart[0], apart[-1]) > 20 * apart[len(apart) // 2]
    assert apart.max() < 25


@pytest.fixture(scope="module")
def at_elm():
    """Its directions with some errors, and where the exact ones are upward and sideways."""
    crowd = load_demo("fixed")
    night = crowd.stations, crowd.orbits[::10], crowd.start, crowd.end
    camera = {"mount": "fixed", "field": 24 * u.deg, "cadence": 1 * u.s, "sigma": 0 * u.deg}
    plan = plan_passes(*night, **camera | {"sigma": 1 * u.arcsec})

    def seen(**errors):
        made = simulate_campaign(*night, passes=plan, **camera, **errors).observations
        return made[made.station == "Elm"]

    exact, (_, az, alt, *_) = seen(), plan.pointing[0]
    when = sky.instants((2024, 4, 20), (exact.time - Time("2024-04-20")).sec)[0]
    to_horizon = sky.site(16.2, 52.9, 70).rotation_at(when)
    ray = np.einsum("ijn,jn->ni", to_horizon, exact.direction.cartesian.xyz.value)
    aside = erfa.tpxes(*erfa.c2s(ray), az.to_value(u.rad), alt.to_value(u.rad))
    return exact, seen, np.array(aside[::-1]) / np.tan(np.radians(12))


def test_a_rolling_shutter_exposes_the_top_row_first(at_elm):
    exact, seen, (upward, _) = at_elm
    rolling = seen(shutter=30 * u.ms)
    for name in sorted(set(exact.satellite))[:10]:
        if (rows := np.flatnonzero(exact.satellite == name)[:8]).size == 8:
            ahead_s, across = along_and_across(exact[rows], rolling[rows])
            np.testing.assert_allclose(ahead_s, -0.015 * upward[rows], atol=5e-4)
            assert np.abs(across).max() < 0.1


def test_a_pattern_has_its_size_and_depends_only_on_the_place_in_the_field(at_elm):
    exact, seen, place = at_elm
    off = exact.direction.separation(seen(pattern=10 * u.arcsec).direction).arcsec
    assert np.sqrt(np.mean(off**2) / 2) == pytest.approx(10, rel=0.25)
    are_near = np.linalg.norm(place[:, None] - place[..., None], axis=0) < 0.02
    a, b = np.nonzero(are_near & (exact.satellite[:, None] != exact.satellite))
    assert len(a) > 100
    assert np.abs(off[a] - off[b]).max() < 1.5 < off.std()


def test_a_pattern_and_a_shutter_leave_the_noise_as_it_was():
    plain, altered = (
        simulated(passes=2, **errors).observations
        for errors in ({}, {"pattern": 0.01 * u.arcsec, "shutter": 1 * u.us})
    )
    assert np.all(plain.time == altered.time)
    assert 0.001 < plain.direction.separation(altered.direction).arcsec.max() < 0.05


def test_fixed_cameras_record_what_crosses_their_fields():
    crowd = load_demo("fixed")
    made = simulate_campaign(
        crowd.stations,
        crowd.orbits[::10],
        crowd.start,
        crowd.end,
        mount="fixed",
        field=24 * u.deg,
        cadence=1 * u.s,
        flown=True,
    )
    elm = made.observations[made.observations.station == "Elm"]
    seconds = (elm.time - Time("2024-04-20")).sec
    to_horizon = sky.site(16.2, 52.9, 70).rotation_at(sky.instants((2024, 4, 20), seconds)[0])
    ray = np.einsum("ijn,jn->ni", to_horizon, elm.direction.cartesian.xyz.value)
    widest = np.degrees(np.arccos((ray @ ray.T).min()))
    assert 24 < widest < 24 * np.sqrt(2)
    # A rolling shutter delays the satellites of one frame by up to 30 ms.
    steps = np.diff(seconds)
    assert 0.01 < steps[steps < 0.5].max() < 0.03

    names = sorted(set(elm.satellite))
    assert len(names) > 25
    assert len(made.orbits) == 600
    apart_m = []
    for name in names:
        time = elm.time[elm.satellite == name][-1]
        listed, true = (orbits[name].position(time) for orbits in (made.orbits, made.true_orbits))
        apart_m.append((listed.cartesian - true.cartesian).norm().to_value(u.m))
    assert 500 < np.median(apart_m) < 1500
    assert max(apart_m) < 5000
