"""The adjustment: its sources of scale, its starts, clocks, failures and report."""

import astropy.units as u
import numpy as np
import pyproj
import pytest
from astropy.coordinates import EarthLocation, SkyCoord
from numpy.testing import assert_allclose

from echotetra import (
    HAYFORD,
    Baseline,
    GeometryError,
    GeometryWarning,
    InputError,
    Observations,
    ReductionWarning,
    adjust_network,
    read_stations,
    write_table,
)

from tests import sky
from tests.solvers import networks as net

LENGTH = np.linalg.norm(net.true_vector("Alder", "Birch")) * u.m
CLOCKS = (("Birch", 0.04), ("Elm", -0.25))
UNPLACED = dict.fromkeys(net.NAMES)
BOTH_KINDS = pytest.mark.parametrize("kind", [net.exposures, net.tracks])


def adjust(seen, stations=None, **options):
    return adjust_network(seen, stations or net.rough(), **net.NO_AIR, **options)


def scale_from(source):
    return {
        "orbit": {"orbit": net.orbits()},
        "chords": {"chords": net.true_chords()},
        "distance": {"distances": {("Alder", "Birch"): (LENGTH, 1 * u.cm)}},
    }[source]


@BOTH_KINDS
@pytest.mark.parametrize("source", ["orbit", "chords", "distance"])
@pytest.mark.parametrize("stations", [net.rough(), UNPLACED | {"Cedar": net.TRUE["Cedar"]}])
def test_scale_and_start(kind, source, stations):
    assert net.errors_m(adjust(kind(), stations, **scale_from(source))).max() < 0.02


@pytest.mark.parametrize("others", [net.rough(), UNPLACED])
def test_scale_from_two_fixed_stations(others):
    held = {name: net.TRUE[name] for name in ("Birch", "Elm")}
    found = adjust(net.exposures(), others | held, fix=list(held))
    assert found.fixed == ("Birch", "Elm")
    assert net.errors_m(found).max() < 0.02
    assert not found.baseline("Birch", "Elm").covariance.value.any()


@pytest.mark.parametrize("stations", [net.rough(), dict.fromkeys(net.NAMES, net.TRUE["Alder"])])
def test_without_scale_only_directions_are_given(stations):
    found = adjust(net.exposures(), stations)
    true_m = net.true_vector("Cedar", "Birch")
    direction, sigma = found.direction("Cedar", "Birch")
    assert_allclose(direction.cartesian.xyz, true_m / np.linalg.norm(true_m), atol=5e-7)
    assert 0.2 < sigma.to_value(u.arcsec) < 5
    assert "length" not in found.baseline_table().colnames
    for ask in (lambda: found.locations, found.to_table, lambda: found.baseline("Alder", "Elm")):
        with pytest.raises(GeometryError, match="lengths are undetermined"):
            ask()


@BOTH_KINDS
def test_a_start_50_km_off(kind):
    with pytest.warns(GeometryWarning, match="km from its given position"):
        found = adjust(kind(), net.rough(50e3), chords=net.true_chords())
    assert net.errors_m(found).max() < 0.02


@pytest.mark.parametrize("step_s", [60, 5])
def test_a_2_km_baseline_from_a_start_1_km_off(step_s):
    sites = {"Alder": net.SITES["Alder"], "Near": sky.site(16.92, 52.413, 120)}
    true = {name: sky.location(site) for name, site in sites.items()}
    seconds = np.arange(-150, 151, step_s)
    exact = Observations.concatenate(
        sky.observe(name, site, tle, net.EPOCH, middle_s + seconds + j * (step_s == 5))
        for tle, middle_s in zip(net.TLES, net.MIDDLES_S, strict=True)
        for j, (name, site) in enumerate(sites.items())
    )
    start = net.rough(1000, tuple(sites), true)
    assert net.errors_m(adjust(exact, start, orbit=net.orbits()), true).max() < 0.02
    found = adjust(net.noisy(exact), start, orbit=net.orbits())
    assert found.compare(true)["Alder", "Near"].significance < 4
    assert len(found.rejected) == 0


