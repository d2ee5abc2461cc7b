"""How often the 95 % ellipsoids hold the truth, in more trials than the tests have time for."""

from functools import partial

import astropy.units as u
import numpy as np
from astropy.time import Time

from echotetra import GeometryError, adjust_network, fit_orbits, simulate_campaign, solve_baselines
from echotetra.examples import load_demo

from tests.benchmarks.timing import best_of
from tests.solvers import cameras, real_tracks, test_coverage
from tests.solvers import networks as net
from tests.solvers.orbital.flown import trial_squares
from tests.solvers.test_rough_networks import rough_network, solved


def coverage():
    for kind, squares in (
        ("correlated chords", test_coverage.with_given_chords(0.9, 400)),
        ("independent chords", test_coverage.with_given_chords(0, 400)),
        ("an orbit as wrong as stated", test_coverage.with_an_orbit_as_wrong_as_stated(400)),
    ):
        held = np.mean(squares < net.ELLIPSOID_95, axis=0)
        yield (
            0.92 <= held.min() <= held.max() <= 0.98,
            f"adjust and solve, {kind}: {held[0]:.1%} and {held[1]:.1%}",
        )
    for track_arcsec, least in ((0, 0.92), (0.4, 0.85)):
        held = np.mean(trial_squares(100, track_arcsec) < net.ELLIPSOID_95, axis=0)
        yield (
            least <= held.min(),
            f"fit, tracks off by {track_arcsec} arcsec: {held[0]:.1%} of baselines, "
            f"{held[1]:.1%} of places",
        )
    for stations, trials, least in ((5, 300, 0.9), (2, 600, 0.85)):
        for drift_s, kind in ((None, "constant"), (60, "drifting")):
            held = np.mean(net.offset_trials(trials, stations, drift_s) < net.ELLIPSOID_95)
            yield (
                held >= least,
                f"adjust, {stations} stations, {kind} offsets: {held:.1%} (target {least:.0%})",
            )


def _verdict(results, true):
    """Of the baselines from the first station: the share that is held, the miss and the error."""
    first = next(iter(true))
    rows = [
        (
            apart.significance**2,
            apart.length.value,
            np.linalg.norm(found.baseline(*ends).sigma.value),
        )
        for found in results
        for ends, apart in found.compare(true).items()
        if ends[0] == first or len(true) == 2
    ]
    squares, *sizes_m = np.transpose(rows)
    held, (miss_m, stated_m) = (
        np.mean(squares < net.ELLIPSOID_95),
        np.sqrt(np.mean(np.square(sizes_m), axis=1)),
    )
    return (
        held >= 0.9 and stated_m < 1.5 * miss_m,
        f"{held:.0%} of {len(rows)} held; missed by {miss_m:.1f} m, stated {stated_m:.1f} m",
    )


def camera_errors():
    """With two stations, ``solve`` is the same computation as ``adjust``."""
    for solver, count, trials in ("fit", 2, 100), ("adjust", 2, 100), ("adjust", 5, 25):
        for kind, kinds in ({"none": []} | cameras.CASES).items():
            rng = np.random.default_rng(18)
            seen = (cameras.with_errors(count, kinds, rng) for _ in range(trials))
            met, said = _verdict((cameras.solved(solver, each) for each in seen), cameras.TRUE)
            yield met, f"{solver}, {count} stations, {kind}: {said}"


def lenses_shutters_and_clocks(trials=20):
    """Fixed cameras with all three at once, on one night and on three with one pattern."""
    demo = load_demo("fixed")
    noon = Time("2024-04-20 12:00")
    errors = {"sigma": 8 * u.arcsec, "track_sigma": 2 * u.arcsec, "cadence": 0.5 * u.s}
    errors |= {
        "pattern": 10 * u.arcsec,
        "shutter": 30 * u.ms,
        "mount": "fixed",
        "field": 24 * u.deg,
    }

    def fitted(nights, seed):
        span = noon, noon + nights * u.day
        made = simulate_campaign(
            demo.stations, demo.orbits[::12], *span, flown=True, seed=seed, **errors
        )
        seen = made.observations
        night, camera = (
            (seen.time - noon).jd.astype(int),
            np.unique(seen.station, return_inverse=True)[1],
        )
        late_s = np.random.default_rng(seed).normal(0, 0.05, (nights, 2))[night, camera]
        return fit_orbits(cameras.retagged(seen, late_s), made.stations, orbit=made.orbits)

    for nights, count in (1, trials), (3, trials // 4):
        met, said = _verdict((fitted(nights, seed) for seed in range(count)), demo.stations)
        yield met, f"{nights} night(s): {said}"


def rough_networks():
    for solver in (adjust_network, solve_baselines):
        far, count, refused = [], 0, 0
        for seed in range(200):
            seen, true, _ = rough_network(seed)
            try:
                sigmas = [
                    each.significance for each in solved(solver, seen, true).compare(true).values()
                ]
            except GeometryError:
                refused += 1
                continue
            count += len(sigmas)
            far += [f"{seed} ({each:.1f})" for each in sigmas if each > 6]
        yield (
            not far,
            f"{solver.__name__}: of {count} baselines, {len(far)} are beyond 6 sigma {far}; "
            f"{refused} networks were refused",
        )


def real_sets():
    for name in real_tracks.SETS:
        seconds, (_, _, miss_m, sigmas) = best_of(1, partial(real_tracks.solved, name))
        yield (
            seconds < 20 and sigmas.max() < 3.5,
            f"{name} in {seconds:.1f} s (target 20 s): {miss_m.min():.0f} to {miss_m.max():.0f} m "
            f"off, and {sigmas.max():.1f} sigma at most",
        )
