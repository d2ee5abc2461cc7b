import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.time import Time
from skyfield.searchlib import find_discrete

from echotetra import (
    InputError,
    OrbitError,
    OrbitWarning,
    plan_passes,
    read_orbits,
    simulate_campaign,
    solve_baselines,
    solve_tetrahedron,
)
from echotetra.examples import load_demo

from tests import sky
from tests.shared import shared

EPOCH = (2024, 3, 9)
DAY = Time(["2024-03-09", "2024-03-10"])
NETWORKS = {
    "north": [(16.9, 52.4, 90), (24.1, 56.9, 30), (22.3, 48.6, 200)],
    "south, across the date line": [(175.0, -38.0, 50), (-176.5, -44.0, 20)],
}
TLES = [
    sky.make_tle(90001, EPOCH, inc=82.5, raan=85, mean_anomaly=44, rev_per_day=12.6),
    sky.make_tle(90002, EPOCH, inc=66, raan=140, mean_anomaly=314, rev_per_day=13.1),
    sky.make_tle(90003, EPOCH, inc=55, raan=110, mean_anomaly=10, rev_per_day=2.0056),
    sky.make_tle(90004, EPOCH, inc=53, raan=20, mean_anomaly=200, rev_per_day=15.05),
]


def planned(tmp_path, network, **options):
    sites = {f"S{k}": sky.site(*place) for k, place in enumerate(NETWORKS[network])}
    stations = {name: sky.location(site) for name, site in sites.items()}
    return sites, plan_passes(stations, sky.orbits_of(tmp_path, *TLES), *DAY, **options).to_table()


def skyfield_windows(tle, sites):
    satellite, planets = sky.satellite(tle), sky.planets()

    def visible(when):
        seen = satellite.at(when).is_sunlit(planets)
        for site in sites:
            sun = (planets["earth"] + site).at(when).observe(planets["sun"]).apparent(deflectors=())
            seen &= (satellite - site).at(when).altaz()[0].degrees > 20
            seen &= sun.altaz()[0].degrees < -12
        return seen

    visible.step_days = 20 / 86400
    start, end = sky.instants(EPOCH, [0, 86400])[0]
    edges, _ = find_discrete(start, end, visible, epsilon=0.1 / 86400, num=4)
    seconds = [0] * bool(visible(start)) + [*(edges - start) * 86400] + [86400] * bool(visible(end))
    return np.reshape(seconds, (-1, 2))


@pytest.mark.parametrize("network", NETWORKS)
def test_windows_agree_with_skyfield_within_two_seconds(tmp_path, network):
    sites, table = planned(tmp_path, network)
    pair = table[(table["from"] == "S0") & (table["to"] == "S1")]
    assert len(pair) >= 3
    for tle in TLES:
        own = pair[pair["satellite"] == tle[0][2:7]]
        ours = np.sort([(own[key] - DAY[0]).sec for key in ("start", "end")]).T
        theirs = skyfield_windows(tle, [sites["S0"], sites["S1"]])
        np.testing.assert_allclose(ours, theirs, atol=2, rtol=0)


def test_pointing_agrees_with_skyfield(tmp_path):
    sites, table = planned(tmp_path, "north")
    assert np.all(np.diff(table["error"]) >= 0)
    for row in table[:4]:
        tle = TLES[int(row["satellite"]) - 90001]
        for role, k in (("from", 1), ("to", 2)):
            assert row["start"] <= row[f"time{k}"] <= row["end"]
            when = sky.instants(EPOCH, (row[f"time{k}"] - DAY[0]).sec)[0]
            alt, az, _ = (sky.satellite(tle) - sites[row[role]]).at(when).altaz()
            ra, dec, _ = sky.astrometric(sites[row[role]], tle, when).radec()
            for (lon, lat), names in (((az, alt), ("az", "alt")), ((ra, dec), ("ra", "dec"))):
                ours = SkyCoord(*(row[f"{role}_{name}{k}"] for name in names))
                assert ours.separation(SkyCoord(lon.radians, lat.radians, unit="rad")).arcsec < 8


