"""A report opens with its answer, and an ordinary one fits a screen."""

import json
import re
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest

from echotetra import read_observations, read_orbits, read_stations, write_table
from echotetra.cli.text import columns, with_error
from echotetra.examples import load_frames

from tests.solvers.networks import DATA, xyz
from tests.solvers.orbital.flown import FOLDER, TRUE

SEEN, ORBIT = FOLDER / "observations.csv", ["--orbit", FOLDER / "orbits.tle"]
KNOWN = ["--stations", FOLDER / "survey.csv"]
FAULTY = DATA / "campaigns" / "faulty"
RUNS = {
    "solve": ([SEEN, *ORBIT, "--survey", KNOWN[1]], r"Alder +Cedar +5700\d\d\.\d \+/- \d\.\d "),
    "adjust": (
        [
            FAULTY / "observations.csv",
            "--stations",
            FAULTY / "stations.csv",
            "--orbit",
            FAULTY / "orbits.tle",
            "--clocks",
        ],
        r"Alder +Birch +\d+\.\d \+/- ",
    ),
    "fit": (
        [SEEN, "--survey", KNOWN[1], "--no-refraction"],
        r"Alder +Cedar +57000\d\.\d \+/- 1\.\d ",
    ),
    "triangulate": ([SEEN, *KNOWN], r"lon \[deg\] +lat \[deg\] +height \[m\]"),
    "residuals": ([SEEN, *KNOWN, *ORBIT], r"Alder +[+-]0\.\d+ +0\.\d+"),
    "identify": ([SEEN, *KNOWN, *ORBIT], "Named 18 of 18 tracks"),
    "plan": ([*KNOWN, *ORBIT, "--start", "2024-04-20", "--days", "1"], r"error \[m\]"),
    "chord": (
        ["2024-04-20T00:00", "2024-04-20T00:01", *ORBIT, "--satellite", "91001"],
        r"Chord: \d+ \+/- \d+ m",
    ),
}


@pytest.mark.parametrize("command", RUNS)
def test_the_answer_comes_first_and_the_report_fits_a_screen(cli, command):
    words, answer = RUNS[command]
    short, full = (cli(command, *words, *more).out.splitlines() for more in ([], ["--verbose"]))
    assert re.search(answer, "\n".join(short[:3]))
    assert len(short) <= (36 if command in ("fit", "solve") else 45)
    assert len(full) > len(short)
    assert max(map(len, short + full)) <= 80


def test_blunders_are_counted_by_station_unless_all_are_asked_for(cli):
    short, full = (cli("adjust", *RUNS["adjust"][0], *more).out for more in ([], ["--verbose"]))
    assert re.search(r"Left out as blunders: \d+ from \w+, \d+ from", short)
    assert len(re.findall(r"(?m)^  2024-.* (stray|blunder) ", full)) == 84


def test_the_example_says_what_it_allows_for_the_balloon(cli):
    assert "--acceleration-sigma 4.6e-05" in " ".join(cli("fit", "--example", "echo1").out.split())


LENSES = ["--mount", "fixed", "--end", "2024-04-20T19:42", "--cadence", "2"]
OF_LENSES = ["night/observations.csv", "--stations", "night/stations.csv"]
OF_LENSES += ["--orbit", "night/orbits.tle"]


def camera_cells(report):
    heading, _, *rows = re.search(r"(?m)^  camera .*\n(.+\n)+", report)[0].splitlines()
    titles, *cells = (re.split(" {2,}", line.strip()) for line in (heading, *rows[:2]))
    return dict(zip(titles, zip(*cells, strict=True), strict=True))


def test_a_simulated_lens_and_shutter_are_recorded_found_and_drawn(cli):
    cli("simulate", "night", *LENSES, "--pattern", "10", "--shutter", "0.03")
    assert all(
        line.endswith(",10.0,0.03")
        for line in Path("night/survey.csv").read_text().splitlines()[-2:]
    )
    report = cli("fit", *OF_LENSES, "--plot", "fit.svg").out
    cells = camera_cells(report)
    assert [float(size) for size in cells["lens"]] == pytest.approx([10, 10], rel=0.4)
    # It is found across the circle that holds the square field.
    assert [float(cell.split()[0]) for cell in cells["shutter"]] == pytest.approx([42, 42], rel=0.3)
    assert "limited by patterns over the fields" in report
    assert Path("fit.svg").read_text().count("Mean residuals over the field of") == 2


def test_no_stated_or_usual_error_is_printed_as_found(cli):
    cli("simulate", "night", "--flown", "--passes", "4", "--cadence", "10", "--track-sigma", "3")
    report = cli("fit", "night/observations.csv", "--track-sigma", "3").out
    assert camera_cells(report).keys() == {"camera", "tracks", "noise"}
    assert camera_cells(report)["noise"] == ("1 stated", "1 stated")
    assert "whole tracks, at the size that you stated" in " ".join(report.split())


def test_an_error_is_listed_only_for_the_camera_that_shows_it(cli):
    table = read_observations(SEEN).to_table()
    noise = np.random.default_rng(0).normal(size=len(table)) * (table["station"] == "Cedar")
    table["time"] += 0.01 * noise * u.s
    write_table(table, "jitter.ecsv")
    cells = camera_cells(cli("fit", "jitter.ecsv", "--no-refraction").out)
    jitter = dict(zip(cells["camera"], cells["jitter"], strict=True))
    assert (jitter["Alder"], float(jitter["Cedar"])) == ("-", pytest.approx(10, rel=0.15))


