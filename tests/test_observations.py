"""The table of observed directions."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.time import Time
from numpy.testing import assert_allclose

from echotetra import WGS84, InputError, Observations, reduce_directions, triangulate

TIME = Time(["2024-03-09 00:50:00", "2024-03-09 00:50:10"])
PLACE = WGS84.location(15 * u.deg, 50 * u.deg, 200 * u.m)


def sky(frame="icrs", **attributes):
    return SkyCoord([170, 175], [40, 45], unit="deg", frame=frame, **attributes)


def test_columns_broadcast_and_index():
    found = Observations(
        sky(obstime=TIME), station=[["A"], ["B"]], satellite=5, sigma=[1, 2] * u.arcmin
    )
    assert list(found.station) == ["A", "A", "B", "B"]
    assert u.allclose(found.sigma, [60, 120, 60, 120] * u.arcsec)
    assert repr(found) == "<Observations: 4 directions, 2 stations, 1 satellite; icrs, utc>"
    assert_allclose(found[found.station == "B"].direction.ra.deg, [170, 175])
    assert list(found[-1].time.isot) == ["2024-03-09T00:50:10.000"]
    assert len(found[:0].to_table()) == len(found[[]]) == 0


@pytest.mark.parametrize(
    "given",
    [
        sky(),
        sky("fk4"),
        sky("fk5", equinox="J2024"),
        sky("tete"),
        sky("cirs", location=PLACE),
        sky("altaz", location=PLACE, pressure=95 * u.kPa, temperature=7 * u.deg_C),
        sky("hadec", location=PLACE),
        sky("itrs", representation_type="spherical"),
    ],
    ids=lambda given: given.frame.name,
)
def test_directions_come_back_with_their_meaning(given):
    back = Observations(given, TIME, station="A").direction
    before, after = (reduce_directions(s, TIME, location=PLACE).direction for s in (given, back))
    assert_allclose(after.data.xyz, before.data.xyz, rtol=0, atol=1e-12)


def test_concatenation_merges_names_frames_and_time_scales():
    tai = Time(["2024-03-09 00:50:37", "2024-03-09 00:50:47"], scale="tai")
    first = Observations(sky(), TIME, station="A", satellite="00005")
    second = Observations(sky("altaz", location=PLACE), tai, station="B", satellite=5)
    joined = Observations.concatenate([first, second.with_errors(2 * u.arcsec, 1 * u.ms)])
    assert list(joined.time.isot) == list(TIME.isot) * 2
    assert set(joined.satellite) == {"00005"}
    assert list(joined.locations) == ["B"]
    table = joined.to_table()
    assert list(table["frame"]) == ["icrs", "icrs", "altaz", "altaz"]
    assert_allclose(table["sigma"].value, [np.nan, np.nan, 2, 2])
    assert_allclose(joined[2:].direction.az.deg, [170, 175])
    with pytest.raises(InputError, match="icrs and altaz"):
        _ = joined.direction


def test_two_directions_for_one_instant_are_refused():
    with pytest.raises(InputError, match="two different directions for 2024-03-09T00:50:00"):
        triangulate(Observations(sky(), TIME[0], station="A"), {"A": PLACE})


@pytest.mark.parametrize(
    ("direction", "options", "message"),
    [
        (sky(), {"time": None}, "time must be"),
        (sky(), {"station": ["A", "B", "C"]}, "shapes"),
        (sky(), {"station": " "}, "empty"),
        (sky(), {"sigma": 1}, "unit of angle"),
        (sky(), {"sigma": 0 * u.arcsec}, "positive"),
        (sky("tete", obstime=TIME[::-1]), {}, "contradicts"),
        (sky("geocentrictrueecliptic"), {}, "says nothing certain"),
        (sky("altaz", location=PLACE, pressure=101325 * u.hPa), {}, "pressure"),
        (sky("altaz", location=PLACE, pressure=1 * u.bar, temperature=280 * u.deg_C), {}, "temp"),
        (sky("altaz", location=WGS84.location([15, 20] * u.deg, 50 * u.deg)), {}, "two places"),
        ([170, 40] * u.deg, {}, "SkyCoord"),
    ],
)
def test_bad_input_is_refused(direction, options, message):
    with pytest.raises(InputError, match=message):
        Observations(direction, **{"time": TIME, "station": "A"} | options)


def test_nothing_cannot_be_concatenated():
    with pytest.raises(InputError, match="one or more"):
        Observations.concatenate([])


def test_one_name_cannot_join_two_places():
    elsewhere = WGS84.location(15.1 * u.deg, 50 * u.deg)
    parts = [
        Observations(sky("altaz", location=at), TIME, station="A") for at in (PLACE, elsewhere)
    ]
    with pytest.raises(InputError, match="A is in two places"):
        Observations.concatenate(parts)
