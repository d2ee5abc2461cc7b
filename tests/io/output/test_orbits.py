"""Fitted orbits as files that other programs read."""

import json

import astropy.units as u
import numpy as np
import pytest
from ccsds_ndm import Oem
from skyfield.api import EarthSatellite
from skyfield.framelib import itrs

from echotetra import InputError, read_orbits, solve_baselines, write_orbits

from tests import sky
from tests.solvers.orbital.flown import TRUE, fitted, seen, tles

NAME = "91008"


def times():
    return seen().time[seen().satellite == NAME][::20]


def test_an_oem_keeps_the_orbits_and_their_errors(tmp_path):
    path = tmp_path / "fitted.oem"
    assert write_orbits(fitted().orbits, path) == {}
    assert len(Oem.from_file(str(path)).segments) == len(fitted().arcs)
    ours, back = fitted().orbits[NAME], read_orbits(path)[NAME]
    apart = back.position(times()).cartesian - ours.position(times()).cartesian
    assert apart.norm().max() < 1 * u.cm
    assert 0.3 < back.chord_sigma(*times()[:2]) / ours.chord_sigma(*times()[:2]) < 3


def test_the_papers_method_runs_on_a_fitted_orbit(tmp_path):
    write_orbits(fitted().orbits, path := tmp_path / "fitted.oem")
    (apart,) = (
        solve_baselines(seen(), orbit=read_orbits(path), refraction=False).compare(TRUE).values()
    )
    assert apart.length < 2 * u.m
    assert apart.significance < 3


@pytest.mark.parametrize("suffix", [".tle", ".json"])
def test_skyfield_follows_the_elements_as_well_as_reported(suffix, tmp_path):
    rms = write_orbits(fitted().orbits, path := tmp_path / f"fitted{suffix}")[NAME]
    if suffix == ".tle":
        theirs = sky.satellite(
            [line for line in path.read_text().splitlines() if line[2:7] == NAME]
        )
    else:
        (fields,) = (own for own in json.loads(path.read_text()) if own["OBJECT_NAME"] == NAME)
        theirs = EarthSatellite.from_omm(sky.timescale(), fields)
    start, end = fitted().orbits[NAME].span[0]
    time = start + (end - start) * np.linspace(0.01, 0.99, 200)
    theirs_m = theirs.at(sky.timescale().from_astropy(time)).frame_xyz(itrs).m
    apart_m = theirs_m - fitted().orbits[NAME].position(time).cartesian.xyz.to_value(u.m)
    assert np.sqrt(3 * np.mean(apart_m**2)) == pytest.approx(rms.to_value(u.m), rel=0.2)
    assert rms < 600 * u.m
    assert len(read_orbits(path)) == len(fitted().orbits)


def test_refusals(tmp_path):
    with pytest.raises(InputError, match="only orbits from fit_orbits"):
        write_orbits(tles(), tmp_path / "given.tle")
    with pytest.raises(InputError, match="extension"):
        write_orbits(fitted().orbits, tmp_path / "fitted.sp3")
    (path := tmp_path / "mine.tle").write_text("mine")
    with pytest.raises(InputError, match="overwrite"):
        write_orbits(fitted().orbits, path)
    assert path.read_text() == "mine"
