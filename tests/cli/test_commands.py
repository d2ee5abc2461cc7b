"""What each command reports, in the names and units that other programs rely on."""

import json
from pathlib import Path

import numpy as np
import pytest
from astropy.table import QTable

from echotetra import read_observations, read_stations

DATA = Path(__file__).parents[1] / "data"
TRACKS, SYNCHRONOUS, FAULTY = (DATA / "campaigns" / n for n in ("tracks", "synchronous", "faulty"))
ECHO1 = ("--example", "echo1")


def campaign(folder, orbit=True, stations=True):
    words = [folder / "observations.csv", "--no-refraction"]
    return (
        words
        + ["--orbit", folder / "orbits.tle"] * orbit
        + ["--stations", folder / "stations.csv"] * stations
    )


def truth(folder):
    stations = json.loads((folder / "truth.json").read_text())["stations"]
    return {name: np.array(xyz) for name, xyz in stations.items()}


def write_survey(folder):
    rows = [f"{name},{x},{y},{z}" for name, (x, y, z) in truth(folder).items()]
    Path("survey.csv").write_text("\n".join(["name,x,y,z", *rows]))
    return "survey.csv"


def test_solve_gives_table_2(cli):
    baselines = cli("solve", *ECHO1, "--json").json["baselines"]
    assert [len(line["tetrahedra"]) for line in baselines] == [1, 7, 7, 5]
    lone, poznan = baselines[:2]
    assert (lone["to"], lone["scatter"], lone["mean_error"]) == ("Uzhgorod", None, None)
    assert (poznan["from"], poznan["to"]) == ("Poznań", "Riga")
    assert [*poznan["vector"], poznan["length"]] == pytest.approx(
        [-548750, 289575, 293015, 686180], abs=4
    )
    assert poznan["scatter"] == pytest.approx([1666, 1662, 1001, 622], abs=4)
    assert poznan["mean_error"] == pytest.approx([630, 628, 378, 235], abs=4)
    assert np.sqrt(np.diag(poznan["covariance"])) == pytest.approx([630, 628, 378], abs=4)
    first = poznan["tetrahedra"][0]
    assert (first["start"], first["end"]) == ("1963-06-02T23:16:20", "1963-06-02T23:18:21")
    assert first["length"] == pytest.approx(685672, abs=4)
    assert first["plane_angle"] == pytest.approx(5, abs=0.5)


def test_the_example_is_its_files_with_the_papers_settings(cli):
    from echotetra.examples.echo1 import ECHO1_FOLDER as folder

    files = folder / "observations.csv", "--chords", folder / "chords.csv"
    settings = [
        "--frame",
        "tete",
        "--timescale",
        "ut1",
        "--reduction",
        "classical",
        "--mean",
        "plain",
    ]
    own = cli("solve", *files, *settings, "--json").json["baselines"]
    assert (own[0]["from"], own[0]["to"]) == ("Poznań", "Riga")
    assert own[0]["length"] == pytest.approx(686180, abs=4)


def test_solve_needs_only_one_file_a_camera_and_a_tle(cli):
    table = QTable.read(TRACKS / "observations.csv")
    for name in ("Alder", "Cedar"):
        table[table["station"] == name]["time", "satellite", "ra", "dec"].write(f"{name}.csv")
    run = cli("solve", "Alder.csv", "Cedar.csv", "--orbit", TRACKS / "orbits.tle", "--json")
    (line,) = run.json["baselines"]
    true = truth(TRACKS)
    assert np.linalg.norm(line["vector"] - (true["Cedar"] - true["Alder"])) < 15
    assert "by default" in run.json["assumptions"]["direction_error"]


def test_the_papers_whole_chain_from_recovered_elements(cli):
    assert cli("triangulate", *ECHO1, "--elements", "elements.csv").status == 0
    run = cli("solve", *ECHO1, "--orbit", "elements.csv")
    assert "between neighbouring element sets" in " ".join(run.out.split())
    found = cli("solve", *ECHO1, "--orbit", "elements.csv", "--json").json
    assert found["baselines"][-1]["length"] == pytest.approx(1232409, abs=300)


def test_chord(cli):
    elements = DATA / "mean-elements" / "elements.csv"
    found = cli(
        "chord", "2024-03-09T00:00:00", "2024-03-09T00:02:00", "--orbit", elements, "--json"
    ).json
    assert found["length"] == pytest.approx(847715.821, abs=1)
    assert 133 < found["sigma"] < 195
    assert np.linalg.norm([row["sigma"] for row in found["budget"]]) == pytest.approx(
        found["sigma"]
    )


def test_adjust_with_clocks_and_a_survey(cli):
    survey = write_survey(FAULTY)
    found = cli(
        "adjust", *campaign(FAULTY), "--clocks", "--survey", survey, "--json", "-o", "out.ecsv"
    ).json
    true = truth(FAULTY)
    for station in found["stations"]:
        assert np.shape(station["covariance"]) == (3, 3)
        error_m = np.sqrt(np.trace(station["covariance"]))
        assert np.linalg.norm(station["position"] - true[station["name"]]) <= error_m + 1e-3 < 15
    assert [s["clock"] for s in found["stations"]] == pytest.approx(
        [0, 0.04, 0, -0.25, 0], abs=1e-3
    )
    assert len(found["rejected"]) == 84
    assert min(row["residual"] for row in found["rejected"]) > 5
    line = found["baselines"][0]
    apart = line["vector"] - (true["Birch"] - true["Alder"])
    assert line["survey_difference"]["vector"] == pytest.approx(apart, abs=1e-6)
    written = read_stations("out.ecsv")["Elm"]
    assert [axis.value for axis in written.geocentric] == found["stations"][3]["position"]


