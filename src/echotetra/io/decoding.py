"""Text in whatever encoding it was saved, as UTF-8."""

import codecs

# A table's few letters beyond ASCII are too little to choose among all the encodings there are.
_ENCODINGS = ["utf_16", "utf_16_be", "utf_16_le", "utf_32", "cp1250", "cp1251", "cp1252"]


def as_utf8(content: bytes) -> bytes:
    """The same text in UTF-8 with plain newlines. What is no text comes back as it is."""
    if not _is_utf8_text(content):
        from charset_normalizer import from_bytes

        if match := from_bytes(content, cp_isolation=_ENCODINGS, threshold=1).best():
            content = str(match).encode()
    content = content.replace(codecs.BOM_UTF8, b"")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.removesuffix(b"\x1a")  # the end-of-file mark of DOS


def _is_utf8_text(content: bytes) -> bool:
    try:
        return "\0" not in content.decode()
    except UnicodeDecodeError:
        return False
