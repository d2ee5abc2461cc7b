"""Time scales against astropy."""

import numpy as np
import pytest
from astropy.time import Time
from numpy.testing import assert_allclose

from echotetra import EarthOrientationWarning, InputError
from echotetra.earth.orientation import orientation_at
from echotetra.earth.timescales import describe_instant, from_tai_s, tai_minus_utc_s, to_tai_s

from tests.earth.reference import astropy_on_final_tables

STEP_DAYS = [
    "1963-10-31T23:30:00.000",
    "1963-10-31T23:59:60.050",
    "1971-12-31T18:00:00.000",
    "2016-12-31T12:00:00.000",
    "2016-12-31T23:59:60.500",
    "2017-01-01T00:00:00.000",
]


def astropy_tai_s(time):
    with astropy_on_final_tables():
        return (time.tai - Time("2000-01-01T12:00", scale="tai")).sec


@pytest.mark.parametrize("scale", ["utc", "tai", "tt", "tdb", "tcg", "tcb", "ut1"])
def test_every_scale_agrees_with_astropy(scale):
    first_mjd = 41400 if scale == "ut1" else 37700  # astropy's UT1 is 1 ms off before 1972
    time = Time(
        np.random.default_rng(1).uniform(first_mjd, 60500, (20, 10)), format="mjd", scale=scale
    )
    assert_allclose(to_tai_s(time), astropy_tai_s(time), rtol=0, atol=1e-6)
    back = from_tai_s(to_tai_s(time), scale)
    assert back.scale == scale
    assert np.abs((back.jd1 - time.jd1) + (back.jd2 - time.jd2)).max() * 86400 < 1e-6


@pytest.mark.parametrize("text", STEP_DAYS)
def test_days_that_end_in_a_step(text):
    tai_s = to_tai_s(Time(text))
    assert tai_s == pytest.approx(astropy_tai_s(Time(text)), rel=0, abs=1e-6)
    assert describe_instant(tai_s) == f"{text} UTC"


def test_a_leap_second_counts_with_the_day_that_it_ends():
    assert list(tai_minus_utc_s(to_tai_s(Time(STEP_DAYS[-3:])))) == [36, 36, 37]


@pytest.mark.parametrize("scale", ["utc", "ut1", "tt"])
def test_messages_round_up_to_midnight(scale):
    tai_s = to_tai_s(Time("2020-02-29T23:59:59.9998", scale=scale))
    assert describe_instant(tai_s, scale) == f"2020-03-01T00:00:00.000 {scale.upper()}"


def ut1_minus_utc_s(mjd):
    utc, ut1 = (to_tai_s(Time(mjd, format="mjd", scale=scale)) for scale in ("utc", "ut1"))
    return utc - ut1


def test_ut1_of_june_1963():
    assert ut1_minus_utc_s(Time("1963-06-02T23:16").mjd) == pytest.approx(-0.088, abs=1e-3)


@pytest.mark.parametrize("mjd", [36115.8, 37158.4, 37600.0])
def test_before_the_tables_clocks_keep_universal_time(mjd):
    assert abs(ut1_minus_utc_s(mjd)) < 0.01


@pytest.mark.parametrize(("date", "remedy"), [("1960-08-13", "73 m.$"), ("2100-01-01", "pip")])
def test_dates_outside_the_tables_warn(date, remedy):
    with pytest.warns(EarthOrientationWarning, match=f"outside.*{remedy}"):
        orientation_at(to_tai_s(Time([date], scale="tt")))


def test_what_is_no_instant_is_refused():
    masked = Time([58000, 58001], format="mjd")
    masked[0] = np.ma.masked
    for time, message in [
        (masked, "masked"),
        (Time("2020-01-01", scale="local"), "local"),
        ("2020-01-01", "type Time"),
    ]:
        with pytest.raises(InputError, match=message):
            to_tai_s(time)


def test_round_times_come_back_round():
    texts = [f"2024-03-09T00:50:07.{ms:03}000000" for ms in range(0, 1000, 7)]
    back = from_tai_s(to_tai_s(Time(texts)))
    back.precision = 9
    assert list(back.isot) == texts
