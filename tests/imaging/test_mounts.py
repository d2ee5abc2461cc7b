"""Cameras on tripods, and mounts that follow the satellite."""

from functools import cache, partial

import astropy.units as u
import numpy as np
import pytest

import echotetra
from echotetra import InputError, read_orbits

from tests.imaging.camera import Night, expose, line, star
from tests.imaging.passes import NIGHT, SCENE, misses_arcsec
from tests.imaging.tripod import Tripod

# These frames have invented stars.
measure_frames = partial(echotetra.measure_frames, plate="header")


@cache
def _wide_field():
    rng, starts = np.random.default_rng(0), SCENE.overhead_s + 0.123 + 1.2 * np.arange(3)
    camera = Tripod.aimed(rng, NIGHT, starts[1] + 0.5, 12.0, (400, 400), stars=15)
    return [camera.frame(rng, start, 1.0, 30) for start in starts]


def wide_field():
    return [hdu.copy() for hdu in _wide_field()]


def test_plate_solutions_show_a_fixed_mount():
    measured = measure_frames(wide_field())
    assert measured.assumptions["mount"] == "fixed, by the plate solutions"
    assert len(measured.observations) == 6
    assert misses_arcsec(measured).max() < 2.5


def test_the_users_word_overrides_the_frames():
    measured = measure_frames(wide_field(), mount="tracking")
    assert measured.assumptions["mount"] == "tracking, as given"
    assert misses_arcsec(measured).min() > 3
    with pytest.raises(InputError, match="mount"):
        measure_frames(wide_field(), mount="tripod")


def test_a_lone_frame_needs_a_keyword_or_the_users_word():
    frame, orbit = wide_field()[1], read_orbits(SCENE.tle())
    assert "give --mount fixed" in measure_frames(frame, orbit=orbit).assumptions["mount"]
    assert misses_arcsec(measure_frames(frame, orbit=orbit, mount="fixed")).max() < 2.5
    frame.header["TRACKED"] = 0
    assert misses_arcsec(measure_frames(frame, orbit=orbit)).max() < 2.5


class _Drifter(Night):
    """A high satellite, which moves north among the stars at 25″ a second."""

    def directions(self, seconds):
        start = NIGHT.directions(SCENE.overhead_s)
        moved = 25 * (np.asarray(seconds) - SCENE.overhead_s) * u.arcsec
        return start.directional_offset_by(0 * u.deg, moved)


@pytest.mark.parametrize("exposure", [4.0, 10.0], ids=["slightly", "like streaks"])
def test_trailed_stars_show_a_fixed_mount(exposure):
    night, rng = _Drifter("A", SCENE.sites["A"], None, SCENE.epoch), np.random.default_rng(1)
    starts, frames = SCENE.overhead_s + 0.123 + 30 * np.arange(2), []
    for start in starts:  # The camera is moved between the frames, so only the stars can tell.
        camera = Tripod.aimed(rng, night, start + exposure / 2, 3.0, stars=12)
        frames.append(camera.frame(rng, start, exposure, 30))
    measured = measure_frames(frames)
    assert measured.assumptions["mount"] == "fixed, by the stars' trails"
    assert measured.frames["streaks"].tolist() == [1, 1]
    assert len(measured.observations) >= 3
    assert misses_arcsec(measured, night).max() < 2


def test_a_mount_that_followed_the_satellite_is_named():
    rng, frame = np.random.default_rng(2), wide_field()[0]
    starts = rng.uniform(0, [200, 160], (14, 2))
    trails = [line(start, start + np.array([25, 6]), rng.uniform(8, 30)) for start in starts]
    frame.data = expose(rng, [*trails, star(100, 80, 50)], stars=0)
    with pytest.raises(InputError, match=r"followed the satellite.* Let it follow the stars"):
        measure_frames(frame)
