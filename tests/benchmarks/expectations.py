"""The table of what to expect, and whether a plan's errors come true in simulated nights."""

import astropy.units as u
import numpy as np
from astropy.time import Time
from scipy.stats import chi2

from echotetra import fit_orbits, plan_passes, simulate_campaign, solve_baselines
from echotetra.examples import load_demo
from echotetra.examples.demo import bright_satellites

COMPUTER_CLOCK = {"clock_sigma": 20 * u.ms, "time_sigma": 2 * u.ms}
TELESCOPE = {"cadence": 20 * u.s, "sigma": 1.5 * u.arcsec, "track_sigma": 1 * u.arcsec}
LENS = {
    "mount": "fixed",
    "field": 24 * u.deg,
    "cadence": 1 * u.s,
    "sigma": 8 * u.arcsec,
    "track_sigma": 2 * u.arcsec,
}
EQUIPMENT = {
    "fixed lens, computer's clock": LENS | COMPUTER_CLOCK,
    "telescope, computer's clock": TELESCOPE | COMPUTER_CLOCK,
    "telescope, GPS": TELESCOPE,
}
# By nights. Fixed cameras take far longer.
TELESCOPE_TRIALS, LENS_TRIALS = {1: 40, 3: 16}, {1: 8, 3: 4}
PASSES_A_NIGHT = 8
PERFECT = {
    "chord_sigma": 0 * u.m,
    "track_sigma": 0 * u.deg,
    "camera_sigma": 0 * u.deg,
    "good_clocks": "all",
}


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def nights_of(fixed, nights):
    """The stations, orbits, start and end of a campaign, and how many passes it follows."""
    if fixed:
        demo = load_demo("fixed")
        stations, orbits, noon = demo.stations, demo.orbits[::6], Time("2024-04-20 12:00")
    else:
        demo = load_demo()
        stations = {name: demo.stations[name] for name in ("Alder", "Cedar")}
        orbits, noon = bright_satellites(), demo.start
    campaign = stations, orbits, noon, noon + nights * u.day
    return campaign, None if fixed else PASSES_A_NIGHT * nights


def one_cell(equipment, nights, trials):
    """The plan's error, and over the trials the stated error and the miss, all in metres."""
    cameras, fixed = EQUIPMENT[equipment], "mount" in EQUIPMENT[equipment]
    campaign, passes = nights_of(fixed, nights)
    stations = campaign[0]
    clocks = {"good_clocks": None if "clock_sigma" in cameras else "all"}
    plan = plan_passes(*campaign, passes=passes, **cameras, **clocks)
    stated_m, missed_m = [], []
    for seed in range(trials):
        made = simulate_campaign(*campaign, passes=plan, flown=True, seed=seed, **cameras)
        # No size of a shared error is stated, and no position is held.
        fit = fit_orbits(
            made.observations, made.stations, orbit=made.orbits if fixed else None, **clocks
        )
        (apart,) = fit.compare(stations).values()
        stated_m.append(np.linalg.norm(fit.baseline(*stations).sigma.to_value(u.m)))
        missed_m.append(apart.length.to_value(u.m))
    planned = plan.fit_errors()
    return planned["error"][0].to_value(u.m), rms(stated_m), rms(missed_m), planned.meta["passes"]


def what_to_expect():
    for equipment in EQUIPMENT:
        by_nights = LENS_TRIALS if "mount" in EQUIPMENT[equipment] else TELESCOPE_TRIALS
        for nights, trials in by_nights.items():
            planned_m, stated_m, missed_m, passes = one_cell(equipment, nights, trials)
            # The 99th percentile for honest errors, if each lay along one axis.
            largest_ratio = np.sqrt(chi2.isf(0.01, trials) / trials)
            yield (
                missed_m < largest_ratio * stated_m and 2 / 3 < planned_m / stated_m < 3 / 2,
                f"{equipment}, {nights} nights, {passes} passes: planned {planned_m:.1f} m; "
                f"in {trials} trials stated {stated_m:.1f} m, missed by {missed_m:.1f} m",
            )


def planned_tetrahedra():
    demo = load_demo()
    stations = {name: demo.stations[name] for name in ("Alder", "Cedar")}
    orbit, span = demo.orbits["POLAR"], Time(["2024-03-09 18:30", "2024-03-09 19:00"])
    (row,) = plan_passes(stations, orbit, *span, cadence=4 * u.s).to_table()
    missed_m = []
    for seed in range(150):
        made = simulate_campaign(stations, orbit, *span, seed=seed)
        found = solve_baselines(made.observations, made.stations, orbit=orbit, **PERFECT)
        missed_m.append(found.compare(stations)["Alder", "Cedar"].length.to_value(u.m))
    ratio = rms(missed_m) / row["geometry_error"].to_value(u.m)
    yield abs(ratio - 1) < 0.2, f"solve misses by {ratio:.2f} times the planned error (0.8 to 1.2)"
