"""Folders of rendered frames from two cameras, to go through `measure` and `fit`."""

import astropy.units as u
import numpy as np

from tests import sky
from tests.imaging.camera import Night
from tests.solvers.orbital import flown


def telescopes(rng, folder):
    """GPS cameras that are pointed at the satellites that brahe flew. No header has a position."""
    seconds = flown.seconds_of(flown.seen())
    for station, site in flown.SITES.items():
        (frames := folder / station).mkdir()
        for row in np.flatnonzero(flown.seen().station == station)[::24]:
            target = sky.Mover.on(flown.true_orbits()[flown.seen().satellite[row]])
            night, start = Night(station, site, target, flown.EPOCH), round(seconds[row], 3)
            rate = night.directions(start).separation(night.directions(start + 1)).arcsec
            exposure = round(90 * 4 / rate, 3)
            hdu, _ = night.frame(rng, start, exposure, night.aim(rng, start + exposure / 2, 4.0))
            del hdu.header["OBSGEO-*"]
            hdu.header.update(GPS_ST=hdu.header["DATE-OBS"], GPS_STAT="9 sats")
            hdu.writeto(frames / f"{row:04}.fits")
        yield frames


def compared(line, survey):
    """A baseline's miss in metres, the χ² of that, and its stated error in metres."""
    start, end = (u.Quantity(place.geocentric).to_value(u.m) for place in survey.values())
    miss_m, covariance = (
        line.vector.xyz.to_value(u.m) - (end - start),
        line.covariance.to_value("m2"),
    )
    chi_square = miss_m @ np.linalg.solve(covariance, miss_m)
    return np.linalg.norm(miss_m), chi_square, np.sqrt(np.trace(covariance))
