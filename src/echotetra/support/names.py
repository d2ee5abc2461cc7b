"""Names of stations and satellites, and when two of them mean the same satellite."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from echotetra.support.arrays import Ints, changes, run_numbers

Names = tuple[str, ...]

# Alpha-5 catalogue numbers count from A = 10, and skip I and O.
_ALPHA_5 = "ABCDEFGHJKLMNPQRSTUVWXYZ"
_DESIGNATOR = re.compile(r"(?:19|20)?([0-9]{2})[- ]?([0-9]{3})[- ]?([A-Z]{1,3})")
_PLACEHOLDER = re.compile(r"|0|90000|99999|(\d\d){1,2}(000|999)[A-Z]{1,3}")
# Catalogues leave these numbers to observers, who each count from the same few starts.
_SPARE_NUMBER = re.compile(r"9\d{4}")
# Observers' software makes a designator of the year and of the day of the year plus 500.
_DAY_DESIGNATOR = r"\d\d(50[1-9]|5[1-9]\d|[67]\d\d|8[0-5]\d|86[0-6])A"
_PROVISIONAL = re.compile(rf"|(unknown|track .+) [0-9]+|{_DAY_DESIGNATOR}")


def clean_name(name: object) -> str:
    """One spelling for names that look the same."""
    text = name.decode(errors="replace") if isinstance(name, bytes) else str(name)
    return unicodedata.normalize("NFC", text).strip()


def whole_number(name: str) -> str | None:
    """The number that a name is, however a spreadsheet or a column of floats has written it.

    >>> [whole_number(name) for name in ("0433", "433.0", "433,00", "4.33")]
    ['433', '433', '433', None]
    """
    match = re.fullmatch("([0-9]+)(?:[.,]0*)?", name)
    return match and (match[1].lstrip("0") or "0")


def satellite_key(name: object) -> str:
    """What is left of a catalogue number, designator or name when its spelling is taken away.

    >>> [satellite_key(name) for name in ("00005", "A0001", "2003-005A", "03005A", "Lageos-1")]
    ['5', '100001', '03005A', '03005A', 'LAGEOS1']
    """
    text = clean_name(name).upper()
    if number := whole_number(text.removesuffix("U")):
        return number
    if re.fullmatch(f"[{_ALPHA_5}][0-9]{{4}}", text):
        return f"{_ALPHA_5.index(text[0]) + 10}{text[1:]}"
    if designator := _DESIGNATOR.fullmatch(text):
        return "".join(designator.groups())
    return re.sub(r"[\s_-]+", "", text)


def is_placeholder(name: str) -> bool:
    """Whether a catalogue number or designator is one that any unidentified object may get.

    >>> [is_placeholder(name) for name in ("", "00000", "90000", "99 999A", "90001", "24569A")]
    [True, True, True, True, False, False]
    """
    return bool(_PLACEHOLDER.fullmatch(satellite_key(name)))


def is_provisional(name: str) -> bool:
    """Whether a name leaves open which satellite it is, so that each pass may be another.

    >>> [is_provisional(name) for name in ("", "unknown 3", "track Alder 12", "24568A", "25544")]
    [True, True, True, True, False]
    """
    return _PROVISIONAL.fullmatch(name) is not None


def is_made_up(name: str) -> bool:
    """Whether another file may well give this number or label to another object.

    >>> [is_made_up(name) for name in ("99000", "unknown 1", "2024-999A", "25544", "POLAR")]
    [True, True, True, False, False]
    """
    is_spare_number = _SPARE_NUMBER.fullmatch(satellite_key(name)) is not None
    return is_spare_number or is_placeholder(name) or is_provisional(name)


def is_designator(name: str) -> bool:
    """Whether a name is an international designator, as in 1998-067A or 98067A."""
    return _DESIGNATOR.fullmatch(satellite_key(name)) is not None


def unmasked_names(values: ArrayLike) -> NDArray[Any]:
    """Names as a plain array, blank where they are masked or None."""
    array = np.asarray(values)
    missing = getattr(values, "mask", False)
    if array.dtype.kind == "O":
        missing = missing | np.vectorize(lambda name: name is None, otypes=[bool])(array)
    return np.where(missing, "", array.astype(object)) if np.any(missing) else array


def encode_names(values: ArrayLike, key: Callable[[str], str] = str) -> tuple[Names, Ints]:
    """The distinct names in order of first appearance, and each value's place among them."""
    array = unmasked_names(values)
    starts = changes(array.ravel())
    listed = array.ravel()[starts].tolist()
    names: dict[str, tuple[int, str]] = {}
    code_of = {}
    for value in dict.fromkeys(listed):
        name = clean_name(value)
        code_of[value] = names.setdefault(key(name), (len(names), name))[0]
    codes = np.fromiter(map(code_of.__getitem__, listed), np.int32, len(listed))
    return tuple(name for _, name in names.values()), codes[run_numbers(starts)].reshape(
        array.shape
    )


def first_few(names: Sequence[str], most: int = 4, separator: str = ", ") -> str:
    """For a message: the names, or the first of them and how many more there are."""
    listed = separator.join(names[:most])
    return f"{listed} and {len(names) - most} more" if len(names) > most else listed
