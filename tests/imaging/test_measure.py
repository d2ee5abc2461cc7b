"""From frames to timed directions, against Skyfield's."""

import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.wcs import WCS

from echotetra import (
    EchotetraWarning,
    InputError,
    measure_frames,
    read_observations,
    read_orbits,
    write_observations,
)

from tests import sky
from tests.imaging.camera import expose, line
from tests.imaging.passes import (
    EXPOSURE_S,
    NIGHT,
    SCALE_ARCSEC,
    SCENE,
    STARTS_S,
    assert_right,
    hdus,
    misses_px,
    rendered,
    saved,
)
from tests.shared import shared
from tests.solvers import networks as net


def test_turned_mirrored_and_distorted_frames_in_any_order():
    measured = measure_frames(hdus()[::-1])
    assert_right(measured)
    assert set(measured.observations.satellite) == {"track A 1"}
    assert (
        np.linalg.norm(net.xyz(measured.observations.locations["A"]) - net.xyz(SCENE.stations["A"]))
        < 0.01
    )
    assert np.all(misses_px(measured) * SCALE_ARCSEC < 4 * measured["sigma_along"].value)


def _compressed(hdu):
    return fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(hdu.data, hdu.header)])


def _with_extensions(hdu):
    plate = WCS(hdu.header).to_header(relax=True)
    primary = fits.PrimaryHDU(header=NIGHT.header(0, EXPOSURE_S))
    primary.header["DATE-OBS"] = hdu.header["DATE-OBS"]
    mask = fits.ImageHDU(np.zeros(hdu.shape, np.uint8), plate, "MASK")
    return fits.HDUList([primary, mask, fits.ImageHDU(hdu.data, plate, "SCI")])


@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
@pytest.mark.parametrize(
    ("repack", "suffix"),
    [(lambda hdu: hdu, ".fits.gz"), (_compressed, ".fits.fz"), (_with_extensions, ".fit")],
)
def test_kinds_of_file(repack, suffix, tmp_path):
    assert_right(measure_frames(saved(tmp_path, list(map(repack, hdus())), suffix)))


@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
def test_ccddata(tmp_path):
    assert_right(
        measure_frames([CCDData.read(path, unit="adu") for path in saved(tmp_path, hdus())])
    )


@pytest.mark.parametrize("separator", ["", "\n"], ids=["astrometry.net", "ASTAP"])
def test_a_plate_solution_beside_the_frame(separator, tmp_path):
    bare = [
        fits.PrimaryHDU(hdu.data, NIGHT.header(start, EXPOSURE_S))
        for hdu, start in zip(hdus(), STARTS_S, strict=True)
    ]
    paths = saved(tmp_path, bare)
    with pytest.raises(InputError, match=r"0\.fits: it has no plate solution.* ASTAP"):
        measure_frames(paths, field=0.4 * u.deg)
    for path, hdu in zip(paths, hdus(), strict=True):
        path.with_suffix(".wcs").write_text(hdu.header.tostring(separator))
    assert_right(measure_frames(paths))


def test_a_solution_beside_a_frame_that_was_flipped_since(tmp_path):
    paths = saved(tmp_path, hdus())
    for path, hdu in zip(paths, hdus(), strict=True):
        hdu.header.update(PC1_2=-hdu.header["PC1_2"], PC2_2=-hdu.header["PC2_2"])
        long_line = "COMMENT " + "solved " * 20
        path.with_suffix(".wcs").write_text(long_line + "\n" + hdu.header.tostring("\n"))
    with pytest.warns(EchotetraWarning, match=r"its \.wcs file contradicts its header"):
        assert_right(measure_frames(paths))


def test_astap_leaves_an_older_solutions_keywords():
    frames = hdus()
    for hdu in frames:
        header = hdu.header
        header.update({key.replace("PC", "CD"): header[key] for key in header["PC*"]})
        header.update(PLTSOLVD=True, CROTA2=0.0, CDELT1=2e-3, CDELT2=2e-3, PC1_1=1e-3)
    assert_right(measure_frames(frames))


def test_a_plate_solution_in_another_frame():
    frames = hdus()
    for hdu in frames:
        hdu.header.update(RADESYS="FK4", EQUINOX=1950.0)
    ours, as_icrs = (measure_frames(own).observations.direction for own in (frames, hdus()))
    wanted = sky.SkyCoord(as_icrs.data, frame="fk4").icrs
    assert wanted.separation(sky.SkyCoord(ours.data)).max() < 0.01 * u.arcsec


