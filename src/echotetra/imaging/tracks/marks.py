"""Where satellites are on a frame: the two ends of a streak, or the points of a stack's track."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from echotetra.imaging.streaks.find import Streak
from echotetra.support.arrays import Bools, Columns, Floats, Ints, changes, run_bounds
from echotetra.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Marks(Columns):
    """In pixels, streak by streak."""

    streak: Ints
    xy: Floats
    sigma_px: Floats  # (2, n): along and across
    fault: Any  # why a mark is no observation, or empty
    phase: Floats  # the share of the exposure that had passed, if the marks are in order
    in_order: Bools
    satellite: Any

    @property
    def probes(self) -> Floats:
        """Pixels (2, 3n): the marks, then a pixel along their streaks, then a pixel across."""
        first, stop = run_bounds(changes(self.streak))
        chord = (self.xy[:, stop - 1] - self.xy[:, first])[:, self.streak]
        chord = np.where(np.any(chord, axis=0), chord, 1.0)
        x, y = chord / np.hypot(*chord)
        return np.hstack([self.xy, self.xy + np.array([x, y]), self.xy + np.array([y, -x])])


def marks_of(streaks: Sequence[Streak], shape: tuple[int, ...]) -> Marks:
    ends = [end for streak in streaks for end in streak.ends]
    which = np.repeat(np.arange(len(streaks)), [len(streak.ends) for streak in streaks])
    numbers = np.reshape([end[:4] for end in ends], (-1, 4)).T
    fault, size = (
        np.array([end.fault for end in ends], dtype=object),
        np.array(shape[::-1])[:, None],
    )
    outside = (fault == "") & ~np.all(np.abs(2 * numbers[:2] + 1 - size) <= size, axis=0)
    for x, y in numbers[:2, outside].T:
        raise InputError(f"the end at ({x:g}, {y:g}) is not on the image")
    return Marks(
        which,
        numbers[:2],
        numbers[2:],
        fault,
        np.array([phase for streak in streaks for phase in streak.phases]),
        np.array([streak.in_order for streak in streaks], dtype=bool)[which],
        np.array([streak.satellite for streak in streaks], dtype=object)[which],
    )


@dataclass(frozen=True, eq=False)
class SkyStreaks(Columns):
    """Streaks on the last axis, and their first and last marks on the axis before it."""

    ray: Floats  # (3, 2, n)
    along_rad: Floats
    across_rad: Floats
    opened_s: Floats  # when the shutter opened on each end's row
    fault: Any
    length_s: Floats
    jitter_s: Floats  # of its time
    in_order: Bools
    satellite: Any
    exposure_s: Floats  # the middle of its frame's exposure

    @property
    def middle_s(self) -> Floats:
        return self.opened_s.mean(axis=0) + self.length_s / 2
