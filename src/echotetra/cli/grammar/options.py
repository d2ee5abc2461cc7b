"""The groups of options that commands share."""

import argparse
from typing import Any


def add_command(
    commands: Any, name: str, summary: str, usage: str, *examples: str
) -> argparse.ArgumentParser:
    return commands.add_parser(
        name,
        help=summary,
        usage=f"echotetra {name} {usage} [options]",
        prog=f"echotetra {name}",
        description=f"{summary[0].upper()}{summary[1:]}.",
        epilog="\n  ".join(["example:", *(f"echotetra {name} {line}" for line in examples)]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )


def add_observations(parser: argparse.ArgumentParser, reduction: bool = True) -> None:
    parser.add_argument(
        "files", nargs="*", metavar="OBS", help="tables, IOD, MPC, ADES, GFE or TDM"
    )
    add = parser.add_argument_group("observations").add_argument
    add("--example", choices=("echo1",), help="the 1963 data, with the paper's settings")
    add("--frame", metavar="NAME", help="icrs (default), fk5, fk4, gcrs, tete, altaz, ...")
    add("--timescale", metavar="NAME", help="utc (default), ut1, tai, tt, gps, ...")
    add("--ra-unit", choices=("deg", "hour"), help="of an RA column that states none")
    add("--station", metavar="NAME", help="for tables that name none (default the file's name)")
    add(
        "--sigma",
        type=float,
        metavar="ARCSEC",
        help="error of a direction (default the file's, or 1)",
    )
    add("--time-sigma", type=float, metavar="SECONDS", help="random error of a time tag")
    add(
        "--pressure",
        type=float,
        metavar="HPA",
        help="at the stations; makes az and alt count as refracted",
    )
    add("--temperature", type=float, metavar="CELSIUS", help="for refracted az and alt (default 0)")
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
        add("--sphere-radius", type=float, metavar="METRES", help="correct a mirror sphere's phase")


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
    return group


def add_scale(parser: argparse.ArgumentParser) -> Any:
    group = add_orbit(parser)
    group.add_argument("--chords", metavar="FILE", help="given chords, in place of an orbit's")
    add_chord_sigma(group)
    group.add_argument(
        "--chord-correlation", type=float, metavar="R", help="of chords within a pass (default 0.9)"
    )
    return group


def add_chord_sigma(group: Any) -> None:
    group.add_argument(
        "--chord-sigma",
        type=_length_or_ppm,
        metavar="ERROR",
        help="in metres, or as in 30ppm (default the source's own)",
    )


def _length_or_ppm(text: str) -> tuple[float, bool]:
    try:
        value = float(text.removesuffix("ppm").removesuffix("m"))
    except ValueError:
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
        group.add_argument(
            "-o",
            "--output",
            metavar="FILE",
            help=f"write a row for each {row}: .csv, .ecsv, .fits or .vot",
        )
    if detail:
        group.add_argument("--details", metavar="FILE", help=f"write a row for each {detail}")
    if plot:
        group.add_argument("--plot", metavar="FILE", help="write a figure: .png, .pdf or .svg")
    group.add_argument("--overwrite", action="store_true", help="replace files that exist")
    return group
