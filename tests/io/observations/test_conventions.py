"""Columns and headings that change what the numbers mean."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import AltAz, EarthLocation, SkyCoord
from astropy.table import QTable, Table
from astropy.time import Time

from echotetra import InputError, ReductionWarning, read_observations, reduce_directions

TIME = "2024-03-09T21:30:05.000"
PLACE = EarthLocation.from_geodetic(17, 52)


def read(columns, **options):
    return read_observations(Table({k: [v] for k, v in columns.items()}), station="A", **options)


@pytest.mark.parametrize(
    ("errors", "sigma_arcsec"),
    [
        ({"ra_err": 1, "dec_err": 7}, 5),
        ({"sigma_ra [mas]": 3000, "sigma_dec [mas]": np.nan}, 3),
        ({"rmsDec": 2}, 2),
        ({"ra_err": 1, "dec_err": 7, "sigma": 2}, 2),
    ],
)
def test_errors_for_each_axis(errors, sigma_arcsec):
    found = read({"time": TIME, "ra": 10, "dec": 20} | errors)
    assert found.sigma[0].to_value(u.arcsec) == pytest.approx(sigma_arcsec)


@pytest.mark.parametrize(
    ("columns", "tag", "second"),
    [
        ({"DATE-OBS": TIME}, None, 6),
        ({"DATE-OBS": TIME}, "middle", 5),
        ({"DATE-OBS": TIME}, "end", 4),
        ({"MJD-OBS": "60378.895891203704"}, None, 6),
        ({"DATE-OBS": TIME[:10], "TIME-OBS": TIME[11:]}, None, 6),
        ({"DATE-OBS": TIME[:10], "UT": TIME[11:]}, None, 6),
        ({"DATE-OBS": TIME, "DATE-AVG": "2024-03-09T21:30:06"}, None, 6),
        ({"DATE-OBS": TIME, "JD": "2460379.395891203704"}, None, 6),
        ({"DATE-OBS": TIME, "JD": "2460379.395902777778"}, None, 6),
        ({"time": TIME}, None, 5),
        ({"time": TIME}, "start", 6),
    ],
)
def test_a_direction_belongs_to_the_middle_of_its_exposure(columns, tag, second):
    found = read(columns | {"EXPTIME [ms]": 2000, "ra": 10, "dec": 20}, tag=tag)
    assert found.time[0].isot == f"2024-03-09T21:30:0{second}.000"


def test_one_exposure_time_in_the_metadata():
    table = Table({"DATE-OBS": [TIME], "ra": [10], "dec": [20]}, meta={"EXPTIME": 4})
    assert read_observations(table, station="A").time[0].isot == "2024-03-09T21:30:07.000"


def test_a_tag_needs_an_exposure_time():
    with pytest.raises(InputError, match="tag='end' needs the length"):
        read({"time": TIME, "ra": 10, "dec": 20}, tag="end")


@pytest.mark.parametrize("label", ["JNow", "apparent"])
def test_a_heading_of_date_needs_its_frame(label):
    row = {"time": TIME, f"RA ({label})": 10, f"Dec ({label})": 20}
    with pytest.raises(InputError, match="frame='tete'"):
        read(row)
    assert read(row, frame="tete").direction.frame.name == "tete"


def test_a_fraction_of_a_leap_day_draws_a_warning():
    with pytest.warns(ReductionWarning, match="86401 s"):
        found = read({"mjd": 57753.5, "ra": 10, "dec": 20})
    assert found.time[0].isot == Time(57753.5, format="mjd").isot == "2016-12-31T12:00:00.500"


def test_files_are_refracted_in_visible_light_and_coordinates_as_astropy_says():
    def ray(direction):
        return reduce_directions(direction, Time(TIME), location=PLACE).direction.data.xyz[:, 0]

    def coordinate(**more):
        frame = AltAz(obstime=Time(TIME), location=PLACE, pressure=1000 * u.hPa, **more)
        return SkyCoord([30] * u.deg, [20] * u.deg, frame=frame)

    visible, infrared = (ray(coordinate(obswl=length * u.micron)) for length in (0.55, 1))
    assert np.linalg.norm(visible - infrared) > 5e-6
    from_file = read({"time": TIME, "az": 30, "alt": 20}, pressure=1000 * u.hPa)
    np.testing.assert_allclose(ray(from_file.direction), visible, atol=1e-12, rtol=0)
    from_table = read_observations(QTable({"sky": coordinate()}), station="A")
    np.testing.assert_allclose(ray(from_table.direction), infrared, atol=1e-12, rtol=0)
