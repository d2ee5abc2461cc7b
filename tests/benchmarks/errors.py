"""How often the 95 % ellipsoids hold the truth, in more trials than the tests have time for."""

import numpy as np

from tests.solvers import networks as net
from tests.solvers.orbital.flown import trial_squares


def coverage():
    for track_arcsec, least in ((0, 0.92), (0.4, 0.85)):
        held = np.mean(trial_squares(200, track_arcsec) < net.ELLIPSOID_95, axis=0)
        yield (
            least <= held.min() <= held.max() <= 0.99,
            f"fit, tracks off by {track_arcsec} arcsec: {held[0]:.1%} of baselines, "
            f"{held[1]:.1%} of places",
        )
    for stations, trials, least in ((5, 300, 0.9), (2, 600, 0.85)):
        for drift_s, kind in ((None, "constant"), (60, "drifting")):
            held = np.mean(net.offset_trials(trials, stations, drift_s) < net.ELLIPSOID_95)
            yield (
                held >= least,
                f"adjust, {stations} stations, {kind} offsets: {held:.1%} (target {least:.0%})",
            )
