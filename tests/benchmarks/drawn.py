"""From drawn frames to a baseline: the calibration's accuracy and speed, and the README's table.

``../shared/tools/tripods.py`` draws frames with real stars, and shares no code with the package.
"""

import json
import resource
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table
from scipy.interpolate import CubicSpline
from scipy.stats import chi2

from echotetra import (
    Observations,
    fit_orbits,
    measure_frames,
    plan_passes,
    read_observations,
    read_orbits,
    simulate_campaign,
)
from echotetra.imaging import rendering

from tests.benchmarks.expectations import nights_of, rms
from tests.imaging.campaigns import compared
from tests.shared import shared
from tests.solvers.networks import ELLIPSOID_95

CAMERAS = ("Ash", "Oak")
TELESCOPE = {"cadence": 20 * u.s, "sigma": 1 * u.arcsec, "track_sigma": 1 * u.arcsec}
LENS = {"mount": "fixed", "field": 24 * u.deg, "cadence": 1 * u.s, "sigma": 0 * u.arcsec}
WANDER = {"clock_sigma": 20 * u.ms}
EQUIPMENT = {
    "fixed lens, computer's clock": LENS | WANDER | {"track_sigma": 1 * u.arcsec},
    "telescope, computer's clock": TELESCOPE | WANDER | {"time_sigma": 2 * u.ms},
    "telescope, GPS": TELESCOPE,
}
# By nights. Fixed cameras take far longer.
TELESCOPE_TRIALS, LENS_TRIALS = {1: 16, 3: 6}, {1: 4, 3: 1}


@contextmanager
def tripods(*options):
    with TemporaryDirectory() as folder:
        tool = sys.executable, shared("tools/tripods.py"), shared("campaigns/tripods")
        subprocess.run([*tool, folder, *options], check=True)
        yield Path(folder)


def _baseline(seen, largest_m):
    known = json.loads(shared("campaigns/tripods/truth.json").read_text())["stations"]
    catalogue = read_orbits(shared("campaigns/tripods/catalogue.tle.gz"))
    line = fit_orbits(seen, orbit=catalogue, refraction=False).baseline(*CAMERAS)
    miss_m = line.vector.xyz.to_value(u.m) - np.subtract(known["Oak"], known["Ash"])
    covariance = line.covariance.to_value("m2")
    chi_square, sigma_m = miss_m @ np.linalg.solve(covariance, miss_m), np.trace(covariance) ** 0.5
    return (
        chi_square < ELLIPSOID_95 and sigma_m < largest_m,
        f"the baseline is {np.linalg.norm(miss_m):.1f} m off, with an error of {sigma_m:.1f} m; "
        f"chi-square {chi_square:.1f} (target under {ELLIPSOID_95:.1f})",
    )


def two_tripods():
    with tripods("--minutes", "40") as folder:
        for name in CAMERAS:
            ends = measure_frames(folder / f"{name}-ends.csv", processes=None).to_table()
            true = Table.read(folder / f"{name}-truth.csv")
            true = SkyCoord(true["ra"], true["dec"], unit="deg")
            miss = rms(SkyCoord(ends["ra"], ends["dec"]).separation(true).arcsec)
            yield miss < 0.7, f"{name}'s exact ends are {miss:.2f} arcsec off (target under 0.7)"
        seen = measure_frames([folder / name for name in CAMERAS], processes=None).observations
    yield _baseline(seen, 25)


def across_tracks(seen):
    """Each direction's miss across the true track in arcseconds, and the count of false tracks."""
    exact, misses, false = read_observations(shared("campaigns/tripods/exact.csv.gz")), [], 0
    exact, paths = exact[exact.station == seen.station[0]], []
    for name in np.unique(exact.satellite):
        if len(own := exact[exact.satellite == name]) > 3:
            paths.append(CubicSpline(own.inner.rows.tai_s, own.direction.cartesian.xyz.value.T))
    for name in np.unique(seen.satellite):
        own = seen[seen.satellite == name]
        when, rays = own.inner.rows.tai_s, own.direction.cartesian.xyz.value.T
        path = min(paths, key=lambda path: np.abs(path(when) - rays).max())
        pole = np.cross(path(when), path(when, 1))
        if np.abs(path(when) - rays).max() > np.radians(0.1):
            false += 1
        else:
            misses += list(np.sum(rays * pole, axis=1) / np.linalg.norm(pole, axis=1))
    return np.degrees(misses) * 3600, false


