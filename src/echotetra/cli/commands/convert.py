"""``echotetra convert``."""

from argparse import Namespace

from echotetra.cli import inputs, text
from echotetra.cli.output import Report
from echotetra.io.output.files import write_observations


def run(arguments: Namespace) -> Report:
    observed = inputs.observations(arguments)
    write_observations(observed, arguments.output, overwrite=arguments.overwrite)
    read_as = "; ".join(dict.fromkeys(f"{s.frame}, {s.timescale}" for s in observed.inner.sources))
    summary = (
        f"Wrote {len(observed)} directions to {arguments.output}. They were read as: {read_as}."
    )
    return Report(
        lambda: text.paragraph(summary),
        lambda: {"files": [arguments.output], "count": len(observed)},
    )
