"""Orbits that the package did not compute, and small files that hold them."""

from datetime import datetime, timedelta
from functools import cache
from pathlib import Path

import astropy.units as u
import astropy_iers_data
import numpy as np
from astropy.time import Time
from scipy.integrate import solve_ivp
from sgp4.io import compute_checksum
from skyfield.api import EarthSatellite, load
from skyfield.data import iers
from skyfield.framelib import itrs

# The field that SAO's theory assumes. Today's GM is smaller by 7 in a million.
GM, J = 3.986032e14, 6.60546e10
SPIN = 7.292115146706979e-5
START = datetime(2024, 3, 9)


def integrate(state, duration_s):
    """Inertial position and velocity as a function of time, in the field of J2."""

    def motion(_, y):
        r2 = y[:3] @ y[:3]
        flattening = J / r2 * (np.array([1, 1, 3]) - 5 * y[2] ** 2 / r2)
        return np.concatenate([y[3:], -GM / r2**1.5 * y[:3] * (1 + flattening)])

    span = (0, duration_s)
    return solve_ivp(motion, span, state, "DOP853", rtol=3e-13, atol=1e-7, dense_output=True).sol


@cache
def path(perigee_km=7200, ecc=0.01, duration_s=6 * 3600):
    """A path from perigee, inclined by 53°."""
    speed = np.sqrt(GM * (1 + ecc) / (perigee_km * 1e3))
    return integrate([perigee_km * 1e3, 0, 0, 0, 0.6 * speed, 0.8 * speed], duration_s)


def earth_fixed(trajectory, seconds):
    """Position and velocity on axes that spin evenly."""
    x, y, z, vx, vy, vz = trajectory(seconds)
    turn = np.exp(-1j * SPIN * np.asarray(seconds))
    place, velocity = (x + 1j * y) * turn, (vx + 1j * vy - 1j * SPIN * (x + 1j * y)) * turn
    return np.array([place.real, place.imag, z, velocity.real, velocity.imag, vz])


def clock(seconds, start=START):
    return [start + timedelta(seconds=float(s)) for s in np.atleast_1d(seconds)]


def at(seconds, start=START, scale="utc"):
    return Time(clock(seconds, start), scale=scale)


def miss_m(orbit, time, xyz_m):
    return np.linalg.norm(orbit.position(time).cartesian.xyz.to_value(u.m) - xyz_m[:3], axis=0)


@cache
def timescale():
    scale = load.timescale(builtin=True)
    with Path(astropy_iers_data.IERS_A_FILE).open("rb") as file:
        iers.install_polar_motion_table(scale, iers.parse_x_y_dut1_from_finals_all(file))
    return scale


def skyfield_at(text, seconds, start=START):
    """Skyfield's position from a TLE, some seconds after a UTC midnight."""
    time = timescale().utc(start.year, start.month, start.day, 0, 0, seconds)
    return EarthSatellite(*text.splitlines()[-2:], ts=timescale()).at(time)


def skyfield_itrs_m(text, seconds, start=START):
    return skyfield_at(text, seconds, start).frame_xyz(itrs).m


def tle(
    name="BALLOON",
    number="90001",
    designator="24900A",
    epoch="24069.00000000",
    drag=" 10000-4",
    inc=47.3,
    ecc=0.048,
    motion=12.5,
    anomaly=292.9727,
):
    lines = (
        f"1 {number:>5}U {designator:8} {epoch}  .00000000  00000-0 {drag} 0    1",
        f"2 {number:>5} {inc:8.4f}  94.1804 {round(ecc * 1e7):07} 107.4023 {anomaly:8.4f} "
        f"{motion:11.8f}    1",
    )
    title = f"{name}\n" if name else ""
    return title + "".join(f"{line}{compute_checksum(line)}\n" for line in lines)


def omm_fields(**changed):
    """The elements of the default `tle`."""
    return {
        "OBJECT_NAME": "BALLOON",
        "OBJECT_ID": "2024-900A",
        "EPOCH": "2024-03-09T00:00:00.000000",
        "MEAN_MOTION": 12.5,
        "ECCENTRICITY": 0.048,
        "INCLINATION": 47.3,
        "RA_OF_ASC_NODE": 94.1804,
        "ARG_OF_PERICENTER": 107.4023,
        "MEAN_ANOMALY": 292.9727,
        "NORAD_CAT_ID": 90001,
        "BSTAR": 1e-5,
        "MEAN_MOTION_DOT": 0,
    } | changed


def kvn(fields):
    return "".join(f"{key} = {value}\n" for key, value in fields.items() if value is not None)


