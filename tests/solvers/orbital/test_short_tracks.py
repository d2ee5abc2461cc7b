"""Fixed cameras: tracks of a few seconds, the revolutions between them, and the scale."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import EarthLocation, SkyCoord

from echotetra import (
    GeometryError,
    GeometryWarning,
    Observations,
    OrbitWarning,
    read_observations,
    stations_table,
    write_table,
)
from echotetra.cli import main

from tests.reduction.scenes import rebuilt
from tests.shared import shared
from tests.solvers import networks as net
from tests.solvers.orbital import trains
from tests.solvers.orbital.flown import baseline_errors, fit
from tests.solvers.orbital.short_tracks import (
    fit_from_ash,
    fixed_cameras,
    short_tracks,
    worst_error_m,
)

SOME_TOO_SHORT = "ignore:left out. orbit .* too short"


@pytest.mark.slow
def test_short_tracks_on_four_nights_give_one_orbit_each():
    result = fit_from_ash(short_tracks("93001", "93005"))
    assert result.arcs["passes"].tolist() == [17, 4]
    assert max(worst_error_m(result, name) for name in ("93001", "93005")) < 1000
    assert "unchecked_links" not in result.assumptions


def test_revolutions_that_cannot_be_counted_are_not_guessed():
    """The plane of a polar orbit hardly turns, so nothing but the eccentricity tells its period."""
    with (
        pytest.warns(OrbitWarning, match="more than one count of revolutions .* 93006 at"),
        pytest.warns(GeometryWarning, match="revolutions .* cannot be counted"),
    ):
        result = fit_from_ash(short_tracks("93006"))
    assert not len(result.arcs)


def test_two_real_passes_of_an_eccentric_orbit():
    tracks = read_observations(shared("formats/23908.iod"))
    result = fit(tracks, {"4171": EarthLocation(6.3785, 52.8344, 10)}, fix="all")
    assert result.arcs["passes"].tolist() == [2]
    assert result.arcs["rms"][0] < 15 * u.arcsec
    assert result.assumptions["unchecked_links"].endswith(": 23908")


@pytest.mark.parametrize("row", [0, 1, 6, 11])
def test_a_mistyped_declination_costs_only_itself(row):
    tracks = short_tracks("93004")[np.r_[0:160:13, 160:240:8]]
    dec = tracks.direction.dec - 10 * u.deg * (np.arange(len(tracks)) == row)
    mistyped = rebuilt(tracks, direction=SkyCoord(tracks.direction.ra, dec), sigma=15 * u.arcsec)
    result = fit_from_ash(mistyped)
    assert np.flatnonzero(result.residuals["status"] != "used").tolist() == [row]
    assert result.arcs["passes"].tolist() == [2]


@pytest.mark.filterwarnings(SOME_TOO_SHORT)
def test_twelve_minutes_keep_the_scale_without_an_orbit_file():
    tracks, stations, true = fixed_cameras(12)
    result = fit(tracks, stations, fix="Ash")
    assert set(result.left_out["kind"]) <= {"orbit"}
    assert result.counts["used"] == len(tracks)
    assert baseline_errors(result, true)[2] < net.ELLIPSOID_95
    # Only the length is weak: across the baseline, the error is far smaller.
    errors_m = np.sqrt(np.linalg.eigvalsh(result.baseline(*true).covariance.value))
    assert errors_m[1] < 30 < 200 < errors_m[2] < 1000


def test_a_misplaced_station_is_blamed_and_no_satellite():
    tracks, _, true = fixed_cameras(5)
    misplaced = true | {"Oak": net.moved(true["Oak"], [20e3, 0, -20e3])}
    with pytest.raises(GeometryError, match=r"passes fit no orbit. They do if Oak is 2[78]\.\d km"):
        fit(tracks, misplaced, fix="all")


def test_a_baseline_of_twice_its_length_does_not_make_meteors():
    tracks, _, true = fixed_cameras(5)
    further = net.moved(true["Oak"], net.xyz(true["Oak"]) - net.xyz(true["Ash"]))
    with pytest.raises(GeometryError, match=r"They do if Oak is 14\d\.\d km"):
        fit(tracks, true | {"Oak": further}, fix="all")


@pytest.mark.filterwarnings(SOME_TOO_SHORT)
def test_a_held_baseline_that_is_too_long_does_not_pass_in_silence():
    tracks, _, true = fixed_cameras(5)
    further_m = 0.05 * (net.xyz(true["Oak"]) - net.xyz(true["Ash"]))
    with pytest.warns(GeometryWarning, match="from its given position.* of the other stations"):
        fit(tracks, true | {"Oak": net.moved(true["Oak"], further_m)}, fix="all")


def test_a_clock_that_is_far_off_is_blamed_and_no_satellite():
    tracks, stations, _ = fixed_cameras(5)
    late = Observations(
        SkyCoord(tracks.direction.data),
        tracks.time + 100 * u.s * (tracks.station == "Oak"),
        station=tracks.station,
        satellite=tracks.satellite,
        sigma=8 * u.arcsec,
    )
    with pytest.raises(GeometryError, match=r"They do if the times of Oak are 100\.0 s late"):
        fit(late, stations, fix="Ash")


def test_the_report_counts_and_advises_by_the_data(tmp_path, capsys):
    rows = shared("campaigns/short-tracks/observations.csv").read_text().splitlines()
    linkable, polar = ([row for row in rows if f",{name}," in row] for name in (93004, 93006))
    rows = [rows[0], *linkable[:240:4], *polar]
    (path := tmp_path / "night.csv").write_text("\n".join(rows))
    stations = shared("campaigns/short-tracks/stations.csv")
    assert main(["fit", str(path), "--stations", str(stations), "--fix", "all"]) == 0
    said = " ".join(" ".join(capsys.readouterr()).split())
    assert "Of those, 192 are in tracks too short" in said
    assert "1 orbit rests on only two passes" in said
    assert "second pass" not in said
    assert "--flown" not in said


@pytest.mark.parametrize(("fix", "stations_may_move"), [("Ash", True), ("all", False)])
def test_the_report_says_what_a_wrong_name_would_cost(tmp_path, capsys, fix, stations_may_move):
    passes = trains.random_night(0, True, ["Ash", "Oak"])
    night, stations = tmp_path / "night.ecsv", tmp_path / "stations.csv"
    write_table(Observations.concatenate(each.directions for each in passes).to_table(), night)
    write_table(stations_table(trains.TRUE), stations)
    options = ["--stations", str(stations), "--fix", fix, "--no-refraction"]
    assert main(["fit", str(night), *options]) == 0
    said = " ".join(capsys.readouterr().out.split())
    assert "on only two passes" in said
    assert ("If a name is wrong, the stations are further off" in said) == stations_may_move
