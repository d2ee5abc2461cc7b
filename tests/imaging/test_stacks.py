"""Stacks of video, as stvid and RMS write them."""

from functools import cache

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits

from echotetra import InputError, measure_frames, read_stations

from tests.imaging.passes import NIGHT, misses_arcsec
from tests.imaging.starry import CAMERA, MIDDLE_S, PIXEL_ARCSEC
from tests.shared import shared

STARTS_S = round(MIDDLE_S, 3) + np.array([-4.877, 0.123])
FIELD = 16 * u.deg


@cache
def planes(start):
    return CAMERA.planes(np.random.default_rng(0), start)


def stvid(start, cube):
    header = NIGHT.header(start, 4.9)
    header.update(NFRAMES=50, CTYPE1="RA---TAN", CTYPE2="DEC--TAN", CRVAL1=0.0, CRVAL2=0.0)
    header.update({"CD1_1": 1 / 3600, "CD2_2": 1 / 3600} | {f"DT{k:04}": k / 10 for k in range(50)})
    return fits.PrimaryHDU(cube[:, ::-1], header)


def rms(start, folder):
    when = NIGHT.header(start, 0)["DATE-OBS"][:23]
    stamp = when.replace("-", "").replace(":", "").replace("T", "_").replace(".", "_")
    header = fits.Header({"NFRAMES": 50, "FPS": 10.0, "CAMNO": "XX0001"})
    named = dict(zip(("AVEPIXEL", "STDPIXEL", "MAXPIXEL", "MAXFRAME"), planes(start), strict=True))
    images = [fits.ImageHDU(named[name], name=name) for name in sorted(named)]
    path = folder / f"FF_XX0001_{stamp}_0000000.fits"
    fits.HDUList([fits.PrimaryHDU(header=header), *images]).writeto(path)
    return path


@pytest.mark.parametrize("program", ["stvid", "RMS"])
def test_a_track_goes_on_from_stack_to_stack(program, tmp_path):
    stacks = [stvid(t, planes(t)) if program == "stvid" else rms(t, tmp_path) for t in STARTS_S]
    measured = measure_frames(stacks, field=FIELD)
    seen = measured.observations
    assert (measured.frames["streaks"].tolist(), len(set(seen.satellite))) == ([1, 1], 1)
    assert len(seen) >= 10
    assert np.sqrt(np.mean(misses_arcsec(measured) ** 2)) < 0.15 * PIXEL_ARCSEC
    # Each time is that of a frame of the video.
    tenths = np.diff(seen.inner.rows.tai_s) * 10
    assert tenths == pytest.approx(np.rint(tenths), abs=1e-3)


def test_an_aircrafts_strobe_is_no_satellite():
    def strobe(frame):
        return 250 + 4000 * (frame % 10 == 3)

    cube = CAMERA.planes(np.random.default_rng(1), STARTS_S[0], strobe, count=50, rate=5)
    assert len(measure_frames(stvid(STARTS_S[0], cube), field=FIELD)) == 0


def test_a_streak_whose_frames_do_not_advance_is_no_track():
    cube = planes(STARTS_S[0]).copy()
    cube[3] = np.random.default_rng(2).integers(50, size=cube[3].shape)
    assert len(measure_frames(stvid(STARTS_S[0], cube), field=FIELD)) == 0


def test_stacks_that_lack_their_times(tmp_path):
    stack = stvid(STARTS_S[0], planes(STARTS_S[0]))
    del stack.header["DT0007"]
    with pytest.raises(InputError, match="stvid, but lacks its frames' times, from DT0007"):
        measure_frames(stack)
    with pytest.raises(InputError, match="its name has lost its time"):
        measure_frames(rms(STARTS_S[0], tmp_path).rename(tmp_path / "best.fits"))


@pytest.mark.slow
def test_real_meteor_cameras_show_a_satellite_an_aircraft_and_a_meteor():
    folder = shared("real/lenses")
    measured = measure_frames(sorted(folder.glob("FF*.gz")), read_stations(folder / "stations.csv"))
    assert measured.frames["star_rms"].max() < 70 * u.arcsec
    assert measured.frames["streaks"][:2].tolist() == [0, 0]
    ends = measured.to_table()
    nearest = np.argmin(np.hypot(ends["x"].value - 675, ends["y"].value - 530))
    seen = measured.observations[measured.observations.satellite == ends["satellite"][nearest]]
    rate = seen.direction[0].separation(seen.direction[-1]) / (seen.time[-1] - seen.time[0])
    assert len(seen) >= 9
    assert rate.to_value("deg/s") == pytest.approx(0.28, abs=0.02)
