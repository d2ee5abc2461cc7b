import astropy.units as u
import numpy as np
import pytest

from echotetra import OrbitError, OrbitWarning
from echotetra.earth.timescales import to_tai_s
from echotetra.io.orbits.read import read_orbit, read_orbits
from echotetra.orbits.interpolation import Samples

from tests.orbits.truth import at, cpf, earth_fixed, miss_m, oem, path, saved, sp3
from tests.shared import shared

EVERY_MINUTE = np.arange(0, 7201, 60.0)


def low(seconds):
    return earth_fixed(path(), seconds)


@pytest.fixture
def orbit_of(tmp_path):
    return lambda *texts: read_orbits(*saved(tmp_path, *texts))._only()


@pytest.mark.parametrize(
    ("write", "perigee_km", "ecc", "step_s"),
    [
        (sp3, 26500, 0.01, 900),
        (sp3, 42164, 0, 900),
        (cpf, 12270, 0.004, 300),
        (cpf, 6800, 0.001, 120),
        (oem, 6800, 0.001, 240),
        (oem, 7000, 0.7, 120),
    ],
)
def test_interpolation_is_good_to_a_centimetre(orbit_of, write, perigee_km, ecc, step_s):
    truth, nodes = path(perigee_km, ecc, 60 * step_s), np.arange(61.0) * step_s
    orbit = orbit_of(write(nodes, earth_fixed(truth, nodes)))
    seconds = np.random.default_rng(2).uniform(0, nodes[-1], 2000).round(3)
    miss = miss_m(orbit, at(seconds), earth_fixed(truth, seconds))
    assert miss[(seconds > nodes[1]) & (seconds < nodes[-2])].max() < 0.01
    # The first and last interval amplify the file's rounding to millimetres some thirty times.
    assert miss.max() < 0.02


def test_velocities_by_differences_are_smooth_at_points_and_ends(orbit_of):
    orbit = orbit_of(sp3(EVERY_MINUTE, low(EVERY_MINUTE)))
    tai_s = to_tai_s(at(EVERY_MINUTE))
    velocity = (orbit._xyz_m(tai_s + 0.0625, tai_s) - orbit._xyz_m(tai_s - 0.0625, tai_s)) * 8
    assert np.abs(velocity - low(EVERY_MINUTE)[3:]).max() < 1e-3


def test_velocities_are_used_only_if_they_fit(orbit_of):
    nodes = np.arange(0, 20000, 600.0)
    orbit = orbit_of(sp3(nodes, low(nodes), velocities=True))
    assert miss_m(orbit, at(nodes[3:-3] + 200), low(nodes[3:-3] + 200)).max() < 0.05
    wrong = low(EVERY_MINUTE) * np.repeat([1, 1.001], 3)[:, None]
    assert miss_m(orbit_of(oem(EVERY_MINUTE, wrong)), at(1000), low([1000])) < 0.01


def test_times_outside_are_errors(orbit_of):
    orbit = orbit_of(cpf(EVERY_MINUTE, low(EVERY_MINUTE)))
    assert miss_m(orbit, at([-0.5, 7200.5]), low([-0.5, 7200.5])).max() < 0.01
    assert not orbit._covers(to_tai_s(at([-1, 7201]))).any()
    with pytest.raises(OrbitError, match=r"outside the CPF ephemeris of balloon, .*02:00:00"):
        orbit.position(at([100, 7201]))
    assert orbit._xyz_m(np.empty(0), np.empty(0)).shape == (3, 0)


def broken_at_an_hour():
    kept, states = EVERY_MINUTE != 3600, low(EVERY_MINUTE)
    yield from (write(EVERY_MINUTE[kept], states[:, kept]) for write in (sp3, cpf, oem))
    yield sp3(EVERY_MINUTE, states * kept)
    yield sp3(EVERY_MINUTE, states, manoeuvres=[3600])


