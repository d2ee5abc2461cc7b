"""Images that are recognised but cannot be measured, so that the message can say what to do."""

import re
from pathlib import Path

from echotetra.support.errors import InputError

_TO_FITS = "convert it to FITS, for example with Siril"
_EXPORT = "export its frames as FITS files with their times, or record with stvid"
# The suffixes of each format, how its files begin, what they are, and what to do.
_FORMATS = (
    (
        (".ser",),
        rb"LUCAM-RECORDER",
        "a SER video",
        _EXPORT,
    ),
    ((".avi", ".mp4", ".mov", ".mkv"), rb"RIFF....AVI |....ftyp(?!crx)", "a video", _EXPORT),
    (
        (".xisf",),
        rb"XISF0100",
        "in the XISF format",
        f"save as FITS when you capture, or {_TO_FITS}",
    ),
    ((".png",), rb"\x89PNG", "a PNG picture", _TO_FITS),
)
SUFFIXES = tuple(suffix for suffixes, *_ in _FORMATS for suffix in suffixes)


def refuse_other_formats(path: Path) -> None:
    """For a file that did not open, raise an error if its format is one of these."""
    try:
        with path.open("rb") as file:
            head = file.read(32)
    except OSError:
        return  # the caller has met the same fault, and reports it
    for suffixes, start, kind, remedy in _FORMATS:
        if path.suffix.lower() in suffixes or re.match(start, head, re.DOTALL):
            raise InputError(f"it is {kind}, which is not read: {remedy}")
