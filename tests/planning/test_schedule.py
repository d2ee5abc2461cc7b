"""A schedule that a telescope could follow, and the fields of cameras that stand still."""

from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import QTable
from astropy.time import Time

from echotetra import OrbitWarning, plan_passes
from echotetra.earth.timescales import to_tai_s
from echotetra.examples import load_demo
from echotetra.examples.demo import DEMO_ORBITS, DEMO_STATIONS
from echotetra.planning.expected_fit import fit_errors
from echotetra.planning.search import SkyPasses

from tests import sky

EPOCH = (2024, 3, 9)
DAY = Time(["2024-03-09", "2024-03-10"])
SITES = {"A": sky.site(175.0, -38.0, 50), "B": sky.site(-178.5, -40.0, 20)}
STATIONS = {name: sky.location(site) for name, site in SITES.items()}
# A train of twins, whose passes clash, among other satellites.
TLES = {
    str(90001 + k): sky.make_tle(
        90001 + k, EPOCH, inc=70, raan=37 * (k // 2), mean_anomaly=61 * (k // 2) + k, rev_per_day=13
    )
    for k in range(20)
}


@pytest.fixture(scope="module")
def orbits(tmp_path_factory):
    return sky.orbits_of(tmp_path_factory.mktemp("orbits"), *TLES.values())


@pytest.fixture(scope="module")
def schedule(orbits):
    return plan_passes(STATIONS, orbits, *DAY, cadence=30 * u.s, field=1 * u.deg).schedule


def skyfield_direction(row, later_s=0.0):
    when = sky.instants(EPOCH, (row["time"] - DAY[0]).sec + later_s)[0]
    ra, dec, _ = sky.astrometric(SITES[row["station"]], TLES[row["satellite"]], when).radec()
    return SkyCoord(ra.radians, dec.radians, unit="rad"), when


def test_each_exposure_agrees_with_skyfield(schedule):
    for row in schedule[:: len(schedule) // 8]:
        middle, when = skyfield_direction(row)
        assert middle.separation(SkyCoord(row["ra"], row["dec"])).arcsec < 0.1
        satellite = sky.satellite(TLES[row["satellite"]])
        alt, az, _ = (satellite - SITES[row["station"]]).at(when).altaz()
        theirs = SkyCoord(az.degrees, alt.degrees, unit="deg")
        assert theirs.separation(SkyCoord(row["az"], row["alt"])).arcsec < 1
        assert satellite.at(when).is_sunlit(sky.planets())
        half_s = row["exposure"].to_value(u.s) / 2
        start, end = (skyfield_direction(row, later_s)[0] for later_s in (-half_s, half_s))
        streak = start.separation(end)
        assert 0.8 * u.deg < streak < 1 * u.deg
        assert (streak / row["exposure"] / row["rate"]).si.value == pytest.approx(1, abs=0.002)


def test_passes_follow_in_time_and_do_not_clash(schedule):
    step_s, other_pass = np.diff((schedule["time"] - DAY[0]).sec), np.diff(schedule["pass"])
    assert step_s.min() >= 0
    assert sorted(set(other_pass)) == [0, 1]
    assert other_pass.sum() == 7
    assert step_s[other_pass == 1].min() >= 60
    assert schedule["alt"].min() >= 20 * u.deg


def test_a_satellites_second_pass_is_chosen(orbits, schedule):
    assert len(set(schedule["satellite"])) < len(set(schedule["pass"]))
    alone = plan_passes({"A": STATIONS["A"]}, orbits, *DAY, passes=3)
    assert len(set(alone.schedule["satellite"])) < len(set(alone.schedule["pass"])) == 3
    assert np.isnan(alone.schedule["exposure"]).all()
    assert len(alone.to_table()) == 0
    assert alone.passes_needed(1 * u.m) == {}


def test_the_choice_beats_taking_the_best_single_passes(orbits):
    plan = plan_passes(STATIONS, orbits, *DAY, cadence=30 * u.s, passes=4)
    windows, taken = plan.to_table(), []
    start_s, end_s = (to_tai_s(windows[key]) for key in ("start", "end"))
    for row in range(len(windows)):
        if np.all((start_s[row] > end_s[taken]) | (end_s[row] < start_s[taken])):
            taken.append(row)
    orbit = np.array([list(orbits).index(name) for name in windows["satellite"]])
    singly = replace(plan.inner, passes=SkyPasses(orbit, start_s, end_s)[np.array(taken[:4])])
    assert plan.fit_errors()["error"][0] < fit_errors(singly)["error"][0] / 2


def test_a_field_that_the_orbit_could_miss_draws_a_warning(orbits):
    plan = plan_passes(STATIONS, orbits[:2], *DAY, field=5 * u.arcmin)
    with pytest.warns(OrbitWarning, match="the field may miss .* fresher orbits, or a field 0.25°"):
        streak = plan.schedule["rate"] * plan.schedule["exposure"]
    assert streak.max() < 5 * u.arcmin


def test_fixed_fields_hold_the_satellites_that_skyfield_puts_in_them(orbits):
    plan = plan_passes(STATIONS, orbits, *DAY, mount="fixed", field=30 * u.deg)
    rows = plan.schedule
    # The whole of both nights' stretches in which anything was listed, and some way round them.
    seconds = np.unique(np.add.outer(np.unique((rows["time"] - DAY[0]).sec // 600), [-1, 0, 1]))
    seconds = np.add.outer(seconds * 600, np.arange(0, 600, 5)).ravel()
    when, planets = sky.instants(EPOCH, seconds)[0], sky.planets()
    inside = {}
    for name, az, alt in plan.pointing["station", "az", "alt"].iterrows():
        sun = (planets["earth"] + SITES[name]).at(when).observe(planets["sun"])
        dark = sun.apparent(deflectors=()).altaz()[0].degrees < -12
        for number, tle in TLES.items():
            up, round_, _ = (sky.satellite(tle) - SITES[name]).at(when).altaz()
            place = SkyCoord(round_.degrees, up.degrees, unit="deg")
            x, y, z = place.transform_to(SkyCoord(az, alt).skyoffset_frame()).cartesian.xyz.value
            in_field = np.maximum(abs(y), abs(z)) < x * np.tan(np.radians(15))
            sunlit = sky.satellite(tle).at(when).is_sunlit(planets)
            inside[name, number] = in_field & dark & sunlit & (up.degrees > 20)
    shared = sum((inside["A", number] & inside["B", number]).any() for number in TLES)
    assert shared >= 4
    for name, count, also in plan.pointing["station", "satellites", "shared"].iterrows():
        assert count == pytest.approx(sum(inside[name, number].any() for number in TLES), abs=1)
        assert also == pytest.approx(shared, abs=1)


def test_the_command_gives_the_schedule_as_json_and_as_a_table(cli):
    files = "--stations", DEMO_STATIONS, "--orbit", DEMO_ORBITS, "--start", "2024-03-08T12:00"
    options = "--days", "0.4", "--field", "2", "--cadence", "30", "--details", "schedule.ecsv"
    data = cli("plan", *files, *options, "--json").json
    first, table = data["schedule"][0], QTable.read("schedule.ecsv")
    assert len(table) == len(data["schedule"])
    assert first["satellite"] in load_demo().orbits[first["name"]].identifiers
    assert first["satellite"].isdigit()
    assert first["time"].startswith("2024-03-08T")
    assert first["rate"] == pytest.approx(table["rate"][0].to_value(u.deg / u.s))
    assert 1.5 < first["rate"] * first["exposure"] < 2
    assert "an exposure every 30 s" in data["assumptions"]["direction_error"]
