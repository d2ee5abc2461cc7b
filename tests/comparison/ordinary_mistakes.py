"""One ordinary mistake at a time in a good campaign, and whether a solver's answer is honest.

The campaign is the one that brahe flew and Skyfield observed. Each camera has a file of its own.
"""

import re
import warnings
from dataclasses import dataclass, replace
from functools import cache

import astropy.units as u
import numpy as np
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.table import Table
from scipy.stats import chi2

from echotetra import (
    EchotetraError,
    adjust_network,
    fit_orbits,
    read_observations,
    solve_baselines,
    triangulate,
)

from tests import sky
from tests.solvers.orbital import flown

# A right answer lies beyond this many of its errors once in ten thousand runs.
MOST_SIGMAS = np.sqrt(chi2.isf(1e-4, 3))
ZONES_H = (1, 2, -5, 5.5, -8, 10)


@dataclass(frozen=True)
class Inputs:
    tables: dict  # by the camera's true name
    stations: dict

    def changed(self, cameras, **columns):
        """With each named column replaced by a function of the table."""
        tables = {name: table.copy() for name, table in self.tables.items()}
        for name in cameras:
            for column, values in columns.items():
                tables[name][column] = values(self.tables[name])
        return replace(self, tables=tables)

    def moved(self, cameras, place):
        """With each station's place replaced by a function of its longitude and latitude."""
        geodetic = {name: self.stations[name].geodetic for name in cameras}
        moved = {
            name: EarthLocation.from_geodetic(*place(lon.deg, lat.deg), height)
            for name, (lon, lat, height) in geodetic.items()
        }
        return replace(self, stations=self.stations | moved)


@cache
def good_inputs(seed, named=True):
    """The campaign with fresh noise of an arcsecond."""
    seen = sky.with_noise(flown.seen("exact")[::3], 1 * u.arcsec, np.random.default_rng(seed))
    # Without names, two directions for one instant would be left out when they are read.
    seen = seen[np.sort(np.unique(seen.time.isot, return_index=True)[1])]
    table = Table(
        {
            "time": seen.time,
            "station": seen.station.astype("U12"),
            "satellite": seen.satellite if named else np.full(len(seen), ""),
            "ra": seen.direction.ra.deg,
            "dec": seen.direction.dec.deg,
        }
    )
    return Inputs({name: table[seen.station == name] for name in flown.PAIR}, flown.TRUE)


def local_time(inputs, cameras, rng):
    hours = rng.choice(ZONES_H)
    return inputs.changed(cameras, time=lambda table: table["time"] + hours * u.hour)


def gps_time(inputs, cameras, rng):
    return inputs.changed(cameras, time=lambda table: table["time"] + 18 * u.s)


def wrong_day(inputs, cameras, rng):
    """The date of the evening, kept after midnight."""
    return inputs.changed(cameras, time=lambda table: table["time"] - 24 * u.hour)


def ra_in_hours(inputs, cameras, rng):
    return inputs.changed(cameras, ra=lambda table: table["ra"] / 15)


def angles_swapped(inputs, cameras, rng):
    return inputs.changed(cameras, ra=lambda table: table["dec"], dec=lambda table: table["ra"])


def of_date(inputs, cameras, rng):
    def apparent(table):
        return SkyCoord(table["ra"], table["dec"], unit="deg", obstime=table["time"][0]).tete

    return inputs.changed(
        cameras, ra=lambda table: apparent(table).ra.deg, dec=lambda table: apparent(table).dec.deg
    )


def one_name(inputs, cameras, rng):
    return inputs.changed(flown.PAIR, station=lambda table: cameras[0])


def other_name(inputs, cameras, rng):
    """The stations file calls the station something else."""
    renamed = {
        f"site {k}" if name in cameras else name: at
        for k, (name, at) in enumerate(inputs.stations.items())
    }
    return replace(inputs, stations=renamed)


def place_swapped(inputs, cameras, rng):
    return inputs.moved(cameras, lambda lon, lat: (lat, lon))


