"""Invented stations and satellites, to plan and simulate with."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from astropy.coordinates import EarthLocation
from astropy.time import Time

from echotetra.io.orbits.read import read_orbit, read_orbits
from echotetra.io.stations import read_stations
from echotetra.orbits.base import Orbit
from echotetra.orbits.catalog import OrbitCatalog

DEMO_STATIONS = Path(__file__).with_name("demo_network") / "stations.csv"
DEMO_ORBITS = DEMO_STATIONS.with_name("orbits.tle")
DEMO_DATES = ("2024-03-08T12:00:00", "2024-03-10T12:00:00")


@dataclass(frozen=True, eq=False)
class Demo:
    """Two nights of an invented network.

    Attributes
    ----------
    stations : dict of `~astropy.coordinates.EarthLocation`
        Alder, Birch and Cedar, 570 to 930 km apart.
    orbits : `~echotetra.OrbitCatalog`
        TLEs of BALLOON, MIRROR, POLAR and BEACON, in low orbits.
    navigator : `~echotetra.Orbit`
        A satellite in an orbit like those of GPS.
    start, end : `~astropy.time.Time`
    """

    stations: dict[str, EarthLocation]
    orbits: OrbitCatalog
    navigator: Orbit
    start: Time
    end: Time


def load_demo() -> Demo:
    """Stations, orbits and dates to plan and simulate with.

    Examples
    --------
    >>> from echotetra.examples import load_demo
    >>> demo = load_demo()
    >>> list(demo.stations)
    ['Alder', 'Birch', 'Cedar']
    >>> len(demo.orbits), demo.start.iso
    (4, '2024-03-08 12:00:00.000')
    """
    navigator = read_orbit(DEMO_ORBITS.with_name("navigator.tle"))
    return Demo(
        read_stations(DEMO_STATIONS), read_orbits(DEMO_ORBITS), navigator, *Time(DEMO_DATES)
    )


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
    from echotetra.imaging.rendering import render_frames
    from echotetra.planning.simulate import simulate_campaign

    demo = load_demo()
    night = simulate_campaign(demo.stations, demo.orbits, demo.start, demo.end, passes=1)
    own = night.observations[night.observations.station == "Alder"][:3]
    return [frame for _, frame in render_frames(replace(night, observations=own), True, 0)]
