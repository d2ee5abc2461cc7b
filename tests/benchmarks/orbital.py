"""The fit of stations and orbits: against Orekit, and how it grows."""

import json
import tempfile
from functools import partial
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.table import Table
from astropy.time import Time

from echotetra import read_orbits, simulate_campaign, write_table

from tests import sky
from tests.benchmarks import orekit
from tests.benchmarks.timing import best_of, run_python
from tests.solvers import networks as net
from tests.solvers.orbital import flown, two_weeks


def against_orekit():
    separate_s = peer_s = 0
    apart, ratios = [], []
    for seen, tle in flown.passes():
        # The first turn lets Java compile.
        seconds, (theirs_m, covariance) = best_of(
            3,
            lambda solve: solve(),
            lambda s=seen, t=tle: (orekit.estimator_for(s, flown.ROUGH, t),),
        )
        options = {"fix": "Alder", "link": False} | net.IDEAL  # Orekit allows for noise alone
        ours_s, result = best_of(3, partial(flown.fit, seen, flown.ROUGH, **options))
        separate_s, peer_s = separate_s + ours_s, peer_s + seconds
        error_m = net.xyz(result.locations["Cedar"]) - theirs_m
        apart.append(np.sqrt(error_m @ np.linalg.solve(covariance, error_m)))
        ratios.append(np.sqrt(result.covariance.value.trace() / covariance.trace()))
    together_s, _ = best_of(3, partial(flown.fit, flown.seen(), flown.ROUGH, **options))
    yield (
        peer_s >= 20 * together_s,
        f"{len(apart)} single passes in one call in {together_s:.3f} s; Orekit {peer_s:.2f} s; "
        f"{peer_s / together_s:.1f}x (target 20x)",
    )
    yield (
        peer_s >= 5 * separate_s,
        f"with a call for each pass, {separate_s:.3f} s; {peer_s / separate_s:.1f}x (target 5x)",
    )
    yield (
        max(apart) < 0.5 and np.allclose(ratios, 1, atol=0.1),
        f"within {max(apart):.2f} sigma of Orekit, with errors {min(ratios):.3f} to "
        f"{max(ratios):.3f} times as large",
    )
    yield (
        True,
        f"all linked, with nothing given, in "
        f"{best_of(2, partial(flown.fit, flown.seen()))[0]:.2f} s",
    )


def long_arcs():
    """Few directions over two weeks, where the time goes into the hours between the passes."""
    folder = two_weeks.FOLDER
    given = "--stations", folder / "home.csv", "--fix", "all", "--orbit", folder / "old.tle"
    cases = {
        "fit --example echo1": ("--example", "echo1"),
        "30 directions over two weeks": (folder / "observations.csv", *given, "--no-refraction"),
    }
    for name, words in cases.items():
        seconds, _, output = run_python(3, "-m", "echotetra", "fit", *words, "--json")
        arcs = len(json.loads(output)["orbits"])
        yield seconds < 5, f"{name} in {seconds:.1f} s, as {arcs} arcs (target 5 s)"


def _fit_command(folder, passes):
    """A thousand directions a pass, of satellites that pass about three times in two nights."""
    rng, lines = np.random.default_rng(0), []
    for number in range(passes // 2):
        inc, raan, anomaly, motion = rng.uniform([50, 0, 0, 12], [100, 360, 360, 14.5])
        lines += sky.make_tle(
            80000 + number,
            flown.EPOCH,
            inc=inc,
            raan=raan,
            mean_anomaly=anomaly,
            rev_per_day=motion,
        )
    nights = flown.TRUE, read_orbits(lines), *Time(["2024-04-20", "2024-04-22"])
    per_second = len(simulate_campaign(*nights, passes=passes, cadence=10 * u.s).observations) * 10
    cadence = per_second / (1000 * passes) * u.s
    made = simulate_campaign(*nights, passes=passes, cadence=cadence, flown=True)
    table = Table(made.observations.to_table())
    table["ra"], table["dec"] = (np.round(table[name], 8) for name in ("ra", "dec"))
    write_table(table, path := folder / f"{passes}.csv")
    words = "fit", path, "--survey", flown.FOLDER / "survey.csv", "--json"
    seconds, peak_mb, output = run_python(1, "-m", "echotetra", *words)
    result = json.loads(output)
    seen = sum(orbit["passes"] for orbit in result["orbits"])
    return (
        seconds,
        peak_mb,
        len(table),
        seen,
        result["baselines"][0]["survey_difference"]["distance"],
    )


def fit_a_million():
    with tempfile.TemporaryDirectory() as name:
        small, large = (_fit_command(Path(name), passes) for passes in (100, 1000))
    yield (
        large[0] < 60 and large[1] < 2000,
        "{2} directions in {3} passes in {0:.1f} s and {1:.0f} MB, {4:.2f} m off (target 60 "
        "s, 2 GB)".format(*large),
    )
    growth = large[0] / small[0], large[1] / small[1]
    yield max(growth) <= 12, "{:.1f}x the time and {:.1f}x the memory of a tenth".format(*growth)
