"""The command that reads a camera's frames."""

from typing import Any

from echotetra.cli.grammar.options import (
    add_command,
    add_output,
    add_stations,
    add_tag,
    not_negative,
    number_that,
    whole_number,
)


def measure(commands: Any) -> None:
    parser = add_command(
        commands,
        "measure",
        "observations from a camera's frames or stacks of video",
        "FRAME... [-o FILE]",
        "alder -o alder.csv",
        "ends.csv --origin 1 --station Alder -o alder.csv",
    )
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FRAME",
        help="FITS, raw, JPEG or TIFF files, their folder, or a table of pixels",
    )
    group = parser.add_argument_group("frames")
    add = group.add_argument
    add("--station", metavar="NAME", help="default OBSERVAT, SITENAME or the folder's name")
    add_tag(group)
    add("--timescale", metavar="NAME", help="of the headers (default TIMESYS, or utc)")
    add(
        "--utc-offset",
        type=number_that(lambda value: abs(value) <= 14, "hours, such as 2 or -3.5"),
        metavar="HOURS",
        help="a photo camera's time zone (default its EXIF data's)",
    )
    add(
        "--plate",
        choices=("stars", "header"),
        help="calibrate on the stars (default), or trust each WCS",
    )
    add("--stars", metavar="FILE", help="a deeper star catalogue, with Gaia's columns")
    add(
        "--field",
        type=number_that(lambda value: 0 < value < 180, "a width in degrees, under 180"),
        metavar="DEG",
        help="the frames' width, to solve them sooner",
    )
    add(
        "--row-time",
        type=number_that(lambda value: abs(value) <= 0.01, "the seconds for one row, such as 2e-5"),
        metavar="SECONDS",
        help="a rolling shutter's delay for each row (default the header's)",
    )
    add(
        "--clock-sigma",
        type=not_negative,
        metavar="SECONDS",
        help="the timing error of a track (default by the kind of clock)",
    )
    add(
        "--mount",
        choices=("tracking", "fixed"),
        help="whether the camera followed the stars (default from the frames)",
    )
    add(
        "--orbit",
        action="append",
        metavar="FILE",
        help="to tell which end of a lone streak came first",
    )
    add(
        "--origin",
        type=int,
        choices=(0, 1),
        help="a table's first pixel: 0 (default), or 1 as in DS9",
    )
    add(
        "--processes",
        type=whole_number(1),
        metavar="N",
        help="default as the cores and the memory allow",
    )
    add_stations(parser)
    add_output(parser, None, "end of a streak").add_argument(
        "-o", "--output", metavar="FILE", help="write the directions: .csv, .ecsv, .tdm, ..."
    )


COMMANDS = (measure,)
