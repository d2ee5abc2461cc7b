"""The result of measuring frames."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from astropy.table import QTable

from echotetra.imaging.calibration.lens import FittedPlate
from echotetra.observations import Observations
from echotetra.support.notebook import RowsOfTable

USED, UNORDERED, NO_LOCK = "used", "order unknown", "no GPS lock"


class Drawable(NamedTuple):
    """What the figures need."""

    sources: tuple[Any, ...]  # of each frame
    fitted: dict[int, FittedPlate]  # by frame, of its first image


@dataclass(frozen=True, eq=False, repr=False)
class Measurement(RowsOfTable):
    """The result of `measure_frames`. It counts, indexes and iterates as the rows of `to_table` do.

    Attributes
    ----------
    observations : Observations
        One direction for each usable end, in ICRS and UTC, with its errors and with the station's
        position from the header. The streaks of one track share a provisional name, such as
        ``track Alder 3``, which `identify` and the solvers replace.
    frames : `~astropy.table.QTable`
        One row a frame: its ``file``, the number of its ``streaks``, and why it was ``skipped``,
        which is empty if it was not. ``stars`` counts the catalogue's stars on it, and is 0 where
        the header's solution was taken. ``star_rms`` is their residual on one axis, weighted as in
        the fit, and ``centre`` is the right ascension and declination of the frame's middle.
    assumptions : dict
        The keywords that gave the times and the station, and the clock, mount and plate, in words.
    """

    observations: Observations
    frames: QTable
    assumptions: dict[str, str]
    _ends: QTable
    inner: Drawable = field(repr=False)

    def to_table(self) -> QTable:
        """One row for each end of each streak, the earlier first where that is known.

        A track on a stack of video has a row for each of its points. ``frame`` is the row in
        `frames`, ``image`` counts the images of a mosaic, and ``streak`` the streaks. ``x`` and
        ``y`` count pixels from 0. ``sigma_along`` and ``sigma_across`` are the errors along and
        across the streak. ``status`` is ``used``, or why the end is no observation: ``beyond the
        edge``, ``fades out``, ``confused by a star``, ``no GPS lock`` or ``order unknown``. Where
        the order is unknown, ``time`` is the middle of the exposure.
        """
        return self._ends

    def __repr__(self) -> str:
        return (
            f"<Measurement: {len(self.observations)} directions from "
            f"{self.frames['streaks'].sum()} streaks in {len(self.frames)} frames>"
        )