def test_a_station_that_is_not_listed_is_derived():
    found = adjust(net.exposures(), {"Alder": net.TRUE["Alder"]}, orbit=net.orbits())
    assert net.errors_m(found).max() < 0.02
    assert found.assumptions["derived"].startswith("Birch, Cedar, Elm")


def test_a_name_that_looks_misspelt_draws_a_warning():
    stations = {"Alder": net.TRUE["Alder"], "Burch": net.TRUE["Birch"], "Elm2": net.TRUE["Elm"]}
    with pytest.warns(GeometryWarning, match="'Birch' .* misspelling of 'Burch'"):
        adjust(net.exposures(), stations, orbit=net.orbits())


def test_start_from_the_orbit_alone():
    found = adjust_network(net.tracks(), orbit=net.orbits(), **net.NO_AIR)
    assert max(d.length for d in found.compare(net.TRUE).values()) < 2 * u.cm
    assert "placed by the orbit" in found.assumptions["fixed"]


def test_start_from_the_tetrahedra_alone():
    with pytest.warns(ReductionWarning, match="no station position"):
        found = adjust_network(net.exposures(), chords=net.true_chords(), **net.NO_AIR)
    assert max(d.length for d in found.compare(net.TRUE).values()) < 1 * u.m
    with pytest.raises(GeometryError, match="only baselines are known"):
        found.to_table()


@BOTH_KINDS
@pytest.mark.parametrize("source", ["orbit", "chords", "distance"])
def test_a_clock_is_the_tag_minus_the_true_time(kind, source):
    found = adjust(kind(clocks=CLOCKS), clocks=True, **scale_from(source))
    assert_allclose(found.clock.to_value(u.s), [0, 0.04, 0, -0.25], atol=1e-5)
    assert net.errors_m(found).max() < 0.05


def test_clocks_with_a_lone_event_whose_motion_is_unknown():
    seen = net.exposures(clocks=(("Birch", 0.004),))
    seen = seen[(seen.satellite != "90006") | (np.arange(len(seen)) % 6 == 2)]
    found = adjust(seen, clocks=True, **scale_from("distance"))
    # The offset moves the satellite by 28 m, which must not count as if it were exact.
    assert max(d.significance for d in found.compare(net.TRUE).values()) < 0.1
    assert len(found.rejected) == 0


@pytest.mark.filterwarnings("ignore:.*from its:echotetra.EchotetraWarning")
def test_a_clock_that_is_seconds_off():
    with pytest.warns(GeometryWarning, match=r"clock of Birch is off by \+5.000 s"):
        adjust(net.tracks(clocks=(("Birch", 5),)), orbit=net.orbits(), clocks=True)


@BOTH_KINDS
def test_timing_errors_act_along_the_track(kind):
    exact, rng = kind(), np.random.default_rng(0)
    jittered = []
    for name in net.NAMES:
        for k, tle in enumerate(net.TLES):
            tags = exact[(exact.station == name) & (exact.satellite == str(90001 + k))].time
            seconds = (tags - sky.instants(net.EPOCH, 0)[1]).sec
            late_s = rng.normal(0, 0.02, len(tags))
            place = net.SITES[name]
            jittered.append(
                sky.observe(name, place, tle, net.EPOCH, seconds - late_s, clock=late_s, lowest=0)
            )
    seen = net.noisy(Observations.concatenate(jittered))
    found = adjust(seen.with_errors(time_sigma=0.02 * u.s), orbit=net.orbits())
    assert found.sigma0 == pytest.approx(1, abs=0.2)
    assert found.residuals["along"].std() > 5 * found.residuals["cross"].std()
    assert max(d.significance for d in found.compare(net.TRUE).values()) < 4
    unstated = adjust(seen, orbit=net.orbits())
    assert unstated.sigma0 == pytest.approx(1, abs=0.2)
    assert_allclose(unstated.camera_errors["jitter"].to_value(u.s), 0.02, rtol=0.25)
    assert_allclose(unstated.covariance.diagonal(), found.covariance.diagonal(), rtol=0.3)


