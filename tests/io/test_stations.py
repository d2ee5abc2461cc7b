import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import EarthLocation
from astropy.table import QTable
from pyproj import Transformer

from echotetra.io.stations import read_stations, stations_table
from echotetra.reduction.station_list import prior_covariance_m2, stated_error
from echotetra.support.errors import InputError

from tests.io.samples import SITES, STATIONS, saved


def xyz_m(stations):
    return [u.Quantity(place.geocentric).to_value(u.m) for place in stations.values()]


def expected_m(ellipsoid="WGS84", heights=(90.5, 2400.25)):
    cartesian = Transformer.from_pipeline(f"+proj=cart +ellps={ellipsoid}")
    return np.transpose(cartesian.transform([16.875, -70.75], [52.5, -29.25], list(heights)))


@pytest.mark.parametrize(
    "text",
    [
        STATIONS,
        STATIONS + STATIONS,
        STATIONS.replace("-70.75", "289.25"),
        "Site;Latitude;Longitude;Elevation (km)\nPoznań;52°30′N;16°52′30″E;0,0905\n"
        "Cerro Alto;29 15 S;70 45 W;2,40025",
    ],
)
def test_geodetic_coordinates(tmp_path, text):
    stations = read_stations(saved(tmp_path, text))
    assert list(stations) == ["Poznań", "Cerro Alto"]
    np.testing.assert_allclose(xyz_m(stations), expected_m(), atol=1e-6, rtol=0)


def test_the_ellipsoid_of_the_file_and_of_the_caller(tmp_path):
    path = saved(tmp_path, "# ellipsoid: hayford\n" + STATIONS)
    np.testing.assert_allclose(xyz_m(read_stations(path)), expected_m("intl"), atol=1e-6, rtol=0)
    found = read_stations(path, ellipsoid="krasovsky")
    np.testing.assert_allclose(xyz_m(found), expected_m("krass"), atol=1e-6, rtol=0)


def test_sites_txt(tmp_path):
    stations = read_stations(
        saved(tmp_path, SITES, "sites.txt"), ellipsoid="hayford", heights="ellipsoid"
    )
    assert list(stations) == ["4321", "0007"]
    np.testing.assert_allclose(xyz_m(stations), expected_m(heights=(90, 2400)), atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("name,lon,lat,height\nA,17,52.5,90", {"heights": "sea-level"}),
        ("name,lon,lat,height\nA,17,52.5,90", {"heights": "sea-level", "ellipsoid": "hayford"}),
        ("# heights: sea level\nname,lon,lat,height\nA,17,52.5,90", {}),
        ("name,lon,lat,height,heights\nA,17,52.5,90,MSL", {}),
        ("name,lon,lat,height_msl\nA,17,52.5,90", {}),
        ("name,lon,lat,Height above sea level [km]\nA,17,52.5,0.09", {}),
        ("name,lon,lat,Elevation (m a.s.l.)\nA,17,52.5,90", {}),
        ("name,lon,lat,alt [m AMSL]\nA,17,52.5,90", {}),
        ("name,lon,lat,orthometric height\nA,17,52.5,90", {}),
        ("name,lon,lat,height (MSL),ellipsoidal height\nA,17,52.5,0,124.4", {}),
        ("0001 AB 52.5 17.0 90 Somebody", {}),
    ],
)
def test_heights_above_sea_level(tmp_path, text, options):
    """EGM96 puts sea level 34.4 m above WGS84 there."""
    (place,) = read_stations(saved(tmp_path, text), **options).values()
    assert place.height.to_value(u.m) == pytest.approx(124.4, abs=0.3)


def test_cartesian_coordinates_win_and_blank_rows_are_unknown(tmp_path):
    text = "name,x_km,y_km,z_km,lon,lat,height\nA,6378.2,0,0,10,10,10\nB,,,,,,\n"
    stations = read_stations(saved(tmp_path, text))
    assert (stations["A"].x, stations["B"]) == (6378200 * u.m, None)


def test_a_column_of_locations():
    places = EarthLocation.from_geodetic([10, 20], [30, 40])
    assert read_stations(QTable({"name": ["A", "B"], "place": places}))["B"] == places[1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (STATIONS + "C,35.7,139.7,40", "line 4: .*swapped"),
        (STATIONS + "C,52 N,16 E,40", "line 4: .*swapped"),
        (STATIONS + "C,16,52,90500", "line 4: .*check its unit"),
        (STATIONS + "C,16,52,", "line 4: .*all three"),
        (STATIONS + "Poznań,16,52,90", "line 4: .*given twice"),
        ("name,x,y,z\nA,3732.1,1132.4,5030.0", "line 2: .*check their unit"),
        ("name,lon,lat\nA,16,52", "line 1: there is no column for height"),
        (SITES + "0008 CA -29.25", "line 5: a site needs"),
    ],
)
def test_faults(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_stations(saved(tmp_path, text))


ERRORS = """name,lon,lat,height,sigma,east_sigma,north_sigma,up_sigma [km],{}
A,90,0,0,,1,2,0.003,,,,,,
B,90,0,0,5,,,,,,,,,
C,90,0,0,5,,,,4,1,0,9,0,16
D,90,0,0,,,,,,,,,,
""".format(",".join(f"cov_{axes}" for axes in ("xx", "xy", "xz", "yy", "yz", "zz")))


def test_each_form_of_a_position_s_error_becomes_a_covariance():
    full = [[4, 1, 0], [1, 9, 0], [0, 0, 16]]
    wanted = [np.diag([1, 9, 4]), 25 * np.eye(3), full, np.full((3, 3), np.nan)]
    given = read_stations(ERRORS)
    for stations in given, read_stations(stations_table(given)):
        found = [
            prior_covariance_m2(stated_error(place), np.array([0, 6378137.0, 0]), name)
            for name, place in stations.items()
        ]
        np.testing.assert_allclose(found, wanted, atol=1e-9)


def test_the_errors_in_a_solver_s_table_are_no_prior():
    assert stated_error(read_stations("# fixed: B\n" + ERRORS)["A"]) is None


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [(",1,2,", ",,2,", "line 2.*blank"), (",1,2,", ",-1,2,", "negative"), ("4,1", "4,7", "line 4")],
)
def test_impossible_errors_are_refused(old, new, cause):
    with pytest.raises(InputError, match=cause):
        read_stations(ERRORS.replace(old, new))
