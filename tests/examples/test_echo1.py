"""The 1963 observations against what the paper printed."""

import astropy.units as u
import erfa
import numpy as np
import pytest
from astropy.coordinates import Angle, SkyCoord
from astropy.time import Time

from echotetra import (
    Baseline,
    Observations,
    adjust_network,
    fit_mean_elements,
    read_orbit,
    reduce_directions,
    solve_baselines,
    triangulate,
    write_table,
)
from echotetra.examples import load_echo1

ECHO = load_echo1()
OTHERS = ("Poznań", "Uzhgorod", "Nikolayev")
AS_IN_1963 = {"stations": ECHO.stations, "reduction": "classical"}


@pytest.fixture(scope="module")
def solution():
    return solve_baselines(ECHO.observations, chords=ECHO.chords, mean="plain", **AS_IN_1963)


def printed(station, row=None):
    """x, y, z and length of a named row, or of all the tetrahedra."""
    table = ECHO.table2[ECHO.table2["station"] == station]
    table = table[table["row"] == row if row else np.char.isdigit(table["row"])]
    return u.Quantity([table[name] for name in ("dx", "dy", "dz", "length")]).T.squeeze()


def computed(baseline):
    return u.Quantity([*baseline.vector.xyz, baseline.length]).T


def test_all_19_tetrahedra(solution):
    found = np.vstack([computed(solution[name, "Riga"].tetrahedra) for name in OTHERS])
    assert found.shape == (19, 4)
    apart_m = (found - np.vstack([printed(name) for name in OTHERS])).to_value(u.m)
    assert np.abs(apart_m[:, :3]).max() < 1.2
    assert np.abs(apart_m[:, :3].mean(axis=0)).max() < 0.1
    assert np.abs(apart_m[:, 3]).max() < 2


@pytest.mark.parametrize(
    ("date", "frame", "turn_arcsec"),
    [("1963-06-04", "tete", 0.81), ("1984-01-02", "tete", 0), ("1963-06-04", "cirs", 0)],
)
def test_only_old_apparent_places_take_newcombs_sidereal_time(date, frame, turn_arcsec):
    time = Time(f"{date} 22:00", scale="ut1")
    sky = SkyCoord(30, 0, unit="deg", frame=frame, obstime=time)
    (lon,) = reduce_directions(sky, time, reduction="classical").to_table()["lon"]
    when = time.jd1, time.jd2
    modern = erfa.gst06a(*when, *when) if frame == "tete" else erfa.era00(*when)
    turn = Angle(lon - (30 * u.deg - modern * u.rad)).wrap_at("180d")
    assert turn.arcsec == pytest.approx(turn_arcsec, abs=0.01)


def test_the_report_opens_with_the_papers_three_baselines(cli):
    run = cli("solve", "--example", "echo1")
    assert not run.err
    assert "Poznań to Uzhgorod" not in run.out
    opening = [line.split() for line in run.out.splitlines()[2:6]]
    assert opening[0] == ["Poznań", "to", "Riga"]
    assert opening[1][-2:] == opening[2][-2:] == ["686.180", "0.235"]
    assert opening[3][:2] == ["Hayford", "survey"]
    assert run.out.count("\n  1963-06-") == 19

    full = cli("solve", "--example", "echo1", "--verbose")
    assert "Poznań to Uzhgorod: 1 tetrahedron" in full.out
    assert "686180 +/- 235" in full.out
    assert not full.err
    assert len(cli("solve", "--example", "echo1", "--json").json["baselines"]) == 4


@pytest.mark.parametrize("name", OTHERS)
def test_means_and_errors(solution, name):
    mean = solution[name, "Riga"].baseline
    found = {"mean": computed(mean), "mean_error": mean.mean_error, "single_error": mean.scatter}
    for row, values in found.items():
        assert np.abs(values - printed(name, row)).max() < 1.2 * u.m, row


@pytest.mark.parametrize("name", OTHERS)
def test_stations_give_the_geodetic_vectors(name):
    surveyed = Baseline.between(ECHO.stations[name], ECHO.stations["Riga"])
    assert np.abs(computed(surveyed) - printed(name, "geodetic")).max() < 1 * u.m


