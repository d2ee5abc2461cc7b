"""Some seconds of video, kept as four planes: the FITS files of stvid and the FF files of RMS."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.io.fits import Header

from echotetra.imaging.headers.cards import number_of, present
from echotetra.imaging.streaks.background import Pixels
from echotetra.support.arrays import Floats
from echotetra.support.errors import InputError

_RMS_PLANES = ("AVEPIXEL", "MAXPIXEL", "MAXFRAME")
_TIME_IN_NAME = re.compile(r"_(\d{4})(\d\d)(\d\d)_(\d\d)(\d\d)(\d\d)_(\d{3}|\d{6})_")
_FEWEST_FRAMES, _MOST_FRAMES = 10, 10_000


class Stack(NamedTuple):
    """For each pixel: its mean and its maximum, and the frame that had the maximum."""

    mean: Pixels
    maximum: Pixels
    frame: Pixels
    after_s: Floats  # each frame's time, from the one in the header

    @property
    def frame_s(self) -> float:
        return float(np.ptp(self.after_s) / (len(self.after_s) - 1))


def stack_in(images: Sequence[Any], header: Header, name: str) -> Stack | None:
    """None if these HDUs are no stack. ``header`` is given the usual keywords for what it says."""
    planes = {hdu.name: hdu for hdu in images}
    is_rms = planes.keys() >= set(_RMS_PLANES)
    if not is_rms and not (header.get("NAXIS3", 0) >= 4 and "NFRAMES" in header):
        return None
    if not _FEWEST_FRAMES <= (count := number_of(header, "NFRAMES")) <= _MOST_FRAMES:
        raise InputError(f"NFRAMES is {count:g}, which cannot be right for a stack of video")
    if is_rms:
        after_s = _rms_times(header, int(count), name)
        mean, maximum, frame = (planes[plane].data for plane in _RMS_PLANES)
    else:
        after_s = _stvid_times(header, int(count))
        mean, _, maximum, frame = images[0].data[:4]
    if not mean.shape == maximum.shape == frame.shape:
        raise InputError("the planes of its stack differ in size")
    if not np.all((frame >= 0) & (frame < count)):
        raise InputError(f"its plane of frame numbers goes beyond its {count:g} frames")
    header.remove("EXPOSURE", ignore_missing=True)
    stack = Stack(mean, maximum, frame.astype(np.int16), after_s)
    header["EXPTIME"] = count * stack.frame_s
    return stack


def _rms_times(header: Header, count: int, name: str) -> Floats:
    if not present(header, "DATE-OBS"):
        if not (parts := _TIME_IN_NAME.search(Path(name).name)):
            raise InputError("it is an FF file of RMS, but its name has lost its time: restore it")
        header["DATE-OBS"] = "{}-{}-{}T{}:{}:{}.{}".format(*parts.groups())
    if not (rate := number_of(header, "FPS")) > 0:
        raise InputError(f"FPS is {rate:g}, which cannot be right")
    header.setdefault("OBSERVAT", header.get("CAMNO", ""))
    header.setdefault("TRACKED", 0)
    return np.arange(count) / rate


def _stvid_times(header: Header, count: int) -> Floats:
    keywords = [f"DT{frame:04}" for frame in range(count)]
    if missing := [keyword for keyword in keywords if keyword not in header]:
        raise InputError(f"it is a stack of stvid, but lacks its frames' times, from {missing[0]}")
    after_s = np.array([number_of(header, keyword) for keyword in keywords])
    if not (np.all(np.diff(after_s) >= 0) and after_s[-1] > after_s[0]):
        raise InputError("its frames' times do not run forward: the clock was set while it filmed")
    header.setdefault("SITEELEV", header.get("ELEVATIO", ""))
    header.setdefault("ROWORDER", "BOTTOM-UP")
    if header.get("CRVAL1") == header.get("CRVAL2") == 0:  # the placeholder for a solution
        del header["CD?_?"]
    return after_s
