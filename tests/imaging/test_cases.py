"""Headers as real programs write them, on the frames of ``../shared/cases``."""

import json
import warnings

import astropy.units as u
import pytest
from astropy.coordinates import SkyCoord
from astropy.time import Time

from echotetra import InputError, measure_frames

from tests.shared import shared


def measured_with_warnings(case):
    with warnings.catch_warnings(record=True, action="always") as caught:
        measured = measure_frames(shared(f"cases/frames/{case}"), field=0.4 * u.deg)
    return measured, " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    "case",
    [
        "astap_over_astropy_pc",
        "astap_over_old_sip",
        "dwarf2",
        "mountwizzard_sitelon",
        "nina_qhy_global_gps_lp",
        "seestar_old",
        "siril_cropped_qhy",
    ],
)
def test_the_true_ends(case):
    seen = measured_with_warnings(case)[0].observations
    ends = json.loads(shared(f"cases/frames/{case}/truth.json").read_text())["ends"]
    true = SkyCoord([(end["ra"], end["dec"]) for end in ends], unit="deg")
    assert SkyCoord(seen.direction.data).separation(true).max() < 1 * u.arcsec
    assert abs(seen.time - Time([end["utc"] for end in ends])).max() < 0.6 * u.ms
    assert seen.locations[case].lon.deg == pytest.approx(-3.5)


@pytest.mark.parametrize(
    ("case", "said"),
    [("pixinsight_flipped", "count the rows from the other end"), ("indigo", "late by the time")],
)
def test_what_cannot_be_told_draws_a_warning(case, said):
    assert said in measured_with_warnings(case)[1]


@pytest.mark.parametrize(
    ("case", "said"),
    [("stacked", "sum of 5 exposures"), ("sidecar_of_smaller_image", "image of 128 by 48")],
)
def test_what_cannot_be_right_is_refused(case, said):
    with pytest.raises(InputError, match=said):
        measured_with_warnings(case)
