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
_MOST_CHARTS = 6

_CAMERA_OPTIONS = (
    *("min_elevation", "sun_altitude", "mount", "field", "cadence", "sigma", "time_sigma"),
    *("track_sigma", "clock_sigma", "camera_sigma", "pattern", "shutter"),
)
_ASSUMED = (
    "Assumed: time scale {timescale}, frame icrs, ellipsoid {ellipsoid}, direction error "
    "{direction_error}, track error {track_error}, clock error {clock_error}, camera error "
    "{camera_error}, lens pattern {lens}, shutter {shutter}. Like the solvers, the plan also "
    "allows for the usual errors that the passes cannot rule out."
)


def camera_options(arguments: Namespace) -> dict[str, Any]:
    """What ``plan`` and ``simulate`` were both told of the cameras, with units."""
    return inputs.options(arguments, *_CAMERA_OPTIONS)


def run(arguments: Namespace) -> Report:
    if arguments.mount == "fixed" and arguments.field is None:
        raise UsageError("argument --mount: fixed cameras need --field")
    options = inputs.options(arguments, *_CAMERA_OPTIONS, "chord_sigma", "passes", "good_clocks")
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
            yield from ("", *text.paragraph(_ASSUMED.format(**assumptions)))
        if not arguments.good_clocks:
            yield "No clock counts as right. If one has GNSS time, name it with --good-clock."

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


def _expected_lines(plan: Plan, verbose: bool) -> Iterator[str]:
    expected, shown = plan.fit_errors(), text.few(verbose, _FEW_ERRORS)
    passes = text.counted(expected.meta["passes"], "pass", "passes")
    if plan.pointing is None:
        passes += " of " + first_few([k or "the satellite" for k in expected.meta["satellites"]])
    rows = [[f"{a} to {b}", *map(text.error, errors)] for a, b, *errors in expected.iterrows()]
    rows += [
        [f"place of {name} on Earth", text.error(error)]
        for name, error in expected.meta["position_error"].items()
    ]
    headings = ["error [m]", "fit alone" if plan.pointing is None else "fit with --orbit"]
    headings += ["adjust or solve"] * bool(len(expected))
    yield from text.paragraph(f"What to expect from {passes}")
    yield from (*text.columns(headings, rows[shown]), *text.and_more(len(rows), shown))
    if any("-" in row for row in rows):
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
    headings = ("from", "to", f"fewest passes for {accuracy_m:g} m", "passes available")
    yield ""
    yield from text.paragraph(
        f"For solve and adjust with perfect cameras, that is with {plan.assumptions['tetrahedra']}"
    )
    yield from (*text.columns(headings, rows[shown], 2), *text.and_more(len(rows), shown))
    yield "  For real cameras, trust the first table, and raise --passes until it suffices."
    yield "  -o lists each shared pass, with the instants of its best tetrahedron."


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
