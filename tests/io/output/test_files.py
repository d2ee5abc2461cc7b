import csv
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.table import QTable, Table
from astropy.time import Time

from echotetra import HAYFORD, Chords, Ellipsoid, MeanElements, Observations
from echotetra.io.chords import read_chords
from echotetra.io.observations.read import read_observations
from echotetra.io.orbits.elements import read_elements
from echotetra.io.output.files import check_writable, write_observations, write_table, write_whole
from echotetra.io.stations import read_stations, stations_table
from echotetra.support.errors import InputError

SUFFIXES = [".csv", ".ecsv", ".fits", ".vot"]
NAMES = ["Poznań", "=1+1", '#2 "a", <b> 5%41', "'=x"]
PLACE = EarthLocation.from_geocentric(3732164.25, 1132437.5, 5030002.75, unit="m")
# Files that the first release wrote. They are never written again.
VERSION_1 = Path(__file__).parents[2] / "data" / "version-1"


def observations():
    time = Time(["2016-12-31T23:59:60.123456", "1963-10-31T23:00:00"])
    weather = {"pressure": 990 * u.hPa, "temperature": -5 * u.deg_C, "obswl": 0.6 * u.micron}
    angles = ([1 / 3, 359.9], [-1 / 7, 89]) * u.deg
    parts = [
        (SkyCoord(*angles, location=PLACE), {"sigma": 0.3 * u.arcsec, "satellite": "00005"}),
        (SkyCoord(*angles, frame="altaz", relative_humidity=0.5, **weather), {}),
        (SkyCoord(*angles, frame="tete", location=PLACE), {"time_sigma": 2 * u.ms}),
        (SkyCoord(*angles, frame="hadec"), {"satellite": "-Ü"}),
    ]
    return Observations.concatenate(
        Observations(sky, time, station=name, **more)
        for name, (sky, more) in zip(NAMES, parts, strict=True)
    )


def stations():
    return dict(zip(NAMES, [PLACE, None, PLACE, PLACE], strict=True))


def chords():
    start, end = Time(["1963-06-02T23:16:20", "1963-06-02T23:18:21.5"], scale="ut1")
    return Chords(start, end, 777179 / 1.001 * u.m, satellite="Echo 1", sigma=80 * u.m)


def elements():
    angles = {"argp": 63, "raan": 229, "inc": 47.25, "mean_anomaly": 23}
    return MeanElements(
        Time("2024-03-09", scale="tt"),
        **{name: value * u.deg for name, value in angles.items()},
        ecc=0.048,
        mean_motion=12.500091 * u.cycle / u.day,
        n_prime=1e-4 * u.cycle / u.day**2,
        argp_rate=3.17 * u.deg / u.day,
        raan_rate=-3.3 * u.deg / u.day,
        sigma={"ecc": 1e-5, "semi_major_axis": 1 * u.km, "ecc_rate": 1e-6 / u.day},
    )


KINDS = {
    "observations": (lambda: observations().to_table(), lambda p: read_observations(p).to_table()),
    "stations": (
        lambda: stations_table(stations(), HAYFORD),
        lambda p: stations_table(read_stations(p), HAYFORD),
    ),
    "chords": (lambda: chords().to_table(), lambda p: read_chords(p).to_table()),
    "elements": (lambda: elements().to_table(), lambda p: read_elements(p)[0].to_table()),
}


def assert_same(found, expected, rtol=0.0):
    assert set(found.colnames) >= set(expected.colnames)
    for name, column in expected.columns.items():
        if isinstance(column, Time):
            assert found[name].scale == column.scale
            days = (found[name].jd1 - column.jd1) + (found[name].jd2 - column.jd2)
            assert np.abs(days).max() * 86400 < 1e-9
        elif isinstance(column, u.Quantity):
            assert found[name].unit == column.unit
            np.testing.assert_allclose(found[name].value, column.value, rtol=rtol)
        else:
            assert found[name].tolist() == column.tolist()


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("kind", KINDS)
def test_tables_read_back_now_and_from_the_first_release(tmp_path, kind, suffix):
    make, read = KINDS[kind]
    write_table(make(), tmp_path / f"new{suffix}")
    # Elements are held in radians, which costs the last bit.
    assert_same(read(tmp_path / f"new{suffix}"), make(), 1e-15 * (kind == "elements"))
    assert_same(read(VERSION_1 / f"{kind}{suffix}"), make(), 1e-12)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_each_frame_and_the_locations_read_back(tmp_path, suffix):
    path, every = tmp_path / f"new{suffix}", observations()
    for part in (every, *(every[every.station == name] for name in NAMES)):
        write_observations(part, path, overwrite=True)
        found = read_observations(path)
        assert_same(found.to_table(), part.to_table())
        assert found.to_table().meta == part.to_table().meta
        assert found.locations == {name: PLACE for name in NAMES[::2] if name in part.station}
    assert read_observations(VERSION_1 / f"observations{suffix}").locations["Poznań"] == PLACE


def test_tdm(tmp_path):
    write_observations(observations()[:1], tmp_path / "track.tdm")
    assert read_observations(tmp_path / "track.tdm").direction.ra.deg == pytest.approx(1 / 3)


@pytest.mark.parametrize("suffix", [".ecsv", ".fits", ".vot"])
@pytest.mark.parametrize("rows", [2, 0])
def test_astropy_reads_results(tmp_path, suffix, rows):
    columns = {"length": [0.1, 2] * u.km, "count": [1, 2], "kept": [True, False], "to": ["A", "B"]}
    table = QTable({"time": Time(["2024-03-09"] * 2), **columns}, meta={"frame": "itrs"})
    write_table(table[:rows], tmp_path / f"result{suffix}")
    found = Table.read(tmp_path / f"result{suffix}")
    assert found["length"].unit == u.km
    for name, values in columns.items():
        assert list(found[name]) == list(np.asarray(values)[:rows])


def test_no_cell_of_a_csv_is_a_formula(tmp_path):
    table = Table({"name": ["=1+1", "@a", "+b", "a;=c"], "x": [-1.5] * 4}, meta={"note": "a,=1"})
    write_table(table, tmp_path / "result.csv")
    rows = list(csv.reader((tmp_path / "result.csv").read_text().splitlines()))
    assert rows[-4] == ["'=1+1", "-1.5"]
    assert not [cell for row in rows for cell in row if cell.startswith(("=", "@", "+"))]


def test_an_ellipsoid_of_ones_own_is_written_by_its_figure():
    table = stations_table(stations(), Ellipsoid("bessel", 6377397.155 * u.m, 1 / 299.1528128))
    table.remove_columns(["x", "y", "z"])
    assert u.allclose(read_stations(table)["Poznań"].geocentric, PLACE.geocentric, rtol=1e-12)


def test_a_file_is_replaced_only_on_request_and_only_whole(tmp_path):
    path = tmp_path / "result.txt"
    write_whole(path, lambda draft: draft.write_text("old"), False)
    with pytest.raises(InputError, match="overwrite=True"):
        write_whole(path, lambda draft: draft.write_text("new"), False)

    def fill_the_disk(draft):
        draft.write_text("half")
        raise OSError(28, "No space left on device")

    with pytest.raises(InputError, match="No space left"):
        write_whole(path, fill_the_disk, True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("name", "cause"),
    [("a.txt", "extension"), ("absent/a.csv", "folder"), ("a" * 300 + ".csv", "written")],
    ids=range(3),
)
def test_unwritable_paths(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        check_writable(tmp_path / name, False, [".csv"])
