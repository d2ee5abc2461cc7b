"""Predictions from a fitted orbit, against real orbits and one that brahe flew."""

import gzip
from functools import cache

import astropy.units as u
import numpy as np
import pytest
from astropy.time import Time
from ccsds_ndm import Oem
from numpy.testing import assert_allclose
from skyfield.framelib import itrs

from echotetra import (
    OrbitError,
    OrbitWarning,
    orbit_residuals,
    plan_passes,
    read_orbit,
    write_orbits,
)

from tests import sky
from tests.dynamics.predictions import fitted_to, misses
from tests.shared import shared
from tests.solvers.orbital import flown

NAME = "91008"


@cache
def first_half():
    """An orbit from the first passes of a satellite, and the directions that follow them."""
    seen = flown.seen()[flown.seen().satellite == NAME]
    seconds = flown.seconds_of(seen)
    is_early = seconds < seconds.max() - 1800
    return flown.fit(seen[is_early], flown.TRUE, fix="all").orbits[NAME], seen[~is_early]


def days_ahead(days):
    return first_half()[0].span[-1, 1] + np.array(days) * u.day


def test_the_next_pass_is_where_it_was_predicted():
    orbit, later = first_half()
    time = later.time[::50]
    apart = orbit.position(time).cartesian - flown.true_orbits()[NAME].position(time).cartesian
    assert np.all(apart.norm() < 3 * orbit.position_sigma(time))
    assert orbit.position_sigma(time).max() < 100 * u.m
    tracks = orbit_residuals(later, flown.TRUE, orbit=orbit, refraction=False).tracks
    assert np.abs(tracks["along"]).max() < 10 * u.arcsec


@pytest.mark.parametrize(
    ("name", "epoch"),
    [("real/jason2.sp3.gz", (2008, 8, 31)), ("real/jason3.cpf.gz", (2018, 6, 13))],
)
def test_jason_stays_within_the_stated_errors(name, epoch):
    true = read_orbit(shared(name))
    miss_m, sigma_m = np.transpose(misses(fitted_to(true, epoch, nights=2), true, days=(1, 2)))
    assert np.all(miss_m < 3 * sigma_m)
    assert np.all(sigma_m < [1000, 2000])  # under what is assumed of a TLE


def test_errors_grow_for_a_week_and_then_it_refuses():
    orbit = first_half()[0]
    assert np.all(np.diff(orbit.position_sigma(days_ahead([0.5, 1, 2, 4, 6.9]))) > 0)
    with pytest.raises(OrbitError, match="predicts for 7 days"):
        orbit.position(days_ahead(7.1))


@pytest.mark.parametrize("days", [0, 1])
def test_path_and_errors_run_on_across_a_join(days):
    orbit, time = first_half()[0], days_ahead(days) + [-0.5, 0.5] * u.s
    step_m = np.diff(orbit.position(time).cartesian.xyz.to_value(u.m))[:, 0]
    assert_allclose(step_m, orbit.velocity(time).d_xyz.value.mean(axis=1), atol=5e-3)
    before_m, after_m = orbit.position_sigma(time).value
    assert before_m * 0.99 < after_m < np.hypot(before_m, 3.1) * 1.01
    speed_sigma = np.sqrt(orbit.state_covariance(time[1])[3:, 3:].trace())
    assert orbit.chord_sigma(*time).to_value(u.m) < speed_sigma


def test_an_oem_keeps_the_prediction_and_its_covariance(tmp_path):
    orbit, time = first_half()[0], days_ahead(np.linspace(-0.05, 2.9, 40))
    write_orbits(orbit, path := tmp_path / "fitted.oem")
    back = read_orbit(path)
    assert (back.position(time).cartesian - orbit.position(time).cartesian).norm().max() < 0.1 * u.m
    assert_allclose(back.velocity(time).d_xyz.value, orbit.velocity(time).d_xyz.value, atol=1e-3)
    ours, read = orbit.state_covariance(time), back.state_covariance(time)
    sigma = np.sqrt(np.einsum("nii->ni", ours))
    assert np.abs((read - ours) / sigma[:, None] / sigma[..., None]).max() < 0.2
    late = time[-1], time[-1] + 1 * u.min
    assert 0.7 < back.chord_sigma(*late) / orbit.chord_sigma(*late) < 1.3

    block = Oem.from_file(str(path)).segments[0].data.covariance_matrix[-1]
    assert block.cy_dot_x * 1e6 == pytest.approx(orbit.state_covariance(Time(block.epoch))[4, 0])
    Oem.from_file(str(path)).to_file(str(xml := tmp_path / "fitted.xml"), "xml")
    assert_allclose(read_orbit(xml).position_sigma(time), back.position_sigma(time))

    plan = plan_passes(flown.TRUE, back, *days_ahead([0.1, 2]), passes=2)
    for row in plan.schedule[0], plan.schedule[-1]:
        station = flown.TRUE[row["station"]].get_itrs().cartesian
        distance = (orbit.position(row["time"]).cartesian - station).norm()
        wanted_rad = 4 * orbit.position_sigma(row["time"]) / distance
        assert row["least_field"].to_value(u.rad) == pytest.approx(float(wanted_rad), rel=0.05)


def with_covariances(frame, rows):
    """An ephemeris of the truth, whose first segment gets two covariances."""
    text = gzip.decompress((flown.FOLDER / "true-orbits.oem.gz").read_bytes()).decode()
    blocks = "".join(
        f"EPOCH = 2024-04-20T0{hour}:00:00\nCOV_REF_FRAME = {frame}\n{rows}\n" for hour in (1, 3)
    )
    header, segment, *_ = text.split("META_START")
    return read_orbit(f"{header}META_START{segment}COVARIANCE_START\n{blocks}COVARIANCE_STOP\n")


ONLY_THE_SECOND_AXIS = "0\n0 1\n0 0 0\n0 0 0 0\n0 0 0 0 0\n0 0 0 0 0 0"


def test_another_program_s_covariance_is_turned_to_the_earth_s_axes():
    time = Time("2024-04-20T01:00:00")
    orbit = with_covariances("GCRF", ONLY_THE_SECOND_AXIS)
    axis_m = 1e3 * itrs.rotation_at(sky.timescale().from_astropy(time))[:, 1]
    assert_allclose(orbit.position_covariance(time).value, np.outer(axis_m, axis_m), atol=5)

    orbit, time = with_covariances("RTN", ONLY_THE_SECOND_AXIS), time + 1 * u.h
    upward = orbit.position(time).cartesian.xyz.value
    assert orbit.position_sigma(time).to_value(u.m) == pytest.approx(1000)
    assert upward @ orbit.position_covariance(time).value @ upward / (upward @ upward) < 1e-3
    with pytest.raises(OrbitError, match="no covariance for 2024-04-20T04"):
        orbit.position_sigma(time + 2 * u.h)


def test_a_damaged_covariance_is_named_and_the_positions_serve():
    with pytest.warns(OrbitWarning, match=r"line \d+: a covariance is 21 numbers, not 3"):
        orbit = with_covariances("RTN", "1\n0 1")
    assert orbit.position(Time("2024-04-20T02:00:00")).cartesian.norm() > 6000 * u.km
