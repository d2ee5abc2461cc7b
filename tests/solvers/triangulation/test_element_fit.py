"""Mean elements fitted to a numerical integration, and to SGP4."""

from functools import partial

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import ITRS, CartesianRepresentation, SkyCoord

from echotetra import (
    GeometryError,
    InputError,
    OrbitWarning,
    fit_mean_elements,
    read_orbit,
    write_table,
)

from tests import sky
from tests.orbits import truth
from tests.solvers import networks as net

ORBITS = {
    "eccentric": {"inc": 47, "ecc": 0.05, "rev_per_day": 12.5},
    "circular": {"inc": 53, "ecc": 0, "rev_per_day": 15},
    "retrograde": {"inc": 98, "ecc": 0.001, "rev_per_day": 14.2},
    "equatorial": {"inc": 0, "ecc": 0, "rev_per_day": 13},
    "equatorial retrograde": {"inc": 179.9, "ecc": 0.01, "rev_per_day": 13},
    "high": {"inc": 55, "ecc": 0.01, "rev_per_day": 2.1},
}
# Five passes of ten minutes in two days.
PASSES_S = (np.array([0, 7e3, 8e4, 9e4, 1.7e5])[:, None] + np.arange(0, 601, 120)).ravel()


def positions(kind, seconds):
    tle = sky.make_tle(90001, net.EPOCH, raan=200, mean_anomaly=30, argp=70, **ORBITS[kind])
    xyz = CartesianRepresentation(sky.true_position(tle, net.EPOCH, seconds), unit=u.m)
    return ITRS(xyz, obstime=sky.instants(net.EPOCH, seconds)[1])


def chord_errors_m(orbit, at, seconds):
    start, end = at(seconds), at(seconds + 120)
    true = (end.cartesian - start.cartesian).norm()
    return np.abs(orbit.chord(start.obstime, end.obstime) - true).to_value(u.m)


@pytest.mark.parametrize("kind", ORBITS)
def test_an_integration_in_the_field_of_j2(kind):
    inc, ecc, rev_per_day = (ORBITS[kind][name] for name in ("inc", "ecc", "rev_per_day"))
    perigee_m = np.cbrt(truth.GM / (2 * np.pi * rev_per_day / 86400) ** 2) * (1 - ecc)
    heading = np.array([0, np.cos(np.radians(inc)), np.sin(np.radians(inc))])
    velocity = np.sqrt(truth.GM * (1 + ecc) / perigee_m) * heading
    path = truth.integrate([perigee_m, 0, 0, *velocity], 1e5)

    def at(seconds):
        xyz = CartesianRepresentation(truth.earth_fixed(path, seconds)[:3], unit=u.m)
        return ITRS(xyz, obstime=sky.instants(net.EPOCH, seconds)[1])

    fit = fit_mean_elements(at(PASSES_S[PASSES_S < 1e5]))
    # The integration's axes have no polar motion, which is worth 10 m.
    assert fit.rms < 30 * u.m
    assert chord_errors_m(fit.orbit, at, np.linspace(0, 9e4, 50)).max() < 2


@pytest.mark.parametrize("kind", ORBITS)
def test_sgp4_over_two_days(kind, tmp_path):
    given = positions(kind, PASSES_S)
    fit = fit_mean_elements(given, satellite="Test")
    table = fit.to_table()
    assert np.abs(table["inc"].to_value(u.deg) - ORBITS[kind]["inc"]).max() < 0.05
    # SGP4 has J3, which the theory lacks. It is worth 0.001 in eccentricity, and kilometres.
    assert np.abs(table["ecc"] - ORBITS[kind]["ecc"]).max() < 0.0015
    write_table(table, tmp_path / "elements.csv")
    orbit = read_orbit(tmp_path / "elements.csv")
    assert orbit.name == "Test"
    assert (orbit.position(given.obstime).cartesian - given.cartesian).norm().max() < 3 * u.km
    assert chord_errors_m(orbit, partial(positions, kind), np.linspace(0, 1.7e5, 50)).max() < 80


@pytest.mark.parametrize("kind", ORBITS)
@pytest.mark.parametrize("count", [3, 20])
def test_a_single_pass(kind, count):
    fit = fit_mean_elements(positions(kind, np.linspace(0, 480, count)))
    assert fit.rms < 10 * u.m
    assert chord_errors_m(fit.orbit, partial(positions, kind), np.array([30.0, 300])).max() < 3


@pytest.mark.slow
def test_many_noisy_positions_in_any_order():
    rng = np.random.default_rng(0)
    true = positions("equatorial", rng.uniform(0, 2e4, 3000))
    noise = CartesianRepresentation(rng.normal(0, 200, (3, 3000)), unit=u.m)
    fit = fit_mean_elements(SkyCoord(ITRS(true.cartesian + noise)), true.obstime)
    assert fit.rms.value == pytest.approx(200 * np.sqrt(3), rel=0.05)
    assert np.abs(fit.residuals - noise.xyz).max() < 100 * u.m
    assert repr(fit).startswith("<ElementFit: 3000 positions, rms 3")


def test_too_little_to_fit():
    with pytest.raises(GeometryError, match="at least 3 positions"):
        fit_mean_elements(positions("circular", [0, 60]))
    with pytest.raises(GeometryError, match="within a quarter of an hour"):
        fit_mean_elements(positions("circular", [0, 2000, 4000]))
    with pytest.raises(InputError, match="need their time"):
        fit_mean_elements(ITRS(positions("circular", [0, 60, 120]).cartesian))


@pytest.mark.parametrize("factor", [0, 1e-3, 0.5, 2, 1e3])
def test_positions_in_the_wrong_unit(factor):
    given = positions("circular", PASSES_S)
    with pytest.raises(GeometryError, match="no orbit fits"):
        fit_mean_elements(ITRS(given.cartesian * factor, obstime=given.obstime))


def test_positions_of_two_satellites():
    first, second = (positions(kind, PASSES_S) for kind in ("circular", "retrograde"))
    xyz = np.where(PASSES_S < 5e4, first.cartesian.xyz, second.cartesian.xyz)
    with pytest.raises(GeometryError, match="no orbit fits"):
        fit_mean_elements(ITRS(CartesianRepresentation(xyz), obstime=first.obstime))


def test_elements_from_one_pass_keep_their_own_errors_and_span(tmp_path):
    seconds, rng = np.arange(0, 301, 20.0), np.random.default_rng(0)
    true = positions("circular", seconds)
    noise = CartesianRepresentation(rng.normal(0, 3, (3, len(seconds))), unit=u.m)
    fit = fit_mean_elements(true.realize_frame(true.cartesian + noise))
    write_table(fit.to_table(), tmp_path / "elements.csv")
    later = positions("circular", 86400 + seconds)
    for orbit in (fit.orbit, read_orbit(tmp_path / "elements.csv")):
        sigma_m = orbit.chord_sigma(true.obstime[0], true.obstime[6]).to_value(u.m)
        assert chord_errors_m(orbit, partial(positions, "circular"), 0.0) < 3 * sigma_m
        # The default, from the errors of Echo 1's elements, would be over 130 m.
        assert sigma_m < 30
        with pytest.warns(OrbitWarning, match="hold only from 2024-03-09T00:00:00"):
            orbit.position(later.obstime)
