"""``echotetra simulate``."""

import re
import shlex
from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from echotetra.cli import inputs, text
from echotetra.cli.commands.plan import camera_options
from echotetra.cli.output import Report, UsageError, plain, records
from echotetra.examples import demo
from echotetra.io.output.files import (
    check_writable,
    replace_earlier_run,
    write_observations,
    write_table,
    write_whole,
)
from echotetra.io.output.orbits import Entry, tle_text, write_orbits
from echotetra.io.stations import stations_table
from echotetra.orbits.catalog import OrbitCatalog
from echotetra.planning.plan import Plan, plan_passes
from echotetra.planning.simulate import Simulation, simulate_campaign
from echotetra.support.errors import InputError
from echotetra.support.progress import progress

_TWO_CAMERAS = ("Alder", "Cedar")
_MOST_FRAMES = 5000
_USUAL_PASSES = 8
# A small telescope, which needs time to move between exposures, for one night.
_FRAME_CAMERA = {"cadence": 20.0, "track_sigma": 1.0}
_FRAME_DAYS = 1.0
# A video camera with a short lens.
_FIXED_CAMERA = {"field": 24.0, "cadence": 1.0, "sigma": 8.0}
# Its frames, which are drawn from exact directions a second apart and have only their own noise.
_TRIPOD = _FIXED_CAMERA | {"sigma": 0.0, "clock_sigma": 0.02}
_TRIPOD_CADENCE_S, _TRIPOD_DAYS = 6.0, 5 / 1440


def run(arguments: Namespace) -> Report:
    given = {
        Path(name).resolve() for name in (*(arguments.stations or ()), *(arguments.orbit or ()))
    }
    made, plan = _simulated(arguments)
    folder, ellipsoid = Path(arguments.folder), inputs.ellipsoid(arguments)
    rough, survey = (stations_table(places, ellipsoid) for places in (made.stations, made.survey))
    # Only one set of coordinates, so that the file can be edited into a user's own.
    del rough["x", "y", "z"]
    for name, decimals in {"lon": 9, "lat": 9, "height": 4}.items():
        rough[name] = rough[name].round(decimals)
    survey["clock"] = u.Quantity(list(made.clocks.values()))
    for name, size in inputs.options(arguments, "pattern", "shutter").items():
        survey[name] = size
    writers: dict[str, Callable[..., object]] = {
        "observations.csv": partial(write_observations, made.observations),
        "stations.csv": partial(write_table, rough),
        "survey.csv": partial(write_table, survey),
    }
    if arguments.blunders:
        writers["blunders.csv"] = partial(write_table, _blunders(made))
    writers |= _orbit_writers(made, arguments)
    listed, frames = (
        list(writers),
        _frame_writers(made, plan, arguments) if plan is not None else {},
    )
    writers |= frames
    try:
        for name in writers:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot be made a folder: {error.strerror}", folder) from None
    for name in writers:
        if (folder / name).resolve() in given:
            raise InputError("is also an input of this run: choose another folder", folder / name)
        check_writable(folder / name, arguments.overwrite)
    for name, write in progress(list(writers.items()), "Writing"):
        write(folder / name, overwrite=arguments.overwrite)
    replace_earlier_run(folder, list(writers), keep=given)

    def lines() -> Iterator[str]:
        count = len(made.observations)
        if frames:
            yield from _frame_lines(folder, list(frames), arguments)
            return
        yield from text.paragraph(
            f"{count} directions in icrs and utc, {made.blunders.sum()} of them blunders, are in "
            f"{folder}: {', '.join(listed)}. The survey is the truth. In stations.csv, which is on "
            f"{ellipsoid.name}, only the first station is exact. Next, try"
        )
        yield from ("", *_next_command(folder, arguments))

    def data() -> dict[str, Any]:
        position = u.Quantity([survey[axis] for axis in "xyz"]).T
        return {
            "files": [str(folder / name) for name in writers],
            "count": len(made.observations),
            "stations": records(
                {"name": survey["name"], "position": position, "clock": survey["clock"]}
            ),
            "blunders": records(_blunders(made)),
            "seed": plain(arguments.seed),
        }

    return Report(lines, data)