def test_solve_and_adjust_point_to_fit(cli):
    assert "TLEs limit the scale" in " ".join(cli("solve", SEEN, *ORBIT).out.split())
    assert "TLEs limit the scale" not in " ".join(cli("adjust", "--example", "echo1").out.split())
    assert "echotetra fit" in " ".join(cli("adjust", SEEN, *KNOWN).out.split())


def test_what_is_left_out_is_in_the_report_and_the_json(cli):
    words = (
        "adjust",
        DATA / "distant" / "observations.csv",
        "--orbit",
        DATA / "distant" / "orbit.tle",
    )
    assert re.search("Left out\n(.*\n)*  Station Yew", cli(*words).out)
    assert {"kind": "station", "name": "Yew"}.items() <= next(
        own for own in cli(*words, "--json").json["left_out"] if own["name"] == "Yew"
    ).items()


def test_fit_writes_what_it_reports(cli):
    files = (
        "-o",
        "stations.csv",
        "--orbits-out",
        "new.tle",
        "--details",
        "each.csv",
        "--plot",
        "fit.png",
    )
    found = cli("fit", SEEN, "--no-refraction", *files, "--json").json
    for station in found["stations"]:
        assert np.linalg.norm(station["position"] - xyz(TRUE[station["name"]])) < 20
        assert np.allclose(
            xyz(read_stations("stations.csv")[station["name"]]),
            station["position"],
            rtol=0,
            atol=1e-6,
        )
    for orbit in found["orbits"]:
        assert orbit["satellite"] in read_orbits("new.tle")
        assert (orbit["thrust"], orbit["sgp4_rms"] < 1000) == (None, True)
    assert sum(orbit["count"] for orbit in found["orbits"]) == len(read_observations(SEEN))
    assert Path("fit.png").stat().st_size > 20_000


def test_identify_writes_named_directions(cli):
    lines = [re.sub(",9100.,|,satellite,", ",", line) for line in SEEN.read_text().splitlines()]
    Path("unnamed.csv").write_text("\n".join(lines))
    tracks = cli("identify", "unnamed.csv", *KNOWN, *ORBIT, "-o", "named.csv", "--json").json[
        "tracks"
    ]
    assert {track["runner_up"] for track in tracks} == {None}
    named = read_observations("named.csv")
    true = {
        (own["station"], own["ra"].value): own["satellite"]
        for own in read_observations(SEEN).to_table()
    }
    assert all(
        true[own["station"], own["ra"].value] == own["satellite"] for own in named.to_table()
    )
    assert len(named) == len(true)


def test_measure_names_its_keywords_and_the_frames_that_it_skipped(cli):
    for k, frame in enumerate(load_frames()):
        frame.writeto(f"{k}.fits")
    Path("3.fits").write_text("clouds")
    run = cli("measure", "*.fits", "-o", "seen.csv", "--plot", "ends.png")
    said = " ".join(run.out.split())
    assert said.startswith("6 directions from 3 streaks in 3 frames")
    assert "DATE-OBS as the start" in said
    assert "Skipped: 1 frame 3.fits" in said
    assert (len(read_observations("seen.csv")), run.err) == (6, "")
    frames = json.loads(cli("measure", "*.fits", "--json").out)["frames"]
    assert [(own["streaks"], own["skipped"] is None) for own in frames] == [(1, True)] * 3 + [
        (0, False)
    ]


@pytest.mark.parametrize(
    ("value", "sigma", "shown"),
    [
        (570008.1234, 0.426, "570008.12 +/- 0.43"),
        (686180.4, 233.2, "686180 +/- 233"),
        (-0.001, 1.26, "0.0 +/- 1.3"),
    ],
)
def test_a_value_is_rounded_to_its_error(value, sigma, shown):
    assert with_error(value, sigma) == shown


def test_long_names_are_not_cut():
    names = ["Observatorio del Roque de los Muchachos", "Siding Spring Observatory, east pier"]
    lines = list(columns(("from", "to", "length [m]"), [[*names, "12345678.9 +/- 0.5"]], 2))
    assert max(map(len, lines)) <= 80
    assert all(name in "\n".join(lines) for name in names)


def test_frames_given_to_a_solver_point_to_measure(cli):
    load_frames()[0].writeto("frame.fits")
    run = cli("fit", "frame.fits")
    assert run.status == 1
    assert "frame.fits: this is an image, not a table: echotetra measure" in run.err


def test_fit_says_when_nothing_checks_the_time_zone(cli):
    unchecked = "nothing checks the time zone"
    assert unchecked in " ".join(cli("fit", SEEN).out.split())
    assert unchecked not in " ".join(cli("fit", SEEN, *KNOWN).out.split())


def test_fit_opens_with_a_station_that_it_left_out(cli):
    seen = read_observations(SEEN)
    table = seen.to_table()
    table["time"] = seen.time + (seen.station == "Cedar") * u.hour
    write_table(table, "zone.ecsv")
    report = cli("fit", "zone.ecsv", *KNOWN, *ORBIT).out
    assert re.match(r"Left out\n  Station Cedar: .*local time", report)
