"""The package neither asks for newer tables nor changes anyone's settings."""

import subprocess
import sys

# A fresh interpreter, because astropy checks its leap seconds only once.
SCRIPT = """
import contextlib, socket, traceback, warnings
import astropy.units as u, erfa, numpy as np
from astropy.coordinates import SkyCoord
from astropy.time import Time
from astropy.utils import data, iers

def refuse(*arguments, **options):
    attempts.append("".join(traceback.format_stack()))
    raise OSError("no network")

# These two download when they find their tables stale, so they must not be reached at all.
attempts = []
iers.LeapSeconds.auto_open = iers.IERS_Auto.open = socket.socket.connect = refuse

def settings():
    return (
        [dict(conf.items())[name]() for conf in (iers.conf, data.conf) for name in conf],
        iers.earth_orientation_table._value, iers.IERS_Auto.iers_table,
        np.geterr(), np.get_printoptions(), list(warnings.filters),
        u.get_current_unit_registry().equivalencies, erfa.leap_seconds.get().tolist(),
    )

# SciPy adds warning filters of its own when it is first imported.
import scipy.linalg, scipy.sparse, scipy.special
before = settings()
import echotetra

place = echotetra.WGS84.location(20 * u.deg, 52 * u.deg)
for frame, scale, extra in [
    ("icrs", "utc", {}), ("tete", "ut1", {}), ("gcrs", "tdb", {}), ("cirs", "tt", {}),
    ("fk5", "utc", {"equinox": Time("1963-06-02")}),
    ("fk4", "utc", {"equinox": Time("1963-06-02")}),
    ("fk4", "ut1", {}), ("fk4noeterms", "tdb", {"equinox": Time("1963-06-02", scale="ut1")}),
    ("barycentrictrueecliptic", "utc", {"equinox": Time("1963-06-02")}),
    ("barycentricmeanecliptic", "tt", {"equinox": Time("1963-06-02", scale="ut1")}),
]:
    time = Time(["1963-06-02 23:16:20", "1963-06-02 23:18:21"], scale=scale)
    sky = {"unit": "deg", "frame": frame, "obstime": time, **extra}
    first = SkyCoord([301.2005694, 318.0773722], [17.2847667, 18.4216333], **sky)
    second = SkyCoord([286.3810500, 304.4269278], [10.1412556, 12.9446583], **sky)
    found = echotetra.solve_tetrahedron(first, second, time, 777 * u.km, location=place)
    repr(found), found.to_table(), echotetra.Observations(first, time, station="A").direction
    assert not attempts, (frame, attempts)
assert settings() == before

# The trap works: astropy's own conversion falls into it.
with warnings.catch_warnings(action="ignore"), contextlib.suppress(OSError):
    Time("2020-01-01").ut1
assert attempts
"""


def test_stale_tables_cause_no_download_and_no_setting_changes():
    run = subprocess.run(
        [sys.executable, "-W", "error", "-c", SCRIPT], capture_output=True, text=True, check=False
    )
    assert run.returncode == 0, run.stderr
