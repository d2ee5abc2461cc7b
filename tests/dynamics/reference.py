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


def _drag_and_sunlight():
    """On 0.01 m² for each kilogram, in NRLMSISE-00's air with the space weather of those days."""
    brahe.set_global_space_weather_provider(brahe.FileSpaceWeatherProvider.from_default_file())
    value, air = brahe.ParameterSource.value, brahe.AtmosphericModel.NRLMSISE00
    return {
        "drag": brahe.DragConfiguration(air, value(1.0), value(2.2)),
        "srp": brahe.SolarRadiationPressureConfiguration(
            value(1.0), value(1.3), brahe.EclipseModel.CONICAL
        ),
        "mass": value(100.0),
    }


def _propagator(start, state, degree, air=False):
    """Under EGM2008, the Sun and the Moon, and with ``air`` also drag and sunlight."""
    model = brahe.GravityModelType.EGM2008_120
    bodies = [
        brahe.ThirdBodyConfiguration(body, brahe.EphemerisSource.LowPrecision)
        for body in (brahe.ThirdBody.SUN, brahe.ThirdBody.MOON)
    ]
    config = brahe.ForceModelConfig(
        gravity=brahe.GravityConfiguration(degree=degree, order=degree, model_type=model),
        third_body=bodies,
        **(_drag_and_sunlight() if air else {}),
    )
    return brahe.NumericalOrbitPropagator(
        start, state, brahe.NumericalPropagationConfig.high_precision(), config, None
    )


def flown_itrs_m(state, seconds, degree, kick=(np.inf, 0), air=False):
    """``kick`` is a time and a change of velocity, applied at the first instant from then on."""
    start, positions = epoch(), []
    propagator, (kick_s, change) = _propagator(start, state, degree, air), kick
    for second in seconds:
        propagator.propagate_to(start + float(second))
        positions.append(
            brahe.position_eci_to_ecef(start + float(second), propagator.current_state()[:3])
        )
        if second >= kick_s:
            state, kick_s = propagator.current_state()[:6] + np.r_[0, 0, 0, change], np.inf
            propagator = _propagator(start + float(second), state, degree, air)
    return np.array(positions).T


def flown_orbit(state, span_s, degree=40, step_s=60.0, **options):
    seconds = np.arange(60, span_s + 2 * step_s, step_s)
    xyz_m = flown_itrs_m(state, seconds, degree, **options)
    return read_orbit(ITRS(CartesianRepresentation(xyz_m * u.m), obstime=START + seconds * u.s))
