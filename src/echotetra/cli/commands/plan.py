"""``echotetra plan``."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable, vstack

from echotetra.cli import accounts, inputs, text
from echotetra.cli.output import Report, UsageError, iso_times, plain, records
from echotetra.cli.text import number
from echotetra.planning.plan import Plan, plan_passes
from echotetra.support.names import first_few

_USUAL_ACCURACY_M = 10
_FEW_ERRORS = 6
_FEW_EXPOSURES = 24
_FEW_TETRAHEDRA = 10
_MOST_CHARTS = 6


_CAMERA_UNITS = {
    "min_elevation": u.deg,
    "sun_altitude": u.deg,
    "field": u.deg,
    "cadence": u.s,
    "sigma": u.arcsec,
    "time_sigma": u.s,
    "track_sigma": u.arcsec,
    "clock_sigma": u.s,
    "camera_sigma": u.arcsec,
}


def camera_options(arguments: Namespace) -> dict[str, Any]:
    """What ``plan`` and ``simulate`` were both told of the cameras, with units."""
    given = vars(arguments)
    sizes = {
        key: given[key] * unit for key, unit in _CAMERA_UNITS.items() if given[key] is not None
    }
    return sizes | {"mount": arguments.mount}


def run(arguments: Namespace) -> Report:
    if arguments.mount == "fixed" and arguments.field is None:
        raise UsageError("argument --mount: fixed cameras need --field")
    options = camera_options(arguments) | inputs.options(arguments, "chord_sigma", "passes")
    plan = plan_passes(*inputs.nights(arguments), **options)
    assumptions = inputs.with_ellipsoid(plan.assumptions, arguments)
    accuracy_m = arguments.accuracy or _USUAL_ACCURACY_M

    def lines() -> Iterator[str]:
        if not len(plan.schedule):
            yield from _nothing_to_observe(plan)
            return
        yield from _expected_lines(plan, arguments.verbose)
        if plan.pointing is not None:
            yield from _pointing_lines(plan.pointing, arguments.field)
        if plan.pointing is None or arguments.verbose:
            yield from _schedule_lines(plan, arguments.verbose)
        if len(plan) and (arguments.verbose or arguments.accuracy or arguments.chord_sigma):
            yield from _tetrahedra_lines(plan, accuracy_m, arguments.verbose)
        if arguments.verbose:
            yield from accounts.assumed(assumptions, verbose=True)
        else:
            yield from ("", *text.paragraph(_assumed(assumptions)))

    def data() -> dict[str, Any]:
        by_fit, schedule = plan.fit_errors(), plan.schedule
        places = by_fit.meta["position_error"].items()
        return {
            "schedule": records(dict(schedule.columns, rate=schedule["rate"].value)),
            "pointing": None if plan.pointing is None else records(plan.pointing),
            "fit": {
                "passes": by_fit.meta["passes"],
                "satellites": by_fit.meta["satellites"],
                "baselines": records(by_fit),
                "stations": [{"name": name, "error": plain(error)} for name, error in places],
            },
            "passes": records(plan.to_table()),
            "accuracy": accuracy_m,
            "needed": _passes_needed(plan, accuracy_m),
            "assumptions": assumptions,
        }

    tables = {"output": plan.to_table, "details": lambda: plan.schedule}
    return Report(lines, data, tables, lambda figure: _draw(figure, plan))


def _nothing_to_observe(plan: Plan) -> Iterator[str]:
    if len(plan.stations) == 1:
        yield f"{plan.stations[0]} sees no pass between these dates."
    else:
        yield "No two stations see a pass together between these dates."
    yield "Try more days, a lower --min-elevation, or higher satellites."


def _assumed(assumptions: dict[str, str]) -> str:
    said = (
        f"Assumed: time scale {assumptions['timescale']}, frame icrs, ellipsoid "
        f"{assumptions['ellipsoid'].partition(',')[0]}, direction error "
        f"{assumptions['direction_error']}, track error {assumptions['track_error']}, clock error "
        f"{assumptions['clock_error']}, camera error {assumptions['camera_error']}."
    )
    if assumptions["clock_error"] == "0 ms":
        said += " That takes GPS time: for a computer's clock, give --clock-sigma 0.01 or more."
    return said


def _expected_lines(plan: Plan, verbose: bool) -> Iterator[str]:
    by_fit = plan.fit_errors()
    passes = text.counted(by_fit.meta["passes"], "pass", "passes")
    if plan.pointing is None:
        satellites = first_few([name or "the satellite" for name in by_fit.meta["satellites"]])
        source = f"{passes} of {satellites}, with no orbit file"
    else:
        source = f"{passes}, with these orbits"
    rows = [[f"{a} to {b}", text.error(error)] for a, b, error in by_fit.iterrows()]
    rows += [
        [f"place of {name} on Earth", text.error(error)]
        for name, error in by_fit.meta["position_error"].items()
    ]
    shown = text.few(verbose, _FEW_ERRORS)
    yield from text.paragraph(f"What to expect of fit, from {source}")
    yield from (*text.columns(("", "error [m]"), rows[shown]), *text.and_more(len(rows), shown))
    if any(error == "-" for _, error in rows):
        yield "  A dash means that these passes are too few or too short for a result."


def _pointing_lines(pointing: QTable, field_deg: float) -> Iterator[str]:
    headings = ["", "az [deg]", "alt [deg]", "satellites", "also in another field"]
    rows = [
        [name, _degrees(az), _degrees(alt), str(count), str(shared)]
        for name, az, alt, count, shared in pointing.iterrows()
    ]
    columns = slice(None if len(rows) > 1 else -1)
    yield from ("", f"Where to point fields {field_deg:g} deg wide, and what will cross them")
    yield from text.columns(headings[columns], (row[columns] for row in rows))
    yield "  The counts hold every sunlit satellite, however faint. --details lists them."


def _schedule_lines(plan: Plan, verbose: bool) -> Iterator[str]:
    """Every exposure, or else each camera's highest of each pass."""
    schedule = plan.schedule
    rows: list[list[str]] = []
    sections: list[str] = []
    passes = list(schedule.group_by("pass").groups)
    shown = text.few(verbose, max(_FEW_EXPOSURES // (len(plan.stations) + 1), 2))
    for exposures in passes[shown]:
        first, last = iso_times(exposures["time"][[0, -1]])
        name, listed_as = exposures["name"][0] or "The satellite", exposures["satellite"][0]
        title = f"{exposures['pass'][0]}. {name}"
        if listed_as not in (name, ""):
            title += f" ({listed_as})"
        if not verbose:
            cameras = exposures.group_by("station").groups
            exposures = vstack([camera[[np.argmax(camera["alt"])]] for camera in cameras])
            exposures.sort("time")
        rows += _exposure_rows(exposures)
        sections += [f"{title}, {first} to {last[11:]}"] * len(exposures)
    headings = ["", "time\n[UTC]", "ra\n[deg]", "dec\n[deg]", "az\n[deg]", "alt\n[deg]"]
    headings += ["rate\n[deg/s]", "exposure\n[s]"]
    yield ""
    if verbose:
        yield "Schedule: the middle of each exposure"
    else:
        yield "Schedule: each camera's highest exposure of each pass"
    yield from (
        *text.columns(headings, rows, sections=sections),
        *text.and_more(len(passes), shown),
    )
    needed = [text.error(np.max(exposures["least_field"])) for exposures in passes]
    notes = [
        f"For the orbit's error, the first pass needs a field {needed[0]} deg wide, and "
        f"{max(needed, key=float)} deg serves all."
    ]
    if not verbose:
        notes.append(f"--details or --verbose gives all {len(schedule)} exposures.")
    if np.isnan(schedule["exposure"]).all():
        notes.append("With --field you get the longest exposure that fits.")
    yield from text.paragraph(" ".join(notes), "  ")


def _exposure_rows(exposures: QTable) -> Iterator[list[str]]:
    columns = exposures["station", "ra", "dec", "az", "alt", "rate", "exposure"].iterrows()
    for time, (name, ra, dec, az, alt, rate, length) in zip(
        iso_times(exposures["time"], 1), columns, strict=True
    ):
        angles = number(ra, 3), number(dec, 3, "+"), _degrees(az), _degrees(alt)
        # Rounded down, so that the printed exposure fits too.
        yield [
            name,
            time[11:],
            *angles,
            number(rate, 3),
            number(np.floor(100 * length.value) / 100, 2),
        ]


def _passes_needed(plan: Plan, accuracy_m: float) -> list[dict[str, Any]]:
    table = plan.to_table()
    return [
        {
            "from": a,
            "to": b,
            "passes": count,
            "available": int(((table["from"] == a) & (table["to"] == b)).sum()),
        }
        for (a, b), count in plan.passes_needed(accuracy_m * u.m).items()
    ]


def _tetrahedra_lines(plan: Plan, accuracy_m: float, verbose: bool) -> Iterator[str]:
    needed, shown = _passes_needed(plan, accuracy_m), text.few(verbose, _FEW_ERRORS)
    rows = [
        [row["from"], row["to"], str(row["passes"] or "-"), str(row["available"])] for row in needed
    ]
    headings = ("from", "to", f"passes needed for {accuracy_m:g} m", "passes available")
    yield ""
    yield from text.paragraph(f"For solve and adjust, with {plan.assumptions['tetrahedra']}")
    yield from (*text.columns(headings, rows[shown], 2), *text.and_more(len(rows), shown))
    if any((row["passes"] or 0) > row["available"] for row in needed):
        yield "  Where more passes are needed than available, add more nights like these."
    shown = slice(_FEW_TETRAHEDRA if verbose else 1)
    for rank, row in enumerate(plan.to_table()[shown], 1):
        yield from _pass_lines(rank, row)
    yield from text.and_more(len(plan), shown, "-o")


def _draw(figure: Any, plan: Plan) -> None:
    from echotetra import plots

    names = plan.stations[:_MOST_CHARTS]
    across = min(len(names), 3)
    down = -(-len(names) // across)
    figure.set_size_inches(5 * across, 7.2 * down)
    if len(names) < len(plan.stations):
        figure.suptitle(f"The first {len(names)} of {len(plan.stations)} stations")
    for k, name in enumerate(names, 1):
        plots.plot_sky(plan, figure.add_subplot(down, across, k, projection="polar"), station=name)


def _degrees(angle: u.Quantity) -> str:
    return number(angle, 1).replace("360.0", "0.0")


def _pass_lines(rank: int, row: QTable) -> Iterator[str]:
    start, end, *instants = (
        next(iso_times(row[key])) for key in ("start", "end", "time1", "time2")
    )
    title = (
        f"{rank}. {row['satellite'] or 'The satellite'}, {start} to {end[11:]}: "
        f"with solve, it alone gives an error of {row['error']:.1f}, or of "
        f"{row['geometry_error']:.1f} with an exact orbit (plane angle {row['plane_angle']:.0f})."
    )
    rows = (
        [row[role]] + [_degrees(row[f"{role}_{axis}{k}"]) for k in "12" for axis in ("az", "alt")]
        for role in ("from", "to")
    )
    headings = ["", *(k for time in instants for k in (f"{time[11:]}\naz [deg]", "\nalt [deg]"))]
    yield from ("", *text.paragraph(title, "  ", "     "))
    yield from text.columns(headings, rows)
