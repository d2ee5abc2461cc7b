"""The command line's grammar."""

import argparse
from collections.abc import Sequence
from typing import Any, NoReturn

from echotetra import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}\nTry '{self.prog} --help'.\n")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = build_parser()
    arguments = parser.parse_args(argv)

    def refuse(message: str) -> NoReturn:
        _Parser(prog=f"echotetra {arguments.command}").error(message)

    if "example" in arguments and bool(arguments.files) == bool(arguments.example):
        refuse("give either observation files or --example echo1")
    if arguments.command == "solve" and not (
        arguments.orbit or arguments.chords or arguments.example
    ):
        refuse("there is no orbit to take the scale from: give --orbit or --chords")
    if arguments.command == "simulate" and arguments.orbit and not arguments.start:
        refuse("--orbit needs --start")
    return arguments


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="echotetra",
        description="Satellite triangulation: the vector between cameras that saw a satellite.",
        epilog="example:\n  echotetra solve --example echo1",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"echotetra {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, usage: str, *examples: str) -> argparse.ArgumentParser:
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

    solve = command(
        "solve",
        "baselines by the tetrahedron method",
        "OBS... (--orbit FILE | --chords FILE)",
        "--example echo1",
        "a.csv b.csv --orbit sats.tle",
    )
    _observations(solve)
    _stations(solve, survey=True)
    _scale(solve).add_argument(
        "--mean", choices=("weighted", "plain"), help="default weighted; the paper's is plain"
    )
    _output(solve, "baseline", "tetrahedron")

    chord = command(
        "chord",
        "a chord of an orbit, and its error budget",
        "START END --orbit FILE",
        "2024-03-09T00:00:00 2024-03-09T00:02:00 --orbit elements.csv",
    )
    chord.add_argument("start", metavar="START", help="ISO time, JD or MJD")
    chord.add_argument("end", metavar="END", help="likewise")
    chord.add_argument("--timescale", metavar="NAME", help="of the two times (default utc)")
    _orbit(chord, required=True)
    _output(chord, "chord", plot=False)

    residuals = command(
        "residuals",
        "observed minus computed, and the camera's clock offset",
        "OBS... --stations FILE --orbit FILE",
        "a.tdm --stations site.csv --orbit day.sp3 --satellite G16",
    )
    _observations(residuals)
    _stations(residuals)
    _orbit(residuals, required=True)
    _output(residuals, "track", "direction")

    adjust = command(
        "adjust",
        "all stations in one least-squares adjustment",
        "OBS... [--stations FILE]",
        "--example echo1",
        "*.csv --stations sites.csv --orbit sats.tle --clocks",
    )
    _observations(adjust)
    group = _stations(adjust, survey=True)
    group.add_argument(
        "--fix",
        action="append",
        metavar="NAME",
        help="hold a station fixed (default the first); repeatable",
    )
    group.add_argument(
        "--clocks", action="store_true", help="estimate clock offsets against the first station"
    )
    _scale(adjust).add_argument(
        "--distance",
        action="append",
        nargs=4,
        metavar=("FROM", "TO", "METRES", "SIGMA"),
        help="a surveyed straight distance and its error; repeatable",
    )
    _output(adjust, "station", "direction")

    triangulate = command(
        "triangulate",
        "satellite positions from known stations",
        "OBS... --stations FILE",
        "--example echo1 --elements echo1.csv",
    )
    _observations(triangulate)
    _stations(triangulate)
    _output(triangulate, "position").add_argument(
        "--elements", metavar="FILE", help="fit mean elements to the positions, and write them"
    )

    plan = command(
        "plan",
        "passes worth observing",
        "--stations FILE --orbit FILE [--start TIME]",
        "--stations sites.csv --orbit sats.tle --days 7 --accuracy 2",
    )
    _nights(plan, required=True).add_argument(
        "--accuracy",
        type=float,
        default=10,
        metavar="METRES",
        help="count the passes that this takes (default 10)",
    )
    group = _noise(plan, "default: one pair of exposures a pass")
    _chord_sigma(group)
    _output(plan, "pass and pair of stations")

    simulate = command(
        "simulate",
        "observations with known truth",
        "FOLDER",
        "night",
        "night --clock Birch 0.04 --blunders 0.02 --seed 7",
    )
    simulate.add_argument("folder", metavar="FOLDER", help="where the campaign's files go")
    _nights(simulate, required=False).add_argument(
        "--passes",
        type=int,
        default=8,
        metavar="N",
        help="how many of the best to observe (default 8)",
    )
    group = _noise(simulate, "default 4")
    group.add_argument("--synchronous", action="store_true", help="all cameras expose together")
    group.add_argument(
        "--clock",
        action="append",
        nargs=2,
        metavar=("NAME", "SECONDS"),
        help="a clock's offset; repeatable",
    )
    group.add_argument("--blunders", type=float, default=0, metavar="SHARE", help="such as 0.02")
    group.add_argument("--no-refraction", action="store_true", help="simulate no atmosphere")
    group.add_argument("--seed", type=int, default=0, metavar="N", help="default 0")
    _output(simulate, None, plot=False)

    convert = command(
        "convert",
        "write observations as one table, or as CCSDS TDM",
        "OBS... -o FILE",
        "night.iod camera.ecsv -o tracks.tdm",
    )
    _observations(convert, reduction=False)
    _output(convert, None, plot=False).add_argument(
        "-o", "--output", required=True, metavar="FILE", help=".tdm, .ecsv, .csv, .fits or .vot"
    )
    return parser


def _observations(parser: argparse.ArgumentParser, reduction: bool = True) -> None:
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


def _stations(parser: argparse.ArgumentParser, survey: bool = False, required: bool = False) -> Any:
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


def _orbit(parser: argparse.ArgumentParser, required: bool = False) -> Any:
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


def _scale(parser: argparse.ArgumentParser) -> Any:
    group = _orbit(parser)
    group.add_argument("--chords", metavar="FILE", help="given chords, in place of an orbit's")
    _chord_sigma(group)
    group.add_argument(
        "--chord-correlation", type=float, metavar="R", help="of chords within a pass (default 0.9)"
    )
    return group


def _chord_sigma(group: Any) -> None:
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


def _nights(parser: argparse.ArgumentParser, required: bool) -> Any:
    _stations(parser, required=required)
    _orbit(parser, required)
    group = parser.add_argument_group("passes")
    group.add_argument(
        "--start", metavar="TIME", help=f"UTC (default {'now' if required else 'the demo nights'})"
    )
    span = group.add_mutually_exclusive_group()
    span.add_argument("--end", metavar="TIME", help="UTC")
    span.add_argument("--days", type=float, metavar="N", help="in place of --end (default 2)")
    group.add_argument("--min-elevation", type=float, metavar="DEG", help="default 20")
    group.add_argument(
        "--sun-altitude", type=float, metavar="DEG", help="the sky is dark below this (default -12)"
    )
    return group


def _noise(parser: argparse.ArgumentParser, cadence: str) -> Any:
    group = parser.add_argument_group("cameras")
    group.add_argument(
        "--sigma", type=float, metavar="ARCSEC", help="error of a direction (default 1)"
    )
    group.add_argument(
        "--time-sigma", type=float, metavar="SECONDS", help="random error of a time tag"
    )
    group.add_argument(
        "--cadence", type=float, metavar="SECONDS", help=f"between exposures ({cadence})"
    )
    return group


def _output(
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
