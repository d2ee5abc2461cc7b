"""``echotetra convert``."""

from argparse import Namespace
from pathlib import Path

from echotetra.cli import inputs, text
from echotetra.cli.output import Report
from echotetra.io.output.files import write_observations, write_table
from echotetra.io.stations import stations_table
from echotetra.observations import with_inner
from echotetra.reduction.matching import find_name


def run(arguments: Namespace) -> Report:
    stations, path = inputs.stations(arguments) or {}, arguments.output
    if not (arguments.files or arguments.example):
        table = stations_table(stations, inputs.ellipsoid(arguments))
        write_table(table, path, overwrite=arguments.overwrite)
        return _report(f"Wrote {len(stations)} stations to {path}.", path, len(stations))

    observed = inputs.observations(arguments)
    known = {
        name: stations.get(find_name(name, stations) or "") for name in observed.inner.stations
    }
    places = observed.locations | {name: at for name, at in known.items() if at is not None}
    write_observations(with_inner(observed, locations=places), path, overwrite=arguments.overwrite)
    if Path(path).suffix.lower() == ".geojson":
        return _report(f"Wrote {len(places)} stations to {path}.", path, len(places))
    read_as = "; ".join(dict.fromkeys(f"{s.frame}, {s.timescale}" for s in observed.inner.sources))
    summary = f"Wrote {len(observed)} directions to {path}. They were read as: {read_as}."
    return _report(summary, path, len(observed))


def _report(summary: str, path: str, count: int) -> Report:
    return Report(lambda: text.paragraph(summary), lambda: {"files": [path], "count": count})
