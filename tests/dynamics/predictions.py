"""Orbits that are fitted to a true one's first nights, and how far their predictions miss it."""

import astropy.units as u
import numpy as np

from echotetra import Observations

from tests import sky
from tests.solvers.orbital import flown


def fitted_to(true, epoch, nights):
    """Two known stations take a direction of 1″ every 10 s, in all passes of the first days."""
    seconds = np.arange(600, nights * 86400 - 40000, 10.0)
    seen = Observations.concatenate(
        sky.observe(name, site, sky.Mover.on(true), epoch, seconds, lowest=20, label="Target")
        for name, site in flown.SITES.items()
    )
    seen = sky.with_noise(seen, 1 * u.arcsec, np.random.default_rng(0))
    return flown.fit(seen, flown.TRUE, fix="all").orbits["Target"]


def misses(orbit, true, days):
    """The true and the stated rms error in metres, over 100 minutes up to each of these days."""
    rows = []
    for day in days:
        time = orbit.span[-1, 1] + day * u.day - np.linspace(0.1, 100, 21) * u.min
        apart = (orbit.position(time).cartesian - true.position(time).cartesian).norm()
        both = u.Quantity([apart, orbit.position_sigma(time)]).to_value(u.m)
        rows.append(np.sqrt(np.mean(both**2, axis=1)))
    return rows
