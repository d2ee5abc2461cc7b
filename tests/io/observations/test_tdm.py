import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.time import Time

from echotetra import EchotetraWarning, InputError, Observations, ReductionWarning
from echotetra.io.observations.tdm import is_tdm, read_tdm
from echotetra.io.output.tdm import format_tdm
from echotetra.io.source import InputFile, open_input

from tests.orbits.truth import at, tdm, xml
from tests.shared import shared

ANNUAL = {"CORRECTION_ABERRATION_YEARLY": 0.0057, "CORRECTIONS_APPLIED": "YES"}


def read(text, frame=None, timescale=None):
    file = InputFile("track", text.encode())
    assert is_tdm(file)
    return read_tdm(file, frame, timescale)


def test_kvn_and_xml():
    metadata = {"TIME_SYSTEM": "UTC", "PARTICIPANT_1": "90001", "PARTICIPANT_2": "Alder"}
    angles = [(4, 2, -20.0), (0, 1, 10.5), (4, 1, 11.0), (0, 2, -20.25)]
    data = "".join(
        f"<observation>{xml({'EPOCH': f'2024-069T00:00:0{t}Z', f'ANGLE_{k}': x})}</observation>"
        for t, k, x in angles
    )
    text = (
        f"<tdm><body><segment><metadata>{xml(metadata | {'PATH': '1,2', 'ANGLE_TYPE': 'RADEC'})}"
        f"</metadata><data>{data}</data></segment></body></tdm>"
    )
    for table in (read(text).to_table(), read(tdm()).to_table()):
        assert list(table["time"].isot) == ["2024-03-09T00:00:00.000", "2024-03-09T00:00:04.000"]
        assert table["ra"].value.tolist() == [10.5, 11]
        assert table["dec"].value.tolist() == [-20.25, -20]
        assert (table["station"][0], table["satellite"][0]) == ("Alder", "90001")
        assert table.meta["frame"] == "icrs"


def test_the_station_is_last_on_the_path():
    found = read(tdm(PARTICIPANT_3="Birch", PARTICIPANT_2="UNKNOWN", PATH="1,2,3"))
    assert (found.station[0], found.satellite[0]) == ("Birch", "")


@pytest.mark.parametrize(
    ("metadata", "frame"),
    [
        (ANNUAL, "gcrs"),
        (ANNUAL | {"CORRECTIONS_APPLIED": "NO"}, "icrs"),
        (ANNUAL | {"CORRECTION_ABERRATION_YEARLY": 0.0}, "icrs"),
        ({"CORRECTION_ANGLE_1": 0.1, "CORRECTIONS_APPLIED": "YES"}, "icrs"),
        (ANNUAL | {"CORRECTION_ABERRATION_DIURNAL": 9e-5}, "gcrs-topocentric"),
        (ANNUAL | {"REFERENCE_FRAME": "TOD_EARTH"}, "tete"),
    ],
)
def test_aberration_sets_the_frame(metadata, frame):
    table = read(tdm(**metadata)).to_table()
    assert (table.meta["frame"], table["ra"][0]) == (frame, 10.5 * u.deg)


def test_corrections_not_yet_applied_are_added():
    found = read(tdm(CORRECTION_ANGLE_1=0.25, CORRECTION_ANGLE_2=-0.5, CORRECTIONS_APPLIED="NO"))
    assert (found.direction.ra.deg[0], found.direction.dec.deg[0]) == (10.75, -20.75)


@pytest.mark.parametrize(
    ("text", "second"),
    [
        (tdm(TIME_SYSTEM="GPS"), "23:59:42.000"),
        (tdm(RECEIVE_DELAY_1=0.25, RECEIVE_DELAY_2=7), "23:59:59.750"),
        (tdm(INTEGRATION_INTERVAL=3, INTEGRATION_REF="START"), "00:00:01.500"),
        (
            tdm(
                extra="DOPPLER_INTEGRATED = 2024-03-09T00:00:00 1.0\n",
                INTEGRATION_INTERVAL=3,
                INTEGRATION_REF="END",
            ),
            "00:00:00.000",
        ),
    ],
    ids=["gps", "delay", "exposure", "doppler"],
)
def test_times_are_those_of_arrival(text, second):
    assert read(text).time[0].isot.endswith(second)


def test_options_override_the_file():
    found = read(tdm(REFERENCE_FRAME="TOD", TIME_SYSTEM="SCLK"), "tete", "tai")
    assert (found.direction.frame.name, found.time.scale) == ("tete", "tai")
    expected = SkyCoord(10.5, -20.25, unit="deg", frame="fk4", obstime="J2024.19").icrs
    assert read(tdm(), "fk4").direction[0].separation(expected) < 1 * u.mas
    with pytest.raises(InputError, match="frame"):
        read(tdm(), "sideways")
    with pytest.raises(InputError, match="line 7: these angles are not of the kind"):
        read(tdm(ANGLE_TYPE="AZEL"), "icrs")


def test_azel_is_refracted_only_with_a_pressure():
    weather = "PRESSURE = 2024-03-09T00:00:00 990\nTEMPERATURE = 2024-03-09T00:00:00 283.15\n"
    sky = read(tdm([(0, -90, 30)], weather, ANGLE_TYPE="AZEL")).direction[0]
    assert (sky.az.deg, sky.alt.deg, sky.pressure.value) == (270, 30, 990)
    assert sky.temperature.value == pytest.approx(10)
    with pytest.warns(ReductionWarning, match="free of refraction"):
        read(tdm(ANGLE_TYPE="AZEL"))