def test_rough_positions_are_not_reported_as_a_survey(cli):
    assert "surveyed" not in cli("adjust", *campaign(SYNCHRONOUS)).out
    found = cli("adjust", *campaign(SYNCHRONOUS), "--json").json
    assert found["baselines"][0]["survey_difference"] is None
    assert found["stations"][1]["clock"] is None


def test_adjust_with_no_scale_gives_directions_only(cli):
    true = truth(SYNCHRONOUS)
    wanted = true["Birch"] - true["Alder"]
    assert "Lengths are undetermined" in cli("adjust", *campaign(SYNCHRONOUS, orbit=False)).out
    line = cli("adjust", *campaign(SYNCHRONOUS, orbit=False), "--json").json["baselines"][0]
    assert (line["vector"], line["length"]) == (None, None)
    assert line["direction"] == pytest.approx(wanted / np.linalg.norm(wanted), abs=2e-6)

    distance = "--distance", "Alder", "Birch", np.linalg.norm(wanted), 0.01
    line = cli("adjust", *campaign(SYNCHRONOUS, orbit=False), *distance, "--json").json[
        "baselines"
    ][0]
    assert line["vector"] == pytest.approx(wanted, abs=1)


def test_residuals_find_the_clocks(cli):
    words = [*campaign(FAULTY, stations=False), "--stations", write_survey(FAULTY)]
    for track in cli("residuals", *words, "--json").json["tracks"]:
        wanted = {"Birch": 0.04, "Elm": -0.25}.get(track["station"], 0)
        assert track["clock"] == pytest.approx(wanted, abs=5 * track["clock_sigma"])
        assert abs(track["cross"]) < 5 / np.sqrt(track["count"])


def test_triangulate(cli):
    from tests import sky

    words = [*campaign(SYNCHRONOUS, False, False), "--stations", write_survey(SYNCHRONOUS)]
    first = cli("triangulate", *words, "--json").json["positions"][0]
    lines = (SYNCHRONOUS / "orbits.tle").read_text().splitlines()
    tle = [text for text in lines if text[2:7] == first["satellite"]]
    seconds = (np.datetime64(first["time"]) - np.datetime64("2024-03-09")) / np.timedelta64(1, "s")
    assert first["position"] == pytest.approx(
        sky.true_position(tle, (2024, 3, 9), seconds), abs=0.5
    )


def test_simulated_files_are_ready_for_the_other_commands(cli):
    made = cli("simulate", "night", "--clock", "Birch", "0.04", "--blunders", "0.02", "--json").json
    files = [
        "night/observations.csv",
        "--stations",
        "night/stations.csv",
        "--orbit",
        "night/orbits.tle",
    ]
    found = cli("adjust", *files, "--clocks", "--json").json
    assert [row["time"] for row in found["rejected"]] == [row["time"] for row in made["blunders"]]
    for ours, true in zip(found["stations"], made["stations"], strict=True):
        assert ours["position"] == pytest.approx(true["position"], abs=10)
    assert "exists already" in cli("simulate", "night").err

    plan = cli("plan", *files[1:], "--start", "2024-03-09", "--days", "1", "--json").json
    assert plan["passes"][0]["error"] == min(row["error"] for row in plan["passes"])
    assert len(plan["needed"]) == 3
    assert all(1 < line["adjust_error"] < 100 for line in plan["fit"]["baselines"])


def test_convert_to_tdm(cli):
    assert cli("convert", TRACKS / "observations.csv", "-o", "tracks.tdm").status == 0
    before, after = (
        read_observations(name) for name in (TRACKS / "observations.csv", "tracks.tdm")
    )
    np.testing.assert_array_equal(after.direction.ra, before.direction.ra)


REPORTS = {
    "solve example": ["solve", *ECHO1],
    "solve": ["solve", *campaign(TRACKS), "--survey", TRACKS / "stations.csv"],
    "adjust example": ["adjust", *ECHO1],
    "adjust": ["adjust", *campaign(FAULTY), "--clocks"],
    "adjust without scale": ["adjust", *campaign(SYNCHRONOUS, False, False)],
    "residuals": ["residuals", *campaign(SYNCHRONOUS)],
    "triangulate": ["triangulate", *ECHO1],
    "plan": ["plan", *campaign(TRACKS)[2:], "--start", "2024-03-09"],
}


@pytest.mark.parametrize("name", REPORTS)
def test_reports_fit_a_terminal_and_write_their_files(cli, name):
    run = cli(*REPORTS[name], "-o", "table.ecsv", "--plot", "figure.svg")
    assert run.status == 0, run.err
    assert max(map(len, run.out.splitlines())) <= 80
    assert all(
        word in " ".join(run.out.lower().split())
        for word in ("time scale", "ellipsoid", "direction error")
    )
    table = QTable.read("table.ecsv")
    assert len(table)
    assert {"frame", "echotetra_format"} <= table.meta.keys()
    assert "<svg" in Path("figure.svg").read_text()
