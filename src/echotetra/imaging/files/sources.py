"""Frames from files, HDUs and CCDData: each an image with its header and any plate solution."""

import os
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from echotetra.imaging.files import foreign, pictures
from echotetra.imaging.files.stacks import Stack, stack_in
from echotetra.imaging.headers.plate import header_beside, plates_of
from echotetra.imaging.streaks.background import Pixels
from echotetra.support.errors import InputError

_NOT_THE_SKY = ("MASK", "UNCERT", "VAR", "IVAR", "ERR", "ERROR", "DQ", "WHT", "WEIGHT", "BPM")
_MOST_COLOURS = 4
_MOST_PIXELS = 500e6
_FITS_NAME = re.compile(r"(.+)\.(fits?|fts)(\.(gz|fz|bz2))?|(.+)\.fz", re.IGNORECASE)


class Frame(NamedTuple):
    image: Pixels
    header: fits.Header
    plates: list[WCS]  # the likeliest first
    about_plates: str = ""  # what is doubtful of the first, or why there is none
    stack: Stack | None = None  # of which the image is the mean


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def name_of(source: Any, place: int) -> str:
    if is_path(source):
        return os.fspath(source)
    return (isinstance(source, fits.HDUList) and source.filename()) or f"frame {place + 1}"


def files_in(folder: Path) -> list[Path]:
    """Its FITS files, and the best other image of any exposure that has none, even to be named."""
    try:
        files = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}", folder) from None
    stems = {
        path: name[1] or name[5] for path in files if (name := _FITS_NAME.fullmatch(path.name))
    }
    others = (".new", *pictures.SUFFIXES, *foreign.SUFFIXES)  # astrometry.net writes .new
    ranked = [path for suffix in others for path in files if path.suffix.lower() == suffix]
    best, in_fits = {path.stem: path for path in reversed(ranked)}, set(stems.values())
    images = sorted([*stems, *(path for stem, path in best.items() if stem not in in_fits)])
    if not (images := [path for path in images if not path.is_dir()]):
        advice = ": name the folders inside it" if any(path.is_dir() for path in files) else ""
        raise InputError(f"the folder holds no frames{advice}", folder)
    return images


def pixel_count(source: Any) -> int:
    """Of all the images in a file, from its headers alone; 0 if those cannot be read."""
    try:
        with warnings.catch_warnings(action="ignore"):
            if (path := Path(source).expanduser()).suffix.lower() in pictures.SUFFIXES:
                return pictures.pixel_count(path)
            with fits.open(path) as hdus:
                return sum(int(np.prod(hdu.shape)) for hdu in hdus if hdu.is_image and hdu.shape)
    except Exception:
        return 0  # `frames_in` will say what is wrong with it


def frames_in(source: Any) -> list[Frame]:
    """The image of the sky; or of a mosaic, each that has a plate solution."""
    with warnings.catch_warnings(action="ignore"):
        if not is_path(source):
            return _of_object(source)
        # A path object keeps astropy from taking a name for an address to download.
        path = Path(source).expanduser()
        is_picture = path.suffix.lower() in pictures.SUFFIXES
        try:
            if is_picture:
                pixels, header = pictures.read_picture(path)
                return [_frame(pixels, header, None, header_beside(path))]
            with fits.open(path, memmap=False) as hdus:
                return _of_hdus(hdus, header_beside(path), path.name)
        except (InputError, MemoryError):
            raise
        except Exception as error:
            foreign.refuse_other_formats(path)
            # Damage shows in whatever way the decompressor or the parser fails.
            kind = (
                f"a {path.suffix[1:].upper()} file of a kind that is known"
                if is_picture
                else "FITS"
            )
            cause = getattr(error, "strerror", None) or f"it is damaged, cut short, or not {kind}"
            raise InputError(f"it cannot be read: {cause}") from None


def _of_object(source: Any) -> list[Frame]:
    if isinstance(source, fits.HDUList):
        return _of_hdus(source, None, source.filename() or "")
    if isinstance(source, fits.PrimaryHDU | fits.ImageHDU | fits.CompImageHDU):
        return _of_hdus([source], None, "")
    if not all(hasattr(source, name) for name in ("data", "meta", "wcs", "mask")):
        raise InputError(f"a frame is a path, an HDU or CCDData, not {type(source).__name__}")
    header = fits.Header(source.meta)
    image = source.data if source.mask is None else np.where(source.mask, np.nan, source.data)
    if source.wcs is None:
        return [_frame(image, header, None, None)]
    # On reading, CCDData moves these keywords from the header into the WCS.
    for card in source.wcs.to_header().cards:
        if card.keyword.startswith(("DATE-", "MJD-", "OBSGEO-", "TIMESYS", "XPOSURE")):
            header.setdefault(card.keyword, card.value)
    return [Frame(_one_plane(image), header, [source.wcs])]


def _of_hdus(hdus: Any, beside: fits.Header | None, name: str) -> list[Frame]:
    def header_of(hdu: Any) -> fits.Header:
        header = hdu.header.copy()
        if hdu is not hdus[0]:
            header.extend(hdus[0].header, unique=True)
        return header

    images = []
    for hdu in hdus:
        if hdu.is_image and hdu.name not in _NOT_THE_SKY and hdu.header.get("NAXIS", 0) >= 2:
            if np.prod(hdu.shape, dtype=float) > _MOST_PIXELS:
                size = " by ".join(map(str, hdu.shape[::-1]))
                raise InputError(f"its header claims {size} pixels, and the limit is 500 million")
            images.append(hdu)
    if not images:
        raise InputError("it holds no image")
    tables = hdus if isinstance(hdus, fits.HDUList) else None
    if stack := stack_in(images, header := header_of(images[0]), name):
        return [_frame(stack.mean, header, tables, beside)._replace(stack=stack)]
    solved = [hdu for hdu in images if "CRVAL1" in hdu.header and beside is None]
    return [_frame(hdu.data, header_of(hdu), tables, beside) for hdu in solved or images[:1]]


def _frame(pixels: Pixels, header: fits.Header, tables: Any, beside: fits.Header | None) -> Frame:
    image = _one_plane(pixels)
    return Frame(image, header, *plates_of(header, tables, beside, image.shape))


def _one_plane(image: Pixels) -> Pixels:
    """The colours of a colour image are added up."""
    image = np.squeeze(image)
    if image.ndim == 3 and min(image.shape) <= _MOST_COLOURS:
        return image.mean(axis=int(np.argmin(image.shape)), dtype=np.float32)
    if image.ndim != 2:
        raise InputError(f"its image has the shape {image.shape}: save each exposure by itself")
    return image
