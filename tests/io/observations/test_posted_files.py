"""Files as observers post them, and statements in them that change what the numbers mean."""

import astropy.units as u
import erfa
import numpy as np
import pytest
from astropy.coordinates import FK5, SkyCoord
from astropy.table import Table
from astropy.time import Time

from echotetra import EchotetraWarning, InputError, read_observations, read_stations

from tests.io.samples import ADES, FILES, GFE, MPC
from tests.shared import shared


def text(name):
    return (FILES / name).read_text()


GOOD = text("good.iod")
MAIL = f"""\
From: Somebody <somebody@example.org>
Message-ID: <20240310154600.12345@example.org>
Date: Sun, 10 Mar 2024 18:46:00 +0100

87001 was 3 s early. Station 9871: 48.2000 N, 11.3000 E, 520 m; 20240310.
{"1234567890" * 8}
{"-" * 66}
{text("lantern.tle")}
{{}}
87001 23 901A
"""


def assert_as_control(found, within=0.02 * u.arcsec, seconds=1e-6):
    control = read_observations(GOOD)
    assert len(found) == 4
    assert np.all(found.direction.separation(control.direction) < within)
    assert np.abs((found.time - control.time).sec).max() < seconds


def test_the_control():
    found = read_observations(FILES / "good.iod")[0]
    assert found.time.isot == ["2024-03-10T15:46:00.000"]
    assert found.direction.separation(SkyCoord(88.91703, 5.89735, unit="deg")) < 1 * u.arcsec


@pytest.mark.parametrize(
    ("content", "satellite"),
    [
        (text("with-tle.iod"), "87001"),
        (text("indented.iod"), "87001"),
        (text("six-digit.iod"), "100123"),
        (text("six-digit.iod").replace("100123 ", "100123"), "100123"),
        (MAIL.format(GOOD), "87001"),
        (GOOD.replace("87001", "> 87001"), "87001"),
        (GOOD.replace("87001", "\t87001"), "87001"),
        (GOOD.replace("   ", " "), "87001"),
        (GOOD.replace("87001", "     "), "23901A"),
        (GOOD.replace("87001 23 901A", "99999 99 999A"), ""),
    ],
    ids=range(10),
)
def test_iod_among_other_text(content, satellite):
    assert_as_control(found := read_observations(content))
    assert set(found.satellite) == {satellite}


def test_a_note_has_no_position():
    assert read_observations(FILES / "flash-note.iod").inner.rows.line.tolist() == [1, 2, 4]


@pytest.mark.parametrize("length", range(17, 61))
def test_an_iod_line_that_is_cut_short_is_never_a_direction(length):
    content = GOOD + GOOD[:length].replace("1546", "1547")
    if 31 <= length <= 44:  # as a report of brightness may be
        assert len(read_observations(content)) == 4
    else:
        with pytest.raises(InputError, match="line 5"):
            read_observations(content)


@pytest.mark.parametrize(
    "line", [GOOD[:20] + GOOD[21:66], GOOD[18:66], GOOD[:27] + "O" + GOOD[28:66], text("uk.txt")]
)
def test_a_damaged_record_is_not_a_remark(line):
    with pytest.raises(InputError, match=r"line 5: .*skip_bad=True"):
        read_observations(GOOD + line)


@pytest.mark.parametrize("number", ["90000", "90001"])
def test_unidentified_objects_stay_apart(number):
    found = read_observations(text("iod-stvid-unknown.iod").replace("90000", number))
    assert found.satellite.tolist() == ["24569A", "24570A"]


def test_millisecond_times():
    assert_as_control(read_observations(FILES / "millisecond-time.obs"), 1 * u.arcsec)


@pytest.mark.parametrize("form", [MAIL, "{}"])
@pytest.mark.parametrize("indent", ["", "   ", "> "])
def test_mpc_among_other_text(form, indent):
    lines = text("millisecond-time.obs").splitlines(keepends=True)
    found = read_observations(form.format("".join(indent + line for line in lines)))
    assert_as_control(found, 1 * u.arcsec)


def test_coord_epoch():
    assert_as_control(read_observations(FILES / "coord-epoch.obs"), 1 * u.arcsec, seconds=0.05)


@pytest.mark.parametrize(
    ("date", "time"),
    [
        ("2024  3  9.75    ", "18:00:00.000"),
        ("K240309.750000001", "18:00:00.000"),
        ("K240309:180005   ", "18:00:05.000"),
        ("K240309:1801     ", "18:01:00.000"),
        ("M060378.750011574", "18:00:01.000"),
        ("2460379.250011574", "18:00:01.000"),
    ],
)
def test_find_orbs_dates(date, time):
    assert read_observations(MPC[:15] + date + MPC[32:]).time.isot == [f"2024-03-09T{time}"]


