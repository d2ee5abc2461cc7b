"""How much later than the first a rolling shutter exposes each row."""

from typing import NamedTuple

import numpy as np
from astropy.io.fits import Header

from echotetra.imaging.headers.cards import number_of, present, text_of
from echotetra.imaging.headers.programs import ROW_TIMES
from echotetra.support.arrays import Floats
from echotetra.support.errors import InputError

LONGEST_ROW_TIME_S = 0.01


class Shutter(NamedTuple):
    row_time_s: float = 0.0  # 0 for a global shutter
    row_order: str = ""
    keyword: str = ""  # that gave the row time
    binning: int = 1  # rows of the sensor in a row of the image
    paired: bool = False
    rows_cropped: float = 0.0  # that were read before the image's first

    def delay_s(self, y: Floats, rows: int) -> Floats:
        """At these places on an image of so many rows."""
        # BOTTOM-UP means that the row which was read first is stored last.
        row = rows - 1 - y if self.row_order.upper() == "BOTTOM-UP" else y
        row = (row + self.rows_cropped) * self.binning
        return self.row_time_s * (np.rint(row) // 2 * 2 if self.paired else row)

    def __str__(self) -> str:
        if not self.row_time_s:
            return "all rows at once"
        source = f" by {self.keyword}" if self.keyword else ""
        return (
            f"rolling, {self.row_time_s * 1e6:g} microseconds a row{source}, "
            f"rows {self.row_order or 'as stored'}"
        )


def shutter_of(header: Header, row_time_s: float | None) -> Shutter:
    """A row time that the user gives, for a row of the image, overrides the header's."""
    order = text_of(header, "ROWORDER")
    cropped = number_of(header, "CROPOFFY") if present(header, "CROPOFFY") else 0.0  # by Siril
    if row_time_s is not None:
        return Shutter(row_time_s, order, rows_cropped=cropped)
    for keyword, needs, paired_unless in ROW_TIMES:
        if present(header, keyword):
            if not present(header, needs):
                break
            nanoseconds = number_of(header, keyword)
            if not 0 <= nanoseconds * 1e-9 <= LONGEST_ROW_TIME_S:
                raise InputError(f"{keyword} is {nanoseconds:g} ns for one row: give --row-time")
            binning = int(number_of(header, "YBINNING")) if present(header, "YBINNING") else 1
            paired = bool(paired_unless) and paired_unless not in text_of(header, "READOUTM")
            return Shutter(nanoseconds * 1e-9, order, keyword, max(binning, 1), paired, cropped)
    return Shutter()
