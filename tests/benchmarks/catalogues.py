"""Directions against many element sets: naming tracks, and residuals."""

import astropy.units as u
import numpy as np

from echotetra import Observations, identify, orbit_residuals, read_orbits

from tests import sky
from tests.benchmarks.timing import best_of
from tests.reduction.scenes import rebuilt

EPOCH = (2024, 3, 9)


def a_hundred_tracks():
    site, rng, lines, tracks = (
        sky.site(17, 52),
        np.random.default_rng(0),
        sky.crowd(19_900, EPOCH),
        [],
    )
    for k in range(100):
        middle_s, shape = (
            3000 + 300 * k,
            {"inc": rng.uniform(58, 100), "rev_per_day": rng.uniform(13, 15)},
        )
        place = rng.normal([17, 52], 1.5)
        true, listed = (
            sky.overflight(50000 + k, EPOCH, middle_s + late_s, *place, **shape)
            for late_s in (0, rng.normal(0, 0.5))
        )
        lines += listed
        tracks.append(sky.observe("A", site, true, EPOCH, middle_s + np.arange(-20, 20, 2.0)))
    seen = sky.with_noise(Observations.concatenate(tracks), 1 * u.arcsec, rng)
    unnamed, stations = rebuilt(seen, satellite=""), {"A": sky.location(site)}
    seconds, found = best_of(2, lambda: identify(unnamed, stations, orbit=read_orbits(lines)))
    right = np.mean(found.observations.satellite == seen.satellite)
    yield (
        seconds < 10 and right == 1,
        f"{len(found)} tracks among 20,000 TLEs, read and matched in {seconds:.2f} s, "
        f"{right:.0%} rightly (target 10 s)",
    )


def many_telescopes():
    """34 stations follow one geosynchronous satellite, whose elements are renewed 473 times."""
    rng, days = np.random.default_rng(0), np.datetime64("2023-01-01") + np.arange(473)
    epochs = [day.item().timetuple()[:3] for day in days]
    tles = [sky.overflight(50000, epoch, 0, 10, 0, inc=5, rev_per_day=1.0027) for epoch in epochs]
    sites = {f"S{k}": sky.site(*rng.uniform([-10, 30], [40, 55])) for k in range(34)}
    tracks = [
        sky.observe(
            name, sites[name], tles[day], epochs[day], rng.uniform(0, 4e4) + 10 * np.arange(9)
        )
        for name, day in zip(
            np.resize(list(sites), 1061).tolist(), rng.integers(473, size=1061), strict=True
        )
    ]
    seen = sky.with_track_offsets(Observations.concatenate(tracks), 20 * u.arcsec, rng)
    seen, stations = (
        sky.with_noise(seen, 1 * u.arcsec, rng),
        {name: sky.location(site) for name, site in sites.items()},
    )
    lines = [line for tle in tles for line in tle]
    seconds, found = best_of(
        3, lambda: orbit_residuals(seen[:], stations, orbit=read_orbits(lines))
    )
    yield (
        seconds < 3 and not found.hints,
        f"{len(seen)} directions, 34 stations and 473 TLEs in {seconds:.2f} s, with "
        f"{len(found.hints)} hints (target 3 s)",
    )
