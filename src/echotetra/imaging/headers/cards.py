"""Header values, which capture programs write as numbers or as text."""

from astropy.io.fits import Header, VerifyError

from echotetra.io.tables import cells
from echotetra.support.errors import InputError


def text_of(header: Header, keyword: str) -> str:
    """Empty if the keyword is missing or blank."""
    try:
        value = header.get(keyword)
    except VerifyError:
        raise InputError(f"{keyword} cannot be read") from None
    return str(value).strip() if isinstance(value, str | int | float) else ""


def number_of(header: Header, keyword: str) -> float:
    text = text_of(header, keyword)
    try:
        return float(text.replace(",", ".").removesuffix("m").removesuffix("s"))
    except ValueError:
        raise InputError(f"{keyword} is {cells.shown(text)}, which is not a number") from None


def degrees_of(header: Header, keyword: str, hemispheres: str) -> float:
    text = text_of(header, keyword)
    try:
        return float(cells.angles(cells.as_cells([text]), hemispheres).values[0])
    except cells.CellError:
        raise InputError(f"{keyword} is {cells.shown(text)}, which is not an angle") from None


def present(header: Header, *keywords: str) -> list[str]:
    return [keyword for keyword in keywords if text_of(header, keyword)]
