"""Times and stations as capture programs write them."""

from datetime import datetime, timedelta

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import EarthLocation
from astropy.io.fits import Header
from astropy.time import Time

from echotetra import InputError
from echotetra.earth.timescales import to_tai_s
from echotetra.imaging.headers.clock import exposure_of
from echotetra.imaging.headers.shutter import shutter_of
from echotetra.imaging.headers.site import site_of

from tests.imaging import keyword_tables

SECOND = timedelta(seconds=1)
START = "2024-03-09T21:30:05.250"
START_S = float(to_tai_s(Time(START)))
MIDDLE, END = "2024-03-09T21:30:06.250", "2024-03-09T21:30:07.250"
GPS = {
    "GPS_ST": "2024-03-09T21:30:05.0000000Z",
    "GPS_SU": 250000,
    "GPS_ET": "2024-03-09T21:30:07Z",
    "GPS_EU": "250000",
}


COMPUTER = {"DATE-OBS": "2024-03-09T21:30:04.900", "EXPTIME": 2}  # 350 ms early
NINA_GPS = COMPUTER | {
    "DATE-AVG": "2024-03-09T21:30:06.300",
    "GPS_SFLG": 3,
    "GPS_EFLG": 3,
    "GPS_SST": "locked and valid",
    "GPS_SUTC": START,
    "GPS_SUS": 250000,
    "GPS_EUTC": END,
    "GPS_EUS": 250000,
}
NINA_ROLLING = NINA_GPS | {"GPS_EUS": 248500, "GPS_SUS": 1, "QHY_OFF0": 1500.0, "QHY_EXP": 2.0}
NINA_ROLLING["GPS_EUTC"] = "2024-03-09T21:30:07.248"
TOUPTEK = COMPUTER | {"GPS_STAT": "9 sats", "GPS_ST": START, "GPS_ET": END}
# Siril's sample header counts 892554211 s at 2024-01-21T11:43:31.
COUNT = 892554211 + (datetime(2024, 3, 9, 21, 30, 5) - datetime(2024, 1, 21, 11, 43, 31)) // SECOND
INDI = COMPUTER | GPS | {"GPS_SS": COUNT, "GPS_ES": COUNT + 2, "GPS_SFLG": 51, "GPS_EFLG": 51}


def header(cards):
    made = Header()
    made.update(cards)
    return made


@pytest.mark.parametrize(
    ("cards", "keyword"),
    [
        ({"DATE-OBS": START, "EXPTIME": 2}, "DATE-OBS as the start"),
        ({"DATE-OBS": START, "EXPOSURE": "2.000"}, "EXPOSURE"),
        ({"DATE-OBS": "2024-03-09", "TIME-OBS": "21:30:05.250", "EXPTIME": 2}, "DATE-OBS"),
        ({"DATE-OBS": (END, "UTC at the end of exposure"), "EXPTIME": 2}, "DATE-OBS as the end"),
        ({"DATE-OBS": START, "EXP": 2}, "and EXP"),
        (
            {
                "DATE-OBS": (START, "Image created time"),
                "DATE-EXP": END,
                "EXPTIME": 2,
                "CREATOR": "ZWO Seestar S50",
            },
            "as the start",
        ),
        ({"DATE-AVG": MIDDLE, "EXPTIME": 2}, "DATE-AVG as the middle"),
        ({"DATE-OBS": START[:19], "DATE-AVG": MIDDLE, "EXPTIME": 2}, "DATE-AVG"),
        ({"DATE-BEG": START, "DATE-END": END}, "DATE-END"),
        ({"MJD-OBS": Time(START).mjd, "EXPTIME": 2}, "MJD-OBS"),
        ({"DATE-OBS": "2024-03-09T21:30:42.250", "TIMESYS": "TAI", "EXPTIME": 2}, "DATE-OBS"),
        ({"DATE-OBS": "2024-03-09T21:30:23.250", "TIMESYS": "GPS", "EXPTIME": 2}, "DATE-OBS"),
        (GPS | {"DATE-OBS": "2024-03-09T21:30:04.900", "EXPTIME": 2}, "GPS_ST"),
        (NINA_GPS, "GPS_SUTC, GPS_SUS, GPS_EUTC and GPS_EUS"),
        (NINA_ROLLING, "QHY_OFF0 and QHY_EXP"),
        (TOUPTEK, "GPS_ST and GPS_ET"),
        (INDI | {"GPS_ST": "2024-03-09T21:30:06.250"}, "GPS_SS"),
        (GPS | {"GPSSTAT": "Locked", "GPS_SFLG": 51}, "GPS_ST"),
        ({"DATE-OBS": START, "DATE-AVG": "2024-03-09T21:30:06.298", "EXPTIME": 2}, "DATE-OBS"),
        ({"DATE-OBS": START, "JD": Time(END).jd + 5 / 86400, "EXPTIME": 2}, "DATE-OBS"),
        ({"DATE-OBS": START[:19], "DATE-HP": START, "EXPTIME": 2}, "DATE-HP"),
        ({"DATE-OBS": MIDDLE, "DATE-BEG": START, "EXPTIME": 2}, "DATE-BEG"),
    ],
)
def test_the_start_of_the_exposure(cards, keyword):
    exposure = exposure_of(header(cards), None, None)
    assert exposure.start_s - START_S == pytest.approx(0, abs=1e-5)
    assert exposure.length_s == pytest.approx(2, abs=1e-5)
    assert keyword in exposure.keywords
    assert exposure.by_gps == ("GPS" in exposure.keywords)
    assert not exposure.whole_second
    assert not exposure.warnings


