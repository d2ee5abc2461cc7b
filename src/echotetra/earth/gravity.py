"""The coefficients of the Earth's gravity field, EGM2008."""

from functools import cache
from pathlib import Path

import numpy as np

from echotetra.support.arrays import Floats

FIELD_GM = 3.986004415e14  # m³/s²
FIELD_RADIUS = 6_378_136.3  # m
HIGHEST_DEGREE = 120


@cache
def coefficients() -> Floats:
    """Fully normalised C and S, of shape (2, degree, order). Degrees 0 and 1 are zero."""
    degree, order, *values = np.loadtxt(Path(__file__).with_name("egm2008.txt")).T
    table = np.zeros((2, HIGHEST_DEGREE + 1, HIGHEST_DEGREE + 1))
    table[:, degree.astype(int), order.astype(int)] = values
    table.flags.writeable = False
    return table
