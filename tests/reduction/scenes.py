"""Two stations under one pass, and ways to spoil what they saw."""

from dataclasses import dataclass

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord

from echotetra import Baseline, Observations, solve_baselines, triangulate

from tests import sky


@dataclass(frozen=True)
class Scene:
    """Times count from when the satellite is over station A, ``overhead_s`` after the epoch."""

    lon: float = 16
    lat: float = 50
    inc: float = 80
    rev_per_day: float = 13
    epoch: tuple = (2024, 3, 9)
    overhead_s: float = 3000
    apart: tuple = (6, -2)

    @property
    def sites(self):
        far = sky.site(self.lon + self.apart[0], self.lat + self.apart[1], 900)
        return {"A": sky.site(self.lon, self.lat, 100), "B": far}

    @property
    def stations(self):
        return {name: sky.location(site) for name, site in self.sites.items()}

    def tle(self, late_s=0.0):
        """The true elements, or those of a satellite that runs late on the same orbit."""
        orbit = {"inc": self.inc, "rev_per_day": self.rev_per_day}
        true = sky.overflight(90001, self.epoch, self.overhead_s, self.lon, self.lat, **orbit)
        raan, anomaly = float(true[1][17:25]), float(true[1][43:51])
        anomaly -= late_s * self.rev_per_day / 240
        return sky.make_tle(90001, self.epoch, raan=raan, mean_anomaly=anomaly, **orbit)

    def track(self, name, seconds, **options):
        seconds = self.overhead_s + np.asarray(seconds)
        return sky.observe(name, self.sites[name], self.tle(), self.epoch, seconds, **options)

    def observe(self, a_s, b_s):
        return Observations.concatenate([self.track("A", a_s), self.track("B", b_s)])

    def seconds(self, time):
        overhead = sky.instants(self.epoch, self.overhead_s)[1]
        return ((time.jd1 - overhead.jd1) + (time.jd2 - overhead.jd2)) * 86400

    def triangulate(self, observations):
        """The positions, and their errors in metres, of shape (n, 3)."""
        found = triangulate(observations, self.stations, refraction=False)
        true_m = sky.true_position(
            self.tle(), self.epoch, self.overhead_s + self.seconds(found.time)
        )
        return found, (found.position.cartesian.xyz.to_value(u.m) - true_m).T

    def solve(self, observations, folder, *, located=True, late_s=0.0):
        """The solution, and its baseline's difference from the truth."""
        orbit, stations = sky.orbits_of(folder, self.tle(late_s)), self.stations
        found = solve_baselines(
            observations, stations if located else None, orbit=orbit, refraction=False
        )
        return found, found[0].baseline.compare(Baseline.between(*stations.values()))


def rebuilt(observations, **changes):
    names = ("direction", "time", "station", "satellite")
    return Observations(**{name: getattr(observations, name) for name in names} | changes)


def with_strays(observations, rows, size, bearing=70 * u.deg):
    offset = np.isin(np.arange(len(observations)), rows) * size
    moved = observations.direction.directional_offset_by(bearing, offset)
    return rebuilt(observations, direction=SkyCoord(moved.frame), sigma=1 * u.arcsec)
