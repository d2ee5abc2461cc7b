import gzip
import re

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import QTable, Table
from astropy.time import Time

from echotetra.io.observations.read import read_observations
from echotetra.io.tables import sheet
from echotetra.support.errors import InputError

from tests.io.samples import ADES, GFE, IOD, MPC, OBSERVATIONS, saved

TIMES = ["2024-03-09T21:30:05.250", "2024-03-09T21:30:05.250", "2024-03-09T21:32:05.000"]
STATIONS, RA, DEC = ["Poznań", "Riga", "Riga"], [187.5, 15.125, 30.75], [-0.5, 45.25, 50.5]
HEADER, *ROWS = OBSERVATIONS.splitlines()
BODY = "\n".join(ROWS)

SAME = {
    "clean": OBSERVATIONS,
    "gzip": gzip.compress(OBSERVATIONS.encode()),
    "windows": OBSERVATIONS.replace("\n", "\r\n").encode("cp1250"),
    "decimal commas": OBSERVATIONS.replace(",", ";").replace(".", ","),
    "tabs": OBSERVATIONS.replace(",", "\t").encode("utf-16"),
    "quotes": re.sub("[^,\n]+", r'"\g<0>"', OBSERVATIONS),
    "spaces": OBSERVATIONS.replace(",", " , ").replace(",-", ",−"),
    "title": f"Station log: RA and Dec\n\n{HEADER}\n# clouds\n,,,,,\n{BODY}\n\n",
    "commented header": "# " + OBSERVATIONS,
    "joined files": OBSERVATIONS + OBSERVATIONS,
    "synonyms": f"DATE-OBS,Site,Object,RA_deg,Dec (J2000),Error [arcsec]\n{BODY}",
    "units row": f"{HEADER}\nUTC,,,deg,deg,arcsec\n{BODY}",
    "video frames": f"frame,{HEADER}\n" + "\n".join(f"{k},{row}" for k, row in enumerate(ROWS)),
    "aligned": """\
date        time (UTC)    station  satellite  ra [h]    dec        sigma [mas]
----------  -----------   -------  ---------  --------  ---------  -----------
2024-03-09  21:30:05.25   Poznań   Echo 1     12 30 00  -00 30 00         1500
2024-03-09  21:30:05.25   Riga     Echo 1     01 00 30  +45 15 00         2000
2024-03-09  21:32:05      Riga     Echo 1     02 03 00  +50 30 00
""",
    "single spaces": """\
time station satellite ra dec sigma
2024-03-09 21:30:05.25 Poznań "Echo 1" 12h30m -0:30 1.5
2024-03-09 21:30:05.25 Riga "Echo 1" 1h00m30s 45:15 2
2024-03-09 21:32:05 Riga "Echo 1" 2h03m 50:30 nan
""",
}


def assert_usual(found):
    assert found.time.isot.tolist() == TIMES
    assert found.station.tolist() == STATIONS
    np.testing.assert_allclose(found.direction.data.lon.deg, RA, rtol=1e-14)
    np.testing.assert_allclose(found.direction.data.lat.deg, DEC, rtol=1e-14)


