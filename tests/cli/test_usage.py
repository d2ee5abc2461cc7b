"""Help, exit statuses, and what a failed run leaves behind."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

TRACKS = Path(__file__).parents[1] / "data" / "campaigns" / "tracks"
ORBIT = ("--orbit", TRACKS / "orbits.tle")
COMMANDS = ("solve", "chord", "residuals", "adjust", "triangulate", "plan", "simulate", "convert")


def python(*words, **environment):
    command = [sys.executable, *words]
    return subprocess.run(
        command, capture_output=True, text=True, env=os.environ | environment, check=True
    )


@pytest.mark.parametrize("command", COMMANDS)
def test_help_shows_an_example(cli, command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    run = cli(command, "--help")
    assert run.status == 0
    assert f"example:\n  echotetra {command} " in run.out
    assert max(map(len, run.out.splitlines())) <= 80


def test_help_imports_neither_astropy_nor_numpy():
    imported = python("-X", "importtime", "-m", "echotetra", "--help").stderr
    assert "argparse" in imported
    assert "astropy" not in imported
    assert "numpy" not in imported


def test_a_plain_terminal_gets_the_report_and_matplotlib_stays_unloaded():
    run = python(
        "-X",
        "importtime",
        "-m",
        "echotetra",
        "solve",
        "--example",
        "echo1",
        PYTHONIOENCODING="ascii",
    )
    assert "Pozna? to Riga" in run.stdout
    assert "| matplotlib" not in run.stderr.replace("  ", "")


@pytest.mark.parametrize(
    "words",
    [
        [],
        ["solve"],
        ["solve", "a.csv"],
        ["solve", "a.csv", "--example", "echo1"],
        ["solve", "--example", "echo1", "--mean", "median"],
        ["solve", "--example", "echo1", "--chord-sigma", "much"],
        ["solve", "--example", "echo1", "--chord-sigma", "1e-6"],
        ["solve", "--example", "echo1", "--chord-sigma", "nan"],
        ["solve", "--example", "echo1", "--chord-correlation", "2"],
        ["solve", "--example", "echo1", "--sigma", "-1"],
        ["solve", "--example", "echo1", "--time-sigma", "inf"],
        ["solve", "--example", "echo1", "--pressure", "101325"],
        ["solve", "--example", "echo1", "--ellipsoid", "flat"],
        ["solve", "--example", "echo1", "--frame", "galactic"],
        ["solve", "--example", "echo1", "--timescale", "cet"],
        ["chord", "2024-03-09", "2024-03-10"],
        ["simulate", "night", "--orbit", "sats.tle"],
        ["solve", "--example", "echo1", "-o", "out.docx"],
        ["solve", "--example", "echo1", "--track-sigma", "-1"],
        ["solve", "--example", "echo1", "--tag", "late"],
        ["solve", "--example", "echo1", "--heights", "geoidal"],
        ["adjust", "--example", "echo1", "--distance", "Riga", "Poznań", "far", "1"],
        ["fit", "--example", "echo1", "--orbits-out", "orbits.sp3"],
        ["chord", "noon", "2024-03-09", "--orbit", "sats.tle"],
        ["simulate", "night", "--clock", "Alder", "late"],
        ["measure"],
        ["measure", "a.fits", "--row-time", "0.03"],
        ["measure", "a.fits", "--processes", "0"],
        ["identify", "a.csv"],
    ],
    ids=" ".join,
)
def test_wrong_usage_is_status_2(cli, words):
    run = cli(*words)
    assert (run.status, run.out) == (2, "")
    assert len(run.err.splitlines()) == 2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["solve", "missing.csv", *ORBIT], "missing.csv: cannot be read"),
        (["solve", "cut.csv", *ORBIT], "cut.csv, line 4"),
        (["solve", "--example", "echo1", "-o", "no/out.csv"], "folder does not exist"),
        (["solve", "--example", "echo1", *ORBIT], "no orbit for 'Echo 1'"),
        (["adjust", "--example", "echo1", "--fix", "Oslo"], "Oslo"),
        (["chord", "2024-03-09", "2024-03-09T00:02", *ORBIT], "--satellite"),
        (["triangulate", TRACKS / "observations.csv"], "needs the position of"),
    ],
)
def test_unusable_input_is_status_1_with_one_line(cli, words, message):
    Path("cut.csv").write_bytes((TRACKS / "observations.csv").read_bytes()[:200])
    run = cli(*words, "--json")
    assert (run.status, run.out) == (1, "")
    assert message in run.err
    assert len(run.err.splitlines()) == 1


@pytest.mark.parametrize(
    ("option", "name"), [("-o", "a.csv"), ("--plot", "a.png"), ("--details", "a.fits")]
)
def test_a_file_is_replaced_only_on_request(cli, option, name):
    Path(name).write_text("precious")
    assert "--overwrite" in cli("solve", "--example", "echo1", option, name).err
    assert Path(name).read_text() == "precious"
    assert cli("solve", "--example", "echo1", option, name, "--overwrite").status == 0
    assert Path(name).stat().st_size > 100
    assert [path.name for path in Path().iterdir()] == [name]


def test_an_input_is_never_replaced(cli):
    shutil.copy(TRACKS / "observations.csv", "mine.csv")
    run = cli("solve", "mine.csv", *ORBIT, "-o", "mine.csv", "--overwrite")
    assert "also an input" in run.err
    assert Path("mine.csv").read_bytes() == (TRACKS / "observations.csv").read_bytes()


def test_warnings_go_to_standard_error_and_into_the_json(cli):
    run = cli("chord", "2024-05-09", "2024-05-09T00:02", *ORBIT, "--satellite", "90001", "--json")
    (message,) = run.json["warnings"]
    assert "stale" in message
    assert run.err == f"echotetra: warning: {message}\n"


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_is_an_error_of_one_line(cli, monkeypatch):
    with Path("/dev/full").open("w") as full:
        monkeypatch.setattr(sys, "stdout", full)
        run = cli("solve", "--example", "echo1", "--json")
    assert run.status == 1
    assert run.err.splitlines()[-1].endswith("cannot be written: No space left on device")


def test_an_interrupted_start_ends_quietly():
    script = """
import signal, sys
from echotetra.cli import main
sys.addaudithook(
    lambda event, what: event == "import" and what[0] == "numpy" and signal.raise_signal(2)
)
sys.argv[1:] = ["solve", "--example", "echo1"]
main()
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, check=False)
    assert (run.returncode, run.stderr) == (130, b"")


def test_a_new_simulation_removes_the_last_one_s_files_and_no_others(cli):
    assert cli("simulate", "night", "--passes", 1, "--flown", "--blunders", 0.1).status == 0
    Path("night/mine.csv").write_text("precious")
    Path("night/true-orbits.oem").write_text("edited")
    assert cli("simulate", "night", "--passes", 1, "--overwrite").status == 0
    assert not Path("night/blunders.csv").exists()
    assert Path("night/mine.csv").exists()
    assert Path("night/true-orbits.oem").read_text() == "edited"