@pytest.mark.parametrize(
    ("ra", "dec"),
    [
        ("187.625", "-00.51"),
        ("12.508333333", "-00 30.6"),
        ("187 37 30.0", "-00 30 36"),
        ("123030000", "-00303600"),
        ("12 30.5", "-00 30 36.00"),
    ],
)
def test_find_orbs_angles(ra, dec):
    found = read_observations(MPC[:32] + ra.ljust(12) + dec.ljust(12) + MPC[56:]).direction
    assert (found.ra.deg[0], found.dec.deg[0]) == pytest.approx((187.625, -0.51))


def test_a_right_ascension_in_degrees():
    found = read_observations(FILES / "mpc-ra-degrees.txt")
    assert found.direction.ra.deg == pytest.approx([120, 12.3456789])


def test_frames_in_a_records_own_columns():
    assert read_observations(FILES / "mpc-apparent.txt").direction.frame.name == "tete"
    for remark, equinox in {"Mean    ": "J2024.186", "Epoch2020": "J2020"}.items():
        found = read_observations(text("mpc-apparent.txt").replace("Apparent ", remark.ljust(9)))
        expected = SkyCoord(120, 30, unit="deg", frame=FK5(equinox=equinox))
        assert found.direction.separation(expected) < 0.1 * u.arcsec


def test_azimuth_and_altitude_in_mpc_records_are_refused_by_name():
    with pytest.raises(InputError, match=r"line 1: .*azimuth and altitude"):
        read_observations(FILES / "mpc-note-a.txt")


def test_a_time_offset_is_added():
    late = read_observations(FILES / "mpc-toffset.txt").time - Time(60378.895894, format="mjd")
    assert late.sec == pytest.approx([2])


def test_directives_hold_until_they_are_changed():
    def record(minute):
        return MPC[:15] + f"K240309:180{minute}00000" + MPC[32:]

    content = (
        f"COM time from GPS\n#Posn sigma 1x7\nCOM Time sigma 0.02\n{record(0)}"
        f"COM Sigmas 0.5 m:0.1 t:0.001\n{record(1)}#suppress_obs\n{record(2)}#include_obs\n"
        f"#ignore obs\n{record(3)}#end ignore obs\n#Weight 4\n{record(4)}#override_sigma\n"
        f"#time 2024-03-09T18:05:00.25\n{record(5)}{record(6)[:64]}x{record(6)[65:]}"
        f"{record(7)[:56]}0200 200m{record(7)[65:]}"
    )
    found = read_observations(content)
    assert [time[15:] for time in found.time.isot] == [
        *("0:00.000", "1:00.000", "4:00.000", "5:00.250", "7:00.000")
    ]
    np.testing.assert_allclose(found.sigma.value, [5, 0.5, 0.25, np.nan, 0.2])
    np.testing.assert_allclose(found.time_sigma.value, [0.02, 0.001, 0.02, 0, 0])


def test_a_damaged_directive_cannot_be_skipped():
    with pytest.raises(InputError, match="line 1: toffset '2,0' is not a number"):
        read_observations("#toffset 2,0\n" + MPC, skip_bad=True)


@pytest.mark.parametrize(
    "content",
    [
        "COM RA/dec 187.6250001 -0.5100001\n" + MPC,
        "COM Long. 11.3, Lat. 48.2\n" + MPC,
        "#toffset 2\n" + ADES,
        ADES.replace("rmsTime", "biasTime"),
    ],
    ids=range(4),
)
def test_what_is_not_applied_draws_a_warning(content):
    with pytest.warns(EchotetraWarning, match="is not applied"):
        assert len(read_observations(content)) == 1


@pytest.mark.parametrize(
    ("name", "count"), [("com-position.obs", 4), ("ades.xml", 1), ("score.csv", 1)]
)
def test_files_that_place_their_station(name, count):
    found = read_observations(FILES / name)
    (place,) = found.locations.values()
    assert (place.lon.deg, place.lat.deg, place.height.value) == pytest.approx((11.3, 48.2, 520))
    assert (len(found), found.satellite[0]) == (count, "87001")
    assert found.direction[0].separation(SkyCoord(88.917026, 5.897345, unit="deg")) < 10 * u.mas
    assert abs(found.time[0] - Time("2024-03-10T15:46:00")) < 0.05 * u.s
    (higher,) = read_observations(FILES / name, heights="sea-level").locations.values()
    assert higher.height.value == pytest.approx(520 + 46, abs=2)


def test_score_rows_without_a_direction_or_a_number():
    header, row = text("score.csv").splitlines()
    unnumbered = row.replace("87001", "").replace("48.2", "49")
    content = "\n".join([header, row.replace("88.917026,5.897345", ","), row, unnumbered])
    with pytest.warns(EchotetraWarning, match="line 2: the direction is blank"):
        found = read_observations(content)
    assert found.satellite.tolist() == ["87001", "LANTERN 1"]
    assert (len(found.locations), found.time_sigma[0]) == (2, 0.01 * u.s)


def test_ades_rows_that_are_withdrawn_or_look_like_a_header():
    assert read_observations(FILES / "ades-deprecated.psv").direction.ra.deg == [120]
    assert len(read_observations(FILES / "ades-remark.psv")) == 2
    withdrawn = text("ades.xml").replace("</optical>", "<deprecated>X</deprecated></optical>")
    with pytest.raises(InputError, match="no line holds a position"):
        read_observations(withdrawn)


