"""The command line's grammar."""

import argparse
from collections.abc import Sequence
from typing import NoReturn

from echotetra import __version__
from echotetra.cli.grammar import files, fit, frames, orbits, planning, solvers

_COMMANDS = (
    *frames.COMMANDS,
    *fit.COMMANDS,
    *solvers.COMMANDS,
    *orbits.COMMANDS,
    *planning.COMMANDS,
    *files.COMMANDS,
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}\nTry '{self.prog} --help'.\n")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = build_parser()
    arguments = parser.parse_args(argv)

    def refuse(message: str) -> NoReturn:
        _Parser(prog=f"echotetra {arguments.command}").error(message)

    stations_alone = arguments.command == "convert" and arguments.stations and not arguments.files
    if (
        "example" in arguments
        and bool(arguments.files) == bool(arguments.example)
        and not stations_alone
    ):
        refuse("give either observation files or --example echo1")
    if arguments.command == "solve" and not (
        arguments.orbit or arguments.chords or arguments.example
    ):
        refuse("there is no orbit to take the scale from: give --orbit or --chords, or use fit")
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

    for add in _COMMANDS:
        add(commands)
    return parser
