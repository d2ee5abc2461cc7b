"""How much each direction counts, where the residuals belie the stated errors."""

import numpy as np

from echotetra.support.arrays import Floats, Ints, median_by
from echotetra.support.statistics import (
    chi_square_median,
)

# With fewer sightings, one blunder moves its station enough to spoil all their residuals.
_FEWEST_FOR_OWN_SCALE = 10


def typical_variances(station: Ints, chi_square: Floats, rank: Floats) -> tuple[float, Floats]:
    """How far the stated variances fall short, for all stations and for each; at least 1.

    Medians stand firm against blunders, and spare a camera whose errors were understated.
    """
    checked, count = rank > 0.5, int(station.max()) + 1
    station, typical = station[checked], chi_square[checked] / chi_square_median(rank[checked])
    overall = max(float(np.median(typical)), 1) if len(typical) else 1
    # A station's own median counts only as far as it exceeds what chance allows.
    sizes = np.bincount(station, minlength=count)
    own = median_by(station, typical, count) / (1 + 3 / np.sqrt(np.maximum(sizes, 1)))
    return overall, np.where(sizes >= _FEWEST_FOR_OWN_SCALE, np.maximum(own, overall), overall)
