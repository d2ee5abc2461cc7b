"""Calibrating on the stars, against Skyfield's sky and real lenses."""

import sys

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from matplotlib.figure import Figure

from echotetra import EchotetraWarning, InputError, measure_frames
from echotetra.cli.commands.measure import _draw

from tests.imaging import passes
from tests.imaging.camera import expose, star
from tests.imaging.passes import NIGHT, misses_arcsec
from tests.imaging.starry import (
    CAMERA,
    MIDDLE_S,
    NOISE,
    PIXEL_ARCSEC,
    SHAPE,
    STARTS_S,
    Camera,
    exact_ends,
    unsolved,
)
from tests.shared import shared


@pytest.fixture(scope="module")
def measured():
    return measure_frames(unsolved())


def solved(order=None):
    frames = unsolved()
    for hdu, start in zip(frames, STARTS_S, strict=True):
        solution = CAMERA.solution(start + 2.5, order)
        hdu.header.update({k: v for k, v in solution.items() if not k.startswith(("MJD", "DATE"))})
    return frames


def test_unsolved_frames_give_directions_within_their_errors(measured):
    assert len(measured.observations) == 8
    assert np.all(misses_arcsec(measured) < 4 * measured["sigma_along"].value)
    assert measured.frames["stars"].min() > 100
    assert measured.frames["star_rms"].max().value < 0.05 * PIXEL_ARCSEC
    assert measured.assumptions["mount"] == "fixed, by the plate solutions"


def test_exact_ends_are_as_good_as_the_lens_is_said_to_be(tmp_path):
    measured = measure_frames(exact_ends(tmp_path, unsolved(), [CAMERA] * 4))
    pattern = measured.observations.to_table()["pattern_sigma"][0].value
    assert np.sqrt(np.mean(misses_arcsec(measured) ** 2) / 2) < 2 * pattern < 0.03 * PIXEL_ARCSEC


def _shifted(header):
    header["CRPIX1"] += 40


def _flipped(header):
    header.update(PC1_2=-header["PC1_2"], PC2_2=-header["PC2_2"], CRPIX2=301 - header["CRPIX2"])


def _elsewhere(header):
    header["CRVAL1"] += 70


@pytest.mark.parametrize(
    ("order", "spoil", "needs_a_solver"),
    [
        (None, len, False),
        (2, len, False),
        (None, _shifted, False),
        (None, _flipped, False),
        (None, _elsewhere, True),
    ],
    ids=["linear", "second order", "shifted", "flipped", "wrong"],
)
def test_a_headers_solution_is_only_a_start(order, spoil, needs_a_solver, measured, monkeypatch):
    frames = solved(order)
    for hdu in frames:
        spoil(hdu.header)
    if not needs_a_solver:
        monkeypatch.setitem(sys.modules, "tetra3rs", None)
    again = measure_frames(frames).observations.direction
    apart = SkyCoord(again.data).separation(SkyCoord(measured.observations.direction.data))
    assert apart.max() < measured.observations.to_table()["pattern_sigma"][0]


def test_a_header_can_be_taken_as_it_is():
    measured = measure_frames(solved(), plate="header")
    assert misses_arcsec(measured).max() > 0.5 * PIXEL_ARCSEC
    assert not measured.frames["stars"].any()
    assert "pattern_sigma" not in measured.observations.to_table().colnames
    with pytest.raises(InputError, match="no plate solution"):
        measure_frames(unsolved(), plate="header")


def test_without_the_solver(monkeypatch):
    monkeypatch.setitem(sys.modules, "tetra3rs", None)
    with pytest.raises(InputError, match=r"pip install 'echotetra\[camera\]'"):
        measure_frames(unsolved())
    assert len(measure_frames([*unsolved()[:3], solved()[3]]).observations) == 8
    wrong = solved()[0]
    _elsewhere(wrong.header)
    with pytest.raises(InputError, match="its stars are not where its plate solution"):
        measure_frames(wrong)


