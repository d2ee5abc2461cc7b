"""One ordinary mistake at a time is named, and good data draw no such blame.

``python -m tests.benchmarks mistakes`` runs every combination.
"""

import re
import warnings
from itertools import cycle
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.table import vstack

from echotetra import (
    GeometryWarning,
    InputError,
    adjust_network,
    fit_orbits,
    orbit_residuals,
    read_observations,
    write_table,
)
from echotetra.comparison.screening import campaign_and_mistakes
from echotetra.reduction.rays import Settings

from tests.comparison import ordinary_mistakes as trials
from tests.solvers import networks as net
from tests.solvers.orbital import flown

ANY_MISTAKE = "|".join(trials.MISTAKES.values())
# The solver, and whether it is given positions and orbits.
SETUPS = [
    (solver, positions, orbits)
    for positions in (True, False)
    for orbits in (False, True)
    for solver in ("adjust", "solve", "triangulate")
]


@pytest.mark.parametrize("mistake", trials.MISTAKES, ids=lambda mistake: mistake.__name__)
def test_the_answer_is_right_or_the_mistake_is_named(mistake):
    rng = np.random.default_rng(list(trials.MISTAKES).index(mistake))
    cameras = tuple(rng.permutation(flown.PAIR)[: rng.integers(1, 3)].tolist())
    setups = [
        setup
        for setup in SETUPS
        if trials.is_possible(mistake, *setup)
        and not trials.is_hidden(mistake, cameras, *setup[1:])
    ]
    setup = setups[rng.integers(len(setups))]
    inputs = mistake(trials.good_inputs(1, named=True), cameras, rng)
    said, sigmas = trials.outcome(inputs, *setup)
    assert trials.is_honest(mistake, said, sigmas), (setup, sigmas, said)


@pytest.mark.parametrize(
    ("mistake", "cameras", "message"),
    [
        (trials.local_time, ["Cedar"], r"Alder saw reappears [\d.]+ h \w+ at Cedar, .* time zone"),
        (trials.ra_in_hours, flown.PAIR, "ra_unit='hour'"),
        (trials.one_name, ["Light"], "Alder.csv and .*Cedar.csv both name their station Light"),
    ],
)
def test_fit_names_it_briefly_from_unnamed_tracks_alone(mistake, cameras, message, tmp_path):
    inputs = mistake(trials.good_inputs(1, named=False), cameras, np.random.default_rng(0))
    paths = [tmp_path / f"{name}.csv" for name in inputs.tables]
    for path, table in zip(paths, inputs.tables.values(), strict=True):
        write_table(table, path)
    with pytest.raises(InputError, match=message) as caught:
        fit_orbits(read_observations(*paths))
    assert len(str(caught.value).replace(str(tmp_path), "")) < 240


@pytest.mark.parametrize(("setup", "named"), [(SETUPS[0], False), (SETUPS[4], True)])
def test_good_data_are_not_blamed(setup, named):
    said, sigmas = trials.outcome(trials.good_inputs(1, named), *setup)
    assert not re.search(ANY_MISTAKE, said)
    assert sigmas < trials.MOST_SIGMAS


def test_cameras_that_saw_different_satellites_are_not_blamed():
    """Even when their tracks are moved to overlap exactly a time zone apart."""
    rng, tables = np.random.default_rng(5), trials.good_inputs(1).tables
    passes = [
        [
            track[track["time"] < track["time"][0] + 15 * u.min]
            for track in table.group_by("satellite").groups
        ]
        for table in tables.values()
    ]
    hours = cycle([1, -2, 5.5, 24])
    for first in passes[0]:
        for second in (
            track for track in passes[1] if track["satellite"][0] != first["satellite"][0]
        ):
            shift = first["time"][0] - second["time"][0] + next(hours) * u.h + rng.normal() * u.s
            both = vstack([first, second])["time", "station", "ra", "dec"]
            both["time"][len(first) :] += shift
            seen = read_observations(both)
            assert campaign_and_mistakes(seen, Settings(), None, None, None)[1] == []