def test_a_rolling_shutter():
    frames = hdus(2e-4)
    assert misses_px(measure_frames(frames)).max() > 2
    assert_right(measure_frames(frames, row_time=200 * u.us))
    with pytest.raises(InputError, match="not of the whole frame"):
        measure_frames(frames, row_time=30 * u.ms)


def test_a_row_time_in_the_header():
    frames = hdus(2e-4)
    for hdu in frames:
        hdu.header["GPS_LP"] = 200000
    measured = measure_frames(frames)
    assert_right(measured)
    assert "200 microseconds a row by GPS_LP" in measured.assumptions["shutter"]


def by_gps(frames):
    for hdu in frames:
        hdu.header.update(GPS_ST=hdu.header["DATE-OBS"], GPS_STAT="9 sats")
    return frames


def test_the_clocks_quality_goes_into_the_observations(tmp_path):
    computer, gps = (measure_frames(frames).observations for frames in (hdus(), by_gps(hdus())))
    write_observations(computer, tmp_path / "seen.csv")
    again = read_observations(tmp_path / "seen.csv")
    assert u.allclose(again.to_table()["clock_sigma"], 2 * u.ms)
    assert u.allclose(again.to_table()["clock_offset_sigma"], 20 * u.ms)
    assert u.allclose(gps.to_table()["clock_sigma"], 10 * u.us)
    assert np.all(computer.time_sigma > gps.time_sigma)
    stated = measure_frames(hdus(), clock_sigma=1 * u.ms).observations
    assert u.allclose(stated.to_table()["clock_sigma"], 1 * u.ms)


def test_times_in_whole_seconds_have_errors_to_match():
    frames = hdus()
    for hdu in frames:
        hdu.header["DATE-OBS"] = hdu.header["DATE-OBS"][:19]
    with pytest.warns(EchotetraWarning, match="A: the times are in whole seconds"):
        seen = measure_frames(frames).observations
    assert u.allclose(seen.to_table()["clock_sigma"], 0.5 * u.s)
    assert seen.time_sigma.min() > 0.28 * u.s


def test_a_track_does_not_mix_clocks():
    frames = by_gps(hdus())
    frames[2].header["GPS_STAT"] = "1 sats"
    with pytest.warns(EchotetraWarning, match="frame 3: ") as caught:
        measured = measure_frames(frames)
    assert "no lock" in str(caught[0].message)
    assert_right(measured, 6)
    assert measured["frame"][measured["status"] == "no GPS lock"].tolist() == [2, 2]


def test_a_plate_solution_in_quotes():
    frames = hdus()
    for hdu in frames:
        for keyword in [*hdu.header["C[RD]*"], *hdu.header["PC*"], *hdu.header["[AB]_*"]]:
            hdu.header[keyword] = str(hdu.header[keyword])
    assert_right(measure_frames(frames))
    frames[0].header["CRVAL1"] = "12 30 00"
    with pytest.raises(InputError, match="CRVAL1 is '12 30 00', which is not a number"):
        measure_frames(frames[0])


def test_a_wcs_that_is_no_plate_solution():
    hdu = fits.PrimaryHDU(expose(np.random.default_rng(1)), NIGHT.header(STARTS_S[0], 1.0))
    hdu.header.update(CTYPE1="RA---TAN", CTYPE2="DEC--TAN", CDELT1=1.0, CDELT2=1.0)
    with pytest.raises(InputError, match="no plate solution"):
        measure_frames(hdu, plate="header")
    hdu.header.update(CDELT1=1e-3, CDELT2=1e-3, CROTA1=9.0, CROTA2=9.0, SECPIX1=3.6, SECPIX2=3.6)
    with pytest.warns(EchotetraWarning, match="mount's pointing"):
        measure_frames(hdu)
    hdu.header["PLTSOLVD"] = True
    assert len(measure_frames(hdu).frames) == 1


def test_a_colour_mosaic_needs_no_keyword():
    frames = hdus()
    for hdu in frames:
        hdu.data = hdu.data * np.tile([[0.55, 1], [1, 0.4]], (80, 100))
    assert_right(measure_frames(frames))