def west_positive(inputs, cameras, rng):
    return inputs.moved(cameras, lambda lon, lat: (-lon, lat))


def places_exchanged(inputs, cameras, rng):
    return replace(
        inputs, stations=dict(zip(flown.PAIR[::-1], inputs.stations.values(), strict=True))
    )


# Each mistake, and the words that name it.
MISTAKES = {
    local_time: "local time, in (a|another) time zone",
    gps_time: "GPS time",
    wrong_day: "wrong date",
    ra_in_hours: "ra_unit='hour'",
    angles_swapped: "(angles look|ra and dec) swapped",
    of_date: "frame='tete'",
    one_name: "both name their station",
    other_name: "match(es)? no station|the position of site|not among the stations",
    place_swapped: "longitude and latitude of .* look swapped",
    west_positive: "longitude of .* wrong sign",
    places_exchanged: "look exchanged",
}
OF_POSITIONS = (other_name, place_swapped, west_positive, places_exchanged)
SOLVERS = {
    "fit": fit_orbits,
    "adjust": adjust_network,
    "solve": solve_baselines,
    "triangulate": triangulate,
}


def is_possible(mistake, solver, with_positions, with_orbits):
    if solver == "triangulate":
        return with_positions and not with_orbits
    return (with_orbits or solver != "solve") and (with_positions or mistake not in OF_POSITIONS)


def is_hidden(mistake, cameras, with_positions, with_orbits):
    """Whether no data can reveal it, as the manual's page on troubleshooting lists."""
    if len(cameras) == 1 or with_orbits:
        return False
    return mistake in (gps_time, wrong_day) or (mistake is local_time and not with_positions)


def outcome(inputs, solver, with_positions, with_orbits):
    """All that a run says, and how many of its errors its answer is off; None for no answer."""
    options = {"orbit": flown.tles()} if with_orbits else {}
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            seen = read_observations(*inputs.tables.values())
            stations = inputs.stations if with_positions else None
            result = SOLVERS[solver](seen, stations, refraction=False, **options)
        except EchotetraError as error:
            said, sigmas = [str(error)], None
        else:
            notes = (result.assumptions.get(key, "") for key in ("not_used", "plausibility"))
            said, sigmas = list(filter(None, notes)), sigmas_off(result, solver)
    return " | ".join([*said, *(str(each.message) for each in caught)]), sigmas


def sigmas_off(result, solver):
    if solver == "triangulate":
        true = [
            flown.true_orbits()[name].position(time).cartesian.xyz.to_value(u.m)
            for name, time in list(zip(result.satellite, result.time, strict=True))[::10]
            if name in flown.true_orbits() and _is_covered(name, time)
        ]
        if len(true) < len(result.time[::10]):
            return np.inf if result.satellite[0] in flown.true_orbits() else np.nan
        off_m = result.position.cartesian.xyz.to_value(u.m).T[::10] - true
        weight = np.linalg.inv(result.covariance.to_value(u.m**2)[::10])
        return float(np.median(np.sqrt(np.einsum("ni,nij,nj->n", off_m, weight, off_m))))
    if not all(name in result for name in flown.PAIR):
        return np.inf
    if getattr(result, "has_scale", True):
        return float(next(iter(result.compare(flown.TRUE).values())).significance)
    direction, sigma = result.direction(*flown.PAIR)
    start, end = (u.Quantity(flown.TRUE[name].geocentric) for name in flown.PAIR)
    true = SkyCoord(*(end - start), frame="itrs", representation_type="cartesian")
    return float(direction.separation(true) / sigma)


def _is_covered(name, time):
    try:
        flown.true_orbits()[name].position(time)
    except EchotetraError:
        return False
    return True


def is_honest(mistake, said, sigmas):
    """Whether the answer is right within its errors, or the mistake is named."""
    return bool(re.search(MISTAKES[mistake], said)) or (sigmas is not None and sigmas < MOST_SIGMAS)
