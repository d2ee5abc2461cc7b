"""The commands for before a night."""

import argparse
from typing import Any

from echotetra.cli.grammar.options import (
    add_chord_sigma,
    add_command,
    add_good_clock,
    add_orbit,
    add_output,
    add_stations,
    between,
    not_negative,
    number_that,
    positive,
    whole_number,
)


def plan(commands: Any) -> None:
    parser = add_command(
        commands,
        "plan",
        "passes worth observing",
        "--stations FILE --orbit FILE [--start TIME]",
        "--stations sites.csv --orbit sats.tle --field 1 --plot sky.png",
        "--stations sites.csv --orbit a.tle --mount fixed --field 24",
    )
    group = add_nights(parser, required=True)
    add_passes(group, "schedule")
    group.add_argument(
        "--accuracy",
        type=positive,
        metavar="METRES",
        help="count the fewest passes that solve needs for this",
    )
    group = add_noise(parser, "default 4", positive)
    add_mount(group, "that the streaks must fit")
    add_shared_errors(group)
    add_good_clock(group)
    add_chord_sigma(group)
    add_output(parser, "pass that two stations share", "exposure of the schedule")


def simulate(commands: Any) -> None:
    parser = add_command(
        commands,
        "simulate",
        "observations with known truth",
        "FOLDER",
        "night --flown",
        "night --frames",
        "night --mount fixed --clock-sigma 0.01",
        "night --clock Birch 0.04 --blunders 0.02 --seed 7",
    )
    parser.add_argument("folder", metavar="FOLDER", help="where the campaign's files go")
    group = add_nights(parser, required=False)
    group.add_argument(
        "--flown",
        action="store_true",
        help="let the satellites fall freely, as fit needs, and write TLEs as wrong as real ones",
    )
    group.add_argument(
        "--frames",
        action="store_true",
        help="also write FITS frames, of telescopes or of fixed cameras; implies --flown",
    )
    add_passes(group, "observe")
    group = add_noise(parser, "default 4; 20 with --frames; 1 if fixed; 6 if both", not_negative)
    add_mount(group, "of a fixed camera (default 24)")
    add_shared_errors(group)
    group.add_argument(
        "--track-drift",
        type=not_negative,
        metavar="ARCSEC",
        help="change of a track's error from its middle to its ends",
    )
    group.add_argument("--synchronous", action="store_true", help="all cameras expose together")
    group.add_argument(
        "--clock",
        action="append",
        nargs=2,
        metavar=("NAME", "SECONDS"),
        help="a clock's offset; repeatable",
    )
    group.add_argument(
        "--clock-drift",
        action="append",
        nargs=2,
        metavar=("NAME", "PPM"),
        help="what a clock gains from the start on; repeatable",
    )
    group.add_argument(
        "--blunders", type=between(0, 1), default=0, metavar="SHARE", help="such as 0.02"
    )
    group.add_argument("--no-refraction", action="store_true", help="simulate no atmosphere")
    group.add_argument("--seed", type=whole_number(0), default=0, metavar="N", help="default 0")
    add_output(parser, None, plot=False)


def add_nights(parser: argparse.ArgumentParser, required: bool) -> Any:
    add_stations(parser, required=required)
    add_orbit(parser, required)
    group = parser.add_argument_group("passes")
    group.add_argument(
        "--start", metavar="TIME", help=f"UTC (default {'now' if required else 'the demo nights'})"
    )
    span = group.add_mutually_exclusive_group()
    span.add_argument("--end", metavar="TIME", help="UTC")
    span.add_argument(
        "--days",
        type=number_that(lambda days: 0 < days <= 366, "above 0 and at most 366"),
        metavar="N",
        help="in place of --end (default 2)",
    )
    group.add_argument("--min-elevation", type=between(0, 90), metavar="DEG", help="default 20")
    group.add_argument(
        "--sun-altitude",
        type=between(-90, 90),
        metavar="DEG",
        help="the sky is dark below this (default -12)",
    )
    return group


def add_noise(parser: argparse.ArgumentParser, cadence: str, sigma: Any) -> Any:
    group = parser.add_argument_group("cameras")
    group.add_argument(
        "--sigma", type=sigma, metavar="ARCSEC", help="error of a direction (default 1)"
    )
    group.add_argument(
        "--time-sigma", type=not_negative, metavar="SECONDS", help="random error of a time tag"
    )
    group.add_argument(
        "--cadence", type=positive, metavar="SECONDS", help=f"between exposures ({cadence})"
    )
    return group


def add_passes(group: Any, verb: str) -> None:
    group.add_argument(
        "--passes",
        type=whole_number(1),
        metavar="N",
        help=f"how many to {verb} (default 8; all for fixed cameras)",
    )


def add_mount(group: Any, field: str) -> None:
    group.add_argument(
        "--mount",
        choices=("tracking", "fixed"),
        default="tracking",
        help="whether the cameras follow a satellite (default) or stand still",
    )
    group.add_argument(
        "--field",
        type=number_that(lambda width: 0 < width < 180, "above 0 and below 180"),
        metavar="DEG",
        help=f"width of the field {field}",
    )


def add_shared_errors(group: Any) -> None:
    for flag, unit, meaning in (
        ("--track-sigma", "ARCSEC", "error that a whole track shares"),
        ("--clock-sigma", "SECONDS", "wander of a clock, over about an hour"),
        ("--camera-sigma", "ARCSEC", "offset that all of a camera's tracks share"),
        ("--pattern", "ARCSEC", "rms of a smooth pattern over the field"),
        ("--shutter", "SECONDS", "delay across the field that the time tags leave out"),
    ):
        group.add_argument(flag, type=not_negative, metavar=unit, help=meaning)


COMMANDS = (plan, simulate)