def test_failures_name_the_station_and_the_cause():
    seen = net.exposures()
    station, early, row = seen.station, seen.satellite < "90004", np.arange(len(seen))
    hinged = (station == "Birch") | (station == np.where(early, "Alder", "Cedar"))
    failures = {
        "disconnected: .* joins Cedar, Elm to Alder": np.isin(station, net.NAMES[:2]) == early,
        "Elm is disconnected .* no common satellite": (station == "Elm") != early,
        "Elm is seen in too few events: it shares 1": (station != "Elm") | (row == 20),
        "position of Cedar is undetermined": hinged,
    }
    for message, rows in failures.items():
        with pytest.warns(GeometryWarning, match=f"left out: .*{message}"):
            found = adjust(seen[rows])
        assert {*found.names, *found.left_out["name"]} == set(station[rows])
        assert not set(found.names) & set(found.left_out["name"])
        true = SkyCoord(Baseline.between(net.TRUE["Alder"], net.TRUE["Birch"]).vector, frame="itrs")
        assert found.direction("Alder", "Birch")[0].separation(true) < 0.05 * u.arcsec
    with pytest.raises(GeometryError, match="all the observations are from Alder"):
        adjust(seen[station == "Alder"])


@pytest.mark.parametrize("k", [0, 1, 4])
def test_one_pass_cannot_tell_a_clock_from_a_position(k):
    with pytest.raises(GeometryError, match="clock of Birch cannot be told from its position"):
        adjust(net.tracks(net.NAMES[:2], (k,)), orbit=net.orbits(), clocks=True)


@pytest.mark.parametrize("passes", [(0, 1), (0, 4), (1, 3)])
def test_two_passes_can(passes):
    seen = net.noisy(net.tracks(net.NAMES[:2], passes, CLOCKS))
    found = adjust(seen, orbit=net.orbits(), clocks=True, track_sigma=0 * u.arcsec)
    assert abs(found.clock[1] - 0.04 * u.s) < 3 * found.clock_sigma[1] < 4 * u.ms


def test_clocks_need_the_satellites_motion():
    with pytest.raises(GeometryError, match=r"clock of .* motion is unknown"):
        adjust(net.noisy(net.exposures()[::6]), net.TRUE, fix=net.NAMES[:2], clocks=True)


def test_no_convergence(monkeypatch):
    monkeypatch.setattr(model, "_MOST_ITERATIONS", 1)
    stations = net.TRUE | {"Cedar": net.rough(5000)["Cedar"]}
    with pytest.raises(GeometryError, match=r"did not converge.* rays of Cedar"):
        adjust(net.exposures(), stations, orbit=net.orbits())


@pytest.mark.parametrize("fix", [None, net.NAMES[:2]])
def test_one_cameras_directions_under_two_names(fix):
    own = net.exposures(("Alder",))
    copy = Observations(own.direction, own.time, station="Birch", satellite=own.satellite)
    with pytest.raises(GeometryError, match=r"rays of Birch .* parallel"):
        adjust(Observations.concatenate([own, copy]), chords=net.true_chords(), fix=fix)


@pytest.mark.parametrize("factor", [1e-3, 0.62137])
def test_chords_in_the_wrong_unit(factor):
    chords = net.with_lengths(net.true_chords(), net.true_chords().length * factor)
    with pytest.raises(InputError, match=r"check (the|their) unit"):
        adjust(net.exposures(), chords=chords)


