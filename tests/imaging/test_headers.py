"""Times and stations as capture programs write them."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import EarthLocation
from astropy.io.fits import Header
from astropy.time import Time

from echotetra import InputError
from echotetra.earth.timescales import to_tai_s
from echotetra.imaging.headers.clock import exposure_of
from echotetra.imaging.headers.site import site_of

START = "2024-03-09T21:30:05.250"
START_S = float(to_tai_s(Time(START)))
MIDDLE, END = "2024-03-09T21:30:06.250", "2024-03-09T21:30:07.250"
GPS = {
    "GPS_ST": "2024-03-09T21:30:05.0000000Z",
    "GPS_SU": 250000,
    "GPS_ET": "2024-03-09T21:30:07Z",
    "GPS_EU": "250000",
}


def header(cards):
    found = Header()
    found.update(cards)
    return found


@pytest.mark.parametrize(
    ("cards", "keyword"),
    [
        ({"DATE-OBS": START, "EXPTIME": 2}, "DATE-OBS as the start"),
        ({"DATE-OBS": START, "EXPOSURE": "2.000"}, "EXPOSURE"),
        ({"DATE-OBS": "2024-03-09", "TIME-OBS": "21:30:05.250", "EXPTIME": 2}, "DATE-OBS"),
        ({"DATE-OBS": (END, "UTC at the end of exposure"), "EXPTIME": 2}, "DATE-OBS as the end"),
        ({"DATE-AVG": MIDDLE, "EXPTIME": 2}, "DATE-AVG as the middle"),
        ({"DATE-OBS": START[:19], "DATE-AVG": MIDDLE, "EXPTIME": 2}, "DATE-AVG"),
        ({"DATE-BEG": START, "DATE-END": END}, "DATE-END"),
        ({"MJD-OBS": Time(START).mjd, "EXPTIME": 2}, "MJD-OBS"),
        ({"DATE-OBS": "2024-03-09T21:30:42.250", "TIMESYS": "TAI", "EXPTIME": 2}, "DATE-OBS"),
        ({"DATE-OBS": "2024-03-09T21:30:23.250", "TIMESYS": "GPS", "EXPTIME": 2}, "DATE-OBS"),
        (GPS | {"DATE-OBS": "2024-03-09T21:30:04.900", "EXPTIME": 2}, "GPS_ST"),
        (GPS | {"GPS_SU": 0, "GPS_STAT": "NotLocked", "DATE-OBS": START, "EXPTIME": 2}, "DATE-OBS"),
    ],
)
def test_the_start_of_the_exposure(cards, keyword):
    found = exposure_of(header(cards), None, None)
    assert found.start_s - START_S == pytest.approx(0, abs=1e-5)
    assert found.length_s == pytest.approx(2, abs=1e-5)
    assert keyword in found.keywords
    assert not found.whole_second


def test_keywords_that_contradict_each_other_are_settled_by_the_tag():
    cards = header({"DATE-OBS": END, "DATE-AVG": MIDDLE, "EXPTIME": 2})
    with pytest.raises(InputError, match=r"DATE-OBS and DATE-AVG contradict each other.* --tag"):
        exposure_of(cards, None, None)
    assert exposure_of(cards, "end", None).start_s - START_S == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ({"DATE-OBS": START}, "no EXPTIME"),
        ({"DATE-OBS": "2024-03-09", "EXPTIME": 2}, "no time of day"),
        ({"DATE-OBS": START, "EXPTIME": 0}, "cannot be right"),
        ({"DATE-OBS": START, "EXPTIME": "long"}, "EXPTIME is 'long'"),
        ({"DATE-OBS": START, "EXPTIME": 2, "EXPOSURE": 2000}, "but EXPOSURE is 2000"),
        ({"JD": 2460379.39589, "EXPTIME": 2}, "give --tag"),
        (GPS | {"EXPTIME": 1}, "2.000 s apart"),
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
        ({"LATITUDE": 51.05, "LONGITUD": 359.5}, 102),
    ],
)
def test_the_stations_position(cards, within_m):
    assert np.linalg.norm(site_of(header(cards), None).xyz_m - TRUE_M) < within_m


def test_a_position_that_nobody_filled_in():
    assert site_of(header({"SITELAT": 0, "SITELONG": "00 00 00"}), None) is None
