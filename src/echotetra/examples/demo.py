"""Invented stations and satellites, to plan and simulate with."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.coordinates import EarthLocation
from astropy.time import Time

from echotetra.earth.constants import DAY_S, EARTH_GM, EARTH_RADIUS
from echotetra.io.orbits.read import read_orbit, read_orbits
from echotetra.io.stations import read_stations
from echotetra.orbits.base import Orbit
from echotetra.orbits.catalog import OrbitCatalog
from echotetra.orbits.sgp4 import Sgp4Set, sgp4_orbits
from echotetra.support.checks import require_choice

DEMO_STATIONS = Path(__file__).with_name("demo_network") / "stations.csv"
DEMO_ORBITS = DEMO_STATIONS.with_name("orbits.tle")
DEMO_DATES = ("2024-03-08T12:00:00", "2024-03-10T12:00:00")
FIXED_STATIONS = DEMO_STATIONS.with_name("fixed-cameras.csv")
FIXED_DATES = ("2024-04-20T19:30:00", "2024-04-20T21:30:00")

# From J2000 to the noons before FIXED_DATES and DEMO_DATES.
_CATALOGUE_EPOCH_UTC_S = 8876 * DAY_S
_DEMO_EPOCH_UTC_S = 8833 * DAY_S
# This much of the catalogue stands for a list of bright satellites: 100, above the lowest shells.
_BRIGHT = slice(3000, None, 30)
_FIRST_NUMBER = 70000
# How many satellites, their inclination in degrees, and their least and greatest height in km.
_SHELLS = (
    (2400, 53.1, 535, 555),
    (600, 70.0, 560, 580),
    (1500, 97.8, 500, 850),
    (900, 74.0, 750, 1000),
    (600, 87.9, 1150, 1250),
)


@dataclass(frozen=True, eq=False)
class Demo:
    """An invented network, its satellites and its dates.

    Attributes
    ----------
    stations : dict of `~astropy.coordinates.EarthLocation`
        Alder, Birch and Cedar, 570 to 930 km apart. The fixed cameras are Elm and Fir,
        150 km apart.
    orbits : `~echotetra.OrbitCatalog`
        TLEs of BALLOON, MIRROR, POLAR and BEACON, in low orbits. For fixed cameras, a catalogue of
        6,000 low satellites.
    navigator : `~echotetra.Orbit`
        A satellite in an orbit like those of GPS.
    start, end : `~astropy.time.Time`
        Two nights, or for fixed cameras two hours of one evening.
    """

    stations: dict[str, EarthLocation]
    orbits: OrbitCatalog
    navigator: Orbit
    start: Time
    end: Time


def load_demo(mount: str = "tracking") -> Demo:
    """Stations, orbits and dates to plan and simulate with.

    Parameters
    ----------
    mount : {"tracking", "fixed"}, optional
        Whether the cameras follow a few satellites, or stand still under a crowded sky.

    Examples
    --------
    >>> from echotetra.examples import load_demo
    >>> demo = load_demo()
    >>> list(demo.stations)
    ['Alder', 'Birch', 'Cedar']
    >>> len(demo.orbits), demo.start.iso
    (4, '2024-03-08 12:00:00.000')
    """
    require_choice(mount, ("tracking", "fixed"), "mount")
    navigator = read_orbit(DEMO_ORBITS.with_name("navigator.tle"))
    if mount == "fixed":
        catalogue = OrbitCatalog(_orbits_of(invented_catalogue()))
        return Demo(read_stations(FIXED_STATIONS), catalogue, navigator, *Time(FIXED_DATES))
    return Demo(
        read_stations(DEMO_STATIONS), read_orbits(DEMO_ORBITS), navigator, *Time(DEMO_DATES)
    )


def bright_satellites() -> OrbitCatalog:
    """The demo's four and a hundred more, as an observer would have to choose from on its dates."""
    others = dict(list(invented_catalogue(_DEMO_EPOCH_UTC_S).items())[_BRIGHT])
    return OrbitCatalog([*read_orbits(DEMO_ORBITS).values(), *_orbits_of(others)])


def _orbits_of(sets: dict[int, Sgp4Set]) -> Sequence[Orbit]:
    return sgp4_orbits([([str(k)], str(k), elements) for k, elements in sets.items()])


def invented_catalogue(epoch_utc_s: float = _CATALOGUE_EPOCH_UTC_S) -> dict[int, Sgp4Set]:
    """Nearly circular orbits in a few shells, by catalogue number. They are always the same."""
    rng, sets = np.random.default_rng(0), []
    for count, inc_deg, lowest_km, highest_km in _SHELLS:
        axis_m = EARTH_RADIUS + 1e3 * rng.uniform(lowest_km, highest_km, count)
        # Rounded as a TLE holds them.
        rev_per_day = np.round(np.sqrt(EARTH_GM / axis_m**3) * DAY_S / (2 * np.pi), 8)
        ecc = np.round(rng.uniform(0, 0.002, count), 7)
        angles_deg = np.round(rng.uniform(0, 360, (3, count)), 4)
        sets += [
            Sgp4Set(epoch_utc_s, 1e-5, e, argp, inc_deg, anomaly, motion, raan)
            for e, motion, argp, anomaly, raan in np.vstack(
                [ecc, rev_per_day, angles_deg]
            ).T.tolist()
        ]
    return dict(enumerate(sets, _FIRST_NUMBER))


def load_frames() -> list[Any]:
    """Three simulated, plate-solved FITS HDUs of one pass over Alder, each with a streak.

    Examples
    --------
    >>> from echotetra.examples import load_frames
    >>> first = load_frames()[0]
    >>> first.data.shape, first.header["OBSERVAT"]
    ((160, 160), 'Alder')
    """
    # Only now, because the FITS and WCS modules are slow to load.
    from echotetra.imaging.rendering import telescope_frames
    from echotetra.planning.simulate import simulate_campaign

    demo = load_demo()
    night = simulate_campaign(demo.stations, demo.orbits, demo.start, demo.end, passes=1)
    first_three = night.observations[night.observations.station == "Alder"][:3]
    frames = telescope_frames(replace(night, observations=first_three), True, 0)
    return [draw() for _, draw in frames]
