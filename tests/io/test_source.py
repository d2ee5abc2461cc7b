import gzip
import io

import pytest

from echotetra import read_chords, read_observations, read_orbits, read_stations
from echotetra.examples.demo import DEMO_ORBITS
from echotetra.io import source
from echotetra.io.source import InputFile, open_input
from echotetra.support.errors import InputError

from tests.io.samples import CHORDS, OBSERVATIONS, STATIONS, saved

IOD = "44714 19 074B   9990 G 20260802030001123 17 25 1200400+450000 37 S"


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *(("Poznań", code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1250")),
        ("Łódź, Ondřejov", "cp1250"),
        ("Zürich, 52°24'", "cp1252"),
        ("Logroño, 東京, 52°24′36″", "utf-8"),
        ("Ужгород", "cp1251"),
    ],
)
def test_encodings(name, encoding):
    assert InputFile("", f"name\r\n{name}\r".encode(encoding)).text == f"name\n{name}\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b" \n", "empty"),
        (b"time\n\x00\x01", "line 2: .*binary"),
        (b"PK\x03\x04", "save the table as CSV"),
        (gzip.compress(b"time" * 100)[:-9], "cannot be read"),
        (gzip.compress(b"0" * 2000), "limit"),
        (b"0" * 2000, "limit"),
    ],
    ids=range(6),
)
def test_unusable_files(tmp_path, monkeypatch, content, cause):
    monkeypatch.setattr(source, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match=cause):
        _ = open_input(saved(tmp_path, content)).text


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: cannot be read"):
        open_input(tmp_path / "absent.csv")


@pytest.mark.parametrize(
    ("read", "text", "count"),
    [(read_observations, OBSERVATIONS, 3), (read_stations, STATIONS, 2), (read_chords, CHORDS, 2)],
    ids=["observations", "stations", "chords"],
)
def test_streams(tmp_path, read, text, count):
    assert len(read(io.StringIO(text))) == len(read(io.BytesIO(text.encode("utf-16")))) == count
    with saved(tmp_path, text + "cut,\n").open("rb") as stream:
        with pytest.raises(InputError, match=r"table\.csv, line"):
            read(stream)
        assert not stream.closed


def test_a_stream_has_no_name_to_give_its_station():
    with pytest.raises(InputError, match="no column for the station"):
        read_observations(io.StringIO("time,ra,dec\n2024-03-09T21:30:05,1,2"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{\n "site_id": 9990, "iod_lines": [\n"' + IOD + '"]}', "stvid's record.*IOD lines"),
        ("Meteor Count = 000001\n" + "-" * 53 + "\nProcessed with RMS 1.0\n", "FTPdetectinfo"),
    ],
)
def test_other_programs_files_are_named(text, cause):
    with pytest.raises(InputError, match=cause):
        read_observations(text)


@pytest.mark.parametrize("count", [1, 100])
@pytest.mark.parametrize("order", [1, -1])
def test_tles_are_not_lost_beside_another_format(count, order):
    tles = "\n".join([DEMO_ORBITS.read_text()] * count)
    table = "EPOCH,MEAN_MOTION,ECCENTRICITY,INCLINATION,RA_OF_ASC_NODE\n2026-08-01,15.2,0,70,100"
    with pytest.raises(InputError, match=r"line \d+: the file holds both TLEs and"):
        read_orbits("\n".join([tles, table][::order]))
