import json
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import EarthLocation
from pyproj import Geod

from echotetra import HAYFORD, InputError, read_stations, stations_table, write_table

from tests.io.samples import FILES

PLACES = {"Poznań": (17, 52.5, 124.4), "East": (179, -17, 50), "West": (-178, -18, 60)}
STATIONS = {name: EarthLocation.from_geodetic(*at) for name, at in PLACES.items()} | {"Lost": None}
PAIR = {"A": 0, "B": 1}


def features(path, kind):
    found = json.loads(Path(path).read_text(encoding="utf-8"))["features"]
    return [feature for feature in found if feature["properties"]["kind"] == kind]


@pytest.mark.parametrize("dropped", [[], ["x", "y", "z"]])
def test_points_are_on_wgs84_whatever_the_table_is_on(tmp_path, dropped):
    table = stations_table(STATIONS, HAYFORD)
    table.remove_columns(dropped)
    write_table(table, path := tmp_path / "map.geojson")
    first, *_, lost = features(path, "station")
    assert first["geometry"]["coordinates"] == pytest.approx(PLACES["Poznań"], abs=1e-7)
    assert first["properties"]["height_above_sea_level"] == pytest.approx(90, abs=0.3)
    assert (lost["geometry"], lost["properties"]["name"]) == (None, "Lost")


def test_a_baseline_is_cut_at_the_antimeridian(tmp_path):
    write_table(stations_table(STATIONS), path := tmp_path / "map.geojson")
    line = features(path, "baseline")[-1]
    east, west = line["geometry"]["coordinates"]
    assert (east[-1][0], west[0][0], west[-1][0]) == pytest.approx((180, -180, -178))
    along_m = Geod(ellps="WGS84").inv(179, -17, -178, -18)[2]
    assert line["properties"]["length"] == pytest.approx(along_m, rel=2e-4)


def test_an_ellipse_follows_the_covariance(tmp_path):
    """At 0° E, 0° N, east is y and north is z."""
    covariance = np.zeros((2, 3, 2, 3))
    covariance[0, :, 0] = [[9, 0, 0], [0, 5, 4], [0, 4, 5]]
    table = stations_table({name: EarthLocation(lon=0, lat=lat) for name, lat in PAIR.items()})
    table.meta["covariance"] = covariance * u.m**2
    write_table(table, path := tmp_path / "map.geojson")
    (ellipse,), (line,) = features(path, "ellipse"), features(path, "baseline")
    assert line["properties"]["length_sigma"] == pytest.approx(np.sqrt(5), rel=1e-3)
    (ring,) = ellipse["geometry"]["coordinates"]
    geod, (lon, lat) = Geod(ellps="WGS84"), np.transpose(ring)
    azimuth, _, distance_m = geod.inv(0 * lon, 0 * lat, lon, lat)
    assert ring[0] == ring[-1]
    assert (distance_m.max(), distance_m.min()) == pytest.approx((3 * 2.4477, 2.4477), rel=1e-4)
    assert azimuth[distance_m.argmax()] % 180 == pytest.approx(45, abs=0.01)
    assert geod.polygon_area_perimeter(lon, lat)[0] > 0  # anticlockwise

    write_table(table, plain := tmp_path / "stations.csv")
    assert "covariance" not in plain.read_text()
    assert list(read_stations(plain)) == list(PAIR)


def test_only_stations_can_be_mapped(tmp_path):
    with pytest.raises(InputError, match="GeoJSON holds stations"):
        write_table(stations_table(STATIONS)["name", "x"], tmp_path / "map.geojson")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("words", "counts"),
    [
        (["convert", FILES / "ades.xml"], [1, 0, 0]),
        (["convert", "--stations", FILES / "sites-headed.txt"], [2, 1, 0]),
        (["convert", FILES / "wide-table.iod", "--stations", FILES / "sites.csv"], [1, 0, 0]),
        (["adjust", "--example", "echo1"], [4, 6, 3]),
    ],
)
def test_commands(cli, words, counts):
    run = cli(*words, "-o", "map.geojson")
    assert run.status == 0, run.err
    assert [len(features("map.geojson", k)) for k in ("station", "baseline", "ellipse")] == counts
