"""Real radars and telescopes, against their surveys. The benchmark ``real`` has the slow sets."""

import numpy as np

from tests.solvers.real_tracks import solved


def test_one_satellite_from_three_radars():
    _, _, miss_m, sigmas = solved("topex")
    assert len(miss_m) == 3
    assert miss_m.max() < 1100
    assert sigmas.max() < 3


def test_telescopes_on_a_geosynchronous_satellite():
    _, _, _, sigmas = solved("geosynchronous")
    assert len(sigmas) >= 10
    assert np.median(sigmas) < 2.8  # its list of stations is no survey


def test_a_telescope_with_a_bad_clock_is_placed_by_precise_orbits():
    _, said, miss_m, _ = solved("qzss")
    assert miss_m[0] < 400
    assert "the clock of ROO" in said


def test_a_mounts_own_angles_draw_a_warning_and_no_advice_to_run_again():
    _, said, miss_m, _ = solved("laser")
    assert miss_m[0] < 1000
    assert "can put its height a kilometre off" in said
    assert "again" not in said


def test_short_tracks_of_high_satellites_do_not_fall_to_the_ground():
    found, *_ = solved("survey night")
    assert len(found.arcs) > 50
    assert not any("fall to the ground" in reason for reason in found.left_out["reason"])
