"""Global Fireball Exchange: ECSV from meteor cameras, with the station in the header."""

from dataclasses import replace

import numpy as np

from echotetra.io.heights import SEA_LEVEL
from echotetra.io.observations.table import Settings
from echotetra.io.records import decimal, geodetic_xyz_m, placed
from echotetra.io.tables.sheet import Sheet

_POSITION = ("obs_longitude", "obs_latitude", "obs_elevation")


def is_gfe(sheet: Sheet) -> bool:
    return "obs_latitude" in sheet.meta


def completed(sheet: Sheet, settings: Settings) -> Sheet:
    """The table with the station's name and position among its columns."""
    try:
        lon, lat, height = (decimal(sheet.meta.get(key, ""), key) for key in _POSITION)
        xyz_m = geodetic_xyz_m(lon, lat, height, settings.heights or SEA_LEVEL)
    except ValueError as error:
        raise replace(sheet, header_line=None).fault(str(error)) from None
    # FRIPON's files give degrees the unit deg2.
    columns = [c._replace(unit="deg") if c.unit == "deg2" else c for c in sheet.columns]
    sheet, constants = replace(sheet, columns=columns), placed(xyz_m)
    names = (
        settings.station,
        *(sheet.meta.get(key) for key in ("camera_id", "telescope", "location")),
    )
    if "station" not in sheet and (name := next(filter(None, names), None)):
        constants["station"] = name[:100]
    for heading, value in constants.items():
        sheet = sheet.with_column(heading, np.broadcast_to(value, len(sheet)))
    return sheet
