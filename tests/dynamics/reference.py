"""Orbits flown by brahe, which shares no code with the package."""

from functools import cache

import astropy.units as u
import astropy_iers_data
import brahe
import numpy as np
from astropy.coordinates import ITRS, CartesianRepresentation
from astropy.time import Time

from echotetra import read_orbit
from echotetra.earth.timescales import to_tai_s

START = Time("2024-04-20T00:00:00", scale="tai")
START_S = float(to_tai_s(START))


@cache
def epoch():
    tables = brahe.FileEOPProvider.from_standard_file(astropy_iers_data.IERS_A_FILE, True, "Hold")
    brahe.set_global_eop_provider(tables)
    return brahe.Epoch.from_datetime(2024, 4, 20, 0, 0, 0.0, 0.0, brahe.TimeSystem.TAI)


def state_of(axis_km, ecc, inc, raan=30.0, argp=270.0, anomaly=40.0):
    elements = np.array([axis_km * 1e3, ecc, inc, raan, argp, anomaly])
    return brahe.state_koe_to_eci(elements, brahe.AngleFormat.DEGREES)


def _propagator(start, state, degree):
    """Under EGM2008, the Sun and the Moon."""
    model = brahe.GravityModelType.EGM2008_120
    bodies = [
        brahe.ThirdBodyConfiguration(body, brahe.EphemerisSource.LowPrecision)
        for body in (brahe.ThirdBody.SUN, brahe.ThirdBody.MOON)
    ]
    config = brahe.ForceModelConfig(
        gravity=brahe.GravityConfiguration(degree=degree, order=degree, model_type=model),
        third_body=bodies,
    )
    return brahe.NumericalOrbitPropagator(
        start, state, brahe.NumericalPropagationConfig.high_precision(), config, None
    )


def flown_itrs_m(state, seconds, degree, kick=(np.inf, 0)):
    """``kick`` is a time and a change of velocity, applied at the first instant from then on."""
    start, positions = epoch(), []
    propagator, (kick_s, change) = _propagator(start, state, degree), kick
    for second in seconds:
        propagator.propagate_to(start + float(second))
        positions.append(
            brahe.position_eci_to_ecef(start + float(second), propagator.current_state()[:3])
        )
        if second >= kick_s:
            state, kick_s = propagator.current_state()[:6] + np.r_[0, 0, 0, change], np.inf
            propagator = _propagator(start + float(second), state, degree)
    return np.array(positions).T


def flown_orbit(state, span_s, degree=40, step_s=60.0, **options):
    seconds = np.arange(60, span_s + 2 * step_s, step_s)
    xyz_m = flown_itrs_m(state, seconds, degree, **options)
    return read_orbit(ITRS(CartesianRepresentation(xyz_m * u.m), obstime=START + seconds * u.s))
