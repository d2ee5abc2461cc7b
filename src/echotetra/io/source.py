"""The one place where input files are opened, unpacked, bounded and decoded."""

import codecs
import gzip
import os
import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from echotetra.errors import InputError

PathLike = str | os.PathLike[str]

MAX_BYTES = 1 << 30
MAX_ROWS = 10_000_000
MAX_STATIONS = 1000


@dataclass(frozen=True)
class InputFile:
    """A file's name, and its content after any gzip is undone."""

    name: str
    content: bytes

    @cached_property
    def text(self) -> str:
        """The content as text, with plain newlines."""
        utf_16 = self.content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        try:
            text = self.content.decode("utf-16" if utf_16 else "utf-8-sig")
        except UnicodeDecodeError:
            text = self.content.decode("cp1250", errors="replace")
        if "\0" in text:
            raise self.fault(
                "the file is binary, not text", text.count("\n", 0, text.index("\0")) + 1
            )
        return text.replace("\r\n", "\n").replace("\r", "\n")

    def fault(self, cause: str, line: int | None = None) -> InputError:
        return InputError(cause, self.name, line)


def open_input(path: PathLike) -> InputFile:
    name = os.fspath(path)
    try:
        with Path(name).open("rb") as file:
            packed = file.peek(2).startswith(b"\x1f\x8b")
            content = (gzip.GzipFile(fileobj=file) if packed else file).read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"cannot be read: {getattr(error, 'strerror', None) or error}", name
        ) from None
    if len(content) > MAX_BYTES:
        raise InputError(f"the file holds more than the limit of {MAX_BYTES >> 20} MiB", name)
    if not content.strip():
        raise InputError("the file is empty", name)
    return InputFile(name, content)