def test_the_20th_tetrahedron(solution):
    assert len(solution.tetrahedron_table()) == 20
    pair = solution["Poznań", "Uzhgorod"]
    assert pair.tetrahedra.time[0, 0].isot.startswith("1963-06-04")
    assert np.isnan(pair.plain.scatter).all()
    surveyed = printed("Poznań", "geodetic")[:3] - printed("Uzhgorod", "geodetic")[:3]
    assert np.linalg.norm(pair.baseline.vector.xyz - surveyed) < 3 * u.km


def test_the_misprint_as_printed():
    seen = ECHO.observations
    row = (seen.station == "Uzhgorod") & (seen.time.isot == "1963-06-17T22:04:20.000")
    sky = SkyCoord(seen.direction.ra - row * u.arcmin, seen.direction.dec, frame="tete")
    assert sky.ra[row][0].to_string(sep=" ", precision=2) == "196 08 05.96"
    as_printed = Observations(sky, seen.time, station=seen.station, sigma=seen.sigma)
    found = solve_baselines(as_printed, chords=ECHO.chords, **AS_IN_1963)["Uzhgorod", "Riga"]
    off = np.linalg.norm(found.tetrahedra[3].vector.xyz - printed("Uzhgorod")[3, :3])
    assert off.to_value(u.km) == pytest.approx(1.7, abs=0.05)


def test_the_adjustment_beats_the_means(solution):
    def distance_m(found):
        differences = found.compare(ECHO.stations)
        return np.linalg.norm([differences[name, "Riga"].length.to_value(u.m) for name in OTHERS])

    adjusted = adjust_network(ECHO.observations, chords=ECHO.chords, **AS_IN_1963)
    assert distance_m(solution) == pytest.approx(736, abs=4)
    assert distance_m(adjusted) < 550
    assert "1963-06-06T23:14:24.000" in adjusted.rejected["time"].isot


def test_the_survey_is_only_a_start():
    options = {"chords": ECHO.chords, "reduction": "classical"}
    options |= {"track_sigma": 0 * u.arcsec, "clock_sigma": 0 * u.s, "camera_sigma": 0 * u.arcsec}
    options |= {"good_clocks": "all"}
    first_alone = dict.fromkeys(ECHO.stations) | {"Poznań": ECHO.stations["Poznań"]}
    surveyed, derived, unplaced = (
        adjust_network(ECHO.observations, stations, **options)
        for stations in (ECHO.stations, first_alone, None)
    )
    for name in OTHERS:
        line = surveyed.baseline(name, "Riga")
        assert line.compare(derived.baseline(name, "Riga")).length < 1 * u.cm
        # With no place on Earth, the satellite's rate is rougher, and so is the jitter's weight.
        assert line.compare(unplaced.baseline(name, "Riga")).significance < 0.05


@pytest.mark.filterwarnings("ignore:.*the rays miss each other:echotetra.GeometryWarning")
def test_the_recovered_orbit_gives_the_chords_back(tmp_path):
    fit = fit_mean_elements(triangulate(ECHO.observations, **AS_IN_1963).position)
    write_table(fit.to_table(), tmp_path / "elements.csv")
    for orbit in (fit.orbit, read_orbit(tmp_path / "elements.csv")):
        apart = orbit.chord(ECHO.chords.start, ECHO.chords.end) - ECHO.chords.length
        assert len(apart) == 18
        assert np.sqrt(np.mean(apart**2)) < 170 * u.m
    assert np.abs(fit.to_table()["inc"] - 47.25 * u.deg).max() < 0.1 * u.deg


@pytest.mark.slow
def test_gravity_alone_comes_as_near_the_survey_as_the_papers_chords(cli):
    lines = [
        own
        for own in cli("fit", "--example", "echo1", "--json").json["baselines"]
        if own["to"] == "Riga"
    ]
    assert np.linalg.norm([own["survey_difference"]["distance"] for own in lines]) < 737
    assert max(own["survey_difference"]["significance"] for own in lines) < 4
