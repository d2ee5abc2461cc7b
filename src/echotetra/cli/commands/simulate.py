"""``echotetra simulate``."""

import re
import shlex
import shutil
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
from echotetra.cli.output import Report, plain, records
from echotetra.examples import demo
from echotetra.io.output.files import check_writable, write_observations, write_table, write_whole
from echotetra.io.output.orbits import write_orbits
from echotetra.io.stations import stations_table
from echotetra.orbits.catalog import OrbitCatalog
from echotetra.planning.simulate import Simulation, simulate_campaign
from echotetra.support.errors import InputError
from echotetra.support.progress import progress

_TWO_CAMERAS = ("Alder", "Cedar")
_FRAME_CADENCE_S = 20.0
_MOST_FRAMES = 5000


def run(arguments: Namespace) -> Report:
    own_orbits = bool(arguments.orbit)
    arguments.orbit = arguments.orbit or [demo.DEMO_ORBITS]
    given = [*(arguments.stations or ()), *arguments.orbit]
    own_stations = bool(arguments.stations)
    arguments.stations = arguments.stations or [demo.DEMO_STATIONS]
    arguments.start = arguments.start or demo.DEMO_DATES[0]
    names = ("passes", "cadence", "synchronous", "sigma", "time_sigma", "blunders", "seed", "flown")
    stations, *nights = inputs.nights(arguments)
    if arguments.frames:
        arguments.flown, arguments.cadence = True, arguments.cadence or _FRAME_CADENCE_S
        stations = stations if own_stations else {name: stations[name] for name in _TWO_CAMERAS}
    made = simulate_campaign(
        stations,
        *nights,
        **inputs.options(arguments, *names, "min_elevation", "sun_altitude"),
        clocks={
            name: inputs.float_in(value, "--clock") * u.s for name, value in arguments.clock or ()
        },
        refraction=not arguments.no_refraction,
        track_sigma=arguments.track_sigma * u.arcsec,
    )

    folder, ellipsoid = Path(arguments.folder), inputs.ellipsoid(arguments)
    rough, survey = (stations_table(places, ellipsoid) for places in (made.stations, made.survey))
    # Only one set of coordinates, so that the file can be edited into a user's own.
    del rough["x", "y", "z"]
    for name, decimals in {"lon": 9, "lat": 9, "height": 4}.items():
        rough[name] = rough[name].round(decimals)
    survey["clock"] = u.Quantity(list(made.clocks.values()))
    writers: dict[str, Callable[..., object]] = {
        "observations.csv": partial(write_observations, made.observations),
        "stations.csv": partial(write_table, rough),
        "survey.csv": partial(write_table, survey),
    }
    if arguments.blunders:
        writers["blunders.csv"] = partial(write_table, _blunders(made))
    if arguments.flown:
        writers["orbits.tle"] = partial(write_orbits, OrbitCatalog(made.inner))
        writers["true-orbits.oem"] = partial(write_orbits, made.true_orbits)
    elif not own_orbits:
        writers["orbits.tle"] = lambda path, overwrite: write_whole(
            path, partial(shutil.copyfile, demo.DEMO_ORBITS), overwrite
        )
    listed, frames = list(writers), _frame_writers(made, arguments) if arguments.frames else {}
    writers |= frames
    try:
        for name in writers:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot be made a folder: {error.strerror}", folder) from None
    for name in writers:
        if (folder / name).resolve() in {Path(source).resolve() for source in given}:
            raise InputError("is also an input of this run: choose another folder", folder / name)
        check_writable(folder / name, arguments.overwrite)
    for name, write in writers.items():
        write(folder / name, overwrite=arguments.overwrite)

    def lines() -> Iterator[str]:
        count = len(made.observations)
        if frames:
            yield from _frame_lines(folder, list(frames), arguments.no_refraction)
            return
        yield from text.paragraph(
            f"{count} directions in icrs and utc, {made.blunders.sum()} of them blunders, are in "
            f"{folder}: {', '.join(listed)}. The survey is the truth. In stations.csv, which is on "
            f"{ellipsoid.name}, only the first station is exact. Next, try"
        )
        options = {"--stations": [folder / "stations.csv"], "--survey": [folder / "survey.csv"]}
        options["--orbit"] = arguments.orbit if own_orbits else [folder / "orbits.tle"]
        if arguments.flown:
            del options["--stations"], options["--orbit"]
        solver = "fit" if arguments.flown else "adjust"
        words = [f"echotetra {solver} {shlex.quote(str(folder / 'observations.csv'))}"]
        words += [
            f"{key} {shlex.quote(str(path))}" for key, paths in options.items() for path in paths
        ]
        words += ["--clocks"] * bool(arguments.clock) + [
            "--no-refraction"
        ] * arguments.no_refraction
        yield from ("", *("  " + " \\\n    ".join(words)).split("\n"))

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


def _frame_writers(made: Simulation, arguments: Namespace) -> dict[str, Callable[..., object]]:
    from echotetra.imaging.rendering import render_frames

    if len(made.observations) > _MOST_FRAMES:
        raise InputError(f"that is more than {_MOST_FRAMES} frames: lengthen the cadence")
    counts: Counter[str] = Counter()
    writers: dict[str, Callable[..., object]] = {}
    frames = render_frames(made, not arguments.no_refraction, arguments.seed)
    for station, frame in progress(frames, "Rendering", len(made.observations)):
        counts[folder := re.sub(r"\W+", "-", station.lower())] += 1
        save = partial(frame.writeto, overwrite=True)
        writers[f"{folder}/{counts[folder]:04}.fits"] = partial(write_whole, write=save)
    return writers


def _frame_lines(folder: Path, names: list[str], no_refraction: bool) -> Iterator[str]:
    cameras = sorted({Path(name).parent.name for name in names})
    yield from text.paragraph(
        f"{len(names)} plate-solved frames are in {folder}, in a folder for each camera. Their "
        "headers have only rough positions, and survey.csv has the truth. Next, try"
    )
    yield ""
    *paths, survey = (shlex.quote(str(folder / name)) for name in (*cameras, "survey.csv"))
    for path in paths:
        yield f"  echotetra measure {path}/*.fits -o {path}.csv"
    files = " ".join(f"{path}.csv" for path in paths)
    yield f"  echotetra fit {files} --survey {survey}" + " --no-refraction" * no_refraction


def _blunders(made: Simulation) -> QTable:
    table = made.observations.to_table()
    return table["time", "station", "satellite"][np.flatnonzero(made.blunders)]
