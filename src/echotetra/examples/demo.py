"""Invented stations and satellites, to plan and simulate with."""

from dataclasses import dataclass
from pathlib import Path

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