def test_frames_that_cannot_be_calibrated_are_named():
    frames, rng = unsolved(), np.random.default_rng(1)
    for k, image in enumerate([rng.normal(500, NOISE, SHAPE), expose(rng, shape=SHAPE, stars=60)]):
        frames.append(frames[0].copy())
        frames[-1].data = image
        frames[-1].header.update(NIGHT.header(STARTS_S[-1] + 8 * (k + 1), 5.0), FOCALLEN=14)
    frames[1].data[:, 250:] = rng.normal(500, NOISE, (300, 150))  # a cloud
    with pytest.warns(EchotetraWarning, match="frame [56]: skipped"):
        measured = measure_frames(frames)
    assert "too few stars" in measured.frames["skipped"][4]
    assert "match no field" in measured.frames["skipped"][5]
    assert measured.frames["stars"][:4].min() > 50


@pytest.mark.parametrize(
    ("later", "lenses"),
    [(Camera(roll=1.5), "one lens"), (Camera(16.05), "one lens"), (Camera(17, 0.03), "2 lenses")],
    ids=["aimed afresh", "refocused", "zoomed"],
)
def test_a_camera_that_is_changed_during_the_night(later, lenses, tmp_path):
    rng = np.random.default_rng(2)
    frames = [*unsolved()[:2], *(later.frame(rng, start, 5.0) for start in STARTS_S[2:])]
    measured = measure_frames(exact_ends(tmp_path, frames, [CAMERA, CAMERA, later, later]))
    assert measured.assumptions["plate"].startswith(lenses)
    assert misses_arcsec(measured).max() < 0.04 * PIXEL_ARCSEC


def test_a_narrow_field_takes_a_deeper_catalogue(tmp_path):
    hdu, rng = passes.hdus()[0], np.random.default_rng(3)
    true = NIGHT.aim(rng, MIDDLE_S, 2.0)
    xy = rng.uniform([5, 5], [195, 155], (60, 2))
    hdu.data = expose(rng, [star(*place, 40) for place in xy], stars=0)
    hdu.header.update(true.to_header(relax=True), CRPIX1=true.wcs.crpix[0] + 7)
    hdu.header.update(NIGHT.header(MIDDLE_S + 0.1, 1.0))
    unchecked = measure_frames(hdu)
    assert "unchecked" in unchecked.assumptions["plate"]

    ra, dec = true.all_pix2world(xy, 0).T
    stars = Table({"ra": ra, "dec": dec - 8 / 3600, "phot_g_mean_mag": rng.uniform(12, 14, 60)})
    stars["pmra"], stars["pmdec"] = 0.0, 8000 / (NIGHT.epoch[0] + 0.2 - 2016)
    stars.write(tmp_path / "gaia.csv")
    centre = true.pixel_to_world(99.5, 79.5)
    found = measure_frames(hdu, stars=tmp_path / "gaia.csv").frames["centre"][0]
    assert SkyCoord(*found).separation(centre) < 0.4 * u.arcsec
    assert SkyCoord(*unchecked.frames["centre"][0]).separation(centre) > 10 * u.arcsec


def test_a_narrow_field_needs_a_solution():
    frame = unsolved()[0]
    frame.header["FOCALLEN"] = 400
    frame.data = expose(np.random.default_rng(4), shape=SHAPE, stars=100)
    with pytest.raises(InputError, match=r"field under 8° .* ASTAP"):
        measure_frames(frame)


def test_the_figure_has_the_stars_residuals(measured):
    _draw(figure := Figure(layout="constrained"), measured)
    assert (
        figure.axes[0].get_title("left") == f"Residuals of {measured.frames['stars'].sum()} stars"
    )


@pytest.mark.slow
def test_a_real_lens_is_solved_from_nothing():
    paths = sorted(shared("real/lenses").glob("*.tiff"))
    with pytest.warns(EchotetraWarning, match="no time and no streak"):
        frames = measure_frames(paths).frames
    known = SkyCoord(
        [230.668, 355.205, 212.212, 286.435], [11.036, 58.152, 64.201, 28.944], unit="deg"
    )
    assert SkyCoord(*frames["centre"].T).separation(known).max() < 8 * u.arcsec
    assert np.median(frames["star_rms"]) < 5.5 * u.arcsec
