"""Single rays, and each correction against a computation of its own."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from scipy.optimize import minimize

from echotetra import InputError, reduce_directions
from echotetra.support.vectors import angle_between, norm, unit

from tests import sky
from tests.earth.test_atmosphere import traced_ray
from tests.reduction.scenes import Scene

SCENE = Scene()
SITE, SECONDS = SCENE.sites["A"], np.array([-300.0, -100, 60, 250])
WHEN = sky.instants(SCENE.epoch, SCENE.overhead_s + SECONDS)[0]


@pytest.fixture
def miss_m(tmp_path):
    """How far the rays from astrometric unit vectors pass from the satellite's centre."""
    (orbit,) = sky.orbits_of(tmp_path, SCENE.tle()).values()
    true_m = sky.true_position(SCENE.tle(), SCENE.epoch, SCENE.overhead_s + SECONDS)
    offset_m = true_m - SITE.itrs_xyz.m[:, None]

    def miss(icrs, **options):
        direction = SkyCoord(*icrs, representation_type="cartesian")
        time, place = SCENE.track("A", SECONDS).time, SCENE.stations["A"]
        rays = reduce_directions(direction, time, location=place, orbit=orbit, **options)
        return angle_between(rays.direction.data.xyz.value, offset_m) * norm(offset_m)

    return miss


def centre_m():
    return sky.astrometric(SITE, SCENE.tle(), WHEN).xyz.m


def test_rays_point_at_the_satellite(miss_m):
    assert miss_m(centre_m(), refraction=False).max() < 0.02
    assert miss_m(centre_m(), reduction="classical").min() > 10


def test_refraction_undoes_a_traced_ray(miss_m):
    up, centre = SITE.rotation_at(WHEN)[2], centre_m()
    # Among the stars the satellite lies along the unbent ray, which passes above the station.
    zenith_deg = np.degrees(angle_between(up, centre))
    above_m = [traced_ray(zenith, 100)[1] for zenith in zenith_deg]
    among_stars = centre - above_m * unit(up - np.cos(np.radians(zenith_deg)) * unit(centre))
    assert miss_m(among_stars, refraction=False).max() > 10
    assert np.all(miss_m(among_stars) < 0.02 + 0.03 * np.array(above_m))


def test_phase_undoes_the_glint_on_a_sphere(miss_m):
    radius_m, centre = 15.0, centre_m()
    earth, sun = sky.planets()["earth"], sky.planets()["sun"]
    to_sun = unit(earth.at(WHEN).observe(sun).apparent().xyz.m)

    def glint_m(centre, to_sun):
        """By Fermat's principle, the point of the surface with the shortest path of light."""

        def path_m(normal):
            point = radius_m * unit(normal)
            return norm(centre + point) - norm(centre) - point @ to_sun

        return centre + radius_m * unit(
            minimize(path_m, -unit(centre), method="Powell", tol=1e-12).x
        )

    seen = np.transpose([glint_m(*both) for both in zip(centre.T, to_sun.T, strict=True)])
    assert miss_m(seen, refraction=False).max() > 5
    assert miss_m(seen, refraction=False, sphere_radius=radius_m * u.m).max() < 0.03


def test_the_size_of_each_correction_is_given(tmp_path):
    (orbit,) = sky.orbits_of(tmp_path, SCENE.tle()).values()
    seen, place = SCENE.track("A", SECONDS), SCENE.stations["A"]
    assert list(reduce_directions(seen.direction, seen.time).corrections) == ["annual_aberration"]

    table = reduce_directions(seen.direction, seen.time, location=place, orbit=orbit).to_table()
    ray = unit(centre_m())
    velocities = {
        "annual_aberration": sky.planets()["earth"].at(WHEN).velocity,
        "diurnal_aberration": SITE.at(WHEN).velocity,
        "light_time": (sky.satellite(SCENE.tle()) - SITE).at(WHEN).velocity,
    }
    for name, velocity in velocities.items():
        expected = norm(np.cross(velocity.m_per_s, ray, axis=0)) / 299792458 * u.rad
        assert u.allclose(table[name], expected, atol=0.005 * u.arcsec), name
    with pytest.raises(InputError, match="needs the station's location"):
        reduce_directions(seen.direction, seen.time, orbit=orbit)