@pytest.mark.parametrize("variant", SAME)
def test_tables_as_people_save_them(tmp_path, variant):
    found = read_observations(saved(tmp_path, SAME[variant]))
    assert_usual(found)
    assert (found.direction.frame.name, found.time.scale) == ("icrs", "utc")
    assert set(found.satellite) == {"Echo 1"}
    np.testing.assert_allclose(found.sigma.value, [1.5, 2, np.nan])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("15.125", "1x", "line 3: ra '1x' is not an angle"),
        ("15.125", "15,125", "line 3: .*7 cells"),
        ("15.125", "1h00m", "line 2: ra has no h"),
        ("15.125", "1" * 300, "line 3: ra is longer"),
        ("45.25", "145.25", "line 3: .*swapped"),
        (",50.5,\n", ",50", "line 4: .*cut short"),
        (",2.0", ',"2.0', "line 3: a quotation mark"),
        (",2.0", ",0", "line 3: sigma must be positive"),
        ("00,Riga", "00,RIGA", "line 4: .*look like one"),
        ("Poznań", "", "line 2: station is blank"),
        ("T21:30:05.25", "", "line 2: .*without a time of day"),
        ("time,", "time (local),", "line 1: .*is in 'local'"),
        ("ra,", "ra [km],", "line 1: .*unit 'km'"),
        ("satellite,ra", "ra_h,ra_m", "line 1: both"),
        (",dec", ",y", "line 1: there is no column for dec"),
        ("time,", "# frame: teme\ntime,", "unknown frame 'teme'"),
        ("time,", "# time zone: CET\ntime,", "time zone 'CET'"),
        (HEADER, "# frame: tete\ntime,site,sat,ra (J2000.0),dec,err", "the argument frame"),
        ("15.125", "1_5", "line 3: ra '1_5'"),
        ("time,", "# frame: altaz\ntime,", "needs the columns az and alt"),
        ("time,", "# echotetra_format: 2\ntime,", "version '2'.*upgrade"),
        (",2.0\n", ",2.0\n# timescale: tai\n", "line 4: state the timescale above"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_faults_name_their_line_and_cause(tmp_path, old, new, message):
    path = saved(tmp_path, OBSERVATIONS.replace(old, new))
    with pytest.raises(InputError, match=message):
        read_observations(path)


def test_sexagesimal_right_ascension_needs_its_unit(tmp_path):
    path = saved(tmp_path, "time,ra,dec\n2024-03-09T21:30:05,12 30 00,10 00 00\n", "Alder.csv")
    with pytest.raises(InputError, match=r"line 2: .*hours or degrees.*ra_unit"):
        read_observations(path)
    assert read_observations(path, ra_unit="hour").direction.ra.deg == pytest.approx(187.5)
    assert read_observations(path, ra_unit="deg").direction.ra.deg == pytest.approx(12.5)
    assert read_observations(path, ra_unit="deg").station == ["Alder"]
    assert read_observations(path, ra_unit="deg", station="Birch").station == ["Birch"]


def test_right_ascensions_beyond_24_are_degrees(tmp_path):
    path = saved(tmp_path, OBSERVATIONS.replace("187.5", "187 30 00").replace("15.125", "15 07 30"))
    assert_usual(read_observations(path))


def test_options_override_what_the_file_says(tmp_path):
    path = saved(tmp_path, "# Frame: TETE\n# Time scale = UT1\n" + OBSERVATIONS)
    stated, overridden = (
        read_observations(path),
        read_observations(path, frame="GCRS", timescale="tt"),
    )
    assert (stated.direction.frame.name, stated.time.scale) == ("tete", "ut1")
    assert (overridden.direction.frame.name, overridden.time.scale) == ("gcrs", "tt")
    assert_usual(overridden)


def test_a_time_scale_in_a_heading_or_a_column(tmp_path):
    for text in ("time_tai,ra,dec\n{},1,2", "time,ra,dec,timescale\n{},1,2,TAI"):
        assert read_observations(saved(tmp_path, text.format(TIMES[0]))).time.scale == "tai"


@pytest.mark.parametrize(
    "header",
    ["time,ra (B1950),dec,x", "time,ra,dec,epoch", "# Epoch: B1950.0\ntime,ra,dec,x"],
)
def test_b1950_is_precessed(tmp_path, header):
    """The quasar 3C 273, whose catalogued positions agree to a fraction of an arcsecond."""
    text = f"{header}\n{TIMES[0]},12h26m33.246s,+02 19 43.3,1950"
    found = read_observations(saved(tmp_path, text)).direction
    assert found.separation(SkyCoord("12h29m06.700s +02d03m08.6s"))[0] < 0.5 * u.arcsec


def test_azimuth_and_altitude_with_weather(tmp_path):
    path = saved(tmp_path, f"time,az,el,temperature [K]\n{TIMES[0]},120,30,283.15")
    assert read_observations(path).direction.pressure == 0
    found = read_observations(path, pressure=99 * u.kPa).direction
    assert (found.az.deg, found.alt.deg) == (120, 30)
    assert (found.pressure.value, found.temperature.value) == pytest.approx((990, 10))
    with pytest.raises(InputError, match="pressure must be from 300"):
        read_observations(path, pressure=1 * u.hPa)


def astropy_tables():
    time = Time(TIMES, scale="tt")
    sky = SkyCoord(RA, DEC, unit="deg", frame="tete", obstime=time)
    plain = {"time": time, "station": STATIONS, "ra": sky.ra.to(u.rad), "dec": DEC * u.deg}
    return [QTable({"sky": sky, "station": STATIONS}), QTable(plain, meta={"frame": "tete"})]


@pytest.mark.parametrize("table", astropy_tables(), ids=["SkyCoord", "Time"])
def test_astropy_tables_in_memory_and_as_ecsv(tmp_path, table):
    table.write(tmp_path / "table.ecsv")
    for source in (table, [tmp_path / "table.ecsv"]):
        found = read_observations(source)
        assert_usual(found)
        assert (found.direction.frame.name, found.time.scale) == ("tete", "tt")
    found = read_observations(table, frame="icrs", timescale="utc")
    assert_usual(found)
    assert (found.direction.frame.name, found.time.scale) == ("icrs", "utc")


@pytest.mark.parametrize("form", ["fits", "votable"])
def test_files_that_astropy_wrote(tmp_path, form):
    table = Table({"mjd": [60378.75], "site": [47], "ra": [1.0] * u.rad, "dec": [2.0]})
    table.write(tmp_path / "table", format=form)
    found = read_observations(tmp_path / "table")
    assert (found.time.isot, found.station) == (["2024-03-09T18:00:00.000"], ["47"])
    assert found.direction.ra.rad == pytest.approx(1)


def test_a_table_in_memory_names_the_row():
    table = Table({"time": TIMES, "station": STATIONS, "ra": RA, "dec": DEC}, masked=True)
    table["dec"].mask[0], table["dec"][1] = True, 91
    with pytest.raises(InputError, match="row 2: dec is 91"):
        read_observations(table)


def test_formats_can_be_mixed(tmp_path):
    texts = (OBSERVATIONS, IOD, MPC, ADES, GFE)
    found = read_observations([saved(tmp_path, text, str(k)) for k, text in enumerate(texts)])
    assert found.station.tolist() == [*STATIONS, "4321", "047", "047", "XX0001"]


@pytest.mark.parametrize(
    ("xml", "cause"),
    [
        ('<!DOCTYPE VOTABLE [<!ENTITY a "text">]><VOTABLE>&a;</VOTABLE>', "entities"),
        ('<VOTABLE><BINARY><STREAM href="other.dat"/></BINARY></VOTABLE>', "not fetched"),
        ('<VOTABLE><TABLE nrows="999999999999"/></VOTABLE>', "limits"),
        ("<VOTABLE><TABLE>", "cannot be read as a VOTable"),
    ],
)
def test_unsafe_xml_is_refused(tmp_path, xml, cause):
    with pytest.raises(InputError, match=cause):
        read_observations(saved(tmp_path, xml))


def test_limits(tmp_path, monkeypatch):
    many = "time,station,ra,dec\n" + "".join(f"{TIMES[0]},s{k},1,2\n" for k in range(1001))
    with pytest.raises(InputError, match="limit of 1000 stations"):
        read_observations(saved(tmp_path, many))
    monkeypatch.setattr(sheet, "MAX_ROWS", 2)
    with pytest.raises(InputError, match="limit of 2 rows"):
        read_observations(saved(tmp_path, OBSERVATIONS))
