"""The tetrahedron method on whole campaigns."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import CartesianRepresentation, SkyCoord
from numpy.testing import assert_allclose

from echotetra import (
    Chords,
    GeometryError,
    GeometryWarning,
    InputError,
    MeanElements,
    Observations,
    read_chords,
    read_orbit,
    solve_baselines,
)

from tests import sky
from tests.solvers import networks as net

PAIR, PASSES = net.NAMES[:2], (0, 1, 3, 4)


def solve(seen, stations=None, **options):
    return solve_baselines(seen, stations or net.rough(), **net.NO_AIR, **options)


def worst(found):
    return max(d.length for d in found.compare(net.TRUE).values())


@pytest.mark.parametrize("kind", [net.exposures, net.tracks])
@pytest.mark.parametrize("mean", ["weighted", "plain"])
@pytest.mark.parametrize("stations", [net.rough(), dict.fromkeys(net.NAMES)])
def test_baselines_from_an_orbit(kind, mean, stations):
    found = solve(kind(), stations, orbit=net.orbits(), mean=mean)
    assert len(found) == 6
    assert all(pair.baseline is getattr(pair, mean) for pair in found)
    assert worst(found) < 3 * u.cm


@pytest.mark.parametrize("kind", [net.exposures, net.tracks])
def test_each_given_chord_makes_one_tetrahedron(kind):
    chords = net.true_chords(PASSES)
    found = solve(kind(PAIR, PASSES), chords=chords)
    assert_allclose(found[0].tetrahedra.chord, chords.length.to(u.km))
    assert found[0].satellite.tolist() == [str(90001 + k) for k in PASSES for _ in range(3)]
    assert np.isnan(found[0].chord_spread).all()
    assert worst(found) < 2 * u.cm


def test_a_baseline_points_from_the_station_listed_first():
    found = solve(net.exposures(PAIR), dict(reversed(net.TRUE.items())), orbit=net.orbits())
    vector_m = found["birch", "Alder"].baseline.vector.xyz.to_value(u.m)
    assert_allclose(vector_m, net.true_vector("Birch", "Alder"), atol=0.01, rtol=0)
    with pytest.raises(InputError, match="there are Birch to Alder"):
        found["Alder", "Cedar"]


def test_the_weighted_mean_leaves_out_a_blunder_and_lists_it():
    found = solve(net.displaced(net.exposures(PAIR), [8], 2 * u.arcmin), orbit=net.orbits())
    assert found.rejected["station"].tolist() == ["Alder", "Birch"]
    assert worst(found) < 2 * u.cm
    assert found[0].plain.compare(found[0].weighted).length > 10 * u.m


def echo_like(days):
    """Sets of one orbit at these days, each with a mean motion 10⁻⁵ higher than the last."""
    days, per_day = np.array(days), u.deg / u.day
    return MeanElements(
        sky.instants(net.EPOCH, 86400 * days)[1],
        argp=(63 + 3.17 * days) * u.deg,
        raan=(229 - 3.3 * days) * u.deg,
        inc=47.25 * u.deg,
        ecc=0.048,
        mean_anomaly=(23 + 4500 * days) * u.deg,
        mean_motion=12.5 * (1 + 1e-5 * days) * u.cycle / u.day,
        argp_rate=3.17 * per_day,
        raan_rate=-3.3 * per_day,
    )


def seen_from_below(orbit, time):
    """Earth-fixed directions from two places on either side of the path, and their baseline."""
    path_m = orbit.position(time).cartesian.xyz.to_value(u.m)
    pole = np.cross(path_m[:, 0], path_m[:, -1])
    below = [path_m.mean(axis=1) + side * 4e5 * pole / np.linalg.norm(pole) for side in (-1, 1)]
    ground_m = [6.37e6 * xyz / np.linalg.norm(xyz) for xyz in below]
    seen = Observations.concatenate(
        Observations(
            SkyCoord(CartesianRepresentation(path_m - xyz[:, None]), frame="itrs"),
            time,
            station=name,
        )
        for name, xyz in zip("AB", ground_m, strict=True)
    )
    return seen, ground_m[1] - ground_m[0]


def test_mean_elements_give_the_chords_of_an_integration():
    folder = net.DATA / "mean-elements"
    orbit, integrated = read_orbit(folder / "elements.csv"), read_chords(folder / "chords.csv")
    time = integrated.start[0] + [0, 1] * (integrated.end[0] - integrated.start[0])
    seen, true_m = seen_from_below(orbit, time)
    pair = solve_baselines(seen, orbit=orbit)[0]
    assert abs(pair.tetrahedra.chord[0] - integrated.length[0]) < 1 * u.m
    assert_allclose(pair.baseline.vector.xyz.to_value(u.m), true_m, atol=0.01, rtol=0)
    # The paper's errors of the elements are worth 133 to 195 m of a chord of about this length.
    assert 100 * u.m < pair.baseline.length_sigma < 220 * u.m


def test_chord_spread_is_the_difference_between_neighbouring_sets():
    time = sky.instants(net.EPOCH, 30000 + 60.0 * np.arange(4))[1]
    seen, _ = seen_from_below(echo_like([0]), time)
    pair = solve_baselines(seen, orbit=echo_like([-1, 0, 1]))[0]
    own, neighbour = (echo_like([day]).chord(*pair.tetrahedra.time.T) for day in (0, 1))
    assert pair.chord_spread.min() > 0.5 * u.m
    assert_allclose(pair.chord_spread.to_value(u.m), abs(own - neighbour).to_value(u.m), atol=1e-3)


def test_a_station_without_a_baseline_is_named():
    seen = net.exposures()
    with pytest.warns(GeometryWarning, match="station Elm, because .* no two instants"):
        found = solve(seen[(seen.station != "Elm") | (np.arange(144) == 20)], orbit=net.orbits())
    assert len(found) == 3


def test_a_pair_that_fails_is_named_and_spares_the_others():
    seen = net.exposures(PAIR, PASSES)
    own = seen[seen.station == "Alder"]
    copy = Observations(own.direction, own.time, station="Twin", satellite=own.satellite)
    stations, chords = net.TRUE | {"Twin": None}, net.true_chords(PASSES)
    with pytest.warns(GeometryWarning, match=r"pair Alder to Twin, because .* parallel"):
        found = solve(Observations.concatenate([seen, copy]), stations, chords=chords)
    assert len(found) == 2
    with pytest.raises(GeometryError, match=r"for Alder and Twin, .* parallel"):
        solve(Observations.concatenate([own, copy]), stations, chords=chords)


def test_why_nothing_can_be_solved():
    seen, true = net.exposures(PAIR, PASSES), net.true_chords(PASSES)
    with pytest.raises(InputError, match="no orbit and no chords"):
        solve(seen)
    with pytest.raises(GeometryError, match="no two instants of one pass"):
        solve(seen[::6], orbit=net.orbits())
    with pytest.raises(InputError, match="same time scale"):
        solve(seen, chords=Chords(true.start + 37 * u.s, true.end + 37 * u.s, true.length))
    with pytest.raises(InputError, match="check their unit"):
        solve(seen, chords=net.with_lengths(true, true.length / 1000))


def test_chords_that_match_nothing_are_counted():
    with pytest.warns(GeometryWarning, match="6 of 18 chords match no pair"):
        solve(net.exposures(PAIR, PASSES), chords=net.true_chords())


@pytest.mark.parametrize("name", PAIR)
def test_swapped_longitude_and_latitude(name):
    with pytest.raises(InputError, match=f"of {name} look swapped"):
        solve(net.exposures(PAIR), net.with_swapped(name), chords=net.true_chords())


def test_reprs_and_tables(tmp_path):
    found = solve(net.exposures(net.NAMES[:3]), orbit=net.orbits())
    assert repr(found).startswith("<Solution:\n  <Alder to Birch, ")
    table = found.to_table()
    assert list(table["from", "to"][2]) == ["Birch", "Cedar"]
    assert table["dz"][2].value == pytest.approx(net.true_vector("Birch", "Cedar")[2], abs=0.01)
    assert table["tetrahedra"].sum() == len(found.tetrahedron_table())
    tables = [table, found.tetrahedron_table(), found[0].to_table(), found.corrections]
    for table in [*tables, found.rejected, found.rejected_chords]:
        net.assert_writable(table, tmp_path)


def test_a_solution_can_be_pickled_before_its_tables_are_made():
    solution = solve(net.exposures(PAIR, PASSES), orbit=net.orbits())
    copy = pickle.loads(pickle.dumps(solution))
    for name in ("rejected", "rejected_chords", "corrections", "left_out", "camera_errors"):
        assert str(getattr(copy, name)) == str(getattr(solution, name))
    assert copy.limited_by == solution.limited_by