def test_one_station_on_local_time_is_left_out_of_a_network():
    table = net.tracks().to_table()
    table["time"][table["station"] == "Elm"] += 2 * u.h
    with pytest.warns(GeometryWarning, match="station Elm, .* time zone 2 h ahead of UTC"):
        result = adjust_network(read_observations(table), net.TRUE, fix=net.NAMES[:2], **net.NO_AIR)
    vector_m = result.baseline("Alder", "Cedar").vector.xyz.to_value(u.m)
    np.testing.assert_allclose(vector_m, net.true_vector("Alder", "Cedar"), atol=0.5)


def test_one_night_on_local_time_is_named_by_its_file(tmp_path):
    table = trials.good_inputs(1).tables["Cedar"]
    is_evening = flown.seconds_of(read_observations(table)) > 12 * 3600
    morning = table[~is_evening]
    morning["time"] += 1 * u.h
    write_table(morning, path := tmp_path / "morning.csv")
    seen = read_observations(trials.good_inputs(1).tables["Alder"], table[is_evening], path)
    with pytest.warns(GeometryWarning, match="Cedar in .*morning.csv, .* time zone 1 h ahead"):
        result = adjust_network(seen, flown.TRUE, orbit=flown.true_orbits(), refraction=False)
    assert result.compare(flown.TRUE)[flown.PAIR].significance < trials.MOST_SIGMAS


def test_residuals_name_hours_at_one_of_two_cameras():
    inputs = trials.ra_in_hours(trials.good_inputs(1), ["Cedar"], None)
    seen = read_observations(*inputs.tables.values())
    with pytest.warns(GeometryWarning, match="left out"):
        (hint,) = orbit_residuals(seen, inputs.stations, orbit=flown.tles()).hints
    assert re.match("Cedar: .* ra_unit='hour'", hint)


def test_residuals_give_no_advice_on_the_clock_of_a_misplaced_station(cli):
    table = trials.good_inputs(1).tables["Cedar"].copy()
    for axis, value in zip(
        "xyz", net.xyz(flown.TRUE["Cedar"]) + np.array([900, -1500, 0]), strict=True
    ):
        table[f"station_{axis}"] = value
    write_table(table, "cedar.csv")
    Path("home.csv").write_text("name,lon,lat,height\nhome,22.3,48.6,190\n")
    orbits = flown.FOLDER / "true-orbits.oem.gz"
    run = cli("residuals", "cedar.csv", "--stations", "home.csv", "--orbit", orbits)
    report = " ".join(run.out.split())
    assert "home.csv: home matches no station" in run.err
    assert "Positions: Cedar from cedar.csv" in report
    assert "to the side of the orbits" in report
    assert "subtract" not in report


def test_a_clock_that_is_23_s_off_is_not_called_gps_time():
    inputs = trials.good_inputs(1).changed(["Cedar"], time=lambda table: table["time"] + 23 * u.s)
    seen = read_observations(*inputs.tables.values())
    with warnings.catch_warnings(action="error"):
        assert campaign_and_mistakes(seen, Settings(), None, None, None)[1] == []


@pytest.mark.parametrize("seed", range(6))
def test_noise_blunders_a_poor_clock_and_rough_positions_are_no_mistake(seed):
    rng = np.random.default_rng(seed)
    inputs = trials.good_inputs(1, named=bool(seed % 2)).changed(
        flown.PAIR,
        time=lambda table: table["time"] + rng.normal(0, 0.5) * u.s,
        dec=lambda table: table["dec"] + rng.standard_t(2, len(table)) * 10 / 3600,
    )
    inputs = inputs.moved(flown.PAIR, lambda *place: rng.normal(place, 0.03))
    seen, orbit = read_observations(*inputs.tables.values()), flown.tles() if seed < 4 else None
    with warnings.catch_warnings(action="ignore"):
        assert campaign_and_mistakes(seen, Settings(), inputs.stations, orbit, None)[1] == []


def test_fit_does_without_positions_whose_longitudes_have_the_wrong_sign():
    inputs = trials.west_positive(trials.good_inputs(1), flown.PAIR, None)
    said, sigmas = trials.outcome(inputs, "fit", with_positions=True, with_orbits=False)
    assert "longitude of Alder, Cedar seems to have the wrong sign" in said
    assert sigmas < trials.MOST_SIGMAS
