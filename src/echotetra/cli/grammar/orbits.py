"""The commands that consult a given orbit."""

from typing import Any

from echotetra.cli.grammar.options import (
    add_command,
    add_observations,
    add_orbit,
    add_output,
    add_stations,
)


def chord(commands: Any) -> None:
    parser = add_command(
        commands,
        "chord",
        "a chord of an orbit, and its error budget",
        "START END --orbit FILE",
        "2024-03-09T00:00:00 2024-03-09T00:02:00 --orbit elements.csv",
    )
    parser.add_argument("start", metavar="START", help="ISO time, JD or MJD")
    parser.add_argument("end", metavar="END", help="likewise")
    parser.add_argument("--timescale", metavar="NAME", help="of the two times (default utc)")
    add_orbit(parser, required=True)
    add_output(parser, "chord", plot=False)


def residuals(commands: Any) -> None:
    parser = add_command(
        commands,
        "residuals",
        "observed minus computed, and the camera's clock offset",
        "OBS... --stations FILE --orbit FILE",
        "a.tdm --stations site.csv --orbit day.sp3 --satellite G16",
    )
    add_observations(parser)
    add_stations(parser)
    add_orbit(parser, required=True)
    add_output(parser, "track", "direction")


def identify(commands: Any) -> None:
    parser = add_command(
        commands,
        "identify",
        "which satellite of a catalogue each track is",
        "OBS... --stations FILE --orbit FILE",
        "a.csv --stations site.csv --orbit all.tle -o named.csv",
    )
    add_observations(parser, reduction=False)
    add_stations(parser)
    parser.add_argument_group("orbits").add_argument(
        "--orbit",
        action="append",
        required=True,
        metavar="FILE",
        help="the catalogue: TLE, OMM, SP3, CPF or OEM; repeatable",
    )
    add_output(parser, None, "track", plot=False).add_argument(
        "-o", "--output", metavar="FILE", help="write the named directions: .csv, .ecsv, ..."
    )


COMMANDS = (identify, residuals, chord)
