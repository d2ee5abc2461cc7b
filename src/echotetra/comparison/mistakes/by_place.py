"""Scoring causes by the given positions: whether the data put the stations where those say."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from echotetra.comparison.mistakes.causes import (
    EXCHANGED,
    MISPLACEMENTS,
    TIME_ZONES,
    Cause,
    best_explanation,
)
from echotetra.earth.constants import EARTH_SPIN
from echotetra.support.arrays import Floats, Ints
from echotetra.support.names import first_few
from echotetra.support.vectors import turn_about_z


class Misplacement(NamedTuple):
    cause: Cause
    stations: Ints

    def said_of(self, names: Sequence[str]) -> str:
        return self.cause.said_of(first_few([names[k] for k in self.stations]))


def cause_by_place(
    given_m: Floats,
    misfit: Callable[[Floats], float],
    causes: Sequence[Cause] = (*MISPLACEMENTS, EXCHANGED, *TIME_ZONES),
) -> Misplacement | None:
    """The mistake, at one station or at all, by which positions of shape (3, n) would fit.

    ``misfit`` holds such positions against the data, and is under 1 if they agree.
    """
    every = np.arange(given_m.shape[1])
    trials = [Misplacement(cause, every) for cause in causes]
    for cause in (cause for cause in causes if cause in MISPLACEMENTS):
        trials += [Misplacement(cause, station) for station in every[:, None]]
    misfits = np.array([misfit(_as_the_data_have_them(given_m, trial)) for trial in trials])
    best = best_explanation(misfit(given_m), np.where(misfits < 1, misfits, np.inf))
    return None if best is None else trials[best]


def _as_the_data_have_them(given_m: Floats, trial: Misplacement) -> Floats:
    """Tags that are ahead put a station to the west, since the stars alone tell its longitude."""
    xyz_m, (cause, stations) = given_m.copy(), trial
    true_m = cause.position_m(given_m[:, stations])
    xyz_m[:, stations] = turn_about_z(true_m, EARTH_SPIN * cause.ahead_s)
    return xyz_m