def _simulated(arguments: Namespace) -> tuple[Simulation, Plan | None]:
    """The demo supplies whatever is not given. Frames are taken by a plan."""
    fixed = arguments.mount == "fixed"
    if arguments.field and not fixed:
        raise UsageError("argument --field: only with --mount fixed")
    defaults: dict[str, Any] = {"passes": _USUAL_PASSES}
    if fixed:
        arguments.flown, defaults = True, _TRIPOD if arguments.frames else _FIXED_CAMERA
    elif arguments.frames:
        arguments.flown, defaults = True, defaults | _FRAME_CAMERA
    chosen = Namespace(**vars(arguments))
    for name, value in defaults.items():
        if getattr(chosen, name) is None:
            setattr(chosen, name, value)
    if fixed and arguments.frames:
        chosen.cadence = _TRIPOD["cadence"]

    start, end = demo.FIXED_DATES if fixed else demo.DEMO_DATES
    if not (chosen.start or chosen.end or chosen.days):
        days = _TRIPOD_DAYS if fixed else _FRAME_DAYS
        chosen.end, chosen.days = (None, days) if arguments.frames else (end, None)
    chosen.start = chosen.start or start
    chosen.stations = chosen.stations or [demo.FIXED_STATIONS if fixed else demo.DEMO_STATIONS]
    chosen.orbit = chosen.orbit or [demo.DEMO_ORBITS]
    stations, orbits, first, last = inputs.nights(Namespace(**vars(chosen) | {"satellite": None}))
    if fixed and not arguments.orbit:
        orbits = demo.load_demo("fixed").orbits
    elif arguments.frames and not arguments.orbit:
        orbits = demo.bright_satellites()
    if arguments.frames and not (fixed or arguments.stations):
        stations = {name: stations[name] for name in _TWO_CAMERAS}
    if arguments.satellite is not None:
        orbits = orbits[arguments.satellite]
    cameras, plan = camera_options(chosen), None
    if arguments.frames:
        # It aims fixed cameras, or finds what a telescope can follow. It needs some noise.
        noisy = cameras | {"sigma": (chosen.sigma or 1) * u.arcsec}
        plan = plan_passes(stations, orbits, first, last, passes=chosen.passes, **noisy)
    drifts = arguments.clock_drift or ()
    made = simulate_campaign(
        stations,
        orbits,
        first,
        last,
        passes=chosen.passes if plan is None else plan,
        **cameras,
        **inputs.options(chosen, "synchronous", "blunders", "seed", "flown"),
        clocks={
            name: inputs.float_in(value, "--clock") * u.s for name, value in arguments.clock or ()
        },
        clock_drifts={name: inputs.float_in(ppm, "--clock-drift") * 1e-6 for name, ppm in drifts},
        track_drift=(arguments.track_drift or 0) * u.arcsec,
        refraction=not arguments.no_refraction,
    )
    return made, plan


def _orbit_writers(made: Simulation, arguments: Namespace) -> dict[str, Callable[..., object]]:
    """What an observer would have, unless that is the file which was given."""
    if isinstance(days_before := made.inner, tuple) and days_before:
        return {
            "orbits.tle": partial(write_orbits, OrbitCatalog(days_before)),
            "true-orbits.oem": partial(write_orbits, made.true_orbits),
        }
    if arguments.orbit:
        return {}
    if arguments.mount == "fixed":
        catalogue = demo.invented_catalogue().items()
        lines = tle_text([Entry("", k, "", elements) for k, elements in catalogue]) + "\n"
    else:
        lines = demo.DEMO_ORBITS.read_text()
    return {"orbits.tle": partial(write_whole, write=lambda draft: draft.write_text(lines))}


def _next_command(folder: Path, arguments: Namespace) -> list[str]:
    options = [("--stations", folder / "stations.csv"), ("--survey", folder / "survey.csv")]
    options += [("--orbit", path) for path in arguments.orbit or [folder / "orbits.tle"]]
    if arguments.flown and arguments.mount == "tracking":
        options = options[1:2]
    solver = "fit" if arguments.flown else "adjust"
    words = [f"echotetra {solver} {shlex.quote(str(folder / 'observations.csv'))}"]
    words += [f"{flag} {shlex.quote(str(path))}" for flag, path in options]
    if arguments.clock:
        words.append("--clocks")
    if arguments.no_refraction:
        words.append("--no-refraction")
    return ("  " + " \\\n    ".join(words)).split("\n")


def _frame_writers(
    made: Simulation, plan: Plan, arguments: Namespace
) -> dict[str, Callable[..., object]]:
    from echotetra.imaging.rendering import (
        SMALL_TELESCOPE,
        WITHOUT_GPS,
        telescope_frames,
        tripod_frames,
    )

    if (fields := plan.inner.fields) is not None:
        frames = tripod_frames(made, fields, arguments.cadence or _TRIPOD_CADENCE_S, arguments.seed)
    else:
        wrong_clock = arguments.clock or arguments.clock_sigma or arguments.clock_drift
        camera = WITHOUT_GPS if wrong_clock or arguments.time_sigma else SMALL_TELESCOPE
        frames = telescope_frames(made, not arguments.no_refraction, arguments.seed, camera)

    def save(draw: Callable[[], Any], path: Path) -> None:
        draw().writeto(path, overwrite=True)

    counts: Counter[str] = Counter()
    writers: dict[str, Callable[..., object]] = {}
    for station, draw in frames:
        if len(writers) == _MOST_FRAMES:
            raise InputError(f"that is more than {_MOST_FRAMES} frames: lengthen the cadence")
        counts[folder := re.sub(r"\W+", "-", station.lower())] += 1
        writers[f"{folder}/{counts[folder]:04}.fits"] = partial(
            write_whole, write=partial(save, draw)
        )
    return writers


def _frame_lines(folder: Path, names: list[str], arguments: Namespace) -> Iterator[str]:
    cameras, fixed = sorted({Path(name).parent.name for name in names}), arguments.mount == "fixed"
    yield from text.paragraph(
        f"{len(names)} {'unsolved' if fixed else 'plate-solved'} frames are in {folder}, in a "
        "folder for each camera. Their headers have only rough positions, and survey.csv has the "
        "truth. Next, try"
    )
    yield ""
    *paths, survey = (shlex.quote(str(folder / name)) for name in (*cameras, "survey.csv"))
    for path in paths:
        yield f"  echotetra measure {path} -o {path}.ecsv"
    words = ["  echotetra fit", *(f"{path}.ecsv" for path in paths), "--survey", survey]
    for orbit in (arguments.orbit or [folder / "orbits.tle"]) if fixed else ():
        words += ["--orbit", shlex.quote(str(orbit))]
    yield " ".join([*words, "--no-refraction"] if arguments.no_refraction else words)


def _blunders(made: Simulation) -> QTable:
    table = made.observations.to_table()
    return table["time", "station", "satellite"][np.flatnonzero(made.blunders)]