def test_what_is_left_out_draws_a_warning():
    with pytest.warns(EchotetraWarning, match="line 7: angles of type XSYE"):
        assert len(read(tdm(ANGLE_TYPE="XSYE") + tdm())) == 2
    with pytest.warns(ReductionWarning, match="CLOCK_BIAS is not applied"):
        read(tdm(extra="CLOCK_BIAS = 2024-03-09T00:00:00 0.1\n"))


FAULTS = [
    (tdm(ANGLE_TYPE="XEYN"), "line 7: angles of type XEYN"),
    (tdm(REFERENCE_FRAME="TOD"), "line 8: .*frame='tete'"),
    (tdm(REFERENCE_FRAME="ITRF2000"), "line 8: REFERENCE_FRAME"),
    (tdm(TIME_SYSTEM="SCLK"), "line 3: TIME_SYSTEM"),
    (tdm(TIMETAG_REF="TRANSMIT"), "line 9: .*time of transmission"),
    (tdm(CORRECTION_ANGLE_1=0.1), "line 2: CORRECTIONS_APPLIED is missing"),
    (tdm(PATH="2,3"), "line 2: PARTICIPANT_3 is missing"),
    (tdm(PATH="1"), "line 6: PATH must"),
    (tdm([(0, 10, 91)]), "line 12: ANGLE_2 must lie"),
    (tdm([(0, 10, 20), (1, 10)]), "line 13: .*alone"),
    (tdm([(0, "nan", 20)]), "line 11: .*not a number"),
    (tdm(extra="TEMPERATURE = 2024-03-09T00:00:00 15\n"), "line 15: TEMPERATURE must be"),
    (tdm().removesuffix("DATA_STOP\n"), "line 14: .*truncated"),
    (tdm() + "META_ST", "line 16: "),
]


@pytest.mark.parametrize(("text", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_what_cannot_be_used(text, message):
    with pytest.raises(InputError, match=f"track, {message}"):
        read(text)


@pytest.mark.parametrize(
    ("name", "count", "station", "frame", "ra_deg"),
    [
        ("real/gps-prn16.tdm", 60, "UTA-ASTRIANet-02", "icrs", 3.248498),
        ("formats/ccsds-e16.tdm", 6, "TFRM", "icrs", 332.229875),
        ("formats/ccsds-e22.tdm", 3, "SMARTNET-01-A-SUTH", "gcrs", 333.64830529),
    ],
)
def test_samples(name, count, station, frame, ra_deg):
    table = read_tdm(open_input(shared(name))).to_table()
    assert (len(table), table["station"][0], table.meta["frame"]) == (count, station, frame)
    assert table["ra"][0].value == pytest.approx(ra_deg, abs=1e-12)


def test_the_xml_sample():
    with pytest.warns(EchotetraWarning, match="XSYE"):
        found = read_tdm(open_input(shared("formats/ccsds-azel-tdm.xml")), "altaz")
    assert found.direction.az.deg[-1] == pytest.approx(243.73365222)


def observed(frame="icrs", time=None, **attributes):
    count = 40
    random = np.random.default_rng(3)
    time = at(np.arange(count) * 1.234567) if time is None else time
    angles = random.uniform(0, 360, count), random.uniform(-90, 90, count)
    return Observations(
        SkyCoord(*angles, unit="deg", frame=frame, **attributes),
        time,
        station=np.resize(["Poznań", "Рига [1]", "=1+1 50%"], count),
        satellite=np.resize(["", "2003-005A", "Unknown", "Echo 1"], count),
        sigma=random.uniform(0.1, 2, count) * u.arcsec,
        time_sigma=2 * u.ms,
    )


SITE = EarthLocation.from_geodetic(17, 52, 80)
WRITTEN = {
    "icrs": observed,
    "gcrs": lambda: observed("gcrs"),
    "1963": lambda: observed("tete", Time("1963-06-02", scale="ut1") + np.arange(40) * u.min),
    "topocentric": lambda: observed("tete", location=SITE),
    "altaz": lambda: observed("altaz"),
    "weather": lambda: observed(
        "altaz",
        pressure=990 * u.hPa,
        temperature=-5 * u.deg_C,
        relative_humidity=0.4,
        obswl=550 * u.nm,
    ),
    "mixed": lambda: Observations.concatenate([read(tdm()), observed("gcrs")]),
}


@pytest.mark.parametrize("make", WRITTEN.values(), ids=WRITTEN)
def test_what_is_written_reads_back(make):
    given = make()
    text = format_tdm(given)
    assert text.isascii()
    assert max(map(len, text.splitlines())) <= 254
    found = read(text)
    before, after = given.to_table(), found.to_table()
    assert (after.meta, after.colnames) == (before.meta, before.colnames)
    assert (
        np.abs((found.time.jd1 - given.time.jd1) + (found.time.jd2 - given.time.jd2)).max() < 1e-14
    )
    for name in before.colnames[1:]:
        if isinstance(before[name], u.Quantity):
            np.testing.assert_allclose(after[name].value, before[name].value, rtol=0, atol=1e-12)
        else:
            assert list(after[name]) == list(before[name])
    assert found.locations == given.locations


@pytest.mark.parametrize("make", WRITTEN.values(), ids=WRITTEN)
def test_another_library_reads_what_is_written(make):
    message = pytest.importorskip("ccsds_ndm").from_str(format_tdm(given := make()))
    records = [record for segment in message.segments for record in segment.data.observations]
    written = sorted(record.value for record in records if record.keyword == "ANGLE_2")
    assert written == pytest.approx(np.sort(given.inner.rows.directions.lat_deg), abs=1e-12)


@pytest.mark.parametrize("frame", ["cirs", "hadec"])
def test_frames_that_tdm_cannot_hold(frame):
    with pytest.raises(InputError, match=f"cannot hold directions in {frame}"):
        format_tdm(observed(frame))
