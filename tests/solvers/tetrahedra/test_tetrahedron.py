"""The single tetrahedron: against the paper, exact geometry, Skyfield and Monte Carlo."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import ITRS, CartesianRepresentation, SkyCoord
from astropy.time import Time
from numpy.testing import assert_allclose

from echotetra import (
    WGS84,
    Baseline,
    GeometryError,
    GeometryWarning,
    InputError,
    ReductionWarning,
    solve_tetrahedron,
)

from tests import sky

TIME = Time(["1963-06-02 23:16:20", "1963-06-02 23:18:21"], scale="ut1")
APPARENT = {"unit": "deg", "frame": "tete", "obstime": TIME}
POZNAN = SkyCoord([301.2005694, 318.0773722], [17.2847667, 18.4216333], **APPARENT)
RIGA = SkyCoord([286.3810500, 304.4269278], [10.1412556, 12.9446583], **APPARENT)
PAPER = {"first": POZNAN, "second": RIGA, "time": TIME, "chord": 777.179 * u.km}
POZNAN_PLACE = WGS84.location(16.879 * u.deg, 52.398 * u.deg)

BASELINE_KM = np.array([600.0, 0, 0])
STRONG_KM = np.array([[200.0, -400, 1500], [300, 400, 1400]])


def solve_exact(satellite_km, baseline_km=BASELINE_KM, flip=1):
    """From positions of shape (..., 2, 3), counted from the first station."""
    first, second = (
        ITRS(CartesianRepresentation(offset * u.km, xyz_axis=-1))
        for offset in (satellite_km, flip * (satellite_km - baseline_km[..., None, :]))
    )
    chord = np.linalg.norm(satellite_km[..., 1, :] - satellite_km[..., 0, :], axis=-1) * u.km
    return solve_tetrahedron(first, second, TIME, chord)


def test_the_papers_first_row():
    found = solve_tetrahedron(**PAPER, reduction="classical")
    assert u.allclose(found.vector.xyz, [-548.707, 288.688, 292.790] * u.km, rtol=0, atol=4 * u.m)


@pytest.mark.parametrize("shape", [(), (0,), (1,), (2,), (3,), (2, 2), (4, 5), (0, 3)])
def test_exact_geometry_in_any_shape(shape):
    rng = np.random.default_rng(4)
    turn = np.linalg.qr(rng.normal(size=(*shape, 3, 3)))[0]
    satellite_km = (STRONG_KM + rng.uniform(-150, 150, (*shape, 2, 3))) @ turn
    baseline_km = BASELINE_KM @ turn
    found = solve_exact(satellite_km, baseline_km)

    assert_allclose(found.vector.get_xyz(-1).to_value(u.km), baseline_km, atol=1e-8)
    assert_allclose(found.satellite.get_xyz(-1).to_value(u.km), satellite_km, atol=1e-8)
    offsets_km = np.stack([satellite_km, satellite_km - baseline_km[..., None, :]], axis=-3)
    assert_allclose(found.ranges.to_value(u.km), np.linalg.norm(offsets_km, axis=-1))
    normal = np.cross(satellite_km, baseline_km[..., None, :])
    cosine = np.prod(normal, axis=-2).sum(-1) / np.linalg.norm(normal, axis=-1).prod(-1)
    assert_allclose(np.cos(found.plane_angle), np.abs(cosine))
    assert found.covariance.shape == (*shape, 3, 3)
    assert len(found.to_table()) == np.prod(shape)


EPOCH = (2024, 3, 9)


def seen_by_skyfield(lon, lat, rev_per_day, half_s, late_s=0.0, epoch=EPOCH):
    """The arguments of a tetrahedron, whose time tags may be late, and the true baseline."""
    sites = sky.site(lon - 4, lat, 100), sky.site(lon + 4, lat + 1, 900)
    tle = sky.overflight(90001, epoch, 3000, lon, lat, inc=85, rev_per_day=rev_per_day)
    seconds = np.array([3000 - half_s, 3000 + half_s])
    first, second = (sky.observe("A", at, tle, epoch, seconds - late_s).direction for at in sites)
    arguments = {
        "first": SkyCoord(first.frame),
        "second": SkyCoord(second.frame),
        "time": sky.instants(epoch, seconds)[1],
        "chord": np.linalg.norm(np.diff(sky.true_position(tle, epoch, seconds))) * u.m,
        "location": sky.location(sites[0]),
        "refraction": False,
    }
    return arguments, Baseline.between(*map(sky.location, sites))


@pytest.mark.parametrize(
    ("lon", "lat", "rev_per_day", "half_s"),
    [(18, 50, 12.5, 60), (-70, -30, 15, 40), (180, 10, 14, 100), (100, 78, 6, 300)],
)
def test_the_rigorous_reduction_agrees_with_skyfield(lon, lat, rev_per_day, half_s):
    arguments, truth = seen_by_skyfield(lon, lat, rev_per_day, half_s)
    assert solve_tetrahedron(**arguments).compare(truth).length < 3 * u.cm
    assert solve_tetrahedron(**arguments, reduction="classical").compare(truth).length > 0.5 * u.m


def test_each_tetrahedron_may_have_its_own_location():
    cases = [seen_by_skyfield(lon, lat, 12.5, 60) for lon, lat in [(18, 50), (-70, -30)]]
    stacked = {
        name: np.stack([arguments[name] for arguments, _ in cases])
        for name in ("chord", "location")
    }
    for name in ("first", "second"):
        ra, dec = (np.stack([getattr(a[name], c).deg for a, _ in cases]) for c in ("ra", "dec"))
        stacked[name] = SkyCoord(ra, dec, unit="deg")
    found = solve_tetrahedron(**cases[0][0] | stacked)
    assert all(found[k].compare(truth).length < 3 * u.cm for k, (_, truth) in enumerate(cases))


@pytest.mark.parametrize("sources", ["directions", "directions timing", "directions chord"])
def test_covariance_by_monte_carlo(sources):
    rng, count = np.random.default_rng(5), 4000
    sigma = [[1, 3], [2, 0.5]] * u.arcsec
    time_sigma = [[5, 10], [0, 8]] * u.ms * ("timing" in sources)
    chord_sigma = 40 * u.m * ("chord" in sources)
    exact, truth = seen_by_skyfield(18, 50, 12.5, 60)
    a_second_late, _ = seen_by_skyfield(18, 50, 12.5, 60, late_s=1.0)

    noisy = exact | {"chord": exact["chord"] + rng.normal(size=count) * chord_sigma}
    for k, name in enumerate(("first", "second")):
        ray, late = (a[name].cartesian.get_xyz(-1).value for a in (exact, a_second_late))
        ray = ray + (late - ray) * rng.normal(size=(count, 2, 1)) * time_sigma[k, :, None].si.value
        ray += rng.normal(size=(count, 2, 3)) * sigma[k, :, None].to_value(u.rad)
        noisy[name] = SkyCoord(CartesianRepresentation(ray, xyz_axis=-1))
    errors_m = solve_tetrahedron(**noisy).compare(truth).vector.xyz.to_value(u.m)

    stated = solve_tetrahedron(**exact, sigma=sigma, time_sigma=time_sigma, chord_sigma=chord_sigma)
    whitened = np.linalg.solve(np.linalg.cholesky(stated.covariance.to_value(u.m**2)), errors_m)
    assert_allclose(whitened @ whitened.T / count, np.eye(3), atol=0.08)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"chord": 777.179}, "chord needs a unit of length"),
        ({"chord": 777.179 * u.s}, "chord needs a unit of length"),
        ({"chord": 777.179 * u.m}, "check their unit"),
        ({"chord": 777179 * u.km}, "faster than any satellite"),
        ({"sigma": 1 * u.m}, "sigma needs a unit of angle"),
        ({"sigma": [1, 2, 3] * u.arcsec}, "sigma has shape"),
        ({"first": POZNAN[0]}, "two instants along its last axis"),
        ({"first": POZNAN[np.array([[0, 1]] * 3)], "chord": [777, 778] * u.km}, "shapes do not"),
        ({"time": Time(TIME.isot, scale="utc")}, "contradicts the obstime of first"),
        ({"time": TIME.isot}, "type Time"),
        ({"reduction": "exact"}, "rigorous, classical"),
        ({"reduction": "classical", "sphere_radius": 15 * u.m}, "no phase"),
        ({"location": (17, 52)}, "EarthLocation"),
        ({"location": WGS84.location(0 * u.deg, 0 * u.deg, 100 * u.km)}, "not on the ground"),
        ({"second": SkyCoord([1, 9], [50, 60], unit="deg", frame="altaz")}, "station's position"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        solve_tetrahedron(**PAPER | {"location": POZNAN_PLACE} | change)


def test_the_rigorous_reduction_asks_for_a_location():
    with pytest.warns(ReductionWarning, match="without a location"):
        solve_tetrahedron(**PAPER)


def test_a_location_that_cannot_see_the_satellite_draws_a_warning():
    with pytest.warns(ReductionWarning, match="below the horizon"):
        solve_tetrahedron(**PAPER, location=WGS84.location(-100 * u.deg, -40 * u.deg))


IN_ONE_PLANE_KM = np.array([[0.0, 0, 1500], [800, 0, 1500]])


def test_each_unsolvable_figure_has_its_error():
    with pytest.raises(GeometryError, match="planes are parallel"):
        solve_exact(IN_ONE_PLANE_KM)
    with pytest.raises(GeometryError, match="behind a station"):
        solve_exact(STRONG_KM, flip=-1)
    with pytest.raises(GeometryError, match="rays are parallel"):
        solve_exact(STRONG_KM, np.zeros(3))


def test_a_flat_tetrahedron_is_solved_with_a_warning():
    with pytest.warns(GeometryWarning, match=r"flat.*1\.1°.*along the baseline"):
        found = solve_exact(IN_ONE_PLANE_KM + np.array([[0, 0, 0], [0, 30, 0]]))
    assert u.isclose(found.length, 600 * u.km)


def test_a_batch_flags_what_it_cannot_solve():
    with pytest.warns(GeometryWarning, match="1 of 3 tetrahedra cannot be solved"):
        found = solve_exact(np.array([STRONG_KM, IN_ONE_PLANE_KM, STRONG_KM[::-1]]))
    assert list(found.solved) == [True, False, True]
    assert_allclose(found.length.to_value(u.km), [600, np.nan, 600])
    assert np.isnan(found.covariance[1]).all()

    assert found[found.solved].ranges.shape == (2, 2, 2)
    assert "planes are parallel" in found[1].fault
    assert repr(found[-1]).startswith("<Tetrahedron: (600000.0, ")
    assert found.to_table()["fault"].dtype.kind == "U"
