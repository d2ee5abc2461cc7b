"""The plate solutions that a frame comes with, in its header or in a file beside it."""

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
from echotetra.support.vectors import from_spherical, norm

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
_MAYBE_FLIPPED = (
    "PixInsight solved it, and some of its versions count the rows from the other end. The field "
    "has too few stars to tell: give --stars, or solve it with astrometry.net or ASTAP"
)
_OVERRULED = (
    "its .wcs file contradicts its header, as if the frame were flipped since, and is not used"
)
# Two solutions of one frame agree to this share of its diagonal, even if one is rough.
_AGREEMENT = 0.05


def plates_of(
    header: Header, tables: object, beside: Header | None, shape: tuple[int, ...]
) -> tuple[list[WCS], str]:
    """The solutions, the likeliest first; and what is doubtful of it, or why there is none."""
    plates, doubts, refusals = [], [], []
    for stated, its_tables in (
        [(header, tables)] if beside is None else [(beside, None), (header, tables)]
    ):
        try:
            if stated is beside:
                _require_shape(stated, shape)
            if (plate := plate_of(stated, its_tables)) is not None:
                _corners(plate, shape)
                plates.append(plate)
                doubts.append(_doubt(plate, stated))
        except InputError as error:
            refusals.append(error.cause)
    if len(plates) == 2 and doubts[1] != _ONLY_POINTING:
        first, second = (_corners(plate, shape) for plate in plates)
        if norm(first - second).max() > _AGREEMENT * norm(second[:, 0] - second[:, -1]):
            return plates[::-1], _OVERRULED
    return plates, next(iter(doubts + refusals), "")


def _corners(plate: WCS, shape: tuple[int, ...]) -> Floats:
    return icrs_rays(
        plate, np.array([[0.1, 0.1, 0.9, 0.9], [0.1, 0.9, 0.1, 0.9]]) * [[shape[1]], [shape[0]]]
    )


def _require_shape(beside: Header, shape: tuple[int, ...]) -> None:
    for keywords in (("IMAGEH", "IMAGEW"), ("NAXIS2", "NAXIS1")):
        stated = tuple(number_of(beside, keyword) for keyword in present(beside, *keywords))
        if len(stated) == 2 and stated != shape:
            raise InputError(
                f"its .wcs file is for an image of {stated[1]:g} by {stated[0]:g} pixels, and it "
                f"has {shape[1]} by {shape[0]}: solve the frame itself"
            )


def field_rad_of(header: Header, shape: tuple[int, ...]) -> float | None:
    """Across the longer side, by the focal length in millimetres and the pixel in microns."""
    try:
        focal_mm, pixel_um = (number_of(header, keyword) for keyword in ("FOCALLEN", "XPIXSZ"))
    except InputError:
        return None
    return (
        2 * np.arctan(max(shape) * pixel_um / focal_mm / 2e3) if focal_mm > 0 < pixel_um else None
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
    lines = text.splitlines()
    if len(lines) > 1:
        lines = [line[:_CARD].ljust(_CARD) for line in lines]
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
    if len(present(header, "PLTSOLVD", "CD1_1", "CROTA2")) == 3:
        # ASTAP writes CD, and leaves an older solution's PC and SIP terms, which astropy would use.
        has_sip = text_of(header, "CTYPE1").endswith("-SIP")
        stale = re.compile(r"PC\d_\d" if has_sip else r"PC\d_\d|[AB]P?_(ORDER|\d+_\d+)")
        for keyword in set(filter(stale.fullmatch, header)):
            header.remove(keyword, remove_all=True)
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


def _doubt(plate: WCS, header: Header) -> str:
    """Solvers write a matrix, or say that they solved it. A mount has only a scale and an angle."""
    from_pointing = plate.wcs.has_crota() and present(header, "SECPIX1")
    is_solved = plate.wcs.has_cd() or plate.has_distortion or present(header, "PLTSOLVD")
    if from_pointing and not is_solved:
        return _ONLY_POINTING
    return _MAYBE_FLIPPED if "pixinsight" in text_of(header, "PROGRAM").lower() else ""


def icrs_rays(plate: WCS, xy: Floats) -> Floats:
    """Unit vectors for pixels of shape (2, n), which count from 0."""
    if not xy.size:
        return np.zeros((3, 0))
    sky = plate.pixel_to_world(*xy)
    if not hasattr(sky, "frame"):
        raise InputError(
            f"its plate solution is in {plate.wcs.radesys or plate.wcs.ctype[0]}, and only those "
            "on catalogue stars can be used"
        )
    if not np.isfinite(sky.data.lon).all():
        raise InputError("its plate solution does not reach over the image")
    given = frames.unpack(sky if sky.name in ("icrs", "fk5", "fk4") else sky.icrs, sky.shape, "WCS")
    return from_spherical(np.radians(given.lon_deg), np.radians(given.lat_deg))
