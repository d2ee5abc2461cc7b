"""Raw files, JPEG and TIFF, with the EXIF data that a photo camera writes."""

import sys
from datetime import datetime, timedelta

import astropy.units as u
import numpy as np
import pytest
from PIL import Image
from PIL.ExifTags import GPS, IFD, Base
from PIL.TiffImagePlugin import IFDRational

from echotetra import EchotetraWarning, InputError, measure_frames

from tests.imaging.passes import NIGHT, misses_arcsec
from tests.imaging.starry import PIXEL_ARCSEC, unsolved

# What makes a TIFF file a DNG with a Bayer mosaic.
DNG = {262: 32803, 33421: (2, 2), 33422: b"\0\1\1\2", 50706: b"\1\4\0\0", 271: "Acme", 272: "One"}


def exif_of(hdu, zone, exposure, more):
    local = datetime.fromisoformat(hdu.header["DATE-OBS"]) - timedelta(hours=3.5)
    exif = Image.Exif()
    exif.update({Base.Orientation: 6} | more)
    exif[IFD.Exif] = {
        Base.DateTimeOriginal: f"{local:%Y:%m:%d %H:%M:%S}",
        Base.SubsecTimeOriginal: f"{local:%f}"[:3],
        Base.ExposureTime: IFDRational(exposure),
        Base.FocalLengthIn35mmFilm: 124,
    } | ({Base.OffsetTimeOriginal: zone} if zone else {})
    lat, lon = NIGHT.place.latitude, NIGHT.place.longitude
    exif[IFD.GPSInfo] = {
        GPS.GPSLatitude: tuple(map(float, lat.signed_dms()[1:])),
        GPS.GPSLatitudeRef: "N" if lat.degrees > 0 else "S",
        GPS.GPSLongitude: tuple(map(float, lon.signed_dms()[1:])),
        GPS.GPSLongitudeRef: "E" if lon.degrees > 0 else "W",
    }
    return exif.tobytes()


def save(folder, suffix, zone="-03:30", exposure=5.0):
    for k, hdu in enumerate(unsolved()):
        path, exif = (
            folder / f"IMG_{k}{suffix}",
            exif_of(hdu, zone, exposure, DNG if suffix == ".dng" else {}),
        )
        if suffix == ".JPG":
            grey = (255 * (hdu.data / 4000).clip(0, 1) ** (1 / 2.2)).round().astype(np.uint8)
            Image.fromarray(grey).convert("RGB").save(path, exif=exif, quality=95)
        elif suffix == ".dng":
            mosaic = (hdu.data * np.tile([[0.6, 1], [1, 0.5]], (150, 200))).astype(np.uint16)
            Image.fromarray(mosaic).save(path, "TIFF", exif=exif)
            # Pillow calls any image of one plane grey.
            grey, cfa = (b"\x06\x01\x03\0\1\0\0\0" + code for code in (b"\1\0", b"\x23\x80"))
            path.write_bytes(path.read_bytes().replace(grey, cfa, 1))
        else:
            Image.fromarray(hdu.data).save(path, exif=exif)
    return folder


@pytest.mark.parametrize("suffix", [".JPG", ".tif", ".dng"])
def test_pictures_are_timed_and_placed_by_their_exif_data(suffix, tmp_path):
    measured = measure_frames(save(tmp_path, suffix), station="A")
    seen = measured.observations
    assert len(seen) >= 7
    assert misses_arcsec(measured).max() < 0.6 * PIXEL_ARCSEC
    assert u.allclose(seen.to_table()["clock_offset_sigma"], 2 * u.s)
    assert measured.inner.fitted[0].plate.shape == (300, 400)
    assert "set by hand" in measured.assumptions["clock"]
    assert seen.locations["A"].lon.deg == pytest.approx(NIGHT.place.longitude.degrees)


def test_a_missing_time_zone_is_asked_for(tmp_path):
    with pytest.raises(InputError, match=r"IMG_0\.tif: .*no time zone: say with .*utc_offset"):
        measure_frames(save(tmp_path, ".tif", zone=None))
    assert misses_arcsec(measure_frames(tmp_path, utc_offset=-3.5 * u.h)).max() < 0.6 * PIXEL_ARCSEC


def test_a_nominal_exposure_gives_way_to_the_true_one(tmp_path):
    with pytest.warns(EchotetraWarning, match=r"exposures of 4\.7 s lasted [45]\.[09]"):
        measured = measure_frames(save(tmp_path, ".tif", exposure=4.7))
    assert len(measured.observations) == 8
    assert misses_arcsec(measured).max() < 0.6 * PIXEL_ARCSEC


def test_a_raw_file_stands_for_its_jpeg_and_needs_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rawpy", None)
    with pytest.raises(InputError, match=r"IMG_0\.dng: .*echotetra\[camera\].* None of the 4 "):
        measure_frames(save(save(tmp_path, ".JPG"), ".dng"))


@pytest.mark.parametrize("suffix", [".JPG", ".tif", ".dng"])
def test_a_picture_that_is_cut_short(suffix, tmp_path):
    path = save(tmp_path, suffix) / f"IMG_0{suffix}"
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(InputError, match=r"IMG_0.*cut short"):
        measure_frames(path)
