"""The command that rewrites files."""

from typing import Any

from echotetra.cli.grammar.options import (
    add_command,
    add_heights,
    add_observations,
    add_output,
)


def convert(commands: Any) -> None:
    parser = add_command(
        commands,
        "convert",
        "write observations as one table, or as CCSDS TDM",
        "OBS... -o FILE",
        "night.iod camera.ecsv -o tracks.tdm",
    )
    add_observations(parser, reduction=False)
    add_heights(parser.add_argument_group("stations"))
    add_output(parser, None, plot=False).add_argument(
        "-o", "--output", required=True, metavar="FILE", help=".tdm, .ecsv, .csv, .fits or .vot"
    )


COMMANDS = (convert,)
