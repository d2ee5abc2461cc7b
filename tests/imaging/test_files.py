"""Folders, files that cannot be measured, and the processes that measure the rest."""

import os

import numpy as np
import pytest
from astropy.io import fits
from matplotlib.figure import Figure

from echotetra import EchotetraWarning, InputError, measure_frames
from echotetra.cli.commands.measure import _draw
from echotetra.imaging import one_frame, workers
from echotetra.imaging.one_frame import FrameResult, Job

from tests.imaging.passes import assert_right, hdus, saved


def test_a_folder_is_as_good_as_its_files(tmp_path):
    paths = saved(tmp_path, hdus())
    for name in ("0.jpg", "0.axy", "._1.fits", "notes.txt"):
        (tmp_path / name).write_text("no frame")
    measured = measure_frames(tmp_path)
    assert_right(measured)
    assert measured.frames["file"].tolist() == list(map(str, paths))
    (tmp_path / "9.xisf").write_text("XISF0100")
    with pytest.warns(EchotetraWarning, match=r"9\.xisf: skipped.* XISF"):
        measure_frames(tmp_path)


def test_a_folder_without_frames(tmp_path):
    (tmp_path / "monday").mkdir()
    with pytest.raises(InputError, match="holds no frames: name the folders inside it"):
        measure_frames(tmp_path)


@pytest.mark.parametrize(
    ("name", "start", "message"),
    [
        ("a.ser", b"LUCAM-RECORDER", "SER video.* export its frames"),
        ("a.fits", b"XISF0100", "XISF.* save as FITS"),
        ("a.mp4", b"\0\0\0 ftypisom", "video.* export its frames"),
        ("a.png", b"\x89PNG", "PNG.* convert"),
    ],
)
def test_other_formats_are_named(name, start, message, tmp_path):
    (tmp_path / name).write_bytes(start + bytes(3000))
    with pytest.raises(InputError, match=f"{name}: it is .*{message}"):
        measure_frames(tmp_path / name)


@pytest.mark.parametrize(("side", "message"), [(90000, "the limit is"), (15000, "cut short")])
def test_a_header_that_claims_a_huge_image(side, message, tmp_path):
    header = hdus()[0].header
    header.update(NAXIS1=side, NAXIS2=side)
    (path := tmp_path / "huge.fits").write_bytes(header.tostring().encode() + bytes(5760))
    with pytest.raises(InputError, match=f"huge.fits: .*{message}"):
        measure_frames(path)


def test_a_frame_in_a_folder_is_not_overwritten(tmp_path, cli):
    before = (first := saved(tmp_path, hdus())[0]).read_bytes()
    run = cli("measure", str(tmp_path), "-o", str(first), "--overwrite")
    assert (run.status, "is also an input" in run.err) == (1, True)
    assert first.read_bytes() == before


@pytest.mark.parametrize(("free_gb", "processes"), [(1, 1), (4, 2), (8, 4), (64, 8)])
def test_the_memory_limits_the_processes(free_gb, processes, tmp_path, monkeypatch):
    header = fits.Header({"SIMPLE": True, "BITPIX": 16, "NAXIS": 2, "NAXIS1": 9576, "NAXIS2": 6388})
    with (path := tmp_path / "large.fits").open("wb") as file:
        file.write(header.tostring().encode())
        file.truncate(2880 * 42482)  # 61 megapixels that take no room on the disk
    monkeypatch.setattr(workers, "core_count", lambda: 16)
    monkeypatch.setattr(workers, "free_memory_bytes", lambda: free_gb * 1e9)
    assert workers.process_count([Job(path, "large")] * 20, None) == processes
    assert workers.process_count([Job(path, "large")] * 20, 3) == 3


def test_this_machine_has_memory():
    assert 1e8 < workers.free_memory_bytes() < 1e14


class _Fatal:
    """It ends the worker that receives it, as the system does when memory runs out."""

    def __reduce__(self):
        return os._exit, (1,)


def test_a_worker_that_dies_costs_one_frame():
    jobs = [Job(None, "first"), Job(_Fatal(), "fatal"), Job(None, "last")]
    results = dict(workers.run_jobs(len, jobs, 2))
    assert (results[0], results[2]) == (3, 3)
    assert isinstance(results[1], FrameResult)
    assert (results[1].name, "died" in results[1].skipped) == ("fatal", True)


@pytest.mark.parametrize(
    ("error", "message"), [(MemoryError, "not enough memory"), (IndexError, "fault in echotetra")]
)
def test_a_failure_costs_one_frame(error, message, monkeypatch):
    flatten, frames = one_frame.flatten, hdus()

    def failing(image, mosaic):
        if np.array_equal(image, frames[3].data):
            raise error
        return flatten(image, mosaic)

    monkeypatch.setattr(one_frame, "flatten", failing)
    with pytest.warns(EchotetraWarning, match=f"frame 4: skipped.*{message}"):
        assert_right(measure_frames(frames), 6)


def test_the_figure_shows_unused_ends_and_has_one_legend():
    frames, figure = hdus(), Figure(layout="constrained")
    frames[3].data = frames[3].data[:, :100]
    _draw(figure, measure_frames(frames))
    (legend,) = figure.legends
    assert [text.get_text() for text in legend.texts] == ["start", "end", "not used"]
    assert not any(ax.get_legend() for ax in figure.axes)
    assert [text.get_text() for text in figure.axes[3].texts] == ["beyond the edge"]
