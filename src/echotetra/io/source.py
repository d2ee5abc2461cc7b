"""The one place where input files are opened, unpacked, bounded and decoded."""

import gzip
import os
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from echotetra.io.decoding import as_utf8
from echotetra.support.errors import InputError

PathLike = str | os.PathLike[str]

MAX_BYTES = 1 << 30
MAX_ROWS = 10_000_000
MAX_STATIONS = 1000
MAX_COLUMNS = 1000
MAX_CELLS = 200_000_000
MAX_CELL_BYTES = 200

_HEAD_BYTES = 1 << 16
_PACKED = {
    b"PK\x03\x04": "is a workbook or a zip archive: save the table as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "is a workbook: save the table as CSV",
    b"\x1f\x9d": "is packed with compress: unpack it",
    b"BZh9": "is packed with bzip2: unpack it",
    b"\xfd7zXZ": "is packed with xz: unpack it",
}


@dataclass(frozen=True)
class InputFile:
    """A file's name, and its content after any gzip is undone."""

    name: str
    content: bytes = field(repr=False)

    @cached_property
    def utf8(self) -> bytes:
        """The content as text in UTF-8, with plain newlines."""
        for start, cause in _PACKED.items():
            if self.content.startswith(start):
                raise self.fault(f"the file {cause}")
        utf8 = as_utf8(self.content)
        if (null := utf8.find(b"\0")) >= 0:
            raise self.fault("the file is binary, not text", utf8.count(b"\n", 0, null) + 1)
        if utf8.count(b"\n") > 2 * MAX_ROWS:
            raise self.fault(f"the file has more than the limit of {2 * MAX_ROWS} lines")
        return utf8

    @cached_property
    def text(self) -> str:
        """The content as text, with plain newlines."""
        return self.utf8.decode(errors="replace")

    @cached_property
    def head(self) -> str:
        """Enough of the text to tell the format by."""
        return self.utf8[:_HEAD_BYTES].decode(errors="replace")

    def fault(self, cause: str, line: int | None = None) -> InputError:
        return InputError(cause, self.name, line)


def open_input(path: PathLike) -> InputFile:
    """Read a file, within the limit on its size."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a file's name is needed, not {type(path).__name__}")
    name = os.fspath(path)
    too_large = InputError(f"the file holds more than the limit of {MAX_BYTES >> 20} MiB", name)
    try:
        with Path(name).expanduser().open("rb") as file:
            fits_limit = os.fstat(file.fileno()).st_size <= MAX_BYTES
            packed = file.peek(2).startswith(b"\x1f\x8b")
            stream = gzip.GzipFile(fileobj=file) if packed else file
            content = stream.read(MAX_BYTES + 1) if fits_limit else b""
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read: {cause}", name) from None
    if not fits_limit or len(content) > MAX_BYTES:
        raise too_large
    if not content or content.isspace():
        raise InputError("the file is empty", name)
    return InputFile(name, content)


@contextmanager
def parsing(file: InputFile, kind: str) -> Iterator[None]:
    """Around another library's parser, which may raise or warn of anything on a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        raise file.fault(f"cannot be read as {kind}: {cause}") from None
