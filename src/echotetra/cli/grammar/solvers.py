"""The commands that work from shared instants."""

import argparse
from typing import Any

from echotetra.cli.grammar.options import (
    add_command,
    add_good_clock,
    add_observations,
    add_output,
    add_scale,
    add_stations,
    add_track_sigma,
    not_negative,
)


def _add_errors_of_tracks(parser: argparse.ArgumentParser) -> Any:
    group = add_track_sigma(parser)
    add_good_clock(group)
    return group


def add_camera_errors(parser: argparse.ArgumentParser) -> None:
    group = _add_errors_of_tracks(parser)
    group.add_argument(
        "--clock-sigma",
        type=not_negative,
        metavar="SECONDS",
        help="timing error that a whole track shares (default found from the data)",
    )
    group.add_argument(
        "--camera-sigma",
        type=not_negative,
        metavar="ARCSEC",
        help="offset that all of a camera's tracks share (default found from the data)",
    )
    group.add_argument(
        "--nights", action="store_true", help="check the errors by solving each night alone too"
    )


def solve(commands: Any) -> None:
    parser = add_command(
        commands,
        "solve",
        "baselines by the tetrahedron method",
        "OBS... (--orbit FILE | --chords FILE)",
        "--example echo1",
        "a.csv b.csv --orbit sats.tle",
    )
    add_observations(parser)
    add_stations(parser, survey=True)
    add_scale(parser).add_argument(
        "--mean", choices=("weighted", "plain"), help="default weighted; the paper's is plain"
    )
    add_camera_errors(parser)
    add_output(parser, "baseline", "tetrahedron")


def adjust(commands: Any) -> None:
    parser = add_command(
        commands,
        "adjust",
        "all stations in one least-squares adjustment",
        "OBS... [--stations FILE]",
        "--example echo1",
        "*.csv --stations sites.csv --orbit sats.tle --clocks",
    )
    add_observations(parser)
    group = add_stations(parser, survey=True)
    group.add_argument(
        "--fix",
        action="append",
        metavar="NAME",
        help="hold a station fixed (default the first); repeatable",
    )
    group.add_argument(
        "--clocks", action="store_true", help="estimate clock offsets against the first station"
    )
    add_scale(parser).add_argument(
        "--distance",
        action="append",
        nargs=4,
        metavar=("FROM", "TO", "METRES", "SIGMA"),
        help="a surveyed straight distance and its error; repeatable",
    )
    add_camera_errors(parser)
    add_output(parser, "station", "direction")


def triangulate(commands: Any) -> None:
    parser = add_command(
        commands,
        "triangulate",
        "satellite positions from known stations",
        "OBS... --stations FILE",
        "--example echo1 --elements echo1.csv",
    )
    add_observations(parser)
    add_stations(parser)
    _add_errors_of_tracks(parser)
    add_output(parser, "position").add_argument(
        "--elements", metavar="FILE", help="fit mean elements to the positions, and write them"
    )


COMMANDS = (solve, adjust, triangulate)
