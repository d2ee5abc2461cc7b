"""The table of observed directions."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import QTable
from astropy.time import Time, TimeDelta
from astropy.utils.masked import Masked
from numpy.testing import assert_allclose

from echotetra import (
    WGS84,
    EchotetraWarning,
    InputError,
    Observations,
    read_observations,
    reduce_directions,
    triangulate,
)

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


def test_observations_are_a_collection():
    found = Observations(sky(), TIME, station=["A", "B"], satellite="00005")
    assert found.shape == (2,)
    assert [row.station[0] for row in found] == ["A", "B"]
    assert [item in found[1:] for item in ("A", "B", 5, "", *found)] == [0, 1, 1, 0, 0, 1]
    with pytest.raises(IndexError):
        found[2]


def test_masks_are_heeded():
    names = np.ma.array(["5", "6"], mask=[False, True])
    assert list(Observations(sky(), TIME, station="A", satellite=names).satellite) == ["5", ""]
    assert list(Observations(sky(), TIME, station="A", satellite=[None, 6]).satellite) == ["", "6"]
    with pytest.raises(InputError, match="empty"):
        Observations(sky(), TIME, station=Masked(names.data, mask=names.mask))
    holed = SkyCoord(Masked([170, np.nan] * u.deg, mask=[0, 1]), [40, 45] * u.deg, obstime=TIME)
    with pytest.warns(EchotetraWarning, match="1 of the directions"):
        assert Observations(holed, station="A").direction.ra.deg == [170]


def test_a_time_delta_serves_as_a_duration():
    error = TimeDelta([0.002, 0.004], format="sec")
    table = QTable({"time": TIME, "sky": sky(), "time_sigma": error})
    for found in (
        Observations(sky(), TIME, station="A", time_sigma=error),
        read_observations(table, station="A"),
    ):
        assert u.allclose(found.time_sigma, [2, 4] * u.ms)


def test_a_times_location_is_its_stations():
    time = Time(TIME, location=PLACE)
    assert Observations(sky(), time, station="A").locations == {"A": PLACE}
    assert Observations(sky(), time, station=["A", "B"]).locations == {}


@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.parametrize("holder", ["time", "column", "meta"])
def test_a_tables_location_is_its_stations(tmp_path, holder, saved):
    time = Time(TIME, location=PLACE if holder == "time" else None)
    table = QTable({"time": time, "ra": [170, 175], "dec": [40, 45]})
    if holder == "column":
        table["location"] = np.broadcast_to(PLACE, 2, subok=True)
    elif holder == "meta":
        table.meta["location"] = PLACE
    table.write(path := tmp_path / "A.ecsv")
    assert read_observations(path if saved else table, station="A").locations == {"A": PLACE}


def test_solvers_go_on_without_directions_that_share_an_instant():
    found = Observations(sky()[[0, 1, 1]], TIME[[0, 0, 1]], station="A")
    with pytest.warns(EchotetraWarning, match="2 such directions are left out"):
        assert found.inner.track_order.tolist() == [2]