def test_a_streak_takes_no_order_from_another_track():
    frames, rng = hdus(), np.random.default_rng(2)
    with warnings.catch_warnings(action="ignore"):
        wcs = WCS(frames[1].header)
    start, end = rendered(0.0)[1][1]
    along = (end - start) / np.hypot(*(end - start))
    stray = line(start - 300 * along, start - 14 * along, 15)
    stray = (stray[0] + 9 * along[1], stray[1] - 9 * along[0], stray[2])
    frames[1] = NIGHT.frame(rng, STARTS_S[1], EXPOSURE_S, wcs, 15, others=[stray], stars=5)[0]
    with pytest.warns(EchotetraWarning, match="nothing tells which end"):
        measured = measure_frames(frames)
    assert_right(measured)


def test_one_frame_needs_an_orbit_to_tell_its_ends_apart():
    with pytest.warns(EchotetraWarning, match="nothing tells which end"):
        alone = measure_frames(hdus()[0])
    assert (len(alone.observations), set(alone["status"])) == (0, {"order unknown"})
    catalog = read_orbits([*SCENE.tle(late_s=1), *sky.crowd(200, SCENE.epoch)])
    for hdu in hdus():
        assert_right(measure_frames(hdu, orbit=catalog), 2)


def test_bad_frames_are_skipped_and_listed(tmp_path):
    paths = saved(tmp_path, [*hdus(), hdus()[0], fits.PrimaryHDU(hdus()[0].data)])
    (cut := tmp_path / "cut.fits").write_bytes(paths[0].read_bytes()[:20000])
    (text := tmp_path / "text.fits").write_text("clouds")
    with pytest.warns(EchotetraWarning, match="skipped, because"):
        measured = measure_frames([*paths, cut, text, tmp_path / "missing.fits"])
    assert_right(measured)
    assert [bool(why) for why in measured.frames["skipped"]] == [False] * 4 + [True] * 5


def test_frames_without_a_streak():
    (hdu, *_) = hdus()
    hdu.data = expose(np.random.default_rng(1))
    measured = measure_frames(hdu)
    assert (len(measured), len(measured.observations), measured.frames["streaks"].tolist()) == (
        0,
        0,
        [0],
    )


def test_a_stranger_in_one_frame_is_not_guessed_at():
    frames, rng = hdus(), np.random.default_rng(2)
    wcs = NIGHT.aim(rng, STARTS_S[1] + EXPOSURE_S / 2, SCALE_ARCSEC)
    frames[1] = NIGHT.frame(
        rng, STARTS_S[1], EXPOSURE_S, wcs, 15, others=[line((12, 12), (50, 20), 15)], stars=5
    )[0]
    with pytest.warns(EchotetraWarning, match="nothing tells which end"):
        measured = measure_frames(frames)
    assert_right(measured)
    assert np.sum(measured["status"] == "order unknown") == 2


@pytest.mark.parametrize("origin", [0, 1])
@pytest.mark.parametrize("heading", ["x1,y1,x2,y2", "x_start,y_start,x_end,y_end"])
def test_ends_that_were_measured_elsewhere(heading, origin, tmp_path):
    rows = [
        ",".join([path.name, *map(str, (ends[:: -1 if "1" in heading else 1] + origin).flat)])
        for path, (_, ends) in zip(saved(tmp_path, hdus()), rendered(0.0), strict=True)
    ]
    (table := tmp_path / "ends.csv").write_text("\n".join([f"file,{heading}", *rows]))
    assert misses_px(measure_frames(table, origin=origin)).max() < 1e-3
    table.write_text(f"file,{heading}\n{rows[0]}\n1.fits,3,4,5,\n")
    with pytest.raises(InputError, match=r"ends\.csv, line 3"):
        measure_frames(table)


@pytest.mark.slow
def test_several_processes_give_the_same(tmp_path):
    paths = saved(tmp_path, hdus())
    assert np.array_equal(measure_frames(paths, processes=2)["ra"], measure_frames(paths)["ra"])


def test_a_real_frame():
    with pytest.warns(EchotetraWarning) as caught:
        measured = measure_frames(shared("real/streak.fits"))
    ends = sorted(zip(measured["x"].value, measured["y"].value, strict=True))
    assert np.abs(np.subtract(ends, [(20, 338), (340, 309)])).max() < 1.5
    said = " ".join(str(each.message) for each in caught)
    assert "which the header calls its end" in said
    assert "whole seconds" in said
    assert measured["time"][0].isot.startswith("2002-07-26")
