import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.time import Time

from echotetra import GeometryError, InputError, adjust_network, simulate_campaign
from echotetra.examples import load_demo
from echotetra.examples.demo import DEMO_ORBITS

from tests import sky

DEMO = load_demo()


def simulated(**options):
    return simulate_campaign(DEMO.stations, DEMO.orbits, DEMO.start, DEMO.end, **options)


def test_exact_directions_agree_with_skyfield():
    made = simulated(passes=1, sigma=0 * u.arcsec, refraction=False, clocks={"Cedar": 0.3 * u.s})
    seen = made.observations[made.observations.station == "Cedar"]
    lines = DEMO_ORBITS.read_text().splitlines()
    tle = lines[lines.index(seen.satellite[0]) + 1 :][:2]
    when = sky.instants((2024, 3, 9), (seen.time - Time("2024-03-09")).sec - 0.3)[0]
    ra, dec, _ = sky.astrometric(sky.site(22.3, 48.6, 200), tle, when).radec()
    apart = SkyCoord(ra.radians, dec.radians, unit="rad").separation(seen.direction)
    assert apart.arcsec.max() < 0.005


def test_the_seed_decides_the_campaign():
    first, again, other = (simulated(passes=2, seed=seed).observations for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.direction.ra, again.direction.ra)
    assert first.direction.ra[0] != other.direction.ra[0]


def test_noise_has_its_stated_size_and_synchronous_cameras_share_their_tags():
    exact, noisy = (
        simulated(passes=4, synchronous=True, sigma=size * u.arcsec).observations for size in (0, 3)
    )
    apart = exact.direction.separation(noisy.direction).arcsec
    assert np.sqrt(np.mean(apart**2) / 2) == pytest.approx(3, rel=0.05)
    assert np.unique(exact.time.isot, return_counts=True)[1].min() >= 2


def test_the_adjustment_recovers_the_truth():
    made = simulated(passes=8, clocks={"Birch": 40 * u.ms}, blunders=0.02, seed=3)
    found = adjust_network(made.observations, made.stations, orbit=DEMO.orbits, clocks=True)
    assert found.clock.to_value(u.ms) == pytest.approx([0, 40, 0], abs=1)
    assert max(apart.significance for apart in found.compare(made.survey).values()) < 3.4
    np.testing.assert_array_equal(
        np.isin(found.residuals["status"], ("stray", "blunder")), made.blunders
    )
    start_error = made.stations["Birch"].get_itrs().separation_3d(made.survey["Birch"].get_itrs())
    assert 100 * u.m < start_error < 5 * u.km


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"clocks": {"Oak": 1 * u.s}}, InputError, "Oak"),
        ({"blunders": 2}, InputError, "from 0 to 1"),
        ({"passes": 0}, InputError, "at least 1"),
        ({"cadence": 1 * u.us}, InputError, "lengthen the cadence"),
        ({"sun_altitude": -60 * u.deg}, GeometryError, "no two stations"),
    ],
)
def test_bad_arguments(options, error, message):
    with pytest.raises(error, match=message):
        simulated(**options)
