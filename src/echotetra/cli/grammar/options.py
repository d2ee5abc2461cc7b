"""The groups of options that commands share."""

import argparse
import math
from collections.abc import Callable
from typing import Any


def number_that(holds: Callable[[float], bool], wanted: str) -> Callable[[str], float]:
    """An option's ``type``, so that a bad value is wrong usage."""

    def number(text: str) -> float:
        try:
            if math.isfinite(value := float(text)) and holds(value):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"must be {wanted}, not {text!r}")

    return number


def between(low: float, high: float) -> Callable[[str], float]:
    return number_that(lambda value: low <= value <= high, f"a number from {low:g} to {high:g}")


def whole_number(least: int) -> Callable[[str], int]:
    check = number_that(lambda v: v >= least and v % 1 == 0, f"a whole number, {least} or more")
    return lambda text: int(text) if text.isdecimal() and check(text) else int(check(text))


positive = number_that(lambda value: value > 0, "a positive number")
not_negative = number_that(lambda value: value >= 0, "zero or a positive number")


def add_command(
    commands: Any, name: str, summary: str, usage: str, *examples: str
) -> argparse.ArgumentParser:
    parser = commands.add_parser(
        name,
        help=summary,
        usage=f"echotetra {name} {usage} [options]",
        prog=f"echotetra {name}",
        description=f"{summary[0].upper()}{summary[1:]}.",
        epilog="\n  ".join(["example:", *(f"echotetra {name} {line}" for line in examples)]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--verbose", action="store_true", help="print the full report")
    return parser


def add_observations(parser: argparse.ArgumentParser, reduction: bool = True) -> None:
    parser.add_argument(
        "files", nargs="*", metavar="OBS", help="tables, IOD, MPC, ADES, SCORE, GFE or TDM"
    )
    group = parser.add_argument_group("observations")
    add = group.add_argument
    add("--example", choices=("echo1",), help="the 1963 data, with the paper's settings")
    add("--frame", metavar="NAME", help="icrs (default), fk5, fk4, gcrs, tete, altaz, ...")
    add("--timescale", metavar="NAME", help="utc (default), ut1, tai, tt, gps, ...")
    add("--ra-unit", choices=("deg", "hour"), help="of an RA column that states none")
    add("--station", metavar="NAME", help="for tables that name none (default the file's name)")
    add_tag(group)
    _add_skip_bad(parser, group)
    add(
        "--sigma",
        type=positive,
        metavar="ARCSEC",
        help="error of a direction (default the file's, or 1)",
    )
    add("--time-sigma", type=not_negative, metavar="SECONDS", help="random error of a time tag")
    add(
        "--pressure",
        type=number_that(lambda value: value == 0 or 300 <= value <= 1100, "300 to 1100 hPa, or 0"),
        metavar="HPA",
        help="at the stations; makes az and alt count as refracted",
    )
    add(
        "--temperature",
        type=between(-90, 60),
        metavar="CELSIUS",
        help="for refracted az and alt (default 0)",
    )
    if reduction:
        add = parser.add_argument_group("reduction").add_argument
        add(
            "--reduction",
            choices=("rigorous", "classical"),
            help="default rigorous; the paper's is classical",
        )
        add(
            "--no-refraction", action="store_true", help="for directions that passed through no air"
        )
        add(
            "--sphere-radius",
            type=not_negative,
            metavar="METRES",
            help="correct a mirror sphere's phase",
        )


def add_tag(group: Any) -> None:
    group.add_argument(
        "--tag",
        choices=("start", "middle", "end"),
        help="which instant of the exposure a time tag means",
    )


def add_track_sigma(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("errors")
    group.add_argument(
        "--track-sigma",
        type=not_negative,
        metavar="ARCSEC",
        help="error that a whole track shares (default found from the data)",
    )
    return group


def add_heights(group: Any) -> None:
    group.add_argument(
        "--heights",
        choices=("ellipsoid", "sea-level"),
        help="what the stations' heights are measured from",
    )


def _add_skip_bad(parser: argparse.ArgumentParser, group: Any) -> None:
    """Once, in the first group that names a file."""
    if parser.get_default("skip_bad") is None:
        group.add_argument(
            "--skip-bad", action="store_true", help="leave out unreadable lines, and list them"
        )


def add_stations(
    parser: argparse.ArgumentParser, survey: bool = False, required: bool = False
) -> Any:
    group = parser.add_argument_group("stations")
    group.add_argument(
        "--stations",
        action="append",
        required=required,
        metavar="FILE",
        help="a table, sites.txt, or codes as in mpc:047,061; repeatable",
    )
    group.add_argument(
        "--ellipsoid", metavar="NAME", help="wgs84 (default), grs80, hayford, krasovsky, or A,1/F"
    )
    add_heights(group)
    _add_skip_bad(parser, group)
    if survey:
        group.add_argument(
            "--survey",
            metavar="FILE",
            help="positions to compare with; they never enter the solution",
        )
    return group


def add_orbit(parser: argparse.ArgumentParser, required: bool = False) -> Any:
    group = parser.add_argument_group("orbits")
    group.add_argument(
        "--orbit",
        action="append",
        required=required,
        metavar="FILE",
        help="TLE, OMM, SP3, CPF, OEM or mean elements; repeatable",
    )
    group.add_argument(
        "--satellite", metavar="ID", help="which orbit to use, where names do not match"
    )
    _add_skip_bad(parser, group)
    return group


def add_scale(parser: argparse.ArgumentParser) -> Any:
    group = add_orbit(parser)
    group.add_argument("--chords", metavar="FILE", help="given chords, in place of an orbit's")
    add_chord_sigma(group)
    group.add_argument(
        "--chord-correlation",
        type=between(0, 1),
        metavar="R",
        help="of chords within a pass (default 0.9)",
    )
    return group


def add_good_clock(group: Any) -> None:
    group.add_argument(
        "--good-clock",
        action="append",
        dest="good_clocks",
        metavar="NAME",
        help="this camera's clock is right, as by GNSS; repeatable, or all",
    )


def add_chord_sigma(group: Any) -> None:
    group.add_argument(
        "--chord-sigma",
        type=_length_or_ppm,
        metavar="ERROR",
        help="in metres, or as in 30ppm (default the source's own)",
    )


def _length_or_ppm(text: str) -> tuple[float, bool]:
    try:
        value = not_negative(text.removesuffix("ppm").removesuffix("m"))
    except argparse.ArgumentTypeError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like 20 or 30ppm") from None
    if 0 < value < 1e-3 and not text.endswith("m"):
        raise argparse.ArgumentTypeError(f"{text} would be metres: write {value * 1e6:g}ppm")
    return value, text.endswith("ppm")


def add_output(
    parser: argparse.ArgumentParser, row: str | None, detail: str | None = None, plot: bool = True
) -> Any:
    group = parser.add_argument_group("output")
    group.add_argument(
        "--json", action="store_true", help="print one JSON object instead of the report"
    )
    if row:
        for_a_map = "; or .geojson for a map" if row == "station" else ""
        group.add_argument(
            "-o",
            "--output",
            metavar="FILE",
            help=f"write a row for each {row}: .csv, .ecsv, .fits or .vot{for_a_map}",
        )
    if detail:
        group.add_argument("--details", metavar="FILE", help=f"write a row for each {detail}")
    if plot:
        group.add_argument("--plot", metavar="FILE", help="write a figure: .png, .pdf or .svg")
    group.add_argument("--overwrite", action="store_true", help="replace files that exist")
    return group
