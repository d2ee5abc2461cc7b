"""What is left out is listed, and the rest is as it would have been."""

import random
import re

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import QTable
from astropy.time import Time
from astropy.utils.masked import Masked

from echotetra import (
    EchotetraWarning,
    InputError,
    read_chords,
    read_observations,
    read_orbits,
    read_stations,
)

from tests.io.samples import CHORDS, FILES, STATIONS

TLE = (FILES / "lantern.tle").read_text()
DAMAGE = [
    lambda row: row.replace("2024-03", "2024-13"),
    lambda row: row.replace("T21", "T25"),
    lambda row: row.replace(",A,", ",,"),
    lambda row: row.replace(",20,1", ",95,1"),
    lambda row: row.replace(",20,", ",2O,"),
    lambda row: row.replace(",20,", ",,"),
    lambda row: row.replace(",A,", f",{'A' * 300},"),
    lambda row: row.replace(",1.5", ",-1"),
    lambda row: row[:25],
]


def test_an_error_about_a_line_shows_the_way_on():
    with pytest.raises(InputError, match=r"line 5: .*calendar.*skip_bad=True"):
        read_observations(FILES / "day-zero.iod")
    with pytest.warns(EchotetraWarning, match=r"1 record is left out: line 5: .*calendar"):
        assert len(read_observations(FILES / "day-zero.iod", skip_bad=True)) == 4


@pytest.mark.parametrize("seed", range(10))
def test_exactly_the_damaged_rows_are_left_out(seed):
    chance = random.Random(seed)
    rows = [f"2024-03-09T21:30:{k:02},A,{k},20,1.5" for k in range(30)]
    damaged = chance.sample(range(30), 14)
    for k in damaged:
        rows[k] = chance.choice(DAMAGE)(rows[k])
    with pytest.warns(EchotetraWarning) as caught:
        found = read_observations("\n".join(["time,station,ra,dec,sigma", *rows]), skip_bad=True)
    kept = sorted(set(range(30)) - set(damaged))
    assert found.direction.ra.deg.tolist() == kept == (found.inner.rows.line - 2).tolist()
    assert found.time.ymdhms["second"].round().tolist() == kept
    listed = " ".join(re.findall(r"lines? ([\d, ]+):", str(caught[0].message)))
    assert sorted(int(line) - 2 for line in re.findall(r"\d+", listed)) == sorted(damaged)


def test_if_nothing_is_left_the_cause_is_given():
    with pytest.raises(InputError, match=r"line 1: .*azimuth and altitude.*no other line"):
        read_observations(FILES / "mpc-note-a.txt", skip_bad=True)


@pytest.mark.parametrize(
    ("read", "content", "count"),
    [
        (read_stations, STATIONS + "C,16,152,90\n", 2),
        (read_chords, CHORDS.replace("780.25", "78025"), 1),
        (read_orbits, TLE.replace("63.4", "63.5") + (FILES / "buoy.tle").read_text(), 1),
        (read_orbits, TLE[:80] + (FILES / "buoy.tle").read_text(), 1),
        (read_orbits, (FILES / "oem-frame.oem").read_text().replace("6941.5", "69x1.5"), 1),
        (read_orbits, (FILES / "sp3-no-eof.sp3").read_text().replace("25306.9", "253x6.9"), 1),
    ],
    ids=range(6),
)
def test_the_other_readers(read, content, count):
    with pytest.raises(InputError, match="skip_bad=True"):
        read(content)
    with pytest.warns(EchotetraWarning, match="1 record is left out: line"):
        assert len(read(content, skip_bad=True)) == count


def test_two_directions_for_one_instant_are_both_left_out():
    with pytest.warns(EchotetraWarning, match="lines 19, 20: ROOF_N has two different directions"):
        found = read_observations(FILES / "repeated-time.ecsv")
    assert len(found) == 8


def test_two_directions_for_one_instant_in_a_tdm():
    content = (FILES / "tdm-no-path.tdm").read_text()
    again = "ANGLE_1 = 2024-069T21:30:05.25 121\n"
    good = "ANGLE_1 = 2024-069T21:30:06 122\nANGLE_2 = 2024-069T21:30:06 31\n"
    with pytest.warns(EchotetraWarning, match="two different directions"):
        found = read_observations(content.replace("DATA_STOP", f"{again}{good}DATA_STOP"))
    assert found.direction.ra.deg == [122]


def test_two_unnamed_satellites_in_the_same_frames_are_kept_to_be_identified():
    rows = [f"2024-03-09T21:30:0{k},A,{k + ra},20" for k in range(3) for ra in (10, 50)]
    assert len(read_observations("\n".join(["time,station,ra,dec", *rows]))) == 6


def test_a_masked_coordinate_in_a_table():
    sky = SkyCoord(Masked([10, 20, 30] * u.deg, mask=[0, 1, 0]), [1, 2, 3] * u.deg)
    table = QTable({"time": Time("2024-03-09") + np.arange(3) * u.s, "sky": sky})
    with pytest.warns(EchotetraWarning, match="row 2: the direction is blank"):
        assert read_observations(table, station="A").direction.ra.deg.tolist() == [10, 30]


def test_the_option_holds_for_every_file_of_a_command(cli, tmp_path):
    (tmp_path / "orbits.tle").write_text(TLE + TLE.replace("63.4", "63.5"))
    words = ("residuals", FILES / "day-zero.iod", "--stations", FILES / "sites.csv")
    run = cli(*words, "--orbit", "orbits.tle", "--skip-bad", "--json")
    assert run.json["tracks"][0]["count"] == 4
    assert sum("1 record is left out" in warning for warning in run.json["warnings"]) == 2
