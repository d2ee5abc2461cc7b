"""Orbits flown by brahe, which shares no code with the package."""

from functools import cache

import astropy_iers_data
import brahe
import numpy as np
from astropy.time import Time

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


def flown_itrs_m(state, seconds, degree):
    """Under EGM2008, the Sun and the Moon."""
    start = epoch()
    model = brahe.GravityModelType.EGM2008_120
    bodies = [
        brahe.ThirdBodyConfiguration(body, brahe.EphemerisSource.LowPrecision)
        for body in (brahe.ThirdBody.SUN, brahe.ThirdBody.MOON)
    ]
    config = brahe.ForceModelConfig(
        gravity=brahe.GravityConfiguration(degree=degree, order=degree, model_type=model),
        third_body=bodies,
    )
    propagator = brahe.NumericalOrbitPropagator(
        start, state, brahe.NumericalPropagationConfig.high_precision(), config, None
    )
    positions = []
    for second in seconds:
        propagator.propagate_to(start + float(second))
        positions.append(
            brahe.position_eci_to_ecef(start + float(second), propagator.current_state()[:3])
        )
    return np.array(positions).T
