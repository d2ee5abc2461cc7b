"""The one place where input files are opened, unpacked, bounded and decoded."""

import gzip
import io
import os
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import IO, Any

from echotetra.io.decoding import as_utf8
from echotetra.support.errors import InputError

PathLike = str | os.PathLike[str]
Readable = PathLike | IO[str] | IO[bytes]

UNNAMED = "<text>"  # in messages, for a stream or a text that has no name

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


def open_input(source: Readable) -> InputFile:
    """Read a file, a stream or a text of several lines, within the limit on its size."""
    if isinstance(source, str) and "\n" in source:
        source = io.StringIO(source)
    is_path = isinstance(source, str | os.PathLike)
    if not (is_path or hasattr(source, "read")):
        raise InputError(f"a file's name or a stream is needed, not {type(source).__name__}")
    label: Any = source if is_path else getattr(source, "name", None)
    name = os.fspath(label) if isinstance(label, str | os.PathLike) else UNNAMED
    try:
        content = _content_at(Path(name)) if is_path else _content_of(source)
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read: {cause}", name) from None
    if content is None or len(content) > MAX_BYTES:
        raise InputError(f"the file holds more than the limit of {MAX_BYTES >> 20} MiB", name)
    if not content or content.isspace():
        raise InputError("the file is empty", name)
    return InputFile(name, content)


def _content_at(path: Path) -> bytes | None:
    with path.expanduser().open("rb") as file:
        return _content_of(file) if os.fstat(file.fileno()).st_size <= MAX_BYTES else None


def _content_of(stream: Any) -> bytes:
    """Up to a byte beyond the limit, unpacked. A pipe may give its content in pieces."""
    pieces, room = [], MAX_BYTES + 1
    while room > 0 and (piece := stream.read(room)):
        pieces.append(piece.encode(errors="replace") if isinstance(piece, str) else piece)
        room -= len(pieces[-1])
    content = b"".join(pieces)
    if content.startswith(b"\x1f\x8b") and room > 0:
        return gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_BYTES + 1)
    return content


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