def two_video_cameras():
    with tripods("--minutes", "20", "--stacks") as folder:
        parts = [measure_frames(folder / name, processes=None).observations for name in CAMERAS]
    for seen in parts:
        misses, false = across_tracks(seen)
        yield (
            rms(misses) < 8 and not false,
            f"{len(seen)} directions in {len(set(seen.satellite))} tracks, {false} of them false, "
            f"are {rms(misses):.1f} arcsec off across the track (target under 8)",
        )
    yield _baseline(Observations.concatenate(parts), np.inf)


def _processor_s(*command):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def against_solve_field():
    """It needs Debian's astrometry.net and astrometry-data-tycho2-10-19."""
    if not shutil.which("solve-field"):
        yield False, "solve-field is not installed"
        return
    with tripods("--minutes", "5") as folder:
        frames = sorted((folder / "Ash").iterdir())
        our_s = _processor_s(sys.executable, "-m", "echotetra", "measure", "--processes=1", *frames)
        # It is told the scale too, and spared every output and step that it can do without.
        options = "-L 18 -H 22 --no-plots --new-fits none --no-remove-lines --uniformize 0"
        peer_s = _processor_s("solve-field", *options.split(), "--dir", folder / "solved", *frames)
        solved = len(list(folder.glob("solved/*.solved")))
    yield (
        our_s < peer_s / 2,
        f"{len(frames)} unsolved frames measured in {our_s:.1f} s of processor time; solve-field "
        f"solves {solved} in {peer_s:.1f} s; {our_s / peer_s:.2f}x (target under 0.5x)",
    )


def measured_nights(equipment, nights, seed):
    """The simulation, and the observations that its frames give."""
    cameras, fixed = EQUIPMENT[equipment], "mount" in EQUIPMENT[equipment]
    campaign, passes = nights_of(fixed, nights)
    stations = campaign[0]
    plan = plan_passes(*campaign, passes=passes, **cameras | {"sigma": 2 * u.arcsec})
    rng, has_gps = np.random.default_rng(seed), "clock_sigma" not in cameras
    clocks = None if has_gps else {name: rng.normal(0, 20) * u.ms for name in stations}
    made = simulate_campaign(
        *campaign, passes=plan, flown=True, seed=seed, clocks=clocks, **cameras
    )
    telescope = rendering.SMALL_TELESCOPE if has_gps else rendering.WITHOUT_GPS
    if fixed:
        frames = list(rendering.tripod_frames(made, plan.inner.fields, 6.0, seed))
    else:
        frames = list(rendering.telescope_frames(made, True, seed, telescope))
    parts = []
    for name in stations:
        with TemporaryDirectory() as folder:
            for k, draw in enumerate(draw for station, draw in frames if station == name):
                draw().writeto(Path(folder) / f"{k}.fits")
            parts.append(measure_frames(folder).observations)
    return made, Observations.concatenate(parts)


def fitted(equipment, made, seen):
    """The miss, its χ² and the stated error. Fixed cameras have a catalogue, and nobody names."""
    fit = fit_orbits(seen, orbit=made.orbits if "mount" in EQUIPMENT[equipment] else None)
    return compared(fit.baseline(*made.survey), made.survey)


def what_frames_give():
    for equipment, cameras in EQUIPMENT.items():
        for nights, trials in (LENS_TRIALS if "mount" in cameras else TELESCOPE_TRIALS).items():
            rows = [
                fitted(equipment, *measured_nights(equipment, nights, k)) for k in range(trials)
            ]
            missed_m, _, stated_m = map(rms, np.transpose(rows))
            # The 99th percentile for honest errors, if each lay along one axis.
            yield (
                missed_m < np.sqrt(chi2.isf(0.01, len(rows)) / len(rows)) * stated_m,
                f"{equipment}, {nights} nights: in {len(rows)} trials stated {stated_m:.1f} m, "
                f"missed by {missed_m:.1f} m",
            )