def test_a_gps_time_that_was_rounded_into_the_next_second():
    cards = NINA_GPS | {"GPS_SUTC": "2024-03-09T21:30:06.000", "GPS_SUS": 999990, "EXPTIME": 1.25}
    assert exposure_of(header(cards), None, None).start_s - START_S == pytest.approx(0.74999, 1e-6)


def test_gps_outranks_the_tag():
    assert exposure_of(header(NINA_GPS), "start", None).start_s == pytest.approx(START_S, abs=1e-5)


@pytest.mark.parametrize(
    ("cards", "sign"),
    [
        (COMPUTER | GPS | {"GPS_STAT": "PartialData"}, "GPS_STAT is 'PartialData'"),
        (COMPUTER | GPS | {"GPSSTAT": "NotLocked"}, "GPSSTAT is 'NotLocked'"),
        (COMPUTER | GPS | {"GPS_SFLG": 17}, "GPS_SFLG is 17"),
        (INDI | {"GPS_EFLG": 3}, "GPS_EFLG is 3"),
        (NINA_GPS | {"GPS_EFLG": 2}, "GPS_EFLG is 2"),
        (TOUPTEK | {"GPS_STAT": "2 sats"}, "2 sats"),
        (COMPUTER | {"GPS_EST": "not locked"}, "GPS_EST"),
        (
            GPS
            | {"GPS_STAT": "BadData", "DATE-OBS": "0001-01-01T00:00:00.0000000", "EXPTIME": 2}
            | {"DATE-END": "2024-03-09T21:30:06.900"},
            "BadData",
        ),
    ],
)
def test_without_a_lock_the_computers_time_is_taken_with_a_warning(cards, sign):
    exposure = exposure_of(header(cards), None, None)
    assert exposure.start_s - START_S == pytest.approx(-0.35, abs=1e-5)
    assert not exposure.by_gps
    (warning,) = exposure.warnings
    assert "no lock" in warning
    assert sign in warning


@pytest.mark.parametrize("comment", ["System Clock-Frame Grabbed", "Image created time"])
def test_a_comment_that_suggests_the_end_asks_for_the_tag(comment):
    cards = header({"DATE-OBS": (END, comment), "EXPTIME": 2})
    assert "--tag" in exposure_of(cards, None, None).warnings[0]
    told = exposure_of(cards, "end", None)
    assert (told.start_s - START_S, told.warnings) == (pytest.approx(0, abs=1e-5), ())


@pytest.mark.parametrize(
    ("cards", "microseconds"),
    [
        ({"GPS_LP": 20000}, [0, 20, 1980]),
        ({"GPS_LP": 20000, "ROWORDER": "BOTTOM-UP"}, [1980, 1960, 0]),
        ({"QHY_LP": 20000, "QHY_OFF0": 0}, [0, 0, 1960]),
        ({"QHY_LP": 20000, "QHY_OFF0": 0, "READOUTM": "Photographic 2CMS"}, [0, 20, 1980]),
        ({"QHY_LP": 20000, "QHY_OFF0": 0, "YBINNING": 2}, [0, 40, 3960]),
        ({"QHY_LP": 20000, "GPS_LP": 20000}, [0, 0, 0]),
        ({"GPS_LP": 20000, "CROPOFFY": 100}, [2000, 2020, 3980]),
    ],
)
def test_the_row_time_in_a_header(cards, microseconds):
    rows = np.array([0.0, 1, 99])
    assert shutter_of(header(cards), None).delay_s(rows, 100) * 1e6 == pytest.approx(microseconds)
    assert not shutter_of(header(cards), 0.0).delay_s(rows, 100).any()