def test_a_fireballs_stated_errors():
    """72″ in altitude, and as much in azimuth, which is less on the sky."""
    expected = 72 * np.sqrt((1 + np.cos(np.radians(65)) ** 2) / 2)
    assert read_observations(FILES / "gfe-errors.ecsv").sigma.value == pytest.approx([expected])


def test_a_fireballs_main_fragment():
    assert read_observations(FILES / "gfe-ra0.ecsv").direction.ra.deg == [120]
    with pytest.warns(EchotetraWarning, match="only the main fragment is read, not 1"):
        read_observations(text("gfe-ra0.ecsv").replace("azimuth0", "ra1"))


def test_a_fireballs_azimuth_is_not_an_observed_one():
    with pytest.warns(EchotetraWarning, match="without aberration or nutation"):
        read_observations(GFE, frame="altaz")


@pytest.mark.parametrize("network", ["dfn", "fripon", "rms"])
def test_real_cameras_do_turn_their_angles_so(network):
    table = Table.read(shared(f"formats/gfe-{network}.ecsv"))
    time, meta = Time(list(table["datetime"])), table.meta
    ra, dec, az, alt = (np.radians(table[k].value) for k in ("ra", "dec", "azimuth", "altitude"))
    ra, dec = erfa.c2s(erfa.rxp(erfa.pmat06(time.jd1, time.jd2), erfa.s2c(ra, dec)))
    hour = erfa.gmst82(time.jd1, time.jd2) + np.radians(meta["obs_longitude"]) - ra
    turned = erfa.hd2ae(hour, dec, np.radians(meta["obs_latitude"]))
    assert np.all(erfa.seps(*turned, az, alt) * u.rad < 0.2 * u.arcsec)


def test_weather_and_clock_in_segments_of_their_own():
    content = text("tdm-clock-own-segment.tdm")
    with pytest.warns(EchotetraWarning, match="line 23: CLOCK_BIAS is not applied"):
        read_observations(content)
    content = content.replace("CLOCK_BIAS", "PRESSURE").replace(" 0.25", " 950")
    assert read_observations(content).direction.pressure == 950 * u.hPa
    elsewhere = content.replace("PARTICIPANT_2 = ALDER", "PARTICIPANT_2 = BIRCH")
    assert "pressure" not in read_observations(elsewhere).to_table().colnames
    with pytest.warns(EchotetraWarning, match="hours from these angles"):
        read_observations(content.replace("069T21:00", "060T21:00"))


def test_a_tdm_without_a_path():
    found = read_observations(FILES / "tdm-no-path.tdm")
    assert (found.station, found.satellite) == (["ALDER"], ["25544"])
    unclear = text("tdm-no-path.tdm").replace("25544", "ISS")
    with pytest.raises(InputError, match="which participant is the station"):
        read_observations(unclear)
    assert read_observations(unclear, station="ALDER").satellite == ["ISS"]


def test_sites_under_a_heading():
    stations = read_stations(FILES / "sites-headed.txt")
    assert {name: round(at.lat.deg, 6) for name, at in stations.items()} == {
        "9871": 48.2,
        "9872": 45.6,
    }


@pytest.mark.parametrize(
    ("name", "cause"),
    [("uk.txt", "UK .* to IOD"), ("rde.txt", "RDE .* to IOD"), ("horizons.txt", "JPL Horizons")],
)
def test_formats_that_are_not_read_are_named(name, cause):
    with pytest.raises(InputError, match=cause):
        read_observations(FILES / name)


def test_score_gives_variances_in_square_arcseconds():
    header, row = text("score.csv").splitlines()
    rows = [f"{row},25,0,25", f"{row.replace(':46:', ':47:')},0,0,"]
    seen = read_observations(
        "\n".join([f"{header},sigma_2_ra,sigma_ra_sigma_dec,sigma_2_dec", *rows])
    )
    np.testing.assert_equal(seen.sigma.to_value(u.arcsec), [5, np.nan])


def test_an_ades_error_of_zero_is_not_stated_and_its_angles_are_never_hours():
    rows = [f"047|2024-03-08T18:00:0{k}Z|9.2|-0.6|{rms}|{rms}" for k, rms in enumerate((0.4, 0.0))]
    seen = read_observations("\n".join(["stn|obsTime|ra|dec|rmsRA|rmsDec", *rows]), ra_unit="hour")
    np.testing.assert_allclose(seen.sigma.to_value(u.arcsec), [0.4, np.nan])
    np.testing.assert_allclose(seen.direction.ra.deg, 9.2)


def test_tangras_export_is_named():
    lines = [
        "Tangra Astrometry Export v1.1",
        "FrameNo, Timestamp, RADeg, DEDeg",
        "1, [18:00:00], 9, 1",
    ]
    with pytest.raises(InputError, match=r"Tangra's astrometry export.*MPC report"):
        read_observations("\n".join(lines))
