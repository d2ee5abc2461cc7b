"""What a photo camera writes: raw files, JPEG and TIFF, with their EXIF data as FITS keywords."""

import math
import re
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io.fits import Header
from PIL import ExifTags, Image

from echotetra.imaging.headers.programs import EXIF_TIME, EXIF_ZONE
from echotetra.imaging.streaks.background import Pixels
from echotetra.support.errors import InputError

RAW_SUFFIXES = (".cr2", ".cr3", ".nef", ".arw", ".dng", ".raf", ".orf", ".rw2", ".pef")
# Of one exposure in several formats, the first is measured.
SUFFIXES = (*RAW_SUFFIXES, ".tif", ".tiff", ".jpg", ".jpeg")

_TAG, _GPS = ExifTags.Base, ExifTags.GPS
_QUARTER_TURNS = {6: 1, 3: 2, 8: 3}  # that undo what Pillow does to a TIFF of each orientation
_JPEG_GAMMA = 2.2
_FULL_FRAME_DIAGONAL_MM = 43.27
_MICRONS_IN_UNIT = {2: 25400, 3: 10000, 4: 1000}  # of FocalPlaneResolutionUnit
# A raw file keeps its EXIF data as TIFF directories near its start. Olympus marks its own way.
_TIFF_MARK = re.compile(rb"II\*\x00|MM\x00\*|^IIR[OS]|^MMOR")
_HEAD_BYTES, _MOST_DIRECTORIES = 2**20, 8


def read_picture(path: Path) -> tuple[Pixels, Header]:
    """The pixels are as the sensor has them, whichever way up the camera was held."""
    if path.suffix.lower() in RAW_SUFFIXES:
        return _read_raw(path)
    with path.open("rb") as file, Image.open(file, formats=("JPEG", "TIFF")) as picture:
        tags = _tags(picture.getexif())
        if picture.format == "TIFF":
            is_grey = picture.mode[0] in "IFL"
            pixels = np.asarray(picture if is_grey else picture.convert("RGB"))
            pixels = np.rot90(pixels, _QUARTER_TURNS.get(tags.get(_TAG.Orientation, 1), 0))
        else:
            # The ends of a streak are fitted as light, which JPEG's values are not.
            light = (255 * (np.arange(256) / 255) ** _JPEG_GAMMA).astype(np.float32)
            pixels = light[np.asarray(picture.convert("L"))]
    return pixels, _header(tags, pixels.shape[:2])


def pixel_count(path: Path) -> int:
    """A raw file has at least about a byte for each pixel."""
    if path.suffix.lower() in RAW_SUFFIXES:
        return path.stat().st_size
    with Image.open(path) as picture:
        return picture.width * picture.height


def _read_raw(path: Path) -> tuple[Pixels, Header]:
    try:
        import rawpy
    except ImportError:
        raise InputError("to read raw files, run pip install 'echotetra[camera]'") from None

    data = path.read_bytes()
    with rawpy.imread(BytesIO(data)) as raw:
        is_bayer = raw.raw_pattern is not None and raw.raw_pattern.shape == (2, 2)
        if is_bayer:
            pixels: Pixels = raw.raw_image_visible.copy()
        else:
            pixels = raw.postprocess(gamma=(1, 1), no_auto_bright=True, output_bps=16, user_flip=0)
    tags: dict[int, Any] = {}
    for mark in list(_TIFF_MARK.finditer(data, 0, _HEAD_BYTES))[:_MOST_DIRECTORIES]:
        # Pixels may spell such a mark by chance, and then fail to parse in any way.
        with suppress(Exception):
            exif = Image.Exif()
            exif.load((b"II*\0" if mark[0][:1] == b"I" else b"MM\0*") + data[mark.end() :])
            tags = _tags(exif) | tags
    header = _header(tags, pixels.shape[:2])
    if is_bayer:
        header["BAYERPAT"] = "raw"
    return pixels, header


def _tags(exif: Image.Exif) -> dict[int, Any]:
    gps = exif.get_ifd(ExifTags.IFD.GPSInfo)
    return {**exif, **exif.get_ifd(ExifTags.IFD.Exif), **gps}


def _header(tags: dict[int, Any], shape: tuple[int, ...]) -> Header:
    def text(tag: int) -> str:
        return re.sub(r"[^ -~]", "", str(tags.get(tag, ""))).strip()

    def number(tag: int) -> float:
        value = tags.get(tag, 0)
        return float(value) if hasattr(value, "__float__") and np.isfinite(float(value)) else 0.0

    header = Header()
    if taken := re.fullmatch(r"([12]\d{3})\D(\d\d)\D(\d\d)\D(.{8})", text(_TAG.DateTimeOriginal)):
        fraction = text(_TAG.SubsecTimeOriginal)
        header[EXIF_TIME] = "{}-{}-{}T{}".format(*taken.groups())
        header[EXIF_TIME] += f".{fraction}" if fraction.isdigit() else ""
        header[EXIF_ZONE] = text(_TAG.OffsetTimeOriginal) or text(_TAG.OffsetTime)
    if number(_TAG.ExposureTime):
        header["EXPTIME"] = number(_TAG.ExposureTime)

    if focal_mm := number(_TAG.FocalLengthIn35mmFilm):
        header.update(FOCALLEN=focal_mm, XPIXSZ=1e3 * _FULL_FRAME_DIAGONAL_MM / math.hypot(*shape))
    elif resolution := number(_TAG.FocalPlaneXResolution):
        microns = _MICRONS_IN_UNIT.get(int(number(_TAG.FocalPlaneResolutionUnit)), 25400)
        header.update(FOCALLEN=number(_TAG.FocalLength), XPIXSZ=microns / resolution)

    for keyword, tag, side in (
        ("SITELAT", _GPS.GPSLatitude, _GPS.GPSLatitudeRef),
        ("SITELONG", _GPS.GPSLongitude, _GPS.GPSLongitudeRef),
    ):
        if isinstance(parts := tags.get(tag), tuple) and len(parts) == 3:
            degrees = np.array(parts, dtype=float) @ [1, 1 / 60, 1 / 3600]
            header[keyword] = f"{degrees:.7f} {text(side)}"
            below_sea = tags.get(_GPS.GPSAltitudeRef) in (1, b"\x01")
            header["SITEELEV"] = number(_GPS.GPSAltitude) * (-1 if below_sea else 1)
    return header
