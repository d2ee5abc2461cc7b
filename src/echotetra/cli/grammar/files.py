"""The command that rewrites files."""

from typing import Any

from echotetra.cli.grammar.options import (
    add_command,
    add_observations,
    add_output,
    add_stations,
)


def convert(commands: Any) -> None:
    parser = add_command(
        commands,
        "convert",
        "write observations as one table or TDM, or stations for a map",
        "OBS... -o FILE",
        "night.iod camera.ecsv -o tracks.tdm",
        "--stations sites.txt -o stations.geojson",
    )
    add_observations(parser, reduction=False)
    add_stations(parser)
    add_output(parser, None, plot=False).add_argument(
        "-o",
        "--output",
        required=True,
        metavar="FILE",
        help=".tdm, .ecsv, .csv, .fits, .vot or .geojson",
    )


COMMANDS = (convert,)