@pytest.mark.parametrize("text", [*broken_at_an_hour()], ids=["sp3", "cpf", "oem", "zeros", "flag"])
def test_gaps_and_manoeuvres_are_not_bridged(orbit_of, text):
    orbit = orbit_of(text)
    assert miss_m(orbit, at([3530, 3670]), low([3530, 3670])).max() < 0.01
    assert orbit._covers(to_tai_s(at([3530, 3570, 3670]))).tolist() == [True, False, True]
    with pytest.raises(OrbitError, match="in a gap"):
        orbit.position(at(3570))
    with pytest.raises(OrbitError, match="crosses a gap"):
        orbit.chord(at(3500), at(3700))


@pytest.mark.parametrize("overlap", [0, 1, 30])
def test_consecutive_files_join(orbit_of, overlap):
    parts = EVERY_MINUTE[60:], EVERY_MINUTE[: 60 + overlap]
    orbit = orbit_of(*(sp3(part, low(part)) for part in parts))
    seconds = np.arange(5, 7200, 10.0)
    assert miss_m(orbit, at(seconds), low(seconds)).max() < 0.01
    assert orbit.chord(at(3000), at(4000)).to_value(u.m) == pytest.approx(
        np.linalg.norm(low(4000)[:3] - low(3000)[:3]), abs=0.01
    )


def test_segments_of_an_oem_are_not_mixed(orbit_of):
    def boosted(seconds):
        kick = np.array([1.0, 0, 0])[:, None]
        return low(seconds) + np.vstack([kick * (seconds - 3600), kick + 0 * seconds])

    before, after = EVERY_MINUTE[:61], EVERY_MINUTE[60:]
    orbit = orbit_of(oem(before, low(before)) + oem(after, boosted(after)).partition("\n")[2])
    early, late = np.array([3570, 3599.8]), np.array([3600.2, 3630])
    assert miss_m(orbit, at(early), low(early)).max() < 0.01
    assert miss_m(orbit, at(late), boosted(late)).max() < 0.01


def test_a_coarse_table_warns_and_widens_the_chord_error(orbit_of):
    nodes = np.arange(0, 20000, 450.0)
    orbit, start = orbit_of(cpf(nodes, low(nodes))), np.arange(3000, 17000, 170.0)
    with pytest.warns(OrbitWarning, match="coarse"):
        miss = miss_m(orbit, at(start), low(start))
    with pytest.warns(OrbitWarning, match="coarse"):
        sigma = orbit.chord_sigma(at(start), at(start + 1))
    assert np.all(miss < 3 * sigma.to_value(u.m))


@pytest.mark.parametrize("revolutions", [0.3, 0.65, 1.0])
@pytest.mark.parametrize("write", [cpf, oem])
def test_a_far_too_coarse_table_is_refused(orbit_of, write, revolutions):
    step_s = round(revolutions * 6165)
    nodes = np.arange(12.0) * step_s
    orbit = orbit_of(write(nodes, earth_fixed(path(duration_s=70000), nodes)))
    with pytest.raises(OrbitError, match="too far apart"):
        orbit.position(at(5.5 * step_s))


@pytest.mark.parametrize(("write", "share"), [(sp3, 1e-7), (cpf, 1e-6), (oem, 1e-5)])
def test_default_chord_errors(orbit_of, write, share):
    sigma = orbit_of(write(EVERY_MINUTE, low(EVERY_MINUTE))).chord_sigma(at(3000), at(3120))
    chord_m = np.linalg.norm(path()(3120)[:3] - path()(3000)[:3])
    assert sigma.to_value(u.m) == pytest.approx(share * chord_m, rel=0.01)


@pytest.mark.parametrize(
    ("name", "satellite"),
    [("real/COD21234.EPH_M", "G16"), ("formats/lageos1_cpf_180613_16401.hts", "1976-039A")],
)
def test_points_left_out_of_real_files_come_back(name, satellite):
    samples = read_orbit(shared(name), satellite)._arcs[0].samples
    kept = np.arange(len(samples.time_s)) % 16 != 8
    kept[-6:] = True
    thinned = Samples(samples.time_s[kept], samples.xyz_m[:, kept])
    miss = thinned.interpolate(samples.time_s[~kept])[0] - samples.xyz_m[:, ~kept]
    assert np.linalg.norm(miss, axis=0).max() < 0.01
