"""Recognising orbit files, matching satellites, and surviving damage."""

import contextlib
import gzip
import json
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from echotetra import EchotetraError, EchotetraWarning, InputError, OrbitError
from echotetra.io.observations.tdm import read_tdm
from echotetra.io.orbits.read import read_orbit, read_orbits
from echotetra.io.output.tdm import format_tdm
from echotetra.io.source import InputFile

from tests.orbits import truth
from tests.orbits.truth import at, saved, tle
from tests.shared import shared

NODES = np.arange(0, 400, 60.0)
STATES = truth.earth_fixed(truth.path(), NODES)
FILES = {
    "tle": tle(),
    "omm-kvn": truth.omm_kvn(),
    "omm-xml": truth.omm_xml(truth.omm_fields()),
    "omm-csv": truth.omm_csv(truth.omm_fields()),
    "omm-json": json.dumps([truth.omm_fields()]),
    "sp3": truth.sp3(NODES, STATES, velocities=True),
    "cpf": truth.cpf(NODES, STATES),
    "oem-kvn": truth.oem(NODES, STATES),
    "oem-xml": truth.oem(NODES, STATES, as_xml=True),
}


@pytest.mark.parametrize("text", FILES.values(), ids=FILES)
def test_packing_and_encoding_change_nothing(tmp_path, text):
    forms = text, gzip.compress(text.encode()), text.replace("\n", "\r\n").encode("utf-16")
    chords = [read_orbit(file).chord(at(100), at(220))[0] for file in saved(tmp_path, *forms)]
    assert chords[0] == chords[1] == chords[2]


@pytest.mark.parametrize("text", FILES.values(), ids=FILES)
def test_a_truncated_file_is_an_error_or_has_lost_nothing(tmp_path, text):
    whole = read_orbit(*saved(tmp_path, text)).position(at(330)).cartesian.xyz.value
    for length in {*range(0, len(text), len(text) // 20), *range(len(text) - 30, len(text))}:
        try:
            orbit = read_orbit(*saved(tmp_path, text[:length]))
        except InputError:
            continue
        assert orbit.position(at(330)).cartesian.xyz.value == pytest.approx(whole, abs=0.01)


@pytest.mark.parametrize(
    ("name", "satellite", "count"),
    [
        ("formats/celestrak.tle", "98067A", 27),
        ("formats/celestrak-omm.csv", 25544, 27),
        ("formats/celestrak-omm.json", "iss (zarya)", 27),
        ("formats/ccsds-example.omm", "GOES-9", 1),
        ("formats/ccsds-example-omm.xml", "1995-025A", 1),
        ("formats/nsgf.orb.stella.v00.sp3.gz", "L56", 1),
        ("formats/lageos1_cpf_180613_16401.hts", "LAGEOS 1", 1),
        ("formats/lageos2_cpf_160213_5441.sgf", "1992-070B", 1),
        ("formats/iss.oem", "1998-067A", 1),
        ("real/COD21234.EPH_M", "g16", 77),
    ],
)
def test_samples(name, satellite, count):
    catalog = read_orbits(shared(name))
    assert satellite in catalog
    assert len(catalog) == count


def test_objects_that_share_a_name_stay_apart(tmp_path):
    debris = tle("ROCKET DEB", "90001"), tle("ROCKET DEB", "90002", "24900B")
    catalog = read_orbits(*saved(tmp_path, *debris))
    assert list(catalog) == ["90001", "90002"]
    with pytest.raises(OrbitError, match="2 orbits match"):
        catalog["ROCKET DEB"]
    with pytest.raises(OrbitError, match="no orbit for satellite 5"):
        catalog[5]
    with pytest.raises(OrbitError, match="say which"):
        read_orbit(*saved(tmp_path, "".join(debris)))
    assert len(read_orbits(*saved(tmp_path, tle("A", "99999") + tle("B", "99999")))) == 2


def test_tle_and_omm_of_one_satellite_merge(tmp_path):
    newer = truth.omm_kvn(OBJECT_NAME="RENAMED", EPOCH="2024-03-10T00:00:00")
    catalog = read_orbits(*saved(tmp_path, tle(), newer))
    assert list(catalog) == ["RENAMED"]
    assert catalog["balloon"] is catalog[90001]


def test_two_kinds_for_one_satellite_are_not_chosen_between(tmp_path):
    catalog = read_orbits(*saved(tmp_path, tle(), FILES["oem-kvn"]))
    # The OEM has no catalogue number, but is known for the same satellite by its designator.
    for look_up in (lambda: catalog[90001], lambda: catalog["BALLOON"], catalog._only):
        with pytest.raises(OrbitError, match=r"several kinds \(SGP4 elements, OEM ephemeris\)"):
            look_up()


def test_what_is_no_orbit_file(tmp_path):
    for source in (*saved(tmp_path, "some words\n", b"\0\1\2", ""), tmp_path / "missing", 7):
        with pytest.raises(InputError):
            read_orbit(source)


TOKENS = b'| |\n|-|0|9|.|nan|1e308|e9|=|[|<|{|"|,|\xff|\xc2\xb2|99\n|EOF\n|META_START\n'.split(b"|")
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(TOKENS) | st.binary(max_size=4)),
    min_size=1,
    max_size=3,
)


def damaged(text, edits):
    content = text.encode()
    for share, removed, inserted in edits:
        start = int(share * len(content))
        content = content[:start] + inserted + content[start + removed :]
    return content


@contextlib.contextmanager
def only_our_complaints():
    with contextlib.suppress(EchotetraError), warnings.catch_warnings():
        warnings.simplefilter("ignore", EchotetraWarning)
        yield


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(list(FILES)), EDITS)
def test_any_damage_gives_an_orbit_or_our_error(tmp_path_factory, form, edits):
    (file,) = saved(tmp_path_factory.getbasetemp(), damaged(FILES[form], edits))
    with only_our_complaints():
        assert np.isfinite(read_orbit(file).chord_sigma(at(100), at(220))).all()


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(EDITS)
def test_any_damage_gives_observations_or_our_error(edits):
    text = truth.tdm(extra="PRESSURE = 2024-03-09T00:00:00 990\n", RECEIVE_DELAY_1=0.1)
    with only_our_complaints():
        format_tdm(read_tdm(InputFile("track", damaged(text, edits))))