def xml(fields):
    return "".join(f"<{key}>{value}</{key}>\n" for key, value in fields.items())


def omm_kvn(**changed):
    return "CCSDS_OMM_VERS = 2.0\n" + kvn(omm_fields(**changed))


def omm_xml(*records):
    bodies = (f"<omm><body><segment>\n{xml(r)}</segment></body></omm>" for r in records)
    return f'<?xml version="1.0"?>\n<ndm>{"".join(bodies)}</ndm>\n'


def omm_csv(*records):
    rows = (records[0], *(record.values() for record in records))
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def sp3(seconds, states, system="UTC", manoeuvres=(), velocities=False, version="d"):
    lines = [
        f"#{version}P2024  3  9  0  0  0.00000000 {len(seconds):7} ORBIT IGS20 FIT TEST",
        f"## 2304 518400.00000000 {np.min(np.diff(seconds)):14.8f} 60378 0.0000000000000",
        "+    1   L99",
        f"%c L  cc {system} ccc cccc",
        "/* invented",
    ]
    for second, time, state in zip(seconds, clock(seconds), states.T, strict=True):
        position = "PL99" + "".join(f"{x / 1e3:14.6f}" for x in state[:3]) + " 999999.999999"
        lines += [f"*  {time:%Y %m %d %H %M %S.%f}00", position.ljust(78)]
        lines[-1] += "M" * int(second in manoeuvres)
        lines += ["VL99" + "".join(f"{10 * v:14.6f}" for v in state[3:])] * velocities
    return "\n".join([*lines, "EOF\n"])


def cpf(seconds, states, version=2, frame=0, mjd=60378):
    lines = [
        f"H1 CPF {version} TST 2024 3 9 0 69 {'1 ' * (version == 2)}balloon notes",
        f"H2 2490009 9999 90001 2024 3 9 0 0 0 2024 3 10 0 0 0 {seconds[1] - seconds[0]:.0f} "
        f"1 1 {frame} 0 0{' 1' * (version == 2)}",
        "H9",
    ]
    for second, (x, y, z) in zip(seconds, states[:3].T, strict=True):
        days, rest = divmod(second, 86400)
        lines.append(f"10 0 {mjd + days:.0f} {rest:.5f} 0 {x:.3f} {y:.3f} {z:.3f}")
    return "\n".join([*lines, "99\n"])


def oem(seconds, states, as_xml=False, **changed):
    times = [time.isoformat() for time in clock(seconds)]
    metadata = {
        "OBJECT_NAME": "BALLOON",
        "OBJECT_ID": "2024-900A",
        "CENTER_NAME": "EARTH",
        "REF_FRAME": "ITRF2020",
        "TIME_SYSTEM": "UTC",
        "START_TIME": times[0],
        "STOP_TIME": times[-1],
    } | changed
    rows = [[t, *(f"{x / 1e3:.9f}" for x in s)] for t, s in zip(times, states.T, strict=True)]
    if not as_xml:
        data = "".join(" ".join(row) + "\n" for row in rows)
        return f"CCSDS_OEM_VERS = 2.0\nMETA_START\n{kvn(metadata)}META_STOP\n{data}"
    keys = ("EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
    data = "".join(
        f"<stateVector>{xml(dict(zip(keys, row, strict=True)))}</stateVector>" for row in rows
    )
    return (
        f"<oem><body><segment><metadata>{xml(metadata)}</metadata><data>{data}</data>"
        "</segment></body></oem>"
    )


def tdm(angles=((0, 10.5, -20.25), (4, 11.0, -20.0)), extra="", **changed):
    metadata = {
        "TIME_SYSTEM": "UTC",
        "PARTICIPANT_1": "Alder",
        "PARTICIPANT_2": "90001",
        "PATH": "2,1",
        "ANGLE_TYPE": "RADEC",
        "REFERENCE_FRAME": "EME2000",
    } | changed
    data = "".join(
        f"ANGLE_{k} = {clock(second)[0].isoformat()} {angle}\n"
        for second, *pair in angles
        for k, angle in enumerate(pair, 1)
    )
    return (
        f"CCSDS_TDM_VERS = 2.0\nMETA_START\n{kvn(metadata)}META_STOP\n"
        f"DATA_START\n{data}{extra}DATA_STOP\n"
    )


def saved(folder, *texts):
    """Files with no telling extension."""
    paths = [folder / f"input{k}" for k in range(len(texts))]
    for file, text in zip(paths, texts, strict=True):
        file.write_bytes(text if isinstance(text, bytes) else text.encode())
    return paths
