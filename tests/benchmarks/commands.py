"""Whole commands, from start to finish."""

import json
import tempfile
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.table import Table

from echotetra import stations_table, write_table
from echotetra.examples.demo import DEMO_ORBITS, DEMO_STATIONS

from tests.benchmarks.data import campaign
from tests.benchmarks.timing import run_python
from tests.sky import make_tle


def _adjust(folder, directions, synchronous):
    made = campaign(directions, synchronous=synchronous)
    table, path = Table(made.observations[:directions].to_table()), folder / "observations.csv"
    table["ra"], table["dec"] = (np.round(table[name], 8) for name in ("ra", "dec"))
    write_table(table, path, overwrite=True)
    write_table(stations_table(made.stations), folder / "stations.csv", overwrite=True)
    words = "--stations", folder / "stations.csv", "--orbit", DEMO_ORBITS, "--json"
    seconds, peak_mb, output = run_python(2, "-m", "echotetra", "adjust", path, *words)
    errors_m = [
        np.linalg.norm(
            station["position"] - u.Quantity(made.survey[station["name"]].geocentric).value
        )
        for station in json.loads(output)["stations"]
    ]
    return seconds, peak_mb, max(errors_m)


def adjust_a_million():
    for synchronous, kind in ((False, "free-running"), (True, "synchronous")):
        with tempfile.TemporaryDirectory() as name:
            small_s, small_mb, *_ = _adjust(Path(name), 100_000, synchronous)
            own_s, peak_mb, error_m = _adjust(Path(name), 1_000_000, synchronous)
        yield (
            own_s < 60 and peak_mb < 2000,
            f"10^6 {kind} in {own_s:.2f} s and {peak_mb:.0f} MB, {error_m:.2f} m off "
            "(target 60 s, 2 GB)",
        )
        growth = own_s / small_s, peak_mb / small_mb
        yield max(growth) <= 12, "{:.1f}x the time and {:.1f}x the memory of 10^5".format(*growth)


def plan_a_week():
    rng, lines = np.random.default_rng(0), []
    for number in range(80001, 80201):
        inc, raan, anomaly, motion = rng.uniform([45, 0, 0, 12], [100, 360, 360, 15.3])
        lines += make_tle(
            number, (2024, 3, 12), inc=inc, raan=raan, mean_anomaly=anomaly, rev_per_day=motion
        )
    with tempfile.TemporaryDirectory() as name:
        (path := Path(name) / "many.tle").write_text("\n".join(lines))
        words = "--stations", DEMO_STATIONS, "--orbit", path, "--start", "2024-03-09", "--days", 7
        seconds, _, output = run_python(1, "-m", "echotetra", "plan", *words, "--json")
    count = len(json.loads(output)["passes"])
    yield (
        seconds < 30,
        f"200 satellites for a week, {count} windows, in {seconds:.1f} s (target 30 s)",
    )
