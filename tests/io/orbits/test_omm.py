import json

import numpy as np
import pytest
from astropy.time import Time

from echotetra import InputError
from echotetra.io.orbits.read import read_orbit, read_orbits

from tests.orbits.truth import (
    at,
    miss_m,
    omm_csv,
    omm_fields,
    omm_kvn,
    omm_xml,
    saved,
    skyfield_itrs_m,
    tle,
)
from tests.shared import shared

OTHER = {"OBJECT_NAME": "OTHER", "OBJECT_ID": "UNKNOWN", "NORAD_CAT_ID": 800000001}
RECORDS = omm_fields(**OTHER, MEAN_ANOMALY=10), omm_fields()
FORMS = {
    "kvn": omm_kvn(**OTHER) + omm_kvn(EPOCH="2024-069T00:00:00Z", INCLINATION="47.3 [deg]"),
    "xml": omm_xml(*RECORDS),
    "csv": omm_csv(*RECORDS),
    "spreadsheet": "Elements\n" + omm_csv(*RECORDS).replace(",", ";").replace(".", ",").lower(),
    "json": json.dumps(RECORDS),
    "json of strings": json.dumps([{k: str(v) for k, v in r.items()} for r in RECORDS], indent=1),
}


@pytest.mark.parametrize("text", FORMS.values(), ids=FORMS)
def test_each_form_gives_the_orbit_of_the_tle(tmp_path, text):
    catalog, seconds = read_orbits(*saved(tmp_path, text)), np.array([0, 2e5])
    assert catalog[800000001] is catalog["OTHER"]
    assert "UNKNOWN" not in catalog
    assert miss_m(catalog["24900A"], at(seconds), skyfield_itrs_m(tle(), seconds)).max() < 0.1


@pytest.mark.parametrize("name", ["celestrak-omm.csv", "celestrak-omm.json"])
def test_samples_agree_with_their_tles(name):
    omm, tles = (read_orbit(shared(f"formats/{file}"), 25544) for file in (name, "celestrak.tle"))
    time = Time("2024-05-10")
    assert miss_m(omm, time, tles.position(time).cartesian.xyz.value) < 0.01


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (omm_kvn(MEAN_ELEMENT_THEORY="DSST"), "line 14: MEAN_ELEMENT_THEORY is 'DSST'"),
        (omm_kvn(EPHEMERIS_TYPE=4), "line 14: EPHEMERIS_TYPE"),
        (omm_kvn(REF_FRAME="EME2000"), "line 14: REF_FRAME"),
        (omm_kvn(TIME_SYSTEM="TAI"), "line 14: TIME_SYSTEM"),
        (omm_kvn(INCLINATION="0.8 [rad]"), "line 7: INCLINATION must be in deg"),
        (omm_kvn(BSTAR=None), "line 1: BSTAR is missing"),
        (omm_kvn() + "BSTAR = 0\n", "line 14: BSTAR is given twice"),
        (omm_csv(omm_fields(), omm_fields(ECCENTRICITY="x")), "line 3: .*not a number"),
        (json.dumps([omm_fields(), omm_fields(ECCENTRICITY=2)], indent=1), "line 16: the ecc"),
        (omm_xml(omm_fields(EPOCH="soon")), "line 5: .*not a time"),
    ],
)
def test_what_cannot_be_used(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_orbits(*saved(tmp_path, text))


@pytest.mark.parametrize("entity", ['"BALLOON"', 'SYSTEM "input1"'])
def test_xml_expands_no_entities(tmp_path, entity):
    text = omm_xml(omm_fields(OBJECT_NAME="&name;"))
    text = text.replace("<ndm>", f"<!DOCTYPE ndm [<!ENTITY name {entity}>]><ndm>")
    with pytest.raises(InputError, match="line 2: XML with a DOCTYPE"):
        read_orbit(saved(tmp_path, text, "BALLOON")[0])
