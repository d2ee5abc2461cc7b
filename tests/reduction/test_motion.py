"""Positions and velocities from an orbit."""

import numpy as np

from echotetra.earth.timescales import to_tai_s
from echotetra.reduction.motion import orbit_state

from tests import sky
from tests.reduction.scenes import Scene


def test_video_frames_lie_on_the_orbit(tmp_path):
    scene = Scene(rev_per_day=15.5)
    orbit, seconds = sky.orbits_of(tmp_path, scene.tle())["90001"], np.arange(3000, 3005, 0.007)
    tai_s = to_tai_s(sky.instants(scene.epoch, seconds)[1])
    anchor_s = np.full(len(tai_s), tai_s[0])
    position_m, velocity = orbit_state(orbit, tai_s, anchor_s)
    assert np.abs(position_m - orbit._xyz_m(tai_s, anchor_s)).max() < 1e-3
    before, at, after = (
        sky.true_position(scene.tle(), scene.epoch, seconds + step) for step in (-0.5, 0, 0.5)
    )
    assert np.abs(position_m - at).max() < 0.03
    assert np.abs(velocity - (after - before)).max() < 0.02