def test_keywords_that_contradict_each_other_are_settled_by_the_tag():
    cards = header({"DATE-OBS": END, "DATE-AVG": MIDDLE, "EXPTIME": 2})
    with pytest.raises(InputError, match=r"DATE-OBS and DATE-AVG contradict each other.* tag"):
        exposure_of(cards, None, None)
    assert exposure_of(cards, "end", None).start_s - START_S == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ({"DATE-OBS": START}, "no EXPTIME"),
        ({"DATE-OBS": START, "EXPTIME": 2, "STACKCNT": 5}, "sum of 5 exposures"),
        ({"DATE-OBS": "2024-03-09", "EXPTIME": 2}, "no time of day"),
        ({"DATE-OBS": START, "EXPTIME": 0}, "cannot be right"),
        ({"DATE-OBS": START, "EXPTIME": "long"}, "EXPTIME is 'long'"),
        ({"DATE-OBS": START, "EXPTIME": 2, "EXPOSURE": 2000}, "but EXPOSURE is 2000"),
        ({"JD": 2460379.39589, "EXPTIME": 2}, "give the argument tag"),
        (GPS | {"EXPTIME": 1}, "2.000 s apart"),
        (GPS | {"GPS_STAT": "PartialData", "EXPTIME": 2}, "no lock .* no other time"),
        ({"DATE-OBS": START, "DATE-END": "2024-03-09T21:37:05.2", "EXPTIME": 2}, "contradict"),
    ],
)
def test_times_that_cannot_be_used(cards, message):
    with pytest.raises(InputError, match=message):
        exposure_of(header(cards), None, None)


TRUE_M = u.Quantity(EarthLocation(-0.5 * u.deg, 51.05 * u.deg, 146 * u.m).geocentric).value


@pytest.mark.parametrize(
    ("cards", "within_m"),
    [
        ({"OBSGEO-B": 51.05, "OBSGEO-L": -0.5, "OBSGEO-H": 146}, 1e-3),
        (dict(zip(("OBSGEO-X", "OBSGEO-Y", "OBSGEO-Z"), TRUE_M, strict=True)), 1e-3),
        # Sea level is 46 m above the ellipsoid there.
        ({"SITELAT": "+51 03 00.000", "SITELONG": "-00 30 00.000", "SITEELEV": "100"}, 2),
        ({"SITELAT": "51:03:00 N", "SITELONG": "0:30:00 W", "SITEELEV": 100}, 2),
        ({"SITELAT": 51.05, "SITELON": -0.5, "SITEELEV": 100}, 2),
        ({"LATITUDE": 51.05, "LONGITUD": 359.5}, 102),
        ({"GPS_LAT": 51.05, "GPS_LON": -0.5, "GPS_ALT": 100}, 2),
        ({"OBSLAT": 51.05, "OBSLONG": -0.5, "OBSALT": (146, "above the ellipsoid")}, 1e-3),
        ({"GPS_LAT": 51.05, "GPS_LONG": -0.5, "GPS_ALT": 0, "SITEELEV": 100}, 2),
        ({"GPS_LAT": 51.05, "GPS_LONG": -0.5, "SITEELEV": 100, "HEIGHT": 4000}, 2),
        *(
            ({"SITELAT": 51.05, "SITELONG": (lon, comment), "SITEELEV": 100}, 2)
            for lon, comment in [
                ("+00:30:00", "degrees west of Greenwich"),
                (0.5, "Site longitude, degrees +W"),
                (0.5, "east negative west positive"),
                (0.5, "positive to the west"),
                ("0:30:00 W", "degrees west"),
                (-0.5, "east positive, west negative"),
                (-0.5, "[deg] negative for west"),
                (-0.5, "West is -ve"),
                (-0.5, "degrees east or west"),
                (-0.5, "longitude, WGS84"),
            ]
        ),
    ],
)
def test_the_stations_position(cards, within_m):
    assert np.linalg.norm(site_of(header(cards), None).xyz_m - TRUE_M) < within_m


def test_a_position_that_nobody_filled_in():
    assert site_of(header({"SITELAT": 0, "SITELONG": "00 00 00"}), None) is None


def test_the_manuals_tables_are_those_that_are_read_by():
    for path, text in keyword_tables.tables():
        assert path.read_text(encoding="utf-8") == text, keyword_tables.__doc__
