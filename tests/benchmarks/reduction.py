"""Directions to rays, and tetrahedra, against astropy's fastest transform."""

import astropy.units as u
import erfa
import numpy as np
from astropy.coordinates import HADec, SkyCoord
from astropy.coordinates.erfa_astrom import ErfaAstromInterpolator, erfa_astrom
from astropy.time import Time
from astropy.utils import iers

from echotetra import Baseline, reduce_directions, solve_tetrahedron
from echotetra.examples import load_demo

from tests.benchmarks.data import campaign
from tests.benchmarks.timing import best_of

COUNT = 1_000_000
MAS = np.pi / 648e6


def fresh(time):
    """astropy caches conversions on a Time, so each run gets a new one."""
    return Time(time.jd1, time.jd2, format="jd", scale="utc")


def to_hadec(sky, time, location):
    with erfa_astrom.set(ErfaAstromInterpolator(300 * u.s)):
        return sky.transform_to(HADec(obstime=time, location=location))


def full_erfa_chain(sky, time):
    with iers.earth_orientation_table.set(table := iers.IERS_B.open()):
        tt, ut1, pole = time.tt, time.ut1, u.Quantity(table.pm_xy(time)).to_value(u.rad)
    velocity = erfa.epv00(tt.jd1, tt.jd2)[1]["v"] / erfa.DC
    inverse_gamma = np.sqrt(1 - np.sum(velocity**2, axis=1))
    apparent = erfa.ab(sky.cartesian.xyz.value.T, velocity, 1.0, inverse_gamma)
    return erfa.rxp(erfa.c2t06a(tt.jd1, tt.jd2, ut1.jd1, ut1.jd2, *pole), apparent).T


def rays():
    rng, location = np.random.default_rng(0), load_demo().stations["Alder"]
    sky = SkyCoord(
        rng.uniform(0, 2 * np.pi, COUNT), np.arcsin(rng.uniform(-1, 1, COUNT)), unit="rad"
    )
    time = Time(2460378.5, np.sort(rng.uniform(0, 1, COUNT)), format="jd")
    peer_s, theirs = best_of(3, to_hadec, lambda: (sky, fresh(time), location))
    own_s, ours = best_of(
        3, lambda time: reduce_directions(sky, time, location=location), lambda: (fresh(time),)
    )
    yield (
        peer_s >= 2 * own_s,
        f"10^6 in {own_s:.3f} s; astropy {peer_s:.2f} s; {peer_s / own_s:.1f}x (target 2x)",
    )

    some = slice(None, None, 200)
    plain = reduce_directions(sky[some], time[some]).direction.data.xyz.value
    worst_mas = (
        np.linalg.norm(plain - full_erfa_chain(sky[some], fresh(time[some])), axis=0).max() / MAS
    )
    yield worst_mas < 0.1, f"within {worst_mas:.3f} mas of the full ERFA chain (target 0.1)"
    peer = erfa.s2c(location.lon.rad - theirs.ha.rad, theirs.dec.rad).T
    median_mas = np.median(np.linalg.norm(ours.direction.data.xyz.value - peer, axis=0)) / MAS
    yield median_mas < 10, f"median {median_mas:.1f} mas from astropy, which adds light deflection"


def tetrahedra():
    made, orbits = campaign(COUNT, ("Alder", "Cedar"), synchronous=True), load_demo().orbits
    seen = made.observations
    seconds = (seen.time - seen.time[0]).sec
    both = np.flatnonzero(np.diff(seconds) == 0)
    passes = np.split(both, np.flatnonzero(np.diff(seconds[both]) > 60) + 1)
    rows = np.vstack([own[: len(own) // 2 * 2].reshape(2, -1).T for own in passes])[: COUNT // 4]
    icrs = SkyCoord(seen.direction.ra, seen.direction.dec)
    first, second, time = icrs[rows], icrs[rows + 1], seen.time[rows]
    chord, satellite = np.zeros(len(rows)) * u.km, seen.satellite[rows[:, 0]]
    for name in set(satellite):
        chord[satellite == name] = orbits[name].chord(*time[satellite == name].T)

    def transform(*times):
        return list(map(to_hadec, (first, second), times, made.survey.values()))

    def solve(time):
        return solve_tetrahedron(
            first, second, time, chord, chord_sigma=0 * u.m, location=made.survey["Alder"]
        )

    peer_s, _ = best_of(3, transform, lambda: (fresh(time), fresh(time)))
    own_s, found = best_of(3, solve, lambda: (fresh(time),))
    yield (
        peer_s >= 2 * own_s,
        f"{len(rows)} in {own_s:.3f} s; astropy's transform alone {peer_s:.2f} s; "
        f"{peer_s / own_s:.1f}x (target 2x)",
    )
    strong = found[found.plane_angle > 3 * u.deg]
    inside = np.mean(strong.compare(Baseline.between(*made.survey.values())).significance < 2.7955)
    yield 0.92 < inside < 0.98, f"{inside:.1%} of their 95 % ellipsoids hold the truth"
