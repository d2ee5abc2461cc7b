import numpy as np
import pytest
from astropy.time import Time

from echotetra.io.source import InputFile
from echotetra.io.tables.times import format_times, parse_times
from echotetra.support.errors import InputError

FILE = InputFile("night.csv", b"")


def apart_s(a, b):
    return np.abs((a.jd1 - b.jd1) + (a.jd2 - b.jd2)).max() * 86400


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-19T22:30:00",
        "2024-03-19 22:30:00.000Z",
        "2024-03-19T22:30",
        "2024-03-20T00:30:00+02:00",
        "2024-03-19 17:00:00 -0530",
        "2024-03-19 22:30:00,0 UTC",
        "20240319T223000",
        "2024-079T22:30:00",
        "2024/3/19 22:30:00",
        "2024 03 19.9375",
        "19.03.2024 22:30:00",
        "19/03/2024 22:30:00",
        "3/19/2024 10:30:00 PM",
        "19 March 2024 22:30:00",
        "2024-Mar-19 22:30:00",
        "60388.9375",
        "JD 2460389.4375",
        2460389.4375,
    ],
)
def test_every_form_gives_the_same_instant(text):
    assert apart_s(parse_times([text], "utc", FILE, [1]), Time("2024-03-19T22:30:00")) < 1e-9


def test_days_of_odd_length_agree_with_astropy_and_print_as_they_were_given():
    texts = ["2016-12-31T23:59:60.500", "1963-10-31T23:00:00.000", "1971-12-31T23:59:60.050"]
    time = parse_times(texts, "utc")
    assert apart_s(time, Time(texts)) < 1e-9
    assert format_times(time).astype(str).tolist() == texts


def test_a_leap_second_keeps_its_place_under_an_offset():
    time = parse_times(["2017-01-01T00:59:60+01:00"], "utc")
    assert time.isot[0] == "2016-12-31T23:59:60.000"


def test_a_julian_date_keeps_all_its_digits():
    time = parse_times(["2460389.500000000011574"], "tt")
    assert apart_s(time, Time("2024-03-20T00:00:00.000001", scale="tt")) < 1e-9


def test_gps_time_is_held_as_utc():
    time = parse_times(["2020-09-17T00:00:18"], "GPS")
    assert (time.scale, time.isot[0]) == ("utc", "2020-09-17T00:00:00.000")


def test_random_times_print_as_astropy_prints_them():
    days = np.random.default_rng(1).uniform(41400, 61000, 500)
    time = Time(days, format="mjd", precision=9)
    assert apart_s(Time(format_times(time).astype(str)), time) < 1e-9


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("03/04/2024 10:00:00", "the day or the month"),
        ("13/04/2024 10:00", "no seconds"),
        ("45360.5", "spreadsheet"),
        ("2023-02-29T00:00:00", "calendar"),
        ("2023-366T00:00:00", "calendar"),
        ("2024-03-09T23:59:60", "no leap second"),
        ("2024-03-09T25:00:00", "time of day"),
        ("2024-03-09T10:00:00 CET", "not a time"),
        ("0024-03-09T10:00:00", "1900"),
        ("1710000000", "not a time"),
    ],
)
def test_faults_name_their_line(text, cause):
    with pytest.raises(InputError, match=f"night.csv, line 8: .*{cause}"):
        parse_times(["2024-03-09T00:00:00", text], "utc", FILE, [7, 8])
