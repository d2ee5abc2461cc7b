"""The plate solution, from the header or from a file beside the frame."""

import re
import warnings
from pathlib import Path

import numpy as np
from astropy.io.fits import Header
from astropy.wcs import WCS

from echotetra import frames
from echotetra.imaging.headers.cards import number_of, present, text_of
from echotetra.support.arrays import Floats
from echotetra.support.errors import InputError
from echotetra.support.vectors import from_spherical

NO_SOLUTION = "it has no plate solution (WCS): solve it first, with astrometry.net or ASTAP"

# Without one of these, a WCS holds only where the telescope pointed, at a degree a pixel.
_SCALES = ("CD1_1", "CD1_2", "CDELT1", "PC1_1", "PC1_2", "PLTRAH")
_NUMBERS = re.compile(
    r"(CRVAL|CRPIX|CDELT|CROTA)\d|(CD|PC|PV|[AB]P?_)\d+_\d+|[AB]P?_ORDER|L(ON|AT)POLE"
)
_CARD = 80

_ONLY_POINTING = (
    "its WCS has only CDELT, CROTA and SECPIX, which INDI writes from the mount's pointing. If it "
    "is not a plate solution, the directions are minutes of arc wrong: solve the frame with "
    "astrometry.net or ASTAP"
)


def header_beside(path: Path) -> Header | None:
    """astrometry.net writes a bare FITS header as NAME.wcs, and ASTAP the same as lines of text."""
    stem = path.with_suffix("") if path.suffix.lower() in (".gz", ".fz", ".bz2") else path
    if not (beside := stem.with_suffix(".wcs")).is_file():
        return None
    try:
        text = beside.read_text(encoding="ascii", errors="replace")
    except OSError as error:
        raise InputError(f"{beside.name} cannot be read: {error.strerror}") from None
    lines = [line.ljust(_CARD) for line in text.splitlines()]
    return Header.fromstring("".join(lines).replace("\ufffd", "?"))


def plate_of(header: Header, tables: object = None) -> WCS | None:
    """``tables`` is the open file, which may hold tables of distortion."""
    if not present(header, *_SCALES):
        return None
    header = header.copy()
    for keyword in filter(_NUMBERS.fullmatch, list(header)):
        # astropy would pass over a number in quotes, and take 0 or 1 in its place.
        if isinstance(header[keyword], str):
            number = number_of(header, keyword)
            header[keyword] = int(number) if keyword.endswith("ORDER") else number
    for keyword in ("CTYPE1", "CTYPE2") if "A_ORDER" in header else ():
        # astropy applies SIP terms without this ending too, but prints a notice among our output.
        header[keyword] = re.sub(r"^(.{8})$", r"\1-SIP", text_of(header, keyword))
    for keyword in [name for name in header if re.match(r"(DATE|MJD|OBSGEO)-", name)]:
        header.remove(keyword, ignore_missing=True, remove_all=True)
    try:
        with warnings.catch_warnings(action="ignore"):
            plate = WCS(header, tables, naxis=2 if "A_ORDER" in header else None)
            return _solved_part(plate)
    except (ValueError, KeyError, MemoryError, TypeError) as error:
        cause = str(error).strip().splitlines()[-1]
        raise InputError(f"its plate solution (WCS) cannot be used: {cause}") from None


def _solved_part(plate: WCS) -> WCS | None:
    """The axes of the sky, unless their scale is the default of exactly one degree a pixel."""
    if not plate.has_celestial:
        return None
    plate = plate if plate.naxis == 2 else plate.celestial
    return None if np.any(np.abs(plate.pixel_scale_matrix) == 1) else plate


def plate_warnings(plate: WCS, header: Header) -> tuple[str, ...]:
    """Solvers write a matrix, or say that they solved it. A mount has only a scale and an angle."""
    from_pointing = plate.wcs.has_crota() and present(header, "SECPIX1")
    is_solved = plate.wcs.has_cd() or plate.has_distortion or present(header, "PLTSOLVD")
    return (_ONLY_POINTING,) if from_pointing and not is_solved else ()


def icrs_rays(plate: WCS, xy: Floats) -> Floats:
    """Unit vectors for pixels of shape (2, n), which count from 0."""
    sky = plate.pixel_to_world(*xy)
    if not hasattr(sky, "frame"):
        raise InputError(
            f"its plate solution is in {plate.wcs.radesys or plate.wcs.ctype[0]}, and only those "
            "on catalogue stars can be used"
        )
    given = frames.unpack(sky if sky.name in ("icrs", "fk5", "fk4") else sky.icrs, sky.shape, "WCS")
    return from_spherical(np.radians(given.lon_deg), np.radians(given.lat_deg))
