"""A made-up number or label never joins two objects, and other programs read our names."""

import io

import astropy.units as u
import numpy as np
import pytest
from astropy.time import Time
from ccsds_ndm import Oem
from skyfield.iokit import parse_tle_file

from echotetra import (
    FittedOrbit,
    OrbitCatalog,
    OrbitError,
    orbit_residuals,
    read_observations,
    read_orbits,
    read_stations,
    write_orbits,
)
from echotetra.dynamics.orbit import arcs_of
from echotetra.dynamics.propagation import ARC_UNKNOWNS
from echotetra.support.arrays import join

from tests import sky
from tests.shared import shared
from tests.solvers.orbital.flown import fitted

EPOCH = (2024, 3, 9)
SHAPE = {"inc": 53, "raan": 40, "rev_per_day": 15.05}


def tle(name="", mean_anomaly=0, number=99000):
    return "\n".join([name, *sky.make_tle(number, EPOCH, mean_anomaly=mean_anomaly, **SHAPE), ""])


@pytest.mark.parametrize("number", [99000, 90000, 99999])
@pytest.mark.parametrize("names", [("", ""), ("unknown 1", "unknown 1"), ("POLAR", "BEACON")])
def test_two_satellites_of_one_plane_stay_apart(names, number):
    catalog = read_orbits(tle(names[0], 0, number), tle(names[1], 16, number))
    first, second = (orbit.position(Time("2024-03-09")).cartesian for orbit in catalog.values())
    assert (first - second).norm().to_value(u.km) == pytest.approx(1930, rel=0.02)
    with pytest.raises(OrbitError, match="2 orbits match"):
        catalog[number]


@pytest.mark.parametrize("names", [("", ""), ("POLAR", ""), ("POLAR", "polar")])
def test_sets_of_one_satellite_still_join(names):
    assert len(read_orbits(tle(names[0]), tle(names[1], 0.05))) == 1


def renamed(names, *satellites):
    """One orbit of a fit's first arcs of these satellites."""
    arcs = join([arcs_of(fitted().orbits[satellite])[:1] for satellite in satellites])
    return FittedOrbit(names, arcs, np.zeros((len(arcs), ARC_UNKNOWNS, ARC_UNKNOWNS)))


@pytest.mark.parametrize("suffix", [".tle", ".json", ".oem"])
def test_unnamed_satellites_get_two_numbers_and_two_names(suffix, tmp_path):
    write_orbits(renamed([], "91006", "91001"), path := tmp_path / f"both{suffix}")
    first, second = read_orbits(path).values()
    assert len({*first.identifiers, *second.identifiers}) == 4


def test_an_earlier_release_called_both_unknown(tmp_path):
    write_orbits(renamed(["UNKNOWN"], "91006", "91001"), path := tmp_path / "old.oem")
    lines = [
        "OBJECT_ID = UNKNOWN" if "OBJECT_ID" in line else line
        for line in path.read_text().splitlines()
    ]
    assert list(read_orbits("\n".join([*lines, ""]))) == ["unnamed (1)", "unnamed (2)"]


@pytest.mark.parametrize("name", ["Космос 2251", "SL-16 [debris]", "風雲 = 1C", "100%41"])
def test_other_programs_read_any_name(name, tmp_path):
    orbits = OrbitCatalog([renamed([name], "91006")])
    for suffix in (".tle", ".oem"):
        write_orbits(orbits, path := tmp_path / f"named{suffix}")
        assert path.read_bytes().isascii()
        assert b"[" not in path.read_bytes()
        assert list(read_orbits(path)) == [name]
    assert len(Oem.from_file(str(path)).segments) == 1
    content = io.BytesIO((tmp_path / "named.tle").read_bytes())
    assert len(list(parse_tle_file(content, sky.timescale()))) == 1


def test_files_of_two_nights():
    paths = (shared(f"cases/files/{night}-night.tle") for night in ("first", "second"))
    assert list(read_orbits(*paths)) == ["POLAR", "BEACON"]


def test_the_unknowns_of_stvid_are_identified_track_by_track():
    folder = shared("cases/files")
    result = orbit_residuals(
        read_observations(folder / "stvid-unknowns.iod"),
        read_stations(folder / "stvid-site.csv"),
        orbit=read_orbits(folder / "catalogue.tle"),
    )
    assert list(result.tracks.iterrows("satellite", "count")) == [("90003", 11), ("90004", 8)]


def test_only_the_designator_of_the_day_is_no_name():
    line = "{} 9871 G 2024030921300{}250 17 25 0800000+300000 37 S"
    labels = ["90000 24 569A  ", "90001 24 569A  ", "90084 06 537A  "]
    seen = read_observations("\n".join(line.format(label, k) for k, label in enumerate(labels)))
    assert seen.satellite.tolist() == ["24569A", "unknown 90001", "90084"]