@pytest.mark.parametrize("source", ["orbit", "chords"])
@pytest.mark.parametrize("name", ["Alder", "Birch"])
def test_swapped_longitude_and_latitude(name, source):
    with pytest.warns(GeometryWarning, match=f"left out: station {name}, .* look swapped"):
        found = adjust(net.exposures(), net.with_swapped(name), **scale_from(source))
    assert name not in found.names
    assert net.errors_m(found).max() < 0.1
    with pytest.raises(InputError, match=r"look swapped|check the unit"):
        adjust(net.exposures(net.NAMES[:2]), net.with_swapped(name), **scale_from(source))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fix": "Oak"}, "fix names 'Oak'"),
        ({"fix": "Elm", "stations": net.TRUE | {"Elm": None}}, "Elm cannot be fixed"),
        ({"distances": {("Elm", "elm"): (LENGTH, 1 * u.m)}}, "not Elm twice"),
        ({"distances": {("Alder", "Elm"): LENGTH}}, "each distance is"),
        ({"chord_correlation": 1.5}, "from 0 to 1"),
    ],
)
def test_wrong_options(options, message):
    with pytest.raises(InputError, match=message):
        adjust(net.exposures(), **options)


def test_no_degrees_of_freedom():
    found = adjust(net.exposures()[[0, 4, 6, 10]], orbit=net.orbits())
    assert found.degrees_of_freedom == 0
    assert np.isnan([found.sigma0, found.p_value]).all()
    assert net.errors_m(found).max() < 0.02


def test_comparison_with_a_survey_ignores_its_origin():
    found = adjust(net.exposures(), orbit=net.orbits())
    survey = {name.upper(): net.moved(at, [200, 0, 0]) for name, at in net.TRUE.items()}
    survey |= {"BIRCH": net.moved(survey["BIRCH"], [0, 0, 30]), "ELM": None}
    differences = found.compare(survey)
    assert list(differences) == [("Alder", "Birch"), ("Alder", "Cedar"), ("Birch", "Cedar")]
    assert_allclose(differences["Alder", "Birch"].vector.xyz.value, [0, 0, -30], atol=0.01)
    z_sigma_m = np.sqrt(found.covariance[5, 5].value)
    assert differences["Alder", "Birch"].sigmas[2] == pytest.approx(-30 / z_sigma_m, rel=1e-3)
    with pytest.raises(InputError, match="at least two"):
        found.compare({"Alder": net.TRUE["Alder"]})


def test_the_table_of_stations(tmp_path):
    found = adjust(net.noisy(net.exposures()), orbit=net.orbits(), clocks=True)
    assert repr(found).startswith("<Adjustment: 4 stations, 144 directions used, 0 rejected")
    birch, xyz_m = found.to_table(HAYFORD)[1], net.xyz(found.locations["Birch"])
    to_geodetic = pyproj.Transformer.from_pipeline("+inv +proj=cart +ellps=intl")
    lon, lat, height = to_geodetic.transform(*xyz_m)
    assert_allclose([birch["lon"].value, birch["lat"].value], [lon, lat], atol=1e-8, rtol=0)
    assert birch["height"].to_value(u.m) == pytest.approx(height, abs=1e-3)

    local = f"+proj=topocentric +ellps=intl +lon_0={lon} +lat_0={lat} +h_0={height}"
    axes = np.array(pyproj.Transformer.from_pipeline(local).transform(*xyz_m[:, None] + np.eye(3)))
    variance = np.diag(axes @ found.covariance.value[3:6, 3:6] @ axes.T)
    sigma_m = [birch[f"{axis}_sigma"].value for axis in ("east", "north", "up")]
    assert_allclose(sigma_m, np.sqrt(variance), rtol=1e-4)

    write_table(found.to_table(HAYFORD), tmp_path / "stations.csv")
    again = read_stations(tmp_path / "stations.csv")["Birch"]
    assert isinstance(again, EarthLocation)
    assert_allclose(net.xyz(again), xyz_m, atol=1e-3, rtol=0)


@pytest.mark.parametrize("blunders", [[], [8]])
def test_every_table_can_be_written(tmp_path, blunders):
    seen = net.displaced(net.noisy(net.exposures()), blunders, 1 * u.deg)
    found = adjust(seen, orbit=net.orbits(), clocks=True)
    tables = [found.to_table(), found.baseline_table(), found.residuals, found.satellites]
    for table in [*tables, found.corrections, found.rejected, found.rejected_chords]:
        net.assert_writable(table, tmp_path)
