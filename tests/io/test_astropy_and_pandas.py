"""Observations through astropy's registry, its own CSV, and pandas."""

import json
import subprocess
import sys

import astropy_iers_data
import numpy as np
import pytest
from astropy.table import QTable, Table
from astropy.time import Time

import echotetra
from echotetra import InputError, Observations, read_chords, read_observations
from echotetra.examples import load_echo1

IOD = "87001 23 901A   9871 G 20240310154600000 17 15 0555401+055350 18 S\n"


def through_csv(table):
    Table(table).write("plain.csv", overwrite=True)
    return "plain.csv"


TRIPS = {
    "csv": through_csv,
    "data frame": lambda table: table.to_pandas(),
    "indexed": lambda table: table.to_pandas().set_index(table.colnames[0]),
    "and back": lambda table: Table.from_pandas(table.to_pandas()),
    "pandas' csv": lambda table: table.to_pandas().to_csv(index=False),
}


@pytest.mark.parametrize("trip", TRIPS)
def test_a_round_trip_keeps_the_frame_and_the_time_scale(trip, tmp_path, monkeypatch):
    pytest.importorskip("pandas")
    monkeypatch.chdir(tmp_path)
    echo1 = load_echo1()
    seen = read_observations(TRIPS[trip](echo1.observations.to_table()))
    assert (seen.direction.frame.name, seen.time.scale) == ("tete", "ut1")
    assert seen in echo1.observations
    assert read_chords(TRIPS[trip](echo1.chords.to_table())).start.scale == "ut1"


def test_times_that_were_converted_in_astropy_keep_their_new_scale():
    table = load_echo1().observations.to_table()
    table["time"] = Time(table["time"].isot, scale="utc")
    assert read_observations(table).time.scale == "utc"


def test_a_data_frame_with_a_time_zone_a_gap_and_numbers_for_names():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"station": "Alder", "ra": [1.0, 2.0], "dec": 3.0})
    frame["satellite"] = [25544, None]
    frame["time"] = pandas.date_range("2024-03-09 22:30", periods=2, freq="s", tz="Etc/GMT-1")
    seen = read_observations(frame)
    assert list(seen.time.isot) == ["2024-03-09T21:30:00.000", "2024-03-09T21:30:01.000"]
    assert list(seen.satellite) == ["25544", ""]


def test_observations_read_and_write_themselves(tmp_path):
    seen = load_echo1().observations
    seen.write(tmp_path / "echo.tdm")
    with pytest.raises(InputError, match="exists already"):
        seen.write(tmp_path / "echo.tdm")
    assert len(Observations.read(tmp_path / "echo.tdm")) == len(seen)
    table = QTable.read(tmp_path / "echo.tdm")
    assert np.allclose(np.sort(table["ra"]), np.sort(seen.direction.ra))
    assert QTable.read(IOD, format="echotetra", frame="tete")["frame"][0] == "tete"


def test_a_bare_import_registers_the_formats(tmp_path):
    (path := tmp_path / "night.iod").write_text(IOD)
    script = f"import astropy.table as t, echotetra; assert len(t.QTable.read({str(path)!r})) == 1"
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("suffix", ["csv", "ecsv", "fits", "vot", "tdm"])
def test_what_is_saved_names_the_versions(cli, tmp_path, suffix):
    run = cli("convert", "--example", "echo1", "-o", f"echo.{suffix}", "--json")
    versions = json.loads(run.out)["versions"]
    assert versions["echotetra"] == echotetra.__version__
    assert versions["astropy-iers-data"] == astropy_iers_data.__version__
    saved = (tmp_path / f"echo.{suffix}").read_bytes()
    assert all(number.encode() in saved for number in versions.values())
