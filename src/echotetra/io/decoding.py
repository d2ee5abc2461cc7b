"""Text in whatever encoding it was saved, as UTF-8."""

import codecs
import re
from functools import lru_cache

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORD_BEYOND_ASCII = re.compile(rb"(?<![A-Za-z])[A-Za-z]*+[\x80-\xff][A-Za-z\x80-\xff]*")
_CYRILLIC = re.compile(rb"[\xa8\xaa\xaf\xb2\xb3\xb8\xba\xbf-\xff]{3,}")
# Letters such as ł and ś, whose codes are rare in western words; ń, which unlike ñ never stands
# before a vowel; and final ć, ř before i or í, and č before a vowel.
_CENTRAL_EUROPEAN = re.compile(
    rb"[A-Za-z][\xb3\xb9\xbe\xbf]|[\x8c\x8d\x8f\x9c\x9d\x9f\xa3\xa5\xaf\xec\xf9\xf5\xfb]."
    rb"|[\xd1\xf1](?![aeiouAEIOU\xe1\xe9\xed\xf3\xfa])|\xe6$|\xf8[ei\xed]|[\xc8\xe8][aeiou\xed]"
)


def as_utf8(content: bytes) -> bytes:
    """The same text in UTF-8 with plain newlines. Content that is already so is not copied."""
    if wide := _wide_encoding(content):
        content = content.decode(wide, errors="replace").encode()
    elif not content.isascii():
        try:
            content.decode()
        except UnicodeDecodeError:
            if b"\0" not in content:
                content = _WORD_BEYOND_ASCII.sub(lambda word: _legacy_word(word[0]), content)
    if not content.isascii():
        content = content.replace(codecs.BOM_UTF8, b"")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.removesuffix(b"\x1a")  # the end-of-file mark of DOS


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[:200:2], content[1:200:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.7 * len(high) and 0 not in low:
            return encoding
    return None


@lru_cache(maxsize=4096)
def _legacy_word(word: bytes) -> bytes:
    """Nothing marks a code page. Judged word by word, a name comes out the same in every file."""
    try:
        return word.decode().encode()
    except UnicodeDecodeError:
        page = "cp1250" if _CENTRAL_EUROPEAN.search(word) else "cp1252"
        return word.decode("cp1251" if _CYRILLIC.fullmatch(word) else page, "replace").encode()