def test_expected_error_of_the_best_pair_agrees_with_noisy_skyfield_directions(tmp_path):
    errors = {"sigma": 2 * u.arcsec, "time_sigma": 2 * u.ms, "chord_sigma": 15 * u.m}
    sites, table = planned(tmp_path, "north", **errors)
    rng, trials = np.random.default_rng(1), 400
    for row in table[[0, len(table) // 3, len(table) // 2]]:
        tle, ends = TLES[int(row["satellite"]) - 90001], [sites[row["from"]], sites[row["to"]]]
        seconds = np.array([(row[key] - DAY[0]).sec for key in ("time1", "time2")])
        directions = []
        for site in ends:
            jittered = (seconds + 0.002 * rng.normal(size=(trials, 2))).ravel()
            exact = sky.observe("S", site, tle, EPOCH, jittered)
            directions.append(
                sky.with_noise(exact, 2 * u.arcsec, rng).direction.icrs.frame.reshape(-1, 2)
            )
        chord = np.linalg.norm(np.diff(sky.true_position(tle, EPOCH, seconds)))
        found = solve_tetrahedron(
            *directions,
            sky.instants(EPOCH, seconds)[1],
            (chord + 15 * rng.normal(size=trials)) * u.m,
            location=sky.location(ends[0]),
            refraction=False,
        )
        true_m = ends[1].itrs_xyz.m - ends[0].itrs_xyz.m
        rms_m = np.sqrt(np.mean(np.sum((found.vector.xyz.to_value(u.m).T - true_m) ** 2, axis=1)))
        assert rms_m == pytest.approx(row["error"].to_value(u.m), rel=0.2)
        assert found.plane_angle.mean().value == pytest.approx(row["plane_angle"].value, abs=0.1)


def test_expected_error_of_a_tracked_pass_is_the_one_that_solve_states():
    """The benchmark ``promises`` compares it with the misses of 150 such passes."""
    demo = load_demo()
    stations = {name: demo.stations[name] for name in ("Alder", "Cedar")}
    orbit, span = demo.orbits["POLAR"], Time(["2024-03-09 18:30", "2024-03-09 19:00"])
    plan = plan_passes(stations, orbit, *span, cadence=4 * u.s, chord_sigma=0 * u.m)
    made = simulate_campaign(stations, orbit, *span)
    perfect = {"track_sigma": 0 * u.deg, "camera_sigma": 0 * u.deg, "good_clocks": "all"}
    for stated, planned in (
        (perfect, plan.to_table()["geometry_error"]),
        ({}, plan.fit_errors()["adjust_error"]),
    ):
        found = solve_baselines(
            made.observations, made.stations, orbit=orbit, chord_sigma=0 * u.m, **stated
        )
        error_m = np.linalg.norm(found.baseline("Alder", "Cedar").sigma.value)
        assert error_m == pytest.approx(planned[0].value, rel=0.2)
        assert found.compare(stations)["Alder", "Cedar"].significance < 3.5


def test_passes_needed_gather_the_best_first_and_then_extrapolate():
    demo = load_demo()
    plan = plan_passes(demo.stations, demo.orbits, demo.start, demo.end, cadence=4 * u.s)
    best = plan.to_table()[0]
    pair = best["from"], best["to"]
    assert plan.passes_needed(1.01 * best["error"])[pair] == 1
    assert plan.passes_needed(0.99 * best["error"])[pair] == 2
    few, many = (plan.passes_needed(accuracy * u.m)[pair] for accuracy in (1, 0.5))
    assert many == pytest.approx(4 * few, rel=0.02)


def test_a_sky_that_is_never_dark_enough_has_no_pass():
    demo = load_demo()
    plan = plan_passes(demo.stations, demo.orbits, demo.start, demo.end, sun_altitude=-60 * u.deg)
    assert len(plan.to_table()) == 0
    assert set(plan.passes_needed(1 * u.m).values()) == {None}


def test_an_ephemeris_is_used_only_where_it_reaches():
    orbits = read_orbits(shared("formats/lageos1_cpf_180613_16401.hts"))
    stations = load_demo().stations
    table = plan_passes(stations, orbits, *Time(["2018-06-12", "2018-06-17"])).to_table()
    assert len(table)
    assert table["end"].max() < Time("2018-06-15")
    with pytest.raises(OrbitError, match="outside the orbit"):
        plan_passes(stations, orbits, *DAY)


def test_stale_elements_draw_a_warning():
    demo = load_demo()
    with pytest.warns(OrbitWarning, match="stale"):
        plan_passes(demo.stations, demo.orbits["POLAR"], *Time(["2024-04-09", "2024-04-10"]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"end": DAY[0]}, "must follow the start"),
        ({"start": DAY}, "shape"),
        ({"min_elevation": 20}, "unit of angle"),
        ({"min_elevation": 100 * u.deg}, "beyond 90"),
        ({"cadence": 4 * u.m}, "unit of time"),
        ({"stations": {}}, "station"),
        ({"good_clocks": "Oak"}, "good clock is given for 'Oak'"),
        ({"shutter": 1 * u.deg}, "unit of time"),
        ({"passes": 0}, "at least 1"),
        ({"mount": "fixed"}, "width of their field"),
        ({"field": 200 * u.deg}, "narrower"),
        ({"stations": {"A": sky.location(sky.site(0, 0)), "B": None}}, "position of B"),
    ],
)
def test_bad_arguments(change, message):
    demo = load_demo()
    arguments = {"stations": demo.stations, "orbit": demo.orbits, "start": DAY[0], "end": DAY[1]}
    with pytest.raises(InputError, match=message):
        plan_passes(**arguments | change)
