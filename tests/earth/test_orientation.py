"""Earth-fixed rays against the full ERFA chain, evaluated anew at every instant."""

import astropy.units as u
import erfa
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.time import Time

from echotetra import reduce_directions
from echotetra.earth.orientation import sun_itrs

from tests.earth.reference import astropy_on_final_tables


def erfa_chain(direction, time):
    with astropy_on_final_tables() as table:
        tai, tt = time.tai, time.tt
        # astropy's own UT1 leaves out the drift of UTC within a day before 1972, 1 ms in 1963.
        tai_minus_utc = erfa.dat(*erfa.jd2cal(time.jd1, time.jd2))
        ut1 = erfa.taiut1(tai.jd1, tai.jd2, table.ut1_utc(time).to_value(u.s) - tai_minus_utc)
        pole = [angle.to_value(u.rad) for angle in table.pm_xy(time)]
    velocity = erfa.epv00(tt.jd1, tt.jd2)[1]["v"] / erfa.DC
    apparent = erfa.ab(direction, velocity, 1.0, np.sqrt(1 - np.sum(velocity**2, axis=1)))
    return erfa.rxp(erfa.c2t06a(tt.jd1, tt.jd2, *ut1, *pole), apparent)


@pytest.mark.parametrize(
    "mjd",
    [
        pytest.param(np.linspace(60378, 60381, 500), id="dense"),
        pytest.param(np.linspace(57753.5, 57754.5, 500), id="leap second"),
        pytest.param(np.linspace(38182, 38198, 500), id="1963"),
        pytest.param(np.random.default_rng(2).uniform(41400, 60500, 500), id="decades"),
    ],
)
def test_rays_are_within_a_tenth_of_a_milliarcsecond(mjd):
    time = Time(mjd, format="mjd")
    direction = erfa.pn(np.random.default_rng(3).normal(size=(len(mjd), 3)))[1]
    rays = reduce_directions(SkyCoord(*erfa.c2s(direction), unit="rad"), time)
    apart = erfa.sepp(rays.direction.data.xyz.value.T, erfa_chain(direction, time)) * u.rad
    assert apart.max() < 0.1 * u.mas


def test_a_ray_does_not_depend_on_the_other_times():
    time = Time([45000.3, 60000.1, 60000.2], format="mjd")
    sky = SkyCoord(10, 20, unit="deg")
    together, alone = (reduce_directions(sky, t).direction.data.xyz for t in (time, time[1]))
    assert u.allclose(together[:, 1], alone, rtol=0, atol=1e-15)


def test_a_missing_time_spoils_no_other():
    with np.errstate(invalid="ignore"):
        sun_m = sun_itrs(np.array([7e8, np.nan]))
    assert np.isnan(sun_m[:, 1]).all()
    assert np.array_equal(sun_m[:, :1], sun_itrs(np.array([7e8])))
