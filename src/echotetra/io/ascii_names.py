"""Names in the formats that hold only ASCII: TLE, and the CCSDS messages in KVN."""

import string
from urllib.parse import quote, unquote

# In KVN, brackets would read as a unit, and an equals sign as the start of a value.
_PLAIN = "".join(sorted(set(string.punctuation + " ") - set("%[]=")))


def as_ascii(name: str) -> str:
    """The name with its other characters percent-encoded, as in a URL (RFC 3986).

    >>> as_ascii("Rīga [2]")
    'R%C4%ABga %5B2%5D'
    """
    return quote(name, safe=_PLAIN)


def from_ascii(text: str) -> str:
    """The name that `as_ascii` wrote so. Any other text stays as it is.

    >>> from_ascii("R%C4%ABga %5B2%5D"), from_ascii("100%41")
    ('Rīga [2]', '100%41')
    """
    name = unquote(text)
    return name if name == text or as_ascii(name) == text else text
